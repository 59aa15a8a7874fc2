"""Fits a few tiles of systems, one to a lane, with their rows folded in a block at a time."""

from ..base.arena cimport Arena, pieces
from ..base.job cimport Job, Shape
from ..base.options cimport GROUPS, INTO_PARTS, POLYNOMIAL, STIFF_ROWS, Options, has, option
from ..base.requests cimport FitRequest, Groups
from ..base.tasks cimport stopped
from ..base.tuning cimport FEWEST_BLOCK_ROWS, MOST_BLOCK_ROWS, MOST_TILES, TILE_BYTES
from ..base.views cimport View, isize
from ..qr.reduction cimport count_sweeps
from ..qr.tile_set cimport HEADER_ROWS, Tiles
from ..simd.pack cimport *
from ..tiles.prefetch cimport Lookahead, Stream, add_stream, aim_streams, take_stream
from ..tiles.tile cimport first_lanes
from .loader cimport CAREFUL, FAST, Loader, Way
from .solver cimport solve_carefully, solve_summary
from .source cimport Source, aim_source, count_items, group_of, in_sequence, series_of
from .stages cimport Stages, fold_rows, lay_out_stages, tile_at
from .summary cimport (
    Summary,
    copy_summary,
    fold_fast,
    lay_out_summary,
    merge_summaries,
    reset_summary,
    summary_ld,
    take_summaries,
)
from .weighted_rows cimport load_rows

cdef enum:
    # Each fold rounds the whole triangle, so after this many it is set aside, and so on upwards.
    MOST_FOLDS = 32

ctypedef struct TileFit:
    Stages stages
    Summary summaries[MOST_TILES]
    Source sources[MOST_TILES]
    Lookahead ahead
    Summary* tiers  # tier t stands for a multiple of MOST_FOLDS^(t + 1) blocks
    isize stretches  # set aside in them
    isize block  # rows to a fold; the first also takes n for the triangle itself


cdef inline isize longest_item(const FitRequest* request) noexcept nogil:
    return request.plan.part_rows if request.plan.parts else request.job.shape.m


cdef inline isize block_rows(const FitRequest* request) noexcept nogil:
    cdef Shape shape = request.job.shape
    cdef isize extra = max(1, longest_item(request) - shape.n)
    cdef isize fitting = TILE_BYTES // (summary_ld(shape) * <isize>sizeof(pack)) - shape.n
    cdef isize most = max(<isize>FEWEST_BLOCK_ROWS, min(fitting, <isize>MOST_BLOCK_ROWS))
    return pieces(extra, pieces(extra, most))


cdef inline isize tile_rows(const FitRequest* request) noexcept nogil:
    if request.job.shape.m <= FEWEST_BLOCK_ROWS:  # spares a single small call four divisions
        return longest_item(request)
    return min(longest_item(request), request.job.shape.n + block_rows(request))


cdef inline isize count_tiers(const FitRequest* request) noexcept nogil:
    cdef isize tiers = 0, blocks = 0
    if request.job.shape.m > 2 * MOST_FOLDS * FEWEST_BLOCK_ROWS:
        blocks = (longest_item(request) - request.job.shape.n) // block_rows(request)
    while blocks >= (MOST_FOLDS if tiers else 2 * MOST_FOLDS):
        tiers, blocks = tiers + 1, blocks // MOST_FOLDS
    return tiers


cdef inline isize tiles_together(const FitRequest* request) noexcept nogil:
    cdef Shape shape = request.job.shape
    cdef isize size = (HEADER_ROWS + tile_rows(request)) * summary_ld(shape) * <isize>sizeof(pack)
    cdef Options apart = option(GROUPS) | option(INTO_PARTS) | option(STIFF_ROWS)
    if request.job.options & apart or count_tiers(request):
        return 1
    return max(1, min(TILE_BYTES // size, <isize>MOST_TILES, pieces(shape.systems, LANES)))


cdef inline void stream_input(
    const FitRequest* request, Lookahead* ahead, Arena* arena, isize tiles, const View* view,
    isize columns, isize further_steps,
) noexcept nogil:
    """It is fetched in the steps of a reduction, and so many that the caller takes itself."""
    cdef Shape shape = request.job.shape
    cdef Stream* room = take_stream(arena)
    cdef isize rows, stride = view.systems.stride
    if request.plan.parts:
        stride = view.row_stride * longest_item(request)
    elif has(request.job.options, GROUPS):  # they usually follow one another
        rows = min(
            request.rows.a.rows // request.rows.groups.count, shape.m, <isize>MOST_BLOCK_ROWS
        )
        add_stream(ahead, room, view, 1, 0, LANES * rows, columns, shape.n)
        return
    add_stream(
        ahead, room, view, tiles * LANES, stride, tile_rows(request), columns,
        count_sweeps(shape.n, shape.n + shape.k) + further_steps,
    )


cdef inline compiled_once stream_inputs(
    const FitRequest* request, Lookahead* ahead, Arena* arena, isize tiles, isize further_steps
) noexcept nogil:
    cdef Shape shape = request.job.shape
    cdef isize columns = 1 if has(request.job.options, POLYNOMIAL) else shape.n
    ahead.first = NULL
    if count_items(shape, &request.plan) > tiles * LANES or tile_rows(request) < shape.m:
        stream_input(request, ahead, arena, tiles, &request.rows.a, columns, further_steps)
        stream_input(request, ahead, arena, tiles, &request.rows.b, shape.k, further_steps)
        stream_input(request, ahead, arena, tiles, &request.rows.weights, 1, further_steps)


cdef inline compiled_once lay_out_tile_fit(
    TileFit* fit, Arena* arena, const FitRequest* request, isize tiles
) noexcept nogil:
    cdef const Job* job = &request.job
    cdef isize t, tiers = count_tiers(request)
    fit.block, fit.ahead = block_rows(request), Lookahead(NULL)
    fit.tiers = take_summaries(arena, job, tiers) if tiers else NULL
    lay_out_stages(
        &fit.stages, arena, request, tiles, max(tile_rows(request), 2 * job.shape.n if tiers else 0)
    )
    for t in range(tiles):
        lay_out_summary(fit.summaries + t, arena, job, tile_at(&fit.stages, t))


cdef inline void look_ahead(TileFit* fit, isize item, isize row) noexcept nogil:
    """Start to fetch the block at this row of the tiles that begin with this item."""
    cdef const Loader* loader = &fit.stages.loader
    cdef const Groups* groups = &loader.rows.groups
    if loader.plan.parts:
        row += item % loader.plan.parts * loader.plan.part_rows
        item //= loader.plan.parts
    if item >= loader.shape.systems:
        return
    if not loader.grouped:
        aim_streams(&fit.ahead, item, row, 0)
    elif row == 0 or loader.plan.parts:
        row += groups.starts[group_of(groups, in_sequence(groups, item))]
        aim_streams(&fit.ahead, series_of(groups, item), min(row, loader.rows.a.rows - 1), 0)


cdef inline outlined carry(TileFit* fit, isize blocks, isize left, Way way) noexcept nogil:
    """After so many blocks, with `left` rows to go: set the summary aside, or take all back.

    The tiers count the stretches of MOST_FOLDS blocks as the digits of a number do.
    """
    cdef Summary* summary = fit.summaries
    cdef Summary* tier = fit.tiers
    if blocks == 1:
        fit.stretches = 0
    if left and (blocks % MOST_FOLDS or left < summary.n):
        return
    blocks = fit.stretches
    fit.stretches += 1
    while left or blocks:
        if blocks % MOST_FOLDS:
            merge_summaries(&fit.stages.folder, summary, tier, way)
        if left and (blocks + 1) % MOST_FOLDS:
            copy_summary(summary, tier)
            reset_summary(summary, way)
            return
        tier, blocks = tier + 1, blocks // MOST_FOLDS


cdef inline compiled_once fit_carefully(TileFit* fit, isize t, unsigned chosen) noexcept nogil:
    """Fold tile t's rows afresh, scaled, and solve the chosen lanes."""
    cdef Stages* stages = &fit.stages
    cdef Summary* summary = fit.summaries + t
    cdef Source* source = fit.sources + t
    cdef isize row = 0, blocks = 0, rows
    reset_summary(summary, CAREFUL)
    while row < source.rows and not (row and stopped(stages.loader.team)):
        rows = min(source.rows - row, summary.n + fit.block - summary.height)
        fold_rows(stages, summary, source, row, rows, CAREFUL)
        row, blocks = row + rows, blocks + 1
        if fit.tiers != NULL:
            carry(fit, blocks, source.rows - row, CAREFUL)
    solve_carefully(
        &stages.solver, summary, source, no_lanes(), chosen,
        only_if(not stages.folder.stiff, stages.solver.finished),
    )


cdef inline void finish_tile(TileFit* fit, isize t, unsigned chosen) noexcept nogil:
    solve_summary(&fit.stages.solver, fit.summaries + t, fit.sources + t, no_lanes(), &chosen)
    if chosen:
        fit_carefully(fit, t, chosen)


cdef inline void fit_tiles(TileFit* fit, isize first, isize count) noexcept nogil:
    """Fit so many tiles of the items from `first` on."""
    cdef isize t
    for t in range(count):
        aim_source(&fit.stages.loader, fit.sources + t, first + t * LANES)
    fit_aimed_tiles(fit, first, count, ALL_LANES)


cdef inline compiled_once fit_aimed_tiles(
    TileFit* fit, isize first, isize count, unsigned chosen
) noexcept nogil:
    """Fit the chosen lanes of whatever the sources point to. `first` serves only to prefetch."""
    cdef Stages* stages = &fit.stages
    cdef Tiles tiles = stages.tiles
    cdef Summary* summary = fit.summaries
    cdef isize t, rows, total, row = 0, blocks = 0
    tiles.count = count
    for t in range(count):
        reset_summary(fit.summaries + t, FAST)
    total = fit.sources[0].rows
    if stages.folder.stiff:
        fit_carefully(fit, 0, chosen & first_lanes(fit.sources[0].out.live))
        return
    while row < total:
        blocks += 1
        if blocks % 16 == 0 and stopped(stages.loader.team):
            return
        rows = min(total - row, summary.n + fit.block - fit.summaries[0].height)
        for t in range(count):
            summary = fit.summaries + t
            load_rows(
                &stages.loader, fit.sources + t, row, rows, summary.k,
                summary.rows + summary.height * tiles.ld, tiles.ld, &summary.tally, summary.bulk,
            )
        row += rows
        if row < total:
            look_ahead(fit, first, row)
        else:
            look_ahead(fit, first + count * LANES, 0)
        fold_fast(&stages.folder, fit.summaries, tiles, rows, &fit.ahead)
        if fit.tiers != NULL:
            carry(fit, blocks, total - row, FAST)
    for t in range(count):
        finish_tile(fit, t, chosen & first_lanes(fit.sources[t].out.live))
