"""The steps of the elimination for graded rows, each with its account of the rounding."""

from libc.math cimport INFINITY

from ..base.tasks cimport stopped_in_tile
from ..base.views cimport isize
from ..simd.pack cimport *
from ..steps.reflector cimport negligible_square
from ..tiles.matrix cimport Matrix, entry, set_entry, transposed
from ..tiles.tile cimport fill
from .elimination cimport REFLECTORS, Below, Elimination
from .graded cimport NEAR_LEVELS, Grading, lightest_of, rounding_at
from .pivoted cimport Swaps, exchange_lines, exchange_reals, permute_reals, record_swap
from .scaling cimport ZERO_EXPONENT, exponent_of, highest_of


cdef inline void drop_cancelled_rows(Elimination* work, isize j) noexcept nogil:
    """Zero the rows of which only rounding may be left, if a far lighter row would suffer from it.

    That row is the best pivot that is no rounding or, failing one, the lightest row that is left.
    """
    cdef Grading* grading = work.grading
    cdef reals* sizes = grading.row_sizes
    cdef reals size, peak, best = splat(0), lighter = splat(INFINITY), lightest = lighter
    cdef mask cancelled, left
    cdef isize i, c
    for i in range(j, work.rows):
        peak, left = splat(0), no_lanes()
        for c in range(j, work.n):
            size = size_of(entry(work.matrix, i, c))
            left = left | (size > splat(0))
            peak = larger(peak, keep(size > rounding_at(grading, i, c), size * grading.units[c]))
        lighter, best = choose(peak > best, sizes[i], lighter), larger(best, peak)
        lightest = choose(left, smaller(lightest, sizes[i]), lightest)
        grading.cancelled[i] = grading.graded & left & (peak == splat(0))
    lighter = choose(best > splat(0), lighter, lightest) * splat(1 << NEAR_LEVELS)
    for i in range(j, work.rows):
        cancelled = grading.cancelled[i] & (sizes[i] > lighter)
        if bits(cancelled):
            for c in range(j, work.n):
                set_entry(work.matrix, i, c, keep(~cancelled, entry(work.matrix, i, c)))


cdef inline mask choose_pivot(Elimination* work, isize j) noexcept nogil:
    """Bring the largest weighted entry to place (j, j), and return the lanes that have one."""
    cdef reals peak, best = splat(0), row = splat(<double>j), column = row
    cdef reals least = root(negligible_square())
    cdef Grading* grading = work.grading
    cdef mask graded = grading.graded
    cdef isize i, c
    for c in range(j, work.n):
        peak = splat(0)
        for i in range(j, work.rows):
            peak = larger(peak, size_of(entry(work.matrix, i, c)))
        peak = keep(graded & (peak > least), peak * work.weights[c])
        column = choose(peak > best, splat(<double>c), column)
        best = larger(best, peak)
    record_swap(work.column_swaps, column)
    exchange_lines(work.column_swaps, j, transposed(work.matrix), work.rows)
    exchange_reals(work.column_swaps, j, work.weights)
    exchange_reals(work.column_swaps, j, grading.units)
    exchange_reals(work.column_swaps, j, grading.column_rounding)
    exchange_reals(work.column_swaps, j, grading.most_rounding)
    graded, best = graded & (best > splat(0)), splat(0)
    for i in range(j, work.rows):
        peak = keep(graded, size_of(entry(work.matrix, i, j)))
        row = choose(peak > best, splat(<double>i), row)
        best = larger(best, peak)
    record_swap(work.row_swaps, row)
    exchange_lines(work.row_swaps, j, work.matrix, work.columns)
    exchange_reals(work.row_swaps, j, grading.levels)
    exchange_reals(work.row_swaps, j, grading.row_sizes)
    return graded


cdef inline void spread_sizes(Elimination* work, isize j, mask has_pivot) noexcept nogil:
    """Give each row its share of the pivot row's size and level, and pass its own level back."""
    cdef Grading* grading = work.grading
    cdef reals* sizes = grading.row_sizes
    cdef reals* levels = grading.levels
    cdef reals share, below, pivot = size_of(entry(work.matrix, j, j)), level = levels[j]
    cdef isize i
    for i in range(j, work.rows):
        set_entry(work.matrix, i, j, keep(has_pivot | ~grading.graded, entry(work.matrix, i, j)))
        share = keep(has_pivot, size_of(entry(work.matrix, i, j)) / pivot)
        sizes[i], below = larger(sizes[i], sizes[j] * share), exponent_of(share)
        level = larger(level, levels[i] + below)
        levels[i] = larger(levels[i], levels[j] + below)
    levels[j] = choose(grading.graded & ~has_pivot, splat(ZERO_EXPONENT), level)


cdef inline void eliminate_column(Elimination* work, isize j, mask has_pivot) noexcept nogil:
    """Turn row j into U's, and subtract its multiples from the rows below."""
    cdef Matrix matrix = work.matrix
    cdef reals* most = work.grading.most_rounding
    cdef pack ratio, value
    cdef isize i, c
    for c in range(j + 1, work.n):
        value = entry(matrix, j, c)
        ratio = keep(has_pivot, value / entry(matrix, j, j))
        set_entry(matrix, j, c, choose(work.grading.graded, ratio, value))
        most[c] = larger(most[c], most[j] * size_of(ratio))
        if bits(has_pivot):
            for i in range(j + 1, work.rows):
                value = entry(matrix, i, c)
                value = choose(has_pivot, mul_sub(entry(matrix, i, j), ratio, value), value)
                set_entry(matrix, i, c, value)


cdef public outlined eliminate(Elimination* work, reals* rank) noexcept nogil:
    """Eliminate one column at a time, and then move U out of the matrix, which leaves L."""
    cdef isize j, c, steps = min(work.rows, work.n)
    cdef pack value
    cdef mask has_pivot
    work.column_swaps.count = work.row_swaps.count = 0
    rank[0] = splat(0)
    for j in range(steps):
        if stopped_in_tile(work.team, work.rows, work.n):
            return
        if j:
            drop_cancelled_rows(work, j)
        has_pivot = choose_pivot(work, j)
        spread_sizes(work, j, has_pivot)
        eliminate_column(work, j, has_pivot)
        rank[0] = rank[0] + keep(has_pivot, splat(1))
    for j in range(steps):
        for c in range(j + 1):
            set_entry(work.upper, j, c, constant(c == j))
        for c in range(j + 1, work.n):
            value = entry(work.matrix, j, c)
            set_entry(work.upper, j, c, value)
            set_entry(work.matrix, j, c, keep(~work.grading.graded, value))


cdef public outlined reverse_pivots(Elimination* work, reals rank) noexcept nogil:
    """Put a tile's lightest pivot first.

    Reflections then subtract no heavy row from a light one, which would tie that to the heavy rows'
    present fit. Rows to come may still move that fit, so only in this order do n rows stand for all
    under any later merge.

    Pivots of near levels keep their order: a triangle rounds a column's offset in one row alone.
    """
    cdef Swaps* swaps = work.row_swaps
    cdef isize j, steps = min(work.rows, work.n)
    cdef reals* levels = work.grading.levels
    rank = keep(highest_of(levels, steps) > lightest_of(levels, steps) + splat(NEAR_LEVELS), rank)
    swaps.count = 0
    for j in range(steps // 2):
        record_swap(swaps, larger(rank - splat(j + 1.0), splat(<double>j)))
        exchange_lines(swaps, j, work.matrix, work.columns)
        exchange_lines(swaps, j, transposed(work.matrix), work.rows)
        exchange_lines(swaps, j, work.upper, work.n)
    permute_reals(swaps, levels)


cdef public outlined multiply_by_upper(Elimination* work, Below below, pack* spare) noexcept nogil:
    """Form the product a row at a time in `spare`, sparing any reflectors below the diagonal."""
    cdef Matrix matrix = work.matrix
    cdef isize i, j, c, first, steps = min(work.rows, work.n)
    for i in range(steps):
        if stopped_in_tile(work.team, steps, work.n):
            return
        first = i if below == REFLECTORS else 0
        fill(spare, 1, work.n, 1, constant(0))
        for j in range(steps - 1, i - 1, -1):
            for c in range(first, work.n):
                spare[c] = mul_add(entry(matrix, i, j), entry(work.upper, j, c), spare[c])
        for c in range(first, work.n):
            set_entry(matrix, i, c, choose(work.grading.graded, spare[c], entry(matrix, i, c)))
