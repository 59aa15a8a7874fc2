"""Inverses and pseudo-inverses: the solutions for an identity."""

from typing import SupportsFloat, SupportsIndex

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.linalg import LinAlgError
from numpy.typing import ArrayLike

from .._fits.rows import Rows
from .._inputs.arrays import Array, DType, as_array, working_type
from .._inputs.options import check_rcond
from .._inputs.shapes import check_matrices
from .._kernels.entry import calls, vector_calls
from .._kernels.entry.arguments import Outputs, RankRule
from .._runtime.blocks import blocks, part
from .qr import qr
from .singular import OnSingular
from .solve import solve_square

# From so many rows to a column on, forming Q costs less than reflecting all of the identity.
_TALL = 2
_SMALL_IDENTITY = 64  # up to here it is stored whole, in the order that tiles load fastest


def _identity(n: int, dtype: DType) -> Array:
    """The identity of order n. A large one is a view of one line of numbers."""
    if n <= _SMALL_IDENTITY:
        return np.eye(n, dtype=dtype)
    line = np.zeros(2 * n - 1, dtype)
    line[n - 1] = 1
    return sliding_window_view(line, n)[::-1]


def inv(
    a: ArrayLike, *, on_singular: OnSingular = "raise", workers: SupportsIndex | None = None
) -> Array:
    """Invert square matrices: `solve` with the identity.

    Parameters
    ----------
    a : array_like, shape (..., n, n)
        The matrices.
    on_singular, workers
        As in `solve`.

    Returns
    -------
    ndarray, shape (..., n, n)

    Examples
    --------
    >>> hh.inv([[2, 0], [0, 4]])
    array([[0.5 , 0.  ],
           [0.  , 0.25]])
    """
    if on_singular in ("raise", "nan"):
        result = vector_calls.invert(a, workers)
        if result is not None and not (result[1] and on_singular == "raise"):
            return result[0]
    a = as_array(a, "a")
    check_matrices(a.shape)
    if a.shape[-1] != a.shape[-2]:
        raise LinAlgError(f"a must be square, but has shape {a.shape}; use pinv for other shapes")
    identity = _identity(a.shape[-1], working_type(a.dtype, a.dtype))
    return solve_square(a, identity, False, on_singular, None, workers)


def pinv(
    a: ArrayLike, rcond: SupportsFloat | None = None, *, workers: SupportsIndex | None = None
) -> Array:
    """Find the pseudo-inverses, for any shape and rank: `lstsq`'s x for the identity.

    Parameters
    ----------
    a : array_like, shape (..., m, n)
        The matrices. One that holds NaN or Inf gets NaN.
    rcond, workers
        As in `lstsq`.

    Returns
    -------
    ndarray, shape (..., n, m)

    Examples
    --------
    >>> hh.pinv([[1, 1], [1, 1]]).round(9)
    array([[0.25, 0.25],
           [0.25, 0.25]])
    """
    a = as_array(a, "a")
    check_matrices(a.shape)
    dtype, (m, n) = working_type(a.dtype, a.dtype), a.shape[-2:]
    rcond = check_rcond(rcond, dtype)
    x = np.empty((*a.shape[:-2], n, m), dtype)
    if not x.size:
        return x
    if m <= _TALL * n:
        calls.lstsq(
            dtype, a.shape[:-2], m, n, m, workers, a=a, b=_identity(m, dtype), vector=False,
            rcond=rcond, x=x,
        )  # fmt: skip
        return x
    for block in blocks(a.shape[:-2], (m + n) * n * dtype.itemsize):
        _invert_tall(part(a, block, 2), part(x, block, 2), rcond, workers)
    return x


def _invert_tall(
    a: Array, x: Array, rcond: float, workers: SupportsIndex | None, scale: float | None = None
) -> None:
    """Solve R x = Qᴴ. With a `scale`, both are multiplied by it, and a weight undoes that."""
    m, n = a.shape[-2:]
    with np.errstate(all="ignore"):
        q, r = qr(a if scale is None else a.astype(x.dtype) * scale, workers=workers)
        b = np.conjugate(q, out=q).mT if scale is None else q.conj().mT * scale
        peaks = np.abs(r).max(axis=(-2, -1))
    # The counts and entries make the rank that of the tall matrices, not of their triangles.
    weights = None if scale is None else np.array([scale**-2])
    rows = Rows(r, b, weights, "propagate", x.dtype, r.shape[:-2], n, n, m)
    rule = RankRule(rcond, drops_noise=True, entries=a)
    calls.fit_partial_qr(rows, rule, Outputs(x), workers, np.array(m))
    if scale is not None:
        return
    # R's entries reach the columns' lengths, which may overflow, or lose digits to underflow.
    limits, room = np.finfo(x.dtype), 2.0 ** (m.bit_length() // 2 + 2)
    small = (peaks > 0) & (peaks < limits.tiny)
    for chosen, scale in ((~np.isfinite(peaks), 1 / room), (small, 1 / float(limits.eps))):
        if chosen.any():
            again = x[chosen]
            _invert_tall(a[chosen], again, rcond, workers, scale)
            x[chosen] = again
