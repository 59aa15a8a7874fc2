"""Fills in a tile's Jacobian, from differences or from the derivatives that the user gives."""

from ..base.curve_request cimport CurveRequest
from ..base.views cimport isize
from ..simd.pack cimport *
from ..steps.sums cimport sum_of_squares
from .curve_rows cimport CurveRows, gather_values, subtract_model, unit_for, weighted
from .curve_state cimport (
    Curves,
    Parameter,
    Search,
    assign,
    is_bounded,
    is_differenced,
    is_fixed,
    switched,
)
from .differences cimport MOST_ATTEMPTS, Sizes, review_differences, turn_away
from .linear_terms cimport deduce_column, has_deduced, spot_linear_terms


cdef inline mask load_difference(
    const CurveRequest* request, Curves curves, CurveRows* rows, mask lanes, isize j,
    reals* point,
) noexcept nogil:
    """Column j times its `near` offset, from `point` on. Returns where it is not finite."""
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
    near_failed = ~is_bounded(rows.lengths[j])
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
    failed = lanes & ~is_bounded(rows.lengths[j])
    turn_away(parameter, failed, near_failed)
    return failed


cdef inline mask load_derivative(
    const CurveRequest* request, Curves curves, CurveRows* rows, mask lanes, isize j
) noexcept nogil:
    """The same from a given derivative, for which `near` is a power of two that suits it."""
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
    return lanes & ~is_bounded(rows.lengths[j])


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
        terms = terms + keep(is_bounded(length), length)
    terms = terms * splat(request.epsilon)
    assign(&search.attempts, lanes, search.attempts + splat(1))
    search.doubtful = switched(search.doubtful, lanes, failed)
    if not request.derivatives_given:
        again = failed | review_differences(curves, lanes, sizes, terms, request.epsilon)
    # A parameter that has run off to a huge value must not make every residual pass for rounding.
    terms = smaller(terms, larger(search.data, sizes.model) * splat(1e-5))
    assign(&search.rounding, lanes, larger(terms, search.data * splat(request.epsilon)))
    for j in range(curves.n):
        parameter = curves.parameters + j
        lost = lanes & ~(is_bounded(parameter.length) & (parameter.error < splat(0.1)))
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
