"""The coordinates of a labelled result, in forms that can be chunked and saved with its fields."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import xarray as xr


def kept_coordinates(
    y: xr.DataArray, others: Iterable[xr.DataArray], dims: set[Hashable]
) -> xr.Coordinates:
    """Those of y that lie along `dims`, and the labels of what other arguments added."""
    variables: dict[Hashable, xr.Variable] = {}
    indexes: dict[Hashable, Any] = {}
    added = dims.difference(y.dims)
    for array in (y, *others):
        new = {
            name: coord
            for name, coord in array.coords.variables.items()
            if name not in variables
            and (set(coord.dims) <= dims if array is y else coord.dims and set(coord.dims) <= added)
        }
        variables |= new
        for index, coords in array.xindexes.group_by_index():
            if coords.keys() <= new.keys():  # an index cannot stand on some of its coordinates
                indexes |= dict.fromkeys(coords, index)
    return xr.Coordinates(variables, indexes)


def storable(coords: xr.Coordinates, dim: Hashable, other: Hashable, twice: bool) -> xr.Coordinates:
    """With plain labels for the columns along `dim`, and if `twice` the same along `other`.

    No file takes pandas' categories. Labels that are not all numbers, dates or text, such as the
    intervals of `pd.cut`, stay as they are in memory and are saved as text.
    """
    plain = {}
    for name, labels in coords.variables.items():
        is_odd = not isinstance(labels.dtype, np.dtype) or labels.dtype.kind == "O"
        alone = name not in coords.xindexes or list(coords.xindexes.get_all_coords(name)) == [dim]
        if labels.dims == (dim,) and is_odd and alone and labels.chunks is None:
            plain[name] = _plain_labels(labels)
    if twice and dim in coords.xindexes:
        labels = plain.get(dim, coords[dim].variable)
        plain[other] = xr.Variable((other,), labels.to_numpy(), encoding=labels.encoding)
    return coords.assign(plain)


def _plain_labels(labels: xr.Variable) -> xr.Variable:
    index = labels.to_index().astype(object)
    values, encoding = index.to_numpy(), {}
    if index.inferred_type in ("integer", "floating", "boolean", "string"):
        values = np.array(values.tolist(), object if index.inferred_type == "string" else None)
    elif isinstance(dtype := index.infer_objects().dtype, np.dtype) and dtype.kind in "mM":
        values = values.astype(dtype)
    elif not any(isinstance(label, tuple) for label in values):
        encoding["dtype"] = np.array([str(label) for label in values], str).dtype
    return xr.Variable(labels.dims, values, labels.attrs, encoding)


def chunked_like(coords: xr.Coordinates, fields: Iterable[xr.Variable]) -> xr.Coordinates:
    """Lazy coordinates are cut as the fields are, since a Dataset has one chunking or none."""
    chunks = {dim: sizes for field in fields for dim, sizes in field.chunksizes.items()}
    variables = dict(coords.variables)
    for name, coord in coords.variables.items():
        wanted = {dim: chunks.get(dim, sizes) for dim, sizes in coord.chunksizes.items()}
        if wanted != dict(coord.chunksizes):
            variables[name] = cut = coord.chunk(wanted)
            # The chunks of the file that it came from would no longer fit these.
            cut.encoding = {
                key: value for key, value in cut.encoding.items() if "chunks" not in key
            }
    return xr.Coordinates(variables, dict(coords.xindexes))
