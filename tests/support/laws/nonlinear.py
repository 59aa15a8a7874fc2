"""Batches of curves for the laws, with starts from which each has one minimum."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from support.curves import FAMILIES, X, decay, logistic, make_batch, peak
from support.laws import chance, choose, require, require_within

import householder as hh

# The powers of the units of x and of y that each parameter carries
DIMENSIONS = {
    peak: ([0, 1, 1, 0], [1, 0, 0, 1]),
    decay: ([0, 1, 0], [1, 0, 1]),
    logistic: ([0, -1, 1], [1, 0, 0]),
}
# In standard errors. `converged` promises about 1e-5, and nobody reads 1e-2.
CLOSE = 1e-2


@dataclass(frozen=True, repr=False)
class Curves:
    f: Callable
    x: np.ndarray
    y: np.ndarray
    p0: np.ndarray
    options: dict

    def __repr__(self):
        return f"<{self.f.__name__}; y {self.y.shape}, x from {self.x.flat[0]}, {[*self.options]}>"

    def but(self, **changes):
        return replace(self, **changes)

    def given(self, **options):
        return self.but(options=self.options | options)

    def fit(self, library=hh):
        return library.fit_curve(self.f, self.x, self.y, self.p0, stderr=True, **self.options)


def draw_curves(rng, models=FAMILIES):
    model, count = choose(rng, models), choose(rng, [1, 3, 8, 9, 40])
    y, p0, _ = make_batch(model, count, seed=rng.integers(2**32))
    options = {}
    if chance(rng):
        options["weights"] = rng.uniform(0.25, 4, choose(rng, [y.shape, X.shape]))
    if chance(rng):
        y, options["nan_policy"] = np.where(rng.random(y.shape) < 0.08, np.nan, y), "omit"
    if chance(rng, 0.3):
        options["bounds"] = (0, np.inf)
    options["evaluate"] = choose(rng, [None, "traced", "blocks", *["single"] * (count < 9)])
    return Curves(model, X, y, p0, options)


def assert_same_curves(curves, first, coef, converged):
    """`first` is a result. The other answer is in its units."""
    require(first.converged == converged, True, "only one search converged", curves)
    moved = (np.abs(first.coef - coef) / first.stderr).max(axis=-1)
    what = "the parameters differ, in standard errors"
    require_within(moved, CLOSE, first.converged, what, curves)
