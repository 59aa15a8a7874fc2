"""The loops that measure and scale a tile's columns."""

from ..base.views cimport isize
from ..simd.pack cimport *
from .scaling cimport TARGET, Power, RowScales, measure_entries, power, times


cdef public outlined measure_columns(
    pack* tile, isize ld, isize rows, isize columns, RowScales scales, reals* exponents
) noexcept nogil:
    """Measure each column, with a loop of its own for rows that have no scales."""
    cdef isize c
    for c in range(columns):
        if scales.shifts == NULL:
            measure_entries(tile + c, ld, rows, NULL, exponents + c)
        else:
            measure_entries(tile + c, ld, rows, scales.shifts, exponents + c)
        exponents[c] = exponents[c] - splat(TARGET)


cdef public outlined scale_column(
    pack* column, isize ld, isize rows, RowScales scales, reals exponent
) noexcept nogil:
    """Apply the powers of two first, so that no product on the way leaves the range."""
    cdef Power factor = power(exponent)
    cdef isize i
    if scales.shifts == NULL:
        for i in range(rows):
            column[i * ld] = times(column[i * ld], factor)
    else:
        for i in range(rows):
            column[i * ld] = (
                times(column[i * ld], power(exponent + scales.shifts[i])) * scales.roots[i]
            )
