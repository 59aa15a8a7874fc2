"""The decisions of a nonlinear fit: whether to accept a step, how far to go next, and when to stop.

The measure of the gradient is the relative offset (Bates and Watts 1981): the share of the residual
that the free columns of J could still remove. It has no units, and short steps do not make it small.
"""

from ..base.curve_request cimport CurveRequest
from ..base.views cimport isize
from ..simd.pack cimport *
from .curve_state cimport (
    Curves,
    Parameter,
    Search,
    assign,
    is_blocked,
    is_bounded,
    is_fixed,
    switched,
    usual_size,
)
from .differences cimport Sizes, starting_size

cdef enum:
    MOST_IDLE_STEPS = 3  # in a row, before the search counts as stalled


cdef inline reals rounding_share(Search* search) noexcept nogil:
    return splat(2) * search.rounding / search.misfit


cdef inline void settle(Search* search, mask lanes, mask converged) noexcept nogil:
    search.settled = search.settled | lanes
    search.converged = switched(search.converged, lanes, converged)


cdef inline mask judge_step(Search* search, Sizes* sizes, double tolerance) noexcept nogil:
    """Resize the trust region, and end the searches whose last step did as expected.

    Returns the lanes that take their trial point.
    """
    cdef mask moving = search.active & search.moving
    cdef reals kept = sizes.misfit / search.misfit, noise = rounding_share(search)
    cdef reals gain = choose(is_bounded(kept), (splat(1) - kept) * (splat(1) + kept), splat(-1e300))
    cdef reals ratio = gain / search.predicted
    # Below the rounding of the sum of squares, the linear model knows better than the sum does.
    cdef mask unseen = (search.predicted <= noise) & (gain >= -noise)
    cdef mask accepted = moving & (unseen | ((gain > splat(0)) & (ratio > splat(1e-4))))
    cdef mask good = accepted & ~unseen & (ratio >= splat(0.75))
    cdef mask bad = moving & ~unseen & ~(accepted & (ratio > splat(0.25)))

    # The minimum of the parabola through what is known along the step
    cdef reals share = search.slope / (search.slope + search.slope - smaller(gain, splat(0)))
    share = choose(share > splat(0.1), smaller(share, splat(0.5)), splat(0.1))
    assign(&search.radius, bad, share * smaller(search.radius, search.stride))
    assign(&search.radius, good, larger(search.radius, splat(2) * search.stride))

    cdef mask idle = (
        larger(search.predicted, gain) <= larger(noise, splat(100 * tolerance ** 2))
    ) & ~good
    assign(&search.idle_steps, moving, keep(idle, search.idle_steps + splat(1)))
    search.restarted = search.restarted & ~(accepted & ~idle & (gain > splat(1e-8)))

    # A full step leaves about |1 - ratio| of the offset.
    cdef mask confirmed = unseen | (search.offset * magnitude(splat(1) - ratio) <= splat(tolerance))
    cdef mask last = moving & ~search.linearising & (search.stationary | (accepted & confirmed))
    settle(search, last, every_lane())
    return accepted | (search.active & ~search.moving & is_bounded(sizes.misfit))


cdef inline void open_region(Curves curves, mask lanes, mask afresh) noexcept nogil:
    """Let D follow the columns upwards; or start from them, with room to double each parameter."""
    cdef Search* search = curves.search
    cdef Parameter* parameter
    cdef reals size = splat(0)
    cdef isize j
    for j in range(curves.n):
        parameter = curves.parameters + j
        assign(&parameter.longest, lanes, larger(parameter.longest, parameter.length))
        assign(&parameter.scale, lanes, larger(keep(~afresh, parameter.scale), parameter.length))
        size = size + parameter.length * magnitude(parameter.value)
    assign(&search.radius, lanes & afresh, larger(size, search.misfit))


cdef inline mask is_level(Curves curves, double tolerance) noexcept nogil:
    """The test for a search that can gain no more, though its offset is not small.

    That happens where J loses rank at the minimum. Then each free column must be at right angles
    to r, or have faded until a change by the parameter's own size would do nothing.
    """
    cdef Parameter* parameter
    cdef reals cosine, effect, limit = splat(max(100 * tolerance, 1e-7))
    cdef mask level = every_lane(), faded
    cdef isize j
    for j in range(curves.n):
        parameter = curves.parameters + j
        cosine = magnitude(parameter.cosine)
        effect = cosine * parameter.length * usual_size(parameter) / curves.search.misfit
        faded = (
            parameter.length <= parameter.longest * splat(1e-3)
        ) & (effect <= limit * splat(0.01))
        level = level & (is_blocked(parameter, parameter.cosine) | (cosine <= limit) | faded)
    return level


cdef inline mask has_directions(Curves curves) noexcept nogil:
    """Where no parameter has any effect, the gradient vanishes but nothing has been fitted."""
    cdef mask all_fixed = every_lane()
    cdef isize j
    for j in range(curves.n):
        all_fixed = all_fixed & is_fixed(curves.parameters + j)
    return all_fixed | (curves.search.rank > splat(0))


cdef inline mask wants_second_order(Curves curves, double tolerance) noexcept nogil:
    """Whether the errors of first-order differences could show, or could hide a column."""
    cdef Search* search = curves.search
    cdef reals free = splat(0)
    cdef isize j
    for j in range(curves.n):
        free = free + keep(~is_fixed(curves.parameters + j), splat(1))
    return (search.bias > splat(10 * tolerance)) | (search.rank < free)


cdef inline mask test_point(
    const CurveRequest* request, Curves curves, mask lanes, mask* nearly
) noexcept nogil:
    """Judge a new Jacobian. Returns the lanes that should use second-order differences from now on.

    `nearly` marks those in which the next step is likely to meet the tolerance.
    """
    cdef Search* search = curves.search
    cdef reals tolerance = splat(request.tolerance), noise = rounding_share(search)
    cdef reals rate = smaller(search.rate, splat(0.9))
    cdef reals remaining = search.offset / (splat(1) - rate)  # if all further steps shrink alike
    cdef mask coarse = no_lanes()
    if not request.derivatives_given:
        coarse = ~search.second_order & wants_second_order(curves, request.tolerance)
    cdef mask trusted = ~coarse & ~search.doubtful & has_directions(curves)
    cdef mask small = (remaining <= tolerance) | (
        search.offset <= noise + smaller(search.bias, tolerance * splat(10))
    )
    search.stationary = switched(search.stationary, lanes, (trusted & small) | (noise >= splat(1)))
    nearly[0] = lanes & trusted & ~search.reweighting & (remaining * rate <= tolerance)
    nearly[0] = nearly[0] & (search.offset <= root(tolerance))
    return lanes & coarse & (search.offset <= larger(splat(1e-2), search.bias * splat(30)))


cdef inline mask handle_stall(
    const CurveRequest* request, Curves curves, mask lanes
) noexcept nogil:
    """The first stall may be the metric's or the differences' fault. Returns those that retry."""
    cdef Search* search = curves.search
    cdef mask stalled = lanes & (search.idle_steps >= splat(MOST_IDLE_STEPS))
    cdef mask retry = stalled & ~search.restarted
    if bits(stalled & ~retry):
        settle(
            search, stalled & ~retry,
            is_level(curves, request.tolerance) & ~search.doubtful & has_directions(curves),
        )
    search.restarted = search.restarted | retry
    assign(&search.idle_steps, retry, splat(0))
    assign(&search.radius, retry, splat(0))
    return retry


cdef inline mask begin_reweighting(Search* search, mask lanes) noexcept nogil:
    """The least-squares start of a robust fit need not be exact. Returns the lanes that end it."""
    lanes = lanes & ~search.reweighting
    lanes = lanes & (search.settled | search.stationary | (search.offset < splat(1e-2)))
    search.reweighting = search.reweighting | lanes
    search.settled, search.restarted = search.settled & ~lanes, search.restarted & ~lanes
    assign(&search.idle_steps, lanes, splat(0))
    assign(&search.radius, lanes, splat(0))
    return lanes


cdef inline void clear_search(Search* search, mask fresh) noexcept nogil:
    cdef mask others = ~fresh
    search.active = search.active | fresh
    search.second_order, search.cut = search.second_order & others, search.cut & others
    search.stationary, search.restarted = search.stationary & others, search.restarted & others
    search.reweighting, search.settled = search.reweighting & others, search.settled & others
    search.iterations, search.radius = keep(others, search.iterations), keep(others, search.radius)
    search.attempts, search.idle_steps = keep(others, search.attempts), keep(
        others, search.idle_steps
    )


cdef inline void start_parameter(
    Parameter* parameter, mask fresh, reals value, double epsilon
) noexcept nogil:
    assign(&parameter.value, fresh, value)
    assign(&parameter.typical, fresh, starting_size(value))
    assign(&parameter.reach, fresh, parameter.typical)
    assign(&parameter.grain, fresh, splat(epsilon))
    assign(&parameter.side, fresh, splat(0))
    assign(&parameter.longest, fresh, splat(0))
