"""Recognises triangular matrices, which substitution alone solves.

With no zero on its diagonal, a triangle is regular whatever its condition: |A⁻¹||A| is a triangle
with ones on its diagonal, so its spectral radius is 1. Reflections would fill a lower triangle's
zeros with rounding, and each column of its inverse would then need two corrections. The answers are
checked as any others are.
"""

from ..base.views cimport isize
from ..simd.pack cimport *
from ..tiles.matrix cimport Matrix, entry, of_tile, transposed

# The lanes that hold a finite triangle with no zero on its diagonal. A diagonal matrix is upper.
ctypedef struct Triangular:
    mask upper, lower


cdef inline mask is_regular_upper(Matrix a, isize n, mask wanted) noexcept nogil:
    """Return the wanted lanes that hold a finite upper triangle with no zero on its diagonal."""
    cdef isize i, j
    for i in range(n - 1, -1, -1):
        if not bits(wanted):
            break
        for j in range(i):
            wanted = wanted & (modulus_bound(entry(a, i, j)) == splat(0))
        wanted = wanted & (modulus_bound(entry(a, i, i)) > splat(0))
        for j in range(i, n):
            wanted = wanted & is_number(entry(a, i, j) * splat(0))
    return wanted


cdef inline bint may_be_triangular(Matrix a, isize n) noexcept nogil:
    """Tell whether some lane has a zero in one of the two corners off the diagonal."""
    return bits((entry(a, 0, n - 1).re == splat(0)) | (entry(a, n - 1, 0).re == splat(0)))


cdef inline outlined find_triangular(Matrix a, isize n, Triangular* found) noexcept nogil:
    """Find the lanes that hold a regular triangle of either kind."""
    found.upper = is_regular_upper(a, n, every_lane())
    found.lower = is_regular_upper(transposed(a), n, ~found.upper)


cdef inline inlined exchange(pack* first, pack* second, mask lanes) noexcept nogil:
    """Exchange two entries in these lanes."""
    cdef pack earlier = first[0]
    first[0] = choose(lanes, second[0], earlier)
    second[0] = choose(lanes, earlier, second[0])


cdef inline outlined reverse_rows(
    pack* tile, isize ld, isize rows, isize columns, mask* lanes
) noexcept nogil:
    """Reverse the order of a tile's rows in these lanes."""
    cdef isize i, c
    for i in range(rows // 2):
        for c in range(columns):
            exchange(tile + i * ld + c, tile + (rows - 1 - i) * ld + c, lanes[0])


cdef inline outlined turn_lower_triangles(
    pack* given, isize ld, isize n, isize k, mask* regular, mask* turned
) noexcept nogil:
    """Make the lower triangles in a tile of [A | b] upper, which reflections leave as they are.

    That reverses their equations and their unknowns. `turned` gets those lanes, and `regular` the
    triangles of both kinds.
    """
    cdef Triangular found
    cdef isize i, j
    find_triangular(of_tile(given, ld), n, &found)
    regular[0], turned[0] = found.upper | found.lower, found.lower
    if not bits(found.lower):
        return
    reverse_rows(given, ld, n, n + k, turned)
    for i in range(n):
        for j in range(n // 2):
            exchange(given + i * ld + j, given + i * ld + n - 1 - j, found.lower)
