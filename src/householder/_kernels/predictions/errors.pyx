"""The standard errors of a fit's values at new rows, in double precision for every type.

A factor has n + 2 rows, as `write_with_null_space` lays it out. Its basic columns F give a row a
the error |aF|. Each other column is a null vector, and the data determine a only if it is
orthogonal to all of those, to within their rounding.
"""

from libc.math cimport INFINITY, NAN, fabs, hypot, sqrt

from ..base.views cimport isize
from ..entry.float_state cimport FloatState, enter_default_mode, restore_float_state

import numpy as np

ctypedef fused number:
    double
    double complex

cdef double LEAST_SAFE_SUM = 2.0 ** -900  # of squares: any that underflowed count for nothing


cdef inline double size_of(number value) noexcept nogil:
    """The modulus, or up to √2 times as much."""
    if number is double:
        return fabs(value)
    else:
        return fabs(value.real) + fabs(value.imag)


cdef inline double real_part(number value) noexcept nogil:
    if number is double:
        return value
    else:
        return value.real


cdef inline double length_of(const double* parts, isize count) noexcept nogil:
    """The Euclidean length, also where the squares are out of range."""
    cdef double total = 0
    cdef isize i
    for i in range(count):
        total += parts[i] * parts[i]
    if LEAST_SAFE_SUM < total < INFINITY or total != total:
        return sqrt(total)
    total = 0
    for i in range(count):
        total = hypot(total, parts[i])
    return total


cdef inline bint is_unweighted_factor(const number* factor, isize n, isize rank) noexcept nogil:
    """Whether the basic columns are the W whose rows have the stored lengths."""
    cdef isize j, parts = sizeof(number) // sizeof(double)
    cdef double stored
    for j in range(n):
        stored = real_part(factor[(n + 1) * n + j])
        if not fabs(length_of(<double*>(factor + j * n), rank * parts) - stored) <= 1e-5 * stored:
            return False
    return True


cdef inline double error_of_row(
    const number* row, const number* factor, isize n, number* product
) noexcept nogil:
    """Return |aF|, or NaN if the row is undetermined. `product` is scratch for n numbers."""
    cdef const number* noise = factor + n * n
    cdef const number* lengths = noise + n
    cdef double slack = 0, terms, error
    cdef isize j, c, rank = n
    for c in range(n):
        product[c] = 0
    for j in range(n):
        if row[j] != 0:  # a column of zeros may have an infinite null vector
            slack += size_of(row[j]) * real_part(lengths[j])
            for c in range(n):
                product[c] = product[c] + row[j] * factor[j * n + c]
    while rank and not real_part(noise[rank - 1]) < 0:
        rank -= 1
    error = length_of(<double*>product, rank * <isize>(sizeof(number) // sizeof(double)))
    # Rounding moves a null vector by W times its noise, so |aW| is the sharper bound if F is W.
    cdef bint sharp = rank < n and is_unweighted_factor(factor, n, rank)
    for c in range(rank, n):
        terms = error
        for j in range(n):
            if sharp and row[j] != 0:
                terms += size_of(row[j]) * size_of(factor[j * n + c])
        if not size_of(product[c]) <= real_part(noise[c]) * (min(terms, slack) if sharp else slack):
            return NAN
    return error


def errors_of_rows(
    const number[:, :, :] rows, const number[:, :, ::1] factors, const double[:] deviations,
    double[:, :] errors,
):
    """Fill `errors`, of shape (fits, p), for `rows` of shape (fits, p, n)."""
    cdef isize fit, i, j, n = factors.shape[2]
    cdef number[:, ::1] scratch = np.empty((2, n + 1), "d" if number is double else "D")
    cdef number* row = &scratch[0, 0]
    cdef FloatState saved
    with nogil:
        enter_default_mode(&saved)
        for fit in range(errors.shape[0]):
            for i in range(errors.shape[1]):
                for j in range(n):
                    row[j] = rows[fit, i, j]
                errors[fit, i] = deviations[fit] * error_of_row(
                    row, &factors[fit, 0, 0], n, &scratch[1, 0]
                )
        restore_float_state(&saved)


def errors_of_powers(
    const double[:, :] x, const double[:, :] axes, const number[:, :, ::1] factors,
    const double[:] deviations, double[:, :] errors,
):
    """The same for a polynomial's x, of shape (fits, p). `axes` has each one's middle and scale."""
    cdef isize fit, i, j, n = factors.shape[2]
    cdef number[:, ::1] scratch = np.empty((2, n + 1), "d" if number is double else "D")
    cdef number* row = &scratch[0, 0]
    cdef double u, term
    cdef FloatState saved
    with nogil:
        enter_default_mode(&saved)
        for fit in range(errors.shape[0]):
            for i in range(errors.shape[1]):
                u = (x[fit, i] - axes[fit, 0]) * axes[fit, 1]
                term = 1 if u == u else u  # a NaN counts even at degree 0
                for j in range(n):
                    row[j] = term
                    term *= u
                errors[fit, i] = deviations[fit] * error_of_row(
                    row, &factors[fit, 0, 0], n, &scratch[1, 0]
                )
        restore_float_state(&saved)
