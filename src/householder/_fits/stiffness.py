"""Which single-precision fits have weights so far apart that they are made in double precision.

Among such weights, single precision cannot tell a heavy row's last digits from the rounding that
must be dropped for the light rows' sake. The entries are exact in double precision, which can.
"""

import math
from typing import Any

import numpy as np

from .._inputs.arrays import Array
from .._kernels.entry.arguments import Groups, Windows
from .._runtime.blocks import blocks
from .rows import Rows, values_of

STIFF_RATIO = 2.0**13  # STIFF in the kernels' guard
_SCRATCH_BYTES = 64  # for each weight


def find_stiff(
    rows: Rows, ratio: float, groups: Groups | None = None, windows: Windows | None = None
) -> Array | None:
    """Find the fits whose heaviest weight is over `ratio` times their lightest positive one.

    It returns a mask that broadcasts against the fits, or None if none is stiff. A group or a
    window is judged by its own rows, so that no others can change its bits.
    """
    weights, m = rows.weights, rows.m
    if weights is None or not rows.is_weighted or _are_near(values_of(weights), ratio):
        return None
    parts = np.broadcast_arrays(*(weights if isinstance(weights, tuple) else (weights,)))
    if parts[0].shape[-1:] != (m,):  # one weight for all the rows
        return None
    own = tuple(slice(None if stride else 1) for stride in np.any([p.strides for p in parts], 0))
    values, *hidden = (part[own[:-1]] for part in parts)
    each = (m,) if windows is not None else () if groups is None else groups.starts.shape
    stiff = np.empty(values.shape[:-1] + each, bool)
    for block in blocks(values.shape[:-1], _SCRATCH_BYTES * m):
        used = values[block] > 0
        for flags in hidden:
            used &= ~flags[block].astype(bool)
        heavy, light = (np.where(used, values[block], np.float32(end)) for end in (0, np.inf))
        heaviest = extreme_of_runs(np.maximum, heavy, groups, windows)
        lightest = extreme_of_runs(np.minimum, light, groups, windows)
        with np.errstate(all="ignore"):
            stiff[block] = heaviest > ratio * lightest
    return stiff if stiff.any() else None


def _are_near(values: Array, ratio: float) -> bool:
    """Whether the positive weights of the whole batch lie within that ratio."""
    if not values.size:
        return True
    lightest, heaviest = float(values.min()), float(values.max())
    if lightest > 0:
        return heaviest <= ratio * lightest
    if math.isnan(heaviest):
        heaviest = float(np.fmax.reduce(values, axis=None))
    for block in blocks(values.shape, _SCRATCH_BYTES):
        piece = values[block]
        if ((piece > 0) & (piece <= np.float64(heaviest / ratio))).any():
            return False
    return True


def extreme_of_runs(
    pick: np.ufunc, values: Array, groups: Groups | None, windows: Windows | None
) -> Any:
    """The largest or least value among each fit's rows, which lie along the last axis."""
    runs = windows or groups
    if (order := None if runs is None else runs.row_index) is not None:
        values = values[..., order]
    if windows is not None:
        firsts, lasts = windows.firsts, np.arange(values.shape[-1])
        if firsts is None:
            firsts = np.maximum(lasts + 1 - windows.length, 0)
        found = _extreme_of_windows(pick, values, firsts, lasts)
        if order is not None:
            found[..., order] = found.copy()
        return found
    if groups is not None:
        edges = np.column_stack([groups.starts, groups.starts + groups.sizes]).ravel()
        padded = np.concatenate([values, values[..., :1]], axis=-1)  # an edge must be an index
        return pick.reduceat(padded, edges, axis=-1)[..., ::2]
    return pick.reduce(values, axis=-1)


def _extreme_of_windows(pick: np.ufunc, values: Array, firsts: Array, lasts: Array) -> Array:
    """The same for windows, each of which two runs of a power of two in length cover."""
    found, levels = np.empty_like(values), np.frexp(lasts + 1 - firsts)[1] - 1
    for level in range(levels.max() + 1):
        run, chosen = 1 << level, np.flatnonzero(levels == level)
        found[..., chosen] = pick(values[..., firsts[chosen]], values[..., chosen + 1 - run])
        values = pick(values[..., :-run], values[..., run:])
    return found
