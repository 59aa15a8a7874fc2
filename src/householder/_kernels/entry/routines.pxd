"""The routines of the C interface, for any working type. Each fills a request and runs it.

Their arguments and statuses are those of householder.h, with the type as `kind`, and each pointer
joined to its strides as a Given.
"""

from libc.math cimport isnan
from libc.stdint cimport uint32_t, uint64_t
from libc.string cimport memcpy

from ..base.job cimport APPLY_Q, FACTOR, LEAST_SQUARES, SOLVE, TRIANGULAR, Job, start_job
from ..base.options cimport MIN_ROWS, PIVOTING, RCOND, WEIGHTS, option
from ..base.views cimport BOOLEAN, FLOAT32, SIGNED64, Kind, View, isize
from ..bounded.request cimport BoundedRequest, start_bounded_request
from ..factor.request cimport ApplyRequest, FactorRequest
from ..fitting.request cimport FitRequest, Rows, start_fit_request
from ..rank.request cimport UNIT_COLUMNS, WITHOUT_NOISE
from ..solve.request cimport SolveRequest
from .c_call cimport (
    ADJOINT_FLAG,
    LOWER_FLAG,
    OMIT_NAN,
    ZERO_SINGULAR,
    Call,
    Given,
    begin,
    dense,
    describe,
    describe_output,
    entry_size,
    finish,
    meets_result,
    real_kind,
    set_result,
    set_sides,
)


cdef inline int solve(
    Kind kind, isize count, isize n, isize k, Given a, Given b, Given x, long long* rank, int flags,
    void* scratch, isize room, isize* needed,
) noexcept nogil:
    """Solve square systems: a is n x n, and b and x are n x k."""
    cdef Call call
    cdef SolveRequest request
    start_job(&request.job, sizeof(SolveRequest), SOLVE, &call.report)
    begin(&call, &request.job, kind, count, n, n, k, flags, ZERO_SINGULAR)
    set_sides(&call, &request.a, &request.b, &request.x, a, b, x, call.job.shape.n)
    call.rank = &request.rank
    return finish(&call, rank, scratch, room, needed)


cdef inline int solve_triangular(
    Kind kind, isize count, isize n, isize k, Given r, Given b, Given x, long long* rank, int flags,
    void* scratch, isize room, isize* needed,
) noexcept nogil:
    """Solve triangular systems: r is n x n, and b and x are n x k."""
    cdef Call call
    cdef ApplyRequest request
    cdef int known = ZERO_SINGULAR | ADJOINT_FLAG | LOWER_FLAG
    start_job(&request.job, sizeof(ApplyRequest), TRIANGULAR, &call.report)
    begin(&call, &request.job, kind, count, n, n, k, flags, known)
    set_sides(&call, &request.factor, &request.b, &request.x, r, b, x, call.job.shape.n)
    call.rank = &request.rank
    return finish(&call, rank, scratch, room, needed)


cdef inline void set_sums_and_rule(
    Call* call, FitRequest* request, void* rss, double rcond
) noexcept nogil:
    """Ask for the residual sums of squares, unless `rss` is NULL, and set a given `rcond`."""
    cdef Kind kind = real_kind(call.kind)
    request.out.rss = dense(rss, kind, entry_size(kind), 1, call.job.shape.k)
    if isnan(rcond):  # first, because comparing it would raise a flag
        call.bad = True
    elif rcond >= 0:
        request.rule.rcond = rcond
        request.job.options |= option(RCOND)


cdef inline int lstsq(
    Kind kind, isize count, isize m, isize n, isize k, Given a, Given b, Given x, void* residuals,
    long long* rank, double rcond, void* scratch, isize room, isize* needed,
) noexcept nogil:
    """Find least-squares solutions of least norm: a is m x n, b is m x k, and x is n x k."""
    cdef Call call
    cdef FitRequest request
    start_fit_request(&request, sizeof(FitRequest), LEAST_SQUARES, WITHOUT_NOISE, &call.report)
    begin(&call, &request.job, kind, count, m, n, k, 0, 0)
    set_sides(&call, &request.rows.a, &request.rows.b, &request.out.x, a, b, x, call.job.shape.n)
    call.rank = &request.out.rank
    set_sums_and_rule(&call, &request, residuals, rcond)
    return finish(&call, rank, scratch, room, needed)


cdef inline bint has_negative(const View* weights, isize systems) noexcept nogil:
    """Whether any weight is negative, which neither NaN nor -0 is.

    It looks at the bits, because comparing NaN would raise a floating-point flag.
    """
    cdef uint32_t narrow
    cdef uint64_t wide
    cdef isize system, i
    cdef const char* at
    cdef bint found = False
    for system in range(systems if weights.systems.stride else min(systems, 1)):
        at = weights.data + system * weights.systems.stride
        if weights.kind == FLOAT32:
            for i in range(weights.rows):
                memcpy(&narrow, at + i * weights.row_stride, 4)
                found |= 0x80000000U < narrow <= 0xFF800000U
        else:
            for i in range(weights.rows):
                memcpy(&wide, at + i * weights.row_stride, 8)
                found |= 0x8000000000000000ULL < wide <= 0xFFF0000000000000ULL
    return found


cdef inline int fit(
    Kind kind, isize count, isize m, isize n, Given a, Given y, Given weights, Given coef,
    void* rss, long long* rank, long long* nobs, double rcond, int flags, void* scratch, isize room,
    isize* needed,
) noexcept nogil:
    """Fit y, with real weights if they are given, under the rank rule of `householder.fit`."""
    cdef Call call
    cdef FitRequest request
    cdef Rows* rows = &request.rows
    cdef isize size = entry_size(real_kind(kind))
    start_fit_request(&request, sizeof(FitRequest), LEAST_SQUARES, UNIT_COLUMNS, &call.report)
    begin(&call, &request.job, kind, count, m, n, 1, flags, OMIT_NAN)
    set_sides(&call, &rows.a, &rows.b, &request.out.x, a, y, coef, call.job.shape.n)
    set_sums_and_rule(&call, &request, rss, rcond)
    call.rank, call.nobs, call.counts = &request.out.rank, &request.out.nobs, nobs
    rows.min_rows = 1
    request.job.options |= option(MIN_ROWS)
    if weights.data != NULL and not call.bad:
        rows.weights = dense(weights.data, real_kind(kind), size, m, 1)
        if weights.strides != NULL:
            rows.weights.systems.stride = weights.strides[0]
            rows.weights.row_stride = weights.strides[1]
        request.job.options |= option(WEIGHTS)
        call.staged |= meets_result(&call, &rows.weights, 1)
        # The kernels would find out only while they write. A size query reads no values.
        call.bad = room > 0 and has_negative(&rows.weights, count)
    return finish(&call, rank, scratch, room, needed)


cdef inline int nnls(
    Kind kind, isize count, isize m, isize n, Given a, Given b, Given x, Given rnorm,
    unsigned char* converged, void* scratch, isize room, isize* needed,
) noexcept nogil:
    """Solve real least-squares problems with x >= 0: a is m x n, b has m entries, and x has n."""
    cdef Call call
    cdef BoundedRequest request
    cdef Rows* rows = &request.fit.rows
    start_bounded_request(&request, max(0, min(n, 1 << 24)), &call.report)  # `begin` checks n
    begin(&call, &request.fit.job, kind, count, m, n, 1, 0, 0)
    set_sides(&call, &rows.a, &rows.b, &request.fit.out.x, a, b, x, call.job.shape.n)
    if rnorm.data != NULL:
        describe_output(&call, &request.rnorm, rnorm, 1, 1)
    request.iterating.converged = dense(converged, BOOLEAN, 1, 1, 1)
    return finish(&call, NULL, scratch, room, needed)


cdef inline int apply_q(
    Kind kind, isize count, isize m, isize n, isize k, Given packed, Given tau, Given c, Given x,
    int flags, void* scratch, isize room, isize* needed,
) noexcept nogil:
    """Multiply the m x k matrix c by Q or its adjoint, from the factors of an m x n matrix."""
    cdef Call call
    cdef ApplyRequest request
    start_job(&request.job, sizeof(ApplyRequest), APPLY_Q, &call.report)
    begin(&call, &request.job, kind, count, m, n, k, flags, ADJOINT_FLAG)
    set_sides(&call, &request.factor, &request.b, &request.x, packed, c, x, call.job.shape.m)
    call.job.shape.n = min(call.job.shape.m, call.job.shape.n)
    describe(&call, &request.tau, tau, call.job.shape.n, 1)
    call.staged |= meets_result(&call, &request.tau, 1)
    return finish(&call, NULL, scratch, room, needed)


cdef inline bint can_factor_in(const Call* call, const View* view) noexcept nogil:
    """Whether the kernels can work in that array itself: it is aligned, and in C or F order."""
    cdef isize size = call.size, row = view.row_stride, column = view.columns.stride
    return (<size_t>view.data | <size_t>view.systems.stride) % min(size, 8) == 0 and (
        column == size and row == call.job.shape.n * size
        or row == size and column == call.job.shape.m * size
    )


cdef inline int factor(
    Kind kind, isize count, isize m, isize n, Given a, Given packed, Given tau, long long* perm,
    void* scratch, isize room, isize* needed,
) noexcept nogil:
    """Find the QR factors of m x n matrices in LAPACK's form, with pivots if `perm` is given."""
    cdef Call call
    cdef FactorRequest request
    cdef Job* job = &request.job
    start_job(job, sizeof(FactorRequest), FACTOR, &call.report)
    begin(&call, job, kind, count, m, n, 0, 0, 0)
    describe(&call, &request.a, a, job.shape.m, job.shape.n)
    set_result(&call, &request.packed, packed, job.shape.m, job.shape.n)
    describe_output(&call, &request.tau, tau, min(job.shape.m, job.shape.n), 1)
    if perm != NULL:
        request.order = dense(perm, SIGNED64, 8, job.shape.n, 1)
        job.options |= option(PIVOTING)
    cdef bint in_place = (
        request.a.data == request.packed.data
        and request.a.systems.stride == request.packed.systems.stride
        and request.a.row_stride == request.packed.row_stride
        and request.a.columns.stride == request.packed.columns.stride
    )
    call.staged = (
        not can_factor_in(&call, &request.packed)
        or not in_place and meets_result(&call, &request.a, job.shape.n)
    )
    return finish(&call, NULL, scratch, room, needed)
