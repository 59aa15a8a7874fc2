"""Takes the labels off a fit's arguments, and puts them on its result."""

from collections.abc import Hashable
from importlib import import_module
from typing import Any

import numpy as np
import xarray as xr

from .._fits.result import LAID_OUT_AS_Y, Fit, arrays_of
from .labels import along, along_columns, matched

_FOR_EACH_COLUMN = ("ridge", "p0", "lower", "upper")
_FOR_EACH_SYSTEM = ("total", "scale")


class Problem:
    """The fit of `y` along `dim`, with one coefficient for each entry of `columns`."""

    def __init__(self, y: xr.DataArray, dim: Hashable, columns: xr.DataArray) -> None:
        self._y, self._dim, self._columns = y, dim, columns
        (self._column_dim,) = columns.dims
        if self._column_dim in y.dims or self._column_dim in y.coords:
            raise ValueError(
                f"the coefficients lie along {self._column_dim!r}, which y has too: rename y's"
            )
        self._given = {"y": y}  # so far, by name
        self._batch = [name for name in y.dims if name != dim]

    def fit(self, function: str, arguments: dict[str, Any]) -> xr.Dataset:
        """Call that function of `householder`, or of `householder.dask` if anything is chunked."""
        if "axis" in arguments:
            raise TypeError("axis has no meaning for a DataArray: dim names the rows")
        plain = {name: self._plain(name, value) for name, value in arguments.items()}
        y = self._values(self._y, (self._dim,), keep_axes=True)
        if y.ndim > self._y.ndim:
            sizes = {dim: size for each in self._given.values() for dim, size in each.sizes.items()}
            y = np.broadcast_to(y, (*(sizes[dim] for dim in self._batch), y.shape[-1]))
        chunked = any(array.chunks is not None for array in self._given.values())
        module = import_module("householder.dask" if chunked else "householder")
        return self._dataset(getattr(module, function)(y=y, **plain))

    def _plain(self, name: str, value: Any) -> Any:
        dim, column_dim = self._dim, self._column_dim
        if value is None:
            return None
        if name == "a":
            return self._aligned(value, name, (dim, column_dim))
        if name == "weights":
            return self._aligned(along(value, name, dim), name, (dim,))
        if name == "bounds":
            pair = (value.lb, value.ub) if hasattr(value, "lb") else value
            if not isinstance(pair, tuple | list) or len(pair) != 2:
                raise TypeError(f"bounds must be a pair (lower, upper), not {value!r}")
            return tuple(self._plain(f"bounds[{i}]", bound) for i, bound in enumerate(pair))
        if name in _FOR_EACH_COLUMN or name.startswith("bounds["):
            value = along_columns(value, name, self._columns, self._y)
            if name == "p0" and column_dim not in value.dims:  # its length counts the parameters
                value = value.expand_dims({column_dim: self._columns.size})
            return self._aligned(value, name, (column_dim,))
        if name in _FOR_EACH_SYSTEM and isinstance(value, xr.DataArray):
            return self._aligned(value, name, ())
        if name in _FOR_EACH_SYSTEM and np.ndim(value):
            raise ValueError(f"{name} has no dimension names: pass a DataArray or a number")
        return value

    def _aligned(self, value: xr.DataArray, name: str, core: tuple[Hashable, ...]) -> Any:
        for dim in (self._dim, self._column_dim):
            if dim in value.dims and dim not in core:
                raise ValueError(f"{name} cannot vary along {dim!r}")
        for other_name, other in [*self._given.items(), ("coef", self._columns)]:
            value = matched(value, name, other, other_name)
        self._given[name] = value
        # New axes come first, so that the arguments already read still broadcast.
        self._batch[:0] = [dim for dim in value.dims if dim not in (*self._batch, *core)]
        return self._values(value, core)

    def _values(
        self, value: xr.DataArray, core: tuple[Hashable, ...], keep_axes: bool = False
    ) -> Any:
        """A view with the core axes last, which broadcasts by position as `value` does by name."""
        dims = [*self._batch, *core]
        while dims and dims[0] not in value.dims and not keep_axes:
            del dims[0]
        data = value.variable.transpose(*(dim for dim in dims if dim in value.dims)).data
        return data[(..., *(slice(None) if dim in value.dims else None for dim in dims))]

    def _dataset(self, fit: Fit) -> xr.Dataset:
        columns = (self._column_dim, f"{self._column_dim}_other")
        fields = arrays_of(fit)
        if fit.stderr is not None:
            fields["pvalues"] = fit.pvalues
        variables = {}
        for name, data in fields.items():
            if name in LAID_OUT_AS_Y:
                variable = xr.Variable((*self._batch, self._dim), data)
                variables[name] = variable.transpose(..., *self._y.dims)
            else:
                variables[name] = xr.Variable((*self._batch, *columns)[: data.ndim], data)
        coords = self._coordinates({dim for each in variables.values() for dim in each.dims})
        if fit.cov is not None and self._column_dim in self._columns.indexes:
            coords = coords.assign({columns[1]: self._columns.to_numpy()})
        if taken := sorted(variables.keys() & {*coords.variables, *self._y.dims}, key=str):
            raise ValueError(f"the result has the fields {taken}, which y has too: rename y's")
        return xr.Dataset(variables, coords)

    def _coordinates(self, dims: set[Hashable]) -> xr.Coordinates:
        """Those of y that lie along `dims`, and the labels of what other arguments added."""
        variables: dict[Hashable, xr.Variable] = {}
        indexes, added = {}, dims.difference(self._y.dims)
        for array in (self._y, self._columns, *self._given.values()):
            own_indexes = array.xindexes
            for name, coord in array.coords.variables.items():
                along = set(coord.dims)
                wanted = along <= dims if array is self._y else along and along <= added
                if wanted and name not in variables:
                    variables[name] = coord
                    if name in own_indexes:
                        indexes[name] = own_indexes[name]
        return xr.Coordinates(variables, indexes)
