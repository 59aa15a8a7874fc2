"""Takes some series out of a batch, with no copy wherever a view will do."""

from itertools import pairwise

import numpy as np

from ..._inputs.arrays import Array
from ..._inputs.shapes import Shape


def is_run(places: Array) -> bool:
    """Whether each of the places, of which there must be some, follows the one before."""
    return bool(places[-1] - places[0] == len(places) - 1 and (np.diff(places) == 1).all())


def some_series(values: Array, shape: Shape, places: Array) -> Array:
    """The series at those places in C order, along one axis. `shape` ends with their rows."""
    series = np.broadcast_to(values, shape)
    if not _has_one_stride(series):
        return series[np.unravel_index(places, shape[:-1])]
    series = series.reshape(-1, shape[-1])
    if is_run(places):
        return series[places[0] : places[-1] + 1]
    if series.T.flags.c_contiguous:  # then no transposition is needed, here or in a kernel
        return series.T.take(places, axis=1).T
    return np.asarray(series[places])


def _has_one_stride(series: Array) -> bool:
    """Whether its batch axes can be viewed as one."""
    axes = [axis for axis in zip(series.shape[:-1], series.strides, strict=False) if axis[0] > 1]
    return all(outer == length * inner for (_, outer), (length, inner) in pairwise(axes))
