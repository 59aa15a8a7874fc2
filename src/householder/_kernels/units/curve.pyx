"""Nonlinear fits."""

from ..base.job cimport Job
from ..drivers.fit_curve cimport fit_curve


cdef public Py_ssize_t route_fit_curve(Job* job, char* scratch, Py_ssize_t capacity) noexcept nogil:
    return fit_curve(job, scratch, capacity)
