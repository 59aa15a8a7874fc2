"""Least squares."""

from ..base.job cimport Job
from ..base.views cimport isize

cdef extern isize fit_small(Job* job, char* scratch, isize capacity) noexcept nogil

cdef extern isize fit_long_rows(Job* job, char* scratch, isize capacity) noexcept nogil

cdef extern isize fit_wide(Job* job, char* scratch, isize capacity) noexcept nogil

cdef extern isize fit_parts(Job* job, char* scratch, isize capacity) noexcept nogil

cdef extern isize partial_qr_matrix(Job* job, char* scratch, isize capacity) noexcept nogil

cdef extern isize fit_lanes(Job* job, char* scratch, isize capacity) noexcept nogil

cdef extern isize fit_matrix(Job* job, char* scratch, isize capacity) noexcept nogil
