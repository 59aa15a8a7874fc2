"""The second pass over the rows."""

from ..base.job cimport Job
from ..drivers.revisit cimport revisit


cdef public Py_ssize_t route_revisit(Job* job, char* scratch, Py_ssize_t capacity) noexcept nogil:
    return revisit(job, scratch, capacity)
