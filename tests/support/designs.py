"""Least-squares problems as users build them, from seeded generators, and their exact answers."""

from typing import NamedTuple

import mpmath
import numpy as np


class Problem(NamedTuple):
    a: np.ndarray
    y: np.ndarray
    weights: np.ndarray | None = None
    dependent: int = 0  # so many of the last columns depend on the others


def _observed(rng, columns, weights=None, dependent=0):
    """With a response to which each column adds about as much, and 1% of noise."""
    a = np.column_stack(columns).astype(float)
    signal = (a / np.abs(a).max(axis=0)) @ rng.uniform(1, 2, a.shape[1])
    return Problem(a, signal + 0.01 * rng.standard_normal(len(a)), weights, dependent)


def timestamps(rng, m):
    """A trend over three years of microseconds since 1970."""
    return _observed(rng, [np.ones(m), 1.7e15 + np.sort(rng.uniform(0, 1e14, m))])


def years(rng, m):
    return _observed(rng, [np.ones(m), 2016 + np.arange(m) % 8, rng.lognormal(10, 1, m)])


def map_coordinates(rng, m):
    """A plane through a 50 km survey in UTM metres."""
    east, north = 4.5e5 + rng.uniform(0, 5e4, m), 5.4e6 + rng.uniform(0, 5e4, m)
    return _observed(rng, [np.ones(m), east, north])


def dummy_trap(rng, m):
    level = rng.permutation(m) % 3
    columns = [np.ones(m), rng.normal(5e4, 1e4, m), level == 0, level == 1, level == 2]
    return _observed(rng, columns, dependent=1)


def age_period_cohort(rng, m):
    year, age = rng.integers(1980, 2024, m), rng.integers(18, 80, m)
    return _observed(rng, [np.ones(m), year, age, year - age], dependent=1)


def harmonics(rng, m):
    """A trend and two seasonal cycles on irregular decimal years."""
    t = np.sort(rng.uniform(2000, 2024, m))
    waves = [wave(2 * np.pi * k * t) for k in (1, 2) for wave in (np.cos, np.sin)]
    return _observed(rng, [np.ones(m), t, *waves])


def kernel_weights(rng, m):
    """A local parabola under a Gaussian kernel, whose weights span 22 decades."""
    x = rng.permutation(np.linspace(-10, 10, m))
    return _observed(rng, [np.ones(m), x, x**2], np.exp(-(x**2) / 2))


def _network(rng, m, nodes):
    """Differences along a chain through all the nodes, then along random pairs."""
    start = np.r_[np.arange(nodes - 1), rng.integers(nodes, size=m - nodes + 1)]
    hop = np.r_[np.ones(nodes - 1, int), rng.integers(1, nodes, m - nodes + 1)]
    return np.eye(nodes)[(start + hop) % nodes] - np.eye(nodes)[start]


def interferograms(rng, m):
    """An InSAR network with no reference date, weighted by coherence."""
    coherence = rng.uniform(0.1, 0.99, m)
    weights = coherence**2 / (1 - coherence**2)
    return _observed(rng, _network(rng, m, 7).T, weights, dependent=1)


def levelling(rng, m):
    """Height differences, with a benchmark held by three heavy readings that disagree."""
    a = np.vstack([_network(rng, m - 3, 6), np.eye(6)[[0, 0, 0]]])
    weights = np.r_[rng.uniform(0.2, 5, m - 3), 1e20, 2e20, 3e20]
    order = rng.permutation(m)
    return _observed(rng, a[order].T, weights[order])


def constrained_trap(rng, m):
    """A dummy trap with one observation, made twice, that the fit must pass through."""
    a, y, _, dependent = dummy_trap(rng, m)
    weights, rows = np.ones(m), rng.choice(m, 2, replace=False)
    a[rows[1]], weights[rows] = a[rows[0]], [1e24, 3e24]
    return Problem(a, y, weights, dependent)


DESIGNS = [
    timestamps,
    years,
    map_coordinates,
    dummy_trap,
    age_period_cohort,
    harmonics,
    kernel_weights,
    interferograms,
    levelling,
    constrained_trap,
]


def exact_values(a, y, weights=None):
    """The fitted values for a real design of full rank, by the normal equations at 150 digits."""
    with mpmath.workdps(150):
        exact = np.frompyfunc(lambda value: mpmath.mpf(float(value)), 1, 1)
        design = exact(a)
        weighted = design.T if weights is None else design.T * exact(weights)
        gram, moments = (weighted @ design).tolist(), (weighted @ exact(y)).tolist()
        coef = mpmath.lu_solve(mpmath.matrix(gram), mpmath.matrix(moments))
        return (design @ np.array(list(coef))).astype(float)
