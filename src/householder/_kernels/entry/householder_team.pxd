"""Runs jobs for the modules that Python calls."""

from ..base.job cimport Job
from ..base.views cimport Kind

# Run a filled request in that working type, on up to `workers` threads (None for the default). It
# needs the GIL. It raises if the job is too large, if no route takes it, and for Ctrl-C.
cdef int execute(Job* job, Kind kind, object workers) except -1
cdef bint is_declined(Job* job, Kind kind) noexcept
