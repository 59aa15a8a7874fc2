"""Fits against loops that an expert writes in Numba for one problem, on the normal equations."""

from dataclasses import replace
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np

from .. import checks, ours
from ..problems import BATCH_BYTES, batch_count, normal, solve_flops
from ..row import Array, Contender, Data, Row, Section
from . import fitting
from .cube import make_cube

DATES, GROUPS = 240, 19_000
_poly = ours.call("fit_poly", axis=0, nan_policy="omit")


def _loops() -> Any:
    return import_module("benchmarks.numba_fits")


def _regressions(*shape: int) -> Data:
    """Designs with an intercept, which explain their responses to about 1%."""
    a = normal(*shape)
    a[..., 0] = 1
    return a, a.sum(axis=-1) + 0.02 * normal(*shape[:-1])


def _cloudy_cube() -> Data:
    a, y = make_cube(DATES, 2)
    y[np.random.default_rng(1).random(y.shape) < 0.2] = np.nan
    return a, y


def _shuffled_groups() -> Data:
    labels = np.random.default_rng(0).permutation(np.arange(GROUPS).repeat(fitting.GROUP_ROWS))
    return *_regressions(len(labels), fitting.COLUMNS), labels


def _running_sums(a: Array, y: Array) -> Any:
    return _loops().trend(a[:, 1].copy(), y)


def _adding_and_subtracting(a: Array, y: Array) -> Any:
    return _loops().rolling(a, y, 250)


def _indexed_sums(a: Array, y: Array, labels: Array) -> Any:
    return _loops().grouped(a, y, labels)


def _batch(m: int, n: int) -> Row:
    count = batch_count(m, n + 1)
    return Row(
        f"`lstsq` {m}x{n}",
        partial(_regressions, count, m, n),
        ours.contender("lstsq"),
        checks.least_squares,
        [Contender("Cholesky for each system", lambda a, y: _loops().batch(a, y))],
        count=count,
        flops=solve_flops(m, n),
    )


_WINDOWS = fitting.rolling(250)

SECTION = Section(
    "Against an expert's loop",
    "Each peer is a Numba loop on the normal equations, which is unrolled for its size, checks "
    "nothing and returns only coefficients. Times are for one fit.",
    [
        _batch(16, 4),
        _batch(32, 8),
        Row(
            f"`fit_poly`, a trend over {DATES} dates, time first, 20% gaps",
            _cloudy_cube,
            Contender("householder", lambda a, y: _poly(a[:, 1], y, 1)),
            checks.cube,
            [Contender("running sums, vectorised over pixels", _running_sums)],
            floor=0.7,
            goal=1,
            count=BATCH_BYTES // (8 * DATES),
        ),
        replace(
            _WINDOWS,
            make=partial(_regressions, _WINDOWS.count, fitting.COLUMNS),
            peers=[Contender("adding one row and subtracting one", _adding_and_subtracting)],
            floor=0.2,
            goal=0.4,
        ),
        Row(
            f"`fit_groups`, {fitting.COLUMNS} columns, {GROUPS:,} shuffled groups of 30",
            _shuffled_groups,
            ours.contender("fit_groups"),
            checks.grouped,
            [Contender("sums indexed by the label", _indexed_sums)],
            floor=0.35,
            goal=0.6,
            count=GROUPS,
            flops=solve_flops(fitting.GROUP_ROWS, fitting.COLUMNS),
        ),
    ],
)
