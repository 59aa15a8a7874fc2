"""The routines of the compiled interface, for any type: checks arguments and makes a Job."""

from libc.math cimport isnan
from libc.string cimport memcpy

from . cimport job as jobs
from .dispatch cimport engine_for
from .float_state cimport run_engine
from .job cimport Axes, Job, Kind, Operation, Report, Team, View, address, clear, isize, matrices
from .limits cimport is_too_large

cdef enum:  # as in capi.pxd and householder.h
    OK = 0
    SINGULAR = 1
    BAD_ARGUMENT = -1
    NEEDS_SCRATCH = -2
    ZERO_SINGULAR = 1
    ADJOINT = 2
    LOWER = 4

cdef enum:
    ALIGNMENT = 64

ctypedef struct Given:
    const void* data
    const isize* strides

ctypedef struct Span:  # of addresses
    size_t start, stop

ctypedef struct Call:
    Job job
    Kind kind
    isize size  # of one entry
    bint bad
    View* result  # x or packed
    isize result_columns
    Span written  # by the result
    bint staged  # the result goes to scratch first, and is copied from there
    View target  # where it is then copied to


cdef inline void begin(
    Call* call, Operation operation, Kind kind, isize count, isize m, isize n, isize k, int flags,
    int known_flags,
) noexcept nogil:
    cdef Job* job = &call.job
    clear(job)
    call.staged = False
    call.kind, call.size = kind, 4 if kind == jobs.FLOAT32 else 16 if kind == jobs.COMPLEX128 else 8
    # The bound keeps every size in bytes from overflowing.
    call.bad = (
        (count | m | n | k) < 0 or flags & ~known_flags != 0
        or (count + 1.0) * (m + 1.0) * (n + 1.0) + (count + 1.0) * (m + 1.0 + n) * k > 1e16
    )
    if not call.bad:
        job.systems, job.m, job.n, job.k = count, m, n, k
    job.operation, job.rcond, job.basic = operation, -1, flags & ZERO_SINGULAR != 0
    job.adjoint, job.lower = flags & ADJOINT != 0, flags & LOWER != 0


cdef inline View dense(
    const void* data, Kind kind, isize size, isize rows, isize columns
) noexcept nogil:
    return matrices(data, kind, rows, rows * columns * size, columns * size, size)


cdef inline void describe(
    Call* call, View* view, Given array, isize rows, isize columns
) noexcept nogil:
    """Fill in a cleared view. Making one and copying it would slow a single small call."""
    view.data, view.kind, view.rows = <char*>array.data, call.kind, rows
    view.columns.stride = array.strides[2] if array.strides != NULL and columns > 1 else call.size
    if array.strides != NULL:
        view.systems.stride, view.row_stride = array.strides[0], array.strides[1]
    else:
        view.systems.stride, view.row_stride = rows * columns * call.size, columns * call.size
    if array.data == NULL:
        call.bad |= call.job.systems > 0 and rows > 0 and columns > 0
        view.data = <char*>call  # to the engines NULL means absent, not empty


cdef inline bint collides(const Call* call, isize length, isize stride) noexcept nogil:
    return length > 1 and -call.size < stride < call.size


cdef inline void describe_output(
    Call* call, View* view, Given array, isize rows, isize columns
) noexcept nogil:
    describe(call, view, array, rows, columns)
    if array.strides != NULL and rows > 0 and columns > 0 and call.job.systems > 0:
        call.bad |= (
            collides(call, call.job.systems, view.systems.stride)
            or collides(call, rows, view.row_stride) or collides(call, columns, view.columns.stride)
        )


cdef inline Span span_of(const Call* call, const View* view, isize columns) noexcept nogil:
    cdef isize systems = (call.job.systems - 1) * view.systems.stride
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
    cdef Span span = span_of(call, view, columns)
    return span.start < call.written.stop and call.written.start < span.stop


cdef inline void set_result(
    Call* call, View* view, Given array, isize rows, isize columns
) noexcept nogil:
    describe_output(call, view, array, rows, columns)
    call.result, call.result_columns, call.written = view, columns, span_of(call, view, columns)


cdef inline void set_sides(Call* call, Given a, Given b, Given x, isize x_rows) noexcept nogil:
    cdef Job* job = &call.job
    describe(call, &job.a, a, job.m, job.n)
    describe(call, &job.b, b, job.m, job.k)
    set_result(call, &job.x, x, x_rows, job.k)
    # The engines read a hard system's input a second time, after writing its neighbours.
    call.staged = meets_result(call, &job.a, job.n) or meets_result(call, &job.b, job.k)


cdef inline void systems_to_columns(View* view, isize k, isize* steps) noexcept nogil:
    steps[0], steps[1] = max(k, 1), view.systems.stride
    if k == 1:
        view.columns.stride = view.systems.stride
    elif view.systems.stride != k * view.columns.stride:
        view.columns = Axes(view.columns.stride, 1, steps)
    view.systems.stride = 0


cdef inline void copy_result(const Call* call, isize count, char* source) noexcept nogil:
    cdef isize system, i, j
    for system in range(count):
        for i in range(call.target.rows):
            for j in range(call.result_columns):
                memcpy(address(&call.target, system, i, j), source, call.size)
                source += call.size


cdef inline int finish(
    Call* call, long long* rank, void* scratch, isize room, isize* needed
) noexcept nogil:
    cdef Job* job = &call.job
    cdef Report report = Report(False, False, False, False)
    cdef Team alone = Team(1, NULL, NULL)
    cdef isize system, wanted = 0, staging = 0, count = job.systems, capacity = -1
    cdef isize steps[3][2]
    cdef char* start = <char*>call  # stands in while there is too little scratch to run
    if needed != NULL:
        needed[0] = 0
    if call.bad or room < 0 or scratch == NULL and room > 0:
        return BAD_ARGUMENT
    if count == 0:
        return OK
    job.report, job.team = &report, &alone
    if rank != NULL:
        job.rank = dense(rank, jobs.SIGNED64, 8, 1, 1)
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
    if (
        count > 1 and job.operation != jobs.FACTOR
        and job.a.systems.stride == 0 and job.tau.systems.stride == 0
    ):
        systems_to_columns(&job.b, job.k, steps[0])
        systems_to_columns(&job.x, job.k, steps[1])
        systems_to_columns(&job.rss, job.k, steps[2])
        job.systems, job.k = 1, count * job.k
    if is_too_large(job):
        return BAD_ARGUMENT
    wanted = run_engine(
        engine_for(call.kind), job, start + staging if capacity >= 0 else NULL, capacity
    )
    if needed != NULL:
        needed[0] = ALIGNMENT + staging + wanted
    if wanted > capacity:
        return NEEDS_SCRATCH
    if call.staged:
        copy_result(call, count, start)
    for system in range(job.systems, count if rank != NULL else 0):
        rank[system] = rank[0]
    return SINGULAR if report.singular else OK


cdef inline int solve(
    Kind kind, isize count, isize n, isize k, Given a, Given b, Given x, long long* rank, int flags,
    void* scratch, isize room, isize* needed,
) noexcept nogil:
    cdef Call call
    begin(&call, jobs.SOLVE, kind, count, n, n, k, flags, ZERO_SINGULAR)
    set_sides(&call, a, b, x, call.job.n)
    return finish(&call, rank, scratch, room, needed)


cdef inline int solve_triangular(
    Kind kind, isize count, isize n, isize k, Given r, Given b, Given x, long long* rank, int flags,
    void* scratch, isize room, isize* needed,
) noexcept nogil:
    cdef Call call
    begin(&call, jobs.TRIANGULAR, kind, count, n, n, k, flags, ZERO_SINGULAR | ADJOINT | LOWER)
    set_sides(&call, r, b, x, call.job.n)
    return finish(&call, rank, scratch, room, needed)


cdef inline int lstsq(
    Kind kind, isize count, isize m, isize n, isize k, Given a, Given b, Given x, void* residuals,
    long long* rank, double rcond, void* scratch, isize room, isize* needed,
) noexcept nogil:
    cdef Call call
    begin(&call, jobs.LSTSQ, kind, count, m, n, k, 0, 0)
    set_sides(&call, a, b, x, call.job.n)
    if kind == jobs.FLOAT32 or kind == jobs.COMPLEX64:
        call.job.rss = dense(residuals, jobs.FLOAT32, 4, 1, call.job.k)
    else:
        call.job.rss = dense(residuals, jobs.FLOAT64, 8, 1, call.job.k)
    if isnan(rcond):  # first, because comparing it would raise a flag
        call.bad = True
    else:
        call.job.rcond = -1 if rcond < 0 else rcond
    return finish(&call, rank, scratch, room, needed)


cdef inline int apply_q(
    Kind kind, isize count, isize m, isize n, isize k, Given packed, Given tau, Given c, Given x,
    int flags, void* scratch, isize room, isize* needed,
) noexcept nogil:
    cdef Call call
    begin(&call, jobs.APPLY_Q, kind, count, m, n, k, flags, ADJOINT)
    set_sides(&call, packed, c, x, call.job.m)
    call.job.n = min(call.job.m, call.job.n)
    describe(&call, &call.job.tau, tau, call.job.n, 1)
    call.staged |= meets_result(&call, &call.job.tau, 1)
    return finish(&call, NULL, scratch, room, needed)


cdef inline bint can_factor_in(const Call* call, const View* view) noexcept nogil:
    """The engines work in `packed` itself, which for that must be aligned and in C or F order."""
    cdef isize size = call.size, row = view.row_stride, column = view.columns.stride
    return (<size_t>view.data | <size_t>view.systems.stride) % min(size, 8) == 0 and (
        column == size and row == call.job.n * size or row == size and column == call.job.m * size
    )


cdef inline int factor(
    Kind kind, isize count, isize m, isize n, Given a, Given packed, Given tau, long long* perm,
    void* scratch, isize room, isize* needed,
) noexcept nogil:
    cdef Call call
    cdef Job* job = &call.job
    begin(&call, jobs.FACTOR, kind, count, m, n, 0, 0, 0)
    describe(&call, &job.a, a, job.m, job.n)
    set_result(&call, &job.packed, packed, job.m, job.n)
    describe_output(&call, &job.tau, tau, min(job.m, job.n), 1)
    job.order, job.pivoting = dense(perm, jobs.SIGNED64, 8, job.n, 1), perm != NULL
    cdef bint in_place = (
        job.a.data == job.packed.data and job.a.systems.stride == job.packed.systems.stride
        and job.a.row_stride == job.packed.row_stride
        and job.a.columns.stride == job.packed.columns.stride
    )
    call.staged = (
        not can_factor_in(&call, &job.packed) or not in_place and meets_result(&call, &job.a, job.n)
    )
    return finish(&call, NULL, scratch, room, needed)
