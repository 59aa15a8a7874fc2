"""Reduces tiles with one reflector to a pass, and chooses among that, pairs and blocks."""

from ..base.arena cimport pieces
from ..base.tasks cimport Team, stopped_in_tile
from ..base.tuning cimport FEWEST_PAIRED_ENTRIES, NARROW, SWEEP, WIDEST_PAIRED
from ..base.views cimport isize
from ..simd.pack cimport *
from ..steps.sums cimport PLAIN_SUM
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
from ..tiles.prefetch cimport Drip, Lookahead, advance
from ..tiles.tile cimport row_length
from .block_reduction cimport reduce_in_blocks
from .paired_reduction cimport reduce_in_pairs
from .reduction cimport count_reflectors
from .tile_set cimport Reduction, Tiles, aim_sweep, make_reflectors


cdef inline bint has_long_sums(Reduction work) noexcept nogil:
    """Whether the tiles are taller than the block of any fit, as those of `qr` may be."""
    return work.height == 0 and work.rows - work.steps > PLAIN_SUM


cdef inline inlined sweep_panel(
    Reduction work, Sweep* sweep, isize width, Sweeping sweeping
) noexcept nogil:
    """Run a sweep over a panel, with compensated sums if they are long."""
    if has_long_sums(work):
        sweep.reflector = only_if(sweeping == UPDATE_AND_MULTIPLY, sweep.reflector)
        sweep_any(sweep, width, PER_LANE)
    else:
        run_sweep(sweep[0], width, sweeping, PER_LANE)


cdef inline outlined reduce_wide(Reduction work, isize columns, Team* team) noexcept nogil:
    """Reduce a panel of columns at a time.

    Each takes all earlier reflectors while it is in cache.
    """
    cdef isize j, t, first, stop, start = 0
    cdef Sweep sweep
    while start < columns and not stopped_in_tile(team, work.rows, columns):
        stop = min(start + SWEEP, columns)
        for t in range(work.tiles.count):
            aim_sweep(&sweep, work, t, 0, 0, start)
            sweep_panel(work, &sweep, stop - start, MULTIPLY)
        for j in range(min(stop, work.steps)):
            if j >= start:
                make_reflectors(work, j)
            advance(work.ahead)
            first = max(start, j + 1)
            if first < stop:
                for t in range(work.tiles.count):
                    aim_sweep(&sweep, work, t, j, j + 1, first)
                    sweep_panel(work, &sweep, stop - first, UPDATE_AND_MULTIPLY)
        start = stop


cdef inline inlined sweep_part(
    Reduction work, isize t, isize j, isize start, isize stop, Sweeping sweeping, isize part
) noexcept nogil:
    """Sweep one of the equal parts into which SWEEP cuts tile t's columns."""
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
    """Sweep every tile's columns from `start` up to `stop` with reflector j."""
    cdef isize t
    if start < stop:
        for t in range(work.tiles.count):
            unrolled(2, sweep_part, work, t, j, start, stop, sweeping)


cdef inline inlined narrow_step(Reduction work, isize columns, isize j) noexcept nogil:
    """Make reflector j in every tile, and apply it to the later columns."""
    if j < columns and j < work.steps:
        make_reflectors(work, j)
        advance(work.ahead)
        sweep_in_parts(work, j, j + 1, columns, UPDATE_AND_MULTIPLY)


cdef inline inlined reduce_narrow(Reduction work, isize columns) noexcept nogil:
    """Reduce tiles of a constant width, with every step unrolled."""
    work.tiles.ld = row_length(columns)
    sweep_in_parts(work, 0, 0, columns, MULTIPLY)
    unrolled(NARROW, narrow_step, work, columns)


cdef public outlined reduce_tiles(
    Tiles tiles, isize rows, isize height, isize n, isize columns, Lookahead* ahead, Team* team
) noexcept nogil:
    """Take reflectors in pairs or blocks if the tiles are real, and neither tiny nor very tall."""
    cdef Drip drip
    cdef Reduction work = Reduction(
        tiles, rows, height, n if height else count_reflectors(rows, n), ahead, &drip
    )
    if work.steps == 0:
        return
    cdef bint singly = PARTS == 2 or (rows - height) * columns < FEWEST_PAIRED_ENTRIES
    if has_long_sums(work):
        reduce_wide(work, columns, team)
    elif 2 <= columns <= NARROW and (singly or columns <= 3):
        compiled_for(columns, 2, NARROW, reduce_narrow, work)
    elif singly:
        reduce_wide(work, columns, team)
    elif columns <= WIDEST_PAIRED:
        reduce_in_pairs(&work, columns)
    else:
        reduce_in_blocks(&work, columns, team)
