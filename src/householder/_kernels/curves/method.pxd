"""The search as a method of the iterative loop: admit systems, take a step, and retire them."""

from libc.math cimport sqrt
from libc.stdio cimport printf  # DEBUG
from libc.stdint cimport int64_t, uint8_t

from ..base.arena cimport Arena
from ..base.views cimport isize
from ..iterative.iteration cimport Iteration
from ..simd.pack cimport *
from ..tape.interpreter cimport load_systems
from ..tiles.tile cimport mask_of
from .differences cimport review_differences, start_careful
from .gradient cimport measure_gradient
from .linearise cimport linearise, move_to_trial
from .request cimport (
    ROBUST_LOSS,
    SPENT,
    STATIONARY,
    UNSTARTED,
    CurveRequest,
    CurveResults,
    takes_differences,
)
from .reweighting cimport end_warm_up, renew_robust_weights, robust_norm, write_robust_results
from .rows cimport Rows, gather_listed, gather_observations, measure_y
from .search cimport (
    gain_of,
    handle_stall,
    is_hidden,
    is_stationary,
    is_too_coarse,
    judge_step,
    renew_metric,
)
from .state cimport Curves, Parameter, Search, assign, in_lanes, is_finite, is_free, is_redundant, switched
from .trust_region cimport Subproblem, plan_step
from .valleys cimport bend_step

# The scratch of one thread. `rows.curves` is the tile that it is working on.
ctypedef struct Searching:
    Rows rows
    Subproblem subproblem


cdef inline void stay(Curves curves, mask lanes) noexcept nogil:
    """Make the accepted point itself the next to be evaluated."""
    cdef isize j
    for j in range(curves.n):
        assign(&curves.parameters[j].trial, lanes, curves.parameters[j].value)
    curves.search.moving = curves.search.moving & ~lanes
    curves.search.linearising = curves.search.linearising | lanes


cdef inline void start_parameter(
    Parameter* parameter, mask fresh, reals value, double epsilon
) noexcept nogil:
    """Give the fresh lanes their start, and forget the last systems' columns."""
    cdef reals typical = choose(value == splat(0), splat(1), magnitude(value))
    assign(&parameter.value, fresh, value)
    assign(&parameter.typical, fresh, typical)
    assign(&parameter.spacing, fresh, typical * splat(min(sqrt(epsilon), 1e-6)))
    assign(&parameter.unit, fresh, splat(1))
    parameter.side, parameter.longest = keep(~fresh, parameter.side), keep(~fresh, parameter.longest)
    parameter.scale, parameter.noise = keep(~fresh, parameter.scale), keep(~fresh, parameter.noise)


cdef inline void start_search(Search* search, mask fresh, bint careful) noexcept nogil:
    """Forget the searches of the fresh lanes' last systems."""
    cdef mask others = ~fresh
    search.careful = search.careful | fresh if careful else search.careful & others
    search.cut, search.damped = search.cut & others, search.damped & others
    search.restarted, search.own_loss = search.restarted & others, search.own_loss & others
    search.iterations, search.radius = keep(others, search.iterations), keep(others, search.radius)
    search.attempts, search.level = keep(others, search.attempts), keep(others, search.level)
    search.idle_steps, search.jitter = keep(others, search.idle_steps), keep(others, search.jitter)
    search.rounding, search.scale = keep(others, search.rounding), keep(others, search.scale)
    search.valley_gain = keep(others, search.valley_gain)
    assign(&search.ending, fresh, in_lanes(UNSTARTED))
    assign(&search.unit, fresh, splat(1))
    assign(&search.inlier_share, fresh, splat(1))


cdef inline void admit_curves(Iteration* loop, unsigned lanes) noexcept nogil:
    """Load the systems of these lanes, with their starts as the points to evaluate."""
    cdef Rows* rows = &(<Searching*>loop.state).rows
    cdef const CurveRequest* request = rows.request
    cdef Curves curves = rows.curves
    cdef pack* spare = (<Searching*>loop.state).subproblem.tiles.first
    cdef mask fresh = mask_of(lanes)
    cdef isize j, n = curves.n
    start_search(curves.search, fresh, request.calls.always_careful)
    gather_listed(&request.max_steps, rows.systems, 0, 1, spare)
    curves.search.max_steps = spare[0].re
    gather_listed(&request.start, rows.systems, 0, n, spare)
    gather_listed(&request.lower, rows.systems, 0, n, spare + n)
    gather_listed(&request.upper, rows.systems, 0, n, spare + 2 * n)
    for j in range(n):
        curves.parameters[j].lower, curves.parameters[j].upper = spare[n + j].re, spare[2 * n + j].re
        start_parameter(curves.parameters + j, fresh, spare[j].re, request.epsilon)
    stay(curves, fresh)
    if curves.kept_rows:
        gather_observations(rows, 0, curves.kept_rows)
    measure_y(rows, fresh)
    if request.tape != NULL:
        load_systems(&rows.interpreter, rows.systems)
    if request.objective == ROBUST_LOSS:
        for j in range(curves.m):
            curves.robust_roots[j] = keep(~fresh, curves.robust_roots[j])


cdef inline reals slope_at_trial(Rows* rows) noexcept nogil:
    """Return half the rate of gain at the end of the step, as Search.slope is at its start."""
    cdef Curves curves = rows.curves
    cdef Parameter* parameter
    cdef pack* triangle = rows.tiles.first
    cdef isize i, j, n = curves.n, ld = rows.tiles.ld
    cdef reals product, slope = splat(0), inverse = splat(1) / curves.search.norm
    for j in range(n):
        parameter, product = curves.parameters + j, splat(0)
        for i in range(j + 1):
            product = mul_add(triangle[i * ld + j].re, triangle[i * ld + n].re, product)
        product = product * (inverse / curves.search.unit)
        slope = mul_add(product, (parameter.trial - parameter.value) * inverse / parameter.unit, slope)
    return slope


cdef inline mask loses_a_column(Rows* rows) noexcept nogil:
    """Return the lanes whose step has taken some parameter to where it has almost no effect."""
    cdef Parameter* parameter
    cdef reals least = rows.norm / rows.curves.search.norm * splat(rows.request.policy.knobs[1])
    cdef mask lost = no_lanes()
    cdef isize j
    for j in range(rows.curves.n):
        parameter = rows.curves.parameters + j
        lost = lost | (rows.columns[j].length < parameter.length * parameter.unit * least)
    return lost & ~rows.curves.search.cut & (rows.curves.search.predicted > splat(rows.request.policy.knobs[2]))


cdef inline mask try_point(Rows* rows, mask lanes, reals* gain) noexcept nogil:
    """Evaluate and judge the trial point, and return the lanes that accept it."""
    cdef const CurveRequest* request = rows.request
    cdef Search* search = rows.curves.search
    cdef bint robust = request.objective == ROBUST_LOSS
    cdef mask bending = lanes & search.moving & search.damped, accepted, hidden
    cdef mask linearising = search.linearising
    cdef reals norm
    bending = bending if rows.curves.kept_rows else no_lanes()
    move_to_trial(rows)
    if robust:
        norm = robust_norm(rows)
    else:
        linearise(rows, lanes, linearising, bending)
        norm = rows.norm
    gain[0] = gain_of(search, norm)
    hidden = lanes & is_hidden(search, gain[0])
    if bits(hidden):  # there the slopes at the step's two ends know better than the norms do
        assign(gain, hidden, search.predicted)
        if not robust:
            assign(gain, hidden & linearising, search.slope + slope_at_trial(rows))
    if not robust:
        assign(gain, linearising & (gain[0] > splat(0)) & loses_a_column(rows), splat(0))
    accepted = judge_step(request, search, lanes & search.moving, gain[0])
    accepted = accepted | (lanes & ~search.moving & is_finite(norm))
    if robust and bits(accepted):
        renew_robust_weights(rows, accepted)
        linearise(rows, accepted, linearising, bending)
        assign(&search.inlier_share, accepted, smaller(search.inlier_share / rows.norm, splat(1)))
        accepted = accepted & (search.moving | is_finite(rows.norm))
    search.bent = switched(search.bent, accepted, bending)
    return accepted


cdef inline void move_on(Rows* rows, mask lanes) noexcept nogil:
    """Make the trial point the accepted one."""
    cdef Curves curves = rows.curves
    cdef Search* search = curves.search
    cdef Parameter* parameter
    cdef mask moved = lanes & search.moving
    cdef isize j
    for j in range(curves.n):
        parameter = curves.parameters + j
        assign(&parameter.last_step, moved, parameter.trial - parameter.value)
        assign(&parameter.value, moved, parameter.trial)
        parameter.side = keep(~moved, parameter.side)
    for j in range(curves.kept_rows):
        curves.values[j] = choose(lanes, rows.values[j], curves.values[j])
    # Without a y to give the size of its rounding, a model may shrink for ever.
    assign(&search.exact_norm, lanes & (search.exact_norm < splat(0)), rows.norm * splat(1e-100))
    assign(&search.norm, lanes, rows.norm)
    search.attempts = keep(~moved, search.attempts)


cdef inline void take_triangle(Rows* rows, mask lanes) noexcept nogil:
    """Keep the triangle, with the columns' lengths and errors, and find the rounding of r."""
    cdef Curves curves = rows.curves
    cdef Search* search = curves.search
    cdef Parameter* parameter
    cdef isize i, j, n = curves.n, ld = rows.tiles.ld
    cdef double epsilon = rows.request.epsilon
    cdef reals length, inverse, terms = splat(0), scaled_norm = rows.norm * search.unit
    cdef reals least_error = splat(EPSILON * (2 + curves.m / 8.0))  # what the reflections leave
    cdef reals over_norm = keep(scaled_norm > splat(0), splat(1) / scaled_norm)
    for j in range(n):
        parameter, length = curves.parameters + j, rows.columns[j].length
        inverse = keep(length > splat(0), splat(1) / length)
        for i in range(j + 1):
            assign(&curves.triangle[i * (n + 1) + j].re, lanes, rows.tiles.first[i * ld + j].re * inverse)
        assign(&curves.triangle[j * (n + 1) + n].re, lanes, rows.tiles.first[j * ld + n].re * over_norm)
        assign(&parameter.bend, lanes, rows.columns[j].bend * inverse * over_norm)
        length = length / parameter.unit
        assign(&parameter.length, lanes, length)
        if takes_differences(rows.request):
            assign(&parameter.error, lanes, least_error + keep(is_free(parameter), rows.columns[j].error))
        else:
            parameter.error = least_error + splat(epsilon)
        # The model's rounding goes with its terms, which may be far larger than their sum.
        terms = terms + keep(length < splat(1e298), length * magnitude(parameter.value))
    terms = smaller(terms * splat(EPSILON), search.most_rounding)
    assign(&search.rounding, lanes, terms + (search.y_norm + splat(4) * rows.norm) * splat(epsilon))
    search.broken = switched(search.broken, lanes, rows.broken)


cdef inline mask wants_care(Curves curves, mask coarse) noexcept nogil:
    """Return those of the coarse lanes in which the errors of forward differences begin to show."""
    cdef Search* search = curves.search
    cdef mask showing = search.offset <= larger(splat(1e-2), search.offset_error * splat(30))
    cdef isize j
    showing = showing | (search.norm <= splat(1e3) * search.rounding)
    for j in range(curves.n):
        showing = showing | is_redundant(curves.parameters + j)
    return coarse & showing


cdef inline mask is_nearly_there(const CurveRequest* request, Search* search) noexcept nogil:
    """Return the lanes whose planned step should meet the tolerance, and so needs no differences."""
    if not takes_differences(request) or request.objective == ROBUST_LOSS:
        return no_lanes()
    if request.out.triangle != NULL:
        return no_lanes()
    return (
        (search.offset <= splat(100 * request.tolerance)) & ~search.damped & ~search.cut
        & (search.offset * search.rate <= splat(request.tolerance) * (splat(1) - search.rate))
        & (search.offset_error <= splat(10 * request.tolerance)) & ~search.careful
    )


cdef inline unsigned advance_curves(Iteration* loop, unsigned running) noexcept nogil:
    """Evaluate the trial points, and then end each search or plan its next step."""
    cdef Rows* rows = &(<Searching*>loop.state).rows
    cdef Subproblem* subproblem = &(<Searching*>loop.state).subproblem
    cdef const CurveRequest* request = rows.request
    cdef Curves curves = rows.curves
    cdef Search* search = curves.search
    cdef mask lanes = mask_of(running), coarse, stationary, ending
    cdef reals gain = splat(0), old_norm = search.norm, old_offset = search.offset
    cdef mask accepted = try_point(rows, lanes, &gain)
    cdef mask linearised = accepted & search.linearising
    cdef mask waiting = accepted & ~linearised  # for a Jacobian at the accepted point
    move_on(rows, accepted)
    if takes_differences(request) and bits(linearised):
        waiting = waiting | review_differences(rows, linearised)
        linearised = linearised & ~waiting

    subproblem.current = no_lanes()
    assign(&search.rate, lanes, splat(1))
    if bits(linearised):
        take_triangle(rows, linearised)
        measure_gradient(curves, subproblem, linearised)
        old_norm = search.norm / old_norm
        renew_metric(request, curves, linearised, choose(search.moving, old_norm, splat(1)))
        assign(&search.rate, linearised & search.moving, search.offset / old_offset * old_norm)
        search.idle_steps = keep(~(linearised & (search.rate < splat(0.9))), search.idle_steps)
        assign(&search.ending, linearised, in_lanes(SPENT))

    # A full step leaves about |1 - gain / predicted| of the offset.
    gain = search.offset * magnitude(search.predicted - gain)
    stationary = accepted & ~search.linearising & (gain <= splat(request.tolerance) * search.predicted)
    waiting = waiting & ~stationary
    ending = lanes & ~search.moving & ~accepted  # the model is not finite where it has to be
    lanes = lanes & ~(ending | waiting)
    coarse = lanes & ~stationary & is_too_coarse(request, curves)
    stationary = stationary | (lanes & ~coarse & is_stationary(request, curves))
    assign(&search.ending, stationary, in_lanes(STATIONARY))
    if bits(coarse):
        coarse = wants_care(curves, coarse)
        waiting = waiting | coarse
        start_careful(curves, coarse)
    stationary = stationary | handle_stall(request, curves, lanes & ~(stationary | waiting), pointer_to(waiting))
    if request.objective == ROBUST_LOSS:
        waiting = waiting | end_warm_up(search, lanes & ~waiting, stationary)
    ending = ending | (lanes & ~waiting & (stationary | (search.iterations >= search.max_steps)))

    lanes = lanes & ~(ending | waiting)
    if bits(lanes):
        plan_step(curves, subproblem, lanes)
        if bits(lanes & search.bent & ~search.cut):
            bend_step(curves, subproblem, lanes & search.bent & ~search.cut)
        search.iterations = search.iterations + keep(lanes, splat(1))
        search.moving = search.moving | lanes
        search.linearising = switched(search.linearising, lanes, ~is_nearly_there(request, search))
    if request.policy.knobs[5] and running & 1:  # DEBUG
        printf("it %g wait %d acc %d lin %d care %d off %.2e err %.1e rate %.2f pred %.1e rad %.1e idle %g rank %g norm %.12e noise %.1e|", lanes_of(&search.iterations)[0], bits(waiting) & 1, bits(accepted) & 1, bits(linearised) & 1, bits(search.careful) & 1, lanes_of(&search.offset)[0], lanes_of(&search.offset_error)[0], lanes_of(&search.rate)[0], lanes_of(&search.predicted)[0], lanes_of(&search.radius)[0], lanes_of(&search.idle_steps)[0], lanes_of(&search.rank)[0], lanes_of(&search.norm)[0], lanes_of(&search.rounding)[0])  # DEBUG
        for j in range(curves.n):  # DEBUG
            printf(" [%.6g h%.0e e%.0e c%.0e]", lanes_of(&curves.parameters[j].value)[0], lanes_of(&curves.parameters[j].spacing)[0], lanes_of(&curves.parameters[j].error)[0], lanes_of(&curves.parameters[j].cosine)[0])  # DEBUG
        printf("\n")  # DEBUG
    if bits(waiting):
        stay(curves, waiting)
    return bits(ending)


cdef inline void write_triangle(
    const CurveResults* out, Curves curves, isize lane, isize system
) noexcept nogil:
    """Write one lane's R in the caller's units, into zeros."""
    cdef isize i, j, n = curves.n
    for j in range(n):
        for i in range(j + 1):
            out.triangle[(system * n + i) * n + j] = (
                lanes_of(&curves.triangle[i * (n + 1) + j].re)[lane]
                * lanes_of(&curves.parameters[j].length)[lane]
            )


cdef inline void retire_curves(Iteration* loop, unsigned lanes) noexcept nogil:
    """Write these lanes' results. Of a system that could not start, only the ending."""
    cdef Rows* rows = &(<Searching*>loop.state).rows
    cdef const CurveResults* out = &rows.request.out
    cdef Curves curves = rows.curves
    cdef Search* search = curves.search
    cdef Parameter* parameter
    cdef isize j, lane, system, n = curves.n
    lanes &= bits(search.ending > in_lanes(UNSTARTED))
    for lane in range(LANES):
        if not lanes >> lane & 1:
            continue
        system = rows.systems[lane]
        for j in range(n):
            out.coef[system * n + j] = lanes_of(&curves.parameters[j].value)[lane]
        out.rss[system] = lanes_of(&search.norm)[lane] ** 2
        out.rank[system] = <int64_t>lanes_of(&search.rank)[lane]
        out.iterations[system] = <int64_t>lanes_of(&search.iterations)[lane]
        out.ending[system] = <uint8_t>lanes_of(&search.ending)[lane]
        if out.triangle != NULL:
            write_triangle(out, curves, lane, system)
        if out.dependence != NULL:
            for j in range(n):
                parameter = curves.parameters + j
                if bits(is_redundant(parameter)) >> lane & 1:
                    out.dependence[system * n + j] = lanes_of(&parameter.error)[lane]
    if lanes and rows.request.objective == ROBUST_LOSS:
        write_robust_results(rows, lanes)
