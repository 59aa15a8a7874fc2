"""The second pass over the rows of finished fits."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import SupportsIndex

import numpy as np

from ..._inputs.arrays import Array
from ..._inputs.options import check_flag
from ..._kernels.entry import calls
from ..._kernels.entry.arguments import Coefficients, Sandwich
from ..problem import Problem
from ..r2 import find_r2
from ..result import Fit
from ..rows import Rows


def with_statistics(
    fit: Fit,
    rows: Rows,
    workers: SupportsIndex | None,
    *,
    residuals: object = False,
    r2: object = False,
) -> Fit:
    """Add those fields, if asked, to a linear fit that was found by other means."""
    if residuals is r2 is False:
        return fit
    problem = Problem(rows, workers)
    found, view = rows.empty_if_asked(residuals, "residuals", rows.dtype)
    if found is not None:
        problem.second_pass(Coefficients(fit.coef), view)
        fit = replace(fit, residuals=found)
    if not check_flag(r2, "r2"):
        return fit
    found = find_r2(problem, fit, residuals=lambda some, index: some.residuals_of(fit.coef[index]))
    return replace(fit, r2=found)


def diagnose(
    problem: Problem,
    fits: Coefficients,
    residuals: Array | None,
    leverage: Array | None,
    sandwiches: Sequence[Sandwich] = (),
    pending: Array | None = None,
) -> None:
    """Fill those results of finished fits, or of the `pending` ones, in as few passes as can be.

    Series that share one covariance factor also share the work on their leverage.
    """
    if leverage is not None:
        assert fits.cov_factor is not None
        if pending is None and math.prod(fits.cov_factor.shape[:-2]) < math.prod(problem.shape):
            _share_leverage(problem, fits.x, fits.cov_factor, leverage)
            leverage = None
    if leverage is None and not sandwiches:
        fits = Coefficients(fits.x, None, fits.axis)
        if residuals is None:
            return
    requests: Sequence[Sandwich | None] = sandwiches or [None]
    for sandwich in requests:
        calls.diagnose(
            problem.rows, fits, problem.workers, problem.center, problem.groups,
            residuals=residuals, leverage=leverage, sandwich=sandwich, pending=pending,
        )  # fmt: skip
        residuals = leverage = None


def _share_leverage(problem: Problem, coef: Array, cov_factor: Array, leverage: Array) -> None:
    """Give the series of one design the same leverage, unless their fit has failed."""
    rows, shape = problem.rows, cov_factor.shape[:-2]
    designs = problem.with_rows(b=np.broadcast_to(np.zeros((), rows.dtype), rows.m), batch=shape)
    found = np.empty_like(leverage[tuple(map(slice, shape))])
    designs.second_pass(Coefficients(np.zeros(rows.n, rows.dtype), cov_factor), leverage=found)
    leverage[...] = found
    if (failed := np.isnan(coef[..., :1])).any():
        lost = Coefficients(np.full(rows.n, np.nan, rows.dtype), cov_factor)
        designs.second_pass(lost, leverage=found)
        np.copyto(leverage, found, where=failed)
