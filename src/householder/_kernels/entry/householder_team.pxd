from ..base.job cimport Job
from ..base.views cimport Kind

cdef int execute(Job* job, Kind kind, object workers) except -1
cdef bint is_declined(Job* job, Kind kind) noexcept
