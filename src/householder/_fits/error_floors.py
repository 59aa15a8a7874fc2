"""Keeps rounding from being a significant result.

Where a response is fitted exactly, its residuals and its needless coefficients are both rounding,
and their ratio means nothing. So its errors are raised to the most that rounding could move each
coefficient. The kernels only point out the fits that come near; all others are left as they are.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._inputs.arrays import Array, Gappy, real_type
from .._inputs.shapes import Shape
from .doubtful import (
    can_sharpen,
    overwrite,
    portions,
    robust_in_double,
    roundings_of_fit,
    sharpened,
)
from .first_pass import fitted
from .problem import Problem
from .result import Fit
from .rows import Rows, values_of
from .second_pass import Wanted, fit_twice

# A robust fit holds only half its rows to a rounding or two. If those lie together, its
# coefficients may move several times as far as under one rounding of every row.
_ROBUST_FLOOR = 8
# Its steps stall within so many roundings. Single precision takes its last ones in double.
_ROBUST_STALL = {"f": 2, "d": 32}
_ROUNDINGS_PER_ROW = 4  # in a window or a partial QR, whose rows may have been merged singly
_HUGE_T = {"f": 2.0**16, "d": 2.0**26}  # far below the largest t of a fit that has so stalled


class _Verdict(NamedTuple):
    fit: Fit  # as accurate as it can be made
    exact: Array
    floors: Array


def empty_marks(rows: Rows, shape: Shape) -> Array:
    """A problem's `floors`, as one number for each fit: any floor marks it as in doubt."""
    marks = np.zeros(shape, real_type(rows.dtype))
    return np.ndarray((*shape, rows.n), marks.dtype, marks, 0, (*marks.strides, 0))


def settle_doubtful(problem: Problem, out: Fit, wanted: Wanted) -> None:
    """Correct the fits that are marked in `problem.floors`, and floor the errors of exact ones."""
    assert problem.floors is not None
    doubtful = problem.floors[..., :1].astype(bool)
    if not np.count_nonzero(doubtful):
        return
    doubtful = doubtful[..., 0]
    scaled = {name: getattr(out, name) for name in ("stderr", "cov")}
    scaled = {name: errors for name, errors in scaled.items() if is_scaled(getattr(wanted, name))}
    raised = Fit(out.coef, out.rss, out.rank, out.nobs, **scaled)
    for portion, index in portions(problem, doubtful):
        with np.errstate(all="ignore"):
            found = _settled(portion, wanted, out.coef[index])
        sound = (found.rank == out.rank[index]) & np.isfinite(found.coef).all(axis=-1)
        names = ["coef", "rss"] if _takes_new_coefficients(problem, wanted) else []
        for name in (*names, *scaled):
            overwrite(getattr(out, name), index, getattr(found, name), doubtful[index] & sound)
        if (kept := np.asarray(doubtful[index] & ~sound)).any():  # on the border of the rank rule
            with np.errstate(all="ignore"):
                _, exact, floors = _judge(portion, Wanted(), refit=False)
                _apply(raised, index, np.where((kept & exact)[..., None], floors, 0))


def _takes_new_coefficients(problem: Problem, wanted: Wanted) -> bool:
    """Whether a refit's coefficients replace the first ones. Refined ones always stay."""
    return can_sharpen(problem) and not wanted.refine


def floor_robust_errors(problem: Problem, out: Fit, estimated: bool) -> None:
    """Floor the errors of a robust fit, whose least-squares start has marked `problem.floors`.

    It is exact if that start was, or if its errors are those of rounding, whatever the outliers.
    Single precision has finished in double, so there an `estimated` scale of 0 tells it.
    """
    assert problem.floors is not None and out.scale is not None
    errors, precision = out.stderr, out.coef.dtype.char
    if errors is None:
        assert out.cov is not None
        errors = np.sqrt(out.cov.diagonal(0, -2, -1))
    by_scale = estimated and precision == "f"
    with np.errstate(all="ignore"):
        huge = (abs(out.coef) > _HUGE_T[precision] * errors) | (problem.floors != 0)
        doubtful = np.asarray(out.scale == 0 if by_scale else huge.any(axis=-1))
        for portion, index in portions(problem, doubtful):
            if portion.rows.weights is not None:
                portion = _with_even_weights(portion)
            floors = _floors_at_rank(portion, out.coef[index], out.rank[index])
            exact = doubtful[index]
            if not by_scale:
                stall = _ROBUST_STALL[precision] * floors / np.sqrt(out.nobs[index])[..., None]
                stalled = (errors[index] < stall).any(axis=-1)
                exact = exact & (stalled | _judge(portion, Wanted()).exact)
            _apply(out, index, np.where(exact[..., None], _ROBUST_FLOOR * floors, 0))


def _floors_at_rank(problem: Problem, coef: Array, rank: Array) -> Array:
    """The floors of a robust fit, whose rank in double precision may be higher than `fit` finds."""
    fit, _, floors = _judge(_of_fitted_values(problem, coef), Wanted())
    short = np.asarray(fit.rank < rank)
    if coef.dtype != np.float32 or not short.any():
        return floors
    problem = robust_in_double(problem)
    finer = _judge(_of_fitted_values(problem, coef.astype(np.float64)), Wanted()).floors
    coarser = np.finfo(np.float32).eps / problem.rule.epsilon  # the floors are in its roundings
    return np.where(short[..., None], finer * coarser, floors)


def _of_fitted_values(problem: Problem, coef: Array) -> Problem:
    """The same problem with the fitted values in place of y, negated, and with its gaps."""
    residuals = problem.residuals_of(coef)
    zeros = np.where(np.isnan(residuals), residuals, 0)
    return problem.with_rows(b=problem.with_rows(b=zeros).residuals_of(coef))


def is_scaled(kind: bool | str) -> bool:
    """Whether errors of this kind come from the residuals."""
    return bool(kind) and kind != "unscaled"


def _settled(problem: Problem, wanted: Wanted, first_coef: Array) -> Fit:
    """Refit doubtful series, and floor the errors of those that prove exact."""
    fit, exact, floors = _judge(problem, wanted)
    if problem.rows.weights is not None and exact.any():
        # One heavy row's rounding can outweigh all the light rows' noise, and yet not reach the
        # coefficients. But an exact fit is exact, and the same, under any weights.
        even = _judge(_with_even_weights(problem), Wanted())
        exact = exact & even.exact
        floors = even.floors + abs(fit.coef - even.fit.coef)
    if not _takes_new_coefficients(problem, wanted):
        floors = floors + abs(first_coef - fit.coef)
    if np.finfo(problem.rows.dtype).bits == 32:
        _floor_truncated(problem, fit, np.asarray(~exact & (fit.rank < problem.rows.n)))
    _apply(fit, ..., np.where(exact[..., None], floors, 0))
    if wanted.sandwiches() and not problem.is_polynomial and not exact.all():
        _floor_exact_parts(problem, fit, wanted, abs(first_coef - fit.coef) if wanted.refine else 0)
        if fit.rss.dtype == np.float32:
            _settle_in_double(problem, fit, wanted, first_coef, ~exact)
    return fit


def _floor_truncated(problem: Problem, fit: Fit, chosen: Array) -> None:
    """Floor the errors where the residual is mostly what the rank rule has left of a column.

    Double precision tells, since it keeps that column. Such a residual is no noise, and all of it
    may lie in any one coefficient.
    """
    if chosen.any():
        assert fit.stderr is not None
        chosen = chosen & (4 * fitted(problem.in_double()._replace(floors=None)).rss < fit.rss)
        _apply(fit, ..., np.where(chosen[..., None], fit.stderr * np.sqrt(fit.dof)[..., None], 0))


def _settle_in_double(
    problem: Problem, fit: Fit, wanted: Wanted, first_coef: Array, chosen: Array
) -> None:
    """Settle the chosen fits again in double precision.

    Or else the rounding of large rows would set the floors of far smaller rows' errors.
    """
    wide = _settled(problem.in_double(), wanted, first_coef)
    chosen = np.asarray(chosen & (wide.rank == fit.rank))
    for name in ("coef", "rss", "stderr", "cov"):
        if (values := getattr(fit, name)) is not None:
            overwrite(values, ..., getattr(wide, name), chosen)


def _floor_exact_parts(problem: Problem, fit: Fit, wanted: Wanted, slack: Array | int) -> None:
    """Floor sandwich errors one by one, as a coefficient may rest on exact rows alone."""
    errors = fit.stderr
    if wanted.stderr not in wanted.sandwiches():
        assert fit.cov is not None
        errors = np.sqrt(fit.cov.diagonal(0, -2, -1).real)
    if problem.rows.weights is not None:
        problem = _with_even_weights(problem)
    usual = fitted(problem, stderr=True)
    assert errors is not None and usual.stderr is not None
    sqrt_dof = np.sqrt(fit.dof)[..., None]
    floors = _judge(_of_fitted_values(problem, fit.coef), Wanted()).floors
    # The other rows' noise is rounded too, and no fit of residuals makes it any smaller.
    roundings = roundings_of_fit(fit.nobs)[..., None] * np.finfo(errors.dtype).eps
    floors = floors + roundings * usual.stderr * sqrt_dof
    _apply(fit, ..., np.where(errors * sqrt_dof < floors, floors + slack, 0))


def _apply(fit: Fit, index: Any, floors: Array) -> None:
    """Raise the errors to the floors. One of NaN is that of an undetermined coefficient."""
    if fit.stderr is not None:
        fit.stderr[index] = np.maximum(fit.stderr[index], floors)
    if fit.cov is not None:
        variances = np.einsum("...ii->...i", fit.cov.real)
        variances[index] = np.maximum(variances[index], floors * floors)


def _judge(problem: Problem, wanted: Wanted, *, refit: bool = True) -> _Verdict:
    """Fit the problem, with a `refit` as accurately as can be, and tell which fits are exact."""
    floors = np.zeros((*problem.shape, problem.rows.n), real_type(problem.rows.dtype))
    problem = problem._replace(unscaled_errors=False, unscaled_covariance=False, floors=floors)
    sharp = refit and can_sharpen(problem)
    problem, taken = sharpened(problem) if sharp else (problem, 0)
    fit = fitted(problem, stderr=True, cov=bool(wanted.cov))
    if not sharp:  # else only the data's rounding is left, which is less than one for each term
        floors *= roundings_of_fit(_ROUNDINGS_PER_ROW * fit.nobs)[..., None]
    assert fit.stderr is not None
    exact = (fit.stderr * np.sqrt(fit.dof)[..., None] < floors).any(axis=-1)
    if wanted.sandwiches():
        stderr, cov = (kind if is_scaled(kind) else bool(kind) for kind in wanted[:2])
        fit_twice(problem, fit, Wanted(stderr, cov, lags=wanted.lags))
    return _Verdict(replace(fit, coef=taken + fit.coef), np.asarray(exact), floors)


def _with_even_weights(problem: Problem) -> Problem:
    """The same problem, in which the same rows count, but all alike."""
    if problem.unweighted is not None:
        return problem._replace(rows=problem.unweighted)
    weights: Gappy | None = problem.rows.weights
    assert weights is not None
    even = np.sign(np.asarray(values_of(weights), np.float64))
    weights = (even, weights[1]) if isinstance(weights, tuple) else even
    return problem.with_rows(weights=weights)
