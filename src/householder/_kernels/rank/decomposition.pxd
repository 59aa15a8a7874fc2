"""The rank-revealing solve of both engines: pivoted QR of scaled columns, the rank, and least norm.

It is the complete orthogonal decomposition of LAPACK's gelsy, with rules for weights and units.
"""

from ..base.views cimport isize
from ..simd.pack cimport *
from .factors cimport Decomposition, Try
from .request cimport WITHOUT_NOISE

# Makes one try at factoring `rows` rows of work.first.matrix and finding their rank. They stand for
# `count` observations. It needs scaled columns, with their `exponents` and `lengths`, and the rows'
# `levels` if they are weighted. Until work.done is set, restore the matrix and make ANOTHER_TRY.
cdef extern void decompose(Decomposition* work, isize rows, reals count, Try attempt) noexcept nogil

# Sets work.rank for the first `steps` rows of a triangle in work.first.matrix, with its columns in
# the order that they have. The tolerance is that for `tolerance_rows` observations.
cdef extern void find_unpivoted_rank(
    Decomposition* work, isize steps, reals count, reals tolerance_rows
) noexcept nogil


cdef inline bint may_try_again(const Decomposition* work) noexcept nogil:
    """Tell whether `decompose` may ask for another try, so that the matrix needs a copy."""
    return work.weighted or DOUBLE and work.damped or work.rule.criterion == WITHOUT_NOISE
