"""Square systems."""

from ..base.job cimport Job
from ..drivers.solve_lanes cimport solve_lanes
from ..drivers.solve_matrix cimport solve_matrix
from ..planning.tiny cimport TinySizes

cdef TinySizes tiny_sizes


cdef public Py_ssize_t route_solve_lanes(
    Job* job, char* scratch, Py_ssize_t capacity
) noexcept nogil:
    return solve_lanes(job, &tiny_sizes, scratch, capacity)


cdef public Py_ssize_t route_solve_matrix(
    Job* job, char* scratch, Py_ssize_t capacity
) noexcept nogil:
    return solve_matrix(job, scratch, capacity)
