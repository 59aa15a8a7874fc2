"""Divides each row of a square system by the size of its terms, |A||x| + |b|.

That is all but the best scaling (Skeel), and a poor x is mostly good enough for it.
"""

from libc.math cimport INFINITY

from ..base.views cimport isize
from ..qr.scaling cimport HIGHEST
from ..qr.tile_set cimport dots_of
from ..rank.estimates cimport start_entry
from ..simd.pack cimport *
from ..steps.back_substitution cimport substitute, upper_triangle
from ..tiles.matrix cimport Matrix, entry, of_tile
from .backward_error cimport Residual, find_residual
from .square_tiles cimport PROBE, SquareTiles, residual_of, tile_of, vector_of


cdef inline outlined typical_solution(
    Matrix r, isize n, pack* inverses, pack* solution
) noexcept nogil:
    """Find R⁻¹ times a vector with no pattern.

    Pivots that rounding has decided are raised to it.
    """
    cdef reals peak
    cdef isize i, j
    for j in range(n):
        peak = splat(TINY / EPSILON)
        for i in range(j):
            peak = larger(peak, size_of(entry(r, i, j)))
        inverses[j] = as_pack(splat(1) / larger(size_of(entry(r, j, j)), peak * splat(EPSILON)))
        inverses[j].re = flip_sign(inverses[j].re, entry(r, j, j).re)
        solution[j] = start_entry(j)
    substitute(upper_triangle(r, n, inverses), solution, 1, solution, 1, 1)


cdef inline mask has_finite_bounds(SquareTiles* work, isize t, isize n) noexcept nogil:
    """Return the lanes of tile t whose bounds, times their row scales, are finite."""
    cdef reals* bounds = residual_of(work.residuals, n, t).bounds
    cdef reals total = splat(0)
    cdef isize i
    for i in range(n):
        total = mul_add(bounds[i], work.row_scales[t * n + i], total)
    return total < splat(INFINITY)


cdef inline outlined bound_by_typical_solution(
    SquareTiles* work, isize t, mask* bounded
) noexcept nogil:
    """Give the lanes that are not yet `bounded` the bounds of a typical solution.

    It leaves in `bounded` all lanes whose bounds are now finite.
    """
    cdef isize i, n = work.shape.n, ld = work.tiles.ld
    cdef pack* tile = tile_of(work, t)
    cdef pack* x = vector_of(work, PROBE)
    cdef Residual own = residual_of(work.residuals, n, t)
    cdef Residual typical = Residual(own.entries, 1, parts_of(x + n))
    cdef pack zero = constant(0)
    cdef mask accepted
    typical_solution(of_tile(tile, ld), n, dots_of(tile, ld), x)
    find_residual(
        of_tile(work.given + t * n * ld, ld), n, &zero, 0, x, 1, typical, True, pointer_to(accepted)
    )
    for i in range(n):
        own.bounds[i] = choose(bounded[0], own.bounds[i], typical.bounds[i])
    bounded[0] = has_finite_bounds(work, t, n)


cdef inline inlined rescale_rows(reals* bounds, reals* row_scales, isize n) noexcept nogil:
    """Divide each row's scale by its bound, to the nearest power of two.

    The row with the least terms comes near the top of the safe range, and within 1/eps² of all.
    """
    cdef reals lowest = splat(INFINITY), floor = splat(0)
    cdef isize i
    for i in range(n):
        bounds[i] = bounds[i] * row_scales[i]
        lowest, floor = smaller(lowest, bounds[i]), larger(floor, bounds[i])
    floor = larger(floor * splat(EPSILON * EPSILON), splat(TINY))
    lowest = power_of_two(splat(HIGHEST // 3)) / balancing_power(larger(lowest, floor))
    for i in range(n):
        row_scales[i] = row_scales[i] * (balancing_power(larger(bounds[i], floor)) * lowest)


cdef inline inlined find_second_scaling(
    SquareTiles* work, isize t, unsigned* lanes, isize n
) noexcept nogil:
    """Renew tile t's row scales, and keep in `lanes` those in which that worked.

    Several columns must not steer one another, so a typical solution stands in for them.
    """
    cdef mask bounded = has_finite_bounds(work, t, n) if work.shape.k == 1 else no_lanes()
    if lanes[0] & ~bits(bounded):
        bound_by_typical_solution(work, t, pointer_to(bounded))
    lanes[0] &= bits(bounded)
    rescale_rows(residual_of(work.residuals, n, t).bounds, work.row_scales + t * n, n)
