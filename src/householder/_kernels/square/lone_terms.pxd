"""Lets a row of a square system decide an unknown that is 0, or nearly so.

Boundary conditions and penalties make such rows. Their one large term is then all rounding, which
refinement shrinks but is slow to remove. The row itself gives that unknown at once.
"""

from ..base.views cimport isize
from ..simd.pack cimport *
from ..tiles.tile cimport lowest_lane
from .backward_error cimport Residual

cdef enum:
    LISTED_ROWS = 16  # at a time, as the bits of a word


cdef inline inlined find_missed(Residual residual, isize i, mask lanes, mask* missed) noexcept nogil:
    """A row with no terms at all counts too, since a correction would spoil it."""
    cdef reals bound = residual.bounds[i]
    missed[0] = lanes & (modulus_bound(residual.entries[i]) * splat(4) + splat(2 * TINY) > bound)


cdef inline inlined solve_lone_term(
    pack* row, isize n, pack b, reals most, mask missed, reals* sizes, pack* x, mask* owns
) noexcept nogil:
    cdef pack pivot = constant(1)
    cdef mask empty = most < splat(TINY)
    cdef isize j
    most = choose(missed, keep(~empty, most), splat(1 / TINY) * splat(4))
    for j in range(n):
        owns[j] = modulus_bound(row[j]) * choose(empty, splat(1), sizes[j]) > most
        b, pivot = mul_sub(keep(~owns[j], row[j]), x[j], b), choose(owns[j], row[j], pivot)
    b = b / pivot
    for j in range(n):
        x[j] = choose(owns[j], b, x[j])


cdef inline inlined solve_lone_terms(
    pack* a, isize ld, isize n, pack* b, Residual residual, mask lanes, reals* sizes, pack* x,
    mask* owns,
) noexcept nogil:
    """The residual and the unknowns' `sizes` are from before x was corrected."""
    cdef isize i, first
    cdef unsigned rows
    cdef mask missed
    for first from 0 <= first < n by LISTED_ROWS:
        rows = 0
        for i in range(min(n - first, <isize>LISTED_ROWS)):
            find_missed(residual, first + i, lanes, pointer_to(missed))
            rows |= <unsigned>(bits(missed) != 0) << i
        while rows:
            i, rows = first + lowest_lane(rows), rows & (rows - 1)
            find_missed(residual, i, lanes, pointer_to(missed))
            solve_lone_term(
                a + i * ld, n, b[i * ld], residual.bounds[i] * splat(0.75), missed, sizes, x, owns
            )
