"""Turns the arguments of a labelled fit into DataArrays that agree on their labels."""

import inspect
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from .._curves.model import count_parameters
from .._inputs.arrays import as_gappy
from .._inputs.entries import is_a

PARAM = "param"

_LEFT_OUT_OF_A_MAPPING = {
    "ridge": 0.0,
    "lower": 0.0,
    "upper": np.inf,
    "bounds[0]": -np.inf,
    "bounds[1]": np.inf,
}


def rows_of(y: Any, dim: Hashable) -> xr.DataArray:
    """The coordinate that `dim` names; positions, for a dimension that has none."""
    if not isinstance(y, xr.DataArray):
        remedy = "xr.DataArray(y, dims=...)"
        if isinstance(y, xr.Dataset):
            remedy = "y[name], or y.to_dataarray() to fit them all"
        raise TypeError(f"y must be a DataArray, not {type(y).__name__}: pass {remedy}")
    if not isinstance(dim, Hashable) or (dim not in y.dims and dim not in y.coords):
        raise ValueError(f"dim must be one of y's dimensions {y.dims}, not {dim!r}")
    rows = y[dim]
    if rows.ndim != 1:
        raise ValueError(f"the coordinate {dim!r} must have one dimension, but has {rows.dims}")
    return rows


def _unlabelled(value: Any, name: str) -> Any:
    """An array, masked at whatever its container calls missing."""
    if is_a(value, "dask.array", "Array"):
        return value
    array, gappy = as_gappy(value, name)
    return np.ma.MaskedArray(*gappy) if isinstance(gappy, tuple) else array


def _from_pandas(value: Any, name: str, dims: tuple[Hashable, ...]) -> xr.DataArray:
    labels = [index.to_flat_index().rename(None) for index in value.axes]
    return xr.DataArray(_unlabelled(value, name), dict(zip(dims, labels, strict=True)), dims)


def as_design(a: Any, y: xr.DataArray, dim: Hashable) -> tuple[xr.DataArray, Hashable]:
    """The design, and the dimension of its columns."""
    if isinstance(a, xr.Dataset):
        a = a.to_dataarray(PARAM)
    elif is_a(a, "pandas", "DataFrame"):
        a = _from_pandas(a, "a", (dim, a.columns.name or PARAM))
    elif not isinstance(a, xr.DataArray):
        a = _unlabelled(a, "a")
        if a.ndim != 2:
            raise ValueError(
                f"a has no dimension names, so it must have shape (m, n), not {a.shape}"
            )
        a = xr.DataArray(a, dims=(dim, PARAM))
    own = [name for name in a.dims if name not in y.dims]
    if dim not in a.dims or len(own) != 1:
        raise ValueError(
            f"a must have the dimension {dim!r}, and exactly one that y lacks, for its columns; "
            f"but a has {a.dims} and y has {y.dims}. Rename them, or add one with expand_dims"
        )
    return a, own[0]


def parameter_names(f: Any, p0: Any) -> list[str]:
    """The arguments of `f` that `p0` starts, by name; "p0", "p1" and so on where it has none."""
    if isinstance(p0, xr.DataArray):
        count = p0.sizes.get(PARAM, count_parameters(f, ()))
    elif isinstance(p0, Mapping):
        count = max(len(p0), count_parameters(f, ()))
    else:
        count = count_parameters(f, (len(p0),) if isinstance(p0, list | tuple) else np.shape(p0))
    try:
        arguments = list(inspect.signature(f).parameters.values())[1:]
    except (TypeError, ValueError):  # fit_curve will say if it cannot be called
        arguments = []
    names = [each.name for each in arguments if each.kind <= each.POSITIONAL_OR_KEYWORD][:count]
    return names + [f"p{i}" for i in range(len(names), count)]


def along(value: Any, name: str, dim: Hashable) -> xr.DataArray:
    """What has no dimension names is one number, or lies along `dim`."""
    if isinstance(value, xr.DataArray):
        return value
    if is_a(value, "pandas", "Series"):
        return _from_pandas(value, name, (dim,))
    array = _unlabelled(value, name)
    if array.ndim > 1:
        raise ValueError(
            f"{name} has shape {array.shape} but no dimension names: pass a DataArray, a number, "
            f"or a vector along {dim!r}"
        )
    return xr.DataArray(array, dims=(dim,)[: array.ndim])


def along_columns(value: Any, name: str, columns: xr.DataArray, y: xr.DataArray) -> xr.DataArray:
    """As `along`, but also from a sequence or a mapping by label, which may hold DataArrays."""
    (dim,) = columns.dims
    if isinstance(value, Mapping):
        labels = columns.to_numpy().tolist()
        if unknown := [label for label in value if label not in labels]:
            raise ValueError(f"{name} has the labels {unknown}, but {dim!r} holds {labels}")
        filler = _LEFT_OUT_OF_A_MAPPING.get(name)
        if filler is None and len(value) < len(labels):
            raise ValueError(f"{name} must have a value for each of {labels}, not {list(value)}")
        value = [value.get(label, filler) for label in labels]
    if not isinstance(value, list | tuple) or not any(isinstance(v, xr.DataArray) for v in value):
        return along(value, name, dim)
    members = [matched(xr.DataArray(member), name, y, "y") for member in value]
    bare = [member.reset_coords(drop=True) for member in members]
    return xr.concat(xr.broadcast(*xr.align(*bare, join="exact")), dim, join="exact")


def matched(value: xr.DataArray, name: str, other: xr.DataArray, other_name: str) -> xr.DataArray:
    """`value`, in the order of the other's labels along each dimension that they share."""
    for dim in (dim for dim in value.dims if dim in other.dims):
        if value.sizes[dim] != other.sizes[dim]:
            raise ValueError(
                f"{name} has length {value.sizes[dim]} along {dim!r}, but {other_name} has "
                f"{other.sizes[dim]}: select the same labels in both, as xr.align does"
            )
        ours, theirs = value.indexes.get(dim), other.indexes.get(dim)
        if ours is None or theirs is None or ours.equals(theirs):
            continue
        if not (ours.is_unique and theirs.is_unique):
            raise ValueError(
                f"{name} and {other_name} have different labels along {dim!r}, which repeat and "
                f"so cannot be aligned: give both the same labels, in the same order"
            )
        order = ours.get_indexer(theirs)
        if (order < 0).any():
            raise ValueError(
                f"the labels of {name} and {other_name} along {dim!r} do not match: {name} lacks "
                f"{list(theirs[order < 0][:3])}. To pair them by position, drop its labels, with "
                "drop_vars or to_numpy"
            )
        value = value.isel({dim: order})
    return value
