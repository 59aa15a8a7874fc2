"""The determinant of a square matrix, from its factors."""

import numpy as np

from .._factor import SlogdetResult
from .._inputs.arrays import Array


def slogdet_of(packed: Array, tau: Array, perm: Array | None) -> SlogdetResult:
    """The product of the determinants of R, of each reflector and of the permutation."""
    diagonal = np.diagonal(packed, axis1=-2, axis2=-1).real
    with np.errstate(divide="ignore", invalid="ignore", under="ignore"):
        # det(I - τvvᴴ) = -τ / conj(τ), unless τ = 0.
        turns = np.where(tau == 0, 1, -(np.sign(tau) ** 2))
        sign = np.prod(turns * np.sign(diagonal), axis=-1)
        logabsdet = np.sum(np.log(np.abs(diagonal)), axis=-1)
    if perm is not None and perm.size:
        inversions = sum((perm[..., j, None] < perm[..., :j]).sum(-1) for j in range(tau.shape[-1]))
        sign = np.where(inversions % 2, -sign, sign)
    return SlogdetResult(np.asarray(sign + 0, tau.dtype), np.asarray(logabsdet))
