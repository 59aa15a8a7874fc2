"""Least squares within bounds, with a system in each lane."""

from ..base.arena cimport Arena
from ..base.iterating cimport BoundedRequest, Iterating
from ..base.job cimport DECLINED, Job, Shape
from ..base.tuning cimport BOUNDED_ENTRY_CYCLES, TILE_CYCLES
from ..base.views cimport isize
from ..iterative.bounded cimport (
    Bounded,
    admit_bounded,
    advance_bounded,
    lay_out_bounded,
    retire_bounded,
)
from ..iterative.iteration cimport Iteration, iterate, lanes_granule, start_iteration
from ..simd.pack cimport *
from .costs cimport tile_cycles
from .launch cimport Items, launch


cdef inline double step_cycles(Shape shape) noexcept nogil:
    return TILE_CYCLES + BOUNDED_ENTRY_CYCLES * (min(shape.m, shape.n) + 1.0) * (shape.n + 1.0)


cdef inline void fit_bounded_items(
    Job* job, Arena* arena, isize threads, isize first, isize stop
) noexcept nogil:
    cdef const BoundedRequest* request = <BoundedRequest*>job
    cdef isize offset = request.iterating.first
    cdef Iteration loop
    cdef Bounded bounded
    start_iteration(
        &loop, &bounded, admit_bounded, advance_bounded, retire_bounded, job.team,
        step_cycles(job.shape) + tile_cycles(job, job.shape.m),
    )
    loop.patience = LANES
    lay_out_bounded(&bounded, arena, request)
    if not job.report.infeasible:
        iterate(&loop, offset + first, offset + stop)


cdef inline isize fit_bounded(Job* job, char* scratch, isize capacity) noexcept nogil:
    if PARTS == 2:
        return DECLINED
    cdef Iterating* iterating = &(<BoundedRequest*>job).iterating
    iterating.stop = min(iterating.stop, job.shape.systems)
    cdef isize count = iterating.stop - iterating.first
    cdef double cycles = tile_cycles(job, job.shape.m) + step_cycles(job.shape) * job.shape.n
    cdef Items items = Items(count, cycles / LANES, lanes_granule(count, job.team), 0)
    return launch(job, fit_bounded_items, items, scratch, capacity)
