"""The bounded fit as a method for the loop of iteration.pxd: reduce once, then an active set."""

from libc.math cimport NAN
from libc.stdint cimport int64_t
from libc.string cimport memset

from ..base.arena cimport Arena
from ..base.views cimport is_same_for_all, isize
from ..fitting.loader cimport count_of
from ..fitting.partial_qr cimport PartialQR
from ..fitting.request cimport Outputs, Rows
from ..fitting.ridge cimport find_ridge_roots
from ..fitting.solution cimport Sink
from ..fitting.tile_fit cimport (
    TileFit,
    aim_tile_at,
    fit_aimed_tiles,
    lay_out_tile_fit,
    loader_of,
    replace_sink,
)
from ..iterative.iteration cimport Iteration, count_lanes, write_ending
from ..qr.scaling cimport scaled
from ..shared_design cimport Projection, Projections, lay_out_projections, take_projections
from ..simd.pack cimport *
from ..tiles.gather cimport scatter, scatter_reals, store_integer
from ..tiles.tile cimport Lanes, mask_of
from .active_set cimport ActiveSet, advance_active_set, find_targets
from .cancellation cimport is_cancelling, is_resolved, resum_squares
from .optimality cimport Violators, is_optimal, try_again
from .problem cimport (
    Problem,
    Reduced,
    ReducedColumn,
    column_of,
    data_squares,
    find_answer,
    find_start,
    lay_out_problem,
    pose_design,
    pose_rhs,
    start_problem,
    tableau_of,
)
from .reduced_design cimport ReducedDesign
from .request cimport BoundedRequest
from .tableau cimport Tableau, clear_tableau, column_at, column_in_lane, most_free, number_of

cdef enum:
    MOST_RESTARTS = 2  # after a failed check

# One thread's state.
ctypedef struct Bounded:
    Problem problem
    TileFit fit  # reduces a system's own rows, and hands them to take_reduced
    const ReducedDesign* design  # NULL if each system is reduced by itself
    Projections projections  # of the series on that design
    unsigned sharing  # the lanes that hold that design
    double reduction_steps  # what reducing a tile costs, in steps
    double idle_steps  # that lanes may still waste before a refill pays
    double counts[LANES]  # of the rows used
    mask too_few_rows
    unsigned unchecked  # the lanes that have ended their steps, and wait for is_optimal
    unsigned converged
    unsigned cancelling  # the lanes whose `squares`, from the reduced rows, may be mostly rounding
    reals restarts
    reals squares  # of the residual


cdef inline void take_reduced(
    void* context, PartialQR* qr, const Lanes* lanes, unsigned chosen
) noexcept nogil:
    """Pose the chosen lanes' problems from the triangles of their own rows. It is the fit's sink.
    """
    cdef Bounded* bounded = <Bounded*>context
    cdef Reduced reduced = Reduced(
        parts_of(qr.rows), qr.ld, qr.height, NULL, qr.exponents,
        only_if(qr.weighted, qr.levels), count_of(&qr.tally),
    )
    cdef ReducedColumn rhs = column_of(&reduced, qr.n)
    cdef isize lane
    rhs.outside = qr.rss[0]
    pose_design(&bounded.problem, &reduced, chosen)
    pose_rhs(&bounded.problem, &rhs, mask_of(chosen))
    for lane in range(LANES):
        if chosen >> lane & 1:
            bounded.counts[lane] = qr.tally.count[lane]


cdef inline void lay_out_bounded(
    Bounded* bounded, Arena* arena, const BoundedRequest* request, const ReducedDesign* design
) noexcept nogil:
    """Take one thread's scratch. `design` is NULL unless the series share one."""
    cdef isize rows = min(request.fit.job.shape.m, request.fit.job.shape.n)
    memset(bounded, 0, sizeof(Bounded))
    bounded.design = design
    if design != NULL:
        rows = design.reduced.height
        lay_out_projections(&bounded.projections, arena, &design.qr)
    lay_out_problem(&bounded.problem, arena, request, rows)
    lay_out_tile_fit(&bounded.fit, arena, &request.fit, 1)
    replace_sink(&bounded.fit, Sink(bounded, NULL, take_reduced))
    if arena.base != NULL:
        clear_tableau(tableau_of(&bounded.problem))


cdef inline void reduce_rows(Bounded* bounded, const Lanes* lanes, unsigned chosen) noexcept nogil:
    """Reduce the chosen lanes' own rows, and pose their problems."""
    aim_tile_at(&bounded.fit, lanes)
    fit_aimed_tiles(&bounded.fit, lanes.systems[0], 1, chosen)
    bounded.sharing &= ~chosen
    bounded.idle_steps += LANES * bounded.reduction_steps


cdef inline unsigned share_design(Bounded* bounded, Iteration* loop, unsigned fresh) noexcept nogil:
    """Pose the fresh lanes' problems on the shared design, and return those whose gaps forbid it.
    """
    cdef Problem* problem = &bounded.problem
    cdef const Rows* rows = &problem.request.fit.rows
    cdef Projection found
    cdef unsigned gappy = take_projections(
        &bounded.projections, &loop.systems[0], fresh, &found, &bounded.counts[0]
    )
    cdef ReducedColumn rhs = ReducedColumn(found.z, 1, found.height, found.exponent, found.rss)
    fresh &= ~gappy
    if not is_same_for_all(&rows.ridge):
        bounded.sharing = 0
    if fresh & ~bounded.sharing:
        pose_design(problem, &bounded.design.reduced, fresh & ~bounded.sharing)
        bounded.sharing |= fresh
    pose_rhs(problem, &rhs, mask_of(fresh))
    return gappy


cdef inline void admit_bounded(Iteration* loop, unsigned fresh) noexcept nogil:
    """Pose the fresh lanes' problems, and start their active sets from a feasible point."""
    cdef Bounded* bounded = <Bounded*>loop.state
    cdef Problem* problem = &bounded.problem
    cdef const Rows* rows = &problem.request.fit.rows
    cdef mask chosen = mask_of(fresh)
    cdef unsigned apart = fresh
    cdef reals counts
    cdef isize lane
    find_start(problem, &loop.lanes, chosen)
    if problem.ridge.roots != NULL:
        find_ridge_roots(loader_of(&bounded.fit), &loop.lanes, problem.ridge)
    loop.refill_at, bounded.idle_steps = LANES, LANES  # posing and checking cost about a step
    if bounded.design != NULL:
        apart = share_design(bounded, loop, fresh)
    if apart:
        reduce_rows(bounded, &loop.lanes, apart)
    start_problem(problem, chosen)
    for lane in range(LANES):
        lanes_of(&counts)[lane] = bounded.counts[lane] < rows.min_rows
    bounded.too_few_rows, bounded.restarts = counts > splat(0), keep(~chosen, bounded.restarts)
    bounded.converged &= ~fresh


cdef inline mask cannot_start(Bounded* bounded) noexcept nogil:
    """Return the lanes that have no answer: for NaN or Inf, their constraints, or too few rows."""
    return bounded.problem.nonfinite | bounded.problem.unusable | bounded.too_few_rows


cdef inline unsigned check_answers(Bounded* bounded) noexcept nogil:
    """Check the unchecked lanes, and return those that are done with.

    One that is not optimal starts afresh from its x, up to MOST_RESTARTS times.
    """
    cdef Problem* problem = &bounded.problem
    cdef mask unchecked = mask_of(bounded.unchecked)
    cdef mask ended = unchecked & ~problem.active.exhausted
    cdef Violators violators
    cdef mask optimal = ended & is_optimal(&problem.active, &violators)
    cdef mask again = ended & ~optimal & (bounded.restarts < splat(MOST_RESTARTS))
    bounded.squares = choose(unchecked, data_squares(problem), bounded.squares)
    cdef unsigned cancelling = bits(unchecked & is_cancelling(problem))
    if cancelling:
        optimal = optimal & (~mask_of(cancelling) | is_resolved(problem, bounded.squares))
    bounded.converged |= bits(optimal)
    # A heavy row's rounding is no part of the minimum.
    cancelling &= ~bits(optimal & tableau_of(problem).graded)
    bounded.cancelling = bounded.cancelling & ~bounded.unchecked | cancelling
    bounded.unchecked = 0
    if bits(again):
        bounded.restarts = bounded.restarts + keep(again, splat(1))
        try_again(&problem.active, &violators, bits(again))
    return bits(unchecked & ~again)


cdef inline unsigned advance_bounded(Iteration* loop, unsigned running) noexcept nogil:
    """Take one step of the active sets, and return the lanes that have finished.

    The check costs about a step, so it waits until the loop would refill.
    """
    cdef Bounded* bounded = <Bounded*>loop.state
    cdef unsigned finished = running & bits(cannot_start(bounded))
    running &= ~finished & ~bounded.unchecked
    if running:
        bounded.unchecked |= advance_active_set(&bounded.problem.active, running)
    running &= ~bounded.unchecked
    bounded.idle_steps -= count_lanes(ALL_LANES & ~running)
    if bounded.idle_steps < 0:
        loop.refill_at = 1
    if bounded.unchecked and (not running or count_lanes(ALL_LANES & ~running) >= loop.refill_at):
        finished |= check_answers(bounded)
    return finished


cdef inline outlined write_free_cov_factor(
    Problem* problem, const Lanes* lanes, unsigned chosen
) noexcept nogil:
    """Write R⁻¹ of the free columns: a factor of their covariance while the others are held."""
    cdef const Outputs* out = &problem.request.fit.out
    cdef ActiveSet* active = &problem.active
    cdef Tableau* tableau = &active.tableau
    cdef isize j, k, place, lane, n = tableau.n, places = most_free(tableau, chosen)
    cdef reals* values = problem.values
    cdef Lanes column = lanes[0]
    for k in range(n):
        for place in range(places):
            active.residual[place] = splat(place == k and k >= tableau.first)
        find_targets(active, min(places, k + 1))
        memset(values, 0, n * sizeof(reals))
        for lane in range(LANES):
            for place in range(min(tableau.counts[lane], places, k + 1)):
                j = number_of(tableau, column_in_lane(tableau.free + place, lane))
                lanes_of(values + j)[lane] = lanes_of(active.targets + place)[lane]
        for j in range(n):
            values[j] = scaled(values[j], -column_at(tableau, j).exponent)
        column.column = k
        scatter(&out.cov_factor, &column, 0, n, 1, <pack*>values, 1, chosen)


cdef inline void retire_bounded(Iteration* loop, unsigned finished) noexcept nogil:
    """Write the results of the finished lanes, in the caller's units."""
    cdef Bounded* bounded = <Bounded*>loop.state
    cdef Problem* problem = &bounded.problem
    cdef const BoundedRequest* request = problem.request
    cdef const Outputs* out = &request.fit.out
    cdef isize lane, system, n = tableau_of(problem).n
    cdef mask failed = cannot_start(bounded)
    cdef reals rank = find_answer(problem, failed), squares, solves
    cdef reals exponent = column_at(tableau_of(problem), n).exponent
    scatter(&out.x, &loop.lanes, 0, n, 1, <pack*>problem.values, 1, finished)
    if out.cov_factor.data != NULL:
        write_free_cov_factor(problem, &loop.lanes, finished)
    squares = choose(failed, splat(NAN), bounded.squares)
    if finished & bounded.cancelling & ~bits(failed):
        resum_squares(problem, &loop.lanes, finished & bounded.cancelling & ~bits(failed), &squares)
    if out.rss.data != NULL:
        scatter_reals(&out.rss, &loop.lanes, 0, 0, scaled(squares, exponent + exponent), finished)
    if request.rnorm.data != NULL:
        scatter_reals(&request.rnorm, &loop.lanes, 0, 0, scaled(root(squares), exponent), finished)
    rank = choose(failed, keep(problem.nonfinite & ~bounded.too_few_rows, splat(-1)), rank)
    solves = keep(~failed, problem.active.solves)
    if finished & ~bounded.converged & ~bits(failed):
        request.fit.job.report.unconverged = True
    for lane in range(LANES):
        if finished >> lane & 1:
            system = loop.systems[lane]
            store_integer(&out.rank, system, 0, <int64_t>lanes_of(&rank)[lane])
            store_integer(&out.nobs, system, 0, <int64_t>bounded.counts[lane])
            write_ending(
                &request.iterating, system, bounded.converged >> lane & 1,
                <isize>lanes_of(&solves)[lane],
            )
