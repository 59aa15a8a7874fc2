"""Levenberg-Marquardt as a capable user writes it in Numba, for one model at a time.

It has analytic derivatives, sizes known at compile time, fast math and no allocation for each
series. It solves the normal equations, and has no bounds, weights or rank.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from .row import Array

MAX_STEPS = 100
LEAST_GAIN = 1e-8  # as a share of the sum of squares, about that of SciPy's `curve_fit`

_compiled = numba.njit(fastmath=True, error_model="numpy")
_inlined = numba.njit(fastmath=True, error_model="numpy", inline="always")


# Each model fills a row of `table` for each derivative, and then one with the residuals.


@_inlined
def _peak(x: Array, y: Array, p: Array, table: Array) -> None:
    height, center, per_width, base = p[0], p[1], 1 / p[2], p[3]
    for i in range(len(y)):
        z = (x[i] - center) * per_width
        shape = np.exp(-0.5 * z * z)
        slope = height * per_width * shape * z
        table[0, i] = shape
        table[1, i] = slope
        table[2, i] = slope * z
        table[3, i] = 1.0
        table[4, i] = y[i] - (height * shape + base)


@_inlined
def _decay(x: Array, y: Array, p: Array, table: Array) -> None:
    height, rate, base = p[0], 1 / p[1], p[2]
    for i in range(len(y)):
        z = x[i] * rate
        shape = np.exp(-z)
        table[0, i] = shape
        table[1, i] = height * rate * shape * z
        table[2, i] = 1.0
        table[3, i] = y[i] - (height * shape + base)


@_inlined
def _spot(xy: tuple[Array, Array], y: Array, p: Array, table: Array) -> None:
    across, down = xy
    height, x0, y0, per_width, base = p[0], p[1], p[2], 1 / p[3], p[4]
    for i in range(len(y)):
        u, v = (across[i] - x0) * per_width, (down[i] - y0) * per_width
        shape = np.exp(-0.5 * (u * u + v * v))
        common = height * per_width * shape
        table[0, i] = shape
        table[1, i] = common * u
        table[2, i] = common * v
        table[3, i] = common * (u * u + v * v)
        table[4, i] = 1.0
        table[5, i] = y[i] - (height * shape + base)


def _make_fit(model: Any, n: int, m: int) -> Callable[..., Array]:
    @_inlined
    def linearise(x: Any, y: Array, p: Array, table: Array, normal: Array) -> float:
        """The sum of squares. `normal` gets the lower triangle of J'J, and J'r as its last row."""
        model(x, y, p, table)
        for j in range(n + 1):
            for k in range(j + 1):
                total = 0.0
                for i in range(m):
                    total += table[j, i] * table[k, i]
                normal[j, k] = total
        return normal[n, n]

    @_inlined
    def solve_damped(normal: Array, damping: float, factor: Array, step: Array) -> float:
        """Cholesky's method, whose last row is the forward substitution. Returns step'J'r."""
        gain = 0.0
        for k in range(n):
            for j in range(k, n + 1):
                entry = normal[j, k] * (1 + damping if j == k else 1.0)
                for i in range(k):
                    entry -= factor[j, i] * factor[k, i]
                factor[j, k] = 1 / np.sqrt(entry) if j == k else entry * factor[k, k]
            gain += factor[n, k] ** 2
        for k in range(n - 1, -1, -1):
            entry = factor[n, k]
            for j in range(k + 1, n):
                entry -= factor[j, k] * step[j]
            step[k] = entry * factor[k, k]
        return gain

    @_compiled
    def fit(x: Any, y: Array, starts: Array) -> Array:
        assert y.shape[1] == m
        coef = starts.copy()
        table, step, trial = np.empty((n + 1, m)), np.empty(n), np.empty(n)
        normal, trial_normal = np.empty((n + 1, n + 1)), np.empty((n + 1, n + 1))
        factor = np.empty((n + 1, n + 1))
        for series in range(len(y)):
            p, damping = coef[series], 1e-3
            rss = linearise(x, y[series], p, table, normal)
            for _ in range(MAX_STEPS):
                gain = solve_damped(normal, damping, factor, step)
                for j in range(n):
                    trial[j] = p[j] + step[j]
                last = gain < LEAST_GAIN * rss  # so small a step needs no test
                trial_rss = 0.0 if last else linearise(x, y[series], trial, table, trial_normal)
                if trial_rss < rss:
                    for j in range(n):
                        p[j] = trial[j]
                    normal, trial_normal = trial_normal, normal
                    rss, damping = trial_rss, damping / 10
                else:
                    damping *= 10
                if last:
                    break
        return coef

    return fit


# Each takes x, y and the starts, and is compiled at its first call.
FITS = {
    "peak": _make_fit(_peak, 4, 32),
    "decay": _make_fit(_decay, 3, 20),
    "spot": _make_fit(_spot, 5, 49),
}
