"""Robust fits, with a system in each lane."""

from ..base.arena cimport Arena
from ..base.iterating cimport Iterating, RobustRequest
from ..base.job cimport DECLINED, Job
from ..base.tuning cimport ROBUST_STEPS
from ..base.views cimport isize
from ..iterative.iteration cimport Iteration, iterate, lanes_granule, start_iteration
from ..iterative.robust cimport Robust, admit_robust, advance_robust, lay_out_robust
from ..iterative.robust_results cimport retire_robust
from ..planning.costs cimport tile_cycles
from ..planning.launch cimport Items, launch
from ..simd.pack cimport *


cdef inline void fit_robust_items(
    Job* job, Arena* arena, isize threads, isize first, isize stop
) noexcept nogil:
    cdef const RobustRequest* request = <RobustRequest*>job
    cdef isize offset = request.iterating.first
    cdef Iteration loop
    cdef Robust robust
    start_iteration(
        &loop, &robust, admit_robust, advance_robust, retire_robust, job.team,
        tile_cycles(job, job.shape.m),
    )
    lay_out_robust(&robust, arena, request, &loop.lanes)
    iterate(&loop, offset + first, offset + stop)


cdef inline isize fit_robust(Job* job, char* scratch, isize capacity) noexcept nogil:
    if PARTS == 2:
        return DECLINED
    cdef const Iterating* iterating = &(<RobustRequest*>job).iterating
    cdef isize count = iterating.stop - iterating.first
    cdef double cycles = tile_cycles(job, job.shape.m) * <double>ROBUST_STEPS / LANES
    cdef Items items = Items(count, cycles, lanes_granule(count, job.team), 0)
    return launch(job, fit_robust_items, items, scratch, capacity)
