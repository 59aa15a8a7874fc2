"""How far rounding alone may move the answer to a fitting problem.

A stable method solves a problem whose columns and response are off by a few roundings of their
lengths. By Wedin's theorem that moves the weighted fitted values by a few times

    eps * (‖y‖ + Σ ‖aⱼ‖|xⱼ| + κ‖r‖),

where κ is the condition at unit columns. Over the noise's standard deviation, the same distance is
the most that any coefficient, or combination of them, moves in its own standard errors.
"""

from dataclasses import dataclass, replace

import numpy as np
from support import adjoint, eps, widen
from support.laws import norm, times
from support.laws.problems import CONSTRAINT

ROUNDINGS = 10


@dataclass(frozen=True)
class Yardstick:
    """Each array has a first axis for the series. Lengths are weighted, in the units of y."""

    eps: float
    rows: np.ndarray  # the weighted design, and below it the rows of the ridge
    values: np.ndarray  # the response to those
    basis: np.ndarray  # orthonormal, of their range
    nobs: np.ndarray
    fitted: np.ndarray  # whether there are enough rows for an answer
    rank: np.ndarray
    clear: np.ndarray  # whether that rank is beyond doubt
    judged: np.ndarray  # and the condition leaves a digit
    condition: np.ndarray
    rounding: np.ndarray  # eps * (‖y‖ + Σ ‖aⱼ‖|xⱼ|)
    slack: np.ndarray  # what the fitted values may move
    noise: np.ndarray  # the standard deviation
    residuals: np.ndarray
    leverage: np.ndarray
    errors: np.ndarray  # the standard errors for a noise of 1
    norm_scales: np.ndarray  # of the coefficients, in the norm that a short rank minimises
    norm_slack: np.ndarray  # what they may move in that norm

    def with_slack_of(self, other, unit=1.0):
        """For comparing with the answer to another form of the problem, whose y is in `unit`."""
        same = self.clear & other.clear & (self.rank == other.rank)
        return replace(
            self,
            eps=max(self.eps, other.eps),
            clear=same,
            judged=same & self.judged & other.judged,
            condition=np.maximum(self.condition, other.condition),
            rounding=np.maximum(self.rounding, other.rounding / unit),
            slack=np.maximum(self.slack, other.slack / unit),
            norm_slack=self.norm_slack * np.maximum(1, _ratio(other.slack / unit, self.slack)),
        )

    def with_any_norm(self):
        """For a change that keeps the fitted values, but not which coefficients are the least."""
        return replace(self, norm_slack=np.full_like(self.norm_slack, np.inf))


def _ratio(top, bottom):
    return np.divide(top, bottom, out=np.zeros(np.broadcast(top, bottom).shape), where=bottom > 0)


def _lengths(rows):
    lengths = norm(rows, -2)
    return np.where(lengths > 0, lengths, 1)


def _without_outliers(y):
    """A robust fit must not pay for them with its digits."""
    ordered, count = np.sort(y, axis=-1), (~np.isnan(y)).sum(axis=-1, keepdims=True)
    low, high = (np.take_along_axis(ordered, count * k // 20, -1) for k in (1, 18))
    return np.clip(y, low - 10 * (high - low), high + 10 * (high - low))


def _rank(singular, threshold):
    """The rank, and whether every rule near `threshold` finds the same."""
    relative = _ratio(singular, singular[:, :1])
    null = relative < np.minimum(threshold / 2, 1e-14)[:, None]
    least = np.where(null, 1, relative).min(axis=-1)
    return (~null).sum(axis=-1), (least > 4 * threshold) & (~null.any(axis=-1) | (least > 1e-9))


def _centred_powers(x, weights, n):
    middle = _ratio(weights @ x, weights.sum(axis=-1))[:, None]
    offsets = np.where(weights > 0, x - middle, 0)
    axis = _ratio(offsets, np.abs(offsets).max(axis=-1, keepdims=True))
    return np.sqrt(weights)[..., None] * axis[..., None] ** np.arange(n)


def _solve(rows, values, scales, rank):
    """The solution of least norm in `scales`, with the factors of the scaled rows."""
    left, singular, right = np.linalg.svd(rows / scales[:, None], full_matrices=False)
    kept = np.arange(singular.shape[-1]) < rank[:, None]
    inverse = _ratio(kept, np.maximum(singular, 1e-30 * singular[:, :1]))
    root = adjoint(right) * inverse[:, None] / scales[..., None]
    basis = left * kept[:, None]
    return times(root, times(adjoint(basis), values)), basis, root, singular[:, 0], inverse.max(-1)


def measure(problem, method):
    options, epsilon = problem.options, eps(problem.y.dtype)
    a, y, weights = widen(problem.designs), widen(problem.y), problem.used_weights
    (k, m, n), used = a.shape, weights > 0
    if method.kind == "robust":
        y = _without_outliers(np.where(used, y, np.nan))
    if problem.constrained:  # a heavier weight changes neither the answer nor its condition much
        weights = np.minimum(weights, CONSTRAINT)
    rows, values = a * np.sqrt(weights)[..., None], np.nan_to_num(y) * np.sqrt(weights)
    ridged = "ridge" in options
    if ridged:
        penalty = np.sqrt(np.broadcast_to(options["ridge"], (k, n)))[..., None] * np.eye(n)
        rows, values = np.concatenate([rows, penalty], 1), np.pad(values, [(0, 0), (0, n)])

    nobs, lengths = used.sum(axis=-1), _lengths(rows)
    threshold = epsilon * np.minimum(np.maximum(nobs, n) + n * ridged, 100)
    # Positive weights never lower the rank, unless `rcond` asks about the matrix as it stands.
    level = rows if ridged else a * used[..., None]
    rank, clear = _rank(np.linalg.svdvals(level / _lengths(level)[:, None]), threshold)
    if "rcond" in options:
        found, certain = _rank(np.linalg.svdvals(rows), np.full(k, 10 * options["rcond"]))
        clear &= certain & (found == rank)
        if problem.x is not None:  # `fit_poly` applies it to the powers on an axis of its own
            singular = np.linalg.svdvals(_centred_powers(widen(problem.x), weights, n))
            clear &= singular[:, -1] > 40 * options["rcond"] * singular[:, 0]
    if not method.weighted:  # `lstsq` takes a very short column for noise
        clear &= lengths.min(axis=-1) > 1e-12 * lengths.max(axis=-1)
    # `fit_poly` forms better powers than those of `a`, and takes the least norm in them.
    # A ridge gives full rank, and where it is below rounding, either answer is right.
    if method.full_rank or problem.x is not None or ridged:
        clear &= rank == n

    coef, basis, root, largest, inverse = _solve(rows, values, lengths, rank)
    condition, residuals = largest * inverse, values - times(basis, times(adjoint(basis), values))
    norm_scales, norm_coef, norm_condition, norm_inverse = lengths, coef, condition, inverse
    if ("rcond" in options or not method.weighted) and (rank < n).any():
        norm_scales = np.ones((k, n))
        norm_coef, _, _, largest, norm_inverse = _solve(rows, values, norm_scales, rank)
        norm_condition = largest * norm_inverse
    terms = (lengths * np.maximum(np.abs(coef), np.abs(norm_coef))).sum(axis=-1)
    rounding = method.roundings * epsilon * (norm(values) + terms)
    # Each column of a pseudo-inverse is a fit that leaves nearly all of its response.
    left_over = norm(values) * np.sqrt(n) if method.name == "pinv" else norm(residuals)
    noise = norm(residuals) / np.sqrt(np.maximum(nobs - rank, 1))
    slack = ROUNDINGS * (rounding + epsilon * condition * left_over)
    # A few hundred roundings of a standard error concern nobody, and nor does its tenth digit.
    slack += max(300 * epsilon, 1e-10) * noise
    turned = ROUNDINGS * epsilon * norm_condition * norm(norm_coef * norm_scales)
    fitted = nobs >= (options.get("min_rows", 1) if method.weighted else 0)
    return Yardstick(
        eps=epsilon,
        rows=rows,
        values=values,
        basis=basis,
        nobs=nobs,
        fitted=fitted,
        rank=rank,
        clear=clear & fitted,
        judged=clear & fitted & (ROUNDINGS * epsilon * condition < 1),
        condition=condition,
        rounding=rounding,
        slack=slack,
        noise=noise,
        residuals=_ratio(residuals[:, :m].real, np.sqrt(weights)),
        leverage=norm(basis[:, :m]) ** 2,
        errors=norm(root),
        norm_scales=norm_scales,
        norm_slack=slack * norm_inverse + turned,
    )
