"""Fetches the next tile's input a few cache lines at a time, between the steps of this one.

Asking for it all at once would stall the arithmetic, and the hardware's own prefetcher loses
track of so many short streams.

A *stream* is the block of one array that is to be fetched, and a Lookahead lists the streams. A
driver adds them once and aims them at each next tile. The arithmetic then calls `advance` at each
of its steps, or else *drips* them: it fetches a few bytes with each row of its inner loops.
"""

from ..base.arena cimport CACHE_LINE, Arena, pieces, take
from ..base.tuning cimport MOST_RUNS_IN_TURNS, SHORTEST_DRIP, SHORTEST_RUN
from ..base.views cimport View, address, isize
from ..simd.pack cimport *

# A block of an array: `runs` stretches of `length` bytes, which start `gap` bytes apart.
cdef struct Stream:
    Stream* next
    const View* view
    isize runs, length, gap
    isize quota  # bytes to a step
    isize turns, lanes  # each turn has `runs` runs of its own, and lasts for `lanes` systems
    const char* run
    isize runs_left, done  # how far it has come, and how far within this run

ctypedef struct Lookahead:
    Stream* first

ctypedef struct Cursor:  # what one loop over rows fetches
    const char* at
    isize step  # at most a cache line

# Instead of taking steps, loops over rows can fetch a few bytes with each row. That never fills
# the queue of misses, which a step does.
ctypedef struct Drip:
    Cursor next
    isize left  # of the run in hand
    Stream* stream
    Lookahead* short_runs  # if there are any; they still go in steps


cdef inline Stream* take_stream(Arena* arena) noexcept nogil:
    """Take room for one stream."""
    return <Stream*>take(arena, 1, sizeof(Stream))


cdef inline void add_stream(
    Lookahead* ahead, Stream* room, const View* view, isize lanes, isize lane_stride, isize rows,
    isize columns, isize steps,
) noexcept nogil:
    """Add a block of the view, to be fetched in so many steps. Odd layouts are left out.

    The block has `rows` x `columns` entries for each of `lanes` lanes, `lane_stride` bytes apart.
    """
    cdef isize counts[3]
    cdef isize strides[3]
    cdef isize span = 0, runs = 1, gap = 0, turns = 1, width = lanes * lane_stride
    cdef int i, j
    if room == NULL or view.data == NULL or view.row_index != NULL:
        return
    counts[0], counts[1], counts[2] = lanes, rows, columns
    strides[0], strides[1], strides[2] = lane_stride, view.row_stride, view.columns.stride
    for i in range(3):
        for j in range(i + 1, 3):
            if strides[j] < strides[i]:
                counts[i], counts[j] = counts[j], counts[i]
                strides[i], strides[j] = strides[j], strides[i]
    for i in range(3):
        if counts[i] <= 1 or strides[i] == 0:
            continue
        if strides[i] < 0 or runs > 1 and strides[i] != runs * gap:
            return
        if runs > 1:
            runs *= counts[i]
        elif strides[i] <= span + CACHE_LINE:
            span += (counts[i] - 1) * strides[i]
        else:
            runs, gap = counts[i], strides[i]
    if 1 < runs <= MOST_RUNS_IN_TURNS and span < width < SHORTEST_RUN:
        turns = SHORTEST_RUN // width
        runs, span = pieces(runs, turns), turns * width - 1
    if lane_stride != 0 or lanes == 1:  # else it is the same block each time
        span = pieces(span + 1, CACHE_LINE) * CACHE_LINE
        room[0] = Stream(
            ahead.first, view, runs, span, gap,
            pieces(runs * span, max(steps, 1) * CACHE_LINE) * CACHE_LINE, turns, lanes, NULL, 0, 0,
        )
        ahead.first = room


cdef inline void aim_streams(
    Lookahead* ahead, isize system, isize row, isize column
) noexcept nogil:
    """Restart every stream, at the block that begins with that entry."""
    cdef Stream* stream = ahead.first
    while stream != NULL:
        # A run's first line, if it starts within one, came with the block before.
        stream.run = address(stream.view, system, row, column) + (CACHE_LINE - 1)
        if stream.turns > 1:
            stream.run += system // stream.lanes % stream.turns * stream.runs * stream.gap
        stream.runs_left, stream.done = stream.runs, 0
        stream = stream.next


cdef inline void advance_stream(Stream* stream) noexcept nogil:
    """Prefetch one step's quota of a stream."""
    cdef const char* run = stream.run
    cdef isize gap = stream.gap
    cdef isize stop, left = stream.quota, done = stream.done, runs_left = stream.runs_left
    if stream.length == CACHE_LINE:
        stop = min(runs_left, left // CACHE_LINE)
        for _ in range(stop):
            prefetch(run)
            run += gap
        runs_left, left = runs_left - stop, 0
    while left > 0 and runs_left > 0:
        stop = min(stream.length, done + left)
        left -= stop - done
        while done < stop:
            prefetch(run + done)
            done += CACHE_LINE
        if done == stream.length:
            run, done, runs_left = run + gap, 0, runs_left - 1
    stream.run, stream.done, stream.runs_left = run, done, runs_left


cdef inline inlined advance(Lookahead* ahead) noexcept nogil:
    """Take one step in every stream, unless `ahead` is NULL."""
    cdef Stream* stream = ahead.first if ahead != NULL else <Stream*>NULL
    while stream != NULL:
        advance_stream(stream)
        stream = stream.next


cdef inline inlined fetch_part(
    const char* tiles, isize t, isize entries, isize part, isize parts
) noexcept nogil:
    """Prefetch one of so many parts of tile t, in a gapless batch of `entries` to a system.

    With constant sizes this needs none of a stream's bookkeeping, which is why both exist. Without
    it, float32 4x4 systems with two right-hand sides take 1.6 times as long beyond the caches, and
    other small squares up to a fifth longer.
    """
    cdef isize line, size = entries * LANES * <isize>sizeof(scalar)
    cdef isize lines = pieces(size, CACHE_LINE)
    for line in range(lines * part // parts, min(lines * (part + 1) // parts, lines)):
        prefetch(tiles + t * size + line * CACHE_LINE + (CACHE_LINE - 1))


cdef inline outlined next_run(Drip* drip) noexcept nogil:
    """Move the drip to its next long run. If there is none, it stands still on itself."""
    cdef Stream* stream = drip.stream
    while stream != NULL and (stream.runs_left == 0 or stream.length < SHORTEST_DRIP):
        stream = stream.next
    drip.stream = stream
    if stream == NULL:
        drip.next.at, drip.next.step, drip.left = <char*>drip, 0, 1
    else:
        drip.next.at, drip.left = stream.run + stream.done, stream.length - stream.done
        stream.run, stream.runs_left, stream.done = stream.run + stream.gap, stream.runs_left - 1, 0


cdef inline inlined start_drip(Drip* drip, Lookahead* ahead, isize rows) noexcept nogil:
    """Spread the long runs of `ahead`, which may be NULL, over loops of so many rows in all."""
    cdef Stream* stream = ahead.first if ahead != NULL else <Stream*>NULL
    cdef isize total = 0
    drip[0] = Drip(Cursor(<char*>drip, 0), 0, stream, NULL)
    while stream != NULL:
        if stream.length >= SHORTEST_DRIP:
            total += stream.runs_left * stream.length - stream.done
        else:
            drip.short_runs = ahead
        stream = stream.next
    if total:
        drip.next.step = min(total // max(rows, 1) + 1, <isize>CACHE_LINE)
    else:
        drip.left = 1


cdef inline inlined take_cursor(Drip* drip, isize rows, Cursor* cursor) noexcept nogil:
    """Take the drip's next stretch, for a loop that calls `fetch_next` once in each of its rows."""
    if drip.left <= 0:
        next_run(drip)
    cdef isize span = rows * drip.next.step
    cursor[0] = Cursor(drip.next.at + min(0, drip.left - span), drip.next.step)
    drip.next.at, drip.left = drip.next.at + span, drip.left - span


cdef inline inlined fetch_next(Cursor* cursor) noexcept nogil:
    """Prefetch at the cursor, and move it on."""
    prefetch(cursor.at)
    cursor.at += cursor.step


cdef inline inlined advance_short_runs(Drip* drip) noexcept nogil:
    """Take one step in the streams whose runs are too short to drip."""
    cdef Stream* stream = drip.short_runs.first if drip.short_runs != NULL else <Stream*>NULL
    while stream != NULL:
        if stream.length < SHORTEST_DRIP:
            advance_stream(stream)
        stream = stream.next


cdef inline inlined finish_drip(Drip* drip) noexcept nogil:
    """Prefetch whatever the loops did not reach of the long runs."""
    cdef isize done
    while drip.next.step:
        for done from 0 <= done < drip.left by CACHE_LINE:
            prefetch(drip.next.at + done)
        next_run(drip)
