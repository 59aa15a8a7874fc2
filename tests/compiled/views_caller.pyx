# cython: freethreading_compatible=True
"""Lets test_views.py call each function of householder.views, without the GIL."""

from householder cimport views

ctypedef fused number:
    float
    double
    float complex
    double complex


cdef object call_one(number* _, str name, matrix, vector, result, Py_ssize_t j, double rcond):
    cdef const number[:, :] a = matrix
    cdef const number[:] b = vector
    cdef number[:, :] work
    cdef number[:] x = result
    cdef double residual = -1
    cdef long long rank = -2
    cdef int status
    if name == "solve":
        with nogil:
            status = views.solve(a, b, x)
    elif name == "lstsq":
        with nogil:
            views.lstsq(a, b, x, rcond, &residual, &rank)
        return residual, rank
    elif name == "back_substitute":
        with nogil:
            status = views.back_substitute(a, x)
    elif name == "make_reflector":
        work = matrix
        with nogil:
            status = views.make_reflector(work, j, x)
    else:
        work = matrix
        with nogil:
            status = views.update_trailing(work, j, b)
    return status


cdef object call_batch(
    number* _, str name, matrices, vectors, results, Py_ssize_t j, double rcond,
    double[::1] residuals, long long[::1] rank,
):
    cdef const number[:, :, :] a = matrices
    cdef const number[:, :] b = vectors
    cdef number[:, :, :] work
    cdef number[:, :] x = results
    cdef int status
    if name == "solve":
        with nogil:
            status = views.solve_batch(a, b, x)
    elif name == "lstsq":
        with nogil:
            status = views.lstsq_batch(a, b, x, rcond, residuals, rank)
    elif name == "back_substitute":
        with nogil:
            status = views.back_substitute_batch(a, x)
    elif name == "make_reflector":
        work = matrices
        with nogil:
            status = views.make_reflector_batch(work, j, x)
    else:
        work = matrices
        with nogil:
            status = views.update_trailing_batch(work, j, b)
    return status


cdef object call_typed(number* typed, name, a, b, x, j, rcond, residuals, rank):
    if a.ndim == 2:
        return call_one[number](typed, name, a, b, x, j, rcond)
    return call_batch[number](typed, name, a, b, x, j, rcond, residuals, rank)


def call(name, a, b, x=None, j=0, rcond=-1, residuals=None, rank=None):
    """The steps take tau, or the right-hand side, as b."""
    x = b if x is None else x
    if a.dtype.char == "f":
        return call_typed(<float*>NULL, name, a, b, x, j, rcond, residuals, rank)
    if a.dtype.char == "d":
        return call_typed(<double*>NULL, name, a, b, x, j, rcond, residuals, rank)
    if a.dtype.char == "F":
        return call_typed(<float complex*>NULL, name, a, b, x, j, rcond, residuals, rank)
    return call_typed(<double complex*>NULL, name, a, b, x, j, rcond, residuals, rank)
