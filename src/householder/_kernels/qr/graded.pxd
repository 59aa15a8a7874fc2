"""Rows of very unlike weights: how heavy each is, and what of it is only rounding.

A row's level is the exponent of its weight's root; a reflection passes levels on to the rows that
it mixes. Sizes here are exponents too, so that no weight is out of range.
"""

from ..base.arena cimport Arena, take
from ..base.views cimport isize
from ..simd.pack cimport *
from ..tiles.matrix cimport SHARED, Matrix, entry, set_entry
from .scaling cimport ZERO_EXPONENT, exponent_of, highest_of, power, times

cdef enum:
    ALIKE = 2  # levels no further apart than this count as one
    # Levels further apart than this cost light rows more than three digits (two in single
    # precision), unless rows are pivoted and the heavy ones' rounding is cleared.
    STIFF_LEVELS = 6 + 4 * DOUBLE

ctypedef struct Grading:
    reals* levels  # of the rows
    reals* bare  # each column's size without the weights
    reals* weighted  # and with them
    reals rounding  # the tolerance
    reals lightest, heaviest
    mask graded  # the lanes whose levels are not alike


cdef inline Grading take_grading(Arena* arena, isize rows, isize n) noexcept nogil:
    cdef Grading grading
    grading.levels = <reals*>take(arena, rows, sizeof(reals))
    grading.bare = <reals*>take(arena, n, sizeof(reals))
    grading.weighted = <reals*>take(arena, n, sizeof(reals))
    grading.graded = no_lanes()
    return grading


cdef inline mask is_live(reals exponent) noexcept nogil:
    return exponent > splat(ZERO_EXPONENT // 2)


cdef inline reals size_at(Matrix matrix, isize i, isize j) noexcept nogil:
    return exponent_of(size_of(entry(matrix, i, j)))


cdef inline reals lightest_of(reals* levels, isize rows) noexcept nogil:
    cdef reals lightest = splat(-ZERO_EXPONENT)
    cdef isize i
    for i in range(rows):
        lightest = choose(is_live(levels[i]), smaller(lightest, levels[i]), lightest)
    return keep(lightest < splat(-ZERO_EXPONENT), lightest)


cdef inline compiled_once start_grading(
    Grading* grading, Matrix matrix, isize rows, isize n, reals tolerance
) noexcept nogil:
    """Measure a matrix whose levels are set."""
    cdef reals size, level, low = lightest_of(grading.levels, rows)
    cdef reals high = highest_of(grading.levels, rows)
    cdef isize i, c
    grading.heaviest, grading.graded = high, high > low + splat(ALIKE)
    if not bits(grading.graded):
        return
    low, high = splat(-ZERO_EXPONENT), splat(ZERO_EXPONENT)
    for c in range(n):
        grading.bare[c] = grading.weighted[c] = splat(ZERO_EXPONENT)
        for i in range(rows):
            size = size_at(matrix, i, c)
            level = choose(is_live(size), grading.levels[i], splat(0))
            grading.bare[c] = larger(grading.bare[c], size - level)
            grading.weighted[c] = larger(grading.weighted[c], size)
            low = choose(is_live(size), smaller(low, level), low)
            high = choose(is_live(size), larger(high, level), high)
    # Rows of zeros have no say.
    grading.heaviest = choose(grading.graded & is_live(high), high, grading.heaviest)
    grading.lightest, grading.graded = low, high > low + splat(ALIKE)
    # One elimination leaves a few eps, however few the rows.
    grading.rounding = exponent_of(larger(tolerance, splat(8 * EPSILON)))


cdef inline reals size_for(Grading* grading, reals level, isize column) noexcept nogil:
    """The size that a column has among the rows of this level."""
    return smaller(level + grading.bare[column], grading.weighted[column])


cdef inline compiled_once clear_rounding(
    Grading* grading, Matrix matrix, isize rows, isize n, isize j, const isize* order
) noexcept nogil:
    """After step j, zero each column in those heaviest rows that hold only rounding there.

    Left in, it would multiply those rows' large residuals and drown the lighter rows. The
    column sizes are in the matrix's order, or are looked up through `order`.
    """
    cdef reals* levels = grading.levels
    cdef reals pivot = size_at(matrix, j, j), heaviest = splat(ZERO_EXPONENT), ratio, speaking
    # LAPACK's vectors have a head of 1.
    cdef reals length = splat(-1) if matrix.holding == SHARED else pivot
    cdef isize i, c, own, first = j if order == NULL else order[j]
    cdef mask graded = grading.graded, active = graded & is_live(pivot)
    for i in range(j + 1, rows):
        ratio = smaller(size_at(matrix, i, j) - length, splat(0))
        levels[j] = choose(active, larger(levels[j], levels[i] + ratio), levels[j])
    for i in range(j + 1, rows):
        ratio = smaller(size_at(matrix, i, j) - length, splat(0))
        levels[i] = choose(active, larger(levels[i], levels[j] + ratio), levels[i])
        heaviest = larger(heaviest, levels[i])
    for c in range(j + 1, n):
        own = c if order == NULL else order[c]
        # Column c has taken on the pivot column's rounding, in this proportion.
        ratio = choose(active, size_at(matrix, j, c) - pivot, splat(ZERO_EXPONENT))
        grading.bare[own] = larger(grading.bare[own], grading.bare[first] + ratio)
        grading.weighted[own] = larger(grading.weighted[own], grading.weighted[first] + ratio)
        speaking = splat(2 * ZERO_EXPONENT)  # just above the heaviest level with more than rounding
        for i in range(j + 1, rows):
            ratio = size_at(matrix, i, c)
            speaking = choose(
                is_live(ratio) & (ratio > size_for(grading, levels[i], own) + grading.rounding),
                larger(speaking, levels[i] + splat(ALIKE)), speaking,
            )
            if not bits(graded & (speaking < heaviest)):
                break
        for i in range(j + 1, rows if bits(graded & (speaking < heaviest)) else 0):
            set_entry(matrix, i, c, keep(~(graded & (levels[i] > speaking)), entry(matrix, i, c)))


cdef inline bint may_drown(
    Grading* grading, Matrix r, isize rows, isize steps, const isize* order
) noexcept nogil:
    """Whether, in a factoring that cleared nothing, far heavier rows were left below a pivot."""
    cdef reals heaviest = splat(ZERO_EXPONENT), gap = splat(STIFF_LEVELS)
    cdef isize i
    for i in range(rows - 1, -1, -1):
        heaviest = larger(heaviest, grading.levels[i])
        if i < steps and bits(
            (heaviest > grading.lightest + gap)
            & (size_for(grading, heaviest, order[i]) > size_at(r, i, i) + gap)
        ):
            return True
    return False


cdef inline compiled_once remove_weights(
    Grading* grading, Matrix r, isize rows, isize n, Matrix bare, reals* weights
) noexcept nogil:
    """Copy a triangle with its rows at one level; `weights` bring its columns to unit length."""
    cdef reals size, peak, squares
    cdef pack value
    cdef isize i, c
    for c in range(n):
        peak, squares = splat(ZERO_EXPONENT), splat(0)
        for i in range(min(c + 1, rows)):
            size = size_at(r, i, c)
            peak = choose(is_live(size), larger(peak, size - grading.levels[i]), peak)
        for i in range(min(c + 1, rows)):
            value = times(entry(r, i, c), power(-peak - grading.levels[i]))
            set_entry(bare, i, c, value)
            squares = add_square(value, squares)
        weights[c] = keep(squares > splat(0), splat(1) / root(squares))
