"""The robust losses, as functions of u = |residual| / (tuning * scale), which may be infinite.

A loss ρ is u²/2 near 0. Its derivative is ψ, and reweighting gives a row the weight ψ(u) / u.
"""

from libc.math cimport INFINITY

from ..simd.pack cimport *
from .request cimport CAUCHY, HUBER, LossKind


cdef inline reals scale_of_median(reals median) noexcept nogil:
    """Return the standard deviation of normal errors whose sizes have this median."""
    return median / splat(0.6744897501960817)


cdef inline reals inverse_threshold(double tuning, reals scale) noexcept nogil:
    """Return 1 / (tuning * scale), which turns a residual's size into u.

    It is finite, so at scale 0 an exact row has u = 0.
    """
    return splat(1) / larger(scale * splat(tuning), splat(TINY))


cdef inline reals robust_weight(LossKind loss, reals u) noexcept nogil:
    """Return ψ(u) / u."""
    cdef reals inside
    if loss == HUBER:
        return splat(1) / larger(u, splat(1))
    if loss == CAUCHY:
        return splat(1) / mul_add(u, u, splat(1))
    inside = larger(mul_add(-u, u, splat(1)), splat(0))
    return inside * inside


cdef inline reals influence(LossKind loss, reals u) noexcept nogil:
    """Return ψ(u)."""
    if loss == HUBER:
        return smaller(u, splat(1))
    return keep(u < splat(INFINITY), u * robust_weight(loss, u))


cdef inline reals influence_slope(LossKind loss, reals u) noexcept nogil:
    """Return ψ'(u)."""
    cdef reals weight
    if loss == HUBER:
        return keep(u <= splat(1), splat(1))
    if loss == CAUCHY:
        weight = robust_weight(loss, u)
        return weight * (weight + weight - splat(1))
    return keep(u < splat(1), (splat(1) - u * u) * (splat(1) - splat(5) * u * u))
