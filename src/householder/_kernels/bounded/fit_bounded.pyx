"""Least squares within bounds, with a system in each lane."""

from ..base.arena cimport Arena, pieces, round_up, take
from ..base.job cimport DECLINED, Job, Shape
from ..base.launch cimport Items, launch, single_items
from ..base.options cimport COV_FACTOR, RIDGE, option
from ..base.tasks cimport items_per_task, spread, stopped, threads_for
from ..base.tuning cimport LARGEST_TILE, MATRIX_CYCLES, STRIP, TILE_CYCLES
from ..base.views cimport isize
from ..iterative.iteration cimport Iteration, iterate, lanes_granule, start_iteration
from ..iterative.request cimport Iterating
from ..qr.costs cimport tile_cycles
from ..shared_design cimport (
    BASIS_BYTES,
    BASIS_PAYBACK,
    COMPLETE,
    FEWEST_SERIES,
    OWN_WEIGHTS,
    SharedDesign,
    basis_bytes,
    count_series,
    lay_out_shared,
    series_cycles,
    variety_of,
)
from ..simd.pack cimport *
from .method cimport Bounded, admit_bounded, advance_bounded, lay_out_bounded, retire_bounded
from .reduced_design cimport ReducedDesign, lay_out_reduced_design, reduce_design
from .request cimport BoundedRequest
from .tuning cimport BOUNDED_ENTRY_CYCLES

# The systems of one design, or all of them if each is reduced by itself.
ctypedef struct BoundedRun:
    const BoundedRequest* request
    const ReducedDesign* design  # or NULL
    isize first, stop, per_task


cdef inline double step_cycles(Shape shape) noexcept nogil:
    return TILE_CYCLES + BOUNDED_ENTRY_CYCLES * (min(shape.m, shape.n) + 1.0) * (shape.n + 1.0)


cdef inline double bounded_cycles(Shape shape, double reduction) noexcept nogil:
    """For each system, given the cycles to reduce a tile."""
    return (reduction + step_cycles(shape) * shape.n) / LANES


cdef inline void iterate_bounded(
    const BoundedRequest* request, const ReducedDesign* design, Arena* arena, isize first,
    isize stop,
) noexcept nogil:
    cdef const Job* job = &request.fit.job
    cdef double step = step_cycles(job.shape), reduction = tile_cycles(job, job.shape.m)
    cdef Iteration loop
    cdef Bounded bounded
    start_iteration(
        &loop, &bounded, admit_bounded, advance_bounded, retire_bounded, job.team, step + reduction
    )
    lay_out_bounded(&bounded, arena, request, design)
    bounded.reduction_steps = reduction / step
    if not job.report.infeasible:
        iterate(&loop, first, stop)


cdef inline void fit_bounded_items(
    Job* job, Arena* arena, isize threads, isize first, isize stop
) noexcept nogil:
    cdef const BoundedRequest* request = <BoundedRequest*>job
    cdef isize offset = request.iterating.first
    iterate_bounded(request, NULL, arena, offset + first, offset + stop)


cdef inline isize count_in_span(Job* job) noexcept nogil:
    cdef Iterating* iterating = &(<BoundedRequest*>job).iterating
    iterating.stop = min(iterating.stop, job.shape.systems)
    return iterating.stop - iterating.first


cdef public isize fit_bounded(Job* job, char* scratch, isize capacity) noexcept nogil:
    if PARTS == 2:
        return DECLINED
    cdef isize count = count_in_span(job)
    cdef double cycles = bounded_cycles(job.shape, tile_cycles(job, job.shape.m))
    cdef Items items = Items(count, cycles, lanes_granule(count, job.team), 0)
    return launch(job, fit_bounded_items, items, scratch, capacity)


cdef inline void bounded_task(void* context, isize index, char* scratch) noexcept nogil:
    cdef BoundedRun* run = <BoundedRun*>context
    cdef Arena arena = Arena(scratch, 0)
    cdef isize first = run.first + index * run.per_task
    iterate_bounded(run.request, run.design, &arena, first, min(first + run.per_task, run.stop))


cdef inline void fit_bounded_designs(
    Job* job, Arena* arena, isize threads, isize first, isize stop
) noexcept nogil:
    """`first` and `stop` count from the design of the span's first system."""
    cdef const BoundedRequest* request = <BoundedRequest*>job
    cdef double cycles = bounded_cycles(job.shape, 0) + series_cycles(job.shape, COMPLETE)
    cdef Arena measure = Arena(NULL, 0)
    cdef SharedDesign shared
    cdef ReducedDesign design
    cdef BoundedRun run
    cdef isize index, start, count, tasks
    lay_out_shared(&shared, arena, &request.fit)
    shared.design.job.options &= ~(option(RIDGE) | option(COV_FACTOR))  # those are the tableau's business
    lay_out_reduced_design(&design, arena, &shared.design, &shared.values, threads)
    iterate_bounded(request, &design, &measure, 0, 0)
    cdef char* scratch = <char*>take(arena, threads, measure.used)
    cdef isize series = shared.series
    for index in range(first, stop):
        start = (request.iterating.first // series + index) * series
        run.request, run.design = request, only_if(reduce_design(&design, start), &design)
        run.first = max(start, request.iterating.first)
        run.stop = design.stop = min(start + series, request.iterating.stop)
        count = run.stop - run.first
        run.per_task = round_up(
            max(items_per_task(cycles), lanes_granule(count, job.team)), design.width * LANES
        )
        tasks = pieces(count, run.per_task)
        if stopped(job.team):
            return
        spread(
            job.team, bounded_task, &run, tasks,
            threads_for(job.team, min(threads, tasks), count * cycles), scratch, measure.used,
        )


cdef public isize fit_bounded_series(Job* job, char* scratch, isize capacity) noexcept nogil:
    """Many series to a design. Only the whole batch's shape decides, never the span's."""
    if PARTS == 2:
        return DECLINED
    cdef const BoundedRequest* request = <BoundedRequest*>job
    cdef Shape shape = job.shape
    cdef isize series = count_series(&request.fit)
    if (
        series < 2 or shape.m == 0 or shape.n == 0 or variety_of(&request.fit) == OWN_WEIGHTS
        or basis_bytes(shape.m, shape.n, COMPLETE) > BASIS_BYTES
        or <double>shape.m * STRIP * sizeof(pack) > LARGEST_TILE // 4
    ):
        return DECLINED
    if not job.must_accept and (
        series < FEWEST_SERIES
        or series * tile_cycles(job, shape.m) < BASIS_PAYBACK * LANES * MATRIX_CYCLES
    ):
        return DECLINED
    cdef double cycles = min(series, count_in_span(job)) * (
        bounded_cycles(shape, 0) + series_cycles(shape, COMPLETE)
    )
    cdef isize designs = pieces(request.iterating.stop, series) - request.iterating.first // series
    return launch(
        job, fit_bounded_designs, single_items(designs, cycles + MATRIX_CYCLES), scratch, capacity
    )
