"""Reads the `groups` of a fit from any container, as columns of keys."""

import datetime
import sys
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from .containers import split_mask, unwrap
from .entries import Array, is_a, is_marked_missing, magnitude
from .tables import decode_arrow, is_pandas, named_columns, without_views
from .units import check_like_units


class Key(NamedTuple):
    """A column of labels. Where its container has codes for them, those are the values."""

    values: Array
    labels_at: Callable[[Array], Array] | None = None  # the labels of some rows, if it has codes
    zone: str | None = None  # that of dates, which are held and sorted in UTC


def in_zone(dates: Array, zone: str) -> Array:
    """Dates in UTC as objects that keep their zone, and still tell one date from the next."""
    from zoneinfo import ZoneInfo  # slow to import

    offset = zone[0] in "+-"
    tz = datetime.datetime.strptime(zone, "%z").tzinfo if offset else ZoneInfo(zone)
    coarse = dates.astype("M8[us]")
    local = [date.replace(tzinfo=datetime.UTC).astimezone(tz) for date in coarse.tolist()]
    # Python's dates have no nanoseconds, and the two of an hour that repeats compare as equal.
    if (coarse != dates).any() or len(set(local)) < len(local):
        with suppress(ImportError):
            return np.asarray(import_module("pandas").DatetimeIndex(dates, tz="UTC").tz_convert(tz))
        return dates
    return np.fromiter(local, object, len(local))


def _refuse_if(missing: Any) -> None:
    if missing:
        raise ValueError(
            "groups has missing labels (NaN, None, null or masked); drop or relabel those rows"
        )


def _is_missing(label: Any) -> bool:
    if isinstance(label, tuple | list) or (isinstance(label, np.ndarray) and label.ndim):
        return any(map(_is_missing, label))
    return is_marked_missing(label) or bool(label != label)


def check_present(labels: Array) -> None:
    if labels.dtype.kind == "O" or hasattr(labels.dtype, "na_object"):
        _refuse_if(not set(map(type, labels)) <= {str, int} and any(map(_is_missing, labels)))
    else:
        _refuse_if(labels.dtype.kind in "fcmM" and np.isnan(labels).any())


def _from_sequence(groups: Any) -> Array:
    """NumPy would make rows of tuples, text of a NaN among text, and floats of long integers."""
    kinds = set(map(type, groups))
    if any(hasattr(kind, "magnitude") for kind in kinds):  # pint's quantities
        groups = [magnitude(item) for item in groups]
        kinds = set(map(type, groups))
    if any(hasattr(kind, "as_py") for kind in kinds):  # Arrow's scalars
        return _from_sequence([g.as_py() if hasattr(g, "as_py") else g for g in groups])
    if tuple in kinds and _holds_boxes(groups):  # as from zip over Arrow's or xarray's columns
        groups = [tuple(map(_unboxed, item)) if type(item) is tuple else item for item in groups]
    if any(issubclass(kind, list | np.ndarray | np.void) for kind in kinds):
        groups = [_as_label(item) for item in groups]
        kinds = set(map(type, groups))
    if len(kinds) <= 1 and not any(issubclass(kind, tuple) for kind in kinds):
        labels = np.asarray(groups)
        if labels.ndim == 1 and (kinds != {int} or labels.dtype.kind != "f"):
            return labels
    return np.fromiter(groups, object, len(groups))


def _is_box(kind: type) -> bool:
    return hasattr(kind, "as_py") or (
        hasattr(kind, "__array__") and not issubclass(kind, np.generic)
    )


def _holds_boxes(groups: Any) -> bool:
    members = chain.from_iterable(item for item in groups if type(item) is tuple)
    return any(map(_is_box, set(map(type, members))))


def _unboxed(member: Any) -> Any:
    if hasattr(member, "as_py"):
        return member.as_py()
    return (
        _as_label(np.asanyarray(unwrap(member, "groups")[0])) if _is_box(type(member)) else member
    )


def _as_label(item: Any) -> Any:
    if isinstance(item, np.ndarray):
        array, mask = split_mask(item)
        _refuse_if(mask is not None and mask.any())
        return tuple(array) if array.ndim else array[()]
    if isinstance(item, np.void) and item.dtype.names:
        return tuple(item[field] for field in item.dtype.names)
    return tuple(item) if isinstance(item, list) else item


def _from_pandas(column: Any) -> Key:
    array = getattr(column, "array", column)
    if isinstance(column.dtype, np.dtype) or is_a(array, "pandas.arrays", "NumpyExtensionArray"):
        return Key(np.asarray(column))
    if is_a(array, "pandas.arrays", "ArrowExtensionArray"):
        key = _from_arrow(array.__arrow_array__())
        if key.labels_at:  # text, of which pandas cannot take every kind
            return key
        values = key.values
    else:
        _refuse_if(np.any(array.isna()))
        values = array.codes if is_a(array, "pandas", "Categorical") else array.factorize()[0]
    return Key(values, lambda rows: np.asarray(array.take(rows)))


def _from_arrow(column: Any) -> Key:
    arrow, column = sys.modules["pyarrow"], without_views(column)
    _refuse_if(column.null_count)
    chunks = getattr(column, "chunks", [column])
    zone = getattr(getattr(column.type, "value_type", column.type), "tz", None)
    if arrow.types.is_dictionary(column.type) and chunks:
        if not any(chunk.dictionary.null_count for chunk in chunks):
            coded = arrow.chunked_array(chunks).unify_dictionaries().combine_chunks()
            return Key(
                np.asarray(coded.indices), lambda at: np.asarray(decode_arrow(coded.take(at))), zone
            )
    elif column.type in (arrow.string(), arrow.large_string()) and len(column):
        return _from_arrow(column.cast(arrow.large_string()).dictionary_encode())
    decoded = decode_arrow(column)
    _refuse_if(decoded.null_count)
    return Key(np.asarray(decoded), zone=getattr(decoded.type, "tz", None))


def _from_polars(column: Any) -> Key:
    polars = sys.modules["polars"]
    _refuse_if(column.null_count())
    if column.dtype in (polars.String, polars.Categorical, polars.Enum):
        coded = column.cast(polars.Categorical) if column.dtype == polars.String else column
        return Key(np.asarray(coded.to_physical()), lambda at: np.asarray(column.gather(at)))
    if column.dtype.is_nested() or "128" in str(column.dtype):
        return Key(_from_sequence(column.to_list()))
    return Key(np.asarray(column), zone=getattr(column.dtype, "time_zone", None))


def _read_key(column: Any) -> Key:
    check_like_units(column, "groups")
    if isinstance(column, list | tuple):
        return Key(_from_sequence(column))
    if is_pandas(column):
        return _from_pandas(column)
    if is_a(column, "pyarrow", "Array", "ChunkedArray"):
        return _from_arrow(column)
    if is_a(column, "polars", "Series"):
        return _from_polars(column)
    labels, mask = split_mask(column)
    _refuse_if(mask is not None and mask.any())
    return Key(labels)


def _encodes_structs(kind: Any) -> bool:
    types = sys.modules["pyarrow"].types
    encoded = types.is_dictionary(kind) or types.is_run_end_encoded(kind)
    return bool(encoded and types.is_struct(kind.value_type))


def _key_columns(groups: Any) -> list[Any] | None:
    """The columns of a table of keys; None for a vector of labels."""
    if is_a(groups, "pandas", "MultiIndex"):
        categorical = sys.modules["pandas"].Categorical.from_codes
        return list(map(categorical, groups.codes, groups.levels))
    if is_a(groups, "polars", "Series") and hasattr(groups.dtype, "fields"):
        groups = groups.struct.unnest()
    if is_a(groups, "pyarrow", "Array", "ChunkedArray"):
        groups = decode_arrow(groups) if _encodes_structs(groups.type) else groups
        is_struct = sys.modules["pyarrow"].types.is_struct(groups.type)
        return list(groups.flatten()) if is_struct else None
    if (columns := named_columns(groups)) is not None:
        return [column for _, column in columns]
    if isinstance(groups, np.ndarray) and groups.dtype.names:
        return [groups[field] for field in groups.dtype.names]
    if not isinstance(groups, list | tuple) and len(getattr(groups, "shape", ())) == 2:
        return list(np.asanyarray(groups).T)
    return None


def read_keys(groups: Any) -> tuple[list[Key], bool]:
    """The columns, and whether they came as a table."""
    groups = unwrap(groups, "groups")[0]
    columns = _key_columns(groups)
    if columns is None:
        return [_read_key(groups)], False
    return [_read_key(column) for column in columns], True
