"""The arrays of a nonlinear fit: checked as a whole, then read a block of systems at a time."""

import math
from collections.abc import Sized
from typing import Any, NamedTuple

import numpy as np
from numpy.linalg import LinAlgError

from .._fits.convergence import check_real_data
from .._fits.model import MISSING_UNDER_RAISE
from .._fits.rows import NanPolicy, check_per_column, shape_of, warn_of_shapes
from .._inputs.arrays import Array, Gappy, as_gappy
from .._inputs.options import check_choice, warn
from .._inputs.shapes import Shape, broadcast
from .._inputs.units import without_unit
from .._runtime.blocks import Block, part
from .axes import RowAxes, read_row_axes

UNBOUNDED = (-np.inf, np.inf)
_NO_BOUNDS = (np.array([-np.inf]), np.array([np.inf]))


class OwnPredictor:
    """A part of an x that differs between systems. Even one system's then reaches f as (k, m)."""

    def __init__(self, values: Array) -> None:
        self.values = values


class Problem(NamedTuple):
    """Views with the axes of the rows last, or for the start and bounds that of the parameters."""

    predictors: tuple[Gappy, ...]
    shared: tuple[Array | None, ...]  # the m values of each predictor that all systems share
    several: bool  # x is a tuple
    y: Gappy
    weights: Gappy | None
    start: Gappy
    bounds: tuple[Array, Array]
    nan_policy: NanPolicy
    row_axes: RowAxes
    batch: Shape
    m: int
    n: int


class Systems(NamedTuple):
    """Doubles, with a row for each system. Only a predictor that all share is 1-D.

    Any of the arrays may be a view of the caller's, or repeat one row.
    """

    predictors: tuple[Array, ...]
    y: Array
    weights: Array | None  # 0 for the rows that are left out
    start: Array
    lower: Array
    upper: Array

    def select(self, chosen: Array | slice) -> "Systems":
        predictors = tuple(x if x.ndim == 1 else x[chosen] for x in self.predictors)
        own = (None if array is None else array[chosen] for array in self[1:])
        return Systems(predictors, *own)  # type: ignore[arg-type]


def is_several(x: object) -> bool:
    """Whether x is a tuple of predictors, rather than one predictor's values in a tuple."""
    return isinstance(x, tuple) and not all(np.isscalar(item) or item is None for item in x)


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
    if bounds is UNBOUNDED:
        return _NO_BOUNDS
    bounds = check_pair(bounds)
    if any(bound is None for bound in bounds):
        raise TypeError("bounds must be numbers: pass -np.inf or np.inf where there is none")
    lower, upper = (check_per_column(without_unit(each, "bounds"), "bounds", n) for each in bounds)
    return lower, upper


def _widened(batch: Shape, name: str, per_parameter: Shape) -> Shape:
    if (whole := broadcast(batch, per_parameter[:-1])) is None:
        raise LinAlgError(
            f"the batch axes of {name}, {per_parameter[:-1]}, do not broadcast against those of "
            f"the fits, {batch}"
        )
    return whole


def warn_of_slips(x: Gappy, y: Gappy, weights: Gappy | None, given: dict[str, Any]) -> None:
    """Warn where a column or a diagonal matrix stands for a vector along the one axis of rows."""
    shape, (*batch, m) = shape_of(x), shape_of(y)
    warn_of_shapes(shape, shape_of(y), weights, "x", given)
    if shape == (m, 1) and m > 1 and batch[-1:] != [m] and not is_several(given["x"]):
        warn(
            f"x of shape {shape} makes {m} fits, each with one x for all its rows. For one x to "
            "each row, pass a vector, such as np.ravel(x)"
        )


def read_problem(
    x: Any, y: Any, start: Gappy, n: int, bounds: Any, weights: Any, policy: NanPolicy, axis: Any
) -> Problem:
    """Check that the arrays of a fit match, and view them with the rows last."""
    check_choice(policy, "nan_policy", ("propagate", "omit", "raise"))
    values, responses = as_gappy(y, "y")
    check_real_data(values.dtype, "fit_curve")
    row_axes = read_row_axes(values.shape, axis)
    responses, core = row_axes.moved_last(responses, "y"), row_axes.core
    batch, row_weights, several = shape_of(responses)[: -len(core)], None, is_several(x)
    if weights is not None:
        row_weights, batch = row_axes.read_beside_y(weights, "weights", batch)
    predictors, shared, m = [], [], math.prod(core)
    for index, given in enumerate(x if several else [x]):
        name, own = f"x[{index}]" if several else "x", isinstance(given, OwnPredictor)
        predictor, batch = row_axes.read_beside_y(given.values if own else given, name, batch)
        shape = shape_of(predictor)
        own = own or math.prod(shape[: -len(core)]) != 1 or _width(predictor, core) != m
        predictors.append(predictor)
        shared.append(None if own else read_table(predictor, shape[: -len(core)], (), core)[0])
    if len(core) == 1:
        warn_of_slips(predictors[0], responses, row_weights, {"x": x, "y": y, "weights": weights})
    limits = _read_bounds(bounds, n)
    batch = _widened(batch, "p0", shape_of(start))
    for limit in limits:
        batch = _widened(batch, "bounds", limit.shape)
    return Problem(
        tuple(predictors), tuple(shared), several, responses, row_weights, start, limits, policy,
        row_axes, batch, m, n,
    )  # fmt: skip


def _width(predictor: Gappy, core: Shape) -> int:
    """The values that a predictor has for each system: 1 for a constant, else one for each row."""
    return 1 if math.prod(shape_of(predictor)[-len(core) :]) == 1 else math.prod(core)


def block_shape(batch: Shape, block: Block) -> Shape:
    if not block:
        return batch
    return tuple(len(range(length)[cut]) for length, cut in zip(batch, block, strict=True))


def _doubles(gappy: Gappy, block: Block, core_axes: int) -> Array:
    """One block, not yet broadcast, with NaN for what is missing."""
    if isinstance(gappy, tuple):
        values, gaps = (part(each, block * (each.ndim > core_axes), core_axes) for each in gappy)
        return np.where(gaps, np.nan, _doubles(values, (), core_axes))
    array = part(gappy, block, core_axes) if gappy.ndim > core_axes else gappy
    if array.dtype == np.float64 and array.flags.aligned:
        return array
    return array.astype(np.float64, order="C")


def _tabled(array: Array, batch: Shape, core: Shape) -> Array:
    """The array broadcast, with a row for each system; a view where it can be."""
    count, width = math.prod(batch), math.prod(core)
    if array.size == count * width:
        return array.reshape(count, width)
    if array.size == 1:  # the usual bound, for which np.broadcast_to is slow
        return np.ndarray((count, width), np.float64, array.tobytes(), strides=(0, 0))
    return np.broadcast_to(array, batch + core).reshape(count, width)


def read_table(gappy: Gappy, batch: Shape, block: Block, core: Shape) -> Array:
    """The block's values as doubles, with a row for each system and the `core` axes flattened."""
    return _tabled(_doubles(gappy, block, len(core)), block_shape(batch, block), core)


def missing_rows(predictors: tuple[Array, ...], y: Array) -> Array:
    """Where y or any predictor is NaN."""
    missing: Array = np.isnan(y)
    for x in predictors:
        if (gaps := np.isnan(x)).any():
            missing |= gaps
    return missing


def _read_parameters(problem: Problem, block: Block) -> tuple[list[Array], Array | None]:
    """The start within its bounds, and those; and where the start is not finite, if anywhere.

    They are checked before they are broadcast, so shared ones cost nothing for each system.
    """
    batch, core = block_shape(problem.batch, block), (problem.n,)
    start, (lower, upper), unusable = _doubles(problem.start, block, 1), problem.bounds, None
    if np.count_nonzero(finite := np.isfinite(start)) < start.size:
        unusable = np.asarray(~_tabled(finite.astype(np.float64), batch, core).all(axis=1))
    if problem.bounds is not _NO_BOUNDS:
        lower, upper = _doubles(lower, block, 1), _doubles(upper, block, 1)
        if not ((lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all():
            raise ValueError(
                "bounds must be (lower, upper) with lower <= upper, and leave each parameter a "
                "finite value; pass -np.inf or np.inf, not NaN, where there is none"
            )
        if lower.max() > -np.inf:
            start = np.asarray(np.maximum(start, lower))
        if upper.min() < np.inf:
            start = np.asarray(np.minimum(start, upper))
    return [_tabled(array, batch, core) for array in (start, lower, upper)], unusable


def _distinct(table: Array) -> Array:
    """The table, or its first row if it only repeats that."""
    return table[:1] if table.ndim == 2 and table.strides[0] == 0 else table


def _least(table: Array) -> float:
    """The least entry, or NaN if there is any: one fast pass, with no temporary."""
    return float(np.minimum.reduce(_distinct(table), axis=None, initial=np.inf))


def read_systems(
    problem: Problem, block: Block, counts: bool
) -> tuple[Systems, Array, Array | None]:
    """The systems of a block, the rows that each uses, and any that NaN keeps from starting.

    With `counts`, y must not be negative.
    """
    batch, core = problem.batch, problem.row_axes.core
    predictors = tuple(
        read_table(x, batch, block, core if _width(x, core) != 1 else (1,) * len(core))
        if shared is None
        else shared
        for x, shared in zip(problem.predictors, problem.shared, strict=True)
    )
    y, weights = read_table(problem.y, batch, block, core), None
    parameters, nonfinite = _read_parameters(problem, block)
    least_y, least_weight = _least(y), 1.0
    if problem.weights is not None:
        weights = read_table(problem.weights, batch, block, core)
        if not (least_weight := _least(weights)) >= 0 and (weights < 0).any():
            raise ValueError("weights must not be negative")
    if any(map(math.isnan, (least_y, least_weight, *map(_least, predictors)))):
        missing = missing_rows(predictors, y)
        if weights is not None:
            missing = (missing & (weights != 0)) | np.isnan(weights)
        if problem.nan_policy == "propagate":
            gappy = np.asarray(missing.any(axis=1))
            nonfinite = gappy if nonfinite is None else gappy | nonfinite
        elif missing.any():
            if problem.nan_policy == "raise":
                raise ValueError(MISSING_UNDER_RAISE)
            weights, least_weight = np.where(missing, 0.0, 1.0 if weights is None else weights), 0
    if counts and not least_y >= 0:
        _check_counts(y, weights)
    nobs = np.array([problem.m], np.int64).repeat(len(y))
    if weights is not None and not least_weight > 0:
        nobs[:] = np.count_nonzero(_distinct(weights), axis=1)
    return Systems(predictors, y, weights, *parameters), nobs, nonfinite


def _check_counts(y: Array, weights: Array | None) -> None:
    negative = y < 0 if weights is None else (y < 0) & (weights > 0)
    if negative.any():
        raise ValueError(
            f"loss='poisson' fits counts, but y has a negative one, {y[negative].min():g}. Fit the "
            "raw counts, with any background as a term of f; or leave those rows out, such as "
            "weights=y >= 0"
        )


def has_sound_data(systems: Systems) -> Array:
    """Whether each system is finite in all the rows that it uses."""
    sound: Array = np.isfinite(systems.y)
    for x in systems.predictors:
        sound &= np.isfinite(x)
    if systems.weights is not None:
        sound = (sound & np.isfinite(systems.weights)) | (systems.weights == 0)
    return np.asarray(sound.all(axis=1))
