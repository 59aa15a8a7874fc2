"""One round of the nonlinear fits: for each tile, use the model's values and ask for the next."""

from libc.stdint cimport int64_t

from ..base.arena cimport Arena
from ..base.job cimport DECLINED, Job
from ..base.views cimport isize
from ..simd.pack cimport *
from ..tiles.gather cimport scatter, scatter_reals
from ..tiles.tile cimport Lanes, mask_of, over_listed
from .jacobian cimport load_jacobian
from .linear_terms cimport choose_deduced, has_deduced, refutes_deduction
from .points cimport ask_for_points, prefetch_rows, prefetch_span
from .request cimport CurveRequest, CurveResults
from .reweighting cimport find_h1_deviation, renew_robust_weights
from .rows cimport (
    CurveRows,
    gather_listed,
    length_of,
    load_observations,
    load_residuals,
    reduce_rows,
    take_curve_rows,
)
from .search cimport (
    clear_search,
    end_warm_up,
    handle_stall,
    judge_step,
    renew_metric,
    settle,
    start_parameter,
    test_point,
)
from .state cimport (
    Curves,
    Parameter,
    Search,
    Sizes,
    assign,
    busy_bytes,
    is_redundant,
    switched,
    take_curves,
)
from .trust_region cimport Subproblem, measure_gradient, plan_step, take_subproblem
from .valleys cimport bend_step, measure_bend

# The scratch of a round, and the tile that it is working on.
ctypedef struct Round:
    CurveRequest* request
    Curves curves
    CurveRows rows
    Subproblem subproblem
    Sizes sizes
    Search* following  # the next tile's, or NULL


cdef inline void ask_again(Curves curves, mask lanes) noexcept nogil:
    """Ask for a Jacobian at the accepted point itself."""
    cdef isize j
    for j in range(curves.n):
        assign(&curves.parameters[j].trial, lanes, curves.parameters[j].value)
        curves.parameters[j].deduced = curves.parameters[j].deduced & ~lanes
    curves.search.moving = curves.search.moving & ~lanes
    curves.search.linearising = curves.search.linearising | lanes


cdef inline void admit_curves(CurveRequest* request, Curves curves, pack* spare) noexcept nogil:
    """Give each idle lane the next system, and clear all that it knew of the last."""
    cdef Search* search = curves.search
    cdef Parameter* parameter
    cdef unsigned idle = ALL_LANES & ~bits(search.active), chosen = 0
    cdef isize j, lane, n = curves.n
    for lane in range(LANES):
        if idle >> lane & 1 and request.started < request.systems:
            search.systems[lane], chosen = request.started, chosen | 1u << lane
            request.started += 1
    if not chosen:
        return
    cdef mask fresh = mask_of(chosen)
    clear_search(search, fresh)
    gather_listed(&request.max_steps, search.systems, 1, spare, 1)
    search.max_steps = spare[0].re
    gather_listed(&request.start, search.systems, n, spare, 1)
    gather_listed(&request.lower, search.systems, n, spare + n, 1)
    gather_listed(&request.upper, search.systems, n, spare + 2 * n, 1)
    for j in range(n):
        parameter = curves.parameters + j
        parameter.lower, parameter.upper = spare[n + j].re, spare[2 * n + j].re
        start_parameter(parameter, fresh, spare[j].re, request.epsilon)
    ask_again(curves, fresh)


cdef inline void write_jacobian(Round* work, mask lanes) noexcept nogil:
    """Write the weighted Jacobian in the caller's units, before its rows are reduced."""
    cdef Curves curves = work.curves
    cdef CurveRows* rows = &work.rows
    cdef Lanes listed = over_listed(curves.search.systems, NULL)
    cdef reals near
    cdef isize i, j
    for j in range(curves.n):
        near, listed.column = curves.parameters[j].near, j
        for i in range(curves.m):
            rows.spare[i].re = rows.tiles.first[i * rows.tiles.ld + j].re / near / work.sizes.unit
            rows.spare[i] = keep(curves.parameters[j].length > splat(0), rows.spare[i])
        scatter(&work.request.out.jacobian, &listed, 0, curves.m, 1, rows.spare, 1, bits(lanes))


cdef inline void retire_curves(CurveRequest* request, Curves curves, mask lanes) noexcept nogil:
    """Write the results of these lanes, and leave them idle.

    A system that could not start keeps what its results held beforehand.
    """
    cdef Search* search = curves.search
    cdef CurveResults* out = &request.out
    cdef unsigned ended = bits(lanes), fitted = bits(lanes & search.settled)
    cdef Lanes listed = over_listed(search.systems, NULL)
    cdef Parameter* parameter
    cdef reals error
    cdef isize j, lane, system
    for lane in range(LANES):
        request.ended += ended >> lane & 1
        if not fitted >> lane & 1:
            continue
        system = search.systems[lane]
        for j in range(curves.n):
            out.coef[system * curves.n + j] = lanes_of(&curves.parameters[j].value)[lane]
        out.rss[system] = lanes_of(&search.plain_norm)[lane] ** 2
        out.rank[system] = <int64_t>lanes_of(&search.rank)[lane]
        out.iterations[system] = <int64_t>lanes_of(&search.iterations)[lane]
        out.converged[system] = bits(search.converged) >> lane & 1
        if request.robust:
            out.scale[system] = lanes_of(&search.scale)[lane]
            out.deviation[system] = lanes_of(&search.deviation)[lane]
    if fitted and out.robust_roots.data != NULL:
        scatter(&out.robust_roots, &listed, 0, curves.m, 1, curves.robust_roots, 1, fitted)
    if out.dependence.data != NULL:
        for j in range(curves.n):
            parameter = curves.parameters + j
            error = keep(is_redundant(parameter), parameter.error)
            scatter_reals(&out.dependence, &listed, j, 0, error, fitted)
    search.active = search.active & ~lanes


cdef inline mask take_trial(Round* work, mask* refuted) noexcept nogil:
    """Load the residuals at the trial point, and return the lanes that accept it.

    `refuted` gets those whose deduced columns have failed their check.
    """
    cdef Curves curves = work.curves
    cdef Search* search = curves.search
    cdef Parameter* parameter
    cdef mask moved, accepted, first = search.iterations + search.attempts == splat(0)
    cdef isize j
    load_observations(work.request, curves, &work.rows)
    if bits(first & search.active):
        assign(&search.y_norm, first, length_of(work.rows.y, work.rows.weights, curves.m))
        if work.request.robust:
            for j in range(curves.m):
                assign(&curves.robust_roots[j].re, first, splat(1))
                assign(&curves.clipped_y[j].re, first, work.rows.y[j].re)
    load_residuals(work.request, curves, &work.rows, &work.sizes)
    # Neither zeros nor outliers give a size by which to judge rounding, so the start lends one.
    if not work.request.robust:
        first = first & (search.y_norm == splat(0))
    assign(&search.y_norm, first, work.sizes.model * splat(EPSILON))
    refuted[0] = search.active & ~search.linearising & has_deduced(curves)
    if bits(refuted[0]):
        refuted[0] = refutes_deduction(work.request, curves, &work.rows, &work.sizes, refuted[0])
    accepted = judge_step(search, &work.sizes, work.request.tolerance, refuted[0])
    moved = accepted & search.moving
    assign(&search.residual_norm, accepted, work.sizes.residual_norm)
    assign(&search.plain_norm, accepted, work.sizes.plain_norm)
    assign(&search.attempts, moved, splat(0))
    for j in range(curves.n):
        parameter = curves.parameters + j
        assign(&parameter.last_step, moved, parameter.trial - parameter.value)
        assign(&parameter.value, moved, parameter.trial)
        assign(&parameter.side, moved, splat(0))
    return accepted


cdef inline mask linearise(Round* work, mask lanes) noexcept nogil:
    """Form and reduce [J

    r] at a newly accepted point, and renew the trust region's metric.

    Return those of the lanes whose Jacobian will do. The others must ask for it again.
    """
    cdef Curves curves = work.curves
    cdef CurveRequest* request = work.request
    lanes = lanes & ~load_jacobian(request, curves, &work.rows, &work.sizes, lanes)
    if request.out.jacobian.data != NULL and bits(lanes & curves.search.settled):
        write_jacobian(work, lanes & curves.search.settled)
    if request.robust:
        renew_robust_weights(request, curves, &work.rows, &work.sizes, lanes)
    if request.robust and bits(lanes & curves.search.settled):
        find_h1_deviation(request, curves, &work.rows, &work.sizes, lanes)
    curves.search.guessed = switched(curves.search.guessed, lanes, has_deduced(curves))
    measure_bend(curves, &work.rows, &work.sizes, lanes)
    reduce_rows(curves, &work.rows, &work.sizes, lanes, request.job.team)
    measure_gradient(curves, &work.subproblem, lanes)
    renew_metric(request, curves, lanes, ~(curves.search.radius > splat(0)))
    return lanes


cdef inline void advance_curves(Round* work) noexcept nogil:
    """Use the model's values for one tile: judge the last step, then plan the next or retire."""
    cdef CurveRequest* request = work.request
    cdef Curves curves = work.curves
    cdef Search* search = curves.search
    cdef mask reporting = search.active & search.settled  # they only lacked their last Jacobian
    cdef mask refuted = no_lanes(), accepted = take_trial(work, pointer_to(refuted))
    cdef mask linearised = accepted & search.linearising
    cdef mask failed = search.active & ~search.moving & ~accepted
    cdef mask nearly = no_lanes()  # the next step is likely to meet the tolerance
    cdef mask finer = no_lanes()  # they take second-order differences from now on
    cdef mask going  # they take a step
    cdef mask waiting  # they need another Jacobian at the accepted point first
    cdef mask ending, last
    work.subproblem.current = no_lanes()
    if bits(linearised):
        linearised = linearise(work, linearised)
        finer = test_point(request, curves, linearised & ~reporting, pointer_to(nearly))
    if work.following != NULL:
        prefetch_rows(request, work.following)
    waiting = (refuted | (accepted & ~linearised)) & ~search.settled
    going = search.active & ~failed & ~waiting & ~search.settled

    # Decide which searches stop, and which start again.
    waiting = waiting | handle_stall(request, curves, going & ~search.stationary)
    finer = finer | (waiting & search.restarted)
    ending = search.iterations >= search.max_steps
    if request.robust:  # its weights belong to the last Jacobian, so it takes no step beyond that
        ending = ending | search.stationary
    settle(search, going & ~search.settled & ending, search.stationary & ~search.guessed)
    if request.robust:
        waiting = waiting | end_warm_up(search, going)
    going, waiting = going & ~waiting & ~search.settled, waiting & ~search.settled

    if bits(going):
        plan_step(curves, &work.subproblem, going)
        if bits(going & search.bent & ~search.cut):
            bend_step(curves, &work.subproblem, going & search.bent & ~search.cut)
        assign(&search.iterations, going, search.iterations + splat(1))
        last = linearised & (search.stationary | (nearly & ~search.cut & ~search.damped))
        search.moving = search.moving | going
        search.linearising = switched(search.linearising, going, ~last)

    # If the Jacobian at the answer is wanted, a search ends one round after it has settled.
    ending = search.active & search.settled
    if request.out.jacobian.data != NULL:
        assign(&search.attempts, ending & ~reporting, splat(1))
        waiting = waiting | (ending & ~(reporting & linearised) & ~failed)
        finer, ending = finer | ending, ending & ~waiting
    search.second_order = search.second_order | finer
    if not (request.derivatives_given or request.robust):
        choose_deduced(curves, going & search.linearising, ~search.poor_step)
    ask_again(curves, waiting)
    if bits(ending | failed):
        retire_curves(request, curves, ending | failed)


cdef public isize fit_curve(Job* job, char* scratch, isize capacity) noexcept nogil:
    """Run one round over all tiles on this thread. Without slots, only report their size."""
    if PARTS == 2 or not DOUBLE:
        return DECLINED
    cdef Round work
    cdef isize tile, m = job.shape.m, n = job.shape.n, tiles = job.shape.systems // LANES
    cdef Arena arena = Arena(NULL, 0), slots = Arena(NULL, 0)
    work.request = <CurveRequest*>job
    cdef isize robust_rows = m if work.request.robust else 0
    take_curves(&slots, m, n, robust_rows)
    work.request.slot_bytes = slots.used * tiles
    if work.request.slots == NULL:
        return 0
    lay_out_round(&work, &arena, m, n)
    if arena.used > capacity:
        return arena.used
    arena, slots = Arena(scratch, 0), Arena(work.request.slots, 0)
    lay_out_round(&work, &arena, m, n)
    work.request.answered, work.request.points.count = work.request.points.count, 0
    for tile in range(tiles):
        work.curves = take_curves(&slots, m, n, robust_rows)
        if bits(work.curves.search.active):
            # The model has pushed the next tile's state out of the caches since the last round.
            work.following = only_if(tile + 1 < tiles, <Search*>(slots.base + slots.used))
            if work.following != NULL:
                prefetch_span(<char*>work.following, busy_bytes(work.curves))
            advance_curves(&work)
        admit_curves(work.request, work.curves, work.subproblem.tiles.first)
        if bits(work.curves.search.active):
            ask_for_points(work.request, work.curves)
    return arena.used


cdef inline void lay_out_round(Round* work, Arena* arena, isize m, isize n) noexcept nogil:
    work.rows = take_curve_rows(arena, m, n)
    work.subproblem = take_subproblem(arena, n)
