"""Numbers that never underflow or overflow, each with an exponent of its own.

Only the builds in double precision use them. They hold no NaN or Inf.
"""

from ..qr.scaling cimport exponent_of, power, times
from ..simd.pack cimport *

cdef extern from *:
    const double NO_EXPONENT "(-1e18)"  # that of zero, far below any other

# fraction * 2^exponent. The exponent is whole, and the fraction is 0 or of a size near 1.
ctypedef struct Extended:
    pack fraction
    reals exponent


cdef inline Extended extended_zero() noexcept nogil:
    """Return 0."""
    return Extended(constant(0), splat(NO_EXPONENT))


cdef inline Extended extended_one() noexcept nogil:
    """Return 1."""
    return Extended(constant(1), splat(0))


cdef inline mask is_nonzero(reals exponent) noexcept nogil:
    """Return the lanes in which an exponent, or a sum of a few, belongs to no zero."""
    return exponent > splat(NO_EXPONENT / 2)


cdef inline Extended normalised(pack value, reals exponent) noexcept nogil:
    """Return value * 2^exponent, for a value far from overflow. No part of it is -0."""
    cdef reals size = size_of(value)
    cdef mask nonzero = size > splat(0)
    cdef reals shift = keep(nonzero, exponent_field(size))
    return Extended(
        value * power_of_two(-shift) + constant(0),
        choose(nonzero, exponent + shift, splat(NO_EXPONENT)),
    )


cdef inline Extended extend(pack value) noexcept nogil:
    """Return any finite number, exactly."""
    cdef reals shift = exponent_of(size_of(value))
    return normalised(times(value, power(-shift)), shift)


cdef inline reals log_size(Extended x) noexcept nogil:
    """Return the binary logarithm of a normalised number's size, to within a tenth."""
    return x.exponent + (size_of(x.fraction) - splat(1))


cdef inline Extended negated(Extended x) noexcept nogil:
    """Return -x."""
    return Extended(-x.fraction, x.exponent)


cdef inline Extended conjugated(Extended x) noexcept nogil:
    """Return the conjugate."""
    return Extended(conjugate(x.fraction), x.exponent)


cdef inline Extended either(mask first, Extended x, Extended y) noexcept nogil:
    """Return x where the mask is set, and else y."""
    return Extended(choose(first, x.fraction, y.fraction), choose(first, x.exponent, y.exponent))


cdef inline Extended raw_product(Extended x, Extended y) noexcept nogil:
    """Return x y as a term for `sum_of`, which normalises it."""
    return Extended(x.fraction * y.fraction, x.exponent + y.exponent)


cdef inline Extended raw_square(Extended x) noexcept nogil:
    """Return |x|², likewise."""
    return Extended(as_pack(add_square(x.fraction, splat(0))), x.exponent + x.exponent)


cdef inline Extended product(Extended x, Extended y) noexcept nogil:
    """Return x y."""
    return normalised(x.fraction * y.fraction, x.exponent + y.exponent)


cdef inline Extended inverse_of(Extended x) noexcept nogil:
    """Return 1 / x, or 0 for 0."""
    return normalised(keep(is_nonzero(x.exponent), constant(1) / x.fraction), -x.exponent)


cdef inline pack fraction_at(Extended x, reals exponent) noexcept nogil:
    """Return x / 2^exponent, for a sum with a number of that exponent. A negligible x stays so."""
    return x.fraction * power_of_two(larger(x.exponent - exponent, splat(-200)))


cdef inline Extended sum_of(Extended x, Extended y) noexcept nogil:
    """Return x + y."""
    cdef reals exponent = larger(x.exponent, y.exponent)
    return normalised(fraction_at(x, exponent) + fraction_at(y, exponent), exponent)


cdef inline Extended length_of(Extended x, Extended y) noexcept nogil:
    """Return √(|x|² + |y|²)."""
    cdef reals exponent = larger(x.exponent, y.exponent)
    cdef reals squares = add_square(fraction_at(x, exponent), splat(0))
    return normalised(as_pack(root(add_square(fraction_at(y, exponent), squares))), exponent)
