"""Wide systems with a ridge, one at a time, in the terms of their few rows.

What that cannot prove goes to the general fit of one matrix, whose scratch grows as n². So it is
not reserved beforehand if the job may be asked again. The second run gives all else the same bits.
"""

from ..base.arena cimport Arena, pieces
from ..base.job cimport ASK_AGAIN, DECLINED, Job, Shape
from ..base.launch cimport Items, launch, single_items
from ..base.options cimport OMIT, RIDGE, has
from ..base.tasks cimport stopped
from ..base.tuning cimport LARGEST_TILE, PRODUCT_CYCLES
from ..base.views cimport address, isize
from ..fitting.matrix_fit cimport (
    MatrixFit,
    answer_system,
    lay_out_matrix_fit,
    prepare_system,
    solve_scaled,
    start_answer,
)
from ..fitting.request cimport FitRequest
from ..fitting.solution cimport RightHandSides
from ..fitting.writer cimport write_sides
from ..qr.costs cimport count_products
from ..qr.side_chunks cimport Chunk, take_chunk
from ..simd.pack cimport *
from ..tiles.gather cimport gather, store_integer
from ..tiles.prefetch cimport Lookahead
from ..tiles.tile cimport fill, over_columns
from .dual_ridge cimport (
    FACTORED,
    NONFINITE,
    UNPROVEN,
    DualRidge,
    DualState,
    lay_out_dual_ridge,
    prepare_dual_ridge,
)
from .dual_sides cimport DualSide, lay_out_dual_side, solve_dual_side, write_lost_side
from .tuning cimport DUAL_SIDE_CYCLES, DUAL_SIDES, FEWEST_DUAL_COLUMNS

# The request, with what its threads have found.
ctypedef struct WideRidgeRequest:
    FitRequest fit
    bint unfinished  # something needed the fallback, and there was none

# One thread's scratch.
ctypedef struct WideRidge:
    WideRidgeRequest* request
    DualRidge dual
    DualSide side
    MatrixFit fallback  # it is laid out only if the job may not be asked again
    Chunk chunk  # for one of its right-hand sides


cdef inline void refit_side(WideRidge* work, isize system, isize column) noexcept nogil:
    """Solve for one column of b by the fallback, which must have started its answer."""
    cdef MatrixFit* fit = &work.fallback
    cdef Chunk* chunk = &work.chunk
    cdef Lookahead ahead = Lookahead(NULL)
    cdef RightHandSides sides = RightHandSides(
        chunk.x, chunk.spare, 1, chunk.rss, chunk.exponents, NULL
    )
    chunk.lanes, chunk.ahead = over_columns(system, column, column + 1), &ahead
    fill(chunk.b, chunk.ld, fit.rows, chunk.ld, constant(0))
    gather(&work.request.fit.rows.b, &chunk.lanes, 0, work.dual.m, 1, chunk.b, chunk.ld)
    solve_scaled(fit, chunk)
    write_sides(&fit.writer, &fit.solution, &sides, &chunk.lanes, ALL_LANES)


cdef inline bint has_fallback(WideRidge* work) noexcept nogil:
    """Tell whether this run has the fallback, and note that it was needed if not."""
    if work.request.fit.job.may_ask_again:
        work.request.unfinished = True
    return not work.request.fit.job.may_ask_again


cdef inline void fit_dual_sides(
    WideRidge* work, isize system, isize first, isize stop
) noexcept nogil:
    """Factor one system, and solve for its right-hand sides from `first` up to `stop`."""
    cdef const FitRequest* request = &work.request.fit
    cdef DualState state = prepare_dual_ridge(&work.dual, system)
    cdef bint prepared = False
    cdef isize column
    if state == UNPROVEN:
        if first == 0 and has_fallback(work):
            prepare_system(&work.fallback, system)
            answer_system(&work.fallback, system)
        return
    if first == 0:
        store_integer(
            &request.out.rank, system, 0,
            work.dual.n if state == FACTORED else -1 if state == NONFINITE else 0,
        )
        store_integer(&request.out.nobs, system, 0, work.dual.count)
        # So that stiff weights in single precision are fitted again in double, as elsewhere.
        if state == FACTORED and request.out.eliminated.data != NULL:
            address(&request.out.eliminated, system, 0, 0)[0] = True
    for column in range(first, stop):
        if column % 16 == 15 and stopped(request.job.team):
            return
        if state != FACTORED:
            write_lost_side(&work.dual, &work.side, system, column)
        elif not solve_dual_side(&work.dual, &work.side, system, column):
            if not has_fallback(work):
                return
            if not prepared:
                prepare_system(&work.fallback, system)
                if stopped(request.job.team):
                    return
                start_answer(&work.fallback, system)
                prepared = True
            refit_side(work, system, column)


cdef inline void fit_dual_items(
    Job* job, Arena* arena, isize threads, isize first, isize stop
) noexcept nogil:
    """Lay out one thread's scratch, and fit the items from `first` up to `stop`.

    An item is up to DUAL_SIDES right-hand sides of one system.
    """
    cdef isize item, start, k = job.shape.k, runs = pieces(k, DUAL_SIDES)
    cdef WideRidge work
    work.request = <WideRidgeRequest*>job
    lay_out_dual_ridge(&work.dual, arena, &work.request.fit)
    lay_out_dual_side(&work.side, arena, &work.dual)
    if not job.may_ask_again:
        lay_out_matrix_fit(&work.fallback, arena, &work.request.fit, threads, 0)
        work.chunk = take_chunk(
            arena, work.fallback.rows, job.shape.n, 0, 1, work.fallback.columns.q.count
        )
    for item in range(first, stop):
        if work.request.unfinished or stopped(job.team):
            return
        start = item % runs * DUAL_SIDES
        fit_dual_sides(&work, item // runs, start, min(start + DUAL_SIDES, k))


cdef inline double dual_cycles(Shape shape) noexcept nogil:
    """Estimate the cycles for one item."""
    cdef double m = shape.m, packs = pieces(shape.n, LANES)
    return PARTS * PARTS * (
        PRODUCT_CYCLES * m * m * (packs + LANES * m)
        + min(shape.k, <isize>DUAL_SIDES) * (4 * m * (packs + m) + DUAL_SIDE_CYCLES)
    )


cdef public isize fit_wide_ridge(Job* job, char* scratch, isize capacity) noexcept nogil:
    """Decline a job for which the n x n triangle costs less, or else spread it over the threads."""
    cdef Shape shape = job.shape
    cdef isize needed, runs = pieces(shape.k, DUAL_SIDES)
    cdef WideRidgeRequest request
    if not (has(job.options, RIDGE) and 1 <= shape.m < shape.n and shape.k >= 1):
        return DECLINED
    if has(job.options, OMIT) and shape.k > 1:
        return DECLINED
    cdef Items items = single_items(shape.systems * runs, dual_cycles(shape))
    cdef double general = PRODUCT_CYCLES / LANES * (
        count_products(shape.m + shape.n, shape.n, 0)
        + <double>shape.k * shape.n * (shape.m + shape.n) * PARTS * PARTS
    )
    if not job.must_accept and (
        shape.n < FEWEST_DUAL_COLUMNS or runs * items.cycles > general
        or 3.0 * shape.m * shape.m * sizeof(pack) > 4 * LARGEST_TILE
    ):
        return DECLINED
    if not job.may_ask_again:
        items.cycles += general / runs
    request.fit, request.unfinished = (<FitRequest*>job)[0], False
    needed = launch(&request.fit.job, fit_dual_items, items, scratch, capacity)
    return ASK_AGAIN if request.unfinished else needed
