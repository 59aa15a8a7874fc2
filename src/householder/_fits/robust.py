"""Fits that outliers do not drag: M-estimation by reweighting."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from .._inputs.options import check_flag, check_rcond
from .._kernels.entry import calls
from .convergence import (
    Progress,
    ProgressOption,
    check_max_iter,
    check_real_data,
    check_tol,
    warn_unconverged,
)
from .losses import LossName, check_loss
from .model import Errors, Model, check_ridge, match_ridge, run_fit
from .result import Fit
from .rows import NanPolicy, check_rows

_MAX_ITER = 50
_TOL = {"f": 1e-5, "d": 1e-8}  # both are far below any standard error


def fit_robust(
    a: ArrayLike,
    y: ArrayLike,
    *,
    loss: LossName = "huber",
    tuning: float | None = None,
    scale: ArrayLike | None = None,
    max_iter: int = _MAX_ITER,
    tol: float | None = None,
    weights: ArrayLike | None = None,
    ridge: ArrayLike = 0.0,
    nan_policy: NanPolicy = "propagate",
    min_rows: int | None = None,
    axis: int = -1,
    rcond: float | None = None,
    stderr: bool = False,
    cov: bool = False,
    residuals: bool = False,
    progress: ProgressOption = False,
    workers: int | None = None,
) -> Fit:
    """Fit linear models in which rows with large residuals count for less.

    Each system starts from least squares and is reweighted until it settles. Outliers at extreme
    values of the design pull that start to themselves, and can defeat every loss.

    Parameters
    ----------
    a : array_like, shape (..., m, n)
        One real design for each system, or one for all.
    y : array_like, shape (..., m)
        One real response for each system.
    loss : {"huber", "bisquare", "cauchy"}
        Huber's caps an outlier's pull, the bisquare removes it, and Cauchy's lets it fade.
    tuning : float, optional
        Where the loss bends, in scales: by default 1.345, 4.685 and 2.385.
    scale : float or array_like, shape (...), optional
        The deviation of the good rows' errors, at weight 1. By default it is
        ``median(abs(sqrt(w) * r)) / 0.6745``, renewed at each step.
    max_iter : int
        The most reweighted solves. One `ConvergenceWarning` says how many systems needed more.
    tol : float, optional
        A system has converged when a step moves no weighted residual by more than ``tol * scale``
        beyond rounding. By default 1e-8, or 1e-5 in single precision.
    weights, ridge, nan_policy, min_rows, axis, rcond, workers
        As in `fit`.
    stderr, cov : bool
        Also return Huber's H1 standard errors or covariance, as statsmodels' RLM does.
    residuals : bool
        Also return `residuals` and `robust_weights`.
    progress : bool or callable
        True shows a tqdm bar; a callable gets ``(done, total)``.

    Returns
    -------
    Fit
        With `scale`, `converged` and `iterations`. `rss`, `r2` and `nobs` ignore the robust
        factors; `rank` and `leverage` use them.

    Examples
    --------
    >>> design = [[1, 0], [1, 1], [1, 2], [1, 3], [1, 4], [1, 5], [1, 6]]
    >>> result = hh.fit_robust(design, [1, 3, 5, 70, 9, 11, 13], loss="bisquare", residuals=True)
    >>> result.coef
    array([1., 2.])
    >>> result.robust_weights
    array([1., 1., 1., 0., 1., 1., 1.])
    """
    rows = check_rows(a, y, weights, nan_policy, axis=axis)
    check_real_data(rows.dtype, "fit_robust")
    model = Model(ridge, rcond, _unscaled(stderr, "stderr"), _unscaled(cov, "cov"), min_rows)
    if (penalties := check_ridge(model, rows.n)) is not None:
        rows, penalties = match_ridge(rows, penalties)
    batch, dtype, n = rows.batch, rows.dtype, rows.n
    checked_loss = check_loss(loss, tuning, scale, batch)
    max_iter, tol = check_max_iter(max_iter, _MAX_ITER), check_tol(tol, _TOL[dtype.char])
    robust_weights = factors = None
    if check_flag(residuals, "residuals"):
        robust_weights, factors = rows.empty_like_y(dtype)
    converged, iterations = np.empty(batch, np.bool_), np.empty(batch, np.int64)
    with Progress(progress, math.prod(batch)) as report:
        result = replace(
            run_fit(rows, model, workers), converged=converged, iterations=iterations,
            scale=np.empty(batch, dtype), robust_weights=robust_weights,
        )  # fmt: skip
        for span in report.spans():
            calls.robust(
                dtype, batch, rows.m, n, workers, a=rows.a, b=rows.b, weights=rows.weights,
                ridge=penalties, rcond=check_rcond(rcond, dtype), loss=checked_loss, span=span,
                max_iter=max_iter, tol=tol, fit=result, factors=factors,
                covariance=None if result.cov is None else result.cov.reshape(*batch, n * n),
            )  # fmt: skip
    warn_unconverged(converged, iterations, max_iter)
    return result


def _unscaled(flag: object, name: str) -> Errors:
    """What to ask of the least-squares start: H1 errors are a multiple of its unscaled ones."""
    if isinstance(flag, str) and flag.upper() in (
        "UNSCALED",
        "HC0",
        "HC1",
        "HC2",
        "HC3",
        "H2",
        "H3",
    ):
        raise ValueError(
            f"fit_robust has no {name}={flag!r}; its errors are Huber's H1, with {name}=True"
        )
    return "unscaled" if check_flag(flag, name) else False
