"""Measures the columns of a matrix with graded rows, and bounds the rounding in its entries."""

from ..base.views cimport isize
from ..simd.pack cimport *
from ..tiles.matrix cimport Matrix, entry, set_entry
from .graded cimport (
    ALIKE,
    NEAR_LEVELS,
    Grading,
    choose_graded_weights,
    is_live,
    lightest_of,
    size_at,
)
from .scaling cimport ZERO_EXPONENT, highest_of, power, scaled, times


cdef public outlined start_grading(
    Grading* grading, Matrix matrix, isize rows, isize n
) noexcept nogil:
    """Compare the levels first, and read the entries only if some lane's levels are not alike."""
    cdef reals size, level, low = lightest_of(grading.levels, rows)
    cdef reals high = highest_of(grading.levels, rows)
    cdef isize i, c
    grading.heaviest, grading.graded = high, high > low + splat(ALIKE)
    if not bits(grading.graded):
        return
    low, high = splat(-ZERO_EXPONENT), splat(ZERO_EXPONENT)
    for c in range(n):
        grading.unweighted[c] = grading.weighted[c] = splat(ZERO_EXPONENT)
        for i in range(rows):
            size = size_at(matrix, i, c)
            level = choose(is_live(size), grading.levels[i], splat(0))
            grading.unweighted[c] = larger(grading.unweighted[c], size - level)
            grading.weighted[c] = larger(grading.weighted[c], size)
            low = choose(is_live(size), smaller(low, level), low)
            high = choose(is_live(size), larger(high, level), high)
    # Rows of zeros have no say.
    grading.heaviest = choose(grading.graded & is_live(high), high, grading.heaviest)
    grading.lightest, grading.graded = low, high > low + splat(ALIKE)


cdef inline reals size_beside(Grading* grading, isize i, isize neighbour) noexcept nogil:
    """Return a neighbour's size at row i's level, or 0 unless their levels are near."""
    cdef reals step = grading.levels[i] - grading.levels[neighbour]
    cdef mask near = magnitude(step) <= splat(NEAR_LEVELS)
    return keep(near, grading.row_sizes[neighbour] * power_of_two(keep(near, step)))


cdef public outlined bound_rounding(
    Grading* grading, Matrix matrix, isize rows, isize n, reals folds, double row_epsilon,
    double entry_rounding,
) noexcept nogil:
    """Bound each entry's rounding by the product of its row's size and its column's.

    A row's rounding is relative to its own size. But neighbours may be a triangle, whose last rows
    hold the rounding of the first, so each counts as large as the one before it.

    A row is rounded a few times as it is weighted, and once for each pivot. The roundings of the
    `folds` behind it add up as a random walk. That of coarser entries does not grow.
    """
    cdef double epsilon = EPSILON if entry_rounding > 0 else max(<double>EPSILON, row_epsilon)
    cdef reals tolerance = larger(
        root(splat(1) + folds * splat(0.25)) * splat((n + 4) * epsilon), splat(entry_rounding)
    )
    cdef reals* sizes = grading.row_sizes
    cdef reals* levels = grading.levels
    cdef isize i, c
    choose_graded_weights(grading, n, grading.units)
    for i in range(rows):
        sizes[i] = size_beside(grading, i, i - 1) if i else splat(0)
        for c in range(n):
            sizes[i] = larger(sizes[i], size_of(entry(matrix, i, c)) * grading.units[c])
    for i in range(rows - 2, -1, -1):
        sizes[i] = larger(sizes[i], keep(levels[i] == levels[i + 1], sizes[i + 1]))
    for c in range(n):
        grading.column_rounding[c] = tolerance / grading.units[c]
        grading.most_rounding[c] = scaled(tolerance, grading.weighted[c] + splat(1))


cdef public outlined remove_weights(
    Grading* grading, Matrix r, isize rows, isize n, Matrix unweighted, reals* weights
) noexcept nogil:
    """Divide each row by 2^level, and each column by its largest entry to keep it in range."""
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
            set_entry(unweighted, i, c, value)
            squares = add_square(value, squares)
        weights[c] = keep(squares > splat(0), splat(1) / root(squares))
