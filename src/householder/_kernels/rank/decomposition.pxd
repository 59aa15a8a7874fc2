"""The rank-revealing solve of both engines: pivoted QR of scaled columns, the rank, and least norm.

It is the complete orthogonal decomposition of LAPACK's gelsy, with rules for weights and units.
"""

from ..base.views cimport isize
from ..simd.pack cimport *
from .factors cimport Decomposition, Try
from .request cimport WITHOUT_NOISE

cdef extern void decompose(Decomposition* work, isize rows, reals count, Try attempt) noexcept nogil

cdef extern void find_unpivoted_rank(
    Decomposition* work, isize steps, reals count, reals tolerance_rows
) noexcept nogil


cdef inline bint may_try_again(const Decomposition* work) noexcept nogil:
    return work.weighted or work.rule.criterion == WITHOUT_NOISE
