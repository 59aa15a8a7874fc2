"""One round of the nonlinear fits: for each tile, use the model's values and ask for the next."""

from libc.stdint cimport int64_t

from ..base.arena cimport Arena
from ..base.curve_request cimport CurveRequest, CurveResults, Points
from ..base.job cimport DECLINED, Job
from ..base.views cimport isize
from ..iterative.curve_losses cimport measure_influence, renew_factors
from ..iterative.curve_rows cimport (
    CurveRows,
    gather_listed,
    length_of,
    load_jacobian,
    load_observations,
    load_residuals,
    reduce_rows,
    take_curve_rows,
)
from ..iterative.curve_search cimport (
    begin_reweighting,
    clear_search,
    handle_stall,
    judge_step,
    open_region,
    settle,
    start_parameter,
    test_point,
)
from ..iterative.curve_state cimport Curves, Parameter, Search, assign, switched, take_curves
from ..iterative.differences cimport Sizes, place_differences, probe
from ..iterative.iteration cimport mask_of
from ..iterative.trust_region cimport Subproblem, measure_gradient, plan_step, take_subproblem
from ..simd.pack cimport *
from ..tiles.gather cimport scatter, scatter_reals
from ..tiles.tile cimport Lanes, over_listed

ctypedef struct Round:
    CurveRequest* request
    Curves curves
    CurveRows rows
    Subproblem subproblem
    Sizes sizes


cdef inline void stay(Curves curves, mask lanes) noexcept nogil:
    """Ask for a Jacobian at the accepted point itself."""
    cdef isize j
    for j in range(curves.n):
        assign(&curves.parameters[j].trial, lanes, curves.parameters[j].value)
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
    gather_listed(&request.start, search.systems, n, spare, 1)
    gather_listed(&request.lower, search.systems, n, spare + n, 1)
    gather_listed(&request.upper, search.systems, n, spare + 2 * n, 1)
    for j in range(n):
        parameter = curves.parameters + j
        parameter.lower, parameter.upper = spare[n + j].re, spare[2 * n + j].re
        start_parameter(parameter, fresh, spare[j].re, request.epsilon)
    for j in range(curves.m if curves.factors != NULL else 0):
        assign(&curves.factors[j].re, fresh, splat(1))
    stay(curves, fresh)


cdef inline void ask_for_points(CurveRequest* request, Curves curves) noexcept nogil:
    """List each lane's trial point, then the near points of its differences, then the far ones."""
    cdef Search* search = curves.search
    cdef Points* points = &request.points
    cdef Parameter* parameter
    cdef unsigned active = bits(search.active), second_order = bits(search.second_order)
    cdef unsigned differencing = 0 if request.derivatives_given else bits(search.linearising)
    cdef isize counts[LANES]
    cdef isize i, j, lane, n = curves.n
    cdef reals near, far
    cdef double* row
    for lane in range(LANES):
        search.first_point[lane], counts[lane] = 0, 0
        if active >> lane & 1:
            counts[lane] = 1 + (differencing >> lane & 1) * (1 + (second_order >> lane & 1)) * n
            search.first_point[lane] = points.count
            for i in range(counts[lane]):
                points.owners[points.count + i] = search.systems[lane]
            points.count += counts[lane]
    for j in range(n):
        parameter = curves.parameters + j
        place_differences(parameter, search.second_order)
        near, far = probe(parameter, parameter.near), probe(parameter, parameter.far)
        for lane in range(LANES):
            row = points.parameters + j * points.room + search.first_point[lane]
            for i in range(counts[lane]):
                row[i] = lanes_of(&parameter.trial)[lane]
            if counts[lane] > 1:
                row[1 + j] = lanes_of(&near)[lane]
            if counts[lane] > 1 + n:
                row[1 + n + j] = lanes_of(&far)[lane]


cdef inline void write_jacobian(Round* work, mask lanes) noexcept nogil:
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
    """A system that could not start keeps what its results held beforehand."""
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
        out.rss[system] = lanes_of(&search.plain_misfit)[lane] ** 2
        out.rank[system] = <int64_t>lanes_of(&search.rank)[lane]
        out.iterations[system] = <int64_t>lanes_of(&search.iterations)[lane]
        out.converged[system] = bits(search.converged) >> lane & 1
        if request.robust:
            out.scale[system] = lanes_of(&search.scale)[lane]
            out.deviation[system] = lanes_of(&search.deviation)[lane]
    if fitted and out.factors.data != NULL:
        scatter(&out.factors, &listed, 0, curves.m, 1, curves.factors, 1, fitted)
    for j in range(curves.n if out.dependence.data != NULL else 0):
        parameter = curves.parameters + j
        error = keep(parameter.dependent & (parameter.length > splat(0)), parameter.error)
        scatter_reals(&out.dependence, &listed, j, 0, error, fitted)
    search.active = search.active & ~lanes


cdef inline mask take_trial(Round* work) noexcept nogil:
    """Returns the lanes that accept their trial point."""
    cdef Curves curves = work.curves
    cdef Search* search = curves.search
    cdef mask moved, accepted, first = search.iterations + search.attempts == splat(0)
    cdef isize j
    load_observations(work.request, curves, &work.rows)
    if bits(first & search.active):
        assign(&search.data, first, length_of(work.rows.y, work.rows.weights, curves.m))
    load_residuals(work.request, curves, &work.rows, &work.sizes)
    # A series of zeros has no size by which to judge rounding, so the start lends it one.
    assign(&search.data, first & (search.data == splat(0)), work.sizes.model * splat(EPSILON))
    accepted = judge_step(search, &work.sizes, work.request.tolerance)
    moved = accepted & search.moving
    assign(&search.misfit, accepted, work.sizes.misfit)
    assign(&search.plain_misfit, accepted, work.sizes.plain_misfit)
    assign(&search.attempts, moved, splat(0))
    for j in range(curves.n):
        assign(&curves.parameters[j].value, moved, curves.parameters[j].trial)
        assign(&curves.parameters[j].side, moved, splat(0))
    return accepted


cdef inline mask linearise(Round* work, mask lanes) noexcept nogil:
    """Returns those of the lanes whose Jacobian will do."""
    cdef Curves curves = work.curves
    cdef CurveRequest* request = work.request
    cdef mask reweighting
    lanes = lanes & ~load_jacobian(request, curves, &work.rows, &work.sizes, lanes)
    if request.out.jacobian.data != NULL and bits(lanes & curves.search.settled):
        write_jacobian(work, lanes & curves.search.settled)
    reweighting = lanes & curves.search.reweighting
    if bits(reweighting):
        renew_factors(request, curves, &work.rows, &work.sizes, reweighting)
    if bits(reweighting & curves.search.settled):
        measure_influence(request, curves, &work.rows, &work.sizes, reweighting)
    reduce_rows(curves, &work.rows, &work.sizes, lanes, request.job.team)
    measure_gradient(curves, &work.subproblem, lanes)
    open_region(curves, lanes, ~(curves.search.radius > splat(0)))
    return lanes


cdef inline void advance_curves(Round* work) noexcept nogil:
    cdef CurveRequest* request = work.request
    cdef Curves curves = work.curves
    cdef Search* search = curves.search
    cdef mask reporting = search.active & search.settled  # they only lacked their last Jacobian
    cdef mask accepted = take_trial(work), linearised = accepted & search.linearising
    cdef mask failed = search.active & ~search.moving & ~accepted
    cdef mask nearly = no_lanes(), finer = no_lanes(), going, waiting, ending, last
    if bits(linearised):
        linearised = linearise(work, linearised)
        finer = test_point(request, curves, linearised & ~reporting, pointer_to(nearly))
    waiting = accepted & ~linearised & ~search.settled
    going = search.active & ~failed & ~waiting & ~search.settled

    waiting = waiting | handle_stall(request, curves, going & ~search.stationary)
    finer = finer | (waiting & search.restarted)
    ending = search.iterations >= splat(<double>request.max_iter)
    ending = going & ~search.settled & (ending | (search.stationary & search.reweighting))
    settle(search, ending, search.stationary)
    if request.robust:
        waiting = waiting | begin_reweighting(search, going)
    going, waiting = going & ~waiting & ~search.settled, waiting & ~search.settled

    if bits(going):
        plan_step(curves, &work.subproblem, going)
        assign(&search.iterations, going, search.iterations + splat(1))
        last = search.stationary | (
            nearly & ~search.cut & (search.stride < search.radius * splat(0.9))
        )
        search.moving = search.moving | going
        search.linearising = switched(search.linearising, going, ~last)

    ending = search.active & search.settled
    if request.out.jacobian.data != NULL:
        assign(&search.attempts, ending & ~reporting, splat(1))
        waiting = waiting | (ending & ~(reporting & linearised) & ~failed)
        finer, ending = finer | ending, ending & ~waiting
    search.second_order = search.second_order | finer
    stay(curves, waiting)
    if bits(ending | failed):
        retire_curves(request, curves, ending | failed)


cdef inline isize fit_curve(Job* job, char* scratch, isize capacity) noexcept nogil:
    if PARTS == 2 or not DOUBLE:
        return DECLINED
    cdef Round work
    cdef isize m = job.shape.m, n = job.shape.n, tiles = job.shape.systems // LANES
    cdef Arena arena = Arena(NULL, 0), slots = Arena(NULL, 0)
    work.request = <CurveRequest*>job
    cdef isize factors = m if work.request.robust else 0
    take_curves(&slots, m, n, factors)
    work.request.slot_bytes = slots.used * tiles
    if work.request.slots == NULL:
        return 0
    lay_out_round(&work, &arena, m, n)
    if arena.used > capacity:
        return arena.used
    arena, slots = Arena(scratch, 0), Arena(work.request.slots, 0)
    lay_out_round(&work, &arena, m, n)
    work.request.answered, work.request.points.count = work.request.points.count, 0
    for _ in range(tiles):
        work.curves = take_curves(&slots, m, n, factors)
        if bits(work.curves.search.active):
            advance_curves(&work)
        admit_curves(work.request, work.curves, work.subproblem.tiles.first)
        if bits(work.curves.search.active):
            ask_for_points(work.request, work.curves)
    return arena.used


cdef inline void lay_out_round(Round* work, Arena* arena, isize m, isize n) noexcept nogil:
    work.rows = take_curve_rows(arena, m, n)
    work.subproblem = take_subproblem(arena, n)
