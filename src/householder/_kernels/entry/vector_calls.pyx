"""The shortest way in for the solvers, on typed memoryviews: one system or one axis of them.

These calls take arrays of one working type in any strides, with one vector for each matrix or with
the identity. For anything else, and where there is an error or warning to give, they return None
and leave the call to calls.pyx.
"""

cimport cython
from libc.stdint cimport int64_t
from libc.string cimport memset

from ..base.job cimport LEAST_SQUARES, SOLVE, SOLVE_FACTORED, Report, Shape, start_job
from ..base.options cimport ADJOINT, option
from ..base.views cimport (
    COMPLEX128,
    COMPLEX64,
    FLOAT32,
    FLOAT64,
    SIGNED64,
    Kind,
    View,
    isize,
    matrices,
)
from ..factor.request cimport ApplyRequest
from ..fitting.request cimport FitRequest, start_fit_request
from ..rank.request cimport WITHOUT_NOISE
from ..solve.request cimport SolveRequest
from .c_call cimport Span
from .householder_team cimport execute

import numpy as np

cdef enum:
    LARGEST_IDENTITY = 16  # it lies on the stack; beside a larger inverse, the long way is short

ctypedef fused number:
    float
    double
    float complex
    double complex

ctypedef fused real:
    float
    double

cdef object ndarray = np.ndarray, empty = np.empty, int64 = np.dtype(np.int64)
cdef object float32 = np.dtype("f"), float64 = np.dtype("d")
cdef object complex64 = np.dtype("F"), complex128 = np.dtype("D")


cdef inline View of_vectors(const number[:, :] b, Kind kind) noexcept:
    return matrices(&b[0, 0], kind, b.shape[1], b.strides[0], b.strides[1], 0)


cdef inline View of_matrices(const number[:, :, :] a, Kind kind) noexcept:
    return matrices(&a[0, 0, 0], kind, a.shape[1], a.strides[0], a.strides[1], a.strides[2])


cdef inline Span span_of(View view, Shape shape, isize columns, isize size) noexcept:
    """The addresses from a view's lowest byte to just past its highest."""
    cdef isize systems = (shape.systems - 1) * view.systems.stride
    cdef isize down = (view.rows - 1) * view.row_stride
    cdef isize across = (columns - 1) * view.columns.stride
    return Span(
        <size_t>view.data + (min(systems, 0) + min(down, 0) + min(across, 0)),
        <size_t>view.data + (max(systems, 0) + max(down, 0) + max(across, 0) + size),
    )


cdef inline bint are_apart(Span first, Span second) noexcept:
    return first.stop <= second.start or second.stop <= first.start


cdef inline bint holds_apart(const number[:, :] x) noexcept:
    """Whether one of the two axes steps over all that the other spans, so no entries overlap."""
    cdef isize size = sizeof(number), outer = abs(x.strides[0]), inner = abs(x.strides[1])
    return (
        inner >= size and (x.shape[0] == 1 or outer >= inner * x.shape[1])
        or outer >= size and inner >= outer * x.shape[0]
    )


cdef int run_solve(Shape shape, View a, View b, View x, object workers) except -1:
    """Solve square systems, and tell whether any was singular."""
    cdef Report report
    cdef SolveRequest request
    start_job(&request.job, sizeof(SolveRequest), SOLVE, &report)
    request.job.shape, request.a, request.b, request.x = shape, a, b, x
    execute(&request.job, a.kind, workers)
    return report.singular


cdef int run_lstsq(
    const number[:, :, :] a, const number[:, :] b, number[:, :] x, View* rss, View* rank, Kind kind,
    object workers,
) except -1:
    """Solve least-squares problems under the default rank rule of `lstsq`."""
    cdef Report report
    cdef FitRequest request
    start_fit_request(&request, sizeof(FitRequest), LEAST_SQUARES, WITHOUT_NOISE, &report)
    request.job.shape = Shape(a.shape[0], a.shape[1], a.shape[2], 1)
    request.rows.a, request.rows.b = of_matrices(a, kind), of_vectors(b, kind)
    request.out.x, request.out.rss, request.out.rank = of_vectors(x, kind), rss[0], rank[0]
    return execute(&request.job, kind, workers)


cdef View of_reals(real[::1] values, Kind kind) noexcept:
    return matrices(&values[0], kind, 1, sizeof(real), 0, 0)


cdef object solve_typed(
    number* _, object a, object b, object dtype, Kind kind, bint square, bint vectors,
    object workers, object out,
):
    """As `solve`, for one working type. `vectors` says that b was declared to hold vectors."""
    cdef const number[:, :, :] matrix_stack
    cdef const number[:, :] matrix, vector_stack
    cdef const number[:] vector
    cdef number[:, :] solutions
    cdef number[:] solution
    cdef int64_t[::1] ranks
    cdef View rss_view, rank_view
    cdef bint single = a.ndim == 2
    if single:
        matrix, vector = a, b
        matrix_stack, vector_stack = matrix[None], vector[None]
    else:
        matrix_stack, vector_stack = a, b
    cdef isize count = matrix_stack.shape[0], m = matrix_stack.shape[1], n = matrix_stack.shape[2]
    if (
        count == 0 or m == 0 or n == 0 or square and m != n
        or vector_stack.shape[0] != count or vector_stack.shape[1] != m
        or not single and (matrix_stack.strides[0] == 0 or count == m and not vectors)
    ):
        return None
    cdef Shape shape = Shape(count, m, n, 1)
    cdef View a_view = of_matrices(matrix_stack, kind), b_view = of_vectors(vector_stack, kind)
    cdef Span written
    x = None
    if out is not None:
        try:
            if single:
                solution = out
                solutions = solution[None]
            else:
                solutions = out
        except ValueError:  # it is read-only, or has other axes
            return None
        if solutions.shape[0] != count or solutions.shape[1] != n or not holds_apart(solutions):
            return None
        written = span_of(of_vectors(solutions, kind), shape, 1, sizeof(number))
        if are_apart(written, span_of(a_view, shape, n, sizeof(number))) and are_apart(
            written, span_of(b_view, shape, 1, sizeof(number))
        ):
            x = out
    if x is None and single:
        solution = x = empty(n, dtype)
        solutions = solution[None]
    elif x is None:
        solutions = x = empty((count, n), dtype)
    if square:
        return x, <bint>run_solve(shape, a_view, b_view, of_vectors(solutions, kind), workers)
    if number is float or number is cython.floatcomplex:
        rss = empty(count, float32)
        rss_view = of_reals[float](rss, FLOAT32)
    else:
        rss = empty(count, float64)
        rss_view = of_reals[double](rss, FLOAT64)
    ranks = rank = empty(count, int64)
    rank_view = matrices(&ranks[0], SIGNED64, 1, 8, 0, 0)
    run_lstsq(matrix_stack, vector_stack, solutions, &rss_view, &rank_view, kind, workers)
    if single:
        return x, rss.reshape(()), rank.reshape(()), None
    return x, rss, rank, None


def solve(a, b, bint square, vector, workers, out=None):
    """Solve square or least-squares systems, or return None to leave them to calls.pyx.

    If `square`, it returns x and whether any system was singular; else the fields of lstsq's
    result. x is `out`, unless that may share memory with the inputs: then it is left untouched.
    """
    if type(a) is not ndarray or type(b) is not ndarray or not (vector is None or vector is True):
        return None
    cdef int axes = a.ndim
    cdef bint sure = vector is True
    dtype = a.dtype
    if not 2 <= axes <= 3 or <int>b.ndim != axes - 1 or b.dtype is not dtype:
        return None
    if out is not None and (type(out) is not ndarray or out.dtype is not dtype):
        return None
    if dtype is float64:
        return solve_typed(<double*>NULL, a, b, dtype, FLOAT64, square, sure, workers, out)
    if dtype is float32:
        return solve_typed(<float*>NULL, a, b, dtype, FLOAT32, square, sure, workers, out)
    if dtype is complex128:
        return solve_typed(
            <double complex*>NULL, a, b, dtype, COMPLEX128, square, sure, workers, out
        )
    if dtype is complex64:
        return solve_typed(
            <float complex*>NULL, a, b, dtype, COMPLEX64, square, sure, workers, out
        )
    return None


cdef object invert_typed(number* _, object a, object dtype, Kind kind, object workers):
    """As `invert`, for one working type."""
    cdef const number[:, :, :] stack
    cdef const number[:, :] matrix
    cdef number[:, :, :] inverses
    cdef number[:, :] inverse
    cdef number identity[LARGEST_IDENTITY * LARGEST_IDENTITY]
    cdef bint single = a.ndim == 2
    if single:
        matrix = a
        stack = matrix[None]
    else:
        stack = a
    cdef isize i, count = stack.shape[0], n = stack.shape[1], size = sizeof(number)
    if (
        count == 0 or not 0 < n <= LARGEST_IDENTITY or stack.shape[2] != n
        or not single and stack.strides[0] == 0
    ):
        return None
    if single:
        inverse = x = empty((n, n), dtype)
        inverses = inverse[None]
    else:
        inverses = x = empty((count, n, n), dtype)
    memset(<void*>identity, 0, n * n * size)
    for i in range(n):
        identity[i * (n + 1)] = 1
    return x, <bint>run_solve(
        Shape(count, n, n, n), of_matrices(stack, kind),
        matrices(identity, kind, n, 0, n * size, size), of_matrices(inverses, kind), workers,
    )


def invert(a, workers):
    """Return the inverses of small matrices and whether any was singular, or None likewise."""
    if type(a) is not ndarray or not 2 <= <int>a.ndim <= 3:
        return None
    dtype = a.dtype
    if dtype is float64:
        return invert_typed(<double*>NULL, a, dtype, FLOAT64, workers)
    if dtype is float32:
        return invert_typed(<float*>NULL, a, dtype, FLOAT32, workers)
    if dtype is complex128:
        return invert_typed(<double complex*>NULL, a, dtype, COMPLEX128, workers)
    if dtype is complex64:
        return invert_typed(<float complex*>NULL, a, dtype, COMPLEX64, workers)
    return None


cdef object solve_factored_typed(
    number* _, object packed, object tau, object b, object dtype, Kind kind, object workers
):
    cdef const number[:, :] matrix = packed
    cdef const number[:] factors = tau, side = b
    cdef isize m = matrix.shape[0], n = matrix.shape[1]
    cdef Report report
    cdef ApplyRequest request
    if not 0 < n <= m or side.shape[0] != m or factors.shape[0] != n:
        return None
    x = empty(n, dtype)
    cdef number[::1] solution = x
    start_job(&request.job, sizeof(ApplyRequest), SOLVE_FACTORED, &report)
    request.job.shape, request.job.options = Shape(1, m, n, 1), option(ADJOINT)
    request.factor = matrices(&matrix[0, 0], kind, m, 0, matrix.strides[0], matrix.strides[1])
    request.tau = matrices(&factors[0], kind, n, 0, factors.strides[0], 0)
    request.b = matrices(&side[0], kind, m, 0, side.strides[0], 0)
    request.x = matrices(&solution[0], kind, n, 0, sizeof(number), 0)
    execute(&request.job, kind, workers)
    return x


def solve_factored(packed, tau, b, workers):
    """Find x from the unpivoted factors of one regular matrix, or return None likewise."""
    dtype = packed.dtype
    if type(b) is not ndarray or b.dtype is not dtype or b.ndim != 1 or packed.ndim != 2:
        return None
    if dtype is float64:
        return solve_factored_typed(<double*>NULL, packed, tau, b, dtype, FLOAT64, workers)
    if dtype is float32:
        return solve_factored_typed(<float*>NULL, packed, tau, b, dtype, FLOAT32, workers)
    if dtype is complex128:
        return solve_factored_typed(
            <double complex*>NULL, packed, tau, b, dtype, COMPLEX128, workers
        )
    if dtype is complex64:
        return solve_factored_typed(<float complex*>NULL, packed, tau, b, dtype, COMPLEX64, workers)
    return None
