"""The share of y's variation that a fit explains.

The total is the sum of squares that an intercept alone leaves. So it comes from the same kernels as
`rss`, on every route and for any weights. Where either sum leaves the range of its type, both are
found again with y in other units.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from .._inputs.arrays import Array, Gappy
from .._runtime.blocks import blocks
from .doubtful import can_sharpen, portions, roundings_of_fit, sharpened
from .first_pass import fitted
from .problem import Problem
from .result import Fit
from .rows import Rows, each_part, shape_of, values_of

# A fit's sum of squares is off by up to some tens of roundings of y, squared. That is negligible
# once y varies by this many.
_SAFE_ROUNDINGS = 1024
_SCRATCH_BYTES = 128  # for each fit

# Gives the residuals of some series, from a copy of their problem and their index in the batch.
Residuals: TypeAlias = Callable[[Problem, Any], Array]


def find_r2(
    problem: Problem, fit: Fit, correct_rss: bool = False, residuals: Residuals | None = None
) -> Array:
    """The r2 of a fit whose `rss` and `nobs` are those of the problem's rows.

    `correct_rss` says that it is their plain least-squares fit, whose `rss` may be found again.
    A fit that the problem's first pass would not repeat must give its `residuals`.
    """
    r2 = _in_own_units(problem, fit, correct_rss)
    lost = ~np.isfinite(r2)
    if not lost.any():
        return r2
    lost = np.asarray(lost & ~np.isnan(fit.rss) & (fit.nobs > 1))  # one row cannot vary
    for portion, index in portions(problem, lost):
        errors = None if residuals is None else residuals(portion, index)
        with np.errstate(all="ignore"):
            r2[index] = _in_other_units(portion, r2[index], lost[index], correct_rss, errors)
    return r2


def exponent_of_spread(mean: Fit, scaled_errors: Array | None) -> Array:
    """The exponent of y's weighted deviation, from its mean's two errors. NaN if it has none."""
    assert mean.stderr is not None and scaled_errors is not None
    with np.errstate(all="ignore"):
        exponent = np.rint(np.log2(scaled_errors[..., 0]) - np.log2(mean.stderr[..., 0]))
    return np.where(np.isfinite(exponent), exponent, np.nan)


def divided(values: Array, exponent: Array) -> Array:
    """The values over 2 to that power, which may itself be out of range; over 1 for NaN."""
    whole = np.nan_to_num(exponent).astype(np.int32)[..., None]
    one = np.ones((), values.real.dtype)
    with np.errstate(all="ignore"):
        return np.asarray(values * np.ldexp(one, -(whole // 2)) * np.ldexp(one, whole // 2 - whole))


def _in_other_units(
    problem: Problem, r2: Array, lost: Array, correct_rss: bool, residuals: Array | None
) -> Array:
    """Find the `lost` r2 again with y rescaled.

    A series' groups or windows may differ so in size that they take several turns.
    """
    rows, mean = problem.rows, _of_mean(problem, problem.rows.nan_policy == "omit")
    scaled = fitted(mean._replace(unscaled_errors=False), stderr=True)
    exponents = np.where(lost, exponent_of_spread(fitted(mean, stderr=True), scaled.stderr), np.nan)
    each, span = tuple(range(len(rows.batch), exponents.ndim)), np.finfo(r2.dtype).maxexp // 4
    while not np.isnan(exponents).all():
        largest = np.fmax.reduce(exponents, each, keepdims=True)
        exponent = np.reshape(largest, rows.batch)
        y = divided(values_of(rows.b).astype(rows.dtype, copy=False), exponent)
        b = (y, np.broadcast_to(rows.b[1], y.shape)) if isinstance(rows.b, tuple) else y
        source = resized = problem.with_rows(b=b)
        if residuals is not None:  # a design of zeros leaves them as they are
            zeros = np.zeros((rows.m, 1), rows.dtype)
            source = problem.with_rows(a=zeros, b=divided(residuals, exponent), n=1)
        fit = fitted(source)
        served = exponents >= largest - span
        r2 = np.where(served, _in_own_units(resized, fit, correct_rss), r2)
        exponents = np.where(served, np.nan, exponents)
    return r2


def _in_own_units(problem: Problem, fit: Fit, correct_rss: bool) -> Array:
    """Find r2 with y as it is given."""
    r2 = np.empty_like(fit.rss)
    views = Fit(fit.coef, fit.rss, fit.rank, fit.nobs, r2=r2)
    size = _SCRATCH_BYTES
    if problem.rows.nan_policy == "omit" and not problem.each:
        size += problem.rows.m
    for piece, out in problem.pieces(views, problem.shape, size):
        mean = fitted(_of_mean(piece, gappy_design=False), stderr=True)
        if problem.rows.nan_policy == "omit" and (mean.nobs != out.nobs).any():
            mean = fitted(_of_mean(piece, gappy_design=True), stderr=True)
        assert out.r2 is not None
        out.r2[...] = explained(out.rss, mean)
        share = _SAFE_ROUNDINGS * float(np.finfo(r2.dtype).eps)
        if weighted_windows := _is_weighted_rolling(piece):
            share = float(np.finfo(r2.dtype).eps) ** (1 / 3)
        doubtful = _varies_within(mean, share)
        if doubtful.any() and (can_sharpen(piece) or weighted_windows):
            with np.errstate(all="ignore"):
                _correct_r2(piece, out, doubtful, correct_rss)
    return r2


def _correct_r2(problem: Problem, out: Fit, doubtful: Array, correct_rss: bool) -> None:
    """Find r2 again from the residuals, where y varies by little more than rounding."""
    assert out.r2 is not None
    for portion, index in portions(problem, doubtful):
        centred, taken = sharpened(_of_mean(portion, portion.rows.nan_policy == "omit"))
        mean = fitted(centred, stderr=True)
        mean = replace(mean, coef=taken + mean.coef)
        chosen, rss = doubtful[index], out.rss[index]
        if correct_rss:
            again = fitted(sharpened(portion)[0], stderr=True)
            sound = (again.rank == out.rank[index]) & np.isfinite(again.rss)
            out.rss[index] = rss = np.where(chosen & sound, again.rss, rss)
        if _is_weighted_rolling(portion):
            mean = replace(mean, rss=_by_pivots(centred).rss)
            if correct_rss and portion.rows.n == 1:
                again = _by_pivots(portion)
                out.rss[index] = rss = np.where(chosen & (again.rank == 1), again.rss, rss)
        out.r2[index] = np.where(chosen, explained(rss, mean, roundings=1), out.r2[index])


def _is_weighted_rolling(problem: Problem) -> bool:
    return problem.is_rolling and (problem.decays or problem.rows.is_weighted)


def _by_pivots(problem: Problem) -> Fit:
    """Fit windows of one column, for an rss free of the rounding of a row that outweighs the rest.

    One column always passes the guard. Given twice, it takes the method with row pivots.
    """
    twice = each_part(problem.rows.a, lambda array: np.broadcast_to(array, (*array.shape[:-1], 2)))
    return fitted(problem.with_rows(a=twice, n=2))


def _of_mean(problem: Problem, gappy_design: bool) -> Problem:
    """The problem of an intercept alone. It leaves out the design's gaps if it may have any."""
    rows = problem.rows
    missing = _incomplete_rows(rows.a, problem.is_polynomial) if gappy_design else None
    return problem._replace(
        rows=_with_intercept(rows, missing), center=None, ridge=None,
        rule=problem.rule._replace(rcond=-1.0), unscaled_errors=True,
    )  # fmt: skip


def _with_intercept(rows: Rows, missing: Array | None) -> Rows:
    ones = np.broadcast_to(np.ones((), rows.dtype), (shape_of(rows.b)[-1], 1))
    return rows._replace(a=ones if missing is None else (ones, missing[..., None]), n=1)


def intercept_rows(rows: Rows) -> Rows:
    """The rows that a fit of a design uses, with an intercept in its place."""
    omit = rows.nan_policy == "omit"
    return _with_intercept(rows, _incomplete_rows(rows.a, abscissae=False) if omit else None)


def _incomplete_rows(design: Gappy, abscissae: bool) -> Array:
    """Where the design has a missing entry."""
    parts: tuple[Array, ...] = design if isinstance(design, tuple) else (design,)
    if abscissae:
        parts = tuple(array[..., None] for array in parts)
    values, *flags = np.broadcast_arrays(*parts)
    missing = np.empty(values.shape[:-1], bool)
    for block in blocks(missing.shape, 2 * values.shape[-1]):
        missing[block] = np.isnan(values[block]).any(axis=-1)
        for hidden in flags:
            missing[block] |= hidden[block].any(axis=-1)
    return missing


def _varies_within(mean: Fit, share: Array | float | np.floating) -> Array:
    """Whether y's deviation is less than that share of its mean."""
    assert mean.stderr is not None
    with np.errstate(all="ignore"):
        spread = np.sqrt(mean.rss) * mean.stderr[..., 0]
        return np.asarray(spread < share * abs(mean.coef[..., 0]))


def explained(rss: Array, mean: Fit, roundings: int | None = None) -> Array:
    """r2 from `rss` and from `mean`, the fit of an intercept alone with unscaled errors.

    y counts as constant within `roundings`, by default as many as that fit may have left.
    """
    precision, total = np.finfo(rss.dtype), mean.rss
    constant = _varies_within(mean, (roundings or roundings_of_fit(mean.nobs)) * precision.eps)
    with np.errstate(all="ignore"):
        known = ~constant & (mean.nobs > 1) & (precision.tiny <= total) & (total <= precision.max)
        return np.where(known, 1 - rss / total, np.nan)
