"""Keeps rounding from being a significant result.

Where a response is fitted exactly, its residuals and its needless coefficients are both rounding,
and their ratio means nothing. So its errors are raised to the most that rounding could move each
coefficient. The kernels only point out the fits that come near; all others are left as they are.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided

from .._inputs.arrays import Array, Gappy, real_type
from .doubtful import can_sharpen, portions, roundings_of_fit, sharpened
from .problem import Problem, values_of
from .result import Fit
from .second_pass import Wanted, fit_twice


class _Verdict(NamedTuple):
    fit: Fit  # as accurate as it can be made
    exact: Array
    floors: Array


def watched(problem: Problem) -> Problem:
    """The problem, with room for the kernels to mark the fits in doubt."""
    marks = np.zeros(problem.shape, real_type(problem.rows.dtype))
    # Any one of a fit's floors will do for a mark, so they all go to one place.
    return problem._replace(
        floors=as_strided(marks, (*marks.shape, problem.rows.n), (*marks.strides, 0))
    )


def settle_doubtful(problem: Problem, out: Fit, wanted: Wanted) -> None:
    """Correct the fits that a `watched` problem has marked, and floor the errors of exact ones."""
    assert problem.floors is not None
    if not problem.floors[..., :1].any():
        return
    doubtful = problem.floors[..., 0] != 0
    for portion, index in portions(problem._replace(floors=None), doubtful):
        with np.errstate(all="ignore"):
            found = _settled(portion, wanted)
        sound = (found.rank == out.rank[index]) & np.isfinite(found.coef).all(axis=-1)
        names = [] if wanted.refine or not can_sharpen(problem) else ["coef", "rss"]
        names += [name for name in ("stderr", "cov") if is_scaled(getattr(wanted, name))]
        for name in names:
            _overwrite(getattr(out, name), index, getattr(found, name), doubtful[index] & sound)


def is_scaled(kind: bool | str) -> bool:
    """Whether errors of this kind come from the residuals."""
    return bool(kind) and kind != "unscaled"


def _overwrite(results: Array, index: Any, values: Array, chosen: Array) -> None:
    chosen = np.expand_dims(chosen, tuple(range(chosen.ndim, values.ndim)))
    with np.errstate(all="ignore"):  # they may be doubles, out of the results' range
        results[index] = np.where(chosen, values, results[index])


def _settled(problem: Problem, wanted: Wanted) -> Fit:
    fit, exact, floors = _judge(problem, wanted)
    if problem.rows.weights is not None and exact.any():
        # One heavy row's rounding can outweigh all the light rows' noise, and yet not reach the
        # coefficients. But an exact fit is exact, and the same, under any weights.
        even = _judge(_with_even_weights(problem), Wanted())
        exact = exact & even.exact
        floors = even.floors + abs(fit.coef - even.fit.coef)
    floors = np.where(exact[..., None] & (floors > 0), floors, 0)
    if fit.stderr is not None:
        np.maximum(fit.stderr, floors, out=fit.stderr)
    if fit.cov is not None:
        variances = np.einsum("...ii->...i", fit.cov.real)
        np.maximum(variances, floors * floors, out=variances)
    return fit


def _judge(problem: Problem, wanted: Wanted) -> _Verdict:
    floors = np.zeros((*problem.shape, problem.rows.n), real_type(problem.rows.dtype))
    job = {**problem.job, "unscaled_errors": False, "unscaled_covariance": False}
    problem, sharp = problem._replace(job=job, floors=floors), can_sharpen(problem)
    problem, taken = sharpened(problem) if sharp else (problem, 0)
    fit = problem.empty_fit(stderr=True, cov=bool(wanted.cov))
    problem.first_pass(fit)
    if not sharp:  # else only the data's rounding is left, which is less than one for each term
        floors *= roundings_of_fit(fit.nobs)[..., None]
    assert fit.stderr is not None
    exact = (fit.stderr * np.sqrt(fit.dof)[..., None] < floors).any(axis=-1)
    if wanted.sandwiches():
        kinds = (kind if is_scaled(kind) else bool(kind) for kind in (wanted.stderr, wanted.cov))
        fit_twice(problem, fit, Wanted(*kinds))
    return _Verdict(replace(fit, coef=taken + fit.coef), exact, floors)


def _with_even_weights(problem: Problem) -> Problem:
    """The same rows count, but all alike."""
    weights: Gappy | None = problem.rows.weights
    assert weights is not None
    even = np.array(values_of(weights), np.float64)
    if "counts" in problem.job:  # a summary's last row is its residual, which must keep its size
        even[..., :-1] = even[..., :-1].min(axis=-1, keepdims=True)
    else:
        even = np.sign(even)
    weights = (even, weights[1]) if isinstance(weights, tuple) else even
    return problem._replace(rows=problem.rows._replace(weights=weights))
