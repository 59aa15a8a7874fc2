"""Sums of products in twice the working precision (Dekker; Ogita, Rump and Oishi)."""

from ..simd.pack cimport *

cdef extern from *:
    enum:
        FUSED "(LANES > 1)"  # the baseline's mul_add rounds twice

ctypedef struct Wide:  # high + low
    pack high, low


cdef inline Wide widened(pack value) noexcept nogil:
    """The same value, with a low part of 0."""
    return Wide(value, constant(0))


cdef inline reals upper_half(reals value) noexcept nogil:
    """The leading half of a value's bits, by Veltkamp's split. Products of halves are exact."""
    cdef reals stretched = value * splat(134_217_729 if DOUBLE else 4097)
    return stretched - (stretched - value)


cdef inline inlined add_exactly(reals* high, reals* low, reals term, reals rest) noexcept nogil:
    """Add term + rest to high + low by Knuth's two-sum. `rest` must be far below the term."""
    cdef reals before = high[0], total = before + term, taken = total - before
    high[0] = total
    low[0] = low[0] + (((before - (total - taken)) + (term - taken)) + rest)


cdef inline inlined add_real_product(
    reals* high, reals* low, reals a, reals b, reals b_low
) noexcept nogil:
    """Add a (b + b_low) to high + low, along with the rounding error of a b."""
    cdef reals product = a * b, error, a_top, b_top
    if FUSED:
        error = mul_add(a, b, -product)
    else:
        a_top, b_top = upper_half(a), upper_half(b)
        error = (a_top * b_top - product) + a_top * (b - b_top) + (a - a_top) * b_top
        error = error + (a - a_top) * (b - b_top)
    add_exactly(high, low, product, mul_add(a, b_low, error))


cdef inline inlined add_product(Wide* total, pack a, Wide b) noexcept nogil:
    """Add a b to the total. Nothing is scaled, so the entries must be well within range."""
    cdef reals* high = parts_of(&total.high)
    cdef reals* low = parts_of(&total.low)
    cdef reals imaginary = parts_of(&a)[PARTS - 1]
    cdef int part, other
    for part in range(PARTS):
        add_real_product(
            high + part, low + part, a.re, parts_of(&b.high)[part], parts_of(&b.low)[part]
        )
        if PARTS == 2:
            other = PARTS - 1 - part
            add_real_product(
                high + part, low + part, imaginary if part else -imaginary,
                parts_of(&b.high)[other], parts_of(&b.low)[other],
            )


cdef inline inlined add_wide(Wide* total, Wide term) noexcept nogil:
    """Add a term to the total."""
    cdef int part
    for part in range(PARTS):
        add_exactly(
            parts_of(&total.high) + part, parts_of(&total.low) + part, parts_of(&term.high)[part],
            parts_of(&term.low)[part],
        )


cdef inline inlined renormalise(Wide* value) noexcept nogil:
    """Make `high` the nearest number to high + low, and `low` what is left."""
    cdef Wide rest = widened(value.low)
    value.low = constant(0)
    add_wide(value, rest)


cdef inline Wide wide_total_of_lanes(Wide value) noexcept nogil:
    """The sum of the lanes' values, in every lane."""
    cdef Wide total = widened(constant(0))
    cdef int lane
    for lane in range(LANES):
        add_wide(&total, Wide(
            broadcast(<char*>(lanes_of(&value.high.re) + lane), sizeof(reals)),
            broadcast(<char*>(lanes_of(&value.low.re) + lane), sizeof(reals)),
        ))
    return total
