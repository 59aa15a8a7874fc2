"""Step two for columns that are short enough to stay in registers while they meet reflectors.

A sweep would load every entry twice for each of those.
"""

from ..base.tuning cimport LARGEST_HELD
from ..base.views cimport isize
from ..simd.pack cimport *
from .reflector cimport Reflector

# A tile's reflectors. Their tails lie below its diagonal.
ctypedef struct Reflections:
    Reflector* reflectors
    pack* tile
    isize ld, rows, count


cdef inline inlined reflect_column(
    Reflector reflector, pack* vector, isize ld, pack* column, isize j, isize rows
) noexcept nogil:
    """Reflect a column of consecutive packs from row j down. `vector` has the tail below that."""
    cdef pack gain = conjugate(reflector.head) * column[j], odd
    cdef isize i, half = j + (rows - j + 1) // 2 if rows - j > 4 else rows
    for i in range(j + 1, half):
        gain = conj_mul_add(vector[i * ld], column[i], gain)
    if half < rows:  # a second sum shortens the chain
        odd = conjugate(vector[half * ld]) * column[half]
        for i in range(half + 1, rows):
            odd = conj_mul_add(vector[i * ld], column[i], odd)
        gain = gain + odd
    gain = reflector.weight * gain
    column[j] = mul_add(reflector.head, gain, column[j])
    for i in range(j + 1, rows):
        column[i] = mul_add(vector[i * ld], gain, column[i])


cdef inline inlined reflect_each(Reflections stored, pack* column, isize j) noexcept nogil:
    """Apply reflector j, if it is among those stored."""
    if j < stored.count:
        reflect_column(stored.reflectors[j], stored.tile + j, stored.ld, column, j, stored.rows)


cdef inline inlined reflect_in_turn(Reflections stored, pack* column) noexcept nogil:
    """Apply all stored reflectors to a column. The sizes must be constants, up to LARGEST_HELD."""
    unrolled(LARGEST_HELD, reflect_each, stored, column)
