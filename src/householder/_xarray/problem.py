"""Takes the labels off a fit's arguments, and puts them on its result."""

from importlib import import_module
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from .._fits.result import LAID_OUT_AS_Y, Fit, public_arrays_of
from .._inputs.units import without_unit
from .coordinates import chunked_like, kept_coordinates, storable
from .kept import Record, keep_for_predictions
from .labels import along_columns, along_rows
from .matching import matched
from .predictors import Dims
from .responses import Responses
from .values import as_numbers, without_masks

Arguments: TypeAlias = dict[str, Any]

_FOR_EACH_COLUMN = ("ridge", "p0", "lower", "upper")
_FOR_EACH_SYSTEM = ("total", "scale")


def _with_axes(value: Any, count: int) -> Any:
    """The array, or each of a tuple, with as many axes as y: a vector would not say its own."""
    if isinstance(value, tuple):
        return tuple(_with_axes(member, count) for member in value)
    return None if value is None else value[(None,) * (count - value.ndim) + (...,)]


def fit_each(
    function: str,
    responses: Responses,
    rows: Dims,
    columns: xr.DataArray,
    arguments: Arguments,
    record: Record | None = None,
) -> xr.Dataset:
    """Fit along the dimensions `rows`, with a coefficient for each of `columns`.

    `function` names one of `householder`, or of `householder.dask` if anything is chunked. With a
    `record`, the result keeps what it needs in order to predict.
    """
    labels, (column_dim,) = responses.labels, columns.dims
    if column_dim in labels.dims or column_dim in labels.coords:
        raise ValueError(f"the coefficients lie along {column_dim!r}, which y has too: rename y's")
    if "axis" in arguments:
        raise TypeError("axis has no meaning for a DataArray: dim names the rows")
    aligned: dict[str, xr.DataArray] = {}

    def fit_one(y: xr.DataArray) -> dict[str, xr.Variable]:
        problem = _Problem(y, labels, rows, columns)
        fit = problem.fit(function, arguments)
        fields = problem.fields(fit)
        if record is not None:
            keep_for_predictions(fields, fit, record)
        aligned.update(problem.given)
        return fields

    fits = responses.map(fit_one)
    variables = {prefix + name: fits[prefix][name] for prefix in fits for name in fits[prefix]}
    dims = {dim for each in variables.values() for dim in each.dims}
    coords = kept_coordinates(labels, [columns, *aligned.values()], dims)
    other = f"{column_dim}_other"
    coords = storable(coords, column_dim, other, twice=other in dims)
    if taken := sorted(variables.keys() & {*coords.variables, *labels.dims}, key=str):
        raise ValueError(f"the result has the fields {taken}, which y has too: rename y's")
    return xr.Dataset(variables, chunked_like(coords, variables.values()))


class _Problem:
    """The fit of one array, whose other arguments are put in the order of `labels`."""

    def __init__(
        self, y: xr.DataArray, labels: xr.DataArray, rows: Dims, columns: xr.DataArray
    ) -> None:
        self._y, self._rows, self._columns = as_numbers(y, "y"), rows, columns
        (self._column_dim,) = columns.dims
        self.given = {"y": labels}  # so far, by name
        self._batch = [name for name in y.dims if name not in rows]

    def fit(self, function: str, arguments: Arguments) -> Fit:
        plain = {name: self._plain(name, value) for name, value in arguments.items()}
        y = self._y
        sizes = {dim: size for each in self.given.values() for dim, size in each.sizes.items()}
        if added := {dim: sizes[dim] for dim in self._batch if dim not in y.dims}:
            y = without_masks(y, "y").expand_dims(added)  # a scale cannot widen the batch itself
        plain["y"] = self._values(y, self._rows)
        if len(self._rows) > 1:
            plain["axis"] = tuple(range(-len(self._rows), 0))
            for name in plain.keys() & {"x", "weights"}:
                plain[name] = _with_axes(plain[name], y.ndim)
        chunked = any(array.chunks is not None for array in (y, *self.given.values()))
        module = import_module("householder.dask" if chunked else "householder")
        fit: Fit = getattr(module, function)(**plain)
        return fit

    def _plain(self, name: str, value: Any) -> Any:
        rows, column_dim = self._rows, self._column_dim
        if value is None:
            return None
        if name == "a":
            return self._aligned(value, name, (*rows, column_dim))
        if name == "x" and isinstance(value, tuple):
            return tuple(self._plain(f"x[{i}]", each) for i, each in enumerate(value))
        if name in ("weights", "x") or name.startswith("x["):
            return self._aligned(along_rows(value, name, rows), name, rows)
        if name == "bounds":
            return tuple(self._plain(f"bounds[{i}]", bound) for i, bound in enumerate(value))
        if name in _FOR_EACH_COLUMN or name.startswith("bounds["):
            value = along_columns(value, name, self._columns, self.given["y"])
            if name == "p0" and column_dim not in value.dims:  # its length counts the parameters
                value = without_masks(value, name).expand_dims({column_dim: self._columns.size})
            return self._aligned(value, name, (column_dim,))
        if name in _FOR_EACH_SYSTEM:
            value = without_unit(value, name)
        if name in _FOR_EACH_SYSTEM and isinstance(value, xr.DataArray):
            return self._aligned(value, name, ())
        if name in _FOR_EACH_SYSTEM and np.ndim(value):
            raise ValueError(f"{name} has no dimension names: pass a DataArray or a number")
        return value

    def _aligned(self, value: xr.DataArray, name: str, core: Dims) -> Any:
        for dim in (*self._rows, self._column_dim):
            if dim in value.dims and dim not in core:
                raise ValueError(f"{name} cannot vary along {dim!r}")
        value = as_numbers(value, name)
        for other_name, other in [*self.given.items(), ("coef", self._columns)]:
            value = matched(value, name, other, other_name)
        self.given[name] = value
        # New axes come first, so that the arguments already read still broadcast.
        self._batch[:0] = [dim for dim in value.dims if dim not in (*self._batch, *core)]
        return self._values(value, core)

    def _values(self, value: xr.DataArray, core: Dims) -> Any:
        """A view with the core axes last, which broadcasts by position as `value` does by name."""
        dims = [*self._batch, *core]
        while dims and dims[0] not in value.dims:
            del dims[0]
        data = value.variable.transpose(*(dim for dim in dims if dim in value.dims)).data
        return data[(..., *(slice(None) if dim in value.dims else None for dim in dims))]

    def fields(self, fit: Fit) -> dict[str, xr.Variable]:
        columns = (self._column_dim, f"{self._column_dim}_other")
        fields = public_arrays_of(fit)
        if fit.stderr is not None:
            fields["pvalues"] = fit.pvalues
        variables = {}
        for name, data in fields.items():
            if name in LAID_OUT_AS_Y:
                variable = xr.Variable((*self._batch, *self._rows), data)
                variables[name] = variable.transpose(..., *self._y.dims)
            else:
                variables[name] = xr.Variable((*self._batch, *columns)[: data.ndim], data)
        return variables
