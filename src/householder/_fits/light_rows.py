"""Fits that rest on rows far lighter than their heaviest, and what the first pass owes them.

Where the heavy rows leave a direction open, their rounding in that direction can drown the light
rows that decide it.
"""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.lib.stride_tricks import as_strided

from .._inputs.arrays import Array
from .._inputs.options import warn
from .._kernels.entry import calls
from .._kernels.entry.arguments import Groups, Outputs, Windows
from .problem import Problem
from .result import Fit
from .stiffness import extreme_of_runs, find_stiff

if TYPE_CHECKING:
    from .._kernels.entry.calls import Report

LIGHT_RATIO = 2.0**30  # a fit on rows so much lighter may err by as many roundings
_ROUNDING = 2.0**-44  # of an entry of W, beside the largest of its column
ONE_FOLD = 64  # rows, as FEWEST_BLOCK_ROWS
WIDEST_BASIS = 48  # columns; beyond that, a basis of rows takes far too long
_DRIFT = 40  # doublings of weight, over which a drift costs most of the digits
_STEP = 12  # and those of a jump between weights that the pivots heed
_DRIFTING = (
    "some fits rest on rows over 1e12 times lighter than their heaviest, under weights that drift, "
    "so the rounding of the heavy rows may have spoilt their coefficients. Raise the least "
    "weights, as with np.maximum(weights, 1e-8 * weights.max())"
)


def _fit_with_factors(problem: Problem) -> tuple[Fit, Array]:
    """A fit, and its W with zeros past the rank."""
    fit, n = problem.empty_fit(), problem.rows.n
    factors = np.empty((*problem.shape, n, n), problem.rows.dtype)
    problem.solve(problem.outputs(fit, factors))
    return fit, factors


def _lengths(factors: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.asarray(np.hypot.reduce(abs(factors), axis=-1, initial=0))


def _plain_deviations(problem: Problem) -> Array:
    """The errors for unit variance without the weights. The largest serves free coefficients."""
    plain = _lengths(_fit_with_factors(problem.without_weights())[1])
    return np.where(plain > 0, plain, plain.max(axis=-1, keepdims=True, initial=0))


def rests_on_light_rows(problem: Problem, ratio: float) -> Array:
    """Find the fits in which some variance is `ratio` times what the heaviest weight would give.

    The mask broadcasts against the fits. It takes two passes, if any weights are so far apart.
    """
    stiff = find_stiff(problem.rows, ratio, problem.groups)
    if stiff is None:
        return np.zeros((), bool)
    problem = in_double(problem)._replace(floors=None).without_repeats()
    light = np.zeros(problem.shape, bool)
    for block, piece in problem.parts(3 * 16 * (problem.rows.n + 1) ** 2):
        weighted, plain = _lengths(_fit_with_factors(piece)[1]), _plain_deviations(piece)
        with np.errstate(all="ignore"):
            growth = (weighted / plain).max(axis=-1, initial=0) * np.sqrt(_heaviest(piece))
            light[block] = growth > ratio**0.5
    return np.asarray(light & stiff)


def warn_of_drift(problem: Problem) -> None:
    """Warn of the fits that would need `solve_by_basis`, but are groups or too wide for it."""
    rows, groups = problem.rows, problem.groups
    if problem.is_rolling or problem.is_polynomial or problem.counts is not None:
        return
    if rows.m <= ONE_FOLD or (groups is None and rows.n <= WIDEST_BASIS):
        return
    if find_stiff(rows, 2.0**_DRIFT, groups) is None:
        return
    weights = rows.positive_weights()
    levels = np.unique(np.frexp(weights[weights > 0])[1])
    runs = np.split(levels, np.flatnonzero(np.diff(levels) > _STEP) + 1)
    if any(run[-1] - run[0] >= _DRIFT for run in runs):
        light = rests_on_light_rows(problem, 2.0**_DRIFT)
        if (light if groups is None else light & (groups.sizes > ONE_FOLD)).any():
            warn(_DRIFTING)


def _heaviest(problem: Problem) -> Any:
    """Each fit's heaviest weight."""
    weights, groups = problem.rows.positive_weights(), problem.groups
    if groups is None:
        return weights.max(axis=-1, initial=0)
    return extreme_of_runs(np.maximum, weights, groups, None)


def in_double(problem: Problem) -> Problem:
    """The problem for the double-precision kernels, under the rank rule of its entries."""
    single = problem.rows.dtype.char in "fF"
    return problem.in_double(problem.rule.for_single_entries()) if single else problem


def solve_by_basis(problem: Problem, out: Outputs) -> "Report":
    """Fit each series as the last of its expanding windows, whose folds keep a basis of rows."""
    rows, axes = problem.rows, len(problem.shape)

    def repeated(array: Any) -> Any:
        """A view with an axis of windows, on which all lie in one place."""
        if not isinstance(array, np.ndarray):
            return array
        whole = np.broadcast_to(array, problem.shape + array.shape[axes:])
        shape = (*problem.shape, rows.m, *whole.shape[axes:])
        return as_strided(array, shape, (*whole.strides[:axes], 0, *whole.strides[axes:]))

    start, size, place = (np.array([value], np.intp) for value in (rows.m - 1, 1, 0))
    windows = Windows(1, 0, np.zeros(rows.m, np.intp), Groups(start, size, place))
    ridge = None if problem.ridge is None else problem.ridge[..., None, :]
    out = Outputs(*map(repeated, out))
    return calls.fit_rolling(rows, problem.rule, out, problem.workers, ridge, windows)


def mend_errors(problem: Problem, out: Outputs, determined: Array, blurred: Array) -> None:
    """Find again the errors that light rows have spoilt, among those of `determined` coefficients.

    The weighted triangle may take such a coefficient for free. And in the `blurred` fits, the
    rounding of the huge columns of W may swamp the errors of what the heavy rows determine.
    """
    assert out.rss is not None and out.rank is not None and out.nobs is not None
    variances = out.errors if out.covariance is None else out.covariance.diagonal(0, -2, -1)
    assert variances is not None
    determined = determined & ~np.isnan(out.x)
    unscaled = out.unscaled_errors or out.unscaled_covariance
    lost = np.asarray((np.isnan(variances) & determined).any(axis=-1))
    doubtful = np.asarray((lost | blurred) & ((out.nobs > out.rank) | unscaled))
    if not doubtful.any():
        return
    n = problem.rows.n
    for block, piece in problem._replace(floors=None).parts(6 * 16 * (n + 1) ** 2):
        place: Any = (*block, ...)
        if not doubtful[place].any():
            continue
        fit, factors = _fit_with_factors(piece)
        with np.errstate(all="ignore"):
            sizes = abs(factors) / _plain_deviations(piece)[..., None]
            cleaned = np.where(sizes < _ROUNDING * sizes.max(axis=-2, keepdims=True), 0, factors)
            swamped = (_lengths(cleaned) < _lengths(factors) * (1 - _ROUNDING)).any(axis=-1)
            chosen = doubtful[place] & (fit.rank == out.rank[place]) & (lost[place] | swamped)
            chosen = np.asarray(chosen)
            factors, known = cleaned[chosen], determined[place][chosen]
            rss, freedom = fit.rss[chosen], (fit.nobs - fit.rank)[chosen]
            in_range = (rss >= np.finfo(rss.dtype).tiny) & (rss < np.inf) & (freedom > 0)
            scaled = factors * np.where(in_range, np.sqrt(rss / freedom), np.nan)[:, None, None]
            if out.errors is not None:
                rows = factors if out.unscaled_errors else scaled
                _fill(out.errors[place], chosen, known, _lengths(rows))
            if out.covariance is not None:
                rows = factors if out.unscaled_covariance else scaled
                both = known[:, :, None] & known[:, None, :]
                _fill(out.covariance[place], chosen, both, gram(rows))
            if out.cov_factor is not None and out.cov_factor.shape[:-2] == problem.shape:
                basic = np.arange(n) < fit.rank[chosen][:, None, None]
                _fill(out.cov_factor[place][..., :n, :], chosen, basic, factors)


def gram(factors: Array) -> Array:
    """FFᴴ for each factor F, exactly Hermitian."""
    half = np.einsum("...ik,...jk->...ij", factors, factors.conj()) / 2
    return np.asarray(half + half.conj().swapaxes(-1, -2))


def _fill(results: Array, chosen: Array, known: Array, values: Array) -> None:
    """Replace the `known` entries of the chosen fits by those values that are numbers."""
    own = results[chosen]
    results[chosen] = np.where(known & ~np.isnan(values), values, own)
