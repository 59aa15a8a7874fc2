"""Finds the square systems in a tile that are regular, though the first look could not show it."""

from libc.math cimport sqrt

from ..base.tuning cimport LARGEST_QUICK, LARGEST_SIZED
from ..base.views cimport isize
from ..qr.scaling cimport in_safe_range
from ..simd.pack cimport *
from ..steps.back_substitution cimport Triangle, invert_upper, upper_triangle
from ..tiles.matrix cimport of_tile
from ..tiles.tile cimport ANY_SIZE, FIXED_SIZE, Sizing
from .estimates cimport direct_norm, inverse_norm
from .guard cimport columns_in_range
from .rule cimport tolerance
from .square_work cimport INVERSES, PROBE, SPARE, Square, SquareTile, triangle_of, vector_of


cdef inline inlined measure_inverse(
    Square* work, SquareTile* square, Sizing sizing, isize n
) noexcept nogil:
    cdef isize i, j, ld = work.tiles.ld
    cdef pack inverse[LARGEST_QUICK * LARGEST_QUICK]
    cdef pack* tile = square.tile
    cdef reals* sizes = parts_of(vector_of(work, PROBE))
    cdef reals row, column, total = splat(0), rcond = tolerance(work.rule, splat(<double>n), n)
    cdef mask in_range = every_lane()
    invert_upper(upper_triangle(of_tile(tile, ld), n, vector_of(work, INVERSES)), inverse, sizing)
    for j in range(n):
        row = column = splat(0)
        for i in range(j, n):
            row = add_square(inverse[j * n + i], row)
        for i in range(j + 1):
            column = add_square(tile[i * ld + j], column)
        sizes[j], total = row, mul_add(row, column, total)
        in_range = in_range & in_safe_range(column)
    square.regular = square.regular | in_range & (total * rcond * rcond * splat(n) < splat(1))
    square.inverted = True


cdef inline inlined measure_sized_inverse(Square* work, SquareTile* square, isize n) noexcept nogil:
    measure_inverse(work, square, FIXED_SIZE, n)


cdef inline outlined prove_regular(Square* work, SquareTile* square) noexcept nogil:
    """By the inverse's Frobenius norm, which for a small triangle costs less than an estimate.

    It leaves the squared lengths of the inverse's rows, which are typical of a solution.
    """
    if 2 <= work.shape.n <= LARGEST_SIZED:
        compiled_for(work.shape.n, 2, LARGEST_SIZED, measure_sized_inverse, work, square)
    else:
        measure_inverse(work, square, ANY_SIZE, work.shape.n)


cdef inline outlined estimate_regular(
    Square* work, SquareTile* square, mask wanted
) noexcept nogil:
    """The rank rule, for lanes where the first look's proof is too coarse."""
    cdef isize j, n = work.shape.n, ld = work.tiles.ld
    cdef pack* tile = square.tile
    cdef reals* weights = parts_of(vector_of(work, SPARE))
    cdef pack* probe = vector_of(work, PROBE)
    cdef reals growth, rcond = tolerance(work.rule, splat(<double>n), n)
    cdef Triangle r = triangle_of(work, square)
    cdef mask passed = wanted & columns_in_range(tile, ld, n, n, weights), sure
    for j in range(n):
        weights[j] = splat(1) / root(weights[j])
        passed = passed & (size_of(tile[j * ld + j]) * weights[j] > rcond)
    if bits(passed):
        growth = inverse_norm(r, weights, probe) * rcond
        sure = growth * splat(sqrt(<double>n)) < splat(1)
        if bits(passed & ~sure):
            sure = sure | (growth * direct_norm(r.matrix, n, n, weights, probe) < splat(1))
        square.regular = square.regular | passed & sure
