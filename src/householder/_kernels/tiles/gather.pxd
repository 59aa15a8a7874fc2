"""Gathers the caller's strided arrays into tiles, and scatters results back."""

from libc.math cimport NAN
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from ..base.tuning cimport NARROW
from ..base.views cimport FLOAT64, Axes, Kind, View, address, isize
from ..simd.pack cimport *
from .convert cimport is_complex, part_size, read_part
from .tile cimport Lanes, first_lanes, is_regular, lane_system, over_systems, own_kind

cdef enum Move:
    GATHER
    SCATTER
    HIDE  # gather NaN where a flag is set

# Part of an array, with one address for each lane, and the tile that it moves to or from.
ctypedef struct Block:
    Addresses start
    isize rows, columns
    isize row_stride, column_stride
    pack* tile
    isize ld, step  # packs from one row to the next, and from one column to the next

# A batch's layout, looked at once rather than for each tile.
ctypedef struct Dense:
    const View* view
    char* data
    isize step  # from one system to the next
    isize full  # live lanes to a full tile; a lone system fills them all
    bint in_order  # each matrix is in C order
    bint adjacent  # the batch axis is the fastest

# Gather a block of native numbers. Each row must be a run of at least RUN, and `step` must be 1.
cdef extern void gather_runs(const Block* whole) noexcept nogil

# Fill `rows` x `columns` packs of the tile from the view, starting at `row` and at the lanes'
# column. The view may have any type and layout, and its masked entries become NaN.
cdef extern void gather(
    const View* view, const Lanes* lanes, isize row, isize rows, isize columns, pack* tile, isize ld
) noexcept nogil

# The reverse, for the live lanes that have a bit in `chosen`. The view must be native.
cdef extern void scatter(
    const View* view, const Lanes* lanes, isize row, isize rows, isize columns, pack* tile,
    isize ld, unsigned chosen,
) noexcept nogil


cdef inline inlined store_lanes(
    Addresses start, isize offset, pack* value, unsigned chosen
) noexcept nogil:
    """Write each chosen lane of a pack to that lane's address, plus the offset."""
    cdef int lane, part
    for lane in range(LANES):
        if chosen >> lane & 1:
            for part in range(PARTS):
                memcpy(
                    start.at[lane] + offset + part * sizeof(real),
                    lanes_of(parts_of(value) + part) + lane, sizeof(real),
                )


cdef inline inlined move_run(
    Addresses start, isize offset, pack* packs, isize step, Move move
) noexcept nogil:
    """Gather or scatter RUN neighbouring numbers for each lane."""
    if move == GATHER:
        load_run(start, offset, packs, step)
    else:
        store_run(start, offset, packs, step)


cdef inline inlined move_runs(Block block, Move move) noexcept nogil:
    """Gather or scatter all lanes of a block, whose rows must be runs of native numbers."""
    cdef isize i, j, offset, whole = block.columns // RUN * RUN, size = sizeof(scalar)
    cdef isize start = block.columns // LONG_RUN * LONG_RUN if move == GATHER else 0
    cdef pack* row
    for i in range(block.rows):
        row = block.tile + i * block.ld
        offset = i * block.row_stride
        for j from 0 <= j < start by LONG_RUN:
            load_long_run(block.start, offset + j * size, row + j * block.step, block.step)
        if LONG_RUN > RUN and 0 < start < whole < block.columns:
            j = block.columns - LONG_RUN
            load_long_run(block.start, offset + j * size, row + j * block.step, block.step)
            continue
        for j from start <= j < (start if LONG_RUN == RUN and move == GATHER else whole) by RUN:
            move_run(block.start, offset + j * size, row + j * block.step, block.step, move)
        if 0 < whole < block.columns:  # the last run overlaps the one before
            j = block.columns - RUN
            move_run(block.start, offset + j * size, row + j * block.step, block.step, move)
        if whole == 0:
            for j in range(block.columns):
                if move == GATHER:
                    row[j * block.step] = load_each(block.start, offset + j * size)
                else:
                    store_lanes(block.start, offset + j * size, row + j * block.step, ALL_LANES)


cdef inline Block turned(Block block) noexcept nogil:
    """The same block with rows and columns exchanged, in the array and in the tile."""
    return Block(
        block.start, block.columns, block.rows, block.column_stride, block.row_stride, block.tile,
        block.step, block.ld,
    )


cdef inline real narrowed(double value, Kind kind) noexcept nogil:
    """Round to the working precision, but never to 0: as a weight, that would drop its row."""
    if not DOUBLE and kind == FLOAT64 and value != 0 and -TINY < value < TINY:
        return TINY if value > 0 else -TINY
    return <real>value


cdef enum Pattern:
    SAME  # every lane reads one address
    ADJACENT  # the lanes are neighbours in memory
    APART  # each lane has an address of its own
    FOREIGN  # of another type or byte order


cdef inline inlined move_entries(
    Block block, Move move, Pattern pattern, unsigned chosen, Kind kind, bint swapped
) noexcept nogil:
    """Move a block one pack at a time, in a pattern that should be a compile-time constant.

    Only APART heeds `chosen`. FOREIGN only gathers, and it alone heeds `kind` and `swapped`.
    """
    cdef isize i, j, offset
    cdef int lane
    cdef pack* place
    cdef char* at
    for i in range(block.rows):
        for j in range(block.columns):
            place = block.tile + i * block.ld + j * block.step
            offset = i * block.row_stride + j * block.column_stride
            if pattern == SAME:
                place[0] = broadcast(block.start.at[0] + offset, sizeof(real))
            elif pattern == ADJACENT and move == GATHER:
                place.re = load_reals(block.start.at[0] + offset)
            elif pattern == ADJACENT:
                store_reals(block.start.at[0] + offset, place.re)
            elif pattern == APART and move == GATHER:
                place[0] = load_each(block.start, offset)
            elif pattern == APART:
                store_lanes(block.start, offset, place, chosen)
            else:
                for lane in range(LANES):
                    at = block.start.at[lane] + offset
                    if move == HIDE:
                        if at[0]:
                            lanes_of(&place.re)[lane] = NAN
                        continue
                    lanes_of(&place.re)[lane] = narrowed(read_part(at, kind, swapped), kind)
                    if PARTS == 2:
                        lanes_of(parts_of(place) + 1)[lane] = <real>(
                            read_part(at + part_size(kind), kind, swapped)
                            if is_complex(kind) else 0
                        )


cdef inline Dense dense_layout(const View* view, isize systems, isize columns) noexcept nogil:
    """Look at the layout of a batch of so many systems, whose matrices have so many columns."""
    cdef isize size = sizeof(scalar), step = view.systems.stride if systems > 1 else 0
    cdef bint rows_in_order = view.row_stride == columns * size and (
        columns == 1 or view.columns.stride == size
    )
    return Dense(
        view, view.data, step, 1 if systems == 1 else LANES,
        is_regular(view) and rows_in_order, is_regular(view) and PARTS == 1 and step == size,
    )


cdef inline outlined move_unusual(
    const Dense* dense, isize first, isize live, isize rows, isize columns, pack* tile, isize ld,
    Move move,
) noexcept nogil:
    """As move_dense, for the layouts that it does not inline and for a tile that is not full."""
    cdef Lanes lanes = over_systems(first, first + live)
    cdef Block block
    if live >= dense.full and dense.adjacent and move == GATHER:
        block.start.at[0] = dense.data + first * dense.step
        block.rows, block.columns, block.tile, block.ld, block.step = rows, columns, tile, ld, 1
        block.row_stride, block.column_stride = dense.view.row_stride, dense.view.columns.stride
        move_entries(block, GATHER, ADJACENT, ALL_LANES, own_kind(), swapped=False)
    elif move == GATHER:
        gather(dense.view, &lanes, 0, rows, columns, tile, ld)
    else:
        scatter(dense.view, &lanes, 0, rows, columns, tile, ld, ALL_LANES)


cdef inline inlined move_dense(
    Dense* dense, isize first, isize live, isize rows, isize columns, pack* tile, isize ld,
    Move move,
) noexcept nogil:
    """Gather or scatter the whole matrices of `live` systems from `first` on, up to a tile."""
    cdef Block block
    cdef isize lane, size = sizeof(scalar)
    for lane in range(LANES):
        block.start.at[lane] = dense.data + (first + lane) * dense.step
    if live >= dense.full and dense.in_order:
        block = Block(block.start, rows, columns, columns * size, size, tile, ld, 1)
        if ld == columns and 1 < columns < RUN:  # the tile has no gaps either
            block.rows, block.columns = 1, rows * columns
        if move == GATHER and columns > NARROW and columns >= RUN:
            gather_runs(&block)
        else:
            move_runs(turned(block) if columns == 1 else block, move)
    else:
        move_unusual(dense, first, live, rows, columns, tile, ld, move)


cdef inline void scatter_reals(
    const View* view, const Lanes* lanes, isize row, isize column, reals values, unsigned chosen
) noexcept nogil:
    """Write one entry of a real result for each chosen live lane, if that result is wanted."""
    cdef isize lane, first = column * LANES if lanes.across else 0
    cdef Axes axes = view.columns if lanes.across else view.systems
    cdef char* start
    if view.data == NULL:
        return
    chosen &= first_lanes(lanes.live - first)
    column = lanes.column + (first if lanes.across else column)
    if chosen == ALL_LANES and lanes.systems == NULL and axes.outer == 0:
        start = address(view, lanes.system, row, column)
        if axes.stride == sizeof(real):
            store_reals(start, values)
        else:
            for lane in range(LANES):
                (<real*>(start + lane * axes.stride))[0] = lanes_of(&values)[lane]
        return
    for lane in range(LANES):
        if chosen >> lane & 1:
            (<real*>address(
                view, lane_system(lanes, lane), row, column + (lane if lanes.across else 0)
            ))[0] = lanes_of(&values)[lane]


cdef inline void store_integer(
    const View* view, isize system, isize row, int64_t value
) noexcept nogil:
    """Write one entry of an int64 result, if that result is wanted."""
    if view.data != NULL:
        (<int64_t*>address(view, system, row, 0))[0] = value


cdef inline inlined fill_integers(
    const View* view, const Lanes* lanes, int64_t value
) noexcept nogil:
    """Write one value to an int64 result, if that is wanted, for a tile of consecutive systems."""
    cdef isize lane, stride = view.systems.stride
    cdef char* first = view.data
    if first == NULL:
        return
    if view.systems.outer or lanes.live < LANES:
        for lane in range(lanes.live):
            store_integer(view, lanes.system + lane, 0, value)
    else:
        for lane in range(LANES):
            (<int64_t*>(first + (lanes.system + lane) * stride))[0] = value
