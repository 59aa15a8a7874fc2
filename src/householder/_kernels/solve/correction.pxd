"""Corrects the solutions of square systems in lanes, with the factors that their tiles hold.

Each stage is taken in all the tiles in turn, so that their latencies overlap.
"""

from ..base.tuning cimport LARGEST_HELD, LARGEST_SIZED, MOST_TILES
from ..base.views cimport isize
from ..qr.reduction cimport count_reflectors
from ..qr.scaling cimport not_a_number
from ..qr.tile_set cimport reflectors_of
from ..simd.pack cimport *
from ..steps.back_substitution cimport substitute_column, substitute_held
from ..steps.column_update cimport Reflections, reflect_each, reflect_in_turn
from ..tiles.matrix cimport of_tile
from ..tiles.tile cimport copy_packs
from .backward_error cimport Residual, corrected, exceeds_limit, find_finite, find_residual
from .blank_squares cimport answer_blank_squares
from .regularity cimport confirm_regularity
from .square_tiles cimport Attempt, SquareTiles, change_of, residual_of, tile_of, triangle_of
from .tuning cimport FIRST_CORRECTIONS, SECOND_CORRECTIONS


cdef inline Reflections reflections_of(pack* tile, isize ld, isize n) noexcept nogil:
    """Describe the Qᴴ of a reduced square tile."""
    return Reflections(reflectors_of(tile, ld), tile, ld, n, count_reflectors(n, n))


cdef inline inlined solve_held_sides(
    SquareTiles* work, const isize* chosen, isize count, isize n
) noexcept nogil:
    """Do what `solve_sides` does for a constant n, with each column in registers."""
    cdef pack held[LARGEST_HELD + 3]
    cdef isize i, ld = work.tiles.ld
    cdef pack* tile
    cdef pack* side
    for i in range(count):
        tile, side = tile_of(work, chosen[i]), change_of(work.residuals, n, chosen[i])
        copy_packs(side, held, n)
        reflect_in_turn(reflections_of(tile, ld, n), held)
        substitute_held(triangle_of(tile, ld, n), held, 1)
        copy_packs(held, side, n)


cdef inline outlined solve_sides(
    SquareTiles* work, const isize* chosen, isize count
) noexcept nogil:
    """Turn each chosen tile's change from a right-hand side into its solution."""
    cdef isize i, j, n = work.shape.n, ld = work.tiles.ld
    cdef pack* side
    if 2 <= n <= LARGEST_HELD:
        compiled_for(n, 2, LARGEST_HELD, solve_held_sides, work, chosen, count)
        return
    for j in range(count_reflectors(n, n)):
        for i in range(count):
            side = change_of(work.residuals, n, chosen[i])
            reflect_each(reflections_of(tile_of(work, chosen[i]), ld, n), side, j)
    for i in range(count):
        side = change_of(work.residuals, n, chosen[i])
        substitute_column(triangle_of(tile_of(work, chosen[i]), ld, n), side, 1)


cdef inline inlined scale_residual(SquareTiles* work, isize t, isize step, isize n) noexcept nogil:
    """Make tile t's residual, times its row scales, the right-hand side of the next correction.

    Later steps leave out the accepted rows, whose rounding would swamp the small unknowns.
    """
    cdef Residual residual = residual_of(work.residuals, n, t)
    cdef pack* change = change_of(work.residuals, n, t)
    cdef reals* row_scales = work.row_scales + t * n
    cdef pack entry
    cdef isize i
    for i in range(n):
        entry = residual.entries[i]
        if step:
            entry = keep(exceeds_limit(entry, residual.bounds[i]), entry)
        change[i] = entry * row_scales[i]


cdef inline inlined add_change(
    SquareTiles* work, isize t, isize c, mask active, isize ld, isize n
) noexcept nogil:
    """Add tile t's correction to column c of its x, in the active lanes."""
    cdef pack* change = change_of(work.residuals, n, t)
    cdef pack* x = tile_of(work, t) + n + c
    cdef isize j
    for j in range(n):
        x[j * ld] = choose(active, corrected(x[j * ld], change[j]), x[j * ld])


cdef inline inlined check_column(
    SquareTiles* work, isize t, isize c, bint refined, mask* accepted, isize ld, isize n
) noexcept nogil:
    """Hold column c of tile t's x against the given matrix, and find the lanes that accept it."""
    cdef Residual residual = residual_of(work.residuals, n, t)
    cdef pack* a = work.given + t * n * ld
    cdef pack* x = tile_of(work, t) + n + c
    find_residual(of_tile(a, ld), n, a + n + c, ld, x, ld, residual, refined, accepted)


cdef inline inlined mark_rejected(
    SquareTiles* work, Attempt* attempt, isize t, isize c, isize ld, isize n
) noexcept nogil:
    """Make column c of tile t's x NaN where it is not accepted.

    Where that column of b is not finite, NaN is the final answer, and so counts as accepted.
    """
    cdef pack* x = tile_of(work, t) + n + c
    cdef mask accepted = attempt.accepted[t], finite
    cdef isize j
    if bits(~accepted & ~is_number(x[0] * splat(0))):
        find_finite(work.given + t * n * ld + n + c, ld, n, 1, pointer_to(finite))
        attempt.accepted[t] = accepted | ~finite
    for j in range(n):
        x[j * ld] = choose(accepted, x[j * ld], not_a_number())


cdef inline inlined correct_tiles(
    SquareTiles* work, Attempt* attempt, isize c, isize ld, isize n
) noexcept nogil:
    """Correct and check column c until every regular lane accepts it, or the steps run out."""
    cdef isize chosen[MOST_TILES + 1]
    cdef mask active[MOST_TILES]
    cdef isize i, t, step, count
    cdef mask passed = every_lane()
    answer_blank_squares(work, attempt, c, ld, n)
    for t in range(attempt.count):
        passed = passed & attempt.accepted[t]
    if bits(passed) == ALL_LANES:
        return
    confirm_regularity(work, attempt)
    for step in range(FIRST_CORRECTIONS if attempt.retried == NULL else SECOND_CORRECTIONS):
        count = 0
        for t in range(attempt.count):
            # Substitution finds the first unknown last, so it shows what went wrong in any.
            active[t] = is_number(tile_of(work, t)[n + c] * splat(0))
            active[t] = active[t] & attempt.regular[t] & ~attempt.accepted[t]
            chosen[count] = t
            count += bits(active[t]) != 0
        if not count:
            break
        for i in range(count):
            scale_residual(work, chosen[i], step, n)
        solve_sides(work, chosen, count)
        for i in range(count):
            add_change(work, chosen[i], c, active[chosen[i]], ld, n)
        for i in range(count):
            t = chosen[i]
            check_column(work, t, c, True, attempt.accepted + t, ld, n)
            attempt.accepted[t] = attempt.accepted[t] | attempt.blank[t]
    for t in range(attempt.count):
        mark_rejected(work, attempt, t, c, ld, n)


cdef inline inlined correct_sized(
    SquareTiles* work, Attempt* attempt, isize c, isize n
) noexcept nogil:
    """Call `correct_tiles` for the constant n that `compiled_for` appends."""
    correct_tiles(work, attempt, c, work.tiles.ld, n)


cdef inline outlined correct_column(SquareTiles* work, Attempt* attempt, isize c) noexcept nogil:
    """Correct column c of the attempt's tiles, which `check_column` must just have checked.

    Lanes that stay rejected get NaN, and keep the bounds of their last trial.
    """
    if 2 <= work.shape.n <= LARGEST_SIZED:
        compiled_for(work.shape.n, 2, LARGEST_SIZED, correct_sized, work, attempt, c)
    else:
        correct_tiles(work, attempt, c, work.tiles.ld, work.shape.n)
