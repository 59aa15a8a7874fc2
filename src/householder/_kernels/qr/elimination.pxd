"""Gaussian elimination ahead of the reflections, for rows of very unlike weights.

Heavy rows that repeat a constraint and disagree leave a large residual. Times the rounding in those
rows, it would drown the light ones. A reflection cannot tell that rounding from the true traces of
light rows that it mixes in, but elimination mixes none in. So the rows become L U first (Peters and
Wilkinson), with exact zeros in L where a heavy row has only rounding left, and L is reflected.
"""

from ..base.tasks cimport Team, stopped_in_tile
from ..base.views cimport isize
from ..simd.pack cimport *
from ..steps.reflector cimport negligible_square
from ..tiles.matrix cimport Matrix, entry, set_entry, transposed
from ..tiles.tile cimport fill
from .graded cimport ALIKE, Grading, rounding_at
from .pivoted cimport Swaps, exchange, exchange_lines, permute_reals, record_swap
from .scaling cimport ZERO_EXPONENT, exponent_of

cdef enum Below:  # what lies below the diagonal once L is reduced
    ZEROS
    REFLECTORS

ctypedef struct Elimination:
    Matrix matrix  # it becomes L
    isize rows, n
    isize columns  # with those of b, which only follow the row swaps
    Matrix upper  # U, with a diagonal of ones; min(rows, n) x n
    Grading* grading
    reals* weights  # by which columns are pivoted
    Swaps* column_swaps
    Swaps* row_swaps
    Team* team


cdef inline reals beyond_rounding(Elimination* work, isize i, isize c) noexcept nogil:
    """An entry's size, or 0 if it may be all rounding."""
    cdef reals size = size_of(entry(work.matrix, i, c))
    return keep(size > rounding_at(work.grading, i, c), size)


cdef inline mask choose_pivot(Elimination* work, isize j) noexcept nogil:
    """Record the swaps for the largest entry beyond rounding, and tell which lanes have one."""
    cdef reals peak, best = splat(0), row = splat(<double>j), column = row
    cdef reals least = root(negligible_square())
    cdef mask graded = work.grading.graded
    cdef isize i, c
    for c in range(j, work.n):
        peak = splat(0)
        for i in range(j, work.rows):
            peak = larger(peak, beyond_rounding(work, i, c))
        peak = keep(graded & (peak > least), peak * work.weights[c])
        column = choose(peak > best, splat(<double>c), column)
        best = larger(best, peak)
    record_swap(work.column_swaps, column)
    exchange_lines(work.column_swaps, j, transposed(work.matrix), work.rows)
    exchange(work.column_swaps, j, work.weights, 1, 1, 1, 1)
    exchange(work.column_swaps, j, work.grading.column_rounding, 1, 1, 1, 1)
    exchange(work.column_swaps, j, work.grading.most_rounding, 1, 1, 1, 1)
    graded, best = graded & (best > splat(0)), splat(0)
    for i in range(j, work.rows):
        peak = keep(graded, beyond_rounding(work, i, j))
        row = choose(peak > best, splat(<double>i), row)
        best = larger(best, peak)
    record_swap(work.row_swaps, row)
    exchange_lines(work.row_swaps, j, work.matrix, work.columns)
    exchange(work.row_swaps, j, work.grading.levels, 1, 1, 1, 1)
    exchange(work.row_swaps, j, work.grading.row_sizes, 1, 1, 1, 1)
    return graded


cdef inline void clear_pivot_column(Elimination* work, isize j, mask live) noexcept nogil:
    """Zero the rounding of rows heavier than the pivot's, or of all where there is no pivot."""
    cdef Grading* grading = work.grading
    cdef reals* sizes = grading.row_sizes
    cdef reals pivot = size_of(entry(work.matrix, j, j)), alike = sizes[j] * splat(1 << ALIKE)
    cdef reals share, level = grading.levels[j]
    cdef mask cleared
    cdef isize i
    for i in range(j, work.rows):
        cleared = (sizes[i] > alike) & (beyond_rounding(work, i, j) == splat(0))
        cleared = grading.graded & (cleared | ~live)
        set_entry(work.matrix, i, j, keep(~cleared, entry(work.matrix, i, j)))
        # In this share row i takes on the pivot row's rounding, and will pass its level back.
        share = keep(live, smaller(size_of(entry(work.matrix, i, j)) / pivot, splat(1)))
        sizes[i] = larger(sizes[i], sizes[j] * share)
        level = larger(level, grading.levels[i] + exponent_of(share))
    grading.levels[j] = choose(grading.graded & ~live, splat(ZERO_EXPONENT), level)


cdef inline void eliminate_column(Elimination* work, isize j, mask live) noexcept nogil:
    cdef Matrix matrix = work.matrix
    cdef reals* most = work.grading.most_rounding
    cdef pack ratio, value
    cdef isize i, c
    for c in range(j + 1, work.n):
        value = entry(matrix, j, c)
        ratio = keep(live, value / entry(matrix, j, j))
        set_entry(matrix, j, c, choose(work.grading.graded, ratio, value))
        most[c] = larger(most[c], most[j] * size_of(ratio))
        for i in range(j + 1, work.rows if bits(live) else 0):
            value = entry(matrix, i, c)
            set_entry(matrix, i, c, choose(live, mul_sub(entry(matrix, i, j), ratio, value), value))


cdef inline compiled_once eliminate(Elimination* work, reals* rank) noexcept nogil:
    """With complete pivoting, in the graded lanes. The others stay as they are, at rank 0."""
    cdef isize j, c, steps = min(work.rows, work.n)
    cdef pack value
    cdef mask live
    work.column_swaps.count = work.row_swaps.count = 0
    rank[0] = splat(0)
    for j in range(steps):
        if stopped_in_tile(work.team, work.rows, work.n):
            return
        live = choose_pivot(work, j)
        clear_pivot_column(work, j, live)
        eliminate_column(work, j, live)
        rank[0] = rank[0] + keep(live, splat(1))
    for j in range(steps):
        for c in range(j + 1):
            set_entry(work.upper, j, c, constant(c == j))
        for c in range(j + 1, work.n):
            value = entry(work.matrix, j, c)
            set_entry(work.upper, j, c, value)
            set_entry(work.matrix, j, c, keep(~work.grading.graded, value))


cdef inline void reverse_pivots(Elimination* work, reals rank) noexcept nogil:
    """Put a tile's lightest pivot first. Reflections then subtract no heavy row from a light one,
    which would tie that to the heavy rows' present fit. Rows to come may still move it.
    """
    cdef Swaps* swaps = work.row_swaps
    cdef isize j
    swaps.count = 0
    for j in range(min(work.rows, work.n) // 2):
        record_swap(swaps, larger(rank - splat(j + 1.0), splat(<double>j)))
        exchange_lines(swaps, j, work.matrix, work.columns)
        exchange_lines(swaps, j, transposed(work.matrix), work.rows)
        exchange_lines(swaps, j, work.upper, work.n)
    permute_reals(swaps, work.grading.levels)


cdef inline compiled_once multiply_by_upper(
    Elimination* work, Below below, pack* spare
) noexcept nogil:
    """Once L is reduced to a triangle, multiply that by U. `spare` holds n packs."""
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
