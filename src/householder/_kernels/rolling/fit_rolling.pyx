"""The driver of rolling fits: each lane walks along one segment of windows.

Windows may differ in length. A suffix then gains any number of rows at a step, but each row only
once. A segment is rolled unscaled first. If the guard rejects some of its windows, it is rolled
again, scaled and pivoted, for those alone.
"""

from libc.math cimport sqrt
from libc.stdint cimport int64_t

from ..base.arena cimport Arena, pieces
from ..base.job cimport DECLINED, Job, Shape
from ..base.launch cimport Items, launch
from ..base.options cimport WINDOWS, has
from ..base.tasks cimport Team, stopped
from ..base.tuning cimport FEWEST_BLOCK_ROWS
from ..base.views cimport View, address, isize
from ..fitting.loader cimport SCALED_PIVOTED, UNSCALED, Variant
from ..fitting.partial_qr cimport (
    PartialQR,
    copy_partial_qr,
    lay_out_partial_qr,
    merge_partial_qrs,
    reset_partial_qr,
    take_partial_qrs,
)
from ..fitting.request cimport FitRequest, Groups
from ..fitting.row_source cimport RowSource, aim_lane
from ..fitting.solver cimport solve_pivoted, solve_unscaled
from ..fitting.stages cimport Stages, fold_rows, lay_out_stages, tile_at
from ..qr.costs cimport tile_cycles
from ..simd.pack cimport *
from ..steps.sums cimport PLAIN_SUM
from ..tiles.gather cimport store_integer
from ..tiles.tile cimport fill, over_listed
from .request cimport RollingRequest, Windows
from .tuning cimport (
    FEWEST_SEGMENTS,
    POLLED_STRETCHES,
    SHORTEST_STRETCH,
    WINDOW_CYCLES,
    WINDOW_FOLDS,
)

cdef enum:
    PENDING = -2  # in place of a rank, until the scaled and pivoted pass

# One thread's scratch.
ctypedef struct Rolling:
    Stages stages
    const RollingRequest* request
    Team* team
    Windows windows
    isize m
    RowSource source  # each lane's segment: row t ends its window t
    RowSource older  # the rows being folded into a suffix, or into the prefix before the segment
    isize stride  # the windows in a stretch
    isize live  # the lanes that have a segment
    PartialQR prefix, suffix, window
    PartialQR stretch_prefix  # the prefix at the start of this stretch
    PartialQR* checkpoints  # one for each stretch
    PartialQR* suffixes  # one for each window of this stretch
    Variant variant


cdef inline isize segment_length(const RollingRequest* request) noexcept nogil:
    """Return the most windows in a segment, which is never more than a window has rows."""
    cdef Shape shape = request.fit.job.shape
    cdef isize share = pieces(shape.m, pieces(FEWEST_SEGMENTS, max(shape.systems, 1)))
    if request.windows.firsts != NULL:
        return request.windows.length
    return max(1, min(request.windows.length, share))


cdef inline isize count_segments(const RollingRequest* request) noexcept nogil:
    """Return the number of segments in each series."""
    if request.windows.firsts != NULL:
        return request.windows.segments.count
    return pieces(request.fit.job.shape.m, segment_length(request))


cdef inline isize first_row(const Rolling* work, isize lane, isize t) noexcept nogil:
    """Return the first row of a lane's window t, or of its last window if it has fewer."""
    cdef isize row = work.source.starts[lane] + min(t, work.source.stop[lane] - 1)
    if work.windows.firsts != NULL:
        return work.windows.firsts[row]
    return max(0, row + 1 - work.windows.length)


cdef inline void lay_out_rolling(
    Rolling* work, Arena* arena, const RollingRequest* request
) noexcept nogil:
    cdef const Job* job = &request.fit.job
    cdef isize t, n = job.shape.n, length = segment_length(request)
    cdef PartialQR* qrs[4]
    work.request, work.windows, work.m = request, request.windows, job.shape.m
    work.team = job.team
    work.stride = max(<isize>SHORTEST_STRETCH, <isize>sqrt(<double>length))
    lay_out_stages(&work.stages, arena, &request.fit, 4, n + max(n, <isize>FEWEST_BLOCK_ROWS))
    work.stages.writer.points = &request.last_rows
    qrs[0], qrs[1] = &work.prefix, &work.suffix
    qrs[2], qrs[3] = &work.window, &work.stretch_prefix
    for t in range(4):
        lay_out_partial_qr(qrs[t], arena, job, tile_at(&work.stages, t))
    if work.windows.length < work.m or work.windows.firsts != NULL:
        work.checkpoints = take_partial_qrs(arena, job, pieces(length, work.stride))
        work.suffixes = take_partial_qrs(arena, job, work.stride)


cdef inline void start_empty(PartialQR* qr) noexcept nogil:
    """Make the triangle that of no rows."""
    reset_partial_qr(qr, SCALED_PIVOTED)
    fill(qr.rows, qr.ld, qr.n, qr.ld, constant(0))
    qr.height = qr.n


cdef inline void fold_blocks(
    Rolling* work, PartialQR* qr, RowSource* source, isize row, isize stop
) noexcept nogil:
    """Fold the source's rows from `row` up to `stop` into the triangle, a block at a time."""
    cdef isize rows
    while row < stop:
        rows = min(stop - row, <isize>FEWEST_BLOCK_ROWS)
        fold_rows(&work.stages, qr, source, row, rows, work.variant)
        row += rows


cdef inline void fold_range(
    Rolling* work, PartialQR* qr, RowSource* source, isize row, isize stop
) noexcept nogil:
    """Fold the source's rows from `row` up to `stop` into the triangle. It may overwrite `window`.

    Each fold rounds the whole triangle, so many rows join it as a few merged pieces.
    """
    cdef isize piece
    if stop - row <= PLAIN_SUM:
        fold_blocks(work, qr, source, row, stop)
        return
    piece = <isize>sqrt(<double>(stop - row) * <double>FEWEST_BLOCK_ROWS)
    while row < stop and not stopped(work.team):
        start_empty(&work.window)
        fold_blocks(work, &work.window, source, row, min(row + piece, stop))
        merge_partial_qrs(&work.stages.updater, qr, &work.window, work.variant)
        row += piece


cdef inline void start_prefix(Rolling* work) noexcept nogil:
    """Start the prefix with the rows before the segment that all its windows hold."""
    cdef RowSource* source = &work.source
    cdef isize lane, start
    for lane in range(LANES):
        start = first_row(work, lane, source.rows)
        aim_lane(&work.older, lane, source.systems[lane], start, 0, source.starts[lane] - start)
    start_empty(&work.prefix)
    fold_range(work, &work.prefix, &work.older, 0, work.older.rows)


cdef inline void extend_suffix(Rolling* work, isize t, isize later) noexcept nogil:
    """Turn the suffix of a later window into that of window t."""
    cdef isize lane, start
    for lane in range(LANES):
        start = first_row(work, lane, t)
        aim_lane(
            &work.older, lane, work.source.systems[lane], start, 0,
            first_row(work, lane, later) - start,
        )
    fold_range(work, &work.suffix, &work.older, 0, work.older.rows)


cdef inline bint needs_suffixes(const Rolling* work) noexcept nogil:
    """Tell whether the windows of some lane's segment begin at different rows."""
    cdef isize lane
    for lane in range(LANES):
        if first_row(work, lane, 0) < first_row(work, lane, work.source.rows):
            return True
    return False


cdef inline bint solve_window(Rolling* work, isize t, PartialQR* suffix) noexcept nogil:
    """Solve and write each lane's window t, from the prefix and the suffix, which may be NULL.

    Return whether any lane failed the guard, and must wait for the scaled and pivoted pass.
    """
    cdef const FitRequest* fit = &work.request.fit
    cdef const View* ranks = &fit.out.rank
    cdef const isize* order = fit.rows.a.row_index
    cdef RowSource* source = &work.source
    cdef unsigned chosen = 0
    cdef reals early  # 1 where the window is within the warm-up
    cdef isize lane, row
    for lane in range(LANES):
        row = source.starts[lane] + min(t, source.stop[lane] - 1)
        source.targets[lane] = source.systems[lane] * work.m + (order[row] if order else row)
        lanes_of(&early)[lane] = 1 if row - first_row(work, lane, t) < work.windows.warm_up else 0
        if lane < work.live and t < source.stop[lane] and not (
            work.variant == SCALED_PIVOTED
            and (<int64_t*>address(ranks, source.targets[lane], 0, 0))[0] != PENDING
        ):
            chosen |= 1u << lane
    if not chosen:
        return False
    copy_partial_qr(&work.prefix, &work.window)
    if suffix != NULL:
        merge_partial_qrs(&work.stages.updater, &work.window, suffix, work.variant)
    if work.variant == SCALED_PIVOTED:
        solve_pivoted(&work.stages.solver, &work.window, source, early > splat(0), chosen, NULL)
        return False
    solve_unscaled(&work.stages.solver, &work.window, source, early > splat(0), &chosen)
    if chosen:
        for lane in range(LANES):
            if chosen >> lane & 1:
                store_integer(ranks, source.targets[lane], 0, PENDING)
    return chosen != 0


cdef inline bint roll(Rolling* work) noexcept nogil:
    """Make one pass over the lanes' segments, and tell whether any window is left PENDING."""
    cdef isize t, start, stop, stretch, stride = work.stride, length = work.source.rows
    cdef isize stretches = pieces(length, stride)
    cdef bint pending = False, sliding = needs_suffixes(work)
    cdef PartialQR* suffix  # the last window has none
    start_prefix(work)
    if sliding:
        # Checkpoint s is the suffix of the last window in stretch s.
        start_empty(&work.suffix)
        stop = length - 1
        for stretch in range(stretches - 1, -1, -1):
            if stretch % POLLED_STRETCHES == 1 and stopped(work.team):
                return False
            start = min((stretch + 1) * stride, length) - 1
            extend_suffix(work, start, stop)
            copy_partial_qr(&work.suffix, work.checkpoints + stretch)
            stop = start
    for stretch in range(stretches):
        if stopped(work.team):
            return False
        start = stretch * stride
        stop = min(start + stride, length)
        if sliding:
            copy_partial_qr(work.checkpoints + stretch, &work.suffix)
            for t in range(stop - 1, start - 1, -1):
                copy_partial_qr(&work.suffix, work.suffixes + t - start)
                if t > start:
                    extend_suffix(work, t - 1, t)
        if length > PLAIN_SUM:
            copy_partial_qr(&work.prefix, &work.stretch_prefix)
        for t in range(start, stop):
            fold_range(work, &work.prefix, &work.source, t, t + 1)
            suffix = work.suffixes + t - start if sliding and t < length - 1 else NULL
            pending |= solve_window(work, t, suffix)
        if length > PLAIN_SUM:  # the same rows again in blocks, so that less rounding stays
            fold_range(work, &work.stretch_prefix, &work.source, start, stop)
            copy_partial_qr(&work.stretch_prefix, &work.prefix)
    return pending


cdef inline void fit_segments(
    Job* job, Arena* arena, isize threads, isize first, isize stop
) noexcept nogil:
    """Fit the segments from `first` up to `stop`, counted through all series, a tile at a time."""
    cdef const RollingRequest* request = <RollingRequest*>job
    cdef const Groups* listed = &request.windows.segments
    cdef Rolling work
    cdef isize lane, item, segment, start, size
    cdef isize segments = count_segments(request), length = segment_length(request)
    lay_out_rolling(&work, arena, request)
    while first < stop:
        work.live = min(stop - first, <isize>LANES)
        for lane in range(LANES):
            item = first + min(lane, work.live - 1)
            segment = item % segments
            start, size = segment * length, min(length, work.m - segment * length)
            if work.windows.firsts != NULL:
                segment = listed.sequence[segment]
                start, size = listed.starts[segment], listed.sizes[segment]
            aim_lane(&work.source, lane, item // segments, start, 0, size)
        work.source.out = over_listed(&work.source.targets[0], NULL)
        work.variant = UNSCALED
        if roll(&work):
            work.variant = SCALED_PIVOTED
            roll(&work)
        first += LANES


cdef public isize fit_rolling(Job* job, char* scratch, isize capacity) noexcept nogil:
    """Launch the segments of all series."""
    cdef const RollingRequest* request = <RollingRequest*>job
    if not has(job.options, WINDOWS):
        return DECLINED
    cdef double cycles = WINDOW_FOLDS * tile_cycles(job, job.shape.n) + WINDOW_CYCLES
    cdef isize segments = count_segments(request)
    cdef Items items = Items(
        job.shape.systems * segments, job.shape.m * cycles / max(segments, 1) / LANES, LANES, 0
    )
    return launch(job, fit_segments, items, scratch, capacity)
