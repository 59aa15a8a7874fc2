"""The pivoted QR of a tile, and the permutations that go with it."""

from ..base.tasks cimport Team, stopped_in_tile
from ..base.views cimport isize
from ..simd.pack cimport *
from ..steps.reflector cimport Reflector, make_reflector
from ..steps.sums cimport sum_of_squares
from ..steps.trailing_update cimport Sweep, stored_sweep, sweep_any
from ..tiles.matrix cimport PER_LANE, Matrix, entry, of_tile, set_entry
from .pivoted cimport UNDO, Swapping, Swaps, exchange, exchange_reals, record_swap
from .tile_set cimport dots_of, reflectors_of


cdef public outlined exchange_lines(
    Swaps* swaps, isize j, Matrix matrix, isize count
) noexcept nogil:
    """Blend the rows if each lane has its own matrix, and else exchange them entry by entry."""
    cdef isize c, size = sizeof(reals), target = swaps.targets[j * LANES]
    cdef pack held
    if matrix.holding == PER_LANE:
        exchange(
            swaps, j, <reals*>matrix.data, matrix.row // size, count, matrix.column // size, PARTS
        )
        return
    for c in range(count):
        held = entry(matrix, j, c)
        set_entry(matrix, j, c, entry(matrix, target, c))
        set_entry(matrix, target, c, held)


cdef public outlined permute(
    Swaps* swaps, pack* tile, isize spacing, isize count, isize step, Swapping swapping
) noexcept nogil:
    """Do the swaps first to last, or undo them last to first."""
    cdef isize j
    for j in range(swaps.count):
        exchange(
            swaps, swaps.count - 1 - j if swapping == UNDO else j, parts_of(tile), spacing * PARTS,
            count, step * PARTS, PARTS,
        )


cdef public outlined permute_reals(Swaps* swaps, reals* values) noexcept nogil:
    """Do the swaps first to last."""
    cdef isize j
    for j in range(swaps.count):
        exchange_reals(swaps, j, values)


cdef public outlined factor_pivoted(
    pack* tile, isize ld, isize rows, isize n, isize columns, reals* weights, Swaps* column_swaps,
    Swaps* row_swaps, mask pivoted, Team* team,
) noexcept nogil:
    """Choose a column, then a row, and reflect, one step at a time.

    Lengths are summed afresh at each step, since downdating them loses accuracy. With `row_swaps`,
    the column's largest entry becomes the pivot (Powell and Reid), so that light rows keep their
    digits beside heavy ones.
    """
    cdef Matrix matrix = of_tile(tile, ld)
    cdef Reflector* reflectors = reflectors_of(tile, ld)
    cdef pack* dots = dots_of(tile, ld)
    cdef Sweep sweep
    cdef reals best, place, key
    cdef isize i, j, c
    column_swaps.count = 0
    if row_swaps != NULL:
        row_swaps.count = 0
    for j in range(min(rows, n)):
        if stopped_in_tile(team, rows, columns):
            return
        best, place = splat(0), splat(<double>j)
        if j + 1 < n:
            for c in range(j, n):
                key = root(sum_of_squares(tile + j * ld + c, ld, rows - j)) * weights[c]
                place = choose(key > best, splat(<double>c), place)
                best = larger(key, best)
        record_swap(column_swaps, choose(pivoted, place, splat(<double>j)))
        exchange(column_swaps, j, parts_of(tile), PARTS, rows, ld * PARTS, PARTS)
        exchange_reals(column_swaps, j, weights)
        if row_swaps != NULL:
            best, place = size_of(tile[j * ld + j]), splat(<double>j)
            for i in range(j + 1, rows):
                # A margin spares most swaps between rows of like size.
                key = size_of(tile[i * ld + j]) * splat(0.25)
                place = choose(key > best, splat(<double>i), place)
                best = larger(key, best)
            record_swap(row_swaps, choose(pivoted, place, splat(<double>j)))
            exchange(row_swaps, j, parts_of(tile), ld * PARTS, columns, PARTS, PARTS)
        sweep = stored_sweep(matrix, NULL, j, j, tile + j, ld, rows, dots + j)
        sweep_any(&sweep, columns - j, PER_LANE)
        make_reflector(tile + j * ld + j, dots[j].re, reflectors + j)
        sweep = stored_sweep(matrix, reflectors + j, j, j, tile + j + 1, ld, rows, dots + j + 1)
        sweep_any(&sweep, columns - j - 1, PER_LANE)
