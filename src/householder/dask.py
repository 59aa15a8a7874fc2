"""The solvers and fits on Dask arrays, for data beyond one machine's memory.

Each function takes the arguments of its namesake in `householder`, with Dask arrays or others in
any mix. `workers` is the most threads for each task, and 1 by default. Blocks along the batch axes
are solved where they lie. Blocks along the rows are reduced to triangles, which merge in a tree,
or are joined where a call needs whole series. Errors in arguments and shapes are raised by the
call; errors in the data are raised when the result is computed.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, SupportsFloat, SupportsIndex, Unpack

import numpy as np
from numpy.typing import ArrayLike

import householder as hh

from ._dask.keywords import (
    BoundedOptions,
    CurveOptions,
    FitOptions,
    LstsqOptions,
    NnlsOptions,
    PolyOptions,
    RobustOptions,
    RollingOptions,
    SolveOptions,
)
from ._inputs.arrays import DType
from ._inputs.shapes import Shape
from ._inputs.spans import SpanLike
from ._inputs.times import Time
from ._runtime.extras import missing_extra

try:
    import dask.array as da
except ImportError as error:
    raise missing_extra("dask") from error

from ._dask import tasks
from ._dask.calls import lazy_fit, solution_and_norm, with_sides
from ._dask.grid import Grid
from ._dask.results import LazyFit, LazyLstsqResult

__all__ = [
    "BoundedOptions",
    "CurveOptions",
    "FitOptions",
    "LazyFit",
    "LazyLstsqResult",
    "LstsqOptions",
    "NnlsOptions",
    "PolyOptions",
    "RobustOptions",
    "RollingOptions",
    "SolveOptions",
    "fit",
    "fit_bounded",
    "fit_curve",
    "fit_poly",
    "fit_robust",
    "fit_rolling",
    "lstsq",
    "nnls",
    "solve",
]


def _check_lazy_out(out: da.Array, shape: Shape, dtype: DType) -> None:
    if not isinstance(out, da.Array):
        raise TypeError(
            f"out must be a Dask array, not {type(out).__name__}: a lazy call writes nothing. "
            "Fill other arrays with dask.array.store(x, out)"
        )
    if (out.shape, out.dtype) != (shape, dtype):
        kind = TypeError if out.dtype != dtype else np.linalg.LinAlgError
        raise kind(f"out must have shape {shape} and dtype {dtype}, not {out.shape}, {out.dtype}")


def solve(
    a: ArrayLike,
    b: ArrayLike,
    *,
    out: da.Array | None = None,
    **options: Unpack[SolveOptions],
) -> da.Array:
    """Solve the square systems ``a @ x = b`` lazily, block by block.

    Parameters
    ----------
    a : Dask array or array_like, shape (..., n, n)
        The matrices. One that spans several chunks is joined up.
    b : Dask array or array_like, shape (..., n) or (..., n, k)
        The right-hand sides.
    out : Dask array, optional
        As with Dask's own functions, it is made to stand for the result, whose shape and type it
        must have. No memory is written.
    **options
        As in `householder.solve`; `vector` is judged on the whole arrays. So that the error can
        list every singular system, ``on_singular="raise"`` holds each block of the result back
        until all are solved. The other two choices do not.

    Returns
    -------
    Dask array, shape (..., n) or (..., n, k)

    Raises
    ------
    SingularMatrixError
        When the result is computed, with indices into the whole batch.

    Examples
    --------
    >>> import dask.array as da
    >>> import householder.dask as hd
    >>> a = da.from_array([[[2, 0], [0, 4]], [[0, 1], [1, 0]]], chunks=(1, 2, 2))
    >>> hd.solve(a, [2, 8]).compute()
    array([[1., 2.],
           [8., 2.]])
    """
    call, batch = with_sides(hh.solve, a, b, dict(options))
    grid = Grid(batch, call.operands, whole_rows=True)
    results = grid.map("solve", partial(tasks.solve_block, **call.constants))
    check = None
    if options.get("on_singular", "raise") == "raise":
        check = grid.gather(results, "singular", tasks.raise_if_singular)
    like = call.empty_result
    x = grid.field(results, "x", (*grid.batch, like.shape[1], *grid.sides), like.dtype, check)
    if out is None:
        return x
    _check_lazy_out(out, x.shape, x.dtype)
    da.positive(x, out=out)  # Dask's public way to make one array stand for another
    return out


def lstsq(
    a: ArrayLike,
    b: ArrayLike,
    rcond: SupportsFloat | None = None,
    **options: Unpack[LstsqOptions],
) -> LazyLstsqResult:
    """Find the least-squares solutions of least norm lazily, in one pass over the data.

    Parameters
    ----------
    a : Dask array or array_like, shape (..., m, n)
        The matrices, chunked in any way. Chunks of columns are joined up.
    b : Dask array or array_like, shape (..., m) or (..., m, k)
        The right-hand sides.
    rcond, **options
        As in `householder.lstsq`, judged on the whole arrays. `refine` joins the rows.

    Returns
    -------
    LstsqResult
        Made of Dask arrays. ``dask.compute(result)`` computes them all in one pass.

    Examples
    --------
    >>> import dask.array as da
    >>> import householder.dask as hd
    >>> t = da.arange(1000, chunks=100)
    >>> result = hd.lstsq(da.stack([t**0, t], axis=1), 3 + 2 * t)
    >>> result.x.compute().round(9)
    array([3., 2.])
    """
    call, batch = with_sides(hh.lstsq, a, b, {"rcond": rcond, **options})
    grid = Grid(batch, call.operands, whole_rows=bool(options.get("refine")))
    if grid.splits_rows:
        vector = call.constants["vector"]
        results = call.on_triangles(
            grid,
            partial(tasks.partial_qr_of_sides, vector=vector),
            partial(tasks.finish_lstsq, rcond=rcond, vector=vector),
        )
    else:
        results = call.on_blocks(grid)
    x, residuals = solution_and_norm(grid, results, call.empty_result)
    rank = grid.field(results, 2, grid.batch, call.empty_result.rank.dtype)
    return LazyLstsqResult(x, residuals, rank, None)


def fit(a: ArrayLike, y: ArrayLike, **options: Unpack[FitOptions]) -> LazyFit:
    """Fit weighted linear models lazily, in one pass over the data.

    Parameters
    ----------
    a : Dask array or array_like, shape (..., m, n)
        One design for each system, or one for all.
    y : Dask array or array_like, shape (..., m)
        One response for each system.
    **options
        As in `householder.fit`. Chunks may be masked. Chunks of rows are joined for `residuals`,
        `leverage`, `refine`, a sandwich form, or a `ridge` that is lazy or has batch axes.

    Returns
    -------
    Fit
        Made of Dask arrays. ``dask.compute(result)`` computes them all in one pass.

    Examples
    --------
    >>> import dask
    >>> import dask.array as da
    >>> import householder.dask as hd
    >>> y = da.from_array([[1, 3, 5, 7], [2, np.nan, 0, -1]], chunks=(1, 4))
    >>> (result,) = dask.compute(hd.fit([[1, 0], [1, 1], [1, 2], [1, 3]], y, nan_policy="omit"))
    >>> result.coef.round(9)
    array([[ 1.,  2.],
           [ 2., -1.]])
    >>> result.nobs
    array([4, 3])
    """
    return lazy_fit(hh.fit, dict(a=a, y=y, **options), mergeable=True)


def fit_poly(
    x: ArrayLike | Sequence[Time], y: ArrayLike, deg: SupportsIndex, **options: Unpack[PolyOptions]
) -> LazyFit:
    """`householder.fit_poly`, lazily. Chunks of rows are joined.

    Examples
    --------
    >>> import dask.array as da
    >>> import householder.dask as hd
    >>> y = da.from_array([[1, 3, 5], [2, 1, 0]], chunks=(1, 3))
    >>> hd.fit_poly([0, 1, 2], y, 1).coef.compute().round(9)
    array([[ 1.,  2.],
           [ 2., -1.]])
    """
    return lazy_fit(hh.fit_poly, dict(x=x, y=y, deg=deg, **options))


def fit_rolling(
    a: ArrayLike,
    y: ArrayLike,
    window: SupportsFloat | SpanLike | None,
    **options: Unpack[RollingOptions],
) -> LazyFit:
    """`householder.fit_rolling`, lazily. Chunks of rows are joined.

    Examples
    --------
    >>> import dask.array as da
    >>> import householder.dask as hd
    >>> y = da.from_array([1, 3, 5, 9], chunks=2)
    >>> hd.fit_rolling(np.ones((4, 1)), y, 2).coef.compute().ravel()
    array([nan,  2.,  4.,  7.])
    """
    return lazy_fit(hh.fit_rolling, dict(a=a, y=y, window=window, **options))


def fit_robust(a: ArrayLike, y: ArrayLike, **options: Unpack[RobustOptions]) -> LazyFit:
    """`householder.fit_robust`, lazily. Chunks of rows are joined.

    Each chunk that has unconverged systems gives a `ConvergenceWarning` when it is computed.

    Examples
    --------
    >>> import dask.array as da
    >>> import householder.dask as hd
    >>> y = da.from_array([[1, 2, 3, 2, 99], [4, 5, 6, -99, 5]], chunks=(1, 5))
    >>> hd.fit_robust(np.ones((5, 1)), y, loss="bisquare").coef.compute().round(3)
    array([[2.],
           [5.]])
    """
    return lazy_fit(hh.fit_robust, dict(a=a, y=y, **options))


def fit_bounded(
    a: ArrayLike,
    y: ArrayLike,
    lower: ArrayLike = 0.0,
    upper: ArrayLike = np.inf,
    **options: Unpack[BoundedOptions],
) -> LazyFit:
    """`householder.fit_bounded`, lazily. Chunks of rows are joined.

    Examples
    --------
    >>> import dask.array as da
    >>> import householder.dask as hd
    >>> y = da.from_array([[0.6, 0.6], [2, 0]], chunks=(1, 2))
    >>> hd.fit_bounded(np.eye(2), y, total=1).coef.compute().round(9)
    array([[0.5, 0.5],
           [1. , 0. ]])
    """
    return lazy_fit(hh.fit_bounded, dict(a=a, y=y, lower=lower, upper=upper, **options))


def nnls(a: ArrayLike, b: ArrayLike, **options: Unpack[NnlsOptions]) -> tuple[da.Array, da.Array]:
    """`householder.nnls`, lazily. Chunks of rows are joined.

    Examples
    --------
    >>> import dask.array as da
    >>> import householder.dask as hd
    >>> x, rnorm = hd.nnls([[1, 0], [1, 1], [1, 2]], da.from_array([4, 2, 1]))
    >>> x.compute().round(3)
    array([2.333, 0.   ])
    """
    call, batch = with_sides(hh.nnls, a, b, dict(options))
    grid = Grid(batch, call.operands, whole_rows=True)
    return solution_and_norm(grid, call.on_blocks(grid), call.empty_result)


def fit_curve(
    f: Callable[..., Any],
    x: Any,
    y: ArrayLike,
    p0: ArrayLike,
    **options: Unpack[CurveOptions],
) -> LazyFit:
    """`householder.fit_curve`, lazily. Chunks of rows are joined, along each of `axis`.

    `f` and `jac` travel to the workers, and may be lambdas. They run only when the result is
    computed, and under Dask's threads several calls run at once. A warning about them comes once,
    and a `ConvergenceWarning` from each chunk that has unconverged systems.

    Examples
    --------
    >>> import dask.array as da
    >>> import householder.dask as hd
    >>> t = np.arange(5.0)
    >>> y = da.from_array([2 * np.exp(-t), 3 * np.exp(-t / 2)], chunks=(1, 5))
    >>> hd.fit_curve(lambda t, h, k: h * np.exp(-k * t), t, y, [1, 1]).coef.compute().round(6)
    array([[2. , 1. ],
           [3. , 0.5]])
    """
    return lazy_fit(hh.fit_curve, dict(f=f, x=x, y=y, p0=p0, **options))
