from .._kernels.base.views cimport isize

# Numba's cache outlives an upgrade of this package, and with it the calls to these two. So what
# is declared here never changes; a new form gets a new name.

ctypedef struct Array:
    char* data
    isize axes
    const isize* shape
    const isize* strides

# Fill in the shape of x, which has so many batch axes. `core` counts the axes of one right-hand
# side, and `weights` may be NULL.
cdef int broadcast_shape(
    const Array* a, const Array* b, const Array* weights, isize core, isize* shape, isize axes
) noexcept nogil

# Run a Routine in the type of that prefix, into contiguous results; `rss` and `rank` may be NULL.
# Returns the worst status.
cdef int run_batches(
    isize routine, isize prefix, const Array* a, const Array* b, const Array* weights, isize core,
    const Array* x, char* rss, long long* rank, double rcond,
) noexcept nogil
