"""Least squares within bounds: `fit_bounded`, and `nnls`, its plain form."""

import math
from dataclasses import replace
from typing import SupportsIndex

import numpy as np
from numpy.typing import ArrayLike

from ..._inputs.alignment import check_sides_order, labelled_axes
from ..._inputs.arrays import Array, DType, as_array, working_type
from ..._inputs.options import check_flag
from ..._inputs.shapes import match_sides
from ..._kernels.entry import calls
from ..._kernels.entry.arguments import Coefficients, RankRule
from ..._runtime.blocks import blocks
from ..convergence import (
    Progress,
    ProgressOption,
    check_max_iter,
    check_real_data,
    warn_unconverged,
)
from ..model import (
    Model,
    check_min_rows,
    check_report,
    check_ridge,
    match_ridge,
    warn_of_diagonal_ridge,
)
from ..predictions.terms import DESIGN
from ..problem import Problem
from ..result import Fit, keep
from ..rows import NanPolicy, check_rows
from ..second_pass import diagnose, with_statistics
from .constraints import check_constraints, refuse_constraints, solve_bounded
from .in_double import finish_in_double


def fit_bounded(
    a: ArrayLike,
    y: ArrayLike,
    lower: ArrayLike = 0.0,
    upper: ArrayLike = math.inf,
    *,
    total: ArrayLike | None = None,
    max_iter: SupportsIndex | None = None,
    weights: ArrayLike | None = None,
    ridge: ArrayLike = 0.0,
    nan_policy: NanPolicy = "propagate",
    min_rows: SupportsIndex | None = None,
    axis: SupportsIndex = -1,
    residuals: bool = False,
    leverage: bool = False,
    r2: bool = False,
    progress: ProgressOption = False,
    workers: SupportsIndex | None = None,
) -> Fit:
    """Fit linear models whose coefficients lie within bounds, and may have to add up to a total.

    The answer is the exact minimiser of what `fit` minimises, to rounding. The design may be wide
    or deficient; where several answers fit equally well, one of them is returned.

    Parameters
    ----------
    a : array_like, shape (..., m, n)
        One real design for each system, or one for all.
    y : array_like, shape (..., m)
        One real response for each system.
    lower, upper : float or array_like
        They broadcast against (..., n), as `ridge` does, and may be infinite. Equal bounds fix a
        coefficient. A coefficient at a bound equals it exactly.
    total : float or array_like, shape (...), optional
        What each system's coefficients must add up to.
    max_iter : int, optional
        The most triangular solves for a system, by default ``100 + 30 * n``. One that needs more
        keeps an answer that meets the constraints, and is counted in a `ConvergenceWarning`.
    weights, ridge, nan_policy, min_rows, axis, residuals, r2, workers
        As in `fit`.
    leverage : bool
        Also return the leverage of the fit in which the coefficients at their bounds stay there.
    progress : bool or callable
        True shows a tqdm bar; a callable gets ``(done, total)``.

    Returns
    -------
    Fit
        With `iterations`, and `converged`, which says that the conditions for a minimum were
        checked and hold, and that the coefficients do not cancel so much that rounding could hide
        a better fit. `rank` counts the independent columns that are not at a bound.

    Raises
    ------
    ValueError
        If nothing meets some system's constraints.

    Examples
    --------
    >>> spectra = [[1, 0, 0], [1, 1, 0], [0, 1, 1], [0, 0, 1]]
    >>> pixels = [[0.5, 0.75, 0.5, 0.25], [0.9, 1.3, 0.1, 0.0]]
    >>> hh.fit_bounded(spectra, pixels, total=1).coef
    array([[0.5 , 0.25, 0.25],
           [0.9 , 0.1 , 0.  ]])
    """
    rows = check_rows(
        a, y, weights, nan_policy, axis=axis, ridge=ridge, lower=lower, upper=upper, total=total
    )
    check_real_data(rows.dtype, "fit_bounded")
    if (penalties := check_ridge(Model(ridge), rows.n)) is not None:
        warn_of_diagonal_ridge(penalties)
        rows, penalties = match_ridge(rows, penalties)
    rows, constraints = check_constraints(rows, lower, upper, total)
    batch, dtype, n = rows.batch, rows.dtype, rows.n
    max_iter, fewest = check_max_iter(max_iter, calls.default_solves(n)), check_min_rows(min_rows)
    residuals, r2 = check_flag(residuals, "residuals"), check_flag(r2, "r2")
    hat, hat_view = rows.empty_if_asked(leverage, "leverage", dtype)
    converged, iterations = np.empty(batch, np.bool_), np.empty(batch, np.int64)
    whole = Problem(rows, workers, ridge=penalties, rule=RankRule(min_rows=fewest))
    result = replace(whole.empty_fit(), converged=converged, iterations=iterations)
    unconverged = False
    with Progress(progress, math.prod(batch)) as meter:
        # Leverage takes a factor of each covariance, so then the batch goes in blocks.
        views = result if hat is None else replace(result, leverage=hat_view)
        for block in [()] if hat is None else blocks(batch, n * n * dtype.itemsize):
            (problem, out), own = whole.piece(views, block), constraints.within(block)
            cov_factor = None if hat is None else np.empty((*problem.shape, n, n), dtype)
            for span in meter.spans(math.prod(problem.shape)):
                report = solve_bounded(problem, own, span, max_iter, out, cov_factor)
                if report["infeasible"]:
                    refuse_constraints(constraints, batch, dtype)
                check_report(report, rows)
                unconverged |= report["unconverged"]
            if dtype == np.float32:
                finish_in_double(problem, own, max_iter, out, cov_factor)
            if cov_factor is not None:
                diagnose(problem, Coefficients(out.coef, cov_factor), None, out.leverage)
    if unconverged:
        warn_unconverged(converged, iterations, max_iter, _remedy_for_a_stall(dtype))
    keep(result, _terms=DESIGN.with_labels(rows.labels))
    if hat is not None:
        result = replace(result, leverage=hat)
    return with_statistics(result, rows, workers, residuals=residuals, r2=r2)


def _remedy_for_a_stall(dtype: DType, verb: str = "Pass") -> str:
    # A ridge of δ‖aⱼ‖² keeps ‖aⱼ‖|xⱼ| below ‖r‖/√δ. The residual then keeps half its digits if δ is
    # some thousand times eps.
    share = "1e-4" if dtype == np.float32 else "1e-12"
    return (
        "Their columns are so nearly dependent that the coefficients cancel, and rounding hides "
        f"the minimum. Centre any columns with a large offset. {verb} tighter bounds or a small "
        f"ridge, such as ridge={share} * np.nansum(np.square(a), axis=-2)"
    )


def nnls(
    a: ArrayLike, b: ArrayLike, *, vector: bool | None = None, workers: SupportsIndex | None = None
) -> tuple[Array, Array]:
    """Minimise ‖a x - b‖ with x >= 0 for each system. `fit_bounded` has the options.

    Parameters
    ----------
    a : array_like, shape (..., m, n)
        Real matrices, of any shape and rank.
    b : array_like, shape (..., m) or (..., m, k)
        The right-hand sides.
    vector, workers
        As in `lstsq`.

    Returns
    -------
    x : ndarray, shape (..., n) or (..., n, k)
    rnorm : ndarray, shape (...) or (..., k)
        The length of each residual, not its square.

    Examples
    --------
    >>> x, rnorm = hh.nnls([[1, 0], [1, 1], [1, 2]], [4, 2, 1])
    >>> x.round(4), rnorm.round(4)
    (array([2.3333, 0.    ]), np.float64(2.1602))
    """
    labels, given_b = labelled_axes(a, "a")[:-1], b
    a, b = as_array(a, "a"), as_array(b, "b")
    batch, vector = match_sides(a.shape, b.shape, vector)
    check_sides_order(labels, given_b, vector)
    dtype, (m, n) = working_type(a.dtype, b.dtype), a.shape[-2:]
    check_real_data(dtype, "nnls")
    sides = () if vector else b.shape[-1:]
    x, rnorm = np.empty((*batch, n, *sides), dtype), np.empty(batch + sides, dtype)
    # Each column of b is a system.
    a, b, solutions = (a, b, x) if vector else (a[..., None, :, :], b.mT, x.mT)
    report = calls.nnls(dtype, rnorm.shape, m, n, workers, a=a, b=b, x=solutions, rnorm=rnorm)
    if report["unconverged"]:  # so rare that it is better to go again than always to keep these
        converged, iterations = np.empty(rnorm.shape, np.bool_), np.empty(rnorm.shape, np.int64)
        calls.nnls(
            dtype, rnorm.shape, m, n, workers, a=a, b=b, x=solutions, rnorm=rnorm,
            converged=converged, iterations=iterations,
        )  # fmt: skip
        warn_unconverged(
            converged, iterations, calls.default_solves(n),
            _remedy_for_a_stall(dtype, "Call fit_bounded with"),
            "Call fit_bounded with more steps",
        )  # fmt: skip
    return x, rnorm
