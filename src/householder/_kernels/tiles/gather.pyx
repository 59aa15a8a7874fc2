"""Gathers and scatters in any layout, by cutting a tile into blocks with constant strides."""

from libc.math cimport NAN

from ..base.arena cimport pieces
from ..base.tuning cimport INDEXED_ROWS_AHEAD, UNROLLED_RUNS
from ..base.views cimport (
    BOOLEAN,
    FLOAT32,
    FLOAT64,
    SIGNED16,
    SIGNED32,
    UNSIGNED16,
    UNSIGNED8,
    Kind,
    View,
    address,
    isize,
    offset_of,
)
from ..simd.pack cimport *
from .convert cimport part_size
from .gather cimport (
    ADJACENT,
    APART,
    FOREIGN,
    GATHER,
    HIDE,
    SAME,
    SCATTER,
    Block,
    Move,
    move_entries,
    move_runs,
    turned,
)
from .tile cimport Lanes, first_lanes, is_native, is_regular, lane_system, own_kind

cdef enum:
    ROWS_AHEAD = 4  # of a block that is converted; its rows are too short for the CPU to follow


cdef inline inlined gather_columns(Block block, isize runs) noexcept nogil:
    """Gather a block with a constant number of runs to a row. The last may overlap another."""
    cdef isize j, offset = 0, last = block.columns - RUN, size = sizeof(scalar)
    for _ in range(block.rows):
        for j in range(runs - 1):
            load_run(block.start, offset + j * RUN * size, block.tile + j * RUN, 1)
        load_run(block.start, offset + last * size, block.tile + last, 1)
        block.tile, offset = block.tile + block.ld, offset + block.row_stride


cdef public outlined gather_runs(const Block* whole) noexcept nogil:
    """Gather up to UNROLLED_RUNS runs of each row at a time; a loop over so few would be slow."""
    cdef Block part = whole[0]
    cdef isize lane, step, left = part.columns
    while left > 0:
        part.columns = min(left, <isize>UNROLLED_RUNS * RUN)
        inlined_for(pieces(part.columns, RUN), 1, UNROLLED_RUNS, gather_columns, part)
        left, step = left - part.columns, part.columns
        for lane in range(LANES):
            part.start.at[lane] += step * sizeof(scalar)
        part.tile += step


cdef inline reals load_neighbours(const char* at, Kind kind, bint swapped) noexcept nogil:
    """Convert LANES neighbouring numbers of one of the kinds that `convert_neighbours` takes."""
    if kind == FLOAT32:
        return load_swapped(<const float*>at) if swapped else load_converted(<const float*>at)
    if kind == FLOAT64:
        return load_swapped(<const double*>at) if swapped else load_converted(<const double*>at)
    if kind == SIGNED16:
        return load_swapped(<const short*>at) if swapped else load_converted(<const short*>at)
    if kind == SIGNED32:
        return load_swapped(<const int*>at) if swapped else load_converted(<const int*>at)
    if kind == UNSIGNED16 and swapped:
        return load_swapped(<const unsigned short*>at)
    if kind == UNSIGNED16:
        return load_converted(<const unsigned short*>at)
    cdef reals value = load_bytes(at)
    return smaller(value, splat(1)) if kind == BOOLEAN else value


cdef inline inlined move_neighbours(Block block, Move move, Kind kind, bint swapped) noexcept nogil:
    """Gather a real block whose lanes lie side by side, or apply such a block of a mask."""
    cdef const char* at
    cdef pack* place
    cdef reals value
    cdef isize i
    for i in range(block.rows):
        at, place = block.start.at[0] + i * block.row_stride, block.tile + i * block.ld
        for _ in range(block.columns):
            prefetch(at + ROWS_AHEAD * block.row_stride)
            value = load_neighbours(at, kind, swapped)
            place.re = choose(value > splat(0), splat(NAN), place.re) if move == HIDE else value
            at, place = at + block.column_stride, place + block.step


cdef inline bint convert_neighbours(Block* block, const View* view, Move move) noexcept nogil:
    """Do as `convert_block` with vector loads, if the lanes are neighbours of a usual kind."""
    cdef Kind kind = view.kind
    cdef int lane, size = part_size(kind), swapped = view.swapped
    for lane in range(1, LANES):
        if block.start.at[lane] != block.start.at[0] + lane * size:
            return False
    if move == HIDE:
        move_neighbours(block[0], HIDE, UNSIGNED8, swapped=False)
    elif kind == BOOLEAN:
        move_neighbours(block[0], GATHER, BOOLEAN, swapped=False)
    elif kind == UNSIGNED8:
        move_neighbours(block[0], GATHER, UNSIGNED8, swapped=False)
    elif kind == FLOAT32:
        inlined_for(swapped, 0, 1, move_neighbours, block[0], GATHER, FLOAT32)
    elif kind == FLOAT64 and DOUBLE:
        inlined_for(swapped, 0, 1, move_neighbours, block[0], GATHER, FLOAT64)
    elif kind == SIGNED16:
        inlined_for(swapped, 0, 1, move_neighbours, block[0], GATHER, SIGNED16)
    elif kind == UNSIGNED16:
        inlined_for(swapped, 0, 1, move_neighbours, block[0], GATHER, UNSIGNED16)
    elif kind == SIGNED32 and DOUBLE:
        inlined_for(swapped, 0, 1, move_neighbours, block[0], GATHER, SIGNED32)
    else:
        return False
    return True


cdef inline void reverse_byte_order(Block* block) noexcept nogil:
    """Turn a block that was gathered as if it had this machine's byte order."""
    cdef reals* parts
    cdef isize i, j, part
    for i in range(block.rows):
        for j in range(block.columns):
            parts = parts_of(block.tile + i * block.ld + j * block.step)
            for part in range(PARTS):
                parts[part] = load_swapped(<const real*>lanes_of(parts + part))


cdef inline outlined convert_block(Block* block, const View* view, Move move) noexcept nogil:
    """Gather a block of another type or byte order, or apply a block of a mask."""
    # The types in which rasters and scans are stored get loops of their own.
    cdef bint common = move == GATHER and PARTS == 1 and not view.swapped
    cdef Kind other_precision = FLOAT32 if DOUBLE else FLOAT64
    if PARTS == 1 and LANES > 1 and convert_neighbours(block, view, move):
        return
    if move == GATHER and view.kind == own_kind():
        move_entries(block[0], GATHER, APART, ALL_LANES, own_kind(), swapped=False)
        reverse_byte_order(block)
    elif common and view.kind == other_precision:
        move_entries(block[0], GATHER, FOREIGN, ALL_LANES, other_precision, swapped=False)
    elif common and view.kind == SIGNED16:
        move_entries(block[0], GATHER, FOREIGN, ALL_LANES, SIGNED16, swapped=False)
    elif common and view.kind == UNSIGNED16:
        move_entries(block[0], GATHER, FOREIGN, ALL_LANES, UNSIGNED16, swapped=False)
    else:
        move_entries(block[0], move, FOREIGN, ALL_LANES, view.kind, view.swapped)


cdef inline inlined move_block(
    Block* block, const View* view, Move move, unsigned chosen
) noexcept nogil:
    """Move a block by the fastest loop that its layout allows."""
    cdef isize size = sizeof(scalar)
    cdef bint same = move == GATHER and LANES > 1, adjacent = PARTS == 1
    cdef int lane
    if move == HIDE or view.kind != own_kind() or view.swapped:
        convert_block(block, view, move)
        return
    for lane in range(1, LANES):
        same &= block.start.at[lane] == block.start.at[0]
        adjacent &= block.start.at[lane] == block.start.at[0] + lane * size
    if chosen != ALL_LANES:
        move_entries(block[0], move, APART, chosen, view.kind, swapped=False)
    elif same:
        move_entries(block[0], GATHER, SAME, ALL_LANES, view.kind, swapped=False)
    elif adjacent:
        move_entries(block[0], move, ADJACENT, ALL_LANES, view.kind, swapped=False)
    elif block.column_stride == size and block.columns >= RUN and block.columns > 1:
        if move == GATHER:
            gather_runs(block)
        else:
            move_runs(block[0], move)
    elif block.row_stride == size:
        move_runs(turned(block[0]), move)
    else:
        move_entries(block[0], move, APART, ALL_LANES, view.kind, swapped=False)


cdef inline inlined move_tile(
    const View* view, const Lanes* lanes, isize row, isize rows, isize columns, pack* tile,
    isize ld, Move move, unsigned chosen,
) noexcept nogil:
    """Cut the tile into blocks within which each lane has constant strides."""
    cdef Block block
    cdef isize i = 0, j, lane, first, column, spacing = LANES if lanes.across else 1
    cdef isize step
    cdef char* start
    cdef bint evenly = view.row_index == NULL
    cdef unsigned live = ALL_LANES
    if lanes.rows != NULL:
        # A lane that runs off the array's end rereads its nearest row, for the caller to mask.
        for lane in range(LANES):
            evenly &= 0 <= lanes.rows[lane] + row <= view.rows - rows
    block.rows = rows if evenly else 1
    block.row_stride = view.row_stride
    block.column_stride = view.columns.stride * spacing
    block.ld = ld
    block.step = 1
    if evenly and is_regular(view) and lanes.live >= (columns * LANES if lanes.across else LANES):
        start = view.data + (row * view.row_stride + lanes.column * view.columns.stride)
        step = view.columns.stride if lanes.across else view.systems.stride
        for lane in range(LANES):
            first = lanes.system * view.systems.stride + lane * step
            if lanes.systems != NULL:
                first = lanes.systems[lane] * step
            if lanes.rows != NULL:
                first += lanes.rows[lane] * view.row_stride
            block.start.at[lane] = start + first
        block.columns, block.tile = columns, tile
        move_block(&block, view, move, chosen)
        return
    while i < rows:
        j = 0
        while j < columns:
            block.columns = 1 if view.columns.outer else columns - j
            if lanes.across:
                block.columns = max(1, min(block.columns, lanes.live // LANES - j))
            for lane in range(LANES):
                first = row + i
                if lanes.rows != NULL:
                    first = max(0, min(first + lanes.rows[lane], view.rows - 1))
                column = min(j * LANES + lane, lanes.live - 1) if lanes.across else j
                block.start.at[lane] = address(
                    view, lane_system(lanes, lane), first, lanes.column + column
                )
            if move == SCATTER:
                live = chosen & first_lanes(lanes.live - (j * LANES if lanes.across else 0))
            block.tile = tile + i * ld + j
            move_block(&block, view, move, live)
            j += block.columns
        i += block.rows


cdef inline outlined gather_indexed(
    const View* view, const Lanes* lanes, isize row, isize rows, isize columns, pack* tile, isize ld
) noexcept nogil:
    """Gather rows that an index scatters, and fetch those that come some way further on in it."""
    cdef Block block
    cdef Addresses origins
    cdef isize firsts[LANES]
    cdef isize i, lane, last = view.rows - 1, size = sizeof(scalar)
    cdef isize row_stride = view.row_stride, column_stride = view.columns.stride
    cdef const isize* index = view.row_index
    cdef const char* later
    for lane in range(LANES):
        origins.at[lane] = view.data + (
            offset_of(&view.systems, lane_system(lanes, lane)) + lanes.column * column_stride
        )
        firsts[lane] = lanes.rows[lane] + row
    block.rows, block.columns, block.ld, block.step = 1, columns, ld, 1
    block.row_stride, block.column_stride = 0, column_stride
    for i in range(rows):
        for lane in range(LANES):
            block.start.at[lane] = (
                origins.at[lane] + index[max(0, min(firsts[lane] + i, last))] * row_stride
            )
            later = origins.at[lane] + row_stride * index[
                max(0, min(firsts[lane] + i + INDEXED_ROWS_AHEAD, last))
            ]
            prefetch(later)
            if columns > 1:
                prefetch(later + (columns - 1) * column_stride)
        block.tile = tile + i * ld
        if column_stride == size and columns >= RUN:
            move_runs(block, GATHER)
        else:
            move_entries(block, GATHER, APART, ALL_LANES, own_kind(), swapped=False)


cdef public outlined gather(
    const View* view, const Lanes* lanes, isize row, isize rows, isize columns, pack* tile, isize ld
) noexcept nogil:
    """Gather the values, and then put NaN where the view's mask says so."""
    if view.row_index != NULL and lanes.rows != NULL and is_native(view) and not (
        lanes.across or view.columns.outer
    ):
        gather_indexed(view, lanes, row, rows, columns, tile, ld)
        return
    move_tile(view, lanes, row, rows, columns, tile, ld, GATHER, ALL_LANES)
    if view.missing != NULL:
        move_tile(<View*>view.missing, lanes, row, rows, columns, tile, ld, HIDE, ALL_LANES)


cdef public outlined scatter(
    const View* view, const Lanes* lanes, isize row, isize rows, isize columns, pack* tile,
    isize ld, unsigned chosen,
) noexcept nogil:
    """Scatter the chosen lanes, block by block."""
    move_tile(view, lanes, row, rows, columns, tile, ld, SCATTER, chosen)
