from ..base.job cimport Job
from ..base.views cimport Kind

cdef int execute(Job* job, Kind kind, object workers) except -1
