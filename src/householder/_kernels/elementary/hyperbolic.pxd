"""The hyperbolic tangent. For a positive x, it is g / (g + 2), where g = exp 2x - 1."""

from libc.math cimport tanh

from ..simd.pack cimport LANES, choose, flip_sign, magnitude, mul_add, reals, splat
from .exponential cimport expm1_in_parts
from .library cimport only_lane


cdef inline reals tanh_of(reals x) noexcept nogil:
    """tanh x."""
    cdef reals g, g_low, inverse, t, gap, size = magnitude(x)
    if LANES == 1:
        return splat(tanh(only_lane(x)))
    expm1_in_parts(&g, &g_low, choose(size > splat(20), splat(40), size + size))
    inverse = splat(1) / (g + splat(2))
    t = g * inverse
    # One step of Newton's method on g (1 - t) - 2 t = 0 undoes the roundings so far.
    gap = splat(1) - t
    t = mul_add(mul_add(g_low, gap, mul_add(g, gap, t * splat(-2))), inverse, t)
    return flip_sign(t, x)
