"""Merges rows of many series on one design, under shared weights that are far apart.

The pivots and the elimination that such weights need depend on the design alone.
So the series are given as columns of b, and hundreds of them share that work.
"""

from collections.abc import Sequence
from typing import NamedTuple, SupportsIndex

import numpy as np

from ..._inputs.arrays import Array, DType
from ..._inputs.shapes import Shape
from ..._kernels.entry import calls
from ..._kernels.entry.arguments import DEFAULT_RULE
from ..rows import Rows
from .projection import Projection
from .series import some_series

_LANES = 8  # the most doubles in a register
# A system's columns of b: enough to repay the design's elimination, and few enough for the cache.
_SERIES_PER_COLUMN, _FEWEST_SERIES, _MOST_SERIES = 12, 64, 1024
_USUAL_BYTES, _MOST_BYTES = 2 << 20, 16 << 20  # of the series that are stacked at a time


class WeightedRows(NamedTuple):
    """Rows of a design and of many series, with weights that are not multiplied in."""

    design: Array
    values: Array
    order: Array  # in which their rows go with those of the design,
    factor: float  # once they are multiplied by this
    weights: Array


def merged_with_pivots(
    parts: Sequence[WeightedRows], sharing: Array, dtype: DType, coarse: bool,
    workers: SupportsIndex | None,
) -> tuple[Projection, Array]:  # fmt: skip
    """n + 1 rows with the same fits as all the parts, and their weights. They need be no triangle.

    `sharing` has the batch's shape, and flags the series that matter. `dtype` is that of the fits.
    If the rows are `coarse`, a heavy one repeats others to within single precision's rounding.
    """
    wide, batch, count = np.promote_types(dtype, np.float64), sharing.shape, sharing.size
    rule = DEFAULT_RULE.for_single_entries() if coarse else DEFAULT_RULE
    sharing = sharing.ravel()
    design = np.concatenate([part.design for part in parts], dtype=wide)
    weights = np.concatenate([part.weights for part in parts], dtype=np.float64)
    m, n = design.shape
    systems, k = _layout(count, n, m * wide.itemsize)
    stacked, vectors = np.zeros((m, systems * k), wide), np.zeros((n + 1, count), wide)
    b = stacked.reshape(m, systems, k).transpose(1, 0, 2)
    rows = Rows(design, b, weights, "propagate", wide, (systems,), m, n, k)
    found, found_weights = np.empty((n + 1, systems, n + k), wide), np.empty((systems, n + 1))
    out = found.transpose(1, 0, 2), found_weights, np.empty(systems, np.int64)
    for start in range(0, count, systems * k):
        cut = slice(start, min(start + systems * k, count))
        if start and not sharing[cut].any():
            continue
        _stack(parts, batch, cut, sharing[cut], stacked)
        calls.partial_qr(rows, rule, out, workers, True)
        if not start:
            kept, row_weights = found[:, 0, :n].copy(), found_weights[0].copy()
        sides = found[..., n:]
        if (found_weights != row_weights).any():  # by a power of four, to keep a series in range
            with np.errstate(all="ignore"):
                sides = sides * np.sqrt(found_weights / row_weights).T[..., None]
        vectors[:, cut] = sides.reshape(n + 1, -1)[:, : cut.stop - start]
    return Projection(kept, np.moveaxis(vectors.reshape(n + 1, *batch), 0, -1)), row_weights


def _layout(count: int, n: int, series_bytes: int) -> tuple[int, int]:
    """How many systems to reduce at a time, and how many series to give each."""
    wanted = min(max(_SERIES_PER_COLUMN * n, _FEWEST_SERIES), _MOST_SERIES)
    most = max(1, min(wanted, _MOST_BYTES // (_LANES * series_bytes)))
    tiles = -(-count // (_LANES * most))
    k = -(-count // (_LANES * tiles))
    turns = -(-tiles // max(1, _USUAL_BYTES // (_LANES * k * series_bytes)))
    return _LANES * -(-tiles // turns), k


def _stack(
    parts: Sequence[WeightedRows], batch: Shape, cut: slice, sharing: Array, stacked: Array
) -> None:
    """Copy a run of series to the first columns of `stacked`, and clear all but the `sharing`."""
    places, row, wide = np.arange(cut.start, cut.stop), 0, stacked.dtype
    for part in parts:
        m = len(part.design)
        values = some_series(part.values, (*batch, m), places).T
        if (np.diff(part.order) < 0).any():
            values = values[part.order]
        with np.errstate(all="ignore"):  # those that are not sharing may hold anything
            np.multiply(values, part.factor, out=stacked[row : row + m, : len(places)], dtype=wide)
        row += m
    stacked[:, len(places) :] = 0
    stacked[:, np.flatnonzero(~sharing)] = 0
