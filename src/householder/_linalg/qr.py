"""QR factorisation in NumPy's forms."""

from typing import Any, Literal, SupportsIndex, overload

import numpy as np
from numpy.typing import ArrayLike

from .._inputs.arrays import Array, as_array, working_type
from .._inputs.options import check_choice, check_flag
from .._inputs.shapes import check_matrices
from .._kernels.entry import calls
from .._qr import PivotedQRResult, PivotedRResult, QRResult
from .factor import factor
from .tall_qr import factor_tall, is_tall


@overload
def qr(
    a: ArrayLike, mode: Literal["reduced", "complete"] = "reduced", *,
    pivoting: Literal[False] = False, positive: bool = False, workers: SupportsIndex | None = None,
) -> QRResult: ...  # fmt: skip
@overload
def qr(
    a: ArrayLike, mode: Literal["reduced", "complete"] = "reduced", *,
    pivoting: Literal[True], positive: bool = False, workers: SupportsIndex | None = None,
) -> PivotedQRResult: ...  # fmt: skip
@overload
def qr(
    a: ArrayLike, mode: Literal["r"], *,
    pivoting: Literal[False] = False, positive: bool = False, workers: SupportsIndex | None = None,
) -> Array: ...  # fmt: skip
@overload
def qr(
    a: ArrayLike, mode: Literal["r"], *,
    pivoting: Literal[True], positive: bool = False, workers: SupportsIndex | None = None,
) -> PivotedRResult: ...  # fmt: skip
@overload
def qr(
    a: ArrayLike, mode: Literal["raw"], *,
    pivoting: Literal[False] = False, positive: bool = False, workers: SupportsIndex | None = None,
) -> tuple[Array, Array]: ...  # fmt: skip
@overload
def qr(
    a: ArrayLike, mode: Literal["raw"], *,
    pivoting: Literal[True], positive: bool = False, workers: SupportsIndex | None = None,
) -> tuple[Array, Array, Array]: ...  # fmt: skip
@overload
def qr(
    a: ArrayLike, mode: Literal["reduced", "complete", "r", "raw"] = "reduced", *,
    pivoting: bool = False, positive: bool = False, workers: SupportsIndex | None = None,
) -> Any: ...  # fmt: skip
def qr(
    a: ArrayLike,
    mode: Literal["reduced", "complete", "r", "raw"] = "reduced",
    *,
    pivoting: bool = False,
    positive: bool = False,
    workers: SupportsIndex | None = None,
) -> Any:
    """Factor each matrix as ``Q @ R``, with the shapes and signs of `numpy.linalg.qr`.

    Parameters
    ----------
    a : array_like, shape (..., m, n)
        The matrices. One that holds NaN or Inf gets factors of NaN.
    mode : {"reduced", "complete", "r", "raw"}
        With k = min(m, n), return ``(Q, R)`` of shapes (m, k) and (k, n), or of shapes (m, m) and
        (m, n); R alone; or ``(h, tau)``, LAPACK's packed form with `h` transposed.
    pivoting : bool
        Take the longest remaining column at each step, and append their order ``P`` to the
        result, so that ``a[:, P] == Q @ R`` for each system.
    positive : bool
        Make R's diagonal non-negative. Not with "raw".
    workers : int, optional
        The most threads to use.

    Returns
    -------
    tuple or ndarray
        Q, R and P are also fields of those names, except with "raw".

    Examples
    --------
    >>> q, r = hh.qr([[3, 1], [4, 2]], positive=True)
    >>> q
    array([[ 0.6, -0.8],
           [ 0.8,  0.6]])
    >>> r
    array([[5. , 2.2],
           [0. , 0.4]])
    """
    check_choice(mode, "mode", ("reduced", "complete", "r", "raw"))
    pivoting, positive = check_flag(pivoting, "pivoting"), check_flag(positive, "positive")
    if mode == "raw":
        if positive:
            raise ValueError("positive=True cannot go with mode='raw', whose signs are LAPACK's")
        factors = factor(a, pivoting=pivoting, workers=workers)
        return (factors.packed.mT, factors.tau, factors.perm)[: 3 if pivoting else 2]
    a = as_array(a, "a")
    check_matrices(a.shape)
    batch, (m, n), dtype = a.shape[:-2], a.shape[-2:], working_type(a.dtype, a.dtype)
    inner = m if mode == "complete" else min(m, n)
    q = None if mode == "r" else np.empty((*batch, m, inner), dtype)
    r = np.empty((*batch, inner, n), dtype)
    if mode != "complete" and not pivoting and is_tall(a):
        for index in np.ndindex(batch):
            factor_tall(a[index], None if q is None else q[index], r[index], positive, workers)
        return r if q is None else QRResult(q, r)
    order = np.empty((*batch, n), np.int64) if pivoting else None
    calls.factor(dtype, batch, m, n, workers, a=a, q=q, r=r, order=order, positive=positive)
    if q is None:
        return r if order is None else PivotedRResult(r, order)
    return QRResult(q, r) if order is None else PivotedQRResult(q, r, order)
