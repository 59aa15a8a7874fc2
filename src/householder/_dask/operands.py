"""Checks what is given to a lazy call, and that this Dask can run it."""

import copy
import math
import re
from collections.abc import Callable
from typing import Any, TypeAlias

import dask
import dask.array as da
import numpy as np
from dask.base import is_dask_collection

from .._inputs.arrays import Array, as_array, as_gappy
from .._inputs.containers import dense_form, split_mask, unwrap
from .._inputs.entries import check_type, is_a, is_pint, magnitude
from .._inputs.tables import is_pandas, named_columns
from .keys import key

Operand: TypeAlias = Any  # a Dask or NumPy array


def check_version(version: str) -> None:
    """Before 2024.12, Dask can give a matrix and its transpose one name, and so one answer."""
    found = tuple(map(int, re.findall(r"\d+", version)[:2]))
    if (2,) <= found < (2024, 12):  # a build that lacks its tags calls itself 0
        raise ImportError(
            f"householder.dask needs Dask 2024.12 or later, as {version} can mistake one array for "
            "another: pip install --upgrade 'dask[array]>=2024.12'",
            name="dask",
        )


check_version(dask.__version__)


def _in_memory(value: Any, name: str) -> Array:
    array, gappy = as_gappy(value, name)
    return np.ma.MaskedArray(*gappy) if isinstance(gappy, tuple) else array


def _objects_as_floats(chunk: Array, name: str) -> Array:
    array = _in_memory(chunk, name)
    if array.dtype.kind == "c":
        raise TypeError(
            f"{name} has complex numbers among its objects: declare that, such as "
            f"{name}.astype(complex)"
        )
    return array


def as_lazy_array(value: Any, name: str) -> Operand:
    """A Dask array of any type, dates and text included."""
    if is_a(value, "xarray", "DataArray", "Variable"):
        return as_lazy_array(value.data, f"{name}.data")
    if is_pint(value):
        return as_lazy_array(value.magnitude, f"{name}.magnitude")
    if hasattr(type(value), "to_dask_array"):
        dtypes = value.dtypes if value.ndim == 2 else [value.dtype]
        kind = "complex" if any(dtype.kind == "c" for dtype in dtypes) else "float"
        cast = f".astype({kind})" if all(dtype.kind in "biufc" for dtype in dtypes) else ""
        raise ValueError(
            f"{name} is a Dask frame or series, which has unknown chunk sizes: pass an array of "
            f"one type, such as {name}{cast}.to_dask_array(lengths=True)"
        )
    if not isinstance(value, da.Array):
        raise TypeError(
            f"{name} is a {type(value).__name__}, whose shape and type are unknown until it is "
            f"computed: pass a Dask array, such as dask.array.from_delayed({name}, shape, dtype)"
        )
    if dense := dense_form(value._meta, "chunk"):
        raise TypeError(
            f"{name} has sparse chunks: pass dense ones, such as "
            f"{name}.map_blocks(lambda chunk: {dense}, meta=np.empty(0, {name}.dtype))"
        )
    if any(map(math.isnan, value.shape)):
        raise ValueError(
            f"{name} has unknown chunk sizes, and so shape {value.shape}: find them first, such "
            f"as {name}.compute_chunk_sizes()"
        )
    if is_pint(value._meta):  # joining such chunks would drop their masks
        return value.map_blocks(magnitude, meta=np.empty((0,) * value.ndim, value.dtype))
    return value


def _as_numbers(value: Operand, name: str) -> Operand:
    if value.dtype.kind == "O":  # as from a frame that mixes floats and bools
        return value.map_blocks(_objects_as_floats, name, meta=np.empty((0,) * value.ndim))
    check_type(value.dtype, name)
    return value


def map_to_floats(task: Callable[[Array], Array], array: Operand) -> Operand:
    """`task` of each chunk, under a key of our own, since it may hold anything."""
    return array.map_blocks(task, name=key("floats", task, array), meta=np.empty((0,) * array.ndim))


def copy_of_labels(value: Any, name: str) -> Any:
    """`by` or `groups` in memory, with no index and no tie to a file or to the caller's object."""
    value = unwrap(value, name)[0]
    if is_a(value, "pandas", "Series", "DataFrame"):
        return value.reset_index(drop=True).copy()
    is_column = is_pandas(value) or is_a(value, "polars", "Series")
    is_column = is_column or is_a(value, "pyarrow", "Array", "ChunkedArray")
    if is_column or named_columns(value) is not None or not hasattr(value, "__array__"):
        return copy.deepcopy(value)
    array, mask = split_mask(value)
    return array.copy() if mask is None else np.ma.MaskedArray(array, mask, copy=True)


def as_operand(value: Any, name: str, gaps: bool = False) -> Operand:
    """A checked array, still lazy if it was. With `gaps`, it may be masked."""
    if hasattr(da.Array, "expr"):
        raise NotImplementedError(
            "householder.dask builds task graphs, which Dask's arrays do not take under "
            "array.query-planning. Turn that off before dask.array is imported: "
            "dask.config.set({'array.query-planning': False})"
        )
    if is_dask_collection(value) and not is_a(value, "xarray", "Dataset"):
        return _as_numbers(as_lazy_array(value, name), name)
    return _in_memory(value, name) if gaps else as_array(value, name)
