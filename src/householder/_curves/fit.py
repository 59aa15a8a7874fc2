"""Nonlinear least squares with the user's own model."""

import math
from collections.abc import Callable
from typing import Any, Literal, SupportsFloat, SupportsIndex, TypeAlias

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
from .._fits.model import AnyErrors, Model, check_any_errors, check_lags, check_min_rows
from .._fits.predictions.terms import CURVE
from .._fits.result import Fit, with_normal_law
from .._fits.rows import NanPolicy, check_not_complex
from .._fits.undetermined import Undetermined, wants_nan
from .._inputs.arrays import Array, as_gappy
from .._inputs.options import check_choice, check_flag, check_rcond
from .._inputs.shapes import Shape
from .._inputs.units import without_unit
from .._runtime.blocks import blocks
from .._runtime.threads import check_workers, team_size
from .evaluation import Evaluate as Evaluate
from .evaluation import check_evaluate, fit_in_first_way
from .job import Job, Options, empty_fields
from .labels import check_curve_labels
from .model import check_function, count_parameters
from .own_values import OwnValues
from .problem import UNBOUNDED, read_problem
from .schedule import Pace, run_blocks
from .search import Limits
from .statistics import Wanted
from .ways import Traced, Way

CurveLoss: TypeAlias = LossName | Literal["poisson"]

_MAX_ITER = 1000
_TOL = 1e-6
_IF_STALLED = (
    "No step gained any more, as happens on a kink of f, where its values are noisy, and at the "
    "edge of where it is finite. Make f smooth and accurate, or put bounds on that edge."
)
_IF_NO_BACKGROUND = " A mean of 0 is such an edge, so give a background a lower bound of 0."
_IF_UNSTARTED = (
    "could not start, and got NaN, because f is not finite{} at p0. Pass a p0 where it is, or "
    "give a weight of 0 to the rows where it never is."
)


def fit_curve(
    f: Callable[..., Any],
    x: ArrayLike | tuple[ArrayLike, ...],
    y: ArrayLike,
    p0: ArrayLike,
    *,
    jac: Callable[..., Any] | None = None,
    bounds: Any = UNBOUNDED,
    loss: CurveLoss | None = None,
    evaluate: Evaluate | None = None,
    tuning: SupportsFloat | None = None,
    scale: ArrayLike | None = None,
    max_iter: SupportsIndex | None = None,
    tol: SupportsFloat | None = None,
    weights: ArrayLike | None = None,
    nan_policy: NanPolicy = "propagate",
    min_rows: SupportsIndex | None = None,
    undetermined: Undetermined = "least_norm",
    axis: SupportsIndex | tuple[SupportsIndex, ...] = -1,
    rcond: SupportsFloat | None = None,
    stderr: AnyErrors = False,
    cov: AnyErrors = False,
    lags: SupportsIndex | None = None,
    residuals: bool = False,
    leverage: bool = False,
    r2: bool = False,
    progress: ProgressOption = False,
    workers: SupportsIndex | None = None,
) -> Fit:
    """Fit ``y ≈ f(x, *coef)`` for each system, by Levenberg-Marquardt in double precision.

    Parameters
    ----------
    f : callable
        Any function that SciPy's ``curve_fit`` takes. Each system gets the fit of `f` on its own
        data. Elementwise NumPy arithmetic is by far the fastest; see `evaluate`.
    x : array_like, or a tuple of them
        Each broadcasts against `y`. One of length 1 along the rows is a constant of each system.
        Several predictors go in a tuple: an array that stacks them is refused.
    y : array_like, shape (..., m)
        One response for each system.
    p0 : array_like, shape (..., n)
        The start, for each system or for all. One outside the bounds is moved onto them.
    jac : callable, optional
        ``jac(x, *coef)`` returns the n derivatives of `f`, each broadcasting against its values.
        Called singly, it may also return SciPy's (m, n) matrix. One that disagrees with `f` gets a
        warning. A traced model has exact derivatives, and needs none.
    bounds : (lower, upper)
        Each broadcasts against (..., n). Equal bounds fix a parameter. `f` is never called outside.
    loss : {"huber", "bisquare", "cauchy", "poisson"}, optional
        By default plain least squares. The first three are those of `fit_robust`. "poisson"
        maximises the likelihood of counts, each term times its weight: `rss` is then the deviance,
        errors come from the Fisher information, unscaled, and p-values are normal.
    evaluate : {"traced", "blocks", "single"}, optional
        How `f` runs. By default, in the first of these ways that gives its own values, at the start
        and at the answers; falling back to "single" warns. A way that is asked for, and does not
        suit `f`, raises an error that says why.

        - "traced": `f` is called with stand-ins that record its arithmetic, and the kernels run
          that record with exact derivatives.
        - "blocks": `f` is called for k points at once. Each parameter has shape (k, 1); `x` has
          shape (m,) if it is shared, else (k, m), or (k, 1) for a constant; and `f` returns (k, m).
        - "single": `f` is called as SciPy calls it, with numbers and one system's `x`.
    tuning, scale
        Those of a robust loss, as in `fit_robust`.
    max_iter : int, optional
        The most steps that each system may try, accepted or not; by default 1,000.
    tol : float, optional
        A fit has converged when the free parameters could remove no more than this share of the
        residual's length; by default 1e-6.
    undetermined : {"least_norm", "nan"}
        With "nan", a parameter that the Jacobian at the answer leaves undetermined gets NaN.
        Otherwise it stays where the search left it.
    axis : int or tuple of int
        The axis of `y` that holds the rows, or several, such as an image's two. Those are flattened
        in `y`'s order, so `f` still sees m rows. Each predictor and the weights then are a number,
        have one axis for each of those, as an open grid does, or have as many axes as `y`.
    weights, nan_policy, min_rows, rcond, stderr, cov, lags, residuals, leverage, r2
        As in `fit`, with the Jacobian at the answer as the design. "HAC" needs a single `axis`.
    progress : bool or callable
        True shows a tqdm bar; a callable gets (done, total).
    workers : int, optional
        The most threads to use. A traced model runs on all by default. Any other is called from
        several only if this is given.

    Returns
    -------
    Fit
        With `converged` and `iterations`. One `ConvergenceWarning` says how many systems ran out of
        steps, stalled, or had a model that is not finite at the start.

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
    if p0 is None:
        raise TypeError("p0 must give a start; for SciPy's default of ones, pass p0=1")
    start_values, start = as_gappy(without_unit(p0, "p0"), "p0")
    n = count_parameters(f, check_not_complex(start_values, "p0").shape)
    check_function(f, "f", n)
    if jac is not None:
        check_function(jac, "jac", n)
    check_evaluate(evaluate)
    problem = read_problem(x, y, start, n, bounds, weights, nan_policy, axis)
    axes = problem.row_axes.axes
    check_curve_labels(f, x, bounds, axes, y=y, p0=p0, weights=weights, scale=scale)
    check_rcond(rcond, np.dtype(np.float64))
    if loss is not None:
        check_choice(loss, "loss", ("huber", "bisquare", "cauchy", "poisson"))
    stderr, cov = _check_errors(stderr, "stderr", loss), _check_errors(cov, "cov", loss)
    if len(axes) > 1 and "HAC" in (stderr, cov):
        raise ValueError(
            "'HAC' needs rows in the order of time, but these lie along several axes: use 'HC1'"
        )
    wanted = Wanted(
        rcond,
        stderr,
        cov,
        check_flag(residuals, "residuals"),
        check_flag(leverage, "leverage"),
        check_flag(r2, "r2"),
        wants_nan(undetermined),
        poisson=loss == "poisson",
        lags=None if lags is None else check_lags(Model(stderr=stderr, cov=cov, lags=lags)),
    )
    options = Options(
        Limits(check_max_iter(max_iter, _MAX_ITER), check_tol(tol, _TOL)),
        _robust_loss(loss, tuning, scale, problem.batch),
        wanted,
        check_min_rows(min_rows),
        None if workers is None else check_workers(workers),
    )
    fields, views = empty_fields(problem, options)
    own = OwnValues(f, jac, problem, numbers_only=evaluate == "single")
    unstarted = _fit_batch(own, evaluate, options, views, progress)
    if np.count_nonzero(fields["converged"]) < fields["converged"].size:
        warn_unconverged(
            fields["converged"],
            fields["iterations"],
            options.limits.max_iter,
            _IF_STALLED + _IF_NO_BACKGROUND * wanted.poisson,
            unstarted=unstarted,
            if_unstarted=_IF_UNSTARTED.format(" and positive" * wanted.poisson),
        )
    result = Fit(**fields, _terms=CURVE)
    return with_normal_law(result) if loss or wanted.stderr == "unscaled" else result


def _check_errors(kind: AnyErrors, name: str, loss: CurveLoss | None) -> AnyErrors:
    kind = check_any_errors(kind, name)
    if loss == "poisson":  # the mean of a count sets its variance, so nothing is left to scale
        return "unscaled" if kind is True else kind
    if loss is not None and isinstance(kind, str):
        raise ValueError("under a robust loss, stderr and cov are Huber's H1: pass True or False")
    return kind


def _robust_loss(
    loss: CurveLoss | None, tuning: SupportsFloat | None, scale: ArrayLike | None, batch: Shape
) -> Loss | None:
    if loss is not None and loss != "poisson":
        return check_loss(loss, tuning, scale, batch)
    if tuning is None and scale is None:
        return None
    if loss is None:
        raise ValueError("tuning and scale belong to a robust loss: pass loss='huber' too")
    name = "scale" if tuning is None else "tuning"
    raise ValueError(f"{name} belongs to a robust loss, and loss='poisson' has none: leave it out")


def _fit_batch(
    own: OwnValues,
    evaluate: Evaluate | None,
    options: Options,
    results: dict[str, Array],
    progress: ProgressOption,
) -> int:
    """Fill in the results. Returns how many systems with sound data could not start."""
    batch, unstarted = own.problem.batch, 0

    def fit_all(way: Way) -> None:
        nonlocal unstarted
        # The kernels share a traced block among their own threads, and report only at its end.
        traced = isinstance(way, Traced)
        job = Job(way, options, results, Pace() if traced and listener.is_heard else None)
        threads = 1 if traced or options.workers is None else team_size(options.workers)
        run_blocks(job.fit_block, blocks(batch, job.system_bytes()), listener, threads)
        unstarted = sum(job.unstarted)

    with Progress(progress, math.prod(batch)) as listener:
        if listener.total:
            fit_in_first_way(fit_all, own, evaluate)
    return unstarted
