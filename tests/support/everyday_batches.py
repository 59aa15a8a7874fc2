"""How an everyday problem is described, and how its series and starts are drawn."""

import zlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

# A problem's series take its kinds of start in turn.
ROUGH = ("good", "rough", "rough", "rough")
NAIVE = ("good", "rough", "naive", "rough")
ON_BOUND = ("good", "rough", "on a bound", "rough")


class Size(NamedTuple):
    """The range of a parameter whose rough start is off by up to a factor."""

    low: float
    high: float
    factor: float = 3

    def start(self, truth, error):
        return truth * self.factor**error

    @property
    def unit(self):
        return min(abs(self.low), abs(self.high))


class Place(NamedTuple):
    """The range of a parameter whose rough start is off by up to twice a unit, such as a width."""

    low: float
    high: float
    unit: float

    def start(self, truth, error):
        return truth + 2 * self.unit * error


class Batch(NamedTuple):
    f: Callable
    x: np.ndarray | tuple
    y: np.ndarray
    p0: np.ndarray
    bounds: tuple
    weights: np.ndarray | None
    truth: np.ndarray
    starts: np.ndarray  # the kind of each series' start
    units: np.ndarray  # for each parameter, a change that alters the curve's shape

    def x_of(self, index):
        if isinstance(self.x, tuple):
            return tuple(x[index] if x.ndim == 2 else x for x in self.x)
        return self.x


class Problem(NamedTuple):
    """A model on its grid. The noise is a share of the curve's range.

    With `weighting` "relative" or "counts", the noise grows as the curve or as its root, and the
    weights say so. With "mask", a tenth of the rows are spoilt and have weight 0. The start
    "on a bound" puts the last parameter on its lower bound. If `x` is a function of the random
    generator and the truth, it draws each series' points, and the model is a residual.
    """

    f: Callable
    x: np.ndarray | tuple | Callable
    parameters: list
    noise: float = 0.02
    starts: tuple = ROUGH
    bounds: tuple = (-np.inf, np.inf)
    weighting: str | None = None

    def draw(self, count, seed=0):
        """A batch of `count` series, which are the first of any larger batch with that seed."""
        key = zlib.crc32(self.f.__name__.encode())
        for_truth, for_starts, for_noise, for_mask = np.random.default_rng([key, seed]).spawn(4)
        n = len(self.parameters)
        low, high, _ = np.transpose(self.parameters)
        truth = low + (high - low) * for_truth.random((count, n))
        bounds = tuple(np.full(n, bound, float) for bound in self.bounds)
        starts = np.resize(self.starts, count)
        p0 = self._draw_starts(for_starts, truth, starts, bounds)
        if callable(self.x):
            x = self.x(for_noise, truth)
            y, weights = np.zeros_like(x[0]), None
        else:
            x = self.x
            y, weights = self._measure(for_noise, for_mask, self.f(x, *truth.T[..., None]))
        units = np.array([parameter.unit for parameter in self.parameters])
        return Batch(self.f, x, y, p0, bounds, weights, truth, starts, units)

    def _draw_starts(self, rng, truth, starts, bounds):
        errors = rng.uniform(-1, 1, truth.shape) * np.where(starts == "good", 0.1, 1)[:, None]
        columns = zip(self.parameters, truth.T, errors.T, strict=True)
        p0 = np.stack([parameter.start(true, error) for parameter, true, error in columns], -1)
        p0[starts == "naive"] = 1
        p0[starts == "on a bound", -1] = bounds[0][-1]
        return np.clip(p0, *bounds)

    def _measure(self, for_noise, for_mask, clean):
        sigma = self.noise * np.ptp(clean, axis=-1, keepdims=True)
        errors = for_noise.normal(size=clean.shape)
        if self.weighting is None:
            return clean + sigma * errors, None
        if self.weighting == "mask":
            kept = for_mask.random(clean.shape) > 0.1
            return np.where(kept, clean + sigma * errors, -999.0), kept.astype(float)
        power = {"relative": 1, "counts": 0.5}[self.weighting]
        sigma = sigma * (clean / clean.max(axis=-1, keepdims=True)) ** power
        return clean + sigma * errors, sigma**-2
