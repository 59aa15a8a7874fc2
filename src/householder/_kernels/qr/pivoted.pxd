"""QR with column and row pivoting, where each lane makes its own choices."""

from ..base.arena cimport Arena, take
from ..base.tasks cimport Team
from ..base.views cimport isize
from ..simd.pack cimport *
from ..tiles.matrix cimport Matrix
from .scaling cimport HEADROOM, scaled

# Whether to make recorded swaps, or to take them back.
cdef public enum Swapping:
    FORWARD
    UNDO

# A permutation of lines, which are rows or columns. Step j exchanged line j with line targets[j *
# LANES + lane].
ctypedef struct Swaps:
    isize* targets
    reals* places  # the same, to compare
    isize count

# Does swap j on the rows of a matrix of either holding, which have `count` entries.
cdef extern void exchange_lines(Swaps* swaps, isize j, Matrix matrix, isize count) noexcept nogil

# Does or undoes all the swaps on lines of `count` packs. Lines lie `spacing` packs apart, and their
# entries `step`.
cdef extern void permute(
    Swaps* swaps, pack* tile, isize spacing, isize count, isize step, Swapping swapping
) noexcept nogil

# Does all the swaps on a vector of reals.
cdef extern void permute_reals(Swaps* swaps, reals* values) noexcept nogil

# Makes the first n of a tile's columns triangular, and reflects the others with them. Each step
# takes the column whose length times its weight is greatest, and `weights` is permuted along.
# `row_swaps` may be NULL for no row pivots. Lanes that are not `pivoted` keep their order. The tile
# must come from `take_tiles`, and its columns must be scaled into the safe range.
cdef extern void factor_pivoted(
    pack* tile, isize ld, isize rows, isize n, isize columns, reals* weights, Swaps* column_swaps,
    Swaps* row_swaps, mask pivoted, Team* team,
) noexcept nogil


cdef inline Swaps take_swaps(Arena* arena, isize most) noexcept nogil:
    """Take an empty permutation with room for `most` swaps."""
    cdef isize* targets = <isize*>take(arena, most * LANES, sizeof(isize))
    return Swaps(targets, <reals*>take(arena, most, sizeof(reals)), 0)


cdef inline void record_swap(Swaps* swaps, reals targets) noexcept nogil:
    """Append a swap with a target for each lane."""
    cdef int lane
    for lane in range(LANES):
        swaps.targets[swaps.count * LANES + lane] = <isize>lanes_of(&targets)[lane]
    swaps.places[swaps.count] = targets
    swaps.count += 1


cdef inline void record_shared_swap(Swaps* swaps, isize target) noexcept nogil:
    """Append a swap with one target for all lanes, which may be too large for a `real`."""
    cdef int lane
    for lane in range(LANES):
        swaps.targets[swaps.count * LANES + lane] = target
    swaps.places[swaps.count] = splat(<double>target)
    swaps.count += 1


cdef inline void adopt_swaps(Swaps* swaps, Swaps* others, mask chosen) noexcept nogil:
    """Replace the swaps by the others in the chosen lanes."""
    cdef isize j, count = min(swaps.count, others.count)  # they differ after Ctrl-C
    swaps.count = 0
    for j in range(others.count if bits(chosen) == ALL_LANES else count):
        record_swap(swaps, choose(chosen, others.places[j], swaps.places[j]))


cdef inline inlined exchange(
    Swaps* swaps, isize j, reals* lines, isize spacing, isize count, isize step, int parts
) noexcept nogil:
    """Do swap j, with one blend of the two lines for each distinct target.

    A line has `count` entries of `parts` reals. `spacing` and `step` are as in `permute`, but in
    reals.
    """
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


cdef inline inlined exchange_reals(Swaps* swaps, isize j, reals* values) noexcept nogil:
    """Do swap j on a vector of reals."""
    exchange(swaps, j, values, 1, 1, 1, 1)


cdef inline reals unscaled_weight(reals exponent, reals highest) noexcept nogil:
    """Return the pivoting weight under which scaled columns compete at their true lengths.

    `highest` is the largest exponent of any column.
    """
    return scaled(splat(1), exponent - highest + splat(HEADROOM))
