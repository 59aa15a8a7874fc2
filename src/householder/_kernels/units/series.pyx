"""One design and many series."""

from ..base.job cimport Job
from ..drivers.fit_series cimport fit_series


cdef public Py_ssize_t route_fit_series(
    Job* job, char* scratch, Py_ssize_t capacity
) noexcept nogil:
    return fit_series(job, scratch, capacity)
