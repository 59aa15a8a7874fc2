"""The driver of robust fits: it forms any shared basis, and runs the loop on each thread."""

from libc.string cimport memset

from ..base.arena cimport Arena
from ..base.job cimport DECLINED, LEAST_SQUARES, Job, Shape
from ..base.launch cimport Items, launch
from ..base.options cimport OMIT, RIDGE, has, option
from ..base.views cimport View, is_same_for_all, isize, matrices
from ..fitting.request cimport FitRequest
from ..iterative.iteration cimport Iteration, iterate, lanes_granule, start_iteration
from ..qr.costs cimport tile_cycles
from ..shared_design cimport (
    FEWEST_SERIES,
    OWN_WEIGHTS,
    Basis,
    basis_fits,
    form_tile_basis,
    lay_out_tile_basis,
)
from ..simd.pack cimport *
from ..tiles.tile cimport own_kind
from .method cimport Robust, admit_robust, advance_robust, lay_out_robust
from .request cimport RobustRequest
from .results cimport retire_robust
from .tuning cimport ROBUST_STEPS


cdef inline void fit_robust_items(
    Job* job, Arena* arena, isize threads, isize first, isize stop
) noexcept nogil:
    """Iterate the systems from `first` up to `stop` of the request's span to their ends."""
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


cdef inline bint suits_basis(const FitRequest* request) noexcept nogil:
    """Tell whether the solves should share one basis. Each series has many, so few pay for it."""
    cdef Shape shape = request.job.shape
    return (
        is_same_for_all(&request.rows.a) and 1 <= shape.n < shape.m
        and not has(request.job.options, RIDGE)
        and shape.systems * ROBUST_STEPS >= FEWEST_SERIES
        and basis_fits(shape.m, shape.n, OWN_WEIGHTS)
    )


cdef inline void request_design_alone(
    FitRequest* design, const FitRequest* request, scalar* zero
) noexcept nogil:
    """Make `design` the request for the matrix alone, less its incomplete rows, with b = `zero`."""
    design[0] = request[0]
    design.job.operation, design.job.options = LEAST_SQUARES, option(OMIT)
    memset(zero, 0, sizeof(scalar))
    memset(&design.rows.weights, 0, sizeof(View))
    design.rows.b = matrices(zero, own_kind(), request.job.shape.m, 0, 0, 0)


cdef public isize fit_robust(Job* job, char* scratch, isize capacity) noexcept nogil:
    """Launch the span's systems. Any shared basis takes the start of the scratch."""
    if PARTS == 2:
        return DECLINED
    cdef RobustRequest* request = <RobustRequest*>job
    cdef isize needed, count = request.iterating.stop - request.iterating.first
    cdef double cycles = tile_cycles(job, job.shape.m) * <double>ROBUST_STEPS / LANES
    cdef Items items = Items(count, cycles, lanes_granule(count, job.team), 0)
    cdef Arena arena = Arena(NULL, 0)
    cdef FitRequest design
    cdef Basis basis
    cdef scalar zero
    request.basis = NULL
    if not suits_basis(&request.fit):
        return launch(job, fit_robust_items, items, scratch, capacity)
    request_design_alone(&design, &request.fit, &zero)
    lay_out_tile_basis(&basis, &arena, &design)  # this arena only measures
    request.basis = &basis
    needed = arena.used + launch(job, fit_robust_items, items, NULL, -1)
    if needed <= capacity:
        arena = Arena(scratch, 0)
        lay_out_tile_basis(&basis, &arena, &design)
        request.basis = only_if(form_tile_basis(&basis), &basis)
        launch(job, fit_robust_items, items, scratch + arena.used, capacity - arena.used)
    return needed
