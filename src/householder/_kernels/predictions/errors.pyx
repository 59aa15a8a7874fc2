"""The standard errors of a fit's values at new rows, in double precision for every type.

A factor has n + 2 rows, as `write_with_null_space` lays it out. Its basic columns F give a row a
the error |aF|. Each other column is a null vector, and the data determine a only if it is
orthogonal to all of those, to within their rounding.

Rounding moves a null vector by its noise times the `sensitivity`, which is the W of the fit that
found it. Weights and sandwiches make F another matrix. Without it the lengths of W's rows give a
bound, which is coarse where the columns cancel.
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


cdef inline double length_of_product(
    const number* row, const number* matrix, isize n, isize rank, number* product
) noexcept nogil:
    """Multiply a row by an n x n matrix. Return the length of the product's first entries."""
    cdef isize j, c
    for c in range(n):
        product[c] = 0
    for j in range(n):
        if row[j] != 0:  # a column of zeros may have an infinite null vector
            for c in range(n):
                product[c] = product[c] + row[j] * matrix[j * n + c]
    return length_of(<double*>product, rank * <isize>(sizeof(number) // sizeof(double)))


cdef inline double error_of_row(
    const number* row, const number* factor, const number* sensitivity, isize n, number* product
) noexcept nogil:
    """Return |aF|, or NaN if the row is undetermined. `product` is scratch for n numbers."""
    cdef const number* noise = factor + n * n
    cdef const number* lengths = noise + n
    cdef double drift = INFINITY, slack, terms, error
    cdef isize j, c, rank = n
    while rank and not real_part(noise[rank - 1]) < 0:
        rank -= 1
    if rank < n and sensitivity != NULL:
        drift = length_of_product(row, sensitivity, n, n, product)
    error = length_of_product(row, factor, n, rank, product)
    for c in range(rank, n):
        slack, terms = 0, drift
        for j in range(n):
            if row[j] != 0:
                slack += size_of(row[j]) * real_part(lengths[j])
                terms += size_of(row[j]) * size_of(factor[j * n + c])
        if not size_of(product[c]) <= real_part(noise[c]) * min(slack, terms):
            return NAN
    return error


def errors_of_rows(
    const number[:, :, :] rows, const number[:, :, ::1] factors,
    const number[:, :, ::1] sensitivities, const double[:] deviations, double[:, :] errors,
):
    """Fill `errors`, of shape (fits, p), for `rows` of shape (fits, p, n)."""
    cdef isize fit, i, j, n = factors.shape[2]
    cdef number[:, ::1] scratch = np.empty((2, n + 1), "d" if number is double else "D")
    cdef number* row = &scratch[0, 0]
    cdef const number* sensitivity = NULL
    cdef FloatState saved
    with nogil:
        enter_default_mode(&saved)
        for fit in range(errors.shape[0]):
            if sensitivities is not None:
                sensitivity = &sensitivities[fit, 0, 0]
            for i in range(errors.shape[1]):
                for j in range(n):
                    row[j] = rows[fit, i, j]
                errors[fit, i] = deviations[fit] * error_of_row(
                    row, &factors[fit, 0, 0], sensitivity, n, &scratch[1, 0]
                )
        restore_float_state(&saved)


def errors_of_powers(
    const double[:, :] x, const double[:, :] axes, const number[:, :, ::1] factors,
    const number[:, :, ::1] sensitivities, const double[:] deviations, double[:, :] errors,
):
    """The same for a polynomial's x, of shape (fits, p). `axes` has each one's middle and scale."""
    cdef isize fit, i, j, n = factors.shape[2]
    cdef number[:, ::1] scratch = np.empty((2, n + 1), "d" if number is double else "D")
    cdef number* row = &scratch[0, 0]
    cdef double u, term
    cdef const number* sensitivity = NULL
    cdef FloatState saved
    with nogil:
        enter_default_mode(&saved)
        for fit in range(errors.shape[0]):
            if sensitivities is not None:
                sensitivity = &sensitivities[fit, 0, 0]
            for i in range(errors.shape[1]):
                u = (x[fit, i] - axes[fit, 0]) * axes[fit, 1]
                term = 1 if u == u else u  # a NaN counts even at degree 0
                for j in range(n):
                    row[j] = term
                    term *= u
                errors[fit, i] = deviations[fit] * error_of_row(
                    row, &factors[fit, 0, 0], sensitivity, n, &scratch[1, 0]
                )
        restore_float_state(&saved)
