"""Powers, as exp(y log x). That exponent can reach 745, so it needs ten bits more than a double."""

from libc.math cimport pow

from ..simd.pack cimport (
    LANES, bits, choose, flip_sign, inlined, keep, lanes_of, magnitude, mask, mul_add, outlined,
    power_of_two, real, reals, splat,
)
from .exponential cimport exponentiate, log_two_high, log_two_low
from .library cimport only_lane
from .logarithm cimport atanh_series, is_reducible, octave_of


cdef inline inlined add_smaller_product(reals* high, reals* low, reals a, reals b) noexcept nogil:
    """Add a b to high + low. It must be at most half of `high`, unless that is 0."""
    cdef reals before = high[0]
    high[0] = mul_add(a, b, before)
    low[0] = low[0] + mul_add(a, b, before - high[0])


cdef inline inlined log_in_parts(reals* high, reals* low, reals x) noexcept nogil:
    """Find log x to about 63 bits, in the terms of logarithm.pxd."""
    cdef reals k = octave_of(x), f = mul_add(x, power_of_two(-k), splat(-1))
    cdef reals inverse = splat(1) / (splat(2) + f), s = f * inverse
    cdef reals s_low = mul_add(-s, f, mul_add(s, splat(-2), f)) * inverse
    cdef reals z = s * s, z_low = mul_add(s, s, -z)
    cdef reals cube = s * z, cube_low = mul_add(s, z_low, mul_add(s, z, -cube))

    # 2 atanh s = 2 s + s³ factor.
    cdef reals series, factor = splat(2.0 / 3.0)
    cdef reals factor_low = mul_add(z_low, splat(0.4), splat(3.700743415417188e-17))
    atanh_series(&series, z)
    add_smaller_product(&factor, &factor_low, z, series)

    # The derivative of 2 atanh s is 2 (1 + z + z² + ...).
    cdef reals part = s + s, rest = s_low + s_low
    rest = mul_add(rest, mul_add(z, z, z), rest)
    rest = mul_add(cube, factor_low, mul_add(cube_low, factor, rest))
    add_smaller_product(&part, &rest, cube, factor)

    cdef reals whole = k * splat(log_two_high())
    rest = rest + mul_add(k, splat(log_two_low()), mul_add(k, splat(log_two_high()), -whole))
    high[0] = whole + part
    low[0] = rest + (part + (whole - high[0]))


cdef inline outlined pow_for_lanes(unsigned lanes, reals* x, reals y) noexcept nogil:
    cdef int lane
    for lane in range(LANES):
        if lanes >> lane & 1:
            lanes_of(x)[lane] = <real>pow(lanes_of(x)[lane], lanes_of(&y)[lane])


cdef inline reals pow_of(reals x, reals y) noexcept nogil:
    """x^y."""
    cdef reals high, low, exponent, result, others
    cdef mask ordinary = is_reducible(x) & (magnitude(y) < splat(1e30)), rare
    if LANES == 1:
        return splat(pow(only_lane(x), only_lane(y)))
    log_in_parts(&high, &low, choose(ordinary, x, splat(1)))
    exponent = y * high
    exponentiate(&result, exponent, mul_add(y, low, mul_add(y, high, -exponent)))
    if bits(~ordinary):
        # A positive power of +0 is common, since many predictors start there.
        rare = ~(ordinary | (x == splat(0)) & (flip_sign(splat(1), x) > x) & (y > splat(0)))
        result = keep(ordinary, result)
        if bits(rare):
            others = x
            pow_for_lanes(bits(rare), &others, y)
            result = choose(rare, others, result)
    return result
