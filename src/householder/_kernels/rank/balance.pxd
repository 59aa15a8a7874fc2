"""Equilibrates a square system's rows: reflections mix rows, so a heavy one would swamp others."""

from ..base.tuning cimport ROWS_TOGETHER
from ..base.views cimport isize
from ..qr.scaling cimport HIGHEST
from ..simd.pack cimport *


cdef inline inlined find_peak(pack* row, isize n, reals* peak) noexcept nogil:
    """Find the size of a row's largest entry, with two chains of comparisons that overlap."""
    cdef reals even = size_of(row[0]), odd = size_of(row[n - 1])
    cdef isize c
    for c in range(1, n - 2, 2):
        odd, even = larger(odd, size_of(row[c])), larger(even, size_of(row[c + 1]))
    if n & 1 and n > 1:
        odd = larger(odd, size_of(row[n - 2]))
    peak[0] = larger(even, odd)


cdef inline reals row_scale(reals peak) noexcept nogil:
    """Return the power of two that gives a row's largest entry the common exponent.

    That one is high, which leaves room below for columns in small units.
    """
    return smaller(balancing_power(peak) * power_of_two(splat(HIGHEST // 2)), splat(1 / TINY))


cdef inline inlined equilibrate_rows(
    pack* given, pack* tile, isize ld, isize n, isize columns, reals* row_scales, isize count
) noexcept nogil:
    """Equilibrate a constant number of rows together."""
    cdef reals held[ROWS_TOGETHER]
    cdef isize i, c
    for i in range(count):
        held[i] = size_of(given[i * ld])
    for c in range(1, n):
        for i in range(count):
            held[i] = larger(held[i], size_of(given[i * ld + c]))
    for i in range(count):
        held[i] = row_scales[i] = row_scale(held[i])
    for c in range(columns):
        for i in range(count):
            tile[i * ld + c] = given[i * ld + c] * held[i]


cdef inline inlined equilibrate(
    pack* given, pack* tile, isize ld, isize n, isize columns, reals* row_scales
) noexcept nogil:
    """Find a scale for each of the n rows of `given`, from its first n entries.

    The first `columns` entries of each row are copied to `tile`, times that scale.
    """
    cdef isize i, whole = n // ROWS_TOGETHER * ROWS_TOGETHER
    for i from 0 <= i < whole by ROWS_TOGETHER:
        equilibrate_rows(
            given + i * ld, tile + i * ld, ld, n, columns, row_scales + i, ROWS_TOGETHER
        )
    if whole < n:
        inlined_for(
            n - whole, 1, ROWS_TOGETHER - 1, equilibrate_rows, given + whole * ld,
            tile + whole * ld, ld, n, columns, row_scales + whole,
        )
