"""Bounded fits."""

from ..base.job cimport Job
from ..base.views cimport isize

cdef extern isize fit_bounded_series(Job* job, char* scratch, isize capacity) noexcept nogil

cdef extern isize fit_bounded(Job* job, char* scratch, isize capacity) noexcept nogil
