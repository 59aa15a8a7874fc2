"""Step two for columns that are short enough to stay in registers while they meet reflectors.

A sweep would store every entry once for each of those.
"""

from ..base.tuning cimport LARGEST_HELD
from ..base.views cimport isize
from ..simd.pack cimport *
from .reflector cimport Reflector

# A tile's reflectors from `first` up to `stop`. Their tails lie below its diagonal.
ctypedef struct Reflections:
    Reflector* reflectors
    pack* tile
    isize ld, rows, first, stop


cdef inline inlined reflect_column(Reflections stored, pack* column, isize j) noexcept nogil:
    """Apply reflector j to a column of consecutive packs."""
    cdef pack* tail = stored.tile + j
    cdef pack head = stored.reflectors[j].head, odd
    cdef pack gain = conjugate(head) * column[j]
    cdef isize i, half = j + (stored.rows - j + 1) // 2 if stored.rows - j > 4 else stored.rows
    for i in range(j + 1, half):
        gain = conj_mul_add(tail[i * stored.ld], column[i], gain)
    if half < stored.rows:  # a second sum shortens the chain
        odd = conjugate(tail[half * stored.ld]) * column[half]
        for i in range(half + 1, stored.rows):
            odd = conj_mul_add(tail[i * stored.ld], column[i], odd)
        gain = gain + odd
    gain = stored.reflectors[j].weight * gain
    column[j] = mul_add(head, gain, column[j])
    for i in range(j + 1, stored.rows):
        column[i] = mul_add(tail[i * stored.ld], gain, column[i])


cdef inline inlined reflect_each(
    Reflections stored, pack* columns, isize width, isize j
) noexcept nogil:
    """Apply reflector j, if it is among those stored, to each column."""
    cdef isize c
    if stored.first <= j < stored.stop:
        for c in range(width):
            reflect_column(stored, columns + c * stored.rows, j)


cdef inline inlined reflect_columns(Reflections stored, pack* columns, isize width) noexcept nogil:
    """Apply the stored reflectors in turn to `width` columns that lie one after another.

    The sizes must be constants, and `stored.stop` at most LARGEST_HELD.
    """
    unrolled(LARGEST_HELD, reflect_each, stored, columns, width)
