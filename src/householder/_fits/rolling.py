"""Fits over rolling windows."""

from numpy.typing import ArrayLike

from .._inputs.alignment import check_ridge_of_each
from .._inputs.times import Duration
from .model import Errors, Model, run_fit
from .problem import Problem
from .result import Fit
from .rows import NanPolicy, check_rows
from .undetermined import Undetermined
from .windows import plan_windows


def fit_rolling(
    a: ArrayLike,
    y: ArrayLike,
    window: float | Duration | None,
    *,
    by: ArrayLike | None = None,
    groups: ArrayLike | None = None,
    min_rows: int | None = None,
    undetermined: Undetermined = "least_norm",
    weights: ArrayLike | None = None,
    ridge: ArrayLike = 0.0,
    nan_policy: NanPolicy = "propagate",
    axis: int = -1,
    rcond: float | None = None,
    stderr: Errors = False,
    cov: Errors = False,
    residuals: bool = False,
    leverage: bool = False,
    r2: bool = False,
    workers: int | None = None,
) -> Fit:
    """Fit each row's trailing window, at a cost that does not grow with the window.

    No row is ever subtracted, so an outlier leaves no trace once it is out of the window.

    Parameters
    ----------
    a : array_like, shape (..., m, n)
        The design.
    y : array_like, shape (..., m)
        The response.
    window : int, float, duration or None
        The rows in a window, the current one included; with `by`, its span. None takes all rows
        so far.
    by : array_like, shape (m,), optional
        Numbers, dates or durations that never decrease (within a group). Row i then takes the
        rows j ≤ i with ``by[j] > by[i] - window``.
    groups : array_like, shape (m,) or (m, keys), optional
        Labels as in `fit_groups`, which may interleave. A window holds its own label's rows alone.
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
    """
    rows = check_rows(a, y, weights, nan_policy, axis=axis, groups=groups, by=by)
    check_ridge_of_each(rows.labels, ridge, len(rows.batch), "rows")
    fewest, windows = plan_windows(rows, window, by, groups, min_rows)
    model = Model(ridge, rcond, stderr, cov, fewest, residuals, leverage, r2, False, undetermined)
    return run_fit(Problem(rows, workers, windows=windows), model)
