"""The first engine: many systems, one to a lane, their rows folded in a block at a time."""

from .conclude cimport Workspace, conclude, conclude_carefully, lay_out_workspace
from .fold cimport HEADER_ROWS, Tiles, count_sweeps
from .job cimport Job, View, isize
from .lookahead cimport Lookahead, add_stream, aim_streams
from .pack cimport *
from .scaling cimport SPAN, unscaled_rows
from .source cimport Source, aim_source, count_items, has_row_scales, load_rows
from .summary cimport (
    Summary,
    align_rows,
    copy_summary,
    fold_aligned,
    fold_fast,
    lay_out_summary,
    merge_summaries,
    reset_summary,
    summary_ld,
    take_summaries,
)
from .tile cimport first_lanes
from .work cimport Arena, pieces, stopped

cdef enum:
    MOST_TILES = 4  # more hide no more latency
    TILE_BYTES = 24 * 1024  # of a 32 KB first cache; the rest is for input on its way through
    # Fewer rows to a fold and its square roots dominate, even if the tile then spills over.
    FEWEST_BLOCK_ROWS = 64
    MOST_BLOCK_ROWS = 256
    # Each fold rounds the whole triangle, so after this many it is set aside, and so on upwards.
    MOST_FOLDS = 32

ctypedef struct Batch:
    Workspace work
    Summary summaries[MOST_TILES]
    Source sources[MOST_TILES]
    Lookahead ahead
    Summary* tiers  # tier t stands for a multiple of MOST_FOLDS^(t + 1) blocks
    isize stretches  # set aside in them
    isize block  # rows to a fold; the first also takes n for the triangle itself


cdef inline isize longest_item(const Job* job) noexcept nogil:
    return pieces(job.m, job.parts) if job.parts else job.m


cdef inline isize block_rows(const Job* job) noexcept nogil:
    cdef isize extra = max(1, longest_item(job) - job.n)
    cdef isize fitting = TILE_BYTES // (summary_ld(job) * <isize>sizeof(pack)) - job.n
    cdef isize most = max(<isize>FEWEST_BLOCK_ROWS, min(fitting, <isize>MOST_BLOCK_ROWS))
    return pieces(extra, pieces(extra, most))


cdef inline isize tile_rows(const Job* job) noexcept nogil:
    if job.m <= FEWEST_BLOCK_ROWS:  # spares a single small call four divisions
        return longest_item(job)
    return min(longest_item(job), job.n + block_rows(job))


cdef inline isize count_tiers(const Job* job) noexcept nogil:
    cdef isize tiers = 0, blocks = 0
    if job.m > 2 * MOST_FOLDS * FEWEST_BLOCK_ROWS:
        blocks = (longest_item(job) - job.n) // block_rows(job)
    while blocks >= (MOST_FOLDS if tiers else 2 * MOST_FOLDS):
        tiers, blocks = tiers + 1, blocks // MOST_FOLDS
    return tiers


cdef inline isize tiles_together(const Job* job) noexcept nogil:
    cdef isize size = (HEADER_ROWS + tile_rows(job)) * summary_ld(job) * <isize>sizeof(pack)
    if job.group_starts != NULL or job.parts or job.stiff or count_tiers(job):
        return 1
    return max(1, min(TILE_BYTES // size, <isize>MOST_TILES, pieces(job.systems, LANES)))


cdef inline void stream_input(
    const Job* job, Lookahead* ahead, isize tiles, const View* view, isize columns
) noexcept nogil:
    if job.group_starts != NULL:  # they usually follow one another
        add_stream(
            ahead, view, 1, 0, LANES * min(job.a.rows // job.systems, job.m, 256), columns, job.n
        )
        return
    add_stream(
        ahead, view, tiles * LANES,
        view.row_stride * longest_item(job) if job.parts else view.systems.stride, tile_rows(job),
        columns, count_sweeps(job.n, job.n + job.k),
    )


cdef inline void stream_inputs(const Job* job, Lookahead* ahead, isize tiles) noexcept nogil:
    ahead.count = 0
    if count_items(job) > tiles * LANES or job.systems and tile_rows(job) < job.m:
        stream_input(job, ahead, tiles, &job.a, 1 if job.polynomial else job.n)
        stream_input(job, ahead, tiles, &job.b, job.k)
        stream_input(job, ahead, tiles, &job.weights, 1)


cdef inline void lay_out_batch(
    Batch* batch, Arena* arena, const Job* job, isize tiles
) noexcept nogil:
    cdef isize t, tiers = count_tiers(job)
    batch.block = block_rows(job)
    batch.tiers = take_summaries(arena, job, tiers) if tiers else NULL
    lay_out_workspace(
        &batch.work, arena, job, tiles, max(tile_rows(job), 2 * job.n if tiers else 0)
    )
    for t in range(tiles):
        lay_out_summary(batch.summaries + t, arena, job, NULL)
        if arena.base != NULL:
            batch.summaries[t].rows = batch.work.tiles.first + t * batch.work.tiles.spacing


cdef inline void look_ahead(const Job* job, Batch* batch, isize item, isize row) noexcept nogil:
    """Start to fetch the block at this row of the tiles that begin with this item."""
    if job.parts:
        row += item % job.parts * longest_item(job)
        item //= job.parts
    if item < job.systems and job.group_starts != NULL:
        if row == 0:
            row = min(job.group_starts[job.group_sequence[item]], job.a.rows - 1)
            aim_streams(&batch.ahead, 0, row, 0)
    elif item < job.systems:
        aim_streams(&batch.ahead, item, row, 0)


cdef inline void fold_rows(
    const Job* job, Workspace* work, Summary* summary, Source* source, isize row, isize rows,
    bint careful,
) noexcept nogil:
    """Fold rows into one summary."""
    cdef isize i, ld = summary_ld(job)
    cdef reals* levels = work.loading.scales.shifts
    load_rows(
        job, source, row, rows, job.k, summary.rows + summary.height * ld, ld, &work.loading,
        &summary.tally, only_if(not careful, summary.bulk),
    )
    if not careful:
        fold_fast(job, summary, Tiles(summary.rows, 1, 0, ld), rows, NULL)
        return
    align_rows(
        job, summary, rows, work.loading.scales if has_row_scales(job) else unscaled_rows(),
        work.folding.exponents,
    )
    for i in range(rows if job.weights.data != NULL else 0):
        # The roots' fractions are below 1. A weight that is not finite has spoilt its row already.
        levels[i] = keep(levels[i] < splat(SPAN), levels[i] - splat(1))
    fold_aligned(job, summary, rows, levels, &work.folding)


cdef inline outlined carry(
    const Job* job, Batch* batch, isize blocks, isize left, bint careful
) noexcept nogil:
    """After so many blocks, with `left` rows to go: set the summary aside, or take all back.

    The tiers count the stretches of MOST_FOLDS blocks as the digits of a number do.
    """
    cdef Summary* summary = batch.summaries
    cdef Summary* tier = batch.tiers
    if blocks == 1:
        batch.stretches = 0
    if left and (blocks % MOST_FOLDS or left < job.n):
        return
    blocks = batch.stretches
    batch.stretches += 1
    while left or blocks:
        if blocks % MOST_FOLDS:
            merge_summaries(job, summary, tier, &batch.work.folding, careful)
        if left and (blocks + 1) % MOST_FOLDS:
            copy_summary(job, summary, tier)
            reset_summary(job, summary, careful)
            return
        tier, blocks = tier + 1, blocks // MOST_FOLDS


cdef inline outlined redo_carefully(
    const Job* job, Batch* batch, isize t, unsigned chosen
) noexcept nogil:
    cdef Summary* summary = batch.summaries + t
    cdef Source* source = batch.sources + t
    cdef isize row = 0, blocks = 0, rows
    reset_summary(job, summary, True)
    while row < source.rows and not (row and stopped(job.team)):
        rows = min(source.rows - row, job.n + batch.block - summary.height)
        fold_rows(job, &batch.work, summary, source, row, rows, True)
        row, blocks = row + rows, blocks + 1
        if batch.tiers != NULL:
            carry(job, batch, blocks, source.rows - row, True)
    conclude_carefully(
        job, &batch.work, summary, source, no_lanes(), chosen,
        only_if(not job.stiff, batch.work.finished),
    )


cdef inline outlined finish_tile(
    const Job* job, Batch* batch, isize t, unsigned chosen
) noexcept nogil:
    chosen = conclude(
        job, &batch.work, batch.summaries + t, batch.sources + t, no_lanes(), chosen
    )
    if chosen:
        redo_carefully(job, batch, t, chosen)


cdef inline outlined solve_tiles(
    const Job* job, Batch* batch, isize first, isize count
) noexcept nogil:
    cdef Tiles tiles = batch.work.tiles
    cdef Summary* summary
    cdef isize t, rows, total, row = 0, blocks = 0
    tiles.count = count
    for t in range(count):
        aim_source(job, batch.sources + t, first + t * LANES)
        reset_summary(job, batch.summaries + t, False)
    total = batch.sources[0].rows
    if job.stiff:
        redo_carefully(job, batch, 0, first_lanes(batch.sources[0].out.live))
        return
    while row < total:
        blocks += 1
        if blocks % 16 == 0 and stopped(job.team):
            return
        rows = min(total - row, job.n + batch.block - batch.summaries[0].height)
        for t in range(count):
            summary = batch.summaries + t
            load_rows(
                job, batch.sources + t, row, rows, job.k, summary.rows + summary.height * tiles.ld,
                tiles.ld, &batch.work.loading, &summary.tally, summary.bulk,
            )
        row += rows
        if row < total:
            look_ahead(job, batch, first, row)
        else:
            look_ahead(job, batch, first + count * LANES, 0)
        fold_fast(job, batch.summaries, tiles, rows, &batch.ahead)
        if batch.tiers != NULL:
            carry(job, batch, blocks, total - row, False)
    for t in range(count):
        finish_tile(job, batch, t, first_lanes(batch.sources[t].out.live))


cdef inline void solve_batch(
    Job* job, Arena* arena, isize threads, isize first, isize stop
) noexcept nogil:
    cdef Batch batch
    lay_out_batch(&batch, arena, job, tiles_together(job))
    stream_inputs(job, &batch.ahead, batch.work.tiles.count)
    while first < stop:
        solve_tiles(job, &batch, first, min(batch.work.tiles.count, pieces(stop - first, LANES)))
        first += batch.work.tiles.count * LANES
