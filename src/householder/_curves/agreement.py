"""Tells whether two ways of evaluating a model differ by more than its rounding explains.

Most values agree to a few roundings of their size. Where they do not, the model may be
ill-conditioned, as sin(w * t) is on Unix time, so it is asked how far its own rounding moves it.
"""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from .._inputs.arrays import Array
from .calls import EPSILON, Points
from .problem import UNBOUNDED, Systems

Evaluator: TypeAlias = Callable[[Systems, Array, Array], Array]  # as a `Call`

_ROUNDINGS = 256 * EPSILON  # of the largest value
_UNDERFLOW = 1e-300
_ALL_ROWS = np.ones((1, 1), np.bool_)
_EXAMINED = 3  # of the points in doubt, those that differ most
_FEW_ROUNDINGS = 8 * EPSILON  # of a parameter
_LONGEST_STEP = 2.0**-14  # as a share of a parameter
_MOST_NOISE = 1e-3  # of the values' range; beyond it, curvature could pass for noise


def used_rows(points: Points) -> Array:
    """Flags that broadcast to (k, m)."""
    weights = points.systems.weights
    return _ALL_ROWS if weights is None else weights[points.owners] != 0


def largest(values: Array, rows: Array) -> Array:
    """The greatest finite magnitude along the flagged rows, with that axis kept."""
    sizes = np.abs(values)
    return np.asarray(sizes.max(axis=-1, keepdims=True, where=rows & (sizes < np.inf), initial=0))


def spread(values: Array, rows: Array) -> Array:
    """The range of the finite values along the flagged rows, or their size if they are all one."""
    rows = rows & np.isfinite(values)
    top = values.max(axis=-1, keepdims=True, where=rows, initial=-np.inf)
    bottom = values.min(axis=-1, keepdims=True, where=rows, initial=np.inf)
    return np.where(top > bottom, top - bottom, largest(values, rows))


def moved(point: Points, j: int, step: float) -> tuple[Points, float]:
    """One point with parameter j moved within its bounds, the other way if they leave no room.

    Also returns the step that was taken.
    """
    owner, at = point.owners[0], float(point.parameters[j, 0])
    lower, upper = point.systems.lower[owner, j], point.systems.upper[owner, j]
    to = at + step if lower <= at + step <= upper else min(max(at - step, lower), upper)
    parameters = point.parameters.copy()
    parameters[j] = to
    return point._replace(parameters=parameters), float(to - at)


def _sensitivity(evaluate: Evaluator, point: Points) -> Array:
    """How far a few roundings of each parameter move each value."""
    values = evaluate(*point).copy()
    total = np.zeros_like(values)
    for j, at in enumerate(point.parameters[:, 0]):
        for step in (_FEW_ROUNDINGS * at, -_FEW_ROUNDINGS * at):
            change = np.abs(evaluate(*moved(point, j, step)[0]) - values)
            np.add(total, change, out=total, where=change < np.inf)
    # A value that is rounded in steps may stay by luck, so each also gets the typical change.
    return np.asarray(2 * (total + np.median(total, axis=-1, keepdims=True)))


def _noise(own: Evaluator, point: Points, values: Array, gap: Array) -> Array:
    """How far the values stray from a straight line, as each parameter moves by ever longer steps.

    Terms that cancel, as in exp(k * x) - 1, change in jumps that a few roundings do not reach. The
    steps end once they change the values by more than the `gap` that is to be explained.
    """
    rows, noise = used_rows(point), np.zeros_like(gap)
    for j, at in enumerate(point.parameters[:, 0]):
        share, last_step, last_change, most = _FEW_ROUNDINGS, 0.0, values, np.zeros_like(gap)
        while at and (share := share * math.e) < _LONGEST_STEP:
            near, step = moved(point, j, -share * at)
            if abs(step) <= abs(last_step):
                break
            change = own(*near) - values
            if last_step:
                most = np.maximum(most, largest(last_change - change * (last_step / step), rows))
                if (largest(last_change, rows) >= gap).all():
                    break
            if (largest(change, rows) > 100 * _MOST_NOISE * spread(values, rows))[gap > 0].any():
                break
            last_step, last_change = step, change
        noise += most
    return 16 * noise


def _is_rounding(
    point: Points, excess: Array, values: Array, own: Evaluator, unbounded: Evaluator | None
) -> bool:
    """Whether rounding explains the `excess` by which another way misses one point's `values`."""
    rows = used_rows(point)
    if (largest(own(*point) - values, rows) > _ROUNDINGS * largest(values, rows)).any():
        return False  # a random model's noise would explain anything
    if unbounded is None:
        excess = excess - _sensitivity(own, point)
    else:
        lower, upper = (np.broadcast_to(x, point.systems.lower.shape) for x in UNBOUNDED)
        free = point._replace(systems=point.systems._replace(lower=lower, upper=upper))
        excess = excess - _sensitivity(unbounded, free)
    gap = excess.max(axis=-1, keepdims=True, initial=0)
    if not gap.any():
        return True
    if (gap > _MOST_NOISE * spread(values, rows)).any():
        return False
    return bool((gap <= _noise(own, point, values, gap)).all())


def agree(
    points: Points,
    found: Array,
    expected: Array,
    own: Evaluator,
    precision: float,
    unbounded: Evaluator | None = None,
) -> bool:
    """Whether two arrays of shape (outputs, k, m) are the same but for rounding, in the rows used.

    `own` gives the function's own values, to that `precision`. `unbounded`, if there is one, gives
    them without calling it, so that even a fixed parameter can be moved.
    """
    tolerance, rows = max(_ROUNDINGS, 8 * precision), used_rows(points)
    all_rows_used = np.count_nonzero(rows) == rows.size
    allowed = tolerance * np.maximum.reduce(np.abs(expected), axis=-1, keepdims=True) + _UNDERFLOW
    gap = found - expected
    np.abs(gap, out=gap)
    if all_rows_used and np.count_nonzero(gap < allowed) == gap.size:
        return True
    finite = np.isfinite(expected)
    if (rows & (finite != np.isfinite(found))).any():
        return False
    allowed = tolerance * largest(expected, rows) + _UNDERFLOW
    gap -= allowed
    gap[~(rows & finite)] = 0
    doubt = (gap.max(axis=-1, keepdims=True) / allowed).max(axis=(0, 2))
    for i in np.argsort(-doubt)[:_EXAMINED]:
        one = slice(i, i + 1)
        if doubt[i] > 0 and not _is_rounding(
            points.select(one), gap[:, one], expected[:, one], own, unbounded
        ):
            return False
    return True
