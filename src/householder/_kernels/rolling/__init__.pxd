"""Rolling fits."""

from ..base.job cimport Job
from ..base.views cimport isize

cdef extern isize fit_rolling(Job* job, char* scratch, isize capacity) noexcept nogil
