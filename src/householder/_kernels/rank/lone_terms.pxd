"""Lets a row of a square system decide an unknown that is 0, or nearly so.

Boundary conditions and penalties make such rows. Their one large term is then all rounding, which
refinement shrinks but never removes. The row itself gives that unknown at once.
"""

from ..base.views cimport isize
from ..simd.pack cimport *
from .backward_error cimport Residual


cdef inline bint find_lone_terms(
    pack* a, isize ld, isize n, pack* x, Residual residual, mask lanes, reals* lone
) noexcept nogil:
    """Note each such row's column, counted from 1. Returns whether there were any."""
    cdef reals most, column, number, size
    cdef mask missed, empty, large
    cdef bint found = False
    cdef isize i, j
    for i in range(n):
        most = residual.bounds[i] * splat(0.75)
        empty = most < splat(TINY)  # a correction would spoil it
        missed = lanes & (empty | (modulus_bound(residual.entries[i]) * splat(3) > most))
        if not bits(missed):
            continue
        column, most, found = lone[i], keep(~empty, most), True
        number = splat(0)
        for j in range(n):
            number = number + splat(1)
            size = choose(empty, splat(1), modulus_bound(x[j]))
            large = modulus_bound(a[i * ld + j]) * size > most
            column = choose(missed & large, number, column)
        lone[i] = column
    return found


cdef inline outlined solve_lone_terms(
    pack* a, isize ld, isize n, pack* b, pack* x, reals* lone
) noexcept nogil:
    cdef pack rest, pivot
    cdef reals column
    cdef mask own
    cdef isize i, j
    for i in range(n):
        if not bits(lone[i] > splat(0)):
            continue
        rest, pivot, column = b[i * ld], constant(1), lone[i]
        for j in range(n):
            column = column - splat(1)
            own = column == splat(0)
            rest = mul_sub(keep(~own, a[i * ld + j]), x[j], rest)
            pivot = choose(own, a[i * ld + j], pivot)
        rest, column = rest / pivot, lone[i]
        for j in range(n):
            column = column - splat(1)
            x[j] = choose(column == splat(0), rest, x[j])
