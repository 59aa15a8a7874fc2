"""The robust losses, as functions of u = |residual| / (tuning * scale), which may be infinite.

A loss ρ is u²/2 near 0. Its derivative is ψ, and reweighting gives a row the factor ψ(u) / u.
"""

from libc.math cimport INFINITY

from ..simd.pack cimport *
from .request cimport CAUCHY, HUBER, LossKind

cdef extern from "<cmath>" nogil:
    double log1p(double)


cdef inline reals scale_of_median(reals median) noexcept nogil:
    """The deviation of normal errors whose sizes have this median."""
    return median / splat(0.6744897501960817)


cdef inline reals inverse_threshold(double tuning, reals scale) noexcept nogil:
    """What turns a residual's size into u. It is finite, so at scale 0 an exact row has u = 0."""
    return splat(1) / larger(scale * splat(tuning), splat(TINY))


cdef inline reals robust_weight(LossKind loss, reals u) noexcept nogil:
    cdef reals inside
    if loss == HUBER:
        return splat(1) / larger(u, splat(1))
    if loss == CAUCHY:
        return splat(1) / mul_add(u, u, splat(1))
    inside = larger(mul_add(-u, u, splat(1)), splat(0))
    return inside * inside


cdef inline reals influence(LossKind loss, reals u) noexcept nogil:
    """ψ(u)"""
    if loss == HUBER:
        return smaller(u, splat(1))
    return keep(u < splat(INFINITY), u * robust_weight(loss, u))


cdef inline reals influence_slope(LossKind loss, reals u) noexcept nogil:
    """ψ'(u)"""
    cdef reals factor
    if loss == HUBER:
        return keep(u <= splat(1), splat(1))
    if loss == CAUCHY:
        factor = robust_weight(loss, u)
        return factor * (factor + factor - splat(1))
    return keep(u < splat(1), (splat(1) - u * u) * (splat(1) - splat(5) * u * u))


cdef inline reals loss_value(LossKind loss, reals u) noexcept nogil:
    """ρ(u)"""
    cdef reals square = u * u
    cdef int lane
    if loss == HUBER:
        return choose(u <= splat(1), square * splat(0.5), u - splat(0.5))
    if loss == CAUCHY:
        for lane in range(LANES):
            lanes_of(&square)[lane] = <real>log1p(lanes_of(&square)[lane])
        return square * splat(0.5)
    square = smaller(square, splat(1))
    return square * (splat(3) + square * (square - splat(3))) * splat(1.0 / 6)
