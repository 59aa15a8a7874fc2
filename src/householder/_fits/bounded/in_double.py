"""Bounded fits that single precision leaves in doubt are fitted again in double precision.

The new coefficients must serve once they are rounded, so they are judged as rounded.
"""

from dataclasses import replace

import numpy as np

from ..._inputs.arrays import Array
from ..._kernels.entry.arguments import Coefficients
from ..doubtful import portions
from ..problem import Problem
from ..result import Fit, arrays_of
from ..rows import values_of
from ..stiffness import STIFF_RATIO, find_stiff
from .constraints import Constraints, solve_bounded

_EPS = float(np.finfo(np.float32).eps)


def finish_in_double(
    problem: Problem, constraints: Constraints, max_iter: int, fit: Fit, cov_factor: Array | None
) -> None:
    """Replace the doubtful results in `fit` and `cov_factor` where better ones are found."""
    batch, n = problem.shape, problem.rows.n
    with np.errstate(all="ignore"):
        lower, upper = (bound.astype(np.float32, copy=False) for bound in constraints[:2])
        doubtful = _is_doubtful(problem, fit, lower, upper, max_iter)
        for portion, index in portions(problem, doubtful):
            portion, shape, total = portion.in_double(), portion.shape, constraints.total
            low, high = (np.broadcast_to(b, (*batch, n))[index] for b in (lower, upper))
            if total is not None:  # single precision lets it miss by a rounding
                total = np.broadcast_to(total, batch)[index].astype(np.float32)
                total = np.asarray(np.clip(total, low.sum(-1, float), high.sum(-1, float)))
            flags, steps = np.empty(shape, np.bool_), np.empty(shape, np.int64)
            again = replace(portion.empty_fit(), converged=flags, iterations=steps)
            new_factor = None if cov_factor is None else np.empty((*shape, n, n))
            own = Constraints(low, high, total)
            solve_bounded(portion, own, (0, flags.size), max_iter, again, new_factor)
            assert fit.converged is not None
            better = _round_and_judge(portion, again, fit.coef[index], fit.converged[index])
            better = better & doubtful[index]
            pairs = [(getattr(fit, name), new) for name, new in arrays_of(again).items()]
            if cov_factor is not None and new_factor is not None:
                pairs.append((cov_factor, new_factor))
            for old, new in pairs:
                chosen = np.reshape(better, shape + (1,) * (new.ndim - len(shape)))
                old[index] = np.where(chosen, new, old[index])


def _is_doubtful(problem: Problem, fit: Fit, lower: Array, upper: Array, max_iter: int) -> Array:
    """The systems that stalled, have stiff weights, or left out a column of either sign."""
    assert fit.converged is not None
    assert fit.iterations is not None
    doubtful = ~fit.converged & (fit.iterations > 0) & (fit.iterations < max_iter)
    if (stiff := find_stiff(problem.rows, STIFF_RATIO)) is not None:
        doubtful = doubtful | (stiff & fit.converged)
    signed = ((lower < 0) & (upper > 0)).any(axis=-1)
    if signed.any() and (fit.rank < fit.coef.shape[-1]).any():
        inside = np.count_nonzero((fit.coef > lower) & (fit.coef < upper), axis=-1)
        doubtful = doubtful | (signed & fit.converged & (inside > fit.rank))
    return np.asarray(doubtful)


def _round_and_judge(problem: Problem, fit: Fit, first: Array, settled: Array) -> Array:
    """Round `fit` to single precision. Returns where it should replace the `first` coefficients."""
    assert fit.converged is not None
    rows = problem.rows
    weights = 1.0 if rows.weights is None else values_of(rows.weights).astype(float)
    residuals = np.empty((*problem.shape, rows.m))

    def squares(values: Array) -> Array:
        used = np.isfinite(residuals) & (weights > 0)
        return np.asarray(np.where(used, weights * values**2, 0).sum(-1))

    def rss(coef: Array) -> Array:
        problem.second_pass(Coefficients(coef), residuals)
        return squares(residuals)

    def penalty(coef: Array) -> Array | float:
        return 0.0 if problem.ridge is None else (problem.ridge * coef**2).sum(-1)

    first = first.astype(float)
    before, least = rss(first) + penalty(first), rss(fit.coef) + penalty(fit.coef)
    fit.coef[...] = fit.coef.astype(np.float32)
    fit.rss[...] = rss(fit.coef)
    rounded = fit.rss + penalty(fit.coef)
    # As in the kernels, the residual keeps half its digits, or y three quarters of them.
    size = np.sqrt(squares(values_of(rows.b).astype(float)))
    finite = np.isfinite(fit.coef).all(axis=-1)
    fit.converged[...] &= np.sqrt(rounded) <= np.sqrt(least) * (1 + _EPS**0.5) + _EPS**0.75 * size
    # Columns that differ only by their entries' rounding gain less than their terms' rounding.
    terms = (np.abs(values_of(rows.a)) * np.abs(fit.coef)[..., None, :]).sum(-1)
    gains = before - rounded > (2 * _EPS) ** 2 * squares(terms)
    return np.asarray(finite & np.where(settled, gains, fit.converged | (rounded < before)))
