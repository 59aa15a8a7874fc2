"""Judges answers to a batch of everyday curves, by SciPy's `least_squares`."""

import contextlib
import warnings
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

import householder as hh

# Sums of squares that differ by less than this share count as the same minimum.
SAME = 1e-6
_TIGHT = {"x_scale": "jac", "ftol": 1e-13, "xtol": 1e-15, "gtol": 1e-13, "max_nfev": 150}


class Reference(NamedTuple):
    """SciPy's coefficients for each series."""

    from_starts: np.ndarray
    from_truth: np.ndarray


class Verdict(NamedTuple):
    """Flags for each series."""

    we_missed: np.ndarray
    scipy_missed: np.ndarray
    only_ours: np.ndarray  # our sum is below both of the reference's


def fit_batch(batch, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hh.ConvergenceWarning)
        return hh.fit_curve(
            batch.f, batch.x, batch.y, batch.p0, bounds=batch.bounds, weights=batch.weights,
            **options,
        )  # fmt: skip


def find_reference(batch):
    series = [_Series(batch, index) for index in range(len(batch.y))]
    truth = np.clip(batch.truth, *batch.bounds)
    return Reference(
        np.array([one.solve(start) for one, start in zip(series, batch.p0, strict=True)]),
        np.array([one.refine(start) for one, start in zip(series, truth, strict=True)]),
    )


def judge(batch, coef, reference):
    """Who missed the least sum of squares that any of the three fits found."""
    answers = np.array([coef, *reference])
    sums = np.array([sum_of_squares(batch, answer) for answer in answers])
    best = answers[sums.argmin(axis=0), np.arange(len(coef))]
    known = answers[1 + sums[1:].argmin(axis=0), np.arange(len(coef))]
    return Verdict(
        is_above(batch, coef, best),
        is_above(batch, reference.from_starts, best),
        is_above(batch, known, coef),
    )


def polish_gains(batch, coef, chosen):
    """Flags the chosen series whose sum of squares a tight fit from `coef` still lowers."""
    plain, refined = coef.copy(), coef.copy()
    for index in np.flatnonzero(chosen):
        series = _Series(batch, index)
        plain[index] = series.solve(coef[index], **_TIGHT)
        refined[index] = series.refine(coef[index])
    return chosen & (is_above(batch, coef, plain) | is_above(batch, coef, refined))


def sum_of_squares(batch, coef):
    """The weighted sum for each series; infinite where the model is not finite."""
    with np.errstate(all="ignore"):
        sums = _weighted_squares(batch, batch.y - batch.f(batch.x, *coef.T[..., None]))
    return np.where(np.isnan(sums), np.inf, sums)


def is_above(batch, coef, better):
    """Whether `coef` leaves a larger sum of squares than `better`, beyond SAME and rounding."""
    least = sum_of_squares(batch, better)
    allowed = (np.sqrt(least * (1 + SAME)) + _rounding(batch, better)) ** 2
    return sum_of_squares(batch, coef) > allowed


def _weighted_squares(batch, rows):
    return (rows**2 * (1 if batch.weights is None else batch.weights)).sum(axis=-1)


def _rounding(batch, coef):
    """The length by which the last bits of the values and of the parameters move a residual.

    Beside a residual of noise, such errors mostly cancel. One that is nothing but rounding has no
    such help, and is allowed more.
    """
    with np.errstate(all="ignore"):
        values = batch.f(batch.x, *coef.T[..., None])
        errors = np.spacing(np.abs(values))
        for nudge in np.eye(coef.shape[1]):
            nudged = coef + nudge * np.spacing(coef)
            errors = errors + np.abs(batch.f(batch.x, *nudged.T[..., None]) - values)
        length = np.sqrt(_weighted_squares(batch, errors))
        return np.where(np.sqrt(sum_of_squares(batch, coef)) < 100 * length, 100, 1) * length


class _Series:
    """One series as a problem in its free parameters, since SciPy refuses equal bounds."""

    def __init__(self, batch, index):
        self.f, self.x, self.y = batch.f, batch.x_of(index), batch.y[index]
        self.root = 1 if batch.weights is None else np.sqrt(batch.weights[index])
        self.free = batch.bounds[0] < batch.bounds[1]
        self.fixed = batch.bounds[0]
        self.lower, self.upper = (bound[self.free] for bound in batch.bounds)
        self.units = batch.units[self.free]

    def whole(self, free):
        coef = np.tile(self.fixed, (*free.shape[:-1], 1))
        coef[..., self.free] = free
        return coef

    def residual(self, free):
        coef = free if self.free.all() else self.whole(free)
        return self.root * (
            self.f(self.x, *(coef if coef.ndim == 1 else coef.T[..., None])) - self.y
        )

    def solve(self, start, **options):
        """The answer of `least_squares`, called as a user calls it."""
        bounds = self.lower, self.upper
        return self.whole(_minimise(self.residual, start[self.free], bounds=bounds, **options))

    def refine(self, start):
        """The answer of a tight `least_squares` that is spared far origins and odd units.

        SciPy's own differences step by a share of the parameter, which is 25 seconds on Unix time.
        """
        origin = start[self.free]
        with np.errstate(all="ignore"):
            length = np.linalg.norm(self.residual(origin)) or 1.0

        # SciPy's first radius is the length of the start, so it starts from a hundredth of a unit.
        def point(moved):
            return np.clip(origin + (moved - 0.01) * self.units, self.lower, self.upper)

        moved = _minimise(
            lambda moved: self.residual(point(moved)) / length,
            np.full(len(origin), 0.01),
            jac=lambda moved: self._differences(point(moved)) * self.units / length,
            bounds=[(bound - origin) / self.units + 0.01 for bound in (self.lower, self.upper)],
            **_TIGHT,
        )
        return self.whole(point(moved))

    def _differences(self, free):
        steps = np.diag(np.maximum(1e-5 * self.units, 4 * np.spacing(np.abs(free))))
        above, below = np.minimum(free + steps, self.upper), np.maximum(free - steps, self.lower)
        return (self.residual(above) - self.residual(below)).T / np.diag(above - below)


def _minimise(residual, start, **options):
    """SciPy's answer, or the start where it gives up on values that are not finite."""
    with np.errstate(all="ignore"), contextlib.suppress(ValueError):
        return least_squares(residual, start, **options).x
    return start
