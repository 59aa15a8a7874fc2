"""Solves from a decomposition. A short rank gets the solution of least norm."""

from libc.math cimport INFINITY

from ..base.views cimport isize
from ..qr.blocked cimport NO_PIVOTS, ROW_AND_COLUMN_PIVOTS, Pivots
from ..qr.pivoted cimport permute_reals
from ..simd.pack cimport *
from ..tiles.matrix cimport entry, set_entry
from .estimates cimport invert_diagonal
from .factors cimport Decomposition, factor_with_pivots
from .rule cimport rounding_level

# Solves for `width` columns of b, which must have been multiplied by Qᴴ, and which it overwrites. x
# comes in the caller's order, but in the scaled units. It adds the squared residuals to `rss`,
# unless that is NULL. x and `spare` hold n x width packs each.
cdef extern void solve_columns(
    Decomposition* work, pack* b, isize ld, isize width, pack* x, pack* spare, reals* rss
) noexcept nogil


cdef inline void factor_leading_rows(Decomposition* work, reals count) noexcept nogil:
    """Factor the adjoint of R's leading rows, whose range holds the solution of least norm.

    It needs work.rank, and work.metric in pivot order. The rows stand for `count` observations.
    """
    cdef isize i, j, n = work.n, steps = work.first.steps
    cdef reals size, tail, low = splat(INFINITY), high = splat(0)
    cdef mask counts
    cdef pack value
    cdef Pivots pivots
    if work.blocked != NULL:
        steps = <isize>lanes_of(&work.rank)[0]
    permute_reals(&work.first.column_swaps, work.lengths)
    for j in range(n):
        size = work.lengths[j] * work.metric[j]
        low, high = choose(size > splat(0), smaller(low, size), low), larger(high, size)
        # The rounding at the foot of a long dependent column must not pass for a short column.
        size = work.lengths[j] * rounding_level(work.rule, larger(count, splat(8)), work.n)
        counts, tail = ~work.by_length | (splat(<double>j) < work.rank), splat(0)
        for i in range(steps - 1, -1, -1):
            value = constant(0) if i > j else keep(
                splat(<double>i) < work.rank, conjugate(entry(work.first.matrix, i, j))
            )
            tail = add_square(value, tail)
            counts = counts | (tail > size * size)
            set_entry(work.second.matrix, j, i, keep(counts, value) * work.metric[j])
        work.weights[j] = splat(1)
    # Columns of unlike lengths are graded rows here, and graded rows are such columns.
    counts = (high > low * splat(16)) | work.grading.graded
    pivots = ROW_AND_COLUMN_PIVOTS if bits(counts) else NO_PIVOTS
    factor_with_pivots(work, &work.second, n, steps, pivots)
    invert_diagonal(work.second.matrix, steps, work.rank, work.second.inverses)
