"""When a search stops, and what it may then claim."""

from ..base.views cimport isize
from ..simd.pack cimport *
from .differences cimport start_careful
from .request cimport FLAT, ROBUST_LOSS, STALLED, CurveRequest, takes_differences
from .state cimport (
    Curves,
    Parameter,
    Search,
    assign,
    clamped,
    in_lanes,
    is_blocked,
    is_free,
    is_redundant,
    is_sweeping,
    restart,
)

cdef enum:
    MOST_IDLE_STEPS = 3  # in a row, before the search counts as stalled


cdef inline reals fading(Curves curves, Parameter* parameter) noexcept nogil:
    """Return a column's length as a share of the longest that it has been, beside the norm."""
    cdef Search* search = curves.search
    # The forward differences of a noisy model were mostly noise, and so far too long.
    cdef mask noisy = search.jitter > splat(1e3) * search.rounding
    cdef reals share = choose(noisy, splat(1), parameter.length / search.norm / parameter.longest)
    return keep(parameter.length > splat(0), share)


cdef inline reals count_free(Curves curves) noexcept nogil:
    cdef reals count = splat(0)
    cdef isize j
    for j in range(curves.n):
        count = count + keep(is_free(curves.parameters + j), splat(1))
    return count


cdef inline mask has_redundant(Curves curves) noexcept nogil:
    cdef mask redundant = no_lanes()
    cdef isize j
    for j in range(curves.n):
        redundant = redundant | is_redundant(curves.parameters + j)
    return redundant


cdef inline mask can_tell(Curves curves) noexcept nogil:
    """Return the lanes in which J can show a minimum at all.

    It cannot if it is 0 or has NaN, or if a column may only seem redundant for its errors.
    """
    cdef Search* search = curves.search
    cdef Parameter* parameter
    cdef reals limit, free = count_free(curves)
    cdef mask sure = ~search.broken & ((search.rank > splat(0)) | (free == splat(0)))
    cdef isize j
    if bits(search.rank < free):
        limit = clamped(search.rounding / search.norm, splat(1e-8), splat(1e-6))
        for j in range(curves.n):
            parameter = curves.parameters + j
            sure = sure & ~(
                is_redundant(parameter) & (parameter.error * fading(curves, parameter) > limit)
            )
    return sure


cdef inline mask is_sharp(Search* search) noexcept nogil:
    """Return the lanes in which the errors of J hide no gain that would matter, or would show."""
    cdef reals gain = search.offset_error * search.offset_error
    return (gain <= splat(1e-7)) | (gain * search.norm <= splat(2) * search.rounding)


cdef inline mask is_too_coarse(const CurveRequest* request, Curves curves) noexcept nogil:
    """Return the lanes in which the present differences cannot give the verdict or the rank."""
    cdef Search* search = curves.search
    if not takes_differences(request):
        return no_lanes()
    cdef reals allowed = larger(splat(10 * request.tolerance), search.rounding / search.norm)
    allowed = smaller(allowed, splat(1e-4))
    cdef mask lacking = search.rank < count_free(curves)
    cdef mask coarse = ~search.careful & (lacking | (search.offset_error > allowed))
    return coarse | (~search.finest & lacking & has_redundant(curves))


cdef inline mask is_stationary(const CurveRequest* request, Curves curves) noexcept nogil:
    """Return the lanes whose offset is within the tolerance, or as small as rounding lets it be."""
    cdef Search* search = curves.search
    cdef reals noise = search.rounding / search.norm, share = search.inlier_share
    # If all further steps shrink alike, they add up to offset / (1 - rate).
    cdef reals left = splat(1) - smaller(search.rate, splat(0.9))
    cdef mask small = search.offset <= splat(request.tolerance) * share * left
    cdef mask blurred = search.offset <= noise + search.offset_error * share
    small = small | (blurred & (search.rate > splat(0.5)))
    small = small & is_sharp(search)
    if bits(small):
        small = small & can_tell(curves)
    cdef mask exact = search.norm <= larger(search.exact_norm, search.y_norm * splat(EPSILON / 64))
    if request.objective == ROBUST_LOSS:  # which may have rejected every row
        exact = exact & (search.rank > splat(0))
    return small | exact


cdef inline mask is_flat(const CurveRequest* request, Curves curves) noexcept nogil:
    """Return the lanes whose gradient is negligible, although their offset is not.

    That happens where J loses rank at the minimum. Each free column must be at right angles to r,
    or have faded away.
    """
    cdef Search* search = curves.search
    cdef Parameter* parameter
    cdef double tolerance = request.tolerance
    cdef reals limit = splat(max(tolerance, min(100 * tolerance, 1e-4), 1e-7)) * search.inlier_share
    cdef reals cosine
    # A row whose mean is nearly 0 weighs so much that every column is at right angles to r.
    cdef mask flat = can_tell(curves) & ~search.near_edge, fitted = no_lanes(), blocked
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


cdef inline mask handle_stall(
    const CurveRequest* request, Curves curves, mask lanes, mask* waiting
) noexcept nogil:
    """Return the lanes that end in a stall, and give them their verdict.

    A first stall may be the fault of the metric or of the differences. Those lanes start afresh,
    and join the ones that are `waiting` for another Jacobian.
    """
    cdef Search* search = curves.search
    cdef mask no_step = search.offset <= splat(request.tolerance / 100) * search.inlier_share
    no_step = no_step & (search.iterations > splat(0))  # which marks a system as started
    lanes = lanes & (no_step | (search.idle_steps >= splat(MOST_IDLE_STEPS)))
    if not bits(lanes):
        return lanes
    cdef mask retry = lanes & ~search.restarted
    assign(&search.ending, lanes, in_lanes(STALLED))
    assign(&search.ending, lanes & is_flat(request, curves), in_lanes(FLAT))
    search.restarted = search.restarted | retry
    start_careful(curves, retry)
    restart(search, retry)
    waiting[0] = waiting[0] | retry
    return lanes & ~retry


cdef inline mask wants_care(Curves curves, mask coarse) noexcept nogil:
    """Return those of the coarse lanes in which the errors of the differences begin to show."""
    cdef Search* search = curves.search
    cdef mask showing = search.offset <= larger(splat(1e-2), search.offset_error * splat(30))
    showing = showing | (search.norm <= splat(1e3) * search.rounding)
    return coarse & (showing | has_redundant(curves))


cdef inline mask is_nearly_there(const CurveRequest* request, Search* search) noexcept nogil:
    """Return the lanes whose planned step should meet the tolerance, and so needs no Jacobian."""
    if not takes_differences(request) or request.objective == ROBUST_LOSS:
        return no_lanes()
    if request.out.triangle != NULL:
        return no_lanes()
    return (
        (search.offset <= splat(100 * request.tolerance)) & ~search.damped & ~search.cut
        & (search.offset * search.rate <= splat(request.tolerance) * (splat(1) - search.rate))
        & (search.offset_error <= splat(10 * request.tolerance)) & ~search.careful
        & ~is_sweeping(search)
    )
