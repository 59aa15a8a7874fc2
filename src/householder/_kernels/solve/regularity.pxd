"""Finds the systems in a tile that are regular, though `bound_condition` could not show it."""

from libc.math cimport sqrt

from ..base.tuning cimport LARGEST_SIZED, SUBSTITUTION
from ..base.views cimport isize
from ..qr.scaling cimport in_safe_range
from ..rank.estimates cimport direct_norm, inverse_norm
from ..rank.guard cimport columns_in_range
from ..rank.rule cimport tolerance
from ..simd.pack cimport *
from ..steps.back_substitution cimport Triangle, invert_upper, substitute_columns
from ..tiles.matrix cimport PER_LANE
from ..tiles.tile cimport FIXED_SIZE, fill
from .square_tiles cimport PROBE, SPARE, Attempt, SquareTiles, tile_of, triangle_of, vector_of
from .tuning cimport LARGEST_INVERTED


cdef inline inlined judge_inverse(
    SquareTiles* work, pack* tile, reals* rows, mask* passed, isize n
) noexcept nogil:
    """Keep in `passed` the lanes whose condition in the Frobenius norm proves them regular.

    `rows` holds the squared lengths of the rows of R⁻¹.
    """
    cdef isize i, j, ld = work.tiles.ld
    cdef reals column, total = splat(0), rcond = tolerance(&work.rule, splat(<double>n), n)
    cdef mask in_range = passed[0]
    # Unlike `columns_in_range`, this unrolls for a constant n, and saves a hard 6x6 a fifth.
    for j in range(n):
        column = splat(0)
        for i in range(j + 1):
            column = add_square(tile[i * ld + j], column)
        total, in_range = mul_add(rows[j], column, total), in_range & in_safe_range(column)
    passed[0] = in_range & (total * rcond * rcond * splat(n) < splat(1))


cdef inline inlined prove_sized(
    SquareTiles* work, pack* tile, mask* passed, isize n
) noexcept nogil:
    """Do what `prove_regular` does for a constant n, with the whole inverse on the stack."""
    cdef pack inverse[LARGEST_SIZED * LARGEST_SIZED + 2]
    cdef reals rows[LARGEST_SIZED + 2]
    cdef isize i, j
    invert_upper(triangle_of(tile, work.tiles.ld, n), inverse, FIXED_SIZE)
    for i in range(n):
        rows[i] = splat(0)
        for j in range(i, n):
            rows[i] = add_square(inverse[i * n + j], rows[i])
    judge_inverse(work, tile, rows, passed, n)


cdef inline outlined prove_regular(SquareTiles* work, pack* tile, mask* passed) noexcept nogil:
    """Keep in `passed` the lanes that the Frobenius norm of R⁻¹ proves regular.

    For a triangle of up to LARGEST_INVERTED columns, that costs less than an estimate.
    """
    cdef pack block[LARGEST_INVERTED * SUBSTITUTION]
    cdef reals rows[LARGEST_INVERTED]
    cdef isize i, c, stop, n = work.shape.n
    if 2 <= n <= LARGEST_SIZED:
        compiled_for(n, 2, LARGEST_SIZED, prove_sized, work, tile, passed)
        return
    for i in range(n):
        rows[i] = splat(0)
    for stop from n >= stop > 0 by SUBSTITUTION:  # the inverse's columns just before it
        fill(block, SUBSTITUTION, stop, SUBSTITUTION, constant(0))
        for c in range(min(stop, <isize>SUBSTITUTION)):
            block[(stop - 1 - c) * SUBSTITUTION + c] = constant(1)
        substitute_columns(
            triangle_of(tile, work.tiles.ld, stop), block, SUBSTITUTION, block, SUBSTITUTION,
            SUBSTITUTION, PER_LANE,
        )
        for i in range(stop):
            for c in range(SUBSTITUTION):
                rows[i] = add_square(block[i * SUBSTITUTION + c], rows[i])
    judge_inverse(work, tile, rows, passed, n)


cdef inline outlined estimate_regular(SquareTiles* work, pack* tile, mask* passed) noexcept nogil:
    """Keep in `passed` the lanes that are regular by the rank rule's own estimate."""
    cdef isize j, n = work.shape.n, ld = work.tiles.ld
    cdef reals* weights = parts_of(vector_of(work, SPARE))
    cdef pack* probe = vector_of(work, PROBE)
    cdef reals growth, rcond = tolerance(&work.rule, splat(<double>n), n)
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


cdef inline outlined confirm_regularity(SquareTiles* work, Attempt* attempt) noexcept nogil:
    """Add to attempt.regular the lanes that a closer look shows to be so, once for each attempt.

    Where the proof fails at a first attempt, a second attempt costs less than the estimate would.
    """
    cdef bint small = work.shape.n <= LARGEST_INVERTED
    cdef mask passed
    cdef isize t
    if attempt.examined:
        return
    for t in range(attempt.count):
        passed = ~attempt.regular[t]
        if bits(passed) and small:
            prove_regular(work, tile_of(work, t), pointer_to(passed))
            attempt.regular[t] = attempt.regular[t] | passed
            passed = ~attempt.regular[t]
        if bits(passed) and (attempt.retried != NULL or not small):
            estimate_regular(work, tile_of(work, t), pointer_to(passed))
            attempt.regular[t] = attempt.regular[t] | passed
    attempt.examined = True
