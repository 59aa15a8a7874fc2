"""What an entry point hands to an engine. Nothing here depends on the type or instruction set."""

from libc.string cimport memset

ctypedef Py_ssize_t isize

cdef enum Kind:  # the first four are the working types
    FLOAT32
    FLOAT64
    COMPLEX64
    COMPLEX128
    FLOAT16
    BOOLEAN
    SIGNED8
    SIGNED16
    SIGNED32
    SIGNED64
    UNSIGNED8
    UNSIGNED16
    UNSIGNED32
    UNSIGNED64

# Any number of array axes, counted through by one index.
ctypedef struct Axes:
    isize stride  # of the innermost axis, in bytes
    int outer  # how many axes lie outside it
    const isize* steps  # for each of those: the length of the axis inside it, and its own stride

# The caller's array, where it lies, as a batch of matrices.
ctypedef struct View:
    char* data  # NULL if there is no such array
    Axes systems
    Axes columns
    isize row_stride
    isize rows
    const isize* row_index  # the order in which to read the rows, or NULL
    Kind kind
    bint swapped  # not in this machine's byte order
    void* missing  # a View of flags that mark entries to read as NaN, or NULL

ctypedef void (*Task)(void* context, isize index, char* scratch) noexcept nogil

# The threads of one call.
cdef struct Team:
    isize size
    # Runs task(context, i, scratch + thread * stride) for each i below count.
    void (*share)(
        Team* team, Task task, void* context, isize count, isize threads, char* scratch,
        isize stride,
    ) noexcept nogil
    bint (*stopped)(Team* team) noexcept nogil  # by Ctrl-C

cdef enum Operation:
    SOLVE  # square systems
    LSTSQ
    FIT
    SUMMARISE  # the rows of each system reduced to n + 1 equivalent ones, in x
    FACTOR
    APPLY_Q
    REFLECT
    REFLECTOR
    TRIANGULAR

cdef enum Loss:
    FAR_CENTER = 1
    HIGH_DEGREE = 2
    OUT_OF_RANGE = 4

# What the engines noticed. Threads only ever set these, so they need no lock.
ctypedef struct Report:
    bint singular
    bint omitted
    bint negative_weight
    int digits_lost  # by a polynomial's coefficients: a sum of the Losses

# `systems` problems, each with an m x n matrix `a` and k columns in `b`.
ctypedef struct Job:
    Operation operation
    isize systems, m, n, k
    View a, b, weights
    View counts  # how many observations the rows stand for, if they are summaries
    View x, rss, rank, nobs, errors, covariance, summary_weights
    View packed, tau, order, q, r
    double rcond  # negative for the default rank rule
    const double* ridge  # one for each column, or NULL
    bint omit  # leave out rows with NaN
    bint stiff  # the rows may differ greatly in size
    bint basic  # 0 for the unknowns that cannot be determined
    bint upper  # `a` is already triangular
    bint lower, adjoint, pivoting, positive
    bint polynomial  # `a` holds the abscissae
    bint monotonic  # and they never change direction
    double center
    const double* extents  # an Extent for each system's abscissae, if known already
    isize parts  # cut each system's rows into so many pieces
    isize shortfall  # the first task takes so many fewer systems than the others
    const isize* group_starts  # with these, the systems are groups of rows of one matrix
    const isize* group_sizes
    const isize* group_sequence  # the order in which to take them
    isize window, min_rows, warm_up  # for rolling fits; the first warm_up windows are NaN
    Report* report
    Team* team
    double epsilon  # of the arithmetic that made the rows, if they are coarser summaries; else 0
    View entries  # if `a` is a summary: the rows behind it, or their largest entries
    bint unscaled_errors, unscaled_covariance  # take the weights as 1 / σ²
    bint crowded  # monotonic abscissae that crowd about the center

# Returns how many bytes of scratch the job needs, and has run it if `capacity` was enough.
ctypedef isize (*Engine)(Job* job, char* scratch, isize capacity) noexcept nogil


cdef inline View matrices(
    const void* data, Kind kind, isize rows, isize system_stride, isize row_stride,
    isize column_stride,
) noexcept nogil:
    """A batch with one axis, in this machine's byte order."""
    return View(
        <char*>data, Axes(system_stride, 0, NULL), Axes(column_stride, 0, NULL), row_stride, rows,
        NULL, kind, False, NULL,
    )


cdef inline isize offset_of(const Axes* axes, isize index) noexcept nogil:
    cdef isize offset = 0, stride = axes.stride
    cdef int axis
    for axis in range(axes.outer):
        offset += index % axes.steps[2 * axis] * stride
        index //= axes.steps[2 * axis]
        stride = axes.steps[2 * axis + 1]
    return offset + index * stride


cdef inline char* irregular_address(
    const View* view, isize system, isize row, isize column
) noexcept nogil:
    if view.row_index != NULL:
        row = view.row_index[row]
    return view.data + (
        offset_of(&view.systems, system) + row * view.row_stride + offset_of(&view.columns, column)
    )


cdef inline char* address(const View* view, isize system, isize row, isize column) noexcept nogil:
    if view.row_index != NULL or view.systems.outer or view.columns.outer:
        return irregular_address(view, system, row, column)
    return view.data + (
        system * view.systems.stride + row * view.row_stride + column * view.columns.stride
    )


cdef inline void clear(Job* job) noexcept nogil:
    """No arrays and no options."""
    cdef volatile size_t size = sizeof(Job)  # for a constant, GCC's `rep stos` takes 40 ns to start
    memset(job, 0, size)
