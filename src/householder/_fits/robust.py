"""Fits that outliers do not drag: M-estimation by reweighting."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple, SupportsFloat, SupportsIndex

import numpy as np
from numpy.typing import ArrayLike

from .._inputs.arrays import Array, Gappy
from .._inputs.options import check_error_flag, check_flag, check_rcond
from .._kernels.entry import calls
from .._kernels.entry.arguments import Iterating, RankRule
from .._runtime.blocks import blocks, part
from .convergence import (
    Progress,
    ProgressOption,
    check_max_iter,
    check_real_data,
    check_tol,
    warn_unconverged,
)
from .doubtful import robust_in_double
from .error_floors import empty_marks, floor_robust_errors
from .losses import Loss, LossName, check_loss
from .model import Errors, Model, check_ridge, match_ridge, run_fit
from .predictions.factors import follow_errors, scaling_errors
from .predictions.keeping import keep_returned, keep_unblanked
from .problem import Problem
from .result import Fit, arrays_of, with_normal_law
from .rows import NanPolicy, check_rows, values_of
from .second_pass import SANDWICH_POWERS, with_statistics
from .undetermined import Undetermined, wants_nan

_MAX_ITER = 200
_TOL = {"f": 1e-5, "d": 1e-8}  # both are far below any standard error
_OTHER_ERRORS = ("UNSCALED", "H2", "H3", *SANDWICH_POWERS)
_IF_STALLED = (
    "The loss left no row any weight. Pass a larger tuning, or let the scale follow the residuals, "
    "such as scale=None"
)
_IF_OVERFLOWED = (
    "Some have coefficients beyond the range of their type. Turn fill values into NaN and pass "
    'nan_policy="omit", or rescale the data. For any others: '
)


class _Method(NamedTuple):
    """The keywords that steer the reweighting."""

    loss: Loss
    max_iter: int
    tol: float
    rcond: SupportsFloat | None


def fit_robust(
    a: ArrayLike,
    y: ArrayLike,
    *,
    loss: LossName = "huber",
    tuning: SupportsFloat | None = None,
    scale: ArrayLike | None = None,
    max_iter: SupportsIndex = _MAX_ITER,
    tol: SupportsFloat | None = None,
    weights: ArrayLike | None = None,
    ridge: ArrayLike = 0.0,
    nan_policy: NanPolicy = "propagate",
    min_rows: SupportsIndex | None = None,
    undetermined: Undetermined = "least_norm",
    axis: SupportsIndex = -1,
    rcond: SupportsFloat | None = None,
    stderr: bool = False,
    cov: bool = False,
    residuals: bool = False,
    leverage: bool = False,
    r2: bool = False,
    progress: ProgressOption = False,
    workers: SupportsIndex | None = None,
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
        The most reweighted solves. One `ConvergenceWarning` says how many systems needed more,
        and how many stalled.
    tol : float, optional
        A system has converged when a step moves no weighted residual by more than ``tol * scale``
        beyond rounding. By default 1e-8, or 1e-5 in single precision.
    weights, ridge, nan_policy, min_rows, undetermined, axis, rcond, workers
        As in `fit`.
    stderr, cov : bool
        Also return Huber's H1 standard errors or covariance, as statsmodels' RLM does.
    residuals : bool
        Also return `residuals` and `robust_weights`.
    leverage, r2 : bool
        Also return those fields.
    progress : bool or callable
        True shows a tqdm bar; a callable gets ``(done, total)``.

    Returns
    -------
    Fit
        With `scale`, `converged` and `iterations`. `rss`, `r2` and `nobs` ignore the robust
        weights; `rank`, `leverage` and `undetermined` use them.

    Examples
    --------
    >>> design = [[1, 0], [1, 1], [1, 2], [1, 3], [1, 4], [1, 5], [1, 6]]
    >>> result = hh.fit_robust(design, [1, 3, 5, 70, 9, 11, 13], loss="bisquare", residuals=True)
    >>> result.coef
    array([1., 2.])
    >>> result.robust_weights
    array([1., 1., 1., 0., 1., 1., 1.])
    """
    rows = check_rows(a, y, weights, nan_policy, axis=axis, ridge=ridge, scale=scale)
    check_real_data(rows.dtype, "fit_robust")
    errors, covariance = _unscaled(stderr, "stderr"), _unscaled(cov, "cov")
    model = Model(ridge, rcond, errors or covariance, covariance, min_rows)  # `predict` needs both
    if (penalties := check_ridge(model, rows.n)) is not None:
        rows, penalties = match_ridge(rows, penalties)
    batch, dtype, n = rows.batch, rows.dtype, rows.n
    checked_loss = check_loss(loss, tuning, scale, batch)
    max_iter, tol = check_max_iter(max_iter, _MAX_ITER), check_tol(tol, _TOL[dtype.char])
    residuals, r2 = check_flag(residuals, "residuals"), check_flag(r2, "r2")
    hat, hat_rows = rows.empty_if_asked(leverage, "leverage", dtype)
    # The leverage needs the robust weights. If they are not wanted themselves, it overwrites them.
    robust_weights, final_weights = rows.empty_like_y(dtype) if residuals else (None, hat_rows)
    if (blanking := wants_nan(undetermined)) and final_weights is None:
        final_weights = np.empty((*batch, rows.m), dtype)
    converged, iterations = np.empty(batch, np.bool_), np.empty(batch, np.int64)
    marks = empty_marks(rows, batch) if model.stderr or model.cov else None
    start, whole = Problem(rows, workers, floors=marks), Problem(rows, workers, ridge=penalties)
    remedy = ""
    with Progress(progress, math.prod(batch)) as report:
        result = replace(
            run_fit(start, model), converged=converged, iterations=iterations,
            scale=np.empty(batch, dtype), leverage=hat, robust_weights=robust_weights,
        )  # fmt: skip
        views = replace(result, robust_weights=final_weights, leverage=None)
        # Double precision needs results of its own, so single precision goes in blocks.
        size = 8 * (
            8 + 2 * n + n * n * (result.cov is not None) + rows.m * (final_weights is not None)
        )
        for block in blocks(batch, size) if dtype == np.float32 else [()]:
            problem, out = whole.piece(views, block)
            scales = None if checked_loss.scale is None else part(checked_loss.scale, block, 0)
            method = _Method(checked_loss._replace(scale=scales), max_iter, tol, rcond)
            _reweight(problem, out, method, report.spans(math.prod(problem.shape)))
            if dtype == np.float32:
                _finish_in_double(problem, out, method, model)
            if (overflowed := _has_overflowed(out)).any():
                _count_as_stalled(out, overflowed)
                remedy = _IF_OVERFLOWED
    result = with_statistics(result, rows, workers, residuals=residuals, r2=r2)
    if marks is not None:
        floor_robust_errors(start, result, scale is None)
    if result.cov is not None and result.stderr is not None:
        follow_errors(result, result.stderr, np.ones(batch, bool))
    if blanking:
        keep_unblanked(result)
    if hat_rows is not None or blanking:
        views = replace(result, residuals=None, leverage=hat_rows, robust_weights=final_weights)
        model = Model(rcond=rcond, leverage=hat_rows is not None, undetermined=undetermined)
        _apply_final_weights(whole, views, model)
    warn_unconverged(converged, iterations, max_iter, remedy + _IF_STALLED)
    keep_returned(result)
    return with_normal_law(result if errors or not covariance else replace(result, stderr=None))


def _reweight(
    problem: Problem, fit: Fit, method: _Method, spans: Iterable[tuple[int, int]]
) -> None:
    """Turn a least-squares fit into the robust one. Its `robust_weights` have their rows last."""
    rows, out = problem.rows, problem.outputs(fit)
    rule = RankRule(check_rcond(method.rcond, rows.dtype), epsilon=problem.rule.epsilon)
    with scaling_errors(fit):
        for span in spans:
            iterating = Iterating(span, method.max_iter, method.tol, fit.converged, fit.iterations)
            calls.fit_robust(
                rows, rule, out, problem.workers, problem.ridge, iterating, method.loss, fit.scale,
                fit.robust_weights,
            )  # fmt: skip


def _has_overflowed(fit: Fit) -> Array:
    """The fits with infinite coefficients, which only sound data give: NaN or Inf gives NaN."""
    infinite = np.isinf(fit.coef)
    return np.asarray(infinite.any(axis=-1) if infinite.any() else False)


def _count_as_stalled(fit: Fit, chosen: Array) -> None:
    assert fit.converged is not None
    assert fit.iterations is not None
    fit.converged[chosen] = False
    fit.iterations[chosen] = 1


def _finish_in_double(problem: Problem, fit: Fit, method: _Method, model: Model) -> None:
    """Fit the systems that single precision has declined.

    All systems get the least-squares start, so that no route depends on how many are declined.
    """
    assert fit.iterations is not None
    declined = (fit.iterations < 0) | _has_overflowed(fit)
    if not declined.any():
        return
    problem = robust_in_double(problem)
    model = model._replace(ridge=0.0 if problem.ridge is None else problem.ridge)
    batch, m = problem.shape, problem.rows.m
    again = replace(
        run_fit(problem, model), scale=np.empty(batch),
        converged=np.empty(batch, np.bool_), iterations=np.empty(batch, np.int64),
        robust_weights=None if fit.robust_weights is None else np.empty((*batch, m)),
    )  # fmt: skip
    again.rss[~declined] = np.nan  # which the kernels take for a system that cannot start
    _reweight(problem, again, method, [(0, declined.size)])
    with np.errstate(over="ignore", under="ignore"):
        for name, values in arrays_of(again).items():
            getattr(fit, name)[declined] = values[declined]


def _apply_final_weights(problem: Problem, fit: Fit, model: Model) -> None:
    """Take the leverage, and what is undetermined, from an ordinary fit with the final weights.

    `fit`'s arrays have their rows last.
    """
    m, n = problem.rows.m, problem.rows.n
    for piece, out in problem.pieces(fit, problem.shape, 32 * (m + n + 4)):
        assert out.robust_weights is not None
        failed = np.isnan(out.robust_weights)
        weights = _times(piece.rows.weights, np.where(failed, 1, out.robust_weights))
        model = model._replace(ridge=0.0 if piece.ridge is None else piece.ridge)
        found = run_fit(robust_in_double(piece.with_rows(weights=weights, axis=-1)), model)
        if out.leverage is not None and found.leverage is not None:
            out.leverage[...] = np.where(failed & (found.leverage != 0), np.nan, found.leverage)
        if model.undetermined == "nan":
            out.coef[np.isnan(found.coef) & (out.rank < n)[..., None]] = np.nan


def _times(weights: Gappy | None, final_weights: Array) -> Gappy:
    """The caller's weights times the robust ones, with NaN where the former are missing."""
    if weights is None:
        return final_weights
    with np.errstate(all="ignore"):
        product = np.multiply(values_of(weights), final_weights, dtype=np.float64)
    if isinstance(weights, tuple):
        np.copyto(product, np.nan, where=weights[1])
    return product


def _unscaled(flag: object, name: str) -> Errors:
    """What to ask of the least-squares start: H1 errors are a multiple of its unscaled ones."""
    if isinstance(flag, str) and flag.upper() in _OTHER_ERRORS:
        raise ValueError(
            f"fit_robust has no {name}={flag!r}; its errors are Huber's H1, with {name}=True"
        )
    return "unscaled" if check_error_flag(flag, name) else False
