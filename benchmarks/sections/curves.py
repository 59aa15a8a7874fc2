"""Nonlinear fits of models written in NumPy, beside SciPy and fits written by hand in Numba."""

import inspect
import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np

import householder as hh

from .. import checks, ours
from ..problems import batch_count
from ..row import Array, Contender, Data, Row, Section
from .ourselves import require_two_cpus

SERIES_BYTES = 15_000_000
PEER_SYSTEMS = 200
_fit_curve = ours.call("fit_curve")
# A release without `evaluate` always runs in blocks, and that row is to be timed on one too.
_HAS_EVALUATE = "evaluate" in inspect.signature(hh.fit_curve).parameters
_IN_BLOCKS = {"evaluate": "blocks"} if _HAS_EVALUATE else {}


def peak(x: Array, height: Array, center: Array, width: Array, base: Array) -> Array:
    return height * np.exp(-0.5 * ((x - center) / width) ** 2) + base


def decay(x: Array, height: Array, tau: Array, base: Array) -> Array:
    return height * np.exp(-x / tau) + base


def spot(xy: Data, height: Array, x0: Array, y0: Array, width: Array, base: Array) -> Array:
    x, y = xy
    return height * np.exp(-((x - x0) ** 2 + (y - y0) ** 2) / (2 * width**2)) + base


def lorentzians(x: Array, *p: Array) -> Array:
    return sum(h / (1 + ((x - c) / w) ** 2) for h, c, w in (p[:3], p[3:6], p[6:]))


@dataclass(frozen=True)
class Curve:
    """A model on its grid, with the range of each true parameter."""

    name: str
    model: Callable[..., Array]
    x: Array | Data
    ranges: list[tuple[float, float]]
    noise: float | None = 0.02  # None draws counts

    def series(self, count: int) -> Data:
        """The series, and starts within 10% of the truth."""
        rng = np.random.default_rng(0)
        truth = rng.uniform(*np.transpose(self.ranges), (count, len(self.ranges)))
        mean = self.model(self.x, *truth.T[..., None])
        y = rng.poisson(mean).astype(float) if self.noise is None else rng.normal(mean, self.noise)
        return y, truth * rng.uniform(0.9, 1.1, truth.shape)

    def fit(self, name: str = "householder", **options: Any) -> Contender:
        check = partial(checks.stationary, self.model, self.x, poisson="loss" in options)
        return Contender(name, partial(_fit_curve, self.model, self.x, **options), check=check)


PEAK = Curve(
    "a Gaussian on a base, 32 points",
    peak,
    np.linspace(0, 10, 32),
    [(1, 5), (3, 7), (0.7, 1.5), (0.2, 1)],
)
DECAY = Curve(
    "a decay to a base, 20 points", decay, np.linspace(0, 10, 20), [(1, 5), (1, 4), (0.2, 1)]
)
SPOT = Curve(
    "a round Gaussian spot on a base, 7x7",
    spot,
    tuple(np.indices((7, 7), float).reshape(2, -1)),
    [(100, 500), (2.5, 3.5), (2.5, 3.5), (1, 1.5), (5, 20)],
    noise=3,
)
LORENTZIANS = Curve(
    "three Lorentzians, 400 points",
    lorentzians,
    np.linspace(0, 10, 400),
    [span for center in (2, 4.5, 7) for span in ((1, 5), (center - 0.3, center + 0.3), (0.4, 0.8))],
)


def _scipy_loop(curve: Curve, y: Array, starts: Array) -> Array:
    from scipy.optimize import curve_fit

    pairs = zip(y, starts, strict=True)
    return np.array([curve_fit(curve.model, curve.x, *pair)[0] for pair in pairs])


def _numba_loop(curve: Curve, y: Array, starts: Array) -> Array:
    from ..numba_curves import FITS

    return FITS[curve.model.__name__](curve.x, y, starts)


def _on_two_default_threads(curve: Curve, y: Array, starts: Array) -> Any:
    require_two_cpus()
    with patch.dict(os.environ, HOUSEHOLDER_NUM_THREADS="2"):
        return hh.fit_curve(curve.model, curve.x, y, starts)


def batch(curve: Curve, size: int = SERIES_BYTES, count: int = 0, **changes: Any) -> Row:
    """Our default call against a loop over SciPy, on `count` series or else on `size` bytes."""
    count = count or batch_count(np.shape(curve.x)[-1], 1, size)
    one_in = max(1, count // PEER_SYSTEMS)
    row = Row(
        f"`fit_curve`, {curve.name}",
        partial(curve.series, count),
        curve.fit(),
        partial(checks.stationary, curve.model, curve.x),
        [Contender("SciPy's `curve_fit`", partial(_scipy_loop, curve), one_in=one_in)],
        count=count,
    )
    return replace(row, **changes)


def long_curve(rows: int) -> Row:
    """One series, which may take three copies of its x and y."""

    def make() -> Data:
        x = np.linspace(0, 10, rows)
        return x, *replace(PEAK, x=x).series(1)

    return Row(
        f"`fit_curve`, one Gaussian of {rows:,} points",
        make,
        Contender("householder", partial(_fit_curve, peak)),
        lambda answer, x, y, starts: checks.stationary(peak, x, answer, y, starts),
        memory_limit=3 * 16 * rows,
    )


def _beside_numba(curve: Curve, floor: float, goal: float) -> Row:
    by_hand = Contender("Numba by hand", partial(_numba_loop, curve))
    return batch(curve, floor=floor, goal=goal, extras=[by_hand])


_COUNTED_SPOT = replace(SPOT, noise=None)

SECTION = Section(
    "Curves",
    "Starts within 10%, no `jac`. The Numba fits have analytic derivatives and no safeguards. The "
    "floor for blocks is 0.8 of their speed in the last release without `evaluate`, and the goal "
    "is 1.2: check it by running that row on that release too.",
    [
        _beside_numba(PEAK, floor=130, goal=300),
        _beside_numba(DECAY, floor=200, goal=550),
        _beside_numba(SPOT, floor=90, goal=250),
        batch(LORENTZIANS, floor=15, goal=50),
        batch(
            _COUNTED_SPOT,
            name='the spot from counts, `loss="poisson"`',
            ours=_COUNTED_SPOT.fit(loss="poisson"),
            peers=[_COUNTED_SPOT.fit("the plain fit")],
            floor=0.5,
            goal=0.8,
        ),
        batch(PEAK, name='the Gaussian, `evaluate="blocks"`', ours=PEAK.fit(**_IN_BLOCKS)),
        batch(
            PEAK,
            count=PEER_SYSTEMS,
            name='the Gaussian, `evaluate="single"`',
            ours=PEAK.fit(evaluate="single"),
            floor=1,
            goal=2,
        ),
        batch(PEAK, count=1, name="one Gaussian, tracing included", floor=0.4, goal=1),
        batch(
            PEAK,
            name="the Gaussian on two threads, at the default `workers`",
            ours=Contender("householder", partial(_on_two_default_threads, PEAK)),
            peers=[PEAK.fit("one thread")],
            floor=1.6,
            goal=1.9,
            peak_scale=2,
        ),
    ],
)
