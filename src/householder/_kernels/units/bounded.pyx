"""Least squares within bounds."""

from ..base.job cimport Job
from ..drivers.fit_bounded cimport fit_bounded


cdef public Py_ssize_t route_fit_bounded(
    Job* job, char* scratch, Py_ssize_t capacity
) noexcept nogil:
    return fit_bounded(job, scratch, capacity)
