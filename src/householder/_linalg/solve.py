"""Square systems, least squares and triangular systems."""

from typing import NamedTuple, SupportsFloat, SupportsIndex

import numpy as np
from numpy.typing import ArrayLike

from .._inputs.alignment import check_sides_order, labelled_axes
from .._inputs.arrays import Array, DType, as_array, real_type, working_type
from .._inputs.options import check_flag, check_rcond
from .._inputs.shapes import Shape, check_square, match_sides
from .._kernels.entry import calls, vector_calls
from .._runtime import isa  # noqa: F401  (it installs the kernels)
from .basic import rebalance_basic
from .refine import refine_square, refined_lstsq
from .singular import OnSingular, check_on_singular, is_singular, singular_error


class LstsqResult(NamedTuple):
    """The result of `lstsq`.

    Attributes
    ----------
    x : ndarray, shape (..., n) or (..., n, k)
        The least-squares solution of least norm.
    residuals : ndarray, shape (...) or (..., k)
        The sum of squared residuals of each right-hand side, whatever the shape and rank.
    rank : ndarray, shape (...)
        The rank of each matrix, or -1 if it holds NaN or Inf.
    s : None
        There so that NumPy's four-way unpacking works; no singular values are computed.

    Examples
    --------
    >>> x, residuals, rank, _ = hh.lstsq([[1], [1]], [1, 3])
    >>> print(x, residuals.round(9), rank)
    [2.] 2.0 1
    """

    x: Array
    residuals: Array
    rank: Array
    s: None

    @property
    def rss(self) -> Array:
        """The same as `residuals`, under the name that `Fit` has for it."""
        return self.residuals


def _may_overlap_itself(array: Array) -> bool:
    """False if each axis steps over all that the finer ones span, as in any slice or transpose."""
    span = array.itemsize
    for stride, length in sorted(zip(map(abs, array.strides), array.shape, strict=True)):
        if length > 1 and stride < span:
            return True
        span += stride * (length - 1)
    return False


def _check_out(out: object, shape: Shape, dtype: DType) -> None:
    if not isinstance(out, np.ndarray) or isinstance(out, np.ma.MaskedArray):
        raise TypeError(f"out must be a plain NumPy array, not {type(out).__name__}")
    if out.dtype != dtype:
        raise TypeError(f"out must have dtype {dtype}, not {out.dtype}")
    if out.shape != shape:
        raise np.linalg.LinAlgError(f"out must have shape {shape}, not {out.shape}")
    if not out.flags.writeable:
        raise ValueError("out is read-only")
    if out.size and _may_overlap_itself(out):
        raise ValueError("out is broadcast or has strides that let its entries share memory")


class _Triangle(NamedTuple):
    """How to read a triangular matrix."""

    lower: bool
    adjoint: bool
    unit_diagonal: bool


def solve_square(
    given_a: ArrayLike,
    given_b: ArrayLike,
    vector: bool | None,
    on_singular: OnSingular,
    out: Array | None,
    workers: SupportsIndex | None,
    refine: bool = False,
    triangle: _Triangle | None = None,
) -> Array:
    """Check and solve square systems, which are triangular if `triangle` says how to read them."""
    name = "a" if triangle is None else "r"
    a, b = as_array(given_a, name), as_array(given_b, "b")
    check_on_singular(on_singular)
    check_square(a.shape, b.shape, name, "use lstsq for other shapes")
    batch, vector = match_sides(a.shape, b.shape, vector, (name, "b"))
    axes = labelled_axes(given_a, name)
    rows = axes[:-2] + axes[-1:] if triangle is not None and triangle.adjoint else axes[:-1]
    check_sides_order(rows, given_b, vector)
    dtype, n, sides = working_type(a.dtype, b.dtype), a.shape[-1], () if vector else b.shape[-1:]
    shape = (*batch, n, *sides)
    if out is not None:
        _check_out(out, shape, dtype)
    if out is None or np.may_share_memory(out, a) or np.may_share_memory(out, b):
        x = np.empty(shape, dtype)
    else:
        x = out

    def finds_singular(rank: Array | None) -> bool:
        k, basic = 1 if vector else sides[0], on_singular == "zero"
        if triangle is None:
            return calls.solve(
                dtype, batch, n, k, workers, a=a, b=b, x=x, vector=vector, rank=rank, basic=basic
            )["singular"]
        return calls.apply(
            "triangular", dtype, batch, n, n, k, workers, a=a, b=b, x=x, vector=vector, rank=rank,
            basic=basic, lower=triangle.lower, adjoint=triangle.adjoint,
            unit_diagonal=triangle.unit_diagonal,
        )["singular"]  # fmt: skip

    columns = (..., None) if vector else (...,)
    if on_singular == "zero" and triangle is None:
        rank = np.empty(batch, np.int64)
        if finds_singular(rank) and x.size:
            rebalance_basic(a, b[columns], x[columns], rank, workers)
    elif finds_singular(None) and on_singular == "raise":
        # A second run for the error's sake spares every good call an array of ranks.
        rank = np.empty(batch, np.int64)
        finds_singular(rank)
        raise singular_error(is_singular(rank, n))
    if refine and x.size:
        refine_square(a, b[columns], x[columns], workers)
    if out is None or out is x:
        return x
    out[...] = x
    return out


def solve(
    a: ArrayLike,
    b: ArrayLike,
    *,
    vector: bool | None = None,
    on_singular: OnSingular = "raise",
    out: Array | None = None,
    refine: bool = False,
    workers: SupportsIndex | None = None,
) -> Array:
    """Solve the square systems ``a @ x = b``.

    Parameters
    ----------
    a : array_like, shape (..., n, n)
        The matrices. Batch axes broadcast against those of `b`.
    b : array_like, shape (..., n) or (..., n, k)
        The right-hand sides.
    vector : bool, optional
        Whether `b` holds vectors. By default it does if it is 1-D or has one axis fewer than `a`.
    on_singular : {"raise", "nan", "zero"}
        What a singular system gets: an error, NaN, or 0 for the unknowns that cannot be determined.
        A system counts as singular if a few roundings of its entries could make it so.
    out : ndarray, optional
        Where to put the result, of exactly its shape and type. It may be `b`.
    refine : bool
        Correct each solution, with residuals summed in twice the working precision, until it is
        exact to a few roundings.
    workers : int, optional
        The most threads to use.

    Returns
    -------
    ndarray, shape (..., n) or (..., n, k)
        The solutions; NaN for a matrix, or a column of `b`, that holds NaN or Inf.

    Raises
    ------
    SingularMatrixError
        With the indices of the singular systems, unless `on_singular` says otherwise.

    Examples
    --------
    >>> a = [[[2, 0], [0, 4]], [[1, 1], [1, 1]], [[0, 1], [1, 0]]]
    >>> hh.solve(a, [2, 8], on_singular="nan")
    array([[ 1.,  2.],
           [nan, nan],
           [ 8.,  2.]])
    """
    if refine is False and on_singular in ("raise", "nan"):
        result = vector_calls.solve(a, b, True, vector, workers, out)
        if result is not None and not (result[1] and on_singular == "raise"):
            x: Array = result[0]
            if out is None or out is x:
                return x
            out[...] = x
            return out
    refine = check_flag(refine, "refine")
    return solve_square(a, b, vector, on_singular, out, workers, refine=refine)


def lstsq(
    a: ArrayLike,
    b: ArrayLike,
    rcond: SupportsFloat | None = None,
    *,
    vector: bool | None = None,
    refine: bool = False,
    workers: SupportsIndex | None = None,
) -> LstsqResult:
    """Find the least-squares solutions of least norm, for any shape and rank.

    Parameters
    ----------
    a : array_like, shape (..., m, n)
        The matrices. Batch axes broadcast against those of `b`.
    b : array_like, shape (..., m) or (..., m, k)
        The right-hand sides.
    rcond : float, optional
        Directions whose singular value is below `rcond` times the largest (both estimated) are
        dropped; negative means machine precision. By default the rank is judged with each column
        at unit length, so that a column's units do not matter.
    vector : bool, optional
        Whether `b` holds vectors. By default it does if it is 1-D or has one axis fewer than `a`.
    refine : bool
        As in `solve`, for each matrix of rank n.
    workers : int, optional
        The most threads to use.

    Returns
    -------
    LstsqResult
        The named tuple ``(x, residuals, rank, s)``.

    Examples
    --------
    >>> a = [[[1, 0], [1, 1], [1, 2]], [[1, 1], [1, 1], [1, 1]]]
    >>> result = hh.lstsq(a, [1, 2, 4])
    >>> result.x.round(3)
    array([[0.833, 1.5  ],
           [1.167, 1.167]])
    >>> result.rank
    array([2, 1])
    """
    simple = rcond is None and refine is False
    if simple and (fields := vector_calls.solve(a, b, False, vector, workers)) is not None:
        return tuple.__new__(LstsqResult, fields)
    rows, given_b = labelled_axes(a, "a")[:-1], b
    a, b = as_array(a, "a"), as_array(b, "b")
    batch, vector = match_sides(a.shape, b.shape, vector)
    check_sides_order(rows, given_b, vector)
    dtype, (m, n) = working_type(a.dtype, b.dtype), a.shape[-2:]
    sides = () if vector else b.shape[-1:]
    x = np.empty((*batch, n, *sides), dtype)
    rss, rank = np.empty(batch + sides, real_type(dtype)), np.empty(batch, np.int64)
    if check_flag(refine, "refine") and x.size:
        columns = (..., None) if vector else (...,)
        rank = refined_lstsq(
            a, b[columns], x[columns], rss[columns], check_rcond(rcond, dtype), workers
        )
        return LstsqResult(x, rss, rank, None)
    calls.lstsq(
        dtype, batch, m, n, 1 if vector else sides[0], workers, a=a, b=b, vector=vector,
        rcond=check_rcond(rcond, dtype), x=x, rss=rss, rank=rank,
    )  # fmt: skip
    return LstsqResult(x, rss, rank, None)


def solve_triangular(
    r: ArrayLike,
    b: ArrayLike,
    *,
    lower: bool = False,
    adjoint: bool = False,
    unit_diagonal: bool = False,
    vector: bool | None = None,
    on_singular: OnSingular = "raise",
    workers: SupportsIndex | None = None,
) -> Array:
    """Solve triangular systems by back or forward substitution.

    Parameters
    ----------
    r : array_like, shape (..., n, n)
        The matrices. Only one triangle counts; the other may hold anything.
    b : array_like, shape (..., n) or (..., n, k)
        The right-hand sides.
    lower : bool
        Use the lower triangle rather than the upper.
    adjoint : bool
        Solve with that triangle's conjugate transpose.
    unit_diagonal : bool
        Take the diagonal as ones, whatever it holds.
    vector, workers
        As in `solve`.
    on_singular : {"raise", "nan", "zero"}
        As in `solve`, but singular means a zero on the diagonal, and "zero" sets that unknown to
        0 and goes on.

    Returns
    -------
    ndarray, shape (..., n) or (..., n, k)

    Examples
    --------
    >>> hh.solve_triangular([[2, 1], [0, 4]], [4, 8])
    array([1., 2.])
    """
    triangle = _Triangle(
        check_flag(lower, "lower"),
        check_flag(adjoint, "adjoint"),
        check_flag(unit_diagonal, "unit_diagonal"),
    )
    return solve_square(r, b, vector, on_singular, None, workers, triangle=triangle)
