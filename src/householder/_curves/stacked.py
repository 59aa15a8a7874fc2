"""Refuses SciPy's stacked predictors, which broadcasting would read as a batch of systems."""

import numpy as np

from .._fits.rows import shape_of
from .._inputs.arrays import Array
from .calls import Function
from .problem import Problem, read_table

_MOST_VALUES = 1 << 18  # of x, for the trial; but it always has a predictor for each parameter


def may_be_stacked(problem: Problem) -> bool:
    """Whether x is one array, with an axis before those of the rows."""
    shape, count = shape_of(problem.predictors[0]), len(problem.row_axes.core)
    return not problem.several and len(shape) > count and max(shape[-count:]) > 1


def _result(f: Function, x: Array, point: Array) -> Array | None:
    try:
        return np.array(f(x.copy(), *point), np.float64)
    except Exception:
        return None


def check_not_stacked(f: Function, problem: Problem, point: Array) -> None:
    """Raise if f makes one series of the whole x, and another, or none, of the first row of x."""
    x, core, m = problem.predictors[0], problem.row_axes.core, problem.m
    batch = shape_of(x)[: -len(core)]
    first = (slice(max(problem.n + 2, _MOST_VALUES // m)), *[slice(1)] * (len(batch) - 1))
    stack = read_table(x, batch, first, core)
    whole = _result(f, stack, point)
    if whole is None or whole.shape != (m,):
        return
    alone = _result(f, stack[0], point)
    if alone is None or alone.shape != (m,) or not np.allclose(alone, whole, 1e-9, 0, True):
        raise ValueError(
            f"f takes x, of shape {shape_of(x)}, for a stack of predictors, but here its first "
            "axis would count systems. Pass several predictors as tuple(x), such as "
            "tuple(np.asanyarray(x))"
        ) from None
