"""Refines the solutions of square systems in lanes, with the factors that their tile holds."""

from ..base.tuning cimport LARGEST_QUICK, LARGEST_SIZED
from ..base.views cimport isize
from ..qr.reduction cimport count_reflectors
from ..qr.tile_set cimport reflectors_of
from ..simd.pack cimport *
from ..steps.back_substitution cimport Triangle, substitute_columns, substitute_held, upper_triangle
from ..steps.column_update cimport Reflections, reflect_column, reflect_columns
from ..tiles.matrix cimport PER_LANE, of_tile
from ..tiles.tile cimport ANY_SIZE, FIXED_SIZE, Sizing, row_length
from .backward_error cimport (
    MOST_CORRECTIONS,
    Refinement,
    Residual,
    allow_for_zeros,
    check_settled,
    find_residual,
    judge_trial,
    start_refinement,
)
from .lone_terms cimport find_lone_terms, solve_lone_terms
from .square_work cimport (
    FIRST_ATTEMPT,
    INVERSES,
    MEAN_ATTEMPT,
    SPARE,
    TRIAL,
    UNIT_FACTORS,
    Square,
    SquareTile,
    residual_of,
    vector_of,
)


cdef inline inlined reflect_side(
    pack* tile, isize ld, isize n, pack* side, Sizing sizing
) noexcept nogil:
    cdef Reflections stored = Reflections(
        reflectors_of(tile, ld), tile, ld, n, 0, count_reflectors(n, n)
    )
    cdef isize j
    if sizing == FIXED_SIZE:
        reflect_columns(stored, side, 1)
    else:
        for j in range(stored.stop):
            reflect_column(stored, side, j)


cdef inline inlined refine_column(
    Square* work, SquareTile* square, int attempt, isize c, isize k, Sizing sizing, isize n
) noexcept nogil:
    """At the first attempt, the solution and its residual are there already."""
    cdef isize j, step, ld = row_length(n + k)
    cdef Refinement* state = work.states + c
    cdef Residual residual = residual_of(work.x, n, k, c)
    cdef pack held[LARGEST_SIZED + 2]
    cdef pack* change = &held[0] if sizing == FIXED_SIZE else residual.entries
    cdef pack* trial = vector_of(work, TRIAL)
    cdef pack* a = square.given
    cdef pack* tile = square.tile
    cdef Triangle r = upper_triangle(of_tile(tile, ld), n, vector_of(work, INVERSES))
    cdef pack* x = work.x + c
    cdef reals* units = parts_of(vector_of(work, UNIT_FACTORS))
    cdef reals* lone = parts_of(vector_of(work, SPARE))
    cdef reals* factors = square.factors
    cdef reals shrink = state.shrink, growth = splat(1) / shrink
    cdef mask settled
    cdef bint rescaled = attempt != FIRST_ATTEMPT, has_lone = False
    # Few lanes need a second correction, and the whole tile would wait for them.
    cdef isize corrections = MOST_CORRECTIONS if rescaled or n > LARGEST_QUICK else 1
    start_refinement(state, square.wanted & square.regular)
    for j in range(n):
        trial[j], lone[j] = constant(0) if rescaled else x[j * k], splat(0)
    for step in range(corrections + 1):
        if not bits(state.active):
            return
        if step:
            has_lone |= find_lone_terms(a, ld, n, trial, residual, state.active, lone)
            for j in range(n):
                change[j] = residual.entries[j] * factors[j] * shrink
            reflect_side(tile, ld, n, change, sizing)
        elif rescaled:
            for j in range(n):
                change[j] = tile[j * ld + n + c]
        if step or rescaled:
            if sizing == FIXED_SIZE:
                substitute_held(r, change, 1)
            else:
                substitute_columns(r, change, 1, change, 1, 1, PER_LANE)
            for j in range(n):
                trial[j] = trial[j] + (change[j] * (units[j] * growth) if rescaled else change[j])
            if has_lone:
                solve_lone_terms(a, ld, n, a + n + c, trial, lone)
            find_residual(of_tile(a, ld), n, a + n + c, ld, trial, 1, residual)
        if step and attempt >= MEAN_ATTEMPT:
            allow_for_zeros(residual, n, factors)
        if step or rescaled or corrections > 1:
            judge_trial(state, residual, n, trial, x, k)
        else:  # what the correction leaves unsettled is queued, so this error need not be known
            check_settled(residual, n, pointer_to(settled))
            state.least = keep(~(state.active & settled), state.least)
            state.active = state.active & ~settled


cdef inline inlined refine_one_side(
    Square* work, SquareTile* square, int attempt, isize n
) noexcept nogil:
    refine_column(work, square, attempt, 0, 1, FIXED_SIZE, n)


cdef inline outlined refine(Square* work, SquareTile* square, int attempt) noexcept nogil:
    """Improve work.x in the wanted lanes that are regular."""
    cdef isize c, n = work.shape.n, k = work.shape.k
    if k == 1 and 2 <= n <= LARGEST_SIZED:
        compiled_for(n, 2, LARGEST_SIZED, refine_one_side, work, square, attempt)
        return
    for c in range(k):
        refine_column(work, square, attempt, c, k, ANY_SIZE, n)
