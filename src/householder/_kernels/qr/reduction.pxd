"""Unpivoted Householder QR of tiles, one system to a lane, and the folding of rows into R."""

from ..base.arena cimport Arena, pieces, take
from ..base.tasks cimport Team, stopped_in_tile
from ..base.tuning cimport FEWEST_PAIRED_ENTRIES, NARROW, PAIRED_SWEEP, SWEEP, WIDEST_TILE_PANEL
from ..base.views cimport isize
from ..simd.pack cimport *
from ..steps.paired_update cimport Pairs, apply_pairs, begin_pair, finish_pair
from ..steps.reflector cimport Reflector, make_reflector
from ..steps.trailing_update cimport (
    MULTIPLY,
    UPDATE_AND_MULTIPLY,
    Sweep,
    Sweeping,
    run_sweep,
    sweep_any,
    sweep_columns,
)
from ..tiles.matrix cimport PER_LANE
from ..tiles.prefetch cimport Drip, Lookahead, advance, advance_short_runs, finish_drip, start_drip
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
    Drip* drip  # for pairs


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
    if columns <= (WIDEST_TILE_PANEL if PARTS == 1 else NARROW):
        return n - 1
    return n + (pieces(columns, SWEEP) - 1) * min(n, columns // 3) * 3 // 4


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
    cdef isize j, t, first, stop, start = 0
    cdef Sweep sweep
    while start < columns and not stopped_in_tile(team, work.rows, columns):
        stop = min(start + SWEEP, columns)
        for t in range(work.tiles.count):
            aim_sweep(&sweep, work, t, 0, 0, start)
            run_sweep(sweep, stop - start, MULTIPLY, PER_LANE)
        for j in range(min(stop, work.steps)):
            if j >= start:
                make_reflectors(work, j)
            advance(work.ahead)
            first = max(start, j + 1)
            for t in range(work.tiles.count if first < stop else 0):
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


cdef inline Pairs pairs_of(Reduction work, isize t) noexcept nogil:
    cdef isize ld = work.tiles.ld
    cdef pack* tile = work.tiles.first + t * work.tiles.spacing
    return Pairs(
        tile, ld, work.rows, work.height, reflectors_of(tile, ld), dots_of(tile, ld), work.drip
    )


cdef inline isize count_paired_rows(Reduction work, isize columns) noexcept nogil:
    """Somewhat fewer than all the passes will take."""
    cdef isize pairs = work.steps // 2
    cdef isize rows = work.rows - (work.height if work.height else pairs + 1)
    return work.tiles.count * rows * pairs * (PAIRED_SWEEP - 1 + columns - pairs) // PAIRED_SWEEP


cdef inline inlined finish_part(Pairs pairs, isize j, isize width, isize part) noexcept nogil:
    cdef isize parts = pieces(width, PAIRED_SWEEP), first = pieces(width * part, parts)
    if part < parts:
        finish_pair(pairs, j, 2 + first, pieces(width * (part + 1), parts) - first)


cdef inline inlined multiply_panel(Reduction work, isize j, isize start, isize width) noexcept nogil:
    cdef Sweep sweep
    cdef isize t
    for t in range(work.tiles.count):
        aim_sweep(&sweep, work, t, j, j, start)
        sweep_columns(sweep, MULTIPLY, PER_LANE, width)


cdef inline inlined apply_last(Reduction work, isize j, isize start, isize width) noexcept nogil:
    """An odd reflector has no partner."""
    cdef Sweep sweep
    cdef isize t
    for t in range(work.tiles.count if width else 0):
        aim_sweep(&sweep, work, t, j, j + 1, start)
        if width <= SWEEP:
            sweep_columns(sweep, UPDATE_AND_MULTIPLY, PER_LANE, width)
        else:
            sweep_any(&sweep, width, PER_LANE)


cdef inline inlined reduce_pair(Reduction work, isize j, isize width) noexcept nogil:
    """Make reflectors j and j + 1, and apply them to a constant number of columns from j on."""
    cdef isize t
    make_reflectors(work, j)
    advance_short_runs(work.drip)
    if j + 1 == work.steps or width == 1:
        apply_last(work, j, j + 1, width - 1)
        return
    for t in range(work.tiles.count):
        begin_pair(pairs_of(work, t), j, width)
    make_reflectors(work, j + 1)
    advance_short_runs(work.drip)
    for t in range(work.tiles.count if width > 2 else 0):
        unrolled(3, finish_part, pairs_of(work, t), j, width - 2)


cdef inline inlined reduce_pair_at(const Reduction* work, isize j, isize width) noexcept nogil:
    reduce_pair(work[0], j, width)


cdef inline inlined multiply_panel_at(
    const Reduction* work, isize j, isize start, isize width
) noexcept nogil:
    multiply_panel(work[0], j, start, width)


cdef inline inlined reduce_in_pairs(Reduction* work, isize columns, Team* team) noexcept nogil:
    """As reduce_wide, for real numbers. Each width of what is left of a panel has its own code."""
    cdef isize j, t, done, stop, start = 0
    cdef Pairs pairs
    cdef Sweep sweep
    start_drip(work.drip, work.ahead, count_paired_rows(work[0], columns))
    while start < columns and not (start and stopped_in_tile(team, work.rows, columns)):
        stop = columns if columns - start <= WIDEST_TILE_PANEL else start + SWEEP
        done = min(start, work.steps) // 2 * 2
        for t in range(work.tiles.count if done else 0):
            pairs = pairs_of(work[0], t)
            apply_pairs(&pairs, done, start, stop)
        if done < work.steps or start == done:
            compiled_for(stop - start, 1, WIDEST_TILE_PANEL, multiply_panel_at, work, done, start)
        for t in range(work.tiles.count if done < work.steps < start else 0):
            aim_sweep(&sweep, work[0], t, done, done + 1, start)
            sweep_any(&sweep, stop - start, PER_LANE)
        for j in range(start, min(stop, work.steps), 2):
            compiled_for(stop - j, 1, WIDEST_TILE_PANEL, reduce_pair_at, work, j)
        start = stop
    finish_drip(work.drip)


cdef inline inlined reduce_square(
    Tiles tiles, isize n, isize columns, Lookahead* ahead
) noexcept nogil:
    """As reduce_tiles, for a constant n and at most NARROW columns."""
    reduce_narrow(Reduction(tiles, n, 0, count_reflectors(n, n), ahead, NULL), columns)


cdef inline compiled_once reduce_tiles(
    Tiles tiles, isize rows, isize height, isize n, isize columns, Lookahead* ahead, Team* team
) noexcept nogil:
    """Make the first n columns triangular, and reflect the other columns with them.

    `height` is 0, or n if the first n rows already hold a triangle: then the rows below it are
    folded in. Column n's sum of squares below its own head is left in its running product.
    """
    cdef Drip drip
    cdef Reduction work = Reduction(
        tiles, rows, height, n if height else count_reflectors(rows, n), ahead, &drip
    )
    if work.steps == 0:
        return
    if 2 <= columns <= NARROW and (
        PARTS == 2 or columns <= 3 or (rows - height) * columns < FEWEST_PAIRED_ENTRIES
    ):
        compiled_for(columns, 2, NARROW, reduce_narrow, work)
    elif PARTS == 1:
        reduce_in_pairs(&work, columns, team)
    else:
        reduce_wide(work, columns, team)
