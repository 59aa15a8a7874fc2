"""The caller's arrays as batches of matrices, where they lie."""

ctypedef public Py_ssize_t isize  # public, as the types of `cdef public` functions must be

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


cdef inline View matrices(
    const void* data, Kind kind, isize rows, isize system_stride, isize row_stride,
    isize column_stride,
) noexcept nogil:
    """The View of a batch with one axis, in this machine's byte order. Strides are in bytes."""
    return View(
        <char*>data, Axes(system_stride, 0, NULL), Axes(column_stride, 0, NULL), row_stride, rows,
        NULL, kind, False, NULL,
    )


cdef inline isize offset_of(const Axes* axes, isize index) noexcept nogil:
    """The bytes from the first element along these axes to the one of that index."""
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
    """As `address`, for a view with several axes in a group or with reordered rows."""
    if view.row_index != NULL:
        row = view.row_index[row]
    return view.data + (
        offset_of(&view.systems, system) + row * view.row_stride + offset_of(&view.columns, column)
    )


cdef inline char* address(const View* view, isize system, isize row, isize column) noexcept nogil:
    """Where an entry lies. Nothing checks the indices."""
    if view.row_index != NULL or view.systems.outer or view.columns.outer:
        return irregular_address(view, system, row, column)
    return view.data + (
        system * view.systems.stride + row * view.row_stride + column * view.columns.stride
    )


cdef inline bint is_same_for_all(const View* view) noexcept nogil:
    """Whether every system has the same entries in that view."""
    return not (view.systems.stride or view.systems.outer or view.missing != NULL)
