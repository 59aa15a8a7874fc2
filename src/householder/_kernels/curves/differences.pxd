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
    MOST_ATTEMPTS = 8  # at the Jacobian of one point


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
    """Gather a block of values at each lane's point of that number; its first, if it did not ask."""
    cdef isize points[LANES]
    cdef int lane
    point = keep(asked, point)
    for lane in range(LANES):
        points[lane] = rows.curves.search.first_point[lane] + <isize>lanes_of(&point)[lane]
    gather_listed(&rows.request.calls.values, points, rows.first, rows.count, column)


cdef inline void correct_difference(Rows* rows, isize j, mask careful, reals point) noexcept nogil:
    """Add the quadratic and cubic terms to a block of column j, from the two points after this."""
    cdef Measures* measures = rows.columns + j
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
        measures.differences[1] = measures.differences[1] + magnitude(weighted(second, rows.roots[i]))
        measures.differences[2] = measures.differences[2] + magnitude(weighted(third, rows.roots[i]))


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
    cdef reals inverse, total, point = splat(1)
    cdef mask asked
    cdef isize i, j
    measure_values(rows)
    for j in range(rows.curves.n):
        asked = lanes & search.linearising & is_free(rows.curves.parameters + j)
        column, total = rows.model[j].at, rows.columns[j].differences[0]
        inverse = keep(asked, splat(1) / rows.curves.parameters[j].offsets[0])
        gather_values(rows, asked, point, column)
        for i in range(rows.count):
            column[i].re = (column[i].re - values[i].re) * inverse
            total = total + magnitude(weighted(column[i].re, rows.roots[i]))
        rows.columns[j].differences[0] = total
        if bits(asked & search.careful):
            correct_difference(rows, j, asked & search.careful, point)
        point = point + keep(asked, choose(search.careful, splat(3), splat(1)))


cdef inline reals review_careful(
    Measures* measures, reals lost, reals share, double epsilon
) noexcept nogil:
    """Set a careful difference's error, and return the factor that its spacing needs.

    `lost` is the share of it that rounding should explain, and `share` its size beside the model's
    whole variation.
    """
    cdef reals second = measures.differences[1] / measures.differences[0]
    cdef reals third = measures.differences[2] / measures.differences[0]
    measures.error = lost + third + third
    # Noise shows in both terms, and bending mostly in one. More than 1e-6 is not noise.
    lost = larger(lost, smaller(smaller(second, third), lost * splat(1e-6 / epsilon)))
    cdef reals bent = larger(second * second, third - second - second)
    bent = larger(bent, keep(second > splat(1e-2), share * share))  # beyond all bends, it saturates
    return smaller(cube_root_of(lost / bent), smaller(lost * splat(1e12), splat(1e3)))


cdef inline mask review_differences(Rows* rows, mask lanes) noexcept nogil:
    """Set the columns' errors and the next spacings. Return the lanes that should try again."""
    cdef Search* search = rows.curves.search
    cdef Parameter* parameter
    cdef Measures* measures
    cdef reals noise = rows.model_size, spread = larger(rows.model_spread, noise * splat(1e-4))
    cdef reals h, size, change, lost, bent, factor, jitter = splat(0)
    cdef mask failed, measured, poor, again = no_lanes(), careful = search.careful
    cdef double epsilon = rows.request.epsilon
    cdef isize j
    spread = choose(spread > splat(0), spread, splat(INFINITY))
    noise = noise * splat(epsilon)
    for j in range(rows.curves.n):  # the model's terms may be far larger than their sum
        size = rows.columns[j].differences[0] * magnitude(rows.curves.parameters[j].trial)
        noise = noise + keep(is_finite(size), size * splat(EPSILON))
    for j in range(rows.curves.n):
        parameter, measures = rows.curves.parameters + j, rows.columns + j
        h = magnitude(parameter.offsets[0])
        size = larger(magnitude(parameter.trial), parameter.typical)
        change = measures.differences[0] * h
        failed = lanes & is_free(parameter) & ~is_finite(change + measures.differences[2])
        measured = lanes & (change > splat(0)) & ~failed
        lost, bent = noise / change + splat(epsilon), larger(change / spread, h / size)
        factor = smaller(root(lost / bent), splat(1e-2) * size / h)
        measures.error = lost + bent
        if bits(lanes & careful):
            bent = measures.error
            assign(&factor, careful, review_careful(measures, lost, change / spread, epsilon))
            assign(&measures.error, ~careful, bent)
            lost = smaller(measures.differences[1], measures.differences[2]) * h
            jitter = larger(jitter, keep(measured & careful, lost))
        measures.error = choose(measured, smaller(measures.error, splat(1)), splat(1))
        # A change that has no effect may be too small. Where the model fails, come closer.
        size = choose(careful, larger(size, splat(1)) * splat(1e-3), size * splat(sqrt(epsilon)))
        assign(&factor, ~measured, smaller(size / h, splat(1e3)))
        assign(&factor, failed, choose(parameter.side == splat(0), splat(1), splat(1e-3)))
        assign(&parameter.side, failed, choose(parameter.side == splat(0), splat(-1), -parameter.side))
        assign(&parameter.spacing, lanes & is_free(parameter), h * factor)
        factor = smaller(factor, (parameter.upper - parameter.lower) * splat(0.125) / h)
        poor = measures.error > choose(careful, splat(1e-10), splat(3e-3))
        poor = poor & ((factor > splat(6)) | (measured & (factor < splat(1.0 / 6))))
        again = again | failed | (poor & is_free(parameter))
    assign(&search.level, lanes, rows.model_total / rows.total_roots)
    jitter = smaller(jitter * splat(8 / sqrt(<double>rows.curves.m)), search.y_norm * splat(1e-6))
    assign(&search.jitter, lanes, jitter)
    assign(&search.attempts, lanes, search.attempts + splat(1))
    return lanes & again & (search.attempts < splat(MOST_ATTEMPTS))
