"""The loop of every iterative fit. A lane whose system has finished takes the next one.

A method keeps one tile's state in scratch and gives three functions, each of which gets a bit for
every lane that it is to serve. Which systems share a tile depends on their values and on the
threads, so nothing that a lane computes may depend on another.
"""

from ..base.tasks cimport Team, items_per_task, stopped
from ..base.views cimport address, isize
from ..simd.pack cimport *
from ..tiles.gather cimport store_integer
from ..tiles.tile cimport Lanes, over_listed
from .request cimport Iterating
from .tuning cimport MOST_REFILLS, TASKS_PER_THREAD

cdef struct Iteration

# Load the systems of these lanes, and leave the others' state as it is.
ctypedef void (*Admit)(Iteration* loop, unsigned fresh) noexcept nogil
# Take one step in these lanes, and return those of them that have finished, well or badly.
ctypedef unsigned (*Advance)(Iteration* loop, unsigned running) noexcept nogil
# Write the results of these lanes.
ctypedef void (*Retire)(Iteration* loop, unsigned finished) noexcept nogil

cdef struct Iteration:
    void* state  # the method's
    Admit admit
    Advance advance
    Retire retire
    # Finished lanes wait until so many are idle, and `advance` must leave them as they are. With 1
    # they are retired at once; more suit a method whose `admit` costs many steps.
    int refill_at
    isize steps_per_poll  # between checks for Ctrl-C
    Team* team
    unsigned running, finished  # a bit for each lane; the finished ones are yet to be retired
    isize systems[LANES]  # always valid ones, in idle lanes too
    isize steps[LANES]  # that each lane's system has had, before the current one
    Lanes lanes  # over `systems`, for gather and scatter


cdef inline void start_iteration(
    Iteration* loop, void* state, Admit admit, Advance advance, Retire retire, Team* team,
    double step_cycles,
) noexcept nogil:
    """Set up the loop for a method, whose step costs about so many cycles for a tile."""
    loop.state, loop.admit, loop.advance, loop.retire = state, admit, advance, retire
    loop.refill_at, loop.team, loop.steps_per_poll = 1, team, items_per_task(step_cycles)
    loop.lanes, loop.running, loop.finished = over_listed(&loop.systems[0], NULL), 0, 0


cdef inline int count_lanes(unsigned lanes) noexcept nogil:
    """Return how many lanes have their bit set."""
    cdef int count = 0
    while lanes:
        lanes, count = lanes & (lanes - 1), count + 1
    return count


cdef inline isize refill(Iteration* loop, isize first, isize stop) noexcept nogil:
    """Retire the finished lanes, and give the idle ones systems from `first` up to `stop`.

    Returns the first system that is still to be admitted.
    """
    cdef unsigned fresh = 0
    cdef isize lane
    if loop.running and count_lanes(ALL_LANES & ~loop.running) < loop.refill_at:
        return first
    if loop.finished:
        loop.retire(loop, loop.finished)
    for lane in range(LANES):
        if first < stop and not loop.running >> lane & 1:
            loop.systems[lane], loop.steps[lane] = first, 0
            first, fresh = first + 1, fresh | 1u << lane
    if fresh:
        loop.admit(loop, fresh)
    loop.running, loop.finished = loop.running | fresh, 0
    return first


cdef inline void take_step(Iteration* loop) noexcept nogil:
    """Advance the running lanes, of which there must be some."""
    cdef isize lane
    loop.finished |= loop.running & loop.advance(loop, loop.running)
    for lane in range(LANES):
        loop.steps[lane] += loop.running >> lane & 1
    loop.running &= ~loop.finished


cdef inline void iterate(Iteration* loop, isize first, isize stop) noexcept nogil:
    """Take the systems from `first` up to `stop` to their ends, unless Ctrl-C comes first."""
    cdef isize lane, until_poll = loop.steps_per_poll
    for lane in range(LANES):
        loop.systems[lane], loop.steps[lane] = first, 0
    while loop.running or loop.finished or first < stop:
        first = refill(loop, first, stop)
        if loop.running:
            take_step(loop)
        until_poll -= 1
        if until_poll == 0:
            if stopped(loop.team):
                return
            until_poll = loop.steps_per_poll


cdef inline unsigned lanes_past(const Iteration* loop, isize steps) noexcept nogil:
    """Return the lanes whose systems have had at least so many steps."""
    cdef unsigned lanes = 0
    cdef int lane
    for lane in range(LANES):
        lanes |= <unsigned>(loop.steps[lane] >= steps) << lane
    return lanes


cdef inline void write_ending(
    const Iterating* iterating, isize system, bint converged, isize iterations
) noexcept nogil:
    """Write whether a system has converged, and its iterations, where the caller wants them."""
    if iterating.converged.data != NULL:
        address(&iterating.converged, system, 0, 0)[0] = 1 if converged else 0
    store_integer(&iterating.iterations, system, 0, iterations)


cdef inline isize lanes_granule(isize systems, const Team* team) noexcept nogil:
    """Return the number of systems of which a task should take a multiple.

    Lanes idle at the end of each task, so tasks are as long as the threads' balance allows.
    """
    cdef isize refills = systems // (TASKS_PER_THREAD * LANES * team.size)
    return LANES * max(1, min(refills, <isize>MOST_REFILLS))
