"""The share of y's variation that a fit explains.

The total is the sum of squares that an intercept alone leaves. So it comes from the same kernels as
`rss`, on every route, for any weights and range.
"""

import numpy as np

from .._inputs.arrays import Array, Gappy
from .._runtime.blocks import blocks
from .problem import Problem
from .result import Fit
from .rows import Rows, shape_of

# As in the rank rule, y counts as constant if it varies by one rounding for each row.
_FEWEST_ROUNDINGS, _MOST_ROUNDINGS = 8, 100
_SCRATCH_BYTES = 128  # for each fit


def find_r2(problem: Problem, fit: Fit) -> Array:
    """For a fit whose `rss` and `nobs` are those of the problem's rows."""
    r2 = np.empty_like(fit.rss)
    views = Fit(fit.coef, fit.rss, fit.rank, fit.nobs, r2=r2)
    size = _SCRATCH_BYTES
    if problem.rows.nan_policy == "omit" and not problem.each:
        size += problem.rows.m
    for piece, out in problem.pieces(views, problem.shape, size):
        mean = _fit_mean(piece, None)
        if problem.rows.nan_policy == "omit" and (mean.nobs != out.nobs).any():
            mean = _fit_mean(piece, _incomplete_rows(piece.rows.a, "center" in piece.job))
        assert out.r2 is not None
        out.r2[...] = explained(out.rss, mean)
    return r2


def _fit_mean(problem: Problem, missing: Array | None) -> Fit:
    rows, job = problem.rows, dict(problem.job, rcond=-1.0, unscaled_errors=True)
    job.pop("center", None)
    problem = problem._replace(rows=_with_intercept(rows, missing), job=job, ridge=None)
    mean = problem.empty_fit(stderr=True)
    problem.first_pass(mean)
    return mean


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


def explained(rss: Array, mean: Fit) -> Array:
    """`mean` is the fit of an intercept alone, with unscaled errors."""
    assert mean.stderr is not None
    precision, total = np.finfo(rss.dtype), mean.rss
    with np.errstate(all="ignore"):
        spread = np.sqrt(total) * mean.stderr[..., 0]
        roundings = np.clip(mean.nobs, _FEWEST_ROUNDINGS, _MOST_ROUNDINGS)
        known = (spread > roundings * precision.eps * abs(mean.coef[..., 0])) & (total < np.inf)
        return np.where(known & (total >= precision.tiny), 1 - rss / total, np.nan)
