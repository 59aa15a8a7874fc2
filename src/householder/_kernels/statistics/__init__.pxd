"""The second pass."""

from ..base.job cimport Job
from ..base.views cimport isize
from .kept_rows cimport KeptRows, diagnose_kept_rows, keep_rows, lay_out_kept_rows, wants_rows

cdef extern isize second_pass(Job* job, char* scratch, isize capacity) noexcept nogil
