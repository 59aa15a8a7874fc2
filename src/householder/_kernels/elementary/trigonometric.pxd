"""Sines and cosines. With x = k π/2 + r for a whole k, each is ±sin r or ±cos r, and r² < 0.63."""

from libc.math cimport cos, sin

from ..simd.pack cimport (
    LANES, bits, choose, flip_sign, inlined, magnitude, mask, mul_add, nearest_whole, reals, splat,
)
from .library cimport from_library, only_lane
from .polynomials cimport cubic, linear


cdef inline mask is_far(reals x) noexcept nogil:
    """Whether a product of doubles would find k too roughly to keep r in its interval."""
    return magnitude(x) > splat(1e14)


cdef inline inlined sine_near_zero(reals* result, reals r, reals low) noexcept nogil:
    """Find sin(r + low). (sin r - r) / r³ has degree 5 in z = r² on [0, 0.63]."""
    cdef reals z = r * r
    cdef reals series = cubic(
        z, -0.00019841269836362113, 2.755731589908745e-06, -2.5051089888500053e-08,
        1.591513837397633e-10
    )
    series = mul_add(z * z, series, linear(z, -0.16666666666666663, 0.008333333333330684))
    result[0] = r + mul_add(r * z, series, low)


cdef inline inlined cosine_near_zero(reals* result, reals r, reals low) noexcept nogil:
    """Find cos(r + low). (cos r - 1 + r² / 2) / r⁴ has degree 5 in z = r² on [0, 0.63]."""
    cdef reals z = r * r
    cdef reals series = cubic(
        z, 2.480158729851767e-05, -2.755731714444461e-07, 2.0876120020701785e-09,
        -1.1380761312687717e-11
    )
    series = mul_add(z * z, series, linear(z, 0.041666666666666664, -0.001388888888888723))
    result[0] = splat(1) - mul_add(z, mul_add(-z, series, splat(0.5)), r * low)


cdef inline inlined shifted_sine(reals* result, reals x, double quarters) noexcept nogil:
    """Find sin(x + quarters π/2)."""
    # Three doubles add up to π/2, since r can be as small as 6e-19.
    cdef double first = 1.5707963267948966, second = 6.123233995736766e-17
    cdef double third = -1.4973849048591698e-33
    cdef reals k = nearest_whole(x * splat(0.6366197723675814))
    cdef reals exact = mul_add(k, splat(-first), x), r = exact - k * splat(second)
    cdef reals low = mul_add(k, splat(-third), mul_add(k, splat(-second), exact - r))
    cdef reals sine, cosine
    sine_near_zero(&sine, r, low)
    cosine_near_zero(&cosine, r, low)
    # The quadrants are numbered -2, -1, 0 and 1, so that each has the sign of its sine.
    cdef reals turns = nearest_whole(linear(k, 0.25 * quarters + 0.125, 0.25))
    cdef reals quadrant = mul_add(turns, splat(-4), k + splat(quarters))
    result[0] = flip_sign(choose(magnitude(quadrant) == splat(1), cosine, sine), quadrant)


cdef inline reals sin_of(reals x) noexcept nogil:
    """sin x."""
    cdef reals result
    cdef mask rare = is_far(x)
    if LANES == 1:
        return splat(sin(only_lane(x)))
    shifted_sine(&result, magnitude(x), 0)
    result = flip_sign(result, x)
    if bits(rare):
        result = choose(rare, from_library(sin, rare, x), result)
    return result


cdef inline reals cos_of(reals x) noexcept nogil:
    """cos x."""
    cdef reals result
    cdef mask rare = is_far(x)
    if LANES == 1:
        return splat(cos(only_lane(x)))
    shifted_sine(&result, magnitude(x), 1)
    if bits(rare):
        result = choose(rare, from_library(cos, rare, x), result)
    return result
