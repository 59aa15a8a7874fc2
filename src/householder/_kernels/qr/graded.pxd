"""Rows of very unlike weights: how heavy each is, and what of it may be only rounding.

A row's level is the exponent of its weight's root. Sizes here are exponents too, so that no weight
is out of range.
"""

from ..base.arena cimport Arena, take
from ..base.requests cimport RankRule
from ..base.views cimport isize
from ..simd.pack cimport *
from ..tiles.matrix cimport Matrix, entry, set_entry
from .scaling cimport HEADROOM, ZERO_EXPONENT, exponent_of, highest_of, power, scaled, times

cdef enum:
    ALIKE = 2  # levels no further apart than this count as one
    # Levels further apart than this cost light rows more than three digits (two in single
    # precision), unless rows are pivoted and the heavy ones are eliminated first.
    STIFF_LEVELS = 6 + 4 * DOUBLE
    # Rounding in a row g times as heavy as another costs that one up to g² eps. Up to 2^NEAR_LEVELS
    # this is borne, as it is on the fast path in single precision.
    NEAR_LEVELS = 6
    STORED_FOLDS = 32  # a stored summary does not tell its folds, and counts as one full tier

ctypedef struct Grading:
    reals* levels  # of the rows
    reals* bare  # each column's size without the weights
    reals* weighted  # and with them
    # The rounding of entry (i, c) is below row_sizes[i] * column_rounding[c] and most_rounding[c].
    # These four are plain numbers.
    reals* units  # which bring the columns to one bare size
    reals* row_sizes
    reals* column_rounding
    reals* most_rounding
    mask* spent  # the rows of which only rounding may be left
    reals lightest, heaviest
    mask graded  # the lanes whose levels are not alike


cdef inline Grading take_grading(Arena* arena, isize rows, isize n) noexcept nogil:
    cdef Grading grading
    grading.levels = <reals*>take(arena, rows, sizeof(reals))
    grading.bare = <reals*>take(arena, n, sizeof(reals))
    grading.weighted = <reals*>take(arena, n, sizeof(reals))
    grading.row_sizes = <reals*>take(arena, rows, sizeof(reals))
    grading.column_rounding = <reals*>take(arena, n, sizeof(reals))
    grading.most_rounding = <reals*>take(arena, n, sizeof(reals))
    grading.units = <reals*>take(arena, n, sizeof(reals))
    grading.spent = <mask*>take(arena, rows, sizeof(mask))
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
    Grading* grading, Matrix matrix, isize rows, isize n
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


cdef inline reals level_by_size(Grading* grading, Matrix matrix, isize i, isize n) noexcept nogil:
    """The level that row i would need for its entries to be of their columns' sizes."""
    cdef reals size, level = splat(ZERO_EXPONENT)
    cdef isize c
    for c in range(n):
        size = size_at(matrix, i, c)
        level = choose(
            is_live(size) & is_live(grading.bare[c]), larger(level, size - grading.bare[c]), level
        )
    return level


cdef inline reals size_beside(Grading* grading, isize i, isize neighbour) noexcept nogil:
    """A neighbour's size at row i's level, or 0 unless their levels are near."""
    cdef reals step = grading.levels[i] - grading.levels[neighbour]
    cdef mask near = magnitude(step) <= splat(NEAR_LEVELS)
    return keep(near, grading.row_sizes[neighbour] * power_of_two(keep(near, step)))


cdef inline compiled_once bound_rounding(
    Grading* grading, Matrix matrix, isize rows, isize n, reals folds, const RankRule* rule
) noexcept nogil:
    """A row's rounding is relative to its own size. But neighbours may be a triangle, whose last
    rows hold the rounding of the first, so each counts as large as the one before it.

    A row is rounded a few times as it is weighted, and once for each pivot. The roundings of the
    `folds` behind it add up as a random walk. That of coarser entries does not grow.
    """
    cdef double epsilon = EPSILON if rule.entry_rounding > 0 else max(<double>EPSILON, rule.epsilon)
    cdef reals tolerance = larger(
        root(splat(1) + folds * splat(0.25)) * splat((n + 4) * epsilon), splat(rule.entry_rounding)
    )
    cdef reals* sizes = grading.row_sizes
    cdef reals* levels = grading.levels
    cdef isize i, c
    weigh_as_bare(grading, n, grading.units)
    for i in range(rows):
        sizes[i] = size_beside(grading, i, i - 1) if i else splat(0)
        for c in range(n):
            sizes[i] = larger(sizes[i], size_of(entry(matrix, i, c)) * grading.units[c])
    for i in range(rows - 2, -1, -1):
        sizes[i] = larger(sizes[i], keep(levels[i] == levels[i + 1], sizes[i + 1]))
    for c in range(n):
        grading.column_rounding[c] = tolerance / grading.units[c]
        grading.most_rounding[c] = scaled(tolerance, grading.weighted[c] + splat(1))


cdef inline reals rounding_at(Grading* grading, isize i, isize c) noexcept nogil:
    return smaller(grading.row_sizes[i] * grading.column_rounding[c], grading.most_rounding[c])


cdef inline void weigh_as_bare(Grading* grading, isize n, reals* weights) noexcept nogil:
    """Pivoting weights for the graded lanes, under which neither units nor weights favour a column.
    Only then does each row keep its own digits."""
    cdef reals smallest = lightest_of(grading.bare, n), weight
    cdef isize c
    for c in range(n):
        weight = scaled(splat(1), smaller(smallest - grading.bare[c], splat(0)) + splat(HEADROOM))
        weights[c] = larger(weight, splat(TINY))


cdef inline reals size_for(Grading* grading, reals level, isize column) noexcept nogil:
    """The size that a column has among the rows of this level."""
    return smaller(level + grading.bare[column], grading.weighted[column])


cdef inline bint may_drown(
    Grading* grading, Matrix r, isize rows, isize steps, const isize* order
) noexcept nogil:
    """Whether, in a factoring by reflections alone, far heavier rows were left below a pivot."""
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
