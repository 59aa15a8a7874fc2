"""Puts multiples of the identity's rows in place of some rows of a triangle.

The rows that they displace are folded into those below. That adds a ridge, or takes dependent
columns out of a fit.
"""

from ..base.tuning cimport LARGEST_SIZED
from ..base.views cimport isize
from ..simd.pack cimport *
from ..steps.reflector cimport Reflector, is_identity, make_reflector
from ..steps.trailing_update cimport reflect_head

# A triangle that is being amended, from its first row to its last.
ctypedef struct Amendment:
    pack* tile  # n rows of [R | c]
    isize n, columns, ld
    pack* displaced  # n packs for each column; a lane that kept its row has zeros there
    isize count  # of displaced rows


cdef inline reals displaced_square(Amendment* work, isize j) noexcept nogil:
    """Return the sum of squares of the displaced rows' entries in column j."""
    cdef reals total = splat(0)
    cdef isize i
    for i in range(work.count):
        total = add_square(work.displaced[j * work.n + i], total)
    return total


cdef inline void displace_row(Amendment* work, isize j, mask chosen, reals diagonal) noexcept nogil:
    """In the chosen lanes, set row j aside, and replace it by `diagonal` times the identity's."""
    cdef pack* row = work.tile + j * work.ld
    cdef pack* place = work.displaced + work.count
    cdef isize c, n = work.n
    for c in range(j, work.columns):
        place[c * n] = keep(chosen, row[c])
        row[c] = keep(~chosen, row[c])
    row[j] = choose(chosen, as_pack(diagonal), row[j])
    work.count += 1


cdef inline inlined reflect_displaced(
    Amendment* work, isize j, Reflector reflector, isize count
) noexcept nogil:
    """Apply reflector j to the later columns of row j and of `count` displaced rows."""
    cdef isize i, c, n = work.n, columns = work.columns
    cdef pack* row = work.tile + j * work.ld
    cdef pack* vector = work.displaced + j * n
    cdef pack* column = vector
    cdef mask active = ~is_identity(&reflector)
    cdef pack dot, head, gain
    for c in range(j + 1, columns):
        column, dot, head = column + n, constant(0), row[c]
        for i in range(count):
            dot = conj_mul_add(vector[i], column[i], dot)
        reflect_head(reflector, &head, dot, &gain)
        row[c] = choose(active, head, row[c])
        for i in range(count):
            column[i] = mul_add(vector[i], gain, column[i])


cdef inline void fold_displaced(Amendment* work, isize j, reals square) noexcept nogil:
    """Fold column j of the displaced rows, whose sum of squares is `square`, into row j.

    With a `square` of 0 a lane ignores its displaced entries, and keeps every bit.
    """
    cdef Reflector reflector
    make_reflector(work.tile + j * work.ld + j, square, &reflector)
    if 1 <= work.count <= LARGEST_SIZED:
        inlined_for(work.count, 1, LARGEST_SIZED, reflect_displaced, work, j, reflector)
    else:
        reflect_displaced(work, j, reflector, work.count)


cdef inline void add_diagonal(Amendment* work, reals* diagonal) noexcept nogil:
    """Fold the n rows of a diagonal matrix into the triangle.

    The new rows are the reflectors' heads, so that however heavy they are they cost no digits.
    """
    cdef isize j
    work.count = 0
    for j in range(work.n):
        displace_row(work, j, every_lane(), diagonal[j])
        fold_displaced(work, j, displaced_square(work, j))
