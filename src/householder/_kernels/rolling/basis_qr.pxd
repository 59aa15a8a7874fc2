"""A partial QR for rows of any weights, however slowly those drift apart.

Where the heavy rows leave a direction open, as beside a dummy column that has long been constant,
the light rows decide it. Any rounding of the heavy rows in that direction would drown them, and a
triangle that is updated row by row gathers such rounding. So the triangle is kept as combinations
of n of the rows themselves, the basis, which no update rounds.

A fold eliminates the basis and the new rows together, with complete pivoting, and the pivot rows
become the new basis. A row of which only rounding is left becomes 0 ahead of a far lighter pivot,
so it has exact zeros in the directions that it lacks. Rotations then fold the multipliers into a
triangle (Peters and Wilkinson). All of it is done in Extended numbers, so no row is too light.
"""

from ..base.arena cimport Arena, take
from ..base.tasks cimport Team
from ..base.views cimport isize
from ..fitting.partial_qr cimport PartialQR
from ..rank.request cimport RankRule
from ..simd.pack cimport *
from .extended cimport NO_EXPONENT, Extended, extended_zero

cdef enum:
    BASIS_BLOCK = 64  # the most new rows in one fold

# It stands for the rows `triangle` times `basis`, beside the last column of `triangle` as their b.
ctypedef struct BasisQR:
    Extended* basis  # n weighted rows of n, and then each one's square root of its weight
    Extended* triangle  # n rows of n + 1, lower triangular
    Extended rss
    reals heaviest  # the largest exponent of a weight's square root
    mask bad_a, bad_b  # the lanes that have met NaN or Inf there

# The scratch of a fold. Its candidates are the n rows of the basis, and then the new rows.
ctypedef struct BasisWork:
    isize n
    double log_rounding  # a remainder this far below the largest term behind it is rounding
    mask drops_all  # the lanes in which such remainders become 0 even beside rows of like weight
    Team* team
    Extended* candidates  # laid out as a basis is
    Extended* sides  # b, for the new rows
    Extended* remainders  # n for each candidate, like the next two
    Extended* multipliers
    reals* terms  # the logarithm of the largest term behind each remainder
    Extended* basis_multipliers  # n x n: those of the pivot rows
    Extended* triangle  # like that of a BasisQR, but in terms of the eliminated pivot rows
    Extended* line  # n + 1
    mask* cancelled  # for each candidate
    reals* line_terms  # n
    reals* units  # the logarithm of each column's largest entry without the weights

# Takes the scratch for folding rows of n columns.
cdef extern void lay_out_basis_work(
    BasisWork* work, Arena* arena, isize n, const RankRule* rule, Team* team
) noexcept nogil

# Makes a row of [a | b] the new row i of the next fold into `qr`. `scale` is its weight's square
# root. There is room for max(n, BASIS_BLOCK) of them.
cdef extern void offer_row(
    BasisWork* work, BasisQR* qr, isize i, pack* row, const Extended* scale
) noexcept nogil

# Folds in the `added` rows that were offered or, if `other` is not NULL, that partial QR.
cdef extern void fold_into_basis(
    BasisWork* work, BasisQR* qr, isize added, BasisQR* other
) noexcept nogil

# Writes the n rows that `qr` stands for, times `scale`, into a SCALED_PIVOTED partial QR, whose
# tally it leaves alone. The columns' exponents lack `exponent`, that of the heaviest weight's root.
#
# A tile holds a limited range, so rows that are lighter than the heaviest by more than 2^800 in
# weight are brought closer, in their order. That changes no solution of n independent rows.
cdef extern void write_scaled_rows(
    BasisWork* work, BasisQR* qr, const Extended* scale, PartialQR* target, reals* exponent
) noexcept nogil


cdef inline void lay_out_basis_qr(BasisQR* qr, Arena* arena, isize n) noexcept nogil:
    """Take the basis and the triangle, in one piece."""
    qr.basis = <Extended*>take(arena, 2 * n * (n + 1), sizeof(Extended))
    qr.triangle = qr.basis + n * (n + 1) if qr.basis != NULL else NULL


cdef inline void reset_basis_qr(BasisQR* qr, isize n) noexcept nogil:
    """Make it that of no rows."""
    cdef isize i
    for i in range(2 * n * (n + 1)):
        qr.basis[i] = extended_zero()
    qr.rss, qr.heaviest = extended_zero(), splat(NO_EXPONENT)
    qr.bad_a = qr.bad_b = no_lanes()


cdef inline void copy_basis_qr(BasisQR* source, BasisQR* target, isize n) noexcept nogil:
    """Copy one into another."""
    cdef isize i
    for i in range(2 * n * (n + 1)):
        target.basis[i] = source.basis[i]
    target.rss, target.heaviest = source.rss, source.heaviest
    target.bad_a, target.bad_b = source.bad_a, source.bad_b
