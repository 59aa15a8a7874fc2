"""Householder QR of narrow real tiles, with two reflectors to each pass over the later columns."""

from ..base.arena cimport pieces
from ..base.tuning cimport PAIRED_SWEEP, SWEEP, WIDEST_PAIRED
from ..base.views cimport isize
from ..simd.pack cimport *
from ..steps.paired_update cimport Pairs, begin_pair, finish_pair
from ..steps.trailing_update cimport MULTIPLY, UPDATE_AND_MULTIPLY, Sweep, sweep_any, sweep_columns
from ..tiles.matrix cimport PER_LANE
from ..tiles.prefetch cimport advance_short_runs, finish_drip, start_drip
from .tile_set cimport Reduction, aim_sweep, dots_of, make_reflectors, reflectors_of


cdef inline Pairs pairs_of(Reduction work, isize t) noexcept nogil:
    """Describe tile t to the paired update."""
    cdef isize ld = work.tiles.ld
    cdef pack* tile = work.tiles.first + t * work.tiles.spacing
    return Pairs(
        tile, ld, work.rows, work.height, reflectors_of(tile, ld), dots_of(tile, ld), work.drip
    )


cdef inline isize count_paired_rows(Reduction work, isize columns) noexcept nogil:
    """Count the rows of all the passes, erring low, so that the prefetches end in time."""
    cdef isize pairs = work.steps // 2
    cdef isize rows = work.rows - (work.height if work.height else pairs + 1)
    return work.tiles.count * rows * pairs * (PAIRED_SWEEP - 1 + columns - pairs) // PAIRED_SWEEP


cdef inline inlined finish_part(Pairs pairs, isize j, isize width, isize part) noexcept nogil:
    """Apply pair j to one of the equal parts into which PAIRED_SWEEP cuts `width` columns."""
    cdef isize parts = pieces(width, PAIRED_SWEEP), first = pieces(width * part, parts)
    if part < parts:
        finish_pair(pairs, j, 2 + first, pieces(width * (part + 1), parts) - first)


cdef inline inlined multiply_by_first(const Reduction* whole, isize width) noexcept nogil:
    """Form the products of the first column with a constant number of columns."""
    cdef Reduction work = whole[0]
    cdef Sweep sweep
    cdef isize t
    for t in range(work.tiles.count):
        aim_sweep(&sweep, work, t, 0, 0, 0)
        sweep_columns(sweep, MULTIPLY, PER_LANE, width)


cdef inline inlined apply_last(Reduction work, isize j, isize start, isize width) noexcept nogil:
    """Apply reflector j alone, because an odd last one has no partner."""
    cdef Sweep sweep
    cdef isize t
    if width == 0:
        return
    for t in range(work.tiles.count):
        aim_sweep(&sweep, work, t, j, j + 1, start)
        if width <= SWEEP:
            sweep_columns(sweep, UPDATE_AND_MULTIPLY, PER_LANE, width)
        else:
            sweep_any(&sweep, width, PER_LANE)


cdef inline inlined reduce_pair(const Reduction* whole, isize j, isize width) noexcept nogil:
    """Make reflectors j and j + 1, and apply them to a constant number of columns from j on."""
    cdef Reduction work = whole[0]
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
    if width > 2:
        for t in range(work.tiles.count):
            unrolled(3, finish_part, pairs_of(work, t), j, width - 2)


cdef inline inlined reduce_in_pairs(Reduction* work, isize columns) noexcept nogil:
    """Reduce tiles of up to WIDEST_PAIRED columns. What is left of them has code for each width."""
    cdef isize j
    start_drip(work.drip, work.ahead, count_paired_rows(work[0], columns))
    compiled_for(columns, 1, WIDEST_PAIRED, multiply_by_first, work)
    for j in range(0, work.steps, 2):
        compiled_for(columns - j, 1, WIDEST_PAIRED, reduce_pair, work, j)
    finish_drip(work.drip)
