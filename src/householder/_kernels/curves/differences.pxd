"""The Jacobian of a called model: where to call it, how to form J, and how far to trust that.

A difference over a spacing h errs by a share that falls as 1 / h, from the model's rounding, and
by one that grows with h, from its bending. Each Jacobian shows both, and the next spacing balances
them. A forward difference can only estimate them. A careful one is the slope of a cubic through
four values, whose last term measures its error.
"""

from libc.math cimport INFINITY, sqrt

from ..base.views cimport isize
from ..simd.pack cimport *
from .rows cimport Measures, Rows, gather_listed
from .state cimport Curves, Parameter, Search, assign, clamped, is_finite, is_free, weighted

cdef enum:
    MOST_ATTEMPTS = 12  # at the Jacobian of one point


cdef inline reals probe(Parameter* parameter, reals offset) noexcept nogil:
    """Return the trial value plus an offset, within the bounds."""
    return clamped(parameter.trial + offset, parameter.lower, parameter.upper)


cdef inline reals cube_root_of(reals value) noexcept nogil:
    """Return a power of two near the cube root of a positive number."""
    value = clamped(value, splat(1e-300), splat(1e300))
    return power_of_two(nearest_whole(exponent_field(value) * splat(1.0 / 3)))


cdef inline void start_careful(Curves curves, mask lanes) noexcept nogil:
    """Take careful differences from now on. They are best some times wider than forward ones."""
    cdef Search* search = curves.search
    cdef Parameter* parameter
    cdef reals factor
    cdef isize j
    lanes = lanes & ~search.careful
    search.careful, search.attempts = search.careful | lanes, keep(~lanes, search.attempts)
    for j in range(curves.n):
        parameter = curves.parameters + j
        factor = cube_root_of(clamped(parameter.error, splat(1e-8), splat(1)))
        assign(&parameter.spacing, lanes, parameter.spacing / factor)


cdef inline void place_differences(Parameter* parameter, mask careful) noexcept nogil:
    """Choose the offsets at which to call the model: on both sides if there is room."""
    cdef reals zero = splat(0), at = parameter.trial
    cdef reals h = larger(parameter.spacing, magnitude(at) * splat(8 * EPSILON))
    cdef reals above = parameter.upper - at, below = at - parameter.lower
    above = keep((parameter.side >= zero) | (below == zero), above)
    below = keep((parameter.side <= zero) | (above == zero), below)
    cdef mask upwards = (above >= splat(4) * h) | (above >= below)
    h = smaller(h, larger(above, below) * splat(0.25))
    cdef mask central = smaller(above, below) >= h
    h = choose(upwards, h, -h)
    parameter.offsets[0] = probe(parameter, h) - at
    if bits(careful):
        parameter.offsets[1] = probe(parameter, choose(central, -h, splat(3) * h)) - at
        parameter.offsets[2] = probe(parameter, h + h) - at


cdef inline void gather_values(Rows* rows, mask asked, reals point, pack* column) noexcept nogil:
    """Gather a block of values at each lane's point of that number, or else at its first."""
    cdef isize points[LANES]
    cdef int lane
    point = keep(asked, point)
    for lane in range(LANES):
        points[lane] = rows.curves.search.first_point[lane] + <isize>lanes_of(&point)[lane]
    gather_listed(&rows.request.calls.values, points, rows.first, rows.count, column)


cdef inline void correct_difference(Rows* rows, isize j, mask careful, reals point) noexcept nogil:
    """Add the quadratic and cubic terms to a block of column j, from the two points after this."""
    cdef reals* sums = rows.columns[j].differences
    cdef reals* offsets = rows.curves.parameters[j].offsets
    cdef pack* column = rows.model[j].at
    cdef pack* values = rows.model[rows.curves.n].at
    cdef pack* at_b = rows.spare
    cdef pack* at_c = rows.spare + rows.block_rows
    cdef reals a = offsets[0], b = offsets[1], c = offsets[2], slope, second, third
    cdef reals over_b = splat(1) / b, over_c = splat(1) / c
    cdef reals ab = a / (b - a), ac = a / (c - a), bc = b / (c - b)
    cdef isize i
    gather_values(rows, careful, point + splat(1), at_b)
    gather_values(rows, careful, point + splat(2), at_c)
    for i in range(rows.count):
        slope = column[i].re
        second = ((at_b[i].re - values[i].re) * over_b - slope) * ab
        third = (((at_c[i].re - values[i].re) * over_c - slope) * ac - second) * bc
        second, third = keep(careful, second), keep(careful, third)
        column[i].re = slope - second + third
        sums[1] = sums[1] + magnitude(weighted(second, rows.roots[i]))
        sums[2] = sums[2] + magnitude(weighted(third, rows.roots[i]))


cdef inline void measure_values(Rows* rows) noexcept nogil:
    """Add a block's values to the sums that say how large the model is, and how much it varies."""
    cdef pack* values = rows.model[rows.curves.n].at
    cdef reals value, level = rows.curves.search.level
    cdef reals size = rows.model_size, spread = rows.model_spread
    cdef reals total = rows.model_total, roots = rows.total_roots
    cdef isize i
    for i in range(rows.count):
        value = weighted(values[i].re, rows.roots[i])
        size, total, roots = size + magnitude(value), total + value, roots + rows.roots[i].re
        spread = spread + magnitude(mul_add(-level, rows.roots[i].re, value))
    rows.model_size, rows.model_spread = size, spread
    rows.model_total, rows.total_roots = total, roots


cdef inline void take_differences(Rows* rows, mask lanes) noexcept nogil:
    """Form a block of the model's derivatives, whose values are in place."""
    cdef Search* search = rows.curves.search
    cdef pack* values = rows.model[rows.curves.n].at
    cdef pack* column
    cdef pack* roots = rows.roots
    cdef reals inverse, slope, total, point = splat(1)
    cdef mask asked
    cdef isize i, j, count = rows.count
    measure_values(rows)
    for j in range(rows.curves.n):
        asked = lanes & search.linearising & is_free(rows.curves.parameters + j)
        column, total = rows.model[j].at, rows.columns[j].differences[0]
        inverse = keep(asked, splat(1) / rows.curves.parameters[j].offsets[0])
        gather_values(rows, asked, point, column)
        for i in range(count):
            slope = column[i].re = (column[i].re - values[i].re) * inverse
            total = total + magnitude(weighted(slope, roots[i]))
        rows.columns[j].differences[0] = total
        if bits(asked & search.careful):
            correct_difference(rows, j, asked & search.careful, point)
        point = point + keep(asked, choose(search.careful, splat(3), splat(1)))


cdef inline mask is_credible_noise(Rows* rows, reals total) noexcept nogil:
    """Return the lanes in which errors of this sum are too small to be a feature of the model."""
    return total < rows.model_size * splat(1e-6)


cdef inline reals review_careful(
    Rows* rows, isize j, mask lanes, reals change, reals rounding
) noexcept nogil:
    """Set a careful difference's error, and return the factor that its spacing needs.

    `change` is what the difference made of the values, and `rounding` what their terms may lose.
    """
    cdef Measures* measures = rows.columns + j
    cdef Parameter* parameter = rows.curves.parameters + j
    cdef reals second = measures.differences[1] / measures.differences[0]
    cdef reals third = measures.differences[2] / measures.differences[0]
    cdef reals least = (rows.model_size / change + splat(1)) * splat(rows.request.epsilon)
    assign(&measures.error, lanes, least + third + third)
    # A cubic term is noise if rounding explains it, or if it did not shrink with the spacing.
    cdef reals cubic = third * change
    cdef reals shrinking = change / parameter.last_change
    cdef mask noisy = (shrinking < splat(1.0 / 3)) & is_credible_noise(rows, cubic)
    noisy = noisy & (cubic / parameter.last_cubic > root(shrinking))
    noisy = noisy | ((cubic < splat(4) * rounding) & (third * splat(8) > second))
    assign(&parameter.noise, lanes & noisy, cubic)
    assign(&parameter.last_cubic, lanes, cubic)
    assign(&parameter.last_change, lanes, change)
    cdef reals lost = larger(larger(parameter.noise, rows.curves.search.noise) / change, least)
    second = larger(second - splat(4) * lost, splat(0))
    cdef reals bent = larger(second * second, third - splat(4) * lost)
    # A parameter that bends nothing stops at twelve digits, or at a hundredth of the model's terms.
    least = rounding / change
    cdef reals enough = larger(lost * splat(1e12), smaller(least * splat(1e12), splat(1)))
    assign(&enough, rows.curves.search.finest, splat(1e3))
    enough = smaller(enough, least * splat(0.01 / rows.request.epsilon))
    enough = choose(rounding > splat(0), enough, splat(1))
    # Where noise hides the bending, a long jump could pass all the spacings that would do.
    enough = smaller(enough, clamped(splat(0.1) / lost, splat(8), splat(1e3)))
    return smaller(cube_root_of(lost / bent), enough)


cdef inline reals rounding_of_values(Rows* rows) noexcept nogil:
    """Return the sum of the values' rounding errors, which go with the model's terms."""
    cdef reals term, rounding = rows.model_size * splat(rows.request.epsilon)
    cdef isize j
    for j in range(rows.curves.n):
        term = rows.columns[j].differences[0] * magnitude(rows.curves.parameters[j].trial)
        rounding = rounding + keep(is_finite(term), term * splat(EPSILON))
    return rounding


cdef inline reals widest_share(Rows* rows) noexcept nogil:
    """Return the share of its size by which a parameter may move, to show that it has an effect.

    That is more than a thousandth only where the values' rounding is coarse beside the residual.
    """
    cdef Search* search = rows.curves.search
    cdef reals noise = search.y_norm * splat(rows.request.epsilon) / search.norm
    return clamped(keep(noise < splat(0.5), noise * splat(100)), splat(1e-3), splat(0.25))


cdef inline mask review_column(Rows* rows, isize j, mask lanes, reals rounding) noexcept nogil:
    """Set one column's error and its next spacing. Return the lanes in which that would do better.
    """
    cdef Parameter* parameter = rows.curves.parameters + j
    cdef Measures* measures = rows.columns + j
    cdef mask careful = rows.curves.search.careful
    cdef reals h = magnitude(parameter.offsets[0]), change = measures.differences[0] * h
    cdef reals size = larger(magnitude(parameter.trial), parameter.typical)
    cdef mask failed = lanes & ~is_finite(change + measures.differences[2])
    cdef mask measured = lanes & (change > splat(0)) & ~failed
    # A model bends over a change that alters the whole curve, or over the parameter's own size.
    cdef reals lost = rounding / change + splat(rows.request.epsilon)
    cdef reals bent = larger(change / rows.model_spread, h / size)
    cdef reals factor = larger(root(lost / bent), lost * splat(1e3))
    factor = smaller(factor, size / h * splat(1e-2))
    measures.error = lost + bent
    if bits(measured & careful):
        assign(&factor, careful, review_careful(rows, j, measured & careful, change, rounding))
    measures.error = choose(measured, smaller(measures.error, splat(1)), splat(1))
    if bits(lanes & ~measured):
        # A change that has no effect may be too small. Where the model fails on both sides of
        # the point, it may be too large.
        size = choose(careful, larger(size, splat(1)) * widest_share(rows), size * splat(1e-8))
        assign(&factor, ~measured, smaller(size / h, splat(1e3)))
        size = keep(is_credible_noise(rows, parameter.last_cubic), parameter.last_cubic)
        assign(&parameter.noise, lanes & ~(measured | failed), larger(parameter.noise, size))
        assign(&factor, failed, choose(parameter.side == splat(0), splat(1), splat(1e-3)))
        size = choose(parameter.side == splat(0), splat(-1), -parameter.side)
        assign(&parameter.side, failed, size)
    assign(&parameter.spacing, lanes, h * factor)
    cdef mask poor = measures.error > choose(careful, splat(1e-10), splat(3e-3))
    poor = lanes & (poor | rows.curves.search.finest)
    cdef mask wider = (factor > splat(6)) & (parameter.upper - parameter.lower > h * splat(48))
    cdef mask closer = measured & (factor < splat(1.0 / 6))
    closer = closer & (h > magnitude(parameter.trial) * splat(48 * EPSILON))
    rows.broken = rows.broken | (lanes & careful & ~measured & wider)  # it may yet have an effect
    return failed | (poor & (wider | closer))


cdef inline mask review_differences(Rows* rows, mask lanes) noexcept nogil:
    """Set the columns' errors and the next spacings. Return the lanes that should try again."""
    cdef Search* search = rows.curves.search
    cdef Parameter* parameter
    cdef reals rounding = rounding_of_values(rows), noise = splat(0)
    cdef reals spread = larger(rows.model_spread, rows.model_size * splat(1e-4))
    cdef mask again = no_lanes()
    cdef isize j
    rows.model_spread = choose(spread > splat(0), spread, splat(INFINITY))
    for j in range(rows.curves.n):
        parameter = rows.curves.parameters + j
        again = again | review_column(rows, j, lanes & is_free(parameter), rounding)
        noise = larger(noise, parameter.noise)
    assign(&search.level, lanes, rows.model_total / rows.total_roots)
    assign(&search.noise, lanes, keep(noise > splat(4) * rounding, noise))
    assign(&search.jitter, lanes, noise * splat(8 / sqrt(<double>rows.curves.m)))
    assign(&search.attempts, lanes, search.attempts + splat(1))
    return again & (search.attempts < splat(MOST_ATTEMPTS))
