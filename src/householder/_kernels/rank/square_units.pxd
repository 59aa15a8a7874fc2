"""The units in which a tile of square systems is factored again."""

from libc.math cimport INFINITY

from ..base.tuning cimport LARGEST_QUICK
from ..base.views cimport isize
from ..qr.scaling cimport exponent_of
from ..simd.pack cimport *
from ..tiles.matrix cimport of_tile
from .balance cimport (
    differ_much,
    equilibrate,
    find_mean_units,
    shrink_column,
    typical_solution,
    unit_factors,
)
from .square_rank cimport prove_regular
from .square_work cimport (
    FIRST_ATTEMPT,
    INVERSES,
    MEAN_ATTEMPT,
    PROBE,
    QUICK_ATTEMPT,
    UNIT_FACTORS,
    UNITS,
    Square,
    SquareTile,
    vector_of,
)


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
    elif attempt == QUICK_ATTEMPT and k == 1:
        follow_solution(work.x, n, units)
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
