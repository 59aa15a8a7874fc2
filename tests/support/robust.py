"""Data with outliers, and robust fits of one system by plain reweighting in NumPy."""

from dataclasses import fields

import numpy as np
from support import assert_same_bits

LOSSES = {"huber": 1.345, "bisquare": 4.685, "cauchy": 2.385}
CLOSE = {np.float32: 2e-4, np.float64: 2e-8}  # what the default tol and rounding allow
NORMAL_MEDIAN = 0.6744897501960817


def factors_of(loss, u):
    if loss == "huber":
        return 1 / np.maximum(np.abs(u), 1)
    return np.maximum(1 - u**2, 0) ** 2 if loss == "bisquare" else 1 / (1 + u**2)


def cloudy(rng, count, m=60, n=4, gaps=0.2):
    """A seasonal design, and series with noise of 0.1, 10% of outliers, and gaps."""
    t = np.sort(rng.uniform(0, 4, m))
    waves = [wave(2 * np.pi * k * t) for k in range(1, n) for wave in (np.cos, np.sin)]
    a = np.column_stack([np.ones(m), t, *waves][:n])
    y = rng.uniform(1, 2, (count, n)) @ a.T + rng.normal(0, 0.1, (count, m))
    y -= (rng.random(y.shape) < 0.1) * rng.uniform(0.5, 5, y.shape)
    return a, np.where(rng.random(y.shape) < gaps, np.nan, y)


def reweighted(a, y, loss, *, weights=1.0, ridge=0.0, tuning=None, scale=None, steps=300):
    """`coef`, `scale` and each row's factor, without the rows that hold NaN or have weight 0."""
    a, y = np.asarray(a, float), np.asarray(y, float)
    roots = np.broadcast_to(np.sqrt(weights), y.shape)
    used = ~np.isnan(a.sum(axis=1) + y) & (roots > 0)
    a, y, n = a[used] * roots[used, None], y[used] * roots[used], a.shape[1]
    damping, factors, every = np.sqrt(ridge) * np.eye(n), np.ones(len(y)), np.zeros(len(used))
    for _ in range(steps + 1):
        root, before = np.sqrt(factors), factors
        rows, values = np.vstack([a * root[:, None], damping]), np.r_[y * root, np.zeros(n)]
        coef = np.linalg.lstsq(rows, values)[0]
        spread = scale or np.median(np.abs(y - a @ coef)) / NORMAL_MEDIAN
        factors = factors_of(loss, (y - a @ coef) / (spread * (tuning or LOSSES[loss])))
        if np.abs(factors - before).max() < 1e-11:
            break
    every[used] = factors
    return coef, spread, every


def assert_same_systems(fit, index, other, other_index=...):
    """Every field of some systems has the same bits in two results."""
    for field in fields(fit):
        if isinstance(value := getattr(fit, field.name), np.ndarray):
            assert_same_bits(value[index], getattr(other, field.name)[other_index], field.name)
