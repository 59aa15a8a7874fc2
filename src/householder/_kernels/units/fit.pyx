"""Least squares."""

from ..base.job cimport Job
from ..drivers.fit_lanes cimport fit_lanes
from ..drivers.fit_matrix cimport fit_matrix
from ..drivers.fit_parts cimport fit_parts
from ..drivers.fit_small cimport fit_small
from ..drivers.summarise_matrix cimport summarise_matrix
from ..planning.tiny cimport TinySizes

cdef TinySizes tiny_sizes


cdef public Py_ssize_t route_fit_small(
    Job* job, char* scratch, Py_ssize_t capacity
) noexcept nogil:
    return fit_small(job, &tiny_sizes, scratch, capacity)


cdef public Py_ssize_t route_fit_parts(
    Job* job, char* scratch, Py_ssize_t capacity
) noexcept nogil:
    return fit_parts(job, scratch, capacity)


cdef public Py_ssize_t route_fit_lanes(
    Job* job, char* scratch, Py_ssize_t capacity
) noexcept nogil:
    return fit_lanes(job, scratch, capacity)


cdef public Py_ssize_t route_fit_matrix(
    Job* job, char* scratch, Py_ssize_t capacity
) noexcept nogil:
    return fit_matrix(job, scratch, capacity)


cdef public Py_ssize_t route_summarise_matrix(
    Job* job, char* scratch, Py_ssize_t capacity
) noexcept nogil:
    return summarise_matrix(job, scratch, capacity)
