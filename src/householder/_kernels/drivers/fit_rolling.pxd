"""Fits over trailing windows, without ever subtracting a row.

A lane takes a segment of consecutive windows. Each is the merge of a prefix, which gains the
newest row, and a suffix of older rows, which were folded in backwards. Keeping one suffix in
every `stride`, and redoing those between when they are due, takes memory for about 2 √window
triangles.
"""

from libc.math cimport sqrt
from libc.stdint cimport int64_t

from ..base.arena cimport Arena, pieces
from ..base.job cimport DECLINED, Job, Shape
from ..base.options cimport WINDOWS, has
from ..base.requests cimport FitRequest, Windows
from ..base.tasks cimport stopped
from ..base.tuning cimport (
    FEWEST_BLOCK_ROWS,
    FEWEST_SEGMENTS,
    FEWEST_SUFFIXES,
    WINDOW_CYCLES,
    WINDOW_FOLDS,
)
from ..base.views cimport View, address, isize
from ..fitting.loader cimport CAREFUL, FAST, Way
from ..fitting.solver cimport solve_carefully, solve_summary
from ..fitting.source cimport Source, aim_lane
from ..fitting.stages cimport Stages, fold_rows, lay_out_stages, tile_at
from ..fitting.summary cimport (
    Summary,
    copy_summary,
    lay_out_summary,
    merge_summaries,
    reset_summary,
    take_summaries,
)
from ..simd.pack cimport *
from ..steps.sums cimport PLAIN_SUM
from ..tiles.gather cimport store_integer
from ..tiles.tile cimport fill, over_listed
from .costs cimport tile_cycles
from .launch cimport Items, launch

cdef enum:
    PENDING = -2  # in place of a rank, until the careful pass

ctypedef struct Rolling:
    Stages stages
    Windows windows
    isize m
    Source source  # row 0 is each lane's first window's last row
    isize length, stride  # of a segment, and between the suffixes kept
    isize live
    Summary prefix, suffix, window
    Summary settled  # the prefix at the start of this stretch
    Summary* checkpoints
    Summary* suffixes
    Way way


cdef inline isize segment_length(const FitRequest* request) noexcept nogil:
    """No longer than a window, so that all its windows have their middle rows in common."""
    cdef Shape shape = request.job.shape
    cdef isize share = pieces(shape.m, pieces(FEWEST_SEGMENTS, max(shape.systems, 1)))
    return max(1, min(request.windows.length, share))


cdef inline isize count_segments(const FitRequest* request) noexcept nogil:
    return pieces(request.job.shape.m, segment_length(request))


cdef inline void lay_out_rolling(
    Rolling* work, Arena* arena, const FitRequest* request
) noexcept nogil:
    cdef const Job* job = &request.job
    cdef isize t, n = job.shape.n
    cdef Summary* summaries[4]
    work.windows, work.m, work.length = request.windows, job.shape.m, segment_length(request)
    work.stride = max(<isize>FEWEST_SUFFIXES, <isize>sqrt(<double>work.length))
    lay_out_stages(&work.stages, arena, request, 4, n + max(n, <isize>FEWEST_BLOCK_ROWS))
    summaries[0], summaries[1] = &work.prefix, &work.suffix
    summaries[2], summaries[3] = &work.window, &work.settled
    for t in range(4):
        lay_out_summary(summaries[t], arena, job, tile_at(&work.stages, t))
    if work.windows.length < work.m:
        work.checkpoints = take_summaries(arena, job, pieces(work.length, work.stride))
        work.suffixes = take_summaries(arena, job, work.stride)


cdef inline void start_empty(Summary* summary) noexcept nogil:
    reset_summary(summary, CAREFUL)
    fill(summary.rows, summary.ld, summary.n, summary.ld, constant(0))
    summary.height = summary.n


cdef inline void fold_blocks(Rolling* work, Summary* summary, isize row, isize stop) noexcept nogil:
    cdef isize rows
    while row < stop:
        rows = min(stop - row, <isize>FEWEST_BLOCK_ROWS)
        fold_rows(&work.stages, summary, &work.source, row, rows, work.way)
        row += rows


cdef inline void fold_range(Rolling* work, Summary* summary, isize row, isize stop) noexcept nogil:
    """Each fold rounds the whole triangle, so many rows join it as a few merged pieces."""
    cdef isize lane, piece, earliest = 0
    for lane in range(LANES):
        earliest = min(earliest, work.source.skip[lane])
    row = max(row, earliest)
    if stop - row <= PLAIN_SUM:
        fold_blocks(work, summary, row, stop)
        return
    piece = <isize>sqrt(<double>(stop - row) * <double>FEWEST_BLOCK_ROWS)
    while row < stop and not stopped(work.stages.loader.team):
        start_empty(&work.window)
        fold_blocks(work, &work.window, row, min(row + piece, stop))
        merge_summaries(&work.stages.folder, summary, &work.window, work.way)
        row += piece


cdef inline bint solve_window(Rolling* work, isize t, isize suffix) noexcept nogil:
    """Write each lane's window t, and tell whether any must wait for the careful pass."""
    cdef const View* ranks = &work.stages.writer.out.rank
    cdef Source* source = &work.source
    cdef unsigned chosen = 0
    cdef reals warm
    cdef isize lane, row
    for lane in range(LANES):
        row = min(source.starts[lane] + t, work.m - 1)
        source.targets[lane] = source.systems[lane] * work.m + row
        lanes_of(&warm)[lane] = 1 if row >= work.windows.warm_up else 0
        if lane < work.live and t < source.stop[lane] and not (
            work.way == CAREFUL
            and (<int64_t*>address(ranks, source.targets[lane], 0, 0))[0] != PENDING
        ):
            chosen |= 1u << lane
    if not chosen:
        return False
    copy_summary(&work.prefix, &work.window)
    if work.windows.length < work.m:
        merge_summaries(&work.stages.folder, &work.window, work.suffixes + suffix, work.way)
    if work.way == CAREFUL:
        solve_carefully(&work.stages.solver, &work.window, source, warm == splat(0), chosen, NULL)
        return False
    solve_summary(&work.stages.solver, &work.window, source, warm == splat(0), &chosen)
    for lane in range(LANES if chosen else 0):
        if chosen >> lane & 1:
            store_integer(ranks, source.targets[lane], 0, PENDING)
    return chosen != 0


cdef inline bint roll(Rolling* work) noexcept nogil:
    """One pass over the lanes' segments. Window t starts at row t + oldest."""
    cdef isize t, start, stop, stretch, stride = work.stride, oldest = 1 - work.windows.length
    cdef isize stretches = pieces(work.length, stride)
    cdef bint pending = False, expanding = work.windows.length >= work.m
    start_empty(&work.prefix)
    fold_range(work, &work.prefix, oldest if expanding else oldest + work.length - 1, 0)
    if not expanding:
        # Checkpoint s is the suffix of the last window in stretch s.
        start_empty(&work.suffix)
        stop = work.length - 1
        for stretch in range(stretches - 1, -1, -1):
            start = min((stretch + 1) * stride, work.length) - 1
            fold_range(work, &work.suffix, oldest + start, oldest + stop)
            copy_summary(&work.suffix, work.checkpoints + stretch)
            stop = start
    for stretch in range(stretches):
        if stopped(work.stages.loader.team):
            return False
        start = stretch * stride
        stop = min(start + stride, work.length)
        if not expanding:
            copy_summary(work.checkpoints + stretch, &work.suffix)
            for t in range(stop - 1, start - 1, -1):
                copy_summary(&work.suffix, work.suffixes + t - start)
                if t > start:
                    fold_range(work, &work.suffix, oldest + t - 1, oldest + t)
        copy_summary(&work.prefix, &work.settled)
        for t in range(start, stop):
            fold_range(work, &work.prefix, t, t + 1)
            pending |= solve_window(work, t, t - start)
        if work.length > PLAIN_SUM:  # the same rows again in blocks, so that less rounding stays
            fold_range(work, &work.settled, start, stop)
            copy_summary(&work.settled, &work.prefix)
    return pending


cdef inline void fit_segments(
    Job* job, Arena* arena, isize threads, isize first, isize stop
) noexcept nogil:
    cdef Rolling work
    cdef isize lane, item, start, segments = count_segments(<FitRequest*>job)
    lay_out_rolling(&work, arena, <FitRequest*>job)
    while first < stop:
        work.live = min(stop - first, <isize>LANES)
        for lane in range(LANES):
            item = first + min(lane, work.live - 1)
            start = item % segments * work.length
            aim_lane(&work.source, lane, item // segments, start, -start, work.m - start)
        work.source.out = over_listed(&work.source.targets[0], NULL)
        work.way = FAST
        if roll(&work):
            work.way = CAREFUL
            roll(&work)
        first += LANES


cdef inline isize fit_rolling(Job* job, char* scratch, isize capacity) noexcept nogil:
    cdef const FitRequest* request = <FitRequest*>job
    if not has(job.options, WINDOWS):
        return DECLINED
    cdef double cycles = WINDOW_FOLDS * tile_cycles(job, job.shape.n) + WINDOW_CYCLES
    cdef Items items = Items(
        job.shape.systems * count_segments(request), segment_length(request) * cycles / LANES,
        LANES, 0,
    )
    return launch(job, fit_segments, items, scratch, capacity)
