"""Chooses the few points at which a way of evaluation is compared with the function's own values.

All lie within the bounds, and where a search stands or has stood.
"""

import numpy as np

from .._inputs.arrays import Array
from .calls import Points
from .problem import Systems

_MOST_VALUES = 1 << 16  # in one sample, if it has several points
_MOST_EXTREMES = 8  # the parameters whose least and greatest answers are sampled
_MOST_SCANNED = 1024  # the systems among which those are sought
_NUDGE = 2.0**-36  # as a share of a parameter: less than any difference, more than any rounding


def _spread_owners(count: int, k: int) -> Array:
    return np.array([i * (count - 1) // max(1, k - 1) for i in range(k)])


def some_starts(systems: Systems) -> Points:
    """The starts of the first, middle and last systems."""
    count, m = systems.y.shape
    owners = _spread_owners(count, min(count, 3, 1 + _MOST_VALUES // m))
    return Points(systems, owners, systems.start[owners].T)


def block_of_starts(systems: Systems) -> Points:
    """Points beside a few starts, no two alike. Their number differs from m and from n."""
    (count, m), n = systems.y.shape, systems.start.shape[1]
    owners = _spread_owners(count, min({3, 4, 5} - {m, n}))
    nudged = systems.start[owners] * (1 - _NUDGE * np.arange(len(owners))[:, None])
    return Points(systems, owners, nudged.clip(systems.lower[owners], systems.upper[owners]).T)


def at_answers(systems: Systems, coef: Array, owners: Array) -> Points:
    """The answers of these systems, or the start of any that has none."""
    points = coef.take(owners, 0)
    if np.count_nonzero(finite := np.isfinite(points)) < points.size:
        points = np.where(finite.all(axis=1, keepdims=True), points, systems.start[owners])
    return Points(systems, owners, points.T)


def some_answers(systems: Systems, coef: Array) -> Points:
    """A few answers, with the extreme ones, where a model is likeliest to take another branch.

    NumPy counts NaN as extreme, so a system that could not start is among them.
    """
    count, m = systems.y.shape
    if count <= 3:
        owners = np.arange(count)
    else:
        step = 1 + count // _MOST_SCANNED
        scanned = coef[::step, :_MOST_EXTREMES]
        extremes = step * np.concatenate([scanned.argmax(axis=0), scanned.argmin(axis=0)])
        owners = np.array(list(dict.fromkeys([*extremes.tolist(), 0, count - 1])))
    return at_answers(systems, coef, owners[: 1 + _MOST_VALUES // m])


def joined(first: Points, second: Points) -> Points:
    """Two samples of the same systems, as one."""
    owners = np.concatenate([first.owners, second.owners])
    return Points(first.systems, owners, np.concatenate([first.parameters, second.parameters], 1))
