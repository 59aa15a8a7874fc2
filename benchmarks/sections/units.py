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
_inverse = ours.call("inv", on_singular="nan")
_CHECKED = 2000
_NAMES = {
    "homography": "homographies in pixels",
    "ordinary_kriging": "kriging",
    "springs_with_penalty": "springs with a penalty",
    "trajectory": "trajectories",
    "rest_to_rest": "trajectories from rest to rest",
    "sparse_in_any_units": "sparse matrices in units of 10⁻⁶ to 10⁶",
    "wild_sparse": "unit loads on networks with entries of 10⁻⁶ to 10⁶",
    "markov_chain": "Markov chains",
    "recurrence": "recurrences",
    "long_beam": "beams of 12 elements",
}
_EVERYDAY = {"homography", "ordinary_kriging", "springs_with_penalty"}


def _count_unknowns(generator: str) -> int:
    return int(_systems["SYSTEMS"][generator](np.random.default_rng(0), 1)[1].size)


def _uneven_and_even(generator: str, count: int, dtype: str) -> Data:
    a, b = _systems["SYSTEMS"][generator](np.random.default_rng(0), count)
    return tuple(array.astype(dtype) for array in (a, b, normal(*a.shape), normal(*b.shape)))


def _check(x: Array, a: Array, b: Array, *_: Array) -> None:
    error = _systems["backward_error"](a[:_CHECKED], b[:_CHECKED], x[:_CHECKED])
    if not np.quantile(error, 0.99) < 30:
        raise checks.WrongAnswerError("the backward error is often above 30 eps")


def _check_even(x: Array, *data: Any) -> None:
    _check(x, *data[2:])


def _check_inverse(x: Array, a: Array, b: Array, *_: Array) -> None:
    for column, unit in enumerate(np.eye(a.shape[-1])):
        _check(x[..., column], a, np.broadcast_to(unit, b.shape))


def _inverse_row(generator: str, dtype: str) -> Row:
    n = _count_unknowns(generator)
    count = batch_count(n, 2 * n) * 8 // np.dtype(dtype).itemsize
    even = Contender(
        "random matrices",
        lambda *data: _inverse(data[2]),
        check=lambda x, *data: _check_inverse(x, *data[2:]),
    )
    return Row(
        f"`inv` of {_NAMES[generator]}, {n}x{n}, {dtype}",
        partial(_uneven_and_even, generator, count, dtype),
        Contender("householder", lambda a, *_: _inverse(a)),
        _check_inverse,
        [even],
        count=count,
    )


def _row(generator: str, dtype: str) -> Row:
    n = _count_unknowns(generator)
    count = batch_count(n, n + 1) * 8 // np.dtype(dtype).itemsize
    return Row(
        f"{_NAMES[generator]}, {n}x{n}, {dtype}",
        partial(_uneven_and_even, generator, count, dtype),
        Contender("householder", lambda a, b, *_: _solve(a, b)),
        _check,
        [Contender("random matrices", lambda *data: _solve(*data[2:]), check=_check_even)],
        floor=0.4 if generator in _EVERYDAY else 0.125,
        count=count,
    )


SECTION = Section(
    "Square systems in any units",
    "Times are for one system.",
    [_row(generator, dtype) for dtype in ("float64", "float32") for generator in _NAMES]
    + [_inverse_row(generator, "float32") for generator in ("homography", "sparse_in_any_units")],
)
