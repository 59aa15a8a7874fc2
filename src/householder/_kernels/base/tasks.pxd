"""Spreads tasks over the caller's threads, and asks whether Ctrl-C has ended the job."""

from .tuning cimport HUGE_TILE, TASK_CYCLES, THREAD_CYCLES
from .views cimport isize

# Does the task of that index, in scratch that no other thread is using.
ctypedef void (*Task)(void* context, isize index, char* scratch) noexcept nogil

# The threads of one call.
cdef struct Team:
    isize size
    # Runs task(context, i, scratch + thread * stride) for each i below count.
    void (*share)(
        Team* team, Task task, void* context, isize count, isize threads, char* scratch,
        isize stride,
    ) noexcept nogil
    bint (*stopped)(Team* team) noexcept nogil  # by Ctrl-C


cdef inline isize threads_for(Team* team, isize tasks, double cycles) noexcept nogil:
    """How many threads are worth waking for so many tasks, which take `cycles` in all."""
    return max(1, <isize>min(<double>min(team.size, tasks), cycles / <double>THREAD_CYCLES))


cdef inline isize items_per_task(double cycles) noexcept nogil:
    """How many items make a task, if each takes so many cycles."""
    return 1 + <isize>(<double>TASK_CYCLES / (cycles + 1))


cdef inline bint stopped(Team* team) noexcept nogil:
    """Whether Ctrl-C has ended the job. Its results are then thrown away."""
    return team.stopped != NULL and team.stopped(team)


cdef inline bint stopped_in_tile(Team* team, isize rows, isize columns) noexcept nogil:
    """As `stopped`, for a huge tile such as a wide Accumulator's. Others end too soon to ask."""
    return rows * columns > HUGE_TILE and stopped(team)


cdef inline void spread(
    Team* team, Task task, void* context, isize count, isize threads, char* scratch, isize stride
) noexcept nogil:
    """Run the tasks in any order; each thread has `stride` bytes of scratch to itself."""
    cdef isize index
    if threads > 1 and count > 1:
        team.share(team, task, context, count, min(threads, count), scratch, stride)
        return
    for index in range(count):
        if index > 0 and stopped(team):
            return
        task(context, index, scratch)
