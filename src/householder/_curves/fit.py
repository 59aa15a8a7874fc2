"""Nonlinear least squares with the user's own model."""

import math
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._fits.convergence import (
    Progress,
    ProgressOption,
    check_max_iter,
    check_tol,
    warn_unconverged,
)
from .._fits.losses import Loss, LossName, check_loss
from .._fits.model import AnyErrors, check_any_errors, check_min_rows
from .._fits.result import Fit, with_normal_law
from .._fits.rows import NanPolicy, Rows, check_not_complex
from .._fits.undetermined import Undetermined, wants_nan
from .._inputs.arrays import Array, as_gappy
from .._inputs.options import check_flag, check_rcond
from .._inputs.units import without_unit
from .._runtime.blocks import Block, blocks, part
from .._runtime.threads import check_workers, team_size
from .labels import check_curve_labels
from .model import CurveModel, Function, check_function, count_parameters
from .problem import Problem, is_several, read_problem, read_systems, read_table
from .schedule import Report, run_blocks
from .search import Limits, Search, find_answers
from .statistics import Wanted, result_fields

CurveLoss: TypeAlias = LossName | Literal["poisson"]
Evaluate: TypeAlias = Literal["traced", "blocks", "single"]

_MAX_ITER = 1000
_TOL = 1e-6


def fit_curve(
    f: Function,
    x: ArrayLike | tuple[ArrayLike, ...],
    y: ArrayLike,
    p0: ArrayLike,
    *,
    jac: Function | None = None,
    bounds: Any = (-np.inf, np.inf),
    loss: CurveLoss | None = None,
    evaluate: Evaluate | None = None,
    tuning: float | None = None,
    scale: ArrayLike | None = None,
    max_iter: int | None = None,
    tol: float | None = None,
    weights: ArrayLike | None = None,
    nan_policy: NanPolicy = "propagate",
    min_rows: int | None = None,
    undetermined: Undetermined = "least_norm",
    axis: int | tuple[int, ...] = -1,
    rcond: float | None = None,
    stderr: AnyErrors = False,
    cov: AnyErrors = False,
    residuals: bool = False,
    leverage: bool = False,
    r2: bool = False,
    progress: ProgressOption = False,
    workers: int | None = None,
) -> Fit:
    """Fit ``y ≈ f(x, *coef)`` for each system, by Levenberg-Marquardt in double precision.

    Parameters
    ----------
    f : callable
        An elementwise NumPy function, as for SciPy's ``curve_fit``. It is called for k points at
        once: each parameter has shape (k, 1), `x` has shape (m,) if it is shared and else (k, m),
        and it returns shape (k, m). It must treat the rows independently.
    x : array_like, or a tuple of them
        Each broadcasts against `y`. One of length 1 along the rows arrives with shape (k, 1).
    y : array_like, shape (..., m)
        One response for each system.
    p0 : array_like, shape (..., n)
        The start, for each system or for all. One outside the bounds is moved onto them.
    jac : callable, optional
        ``jac(x, *coef)`` returns the n derivatives of `f`, each broadcasting to (k, m). By default
        differences are used.
    bounds : (lower, upper)
        Each broadcasts against (..., n). Equal bounds fix a parameter. `f` is never called outside.
    loss, tuning, scale
        As in `fit_robust`; by default plain least squares.
    max_iter : int, optional
        The most steps that each system may try, accepted or not; by default 1,000.
    tol : float, optional
        A fit has converged when the free parameters could remove no more than this share of the
        residual's length; by default 1e-6.
    undetermined : {"least_norm", "nan"}
        With "nan", a parameter that the Jacobian at the answer leaves undetermined gets NaN.
        Otherwise it stays where the search left it.
    weights, nan_policy, min_rows, axis, rcond, stderr, cov, residuals, leverage, r2
        As in `fit`, with the Jacobian at the answer as the design.
    progress : bool or callable
        True shows a tqdm bar; a callable gets (done, total).
    workers : int, optional
        The most threads to use. Only if it is given is `f` called from several.

    Returns
    -------
    Fit
        With `converged` and `iterations`. A `ConvergenceWarning` says how many did not converge.

    Examples
    --------
    >>> def decay(t, height, tau):
    ...     return height * np.exp(-t / tau)
    >>> t = np.arange(6.0)
    >>> result = hh.fit_curve(decay, t, [decay(t, 5, 2), decay(t, 3, 4)], [1, 1])
    >>> result.coef.round(9)
    array([[5., 2.],
           [3., 4.]])
    >>> result.converged
    array([ True,  True])
    """
    start_values, start = as_gappy(without_unit(p0, "p0"), "p0")
    n = count_parameters(f, check_not_complex(start_values, "p0").shape)
    check_function(f, "f", n)
    if jac is not None:
        check_function(jac, "jac", n)
    problem = read_problem(x, y, start, n, bounds, weights, nan_policy, axis)
    rows = problem.rows
    check_curve_labels(f, x, bounds, rows.axis, y=y, p0=p0, weights=weights, scale=scale)
    check_rcond(rcond, rows.dtype)
    wanted = Wanted(
        rcond,
        check_any_errors(stderr, "stderr"),
        check_any_errors(cov, "cov"),
        check_flag(residuals, "residuals"),
        check_flag(leverage, "leverage"),
        check_flag(r2, "r2"),
        wants_nan(undetermined),
    )
    robust = _check_loss(loss, tuning, scale, rows, wanted)
    limits = Limits(check_max_iter(max_iter, _MAX_ITER), check_tol(tol, _TOL))
    threads = 1 if workers is None else team_size(check_workers(workers))
    fields, views = _blank_fields(rows, wanted, robust)
    model = CurveModel(f, jac, is_several(x), rows.m)
    job = _Job(model, problem, limits, robust, wanted, check_min_rows(min_rows), views)
    with Progress(progress, math.prod(rows.batch)) as listener:
        if listener.total:
            run_blocks(job.fit_block, blocks(rows.batch, job.system_bytes()), listener, threads)
    warn_unconverged(fields["converged"], fields["iterations"], limits.max_iter)
    result = Fit(**fields)
    return with_normal_law(result) if robust or wanted.stderr == "unscaled" else result


def _check_loss(
    loss: LossName | None, tuning: float | None, scale: ArrayLike | None, rows: Rows, wanted: Wanted
) -> Loss | None:
    if loss is None:
        if tuning is not None or scale is not None:
            raise ValueError("tuning and scale belong to a robust loss: pass loss='huber' too")
        return None
    if isinstance(wanted.stderr, str) or isinstance(wanted.cov, str):
        raise ValueError("under a robust loss, stderr and cov are Huber's H1: pass True or False")
    return check_loss(loss, tuning, scale, rows.batch)


def _blank_fields(
    rows: Rows, wanted: Wanted, loss: Loss | None
) -> tuple[dict[str, Any], dict[str, Array]]:
    """The fields of a Fit in which no system has started, and their views with the rows last."""
    batch, n = rows.batch, rows.n
    cores = {
        "coef": (n,),
        "rss": (),
        "stderr": (n,) if wanted.stderr else None,
        "cov": (n, n) if wanted.cov else None,
        "r2": () if wanted.r2 else None,
        "scale": () if loss else None,
    }
    fields = {
        name: np.full(batch + core, np.nan) for name, core in cores.items() if core is not None
    }
    fields |= {name: np.zeros(batch, np.int64) for name in ("rank", "nobs", "iterations")}
    fields["converged"] = np.zeros(batch, np.bool_)
    views = dict(fields)
    for name, asked in (
        ("residuals", wanted.residuals),
        ("leverage", wanted.leverage),
        ("robust_weights", wanted.residuals and loss),
    ):
        if asked:
            fields[name], views[name] = rows.empty_like_y(rows.dtype)
            fields[name].fill(np.nan)
    return fields, views


class _Job(NamedTuple):
    model: CurveModel
    problem: Problem
    limits: Limits
    loss: Loss | None
    wanted: Wanted
    min_rows: int
    results: dict[str, Array]

    def system_bytes(self) -> int:
        """A generous count of the temporaries for each system of a block."""
        m, n = self.problem.rows.m, self.problem.rows.n
        copies = (
            5 + 2 * len(self.problem.predictors) + 2 * (self.wanted.residuals or self.wanted.r2)
        )
        copies += (3 * n + 4 if self.wanted.jacobian else 0) + (2 if self.loss else 0)
        return 8 * (m * copies + 12 * n + (4 * n * n if self.wanted.cov else 0))

    def fit_block(self, block: Block, report: Report) -> None:
        with np.errstate(all="ignore"):  # a model may overflow on its way
            self._fit_block(block, report)

    def _fit_block(self, block: Block, report: Report) -> None:
        systems, nobs, nonfinite = read_systems(self.problem, block)
        blank = {"nobs": nobs, "rank": np.where(nonfinite, -1, 0), "rss": np.where(nobs, np.nan, 0)}
        if self.wanted.leverage:
            blank["leverage"] = np.broadcast_to(blank["rss"][:, None], systems.y.shape)
        self._store(block, blank, None)
        ready = ~nonfinite & (nobs >= self.min_rows)
        chosen = None if ready.all() else ready
        report(int(np.count_nonzero(~ready)))
        if not ready.any():
            return
        loss = self.loss
        if loss is not None and loss.scale is not None:
            scales = read_table(loss.scale[..., None], self.problem.rows.batch, block, 1)
            loss = loss._replace(scale=scales[ready])
        if chosen is not None:
            systems, nobs = systems.select(chosen), nobs[chosen]
        search = Search(self.model, self.limits, loss, False, self.wanted.design, None)
        answers = find_answers(search, systems, report)
        self._store(block, result_fields(self.model, systems, answers, nobs, self.wanted), chosen)

    def _store(self, block: Block, fields: dict[str, Array], chosen: Array | None) -> None:
        axes = len(self.problem.rows.batch)
        for name, values in fields.items():
            target = part(self.results[name], block, self.results[name].ndim - axes)
            if chosen is None:
                target[...] = values.reshape(target.shape)
            else:
                target[chosen.reshape(target.shape[:axes])] = values
