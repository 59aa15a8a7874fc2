"""Measures a driver's scratch, and spreads its items over the threads."""

from ..simd.pack cimport *
from .arena cimport CACHE_LINE, Arena, pieces, round_up
from .job cimport Job
from .tasks cimport items_per_task, spread, threads_for
from .tuning cimport ALIGNED_TILES, MOST_TILES, SHORT_TILE
from .views cimport View, isize

# A driver's loop. It lays out its scratch in the arena, then does the items from `first` up to
# `stop`. Within one item it may use so many threads. With no items, it only measures.
ctypedef void (*Body)(Job* job, Arena* arena, isize threads, isize first, isize stop) noexcept nogil

cdef enum:
    ONE_AT_A_TIME = 0  # in place of a granule: large matrices, which can use threads inside

ctypedef struct Items:
    isize count
    double cycles  # for each
    isize granule  # tasks take whole multiples of this
    isize shortfall  # but the first takes so many fewer

ctypedef struct Launch:
    Job* job
    Body body
    Items items
    isize per_task, inner_threads


cdef inline Items tiled_items(isize count, double cycles_of_tile, isize rows) noexcept nogil:
    """Systems as items of the lanes engine. Short ones go several tiles at a time."""
    return Items(count, cycles_of_tile / LANES, LANES * (1 if rows > SHORT_TILE else MOST_TILES), 0)


cdef inline Items single_items(isize count, double cycles) noexcept nogil:
    """Systems as items of the matrix engine, each of which takes so many cycles."""
    return Items(count, cycles, ONE_AT_A_TIME, 0)


cdef inline isize shortfall_to_align(const View* a, isize systems) noexcept nogil:
    """How many systems the first task should give up, so that the others start on a cache line.

    That helps only if the batch axis is the fastest.
    """
    if a.systems.stride != sizeof(real) or systems < ALIGNED_TILES * LANES:
        return 0
    return <size_t>a.data % CACHE_LINE // sizeof(real)


cdef inline void launched_task(void* context, isize index, char* scratch) noexcept nogil:
    """The Task that runs a Launch's body on its share of the items."""
    cdef Launch* work = <Launch*>context
    cdef Arena arena = Arena(scratch, 0)
    cdef isize first = index * work.per_task - work.items.shortfall
    cdef isize stop = min(first + work.per_task, work.items.count)
    work.body(work.job, &arena, work.inner_threads, max(first, 0), stop)


cdef inline isize measure_body(Job* job, Body body, isize threads) noexcept nogil:
    """The bytes of scratch that one call of the body takes."""
    cdef Arena arena = Arena(NULL, 0)
    body(job, &arena, threads, 0, 0)
    return arena.used


cdef inline isize launch(
    Job* job, Body body, Items items, char* scratch, isize capacity
) noexcept nogil:
    """Run the body over all the items if the scratch is enough, and return the bytes needed.

    The threads share out the items, unless those are a few large matrices that can each use them
    all.
    """
    cdef isize per_task = round_up(items_per_task(items.cycles), max(items.granule, 1))
    cdef isize size, tasks = pieces(items.count, per_task)
    cdef Launch work = Launch(job, body, items, per_task, 1)
    cdef isize threads = threads_for(job.team, tasks, items.count * items.cycles)
    if items.granule == ONE_AT_A_TIME and tasks < 2 * job.team.size and tasks % job.team.size:
        work.inner_threads = threads_for(job.team, job.team.size, items.cycles)
        threads = 1 if work.inner_threads > 1 else threads
    size = measure_body(job, body, work.inner_threads)
    if threads * size <= capacity:
        tasks = pieces(items.count + items.shortfall, per_task)
        spread(job.team, launched_task, &work, tasks, threads, scratch, size)
    return threads * size
