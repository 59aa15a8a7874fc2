"""Checks of factors that come from outside. The kernels trust their shapes."""

import numpy as np

from .._inputs.arrays import Array
from .._inputs.shapes import Shape
from .._runtime.blocks import blocks, part


def check_factors(packed: object, tau: object, perm: object) -> tuple[Array, Array, Array | None]:
    """The arrays of a Factorization, as plain ones in this machine's byte order."""
    packed, tau = _plain(packed, "packed"), _plain(tau, "tau")
    if packed.ndim < 2:
        raise _invalid(f"packed must have shape (..., m, n), not {packed.shape}")
    if packed.dtype not in (np.float32, np.float64, np.complex64, np.complex128):
        raise _invalid(
            f"packed must be float32, float64, complex64 or complex128, not {packed.dtype}"
        )
    if tau.dtype != packed.dtype:
        raise _invalid(f"tau must be {packed.dtype}, as packed is, not {tau.dtype}")
    _check_length(tau, "tau", min(packed.shape[-2:]), packed.shape)
    return packed, tau, None if perm is None else _check_perm(_plain(perm, "perm"), packed.shape)


def _invalid(problem: str) -> ValueError:
    return ValueError(f"these arrays make no Factorization: {problem}")


def _plain(value: object, name: str) -> Array:
    if not isinstance(value, np.ndarray) or isinstance(value, np.ma.MaskedArray):
        raise _invalid(f"{name} must be a plain NumPy array, not {type(value).__name__}")
    return np.asarray(value, None if value.dtype.isnative else value.dtype.newbyteorder())


def _check_length(array: Array, name: str, length: int, packed: Shape) -> None:
    shape = (*packed[:-2], length)
    if array.shape != shape:
        raise _invalid(f"packed has shape {packed}, so {name} must have {shape}, not {array.shape}")


def _check_perm(perm: Array, packed: Shape) -> Array:
    n = packed[-1]
    if perm.dtype.kind not in "iu":
        raise _invalid(f"perm must hold integers, not {perm.dtype}")
    _check_length(perm, "perm", n, packed)
    for block in blocks(packed[:-2], n * perm.itemsize) if perm.size else ():
        if (np.sort(part(perm, block, 1)) != np.arange(n)).any():
            raise _invalid(f"perm must hold each of 0 to {n - 1} once for each matrix")
    return perm.astype(np.int64, copy=False)
