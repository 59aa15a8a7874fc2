"""The decisions of a nonlinear fit: whether to accept a step, how far to go next, and when to stop.

The measure of the gradient is the relative offset (Bates and Watts 1981): the share of the residual
that the free columns of J could still remove. It has no units, and short steps do not shrink it.
"""

from ..base.views cimport isize
from ..simd.pack cimport *
from .jacobian cimport starting_size
from .request cimport CurveRequest
from .state cimport (
    Curves,
    Parameter,
    Search,
    Sizes,
    assign,
    is_blocked,
    is_finite,
    is_fixed,
    is_redundant,
    switched,
    usual_size,
)

cdef enum:
    MOST_IDLE_STEPS = 3  # in a row, before the search counts as stalled


cdef inline reals rounding_share(Search* search) noexcept nogil:
    """Return the rounding of the sum of squares, as a share of that sum."""
    return splat(2) * search.rounding / search.residual_norm


cdef inline void settle(Search* search, mask lanes, mask converged) noexcept nogil:
    """Let these lanes' answers stand, and note which of them have converged."""
    search.settled = search.settled | lanes
    search.converged = switched(search.converged, lanes, converged)


cdef inline mask judge_step(
    Search* search, Sizes* sizes, double tolerance, mask refuted
) noexcept nogil:
    """Resize the trust region, and end the searches whose last step did as expected.

    Returns the lanes that take their trial point.
    """
    cdef mask moving = search.active & search.moving
    cdef reals kept = sizes.residual_norm / search.residual_norm, noise = rounding_share(search)
    cdef reals gain = choose(is_finite(kept), (splat(1) - kept) * (splat(1) + kept), splat(-1e300))
    cdef reals ratio = gain / search.predicted
    # Below the rounding of the sum of squares, the linear model knows better than the sum does.
    cdef mask below_noise = (search.predicted <= noise) & (gain >= -noise)
    cdef mask accepted = moving & (below_noise | ((gain > splat(0)) & (ratio > splat(1e-4))))
    cdef mask good = accepted & ~below_noise & (ratio >= splat(0.75))
    cdef mask bad = moving & ~below_noise & ~(accepted & (ratio > splat(0.25)))

    # The minimum of the parabola through what is known along the step
    cdef reals share = search.slope / (search.slope + search.slope - smaller(gain, splat(0)))
    share = choose(share > splat(0.1), smaller(share, splat(0.5)), splat(0.1))
    assign(&search.radius, bad, share * smaller(search.radius, search.step_norm))
    search.poor_step = bad
    assign(&search.radius, good, larger(search.radius, splat(2) * search.step_norm))

    cdef reals negligible = splat(10 * tolerance) * search.inlier_share
    cdef reals least_gain = larger(noise, negligible * negligible)
    cdef mask idle = ~good & (larger(search.predicted, gain) <= least_gain)
    assign(&search.idle_steps, moving, keep(idle, search.idle_steps + splat(1)))
    search.restarted = search.restarted & ~(accepted & ~idle & (gain > splat(1e-8)))

    # A full step leaves about |1 - ratio| of the offset.
    cdef reals left = search.offset * magnitude(splat(1) - ratio)
    cdef mask confirmed = below_noise | (left <= splat(tolerance))
    cdef mask last = moving & ~search.linearising & (search.stationary | (accepted & confirmed))
    search.stationary = search.stationary & ~refuted
    search.disproved = search.disproved | refuted
    settle(search, last & ~refuted, every_lane())
    return accepted | (search.active & ~search.moving & is_finite(sizes.residual_norm))


cdef inline void renew_metric(
    const CurveRequest* request, Curves curves, mask lanes, mask afresh
) noexcept nogil:
    """Renew the trust region's metric D at a new Jacobian, and its radius where it starts afresh.

    D follows the columns' lengths, with a fading memory. By those alone, a parameter of little
    effect could leap to where it has none, never to return. So D also weighs each change against
    the parameter's own size, until that leads to a stall. But a model that is far too small first
    needs its height and base, so those are then spared.
    """
    cdef Search* search = curves.search
    cdef Parameter* parameter
    cdef reals scale, weight, size = splat(0), largest_term = splat(0)
    cdef mask spared, too_small = no_lanes()
    cdef isize j
    for j in range(curves.n):
        parameter = curves.parameters + j
        largest_term = larger(largest_term, parameter.length * magnitude(parameter.value))
        too_small = too_small | parameter.is_height
    too_small = too_small & (search.residual_norm > largest_term)
    weight = larger(largest_term, search.residual_norm) * splat(request.relative_weight)
    weight = keep(~search.restarted, weight)
    for j in range(curves.n):
        parameter = curves.parameters + j
        spared = too_small & (parameter.is_height | parameter.is_base)
        scale = larger(parameter.length, keep(~spared, weight / usual_size(parameter)))
        scale = larger(scale, keep(~(afresh | spared), parameter.scale * splat(0.8)))
        assign(&parameter.scale, lanes, scale)
        assign(&parameter.longest, lanes, larger(parameter.longest, parameter.length))
        size = larger(size, parameter.scale * magnitude(parameter.value))
    size = size * splat(request.first_radius)
    size = choose(search.restarted | (size == splat(0)), larger(size, search.residual_norm), size)
    assign(&search.radius, lanes & afresh, size)


cdef inline mask is_singular_minimum(Curves curves, double tolerance) noexcept nogil:
    """Return the lanes that are at a minimum although their offset is not small.

    That happens where J loses rank at the minimum. Then each free column must be at right angles to
    r, or have faded until a change by the parameter's own size would do nothing.
    """
    cdef Parameter* parameter
    cdef reals cosine, effect
    cdef reals limit = splat(max(100 * tolerance, 1e-7)) * curves.search.inlier_share
    cdef mask minimal = every_lane(), fitted = no_lanes(), faded, orthogonal
    cdef isize j
    for j in range(curves.n):
        parameter = curves.parameters + j
        cosine = magnitude(parameter.cosine)
        effect = cosine * parameter.length * usual_size(parameter) / curves.search.residual_norm
        faded = parameter.length <= parameter.longest * splat(1e-3)
        faded = faded & (effect <= limit * splat(0.01))
        orthogonal = is_blocked(parameter, parameter.cosine) | (cosine <= limit)
        minimal = minimal & (orthogonal | faded)
        fitted = fitted | (orthogonal & (parameter.length > splat(0)))
    return minimal & fitted


cdef inline mask has_directions(Curves curves) noexcept nogil:
    """Return the lanes in which some parameter has an effect, or all are fixed.

    In the others the gradient vanishes, but nothing has been fitted.
    """
    cdef mask all_fixed = every_lane()
    cdef isize j
    for j in range(curves.n):
        all_fixed = all_fixed & is_fixed(curves.parameters + j)
    return all_fixed | (curves.search.rank > splat(0))


cdef inline mask wants_second_order(Curves curves, double tolerance) noexcept nogil:
    """Return the lanes in which the errors of first-order differences could show, or hide a column.
    """
    cdef Search* search = curves.search
    cdef reals free = splat(0)
    cdef isize j
    for j in range(curves.n):
        free = free + keep(~is_fixed(curves.parameters + j), splat(1))
    return (search.offset_error > splat(10 * tolerance)) | (search.rank < free)


cdef inline mask test_point(
    const CurveRequest* request, Curves curves, mask lanes, mask* nearly
) noexcept nogil:
    """Test a newly linearised point for convergence, and set search.stationary.

    Return the lanes that should use second-order differences from now on. `nearly` marks those in
    which the next step is likely to meet the tolerance.
    """
    cdef Search* search = curves.search
    cdef reals tolerance = splat(request.tolerance) * search.inlier_share
    cdef reals rate = smaller(search.rate, splat(0.9)), noise = rounding_share(search)
    cdef reals remaining = search.offset / (splat(1) - rate)  # if all further steps shrink alike
    cdef mask coarse = no_lanes()
    if not request.derivatives_given:
        coarse = ~search.second_order & wants_second_order(curves, request.tolerance)
    cdef mask trusted = ~coarse & ~search.doubtful & has_directions(curves)
    cdef reals error = smaller(search.offset_error * search.inlier_share, tolerance * splat(10))
    cdef mask small = (remaining <= tolerance) | (search.offset <= noise + error)
    cdef mask exact = search.plain_norm <= splat(2) * search.rounding
    exact = exact | ((noise >= splat(1)) & has_directions(curves))
    search.stationary = switched(search.stationary, lanes, (trusted & small) | exact)
    if not request.robust:
        nearly[0] = lanes & trusted & (remaining * rate <= tolerance)
        nearly[0] = nearly[0] & (search.offset <= root(tolerance))
    cdef mask showing = search.offset <= larger(splat(1e-2), search.offset_error * splat(30))
    cdef isize j
    for j in range(curves.n):
        showing = showing | is_redundant(curves.parameters + j)
    return lanes & coarse & showing


cdef inline mask handle_stall(
    const CurveRequest* request, Curves curves, mask lanes
) noexcept nogil:
    """Restart the searches that have stalled, and return them; settle those that stall again.

    The first stall may be the fault of the metric or of the differences.
    """
    cdef Search* search = curves.search
    cdef mask stalled = lanes & (search.idle_steps >= splat(MOST_IDLE_STEPS))
    cdef mask retry = stalled & ~search.restarted
    if bits(stalled & ~retry):
        settle(
            search, stalled & ~retry,
            is_singular_minimum(curves, request.tolerance) & ~search.doubtful
            & has_directions(curves),
        )
    search.restarted = search.restarted | retry
    assign(&search.idle_steps, retry, splat(0))
    assign(&search.radius, retry, splat(0))
    return retry


cdef inline mask end_warm_up(Search* search, mask lanes) noexcept nogil:
    """Move robust fits from Huber's loss to their own once they are close, and return those lanes.

    The start of a robust fit need not be exact.
    """
    lanes = lanes & ~search.own_loss
    cdef mask close = search.offset < search.inlier_share * splat(1e-2)
    lanes = lanes & (search.settled | search.stationary | close)
    search.own_loss, search.stationary = search.own_loss | lanes, search.stationary & ~lanes
    search.settled, search.restarted = search.settled & ~lanes, search.restarted & ~lanes
    assign(&search.idle_steps, lanes, splat(0))
    assign(&search.radius, lanes, splat(0))
    return lanes


cdef inline void clear_search(Search* search, mask fresh) noexcept nogil:
    """Make the fresh lanes active, and forget their last systems' searches."""
    cdef mask others = ~fresh
    search.active, search.disproved = search.active | fresh, search.disproved & others
    search.second_order, search.cut = search.second_order & others, search.cut & others
    search.stationary, search.restarted = search.stationary & others, search.restarted & others
    search.damped, search.remembered = search.damped & others, search.remembered & others
    search.own_loss, search.settled = search.own_loss & others, search.settled & others
    search.iterations, search.radius = keep(others, search.iterations), keep(others, search.radius)
    assign(&search.attempts, fresh, splat(0))
    assign(&search.idle_steps, fresh, splat(0))
    assign(&search.inlier_share, fresh, splat(1))


cdef inline void start_parameter(
    Parameter* parameter, mask fresh, reals value, double epsilon
) noexcept nogil:
    """Give the fresh lanes their start, and a first guess at the spacing of their differences."""
    assign(&parameter.value, fresh, value)
    assign(&parameter.typical, fresh, starting_size(value))
    assign(&parameter.curvature_scale, fresh, parameter.typical)
    assign(&parameter.relative_noise, fresh, splat(epsilon))
    assign(&parameter.side, fresh, splat(0))
    assign(&parameter.longest, fresh, splat(0))
    parameter.is_base = parameter.is_base & ~fresh
    parameter.is_height = parameter.is_height & ~fresh
