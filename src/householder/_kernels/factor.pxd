"""QR of many matrices, one to a lane. Q has job.k columns."""

from .batch cimport MOST_TILES, TILE_BYTES
from .fold cimport (
    HEADER_ROWS,
    NARROW,
    Tiles,
    count_reflectors,
    count_sweeps,
    one_tile,
    reduce_square,
    reduce_tiles,
    reflectors_of,
    take_tiles,
)
from .job cimport Job, isize
from .lookahead cimport Lookahead, add_stream, aim_streams
from .matrix cimport of_tile
from .pack cimport *
from .pivoted cimport Swaps, factor_lanes, permute_reals, take_swaps, unscaled_weight
from .reflector cimport Reflector, is_identity, lapack_scale, lapack_tau
from .scaling cimport (
    highest_of,
    in_safe_range,
    is_poisoned,
    normalise_columns,
    not_a_number,
    restore_column,
    unscaled_rows,
)
from .tile cimport (
    GATHER,
    SCATTER,
    Dense,
    Lanes,
    clear_below_diagonal,
    dense_layout,
    fill,
    first_lanes,
    gather,
    move_dense,
    over_systems,
    row_length,
    scatter,
    store_integer,
)
from .update cimport apply_in_turn, apply_reflectors, sum_of_squares
from .work cimport Arena, pieces, take

cdef enum:
    # As in small.pxd, but writing two matrices soon outweighs what constant sizes save.
    LARGEST_SQUARE = NARROW // 2

ctypedef struct Factoring:
    Tiles tiles
    pack* q
    pack* taus
    reals* exponents
    reals* weights
    Swaps swaps
    Lookahead ahead
    Dense q_layout, r_layout


cdef inline void lay_out_factoring(Factoring* work, Arena* arena, const Job* job) noexcept nogil:
    cdef isize m = job.m, n = job.n, ld = row_length(n)
    cdef isize tiles = TILE_BYTES // 2 // ((HEADER_ROWS + m) * ld * <isize>sizeof(pack))
    cdef isize steps = count_sweeps(min(m, n), n)
    tiles = max(1, min(tiles, <isize>MOST_TILES, pieces(job.systems, LANES)))
    work.tiles = take_tiles(arena, tiles, m, ld)
    work.q = <pack*>take(arena, m * row_length(job.k), sizeof(pack))
    work.taus = <pack*>take(arena, n, sizeof(pack))
    work.exponents = <reals*>take(arena, n, sizeof(reals))
    work.weights = <reals*>take(arena, n, sizeof(reals))
    work.swaps = take_swaps(arena, n)
    work.q_layout = dense_layout(&job.q, job.systems, job.k)
    work.r_layout = dense_layout(&job.r, job.systems, n)
    work.ahead.count = 0
    if job.systems > tiles * LANES:
        tiles *= LANES
        add_stream(&work.ahead, &job.a, tiles, job.a.systems.stride, m, n, steps)
        add_stream(&work.ahead, &job.q, tiles, job.q.systems.stride, m, job.k, steps)
        add_stream(&work.ahead, &job.r, tiles, job.r.systems.stride, job.r.rows, n, steps)


cdef inline inlined put(
    Dense* dense, Lanes* lanes, isize rows, isize columns, pack* tile,
    isize ld, unsigned chosen, bint sized,
) noexcept nogil:
    if sized and chosen == ALL_LANES:
        move_dense(dense, lanes.system, lanes.live, rows, columns, tile, ld, SCATTER)
    else:
        scatter(dense.view, lanes, 0, rows, columns, tile, ld, chosen)


cdef inline inlined write_factors(
    const Job* job, Factoring* work, Lanes* lanes, pack* tile, isize m, isize n, isize k,
    reals* exponents, unsigned chosen, bint sized,
) noexcept nogil:
    """Write whichever of Q, R and the packed form are wanted. `exponents` may be NULL."""
    cdef isize i, j, ld = row_length(n), q_ld = row_length(k), steps = min(m, n)
    cdef isize count = count_reflectors(m, n)
    cdef Reflector* reflectors = reflectors_of(tile, ld)
    cdef pack* q = work.q
    cdef pack scale
    cdef mask poisoned = no_lanes()
    if exponents != NULL:
        poisoned = is_poisoned(highest_of(exponents, n))
    if job.q.data != NULL:
        fill(q, q_ld, m, k, constant(0))
        for j in range(k):
            q[j * q_ld + j] = constant(1)
            if job.positive and j < steps:
                q[j * q_ld + j] = as_pack(flip_sign(splat(1), tile[j * ld + j].re))
        if sized:
            apply_in_turn(
                of_tile(tile, ld), reflectors, count, m, q, q_ld, k, False, True, False, NULL
            )
        else:
            apply_reflectors(of_tile(tile, ld), reflectors, count, m, q, q_ld, k, False, True, NULL)
        spoil(q, q_ld, m, k, poisoned)
        put(&work.q_layout, lanes, m, k, q, q_ld, chosen, sized)
    if job.packed.data != NULL:
        fill(work.taus, 1, steps, 1, constant(0))
        for j in range(count):
            work.taus[j] = lapack_tau(reflectors + j, tile[j * ld + j].re)
            scale = lapack_scale(reflectors + j)
            for i in range(j + 1, m):
                tile[i * ld + j] = tile[i * ld + j] * scale
    for j in range(n if exponents != NULL else 0):
        restore_column(tile + j, ld, min(j + 1, m), exponents[j])
    spoil(tile, ld, m, n, poisoned)
    if job.packed.data != NULL:
        spoil(work.taus, 1, steps, 1, poisoned)
        scatter(&job.packed, lanes, 0, m, n, tile, ld, chosen)
        scatter(&job.tau, lanes, 0, steps, 1, work.taus, 1, chosen)
    if job.r.data != NULL:
        for i in range(steps if job.positive else 0):
            scale = as_pack(flip_sign(splat(1), tile[i * ld + i].re))
            for j in range(i, n):
                tile[i * ld + j] = tile[i * ld + j] * scale.re
        clear_below_diagonal(tile, ld, n if sized else job.r.rows, n)
        put(&work.r_layout, lanes, n if sized else job.r.rows, n, tile, ld, chosen, sized)


cdef inline inlined spoil(
    pack* tile, isize ld, isize rows, isize columns, mask poisoned
) noexcept nogil:
    cdef isize i, j
    for i in range(rows if bits(poisoned) else 0):
        for j in range(columns):
            tile[i * ld + j] = choose(poisoned, not_a_number(), tile[i * ld + j])


cdef inline outlined write_any(
    const Job* job, Factoring* work, Lanes* lanes, pack* tile, reals* exponents, unsigned chosen
) noexcept nogil:
    write_factors(job, work, lanes, tile, job.m, job.n, job.k, exponents, chosen, False)


cdef inline outlined factor_carefully(
    const Job* job, Factoring* work, Lanes* lanes, pack* tile, unsigned chosen
) noexcept nogil:
    cdef isize j, lane, m = job.m, n = job.n, ld = row_length(n)
    cdef reals highest
    gather(&job.a, lanes, 0, m, n, tile, ld)
    normalise_columns(tile, ld, m, n, unscaled_rows(), work.exponents)
    if job.pivoting:
        highest = highest_of(work.exponents, n)
        for j in range(n):
            work.weights[j] = unscaled_weight(work.exponents[j], highest)
        factor_lanes(tile, ld, m, n, n, work.weights, &work.swaps, NULL, job.team, NULL)
        permute_reals(&work.swaps, work.exponents)
        for j in range(n):
            work.weights[j] = splat(<double>j)
        permute_reals(&work.swaps, work.weights)
        for j in range(n):
            for lane in range(lanes.live):
                store_integer(
                    &job.order, lanes.system + lane, j, <isize>lanes_of(work.weights + j)[lane]
                )
    else:
        reduce_tiles(one_tile(tile, ld), m, 0, n, n, NULL, job.team)
    write_any(job, work, lanes, tile, work.exponents, chosen)


cdef inline inlined check_factors(pack* tile, isize m, isize n, unsigned* passed) noexcept nogil:
    """Unscaled factors hold if the columns were in range and no tail could have underflowed."""
    cdef isize j, ld = row_length(n)
    cdef mask sound = every_lane()
    for j in range(n):
        sound = sound & in_safe_range(sum_of_squares(tile + j, ld, min(j + 1, m)))
        if j < m - 1:
            sound = sound & ~is_identity(reflectors_of(tile, ld) + j)
    passed[0] = bits(sound)


cdef inline inlined factor_sized(
    const Job* job, Factoring* work, isize first, isize stop, isize m, isize n, bint sized
) noexcept nogil:
    cdef isize t, start, ld = row_length(n)
    cdef Dense a = dense_layout(&job.a, job.systems, n)
    cdef Tiles tiles = Tiles(work.tiles.first, 0, work.tiles.spacing, ld)
    cdef Lanes lanes
    cdef pack* tile
    cdef unsigned passed = 0
    while first < stop:
        tiles.count = min(work.tiles.count, pieces(stop - first, LANES))
        if not job.pivoting:
            for t in range(tiles.count):
                tile, start = tiles.first + t * tiles.spacing, first + t * LANES
                move_dense(&a, start, stop - start, m, n, tile, ld, GATHER)
            if first + tiles.count * LANES < job.systems:
                aim_streams(&work.ahead, first + tiles.count * LANES, 0, 0)
            if sized:
                reduce_square(tiles, n, n, &work.ahead)
            else:
                reduce_tiles(tiles, m, 0, n, n, &work.ahead, job.team)
        for t in range(tiles.count):
            tile, lanes = tiles.first + t * tiles.spacing, over_systems(first, stop)
            if not job.pivoting:
                check_factors(tile, m, n, &passed)
            if passed and sized:
                write_factors(job, work, &lanes, tile, m, n, n, NULL, passed, True)
            elif passed:
                write_any(job, work, &lanes, tile, NULL, passed)
            if ~passed & first_lanes(lanes.live):
                factor_carefully(job, work, &lanes, tile, ~passed & ALL_LANES)
            first += LANES


cdef inline inlined factor_square(
    const Job* job, Factoring* work, isize first, isize stop, isize n
) noexcept nogil:
    factor_sized(job, work, first, stop, n, n, True)


cdef inline void factor_batch(
    Job* job, Arena* arena, isize threads, isize first, isize stop
) noexcept nogil:
    cdef Factoring work
    lay_out_factoring(&work, arena, job)
    if 2 <= job.m == job.n <= LARGEST_SQUARE:
        compiled_for(job.n, 2, LARGEST_SQUARE, factor_square, job, &work, first, stop)
    else:
        factor_sized(job, &work, first, stop, job.m, job.n, False)
