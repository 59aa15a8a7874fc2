"""`refine=True` for `solve` and `lstsq`."""

from typing import SupportsIndex

import numpy as np

from .._fits.problem import Problem
from .._fits.result import Fit
from .._fits.rows import Rows
from .._fits.second_pass import Wanted, fit_twice
from .._inputs.arrays import Array
from .._inputs.shapes import Shape
from .._kernels.entry import calls
from .._kernels.entry.arguments import RankRule
from .._runtime.blocks import blocks, part

_MOST_STEPS = 10
# Epsilons. Where κ eps < 1e-3, what a correction this small leaves is below rounding.
_LAST_CORRECTION = 256
_TEMPORARIES = 8  # arrays of x's size, in double precision


def _as_series(a: Array, b: Array, x: Array) -> Rows:
    """Each column of b, of shape (..., m, k), as a system of its own."""
    (m, n), batch = a.shape[-2:], (*x.shape[:-2], x.shape[-1])
    return Rows(a[..., None, :, :], b.swapaxes(-1, -2), None, "propagate", x.dtype, batch, m, n)


def refined_lstsq(
    a: Array, b: Array, x: Array, rss: Array, rcond: float, workers: SupportsIndex | None
) -> Array:
    """Fill x and rss for at least one column of b, and return the ranks."""
    rows = _as_series(a, b, x)
    rank, nobs = np.empty((2, *rows.batch), np.int64)
    problem = Problem(rows, workers, rule=RankRule(rcond, drops_noise=True))
    fit_twice(problem, Fit(x.swapaxes(-1, -2), rss, rank, nobs), Wanted(refine=True))
    return np.array(rank[..., 0])


def refine_square(a: Array, b: Array, x: Array, workers: SupportsIndex | None) -> None:
    """Correct x in place. A singular system's correction is NaN, so it stays as it is.

    Solving for each correction afresh keeps `solve`'s indifference to units.
    """
    batch: Shape = x.shape[:-2]
    for block in blocks(batch, _TEMPORARIES * 8 * x.shape[-2] * x.shape[-1]):
        with np.errstate(all="ignore"):
            _correct(part(a, block, 2), part(b, block, 2), part(x, block, 2), workers)


def _correct(a: Array, b: Array, x: Array, workers: SupportsIndex | None) -> None:
    """Add corrections to each column of x for as long as they halve and still matter."""
    rows, epsilon = _as_series(a, b, x).in_double(), float(np.finfo(x.dtype).eps)
    residuals = np.empty(x.shape, rows.dtype)
    correction = np.empty(x.shape, x.dtype)
    *batch, n, k = x.shape
    active, previous = np.array(True), np.array(np.inf)
    for _ in range(_MOST_STEPS):
        calls.exact_residuals(rows, x.mT, residuals.mT, workers)
        sides = residuals.astype(x.dtype, copy=False)
        calls.solve(x.dtype, tuple(batch), n, k, workers, a=a, b=sides, vector=False, x=correction)
        sizes = abs(correction)
        size = sizes.max(axis=-2, keepdims=True)
        active = active & (size < previous / 2)
        np.add(x, correction, out=x, where=active)
        active &= (sizes > _LAST_CORRECTION * epsilon * abs(x)).any(axis=-2, keepdims=True)
        if not active.any():
            return
        previous = size
