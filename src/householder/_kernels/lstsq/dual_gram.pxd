"""Finds the triangle of I + BBᴴ from that sum itself, by Cholesky's method.

That takes a third of the time of reflections, but squares the condition. So it serves only where
the identity bounds that well, and its answers are checked and corrected like any others.
"""

from libc.math cimport sqrt

from ..base.tasks cimport Team, stopped
from ..base.tuning cimport HUGE_TILE
from ..base.views cimport isize
from ..simd.pack cimport *
from ..tiles.prefetch cimport Lookahead, advance
from ..tiles.tile cimport sum_of_lanes
from .tuning cimport DUAL_PACKS


cdef inline bint suits_gram(reals squares, isize packs) noexcept nogil:
    """Tell whether, for a B with this sum of squares, each correction gains a third of the digits.

    The sum's condition is at most 1 + `squares`, and its rounding grows as the root of `packs`.
    """
    return bits((squares + splat(1)) * splat(sqrt(packs * <double>EPSILON)) < splat(64))


cdef inline pack total_of_lanes(pack values) noexcept nogil:
    """Return the sum of a pack's lanes, in every lane."""
    cdef int part
    for part in range(PARTS):
        parts_of(&values)[part] = sum_of_lanes(parts_of(&values)[part])
    return values


cdef inline inlined multiply_row_pair(
    pack* b, isize ld, isize m, isize packs, isize i, isize j, pack* r, isize r_ld
) noexcept nogil:
    """Set two rows of BBᴴ from row i on, in DUAL_PACKS columns from j on, as far as they exist."""
    cdef pack upper[DUAL_PACKS]
    cdef pack lower[DUAL_PACKS]
    cdef pack* others[DUAL_PACKS]
    cdef isize p, c, below = min(i + 1, m - 1)
    for c in range(DUAL_PACKS):
        upper[c], lower[c], others[c] = constant(0), constant(0), b + min(j + c, m - 1) * ld
    for p in range(packs):
        for c in range(DUAL_PACKS):
            upper[c] = conj_mul_add(others[c][p], b[i * ld + p], upper[c])
            lower[c] = conj_mul_add(others[c][p], b[below * ld + p], lower[c])
    for c in range(DUAL_PACKS):
        if j + c < m:
            r[i * r_ld + j + c] = total_of_lanes(upper[c])
            r[below * r_ld + j + c] = total_of_lanes(lower[c])


cdef inline outlined factor_gram(
    pack* b, isize ld, isize m, isize packs, pack* r, isize r_ld, Lookahead* ahead, Team* team
) noexcept nogil:
    """Set the upper triangle of r, alike in all lanes, for m rows of B with so many packs each."""
    cdef isize i, j, known
    cdef reals pivot, inverse
    cdef pack factor
    cdef pack* row
    for i from 0 <= i < m by 2:
        for j from i <= j < m by DUAL_PACKS:
            advance(ahead)
            multiply_row_pair(b, ld, m, packs, i, j, r, r_ld)
        if m * packs > HUGE_TILE and stopped(team):
            return
    for i in range(m):
        row = r + i * r_ld
        for known in range(i):
            factor = conjugate(r[known * r_ld + i])
            for j in range(i, m):
                row[j] = mul_sub(factor, r[known * r_ld + j], row[j])
        pivot = root(row[i].re + splat(1))
        row[i], inverse = as_pack(pivot), splat(1) / pivot
        for j in range(i + 1, m):
            row[j] = row[j] * inverse
