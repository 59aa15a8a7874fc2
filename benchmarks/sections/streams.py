"""A cube with one design whose rows come in pieces, in Dask's chunks, or under a few labels."""

from functools import partial
from importlib import import_module
from typing import Any

import numpy as np

import householder as hh

from .. import checks, ours
from ..problems import BATCH_BYTES
from ..row import Array, Contender, Data, Row, Section
from .cube import make_cube, with_gaps

M, N, YEAR = 300, 20, 12
COUNT = BATCH_BYTES // (8 * M)
MONTHS = np.arange(M) % YEAR
SEASONS = (MONTHS + 1) // 3 % 4

_fit = ours.call("fit", axis=0)


def _weighted() -> Data:
    return *make_cube(M, N), np.random.default_rng(1).uniform(0.1, 1, M)


def _streamed(step: int, policy: Any, a: Array, y: Array, weights: Array | None = None) -> Any:
    total = hh.Accumulator()
    for start in range(0, M, step):
        rows = slice(start, start + step)
        own = None if weights is None else weights[rows]
        total.add(a[rows], y[rows], weights=own, nan_policy=policy, axis=0, workers=1)
    return total.fit(workers=1)


def _accumulator(name: str, step: int, policy: str = "propagate", weighted: bool = False) -> Row:
    def whole(a: Array, y: Array, weights: Array | None = None) -> Any:
        return _fit(a, y, weights=weights, nan_policy=policy)

    return Row(
        f"`Accumulator`, {'in one `add`' if step == M else f'{step} rows at a time'}{name}",
        _weighted if weighted else partial(make_cube, M, N),
        Contender("householder", partial(_streamed, step, policy)),
        checks.cube,
        [Contender("`fit`", whole)],
        *((0.4, 0.8) if step == M else (0.1, 0.3)),
        count=COUNT,
    )


def _lazy(polynomial: bool, policy: str, rechunk: bool, a: Array, y: Array) -> Any:
    lazy = import_module("householder.dask")
    cube = import_module("dask.array").from_array(y, (YEAR, COUNT // 4), name=False)
    if rechunk:
        cube = cube.rechunk({0: -1})
    if polynomial:
        fit = lazy.fit_poly(a[:, 1], cube, a.shape[1] - 1, axis=0, nan_policy=policy)
    else:
        fit = lazy.fit(a, cube, axis=0, nan_policy=policy)
    return fit.coef.compute(scheduler="synchronous")


def _dask(polynomial: bool, gaps: bool) -> Row:
    make = partial(make_cube, M, 2 if polynomial else N)
    call = partial(_lazy, polynomial, "omit" if gaps else "propagate")
    return Row(
        f"Dask's `{'fit_poly' if polynomial else 'fit'}`, time chunks of {YEAR}"
        + (", 5% gaps" if gaps else ""),
        (lambda: with_gaps(*make())) if gaps else make,
        Contender("householder", partial(call, False)),
        checks.cube,
        [Contender("rechunking first", partial(call, True))],
        0.7,
        1.5,
        count=COUNT,
    )


def _groups(name: str, labels: Array, n: int) -> Row:
    def make() -> Data:
        a, y = make_cube(M, 2 * n)  # so that each group has a residual
        return np.ascontiguousarray(a[:, :n]), y

    def grouped(a: Array, y: Array) -> Any:
        return np.moveaxis(hh.fit_groups(a, y, labels, axis=0, workers=1)[1].coef, 1, 0)

    def loop(a: Array, y: Array) -> Any:
        return [_fit(a[labels == label], y[labels == label]).coef for label in np.unique(labels)]

    def check(answer: Any, a: Array, y: Array) -> None:
        for label, coef in enumerate(answer):
            checks.cube(coef, a[labels == label], y[labels == label])

    return Row(
        f"`fit_groups` {M}x{n}, {name}",
        make,
        Contender("householder", grouped),
        check,
        [Contender("a loop of `fit`", loop)],
        0.7,
        1,
        count=COUNT,
    )


SECTION = Section(
    "One design, with its rows in pieces or in groups",
    f"A cube with time first, {M}x{N} unless stated; times are for one series. An `Accumulator`'s "
    "time includes its `fit`.",
    [
        *(
            row
            for step in (M, YEAR)
            for row in (
                _accumulator("", step),
                _accumulator(', `"omit"` with no gaps', step, "omit"),
                _accumulator(", shared weights", step, weighted=True),
            )
        ),
        *(_dask(polynomial, gaps) for polynomial in (False, True) for gaps in (False, True)),
        _groups("4 seasons", SEASONS, N),
        _groups("4 seasons", SEASONS, 2),
        _groups("12 months", MONTHS, 6),
        _groups("12 months", MONTHS, 2),
    ],
)
