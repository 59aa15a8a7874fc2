"""Factors."""

from ..base.job cimport Job
from ..base.views cimport isize

cdef extern isize factor_lanes(Job* job, char* scratch, isize capacity) noexcept nogil

cdef extern isize factor_matrix(Job* job, char* scratch, isize capacity) noexcept nogil

cdef extern isize solve_factored(Job* job, char* scratch, isize capacity) noexcept nogil

cdef extern isize apply_lanes(Job* job, char* scratch, isize capacity) noexcept nogil

cdef extern isize apply_matrix(Job* job, char* scratch, isize capacity) noexcept nogil

cdef extern isize unit_reflector(Job* job, char* scratch, isize capacity) noexcept nogil
