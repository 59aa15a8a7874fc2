"""Plain numbers for xarray to rearrange, since it drops masks and trips over nullable types."""

from typing import Any

import numpy as np
import xarray as xr

from .._inputs.arrays import Array, as_gappy
from .._inputs.entries import float_type, is_a, magnitude


def gaps_as_nan(value: Any, name: str) -> Array:
    """An array with NaN for whatever its container calls missing."""
    array, gappy = as_gappy(value, name)
    if not isinstance(gappy, tuple):
        return array
    return np.where(gappy[1], np.nan, array).astype(float_type([array.dtype]), copy=False)


def _chunk_as_floats(chunk: Any, name: str, dtype: Any) -> Array:
    return gaps_as_nan(chunk, name).astype(dtype, copy=False)


def as_numbers(array: xr.DataArray, name: str) -> xr.DataArray:
    """The same, holding a plain array of NumPy or of Dask. Chunks may still be masked."""
    data = magnitude(array.data)
    if not is_a(data, "dask.array", "Array"):
        data = gaps_as_nan(data, name)
    return array if data is array.data else array.copy(deep=False, data=data)


def without_masks(array: xr.DataArray, name: str) -> xr.DataArray:
    """As `as_numbers`, with NaN in the chunks too, so that it can be repeated, stacked or sorted.

    Any chunk may be masked, whatever the array's meta says.
    """
    array = as_numbers(array, name)
    if array.chunks is None:
        return array
    from .._dask.operands import as_operand  # Dask is optional

    data = as_operand(array.data, name)
    meta = np.empty((0,) * data.ndim, float_type([data.dtype]))
    return array.copy(
        deep=False, data=data.map_blocks(_chunk_as_floats, name, meta.dtype, meta=meta)
    )
