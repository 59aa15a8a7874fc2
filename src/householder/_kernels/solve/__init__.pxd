"""Square systems."""

from ..base.job cimport Job
from ..base.views cimport isize

cdef extern isize solve_lanes(Job* job, char* scratch, isize capacity) noexcept nogil

cdef extern isize solve_matrix(Job* job, char* scratch, isize capacity) noexcept nogil
