"""Gaussian elimination ahead of the reflections, for rows of very unlike weights.

Heavy rows that repeat a constraint and disagree leave a large residual. Times the rounding in those
rows, it would drown the light ones. A reflection cannot tell that rounding from the true traces of
light rows that it mixes in, but elimination mixes none in. So the rows become L U first (Peters and
Wilkinson), with exact zeros in L where a heavy row has only rounding left, and L is reflected.

Such a zero changes a row by no more than the arithmetic may have changed it, so the result is still
exact for rows that differ from the given ones by their own rounding. Nothing is zeroed to decide a
rank, or among rows of like size: remainders that small may yet add up to a pivot.
"""

from ..base.tasks cimport Team
from ..base.views cimport isize
from ..simd.pack cimport *
from ..tiles.matrix cimport Matrix, transposed
from .graded cimport NEAR_LEVELS, Grading, lightest_of
from .pivoted cimport Swaps, exchange_lines, permute_reals, record_swap
from .scaling cimport highest_of

cdef public enum Below:  # what lies below the diagonal once L is reduced
    ZEROS
    REFLECTORS

ctypedef struct Elimination:
    Matrix matrix  # it becomes L
    isize rows, n
    isize columns  # with those of b, which only follow the row swaps
    Matrix upper  # U, with a diagonal of ones; min(rows, n) x n
    Grading* grading
    reals* weights  # by which columns are pivoted
    Swaps* column_swaps
    Swaps* row_swaps
    Team* team

cdef extern void eliminate(Elimination* work, reals* rank) noexcept nogil

cdef extern void multiply_by_upper(
    Elimination* work, Below below, pack* spare
) noexcept nogil


cdef inline void reverse_pivots(Elimination* work, reals rank) noexcept nogil:
    """Put a tile's lightest pivot first. Reflections then subtract no heavy row from a light one,
    which would tie that to the heavy rows' present fit. Rows to come may still move it.

    Pivots of near levels keep their order: a triangle rounds a column's offset in one row alone.
    """
    cdef Swaps* swaps = work.row_swaps
    cdef isize j, steps = min(work.rows, work.n)
    cdef reals* levels = work.grading.levels
    rank = keep(highest_of(levels, steps) > lightest_of(levels, steps) + splat(NEAR_LEVELS), rank)
    swaps.count = 0
    for j in range(steps // 2):
        record_swap(swaps, larger(rank - splat(j + 1.0), splat(<double>j)))
        exchange_lines(swaps, j, work.matrix, work.columns)
        exchange_lines(swaps, j, transposed(work.matrix), work.rows)
        exchange_lines(swaps, j, work.upper, work.n)
    permute_reals(swaps, levels)
