"""Making factors, and using them."""

from ..base.job cimport Job
from ..drivers.apply cimport apply_lanes, apply_matrix
from ..drivers.factor_lanes cimport factor_lanes
from ..drivers.factor_matrix cimport factor_matrix
from ..drivers.solve_factored cimport solve_factored
from ..drivers.unit_reflector cimport unit_reflector


cdef public Py_ssize_t route_factor_lanes(
    Job* job, char* scratch, Py_ssize_t capacity
) noexcept nogil:
    return factor_lanes(job, scratch, capacity)


cdef public Py_ssize_t route_factor_matrix(
    Job* job, char* scratch, Py_ssize_t capacity
) noexcept nogil:
    return factor_matrix(job, scratch, capacity)


cdef public Py_ssize_t route_solve_factored(
    Job* job, char* scratch, Py_ssize_t capacity
) noexcept nogil:
    return solve_factored(job, scratch, capacity)


cdef public Py_ssize_t route_apply_lanes(
    Job* job, char* scratch, Py_ssize_t capacity
) noexcept nogil:
    return apply_lanes(job, scratch, capacity)


cdef public Py_ssize_t route_apply_matrix(
    Job* job, char* scratch, Py_ssize_t capacity
) noexcept nogil:
    return apply_matrix(job, scratch, capacity)


cdef public Py_ssize_t route_unit_reflector(
    Job* job, char* scratch, Py_ssize_t capacity
) noexcept nogil:
    return unit_reflector(job, scratch, capacity)
