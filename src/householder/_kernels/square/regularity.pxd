"""Finds the square systems in a tile that are regular, though the first look could not show it."""

from libc.math cimport sqrt

from ..base.tuning cimport LARGEST_INVERTED, LARGEST_SIZED
from ..base.views cimport isize
from ..qr.scaling cimport in_safe_range
from ..rank.estimates cimport direct_norm, inverse_norm
from ..rank.guard cimport columns_in_range
from ..rank.rule cimport tolerance
from ..simd.pack cimport *
from ..steps.back_substitution cimport Triangle, invert_upper
from ..tiles.tile cimport ANY_SIZE, FIXED_SIZE, Sizing
from .work cimport PROBE, SPARE, Attempt, Square, tile_of, triangle_of, vector_of


cdef inline inlined measure_inverse(
    Square* work, pack* tile, mask* passed, Sizing sizing, isize n
) noexcept nogil:
    cdef isize i, j, ld = work.tiles.ld
    cdef pack inverse[LARGEST_INVERTED * LARGEST_INVERTED]
    cdef reals row, column, total = splat(0), rcond = tolerance(work.rule, splat(<double>n), n)
    cdef mask in_range = passed[0]
    invert_upper(triangle_of(tile, ld, n), inverse, sizing)
    for j in range(n):
        row = column = splat(0)
        for i in range(j, n):
            row = add_square(inverse[j * n + i], row)
        for i in range(j + 1):
            column = add_square(tile[i * ld + j], column)
        total, in_range = mul_add(row, column, total), in_range & in_safe_range(column)
    passed[0] = in_range & (total * rcond * rcond * splat(n) < splat(1))


cdef inline inlined measure_sized_inverse(
    Square* work, pack* tile, mask* passed, isize n
) noexcept nogil:
    measure_inverse(work, tile, passed, FIXED_SIZE, n)


cdef inline outlined prove_regular(Square* work, pack* tile, mask* passed) noexcept nogil:
    """By the inverse's Frobenius norm, which for a small triangle costs less than an estimate."""
    if 2 <= work.shape.n <= LARGEST_SIZED:
        compiled_for(work.shape.n, 2, LARGEST_SIZED, measure_sized_inverse, work, tile, passed)
    else:
        measure_inverse(work, tile, passed, ANY_SIZE, work.shape.n)


cdef inline outlined estimate_regular(Square* work, pack* tile, mask* passed) noexcept nogil:
    """The rank rule itself. Like the proof, it clears the lanes that fail."""
    cdef isize j, n = work.shape.n, ld = work.tiles.ld
    cdef reals* weights = parts_of(vector_of(work, SPARE))
    cdef pack* probe = vector_of(work, PROBE)
    cdef reals growth, rcond = tolerance(work.rule, splat(<double>n), n)
    cdef Triangle r = triangle_of(tile, ld, n)
    cdef mask sure, plausible = passed[0] & columns_in_range(tile, ld, n, n, weights)
    for j in range(n):
        weights[j] = splat(1) / root(weights[j])
        plausible = plausible & (size_of(tile[j * ld + j]) * weights[j] > rcond)
    passed[0] = plausible
    if bits(plausible):
        growth = inverse_norm(r, weights, probe) * rcond
        sure = growth * splat(sqrt(<double>n)) < splat(1)
        if bits(plausible & ~sure):
            sure = sure | (growth * direct_norm(r.matrix, n, n, weights, probe) < splat(1))
        passed[0] = plausible & sure


cdef inline outlined look_again(Square* work, Attempt* attempt) noexcept nogil:
    """Where the proof fails at a first attempt, a second costs less than the estimate would."""
    cdef bint small = work.shape.n <= LARGEST_INVERTED
    cdef mask passed
    cdef isize t
    for t in range(0 if attempt.examined else attempt.count):
        passed = ~attempt.regular[t]
        if bits(passed) and small:
            prove_regular(work, tile_of(work, t), pointer_to(passed))
            attempt.regular[t] = attempt.regular[t] | passed
            passed = ~attempt.regular[t]
        if bits(passed) and (attempt.retried != NULL or not small):
            estimate_regular(work, tile_of(work, t), pointer_to(passed))
            attempt.regular[t] = attempt.regular[t] | passed
    attempt.examined = True
