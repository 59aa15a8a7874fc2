"""From the model's values to the rows [J | r] of a tile, and from those to its triangle."""

from ..base.arena cimport Arena, take
from ..base.curve_request cimport CurveRequest
from ..base.tasks cimport Team
from ..base.views cimport View, isize
from ..qr.reduction cimport Tiles, reduce_tiles, take_tiles
from ..simd.pack cimport *
from ..steps.sums cimport sum_of_squares
from ..tiles.gather cimport gather
from ..tiles.tile cimport Lanes, fill, over_listed, row_length
from .curve_state cimport Curves, Parameter, Search, assign, is_bounded, is_fixed, switched
from .differences cimport MOST_ATTEMPTS, Sizes, review_differences, turn_away

ctypedef struct CurveRows:
    Tiles tiles  # [J | r], with at least n + 1 rows
    pack* y
    pack* weights  # their roots, times the unit
    pack* model
    pack* spare
    reals* lengths  # of the tile's columns


cdef inline CurveRows take_curve_rows(Arena* arena, isize m, isize n) noexcept nogil:
    cdef CurveRows rows
    rows.tiles = take_tiles(arena, 1, max(m, n + 1), row_length(n + 1))
    rows.y = <pack*>take(arena, m, sizeof(pack))
    rows.weights = <pack*>take(arena, m, sizeof(pack))
    rows.model = <pack*>take(arena, m, sizeof(pack))
    rows.spare = <pack*>take(arena, m, sizeof(pack))
    rows.lengths = <reals*>take(arena, n, sizeof(reals))
    return rows


cdef inline void gather_listed(
    const View* view, const isize* systems, isize rows, pack* column, isize ld
) noexcept nogil:
    cdef Lanes lanes = over_listed(systems, NULL)
    gather(view, &lanes, 0, rows, 1, column, ld)


cdef inline void gather_values(
    const CurveRequest* request, Curves curves, mask asked, isize point, pack* column, isize ld
) noexcept nogil:
    """The model at each lane's point of that number; or at its first, if it did not ask."""
    cdef isize points[LANES]
    cdef unsigned chosen = bits(asked)
    cdef int lane
    for lane in range(LANES):
        points[lane] = curves.search.first_point[lane] + (point if chosen >> lane & 1 else 0)
    gather_listed(&request.values, points, curves.m, column, ld)


cdef inline reals weighted(reals value, pack weight) noexcept nogil:
    """0 for a row that is left out, whatever it holds."""
    return keep(~(weight.re == splat(0)), value * weight.re)


cdef inline reals unit_for(reals size) noexcept nogil:
    return balancing_power(larger(size, splat(TINY * 8)))


cdef inline reals length_of(pack* column, pack* weights, isize m) noexcept nogil:
    """Of a weighted column of any size."""
    cdef reals entry, size = splat(0), squares = splat(0)
    cdef isize i
    for i in range(m):
        size = larger(size, magnitude(weighted(column[i].re, weights[i])))
    size = unit_for(size)
    for i in range(m):
        entry = weighted(column[i].re, weights[i]) * size
        squares = mul_add(entry, entry, squares)
    return root(squares) / size


cdef inline void load_observations(
    const CurveRequest* request, Curves curves, CurveRows* rows
) noexcept nogil:
    gather_listed(&request.y, curves.search.systems, curves.m, rows.y, 1)
    if request.root_weights.data == NULL:
        fill(rows.weights, 1, curves.m, 1, constant(1))
    else:
        gather_listed(&request.root_weights, curves.search.systems, curves.m, rows.weights, 1)


cdef inline reals misfit_under_factors(Curves curves, CurveRows* rows) noexcept nogil:
    cdef isize i
    for i in range(curves.m):
        rows.spare[i] = rows.tiles.first[i * rows.tiles.ld + curves.n] * curves.factors[i]
    return root(sum_of_squares(rows.spare, 1, curves.m))


cdef inline void load_residuals(
    const CurveRequest* request, Curves curves, CurveRows* rows, Sizes* sizes
) noexcept nogil:
    """Fill in r at the trial point, scaled so that no square overflows."""
    cdef isize i, ld = rows.tiles.ld
    cdef pack* residuals = rows.tiles.first + curves.n
    cdef reals size = splat(0), squares = splat(0), total = splat(0), mass = splat(0)
    cdef reals value, weight
    gather_values(request, curves, no_lanes(), 0, rows.model, 1)
    for i in range(curves.m):
        value = larger(magnitude(rows.y[i].re), magnitude(rows.model[i].re))
        size = larger(size, weighted(value, rows.weights[i]))
    sizes.unit = unit_for(size)
    for i in range(curves.m):
        weight = rows.weights[i].re
        rows.weights[i].re = weight * sizes.unit
        value = weighted(rows.model[i].re, rows.weights[i])
        squares = mul_add(value, value, squares)
        total, mass = mul_add(value, weight, total), mul_add(weight, weight, mass)
        residuals[i * ld].re = weighted(rows.y[i].re - rows.model[i].re, rows.weights[i])
    size = splat(1) / sizes.unit
    sizes.model = root(squares) * size
    value = larger(squares - total * total / mass, larger(squares * splat(1e-8), splat(1e-60)))
    sizes.spread = root(value) * size
    sizes.misfit = sizes.plain_misfit = root(sum_of_squares(residuals, ld, curves.m)) * size
    if curves.factors != NULL:
        sizes.misfit = misfit_under_factors(curves, rows) * size


cdef inline mask load_difference(
    const CurveRequest* request, Curves curves, CurveRows* rows, mask lanes, isize j
) noexcept nogil:
    """Column j times its `near` offset. Returns the lanes where it is not finite."""
    cdef Parameter* parameter = curves.parameters + j
    cdef isize i, ld = rows.tiles.ld
    cdef pack* column = rows.tiles.first + j
    cdef mask both = lanes & curves.search.second_order, near_failed, failed
    cdef reals near = parameter.near, far = parameter.far, first, second, change
    gather_values(request, curves, lanes, 1 + j, column, ld)
    for i in range(curves.m):
        column[i * ld].re = weighted(column[i * ld].re - rows.model[i].re, rows.weights[i])
    rows.lengths[j] = root(sum_of_squares(column, ld, curves.m))
    near_failed = ~is_bounded(rows.lengths[j])
    if bits(both):
        gather_values(request, curves, both, 1 + curves.n + j, rows.spare, 1)
        both = both & ~(near == far) & ~(near == splat(0))
        first = far / (far - near)  # the slope of the parabola through the three values
        second = near / far * (near / (near - far))
        for i in range(curves.m):
            change = weighted(rows.spare[i].re - rows.model[i].re, rows.weights[i])
            assign(&column[i * ld].re, both, mul_add(first, column[i * ld].re, second * change))
        rows.lengths[j] = root(sum_of_squares(column, ld, curves.m))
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
    gather_values(request, curves, lanes, (1 + j) * request.answered, column, ld)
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
    cdef reals terms = sizes.model, length
    cdef isize i, j, ld = rows.tiles.ld
    for j in range(curves.n):
        parameter = curves.parameters + j
        if request.derivatives_given:
            failed = failed | load_derivative(request, curves, rows, lanes, j)
        else:
            failed = failed | load_difference(request, curves, rows, lanes, j)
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
    return again & (search.attempts < splat(MOST_ATTEMPTS))


cdef inline void reduce_rows(
    Curves curves, CurveRows* rows, Sizes* sizes, mask lanes, Team* team
) noexcept nogil:
    """Reflect [J | r] to the triangle that stands for it until the next point is accepted."""
    cdef isize i, j, n = curves.n, ld = rows.tiles.ld, height = max(curves.m, n + 1)
    cdef pack* tile = rows.tiles.first
    cdef reals length, factor
    for i in range(curves.m if curves.factors != NULL else 0):
        for j in range(n + 1):
            tile[i * ld + j] = tile[i * ld + j] * curves.factors[i]
    fill(tile + curves.m * ld, ld, height - curves.m, n + 1, constant(0))
    reduce_tiles(rows.tiles, height, 0, n, n + 1, NULL, team)
    for j in range(n + 1):
        if j < n:
            length = flip_sign(rows.lengths[j], curves.parameters[j].near)
        else:
            length = curves.search.misfit * sizes.unit
        factor = keep(~(length == splat(0)), splat(1) / length)
        for i in range(min(j + 1, n)):
            assign(&curves.triangle[i * (n + 1) + j].re, lanes, tile[i * ld + j].re * factor)
