"""Shares the series of one design among the threads, once the design has been factored."""

from ..base.arena cimport Arena, pieces, round_up, take
from ..base.tasks cimport Team, items_per_task, spread, threads_for
from ..base.views cimport isize

# Lays out one thread's scratch in the arena, then fits the series from `first` up to `stop`. It is
# first called with no series and an arena that only measures.
ctypedef void (*SeriesBody)(void* context, Arena* arena, isize first, isize stop) noexcept nogil

ctypedef struct SeriesTasks:
    SeriesBody body
    void* context
    Team* team
    isize threads
    char* scratch
    isize thread_bytes  # of that scratch, for each thread
    isize first, stop, per_task  # the series that are being spread


cdef inline void lay_out_series_tasks(
    SeriesTasks* tasks, Arena* arena, SeriesBody body, void* context, Team* team, isize threads
) noexcept nogil:
    """Measure the scratch that `body` needs, and take as much for each thread."""
    cdef Arena measure = Arena(NULL, 0)
    body(context, &measure, 0, 0)
    tasks.body, tasks.context, tasks.team, tasks.threads = body, context, team, threads
    tasks.scratch, tasks.thread_bytes = <char*>take(arena, threads, measure.used), measure.used


cdef inline void series_task(void* context, isize index, char* scratch) noexcept nogil:
    cdef SeriesTasks* tasks = <SeriesTasks*>context
    cdef Arena arena = Arena(scratch, 0)
    cdef isize first = tasks.first + index * tasks.per_task
    tasks.body(tasks.context, &arena, first, min(first + tasks.per_task, tasks.stop))


cdef inline void spread_series(
    SeriesTasks* tasks, isize first, isize stop, double cycles, isize granule, isize fewest
) noexcept nogil:
    """Run the body on the series from `first` up to `stop`, each of which costs so many cycles.

    Every task but the last takes a multiple of `granule` series, and at least `fewest`.
    """
    tasks.first, tasks.stop = first, stop
    tasks.per_task = round_up(max(items_per_task(cycles), fewest), granule)
    cdef isize count = pieces(stop - first, tasks.per_task)
    cdef isize threads = threads_for(tasks.team, min(tasks.threads, count), (stop - first) * cycles)
    spread(tasks.team, series_task, tasks, count, threads, tasks.scratch, tasks.thread_bytes)
