"""`solve`, `lstsq` and `fit` on Dask arrays, for data beyond one machine's memory.

Blocks along the batch axes are solved where they lie. Blocks along the rows are reduced to
triangles, which merge in a tree. Errors in arguments and shapes are raised by the call; errors in
the data are raised when the result is computed.
"""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ._dask import tasks as tasks
from ._fits.model import Errors, Model, check_errors, check_ridge
from ._fits.result import Fit
from ._fits.rows import NanPolicy, check_rows, check_rows_order
from ._fits.summary import merge
from ._inputs.alignment import check_sides_order, labelled_axes
from ._inputs.arrays import Array, DType, real_type, working_type
from ._inputs.options import check_rcond
from ._inputs.shapes import Shape, check_square, match_responses, match_sides
from ._runtime.extras import missing_extra
from ._runtime.threads import check_workers
from ._singular import OnSingular, check_on_singular
from ._solve import LstsqResult

try:
    import dask.array as da
except ImportError as error:
    raise missing_extra("dask") from error

from ._dask.grid import Grid, Lazy
from ._dask.operands import Operand, as_operand

__all__ = ["fit", "lstsq", "solve"]

_COUNT = np.dtype(np.int64)


def _threads_for_a_task(workers: int | None) -> int:
    """One by default, since Dask already runs a task on every core."""
    return 1 if workers is None else check_workers(workers)


def _stand_in(array: Operand) -> Array:
    """The same shape and type in no memory, for the checks that the in-memory calls make."""
    return np.broadcast_to(np.zeros((), array.dtype), array.shape)


def _check_lazy_out(out: Lazy, shape: Shape, dtype: DType) -> None:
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
    vector: bool | None = None,
    on_singular: OnSingular = "raise",
    out: Lazy | None = None,
    workers: int | None = None,
) -> Lazy:
    """Solve the square systems ``a @ x = b`` lazily, block by block.

    Parameters
    ----------
    a : Dask array or array_like, shape (..., n, n)
        The matrices. One that spans several chunks is joined up.
    b : Dask array or array_like, shape (..., n) or (..., n, k)
        The right-hand sides.
    vector : bool, optional
        As in `householder.solve`, judged on the whole arrays.
    on_singular : {"raise", "nan", "zero"}
        As in `householder.solve`. So that the error can list every singular system, "raise" holds
        each block of the result back until all are solved. The other two do not.
    out : Dask array, optional
        As with Dask's own functions, it is made to stand for the result, whose shape and type it
        must have. No memory is written.
    workers : int, optional
        The most threads for each task; 1 by default.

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
    left, right = as_operand(a, "a"), as_operand(b, "b")
    check_on_singular(on_singular)
    check_square(left.shape, right.shape, "a", "use lstsq for other shapes")
    batch, vector = match_sides(left.shape, right.shape, vector)
    check_sides_order(labelled_axes(a, "a")[:-1], b, vector)
    dtype, workers = working_type(left.dtype, right.dtype), _threads_for_a_task(workers)
    grid = Grid(batch, left, right, vector, whole_rows=True)
    results = grid.map(
        "solve", partial(tasks.solve_block, vector=vector, on_singular=on_singular, workers=workers)
    )
    check = None
    if on_singular == "raise":
        check = grid.gather(results, "singular", tasks.raise_if_singular)
    x = grid.field(results, "x", (*grid.batch, "columns", *grid.sides), dtype, check)
    if out is None:
        return x
    _check_lazy_out(out, x.shape, dtype)
    da.positive(x, out=out)  # Dask's public way to make one array stand for another
    return out


def lstsq(
    a: ArrayLike,
    b: ArrayLike,
    rcond: float | None = None,
    *,
    vector: bool | None = None,
    workers: int | None = None,
) -> LstsqResult:
    """Find the least-squares solutions of least norm lazily, in one pass over the data.

    Parameters
    ----------
    a : Dask array or array_like, shape (..., m, n)
        The matrices, chunked in any way. Chunks of columns are joined up.
    b : Dask array or array_like, shape (..., m) or (..., m, k)
        The right-hand sides.
    rcond, vector
        As in `householder.lstsq`, judged on the whole arrays.
    workers : int, optional
        The most threads for each task; 1 by default.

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
    left, right = as_operand(a, "a"), as_operand(b, "b")
    batch, vector = match_sides(left.shape, right.shape, vector)
    check_sides_order(labelled_axes(a, "a")[:-1], b, vector)
    dtype, workers = working_type(left.dtype, right.dtype), _threads_for_a_task(workers)
    check_rcond(rcond, dtype)
    grid = Grid(batch, left, right, vector)
    if grid.splits_rows:
        results = grid.reduce_rows(
            grid.map("summarise", partial(tasks.summarise_sides, vector=vector, workers=workers)),
            "lstsq",
            partial(merge, workers=workers),
            partial(tasks.finish_lstsq, rcond=rcond, vector=vector, workers=workers),
        )
    else:
        task = partial(tasks.lstsq_block, rcond=rcond, vector=vector, workers=workers)
        results = grid.map("lstsq", task)
    return LstsqResult(
        grid.field(results, "x", (*grid.batch, "columns", *grid.sides), dtype),
        grid.field(results, "residuals", grid.outer, real_type(dtype)),
        grid.field(results, "rank", grid.batch, _COUNT),
        None,
    )


def fit(
    a: ArrayLike,
    y: ArrayLike,
    *,
    weights: ArrayLike | None = None,
    ridge: ArrayLike = 0.0,
    nan_policy: NanPolicy = "propagate",
    rcond: float | None = None,
    stderr: Errors = False,
    cov: Errors = False,
    workers: int | None = None,
) -> Fit:
    """Fit weighted linear models lazily, in one pass over the data.

    Parameters
    ----------
    a : Dask array or array_like, shape (..., m, n)
        One design for each system, or one for all.
    y : Dask array or array_like, shape (..., m)
        One response for each system.
    weights : Dask array or array_like, optional
        Statistical weights, broadcast against `y`. Any of these three may have masked chunks.
    ridge, nan_policy, rcond, stderr, cov
        As in `householder.fit`.
    workers : int, optional
        The most threads for each task; 1 by default.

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
    design, response = as_operand(a, "a", gaps=True), as_operand(y, "y", gaps=True)
    match_responses(design.shape, response.shape, None, "a", {"a": a, "y": y})
    check_rows_order(a, y, weights)
    weights = None if weights is None else as_operand(weights, "weights", gaps=True)
    blank_weights = None if weights is None else _stand_in(weights)
    rows = check_rows(_stand_in(design), _stand_in(response), blank_weights, nan_policy)
    dtype, real, workers = rows.dtype, real_type(rows.dtype), _threads_for_a_task(workers)
    check_rcond(rcond, dtype)
    stderr, cov = check_errors(stderr, "stderr"), check_errors(cov, "cov")
    penalties = check_ridge(Model(ridge, rcond, stderr, cov), rows.n)
    model = Model(0.0 if penalties is None else penalties, rcond, stderr, cov)
    grid = Grid(rows.batch, design, response, True, weights)
    if grid.splits_rows:
        task = partial(tasks.summarise_responses, policy=nan_policy, workers=workers)
        results = grid.reduce_rows(
            grid.map("summarise", task),
            "fit",
            partial(merge, workers=workers),
            partial(tasks.finish_fit, model=model, workers=workers),
        )
    else:
        results = grid.map(
            "fit", partial(tasks.fit_block, policy=nan_policy, model=model, workers=workers)
        )
    each_column = (*grid.batch, "columns")
    return Fit(
        grid.field(results, "coef", each_column, dtype),
        grid.field(results, "rss", grid.batch, real),
        grid.field(results, "rank", grid.batch, _COUNT),
        grid.field(results, "nobs", grid.batch, _COUNT),
        grid.field(results, "stderr", each_column, real) if stderr else None,
        grid.field(results, "cov", (*each_column, "other columns"), dtype) if cov else None,
    )
