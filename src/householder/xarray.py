"""The fits on labelled arrays, along a named dimension. Chunked input stays lazy.

Each function takes the keywords of its namesake in `householder`, but for `axis`, and returns a
Dataset of the `Fit`'s fields with y's other coordinates. It has `pvalues` if `stderr` is asked for.
If y is a Dataset, each numeric variable along `dim` is fitted, into `NAME_coef` and so on. The
bounds of cells, such as `time_bnds`, are not.

Labelled arguments align by label, and labels that do not match are an error. `weights` without
dimension names lie along `dim`. `ridge`, `p0` and bounds are numbers, DataArrays, or sequences or
mappings with a number or a DataArray for each coefficient.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, Literal, SupportsIndex, Unpack, overload

import numpy as np

from ._fits.linear import check_degree
from ._inputs.time_axis import Unit, is_far
from ._runtime.extras import missing_extra

try:
    import xarray as xr
except ImportError as error:
    raise missing_extra("xarray") from error

from ._xarray.counting import counting_of
from ._xarray.dates import elapsed, one_value, origin_and_unit
from ._xarray.kept import Record
from ._xarray.keywords import (
    BoundedOptions,
    CurveOptions,
    FitOptions,
    ForEachColumn,
    ForEachSystem,
    RobustOptions,
)
from ._xarray.labels import PARAM, abscissae, as_design, rows_of, unused_names
from ._xarray.parameters import read_bounds, read_parameters
from ._xarray.predictions import predict_each
from ._xarray.predictors import read_predictors, row_dimensions
from ._xarray.problem import fit_each
from ._xarray.responses import read_responses

__all__ = [
    "BoundedOptions",
    "CurveOptions",
    "FitOptions",
    "ForEachColumn",
    "ForEachSystem",
    "RobustOptions",
    "fit",
    "fit_bounded",
    "fit_curve",
    "fit_poly",
    "fit_robust",
    "predict",
]


def _fit_design(
    function: str, a: Any, y: xr.DataArray | xr.Dataset, dim: Hashable, options: Mapping[str, Any]
) -> xr.Dataset:
    (dim,) = rows_of(y, dim).dims
    responses = read_responses(y, (dim,))
    for_each_column = map(options.get, ("ridge", "lower", "upper"))
    names = unused_names(a)
    a, column_dim = as_design(a, responses.labels, dim, for_each_column)
    record = Record(str(dim), str(column_dim), names=names)
    return fit_each(function, responses, (dim,), a[column_dim], dict(a=a, **options), record)


def fit(
    a: Any, y: xr.DataArray | xr.Dataset, dim: Hashable, **options: Unpack[FitOptions]
) -> xr.Dataset:
    """Fit a linear model to each series of `y` along `dim`.

    Parameters
    ----------
    a : DataArray, Dataset, DataFrame or array_like
        The design. A DataArray has `dim`, any others of y's dimensions, and one that y lacks, along
        which the coefficients will lie. A Dataset has a variable for each column. Anything else has
        shape (m, n). The columns of those lie along "param".
    y : DataArray or Dataset
    dim : hashable
        The dimension that holds the rows.
    **options
        As in `householder.fit`.

    Returns
    -------
    Dataset

    Examples
    --------
    >>> import xarray as xr
    >>> import householder.xarray as hx
    >>> y = xr.DataArray([[1, 2], [3, 1], [5, 0]], {"t": [0, 1, 2], "site": ["p", "q"]})
    >>> result = hx.fit(xr.Dataset({"level": 1, "slope": y.t}), y, "t")
    >>> result.coef.sel(param="slope").values.round(9)
    array([ 2., -1.])
    """
    return _fit_design("fit", a, y, dim, options)


def fit_poly(
    y: xr.DataArray | xr.Dataset,
    dim: Hashable,
    deg: SupportsIndex,
    *,
    x: xr.DataArray | str | None = None,
    center: Any = 0.0,
    unit: Unit | None = None,
    **options: Unpack[FitOptions],
) -> xr.Dataset:
    """Fit a polynomial in the coordinate `dim` to each series of `y`.

    Parameters
    ----------
    y : DataArray or Dataset
    dim : hashable
        A dimension, or a coordinate along one. Dates, those of cftime included, need `unit`.
    deg : int
        The degree. ``coef.sel(degree=k)`` multiplies ``(x - center)**k``.
    x : DataArray or str, optional
        Other abscissae, or the name of a coordinate that holds them. Each series may have its own.
    center, unit
        As in `householder.fit_poly`. `center` may also be text, or a DataArray of one value.
    **options
        As in `householder.fit_poly`.

    Returns
    -------
    Dataset
        With `center` and `unit`, if set, among its attributes.

    Examples
    --------
    >>> import xarray as xr
    >>> import householder.xarray as hx
    >>> y = xr.DataArray([[1, 2], [3, 1], [5, 0]], {"t": [0, 1, 2], "site": ["p", "q"]})
    >>> hx.fit_poly(y, "t", 1).coef.sel(degree=1).values.round(9)
    array([ 2., -1.])
    """
    (rows,), degrees = rows_of(y, dim).dims, np.arange(check_degree(deg) + 1)
    responses, center = read_responses(y, (rows,)), one_value(center)
    label = str(dim) if x is None else x if isinstance(x, str) else None
    x = abscissae(y[dim] if x is None else x, responses.labels, (rows,))
    if rows not in x.dims:
        raise ValueError(f"x must have the dimension {rows!r}, but has {x.dims}")
    # The array function loses no digits to a `center` that is a number, but it gets x as floats.
    near = unit is None and not (np.asarray(center).dtype.kind in "iuf" and is_far(center))
    shift, rest = (0.0, center) if near else (center, 0.0)
    columns = xr.DataArray(degrees, {"degree": degrees})
    arguments = dict(x=elapsed(x, shift, unit), deg=deg, center=rest, **options)
    record = Record(str(rows), "degree", label, counting_of(x, shift, unit))
    result = fit_each("fit_poly", responses, (rows,), columns, arguments, record)
    result.attrs.update(origin_and_unit({"center": center, "unit": unit}))
    return result


def fit_robust(
    a: Any, y: xr.DataArray | xr.Dataset, dim: Hashable, **options: Unpack[RobustOptions]
) -> xr.Dataset:
    """As `fit`, by `householder.fit_robust` and with its keywords.

    Examples
    --------
    >>> import xarray as xr
    >>> import householder.xarray as hx
    >>> y = xr.DataArray([1, 2, 3, 2, 99], dims="t")
    >>> hx.fit_robust(np.ones((5, 1)), y, "t", loss="bisquare").coef.values.round(3)
    array([2.])
    """
    return _fit_design("fit_robust", a, y, dim, options)


def fit_bounded(
    a: Any,
    y: xr.DataArray | xr.Dataset,
    dim: Hashable,
    lower: ForEachColumn = 0.0,
    upper: ForEachColumn = np.inf,
    **options: Unpack[BoundedOptions],
) -> xr.Dataset:
    """As `fit`, by `householder.fit_bounded` and with its keywords.

    A coefficient that a mapping leaves out keeps the default bound.

    Examples
    --------
    >>> import xarray as xr
    >>> import householder.xarray as hx
    >>> spectra = xr.Dataset({"soil": ("band", [1, 0]), "leaf": ("band", [0, 1])})
    >>> pixel = xr.DataArray([0.6, 0.6], dims="band")
    >>> hx.fit_bounded(spectra, pixel, "band", upper={"leaf": 0.25}, total=1).coef.values
    array([0.75, 0.25])
    """
    return _fit_design("fit_bounded", a, y, dim, dict(lower=lower, upper=upper, **options))


def fit_curve(
    f: Callable[..., Any],
    y: xr.DataArray | xr.Dataset,
    dim: Hashable | Sequence[Hashable],
    p0: ForEachColumn,
    *,
    x: xr.DataArray | str | Sequence[xr.DataArray | str] | None = None,
    center: Any = 0.0,
    unit: Unit | None = None,
    **options: Unpack[CurveOptions],
) -> xr.Dataset:
    """Fit ``f(x, *coef)`` to each series of `y`, where x is the coordinate `dim`.

    Parameters
    ----------
    f : callable
        As in `householder.fit_curve`. Its argument names label "param".
    y : DataArray or Dataset
    dim : hashable, or a list of them
        A dimension, or a coordinate along one. With a list, each fit spans all their dimensions,
        and `f` gets their coordinates as a tuple, in that order.
    p0 : sequence, mapping or DataArray
        The start: a number or a DataArray for each parameter, or a DataArray along "param". A
        mapping may name any arguments of `f`, and names those of ``*args`` in its own order. An
        argument that it leaves out stays fixed at its default, with a warning.
    x : DataArray, str or a tuple of them, optional
        Other predictors, or the names of coordinates that hold them. Each may have any of y's
        dimensions. With a tuple, `f` gets a tuple.
    center, unit
        As in `fit_poly`: `f` gets ``x - center``, and dates and durations count in `unit`. Among
        several predictors, `center` belongs to the dates, or else to the durations.
    **options
        As in `householder.fit_curve`. `bounds` is a pair, each in any form that `p0` may have, or
        a mapping from names to pairs.

    Returns
    -------
    Dataset

    Examples
    --------
    >>> import xarray as xr
    >>> import householder.xarray as hx
    >>> y = xr.DataArray([8, 4, 2, 1], {"t": [0, 1, 2, 3]})
    >>> result = hx.fit_curve(lambda t, start, ratio: start * ratio**t, y, "t", [5, 1])
    >>> result.coef.sel(param="ratio").values.round(6)
    np.float64(0.5)
    """
    rows, center = row_dimensions(y, dim), one_value(center)
    responses = read_responses(y, rows)
    predictors = read_predictors(x, responses.labels, dim, center, unit)
    parameters = read_parameters(f, p0)
    arguments = dict(f=parameters.adapt(f), x=predictors, p0=p0, **options)
    if "jac" in options:
        arguments["jac"] = parameters.adapt(options["jac"])
    if "bounds" in options:
        arguments["bounds"] = read_bounds(options["bounds"], parameters)
    columns = xr.DataArray(parameters.names, {PARAM: parameters.names})
    result = fit_each("fit_curve", responses, rows, columns, arguments)
    result.attrs.update(origin_and_unit({"center": center, "unit": unit}))
    return result


@overload
def predict(result: xr.Dataset, at: Any, *, stderr: Literal[False] = False) -> Any: ...
@overload
def predict(result: xr.Dataset, at: Any, *, stderr: Literal[True]) -> tuple[Any, Any]: ...
@overload
def predict(result: xr.Dataset, at: Any, *, stderr: bool) -> Any: ...
def predict(result: xr.Dataset, at: Any, *, stderr: bool = False) -> Any:
    """Evaluate the result of a linear fit at new rows. It is lazy if `result` or `at` is.

    Parameters
    ----------
    result : Dataset
        That of any fit but `fit_curve`. It may have been selected from, masked, or saved.
    at : DataArray, Dataset, mapping, DataFrame or array_like
        A design, whose columns align with the coefficients by label. After `fit_poly`, values of x
        of the kind that was fitted: numbers, durations, or dates of the same calendar. Dimensions
        that `result` has align by label, and others are added.
    stderr : bool
        Also return the standard errors of the values. The fit must have had `cov`.

    Returns
    -------
    DataArray, or a Dataset if y was one
        With `stderr`, a pair of them: the values and their errors.

    Examples
    --------
    >>> import xarray as xr
    >>> import householder.xarray as hx
    >>> y = xr.DataArray([[1, 2], [3, 1], [5, 0]], {"t": [0, 1, 2], "site": ["p", "q"]})
    >>> hx.predict(hx.fit_poly(y, "t", 1), [3, 10]).sel(site="p").values.round(9)
    array([ 7., 21.])
    """
    if isinstance(stderr, str):
        raise ValueError(
            f"stderr must be True or False, not {stderr!r}: the errors of predictions are of the "
            "kind that the fit's cov has, so choose that when fitting"
        )
    found = predict_each(result, at, bool(stderr))
    return tuple(found) if stderr else found[0]
