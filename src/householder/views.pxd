"""Solvers and the method's three steps on typed memoryviews: ``from householder cimport views``.

Each function takes float, double, float complex or double complex, in any strides, and needs no
GIL. Its twin, ending in `_batch`, takes arrays with one more axis in front. Cython infers the type
only from views that are not declared contiguous, so name it: ``views.solve[double](a, b, x)``.

Shapes that do not fit raise LinAlgError, and then nothing was written. docs/compiled.md has more.
"""

ctypedef fused _number:
    float
    double
    float complex
    double complex

# The functions below compile into the caller's module, because a memoryview's layout belongs to
# the Cython that compiled it. Only these declarations cross between modules, and they never change.
# The `_batch` twins exist because Cython cannot overload on the number of axes.
ctypedef struct _Array:
    char* data  # NULL for None
    int axes
    const Py_ssize_t* shape
    const Py_ssize_t* strides

cdef int _solve(char prefix, _Array a, _Array b, _Array x) except -1 nogil
cdef int _lstsq(
    char prefix, _Array a, _Array b, _Array x, double rcond, _Array residuals, _Array rank
) except -1 nogil
cdef int _make_reflector(char prefix, _Array a, Py_ssize_t j, _Array tau) except -1 nogil
cdef int _update_trailing(char prefix, _Array a, Py_ssize_t j, _Array tau) except -1 nogil
cdef int _back_substitute(char prefix, _Array r, _Array b) except -1 nogil


cdef inline _Array _array(
    char* data, int axes, const Py_ssize_t* shape, const Py_ssize_t* strides
) noexcept nogil:
    return _Array(data, axes, shape, strides)  # given C arrays themselves, Cython would copy them


cdef inline char _prefix(_number* _) noexcept nogil:
    if _number is float:
        return c's'
    elif _number is double:
        return c'd'
    else:
        return c'c' if sizeof(_number) == 8 else c'z'


cdef inline int solve(const _number[:, :] a, const _number[:] b, _number[:] x) except -1 nogil:
    """Solve a x = b for a square `a`. If that is singular, x is NaN and the result 1, not 0."""
    # Pointers into the views would make the caller copy them whole, which a 3x3 system feels.
    cdef Py_ssize_t shapes[4]
    cdef Py_ssize_t strides[4]
    shapes[0], shapes[1], shapes[2], shapes[3] = a.shape[0], a.shape[1], b.shape[0], x.shape[0]
    strides[0], strides[1] = a.strides[0], a.strides[1]
    strides[2], strides[3] = b.strides[0], x.strides[0]
    return _solve(
        _prefix(<_number*>NULL), _array(a._data, 2, shapes, strides),
        _array(b._data, 1, shapes + 2, strides + 2), _array(x._data, 1, shapes + 3, strides + 3),
    )


cdef inline int solve_batch(
    const _number[:, :, :] a, const _number[:, :] b, _number[:, :] x
) except -1 nogil:
    """Returns whether any system is singular. An `a` of length 1 serves every row of `b`."""
    return _solve(
        _prefix(<_number*>NULL), _array(a._data, 3, a.shape, a.strides),
        _array(b._data, 2, b.shape, b.strides), _array(x._data, 2, x.shape, x.strides),
    )


cdef inline int lstsq(
    const _number[:, :] a, const _number[:] b, _number[:] x, double rcond=-1,
    double* residual=NULL, long long* rank=NULL,
) except -1 nogil:
    """The least-squares solution of least norm. A negative `rcond` is Python's None."""
    return _lstsq(
        _prefix(<_number*>NULL), _array(a._data, 2, a.shape, a.strides),
        _array(b._data, 1, b.shape, b.strides), _array(x._data, 1, x.shape, x.strides), rcond,
        _array(<char*>residual, 0, NULL, NULL), _array(<char*>rank, 0, NULL, NULL),
    )


cdef inline int lstsq_batch(
    const _number[:, :, :] a, const _number[:, :] b, _number[:, :] x, double rcond=-1,
    double[::1] residuals=None, long long[::1] rank=None,
) except -1 nogil:
    """An `a` of length 1 serves every row of `b`, and is factored once."""
    return _lstsq(
        _prefix(<_number*>NULL), _array(a._data, 3, a.shape, a.strides),
        _array(b._data, 2, b.shape, b.strides), _array(x._data, 2, x.shape, x.strides), rcond,
        _array(residuals._data, 1, residuals.shape, NULL), _array(rank._data, 1, rank.shape, NULL),
    )


cdef inline int make_reflector(_number[:, :] a, Py_ssize_t j, _number[:] tau) except -1 nogil:
    """Step one: reflect a[j:, j] onto its first axis.

    As in LAPACK, β goes to a[j, j], the reflector's tail below it, and its factor to tau[j].
    """
    return _make_reflector(
        _prefix(<_number*>NULL), _array(a._data, 2, a.shape, a.strides), j,
        _array(tau._data, 1, tau.shape, tau.strides),
    )


cdef inline int make_reflector_batch(
    _number[:, :, :] a, Py_ssize_t j, _number[:, :] tau
) except -1 nogil:
    return _make_reflector(
        _prefix(<_number*>NULL), _array(a._data, 3, a.shape, a.strides), j,
        _array(tau._data, 2, tau.shape, tau.strides),
    )


cdef inline int update_trailing(
    _number[:, :] a, Py_ssize_t j, const _number[:] tau
) except -1 nogil:
    """Step two: apply the reflector that lies in column j to a[j:, j + 1:]."""
    return _update_trailing(
        _prefix(<_number*>NULL), _array(a._data, 2, a.shape, a.strides), j,
        _array(tau._data, 1, tau.shape, tau.strides),
    )


cdef inline int update_trailing_batch(
    _number[:, :, :] a, Py_ssize_t j, const _number[:, :] tau
) except -1 nogil:
    return _update_trailing(
        _prefix(<_number*>NULL), _array(a._data, 3, a.shape, a.strides), j,
        _array(tau._data, 2, tau.shape, tau.strides),
    )


cdef inline int back_substitute(const _number[:, :] r, _number[:] b) except -1 nogil:
    """Step three: replace b by the solution of r x = b, reading r's upper triangle alone.

    With a zero on the diagonal, x is NaN and the result 1, not 0.
    """
    return _back_substitute(
        _prefix(<_number*>NULL), _array(r._data, 2, r.shape, r.strides),
        _array(b._data, 1, b.shape, b.strides),
    )


cdef inline int back_substitute_batch(const _number[:, :, :] r, _number[:, :] b) except -1 nogil:
    return _back_substitute(
        _prefix(<_number*>NULL), _array(r._data, 3, r.shape, r.strides),
        _array(b._data, 2, b.shape, b.strides),
    )
