"""Which entries are numbers and which are missing, and what to pass in place of the rest."""

import datetime
import numbers
import sys
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
DType: TypeAlias = np.dtype[Any]
# Values, and the flags of any missing ones that `np.asarray` would not have shown as NaN.
Entries: TypeAlias = tuple[Array, Array | None]

READABLE = frozenset("?bBhHiIlLqQnNpPefdFD")


def is_a(value: Any, module: str, *classes: str) -> bool:
    """Whether it is of one of that module's classes. Nothing can be, unless it is loaded."""
    loaded = sys.modules.get(module)
    return loaded is not None and any(isinstance(value, getattr(loaded, c, ())) for c in classes)


def is_pint(value: Any) -> bool:
    return is_a(value, "pint.facets.plain", "PlainQuantity")


def magnitude(value: Any) -> Any:
    """The numbers of a quantity, still masked or lazy if they were. Anything else as it is."""
    if is_pint(value):
        return value.magnitude
    return value.value if is_a(value, "astropy.units", "Quantity") else value


# A `name` is an expression for the value, so that a remedy can be run as it is written.
def refuse_dates(name: str, dates: str | None = None) -> TypeError:
    dates = dates or f"np.asarray({name}, 'datetime64[us]')"
    return TypeError(
        f"{name} holds dates: pass floats, counted from a date near them, such as "
        f"({dates} - np.datetime64('2000-01-01')) / np.timedelta64(1, 'D')"
    )


def refuse_durations(name: str, durations: str | None = None) -> TypeError:
    durations = durations or f"np.asarray({name}, 'timedelta64[us]')"
    return TypeError(
        f"{name} holds durations: pass floats, such as {durations} / np.timedelta64(1, 's')"
    )


def refuse_text(name: str) -> TypeError:
    other = "give each category a column of 0 and 1"
    if name in ("x", "by"):
        other = f"read dates with np.asarray({name}).astype('U').astype('M8')"
    return TypeError(
        f"{name} holds text: {other}, or turn numerals into floats, such as "
        f"np.asanyarray({name}).astype(float)"
    )


def check_type(dtype: DType, name: str) -> None:
    if dtype.char in READABLE:
        return
    if dtype.kind == "M":
        raise refuse_dates(name, name)
    if dtype.kind in "SUT":
        raise refuse_text(name)
    if dtype.kind == "m":
        unit = np.datetime_data(dtype)[0]
        unit = unit if unit in "YM" else "s"  # months are no number of seconds
        advice = f"pass durations as floats, such as {name} / np.timedelta64(1, '{unit}')"
    elif dtype.char in "gG":
        double = "float" if dtype.char == "g" else "complex"
        advice = (
            "long double is not supported, so pass float64 or complex128, such as "
            f"np.asanyarray({name}).astype({double})"
        )
    elif dtype.names:
        advice = (
            "pass one of its fields, holding floats, or all as columns, such as "
            f"np.ma.column_stack([{name}[field] for field in {name}.dtype.names])"
        )
    else:
        advice = (
            f"pass floats, integers or complex numbers, such as np.asanyarray({name}).astype(float)"
        )
    raise TypeError(f"{name} has dtype {dtype}: {advice}")


def is_marked_missing(item: Any) -> bool:
    """Whether an object is some library's mark for a missing entry, other than NaN."""
    if item is None:
        return True
    if isinstance(item, np.datetime64 | np.timedelta64):
        return bool(np.isnat(item))
    if isinstance(item, np.ndarray):
        return item.ndim == 0 and bool(np.any(getattr(item, "mask", False)))
    if is_a(item, "pyarrow", "Scalar"):
        return item.as_py() is None
    pandas = sys.modules.get("pandas")
    return pandas is not None and (item is pandas.NA or item is pandas.NaT)


def _refuse_object(item: Any, name: str, ndim: int) -> TypeError:
    each = f"for t in {name if ndim == 1 else f'np.ravel({name})'}"
    present = f"[t if t == t else None {each}]"  # NumPy makes NaT of None alone
    shaped = "" if ndim == 1 else f".reshape(np.shape({name}))"
    if isinstance(item, datetime.datetime) and item.tzinfo is not None:
        return TypeError(
            f"{name} holds dates with a time zone: pass floats, such as "
            f"np.array([t.timestamp() / 86400 if t and t == t else np.nan {each}]){shaped}"
        )
    if isinstance(item, datetime.date | np.datetime64):
        return refuse_dates(name, f"np.array({present}, 'datetime64[us]'){shaped}")
    if isinstance(item, datetime.timedelta | np.timedelta64):
        return refuse_durations(name, f"np.array({present}, 'timedelta64[us]'){shaped}")
    if isinstance(item, str | bytes):
        return refuse_text(name)
    advice = "pass floats, integers or complex numbers"
    if isinstance(item, np.ndarray | list | tuple) and ndim == 1:
        advice += f" in rows of one length, such as list({name})"
    return TypeError(f"{name} holds {item!r}: {advice}")


def _is_number_type(kind: type) -> bool:
    return issubclass(kind, numbers.Number | np.bool_) and not issubclass(kind, np.timedelta64)


def _unbox(item: Any) -> Any:
    item = magnitude(item)
    if isinstance(item, np.ndarray) and item.ndim == 0:
        return np.asarray(item)[()]
    return item.as_py() if is_a(item, "pyarrow", "Scalar") else item


def read_objects(objects: Array, name: str) -> Entries:
    items = objects.ravel().tolist()
    missing: Array | None = None
    kinds = set(map(type, items))
    if others := {kind for kind in kinds if not _is_number_type(kind)}:
        missing = np.zeros(len(items), bool)
        for index in [index for index, item in enumerate(items) if type(item) in others]:
            gone = missing[index] = is_marked_missing(items[index])
            item = items[index] = np.nan if gone else _unbox(items[index])
            if not _is_number_type(type(item)):
                raise _refuse_object(item, name, objects.ndim)
        kinds, missing = set(map(type, items)), missing.reshape(objects.shape)
    for kind in kinds & {np.longdouble, np.clongdouble}:
        check_type(np.dtype(kind), name)
    is_complex = any(issubclass(kind, complex | np.complexfloating) for kind in kinds)
    return np.array(items, complex if is_complex else float).reshape(objects.shape), missing


def read_array(array: Array, name: str, missing: Array | None = None) -> Entries:
    """A plain array of any type, of which nothing under `missing` counts."""
    if array.dtype.kind == "O":
        return read_objects(array if missing is None else _hide(array, missing), name)
    check_type(array.dtype, name)
    return array, missing


def _hide(objects: Array, missing: Array) -> Array:
    hidden = objects.copy()
    hidden[missing] = None
    return hidden


def float_type(dtypes: Sequence[DType]) -> DType:
    """The type that holds them all, where integers and bools count as float64."""
    return np.result_type(*{dtype if dtype.kind in "fc" else np.dtype(float) for dtype in dtypes})


def stack_flags(parts: Sequence[Entries]) -> Array | None:
    if all(flags is None for _, flags in parts):
        return None
    return np.array([np.zeros(a.shape, bool) if flags is None else flags for a, flags in parts])


def join_columns(columns: Sequence[Entries], rows: int) -> Entries:
    """Each column stays contiguous, which makes the copy quick."""
    if not columns:
        return np.empty((rows, 0)), None
    arrays, flags = [array for array, _ in columns], stack_flags(columns)
    values = np.array(arrays, float_type([array.dtype for array in arrays]))
    return values.swapaxes(0, 1), None if flags is None else flags.swapaxes(0, 1)
