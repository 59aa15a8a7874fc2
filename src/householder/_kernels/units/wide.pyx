"""The least norm for wide systems of full rank."""

from ..base.job cimport Job
from ..drivers.fit_long_rows cimport fit_long_rows
from ..drivers.fit_wide cimport fit_wide


cdef public Py_ssize_t route_fit_wide(
    Job* job, char* scratch, Py_ssize_t capacity
) noexcept nogil:
    return fit_wide(job, scratch, capacity)


cdef public Py_ssize_t route_fit_long_rows(
    Job* job, char* scratch, Py_ssize_t capacity
) noexcept nogil:
    return fit_long_rows(job, scratch, capacity)
