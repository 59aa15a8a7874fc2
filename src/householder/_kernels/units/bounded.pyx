"""Least squares within bounds."""

from ..base.job cimport Job
from ..drivers.fit_bounded cimport fit_bounded, fit_bounded_series


cdef public Py_ssize_t route_fit_bounded(
    Job* job, char* scratch, Py_ssize_t capacity
) noexcept nogil:
    return fit_bounded(job, scratch, capacity)


cdef public Py_ssize_t route_bounded_series(
    Job* job, char* scratch, Py_ssize_t capacity
) noexcept nogil:
    return fit_bounded_series(job, scratch, capacity)
