"""The arrays of a nonlinear fit: checked as a whole, then read a block of systems at a time."""

import math
from collections.abc import Sized
from typing import Any, NamedTuple

import numpy as np
from numpy.linalg import LinAlgError

from .._fits.convergence import check_real_data
from .._fits.model import MISSING_UNDER_RAISE
from .._fits.rows import (
    NanPolicy,
    Rows,
    check_not_complex,
    read_per_column,
    rows_last,
    shape_of,
    warn_of_shapes,
)
from .._inputs.arrays import Array, Gappy, as_gappy
from .._inputs.options import check_axis, check_choice
from .._inputs.shapes import Shape, broadcast
from .._inputs.tables import named_columns
from .._inputs.units import without_unit
from .._runtime.blocks import Block, part

_DOUBLE = np.dtype(np.float64)


class OwnPredictor:
    """A part of an x that differs between systems. Even one system's then reaches f as (k, m)."""

    def __init__(self, values: Array) -> None:
        self.values = values


class Problem(NamedTuple):
    """Views with the rows last. `rows.a` is unused, and `rows.n` counts the parameters."""

    rows: Rows
    predictors: tuple[Gappy, ...]
    start: Gappy
    lower: Array
    upper: Array
    shared: tuple[bool, ...]  # for each predictor, whether all systems have the same


class Systems(NamedTuple):
    """Doubles, with a row for each system. Only a predictor that all share is 1-D."""

    predictors: tuple[Array, ...]
    y: Array
    weights: Array | None  # 0 for the rows that are left out
    start: Array
    lower: Array
    upper: Array

    def select(self, chosen: Array) -> "Systems":
        own = (None if array is None else array[chosen] for array in self[1:])
        return Systems(select_predictors(self.predictors, chosen), *own)  # type: ignore[arg-type]


def select_predictors(predictors: tuple[Array, ...], chosen: Array) -> tuple[Array, ...]:
    """Copies, so that a model that works in place harms nothing."""
    return tuple(x.copy() if x.ndim == 1 else x[chosen] for x in predictors)


def is_several(x: object) -> bool:
    """Whether x is a tuple of predictors, rather than one predictor's values in a tuple."""
    return isinstance(x, tuple) and not all(np.isscalar(item) or item is None for item in x)


def _read_beside_y(x: Any, name: str, y: Shape, axis: int, batch: Shape) -> tuple[Gappy, Shape]:
    array, gappy = as_gappy(x, name)
    check_not_complex(array, name)
    gappy = rows_last(gappy, name, y, axis)
    shape, m = shape_of(gappy), y[axis]
    whole = broadcast(batch, shape[:-1])
    if whole is None or shape[-1:] not in ((), (1,), (m,)):
        stacked = ""
        if name == "x" and array.ndim > 1 and m in (array.shape[0], array.shape[-1]):
            each = "x" if array.shape[-1] == m else "np.asanyarray(x).T"
            if columns := named_columns(x):  # a table would yield its names
                each = f"x[name] for name in {[key for key, _ in columns]}"
                each = each if array.shape[0] == m else f"np.column_stack([{each}])"
            stacked = f"; or pass several predictors as a tuple, such as tuple({each})"
        raise LinAlgError(
            f"{name} has shape {array.shape} and y has shape {y}, with {m} rows along axis "
            f"{len(y) + axis}, but {name} must broadcast against y. Name another axis of y with "
            f"axis={stacked}"
        )
    return gappy, whole


def as_pair(bounds: Any) -> tuple[Any, Any] | None:
    """The lower and upper bounds as they were given, or None if they are no pair."""
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):  # SciPy's Bounds
        return bounds.lb, bounds.ub
    length = len(bounds) if isinstance(bounds, Sized) and not hasattr(bounds, "shape") else 0
    if getattr(bounds, "shape", (length,))[:1] != (2,):
        return None
    lower, upper = bounds
    return lower, upper


def check_pair(bounds: Any) -> tuple[Any, Any]:
    """The lower and upper bounds as they were given. Raises if they are no pair."""
    if (pair := as_pair(bounds)) is None:
        listed = isinstance(bounds, list | tuple) or np.ndim(bounds) > 0
        remedy = ""
        if listed and all(map(as_pair, bounds)):
            remedy = "; a pair for each parameter must be turned, such as tuple(zip(*bounds))"
        raise ValueError(
            f"bounds must be a pair (lower, upper), each a number or one for each parameter{remedy}"
        )
    return pair


def _read_bounds(bounds: Any, n: int) -> tuple[Array, Array]:
    bounds = check_pair(bounds)
    if any(bound is None for bound in bounds):
        raise TypeError("bounds must be numbers: pass -np.inf or np.inf where there is none")
    lower, upper = (read_per_column(without_unit(bound, "bounds"), "bounds", n) for bound in bounds)
    return lower, upper


def read_problem(
    x: Any, y: Any, start: Gappy, n: int, bounds: Any, weights: Any, policy: NanPolicy, axis: int
) -> Problem:
    """Check that the arrays of a fit match, and view them with the rows last."""
    check_choice(policy, "nan_policy", ("propagate", "omit", "raise"))
    values, responses = as_gappy(y, "y")
    check_real_data(values.dtype, "fit_curve")
    if values.ndim == 0:
        raise LinAlgError("y must have shape (..., m), but its shape is ()")
    shape, axis = values.shape, check_axis(axis, values.ndim)
    responses = rows_last(responses, "y", shape, axis)
    batch, row_weights, predictors, shared = shape_of(responses)[:-1], None, [], []
    if weights is not None:
        row_weights, batch = _read_beside_y(weights, "weights", shape, axis, batch)
    for index, given in enumerate(x if is_several(x) else [x]):
        name = f"x[{index}]" if is_several(x) else "x"
        own = isinstance(given, OwnPredictor)
        predictor, batch = _read_beside_y(given.values if own else given, name, shape, axis, batch)
        predictors.append(predictor)
        shared.append(not own and math.prod(shape_of(predictor)[:-1]) == 1)
    arguments = {"x": x, "y": y, "weights": weights}
    warn_of_shapes(shape_of(predictors[0]), shape_of(responses), row_weights, "x", arguments)
    lower, upper = _read_bounds(bounds, n)
    rows = Rows(
        responses, responses, row_weights, policy, _DOUBLE, batch, shape[axis], n, axis=axis
    )
    rows = rows.widened("p0", shape_of(start)[:-1])
    rows = rows.widened("bounds", lower.shape[:-1]).widened("bounds", upper.shape[:-1])
    return Problem(rows, tuple(predictors), start, lower, upper, tuple(shared))


def block_shape(batch: Shape, block: Block) -> Shape:
    if not block:
        return batch
    return tuple(len(range(length)[cut]) for length, cut in zip(batch, block, strict=True))


def _doubles(gappy: Gappy, block: Block) -> Array:
    """One block, with NaN for what is missing."""
    if isinstance(gappy, tuple):
        return np.where(_doubles(gappy[1], block) != 0, np.nan, _doubles(gappy[0], block))
    array = np.atleast_1d(gappy)
    return np.require(part(array, block if array.ndim > 1 else (), 1), _DOUBLE, "A")


def read_table(gappy: Gappy, batch: Shape, block: Block, width: int) -> Array:
    """The block's values as doubles, with a row for each system; a view where it can be."""
    shape = block_shape(batch, block)
    return np.broadcast_to(_doubles(gappy, block), (*shape, width)).reshape(math.prod(shape), width)


def _read_predictor(gappy: Gappy, shared: bool, rows: Rows, block: Block) -> Array:
    shape = shape_of(gappy) or (1,)
    if shared and shape[-1] == rows.m:
        return _doubles(gappy, ()).reshape(rows.m)
    return read_table(gappy, rows.batch, block, shape[-1])


def missing_rows(predictors: tuple[Array, ...], y: Array) -> Array:
    """Where y or any predictor is NaN."""
    missing: Array = np.isnan(y)
    for x in predictors:
        if (gaps := np.isnan(x)).any():
            missing |= gaps
    return missing


def read_systems(problem: Problem, block: Block) -> tuple[Systems, Array, Array]:
    """The systems of a block, the rows that each uses, and whether NaN keeps it from starting."""
    rows = problem.rows
    predictors = tuple(
        _read_predictor(x, shared, rows, block)
        for x, shared in zip(problem.predictors, problem.shared, strict=True)
    )
    y = read_table(rows.b, rows.batch, block, rows.m)
    start, lower, upper = (read_table(given, rows.batch, block, rows.n) for given in problem[2:5])
    if not ((lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all():
        raise ValueError(
            "bounds must be (lower, upper) with lower <= upper, and leave each parameter a finite "
            "value; pass -np.inf or np.inf, not NaN, where there is none"
        )
    missing, weights = missing_rows(predictors, y), None
    if rows.weights is not None:
        weights = read_table(rows.weights, rows.batch, block, rows.m)
        if (weights < 0).any():
            raise ValueError("weights must not be negative")
        missing = (missing & (weights != 0)) | np.isnan(weights)
    nonfinite = np.asarray(~np.isfinite(start).all(axis=1))
    if missing.any():
        if rows.nan_policy == "raise":
            raise ValueError(MISSING_UNDER_RAISE)
        if rows.nan_policy == "omit":
            weights = np.where(missing, 0.0, 1.0 if weights is None else weights)
        else:
            nonfinite |= missing.any(axis=1)
    nobs = np.full(len(y), rows.m) if weights is None else np.count_nonzero(weights, axis=1)
    return Systems(predictors, y, weights, start.clip(lower, upper), lower, upper), nobs, nonfinite
