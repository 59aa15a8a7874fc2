"""Weighted fits of a design and of a polynomial."""

from collections.abc import Sequence
from typing import SupportsFloat, SupportsIndex, cast

import numpy as np
from numpy.typing import ArrayLike

from .._inputs.containers import exact_integers
from .._inputs.options import check_count, check_real, warn
from .._inputs.time_axis import Unit, ask_for_unit, count_times, exact_number, is_far, numbers_since
from .._inputs.times import Time
from .._inputs.units import without_unit
from .model import AnyErrors, Model, run_fit
from .predictions.terms import Terms
from .problem import Problem
from .result import Fit
from .rows import NanPolicy, check_rows
from .undetermined import Undetermined

_HIGHEST_DEGREE = 5000  # time grows with its cube, and no such powers have any digits left


class _Default(str):
    """A keyword's default, which can be told from the same word given by the caller."""


_LEAST_NORM = cast(Undetermined, _Default("least_norm"))


def fit(
    a: ArrayLike,
    y: ArrayLike,
    *,
    weights: ArrayLike | None = None,
    ridge: ArrayLike = 0.0,
    nan_policy: NanPolicy = "propagate",
    min_rows: SupportsIndex | None = None,
    undetermined: Undetermined = "least_norm",
    axis: SupportsIndex = -1,
    rcond: SupportsFloat | None = None,
    stderr: AnyErrors = False,
    cov: AnyErrors = False,
    lags: SupportsIndex | None = None,
    residuals: bool = False,
    leverage: bool = False,
    r2: bool = False,
    refine: bool = False,
    workers: SupportsIndex | None = None,
) -> Fit:
    """Fit linear models, minimising Σ wᵢ|rᵢ|² + Σ ridgeⱼ|xⱼ|² for each system.

    Parameters
    ----------
    a : array_like, shape (..., m, n)
        One design for each system, or one for all.
    y : array_like, shape (..., m)
        One response for each system.
    weights : array_like, optional
        Statistical weights (not their roots), broadcast against `y`. A row of weight 0 is left
        out, whatever it holds.
    ridge : float or array_like, shape (..., n)
        The penalty on the coefficients: (n,) for one to each column, (..., 1) to each system.
    nan_policy : {"propagate", "omit", "raise"}
        What to do where `a`, `y` or the weight is NaN or masked: give that system NaN, leave that
        row out of that system, or raise ValueError.
    min_rows : int, optional
        A system with fewer usable rows gets NaN and rank 0.
    undetermined : {"least_norm", "nan"}
        What the coefficients get that a short rank leaves undetermined: their part in the
        solution of least norm, or NaN. The other results are the same either way.
    axis : int
        The axis of `y` that holds the rows; nothing is copied. Unless it is the last, `weights`
        is a scalar, 1-D or has as many axes as `y`. `a` and `coef` keep their own axes last.
    rcond : float, optional
        As in `lstsq`. By default both the rank and the least norm are judged with each column at
        unit length, so that a column's units never change the fit.
    stderr, cov : bool, "unscaled", "HC0" to "HC3" or "HAC"
        Also return the coefficients' standard errors, or their covariance. True scales them by
        ``rss / (nobs - rank)``; "unscaled" takes the weights as 1/σ²; "HC0" to "HC3" are White's
        sandwich forms; "HAC" is Newey and West's, for noise that is correlated from row to row,
        with no small-sample factor. Not with `ridge`.
    lags : int, optional
        For "HAC": rows up to so far apart count as correlated, with Bartlett's weights. By default
        it is ⌊4(m/100)^(2/9)⌋. A row that is left out keeps its place in time.
    residuals, leverage, r2 : bool
        Also return those fields of the `Fit`.
    refine : bool
        Correct each fit of rank n, with sums in twice the working precision, until it is exact to
        a few roundings.
    workers : int, optional
        The most threads to use.

    Returns
    -------
    Fit

    Examples
    --------
    >>> design = [[1, 0], [1, 1], [1, 2], [1, 3]]
    >>> y = [[1, 3, 5, 7], [2, np.nan, 0, -1]]
    >>> result = hh.fit(design, y, nan_policy="omit")
    >>> result.coef
    array([[ 1.,  2.],
           [ 2., -1.]])
    >>> result.nobs
    array([4, 3])
    """
    rows = check_rows(a, y, weights, nan_policy, axis=axis, ridge=ridge)
    model = Model(
        ridge, rcond, stderr, cov, min_rows, residuals, leverage, r2, refine, undetermined, lags
    )
    return run_fit(Problem(rows, workers), model)


def check_degree(deg: SupportsIndex) -> int:
    degree = check_count(deg, "deg", 0)
    if degree > _HIGHEST_DEGREE:
        raise ValueError(f"deg must be at most {_HIGHEST_DEGREE:,}, not {degree:,}")
    return degree


def fit_poly(
    x: ArrayLike | Sequence[Time],
    y: ArrayLike,
    deg: SupportsIndex,
    *,
    center: SupportsFloat | Time = 0.0,
    unit: Unit | None = None,
    weights: ArrayLike | None = None,
    ridge: ArrayLike = 0.0,
    nan_policy: NanPolicy = "propagate",
    min_rows: SupportsIndex | None = None,
    undetermined: Undetermined = _LEAST_NORM,
    axis: SupportsIndex = -1,
    rcond: SupportsFloat | None = None,
    stderr: AnyErrors = False,
    cov: AnyErrors = False,
    lags: SupportsIndex | None = None,
    residuals: bool = False,
    leverage: bool = False,
    r2: bool = False,
    refine: bool = False,
    workers: SupportsIndex | None = None,
) -> Fit:
    """Fit polynomials, in which ``coef[..., k]`` multiplies ``(x - center)**k``.

    Each system is fitted on an axis centred where its weight lies, and converted back. A warning
    says if the coefficients cancel, underflow or overflow so that more than half the digits of the
    fitted values are lost. One `RankWarning` says if some systems have rows, but too few distinct
    ones for the degree, unless `min_rows`, `undetermined`, `rcond` or `ridge` is given.

    Parameters
    ----------
    x : array_like, shape (..., m)
        Real abscissae, dates or durations, for each system or for all. They do not decide the
        result's type. Dates without a time zone are taken as UTC, and NaT is missing.
    y : array_like, shape (..., m)
        One response for each system.
    deg : int
        The degree, at most 5,000.
    center : float, date or duration
        The point about which to expand the result; best near the middle of `x`. Beside dates, 0
        stands for 1970-01-01 UTC. It is taken off dates and integers before they become floats.
    unit : duration or {"year", "day", "hour", "minute", "second"}
        What dates or durations are counted in; they need it. A year has 365.25 days.
    weights, ridge, nan_policy, min_rows, undetermined, axis, rcond, stderr, cov, lags, workers
        As in `fit`. `ridge`, `stderr` and `cov` refer to the coefficients returned, and `rcond`
        to the centred axis.
    residuals, leverage, r2, refine
        As in `fit`.

    Returns
    -------
    Fit

    Examples
    --------
    >>> hh.fit_poly([2020, 2021, 2022, 2023], [3, 5, 7, 9], 1, center=2020).coef
    array([3., 2.])
    >>> days = np.array(["2024-02-28", "2024-03-01"], "datetime64[D]")
    >>> hh.fit_poly(days, [1, 5], 1, center=days[0], unit="day").coef.round(9)
    array([1., 2.])
    """
    degree, elapsed, clock = check_degree(deg), None, None
    if unit is not None:
        (elapsed, clock), center = count_times(x, unit, center, axis), 0.0
    try:
        rows = check_rows(x, y, weights, nan_policy, degree, axis, elapsed=elapsed, ridge=ridge)
    except TypeError:
        if unit is None:
            ask_for_unit(x)
        raise
    model = Model(
        ridge, rcond, stderr, cov, min_rows, residuals, leverage, r2, refine, undetermined, lags
    )
    origin, far = without_unit(center, "center"), None
    if is_far(center := check_real(origin, "center")):
        values, *gaps = rows.a if isinstance(rows.a, tuple) else (rows.a,)
        exact, far = exact_integers(x), exact_number(origin)
        shifted, center = numbers_since(values if exact is None else exact, far), 0.0
        shifted[np.isnan(values)] = np.nan
        rows = rows._replace(a=(shifted, gaps[0]) if gaps else shifted)
    terms = Terms("polynomial", (), center, clock, far)
    result = run_fit(Problem(rows, workers, center=center), model, None, terms)
    if min_rows is None and rcond is None and undetermined is _LEAST_NORM:
        _warn_of_short_rank(result, degree, ridge)
    return result


def _warn_of_short_rank(result: Fit, degree: int, ridge: ArrayLike) -> None:
    rank = result.rank
    if rank.min(initial=degree + 1) > degree or np.any(np.asarray(ridge)):
        return
    if short := np.count_nonzero((rank > 0) & (rank <= degree)):
        warn(
            f"{short:,} of {rank.size:,} fits have too few distinct points for degree {degree}, so "
            "the data do not determine their coefficients. Lower the degree, or say what those "
            "are to be, such as undetermined='nan'",
            np.exceptions.RankWarning,
        )
