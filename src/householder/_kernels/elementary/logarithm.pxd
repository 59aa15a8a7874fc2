"""Logarithms. With x = 2^k (1 + f) for a whole k, log x is k log 2 + log(1 + f).

Here f lies in [-1/4, 1/2]. With s = f / (2 + f), log(1 + f) = 2 atanh s = 2 s + 2 s³ / 3 + ...
"""

from libc.math cimport log, log1p

from ..simd.pack cimport (
    LANES, TINY, bits, choose, exponent_field, inlined, mask, mul_add, power_of_two, reals, splat,
)
from .exponential cimport log_two_high, log_two_low
from .library cimport from_library, only_lane
from .polynomials cimport cubic, linear


cdef inline mask is_reducible(reals x) noexcept nogil:
    """Whether x is positive, and both it and 2^-k are normal numbers."""
    return (x >= splat(TINY)) & (x <= splat(1 / TINY))


cdef inline reals octave_of(reals x) noexcept nogil:
    """k."""
    return exponent_field(x * splat(4.0 / 3.0))


cdef inline inlined atanh_series(reals* result, reals z) noexcept nogil:
    """Find (2 atanh s - 2 s - 2 s³ / 3) / s⁵. It has degree 7 in z = s² on [0, 1/25]."""
    cdef reals z2 = z * z
    cdef reals first = linear(z, 0.28571428571435636, 0.22222222218517385)
    cdef reals second = cubic(
        z, 0.18181818920691084, 0.15384543159505473, 0.13337155343891088, 0.11653325572378419
    )
    second = mul_add(z2 * z2, splat(0.1219181334216037), second)
    # The constant comes last, since powers need all of its precision.
    result[0] = mul_add(z, mul_add(z2, second, first), splat(0.39999999999999997))


cdef inline inlined log_of_reduced(reals* result, reals k, reals f) noexcept nogil:
    """Find k log 2 + log(1 + f). As 2 s = f - s f, the rounding of s spares the leading term."""
    cdef reals s = f / (splat(2) + f), z = s * s, series
    atanh_series(&series, z)
    series = mul_add(z, mul_add(z, series, splat(2.0 / 3.0)), -f)
    series = mul_add(s, series, mul_add(k, splat(log_two_low()), f))
    result[0] = mul_add(k, splat(log_two_high()), series)


cdef inline reals log_of(reals x) noexcept nogil:
    """The natural logarithm."""
    cdef reals result, k = octave_of(x)
    cdef mask rare = ~is_reducible(x)
    if LANES == 1:
        return splat(log(only_lane(x)))
    log_of_reduced(&result, k, mul_add(x, power_of_two(-k), splat(-1)))
    if bits(rare):
        result = choose(rare, from_library(log, rare, x), result)
    return result


cdef inline reals log1p_of(reals x) noexcept nogil:
    """log(1 + x)."""
    cdef reals result, rounded = splat(1) + x, k = octave_of(rounded), scale = power_of_two(-k)
    cdef mask rare = ~is_reducible(rounded)
    if LANES == 1:
        return splat(log1p(only_lane(x)))
    # Taken from x itself, f loses nothing to the rounding of 1 + x.
    log_of_reduced(&result, k, mul_add(x, scale, scale - splat(1)))
    if bits(rare):
        result = choose(rare, from_library(log1p, rare, x), result)
    return choose(x == splat(0), x, result)
