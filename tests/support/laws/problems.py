"""Fitting problems as users bring them. The design, response, weights and gaps are drawn apart."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from support import eps, random_array, real_dtype, widen
from support.designs import DESIGNS, dummy_trap, harmonics, years
from support.laws import chance, choose, draw_count

# On both sides of the borders in base/tuning.pxd: tiny tiles, blocks, long sums, the tallest tile.
ROWS = [12, 20, 31, 32, 33, 47, 48, 64, 65, 100, 120, 255, 257, 365, 513, 1000, 1826, 2049, 6000]
# Likewise: bands, widths with code of their own, panels, inverted triangles, roots in lanes.
COLUMNS = [1, 2, 3, 4, 5, 8, 9, 10, 13, 14, 24, 25, 32, 33, 60, 97]
SERIES = 8  # distinct ones, at most
CONSTRAINT = 1e4  # a heavier row among `DESIGNS` is a constraint, which its weight only enforces


@dataclass(frozen=True, repr=False)
class Problem:
    """A few distinct series, which are repeated to fill a batch of `count`."""

    story: str
    a: np.ndarray  # (m, n), or one for each series
    y: np.ndarray  # (series, m), with NaN for a gap
    weights: np.ndarray | None = None  # (m,), or one row for each series
    options: dict = field(default_factory=dict)  # an array with two axes has a row for each series
    x: np.ndarray | None = None  # if `a` holds the powers of x - center, in double precision
    constrained: bool = False
    count: int = 1
    seed: int = 0  # of what a method chooses by itself, such as layouts and pieces

    def __repr__(self):
        shapes = f"a {self.a.shape}, y {self.y.shape}, weights {np.shape(self.weights)}"
        options = {key: getattr(v, "shape", None) or v for key, v in self.options.items()}
        return f"<{self.story}; {self.y.dtype}, {shapes}, a batch of {self.count}, {options}>"

    def but(self, **changes):
        return replace(self, **changes)

    def given(self, **options):
        return self.but(options=self.options | options)

    def without(self, *names):
        return self.but(options={k: v for k, v in self.options.items() if k not in names})

    def astype(self, dtype):
        a = self.a if self.x is not None else self.a.astype(dtype)
        return self.but(a=a, y=self.y.astype(dtype))

    def series(self, index):
        def pick(values, axes):
            return values[index] if np.ndim(values) == axes else values

        options = {name: pick(value, 2) for name, value in self.options.items()}
        weights = pick(self.weights, 2)
        return self.but(a=pick(self.a, 3), y=self.y[index], weights=weights, options=options)

    def rows(self, index):
        x, weights = (None if v is None else v[..., index] for v in (self.x, self.weights))
        return self.but(a=self.a[..., index, :], y=self.y[:, index], x=x, weights=weights)

    @property
    def designs(self):
        return np.broadcast_to(self.a, (*self.y.shape, self.a.shape[-1]))

    @property
    def used_weights(self):
        """For each series and row, with 0 in the gaps."""
        return np.where(np.isnan(self.y), 0, widen(1 if self.weights is None else self.weights))

    @property
    def has_intercept(self):
        return bool((self.a[..., 0] == 1).all())

    def with_scaled_rows(self):
        """The same problem without weights or gaps."""
        root = np.sqrt(self.used_weights)
        shared = self.a.ndim == 2 and (root == root[0]).all()
        a, y = self.a * (root[0] if shared else root)[..., None], np.nan_to_num(self.y) * root
        plain = self.but(a=a, y=y, weights=None, x=None, constrained=False)
        return plain.without("nan_policy", "center").astype(self.y.dtype)


# Designs. Each gives m rows, and about n columns if it has the choice.


def _seasons(t):
    return [wave(2 * np.pi * k * t) for k in (1, 2) for wave in (np.cos, np.sin)]


def monthly_climate(rng, m, n):
    t = np.arange(m) / 12
    return [t**0, t - t.mean(), *_seasons(t)]


def raw_years(rng, m, n):
    t = np.linspace(0, choose(rng, [2, 5, 5, 20]), m, endpoint=False)
    return [t**0, 2000 + t, *_seasons(t)]


def parabola_in_years(rng, m, n):
    t = np.linspace(1990, 2020, m)
    return [t**0, t, t**2]


def unix_time(rng, m, n):
    return [np.ones(m), 1.7e9 + choose(rng, [1, 60, 86400]) * np.arange(m)]


def monthly_dummies(rng, m, n):
    return list(np.eye(12)[np.arange(m) % 12].T)


def treatments(rng, m, n):
    """An intercept, and a dummy for each level but the first. Some levels are rare."""
    shares = rng.dirichlet(np.full(n, 3.0))
    return [np.ones(m), *np.eye(n)[rng.choice(n, m, p=shares)].T[1:]]


def crossed_factors(rng, m, n):
    """An intercept, a trend, and every level of two factors: two traps. A level may be empty."""
    seasons, sites = np.eye(4)[np.arange(m) % 4], np.eye(n)[rng.integers(n, size=m)]
    return [np.ones(m), 2000 + np.arange(m) / 4, *seasons.T, *sites.T]


def regressors(rng, m, n):
    """Correlated measurements, each with its own mean and units."""
    values = rng.standard_normal((n - 1, m)) + rng.uniform(0, 3) * rng.standard_normal(m)
    values = (values + rng.normal(0, 3, (n - 1, 1))) * 10 ** rng.uniform(-2, 3, (n - 1, 1))
    return [np.ones(m), *values]


def spectra(rng, m, n):
    """Overlapping bands, which are unmixed without an intercept."""
    centres = (np.arange(n) + rng.random(n))[:, None] / n
    return list(0.05 + np.exp(-(((np.linspace(0, 1, m) - centres) * n) ** 2)))


def exponentials(rng, m, n):
    """A relaxation spectrum, whose columns are dependent to rounding once there are a dozen."""
    return list(np.exp(-np.linspace(10, 320, m) / np.geomspace(10, 2000, n)[:, None]))


FIXED_WIDTH = [monthly_climate, raw_years, parabola_in_years, unix_time, monthly_dummies]
ANY_WIDTH = [treatments, regressors, spectra, exponentials]

# Abscissae of polynomials
AXES = {
    "indices": lambda rng, m: np.arange(m, dtype=float),
    "decimal years": lambda rng, m: np.sort(rng.uniform(1990, 2020, m)),
    "Unix times": lambda rng, m: 1.7e9 + 60 * np.arange(m),
    "wavelengths": lambda rng, m: np.linspace(6550, 6575, m),
    "doses": lambda rng, m: np.geomspace(1e-3, 10, m),
}

# Weights, of shape (m,) or (k, m)
WEIGHTS = {
    "shared weights": lambda rng, k, m: rng.uniform(0.25, 4, m),
    "own weights": lambda rng, k, m: rng.lognormal(0, 0.5, (k, m)) * 10 ** rng.uniform(-6, 6),
    "quality flags": lambda rng, k, m: rng.choice([0, 0.5, 1, 1], (k, m)),
    "forgetting": lambda rng, k, m: np.exp(np.linspace(-choose(rng, [5, 15, 30, 30]), 0, m)),
    "own forgetting": lambda rng, k, m: np.exp(np.linspace(-rng.uniform(1, 30, k), 0, m).T),
    "local kernels": lambda rng, k, m: np.exp(
        -rng.uniform(5, 60) * (np.linspace(0, 1, m) - rng.random((k, 1))) ** 2
    ),
    "mixed instruments": lambda rng, k, m: 10 ** rng.uniform(-4, 4, (k, m)),
}

# Gaps, as masks of shape (k, m)
GAPS = {
    "clouds": lambda rng, k, m: rng.random((k, m)) < rng.uniform(0.02, 0.4),
    "a few gaps": lambda rng, k, m: rng.random((k, m)) < 1 / m,
    "an early end": lambda rng, k, m: np.arange(m) >= m * rng.uniform(0.4, 0.7, (k, 1)),
    "outages": lambda rng, k, m: np.abs(np.linspace(0, 1, m) - rng.random((k, 1))) < 0.3,
    "a coastline": lambda rng, k, m: rng.random((k, m)) < rng.choice([0, 0, 0.9, 1], (k, 1)),
}

# The level of a response and its noise: anomalies, temperatures, pressures, a fine instrument
LEVELS = [(0, 1), (0, 0.01), (5, 0.1), (288, 0.01), (280, 1), (101325, 1), (1, 1e-9)]


class Recipe(NamedTuple):
    """What each part of a problem is drawn from. None stands for no weights, or no gaps."""

    sources: Sequence = 2 * (FIXED_WIDTH + ANY_WIDTH) + DESIGNS
    rows: Sequence = ROWS
    columns: Sequence = COLUMNS
    levels: Sequence = LEVELS
    weights: Sequence = (*WEIGHTS, *[None] * 5)
    gaps: Sequence = (*GAPS, *[None] * 5)


# Chance alone would seldom bring together what some fields of work meet every day.
ANYTHING = Recipe()
CLIMATE_CUBES = Recipe(
    [monthly_climate],
    rows=[120, 513, 1000, 1000, 1826],
    levels=[(288, 0.01), (101325, 1)],
    weights=[None, None, None, "own weights"],
    gaps=["an early end", "an early end", "outages"],
)
TRACKING = Recipe(
    [raw_years],
    levels=[(0, 1), (5, 0.1)],
    weights=["forgetting", "own forgetting", "local kernels"],
)
PANELS = Recipe(
    [dummy_trap, crossed_factors, crossed_factors, regressors, raw_years],
    weights=["shared weights", "forgetting", "forgetting", "own weights", None, None],
    gaps=["clouds", "clouds", "a few gaps", "a few gaps", "a coastline", None],
)
RELAXATION = Recipe([exponentials, exponentials, spectra], rows=ROWS[:8], columns=COLUMNS[5:])
# A robust scale takes weights for precisions, and needs many rows.
STATIONS = Recipe(
    [*FIXED_WIDTH, *ANY_WIDTH, monthly_dummies, parabola_in_years, years, dummy_trap, harmonics],
    rows=ROWS[2:],
    weights=["shared weights", "own weights", "quality flags", None, None, None],
)


def draw_level(rng, dtype, levels=LEVELS):
    return choose(rng, [pair for pair in levels if pair[1] > 50 * eps(dtype) * pair[0]])


def _design(rng, source, m, n):
    if source in DESIGNS:
        a, _, weights, _ = source(rng, m)
        return a, weights
    return np.column_stack(source(rng, m, n)), None


def _powers(rng, m):
    name = choose(rng, AXES)
    x, degree = AXES[name](rng, m), choose(rng, [0, 1, 1, 1, 2, 2, 3, 5])
    center = choose(rng, [0.0, x[0], x[m // 2]])
    a = (x - center)[:, None] ** np.arange(degree + 1)
    return Problem(f"powers of {name}", a, np.zeros((1, m)), x=x, options={"center": center})


def _designs(rng, sources, m, n):
    """One design for all series, or three that they will take in turns."""
    source, kinds = choose(rng, sources), choose(rng, [1, 1, 3])
    a, weights = zip(*(_design(rng, source, m, n) for _ in range(kinds)), strict=True)
    a, weights = (v[0] if kinds == 1 or v[0] is None else np.stack(v) for v in (a, weights))
    constrained = weights is not None and weights.max() > CONSTRAINT
    return Problem(source.__name__, a, np.zeros((kinds, m)), weights, constrained=constrained)


def _response(rng, problem, dtype, levels):
    """A level, a signal of up to a hundred times the noise, and the noise."""
    level, noise = draw_level(rng, dtype, levels)
    a, (k, m, n) = problem.a, problem.designs.shape
    if chance(rng):  # each column adds about as much, mostly with a positive coefficient
        sizes = np.abs(a).max(axis=-2, keepdims=True)
        shapes, amounts = a / np.where(sizes > 0, sizes, 1), rng.uniform(-0.5, 1.5, (k, n, 1))
    else:  # each independent direction does, so that the coefficients cancel
        shapes, amounts = np.linalg.qr(a).Q * np.sqrt(m), rng.normal(size=(k, min(m, n), 1))
    signal = choose(rng, [0, 3, 20, 100]) * (shapes @ amounts)[..., 0]
    y = level + noise * (signal + random_array(rng, (k, m), np.result_type(dtype, float)))
    return problem.but(story=f"{problem.story}, {level} ± {noise}", y=y)


def _made_complex(rng, problem):
    """Turned by factors that round nothing, so that a short rank stays short."""
    m, n = problem.a.shape[-2:]
    rows = rng.choice([1, 1j, -1, -1j], m) if chance(rng) else np.ones(m)
    columns = np.r_[1, rng.choice([1, 1j, 1 + 1j, 1 - 1j], n - 1)]
    return problem.but(a=problem.a * rows[:, None] * columns, y=problem.y * rows)


def draw_problem(rng, dtype, recipe, budget, polynomial=False):
    """With about `budget` entries in the distinct series, and no option but those that it needs."""
    m = choose(rng, [m for m in recipe.rows if 6 * m <= budget])
    n = choose(rng, [n for n in recipe.columns if m * n * max(1, n / 8) <= budget] or [6])
    problem = _powers(rng, m) if polynomial else _designs(rng, recipe.sources, m, n)
    count = draw_count(rng, problem.designs[0].size, 20 * budget)
    k = max(1, min(count, SERIES, budget // problem.designs[0].size))
    problem = _response(rng, problem.series(np.arange(k) % len(problem.y)), dtype, recipe.levels)
    if np.dtype(dtype).kind == "c" and not polynomial:
        problem = _made_complex(rng, problem)
    if problem.weights is None and (name := choose(rng, recipe.weights)):
        weights = WEIGHTS[name](rng, k, m).astype(choose(rng, [float, real_dtype(dtype)]))
        problem = problem.but(story=f"{problem.story}, {name}", weights=weights)
    if name := choose(rng, recipe.gaps):
        y = np.where(GAPS[name](rng, k, m), np.nan, problem.y)
        problem = problem.but(story=f"{problem.story}, {name}", y=y).given(nan_policy="omit")
    return problem.but(count=count, seed=rng.integers(2**32)).astype(dtype)
