"""Warns where inputs that pair by position hold the same labels in different orders."""

from collections import Counter
from itertools import combinations
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .entries import is_a
from .options import warn

Columns: TypeAlias = tuple[Any, ...]


class Axis(NamedTuple):
    """A labelled axis of an argument."""

    owner: str
    index: Any  # a pandas Index
    source: str  # the expression for the index
    reorder: str  # the expression that puts the owner in the order of some labels, `%s`


def labelled_axes(value: Any, name: str) -> list[Axis | None]:
    """Each axis of a pandas or xarray object; nothing for any other."""
    if type(value) is np.ndarray:
        return []
    if is_a(value, "pandas", "Series", "DataFrame"):
        return [
            Axis(name, index, f"{name}.{axis}", f"{name}.reindex({axis}=%s)")
            for axis, index in zip(("index", "columns"), value.axes, strict=False)
        ]
    if is_a(value, "xarray", "DataArray"):
        indexes = value.indexes
        return [
            Axis(
                name, indexes[dim], f"{name}.indexes[{dim!r}]", f"{name}.sel({{{dim!r}: list(%s)}})"
            )
            if dim in indexes
            else None
            for dim in value.dims
        ]
    return []


def _plain(index: Any, other: Any) -> Any:
    return index if index.dtype == other.dtype else index.astype(object)


def _is_reordered(first: Any, second: Any) -> bool:
    if len(first) != len(second) or first.nlevels != second.nlevels or first.equals(second):
        return False
    try:
        if first.is_unique and first.dtype == second.dtype:
            ours, theirs = np.arange(len(first)), first.get_indexer_for(second)
        else:
            codes = _plain(first, second).append(_plain(second, first)).factorize()[0]
            ours, theirs = np.split(codes, 2)
    except TypeError:  # labels that cannot be hashed
        return False
    return not np.array_equal(ours, theirs) and np.array_equal(np.sort(ours), np.sort(theirs))


def check_order(*arguments: list[Axis | None]) -> None:
    """Their axes pair from the last, which holds the rows, as in broadcasting."""
    for ours, theirs in combinations(filter(None, arguments), 2):
        for first, second in zip(reversed(ours), reversed(theirs), strict=False):
            if first is None or second is None or not _is_reordered(first.index, second.index):
                continue
            remedy = "Otherwise align them first, by sorting both on a key that does not repeat"
            if first.index.is_unique:
                aligned = first.source.join(second.reorder.rsplit("%s", 1))
                remedy = f"Otherwise align them first, such as {aligned}"
            warn(
                f"{first.source} and {second.source} hold the same labels in different orders, "
                f"but {first.owner} and {second.owner} pair by position. If that is meant, pass "
                f"{second.owner}.to_numpy(). {remedy}"
            )
            return


def check_sides_order(rows: list[Axis | None], b: Any, vector: bool, name: str = "b") -> None:
    """`rows` are the axes of a matrix, less the one that does not meet `b`."""
    if rows:
        check_order(rows, labelled_axes(b, name)[: None if vector else -1])


def column_labels(a: Any) -> Columns | None:
    """The names of a design's columns, if it has any."""
    if axes := labelled_axes(a, "a"):
        return None if axes[-1] is None else tuple(axes[-1].index.tolist())
    if is_a(a, "polars", "DataFrame") or is_a(a, "astropy.table", "Table"):
        return tuple(a.columns)
    return tuple(a.schema.names) if is_a(a, "pyarrow", "Table", "RecordBatch") else None


def check_columns(held: Columns | None, new: Columns | None) -> Columns | None:
    """The names that an `Accumulator` goes by once it has taken in a new piece."""
    if held is None or new is None:
        return new if held is None else held
    if held != new and Counter(held) == Counter(new):
        warn(
            f"these rows have the columns {list(new)} and the earlier ones {list(held)}: the same "
            "labels in different orders, but columns pair by position. Align them first, by "
            f"selecting the columns in the earlier order, such as a[{list(held)}]"
        )
    return held
