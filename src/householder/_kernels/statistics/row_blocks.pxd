"""Walks the rows of finished fits again, a block at a time.

Each lane has a fit of its own; or one fit is split, and the lanes share out its rows.
"""

from ..base.arena cimport Arena, pieces, take
from ..base.options cimport GROUPS, has
from ..base.tasks cimport stopped
from ..base.tuning cimport ROWS_TOGETHER, TILE_BYTES
from ..base.views cimport View, address, is_same_for_all, isize
from ..fitting.loader cimport Loader, lay_out_loader, start_loader
from ..fitting.request cimport Groups, Rows
from ..fitting.row_source cimport RowSource, aim_lane, group_of, in_sequence
from ..fitting.weighted_rows cimport has_ragged_edge
from ..simd.pack cimport *
from ..tiles.gather cimport gather, scatter
from ..tiles.matrix cimport Matrix, of_scalars, of_tile
from ..tiles.prefetch cimport Lookahead, add_stream, aim_streams, take_stream
from ..tiles.tile cimport (
    Lanes,
    fill,
    first_lanes,
    lane_system,
    over_systems,
    own_kind,
    row_length,
)
from .request cimport SecondPassRequest
from .tuning cimport FEWEST_PASS_ROWS, MOST_PASS_ROWS, ROWS_PER_ADVANCE

ctypedef struct RowBlocks:
    const SecondPassRequest* request
    Loader loader  # its weights are those of the block: 0 in a row that was left out
    RowSource source
    Lanes fits  # where each lane's coefficients and other results lie
    unsigned chosen  # the lanes that write those
    bint split
    bint in_runs  # each lane of a split fit has one run of its rows, and not a part of each block
    isize system, start, stop  # the rows of a split fit
    isize row, rows  # of this block, in each lane
    isize block, ld  # the most rows in a block, and the length of a row of `a`
    pack* a
    pack* y
    Lookahead ahead


cdef inline isize fits_in_system(const SecondPassRequest* request) noexcept nogil:
    """How many fits each series has: one, or one for each group."""
    return request.rows.groups.count if has(request.job.options, GROUPS) else 1


cdef inline isize count_fits(const SecondPassRequest* request) noexcept nogil:
    """How many fits the job has in all."""
    return request.job.shape.systems * fits_in_system(request)


cdef inline void stream_rows(
    RowBlocks* blocks, Arena* arena, const View* view, isize columns
) noexcept nogil:
    """Prefetch this array's next block during the work on one."""
    cdef isize stride = view.systems.stride
    if blocks.request.split:
        stride = view.row_stride * blocks.block
    add_stream(
        &blocks.ahead, take_stream(arena), view, LANES, stride, blocks.block, columns,
        pieces(blocks.block, ROWS_PER_ADVANCE),
    )


cdef inline void lay_out_row_blocks(
    RowBlocks* blocks, Arena* arena, const SecondPassRequest* request
) noexcept nogil:
    """Choose the height of a block, and take scratch for one."""
    cdef const Rows* rows = &request.rows
    cdef isize n = request.job.shape.n, fitting
    blocks.request, blocks.ld, blocks.ahead = request, row_length(n), Lookahead(NULL)
    fitting = TILE_BYTES // (2 * blocks.ld * <isize>sizeof(pack)) // ROWS_TOGETHER * ROWS_TOGETHER
    fitting = max(<isize>FEWEST_PASS_ROWS, min(fitting, <isize>MOST_PASS_ROWS))
    blocks.block = max(1, min(fitting, request.job.shape.m))
    start_loader(&blocks.loader, &request.job, rows, &request.plan)
    lay_out_loader(&blocks.loader, arena, blocks.block)
    blocks.a = <pack*>take(arena, blocks.block * blocks.ld, sizeof(pack))
    blocks.y = <pack*>take(arena, blocks.block, sizeof(pack))
    if not blocks.loader.grouped:
        stream_rows(blocks, arena, &rows.a, 1 if blocks.loader.polynomial else n)
        stream_rows(blocks, arena, &rows.b, 1)
        stream_rows(blocks, arena, &rows.weights, 1)
        stream_rows(blocks, arena, &request.residuals, 1)
        stream_rows(blocks, arena, &request.leverage, 1)


cdef inline void aim_at_fits(RowBlocks* blocks, isize first, isize stop) noexcept nogil:
    """Give the lanes the fits from `first` on, short of `stop`."""
    cdef const Groups* groups = &blocks.request.rows.groups
    cdef RowSource* source = &blocks.source
    cdef isize lane, fit, group
    blocks.fits = source.lanes = over_systems(first, stop)
    blocks.split, blocks.chosen = False, first_lanes(blocks.fits.live)
    blocks.in_runs = False
    source.rows, source.ragged = blocks.loader.shape.m, False
    if not blocks.loader.grouped:
        return
    for lane in range(LANES):
        fit = source.targets[lane] = in_sequence(groups, lane_system(&blocks.fits, lane))
        group = group_of(groups, fit)
        aim_lane(source, lane, fit // groups.count, groups.starts[group], 0, groups.sizes[group])
    blocks.fits.systems = source.targets


cdef inline void aim_at_split_fit(RowBlocks* blocks, isize fit) noexcept nogil:
    """Let the lanes share out the rows of one fit."""
    aim_at_fits(blocks, fit, fit + 1)
    blocks.split, blocks.system = True, lane_system(&blocks.source.lanes, 0)
    blocks.start = blocks.source.starts[0] if blocks.loader.grouped else 0
    blocks.stop = blocks.start + blocks.source.rows


cdef inline isize split_in_runs(RowBlocks* blocks, isize overlap) noexcept nogil:
    """Give each lane of a split fit one run of its rows, and so many rows of the next run.

    It returns the length of a run. The last ones may end early.
    """
    cdef isize lane, rows = blocks.stop - blocks.start, run = pieces(rows, LANES)
    blocks.in_runs = True
    for lane in range(LANES):
        aim_lane(
            &blocks.source, lane, blocks.system, blocks.start + lane * run, 0,
            min(run + overlap, rows - lane * run),
        )
    return run


cdef inline isize rows_of_fit(RowBlocks* blocks, isize lane) noexcept nogil:
    """How many rows that lane's fit has, counting those that are left out."""
    if blocks.split:
        return blocks.stop - blocks.start
    return blocks.source.stop[lane] if blocks.source.ragged else blocks.source.rows


cdef inline unsigned pending_lanes(
    const SecondPassRequest* request, const Lanes* fits
) noexcept nogil:
    """The lanes whose fit has its flag set in `pending`, which must be there."""
    cdef unsigned lanes = 0
    cdef isize lane
    for lane in range(fits.live):
        if address(&request.pending, lane_system(fits, lane), 0, 0)[0]:
            lanes |= 1u << lane
    return lanes


cdef inline void rewind(RowBlocks* blocks) noexcept nogil:
    """Go back to before the first block of the fits."""
    blocks.row = blocks.rows = 0


cdef inline bint next_block(RowBlocks* blocks) noexcept nogil:
    """Move to the next block, and tell whether any rows were left. It loads nothing."""
    cdef RowSource* source = &blocks.source
    cdef isize lane, start, left
    if blocks.rows and stopped(blocks.loader.team):
        return False
    if blocks.in_runs or not blocks.split:
        blocks.row += blocks.rows
        blocks.rows = min(blocks.block, source.rows - blocks.row)
        if blocks.in_runs:  # the hardware's prefetcher follows such long runs
            return blocks.rows > 0
        if blocks.row + blocks.rows < source.rows:
            aim_streams(&blocks.ahead, blocks.fits.system, blocks.row + blocks.rows, 0)
        elif blocks.fits.system + LANES < blocks.loader.shape.systems:
            aim_streams(&blocks.ahead, blocks.fits.system + LANES, 0, 0)
        return blocks.rows > 0
    start = source.starts[0] + LANES * blocks.rows if blocks.rows else blocks.start
    left = blocks.stop - start
    if left <= 0:
        return False
    blocks.rows = min(blocks.block, pieces(left, LANES))
    for lane in range(LANES):
        aim_lane(
            source, lane, blocks.system, start + lane * blocks.rows, 0,
            min(blocks.rows, left - lane * blocks.rows),
        )
    aim_streams(&blocks.ahead, blocks.system, min(start + LANES * blocks.rows, blocks.stop - 1), 0)
    return True


cdef inline void gather_block(
    RowBlocks* blocks, const View* view, isize columns, pack* tile, isize ld
) noexcept nogil:
    """Gather the block's rows of an array into a tile."""
    gather(view, &blocks.source.lanes, blocks.row, blocks.rows, columns, tile, ld)


cdef inline void load_weights(RowBlocks* blocks) noexcept nogil:
    """Load the block's weights, with 0 for a row that is left out. It needs the block's a and y."""
    cdef Loader* loader = &blocks.loader
    cdef pack* weights = loader.weights
    cdef bint edge = has_ragged_edge(&blocks.source, blocks.row, blocks.rows)
    cdef reals stop = splat(0)
    cdef mask whole
    cdef isize i, j, lane
    if loader.weighted:
        gather_block(blocks, &loader.rows.weights, 1, weights, 1)
    else:
        fill(weights, 1, blocks.rows, 1, constant(1))
    if loader.omit:
        for i in range(blocks.rows):
            whole = is_number(weights[i]) & is_number(blocks.y[i])
            for j in range(loader.shape.n):
                whole = whole & is_number(blocks.a[i * blocks.ld + j])
            weights[i] = keep(whole, weights[i])
    if edge:
        for lane in range(LANES):
            lanes_of(&stop)[lane] = <real>(blocks.source.stop[lane] - blocks.row)
        for i in range(blocks.rows):
            weights[i] = keep(splat(<double>i) < stop, weights[i])


cdef inline void store_block(RowBlocks* blocks, const View* view, pack* values) noexcept nogil:
    """Write one value for each row of the chosen fits' block. A real array gets the real parts."""
    cdef RowSource* source = &blocks.source
    cdef isize i, lane, part, first, rows, parts = PARTS if view.kind == own_kind() else 1
    cdef unsigned chosen = ALL_LANES if blocks.split else blocks.chosen
    if parts == PARTS and not has_ragged_edge(source, blocks.row, blocks.rows):
        scatter(view, &source.lanes, blocks.row, blocks.rows, 1, values, 1, chosen)
        return
    for lane in range(source.lanes.live):
        if not chosen >> lane & 1:
            continue
        first, rows = blocks.row, blocks.rows
        if source.ragged:
            first, rows = first + source.starts[lane], min(rows, source.stop[lane] - first)
        for i in range(rows):
            for part in range(parts):
                (<real*>address(view, lane_system(&source.lanes, lane), first + i, 0))[part] = (
                    lanes_of(parts_of(values + i) + part)[lane]
                )


cdef inline bint is_read_in_place(
    const SecondPassRequest* request, const View* view
) noexcept nogil:
    """Whether all lanes have one covariance factor, which then needs no tile."""
    return request.split or is_same_for_all(view)


cdef inline pack* take_cov_factor(
    Arena* arena, const SecondPassRequest* request, const View* view
) noexcept nogil:
    """Take the scratch that hold_cov_factor needs for this array."""
    cdef isize n = 0 if is_read_in_place(request, view) else request.job.shape.n
    return <pack*>take(arena, n * n, sizeof(pack))


cdef inline Matrix hold_cov_factor(
    RowBlocks* blocks, const View* view, pack* tile
) noexcept nogil:
    """The fits' covariance factors: where they lie, or gathered into the tile."""
    cdef isize n = blocks.loader.shape.n
    if is_read_in_place(blocks.request, view):
        return of_scalars(
            address(view, lane_system(&blocks.fits, 0), 0, 0), view.row_stride, view.columns.stride
        )
    gather(view, &blocks.fits, 0, n, n, tile, n)
    return of_tile(tile, n)
