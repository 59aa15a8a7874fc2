"""Describes one job's arrays as Views. The caller keeps the arrays alive.

Arrays of a working type with at most one batch axis come as typed memoryviews. No memoryview can
describe an int16, big-endian or twelve-axis array without a copy, so the rest are plain buffers.
"""

cimport cython
from cpython.buffer cimport PyBUF_RECORDS, PyBUF_STRIDES, PyBuffer_Release, PyObject_GetBuffer
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from libc.string cimport memset

from ..base.job cimport Job, Shape
from ..base.options cimport Option, option
from ..base.views cimport (
    BOOLEAN,
    COMPLEX128,
    COMPLEX64,
    FLOAT16,
    FLOAT32,
    FLOAT64,
    SIGNED16,
    SIGNED32,
    SIGNED64,
    SIGNED8,
    UNSIGNED16,
    UNSIGNED32,
    UNSIGNED64,
    UNSIGNED8,
    Kind,
    View,
    isize,
)
from .batch_axes cimport Role, assign_axes, count_systems, keep_apart
from .householder_team cimport execute

ctypedef fused number:
    float
    double
    float complex
    double complex

cdef dict KINDS = {
    "f4": FLOAT32, "f8": FLOAT64, "c8": COMPLEX64, "c16": COMPLEX128,
    "f2": FLOAT16, "b1": BOOLEAN,
    "i1": SIGNED8, "i2": SIGNED16, "i4": SIGNED32, "i8": SIGNED64,
    "u1": UNSIGNED8, "u2": UNSIGNED16, "u4": UNSIGNED32, "u8": UNSIGNED64,
}
cdef dict kinds_by_number = {}


cdef Kind kind_of(dtype) except *:
    code = dtype.num
    if code not in kinds_by_number:
        kinds_by_number[code] = KINDS[dtype.str[1:]]
    return <Kind><int>kinds_by_number[code]


cdef isize stride_from_end(const Py_buffer* buffer, int back) noexcept:
    """The stride of an axis counted from the last, which is 1; 0 if that axis broadcasts."""
    cdef int axis = buffer.ndim - back
    return buffer.strides[axis] if axis >= 0 and buffer.shape[axis] != 1 else 0


cdef void read_layout(const Py_buffer* buffer, int axes, Core core, Layout* layout) noexcept:
    """Fill in the layout of a buffer that broadcasts to a batch of so many axes."""
    cdef int axis, own = 2 if core == ROWS_AND_COLUMNS else 0 if core == NO_CORE else 1
    layout.data, layout.rows, layout.columns = <char*>buffer.buf, 1, 1
    layout.row_stride = layout.column_stride = 0
    if core & ROWS and buffer.ndim >= own:
        layout.rows = buffer.shape[buffer.ndim - own]
        layout.row_stride = stride_from_end(buffer, own)
    if core & COLUMNS:
        layout.columns = buffer.shape[buffer.ndim - 1]
        layout.column_stride = stride_from_end(buffer, 1)
    for axis in range(axes):
        layout.strides[axis] = stride_from_end(buffer, own + axes - axis)


cdef int read_typed(number* _, array, int ndim, int axes, Core core, Layout* layout) except -1:
    """As read_layout, through a typed memoryview of one to three axes."""
    cdef const number[:] vector
    cdef const number[:, :] matrix
    cdef const number[:, :, :] stack
    cdef Py_buffer seen
    if ndim == 1:
        vector = array
        seen.buf, seen.shape, seen.strides = vector._data, vector.shape, vector.strides
    elif ndim == 2:
        matrix = array
        seen.buf, seen.shape, seen.strides = matrix._data, matrix.shape, matrix.strides
    else:
        stack = array
        seen.buf, seen.shape, seen.strides = stack._data, stack.shape, stack.strides
    seen.ndim = ndim
    read_layout(&seen, axes, core, layout)
    return 0


@cython.final
cdef class Operands:
    def __dealloc__(self):
        cdef void* block
        while self.memory != NULL:
            block, self.memory = self.memory, (<void**>self.memory)[0]
            PyMem_Free(block)

    cdef void* allocate(self, size_t size) except NULL:
        """Allocate memory that lasts as long as this object."""
        cdef void** block = <void**>PyMem_Malloc(sizeof(void*) + size)
        if block == NULL:
            raise MemoryError()
        block[0], self.memory = self.memory, block
        return block + 1

    cdef int measure(self, array, Core core, Access access, Layout* layout) except -1:
        """Fill in the array's layout, and return its Kind."""
        dtype = array.dtype
        cdef Kind kind = kind_of(dtype)
        cdef int ndim = array.ndim, axes = self.batch.count
        cdef Py_buffer buffer
        if kind > COMPLEX128 or not 1 <= ndim <= 3 or axes > 1 or not dtype.isnative:
            PyObject_GetBuffer(array, &buffer, PyBUF_RECORDS if access == WRITE else PyBUF_STRIDES)
            read_layout(&buffer, axes, core, layout)
            PyBuffer_Release(&buffer)
        elif kind == FLOAT64:
            read_typed(<double*>NULL, array, ndim, axes, core, layout)
        elif kind == FLOAT32:
            read_typed(<float*>NULL, array, ndim, axes, core, layout)
        elif kind == COMPLEX128:
            read_typed(<double complex*>NULL, array, ndim, axes, core, layout)
        else:
            read_typed(<float complex*>NULL, array, ndim, axes, core, layout)
        return kind

    cdef int describe(self, View* view, array, Core core, Role role, Access access) except -1:
        """Fill in a cleared view. `array` may be None, or a pair of values and missing flags."""
        cdef Layout layout
        cdef isize* steps = NULL
        if array is None:
            return 0
        if type(array) is tuple:
            view.missing = memset(self.allocate(sizeof(View)), 0, sizeof(View))
            self.describe(<View*>view.missing, array[1], core, role, access)
            array = array[0]
        view.kind = <Kind>self.measure(array, core, access, &layout)
        view.data, view.row_index = layout.data, self.row_index
        view.swapped = not array.dtype.isnative
        view.rows, view.row_stride = layout.rows, layout.row_stride
        view.columns.stride = layout.column_stride
        if self.batch.count:
            steps = <isize*>self.allocate(2 * self.batch.count * sizeof(isize))
        assign_axes(&self.batch, view, layout.strides, layout.columns, role, steps)
        return 0

    cdef int start(self, Job* job, tuple batch, isize m, isize n, isize k) except -1:
        """Give its batch and shape to a job that was started with this object's report."""
        cdef int axis
        self.job, self.batch.count, job.shape = job, len(batch), Shape(1, m, n, k)
        for axis in range(self.batch.count):
            self.batch.lengths[axis] = batch[axis]
        return 0

    cdef int share_matrix(self, array, Core core) except -1:
        """Let the batch axes along which it repeats count as further right-hand sides.

        Call unshare next for all else that belongs to the matrix, and only then read or write.
        """
        cdef int axis
        for axis in range(self.batch.count):
            self.batch.shared[axis] = self.batch.lengths[axis] > 1
        return self.unshare(array, core)

    cdef int unshare(self, array, Core core) except -1:
        """Keep as systems the batch axes along which this array, which may be None, changes."""
        cdef Layout layout
        cdef int axis, shared = 0
        for axis in range(self.batch.count):
            shared |= self.batch.shared[axis]
        if array is not None and shared:
            for part in array if type(array) is tuple else (array,):
                self.measure(part, core, READ, &layout)
                keep_apart(&self.batch, layout.strides)
        return 0

    cdef int read(self, View* view, array, Core core, Role role) except -1:
        """Describe an input, which may be None."""
        return self.describe(view, array, core, role, READ)

    cdef int write(self, View* view, array, Core core, Role role) except -1:
        """Describe a result, which may be None."""
        return self.describe(view, array, core, role, WRITE)

    cdef bint ask(self, Option which, bint wanted) noexcept:
        """Give the job that option if it is wanted, and return `wanted`."""
        if wanted:
            self.job.options |= option(which)
        return wanted

    cdef int repeat_along_shared(self, array) except -1:
        """The kernels wrote one value for each matrix; give it to each of its right-hand sides."""
        first = [
            slice(1) if self.batch.shared[axis] else slice(None) for axis in range(self.batch.count)
        ]
        if array is not None and slice(1) in first:
            array[...] = array[tuple(first)].copy()
        return 0

    cdef object run(self, dtype, workers):
        """Run the job in that working type, and return its Report as a dict."""
        count_systems(&self.batch, &self.job.shape)
        execute(self.job, kind_of(dtype), workers)
        return self.report
