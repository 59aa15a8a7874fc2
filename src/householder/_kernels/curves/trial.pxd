"""Judges a trial point, and resizes the trust region by how well its step kept its promise.

No rule here looks at a parameter's value, so origins and units do not matter.
"""

from libc.math cimport INFINITY

from ..base.views cimport isize
from ..simd.pack cimport *
from .linearise cimport linearise, move_to_trial
from .request cimport ROBUST_LOSS, CurveRequest
from .reweighting cimport renew_robust_weights, robust_norm
from .rows cimport Rows
from .state cimport Curves, Parameter, Search, assign, is_finite, is_sweeping, restart, switched


cdef inline reals gain_of(Search* search, reals norm) noexcept nogil:
    """Return the gain of a step that ends with this norm, or a huge loss if that is not finite."""
    cdef reals kept = norm / search.norm
    return choose(kept < splat(1e100), (splat(1) - kept) * (splat(1) + kept), splat(-1e200))


cdef inline mask is_hidden(Search* search, reals gain) noexcept nogil:
    """Return the lanes whose step is too short for its gain to show through the norm's rounding."""
    cdef reals noise = splat(2) * larger(search.rounding, search.jitter)
    return larger(search.predicted, magnitude(gain)) * search.norm <= noise


cdef inline reals slope_at_trial(Rows* rows) noexcept nogil:
    """Return half the rate of gain at the end of the step, as Search.slope is at its start."""
    cdef Curves curves = rows.curves
    cdef Parameter* parameter
    cdef pack* triangle = rows.tiles.first
    cdef isize i, j, n = curves.n, ld = rows.tiles.ld
    cdef reals product, step, slope = splat(0), inverse = splat(1) / curves.search.norm
    for j in range(n):
        parameter, product = curves.parameters + j, splat(0)
        for i in range(j + 1):
            product = mul_add(triangle[i * ld + j].re, triangle[i * ld + n].re, product)
        product = product * (inverse / curves.search.unit)
        step = (parameter.trial - parameter.value) * inverse / parameter.unit
        slope = mul_add(product, step, slope)
    return slope


cdef inline mask loses_a_column(Rows* rows) noexcept nogil:
    """Return the lanes whose step has shortened some column far more than it has the norm.

    Such a step takes a parameter towards where it has no effect, and from there none returns.
    A column that has faded already is let go.
    """
    cdef Parameter* parameter
    cdef reals least = rows.norm / rows.curves.search.norm * splat(0.3)
    cdef mask faded, falls, lost = no_lanes()
    cdef isize j
    for j in range(rows.curves.n):
        parameter = rows.curves.parameters + j
        faded = parameter.length < parameter.longest * rows.curves.search.norm * splat(1e-2)
        falls = rows.columns[j].length < parameter.length * parameter.unit * least
        lost = lost | (falls & ~faded)
    return lost & ~rows.curves.search.cut


cdef inline mask judge_step(
    const CurveRequest* request, Search* search, mask lanes, reals gain
) noexcept nogil:
    """Resize the trust region, count idle steps, and return the lanes that accept their step."""
    cdef reals ratio = keep(search.predicted > splat(0), gain / search.predicted), share
    # A long first step must do very well. Else it may have swapped two peaks, or lost one.
    cdef mask rash = (search.iterations == splat(1)) & (search.step_norm > splat(0.3) * search.norm)
    rash = lanes & rash & ~(ratio > splat(0.9))
    ratio = keep(~rash, ratio)
    cdef mask accepted = lanes & (ratio > splat(1e-4))
    cdef mask good = lanes & (ratio >= splat(0.75)), bad = lanes & ~(ratio > splat(0.25))
    if bits(bad):  # go to the minimum of the parabola through what is known along the step
        share = search.slope / (search.slope + search.slope - smaller(gain, splat(0)))
        share = choose(share > splat(0.1), smaller(share, splat(0.5)), splat(0.1))
        assign(&search.radius, bad, share * smaller(search.radius, search.step_norm))
        assign(&search.radius, rash, search.norm * splat(0.2))
    assign(&search.radius, good, larger(search.radius, splat(2) * search.step_norm))

    share = splat(10 * request.tolerance) * search.inlier_share
    share = larger(share, search.rounding / search.norm)
    cdef mask idle = ~((search.predicted > share * share) | (gain > share * share))
    # A good step does not count, since it widens the trust region.
    assign(&search.idle_steps, lanes, keep(idle, search.idle_steps + keep(~good, splat(1))))
    assign(&search.valley_gain, accepted & (search.step_norm > splat(100) * search.norm), gain)
    search.restarted = search.restarted & ~(accepted & ~idle & (gain > splat(1e-8)))
    return accepted


cdef inline outlined find_faint(Rows* rows, mask* lanes) noexcept nogil:
    """Keep those of the lanes in which the model hardly varies, beside the norm.

    A series too long for its values to be kept counts as such.
    """
    cdef Curves curves = rows.curves
    cdef reals weight, lowest = splat(INFINITY), highest = -lowest, total = splat(0)
    cdef isize i
    for i in range(curves.kept_rows):
        weight = rows.gathered_roots[i].re * rows.gathered_roots[i].re
        assign(&lowest, weight > splat(0), smaller(lowest, curves.values[i].re))
        assign(&highest, weight > splat(0), larger(highest, curves.values[i].re))
        total = total + weight
    if curves.kept_rows:
        lanes[0] = lanes[0] & ((highest - lowest) * root(total) < curves.search.norm * splat(0.3))


cdef inline mask advance_sweep(Rows* rows, mask lanes, mask accepted, reals gain) noexcept nogil:
    """Start, continue or end a sweep, and return the lanes that accept a step of one.

    If a model starts far too small, its shape hardly shows, and any step that changes it fails. So
    if its first step does, each parameter takes a full step alone, which stands only if the model
    proves linear in it.
    """
    cdef Search* search = rows.curves.search
    cdef mask swept = lanes & is_sweeping(search)
    cdef mask starting = lanes & ~accepted & (search.iterations == splat(1))
    if rows.request.policy.relative_weight > 0 or not bits(swept | starting):
        return no_lanes()
    if bits(starting):
        find_faint(rows, pointer_to(starting))
    search.sweep = search.sweep + keep(swept | starting, splat(1))
    search.sweep = keep(search.sweep <= splat(<double>rows.curves.n), search.sweep)
    swept = swept & (magnitude(gain - search.predicted) < splat(1e-3) * search.predicted)
    restart(search, swept)
    return swept


cdef inline mask try_point(Rows* rows, mask lanes, reals* gain) noexcept nogil:
    """Evaluate the trial point, set its step's gain, and return the lanes that accept it."""
    cdef const CurveRequest* request = rows.request
    cdef Search* search = rows.curves.search
    cdef bint robust = request.objective == ROBUST_LOSS
    cdef mask moving = lanes & search.moving, linearising = search.linearising
    cdef mask accepted, hidden, lost
    cdef mask bending = moving & search.damped & (search.iterations > splat(2))  # in a valley
    cdef reals norm
    bending = bending if rows.curves.kept_rows else no_lanes()
    move_to_trial(rows)
    if robust:
        norm = robust_norm(rows)
    else:
        linearise(rows, lanes, linearising, bending)
        norm = rows.norm
    gain[0] = gain_of(search, norm)
    hidden = moving & is_hidden(search, gain[0])
    if bits(hidden):  # there the slopes at the step's two ends know better than the norms do
        assign(gain, hidden, search.predicted)
        if not robust:
            assign(gain, hidden & linearising, search.slope + slope_at_trial(rows))
    if not robust:
        lost = ~is_sweeping(search) & loses_a_column(rows)
        if bits(rows.steep):  # no step could leave such a point, so it must be uphill to do so
            lost = lost | (rows.steep & ~(slope_at_trial(rows) > splat(0)))
        lost = lost & linearising
        assign(gain, lost, smaller(gain[0], splat(0)))
    accepted = judge_step(request, search, moving & ~is_sweeping(search), gain[0])
    accepted = accepted | advance_sweep(rows, moving, accepted, gain[0])
    accepted = accepted | (lanes & ~moving & is_finite(norm))
    if robust and bits(accepted):
        renew_robust_weights(rows, accepted)
        linearise(rows, accepted, linearising, bending)
        assign(&search.inlier_share, accepted, smaller(search.inlier_share / rows.norm, splat(1)))
        accepted = accepted & (moving | is_finite(rows.norm))
    search.bent = switched(search.bent, accepted, bending)
    return accepted
