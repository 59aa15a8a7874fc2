"""Options and shapes that must cost little more than their plain neighbours."""

from functools import partial
from typing import Any

import numpy as np

import householder as hh

from .. import checks, ours
from ..problems import batch_count, normal, systems
from ..row import Array, Contender, Data, Row, Section
from . import corners

M, N = 32, 8
COUNT = batch_count(M, N + 1)
RIDGE = 0.5
LINKS, DATES = 294, 99
NETWORKS = 2 * batch_count(LINKS, DATES)
_fit, _lstsq = ours.call("fit"), ours.call("lstsq")


def _explained(*shape: int) -> Data:
    """Designs with an intercept, which explain their responses to about 1%."""
    a = normal(*shape)
    a[..., 0] = 1
    return a, a.sum(axis=-1) + 0.03 * normal(*shape[:-1])


def _kernel() -> Data:
    return *_explained(COUNT, M, N), np.exp(-20 * np.random.default_rng(0).random((COUNT, M)) ** 2)


def _check_ridge(answer: Any, a: Array, y: Array) -> None:
    penalty = np.broadcast_to(RIDGE**0.5 * np.eye(N), (len(a), N, N))
    checks.least_squares(answer, np.concatenate([a, penalty], 1), np.pad(y, [(0, 0), (0, N)]))


def _networks() -> Data:
    """Each date is linked to the next three. One date has lost its links."""
    rng = np.random.default_rng(0)
    pairs = [(i, i + hop) for hop in (1, 2, 3) for i in range(DATES + 1 - hop)]
    early, late = np.array(pairs[:LINKS]).T
    whole = (np.eye(DATES + 1)[late] - np.eye(DATES + 1)[early])[:, 1:]
    a = np.tile(whole.astype(np.float32), (NETWORKS, 1, 1))
    y = a @ rng.standard_normal(DATES) + 0.01 * normal(NETWORKS, LINKS)
    broken = a.copy()
    broken[..., DATES // 2] = 0
    return broken, y.astype(np.float32), rng.uniform(0.1, 1, y.shape).astype(np.float32), a


def _check_weighted(answer: Any, a: Array, y: Array, weights: Array, *_: Array) -> None:
    roots = np.sqrt(weights)
    checks.least_squares(answer, a * roots[..., None], y * roots)


def _through_gram(a: Array, b: Array) -> Array:
    return a.mT @ np.linalg.solve(a @ a.mT, b[..., None])


def _wide(m: int, n: int) -> Row:
    count = batch_count(m, n + 1)
    peer = Contender("`a.mT @ solve(a @ a.mT, b)`", _through_gram, check=_unchecked)
    make, call = partial(systems, count, m, n), ours.contender("lstsq")
    return Row(f"wide `lstsq`, {m}x{n}", make, call, checks.least_norm, [peer], 2, 4, count)


def _unchecked(*_: Any) -> None:
    """For a peer that squares the condition, or solves another problem."""


def _in_two_pieces(a: Array, y: Array) -> Any:
    total = hh.Accumulator()
    for rows, values in zip(np.split(a, 2), np.split(y, 2), strict=True):
        total.add(rows, values, workers=1)
    return total.fit(workers=1)


_plain = Contender("plain `lstsq`", lambda a, y, *_: _lstsq(a, y), check=_unchecked)

ROWS = [
    Row(
        f"`fit` {M}x{N} with ridge",
        partial(_explained, COUNT, M, N),
        ours.contender("fit", ridge=RIDGE),
        _check_ridge,
        [_plain],
        floor=0.6,
        goal=0.8,
        count=COUNT,
    ),
    Row(
        f"`fit` {M}x{N}, weights exp(-20u²)",
        _kernel,
        Contender("householder", lambda a, y, weights: _fit(a, y, weights=weights)),
        _check_weighted,
        [_plain],
        floor=0.45,
        goal=0.7,
        count=COUNT,
    ),
    Row(
        f"`lstsq` {M}x{N}, every system of rank {N - 1}",
        lambda: (*systems(COUNT, M, N, rank=N - 1), normal(COUNT, M, N)),
        Contender("householder", lambda a, y, _: _lstsq(a, y)),
        lambda answer, a, y, _: checks.least_norm(answer, a, y),
        [Contender("full rank", lambda _, y, a: _lstsq(a, y), check=_unchecked)],
        floor=0.33,
        goal=0.5,
        count=COUNT,
    ),
    Row(
        f"weighted float32 `fit` {LINKS}x{DATES} with a zero column",
        _networks,
        Contender("householder", lambda a, y, weights, _: _fit(a, y, weights=weights)),
        _check_weighted,
        [Contender("full rank", lambda _, y, w, a: _fit(a, y, weights=w), check=_unchecked)],
        floor=0.33,
        goal=0.5,
        count=NETWORKS,
    ),
    _wide(6, 7),
    _wide(8, 32),
    Row(
        "`Accumulator`, 1,200x600 in two pieces",
        partial(_explained, 1200, 600),
        Contender("householder", _in_two_pieces),
        checks.least_squares,
        [Contender("`fit`", _fit)],
        floor=0.25,
        goal=0.6,
    ),
    *corners.ROWS,
]

LONG_ROWS = Row(
    "`lstsq` 3x1,000,000",
    partial(systems, 3, 1_000_000),
    ours.contender("lstsq"),
    checks.least_norm,
    memory_limit=3 * 8 * 3_000_000,
)

SECTION = Section("Cliffs", "Times are for one system.", ROWS)
