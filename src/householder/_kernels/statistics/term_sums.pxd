"""Sums the terms of a sandwich, a block of rows at a time: their squares, or all their products."""

from ..base.arena cimport Arena, take
from ..base.tuning cimport STRIP
from ..base.views cimport isize
from ..simd.pack cimport *
from ..steps.sums cimport add_compensated
from ..tiles.tile cimport fill
from .tuning cimport SQUARES_TOGETHER

# n sums of squares, or the upper triangle of the n x n matrix UᴴU.
ctypedef struct TermSums:
    isize n, count
    pack* totals
    pack* excess  # what rounding took from those


cdef inline TermSums take_term_sums(Arena* arena, isize n, bint products) noexcept nogil:
    """Take the scratch for the squares of n columns, or for their products."""
    cdef isize count = n * n if products else n
    cdef pack* totals = <pack*>take(arena, count, sizeof(pack))
    return TermSums(n, count, totals, <pack*>take(arena, count, sizeof(pack)))


cdef inline void clear_term_sums(TermSums* sums) noexcept nogil:
    """Make them the sums of no rows."""
    fill(sums.totals, 0, 1, sums.count, constant(0))
    fill(sums.excess, 0, 1, sums.count, constant(0))


cdef inline outlined add_squares(TermSums* sums, pack* tile, isize rows, isize ld) noexcept nogil:
    """Add the squares of a tile's columns. Spare registers repeat the last column."""
    cdef reals squares[SQUARES_TOGETHER]
    cdef pack* columns[SQUARES_TOGETHER]
    cdef isize i, j, c, n = sums.n
    for j from 0 <= j < n by SQUARES_TOGETHER:
        for c in range(SQUARES_TOGETHER):
            squares[c], columns[c] = splat(0), tile + min(j + c, n - 1)
        for i in range(rows):
            for c in range(SQUARES_TOGETHER):
                squares[c] = add_square(columns[c][i * ld], squares[c])
        for c in range(SQUARES_TOGETHER):
            if j + c < n:
                add_compensated(sums.totals + j + c, sums.excess + j + c, as_pack(squares[c]))


cdef inline inlined add_corner(
    TermSums sums, pack* tile, isize rows, isize ld, isize top, isize left
) noexcept nogil:
    """Add STRIP x STRIP of the products. Spare registers repeat the last column."""
    cdef pack products[STRIP][STRIP]
    cdef pack* firsts[STRIP]
    cdef pack* seconds[STRIP]
    cdef isize i, j, c, at, n = sums.n
    for j in range(STRIP):
        firsts[j], seconds[j] = tile + min(top + j, n - 1), tile + min(left + j, n - 1)
        for c in range(STRIP):
            products[j][c] = constant(0)
    for i in range(rows):
        for j in range(STRIP):
            for c in range(STRIP):
                products[j][c] = conj_mul_add(firsts[j][i * ld], seconds[c][i * ld], products[j][c])
    for j in range(STRIP):
        for c in range(STRIP):
            if top + j <= left + c < n:
                at = (top + j) * n + left + c
                add_compensated(sums.totals + at, sums.excess + at, products[j][c])


cdef inline outlined add_column_products(
    TermSums* sums, pack* tile, isize rows, isize ld
) noexcept nogil:
    """Add the products of a tile's columns."""
    cdef isize top, left
    for top from 0 <= top < sums.n by STRIP:
        for left from top <= left < sums.n by STRIP:
            add_corner(sums[0], tile, rows, ld, top, left)
