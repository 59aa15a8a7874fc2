"""Solves Aᴴx = b from the factors of A.

With A[:, perm] = QR, the solution of least norm is Q times R⁻ᴴ b[perm], padded with zeros.
"""

from typing import SupportsIndex

import numpy as np

from .._inputs.arrays import Array
from .._kernels.entry import calls
from .._runtime.blocks import blocks, part
from .factored_rank import solve_basic


def _in_order(b: Array, perm: Array | None) -> Array:
    """The rows of b, of shape (..., n, k), in the order of the pivoted columns."""
    if perm is None:
        return b
    if perm.ndim == 1:
        return b[..., perm, :]
    axes = max(b.ndim, perm.ndim + 1)
    b, perm = (array[(None,) * (axes - array.ndim)] for array in (b, perm[..., None]))
    return np.take_along_axis(b, perm, -2)


def _multiply_padded(
    packed: Array, tau: Array, c: Array, x: Array, workers: SupportsIndex | None
) -> None:
    """Write Qc into x. Both have all m rows."""
    calls.apply(
        "apply_q", x.dtype, x.shape[:-2], x.shape[-2], tau.shape[-1], x.shape[-1], workers,
        a=packed, tau=tau, b=c, x=x, vector=False,
    )  # fmt: skip


def solve_adjoint(
    packed: Array, tau: Array, perm: Array | None, b: Array, x: Array, workers: SupportsIndex | None
) -> None:
    """Fill x, of shape (..., m, k). The equation of a zero on R's diagonal is left out."""
    (m, k), n = x.shape[-2:], tau.shape[-1]
    for block in blocks(x.shape[:-2], (m + n) * k * x.itemsize):
        factors, out = part(packed, block, 2), part(x, block, 2)
        sides = _in_order(part(b, block, 2), None if perm is None else part(perm, block, 1))
        padded = (np.empty if m == n else np.zeros)(out.shape, x.dtype)
        calls.apply(
            "triangular", x.dtype, out.shape[:-2], n, n, k, workers, a=factors[..., :n, :],
            b=sides, x=padded[..., :n, :], vector=False, adjoint=True, basic=True,
        )  # fmt: skip
        _multiply_padded(factors, part(tau, block, 1), padded, out, workers)


def solve_basic_adjoint(
    packed: Array, tau: Array, perm: Array | None, b: Array, x: Array, workers: SupportsIndex | None
) -> None:
    """Fill x with the adjoint of the basic solution, which leaves out the same columns of A.

    Those columns become zeros in a copy of R. Pivoting then puts them last, with zero pivots.
    """
    m, n = packed.shape[-2:]
    r = np.triu(packed[..., :n, :])
    inverse = solve_basic(r, np.broadcast_to(np.eye(n, dtype=r.dtype), r.shape), m, workers)[0]
    r = np.where((inverse != 0).any(axis=-1)[..., None, :], r, 0)
    inner, scalars, order = np.empty_like(r), np.empty_like(tau), np.empty(tau.shape, np.int64)
    calls.factor(r.dtype, r.shape[:-2], n, n, workers, a=r, packed=inner, tau=scalars, order=order)
    padded = np.zeros_like(x)
    solve_adjoint(inner, scalars, order, _in_order(b, perm), padded[..., :n, :], workers)
    _multiply_padded(packed, tau, padded, x, workers)
