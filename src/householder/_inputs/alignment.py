"""Warns where inputs that pair by position hold the same labels in different orders."""

import sys
from collections import Counter, deque
from collections.abc import Iterable, Sequence
from itertools import combinations, product, zip_longest
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .entries import is_a
from .options import warn


class Axis(NamedTuple):
    """A labelled axis of an argument."""

    owner: str
    index: Any  # a pandas Index, or any other sequence of labels
    source: str  # the expression for the labels, if there is one
    reorder: str = ""  # the expression that puts the owner in the order of some labels, `%s`
    dim: Any = None  # its name in a DataArray, which it may have with an empty `index`


# What an axis runs along: "rows", "columns", or a batch axis counted from the last.
Role: TypeAlias = str | int
Labels: TypeAlias = Sequence[tuple[Role, Axis]]
_Pair: TypeAlias = tuple[tuple[Role, Axis], tuple[Role, Axis]]

BARE = frozenset({np.ndarray, float, int, type(None)})  # the usual types with no labels or units
_SEQUENCES = (list, tuple, deque)
_PLACES = ("x", "by", "groups")  # the arguments for which a pandas Index is its own labels

# The axes of each argument of a fit that come after its batch axes.
CORE_AXES: dict[str, tuple[str, ...]] = {
    "a": ("rows", "columns"),
    **dict.fromkeys(("x", "y", "weights"), ("rows",)),
    **dict.fromkeys(("ridge", "p0", "lower", "upper", "bounds"), ("columns",)),
    **dict.fromkeys(("total", "scale"), ()),
}


def coordinate_index(coords: Sequence[Any]) -> Any:
    """A pandas index of what one or more 1-D coordinates hold."""
    pandas, levels = sys.modules["pandas"], [coord.to_index() for coord in coords]
    return levels[0] if len(levels) == 1 else pandas.MultiIndex.from_arrays(levels)


def indexes_along(array: Any, dim: Any) -> dict[Any, Any]:
    """The labels along a DataArray's dimension, as pandas indexes by name, its own first."""
    found = {}
    for index, coords in array.xindexes.group_by_index():
        if all(coord.dims == (dim,) for coord in coords.values()):
            name = dim if dim in coords else next(iter(coords))
            try:
                found[name] = index.to_pandas_index()
            except TypeError:  # such as an index of points, whose coordinates still label them
                names = tuple(sorted(coords, key=str))
                found[names if names[1:] else name] = coordinate_index([coords[n] for n in names])
    return dict(sorted(found.items(), key=lambda item: item[0] != dim))


def _xarray_axis(array: Any, name: str, dim: Any) -> Axis | None:
    """The names that xarray makes up tell nothing, and an axis of length 1 has no wrong place."""
    named = None if str(dim).startswith("dim_") or array.sizes[dim] == 1 else dim
    for key, index in indexes_along(array, dim).items():
        if key not in array.coords:
            return Axis(name, index, "", dim=named)
        reorder = f"{name}.sel({{{key!r}: list(%s)}})"
        return Axis(name, index, f"{name}[{key!r}].to_index()", reorder, named)
    return None if named is None else Axis(name, (), "", dim=named)


def _may_hold_labels(members: Any) -> bool:
    """Members have one shape, so the first tells how deep the numbers lie."""
    if not members or np.isscalar(first := members[0]):
        return False
    kinds = set(map(type, members)) - BARE
    if isinstance(first, _SEQUENCES) and (not first or np.isscalar(first[0])):
        kinds -= set(_SEQUENCES)
    return bool(kinds)


def _stacked_axes(members: Any, name: str) -> list[Axis | None]:
    """Compares each member with the one before and the first, which then stands for them all."""
    standing: list[Axis | None] = []
    previous: Labels = ()
    warned = False
    for place, member in enumerate(members):
        axes = labelled_axes(member, f"{name}[{place}]")
        if not any(axes):
            continue
        labels = with_roles(axes, ())
        warned = warned or _check_pairs(product([*with_roles(standing, ()), *previous], labels))
        previous = labels if standing else ()
        pairs = zip_longest(standing, axes)
        standing = [old if old and (len(old.index) or not new) else new for old, new in pairs]
    return [None, *standing] if standing else []


def labelled_axes(value: Any, name: str) -> list[Axis | None]:
    """Each axis of a table, a pandas or xarray object, or a list of those; else nothing."""
    if type(value) in BARE:
        return []
    if isinstance(value, _SEQUENCES):
        return _stacked_axes(value, name) if _may_hold_labels(value) else []
    if is_a(value, "pandas", "Index"):
        return [Axis(name, value, name)] if name.partition("[")[0] in _PLACES else []
    if is_a(value, "pandas", "Series", "DataFrame"):
        return [
            Axis(name, index, f"{name}.{axis}", f"{name}.reindex({axis}=%s)")
            for axis, index in zip(("index", "columns"), value.axes, strict=False)
        ]
    if is_a(value, "xarray", "DataArray"):
        return [_xarray_axis(value, name, dim) for dim in value.dims]
    if is_a(value, "polars", "DataFrame"):
        names, reorder = "columns", f"{name}.select(list(%s))"
    elif is_a(value, "pyarrow", "Table", "RecordBatch"):
        names, reorder = "column_names", f"{name}.select(list(%s))"
    elif is_a(value, "astropy.table", "Table"):
        names, reorder = "colnames", f"{name}[list(%s)]"
    else:
        return []
    return [None, Axis(name, tuple(getattr(value, names)), f"{name}.{names}", reorder)]


def with_roles(axes: Sequence[Axis | None], core: Sequence[str]) -> Labels:
    """The last axes have the roles in `core`, and those before them are batch axes."""
    roles = [*core[::-1], *range(-1, -1 - len(axes), -1)]
    return [(role, axis) for role, axis in zip(roles, axes[::-1], strict=False) if axis]


def labels_of(arguments: dict[str, Any], axis: int = -1) -> Labels:
    """The labelled axes of a fit's arguments. `axis` holds y's rows, and counts from the end."""
    labels: list[tuple[Role, Axis]] = []
    for name, value in arguments.items():
        if not (axes := labelled_axes(value, name)):
            continue
        core = CORE_AXES.get(name.partition("[")[0])
        if core is None:  # `groups` and `by`, which have their rows first
            axes, core = axes[:1], ("rows",)
        elif core == ("rows",) and len(axes) >= -axis:
            axes.append(axes.pop(axis))
        labels += with_roles(axes, core)
    return labels


def _as_index(labels: Any) -> Any:
    pandas = sys.modules["pandas"]
    index = labels if isinstance(labels, pandas.Index) else pandas.Index(labels)
    return index.tz_convert(None) if getattr(index, "tz", None) else index


def _plain(index: Any, other: Any) -> Any:
    return index if index.dtype == other.dtype else index.astype(object)


def _has_swapped_levels(first: Any, second: Any) -> bool:
    ours, theirs = (list(getattr(index, "names", ())) for index in (first, second))
    return ours != theirs and len(set(ours)) == len(ours) and Counter(ours) == Counter(theirs)


def is_reordered(first: Any, second: Any) -> bool:
    """Whether two sequences hold the same labels in different orders."""
    if first is second or len(first) != len(second):
        return False
    if not (is_a(first, "pandas", "Index") or is_a(second, "pandas", "Index")):
        return list(first) != list(second) and Counter(first) == Counter(second)
    first, second = _as_index(first), _as_index(second)
    if _has_swapped_levels(first, second):
        second = second.reorder_levels(first.names)
    if first.equals(second):
        return False
    if first.nlevels != second.nlevels:
        first, second = first.to_flat_index(), second.to_flat_index()
    try:
        if first.is_unique and first.dtype == second.dtype:
            ours, theirs = np.arange(len(first)), first.get_indexer_for(second)
        else:
            codes = _plain(first, second).append(_plain(second, first)).factorize()[0]
            ours, theirs = np.split(codes, 2)
    except TypeError:  # labels that cannot be hashed
        return False
    return not np.array_equal(ours, theirs) and np.array_equal(np.sort(ours), np.sort(theirs))


def _warn_of_order(first: Axis, second: Axis) -> None:
    ours, theirs = (axis.source or f"those of {axis.owner}" for axis in (first, second))
    remedy = "by sorting both on a key that does not repeat"
    if first.source and second.reorder and len(set(first.index)) == len(first.index):
        labels = first.source
        if _has_swapped_levels(first.index, second.index):
            labels += f".reorder_levels({list(second.index.names)})"
        remedy = f"such as {labels.join(second.reorder.rsplit('%s', 1))}"
    meant = ""
    if second.source.startswith(second.owner) and is_a(second.index, "pandas", "Index"):
        meant = f"If that is meant, pass {second.owner}.to_numpy(). "
    warn(
        f"{ours} and {theirs} hold the same labels in different orders, but {first.owner} and "
        f"{second.owner} pair by position. {meant}To pair them by label, align them first, {remedy}"
    )


def _check_dimensions(pairs: Sequence[_Pair]) -> bool:
    """Warn if a dimension of two DataArrays pairs with another one, and tell whether one does."""
    named = [pair for pair in pairs if pair[0][1].dim is not None and pair[1][1].dim is not None]
    shared = {(first.owner, second.owner, first.dim) for (_, first), (_, second) in named
              if first.dim == second.dim}  # fmt: skip
    for (role, first), (other, second) in named:
        if role != other or first.dim == second.dim:
            continue
        if any((first.owner, second.owner, axis.dim) in shared for axis in (first, second)):
            warn(
                f"the dimension {first.dim!r} of {first.owner} pairs with {second.dim!r} of "
                f"{second.owner}, since axes pair by position. If that is meant, pass "
                f"{second.owner}.to_numpy(). To pair them by name, give both the same dimensions "
                "in one order, with transpose or broadcast_like, or use householder.xarray"
            )
            return True
    return False


def _check_pairs(pairs: Iterable[_Pair]) -> bool:
    """Tells whether it warned."""
    pairs = list(pairs)
    if _check_dimensions(pairs):
        return True
    settled = set()  # one warning for each role is enough
    for (role, first), (other, second) in pairs:
        if role == other and role not in settled and is_reordered(first.index, second.index):
            settled.add(role)
            _warn_of_order(first, second)
    return bool(settled)


def check_labels(labels: Labels, checked: Labels = ()) -> None:
    """Compare axes of one role with each other, and with those that were `checked` already."""
    if labels:
        _check_pairs([*((old, new) for old in checked for new in labels), *combinations(labels, 2)])


def check_order(*arguments: list[Axis | None]) -> None:
    """Their axes pair from the last, which holds the rows, as in broadcasting."""
    check_labels([label for axes in arguments for label in with_roles(axes, ("rows",))])


def check_sides_order(rows: list[Axis | None], b: Any, vector: bool, name: str = "b") -> None:
    """`rows` are the axes of a matrix, less the one that does not meet `b`."""
    if rows:
        check_order(rows, labelled_axes(b, name)[: None if vector else -1])


def check_beside(labels: Labels, **arguments: Any) -> None:
    """Compare a fit's other arguments, such as `ridge`, with the `labels` of its rows."""
    if not BARE.issuperset(map(type, arguments.values())):
        check_labels(labels_of(arguments), labels)


def check_ridge_of_each(labels: Labels, ridge: Any, batch_axes: int, each: str) -> None:
    """For series with a fit for each of their "rows" or "groups", along which `ridge` may lie."""
    if axes := labelled_axes(ridge, "ridge"):
        core = (each, "columns") if len(axes) > batch_axes + 1 else ("columns",)
        check_labels(with_roles(axes, core), labels)
