"""Rows of very unlike weights: how heavy each is, and what of it may be only rounding.

A row's level is the exponent of its weight's square root. Sizes here are exponents too, so that no
weight is out of range.
"""

from ..base.arena cimport Arena, take
from ..base.views cimport isize
from ..simd.pack cimport *
from ..tiles.matrix cimport Matrix, entry
from .scaling cimport HEADROOM, ZERO_EXPONENT, exponent_of, scaled

cdef enum:
    ALIKE = 2  # levels no further apart than this count as one
    # Levels further apart than this cost light rows more than three digits (two in single
    # precision), unless rows are pivoted and the heavy ones are eliminated first.
    STIFF_LEVELS = 6 + 4 * DOUBLE
    # Rounding in a row g times as heavy as another costs that one up to g² eps. Up to 2^NEAR_LEVELS
    # this is borne, as it is by the unscaled variant in single precision.
    NEAR_LEVELS = 6
    STORED_FOLDS = 32  # a stored partial QR does not tell its folds, and counts as so many

# What is known of the sizes in a weighted matrix.
ctypedef struct Grading:
    reals* levels  # of the rows
    reals* unweighted  # each column's size without the weights
    reals* weighted  # and with them
    # The rounding of entry (i, c) is below row_sizes[i] * column_rounding[c] and most_rounding[c].
    # These four are plain numbers.
    reals* units  # which bring the columns to one unweighted size
    reals* row_sizes
    reals* column_rounding
    reals* most_rounding
    mask* cancelled  # the rows of which only rounding may be left
    reals lightest, heaviest  # levels, among the rows that are not zero
    mask graded  # the lanes whose levels are not alike

# Finds the graded lanes and `heaviest` and, if any lane is graded, `lightest` and the columns'
# sizes. grading.levels must be set.
cdef extern void start_grading(Grading* grading, Matrix matrix, isize rows, isize n) noexcept nogil

# Sets the bounds that `rounding_at` combines, for rows that have been through so many folds. It
# needs `start_grading` to have run.
# `row_epsilon` is that of any coarser arithmetic that made the rows, or 0. If `entry_rounding` is
# positive, only the entries are coarse, and by so much.
cdef extern void bound_rounding(
    Grading* grading, Matrix matrix, isize rows, isize n, reals folds, double row_epsilon,
    double entry_rounding,
) noexcept nogil

# Copies the triangle r to `unweighted` with all its rows at one level, and sets `weights` to bring
# the copy's columns to unit length.
cdef extern void remove_weights(
    Grading* grading, Matrix r, isize rows, isize n, Matrix unweighted, reals* weights
) noexcept nogil


cdef inline Grading take_grading(Arena* arena, isize rows, isize n) noexcept nogil:
    """Take a Grading for so many rows and n columns, with no lane graded yet."""
    cdef Grading grading
    grading.levels = <reals*>take(arena, rows, sizeof(reals))
    grading.unweighted = <reals*>take(arena, n, sizeof(reals))
    grading.weighted = <reals*>take(arena, n, sizeof(reals))
    grading.row_sizes = <reals*>take(arena, rows, sizeof(reals))
    grading.column_rounding = <reals*>take(arena, n, sizeof(reals))
    grading.most_rounding = <reals*>take(arena, n, sizeof(reals))
    grading.units = <reals*>take(arena, n, sizeof(reals))
    grading.cancelled = <mask*>take(arena, rows, sizeof(mask))
    grading.graded = no_lanes()
    return grading


cdef inline mask is_live(reals exponent) noexcept nogil:
    """Return the lanes in which an exponent or a level belongs to something other than zero."""
    return exponent > splat(ZERO_EXPONENT // 2)


cdef inline reals size_at(Matrix matrix, isize i, isize j) noexcept nogil:
    """Return the exponent of entry (i, j)."""
    return exponent_of(size_of(entry(matrix, i, j)))


cdef inline reals lightest_of(reals* levels, isize rows) noexcept nogil:
    """Return the lowest of the levels, passing over rows of zeros, or 0 if there are no others."""
    cdef reals lightest = splat(-ZERO_EXPONENT)
    cdef isize i
    for i in range(rows):
        lightest = choose(is_live(levels[i]), smaller(lightest, levels[i]), lightest)
    return keep(lightest < splat(-ZERO_EXPONENT), lightest)


cdef inline reals level_by_size(Grading* grading, Matrix matrix, isize i, isize n) noexcept nogil:
    """Return the level that row i would need for its entries to be of their columns' sizes."""
    cdef reals size, usual, level = splat(ZERO_EXPONENT)
    cdef isize c
    for c in range(n):
        size, usual = size_at(matrix, i, c), grading.unweighted[c]
        level = choose(is_live(size) & is_live(usual), larger(level, size - usual), level)
    return level


cdef inline reals rounding_at(Grading* grading, isize i, isize c) noexcept nogil:
    """Return a bound on the rounding error in entry (i, c)."""
    return smaller(grading.row_sizes[i] * grading.column_rounding[c], grading.most_rounding[c])


cdef inline void choose_graded_weights(Grading* grading, isize n, reals* weights) noexcept nogil:
    """Set pivoting weights under which neither units nor the rows' weights favour a column.

    Only then does each graded row keep its own digits.
    """
    cdef reals smallest = lightest_of(grading.unweighted, n), exponent
    cdef isize c
    for c in range(n):
        exponent = smaller(smallest - grading.unweighted[c], splat(0)) + splat(HEADROOM)
        weights[c] = larger(scaled(splat(1), exponent), splat(TINY))


cdef inline reals size_for(Grading* grading, reals level, isize column) noexcept nogil:
    """Return the exponent that a column has among the rows of this level."""
    return smaller(level + grading.unweighted[column], grading.weighted[column])


cdef inline bint needs_elimination(
    Grading* grading, Matrix r, isize rows, isize steps, const isize* order
) noexcept nogil:
    """Tell whether a factorisation by reflections alone left far heavier rows below a pivot.

    Their rounding may then have swamped it. `order` tells where each column of r came from.
    """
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
