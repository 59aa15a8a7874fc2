"""The two drivers of bounded fits: one reduces each system, and one a design that many share."""

from ..base.arena cimport Arena, pieces
from ..base.job cimport DECLINED, Job, Shape
from ..base.launch cimport Items, launch, single_items
from ..base.tasks cimport stopped
from ..base.tuning cimport MATRIX_CYCLES, TILE_CYCLES
from ..base.views cimport isize
from ..iterative.iteration cimport Iteration, iterate, lanes_granule, start_iteration
from ..iterative.request cimport Iterating
from ..qr.costs cimport tile_cycles
from ..shared_design cimport (
    COMPLETE,
    OWN_WEIGHTS,
    SeriesTasks,
    SharedDesign,
    basis_fits,
    basis_pays,
    count_series,
    lay_out_series_tasks,
    lay_out_shared,
    series_cycles,
    spread_series,
    variety_of,
)
from ..simd.pack cimport *
from .method cimport Bounded, admit_bounded, advance_bounded, lay_out_bounded, retire_bounded
from .reduced_design cimport ReducedDesign, lay_out_reduced_design, reduce_design
from .request cimport BoundedRequest
from .tuning cimport BOUNDED_ENTRY_CYCLES

# What the threads share while they fit the series of one design.
ctypedef struct BoundedSeries:
    const BoundedRequest* request
    const ReducedDesign* design  # NULL if it cannot be used, so that each is reduced by itself


cdef inline double step_cycles(Shape shape) noexcept nogil:
    """Estimate the cycles for one step of a tile's active sets."""
    return TILE_CYCLES + BOUNDED_ENTRY_CYCLES * (min(shape.m, shape.n) + 1.0) * (shape.n + 1.0)


cdef inline double bounded_cycles(Shape shape, double reduction) noexcept nogil:
    """Estimate the cycles for each system, given those to reduce a tile."""
    return (reduction + step_cycles(shape) * shape.n) / LANES


cdef inline void iterate_bounded(
    const BoundedRequest* request, const ReducedDesign* design, Arena* arena, isize first,
    isize stop,
) noexcept nogil:
    """Lay out one thread's scratch, and fit the systems from `first` up to `stop`.

    If `design` is NULL, each is reduced by itself.
    """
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
    """Fit the systems from `first` up to `stop` of the request's span."""
    cdef const BoundedRequest* request = <BoundedRequest*>job
    cdef isize offset = request.iterating.first
    iterate_bounded(request, NULL, arena, offset + first, offset + stop)


cdef inline isize count_in_span(Job* job) noexcept nogil:
    """End the request's span within the batch, and return how many systems it has."""
    cdef Iterating* iterating = &(<BoundedRequest*>job).iterating
    iterating.stop = min(iterating.stop, job.shape.systems)
    return iterating.stop - iterating.first


cdef public isize fit_bounded(Job* job, char* scratch, isize capacity) noexcept nogil:
    """Launch the span's systems."""
    if PARTS == 2:
        return DECLINED
    cdef isize count = count_in_span(job)
    cdef double cycles = bounded_cycles(job.shape, tile_cycles(job, job.shape.m))
    cdef Items items = Items(count, cycles, lanes_granule(count, job.team), 0)
    return launch(job, fit_bounded_items, items, scratch, capacity)


cdef inline void fit_bounded_range(
    void* context, Arena* arena, isize first, isize stop
) noexcept nogil:
    """Fit one thread's share of a design's series. It is a SeriesBody."""
    cdef BoundedSeries* series = <BoundedSeries*>context
    iterate_bounded(series.request, series.design, arena, first, stop)


cdef inline void fit_bounded_designs(
    Job* job, Arena* arena, isize threads, isize first, isize stop
) noexcept nogil:
    """Reduce each design from `first` up to `stop`, and spread its series over the threads.

    Designs are counted from that of the span's first system.
    """
    cdef const BoundedRequest* request = <BoundedRequest*>job
    cdef const Iterating* span = &request.iterating
    cdef double cycles = bounded_cycles(job.shape, 0) + series_cycles(job.shape, COMPLETE)
    cdef SharedDesign shared
    cdef ReducedDesign design
    cdef BoundedSeries series = BoundedSeries(request, &design)
    cdef SeriesTasks tasks
    cdef isize index, start, end
    lay_out_shared(&shared, arena, &request.fit)
    lay_out_reduced_design(&design, arena, &shared, threads)
    lay_out_series_tasks(&tasks, arena, fit_bounded_range, &series, job.team, threads)
    for index in range(first, stop):
        start = (span.first // shared.series + index) * shared.series
        end = min(start + shared.series, span.stop)
        series.design = only_if(reduce_design(&design, start, end), &design)
        if stopped(job.team):
            return
        start = max(start, span.first)
        spread_series(
            &tasks, start, end, cycles, design.qr.width * LANES,
            lanes_granule(end - start, job.team),
        )


cdef public isize fit_bounded_series(Job* job, char* scratch, isize capacity) noexcept nogil:
    """Launch the span's designs. Only the whole batch's shape decides whether it declines."""
    if PARTS == 2:
        return DECLINED
    cdef const BoundedRequest* request = <BoundedRequest*>job
    cdef Shape shape = job.shape
    cdef isize series = count_series(&request.fit)
    if (
        series < 2 or shape.m == 0 or shape.n == 0 or variety_of(&request.fit) == OWN_WEIGHTS
        or not basis_fits(shape.m, shape.n, COMPLETE)
        or not (job.must_accept or basis_pays(job, series))
    ):
        return DECLINED
    cdef double cycles = min(series, count_in_span(job)) * (
        bounded_cycles(shape, 0) + series_cycles(shape, COMPLETE)
    )
    cdef isize designs = pieces(request.iterating.stop, series) - request.iterating.first // series
    return launch(
        job, fit_bounded_designs, single_items(designs, cycles + MATRIX_CYCLES), scratch, capacity
    )
