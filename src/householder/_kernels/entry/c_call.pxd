"""What the calls of the compiled interface share: checks of their arrays, scratch and statuses."""

from libc.stdlib cimport free, malloc
from libc.string cimport memcpy

from ..base.job cimport BOUNDED, DECLINED, FACTOR, LEAST_SQUARES, SOLVE, Job, Report, Shape
from ..base.options cimport ADJOINT, BASIC, LOWER, OMIT, has, option
from ..base.tasks cimport Team
from ..base.views cimport (
    COMPLEX128,
    COMPLEX64,
    FLOAT32,
    FLOAT64,
    SIGNED64,
    Kind,
    View,
    address,
    isize,
    matrices,
)
from ..factor.request cimport ApplyRequest
from ..fitting.request cimport FitRequest
from ..solve.request cimport SolveRequest
from .batch_axes cimport PER_SIDE, BatchAxes, assign_axes, count_systems, keep_apart
from .dispatch cimport build_for
from .float_state cimport run_build
from .limits cimport is_too_large
from .tuning cimport STACK_SCRATCH

cdef extern from "householder.h":
    enum:  # statuses
        OK "HH_OK"
        SINGULAR "HH_SINGULAR"
        UNCONVERGED "HH_UNCONVERGED"
        BAD_ARGUMENT "HH_BAD_ARGUMENT"
        NEEDS_SCRATCH "HH_NEEDS_SCRATCH"
    enum:  # flags
        ZERO_SINGULAR "HH_ZERO_SINGULAR"
        ADJOINT_FLAG "HH_ADJOINT"
        LOWER_FLAG "HH_LOWER"
        OMIT_NAN "HH_OMIT_NAN"

cdef enum:
    NO_MEMORY = -3  # a status of run_with_scratch alone
    ALIGNMENT = 64

ctypedef struct Given:  # an array as the caller passes it
    const void* data
    const isize* strides  # in bytes, for (system, row, column); NULL means C order

ctypedef struct Span:  # of addresses
    size_t start, stop

# One call of a routine, from `begin` to `finish`.
ctypedef struct Call:
    Job* job
    Report report
    View* rank  # in the request, like the next
    View* nobs
    long long* counts  # where the caller wants nobs, or NULL
    Kind kind
    isize size  # of one entry
    bint bad  # some argument is, so nothing may run
    View* result  # x or packed
    isize result_columns
    Span written  # by the result
    bint staged  # the result goes to scratch first, and is copied from there
    View target  # where it is then copied to

# Calls a routine with this scratch, and returns its status.
ctypedef int (*Attempt)(void* context, void* scratch, isize room, isize* needed) noexcept nogil

ctypedef struct Scratch:  # enough for a small call
    char bytes[STACK_SCRATCH]


cdef inline isize entry_size(Kind kind) noexcept nogil:
    """The bytes of one number of a working type."""
    return 4 if kind == FLOAT32 else 16 if kind == COMPLEX128 else 8


cdef inline Kind real_kind(Kind kind) noexcept nogil:
    """The real type of a working type's precision."""
    return FLOAT32 if kind == FLOAT32 or kind == COMPLEX64 else FLOAT64


cdef inline Kind kind_of_prefix(char prefix) noexcept nogil:
    """The working type that LAPACK's prefix s, d, c or z stands for."""
    if prefix == c's' or prefix == c'd':
        return FLOAT32 if prefix == c's' else FLOAT64
    return COMPLEX64 if prefix == c'c' else COMPLEX128


cdef inline int run_with_scratch(Attempt attempt, void* context, Scratch* first) noexcept nogil:
    """Run the attempt in `first`, or else in as much as it asks for. Returns its status."""
    cdef isize needed = 0
    cdef int status = attempt(context, first, sizeof(Scratch), &needed)
    if status != NEEDS_SCRATCH:
        return status
    cdef void* memory = malloc(needed)
    if memory == NULL:
        return NO_MEMORY
    status = attempt(context, memory, needed, NULL)
    free(memory)
    return status


cdef inline void begin(
    Call* call, Job* job, Kind kind, isize count, isize m, isize n, isize k, int flags,
    int known_flags,
) noexcept nogil:
    """Check a call's sizes and flags, and put them in a job that was started with its report."""
    call.job, call.staged = job, False
    call.rank = NULL
    call.counts = NULL
    call.kind, call.size = kind, entry_size(kind)
    # The bound keeps every size in bytes from overflowing.
    call.bad = (
        (count | m | n | k) < 0 or flags & ~known_flags != 0
        or (count + 1.0) * (m + 1.0) * (n + 1.0) + (count + 1.0) * (m + 1.0 + n) * k > 1e16
    )
    if not call.bad:
        job.shape = Shape(count, m, n, k)
    if flags & ZERO_SINGULAR:
        job.options |= option(BASIC)
    if flags & ADJOINT_FLAG:
        job.options |= option(ADJOINT)
    if flags & LOWER_FLAG:
        job.options |= option(LOWER)
    if flags & OMIT_NAN:
        job.options |= option(OMIT)


cdef inline View dense(
    const void* data, Kind kind, isize size, isize rows, isize columns
) noexcept nogil:
    """The View of a batch in C order, whose entries have `size` bytes."""
    return matrices(data, kind, rows, rows * columns * size, columns * size, size)


cdef inline void describe(
    Call* call, View* view, Given array, isize rows, isize columns
) noexcept nogil:
    """Fill in a cleared view of an input. Making one and copying it would slow a small call."""
    view.data, view.kind, view.rows = <char*>array.data, call.kind, rows
    view.columns.stride = array.strides[2] if array.strides != NULL and columns > 1 else call.size
    if array.strides != NULL:
        view.systems.stride, view.row_stride = array.strides[0], array.strides[1]
    else:
        view.systems.stride, view.row_stride = rows * columns * call.size, columns * call.size
    if array.data == NULL:
        call.bad |= call.job.shape.systems > 0 and rows > 0 and columns > 0
        view.data = <char*>call  # to the kernels NULL means absent, not empty


cdef inline bint collides(const Call* call, isize length, isize stride) noexcept nogil:
    """Whether neighbouring entries along an axis overlap."""
    return length > 1 and -call.size < stride < call.size


cdef inline void describe_output(
    Call* call, View* view, Given array, isize rows, isize columns
) noexcept nogil:
    """As `describe`, and mark the call bad if a stride is shorter than an entry."""
    describe(call, view, array, rows, columns)
    if array.strides != NULL and rows > 0 and columns > 0 and call.job.shape.systems > 0:
        call.bad |= (
            collides(call, call.job.shape.systems, view.systems.stride)
            or collides(call, rows, view.row_stride) or collides(call, columns, view.columns.stride)
        )


cdef inline Span span_of(const Call* call, const View* view, isize columns) noexcept nogil:
    """The addresses from the view's lowest byte to just past its highest."""
    cdef isize systems = (call.job.shape.systems - 1) * view.systems.stride
    cdef isize down = (view.rows - 1) * view.row_stride
    cdef isize across = (columns - 1) * view.columns.stride
    cdef size_t start = <size_t>view.data, stop = start + (systems + down + across + call.size)
    cdef isize behind = 0
    if view.rows == 0 or columns == 0:
        return Span(0, 0)
    if (systems | down | across) < 0:
        behind = min(systems, 0) + min(down, 0) + min(across, 0)
    return Span(start + behind, stop - behind)


cdef inline bint meets_result(const Call* call, const View* view, isize columns) noexcept nogil:
    """Whether the view's span overlaps the result's, which must have been set."""
    cdef Span span = span_of(call, view, columns)
    return span.start < call.written.stop and call.written.start < span.stop


cdef inline void set_result(
    Call* call, View* view, Given array, isize rows, isize columns
) noexcept nogil:
    """Describe the call's main output, which alone may overlap the inputs."""
    describe_output(call, view, array, rows, columns)
    call.result, call.result_columns, call.written = view, columns, span_of(call, view, columns)


cdef inline void set_sides(
    Call* call, View* a_view, View* b_view, View* x_view, Given a, Given b, Given x, isize x_rows
) noexcept nogil:
    """Describe a, b and the result x, which is staged if it may overlap either of them."""
    cdef Shape shape = call.job.shape
    describe(call, a_view, a, shape.m, shape.n)
    describe(call, b_view, b, shape.m, shape.k)
    set_result(call, x_view, x, x_rows, shape.k)
    # The kernels read a hard system's input a second time, after writing its neighbours.
    call.staged = meets_result(call, a_view, shape.n) or meets_result(call, b_view, shape.k)


cdef inline void share_matrix(Call* call, isize* steps) noexcept nogil:
    """Make the systems further right-hand sides, if their matrix is the same."""
    cdef Job* job = call.job
    cdef SolveRequest* square = <SolveRequest*>job
    cdef FitRequest* fit = <FitRequest*>job
    cdef ApplyRequest* held = <ApplyRequest*>job
    cdef View* sides[3]
    cdef BatchAxes batch
    cdef isize side, stride, count = 2
    batch.count, batch.lengths[0], batch.shared[0] = 1, job.shape.systems, True
    if job.operation == SOLVE:
        keep_apart(&batch, &square.a.systems.stride)
        sides[0], sides[1] = &square.b, &square.x
    elif job.operation == LEAST_SQUARES:
        batch.shared[0] = not has(job.options, OMIT)
        keep_apart(&batch, &fit.rows.a.systems.stride)
        keep_apart(&batch, &fit.rows.weights.systems.stride)
        sides[0], sides[1], sides[2], count = &fit.rows.b, &fit.out.x, &fit.out.rss, 3
    else:
        keep_apart(&batch, &held.factor.systems.stride)
        keep_apart(&batch, &held.tau.systems.stride)
        sides[0], sides[1] = &held.b, &held.x
    if batch.shared[0]:
        for side in range(count):
            stride = sides[side].systems.stride
            assign_axes(&batch, sides[side], &stride, job.shape.k, PER_SIDE, steps + 2 * side)
    count_systems(&batch, &job.shape)


cdef inline void copy_result(const Call* call, isize count, char* source) noexcept nogil:
    """Copy the staged result of so many systems to the caller's array."""
    cdef isize system, i, j
    for system in range(count):
        for i in range(call.target.rows):
            for j in range(call.result_columns):
                memcpy(address(&call.target, system, i, j), source, call.size)
                source += call.size


cdef inline int finish(
    Call* call, long long* rank, void* scratch, isize room, isize* needed
) noexcept nogil:
    """Run the job on this thread, in `room` bytes of scratch, and return the routine's status.

    `needed`, unless it is NULL, gets the bytes that the call takes. `rank` may be NULL; otherwise
    `call.rank` must be set.
    """
    cdef Job* job = call.job
    cdef Team alone = Team(1, NULL, NULL)
    cdef isize system, wanted = 0, staging = 0, count = job.shape.systems, capacity = -1
    cdef isize steps[6]
    cdef char* start = <char*>call  # stands in while there is too little scratch to run
    if needed != NULL:
        needed[0] = 0
    if call.bad or room < 0 or scratch == NULL and room > 0:
        return BAD_ARGUMENT
    if count == 0:
        return OK
    job.team = &alone
    if rank != NULL:
        call.rank[0] = dense(rank, SIGNED64, 8, 1, 1)
    if call.counts != NULL:
        call.nobs[0] = dense(call.counts, SIGNED64, 8, 1, 1)
    if call.staged:
        call.target = call.result[0]
        staging = count * call.target.rows * call.result_columns * call.size
        staging += -staging & (ALIGNMENT - 1)
    # The slack is always charged, so that a size serves at any address.
    if room >= ALIGNMENT + staging:
        start = <char*>scratch + (-<size_t>scratch & (ALIGNMENT - 1))
        capacity = room - ALIGNMENT - staging
    if call.staged:
        call.result[0] = dense(start, call.kind, call.size, call.target.rows, call.result_columns)
    if count > 1 and job.operation != FACTOR and job.operation != BOUNDED:
        share_matrix(call, steps)
    if is_too_large(job) or build_for(call.kind) == NULL:
        return BAD_ARGUMENT
    wanted = run_build(
        build_for(call.kind), job, start + staging if capacity >= 0 else NULL, capacity
    )
    if wanted == DECLINED:
        return BAD_ARGUMENT
    if needed != NULL:
        needed[0] = ALIGNMENT + staging + wanted
    if wanted > capacity:
        return NEEDS_SCRATCH
    if call.staged:
        copy_result(call, count, start)
    # Systems that share a matrix ran as one, and share its rank and its count of rows.
    if rank != NULL:
        for system in range(job.shape.systems, count):
            rank[system] = rank[0]
    if call.counts != NULL:
        for system in range(job.shape.systems, count):
            call.counts[system] = call.counts[0]
    return SINGULAR if call.report.singular else UNCONVERGED if call.report.unconverged else OK
