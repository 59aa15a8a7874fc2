"""Second tries for square systems in lanes whose backward error is too large.

They are refined, and then factored again under the other scalings of balance.pxd.
"""

from libc.math cimport INFINITY, sqrt

from ..base.arena cimport Arena, take
from ..base.job cimport Job, Shape
from ..base.requests cimport RankRule
from ..base.tasks cimport Team, stopped_in_tile
from ..base.tuning cimport LARGEST_MENDED
from ..base.views cimport isize
from ..qr.multiply cimport BY_ADJOINT, FULL_TILE, apply_in_turn
from ..qr.reduction cimport count_reflectors, reduce_tiles
from ..qr.scaling cimport exponent_of, is_poisoned, measure_entries, not_a_number
from ..qr.tile_set cimport Tiles, one_tile, reflectors_of, take_tiles
from ..simd.pack cimport *
from ..steps.back_substitution cimport Triangle, substitute_columns, upper_triangle
from ..tiles.matrix cimport PER_LANE, of_tile
from ..tiles.tile cimport row_length
from .backward_error cimport (
    MOST_CORRECTIONS,
    Refinement,
    Residual,
    allow_for_zeros,
    find_residual,
    judge_trial,
    start_refinement,
)
from .balance cimport (
    AS_GIVEN,
    LAST_SCALING,
    MEAN_EXPONENT,
    Exponents,
    add_exponents,
    clear_exponents,
    count_passes,
    differ_much,
    equilibrate,
    mean_units,
    shrink_column,
    typical_solution,
    unit_factors,
)
from .estimates cimport direct_norm, inverse_norm
from .guard cimport Limits, columns_in_range, first_look
from .rule cimport tolerance

ctypedef struct Square:
    const RankRule* rule
    Shape shape
    Team* team
    Tiles tiles
    pack* given  # each tile as it was gathered
    reals* factors  # of each tile's rows
    pack* x  # n x k, like the residuals
    pack* vectors  # VECTORS of n packs
    Refinement* states  # one for each column of b
    Limits limits

cdef enum:  # what `vectors` holds
    INVERSES
    SPARE
    TRIAL
    UNITS
    UNIT_FACTORS
    PROBE  # two long
    VECTORS = PROBE + 2

# The tile that is being finished.
ctypedef struct SquareTile:
    pack* tile
    pack* given
    reals* factors
    mask regular  # as far as the first look can tell


cdef inline void lay_out_square(
    Square* work, Arena* arena, const Job* job, const RankRule* rule, isize tiles
) noexcept nogil:
    work.rule, work.shape, work.team = rule, job.shape, job.team
    cdef isize n = work.shape.n, ld = row_length(n + work.shape.k)
    work.tiles = take_tiles(arena, tiles, n, ld)
    work.given = <pack*>take(arena, tiles * n * ld, sizeof(pack))
    work.factors = <reals*>take(arena, tiles * n, sizeof(reals))
    work.x = <pack*>take(arena, 3 * n * work.shape.k, sizeof(pack))
    work.vectors = <pack*>take(arena, VECTORS * n, sizeof(pack))
    work.states = <Refinement*>take(arena, work.shape.k, sizeof(Refinement))


cdef inline Residual residual_of(pack* x, isize n, isize k, isize c) noexcept nogil:
    return Residual(x + (k + c) * n, 1, parts_of(x + (2 * k + c) * n))


cdef inline outlined estimate_regular(
    Square* work, SquareTile* square, mask wanted
) noexcept nogil:
    """The rank rule, for lanes where the first look's proof is too coarse."""
    cdef isize j, n = work.shape.n, ld = work.tiles.ld
    cdef pack* tile = square.tile
    cdef reals* weights = parts_of(work.vectors + SPARE * n)
    cdef pack* probe = work.vectors + PROBE * n
    cdef reals growth, rcond = tolerance(work.rule, splat(<double>n), n)
    cdef Triangle r = upper_triangle(of_tile(tile, ld), n, work.vectors + INVERSES * n)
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


cdef inline inlined rescale(
    Square* work, SquareTile* square, int scaling, mask* wanted, isize k, isize n
) noexcept nogil:
    """Choose the next units, and equilibrate under them. Lanes that gain nothing give up."""
    cdef isize i, j, ld = row_length(n + k)
    cdef reals* units = parts_of(work.vectors + UNITS * n)
    cdef reals* factors = parts_of(work.vectors + UNIT_FACTORS * n)
    cdef pack* probe = work.vectors + PROBE * n
    cdef pack* tile = square.tile
    cdef pack* given = square.given
    cdef Exponents exponents
    exponents.sums, exponents.counts = parts_of(probe), parts_of(probe + n)
    if scaling == MEAN_EXPONENT:
        for j in range(n):
            units[j] = splat(0)
        for _ in range(count_passes(n)):
            clear_exponents(&exponents, n)
            add_exponents(&exponents, given, ld, n, n, units)
            mean_units(&exponents, n, units)
    else:
        typical_solution(of_tile(tile, ld), n, work.vectors + INVERSES * n, probe)
        for j in range(n):
            units[j] = units[j] + exponent_of(size_of(probe[j]))
        for i in range(n):
            exponents.sums[i] = exponent_field(square.factors[i])
    unit_factors(units, n, factors)
    for i in range(n):
        for j in range(n + k):
            tile[i * ld + j] = given[i * ld + j] * factors[j] if j < n else given[i * ld + j]
    equilibrate(tile, tile, ld, n, n + k, square.factors)
    for j in range(k):
        shrink_column(tile + n + j, ld, n, &work.states[j].shrink)
    if scaling != MEAN_EXPONENT:
        for i in range(n):
            exponents.counts[i] = exponent_field(square.factors[i])
        wanted[0] = wanted[0] & differ_much(exponents.sums, exponents.counts, n)


cdef inline inlined refine_column(
    Square* work, SquareTile* square, int scaling, mask wanted, isize c, isize k, isize n
) noexcept nogil:
    """Under the first scaling, the solution and its residual are there already."""
    cdef isize j, step, ld = row_length(n + k)
    cdef bint rescaled = scaling != AS_GIVEN
    cdef Refinement* state = work.states + c
    cdef Residual residual = residual_of(work.x, n, k, c)
    cdef Triangle r = upper_triangle(of_tile(square.tile, ld), n, work.vectors + INVERSES * n)
    cdef reals* units = parts_of(work.vectors + UNIT_FACTORS * n)
    cdef pack* trial = work.vectors + TRIAL * n
    cdef pack* change = residual.entries
    cdef reals growth = splat(1) / state.shrink
    start_refinement(state, wanted)
    for j in range(n):
        trial[j] = constant(0) if rescaled else work.x[j * k + c]
    for step in range(MOST_CORRECTIONS + 1):
        if not bits(state.active):
            return
        if step:
            for j in range(n):
                change[j] = change[j] * square.factors[j] * state.shrink
            apply_in_turn(
                r.matrix, reflectors_of(square.tile, ld), count_reflectors(n, n), n, change, 1, 1,
                BY_ADJOINT, FULL_TILE, PER_LANE, NULL,
            )
        for j in range(n if rescaled and not step else 0):
            change[j] = square.tile[j * ld + n + c]
        if step or rescaled:
            substitute_columns(r, change, 1, change, 1, 1, PER_LANE)
            for j in range(n):
                trial[j] = trial[j] + (change[j] * (units[j] * growth) if rescaled else change[j])
            find_residual(
                of_tile(square.given, ld), n, square.given + n + c, ld, trial, 1, residual
            )
        if step and rescaled:
            allow_for_zeros(residual, n, square.factors)
        judge_trial(state, residual, n, trial, work.x + c, k)


cdef inline outlined drop_hopeless(
    Square* work, pack* given, mask* wanted
) noexcept nogil:
    """No scaling helps where the matrix, or a column of b, holds NaN or Inf."""
    cdef isize i, c, n = work.shape.n, ld = work.tiles.ld
    cdef reals exponent
    cdef mask bad
    for c in range(n + work.shape.k):
        measure_entries(given + c, ld, n, NULL, &exponent)
        bad = is_poisoned(exponent)
        if c < n:
            wanted[0] = wanted[0] & ~bad
        elif bits(bad):
            work.states[c - n].least = keep(~bad, work.states[c - n].least)
            for i in range(n):
                work.x[i * work.shape.k + c - n] = choose(
                    bad, not_a_number(), work.x[i * work.shape.k + c - n]
                )


cdef inline inlined mend_sized(
    Square* work, SquareTile* square, mask* known, isize k, isize n
) noexcept nogil:
    """Improve work.x, and find the lanes that are regular under some scaling."""
    cdef isize c, ld = row_length(n + k)
    cdef mask unsettled, wanted = every_lane(), finite = every_lane()
    cdef int scaling
    known[0] = no_lanes()
    for c in range(k):
        work.states[c].least, work.states[c].shrink = splat(INFINITY), splat(1)
        finite = finite & is_number(work.x[c] * splat(0))
    if bits(~finite):
        drop_hopeless(work, square.given, pointer_to(wanted))
    for scaling in range(LAST_SCALING + 1):
        if scaling != AS_GIVEN:
            rescale(work, square, scaling, pointer_to(wanted), k, n)
            if not bits(wanted) or stopped_in_tile(work.team, n, n):
                return
            reduce_tiles(one_tile(square.tile, ld), n, 0, n, n + k, NULL, work.team)
            first_look(
                square.tile, ld, n, &work.limits, work.vectors + INVERSES * n,
                parts_of(work.vectors + SPARE * n), pointer_to(square.regular),
            )
        if bits(wanted & ~square.regular):
            estimate_regular(work, square, wanted & ~square.regular)
        known[0] = known[0] | wanted & square.regular
        for c in range(k):
            refine_column(work, square, scaling, wanted & square.regular, c, k, n)
        unsettled = ~known[0]
        for c in range(k):
            unsettled = unsettled | (work.states[c].least > splat(0))
        wanted = wanted & unsettled
        if not bits(wanted):
            return


cdef inline inlined mend_one_side(
    Square* work, SquareTile* square, mask* known, isize n
) noexcept nogil:
    mend_sized(work, square, known, 1, n)


cdef inline outlined mend(
    Square* work, SquareTile square, mask* known
) noexcept nogil:
    if work.shape.k == 1 and 2 <= work.shape.n <= LARGEST_MENDED:
        compiled_for(work.shape.n, 2, LARGEST_MENDED, mend_one_side, work, &square, known)
    else:
        mend_sized(work, &square, known, work.shape.k, work.shape.n)
