"""Lays an array's batch axes out as systems, or as further right-hand sides of a shared matrix."""

from ..base.job cimport Shape
from ..base.views cimport Axes, View, isize

cdef enum:
    MOST_AXES = 66  # NumPy's limit, a window's rows and the columns

cdef enum Role:
    PER_MATRIX  # the array belongs to the matrix
    PER_SIDE  # it has entries for each right-hand side

ctypedef struct BatchAxes:
    int count
    isize lengths[MOST_AXES]
    bint shared[MOST_AXES]  # the matrix repeats along these


cdef inline void keep_apart(BatchAxes* batch, const isize* strides) noexcept nogil:
    """Unshare the batch axes along which an array of the matrix, with these strides, changes."""
    cdef int axis
    for axis in range(batch.count):
        batch.shared[axis] &= strides[axis] == 0


cdef inline void count_systems(const BatchAxes* batch, Shape* shape) noexcept nogil:
    """Count the unshared axes as the shape's systems, and multiply its k by the shared ones."""
    cdef int axis
    shape.systems = 1
    for axis in range(batch.count):
        if batch.shared[axis]:
            shape.k *= batch.lengths[axis]
        else:
            shape.systems *= batch.lengths[axis]


cdef inline void add_axis(Axes* axes, isize* inner, isize length, isize stride) noexcept nogil:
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


cdef inline void assign_axes(
    const BatchAxes* batch, View* view, const isize* strides, isize columns, Role role, isize* steps
) noexcept nogil:
    """Set the view's axes of systems and of columns, from its strides along the batch axes.

    The view must have the stride of its own `columns` already. `steps` needs room for two numbers
    for each batch axis, and must last as long as the view.
    """
    cdef isize inner[2]
    cdef isize column_stride = view.columns.stride
    cdef int axis
    view.systems, inner[0], inner[1] = Axes(0, 0, steps), 1, 0
    for axis in range(batch.count - 1, -1, -1):
        if not batch.shared[axis]:
            add_axis(&view.systems, inner, batch.lengths[axis], strides[axis])
    view.columns, inner[0], inner[1] = Axes(0, 0, steps + 2 * view.systems.outer), 1, 0
    add_axis(&view.columns, inner, columns, column_stride)
    if role == PER_SIDE:
        for axis in range(batch.count - 1, -1, -1):
            if batch.shared[axis]:
                add_axis(&view.columns, inner, batch.lengths[axis], strides[axis])
