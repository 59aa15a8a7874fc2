"""Square systems, one to a lane: equilibrate, reduce, substitute, and check the backward error.

Lanes that fail the check are refined, and then tried under other scalings. Those that stay
singular, or out of range, go to the careful path.
"""

from libc.math cimport INFINITY, sqrt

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
from .batch cimport MOST_TILES, TILE_BYTES, Batch, lay_out_batch, redo_carefully, stream_inputs
from .fold cimport (
    HEADER_ROWS,
    LARGEST_SIZED,
    Tiles,
    count_reflectors,
    one_tile,
    reduce_square,
    reduce_tiles,
    reflectors_of,
    take_tiles,
)
from .guard cimport Limits, columns_in_range, find_limits, first_look
from .job cimport Job, isize
from .lookahead cimport Lookahead, aim_streams
from .matrix cimport of_tile
from .pack cimport *
from .rank cimport direct_norm, inverse_norm, tolerance
from .scaling cimport exponent_of, is_poisoned, measure_entries, not_a_number
from .source cimport aim_source
from .substitute cimport Triangle, substitute, substitute_columns, upper_triangle
from .tile cimport (
    GATHER,
    SCATTER,
    Dense,
    Lanes,
    dense_layout,
    fill_integers,
    first_lanes,
    move_dense,
    over_systems,
    row_length,
)
from .update cimport apply_in_turn
from .work cimport Arena, pieces, stopped_in_tile, take

cdef enum:
    LARGEST_MENDED = LARGEST_SIZED // 2  # beyond it, loops cost a second try little

ctypedef struct Square:
    Tiles tiles
    pack* given  # each tile as it was gathered
    reals* factors  # of each tile's rows
    pack* x  # n x k, like the residuals
    pack* vectors  # VECTORS of n packs
    Refinement* states  # one for each column of b
    Limits limits
    Lookahead ahead
    Batch* careful  # or NULL
    bint unfinished  # a lane needed it, and it was NULL

cdef enum:  # what `vectors` holds
    INVERSES
    SPARE
    TRIAL
    UNITS
    UNIT_FACTORS
    PROBE  # two long
    VECTORS = PROBE + 2

# The tile that is being finished.
ctypedef struct Attempt:
    pack* tile
    pack* given
    reals* factors
    mask regular  # as far as the first look can tell


cdef inline void lay_out_square(
    Square* work, Arena* arena, const Job* job, isize tiles
) noexcept nogil:
    cdef isize n = job.n, ld = row_length(n + job.k)
    work.tiles = take_tiles(arena, tiles, n, ld)
    work.given = <pack*>take(arena, tiles * n * ld, sizeof(pack))
    work.factors = <reals*>take(arena, tiles * n, sizeof(reals))
    work.x = <pack*>take(arena, 3 * n * job.k, sizeof(pack))
    work.vectors = <pack*>take(arena, VECTORS * n, sizeof(pack))
    work.states = <Refinement*>take(arena, job.k, sizeof(Refinement))
    work.ahead.count, work.unfinished = 0, False
    work.careful = NULL


cdef inline Residual residual_of(pack* x, isize n, isize k, isize c) noexcept nogil:
    return Residual(x + (k + c) * n, 1, parts_of(x + (2 * k + c) * n))


cdef inline outlined estimate_regular(
    const Job* job, Square* work, Attempt* attempt, mask wanted
) noexcept nogil:
    """The rank rule, for lanes where the first look's proof is too coarse."""
    cdef isize j, n = job.n, ld = work.tiles.ld
    cdef pack* tile = attempt.tile
    cdef reals* weights = parts_of(work.vectors + SPARE * n)
    cdef pack* probe = work.vectors + PROBE * n
    cdef reals growth, rcond = tolerance(job, splat(<double>n))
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
        attempt.regular = attempt.regular | passed & sure


cdef inline inlined rescale(
    const Job* job, Square* work, Attempt* attempt, int scaling, mask* wanted, isize k, isize n
) noexcept nogil:
    """Choose the next units, and equilibrate under them. Lanes that gain nothing give up."""
    cdef isize i, j, ld = row_length(n + k)
    cdef reals* units = parts_of(work.vectors + UNITS * n)
    cdef reals* factors = parts_of(work.vectors + UNIT_FACTORS * n)
    cdef pack* probe = work.vectors + PROBE * n
    cdef pack* tile = attempt.tile
    cdef pack* given = attempt.given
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
            exponents.sums[i] = exponent_field(attempt.factors[i])
    unit_factors(units, n, factors)
    for i in range(n):
        for j in range(n + k):
            tile[i * ld + j] = given[i * ld + j] * factors[j] if j < n else given[i * ld + j]
    equilibrate(tile, tile, ld, n, n + k, attempt.factors)
    for j in range(k):
        shrink_column(tile + n + j, ld, n, &work.states[j].shrink)
    if scaling != MEAN_EXPONENT:
        for i in range(n):
            exponents.counts[i] = exponent_field(attempt.factors[i])
        wanted[0] = wanted[0] & differ_much(exponents.sums, exponents.counts, n)


cdef inline inlined refine_column(
    Square* work, Attempt* attempt, bint rescaled, mask wanted, isize c, isize k, isize n
) noexcept nogil:
    """Under the first scaling, the solution and its residual are there already."""
    cdef isize j, step, ld = row_length(n + k)
    cdef Refinement* state = work.states + c
    cdef Residual residual = residual_of(work.x, n, k, c)
    cdef Triangle r = upper_triangle(of_tile(attempt.tile, ld), n, work.vectors + INVERSES * n)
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
                change[j] = change[j] * attempt.factors[j] * state.shrink
            apply_in_turn(
                r.matrix, reflectors_of(attempt.tile, ld), count_reflectors(n, n), n, change, 1, 1,
                True, False, False, NULL,
            )
        for j in range(n if rescaled and not step else 0):
            change[j] = attempt.tile[j * ld + n + c]
        if step or rescaled:
            substitute_columns(r, change, 1, change, 1, 1, False)
            for j in range(n):
                trial[j] = trial[j] + (change[j] * (units[j] * growth) if rescaled else change[j])
            find_residual(
                of_tile(attempt.given, ld), n, attempt.given + n + c, ld, trial, 1, residual, False
            )
        if step and rescaled:
            allow_for_zeros(residual, n, attempt.factors)
        judge_trial(state, residual, n, trial, work.x + c, k)


cdef inline outlined drop_hopeless(
    const Job* job, Square* work, pack* given, mask* wanted
) noexcept nogil:
    """No scaling helps where the matrix, or a column of b, holds NaN or Inf."""
    cdef isize i, c, n = job.n, ld = work.tiles.ld
    cdef reals exponent
    cdef mask bad
    for c in range(n + job.k):
        measure_entries(given + c, ld, n, NULL, &exponent)
        bad = is_poisoned(exponent)
        if c < n:
            wanted[0] = wanted[0] & ~bad
        elif bits(bad):
            work.states[c - n].least = keep(~bad, work.states[c - n].least)
            for i in range(n):
                work.x[i * job.k + c - n] = choose(bad, not_a_number(), work.x[i * job.k + c - n])


cdef inline inlined mend_sized(
    const Job* job, Square* work, Attempt* attempt, mask* known, isize k, isize n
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
        drop_hopeless(job, work, attempt.given, pointer_to(wanted))
    for scaling in range(LAST_SCALING + 1):
        if scaling != AS_GIVEN:
            rescale(job, work, attempt, scaling, pointer_to(wanted), k, n)
            if not bits(wanted) or stopped_in_tile(job.team, n, n):
                return
            reduce_tiles(one_tile(attempt.tile, ld), n, 0, n, n + k, NULL, job.team)
            first_look(
                attempt.tile, ld, n, &work.limits, work.vectors + INVERSES * n,
                parts_of(work.vectors + SPARE * n), pointer_to(attempt.regular),
            )
        if bits(wanted & ~attempt.regular):
            estimate_regular(job, work, attempt, wanted & ~attempt.regular)
        known[0] = known[0] | wanted & attempt.regular
        for c in range(k):
            refine_column(work, attempt, scaling != AS_GIVEN, wanted & attempt.regular, c, k, n)
        unsettled = ~known[0]
        for c in range(k):
            unsettled = unsettled | (work.states[c].least > splat(0))
        wanted = wanted & unsettled
        if not bits(wanted):
            return


cdef inline inlined mend_one_side(
    const Job* job, Square* work, Attempt* attempt, mask* known, isize n
) noexcept nogil:
    mend_sized(job, work, attempt, known, 1, n)


cdef inline outlined mend(
    const Job* job, Square* work, Attempt attempt, mask* known
) noexcept nogil:
    if job.k == 1 and 2 <= job.n <= LARGEST_MENDED:
        compiled_for(job.n, 2, LARGEST_MENDED, mend_one_side, job, work, &attempt, known)
    else:
        mend_sized(job, work, &attempt, known, job.k, job.n)


cdef inline outlined hand_over(
    const Job* job, Square* work, mask known, isize first, isize stop
) noexcept nogil:
    """The careful path gets the singular lanes, and columns whose numbers left the range."""
    cdef unsigned answered, chosen = bits(~known)
    cdef isize c
    for c in range(job.k):
        answered = bits(known & (work.states[c].least < splat(0.0625)))
        chosen |= ~answered
        if work.careful != NULL:
            work.careful.work.finished[c] = answered
    chosen &= first_lanes(stop - first)
    if chosen and work.careful == NULL:
        work.unfinished = True
    elif chosen:
        aim_source(job, work.careful.sources, first)
        redo_carefully(job, work.careful, 0, chosen)


cdef inline inlined solve_squares(
    const Job* job, Square* work, isize first, isize stop, bint sized, isize n
) noexcept nogil:
    cdef isize t, c, start, k = 1 if sized else job.k, ld = row_length(n + k)
    cdef Tiles tiles = Tiles(work.tiles.first, 0, work.tiles.spacing, ld)
    cdef Dense a = dense_layout(&job.a, job.systems, n), b = dense_layout(&job.b, job.systems, k)
    cdef Dense solutions = dense_layout(&job.x, job.systems, k)
    cdef pack* inverses = work.vectors + INVERSES * n
    cdef pack* x = work.x
    cdef pack* givens = work.given
    cdef reals* factors = work.factors
    cdef pack* given
    cdef pack* tile
    cdef mask regular, sound, settled, known
    cdef Triangle r
    cdef Lanes lanes
    find_limits(job, splat(<double>n), n, &work.limits)
    while first < stop:
        tiles.count = min(work.tiles.count, pieces(stop - first, LANES))
        for t in range(tiles.count):
            given, start = givens + t * n * ld, first + t * LANES
            move_dense(&a, start, stop - start, n, n, given, ld, GATHER)
            move_dense(&b, start, stop - start, n, k, given + n, ld, GATHER)
        if first + tiles.count * LANES < job.systems:
            aim_streams(&work.ahead, first + tiles.count * LANES, 0, 0)
        for t in range(tiles.count):
            tile, given = tiles.first + t * tiles.spacing, givens + t * n * ld
            equilibrate(given, tile, ld, n, n + k, factors + t * n)
        if sized:
            reduce_square(tiles, n, n + 1, &work.ahead)
        else:
            reduce_tiles(tiles, n, 0, n, n + k, &work.ahead, job.team)
        for t in range(tiles.count):
            tile, given = tiles.first + t * tiles.spacing, givens + t * n * ld
            first_look(
                tile, ld, n, &work.limits, inverses, parts_of(inverses + n), pointer_to(regular)
            )
            r, sound = upper_triangle(of_tile(tile, ld), n, inverses), regular
            if k == 1:
                substitute_columns(r, tile + n, ld, x, 1, 1, False)
            else:
                substitute(r, tile + n, ld, x, k, k)
            for c in range(k):
                find_residual(
                    of_tile(given, ld), n, given + n + c, ld, x + c, k, residual_of(x, n, k, c),
                    False,
                )
                check_settled(residual_of(x, n, k, c), n, pointer_to(settled))
                sound = sound & settled
            if bits(sound) != ALL_LANES:
                mend(job, work, Attempt(tile, given, factors + t * n, regular), pointer_to(known))
            move_dense(&solutions, first, stop - first, n, k, x, k, SCATTER)
            if job.rank.data != NULL:
                lanes = over_systems(first, stop)
                fill_integers(&job.rank, &lanes, n)
            if bits(sound) != ALL_LANES:
                hand_over(job, work, known, first, stop)
            first += LANES


cdef inline inlined solve_sized_squares(
    const Job* job, Square* work, isize first, isize stop, isize n
) noexcept nogil:
    solve_squares(job, work, first, stop, True, n)


cdef inline outlined solve_any_squares(
    const Job* job, Square* work, isize first, isize stop
) noexcept nogil:
    if job.k == 1 and 2 <= job.n <= LARGEST_SIZED:
        compiled_for(job.n, 2, LARGEST_SIZED, solve_sized_squares, job, work, first, stop)
    else:
        solve_squares(job, work, first, stop, False, job.n)


cdef inline isize count_tiles(const Job* job) noexcept nogil:
    cdef isize size = (HEADER_ROWS + 2 * job.n) * row_length(job.n + job.k) * <isize>sizeof(pack)
    return max(1, min(TILE_BYTES // size, <isize>MOST_TILES, pieces(job.systems, LANES)))


cdef inline void solve_square_batch(
    Job* job, Arena* arena, isize threads, isize first, isize stop
) noexcept nogil:
    cdef Square work
    cdef Batch careful
    lay_out_square(&work, arena, job, count_tiles(job))
    lay_out_batch(&careful, arena, job, 1)
    stream_inputs(job, &work.ahead, work.tiles.count)
    work.careful = &careful
    solve_any_squares(job, &work, first, stop)


cdef inline bint solve_squares_at_once(const Job* job, char* scratch) noexcept nogil:
    """Try one tile with no plan, which would take longer than it does."""
    cdef Arena arena = Arena(scratch, 0)
    cdef Square work
    lay_out_square(&work, &arena, job, 1)
    solve_any_squares(job, &work, 0, job.systems)
    return not work.unfinished
