"""Nonlinear fits."""

from ..base.job cimport Job
from ..base.views cimport isize

cdef extern isize fit_curve(Job* job, char* scratch, isize capacity) noexcept nogil
