"""Unpivoted Householder QR of tiles, one system to a lane, and the folding of rows into R."""

from ..base.arena cimport Arena, pieces, take
from ..base.tasks cimport Team, stopped_in_tile
from ..base.tuning cimport NARROW, SWEEP
from ..base.views cimport isize
from ..simd.pack cimport *
from ..steps.paired_update cimport Pairs, apply_pairs
from ..steps.reflector cimport Reflector, make_reflector
from ..steps.trailing_update cimport (
    MULTIPLY,
    UPDATE_AND_MULTIPLY,
    Sweep,
    Sweeping,
    run_sweep,
    sweep_columns,
)
from ..tiles.matrix cimport PER_LANE
from ..tiles.prefetch cimport Lookahead, advance
from ..tiles.tile cimport row_length

cdef enum:
    HEADER_ROWS = 3  # a tile's reflectors and running products lie in the rows just before it

# Tiles of one shape. Taking each step in all of them in turn hides the latency of its square root.
ctypedef struct Tiles:
    pack* first
    isize count
    isize spacing  # packs from one to the next
    isize ld

cdef enum Sizing:
    ANY_SIZE
    FIXED_SIZE  # the code is compiled for one n

ctypedef struct Reduction:
    Tiles tiles
    isize rows, height, steps
    Lookahead* ahead


cdef inline Tiles take_tiles(Arena* arena, isize count, isize rows, isize ld) noexcept nogil:
    cdef isize spacing = (HEADER_ROWS + rows) * ld
    cdef pack* start = <pack*>take(arena, count * spacing, sizeof(pack))
    if start != NULL:
        start += HEADER_ROWS * ld
    return Tiles(start, count, spacing, ld)


cdef inline Tiles one_tile(pack* tile, isize ld) noexcept nogil:
    return Tiles(tile, 1, 0, ld)


cdef inline Reflector* reflectors_of(pack* tile, isize ld) noexcept nogil:
    return <Reflector*>(tile - HEADER_ROWS * ld)


cdef inline pack* dots_of(pack* tile, isize ld) noexcept nogil:
    return tile - ld


cdef inline isize count_sweeps(isize n, isize columns) noexcept nogil:
    """About how many steps a reduction takes, for spreading its prefetches."""
    if columns <= NARROW:
        return n - 1
    return n + (pieces(columns, SWEEP) - 1) * min(n, columns // 3)


cdef inline isize count_reflectors(isize rows, isize n) noexcept nogil:
    """A real last row is finished as it stands."""
    return max(0, min(n, rows - 1 if PARTS == 1 else rows))


cdef inline inlined aim_sweep(
    Sweep* sweep, Reduction work, isize t, isize j, isize following, isize start
) noexcept nogil:
    """Tile t's sweep with reflector j, over its columns from `start` on."""
    cdef isize ld = work.tiles.ld, below = work.height if work.height else j + 1
    cdef pack* tile = work.tiles.first + t * work.tiles.spacing
    cdef pack* tail = tile + below * ld
    sweep[0] = Sweep(
        reflectors_of(tile, ld) + j, tile + j * ld + start, tail + start, ld, work.rows - below,
        work.height == 0, <char*>(tail + j), <char*>(tail + following), ld * <isize>sizeof(pack), 0,
        dots_of(tile, ld) + start,
    )


cdef inline inlined make_reflectors(Reduction work, isize j) noexcept nogil:
    cdef isize t, ld = work.tiles.ld
    cdef pack* tile
    for t in range(work.tiles.count):
        tile = work.tiles.first + t * work.tiles.spacing
        make_reflector(tile + j * ld + j, dots_of(tile, ld)[j].re, reflectors_of(tile, ld) + j)


cdef inline outlined reduce_wide(Reduction work, isize columns, Team* team) noexcept nogil:
    """A panel of columns at a time takes all earlier reflectors, so that it stays in cache."""
    cdef isize j, t, first, stop, start = 0, ld = work.tiles.ld
    cdef pack* tile
    cdef Sweep sweep
    cdef Pairs pairs = Pairs(NULL, ld, work.rows, work.height, 0, NULL, NULL, work.ahead)
    while start < columns and not stopped_in_tile(team, work.rows, columns):
        stop = min(start + SWEEP, columns)
        pairs.count = min(start, work.steps) // 2 * 2 if PARTS == 1 else 0
        for t in range(work.tiles.count):
            if pairs.count:
                tile = pairs.tile = work.tiles.first + t * work.tiles.spacing
                pairs.reflectors, pairs.crosses = reflectors_of(tile, ld), dots_of(tile, ld)
                apply_pairs(&pairs, start, stop)
            if pairs.count < work.steps or start == pairs.count:
                aim_sweep(&sweep, work, t, pairs.count, pairs.count, start)
                run_sweep(sweep, stop - start, MULTIPLY, PER_LANE)
        for j in range(pairs.count, min(stop, work.steps)):
            if j >= start:
                make_reflectors(work, j)
            advance(work.ahead)
            first = max(start, j + 1)
            for t in range(work.tiles.count):
                if PARTS == 1 and j & 1 and stop < columns:  # the pair's cross product
                    aim_sweep(&sweep, work, t, j, j, j - 1)
                    sweep_columns(sweep, MULTIPLY, PER_LANE, 1)
                if first < stop:
                    aim_sweep(&sweep, work, t, j, j + 1, first)
                    run_sweep(sweep, stop - first, UPDATE_AND_MULTIPLY, PER_LANE)
        start = stop


cdef inline inlined sweep_part(
    Reduction work, isize t, isize j, isize start, isize stop, Sweeping sweeping, isize part
) noexcept nogil:
    cdef isize parts = pieces(stop - start, SWEEP)
    cdef isize first = start + pieces((stop - start) * part, parts)
    cdef Sweep sweep
    if part < parts:
        aim_sweep(&sweep, work, t, j, start, first)
        sweep_columns(
            sweep, sweeping, PER_LANE, start + pieces((stop - start) * (part + 1), parts) - first
        )


cdef inline inlined sweep_in_parts(
    Reduction work, isize j, isize start, isize stop, Sweeping sweeping
) noexcept nogil:
    cdef isize t
    for t in range(work.tiles.count if start < stop else 0):
        unrolled(2, sweep_part, work, t, j, start, stop, sweeping)


cdef inline inlined narrow_step(Reduction work, isize columns, isize j) noexcept nogil:
    if j < columns and j < work.steps:
        make_reflectors(work, j)
        advance(work.ahead)
        sweep_in_parts(work, j, j + 1, columns, UPDATE_AND_MULTIPLY)


cdef inline inlined reduce_narrow(Reduction work, isize columns) noexcept nogil:
    """For a constant width, with all columns in one panel."""
    work.tiles.ld = row_length(columns)
    sweep_in_parts(work, 0, 0, columns, MULTIPLY)
    unrolled(NARROW, narrow_step, work, columns)


cdef inline inlined reduce_square(
    Tiles tiles, isize n, isize columns, Lookahead* ahead
) noexcept nogil:
    """As reduce_tiles, for a constant n and at most NARROW columns."""
    reduce_narrow(Reduction(tiles, n, 0, count_reflectors(n, n), ahead), columns)


cdef inline compiled_once reduce_tiles(
    Tiles tiles, isize rows, isize height, isize n, isize columns, Lookahead* ahead, Team* team
) noexcept nogil:
    """Make the first n columns triangular, and reflect the other columns with them.

    `height` is 0, or n if the first n rows already hold a triangle: then the rows below it are
    folded in. Column n's sum of squares below its own head is left in its running product.
    """
    cdef Reduction work = Reduction(
        tiles, rows, height, n if height else count_reflectors(rows, n), ahead
    )
    if work.steps == 0:
        return
    if 2 <= columns <= NARROW:
        compiled_for(columns, 2, NARROW, reduce_narrow, work)
    else:
        reduce_wide(work, columns, team)
