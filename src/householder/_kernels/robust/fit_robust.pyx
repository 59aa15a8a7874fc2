"""Robust fits, with a system in each lane."""

from libc.string cimport memset

from ..base.arena cimport Arena
from ..base.job cimport DECLINED, LEAST_SQUARES, Job, Shape
from ..base.launch cimport Items, launch
from ..base.options cimport OMIT, RCOND, RIDGE, option
from ..base.tuning cimport LARGEST_TILE, STRIP
from ..base.views cimport View, is_same_for_all, isize, matrices
from ..fitting.matrix_fit cimport prepare_system
from ..fitting.request cimport FitRequest
from ..iterative.iteration cimport Iteration, iterate, lanes_granule, start_iteration
from ..qr.costs cimport tile_cycles
from ..shared_design cimport (
    BASIS_BYTES,
    FEWEST_SERIES,
    OWN_WEIGHTS,
    Basis,
    basis_bytes,
    form_basis,
    lay_out_basis,
)
from ..simd.pack cimport *
from ..tiles.tile cimport own_kind
from .basis_step cimport clear_table
from .request cimport RobustRequest
from .method cimport Robust, admit_robust, advance_robust, lay_out_robust
from .results cimport retire_robust
from .tuning cimport ROBUST_STEPS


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


cdef inline bint suits_basis(const FitRequest* request) noexcept nogil:
    """Each series has many solves, so even a few series pay for it."""
    cdef Shape shape = request.job.shape
    return (
        is_same_for_all(&request.rows.a) and 1 <= shape.n < shape.m
        and not request.job.options & (option(RIDGE) | option(RCOND))
        and shape.systems * ROBUST_STEPS >= FEWEST_SERIES
        and basis_bytes(shape.m, shape.n, OWN_WEIGHTS) <= BASIS_BYTES
        and <double>shape.m * STRIP * sizeof(pack) <= LARGEST_TILE // 4
    )


cdef inline void state_design(
    FitRequest* design, const FitRequest* request, scalar* zero
) noexcept nogil:
    """The design alone, less its incomplete rows."""
    design[0] = request[0]
    design.job.operation, design.job.options = LEAST_SQUARES, option(OMIT)
    memset(zero, 0, sizeof(scalar))
    memset(&design.rows.weights, 0, sizeof(View))
    design.rows.b = matrices(zero, own_kind(), request.job.shape.m, 0, 0, 0)


cdef public isize fit_robust(Job* job, char* scratch, isize capacity) noexcept nogil:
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
    state_design(&design, &request.fit, &zero)
    lay_out_basis(&basis, &arena, &design, OWN_WEIGHTS, 1)
    request.basis, basis.dropped_count = &basis, 0
    needed = arena.used + launch(job, fit_robust_items, items, NULL, -1)
    if needed <= capacity:
        arena = Arena(scratch, 0)
        lay_out_basis(&basis, &arena, &design, OWN_WEIGHTS, 1)
        clear_table(&basis.pairs)
        prepare_system(&basis.fit, 0)
        form_basis(&basis)
        request.basis = only_if(basis.usable, &basis)
        launch(job, fit_robust_items, items, scratch + arena.used, capacity - arena.used)
    return needed
