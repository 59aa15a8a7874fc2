"""The driver of rolling fits: each lane walks along one segment of windows.

Windows may differ in length. A suffix then gains any number of rows at a step, but each row only
once. A segment is rolled unscaled first. If the guard rejects some of its windows, it is rolled
again for those alone: scaled and pivoted or, if it has weights and double precision, by a basis.
"""

from libc.math cimport INFINITY, sqrt
from libc.stdint cimport int64_t

from ..base.arena cimport Arena, pieces, take
from ..base.job cimport DECLINED, Job, Shape
from ..base.launch cimport Items, launch
from ..base.options cimport WEIGHTS, WINDOWS, has
from ..base.tasks cimport stopped
from ..base.tuning cimport FEWEST_BLOCK_ROWS
from ..base.views cimport View, address, isize
from ..fitting.loader cimport SCALED_PIVOTED, UNSCALED, Variant
from ..fitting.partial_qr cimport augmented_ld, lay_out_partial_qr
from ..fitting.request cimport FitRequest, Groups
from ..fitting.row_source cimport RowSource, aim_lane
from ..fitting.solver cimport solve_pivoted
from ..fitting.stages cimport lay_out_stages, tile_at
from ..qr.costs cimport tile_cycles
from ..simd.pack cimport *
from ..steps.sums cimport PLAIN_SUM
from ..tiles.gather cimport store_integer
from ..tiles.tile cimport over_listed
from .basis_fit cimport solve_by_basis
from .basis_qr cimport lay_out_basis_qr
from .lost_responses cimport solve_first_pass
from .recent_rows cimport count_light_rows
from .request cimport PENDING, RollingRequest
from .runs cimport age_run, copy_run, fold_range, merge_runs, start_empty, uses_basis
from .tuning cimport (
    FEWEST_SEGMENTS,
    POLLED_STRETCHES,
    SHORTEST_STRETCH,
    WINDOW_CYCLES,
    WINDOW_FOLDS,
)
from .work cimport Rolling, Run, first_row, last_row


cdef inline isize segment_length(const RollingRequest* request) noexcept nogil:
    """Return the most windows in a segment, which is never more than a window has rows."""
    cdef Shape shape = request.fit.job.shape
    cdef isize fewest = <isize>FEWEST_SEGMENTS // (2 if request.windows.decay.halflife > 0 else 1)
    cdef isize share = pieces(shape.m, pieces(fewest, max(shape.systems, 1)))
    if request.windows.firsts != NULL:
        return request.windows.length
    return max(1, min(request.windows.length, share))


cdef inline isize count_segments(const RollingRequest* request) noexcept nogil:
    """Return the number of segments in each series."""
    if request.windows.firsts != NULL:
        return request.windows.segments.count
    return pieces(request.fit.job.shape.m, segment_length(request))


cdef inline bint has_basis(const Job* job) noexcept nogil:
    """Tell whether the job's second pass is by a basis."""
    return DOUBLE and has(job.options, WEIGHTS)


cdef inline void lay_out_run(Run* run, Arena* arena, const Job* job, pack* tile) noexcept nogil:
    lay_out_partial_qr(&run.qr, arena, job, tile)
    if has_basis(job):
        lay_out_basis_qr(&run.basis, arena, job.shape.n)


cdef inline Run* take_runs(Arena* arena, const Job* job, isize count) noexcept nogil:
    """Take so many runs for storage. They have no room to fold rows."""
    cdef Run* runs = <Run*>take(arena, count, sizeof(Run))
    cdef Run unplaced
    cdef isize i
    for i in range(count):
        lay_out_run(
            runs + i if runs != NULL else &unplaced, arena, job,
            <pack*>take(arena, job.shape.n * augmented_ld(job.shape), sizeof(pack)),
        )
    return runs


cdef inline void lay_out_rolling(
    Rolling* work, Arena* arena, const RollingRequest* request
) noexcept nogil:
    cdef const Job* job = &request.fit.job
    cdef isize t, n = job.shape.n, length = segment_length(request)
    cdef isize count = 5 if request.windows.decay.halflife == 0 else 6
    cdef Run* runs[6]
    work.request, work.windows, work.m = request, request.windows, job.shape.m
    work.team = job.team
    work.stride = max(<isize>SHORTEST_STRETCH, <isize>sqrt(<double>length))
    lay_out_stages(&work.stages, arena, &request.fit, count, n + max(n, <isize>FEWEST_BLOCK_ROWS))
    work.stages.writer.points = &request.last_rows
    runs[0], runs[1], runs[2] = &work.prefix, &work.suffix, &work.window
    runs[3], runs[4], runs[5] = &work.stretch_prefix, &work.piece, &work.recent
    for t in range(count):
        lay_out_run(runs[t], arena, job, tile_at(&work.stages, t))
    if work.windows.length < work.m or work.windows.firsts != NULL:
        work.checkpoints = take_runs(arena, job, pieces(length, work.stride))
        work.suffixes = take_runs(arena, job, work.stride)
    if request.windows.decay.halflife > 0:
        work.ages = <reals*>take(arena, FEWEST_BLOCK_ROWS, sizeof(reals))
    if has_basis(job):
        lay_out_basis_work(&work.basis_work, arena, n, &request.fit.rule, job.team)


cdef inline void start_prefix(Rolling* work) noexcept nogil:
    """Start the prefix with the rows before the segment that all its windows hold."""
    cdef RowSource* source = &work.source
    cdef isize lane, start
    for lane in range(LANES):
        start = first_row(work, lane, source.rows)
        aim_lane(&work.older, lane, source.systems[lane], start, 0, source.starts[lane] - start)
    start_empty(work, &work.prefix, source.starts)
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


cdef inline bint solve_window(Rolling* work, isize t, Run* suffix, reals step) noexcept nogil:
    """Solve and write each lane's window t, from the prefix and the suffix, which may be NULL.

    While fading, it is `step` half-lives later than the one before, and the suffix is used up.
    Return whether any lane failed the guard, and must wait for the second pass.
    """
    cdef const FitRequest* fit = &work.request.fit
    cdef const View* ranks = &fit.out.rank
    cdef const isize* order = fit.rows.a.row_index
    cdef RowSource* source = &work.source
    cdef unsigned chosen = 0
    cdef reals early  # 1 where the window is within the warm-up
    cdef isize lane, row
    for lane in range(LANES):
        row = last_row(work, lane, t)
        source.targets[lane] = source.systems[lane] * work.m + (order[row] if order else row)
        lanes_of(&early)[lane] = 1 if row - first_row(work, lane, t) < work.windows.warm_up else 0
        if lane < work.live and t < source.stop[lane] and not (
            work.variant == SCALED_PIVOTED
            and (<int64_t*>address(ranks, source.targets[lane], 0, 0))[0] != PENDING
        ):
            chosen |= 1u << lane
    if not chosen:
        return False
    copy_run(work, &work.prefix, &work.window)
    if suffix != NULL:
        if work.fading:
            age_run(work, suffix, t)
        merge_runs(work, &work.window, suffix)
    if uses_basis(work):
        solve_by_basis(work, t, early > splat(0), chosen)
        return False
    if work.variant == SCALED_PIVOTED:
        solve_pivoted(&work.stages.solver, &work.window.qr, source, early > splat(0), chosen, NULL)
        return False
    if work.fading:
        count_light_rows(work, t, step)
    if not work.windows.decay.relative:
        solve_first_pass(work, early > splat(0), &chosen)
    if chosen:
        for lane in range(LANES):
            if chosen >> lane & 1:
                store_integer(ranks, source.targets[lane], 0, PENDING)
    return chosen != 0


cdef inline bint roll(Rolling* work, Variant variant) noexcept nogil:
    """Make one pass over the lanes' segments, and tell whether any window is left PENDING."""
    cdef isize t, start, stop, stretch, stride = work.stride, length = work.source.rows
    cdef isize stretches = pieces(length, stride)
    cdef bint pending = False, sliding = needs_suffixes(work)
    cdef Run* suffix  # the last window has none
    cdef reals step = splat(0)
    work.variant, work.fading = variant, variant == UNSCALED and work.windows.decay.halflife > 0
    work.by_basis = variant == SCALED_PIVOTED and has_basis(&work.request.fit.job)
    work.since_trial = work.since_proof = splat(INFINITY)
    start_prefix(work)
    if sliding:
        # Checkpoint s is the suffix of the last window in stretch s.
        start_empty(work, &work.suffix, work.source.starts)
        stop = length - 1
        for stretch in range(stretches - 1, -1, -1):
            if stretch % POLLED_STRETCHES == 1 and stopped(work.team):
                return False
            start = min((stretch + 1) * stride, length) - 1
            extend_suffix(work, start, stop)
            copy_run(work, &work.suffix, work.checkpoints + stretch)
            stop = start
    for stretch in range(stretches):
        if stopped(work.team):
            return False
        start = stretch * stride
        stop = min(start + stride, length)
        if sliding:
            copy_run(work, work.checkpoints + stretch, &work.suffix)
            for t in range(stop - 1, start - 1, -1):
                copy_run(work, &work.suffix, work.suffixes + t - start)
                if t > start:
                    extend_suffix(work, t - 1, t)
        if length > PLAIN_SUM:
            copy_run(work, &work.prefix, &work.stretch_prefix)
        for t in range(start, stop):
            if work.fading:
                step = age_run(work, &work.prefix, t)
            fold_range(work, &work.prefix, &work.source, t, t + 1)
            suffix = work.suffixes + t - start if sliding and t < length - 1 else NULL
            pending |= solve_window(work, t, suffix, step)
        if length > PLAIN_SUM:  # the same rows again in blocks, so that less rounding stays
            if work.fading:
                age_run(work, &work.stretch_prefix, stop - 1)
            fold_range(work, &work.stretch_prefix, &work.source, start, stop)
            copy_run(work, &work.stretch_prefix, &work.prefix)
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
        if roll(&work, UNSCALED) and (DOUBLE or work.windows.decay.halflife == 0):
            roll(&work, SCALED_PIVOTED)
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
