"""A tile's Jacobian: where to call the model for it, how to form it, and how far to trust it.

Let c be a parameter's curvature_scale, and e its relative_noise. Over a spacing h, a difference of
order k errs by about e c / h from rounding, and by (h / c)ᵏ from the model's bending. Both c and e
are learnt from the last Jacobian, so neither a parameter's units nor its distance from 0 matter.
"""

from ..base.views cimport isize
from ..simd.pack cimport *
from ..steps.sums cimport sum_of_squares
from .linear_terms cimport deduce_column, has_deduced, spot_linear_terms
from .request cimport CurveRequest
from .rows cimport CurveRows, gather_values, subtract_model, unit_for, weighted
from .state cimport (
    Curves,
    Parameter,
    Search,
    Sizes,
    assign,
    clamped,
    is_differenced,
    is_finite,
    is_fixed,
    switched,
)

cdef enum:
    MOST_ATTEMPTS = 6  # at the Jacobian of one point


cdef inline reals best_spacing(Parameter* parameter, mask second_order) noexcept nogil:
    """Return the spacing at which rounding and bending cause about the same error."""
    cdef reals third = nearest_whole(exponent_field(parameter.relative_noise) * splat(1.0 / 3))
    cdef reals share = choose(second_order, power_of_two(third), root(parameter.relative_noise))
    return parameter.curvature_scale * share


cdef inline reals probe(Parameter* parameter, reals offset) noexcept nogil:
    """Return the trial value plus an offset, within the bounds."""
    return clamped(parameter.trial + offset, parameter.lower, parameter.upper)


cdef inline void place_differences(Parameter* parameter, mask second_order) noexcept nogil:
    """Choose the offsets `near` and `far` at which to call the model, within the bounds.

    They are central if there is room, and else on the side that has more.
    """
    cdef reals zero = splat(0), at = parameter.trial
    cdef reals h = larger(best_spacing(parameter, second_order), magnitude(at) * splat(4 * EPSILON))
    cdef reals above = parameter.upper - at, below = at - parameter.lower
    above = keep((parameter.side >= zero) | (below == zero), above)
    below = keep((parameter.side <= zero) | (above == zero), below)
    cdef mask central = second_order & (smaller(above, below) >= h)
    cdef mask upwards = (above >= h + h) | (above >= below)
    cdef reals near = smaller(h, larger(above, below) * splat(0.5))
    near = choose(central, h, choose(upwards, near, -near))
    parameter.near = probe(parameter, near) - at
    parameter.far = probe(parameter, choose(central, -near, near + near)) - at


cdef inline void turn_away(Parameter* parameter, mask failed, mask near_failed) noexcept nogil:
    """Try the other side where the model was not finite, and come closer if that failed too."""
    cdef mask again = failed & ~(parameter.side == splat(0))
    cdef reals culprit = choose(near_failed, parameter.near, parameter.far)
    assign(&parameter.side, failed, flip_sign(splat(1), -culprit))
    assign(&parameter.curvature_scale, again, parameter.curvature_scale * splat(1e-3))


cdef inline void learn_spacing(
    Parameter* parameter, mask lanes, reals resolution, reals span, double epsilon
) noexcept nogil:
    """Renew a parameter's curvature_scale and relative_noise from its column's length.

    `resolution` is the change that rounding hides, and `span` one that alters the whole curve. A
    parameter far below its span either has little effect, or just happens to be near 0. Its typical
    size tells which.
    """
    cdef reals least = smaller(resolution * splat(0.02 / epsilon), parameter.typical)
    cdef reals curvature_scale = smaller(span, larger(magnitude(parameter.value), least))
    assign(&parameter.curvature_scale, lanes, curvature_scale)
    cdef reals noise = clamped(resolution / curvature_scale, splat(epsilon), splat(1e-6))
    assign(&parameter.relative_noise, lanes, noise)


cdef inline mask review_differences(
    Curves curves, mask lanes, Sizes* sizes, reals noise, double epsilon
) noexcept nogil:
    """Estimate each column's error. Returns the lanes in which another attempt would do better."""
    cdef Search* search = curves.search
    cdef Parameter* parameter
    cdef mask measured, poor, too_small, again = no_lanes()
    cdef mask at_start = lanes & (search.iterations == splat(0))
    cdef mask may_repeat = search.attempts < splat(MOST_ATTEMPTS)
    cdef reals h, inverse, lost, bent, best
    cdef isize j
    for j in range(curves.n):
        parameter = curves.parameters + j
        measured = lanes & is_finite(parameter.length) & ~is_fixed(parameter)
        h = larger(magnitude(parameter.near), splat(TINY))
        inverse = splat(1) / larger(parameter.length, splat(TINY))
        learn_spacing(parameter, measured, noise * inverse, sizes.spread * inverse, epsilon)
        lost = choose(parameter.length > splat(0), noise * inverse / h, splat(1))
        bent = keep(~parameter.deduced, h / parameter.curvature_scale)
        bent = choose(search.second_order, bent * bent, bent)
        assign(&parameter.error, lanes, choose(measured, smaller(lost + bent, splat(1)), splat(1)))

        best = smaller(
            best_spacing(parameter, search.second_order),
            (parameter.upper - parameter.lower) * splat(0.25),
        )
        poor = measured & (parameter.error > choose(search.settled, splat(1e-7), splat(3e-3)))
        poor = poor & ((h > best * splat(16)) | (h * splat(16) < best))
        search.doubtful = search.doubtful | (poor & ~may_repeat & ~at_start)

        # A start such as 0 or 1e-20 says nothing of a parameter's size, so look further afield.
        too_small = at_start & measured & ~poor & (lost > splat(1e-2)) & may_repeat
        assign(&parameter.typical, too_small, parameter.typical * splat(1e6))
        assign(&parameter.curvature_scale, too_small, parameter.typical)
        again = again | poor | too_small

        too_small = at_start & ~may_repeat & (parameter.error > splat(2e-2))  # it was in vain
        assign(&parameter.typical, too_small, starting_size(parameter.value))
        assign(&parameter.curvature_scale, too_small, parameter.typical)
        assign(&parameter.error, too_small, splat(1))
    return again


cdef inline reals starting_size(reals value) noexcept nogil:
    """Return the typical size that a start suggests: its magnitude, or 1 for 0."""
    return choose(value == splat(0), splat(1), magnitude(value))


cdef inline mask load_difference(
    const CurveRequest* request, Curves curves, CurveRows* rows, mask lanes, isize j,
    reals* point,
) noexcept nogil:
    """Fill in column j times its `near` offset, and return the lanes in which it is not finite.

    It reads the values from each lane's `point` on, and advances that.
    """
    cdef Parameter* parameter = curves.parameters + j
    cdef isize i, ld = rows.tiles.ld
    cdef pack* column = rows.tiles.first + j
    cdef mask asked = lanes & is_differenced(parameter), near_failed, failed
    cdef mask both = asked & curves.search.second_order
    cdef reals near = parameter.near, far = parameter.far, squares = splat(0), first, second, slope
    if bits(lanes & ~parameter.deduced):
        gather_values(request, curves, asked, point[0], column, ld)
        squares = subtract_model(rows, column, ld, curves.m)
    if bits(lanes & parameter.deduced):
        assign(&squares, parameter.deduced, deduce_column(curves, rows, j))
    point[0] = point[0] + keep(asked, splat(1))
    rows.lengths[j] = root(squares)
    near_failed = ~is_finite(rows.lengths[j])
    if bits(both):
        gather_values(request, curves, both, point[0], rows.spare, 1)
        point[0] = point[0] + keep(both, splat(1))
        both = both & ~(near == far) & ~(near == splat(0))
        first = far / (far - near)  # the slope of the parabola through the three values
        second = near / far * (near / (near - far))
        subtract_model(rows, rows.spare, 1, curves.m)
        for i in range(curves.m):
            slope = mul_add(first, column[i * ld].re, second * rows.spare[i].re)
            assign(&column[i * ld].re, both, slope)
        assign(rows.lengths + j, both, root(sum_of_squares(column, ld, curves.m)))
    failed = lanes & ~is_finite(rows.lengths[j])
    turn_away(parameter, failed, near_failed)
    return failed


cdef inline mask load_derivative(
    const CurveRequest* request, Curves curves, CurveRows* rows, mask lanes, isize j
) noexcept nogil:
    """Do as load_difference from a given derivative, with a power of two that suits it as `near`.
    """
    cdef Parameter* parameter = curves.parameters + j
    cdef isize i, ld = rows.tiles.ld
    cdef pack* column = rows.tiles.first + j
    cdef mask free = ~is_fixed(parameter)
    cdef reals size = splat(0)
    gather_values(request, curves, lanes, splat(<double>(1 + j) * request.answered), column, ld)
    for i in range(curves.m):
        column[i * ld].re = keep(free, weighted(column[i * ld].re, rows.weights[i]))
        size = larger(size, magnitude(column[i * ld].re))
    parameter.near = unit_for(size)
    for i in range(curves.m):
        column[i * ld] = column[i * ld] * parameter.near
    rows.lengths[j] = root(sum_of_squares(column, ld, curves.m))
    assign(&parameter.error, lanes, choose(size > splat(0), splat(4 * request.epsilon), splat(1)))
    return lanes & ~is_finite(rows.lengths[j])


cdef inline mask load_jacobian(
    const CurveRequest* request, Curves curves, CurveRows* rows, Sizes* sizes, mask lanes
) noexcept nogil:
    """Fill in J, and judge its errors. Returns the lanes that should ask for it again."""
    cdef Search* search = curves.search
    cdef Parameter* parameter
    cdef mask failed = no_lanes(), again = no_lanes(), lost
    cdef reals terms = sizes.model, point = splat(1), length
    cdef isize i, j, ld = rows.tiles.ld
    for j in range(curves.n):
        parameter = curves.parameters + j
        if request.derivatives_given:
            failed = failed | load_derivative(request, curves, rows, lanes, j)
        else:
            failed = failed | load_difference(request, curves, rows, lanes, j, &point)
        length = rows.lengths[j] / magnitude(parameter.near) / sizes.unit
        assign(&parameter.length, lanes, keep(~(rows.lengths[j] == splat(0)), length))
        # The model's rounding errors go with its terms, which may be far larger than their sum.
        length = parameter.length * magnitude(parameter.value)
        terms = terms + keep(is_finite(length), length)
    terms = terms * splat(request.epsilon)
    assign(&search.attempts, lanes, search.attempts + splat(1))
    search.doubtful = switched(search.doubtful, lanes, failed)
    if not request.derivatives_given:
        again = failed | review_differences(curves, lanes, sizes, terms, request.epsilon)
    # A parameter that has run off to a huge value must not make every residual pass for rounding.
    terms = smaller(terms, larger(search.y_norm, sizes.model) * splat(1e-5))
    assign(&search.rounding, lanes, larger(terms, search.y_norm * splat(request.epsilon)))
    for j in range(curves.n):
        parameter = curves.parameters + j
        lost = lanes & ~(is_finite(parameter.length) & (parameter.error < splat(0.1)))
        if bits(lost):
            assign(&parameter.length, lost, splat(0))
            assign(&parameter.error, lost, splat(1))
            rows.lengths[j] = keep(~lost, rows.lengths[j])
            for i in range(curves.m):
                rows.tiles.first[i * ld + j] = keep(~lost, rows.tiles.first[i * ld + j])
    lanes = lanes & ~search.second_order & ~has_deduced(curves) & ~search.disproved
    if bits(lanes):
        spot_linear_terms(curves, rows, lanes)
    return again & (search.attempts < splat(MOST_ATTEMPTS))
