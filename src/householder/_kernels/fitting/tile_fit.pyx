"""The loops that fold a tile's rows block by block, in either variant."""

from ..base.arena cimport Arena
from ..base.job cimport Job, Shape
from ..base.options cimport GROUPS, POLYNOMIAL, has
from ..base.tasks cimport stopped
from ..base.tuning cimport MOST_BLOCK_ROWS
from ..base.views cimport View, isize
from ..qr.reduction cimport count_sweeps
from ..qr.tile_set cimport Tiles
from ..simd.pack cimport *
from ..tiles.prefetch cimport Lookahead, Stream, add_stream, aim_streams, take_stream
from ..tiles.tile cimport copy_packs, first_lanes
from .blank_fits cimport lay_out_blank_fits, may_have_blanks, solve_with_blanks
from .loader cimport SCALED_PIVOTED, UNSCALED, Loader, Variant
from .partial_qr cimport (
    PartialQR,
    copy_partial_qr,
    fold_unpivoted,
    lay_out_partial_qr,
    merge_partial_qrs,
    reset_partial_qr,
    take_partial_qrs,
)
from .request cimport FitRequest, Groups
from .row_source cimport RowSource, count_items, group_of, in_sequence, series_of
from .solver cimport solve_pivoted, solve_unscaled
from .stages cimport Stages, fold_rows, lay_out_stages, tile_at
from .tile_fit cimport (
    MOST_FOLDS,
    TileFit,
    aim_tile,
    block_rows,
    count_tiers,
    longest_item,
    tile_rows,
)
from .weighted_rows cimport load_rows


cdef public outlined stream_input(
    const FitRequest* request, Lookahead* ahead, Arena* arena, isize tiles, const View* view,
    isize columns, isize further_steps,
) noexcept nogil:
    """Describe to the lookahead where the next items' blocks lie in this view."""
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


cdef public outlined stream_inputs(
    const FitRequest* request, Lookahead* ahead, Arena* arena, isize tiles, isize further_steps
) noexcept nogil:
    """Clear the lookahead, and add a stream for each input that is present."""
    cdef Shape shape = request.job.shape
    cdef isize columns = 1 if has(request.job.options, POLYNOMIAL) else shape.n
    ahead.first = NULL
    if count_items(shape, &request.plan) > tiles * LANES or tile_rows(request) < shape.m:
        stream_input(request, ahead, arena, tiles, &request.rows.a, columns, further_steps)
        stream_input(request, ahead, arena, tiles, &request.rows.b, shape.k, further_steps)
        stream_input(request, ahead, arena, tiles, &request.rows.weights, 1, further_steps)


cdef public outlined lay_out_tile_fit(
    TileFit* fit, Arena* arena, const FitRequest* request, isize tiles
) noexcept nogil:
    """Take the tiers, the stages, and a partial QR for each tile."""
    cdef const Job* job = &request.job
    cdef isize t, tiers = count_tiers(request)
    fit.block, fit.ahead = block_rows(request), Lookahead(NULL)
    fit.tiers = take_partial_qrs(arena, job, tiers) if tiers else NULL
    lay_out_stages(
        &fit.stages, arena, request, tiles, max(tile_rows(request), 2 * job.shape.n if tiers else 0)
    )
    lay_out_blank_fits(&fit.blanks, arena, job, &fit.stages.writer)
    for t in range(tiles):
        lay_out_partial_qr(fit.qrs + t, arena, job, tile_at(&fit.stages, t))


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


cdef inline outlined carry(TileFit* fit, isize blocks, isize left, Variant variant) noexcept nogil:
    """Set the partial QR aside every MOST_FOLDS blocks, and merge all the tiers back at the end.

    It is called after so many blocks, with `left` rows to go. The tiers count the stretches of
    MOST_FOLDS blocks as the digits of a number do.
    """
    cdef PartialQR* qr = fit.qrs
    cdef PartialQR* tier = fit.tiers
    if blocks == 1:
        fit.stretches = 0
    if left and (blocks % MOST_FOLDS or left < qr.n):
        return
    blocks = fit.stretches
    fit.stretches += 1
    while left or blocks:
        if blocks % MOST_FOLDS:
            merge_partial_qrs(&fit.stages.updater, qr, tier, variant)
        if left and (blocks + 1) % MOST_FOLDS:
            copy_partial_qr(qr, tier)
            reset_partial_qr(qr, variant)
            return
        tier, blocks = tier + 1, blocks // MOST_FOLDS


cdef public outlined fit_pivoted(TileFit* fit, isize t, unsigned chosen) noexcept nogil:
    """Fold tile t's rows afresh, scaled, and solve the chosen lanes."""
    cdef Stages* stages = &fit.stages
    cdef PartialQR* qr = fit.qrs + t
    cdef RowSource* source = fit.sources + t
    cdef isize row = 0, blocks = 0, rows
    reset_partial_qr(qr, SCALED_PIVOTED)
    while row < source.rows and not (row and stopped(stages.loader.team)):
        rows = min(source.rows - row, qr.n + fit.block - qr.height)
        fold_rows(stages, qr, source, row, rows, SCALED_PIVOTED)
        row, blocks = row + rows, blocks + 1
        if fit.tiers != NULL:
            carry(fit, blocks, source.rows - row, SCALED_PIVOTED)
    solve_pivoted(
        &stages.solver, qr, source, no_lanes(), chosen,
        only_if(not stages.updater.stiff_rows, stages.solver.answered),
    )


cdef inline void finish_tile(TileFit* fit, isize t, unsigned chosen) noexcept nogil:
    """Solve tile t's unscaled partial QR, and refit the lanes for which that is not safe."""
    if may_have_blanks(&fit.blanks, &fit.stages.solver, fit.qrs + t, fit.sources + t, chosen):
        solve_with_blanks(&fit.blanks, &fit.stages.solver, fit.qrs + t, fit.sources + t, &chosen)
    else:
        solve_unscaled(&fit.stages.solver, fit.qrs + t, fit.sources + t, no_lanes(), &chosen)
    if chosen:
        fit_pivoted(fit, t, chosen)


cdef public outlined fit_aimed_tiles(
    TileFit* fit, isize first, isize count, unsigned chosen
) noexcept nogil:
    """Fold all the tiles' blocks unscaled and in step, and then finish each tile."""
    cdef Stages* stages = &fit.stages
    cdef Tiles tiles = stages.tiles
    cdef PartialQR* qr = fit.qrs
    cdef isize t, rows, total, row = 0, blocks = 0
    tiles.count = count
    for t in range(count):
        reset_partial_qr(fit.qrs + t, UNSCALED)
    total = fit.sources[0].rows
    if stages.updater.stiff_rows:
        fit_pivoted(fit, 0, chosen & first_lanes(fit.sources[0].out.live))
        return
    while row < total:
        blocks += 1
        if blocks % 16 == 0 and stopped(stages.loader.team):
            return
        rows = min(total - row, qr.n + fit.block - fit.qrs[0].height)
        for t in range(count):
            qr = fit.qrs + t
            load_rows(
                &stages.loader, fit.sources + t, row, rows, qr.k,
                qr.rows + qr.height * tiles.ld, tiles.ld, &qr.tally, qr.rhs_size,
            )
        row += rows
        if row < total:
            look_ahead(fit, first, row)
        else:
            look_ahead(fit, first + count * LANES, 0)
        fold_unpivoted(&stages.updater, fit.qrs, tiles, rows, &fit.ahead)
        if fit.tiers != NULL:
            carry(fit, blocks, total - row, UNSCALED)
    for t in range(count):
        finish_tile(fit, t, chosen & first_lanes(fit.sources[t].out.live))


cdef public outlined finish_reduced_tile(
    TileFit* fit, pack* tile, isize first, reals* rss, reals* rhs_sizes, unsigned chosen
) noexcept nogil:
    """Copy the triangle into the fit's first tile as an unscaled partial QR, and finish that."""
    cdef PartialQR* qr = fit.qrs
    cdef isize c, lane
    aim_tile(fit, first)
    reset_partial_qr(qr, UNSCALED)
    copy_packs(tile, qr.rows, qr.n * qr.ld)
    qr.height = qr.n
    for c in range(qr.k):
        qr.rss[c], qr.rhs_size[c] = rss[c], rhs_sizes[c]
    for lane in range(LANES):
        qr.tally.count[lane] = <double>fit.stages.loader.shape.m
    finish_tile(fit, 0, chosen)
