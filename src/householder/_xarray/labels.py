"""Turns the arguments of a labelled fit into DataArrays that agree on their labels."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from .._inputs.alignment import indexes_along, labelled_axes
from .._inputs.entries import is_a, magnitude
from .._inputs.tables import named_columns
from .._inputs.units import without_unit
from .matching import matched
from .values import gaps_as_nan, without_masks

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
    if not isinstance(y, xr.DataArray | xr.Dataset):
        raise TypeError(
            f"y must be a DataArray or a Dataset, not {type(y).__name__}: pass "
            "xr.DataArray(y, dims=...)"
        )
    if not isinstance(dim, Hashable) or (dim not in y.dims and dim not in y.coords):
        raise ValueError(f"dim must be one of y's dimensions {tuple(y.dims)}, not {dim!r}")
    rows = y[dim]
    if rows.ndim != 1:
        raise ValueError(f"the coordinate {dim!r} must have one dimension, but has {rows.dims}")
    return rows


def abscissae(x: Any, y: xr.DataArray, rows: tuple[Hashable, ...]) -> xr.DataArray:
    """The DataArray that `x` is or names, with the dimensions `rows` last."""
    if isinstance(x, str):
        if x not in y.coords and x not in y.dims:
            raise ValueError(f"x must be one of y's coordinates {tuple(y.coords)}, not {x!r}")
        x = y[x]
    if isinstance(x, xr.DataArray):
        return x.transpose(..., *rows, missing_dims="ignore")
    dims = rows if np.ndim(x) == len(rows) else y.dims
    raise TypeError(
        "x is the coordinate that dim names, unless it is another's name or a DataArray, such as "
        f"xr.DataArray(x, dims={dims})"
    )


def _unlabelled(value: Any, name: str) -> Any:
    """An array that xarray can hold, with NaN for what is missing unless it is lazy."""
    lazy = is_a(magnitude(value), "dask.array", "Array")
    return magnitude(value) if lazy else gaps_as_nan(value, name)


def _from_pandas(value: Any, name: str, dims: tuple[Hashable, ...]) -> xr.DataArray:
    labels = [index.to_flat_index().rename(None) for index in value.axes]
    return xr.DataArray(_unlabelled(value, name), dict(zip(dims, labels, strict=True)), dims)


def _from_dataset(a: xr.Dataset, y: xr.DataArray) -> xr.DataArray:
    if not a.data_vars:
        raise ValueError("a must have a variable for each column, but has none")
    if others := [name for name, column in a.items() if not set(column.dims) <= set(y.dims)]:
        remedy = f"leave them out, such as a.drop_vars({others})"
        raise ValueError(
            f"each variable of a is a column, but {others} have dimensions that y lacks: "
            + (remedy if len(others) < len(a) else f"rename those to y's, {y.dims}")
        )
    return _side_by_side(a, "a", PARAM)


def _side_by_side(design: xr.Dataset, name: str, dim: Hashable) -> xr.DataArray:
    columns = {
        key: without_masks(each, f"{name}[{key!r}]").variable for key, each in design.items()
    }
    return design.assign(columns).to_dataarray(dim)


def _names_in_use(table: Any, others: Iterable[Any]) -> dict[str, list[Any]]:
    """The columns of a table with no index are numbered, unless another argument names them."""
    names = [name for name, _ in named_columns(table) or ()]
    for other in others if names else ():
        axes = [axis.index for axis in labelled_axes(other, "") if axis]
        if any(
            name in labels
            for labels in ([other] if isinstance(other, Mapping) else axes)
            for name in names
        ):
            return {PARAM: names}
    return {}


def unused_names(table: Any) -> list[str]:
    """The names of the columns of a table with no index, which need not become labels."""
    if is_a(table, "pandas", "DataFrame"):
        return []
    return [str(name) for name, _ in named_columns(table) or ()]


def as_design(
    a: Any, y: xr.DataArray, dim: Hashable, others: Iterable[Any]
) -> tuple[xr.DataArray, Hashable]:
    """The design, and the dimension of its columns. `others` have a value for each column."""
    if isinstance(a, xr.Dataset):
        a = _from_dataset(a, y)
    elif is_a(a, "pandas", "DataFrame"):
        a = _from_pandas(a, "a", (dim, a.columns.name or PARAM))
    elif not isinstance(a, xr.DataArray):
        a, labels = _unlabelled(a, "a"), _names_in_use(a, others)
        if a.ndim != 2:
            raise ValueError(
                f"a has no dimension names, so it must have shape (m, n), not {a.shape}"
            )
        a = xr.DataArray(a, labels, (dim, PARAM))
    own = [name for name in a.dims if name not in y.dims]
    if dim not in a.dims or len(own) != 1:
        remedy = "Rename y's, or a's"
        if a.dims == (dim,):
            remedy = f"Make it a column, such as a.expand_dims({PARAM!r})"
        raise ValueError(
            f"a must have the dimension {dim!r}, and exactly one that y lacks, for its columns; "
            f"but a has {a.dims} and y has {y.dims}. {remedy}"
        )
    return a, own[0]


def as_new_design(at: Any, columns: xr.DataArray, dim: Hashable) -> xr.DataArray:
    """Further rows for a fit with these columns. Those that have no dimension lie along `dim`."""
    (column_dim,) = columns.dims
    if isinstance(at, Mapping) and at:
        at = _side_by_side(at if isinstance(at, xr.Dataset) else xr.Dataset(at), "at", column_dim)
    elif is_a(at, "pandas", "DataFrame"):
        at = _from_pandas(at, "at", (dim, column_dim))
    elif not isinstance(at, xr.DataArray):
        names = _names_in_use(at, [columns]).get(PARAM)
        at = _unlabelled(at, "at")
        if at.ndim != 2:
            raise ValueError(
                f"at has no dimension names, so it must have shape (p, {columns.size}), not "
                f"{at.shape}"
            )
        at = xr.DataArray(at, {column_dim: names} if names else {}, (dim, column_dim))
    if column_dim not in at.dims:
        raise ValueError(
            f"at must be a design like that of the fit, with its columns along {column_dim!r}, but "
            f"it has the dimensions {at.dims}"
        )
    if column_dim in at.indexes and columns.dtype.kind in "UOT":  # a file has them only as text
        texts = [str(label) for label in at.indexes[column_dim]]
        if not is_a(at.indexes[column_dim], "pandas", "MultiIndex") and {*texts} == {
            *columns.values
        }:
            at = at.assign_coords({column_dim: texts})
    design: xr.DataArray = at
    return design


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
    if array.shape == (1,):  # it broadcasts, as SciPy's Bounds expects
        array = array.reshape(())
    return xr.DataArray(array, dims=(dim,)[: array.ndim])


def along_rows(value: Any, name: str, rows: tuple[Hashable, ...]) -> xr.DataArray:
    """As `along`. Among several dimensions, only names can tell which an axis lies along."""
    if len(rows) > 1 and not isinstance(value, xr.DataArray):
        shape = _unlabelled(value, name).shape
        if shape:
            dims = rows if len(shape) == len(rows) else "..."
            raise ValueError(
                f"{name} has shape {shape} but no dimension names, and the rows lie along {rows}: "
                f"pass a number or a DataArray, such as xr.DataArray({name}, dims={dims})"
            )
    return along(value, name, rows[0])


def along_columns(value: Any, name: str, columns: xr.DataArray, y: xr.DataArray) -> xr.DataArray:
    """As `along`, but also from a sequence or a mapping by label, which may hold DataArrays."""
    (dim,) = columns.dims
    if isinstance(value, Mapping):
        labels = list(next(iter(indexes_along(columns, dim).values()), columns.to_numpy().tolist()))
        if unknown := [label for label in value if label not in labels]:
            raise ValueError(f"{name} has the labels {unknown}, but {dim!r} holds {labels}")
        filler = _LEFT_OUT_OF_A_MAPPING.get(name)
        if filler is None and len(value) < len(labels):
            raise ValueError(f"{name} must have a value for each of {labels}, not {list(value)}")
        value = [value.get(label, filler) for label in labels]
    if name != "ridge":
        value = _without_unit(value, name.partition("[")[0])
    if not isinstance(value, list | tuple) or not any(isinstance(v, xr.DataArray) for v in value):
        return along(value, name, dim)
    members: list[xr.DataArray] = []
    for given in value:
        member = (
            given if isinstance(given, xr.DataArray) else xr.DataArray(_unlabelled(given, name))
        )
        member = matched(without_masks(member, name), name, y, "y")
        for earlier in members:
            member = matched(member, name, earlier, f"the rest of {name}")
        members.append(member)
    return _stacked(members, dim)


def _without_unit(value: Any, name: str) -> Any:
    """DataArrays in a list are of different coefficients, and so need not share a unit."""
    if isinstance(value, list | tuple) and any(isinstance(each, xr.DataArray) for each in value):
        return [without_unit(member, name) for member in value]
    return without_unit(value, name)


def _stacked(members: list[xr.DataArray], dim: Hashable) -> xr.DataArray:
    """DataArrays that are in one order, along a new dimension, with the labels of any of them."""
    bare = xr.broadcast(*(xr.DataArray(member.data, dims=member.dims) for member in members))
    values = xr.concat(bare, dim).variable
    variables: dict[Hashable, xr.Variable] = {}
    indexes: dict[Hashable, Any] = {}
    for member in members:
        for index, coords in member.xindexes.group_by_index():
            if variables.keys().isdisjoint(coords):
                variables |= coords
                indexes |= dict.fromkeys(coords, index)
    return xr.DataArray(values, xr.Coordinates(variables, indexes))
