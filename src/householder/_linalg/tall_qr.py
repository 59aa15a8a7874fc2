"""QR of a very tall matrix: blocks of its rows are factored side by side, one to a lane (TSQR).

Reflections see the rows below the first n only through lengths and inner products. So replacing a
block of them by its triangle changes neither R nor its signs, which stay LAPACK's.

All the arithmetic is in the kernels' FACTOR jobs; this only orders them.
"""

from typing import SupportsIndex

import numpy as np

from .._inputs.arrays import Array
from .._kernels.entry import calls

# Measured on a Zen 3 with AVX2. Beyond these, the blocked factorisation is as fast.
_MOST_COLUMNS = 48
_FEWEST_ROWS = 2049  # batches of shorter matrices fill the lanes as they are
_FEWEST_BLOCKS = 8
_TRIANGLES_TO_A_BLOCK = 8
_SHORTEST_BLOCK = 96
# A longer batch of smaller matrices does better to give each thread whole ones.
_MOST_MATRICES, _ENTRIES_FOR_THREADS = 8, 200_000
_MOST_ENTRIES = 1e12  # left to the kernels, which say what is too large


def _block_height(n: int) -> int:
    """The rows in a block: a multiple of n, so that stacked triangles are never cut.

    Then the part of Q that belongs to each triangle is triangular too, which the kernels rely on.
    """
    return n * max(_TRIANGLES_TO_A_BLOCK, _SHORTEST_BLOCK // n)


def is_tall(a: Array) -> bool:
    """Whether these matrices are factored faster by blocks of rows."""
    m, n = a.shape[-2:]
    return (
        m >= _FEWEST_ROWS
        and 0 < a.size < _MOST_ENTRIES
        and (a.size <= _MOST_MATRICES * m * n or m * n >= _ENTRIES_FOR_THREADS)
        and n <= _MOST_COLUMNS
        and m >= n + _FEWEST_BLOCKS * _block_height(n)
    )


def factor_tall(
    a: Array, q: Array | None, r: Array, positive: bool, workers: SupportsIndex | None
) -> None:
    """Fill r and the C-ordered q for one matrix."""
    (m, n), dtype = a.shape, r.dtype
    if is_tall(a):
        height = _block_height(n)
        count = (m - n) // height
        top = m - count * height
        blocks, shape = a[top:].reshape(count, height, n), (dtype, (count,), height, n)
        stack = np.empty((top + count * n, n), dtype)
        stack[:top] = a[:top]
        triangles = stack[top:].reshape(count, n, n)
        calls.factor(*shape, workers, a=blocks, r=triangles, row_blocks=True)
        if np.isfinite(stack).all():  # else a length overflowed, which scaling whole columns avoids
            stack_q = None if q is None else np.empty_like(stack)
            factor_tall(stack, stack_q, r, positive, workers)
            if q is not None and stack_q is not None:
                q[:top] = stack_q[:top]
                # Factoring the blocks again costs less than storing their reflectors.
                calls.factor(
                    *shape, workers, a=blocks, q=q[top:].reshape(blocks.shape), row_blocks=True,
                    start=stack_q[top:].reshape(triangles.shape),
                )  # fmt: skip
            return
    calls.factor(dtype, (), m, n, workers, a=a, q=q, r=r, positive=positive)
