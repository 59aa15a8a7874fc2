"""Fits over trailing windows, without ever subtracting a row.

A lane takes a segment of consecutive windows. Each is the merge of a prefix, which gains the
newest row, and a suffix of older rows, which were folded in backwards. Keeping one suffix in
every `stride`, and redoing those between when they are due, takes memory for about 2 √window
triangles.
"""

from libc.math cimport sqrt
from libc.stdint cimport int64_t

from .batch cimport FEWEST_BLOCK_ROWS, fold_rows
from .conclude cimport Workspace, conclude, conclude_carefully, lay_out_workspace
from .job cimport Job, address, isize
from .pack cimport *
from .source cimport Source, aim_lane
from .summary cimport (
    Summary,
    copy_summary,
    lay_out_summary,
    merge_summaries,
    reset_summary,
    summary_ld,
    take_summaries,
)
from .tile cimport Lanes, fill, store_integer
from .update cimport PLAIN_SUM
from .work cimport Arena, pieces, stopped

cdef enum:
    PENDING = -2  # in place of a rank, until the careful pass
    FEWEST_SEGMENTS = 4 * LANES  # long windows are split so that lanes and threads have work

ctypedef struct Rolling:
    const Job* job
    Workspace work
    Source source  # row 0 is each lane's first window's last row
    isize length, stride  # of a segment, and between the suffixes kept
    isize live
    Summary prefix, suffix, window
    Summary settled  # the prefix at the start of this stretch
    Summary* checkpoints
    Summary* suffixes
    bint careful


cdef inline isize segment_length(const Job* job) noexcept nogil:
    """No longer than a window, so that all its windows have their middle rows in common."""
    cdef isize share = pieces(job.m, pieces(FEWEST_SEGMENTS, max(job.systems, 1)))
    return max(1, min(job.window, share))


cdef inline isize count_segments(const Job* job) noexcept nogil:
    return pieces(job.m, segment_length(job))


cdef inline void lay_out_rolling(Rolling* work, Arena* arena, const Job* job) noexcept nogil:
    cdef isize t
    cdef Summary* summaries[4]
    work.job, work.length = job, segment_length(job)
    work.stride = max(16, <isize>sqrt(<double>work.length))
    lay_out_workspace(&work.work, arena, job, 4, job.n + max(job.n, <isize>FEWEST_BLOCK_ROWS))
    summaries[0], summaries[1] = &work.prefix, &work.suffix
    summaries[2], summaries[3] = &work.window, &work.settled
    for t in range(4):
        lay_out_summary(summaries[t], arena, job, NULL)
        if arena.base != NULL:
            summaries[t].rows = work.work.tiles.first + t * work.work.tiles.spacing
    if job.window < job.m:
        work.checkpoints = take_summaries(arena, job, pieces(work.length, work.stride))
        work.suffixes = take_summaries(arena, job, work.stride)


cdef inline void start_empty(Rolling* work, Summary* summary) noexcept nogil:
    cdef const Job* job = work.job
    reset_summary(job, summary, True)
    fill(summary.rows, summary_ld(job), job.n, summary_ld(job), constant(0))
    summary.height = job.n


cdef inline void fold_blocks(Rolling* work, Summary* summary, isize row, isize stop) noexcept nogil:
    cdef isize rows
    while row < stop:
        rows = min(stop - row, <isize>FEWEST_BLOCK_ROWS)
        fold_rows(work.job, &work.work, summary, &work.source, row, rows, work.careful)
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
    while row < stop and not stopped(work.job.team):
        start_empty(work, &work.window)
        fold_blocks(work, &work.window, row, min(row + piece, stop))
        merge_summaries(work.job, summary, &work.window, &work.work.folding, work.careful)
        row += piece


cdef inline bint conclude_window(Rolling* work, isize t, isize suffix) noexcept nogil:
    """Write each lane's window t, and tell whether any must wait for the careful pass."""
    cdef const Job* job = work.job
    cdef Source* source = &work.source
    cdef unsigned chosen = 0
    cdef reals warm
    cdef isize lane, row
    for lane in range(LANES):
        row = min(source.starts[lane] + t, job.m - 1)
        source.targets[lane] = source.systems[lane] * job.m + row
        lanes_of(&warm)[lane] = row >= job.warm_up
        if lane < work.live and t < source.stop[lane] and not (
            work.careful and (
                <int64_t*>address(&job.rank, source.targets[lane], 0, 0)
            )[0] != PENDING
        ):
            chosen |= 1u << lane
    if not chosen:
        return False
    copy_summary(job, &work.prefix, &work.window)
    if job.window < job.m:
        merge_summaries(job, &work.window, work.suffixes + suffix, &work.work.folding, work.careful)
    if work.careful:
        conclude_carefully(job, &work.work, &work.window, source, warm == splat(0), chosen, NULL)
        return False
    chosen = conclude(job, &work.work, &work.window, source, warm == splat(0), chosen)
    for lane in range(LANES if chosen else 0):
        if chosen >> lane & 1:
            store_integer(&job.rank, source.targets[lane], 0, PENDING)
    return chosen != 0


cdef inline bint roll(Rolling* work) noexcept nogil:
    """One pass over the lanes' segments. Window t starts at row t + oldest."""
    cdef const Job* job = work.job
    cdef isize t, start, stop, stretch, stride = work.stride, oldest = 1 - job.window
    cdef isize stretches = pieces(work.length, stride)
    cdef bint pending = False, expanding = job.window >= job.m
    start_empty(work, &work.prefix)
    fold_range(work, &work.prefix, oldest if expanding else oldest + work.length - 1, 0)
    if not expanding:
        # Checkpoint s is the suffix of the last window in stretch s.
        start_empty(work, &work.suffix)
        stop = work.length - 1
        for stretch in range(stretches - 1, -1, -1):
            start = min((stretch + 1) * stride, work.length) - 1
            fold_range(work, &work.suffix, oldest + start, oldest + stop)
            copy_summary(job, &work.suffix, work.checkpoints + stretch)
            stop = start
    for stretch in range(stretches):
        if stopped(job.team):
            return False
        start = stretch * stride
        stop = min(start + stride, work.length)
        if not expanding:
            copy_summary(job, work.checkpoints + stretch, &work.suffix)
            for t in range(stop - 1, start - 1, -1):
                copy_summary(job, &work.suffix, work.suffixes + t - start)
                if t > start:
                    fold_range(work, &work.suffix, oldest + t - 1, oldest + t)
        copy_summary(job, &work.prefix, &work.settled)
        for t in range(start, stop):
            fold_range(work, &work.prefix, t, t + 1)
            pending |= conclude_window(work, t, t - start)
        if work.length > PLAIN_SUM:  # the same rows again in blocks, so that less rounding stays
            fold_range(work, &work.settled, start, stop)
            copy_summary(job, &work.settled, &work.prefix)
    return pending


cdef inline void fit_windows(
    Job* job, Arena* arena, isize threads, isize first, isize stop
) noexcept nogil:
    """The items are segments."""
    cdef Rolling work
    cdef isize lane, item, start, segments = count_segments(job)
    lay_out_rolling(&work, arena, job)
    while first < stop:
        work.live = min(stop - first, <isize>LANES)
        for lane in range(LANES):
            item = first + min(lane, work.live - 1)
            start = item % segments * work.length
            aim_lane(&work.source, lane, item // segments, start, -start, job.m - start)
        work.source.out = Lanes(0, 0, LANES, False, &work.source.targets[0], NULL)
        work.careful = False
        if roll(&work):
            work.careful = True
            roll(&work)
        first += LANES
