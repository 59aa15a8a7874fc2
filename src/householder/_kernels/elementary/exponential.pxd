"""Exponentials. With x = k log 2 + r for a whole k, exp x is 2^k exp r, and |r| < 0.3466."""

from libc.math cimport INFINITY, exp, expm1

from ..simd.pack cimport (
    LANES, bits, choose, inlined, keep, magnitude, mask, mul_add, nearest_whole,
    power_of_two, reals, splat,
)
from .library cimport from_library, only_lane
from .polynomials cimport cubic, linear


cdef inline double log_two_high() noexcept nogil:
    """The double nearest to log 2."""
    return 0.6931471805599453


cdef inline double log_two_low() noexcept nogil:
    """What that lacks of log 2."""
    return 2.3190468138462996e-17


cdef inline reals doublings_in(reals x) noexcept nogil:
    """k. A sum as large as `shift` has no bits left for a fraction."""
    cdef double shift = 1.5 * 2.0 ** 52
    return linear(x, shift, 1.4426950408889634) - splat(shift)


cdef inline inlined add_exp_series(reals* total, reals r) noexcept nogil:
    """Add exp r - 1 - r. Its ratio to r² has degree 9 on [-0.3466, 0.3466]."""
    cdef reals r2 = r * r, r4 = r2 * r2
    cdef reals first = cubic(
        r, 0.5000000000000001, 0.16666666666666669, 0.041666666666624136, 0.008333333333330063
    )
    cdef reals second = cubic(
        r, 0.001388888891720967, 0.00019841269863050506, 2.4801521302241082e-05,
        2.7557268464831627e-06
    )
    cdef reals third = linear(r, 2.7620085455018414e-07, 2.510038319586702e-08)
    total[0] = mul_add(r2, mul_add(r4, mul_add(r4, third, second), first), total[0])


cdef inline inlined exponentiate(reals* result, reals high, reals low) noexcept nogil:
    """Find exp(high + low)."""
    # Lanes whose result rounds to 0 work on 0, since some processors are slow to underflow.
    cdef mask nonzero = ~(high < splat(-745.14))
    cdef reals x = keep(nonzero, high), k = doublings_in(x)
    cdef reals r = mul_add(k, splat(-log_two_high()), x) + mul_add(k, splat(-log_two_low()), low)
    cdef reals growth = r, scale, half
    cdef mask extreme = magnitude(x) > splat(708)
    add_exp_series(&growth, r)
    if bits(extreme):  # 2^k may not be a normal number, so it is applied in two steps
        half = keep(extreme, nearest_whole(k * splat(0.5)))
        scale = power_of_two(k - half)
        result[0] = keep(nonzero, mul_add(growth, scale, scale) * power_of_two(half))
        result[0] = choose(x > splat(710), splat(INFINITY), result[0])
    else:
        scale = power_of_two(k)
        result[0] = keep(nonzero, mul_add(growth, scale, scale))


cdef inline reals exp_of(reals x) noexcept nogil:
    """e^x."""
    cdef reals result
    if LANES == 1:
        return splat(exp(only_lane(x)))
    exponentiate(&result, x, splat(0))
    return result


cdef inline inlined expm1_in_parts(reals* high, reals* low, reals x) noexcept nogil:
    """Find e^x - 1 for x in [-708, 708]. The low part is the error of the last rounding."""
    cdef reals k = doublings_in(x), scale = power_of_two(k)
    cdef reals exact = mul_add(k, splat(-log_two_high()), x)
    cdef reals r = mul_add(k, splat(-log_two_low()), exact)
    cdef reals rest = mul_add(k, splat(-log_two_low()), exact - r)
    cdef reals leading = mul_add(scale, r, scale - splat(1))
    add_exp_series(&rest, r)
    high[0] = mul_add(scale, rest, leading)
    low[0] = mul_add(scale, rest, leading - high[0])


cdef inline reals expm1_of(reals x) noexcept nogil:
    """e^x - 1."""
    cdef reals result, low
    cdef mask rare = x > splat(708)
    if LANES == 1:
        return splat(expm1(only_lane(x)))
    expm1_in_parts(&result, &low, choose(x < splat(-40), splat(-40), x))
    if bits(rare):
        result = choose(rare, from_library(expm1, rare, x), result)
    return choose(x == splat(0), x, result)
