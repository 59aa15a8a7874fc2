"""Robust fits."""

from ..base.job cimport Job
from ..drivers.fit_robust cimport fit_robust


cdef public Py_ssize_t route_fit_robust(
    Job* job, char* scratch, Py_ssize_t capacity
) noexcept nogil:
    return fit_robust(job, scratch, capacity)
