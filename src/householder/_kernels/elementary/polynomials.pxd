"""Pieces of polynomials, for Estrin's scheme. Its short chains let the rows of a loop overlap.

Each polynomial in this folder interpolates its function at the Chebyshev nodes of an interval.
Its docstring gives the function, the interval and the degree, and the coefficients are those of
`mpmath.chebyfit(function, interval, degree + 1)` at 60 digits, rounded to doubles.
"""

from ..simd.pack cimport mul_add, reals, splat


cdef inline reals linear(reals x, double c0, double c1) noexcept nogil:
    """c0 + c1 x."""
    return mul_add(x, splat(c1), splat(c0))


cdef inline reals cubic(reals x, double c0, double c1, double c2, double c3) noexcept nogil:
    """c0 + c1 x + c2 x² + c3 x³."""
    return mul_add(x * x, linear(x, c2, c3), linear(x, c0, c1))
