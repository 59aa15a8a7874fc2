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
from ..tiles.matrix cimport Matrix
from .graded cimport Grading
from .pivoted cimport Swaps

# What lies below the diagonal once L is reduced.
cdef public enum Below:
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

# Factors the graded lanes as L U with complete pivoting, records the swaps, and counts each lane's
# pivots in `rank`. The other lanes stay as they are, at rank 0. It needs `bound_rounding` to have
# run.
cdef extern void eliminate(Elimination* work, reals* rank) noexcept nogil

# Multiplies the triangle to which L has been reduced by U, in the graded lanes. `spare` holds n
# packs.
cdef extern void multiply_by_upper(Elimination* work, Below below, pack* spare) noexcept nogil

# Reverses the order of the first `rank` pivots of a tile that `eliminate` has factored. It reuses
# work.row_swaps.
cdef extern void reverse_pivots(Elimination* work, reals rank) noexcept nogil
