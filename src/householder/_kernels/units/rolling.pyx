"""Rolling fits."""

from ..base.job cimport Job
from ..drivers.fit_rolling cimport fit_rolling


cdef public Py_ssize_t route_fit_rolling(
    Job* job, char* scratch, Py_ssize_t capacity
) noexcept nogil:
    return fit_rolling(job, scratch, capacity)
