"""Turns what users hold into arrays, without copying what already is one, and picks the type."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .containers import read
from .entries import READABLE, Entries
from .entries import Array as Array
from .entries import DType as DType

# As the kernels take it: an array, or an array and the flags of its missing entries.
Gappy: TypeAlias = Array | tuple[Array, NDArray[np.bool_]]

_WORKING = {code: np.dtype(code) for code in "fdFD"}
_REAL = {code: np.dtype(code.lower()) for code in "fdFD"}


def working_type(a: DType, b: DType) -> DType:
    single = a.char in "efF" and b.char in "efF"
    if a.kind == "c" or b.kind == "c":
        return _WORKING["F" if single else "D"]
    return _WORKING["f" if single else "d"]


def real_type(dtype: DType) -> DType:
    return _REAL[dtype.char]


def _convert(value: Any, name: str) -> Entries:
    if value is None:
        raise TypeError(f"{name} is None: pass floats, integers or complex numbers")
    if isinstance(value, str):
        raise TypeError(
            f"{name} is the text {value!r}: pass floats. No column is looked up by its name, so "
            f"pass the column itself, such as frame[{value!r}]"
        )
    array, missing = read(value, name)
    return array, missing if missing is not None and missing.any() else None


def as_gappy(value: ArrayLike, name: str) -> tuple[Array, Gappy]:
    """The array, and the same as the kernels take it with any missing entries."""
    if type(value) is np.ndarray and value.dtype.char in READABLE:
        return value, value
    array, missing = _convert(value, name)
    return array, array if missing is None else (array, missing)


def as_array(value: ArrayLike, name: str) -> Array:
    if type(value) is np.ndarray and value.dtype.char in READABLE:
        return value
    array, missing = _convert(value, name)
    if missing is not None:
        has_rows = name in ("a", "b")
        remedy = ", or leave their rows out with householder.fit(..., nan_policy='omit')" * has_rows
        raise ValueError(f"{name} has masked or missing entries. Fill them in{remedy}")
    return array
