"""Second tries for square systems in lanes whose backward error is too large.

They are refined, and then factored again under the other scalings of balance.pxd.
"""

from libc.math cimport INFINITY, sqrt

from ..base.tuning cimport LARGEST_QUICK, LARGEST_SIZED
from ..base.views cimport isize
from ..qr.reduction cimport reduce_tiles
from ..qr.scaling cimport exponent_of, in_safe_range, is_poisoned, measure_entries, not_a_number
from ..qr.tile_set cimport one_tile
from ..simd.pack cimport *
from ..steps.back_substitution cimport Triangle, invert_upper, upper_triangle
from ..tiles.matrix cimport of_tile
from ..tiles.tile cimport ANY_SIZE, FIXED_SIZE, Sizing
from .balance cimport (
    differ_much,
    equilibrate,
    find_mean_units,
    shrink_column,
    typical_solution,
    unit_factors,
)
from .estimates cimport direct_norm, inverse_norm
from .guard cimport columns_in_range, first_look
from .rule cimport tolerance
from .square_refinement cimport refine
from .square_work cimport (
    FIRST_ATTEMPT,
    INVERSES,
    MEAN_ATTEMPT,
    PROBE,
    QUICK_ATTEMPT,
    SPARE,
    UNIT_FACTORS,
    UNITS,
    Square,
    SquareTile,
    triangle_of,
    vector_of,
)


cdef inline inlined measure_inverse(
    Square* work, SquareTile* square, Sizing sizing, isize n
) noexcept nogil:
    cdef isize i, j, ld = work.tiles.ld
    cdef pack inverse[LARGEST_QUICK * LARGEST_QUICK]
    cdef pack* tile = square.tile
    cdef reals* sizes = parts_of(vector_of(work, PROBE))
    cdef reals row, column, total = splat(0), rcond = tolerance(work.rule, splat(<double>n), n)
    cdef mask in_range = every_lane()
    invert_upper(
        upper_triangle(of_tile(tile, ld), n, vector_of(work, INVERSES)), inverse, sizing
    )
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


cdef inline void improve(Square* work, SquareTile* square, int attempt) noexcept nogil:
    """Get what the tile's factors can give, and leave wanted only the lanes that need more."""
    cdef isize c
    cdef mask doubtful = square.wanted & ~square.regular
    square.inverted = False
    if bits(doubtful) and attempt < MEAN_ATTEMPT and work.shape.n <= LARGEST_QUICK:
        prove_regular(work, square)
    elif bits(doubtful):
        estimate_regular(work, square, doubtful)
    square.known = square.known | square.wanted & square.regular
    refine(work, square, attempt)
    cdef mask unsettled = ~square.known
    for c in range(work.shape.k):
        unsettled = unsettled | (work.states[c].least > splat(0))
    square.wanted = square.wanted & unsettled


cdef inline outlined mend_as_given(Square* work, SquareTile* square) noexcept nogil:
    cdef mask finite = every_lane()
    cdef isize c
    square.known, square.wanted = no_lanes(), every_lane()
    for c in range(work.shape.k):
        work.states[c].least, work.states[c].shrink = splat(INFINITY), splat(1)
        finite = finite & is_number(work.x[c] * splat(0))
    if bits(~finite):
        drop_hopeless(work, square.given, pointer_to(square.wanted))
    improve(work, square, FIRST_ATTEMPT)


cdef inline void follow_solution(pack* x, isize n, reals* units) noexcept nogil:
    """A lone right-hand side has a better guide in its own solution, as far as that is not 0."""
    cdef reals lift = splat(-INFINITY)
    cdef mask finite = every_lane()
    cdef isize j
    for j in range(n):
        finite = finite & (size_of(x[j]) < splat(INFINITY))
        lift = larger(lift, exponent_field(size_of(x[j])) - units[j])
    lift = lift + exponent_field(splat(EPSILON * EPSILON))
    for j in range(n):
        units[j] = choose(finite, larger(exponent_field(size_of(x[j])), units[j] + lift), units[j])


cdef inline void take_quick_units(Square* work, SquareTile* square) noexcept nogil:
    cdef reals* units = parts_of(vector_of(work, UNITS))
    cdef reals* sizes = parts_of(vector_of(work, PROBE))
    cdef isize j
    if not square.inverted:
        prove_regular(work, square)
    for j in range(work.shape.n):
        units[j] = choose(sizes[j] < splat(INFINITY), sizes[j], splat(INFINITY))
        units[j] = nearest_whole(exponent_field(units[j]) * splat(0.5))
    if work.shape.k == 1:
        follow_solution(work.x, work.shape.n, units)


cdef inline void take_typical_units(Square* work, SquareTile* square) noexcept nogil:
    cdef isize j, n = work.shape.n
    cdef reals* units = parts_of(vector_of(work, UNITS))
    cdef pack* probe = vector_of(work, PROBE)
    typical_solution(of_tile(square.tile, work.tiles.ld), n, vector_of(work, INVERSES), probe)
    for j in range(n):
        units[j] = units[j] + exponent_of(size_of(probe[j]))


cdef inline int prepare_attempt(Square* work, SquareTile* square, int last) noexcept nogil:
    """Returns the next one. It takes any units from the factors that the tile still holds."""
    if last == FIRST_ATTEMPT and work.shape.n <= LARGEST_QUICK:
        take_quick_units(work, square)
        return QUICK_ATTEMPT
    if last >= MEAN_ATTEMPT:
        take_typical_units(work, square)
    return max(last + 1, <int>MEAN_ATTEMPT)


cdef inline void rescale(Square* work, SquareTile* square, int attempt) noexcept nogil:
    """Equilibrate under the next units. Lanes that gain nothing give up."""
    cdef isize i, j, n = work.shape.n, k = work.shape.k, ld = work.tiles.ld
    cdef reals* units = parts_of(vector_of(work, UNITS))
    cdef reals* factors = parts_of(vector_of(work, UNIT_FACTORS))
    cdef reals* before = parts_of(vector_of(work, PROBE))
    cdef reals* after = before + n
    cdef pack* tile = square.tile
    cdef pack* given = square.given
    if attempt == MEAN_ATTEMPT:
        find_mean_units(given, ld, n, vector_of(work, PROBE), units)
    elif attempt > MEAN_ATTEMPT:
        for i in range(n):
            before[i] = exponent_field(square.factors[i])
    unit_factors(units, n, factors)
    for i in range(n):
        for j in range(n):
            tile[i * ld + j] = given[i * ld + j] * factors[j]
        for j in range(n, n + k):
            tile[i * ld + j] = given[i * ld + j]
    equilibrate(tile, tile, ld, n, n + k, square.factors)
    for j in range(k):
        shrink_column(tile + n + j, ld, n, &work.states[j].shrink)
    if attempt > MEAN_ATTEMPT:
        for i in range(n):
            after[i] = exponent_field(square.factors[i])
        square.wanted = square.wanted & differ_much(before, after, n)


cdef inline void mend_rescaled(Square* work, SquareTile* square, int attempt) noexcept nogil:
    cdef isize n = work.shape.n, ld = work.tiles.ld
    rescale(work, square, attempt)
    if not bits(square.wanted):
        return
    reduce_tiles(one_tile(square.tile, ld), n, 0, n, n + work.shape.k, NULL, work.team)
    first_look(
        square.tile, ld, n, &work.limits, vector_of(work, INVERSES),
        parts_of(vector_of(work, SPARE)), pointer_to(square.regular),
    )
    improve(work, square, attempt)
