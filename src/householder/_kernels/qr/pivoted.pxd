"""QR with column and row pivoting, where each lane makes its own choices."""

from ..base.arena cimport Arena, take
from ..base.tasks cimport Team, stopped_in_tile
from ..base.views cimport isize
from ..simd.pack cimport *
from ..steps.reflector cimport Reflector, make_reflector
from ..steps.sums cimport sum_of_squares
from ..steps.trailing_update cimport Sweep, stored_sweep, sweep_any
from ..tiles.matrix cimport PER_LANE, Matrix, entry, of_tile, set_entry
from .scaling cimport HEADROOM, scaled
from .tile_set cimport dots_of, reflectors_of

cdef enum Swapping:
    FORWARD
    UNDO

# Step j exchanged line j with line targets[j * LANES + lane].
ctypedef struct Swaps:
    isize* targets
    reals* places  # the same, to compare
    isize count


cdef inline Swaps take_swaps(Arena* arena, isize most) noexcept nogil:
    cdef isize* targets = <isize*>take(arena, most * LANES, sizeof(isize))
    return Swaps(targets, <reals*>take(arena, most, sizeof(reals)), 0)


cdef inline void record_swap(Swaps* swaps, reals targets) noexcept nogil:
    cdef int lane
    for lane in range(LANES):
        swaps.targets[swaps.count * LANES + lane] = <isize>lanes_of(&targets)[lane]
    swaps.places[swaps.count] = targets
    swaps.count += 1


cdef inline void record_shared_swap(Swaps* swaps, isize target) noexcept nogil:
    cdef int lane
    for lane in range(LANES):
        swaps.targets[swaps.count * LANES + lane] = target
    swaps.places[swaps.count] = splat(<double>target)
    swaps.count += 1


cdef inline void adopt_swaps(Swaps* swaps, Swaps* others, mask chosen) noexcept nogil:
    """Take the others' in the chosen lanes."""
    cdef isize j, count = min(swaps.count, others.count)  # they differ after Ctrl-C
    swaps.count = 0
    for j in range(others.count if bits(chosen) == ALL_LANES else count):
        record_swap(swaps, choose(chosen, others.places[j], swaps.places[j]))


cdef inline inlined exchange(
    Swaps* swaps, isize j, reals* lines, isize spacing, isize count, isize step, int parts
) noexcept nogil:
    """Do swap j, with one blend of the two lines for each distinct target."""
    cdef const isize* targets = swaps.targets + j * LANES
    cdef reals held, wanted = swaps.places[j]
    cdef reals* here
    cdef reals* there
    cdef mask chosen
    cdef unsigned done = 0
    cdef isize i
    cdef int lane, part
    for lane in range(LANES):
        if done >> lane & 1 or targets[lane] == j:
            continue
        chosen = wanted == splat(<double>targets[lane])
        done |= bits(chosen)
        here, there = lines + j * spacing, lines + targets[lane] * spacing
        for i in range(count):
            for part in range(parts):
                held = here[i * step + part]
                here[i * step + part] = choose(chosen, there[i * step + part], held)
                there[i * step + part] = choose(chosen, held, there[i * step + part])


cdef inline compiled_once exchange_lines(
    Swaps* swaps, isize j, Matrix matrix, isize count
) noexcept nogil:
    """Do swap j on the rows of a matrix of either holding, which have `count` entries."""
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


cdef inline compiled_once permute(
    Swaps* swaps, pack* tile, isize spacing, isize count, isize step, Swapping swapping
) noexcept nogil:
    """Do or undo the swaps on lines of `count` packs. Lines lie `spacing` apart, entries `step`."""
    cdef isize j
    for j in range(swaps.count):
        exchange(
            swaps, swaps.count - 1 - j if swapping == UNDO else j, parts_of(tile), spacing * PARTS,
            count, step * PARTS, PARTS,
        )


cdef inline compiled_once permute_reals(Swaps* swaps, reals* values) noexcept nogil:
    cdef isize j
    for j in range(swaps.count):
        exchange(swaps, j, values, 1, 1, 1, 1)


cdef inline reals unscaled_weight(reals exponent, reals highest) noexcept nogil:
    """The pivoting weight under which scaled columns compete at their true lengths."""
    return scaled(splat(1), exponent - highest + splat(HEADROOM))


cdef inline compiled_once factor_pivoted(
    pack* tile, isize ld, isize rows, isize n, isize columns, reals* weights, Swaps* column_swaps,
    Swaps* row_swaps, mask pivoted, Team* team,
) noexcept nogil:
    """As reduce_tiles, but each step takes the column whose length times its weight is greatest.

    Lengths are summed afresh at each step, since downdating them loses accuracy. With
    `row_swaps`, that column's largest entry becomes the pivot (Powell and Reid), so that light
    rows keep their digits beside heavy ones. Lanes that are not `pivoted` keep their order.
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
        for c in range(j, n if j + 1 < n else j):
            key = root(sum_of_squares(tile + j * ld + c, ld, rows - j)) * weights[c]
            place = choose(key > best, splat(<double>c), place)
            best = larger(key, best)
        record_swap(column_swaps, choose(pivoted, place, splat(<double>j)))
        exchange(column_swaps, j, parts_of(tile), PARTS, rows, ld * PARTS, PARTS)
        exchange(column_swaps, j, weights, 1, 1, 1, 1)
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
