"""Scaling by powers of two, which is exact, so that no sum of squares leaves the range.

A scaled column stands for its entries times 2^exponent. Exponents are whole numbers held in
`reals`. A column of zeros has a very low one, and a column with NaN or Inf an infinite one.
"""

from libc.math cimport INFINITY, NAN

from ..base.arena cimport Arena, take
from ..base.views cimport isize
from ..simd.pack cimport *
from ..steps.sums cimport sum_of_squares

cdef extern from *:
    enum:
        # Columns are scaled to about 2^TARGET: as high as their squares allow, which leaves the
        # most room below for rows that are far smaller than the rest.
        TARGET "(HH_DOUBLE ? 400 : 40)"
        HEADROOM "(HH_DOUBLE ? 600 : 75)"  # what still fits above a scaled column's length
        # Unscaled columns are safe between 2^LOWEST and 2^HIGHEST: there a square, or a ratio of
        # two lengths times the worst condition that counts as full rank, is still in range.
        LOWEST "(HH_DOUBLE ? -400 : -30)"
        HIGHEST "(HH_DOUBLE ? 400 : 45)"
        SPAN "(HH_DOUBLE ? 2200 : 300)"  # more than from the smallest number to the largest

cdef enum:
    ZERO_EXPONENT = -100_000

# A power of two too large for one number: third * third * rest.
ctypedef struct Power:
    reals third
    reals rest

# A scale for each row of a tile: roots[i] * 2^shifts[i]. With weights it is the weight's square
# root, split so that no product leaves the range. Both are NULL if the rows have no scales.
ctypedef public struct RowScales:
    reals* roots
    reals* shifts

# Finds for each column the exponent e for which the column, with its rows scaled and divided by
# 2^e, has its largest entry near 2^TARGET. It reads only the shifts of `scales`.
cdef extern void measure_columns(
    pack* tile, isize ld, isize rows, isize columns, RowScales scales, reals* exponents
) noexcept nogil

# Multiplies a column by 2^exponent and by the scales of its rows.
cdef extern void scale_column(
    pack* column, isize ld, isize rows, RowScales scales, reals exponent
) noexcept nogil


cdef inline RowScales take_row_scales(Arena* arena, isize rows) noexcept nogil:
    """Take scales for so many rows."""
    cdef reals* roots = <reals*>take(arena, rows, sizeof(reals))
    return RowScales(roots, <reals*>take(arena, rows, sizeof(reals)))


cdef inline RowScales unscaled_rows() noexcept nogil:
    """Return the RowScales that leave every row as it is."""
    return RowScales(NULL, NULL)


cdef inline mask in_safe_range(reals squares) noexcept nogil:
    """Return the lanes in which a column with this sum of squares needs no scaling."""
    return (
        (squares > power_of_two(splat(2 * LOWEST)))
        & (squares < power_of_two(splat(2 * HIGHEST)))
    )


cdef inline mask is_nonfinite(reals exponent) noexcept nogil:
    """Return the lanes in which the column with this exponent holds NaN or Inf."""
    return ~(exponent < splat(INFINITY))


cdef inline pack not_a_number() noexcept nogil:
    """Return NaN in every lane and part."""
    return make_pack(splat(NAN), splat(NAN))


cdef inline reals exponent_of(reals size) noexcept nogil:
    """Return floor(log2 size), subnormal numbers included, or ZERO_EXPONENT for 0."""
    cdef mask subnormal = size < splat(TINY)
    cdef reals lift = keep(subnormal, splat(60))
    return choose(
        size == splat(0), splat(ZERO_EXPONENT), exponent_field(size * power_of_two(lift)) - lift
    )


cdef inline Power power(reals exponent) noexcept nogil:
    """Return 2^exponent, with the exponent clamped to ±SPAN."""
    cdef Power result
    cdef reals third
    exponent = choose(exponent < splat(SPAN), larger(exponent, splat(-SPAN)), splat(SPAN))
    third = nearest_whole(exponent * splat(1.0 / 3))
    result.third = power_of_two(third)
    result.rest = power_of_two(exponent - third - third)
    return result


cdef inline pack times(pack value, Power factor) noexcept nogil:
    """Multiply by a Power. That is exact unless the result leaves the range."""
    return value * factor.third * factor.third * factor.rest


cdef inline reals scaled(reals value, reals exponent) noexcept nogil:
    """Return value * 2^exponent, for any exponent."""
    return times(as_pack(value), power(exponent)).re


cdef inline inlined measure_entries(
    pack* start, isize step, isize count, reals* shifts, reals* exponent
) noexcept nogil:
    """Find the exponent of the largest entry of a row or column, or Inf if one is not finite.

    Entry i counts as multiplied by 2^shifts[i], unless `shifts` is NULL.
    """
    cdef reals peak = splat(0), highest = splat(ZERO_EXPONENT)
    cdef mask finite = every_lane()
    cdef isize i
    for i in range(count):
        finite = finite & is_number(start[i * step] * splat(0))
        if shifts == NULL:
            peak = larger(peak, size_of(start[i * step]))
        else:
            highest = larger(highest, exponent_of(size_of(start[i * step])) + shifts[i])
    if shifts == NULL:
        highest = exponent_of(peak)
    exponent[0] = choose(finite, highest, splat(INFINITY))


cdef inline void normalise_columns(
    pack* tile, isize ld, isize rows, isize columns, RowScales scales, reals* exponents
) noexcept nogil:
    """Apply the rows' scales, bring every column to about 2^TARGET, and note its exponent."""
    cdef isize c
    measure_columns(tile, ld, rows, columns, scales, exponents)
    for c in range(columns):
        scale_column(tile + c, ld, rows, scales, -exponents[c])


cdef inline void scale_into_range(
    pack* tile, isize ld, isize rows, isize columns, reals* exponents, reals* squares
) noexcept nogil:
    """Scale only the columns that are outside the safe range.

    The others get exponent 0, and they alone a sum of squares that is not 0.
    """
    cdef isize c
    cdef mask safe
    for c in range(columns):
        squares[c] = sum_of_squares(tile + c, ld, rows)
        safe = in_safe_range(squares[c])
        exponents[c], squares[c] = splat(0), keep(safe, squares[c])
        if bits(~safe):
            measure_columns(tile + c, ld, rows, 1, unscaled_rows(), exponents + c)
            exponents[c] = keep(~safe & (exponents[c] > splat(ZERO_EXPONENT // 2)), exponents[c])
            scale_column(tile + c, ld, rows, unscaled_rows(), -exponents[c])


cdef inline void restore_column(pack* column, isize ld, isize rows, reals exponent) noexcept nogil:
    """Undo a column's scaling. One that held NaN or Inf becomes all NaN."""
    cdef isize i
    if bits(exponent == splat(0)) != ALL_LANES:
        scale_column(column, ld, rows, unscaled_rows(), exponent)
        for i in range(rows):
            column[i * ld] = choose(is_nonfinite(exponent), not_a_number(), column[i * ld])


cdef inline reals highest_of(reals* exponents, isize count) noexcept nogil:
    """Return the largest of so many exponents, or ZERO_EXPONENT if there are none."""
    cdef reals highest = splat(ZERO_EXPONENT)
    cdef isize c
    for c in range(count):
        highest = larger(highest, exponents[c])
    return highest
