"""The two matrix products of the compact WY form, and the packing of reflectors into a panel."""

from libc.string cimport memcpy, memset

from ..base.arena cimport pieces, round_up
from ..base.tuning cimport GROUP, STRIP
from ..base.views cimport View, isize
from ..simd.pack cimport *
from ..steps.sums cimport PLAIN_SUM, add_compensated
from ..tiles.gather cimport gather
from ..tiles.matrix cimport Matrix, set_entry
from ..tiles.prefetch cimport Lookahead, advance
from ..tiles.tile cimport Lanes, fill, over_columns
from .compact_wy cimport (
    PROJECTING,
    SUBTRACTING,
    Panel,
    copy_block,
    lane_column,
    multiply_step,
    rows_at_once,
)


cdef inline inlined project_strip(
    Panel panel, pack* tile, isize ld, pack* products, Lookahead* ahead, int strip
) noexcept nogil:
    """Form VᴴC for a strip of constant width. Tall panels add their blocks with compensation."""
    cdef pack sums[GROUP * STRIP]
    cdef isize group, i, stop, start = 0, groups = pieces(panel.count, GROUP)
    cdef scalar* v
    cdef pack* totals
    cdef bint compensated = panel.rows > 2 * PLAIN_SUM
    cdef isize size = groups * GROUP * strip
    cdef int g, c
    fill(products, 1, 2 * size if compensated else size, 1, constant(0))
    while start < panel.rows:
        stop = min(start + rows_at_once(&panel), panel.rows)
        for group in range(groups):
            advance(ahead)
            v = panel.vectors + group * panel.spacing
            totals = products + group * GROUP * strip
            fill(sums, STRIP, GROUP, strip, constant(0))
            for i in range(max(start, group * GROUP), stop):
                multiply_step(sums, v + i * GROUP, 1, tile + i * ld, strip, PROJECTING)
            for g in range(GROUP):
                for c in range(strip):
                    i = g * strip + c
                    if compensated:
                        add_compensated(totals + i, totals + size + i, sums[g * STRIP + c])
                    else:
                        totals[i] = totals[i] + sums[g * STRIP + c]
        start = stop


cdef inline inlined subtract_strip(
    Panel panel, pack* tile, isize ld, pack* products, isize start, isize stop, int strip
) noexcept nogil:
    """Form C - V products for a strip of constant width, skipping the zeros above V's diagonal."""
    cdef pack sums[GROUP * STRIP]
    cdef isize i, group, groups = pieces(panel.count, GROUP)
    cdef pack* row
    cdef scalar* v
    cdef int j
    for i from start <= i < stop by GROUP:
        copy_block(tile + i * ld, ld, sums, STRIP, strip)
        for group in range(min(groups, i // GROUP + 1)):
            v = panel.vectors + group * panel.spacing + i * GROUP
            row = products + group * GROUP * strip
            for j in range(GROUP):
                multiply_step(sums, v + j, GROUP, row + j * strip, strip, SUBTRACTING)
        copy_block(sums, STRIP, tile + i * ld, ld, strip)


cdef public outlined project(
    Panel* panel, pack* tile, isize ld, pack* products, Lookahead* ahead
) noexcept nogil:
    """Call `project_strip` with the panel's width as a constant."""
    if panel.strip == 1:
        project_strip(panel[0], tile, ld, products, ahead, 1)
    else:
        project_strip(panel[0], tile, ld, products, ahead, STRIP)


cdef public outlined subtract(
    Panel* panel, pack* tile, isize ld, pack* products, isize start, isize stop
) noexcept nogil:
    """Clear the rows that pad the last GROUP, and call `subtract_strip` with a constant width."""
    if stop >= panel.rows:
        fill(tile + panel.rows * ld, ld, -panel.rows & (GROUP - 1), panel.strip, constant(0))
    if panel.strip == 1:
        subtract_strip(panel[0], tile, ld, products, start, stop, 1)
    else:
        subtract_strip(panel[0], tile, ld, products, start, stop, STRIP)


cdef public outlined extend_panel(
    Panel* panel, pack* tile, isize ld, isize added, scalar* taus, pack* products
) noexcept nogil:
    """Give the new reflectors their heads of 1, pack them, and add their columns of VᴴV."""
    cdef isize i, j, p, start, first = panel.count, width = panel.strip * LANES
    cdef isize size = sizeof(scalar)
    cdef reals diagonal
    cdef Matrix column
    cdef scalar* v
    cdef int part
    for p in range(pieces(added, LANES)):
        diagonal = lane_numbers() + splat(<double>(first + p * LANES))
        for i in range(first + added):
            tile[i * ld + p] = choose(
                diagonal == splat(<double>i), constant(1),
                keep(diagonal < splat(<double>i), tile[i * ld + p]),
            )
    for j in range(first, first + added):
        v = panel.vectors + j // GROUP * panel.spacing + j % GROUP
        if j % GROUP == 0:
            start = 0 if j + GROUP > first + added else panel.rows
            memset(v + start * GROUP, 0, (round_up(panel.rows, GROUP) - start) * GROUP * size)
        column = lane_column(tile, ld, j - first)
        for i in range(panel.rows):
            for part in range(PARTS):
                memcpy(
                    <real*>(v + i * GROUP) + part,
                    column.data + i * column.row + part * sizeof(reals), sizeof(real),
                )
        panel.taus[j] = broadcast(<char*>(taus + j - first), sizeof(real))
        panel.conjugate_taus[j] = conjugate(panel.taus[j])
    panel.count += added
    for j in range(added):
        if j % width == 0:
            project(panel, tile + j // LANES, ld, products, NULL)
        column = lane_column(products, panel.strip, j % width)
        for i in range(first + j):
            set_entry(panel.gram, i, first + j, broadcast(column.data + i * column.row, column.gap))


cdef public outlined load_panel(
    Panel* panel, const View* packed, isize top, isize stop, scalar* taus, pack* tile,
    pack* products,
) noexcept nogil:
    """Gather the reflectors a strip at a time, and append each strip to the panel."""
    cdef isize ld = panel.strip
    cdef Lanes lanes
    panel.top, panel.rows, panel.count = top, packed.rows - top, 0
    while top + panel.count < stop:
        lanes = over_columns(0, top + panel.count, stop)
        gather(packed, &lanes, top, panel.rows, ld, tile, ld)
        extend_panel(panel, tile, ld, min(lanes.live, ld * LANES), taus + lanes.column, products)
