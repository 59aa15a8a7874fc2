"""Numbers with twice the working digits: doubles for single precision, else pairs of doubles."""

from ..base.views cimport isize
from ..qr.scaling cimport exponent_of, power, times
from ..simd.pack cimport *
from ..steps.wide_sums cimport Wide, add_product, renormalise

cdef extern from "simd/doubles.h" nogil:
    ctypedef void flattened "HH_FLAT void"  # as `outlined`, with all else that it calls inlined

    cppclass doubles "Doubles":  # one for each lane
        doubles operator+(doubles)
        doubles operator-(doubles)
        doubles operator*(doubles)
        doubles operator/(doubles)
        doubles operator-()
        mask operator<(doubles)

    doubles to_doubles(reals)
    reals to_reals(doubles)
    doubles splat_double(double)
    doubles double_power(reals exponent)
    reals double_exponent "exponent_field"(doubles)
    doubles absolute "magnitude"(doubles)
    doubles select "choose"(mask, doubles, doubles)
    doubles zero_if_less(doubles a, doubles b, doubles value)
    # A sum so much smaller than its terms holds nothing but a few hundred roundings.
    const double NOISE "(HH_DOUBLE ? 0x1p-92 : 0x1p-44)"
    const double UNDERFLOW "0x1p-1010"  # products below it lose digits

cdef enum:
    WORDS = PARTS * (1 + DOUBLE)

ctypedef struct Extended:  # in double precision it is laid out as a Wide
    doubles word[WORDS]

# A sum of products in the making.
ctypedef struct Sum:
    Extended value
    doubles terms  # the sum of their sizes


cdef inline Extended extend(pack value) noexcept nogil:
    """Return a pack as an extended number."""
    cdef Extended result
    cdef int w
    for w in range(WORDS):
        result.word[w] = to_doubles(parts_of(&value)[w]) if w < PARTS else splat_double(0)
    return result


cdef inline pack rounded(Extended a) noexcept nogil:
    """Return an extended number in the working precision."""
    return make_pack(to_reals(a.word[0]), to_reals(a.word[PARTS - 1]))


cdef inline doubles modulus(Extended a) noexcept nogil:
    """Return |re| + |im|."""
    if PARTS == 1:
        return absolute(a.word[0])
    return absolute(a.word[0]) + absolute(a.word[PARTS - 1])


cdef inline mask is_zero(Extended a) noexcept nogil:
    """Return the lanes in which a number is 0."""
    return modulus(a) * splat_double(2.0 ** 100) < splat_double(UNDERFLOW)


cdef inline Extended either(mask first, Extended a, Extended b) noexcept nogil:
    """Return a in the lanes of `first`, and b in the others."""
    cdef int w
    for w in range(WORDS):
        a.word[w] = select(first, a.word[w], b.word[w])
    return a


cdef inline Extended negated(Extended a) noexcept nogil:
    """Return -a."""
    cdef int w
    for w in range(WORDS):
        a.word[w] = -a.word[w]
    return a


cdef inline doubles in_every_lane(doubles* values, isize lane) noexcept nogil:
    """Return one lane's value in all lanes."""
    return splat_double((<double*>values)[lane])


cdef inline reals exponent_of_size(doubles size) noexcept nogil:
    """Return floor(log2 size), which is very low for 0."""
    return exponent_of(to_reals(size)) if DOUBLE else double_exponent(size)


cdef inline Extended shifted(Extended a, reals exponent) noexcept nogil:
    """Return a times 2^exponent."""
    cdef int w
    for w in range(WORDS):
        if DOUBLE:
            a.word[w] = to_doubles(times(as_pack(to_reals(a.word[w])), power(exponent)).re)
        else:
            a.word[w] = a.word[w] * double_power(
                smaller(larger(exponent, splat(-1000)), splat(1000))
            )
    return a


cdef inline Sum start_sum(Extended first) noexcept nogil:
    """Return the Sum of one term."""
    return Sum(first, modulus(first))


cdef inline inlined subtract_product(Sum* total, Extended a, Extended b) noexcept nogil:
    """Subtract a b from a Sum, and count it among the terms."""
    cdef doubles* parts = total.value.word
    cdef Wide* wide = <Wide*>parts
    total.terms = total.terms + modulus(a) * modulus(b)
    if DOUBLE:
        add_product(wide, -(<Wide*>&a).high, (<Wide*>&b)[0])
        wide.low = mul_sub((<Wide*>&a).low, (<Wide*>&b).high, wide.low)
        return
    parts[0] = parts[0] - a.word[0] * b.word[0]
    if PARTS == 2:
        parts[0] = parts[0] + a.word[PARTS - 1] * b.word[PARTS - 1]
        parts[PARTS - 1] = parts[PARTS - 1] - (
            a.word[0] * b.word[PARTS - 1] + a.word[PARTS - 1] * b.word[0]
        )


cdef inline Extended value_of(Sum total) noexcept nogil:
    """Return a Sum's value."""
    if DOUBLE:
        renormalise(<Wide*>&total.value)
    return total.value


cdef inline Extended cleared_if_less(doubles a, doubles b, Extended value) noexcept nogil:
    """Return the value, or 0 in the lanes where a < b."""
    cdef int w
    for w in range(WORDS):
        value.word[w] = zero_if_less(a, b, value.word[w])
    return value


cdef inline Extended remainder(Sum total, double level) noexcept nogil:
    """Return a Sum's value, or exactly 0 if that is below `level` times the size of its terms."""
    cdef Extended value = value_of(total)
    return cleared_if_less(
        modulus(value) * splat_double(1 / level), total.terms + splat_double(UNDERFLOW), value
    )


cdef inline Extended product(Extended a, Extended b) noexcept nogil:
    """Return a b."""
    cdef Sum total = start_sum(extend(constant(0)))
    subtract_product(&total, negated(a), b)
    return value_of(total)


cdef inline Extended inverse_of(Extended a) noexcept nogil:
    """Return 1 / a, by one step of Newton's method from a double."""
    cdef Extended guess = extend(constant(0))
    cdef doubles unit, scale = splat_double(1) / modulus(a), square = splat_double(0)
    cdef Sum miss = start_sum(extend(constant(1))), total
    cdef int part
    for part in range(PARTS):
        unit = a.word[part] * scale
        guess.word[part], square = -unit if part else unit, square + unit * unit
    for part in range(PARTS):
        guess.word[part] = guess.word[part] / square * scale
    subtract_product(&miss, a, guess)
    total = start_sum(guess)
    subtract_product(&total, negated(guess), value_of(miss))
    return value_of(total)
