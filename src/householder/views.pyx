"""Defines what crosses between modules in views.pxd: it checks shapes, finds scratch and raises.

A step on one small matrix runs as the plain loops of steps/reference.pyx. All else becomes a job
for the SIMD kernels.
"""

from libc.string cimport memcpy

from ._kernels.base.job cimport APPLY_Q, FACTOR, TRIANGULAR, Operation, Shape, start_job
from ._kernels.base.views cimport COMPLEX64, FLOAT32, FLOAT64, Kind, isize
from ._kernels.entry cimport routines
from ._kernels.entry.c_call cimport (
    ADJOINT_FLAG,
    BAD_ARGUMENT,
    NO_MEMORY,
    OK,
    SINGULAR,
    Attempt,
    Call,
    Given,
    Scratch,
    begin,
    describe,
    describe_output,
    entry_size,
    finish,
    kind_of_prefix,
    real_kind,
    run_with_scratch,
)
from ._kernels.entry.float_state cimport FloatState, enter_default_mode, restore_float_state
from ._kernels.entry.tuning cimport REFERENCE_REFLECTOR, REFERENCE_SUBSTITUTION, REFERENCE_UPDATE
from ._kernels.factor.request cimport ApplyRequest, FactorRequest
from ._kernels.steps cimport reference
from ._kernels.steps.reference cimport number

from numpy.linalg import LinAlgError

__import__("householder._runtime.isa")  # it installs the kernels

cdef enum:
    LARGEST_ALONE = 8  # unknowns; a larger system's scratch may not fit the stack

cdef extern from *:
    """
    #if defined(__GNUC__)
    #define HH_FLAT_VOID __attribute__((flatten)) void
    // GCC then sees a fit's checks read past a solve's request, but not that they never run.
    #pragma GCC diagnostic ignored "-Warray-bounds"
    #else
    #define HH_FLAT_VOID void
    #endif
    """
    ctypedef void flattened "HH_FLAT_VOID"  # a return type that has the function's calls inlined

# One array as a batch of matrices. A vector is a column.
ctypedef struct Stack:
    char* data
    isize count, rows, columns
    isize strides[3]

ctypedef struct Problem:
    Kind kind
    Shape shape
    Stack a, b, x  # the steps hold tau in b
    double rcond
    void* residuals
    long long* rank


cdef inline void set_stack(Stack* stack, const _Array* array, bint batched) noexcept nogil:
    """Describe the array in place, since copying a Stack would slow a small call."""
    cdef bint matrix = array.axes - batched == 2
    stack.data, stack.count = array.data, array.shape[0] if batched else 1
    stack.rows, stack.columns = array.shape[batched], array.shape[batched + 1] if matrix else 1
    stack.strides[0] = array.strides[0] if stack.count > 1 else 0
    stack.strides[1] = array.strides[batched]
    stack.strides[2] = array.strides[batched + 1] if matrix else 0


cdef Stack from_entry(Stack stack, isize row, isize column) noexcept nogil:
    """The stack from that row and column on. Its counts of rows and columns stay as they were."""
    stack.data += row * stack.strides[1] + column * stack.strides[2]
    return stack


cdef Given given(const Stack* stack) noexcept nogil:
    return Given(stack.data, &stack.strides[0])


cdef tuple shape_of(_Array array):
    return tuple([array.shape[axis] for axis in range(array.axes)])


cdef int refuse_shapes(
    const char* name, _Array array, const char* other_name, _Array other, const char* rule
) except -1 with gil:
    """Raise LinAlgError for two arrays whose shapes break the rule."""
    raise LinAlgError(
        f"{name.decode()} has shape {shape_of(array)} and {other_name.decode()} has shape "
        f"{shape_of(other)}, but {rule.decode()}"
    )


cdef int run(Attempt attempt, Problem* problem) except -1 nogil:
    """Find the attempt its scratch, and raise if its status is an error."""
    cdef Scratch scratch
    cdef int status = run_with_scratch(attempt, problem, &scratch)
    if status == NO_MEMORY:
        raise MemoryError("there is no memory for householder's scratch")
    if status == BAD_ARGUMENT:
        raise ValueError("a result's entries overlap one another, or the problem is too large")
    return status


cdef int set_sides(Problem* problem, char prefix, _Array a, _Array b, _Array x) except -1 nogil:
    """Describe a x = b, and check that `a` and x fit b."""
    cdef bint batched = a.axes == 3
    problem.kind = kind_of_prefix(prefix)
    set_stack(&problem.a, &a, batched)
    set_stack(&problem.b, &b, batched)
    set_stack(&problem.x, &x, batched)
    problem.shape = Shape(problem.b.count, problem.a.rows, problem.a.columns, 1)
    if problem.b.rows != problem.a.rows or problem.a.count not in (1, problem.b.count):
        refuse_shapes("the matrix", a, "b", b, "b must have an entry for each row of each matrix")
    if problem.x.count != problem.b.count:
        refuse_shapes("b", b, "x", x, "they must hold as many systems")
    return 0


cdef int check_unknowns(Problem* problem, _Array a, _Array x) except -1 nogil:
    if problem.x.rows != problem.a.columns:
        refuse_shapes("the matrix", a, "x", x, "x must have an entry for each column")
    return 0


cdef int check_square(Problem* problem, _Array a, _Array b) except -1 nogil:
    if problem.a.rows != problem.a.columns:
        refuse_shapes("the matrix", a, "b", b, "the matrix must be square")
    return 0


cdef int try_solve(void* context, void* scratch, isize room, isize* needed) noexcept nogil:
    cdef Problem* p = <Problem*>context
    return routines.solve(
        p.kind, p.shape.systems, p.shape.n, 1, given(&p.a), given(&p.b), given(&p.x), NULL, 0,
        scratch, room, needed,
    )


cdef flattened solve_alone(
    Kind kind, const _Array* a, const _Array* b, const _Array* x, int* status
) noexcept nogil:
    """Solve one system on the stack, and give the routine's status.

    With the counts known to the compiler, most of its checks fall away.
    """
    cdef isize a_strides[3]
    cdef isize b_strides[3]
    cdef isize x_strides[3]
    cdef Scratch scratch
    a_strides[0], a_strides[1], a_strides[2] = 0, a.strides[0], a.strides[1]
    b_strides[0], b_strides[1], b_strides[2] = 0, b.strides[0], 0
    x_strides[0], x_strides[1], x_strides[2] = 0, x.strides[0], 0
    status[0] = routines.solve(
        kind, 1, a.shape[0], 1, Given(a.data, &a_strides[0]), Given(b.data, &b_strides[0]),
        Given(x.data, &x_strides[0]), NULL, 0, &scratch, sizeof(Scratch), NULL,
    )


cdef int _solve(char prefix, _Array a, _Array b, _Array x) except -1 nogil:
    cdef Problem problem
    cdef int status
    if a.axes == 2 and a.shape[0] == a.shape[1] == b.shape[0] == x.shape[0] <= LARGEST_ALONE:
        solve_alone(kind_of_prefix(prefix), &a, &b, &x, &status)
        if status == OK or status == SINGULAR:
            return status
    set_sides(&problem, prefix, a, b, x)
    check_square(&problem, a, b)
    check_unknowns(&problem, a, x)
    return run(try_solve, &problem)


cdef int try_lstsq(void* context, void* scratch, isize room, isize* needed) noexcept nogil:
    cdef Problem* p = <Problem*>context
    return routines.lstsq(
        p.kind, p.shape.systems, p.shape.m, p.shape.n, 1, given(&p.a), given(&p.b), given(&p.x),
        p.residuals, p.rank, p.rcond, scratch, room, needed,
    )


cdef void widen(char* values, isize count) noexcept nogil:
    """Turn floats to doubles in place, from the end, so that each is read before it is lost."""
    cdef float narrow
    cdef isize index
    for index in range(count - 1, -1, -1):
        memcpy(&narrow, values + index * sizeof(float), sizeof(float))
        (<double*>values)[index] = narrow


cdef int _lstsq(
    char prefix, _Array a, _Array b, _Array x, double rcond, _Array residuals, _Array rank
) except -1 nogil:
    cdef Problem problem
    set_sides(&problem, prefix, a, b, x)
    check_unknowns(&problem, a, x)
    if residuals.data != NULL and residuals.axes and residuals.shape[0] != problem.b.count:
        refuse_shapes("b", b, "residuals", residuals, "they must hold as many systems")
    if rank.data != NULL and rank.axes and rank.shape[0] != problem.b.count:
        refuse_shapes("b", b, "rank", rank, "they must hold as many systems")
    if rcond != rcond:
        raise ValueError("rcond must not be NaN")
    problem.rcond, problem.residuals, problem.rank = rcond, residuals.data, <long long*>rank.data
    run(try_lstsq, &problem)
    if residuals.data != NULL and problem.kind in (FLOAT32, COMPLEX64):
        widen(residuals.data, problem.b.count)
    return 0


cdef int set_step(Problem* problem, char prefix, _Array a, isize j, _Array tau) except -1 nogil:
    """Describe step j: its column from the diagonal down, its τ, and the k columns to its right."""
    cdef Stack matrix, taus
    set_stack(&matrix, &a, a.axes == 3)
    set_stack(&taus, &tau, a.axes == 3)
    cdef isize steps = min(matrix.rows, matrix.columns)
    if not 0 <= j < steps:
        with gil:
            raise IndexError(f"j is {j}, but a has shape {shape_of(a)}, with {steps} steps")
    if taus.count != matrix.count or taus.rows <= j:
        refuse_shapes("a", a, "tau", tau, "tau must have an entry j for each matrix")
    problem.kind = kind_of_prefix(prefix)
    problem.shape = Shape(matrix.count, matrix.rows - j, 1, matrix.columns - j - 1)
    problem.a, problem.x = from_entry(matrix, j, j), from_entry(matrix, j, j + 1)
    problem.b = from_entry(taus, j, 0)
    return 0


cdef bint is_plain(const Stack* stack, isize rows, isize columns, Kind kind) noexcept nogil:
    """Whether so many rows and columns are aligned, and no stride is shorter than an entry."""
    cdef isize size = entry_size(kind), row = stack.strides[1], column = stack.strides[2]
    return (
        (<isize>stack.data | row | column) & (entry_size(real_kind(kind)) - 1) == 0
        and not (rows > 1 and -size < row < size) and not (columns > 1 and -size < column < size)
    )


cdef bint suits_reference(const Problem* p, isize columns, isize most_reals) noexcept nogil:
    """Whether the loops can take so many columns of `a`, and sooner than the kernels would.

    What they decline goes to the kernels, which also refuse results whose entries overlap.
    """
    cdef isize rows = p.shape.m, parts = 1 if p.kind == real_kind(p.kind) else 2
    return (
        p.shape.systems == 1 and max(rows, columns) <= most_reals
        and rows * columns * parts <= most_reals
        and is_plain(&p.a, rows, columns, p.kind) and is_plain(&p.b, p.shape.n, 1, p.kind)
    )


cdef int run_typed(number* _, Operation step, const Problem* p) noexcept nogil:
    """Take the step on memoryviews of the caller's entries.

    A memoryview that starts as None has no owner whose references would need the GIL. The loops
    read only its data, shape and strides, and the same Cython has compiled both modules.
    """
    cdef number[:, :] a = None
    cdef number[:] b = None
    a._data, a.strides[0], a.strides[1] = p.a.data, p.a.strides[1], p.a.strides[2]
    b._data, b.strides[0] = p.b.data, p.b.strides[1]
    a.shape[0], a.shape[1], b.shape[0] = p.shape.m, p.shape.n, p.shape.n
    if step == TRIANGULAR:
        return reference.back_substitute(a, b)
    if step == FACTOR:
        reference.make_reflector(a, 0, b)
    else:
        a.shape[1] += p.shape.k
        reference.update_trailing(a, 0, b)
    return 0


cdef int run_reference(Operation step, const Problem* p) noexcept nogil:
    """Take the step in the problem's type, and in the default floating-point mode."""
    cdef FloatState saved
    cdef int status
    enter_default_mode(&saved)
    if p.kind == FLOAT64:
        status = run_typed(<double*>NULL, step, p)
    elif p.kind == FLOAT32:
        status = run_typed(<float*>NULL, step, p)
    elif p.kind == COMPLEX64:
        status = run_typed(<float complex*>NULL, step, p)
    else:
        status = run_typed(<double complex*>NULL, step, p)
    restore_float_state(&saved)
    return status


# The routines of the C interface would stage these steps in scratch, because their arrays
# interleave. Each kernel here reads a tile whole before it writes that tile, so none needs it.

cdef int try_reflector(void* context, void* scratch, isize room, isize* needed) noexcept nogil:
    cdef Problem* p = <Problem*>context
    cdef Call call
    cdef FactorRequest request
    start_job(&request.job, sizeof(FactorRequest), FACTOR, &call.report)
    begin(&call, &request.job, p.kind, p.shape.systems, p.shape.m, 1, 0, 0, 0)
    describe_output(&call, &request.packed, given(&p.a), p.shape.m, 1)
    describe_output(&call, &request.tau, given(&p.b), 1, 1)
    request.a = request.packed
    return finish(&call, NULL, scratch, room, needed)


cdef int _make_reflector(char prefix, _Array a, Py_ssize_t j, _Array tau) except -1 nogil:
    cdef Problem problem
    set_step(&problem, prefix, a, j, tau)
    if suits_reference(&problem, 1, REFERENCE_REFLECTOR):
        return run_reference(FACTOR, &problem)
    return run(try_reflector, &problem)


cdef int try_update(void* context, void* scratch, isize room, isize* needed) noexcept nogil:
    cdef Problem* p = <Problem*>context
    cdef isize m = p.shape.m, k = p.shape.k
    cdef Call call
    cdef ApplyRequest request
    start_job(&request.job, sizeof(ApplyRequest), APPLY_Q, &call.report)
    begin(&call, &request.job, p.kind, p.shape.systems, m, 1, k, ADJOINT_FLAG, ADJOINT_FLAG)
    describe(&call, &request.factor, given(&p.a), m, 1)
    describe(&call, &request.tau, given(&p.b), 1, 1)
    describe_output(&call, &request.x, given(&p.x), m, k)
    request.b = request.x
    return finish(&call, NULL, scratch, room, needed)


cdef int _update_trailing(char prefix, _Array a, Py_ssize_t j, _Array tau) except -1 nogil:
    cdef Problem problem
    set_step(&problem, prefix, a, j, tau)
    if problem.shape.k == 0:
        return 0
    if suits_reference(&problem, 1 + problem.shape.k, REFERENCE_UPDATE):
        return run_reference(APPLY_Q, &problem)
    return run(try_update, &problem)


cdef int try_substitution(void* context, void* scratch, isize room, isize* needed) noexcept nogil:
    cdef Problem* p = <Problem*>context
    cdef isize n = p.shape.n
    cdef Call call
    cdef ApplyRequest request
    start_job(&request.job, sizeof(ApplyRequest), TRIANGULAR, &call.report)
    begin(&call, &request.job, p.kind, p.shape.systems, n, n, 1, 0, 0)
    describe(&call, &request.factor, given(&p.a), n, n)
    describe_output(&call, &request.x, given(&p.x), n, 1)
    request.b = request.x
    return finish(&call, NULL, scratch, room, needed)


cdef int _back_substitute(char prefix, _Array r, _Array b) except -1 nogil:
    cdef Problem problem
    set_sides(&problem, prefix, r, b, b)
    check_square(&problem, r, b)
    if suits_reference(&problem, problem.shape.n, REFERENCE_SUBSTITUTION):
        return run_reference(TRIANGULAR, &problem)
    return run(try_substitution, &problem)
