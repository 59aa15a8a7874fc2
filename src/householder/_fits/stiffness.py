"""Which single-precision fits have weights so far apart that they are made in double precision.

Among such weights, single precision cannot tell a heavy row's last digits from the rounding that
must be dropped for the light rows' sake. The entries are exact in double precision, which can.
"""

import math
from typing import Any

import numpy as np

from .._inputs.arrays import Array, Gappy
from .._runtime.blocks import blocks

_STIFF = 2.0**13  # as in guard.pxd
_EPSILON = float(np.finfo(np.float32).eps)
_SCRATCH_BYTES = 64  # for each weight

# The rank ends where single precision's does. A heavy row repeats others if it differs from them
# by the rounding of the entries: half an epsilon of its own, and as much of theirs.
SINGLE_ENTRIES = {"epsilon": _EPSILON, "entry_rounding": _EPSILON}


def find_stiff(weights: Gappy, m: int, job: dict[str, Any]) -> Array | None:
    """A mask that broadcasts against the fits, or None if none is stiff.

    A group or a window is judged by its own rows, so that no others can change its bits.
    """
    values = weights[0] if isinstance(weights, tuple) else weights
    if not values.size or values.dtype.kind == "b" or _are_near(values):
        return None
    parts = np.broadcast_arrays(*(weights if isinstance(weights, tuple) else (weights,)))
    if parts[0].shape[-1:] != (m,):  # one weight for all the rows
        return None
    own = tuple(slice(None if stride else 1) for stride in np.any([p.strides for p in parts], 0))
    values, *hidden = (part[own[:-1]] for part in parts)
    each = (m,) if "window" in job else job["groups"][0].shape if "groups" in job else ()
    stiff = np.empty(values.shape[:-1] + each, bool)
    for block in blocks(values.shape[:-1], _SCRATCH_BYTES * m):
        used = values[block] > 0
        for flags in hidden:
            used &= ~flags[block].astype(bool)
        heaviest = _extreme(np.maximum, np.where(used, values[block], np.float32(0)), job)
        lightest = _extreme(np.minimum, np.where(used, values[block], np.float32(np.inf)), job)
        with np.errstate(all="ignore"):
            stiff[block] = heaviest > _STIFF * lightest
    return stiff if stiff.any() else None


def _are_near(values: Array) -> bool:
    """A quick look at all the weights at once."""
    lightest, heaviest = float(values.min()), float(values.max())
    if lightest > 0:
        return heaviest <= _STIFF * lightest
    if math.isnan(heaviest):
        heaviest = float(np.fmax.reduce(values, axis=None))
    for block in blocks(values.shape, _SCRATCH_BYTES):
        piece = values[block]
        if ((piece > 0) & (piece <= np.float64(heaviest / _STIFF))).any():
            return False
    return True


def _extreme(pick: np.ufunc, values: Array, job: dict[str, Any]) -> Any:
    """Of each fit's rows, which lie along the last axis."""
    if job.get("row_index") is not None:
        values = values[..., job["row_index"]]
    if "window" in job:
        lasts = np.arange(values.shape[-1])
        firsts = job["firsts"] if "firsts" in job else np.maximum(lasts + 1 - job["window"], 0)
        found = _extreme_of_windows(pick, values, firsts, lasts)
        if job.get("row_index") is not None:
            found[..., job["row_index"]] = found.copy()
        return found
    if "groups" in job:
        starts, sizes = job["groups"][:2]
        edges = np.column_stack([starts, starts + sizes]).ravel()
        padded = np.concatenate([values, values[..., :1]], axis=-1)  # an edge must be an index
        return pick.reduceat(padded, edges, axis=-1)[..., ::2]
    return pick.reduce(values, axis=-1)


def _extreme_of_windows(pick: np.ufunc, values: Array, firsts: Array, lasts: Array) -> Array:
    """Two runs of a length that is a power of two cover each window."""
    found, levels = np.empty_like(values), np.frexp(lasts + 1 - firsts)[1] - 1
    for level in range(levels.max() + 1):
        run, chosen = 1 << level, np.flatnonzero(levels == level)
        found[..., chosen] = pick(values[..., firsts[chosen]], values[..., chosen + 1 - run])
        values = pick(values[..., :-run], values[..., run:])
    return found
