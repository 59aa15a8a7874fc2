"""Gathers the caller's strided arrays into tiles, and scatters results back."""

from libc.math cimport NAN
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from ..base.arena cimport pieces
from ..base.tuning cimport UNROLLED_RUNS, NARROW
from ..base.views cimport (
    FLOAT32,
    FLOAT64,
    SIGNED16,
    UNSIGNED16,
    Axes,
    Kind,
    View,
    address,
    isize,
    offset_of,
)
from ..simd.pack cimport *
from .convert cimport is_complex, part_size, read_part
from .tile cimport Lanes, first_lanes, is_native, is_regular, lane_system, over_systems, own_kind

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
    isize ld, step

# A batch's layout, looked at once rather than for each tile.
ctypedef struct Dense:
    const View* view
    char* data
    isize step  # from one system to the next
    isize full  # live lanes to a full tile; a lone system fills them all
    bint in_order  # each matrix is in C order
    bint adjacent  # the batch axis is the fastest


cdef inline inlined store_lanes(
    Addresses start, isize offset, pack* value, unsigned chosen
) noexcept nogil:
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
    if move == GATHER:
        load_run(start, offset, packs, step)
    else:
        store_run(start, offset, packs, step)


cdef inline inlined move_runs(Block block, Move move) noexcept nogil:
    """Transpose rows whose entries are neighbours in memory."""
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
        for j in range(0 if whole else block.columns):
            if move == GATHER:
                row[j * block.step] = load_each(block.start, offset + j * size)
            else:
                store_lanes(block.start, offset + j * size, row + j * block.step, ALL_LANES)


cdef inline inlined gather_columns(Block block, isize runs) noexcept nogil:
    """For a constant number of runs to a row. The last may overlap the one before."""
    cdef isize j, offset = 0, last = block.columns - RUN, size = sizeof(scalar)
    for _ in range(block.rows):
        for j in range(runs - 1):
            load_run(block.start, offset + j * RUN * size, block.tile + j * RUN, 1)
        load_run(block.start, offset + last * size, block.tile + last, 1)
        block.tile, offset = block.tile + block.ld, offset + block.row_stride


cdef inline compiled_once gather_runs(const Block* whole) noexcept nogil:
    """As move_runs, for rows of any length from RUN up: a loop along them would be too short."""
    cdef Block part = whole[0]
    cdef isize lane, step, left = part.columns
    while left > 0:
        part.columns = min(left, <isize>UNROLLED_RUNS * RUN)
        inlined_for(pieces(part.columns, RUN), 1, UNROLLED_RUNS, gather_columns, part)
        left, step = left - part.columns, part.columns
        for lane in range(LANES):
            part.start.at[lane] += step * sizeof(scalar)
        part.tile += step


cdef inline Block turned(Block block) noexcept nogil:
    return Block(
        block.start, block.columns, block.rows, block.column_stride, block.row_stride, block.tile,
        block.step, block.ld,
    )


cdef inline real narrowed(double value, Kind kind) noexcept nogil:
    """A weight too small for single precision must not become 0, which would drop its row."""
    if not DOUBLE and kind == FLOAT64 and value != 0 and -TINY < value < TINY:
        return TINY if value > 0 else -TINY
    return <real>value


cdef enum Pattern:
    SAME  # every lane reads one address
    ADJACENT  # the lanes are neighbours in memory
    APART
    FOREIGN  # of another type or byte order


cdef inline inlined move_entries(
    Block block, Move move, Pattern pattern, unsigned chosen, Kind kind, bint swapped
) noexcept nogil:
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


cdef inline outlined convert_block(Block* block, const View* view, Move move) noexcept nogil:
    # The types in which rasters and scans are stored get loops of their own.
    cdef bint common = move == GATHER and PARTS == 1 and not view.swapped
    cdef Kind other_precision = FLOAT32 if DOUBLE else FLOAT64
    if common and view.kind == other_precision:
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
    """Each lane's rows lie anywhere. The loop is short, so that many cache misses overlap."""
    cdef Block block
    cdef Addresses origins
    cdef isize firsts[LANES]
    cdef isize i, lane, last = view.rows - 1, size = sizeof(scalar)
    cdef isize row_stride = view.row_stride, column_stride = view.columns.stride
    cdef const isize* index = view.row_index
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
        block.tile = tile + i * ld
        if column_stride == size and columns >= RUN:
            move_runs(block, GATHER)
        else:
            move_entries(block, GATHER, APART, ALL_LANES, own_kind(), swapped=False)


cdef inline compiled_once gather(
    const View* view, const Lanes* lanes, isize row, isize rows, isize columns, pack* tile, isize ld
) noexcept nogil:
    if view.row_index != NULL and lanes.rows != NULL and is_native(view) and not (
        lanes.across or view.columns.outer
    ):
        gather_indexed(view, lanes, row, rows, columns, tile, ld)
        return
    move_tile(view, lanes, row, rows, columns, tile, ld, GATHER, ALL_LANES)
    if view.missing != NULL:
        move_tile(<View*>view.missing, lanes, row, rows, columns, tile, ld, HIDE, ALL_LANES)


cdef inline compiled_once scatter(
    const View* view, const Lanes* lanes, isize row, isize rows, isize columns, pack* tile,
    isize ld, unsigned chosen,
) noexcept nogil:
    """Write the chosen lanes, one bit for each, to an array of the working type."""
    move_tile(view, lanes, row, rows, columns, tile, ld, SCATTER, chosen)


cdef inline Dense dense_layout(const View* view, isize systems, isize columns) noexcept nogil:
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
    """gather or scatter for `live` whole systems, with the commonest layouts inlined."""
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
    """Write one entry of a real result, if that result is wanted."""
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
    if view.data != NULL:
        (<int64_t*>address(view, system, row, 0))[0] = value


cdef inline inlined fill_integers(
    const View* view, const Lanes* lanes, int64_t value
) noexcept nogil:
    """One value for a tile of consecutive systems."""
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
