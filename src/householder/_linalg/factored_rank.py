"""The rank of kept factors, and the basic solutions of those that are singular.

Both are found in the precision of the factors, by the default rule of `fit`.
"""

from typing import NamedTuple, SupportsIndex

import numpy as np

from .._fits.rows import Rows
from .._inputs.arrays import Array
from .._kernels.entry import calls
from .._kernels.entry.arguments import DEFAULT_RULE, Outputs
from .._runtime.blocks import blocks, part
from .singular import is_singular


class Verdict(NamedTuple):
    """Masks of the systems that cannot be solved as they stand; None where there is none."""

    singular: Array | None
    unsound: Array | None  # singular, or holding NaN or Inf


ALL_SOUND = Verdict(None, None)


def judge_factors(packed: Array, tau: Array, workers: SupportsIndex | None) -> Verdict:
    """Find which of the factors, none of them wide, are singular or not finite."""
    batch, n = tau.shape[:-1], tau.shape[-1]
    singular, unsound = np.empty(batch, bool), np.empty(batch, bool)
    for block in blocks(batch, (n * n + 1) * tau.itemsize):
        rank = _find_rank(part(packed, block, 2), part(tau, block, 1), workers)
        singular[block], unsound[block] = is_singular(rank, n), rank < n
    return Verdict(singular if singular.any() else None, unsound) if unsound.any() else ALL_SOUND


def _find_rank(packed: Array, tau: Array, workers: SupportsIndex | None) -> Array:
    """The rank of each R. A cheap proof settles most systems, and pivoting the rest."""
    rank, (m, n) = np.zeros(tau.shape[:-1], np.int64), packed.shape[-2:]
    calls.certify_rank(tau.dtype, rank.shape, m, n, workers, packed=packed, tau=tau, rank=rank)
    if (doubtful := rank == 0).any():
        chosen = ... if doubtful.all() else doubtful
        r = np.triu(packed[..., :n, :][chosen])
        rank[chosen] = solve_basic(r, np.empty((*r.shape[:-1], 0), r.dtype), m, workers)[1]
    return rank


def solve_basic(r: Array, c: Array, m: int, workers: SupportsIndex | None) -> tuple[Array, Array]:
    """The basic solution of R x = c and the rank, for the triangles of matrices with m rows."""
    batch, (n, k) = c.shape[:-2], c.shape[-2:]
    dtype = np.result_type(r.dtype, np.complex64 if c.dtype.kind == "c" else "f")
    x, rank = np.empty(c.shape, dtype), np.empty(batch, np.int64)
    rows, counts = Rows(r, c, None, "propagate", dtype, batch, n, n, k), np.array(m, np.int64)
    calls.fit_partial_qr(
        rows, DEFAULT_RULE, Outputs(x, rank=rank), workers, counts, triangular=True
    )
    return x, rank
