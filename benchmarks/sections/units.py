"""Square systems as users build them, against evenly scaled ones of the same size."""

import runpy
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .. import checks, ours
from ..problems import batch_count, normal
from ..row import Array, Contender, Data, Row, Section

# The tests' own generators. Importing them would bring in the rest of the tests' support.
_systems = runpy.run_path(str(Path(__file__).parents[2] / "tests/support/systems.py"))
_solve = ours.call("solve", vector=True, on_singular="nan")
_CHECKED = 2000
_NAMES = {
    "homography": "homographies in pixels",
    "ordinary_kriging": "kriging",
    "springs_with_penalty": "springs with a penalty",
    "trajectory": "trajectories",
    "rest_to_rest": "trajectories from rest to rest",
    "sparse_in_any_units": "sparse, in units of 10⁻⁶ to 10⁶",
}


def _uneven_and_even(generator: str, count: int, dtype: str) -> Data:
    a, b = _systems["SYSTEMS"][generator](np.random.default_rng(0), count)
    return tuple(array.astype(dtype) for array in (a, b, normal(*a.shape), normal(*b.shape)))


def _check(x: Array, a: Array, b: Array, *_: Array) -> None:
    error = _systems["backward_error"](a[:_CHECKED], b[:_CHECKED], x[:_CHECKED])
    if not np.quantile(error, 0.99) < 30:
        raise checks.WrongAnswerError("the backward error is often above 30 eps")


def _check_even(x: Array, *data: Any) -> None:
    _check(x, *data[2:])


def _row(generator: str, dtype: str) -> Row:
    n = _systems["SYSTEMS"][generator](np.random.default_rng(0), 1)[1].size
    count = batch_count(n, n + 1) * 8 // np.dtype(dtype).itemsize
    return Row(
        f"{_NAMES[generator]}, {n}x{n}, {dtype}",
        partial(_uneven_and_even, generator, count, dtype),
        Contender("householder", lambda a, b, *_: _solve(a, b)),
        _check,
        [Contender("random matrices", lambda *data: _solve(*data[2:]), check=_check_even)],
        floor=0.4,
        count=count,
    )


SECTION = Section(
    "Square systems in any units",
    "Times are for one system.",
    [_row(generator, dtype) for dtype in ("float64", "float32") for generator in _NAMES],
)
