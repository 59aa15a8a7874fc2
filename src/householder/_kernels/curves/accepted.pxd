"""Makes a trial point the accepted one, with its triangle and the trust region's metric there."""

from ..base.views cimport isize
from ..simd.pack cimport *
from .request cimport CurveRequest, takes_differences
from .rows cimport Rows
from .state cimport Curves, Parameter, Search, assign, switched, usual_size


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
    cdef pack* values = rows.values
    for j in range(curves.kept_rows):
        curves.values[j] = choose(lanes, values[j], curves.values[j])
    # Without a y to give the size of its rounding, a model may shrink for ever.
    cdef reals size = smaller(rows.norm, splat(1))
    assign(&search.exact_norm, lanes & (search.exact_norm < splat(0)), size * splat(1e-100))
    assign(&search.norm, lanes, rows.norm)
    search.attempts, search.at_start = keep(~moved, search.attempts), search.at_start & ~moved


cdef inline void take_triangle(Rows* rows, mask lanes) noexcept nogil:
    """Keep the triangle, with the columns' lengths and errors, and find the rounding of r."""
    cdef Curves curves = rows.curves
    cdef Search* search = curves.search
    cdef Parameter* parameter
    cdef isize i, j, n = curves.n, ld = rows.tiles.ld
    cdef pack* kept = curves.triangle
    cdef pack* found = rows.tiles.first
    cdef double epsilon = rows.request.epsilon
    cdef reals length, inverse, terms = splat(0), scaled_norm = rows.norm * search.unit
    cdef reals least_error = splat(EPSILON * (2 + curves.m / 8.0))  # what the reflections leave
    cdef reals over_norm = keep(scaled_norm > splat(0), splat(1) / scaled_norm)
    for j in range(n):
        parameter, length = curves.parameters + j, rows.columns[j].length
        inverse = keep(length > splat(0), splat(1) / length)
        for i in range(j + 1):
            assign(&kept[i * (n + 1) + j].re, lanes, found[i * ld + j].re * inverse)
        assign(&kept[j * (n + 1) + n].re, lanes, found[j * ld + n].re * over_norm)
        assign(&parameter.bend, lanes, rows.columns[j].bend * inverse * over_norm)
        length = length / parameter.unit
        assign(&parameter.length, lanes, length)
        if takes_differences(rows.request):
            assign(&parameter.error, lanes, least_error + rows.columns[j].error)
        else:
            parameter.error = least_error + splat(epsilon)
        # The model's rounding goes with its terms, which may be far larger than their sum.
        terms = mul_add(length, magnitude(parameter.value), terms)
    terms = terms * splat(EPSILON)
    terms = keep(~rows.steep & (terms < search.most_rounding), terms)
    assign(&search.rounding, lanes, terms + (search.y_norm + splat(4) * rows.norm) * splat(epsilon))
    search.broken = switched(search.broken, lanes, rows.broken)
    search.near_edge = switched(search.near_edge, lanes, rows.near_edge)


cdef inline void renew_metric(
    const CurveRequest* request, Curves curves, mask lanes
) noexcept nogil:
    """Renew D at a new Jacobian, and the radius where that is 0, for a fresh start.

    D holds the longest that each column has been since then (Moré 1978), which ignores origins and
    units. A policy may also weigh each change against the parameter's own size, until a restart.
    """
    cdef Search* search = curves.search
    cdef Parameter* parameter
    cdef mask afresh = ~(search.radius > splat(0))
    cdef reals scale, size = search.norm, inverse = splat(1) / search.norm
    cdef isize j
    for j in range(curves.n):
        parameter = curves.parameters + j
        assign(&parameter.scale, lanes, larger(parameter.length, keep(~afresh, parameter.scale)))
        assign(&parameter.longest, lanes, larger(parameter.longest, parameter.length * inverse))
    if request.policy.relative_weight > 0:
        for j in range(curves.n):
            scale = curves.parameters[j].length * magnitude(curves.parameters[j].value)
            size = larger(size, scale)
        for j in range(curves.n):
            parameter = curves.parameters + j
            scale = size * splat(request.policy.relative_weight) / usual_size(parameter)
            assign(&parameter.scale, lanes & ~search.restarted, larger(parameter.scale, scale))
    # A restart tries steps as long as the model's terms, which a narrow valley may need.
    scale = search.rounding * splat(0.1 / request.epsilon)
    size = choose(search.restarted, scale, size * splat(request.policy.first_radius))
    assign(&search.radius, lanes & afresh, size)
