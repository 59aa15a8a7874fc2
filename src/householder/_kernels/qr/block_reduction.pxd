"""Householder QR of wide real tiles, a panel of BLOCK columns at a time.

Each panel takes all earlier blocks of reflectors while it is in the first cache, and then makes its
own.
"""

from ..base.tasks cimport Team, stopped_in_tile
from ..base.tuning cimport BLOCK, MOST_TILES
from ..base.views cimport isize
from ..simd.pack cimport *
from ..steps.block_update cimport ReflectorBlock, apply_block, finish_reflector, sweep_block
from ..steps.reflector cimport Reflector
from ..tiles.prefetch cimport Cursor, advance_short_runs, finish_drip, start_drip, take_cursor
from .tile_set cimport Reduction, dots_of, reflectors_of


cdef inline ReflectorBlock block_at(Reduction work, isize j) noexcept nogil:
    """Describe the first tile's block of reflectors from j on."""
    cdef isize ld = work.tiles.ld
    cdef pack* tile = work.tiles.first
    return ReflectorBlock(
        tile + j * ld + j, tile + work.rows * ld + j, ld,
        only_if(work.height != 0, tile + work.height * ld + j), reflectors_of(tile, ld) + j,
        dots_of(tile, ld) + j,
    )


cdef inline inlined next_tile(ReflectorBlock* block, isize spacing) noexcept nogil:
    """Move on to the same block in the next tile."""
    block.heads, block.end = block.heads + spacing, block.end + spacing
    block.reflectors = <Reflector*>(<pack*>block.reflectors + spacing)
    block.crosses += spacing
    if block.folded != NULL:
        block.folded += spacing


cdef inline isize count_tail_rows(Reduction work, isize j) noexcept nogil:
    """Count the rows of reflector j's tail."""
    return max(0, work.rows - (work.height if work.height else j + 1))


cdef inline isize count_fetches_of_blocks(Reduction work, isize columns) noexcept nogil:
    """Count the prefetches of all passes, erring low, so that they end in time.

    Applying a block takes two for each row, and a sweep within a panel one for every two.
    """
    cdef isize j, rows = 0
    for j from 0 <= j < work.steps by BLOCK:
        rows += count_tail_rows(work, j + BLOCK - 1) * (
            min(work.steps - j, <isize>BLOCK) + 4 * ((columns - j - 1) // BLOCK)
        )
    return work.tiles.count * rows // 2


cdef inline inlined reflect_panel(
    const Reduction* whole, isize first, isize stop, isize start, isize count, isize width
) noexcept nogil:
    """Apply the blocks of `count` reflectors, from `first` up to `stop`, to a panel at `start`."""
    cdef Reduction work = whole[0]
    cdef ReflectorBlock block
    cdef Cursor cursor
    cdef isize j, rows
    for j from first <= j < stop by BLOCK:
        block, rows = block_at(work, j), 2 * count_tail_rows(work, j + count - 1)
        take_cursor(work.drip, rows * work.tiles.count, &cursor)
        for _ in range(work.tiles.count):
            apply_block(block, start - j, cursor, count, width)
            next_tile(&block, work.tiles.spacing)
            cursor.at += rows * cursor.step
        advance_short_runs(work.drip)


cdef inline inlined reflect_sized_panel(
    const Reduction* work, isize first, isize stop, isize start, isize shape
) noexcept nogil:
    """Call `reflect_panel` with the count and width that `shape` has as digits in base BLOCK."""
    reflect_panel(work, first, stop, start, 1 + shape // BLOCK, 1 + shape % BLOCK)


cdef inline void reflect_any_panel(
    const Reduction* work, isize first, isize stop, isize start, isize width
) noexcept nogil:
    """Apply the reflectors from `first` up to `stop`: whole blocks, or one that is short."""
    if first < stop:
        compiled_for(
            (min(stop - first, <isize>BLOCK) - 1) * BLOCK + width - 1, 0, BLOCK * BLOCK - 1,
            reflect_sized_panel, work, first, stop, start,
        )


cdef inline inlined reduce_panel_column(
    Reduction work, isize start, pack* products, isize width, isize b
) noexcept nogil:
    """Bring column b of the panel up to date in each tile, and make its reflector if it has one."""
    cdef ReflectorBlock block = block_at(work, start)
    cdef isize t, j = start + b, rows = count_tail_rows(work, j) // 2
    cdef Cursor cursor
    if b >= width or j > work.steps:
        return
    take_cursor(work.drip, rows * work.tiles.count, &cursor)
    for t in range(work.tiles.count):
        sweep_block(block, products + t * BLOCK, cursor, b, width)
        next_tile(&block, work.tiles.spacing)
        cursor.at += rows * cursor.step
    block = block_at(work, start)
    for t in range(work.tiles.count):  # a loop of its own, so that the square roots overlap
        if j < work.steps:
            finish_reflector(block, products + t * BLOCK, b)
        else:
            block.crosses[b] = products[t * BLOCK + b]
        next_tile(&block, work.tiles.spacing)
    advance_short_runs(work.drip)


cdef inline inlined reduce_panel(const Reduction* work, isize start, isize width) noexcept nogil:
    """Make the reflectors of a panel of constant width, and apply them within it."""
    cdef pack products[MOST_TILES * BLOCK]
    unrolled(BLOCK, reduce_panel_column, work[0], start, &products[0], width)


cdef inline inlined reduce_in_blocks(Reduction* work, isize columns, Team* team) noexcept nogil:
    """Take the panels from left to right."""
    cdef isize start, width, made, whole
    start_drip(work.drip, work.ahead, count_fetches_of_blocks(work[0], columns))
    for start from 0 <= start < columns by BLOCK:
        if start and stopped_in_tile(team, work.rows, columns):
            break
        width, made = min(columns - start, <isize>BLOCK), min(start, work.steps)
        whole = made // BLOCK * BLOCK
        reflect_any_panel(work, 0, whole, start, width)
        reflect_any_panel(work, whole, made, start, width)
        compiled_for(width, 1, BLOCK, reduce_panel, work, start)
    finish_drip(work.drip)
