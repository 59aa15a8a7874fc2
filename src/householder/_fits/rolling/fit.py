"""Fits over rolling windows."""

from collections.abc import Sequence
from typing import SupportsFloat, SupportsIndex

import numpy as np
from numpy.typing import ArrayLike

from ..._inputs.alignment import check_ridge_of_each
from ..._inputs.arrays import Array, real_type
from ..._inputs.options import check_rcond
from ..._inputs.spans import SpanLike
from ..._inputs.times import Time
from ..._kernels.entry.arguments import RankRule
from ..doubtful import overwrite, portions
from ..first_pass import fitted
from ..model import Errors, Model, check_min_rows, check_ridge, match_ridge, run_fit
from ..problem import Problem
from ..r2 import find_r2
from ..result import Fit
from ..rows import NanPolicy, check_rows
from ..undetermined import Undetermined
from .windows import plan_windows


def fit_rolling(
    a: ArrayLike,
    y: ArrayLike,
    window: SupportsFloat | SpanLike | None,
    *,
    by: ArrayLike | Sequence[Time] | None = None,
    groups: ArrayLike | None = None,
    halflife: SupportsFloat | SpanLike | None = None,
    min_rows: SupportsIndex | None = None,
    undetermined: Undetermined = "least_norm",
    weights: ArrayLike | None = None,
    ridge: ArrayLike = 0.0,
    nan_policy: NanPolicy = "propagate",
    axis: SupportsIndex = -1,
    rcond: SupportsFloat | None = None,
    stderr: Errors = False,
    cov: Errors = False,
    residuals: bool = False,
    leverage: bool = False,
    r2: bool = False,
    workers: SupportsIndex | None = None,
) -> Fit:
    """Fit each row's trailing window, at a cost that does not grow with the window.

    No row is ever subtracted, so an outlier leaves no trace once it is out of the window.

    Parameters
    ----------
    a : array_like, shape (..., m, n)
        The design.
    y : array_like, shape (..., m)
        The response.
    window : int, float, span or None
        The rows in a window, the current one included; with `by`, its span. None takes all rows
        so far. A span of time is a duration, text such as "365D", or one of pandas' offsets. It
        must have a fixed length, but may count months, such as "6MS", if `by` is monthly.
    by : array_like, shape (m,), optional
        Numbers, dates or durations that never decrease (within a group). Row i then takes the
        rows j ≤ i with ``by[j] > by[i] - window``.
    groups : array_like, shape (m,) or (m, keys), optional
        Labels as in `fit_groups`, which may interleave. A window holds its own label's rows alone.
    halflife : float or span, optional
        Also weigh each row by ``2 ** (-age / halflife)``. Ages count the rows (of the group), left
        out or not, or with `by` they are spans of it. Not with `stderr` or `cov`.
    min_rows : int, optional
        A window with fewer usable rows gets NaN and rank 0. By default this is n and, without
        `by`, the first ``window - 1`` fits (of each group) are NaN too.
    weights, ridge, nan_policy, undetermined, axis, rcond, stderr, cov, workers
        As in `fit`, without the sandwich forms. A `ridge` with fewer axes than `coef` is
        the same for every window.
    residuals, leverage, r2 : bool
        As in `fit`. A row's residual and leverage are those in the window that it ends.

    Returns
    -------
    Fit
        With the rows as a last batch axis, so that `coef` has shape (..., m, n) whatever the
        `axis`. `residuals` and `leverage` are laid out as `y`.

    Examples
    --------
    >>> hh.fit_rolling(np.ones((4, 1)), [1, 3, 5, 9], 2).coef.ravel()
    array([nan,  2.,  4.,  7.])
    >>> hh.fit_rolling(np.ones((4, 1)), [1, 3, 5, 9], 2.5, by=[0, 1, 2, 7]).coef.ravel()
    array([1., 2., 3., 9.])
    >>> hh.fit_rolling(np.ones((3, 1)), [1, 4, 10], None, halflife=1).coef.ravel()
    array([1., 3., 7.])
    """
    rows = check_rows(a, y, weights, nan_policy, axis=axis, groups=groups, by=by)
    check_ridge_of_each(rows.labels, ridge, len(rows.batch), "rows")
    fewest, windows = plan_windows(rows, window, by, groups, min_rows, halflife)
    model = Model(ridge, rcond, stderr, cov, fewest, residuals, leverage, r2, False, undetermined)
    problem = Problem(rows, workers, windows=windows)
    return run_fit(problem, model) if halflife is None else _fit_decaying(problem, model)


def _fit_decaying(problem: Problem, model: Model) -> Fit:
    """Fit windows that have a half-life."""
    for name in ("stderr", "cov"):
        if getattr(model, name):
            raise ValueError(
                f"{name} is not defined with halflife, whose weights discount old rows and say "
                "nothing of their noise. For errors, use a window without halflife"
            )
    rows = problem.rows
    may_skip_rows = rows.weights is not None or rows.nan_policy == "omit"
    if rows.weights is None:
        problem = problem.with_rows(weights=np.broadcast_to(real_type(rows.dtype).type(1), rows.m))
    fit = run_fit(problem, model)
    if fit.r2 is not None and may_skip_rows:
        _restore_r2(problem, model, fit.r2, fit.rss)
    return fit


def _restore_r2(problem: Problem, model: Model, r2: Array, rss: Array) -> None:
    """Find r2 where a long gap has faded its two sums of squares out of range."""
    precision = np.finfo(rss.dtype)
    lost = np.isnan(r2) & (rss < precision.tiny / precision.eps**2)
    if not lost.any():
        return
    rows, windows, ridge = problem.rows, problem.windows, check_ridge(model, problem.rows.n)
    assert windows is not None and windows.decay is not None
    if ridge is not None:
        rows, ridge = match_ridge(rows, ridge, problem.each)
    rule = RankRule(check_rcond(model.rcond, rows.dtype), check_min_rows(model.min_rows))
    windows = windows._replace(decay=windows.decay._replace(relative=True))
    problem = problem._replace(rows=rows, windows=windows, ridge=ridge, rule=rule)
    for portion, index in portions(problem, lost):
        overwrite(r2, index, find_r2(portion, fitted(portion)), lost[index])
