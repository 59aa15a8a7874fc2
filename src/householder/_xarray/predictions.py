"""Evaluates a labelled result at a new design, or at new values of a polynomial's x."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from .._fits.predictions.saving import restored
from .._inputs.entries import is_a
from .._inputs.tables import named_columns
from .coordinates import chunked_like, kept_coordinates
from .counting import counted
from .kept import ATTRIBUTE, Record, read_kept, read_record
from .labels import as_new_design
from .matching import matched
from .predictors import Dims
from .values import as_numbers


def predict_each(result: Any, at: Any, stderr: bool) -> list[Any]:
    """The values, and with `stderr` the errors: DataArrays, or Datasets if y was one."""
    if not isinstance(result, xr.Dataset):
        remedy = (
            "Call its own method, result.predict" if hasattr(result, "predict") else "Pass that"
        )
        raise TypeError(
            f"result must be the whole Dataset that a fit returns, not a {type(result).__name__}. "
            + remedy
        )
    names = [
        name
        for name, variable in result.data_vars.items()
        if isinstance(name, str) and name.endswith("_coef") and ATTRIBUTE in variable.attrs
    ]
    if "coef" in result.data_vars and ATTRIBUTE in result["coef"].attrs:
        return _predict(result, "", at, stderr)
    if not names:
        raise ValueError(
            f"result has no coef with the attribute {ATTRIBUTE!r}, which says what the "
            "coefficients of a linear fit multiply. After fit_curve, call the model. Otherwise the "
            "attribute was dropped, or the result comes from an older release: fit again"
        )
    found = {name[:-5]: _predict(result, name[:-4], at, stderr) for name in names}
    return [xr.Dataset({name: found[name][i] for name in found}) for i in range(1 + stderr)]


def _predict(result: xr.Dataset, prefix: str, at: Any, stderr: bool) -> list[xr.DataArray]:
    record = read_record(result[prefix + "coef"])
    column = _column_dimension(result[prefix + "coef"], record)
    if record.counting is not None:
        result = _by_degree(result, column)
        at = counted(_abscissae(at, record), record.counting)
        if column in at.dims:
            raise ValueError(f"at holds values of x, so it cannot vary along {column!r}")
    else:
        result = _named_as(at, result, column, record.names)
        at = as_new_design(at, result[column], record.rows)
    coef, kept = result[prefix + "coef"], read_kept(result, prefix, column, record, stderr)
    at = matched(as_numbers(at, "at"), "at", coef, "the result")
    batch = kept.coef.dims[:-1]
    new = tuple(dim for dim in at.dims if dim not in coef.dims)
    # The last new dimension holds the rows, and any others widen the batch.
    dims = (*new[:-1], *batch, *new[-1:])
    core = (column,) if record.counting is None else ()
    rows = _broadcastable(at.variable, (*dims, *(() if new else (None,)), *core))
    arrays = {name: each.data for name, each in kept._asdict().items() if each is not None}
    if any(is_a(each, "dask.array", "Array") for each in (rows, *arrays.values())):
        arrays["coef"] = kept.coef.chunk().data  # this makes the predictions lazy
    found: Any = restored(arrays["coef"], arrays, record.terms).predict(rows, stderr=stderr)
    order = at.dims if set(batch) <= set(at.dims) else (*new, *batch)
    variables = [
        xr.Variable(dims, each if new else each[..., 0]).transpose(*order, missing_dims="ignore")
        for each in (found if stderr else [found])
    ]
    coords = chunked_like(_coordinates(coef, at, dims), variables)
    return [xr.DataArray(each, coords) for each in variables]


def _column_dimension(coef: xr.DataArray, record: Record) -> Hashable:
    for dim in coef.dims:
        if str(dim) == record.columns:
            return dim
    raise ValueError(
        f"{coef.name} has the dimensions {coef.dims}, but a prediction needs the coefficients "
        f"along {record.columns!r}: pass the result with that dimension, under that name"
    )


def _named_as(at: Any, result: xr.Dataset, column: Hashable, names: Sequence[str]) -> xr.Dataset:
    """The result with its table's names for its numbered columns, if `at` goes by any of those."""
    if isinstance(at, xr.DataArray):
        given = list(at.indexes.get(column, ()))
    else:
        given = list(at) if isinstance(at, Mapping) else [n for n, _ in named_columns(at) or ()]
    places = result[column].to_numpy().tolist()
    if set(given).isdisjoint(names) or not set(places) <= set(range(len(names))):
        return result
    return result.assign_coords({column: [names[place] for place in places]})


def _by_degree(result: xr.Dataset, column: Hashable) -> xr.Dataset:
    degrees = result[column].to_numpy()
    order = np.argsort(degrees)
    if not np.array_equal(degrees[order], np.arange(len(order))):
        raise ValueError(f"a polynomial needs each degree from 0 up, but the result has {degrees}")
    return result if np.array_equal(degrees, degrees[order]) else result.isel({column: order})


def _abscissae(at: Any, record: Record) -> xr.DataArray:
    """What has no dimension names lies along that of the fit, and labels it as the fit's x did."""
    if isinstance(at, xr.DataArray):
        return at
    if isinstance(at, Mapping | str) or np.ndim(at) > 1:
        raise TypeError(
            "after fit_poly, at holds values of x: pass a DataArray, or one number or date, or a "
            f"vector of them, not this {type(at).__name__}"
        )
    x = xr.DataArray(at, dims=(record.rows,)[: np.ndim(at)])
    if record.label is None or x.chunks is not None or is_a(at, "pandas", "Series"):
        return x
    return x.assign_coords({record.label: x.variable})


def _broadcastable(variable: xr.Variable, dims: Dims) -> Any:
    """A view with an axis for each of `dims`, of length 1 where the variable lacks it."""
    data = variable.transpose(*(dim for dim in dims if dim in variable.dims)).data
    return data[(..., *(slice(None) if dim in variable.dims else None for dim in dims))]


def _coordinates(coef: xr.DataArray, at: xr.DataArray, dims: Dims) -> xr.Coordinates:
    """Those of the result, and those that `at` adds."""
    coef = coef.drop_vars([dim for dim in at.dims if dim in coef.coords and dim not in coef.dims])
    coords = kept_coordinates(coef, [at], set(dims))
    scalars = {name: each for name, each in at.coords.variables.items() if not each.ndim}
    return coords.assign({name: scalars[name] for name in scalars.keys() - {*coords, *dims}})
