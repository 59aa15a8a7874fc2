"""Describes one job's NumPy arrays as Views, and runs the job."""

from ..base.job cimport Job, Report
from ..base.options cimport Option
from ..base.views cimport View, isize
from .batch_axes cimport MOST_AXES, BatchAxes, Role

cdef enum Core:  # which of a matrix's two axes an array has after its batch axes
    NO_CORE
    ROWS
    COLUMNS
    ROWS_AND_COLUMNS

cdef enum Access:
    READ
    WRITE

ctypedef struct Layout:  # of one array, in bytes
    char* data
    isize rows, columns, row_stride, column_stride
    isize strides[MOST_AXES]  # along the batch axes; 0 where it broadcasts


# Call `start` first. If the matrix may repeat, call `share_matrix` and `unshare` next. Then `read`
# or `write` each array, `ask` for the options, and `run`. The arrays must broadcast to the batch
# and outlive the job; nothing here checks their shapes.
cdef class Operands:
    cdef Job* job
    cdef Report report
    cdef BatchAxes batch
    cdef const isize* row_index  # for the inputs described while it is set
    cdef void* memory  # a chain of blocks

    cdef void* allocate(self, size_t size) except NULL
    cdef int measure(self, array, Core core, Access access, Layout* layout) except -1
    cdef int describe(self, View* view, array, Core core, Role role, Access access) except -1
    cdef int start(self, Job* job, tuple batch, isize m, isize n, isize k) except -1
    cdef int share_matrix(self, array, Core core) except -1
    cdef int unshare(self, array, Core core) except -1
    cdef int read(self, View* view, array, Core core, Role role) except -1
    cdef int write(self, View* view, array, Core core, Role role) except -1
    cdef bint ask(self, Option which, bint wanted) noexcept
    cdef int repeat_along_shared(self, array) except -1
    cdef object run(self, dtype, workers)
