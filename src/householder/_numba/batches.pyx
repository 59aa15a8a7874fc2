"""Broadcasts Numba's arrays, and cuts their batch into calls of the C routines.

It is compiled here once, so that Numba need not compile it for each signature. `core` counts the
axes of one right-hand side, and `weights` may be NULL.
"""

from libc.math cimport NAN

from .._kernels.base.job cimport Shape
from .._kernels.base.views cimport FLOAT32, Kind
from .._kernels.entry cimport routines
from .._kernels.entry.c_call cimport (
    OK,
    UNCONVERGED,
    Given,
    Scratch,
    entry_size,
    kind_of_prefix,
    real_kind,
    run_with_scratch,
)

__import__("householder._runtime.isa")  # it installs the kernels

cpdef enum Routine:
    SOLVE
    LSTSQ
    FIT
    NNLS

cdef enum:
    MOST_INPUTS = 3
    BAD_SHAPES = -4  # a status beside those of c_call.pxd

ctypedef struct Input:
    const Array* array
    isize core
    char* data
    isize strides[3]

ctypedef struct Batch:
    Routine routine
    Kind kind
    Shape shape
    Input inputs[MOST_INPUTS]  # a, b and the weights
    char* x
    char* rss
    long long* rank
    double rcond


cdef isize length_of(const Array* array, isize core, isize back) noexcept nogil:
    """The length of a batch axis, counted from the last, which is 0. It is 1 if that is missing."""
    return 1 if array == NULL or back >= array.axes - core else (
        array.shape[array.axes - core - 1 - back]
    )


cdef isize stride_of(const Array* array, isize core, isize back) noexcept nogil:
    """The stride of such an axis, or 0 if it broadcasts."""
    return 0 if length_of(array, core, back) == 1 else array.strides[array.axes - core - 1 - back]


cdef int broadcast_shape(
    const Array* a, const Array* b, const Array* weights, isize core, isize* shape, isize axes
) noexcept nogil:
    """Fill in the shape of x, which has so many batch axes, whether the inputs fit or not."""
    cdef isize back, length
    for back in range(axes):
        length = length_of(a, 2, back)
        length = length_of(b, core, back) if length == 1 else length
        shape[axes - 1 - back] = length_of(weights, 1, back) if length == 1 else length
    shape[axes + core - 1] = b.shape[b.axes - 1]
    shape[axes] = a.shape[a.axes - 1]
    return OK


cdef bint shapes_fit(const Batch* batch, const Array* x, isize axes) noexcept nogil:
    """Whether the inputs agree in their rows, and broadcast to the batch axes of x."""
    cdef isize back, index, m = batch.shape.m
    cdef const Input* operand = &batch.inputs[1]
    cdef bint fit = (
        operand.array.shape[operand.array.axes - operand.core] == m
        and length_of(batch.inputs[2].array, 0, 0) in (1, m)
        and (batch.routine != SOLVE or m == batch.shape.n)
    )
    for back in range(axes):
        for index in range(MOST_INPUTS):
            operand = &batch.inputs[index]
            fit &= length_of(operand.array, operand.core, back) in (1, x.shape[axes - 1 - back])
    return fit


cdef void start_input(Input* operand, const Array* array, isize core) noexcept nogil:
    operand.array, operand.core = array, core
    operand.strides[0], operand.strides[1] = 0, stride_of(array, 0, core - 1)
    operand.strides[2] = stride_of(array, 0, 0)


cdef isize merge_axes(Batch* batch, const Array* x, isize axes) noexcept nogil:
    """Join the last batch axes while one stride for each input serves, and return how many."""
    cdef isize back, index, length, stride
    cdef Input* operand
    for back in range(axes):
        length = x.shape[axes - 1 - back]
        if length == 1:
            continue
        for index in range(MOST_INPUTS):
            operand = batch.inputs + index
            stride = stride_of(operand.array, operand.core, back)
            if batch.shape.systems == 1:
                operand.strides[0] = stride
            elif stride != batch.shape.systems * operand.strides[0]:
                return back
        batch.shape.systems *= length
    return axes


cdef Given given(const Input* operand) noexcept nogil:
    return Given(operand.data, &operand.strides[0])


cdef int attempt_nnls(const Batch* batch, void* scratch, isize room, isize* needed) noexcept nogil:
    """Call nnls, which takes one right-hand side, with the longer of two axes as its batch."""
    cdef Shape s = batch.shape
    cdef isize size = entry_size(batch.kind), index, which, inner = 1 if s.k > s.systems else 0
    cdef isize steps[4][2]  # of a, b, x and rnorm: to the next system, and to the next column
    cdef isize strides[4][3]
    cdef Given arrays[4]
    cdef char* starts[4]
    cdef int status = OK
    starts[:] = [batch.inputs[0].data, batch.inputs[1].data, batch.x, batch.rss]
    steps[0][:] = [batch.inputs[0].strides[0], 0]
    steps[1][:] = [batch.inputs[1].strides[0], batch.inputs[1].strides[2]]
    steps[2][:] = [s.n * s.k * size, size]
    steps[3][:] = [s.k * size, size]
    for which in range(4):
        strides[which][0], strides[which][2] = steps[which][inner], batch.inputs[0].strides[2]
        strides[which][1] = batch.inputs[which].strides[1] if which < 2 else s.k * size
    for index in range(min(s.systems, s.k)):
        for which in range(4):
            arrays[which].data = starts[which] + index * steps[which][1 - inner]
            arrays[which].strides = &strides[which][0]
        status = routines.nnls(
            batch.kind, max(s.systems, s.k), s.m, s.n, arrays[0], arrays[1], arrays[2], arrays[3],
            NULL, scratch, room, needed,
        )
        if status != OK:
            break
    return status


cdef int attempt(void* context, void* scratch, isize room, isize* needed) noexcept nogil:
    """The Attempt that calls the batch's routine once."""
    cdef Batch* batch = <Batch*>context
    cdef Shape s = batch.shape
    cdef Given a = given(batch.inputs), b = given(batch.inputs + 1), x = Given(batch.x, NULL)
    if batch.routine == SOLVE:
        return routines.solve(
            batch.kind, s.systems, s.n, s.k, a, b, x, batch.rank, 0, scratch, room, needed
        )
    if batch.routine == NNLS:
        return attempt_nnls(batch, scratch, room, needed)
    if batch.routine == LSTSQ:
        return routines.lstsq(
            batch.kind, s.systems, s.m, s.n, s.k, a, b, x, batch.rss, batch.rank, batch.rcond,
            scratch, room, needed,
        )
    return routines.fit(
        batch.kind, s.systems, s.m, s.n, a, b, given(batch.inputs + 2), x, batch.rss, batch.rank,
        NULL, batch.rcond, 0, scratch, room, needed,
    )


cdef int run_calls(Batch batch, const Array* x, isize axes) noexcept nogil:
    """Call the routine for each index of the axes that do not merge. Returns the worst status."""
    cdef Scratch scratch
    cdef Input* operand
    cdef isize call, back, index, rest, length, calls = 1, merged = merge_axes(&batch, x, axes)
    cdef isize sides = batch.shape.systems * batch.shape.k
    cdef int status, worst = OK
    for back in range(merged, axes):
        calls *= x.shape[axes - 1 - back]
    if batch.shape.systems == 0:
        return OK
    for call in range(calls):
        for index in range(MOST_INPUTS):
            operand, rest = batch.inputs + index, call
            operand.data = <char*>NULL if operand.array == NULL else operand.array.data
            for back in range(merged, axes):
                length = x.shape[axes - 1 - back]
                operand.data += rest % length * stride_of(operand.array, operand.core, back)
                rest //= length
        status = run_with_scratch(attempt, &batch, &scratch)
        if status < 0:
            return status
        worst = max(worst, status)
        batch.x += sides * batch.shape.n * entry_size(batch.kind)
        if batch.rss != NULL:
            batch.rss += sides * entry_size(real_kind(batch.kind))
        if batch.rank != NULL:
            batch.rank += batch.shape.systems
    return worst


cdef void fill_with_nan(char* values, isize size, Kind kind) noexcept nogil:
    """Fill `size` bytes with NaN, unless `values` is NULL."""
    cdef isize index
    if values == NULL:
        return
    for index in range(size // entry_size(real_kind(kind))):
        if real_kind(kind) == FLOAT32:
            (<float*>values)[index] = NAN
        else:
            (<double*>values)[index] = NAN


cdef void mark_failed(const Batch* batch, const Array* x, isize axes) noexcept nogil:
    """Set every result to NaN, and every rank to -1."""
    cdef isize index, count = 1, k = batch.shape.k
    for index in range(axes):
        count *= x.shape[index]
    fill_with_nan(batch.x, count * batch.shape.n * k * entry_size(batch.kind), batch.kind)
    fill_with_nan(batch.rss, count * k * entry_size(real_kind(batch.kind)), batch.kind)
    if batch.rank != NULL:
        for index in range(count):
            batch.rank[index] = -1


cdef int run_batches(
    isize routine, isize prefix, const Array* a, const Array* b, const Array* weights, isize core,
    const Array* x, char* rss, long long* rank, double rcond,
) noexcept nogil:
    """Fill the contiguous results, and return the worst status. After an error they hold NaN."""
    cdef Batch batch
    cdef isize axes = x.axes - core
    batch.routine, batch.kind, batch.rcond = <Routine>routine, kind_of_prefix(<char>prefix), rcond
    batch.shape = Shape(
        1, a.shape[a.axes - 2], a.shape[a.axes - 1], b.shape[b.axes - 1] if core == 2 else 1
    )
    batch.x, batch.rss, batch.rank = x.data, rss, rank
    start_input(batch.inputs, a, 2)
    start_input(batch.inputs + 1, b, core)
    start_input(batch.inputs + 2, weights, 1)
    cdef int status = run_calls(batch, x, axes) if shapes_fit(&batch, x, axes) else <int>BAD_SHAPES
    if status < 0 or status == UNCONVERGED:  # a parallel loop has no other way to tell
        mark_failed(&batch, x, axes)
    return status
