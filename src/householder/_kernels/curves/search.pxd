"""The decisions of a nonlinear fit: whether to accept a step, how far to go next, and when to stop.

None of them looks at a parameter's value, but to bound its rounding, unless the policy has a
`relative_weight`. So origins and units do not matter.
"""

from ..base.views cimport isize
from ..simd.pack cimport *
from .differences cimport start_careful
from .request cimport FLAT, STALLED, CurveRequest, takes_differences
from .state cimport (
    Curves,
    Parameter,
    Search,
    assign,
    in_lanes,
    is_blocked,
    is_finite,
    is_free,
    is_redundant,
    usual_size,
)

cdef enum:
    MOST_IDLE_STEPS = 3  # in a row, before the search counts as stalled


cdef inline reals gain_of(Search* search, reals norm) noexcept nogil:
    """Return the gain of a step that ends with this norm, or a huge loss if that is not finite."""
    cdef reals kept = norm / search.norm
    return choose(kept < splat(1e100), (splat(1) - kept) * (splat(1) + kept), splat(-1e200))


cdef inline mask is_hidden(Search* search, reals gain) noexcept nogil:
    """Return the lanes whose step is too short for its gain to show through the norm's rounding."""
    cdef reals noise = splat(2) * larger(search.rounding, search.jitter)
    return search.moving & (larger(search.predicted, magnitude(gain)) * search.norm <= noise)


cdef inline mask judge_step(
    const CurveRequest* request, Search* search, mask lanes, reals gain
) noexcept nogil:
    """Resize the trust region by how well a step kept its promise. Returns who accepts it."""
    cdef reals ratio = keep(search.predicted > splat(0), gain / search.predicted)
    cdef mask accepted = lanes & (ratio > splat(1e-4))
    cdef mask good = lanes & (ratio >= splat(0.75)), bad = lanes & ~(ratio > splat(0.25))
    cdef reals share
    if bits(bad):  # go to the minimum of the parabola through what is known along the step
        share = search.slope / (search.slope + search.slope - smaller(gain, splat(0)))
        share = choose(share > splat(request.policy.knobs[3]), smaller(share, splat(0.5)), splat(request.policy.knobs[3]))
        assign(&search.radius, bad, share * smaller(search.radius, search.step_norm))
    share = choose(magnitude(ratio - splat(1)) < splat(1e-3), splat(request.policy.knobs[4]), splat(2))
    assign(&search.radius, good, larger(search.radius, share * search.step_norm))

    share = larger(splat(10 * request.tolerance) * search.inlier_share, search.rounding / search.norm)
    cdef mask idle = ~good & ~((search.predicted > share * share) | (gain > share * share))
    assign(&search.idle_steps, lanes, keep(idle, search.idle_steps + splat(1)))
    assign(&search.valley_gain, accepted & (search.step_norm > splat(100) * search.norm), gain)
    search.restarted = search.restarted & ~(accepted & ~idle & (gain > splat(1e-8)))
    return accepted


cdef inline void renew_metric(
    const CurveRequest* request, Curves curves, mask lanes, reals kept
) noexcept nogil:
    """Renew D at a new Jacobian, and the radius where that is 0, for a fresh start.

    D holds the columns' lengths (Moré 1978). So that a parameter whose effect is fading does not
    leap away, each entry falls little faster than the norm, of which the step `kept` a share.
    """
    cdef Search* search = curves.search
    cdef Parameter* parameter
    cdef mask afresh = ~(search.radius > splat(0))
    cdef reals scale, size = search.norm, inverse = splat(1) / search.norm
    cdef isize j
    kept = keep(~afresh, smaller(kept, splat(1)) * splat(request.policy.knobs[0]))
    for j in range(curves.n):
        parameter = curves.parameters + j
        assign(&parameter.scale, lanes, larger(parameter.length, parameter.scale * kept))
        assign(&parameter.longest, lanes, larger(parameter.longest, parameter.length * inverse))
    if request.policy.relative_weight > 0:
        for j in range(curves.n):
            parameter = curves.parameters + j
            scale = parameter.length * magnitude(parameter.value)
            size = larger(size, keep(~search.restarted & (scale < splat(1e290)), scale))
        for j in range(curves.n):
            parameter = curves.parameters + j
            scale = size * splat(request.policy.relative_weight) / usual_size(parameter)
            assign(&parameter.scale, lanes & ~search.restarted, larger(parameter.scale, scale))
    size = choose(search.restarted, search.norm, size * splat(request.policy.first_radius))
    assign(&search.radius, lanes & afresh, size)


cdef inline reals fading(Curves curves, Parameter* parameter) noexcept nogil:
    """Return a column's length as a share of the longest that it has been, beside the norm."""
    return keep(
        parameter.length > splat(0), parameter.length / curves.search.norm / parameter.longest
    )


cdef inline reals count_free(Curves curves) noexcept nogil:
    cdef reals count = splat(0)
    cdef isize j
    for j in range(curves.n):
        count = count + keep(is_free(curves.parameters + j), splat(1))
    return count


cdef inline mask can_tell(Curves curves) noexcept nogil:
    """Return the lanes in which J can show a minimum at all.

    It cannot if it is 0 or has NaN, or if a column may only seem redundant for its errors.
    """
    cdef Search* search = curves.search
    cdef Parameter* parameter
    cdef reals free = count_free(curves)
    cdef mask sure = ~search.broken & ((search.rank > splat(0)) | (free == splat(0)))
    cdef isize j
    if bits(search.rank < free):
        for j in range(curves.n):
            parameter = curves.parameters + j
            sure = sure & ~(
                is_redundant(parameter) & (parameter.error * fading(curves, parameter) > splat(1e-8))
            )
    return sure


cdef inline mask is_sharp(Search* search) noexcept nogil:
    """Return the lanes in which the errors of J hide no gain that would matter, or would show."""
    cdef reals gain = search.offset_error * search.offset_error
    return (gain <= splat(1e-7)) | (gain * search.norm <= splat(2) * search.rounding)


cdef inline mask is_too_coarse(const CurveRequest* request, Curves curves) noexcept nogil:
    """Return the lanes in which forward differences cannot give the verdict or the rank."""
    cdef Search* search = curves.search
    if not takes_differences(request):
        return no_lanes()
    cdef reals allowed = larger(splat(10 * request.tolerance), search.rounding / search.norm)
    allowed = smaller(allowed, splat(1e-4))
    return ~search.careful & ((search.offset_error > allowed) | (search.rank < count_free(curves)))


cdef inline mask is_stationary(const CurveRequest* request, Curves curves) noexcept nogil:
    """Return the lanes whose offset is within the tolerance, or as small as rounding lets it be."""
    cdef Search* search = curves.search
    cdef reals noise = search.rounding / search.norm, share = search.inlier_share
    # If all further steps shrink alike, they add up to offset / (1 - rate).
    cdef reals left = splat(1) - smaller(search.rate, splat(0.9))
    cdef mask small = search.offset <= splat(request.tolerance) * share * left
    small = small | ((search.offset <= noise + search.offset_error * share) & (search.rate > splat(0.5)))
    small = small & is_sharp(search)
    if bits(small):
        small = small & can_tell(curves)
    return small | (search.norm <= larger(search.exact_norm, search.y_norm * splat(EPSILON / 64)))


cdef inline mask is_flat(const CurveRequest* request, Curves curves) noexcept nogil:
    """Return the lanes whose gradient is negligible, although their offset is not.

    That happens where J loses rank at the minimum. Each free column must be at right angles to r,
    or have faded away.
    """
    cdef Search* search = curves.search
    cdef Parameter* parameter
    cdef reals limit = splat(max(100 * request.tolerance, 1e-7)) * search.inlier_share
    cdef reals cosine
    cdef mask flat = can_tell(curves), fitted = no_lanes(), blocked
    cdef isize j
    limit = limit + search.rounding / search.norm
    for j in range(curves.n):
        parameter = curves.parameters + j
        cosine = magnitude(parameter.cosine) + parameter.error * search.inlier_share
        blocked = is_blocked(parameter, parameter.cosine)
        flat = flat & (blocked | (cosine * fading(curves, parameter) <= limit))
        fitted = fitted | ((blocked | (cosine <= limit)) & (parameter.length > splat(0)))
    # The errors of J may be all that stopped a search that was still gaining along a valley.
    return flat & fitted & (is_sharp(search) | (search.valley_gain < splat(1e-8)))


cdef inline void restart(Search* search, mask lanes) noexcept nogil:
    """Have the next Jacobian start the trust region afresh."""
    assign(&search.idle_steps, lanes, splat(0))
    assign(&search.radius, lanes, splat(0))


cdef inline mask handle_stall(
    const CurveRequest* request, Curves curves, mask lanes, mask* waiting
) noexcept nogil:
    """Return the lanes that end in a stall, and give them their verdict.

    A first stall may be the fault of the metric or of the differences. Those lanes start afresh,
    and join the ones that are `waiting` for another Jacobian.
    """
    cdef Search* search = curves.search
    lanes = lanes & (search.idle_steps >= splat(MOST_IDLE_STEPS))
    if not bits(lanes):
        return lanes
    cdef mask retry = lanes & ~search.restarted
    assign(&search.ending, lanes, choose(is_flat(request, curves), in_lanes(FLAT), in_lanes(STALLED)))
    search.restarted = search.restarted | retry
    start_careful(curves, retry)
    restart(search, retry)
    waiting[0] = waiting[0] | retry
    return lanes & ~retry
