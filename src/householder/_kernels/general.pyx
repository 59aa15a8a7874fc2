"""The entry point for every job, on arrays of any type, byte order and number of batch axes.

No typed memoryview can describe those without a copy, so they come as plain buffers.
"""

cimport cython
from cpython.buffer cimport PyBUF_STRIDES, PyBuffer_Release, PyObject_GetBuffer
from cpython.mem cimport PyMem_Free, PyMem_Malloc

from . cimport job as jobs
from .householder_team cimport execute
from .job cimport Axes, Job, Kind, Operation, Report, View, clear, isize

cdef enum:
    MOST_AXES = 66  # NumPy's limit, and the columns
    MOST_ARRAYS = 12

cdef enum Core:  # which of a matrix's two axes an array has after its batch axes
    NEITHER = 0
    ROWS = 1
    COLUMNS = 2
    BOTH = 3

cdef dict OPERATIONS = {
    "solve": jobs.SOLVE, "lstsq": jobs.LSTSQ, "fit": jobs.FIT, "summarise": jobs.SUMMARISE,
    "factor": jobs.FACTOR, "apply_q": jobs.APPLY_Q, "reflect": jobs.REFLECT,
    "reflector": jobs.REFLECTOR, "triangular": jobs.TRIANGULAR,
}
cdef dict KINDS = {
    "f4": jobs.FLOAT32, "f8": jobs.FLOAT64, "c8": jobs.COMPLEX64, "c16": jobs.COMPLEX128,
    "f2": jobs.FLOAT16, "b1": jobs.BOOLEAN,
    "i1": jobs.SIGNED8, "i2": jobs.SIGNED16, "i4": jobs.SIGNED32, "i8": jobs.SIGNED64,
    "u1": jobs.UNSIGNED8, "u2": jobs.UNSIGNED16, "u4": jobs.UNSIGNED32, "u8": jobs.UNSIGNED64,
}
cdef dict kinds_by_number = {}

ctypedef struct Slot:
    Py_buffer buffer
    View flags
    isize steps[2 * MOST_AXES]


cdef Kind kind_of(dtype) except *:
    number = dtype.num
    if number not in kinds_by_number:
        kinds_by_number[number] = KINDS[dtype.str[1:]]
    return <Kind><int>kinds_by_number[number]


cdef isize stride_from_end(Py_buffer* buffer, int back) noexcept:
    """0 for an axis that broadcasts, because it is missing or of length 1."""
    cdef int axis = buffer.ndim - back
    return buffer.strides[axis] if axis >= 0 and buffer.shape[axis] != 1 else 0


cdef void add_axis(Axes* axes, isize* inner, isize length, isize stride) noexcept:
    """Put an axis outside the others, as one with the last if their strides allow.

    `inner` holds the length and stride of the outermost axis so far.
    """
    cdef isize* steps = <isize*>axes.steps + 2 * axes.outer
    if length == 1:
        return
    if inner[0] == 1:
        axes.stride = inner[1] = stride
    elif stride != inner[0] * inner[1]:
        steps[0], steps[1] = inner[0], stride
        axes.outer += 1
        inner[0], inner[1] = 1, stride
    inner[0] *= length


@cython.final
cdef class Operands:
    """Holds the buffers of one job's arrays, and describes them as Views."""
    cdef Slot* slots
    cdef int used, axes
    cdef isize shape[MOST_AXES]
    # Along these batch axes the matrix repeats, so they count as further right-hand sides.
    cdef bint shared[MOST_AXES]
    cdef const isize* row_index

    def __cinit__(self):
        self.slots = <Slot*>PyMem_Malloc(MOST_ARRAYS * sizeof(Slot))
        if self.slots == NULL:
            raise MemoryError()

    def __dealloc__(self):
        for i in range(self.used):
            PyBuffer_Release(&self.slots[i].buffer)
        PyMem_Free(self.slots)

    cdef Slot* hold(self, array) except NULL:
        if self.used == MOST_ARRAYS:
            raise RuntimeError("too many arrays for one job")
        PyObject_GetBuffer(array, &self.slots[self.used].buffer, PyBUF_STRIDES)
        self.used += 1
        return self.slots + self.used - 1

    cdef int keep_apart(self, array, int core) except -1:
        """Unshare the batch axes along which this part of the matrix changes."""
        cdef Py_buffer buffer
        cdef int axis
        if type(array) is tuple:
            return self.keep_apart(array[0], core) + self.keep_apart(array[1], core)
        if array is not None:
            PyObject_GetBuffer(array, &buffer, PyBUF_STRIDES)
            for axis in range(self.axes):
                self.shared[axis] &= stride_from_end(&buffer, core + self.axes - axis) == 0
            PyBuffer_Release(&buffer)
        return 0

    cdef int describe(self, View* view, array, Core core, bint per_side) except -1:
        """`array` may be None, or a pair of values and missing flags.

        It is `per_side` if it has entries for each right-hand side rather than each matrix.
        """
        if array is None:
            return 0
        flags = None
        if type(array) is tuple:
            array, flags = array
        cdef Slot* slot = self.hold(array)
        cdef Py_buffer* buffer = &slot.buffer
        cdef int axis, columns = core >> 1, own = columns + (core & 1)
        cdef isize inner[2]
        dtype = array.dtype
        view[0] = View(
            <char*>buffer.buf, Axes(0, 0, &slot.steps[0]), Axes(0, 0, NULL), 0, 1, self.row_index,
            kind_of(dtype), not dtype.isnative, NULL,
        )
        if core & ROWS and buffer.ndim >= own:
            view.row_stride = stride_from_end(buffer, own)
            view.rows = buffer.shape[buffer.ndim - own]
        inner[0], inner[1] = 1, 0
        for axis in range(self.axes - 1, -1, -1):
            if not self.shared[axis]:
                add_axis(
                    &view.systems, inner, self.shape[axis],
                    stride_from_end(buffer, own + self.axes - axis),
                )
        view.columns.steps = slot.steps + 2 * view.systems.outer
        inner[0], inner[1] = 1, 0
        if columns:
            add_axis(
                &view.columns, inner, buffer.shape[buffer.ndim - 1], stride_from_end(buffer, 1)
            )
        for axis in range(self.axes - 1 if per_side else -1, -1, -1):
            if self.shared[axis]:
                add_axis(
                    &view.columns, inner, self.shape[axis],
                    stride_from_end(buffer, own + self.axes - axis),
                )
        if flags is not None:
            view.missing = &slot.flags
            self.describe(&slot.flags, flags, core, per_side)
        return 0


cdef void set_rows(View* view, isize rows) noexcept:
    view.rows = rows
    if view.missing != NULL:
        (<View*>view.missing).rows = rows


cdef int repeat_along_shared(Operands operands, array) except -1:
    """The engines wrote one value for each matrix; give it to each of its right-hand sides."""
    if array is not None:
        first = [slice(1 if operands.shared[axis] else None) for axis in range(operands.axes)]
        array[...] = array[tuple(first)].copy()
    return 0


def run(
    str operation, dtype, tuple batch, isize m, isize n, isize k, workers, *, a, b=None,
    bint vector=True, weights=None, counts=None, x=None, rss=None, rank=None, nobs=None,
    errors=None, covariance=None, summary_weights=None, packed=None, tau=None, order=None, q=None,
    r=None, double rcond=-1, const double[::1] ridge=None, bint omit=False, bint stiff=False,
    bint basic=False, bint upper=False, bint lower=False, bint adjoint=False, bint pivoting=False,
    bint positive=False, center=None, groups=None, const isize[::1] row_index=None, isize window=0,
    isize min_rows=0, isize warm_up=0, double epsilon=0, entries=None, bint unscaled_errors=False,
    bint unscaled_covariance=False,
):
    """Run a job, whose fields job.pxd explains, on arrays that broadcast against `batch`.

    The caller has checked their shapes. Returns the job's Report as a dict.
    """
    cdef Report report = Report(False, False, False, False)
    cdef Operands operands = Operands.__new__(Operands)
    cdef Core side = ROWS if vector else BOTH
    cdef Job job
    cdef const isize[::1] starts, sizes, sequence
    cdef isize sides = 1
    cdef int axis
    clear(&job)
    job.operation, job.report = <Operation><int>OPERATIONS[operation], &report
    job.systems, job.m, job.n, job.rcond = 1, m, n, rcond
    job.omit, job.stiff, job.basic, job.upper = omit, stiff, basic, upper
    job.lower, job.adjoint, job.pivoting, job.positive = lower, adjoint, pivoting, positive
    job.window, job.min_rows, job.warm_up = window, min_rows, warm_up
    job.epsilon = epsilon
    job.unscaled_errors, job.unscaled_covariance = unscaled_errors, unscaled_covariance
    if center is not None:
        job.polynomial, job.center = True, center
    if ridge is not None and n:
        job.ridge = &ridge[0]
    if groups is not None and batch[0]:
        starts, sizes, sequence = groups
        job.group_starts, job.group_sizes, job.group_sequence = &starts[0], &sizes[0], &sequence[0]

    cdef bint abscissae = job.polynomial or job.operation in (jobs.REFLECT, jobs.REFLECTOR)
    cdef bint sharing = b is not None and not (
        omit or window or job.polynomial or job.group_starts != NULL
        or job.operation == jobs.SUMMARISE
    )
    operands.axes = len(batch)
    for axis in range(operands.axes):
        operands.shape[axis] = batch[axis]
        operands.shared[axis] = sharing and operands.shape[axis] > 1
    if sharing and operands.axes:
        operands.keep_apart(a, 1 if abscissae else 2)
        operands.keep_apart(weights, 1)
        operands.keep_apart(entries, 2)
        operands.keep_apart(tau, 1)
        operands.keep_apart(counts, 0)
    for axis in range(operands.axes):
        if operands.shared[axis]:
            sides *= operands.shape[axis]
        else:
            job.systems *= operands.shape[axis]
    job.k = k * sides

    if row_index is not None and len(row_index):
        operands.row_index = &row_index[0]
    operands.describe(&job.a, a, ROWS if abscissae else BOTH, False)
    operands.describe(&job.b, b, side, True)
    operands.describe(&job.weights, weights, ROWS, False)
    set_rows(&job.weights, job.a.rows)
    operands.row_index = NULL
    if window:  # there is a result for each row
        operands.shape[operands.axes], operands.shared[operands.axes] = m, False
        operands.axes += 1
    operands.describe(&job.entries, entries, BOTH, False)
    operands.describe(&job.counts, counts, NEITHER, False)
    operands.describe(&job.x, x, BOTH if job.operation == jobs.SUMMARISE else side, True)
    operands.describe(&job.rss, rss, NEITHER if vector else COLUMNS, True)
    operands.describe(&job.rank, rank, NEITHER, False)
    operands.describe(&job.nobs, nobs, NEITHER, False)
    operands.describe(&job.errors, errors, ROWS, True)
    operands.describe(&job.covariance, covariance, ROWS, True)
    operands.describe(&job.summary_weights, summary_weights, ROWS, False)
    operands.describe(&job.packed, packed, BOTH, False)
    operands.describe(&job.tau, tau, NEITHER if job.operation == jobs.REFLECTOR else ROWS, False)
    operands.describe(&job.order, order, ROWS, False)
    operands.describe(&job.q, q, BOTH, False)
    operands.describe(&job.r, r, BOTH, False)
    execute(&job, kind_of(dtype), workers)
    if sides > 1:
        repeat_along_shared(operands, rank)
        repeat_along_shared(operands, nobs)
    return report
