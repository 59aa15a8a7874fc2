"""The fits on DataArrays, along a named dimension. Chunked input stays lazy.

Each function takes the keywords of its namesake in `householder`, but for `axis`, and returns a
Dataset of the `Fit`'s fields with y's other coordinates. It has `pvalues` if `stderr` is asked for.

Labelled arguments align by label, and labels that do not match are an error. `weights` without
dimension names lie along `dim`. `ridge`, `p0` and bounds are numbers, DataArrays, or sequences or
mappings with a number or a DataArray for each coefficient.
"""

from collections.abc import Hashable
from typing import Any

import numpy as np

from ._fits.linear import check_degree
from ._runtime.extras import missing_extra

try:
    import xarray as xr
except ImportError as error:
    raise missing_extra("xarray") from error

from ._xarray.dates import abscissae, origin_and_unit
from ._xarray.labels import as_design, rows_of
from ._xarray.problem import Problem

__all__ = ["fit", "fit_poly", "fit_robust"]


def _fit_design(
    function: str, a: Any, y: xr.DataArray, dim: Hashable, options: dict[str, Any]
) -> xr.Dataset:
    (dim,) = rows_of(y, dim).dims
    a, column_dim = as_design(a, y, dim)
    return Problem(y, dim, a[column_dim]).fit(function, dict(a=a, **options))


def fit(a: Any, y: xr.DataArray, dim: Hashable, **options: Any) -> xr.Dataset:
    """Fit a linear model to each series of `y` along `dim`.

    Parameters
    ----------
    a : DataArray, Dataset, DataFrame or array_like
        The design. A DataArray has `dim`, any others of y's dimensions, and one that y lacks, along
        which the coefficients will lie. A Dataset has a variable for each column. Anything else has
        shape (m, n). The columns of those lie along "param".
    y : DataArray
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


def fit_poly(y: xr.DataArray, dim: Hashable, deg: int, **options: Any) -> xr.Dataset:
    """Fit a polynomial in the coordinate `dim` to each series of `y`.

    Parameters
    ----------
    y : DataArray
    dim : hashable
        A dimension, or a coordinate along one. Dates, those of cftime included, need `unit`.
    deg : int
        The degree. ``coef.sel(degree=k)`` multiplies ``(x - center)**k``.
    **options
        As in `householder.fit_poly`.

    Returns
    -------
    Dataset
        With `center` and `unit`, where given, among its attributes.

    Examples
    --------
    >>> import xarray as xr
    >>> import householder.xarray as hx
    >>> y = xr.DataArray([[1, 2], [3, 1], [5, 0]], {"t": [0, 1, 2], "site": ["p", "q"]})
    >>> hx.fit_poly(y, "t", 1).coef.sel(degree=1).values.round(9)
    array([ 2., -1.])
    """
    x, degrees = rows_of(y, dim), np.arange(check_degree(deg) + 1)
    problem = Problem(y, x.dims[0], xr.DataArray(degrees, {"degree": degrees}))
    result = problem.fit("fit_poly", dict(deg=deg, **abscissae(x, options)))
    return result.assign_attrs(origin_and_unit(options))


def fit_robust(a: Any, y: xr.DataArray, dim: Hashable, **options: Any) -> xr.Dataset:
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
