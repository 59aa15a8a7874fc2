"""Step one: the reflection that sends a column x to βe₁.

The convention is LAPACK's: β is real, with the sign opposite to x₀, so that u = x - βe₁ suffers
no cancellation. We keep u as it stands, which leaves the column below its head untouched, and
apply the reflection as c + u w (uᴴc) with w = 1 / (β u₀).
"""

from ..simd.pack cimport *

ctypedef struct Reflector:
    pack head  # u₀
    pack weight  # w, or 0 for the identity


cdef inline reals negligible_square() noexcept nogil:
    """Sums of squares below this have lost digits to underflow, and count as zero."""
    return splat(TINY * (2.0 ** 52 if DOUBLE else 2.0 ** 10))


cdef inline inlined make_reflector(pack* pivot, reals tail, Reflector* reflector) noexcept nogil:
    """Make a column's reflector and replace x₀ by β, given the sum of squares of its tail.

    The squares must be in range. If the tail is negligible and x₀ real, the reflector is the
    identity.
    """
    cdef pack head = pivot[0]
    cdef reals rest = add_imag_square(head, tail)
    cdef mask finished = rest <= negligible_square()
    cdef reals beta = flip_sign(root(mul_add(head.re, head.re, rest)), -head.re)
    reflector.head = head - as_pack(beta)
    reflector.weight = keep(~finished, reciprocal(reflector.head, beta))
    pivot[0] = as_pack(choose(finished, head.re, beta))


cdef inline mask is_identity(Reflector* reflector) noexcept nogil:
    """The lanes in which the reflector changes nothing."""
    return modulus_bound(reflector.weight) == splat(0)


cdef inline pack lapack_tau(Reflector* reflector, reals beta) noexcept nogil:
    """The reflector's τ in LAPACK's form I - τvvᴴ, given the β that it made."""
    return keep(~is_identity(reflector), -reflector.head / as_pack(beta))


cdef inline pack lapack_scale(Reflector* reflector) noexcept nogil:
    """The factor that turns u into LAPACK's v, whose head is 1. It is 0 for the identity."""
    return keep(~is_identity(reflector), reciprocal(reflector.head, splat(1)))


cdef inline Reflector from_lapack(pack tau) noexcept nogil:
    """The reflector that applies (I - τvvᴴ)ᴴ, for a tail that is LAPACK's v."""
    cdef Reflector reflector
    reflector.head = constant(1)
    reflector.weight = -conjugate(tau)
    return reflector
