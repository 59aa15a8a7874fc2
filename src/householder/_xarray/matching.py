"""Puts one DataArray in the order of another's labels, whatever kind of index holds them."""

from collections.abc import Hashable
from typing import Any

import xarray as xr

from .._inputs.alignment import coordinate_index, indexes_along, is_reordered
from .values import without_masks


def _labels(array: xr.DataArray, key: Any, dim: Hashable, indexes: dict[Any, Any]) -> Any:
    """Those that `key` names, even from coordinates with no index. None if it has none."""
    if key in indexes:
        return indexes[key]
    names = key if isinstance(key, tuple) else (key,)
    if all(name in array.coords and array[name].dims == (dim,) for name in names):
        return coordinate_index([array[name].variable for name in names])
    return None


def _shared_labels(value: xr.DataArray, other: xr.DataArray, dim: Hashable) -> list[Any]:
    """Pairs of indexes, for each coordinate that both have and either has indexed."""
    ours, theirs = indexes_along(value, dim), indexes_along(other, dim)
    keys = list(ours | theirs)
    for index in (ours.get(dim), theirs.get(dim)):
        # The levels of a stacked dimension pair by name, if both have them, and not by position.
        levels = () if index is None else tuple(index.names)
        if (
            levels[1:]
            and dim in keys
            and all(n in value.coords and n in other.coords for n in levels)
        ):
            keys[keys.index(dim)] = levels
    pairs = [(_labels(value, key, dim, ours), _labels(other, key, dim, theirs)) for key in keys]
    if shared := [pair for pair in pairs if pair[0] is not None and pair[1] is not None]:
        return shared
    # A pandas object cannot name a coordinate, so its labels are known by their values.
    return [(i, j) for i in ours.values() for j in theirs.values() if is_reordered(i, j)][:1]


def _order(pairs: list[Any], name: str, other_name: str, dim: Hashable) -> Any:
    """What puts the first index of every pair in the order of the second."""
    unique = [(ours, theirs) for ours, theirs in pairs if ours.is_unique and theirs.is_unique]
    if not unique:
        raise ValueError(
            f"{name} and {other_name} have different labels along {dim!r}, which repeat and "
            f"so cannot be aligned: give both the same labels, in the same order"
        )
    ours, theirs = unique[0]
    order = ours.get_indexer(theirs)
    if (order < 0).any():
        fault = f"{name} lacks {list(theirs[order < 0][:3])}"
    elif not all(pair is unique[0] or _agree(pair[0], pair[1], order) for pair in pairs):
        fault = "no one order suits all of their coordinates"
    else:
        return order
    raise ValueError(
        f"the labels of {name} and {other_name} along {dim!r} do not match: {fault}. To pair them "
        "by position, drop its labels, with drop_vars or to_numpy"
    )


def _agree(ours: Any, theirs: Any, order: Any) -> bool:
    if ours.is_unique:  # this finds equal labels of unlike types too, such as dates in two zones
        return bool((ours.get_indexer(theirs) == order).all())
    return bool(ours[order].equals(theirs))


def _check_grids(value: xr.DataArray, name: str, other: xr.DataArray, other_name: str) -> None:
    """An index over several dimensions gives no order along any one, so its labels must agree."""
    if value.ndim < 2 or other.ndim < 2:
        return
    for key in {*value.xindexes, *other.xindexes} & {*value.coords} & {*other.coords}:
        ours, theirs = (xr.DataArray(array[key].variable) for array in (value, other))
        same_grid = ours.ndim > 1 and set(ours.dims) == set(theirs.dims)
        if same_grid and not ours.broadcast_equals(theirs):
            raise ValueError(
                f"the labels of {name} and {other_name} in {key!r} do not match. To pair them by "
                "position, drop its labels, with drop_vars"
            )


def matched(value: xr.DataArray, name: str, other: xr.DataArray, other_name: str) -> xr.DataArray:
    """`value`, in the order of the other's labels along each dimension that they share."""
    for dim in (dim for dim in value.dims if dim in other.dims):
        if value.sizes[dim] != other.sizes[dim]:
            raise ValueError(
                f"{name} has length {value.sizes[dim]} along {dim!r}, but {other_name} has "
                f"{other.sizes[dim]}: select the same labels in both, as xr.align does"
            )
        pairs = _shared_labels(value, other, dim)
        if not all(ours.equals(theirs) for ours, theirs in pairs):
            value = without_masks(value, name).isel({dim: _order(pairs, name, other_name, dim)})
    _check_grids(value, name, other, other_name)
    return value
