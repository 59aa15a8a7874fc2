"""Decides whether a wide matrix has full rank, from the triangle of its adjoint.

The rank rules speak of the columns of A, which are the rows that were reflected. So they are
measured on the way, and brought to unit length where the least norm is to be in those units.
"""

from libc.math cimport INFINITY

from ..base.views cimport isize
from ..qr.scaling cimport in_safe_range
from ..simd.pack cimport *
from .guard cimport Limits, bound_condition, columns_in_range, estimate_condition, find_limits
from .request cimport RankRule
from .rule cimport drops_noise

cdef enum:
    # Short columns lose digits beside long ones: at most the ratio of their lengths, and at most
    # the condition. One of the two must be below this.
    MOST_LOSS = 64


# The extremes among the columns of A that have been measured so far.
ctypedef struct ColumnRange:
    reals shortest, longest  # squares of the columns' lengths, but for columns of zeros
    mask in_range  # every column is in the safe range, or zero


cdef inline ColumnRange empty_range() noexcept nogil:
    """Return the ColumnRange of no columns."""
    return ColumnRange(splat(INFINITY), splat(0), every_lane())


cdef inline inlined prepare_adjoint(
    const RankRule* rule, pack* tile, isize ld, isize rows, isize m, reals* column_scales,
    ColumnRange* extremes,
) noexcept nogil:
    """Turn so many rows of the transpose into the adjoint's, and take them into `extremes`.

    The true x is the one that they give, times `column_scales`.
    """
    cdef bint unit = rule.rcond < 0 and not drops_noise(rule)
    cdef reals square, peak
    cdef mask present
    cdef pack* row
    cdef isize i, j
    for j in range(rows):
        row, square = tile + j * ld, splat(0)
        for i in range(m):
            square = add_square(row[i], square)
        present = in_safe_range(square)
        if bits(~present):
            peak = square
            for i in range(m):
                peak = peak + size_of(row[i])
            extremes.in_range = extremes.in_range & (present | (peak == splat(0)))
        column_scales[j] = keep(present, splat(1))
        if unit:
            column_scales[j], square = keep(present, splat(1) / root(square)), column_scales[j]
        extremes.shortest = choose(present, smaller(extremes.shortest, square), extremes.shortest)
        extremes.longest = larger(extremes.longest, square)
        if unit or PARTS == 2:
            for i in range(m):
                row[i] = conjugate(row[i]) * column_scales[j]


cdef inline mask has_full_row_rank(
    const RankRule* rule, pack* r, isize ld, isize m, isize n, ColumnRange* extremes,
    double most_growth, pack* inverses, pack* scratch,
) noexcept nogil:
    """Return the lanes in which an m x n matrix, whose adjoint has the triangle r, has rank m.

    Its condition must also be below `most_growth`. It leaves the reciprocals of the diagonal in
    `inverses`. `scratch` holds 3m packs.
    """
    cdef reals* squares = parts_of(scratch)
    cdef reals shortest = root(extremes.shortest), longest = root(extremes.longest)
    cdef reals lowest_row = splat(INFINITY), uneven
    cdef mask passed, sound = extremes.in_range & columns_in_range(r, ld, m, m, squares)
    cdef Limits limits
    cdef isize i
    for i in range(m):
        lowest_row = smaller(lowest_row, squares[i])
    find_limits(rule, splat(<double>m), n, &limits)
    sound = sound & (smaller(longest * limits.noise, limits.noise_norm_limit) < shortest)
    # At unit columns, no singular value is below the least of A's over the longest column.
    uneven = larger(longest / root(lowest_row), splat(1))
    limits.unit = larger(limits.unit * uneven, splat(1 / most_growth))
    limits.unit = larger(
        limits.unit, keep(longest > shortest * splat(MOST_LOSS), splat(1.0 / MOST_LOSS))
    )
    limits.raw = limits.noise = splat(0)
    bound_condition(r, ld, m, &limits, inverses, parts_of(scratch + m), pointer_to(passed))
    if bits(sound & ~passed):
        passed = passed | estimate_condition(
            r, ld, m, &limits, inverses, squares, scratch + 2 * m, bits(sound & ~passed)
        )
    return sound & passed
