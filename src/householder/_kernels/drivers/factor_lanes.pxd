"""QR of many matrices, one to a lane. Q has k columns."""

from ..base.arena cimport Arena, pieces, take
from ..base.job cimport DECLINED, Job, Shape
from ..base.options cimport PIVOTING, POSITIVE, has
from ..base.requests cimport FactorRequest
from ..base.tuning cimport LARGEST_SIZED, MOST_TILES, TALLEST_TILE, TILE_BYTES
from ..base.views cimport View, isize
from ..planning.costs cimport suits_lanes, tile_cycles
from ..planning.launch cimport Items, launch, tiled_items
from ..qr.multiply cimport BY_Q, DIAGONAL_TILE, apply_in_turn, apply_reflectors
from ..qr.pivoted cimport Swaps, factor_pivoted, permute_reals, take_swaps, unscaled_weight
from ..qr.reduction cimport count_reflectors, count_sweeps, reduce_tiles
from ..qr.scaling cimport (
    highest_of,
    in_safe_range,
    is_poisoned,
    normalise_columns,
    not_a_number,
    restore_column,
    unscaled_rows,
)
from ..qr.square_reduction cimport Originals, reduce_square
from ..qr.tile_set cimport HEADER_ROWS, Tiles, one_tile, reflectors_of, take_tiles
from ..simd.pack cimport *
from ..steps.reflector cimport Reflector, is_identity, lapack_scale, lapack_tau
from ..steps.sums cimport sum_of_squares
from ..tiles.gather cimport GATHER, SCATTER, Dense, dense_layout, gather, scatter, store_integer
from ..tiles.matrix cimport PER_LANE, of_tile
from ..tiles.packed cimport move_sized, move_systems
from ..tiles.prefetch cimport Lookahead, add_stream, aim_streams, take_stream
from ..tiles.tile cimport (
    ANY_SIZE,
    FIXED_SIZE,
    Lanes,
    Sizing,
    clear_below_diagonal,
    fill,
    first_lanes,
    over_systems,
    row_length,
)

ctypedef struct Factoring:
    Shape shape
    bint pivoting, positive
    Tiles tiles
    pack* q
    pack* taus
    reals* exponents
    reals* weights
    Swaps swaps
    Lookahead ahead
    Dense q_layout, r_layout


cdef inline void lay_out_factoring(
    Factoring* work, Arena* arena, const FactorRequest* request
) noexcept nogil:
    work.shape, work.pivoting = request.job.shape, has(request.job.options, PIVOTING)
    work.positive = has(request.job.options, POSITIVE)
    cdef isize m = work.shape.m, n = work.shape.n, ld = row_length(n)
    cdef isize tiles = TILE_BYTES // 2 // ((HEADER_ROWS + m) * ld * <isize>sizeof(pack))
    cdef isize steps = count_sweeps(min(m, n), n)
    tiles = max(1, min(tiles, <isize>MOST_TILES, pieces(work.shape.systems, LANES)))
    work.tiles = take_tiles(arena, tiles, m, ld)
    work.q = <pack*>take(arena, m * row_length(work.shape.k), sizeof(pack))
    work.taus = <pack*>take(arena, n, sizeof(pack))
    work.exponents = <reals*>take(arena, n, sizeof(reals))
    work.weights = <reals*>take(arena, n, sizeof(reals))
    work.swaps = take_swaps(arena, n)
    work.q_layout = dense_layout(&request.q, work.shape.systems, work.shape.k)
    work.r_layout = dense_layout(&request.r, work.shape.systems, n)
    work.ahead = Lookahead(NULL)
    if work.shape.systems > tiles * LANES:
        stream_matrices(work, arena, &request.a, m, n, steps)
        stream_matrices(work, arena, &request.q, m, work.shape.k, steps)
        stream_matrices(work, arena, &request.r, request.r.rows, n, steps)


cdef inline void stream_matrices(
    Factoring* work, Arena* arena, const View* view, isize rows, isize columns, isize steps
) noexcept nogil:
    add_stream(
        &work.ahead, take_stream(arena), view, work.tiles.count * LANES, view.systems.stride, rows,
        columns, steps,
    )


cdef inline inlined put(
    Dense* dense, Lanes* lanes, isize rows, isize columns, pack* tile,
    isize ld, unsigned chosen, Sizing sizing,
) noexcept nogil:
    if sizing == FIXED_SIZE and chosen == ALL_LANES:
        move_sized(dense, lanes.system, lanes.live, rows, columns, tile, ld, SCATTER)
    else:
        scatter(dense.view, lanes, 0, rows, columns, tile, ld, chosen)


cdef inline inlined write_factors(
    const FactorRequest* request, Factoring* work, Lanes* lanes, pack* tile, isize m, isize n,
    isize k, reals* exponents, unsigned chosen, Sizing sizing,
) noexcept nogil:
    """Write whichever of Q, R and the packed form are wanted. `exponents` may be NULL."""
    cdef isize i, j, ld = row_length(n), q_ld = row_length(k), steps = min(m, n)
    cdef isize count = count_reflectors(m, n)
    cdef Reflector* reflectors = reflectors_of(tile, ld)
    cdef pack* q = work.q
    cdef bint sized = sizing == FIXED_SIZE
    cdef pack scale
    cdef mask poisoned = no_lanes()
    if exponents != NULL:
        poisoned = is_poisoned(highest_of(exponents, n))
    if request.q.data != NULL:
        fill(q, q_ld, m, k, constant(0))
        for j in range(k):
            q[j * q_ld + j] = constant(1)
            if work.positive and j < steps:
                q[j * q_ld + j] = as_pack(flip_sign(splat(1), tile[j * ld + j].re))
        if not sized and request.start.data != NULL:
            gather(&request.start, lanes, 0, k, k, q, q_ld)
        if sized:
            apply_in_turn(
                of_tile(tile, ld), reflectors, count, m, q, q_ld, k, BY_Q, DIAGONAL_TILE, PER_LANE,
                NULL,
            )
        else:
            apply_reflectors(
                of_tile(tile, ld), reflectors, count, m, q, q_ld, k, BY_Q, DIAGONAL_TILE, NULL
            )
        spoil(q, q_ld, m, k, poisoned)
        put(&work.q_layout, lanes, m, k, q, q_ld, chosen, sizing)
    if request.packed.data != NULL:
        fill(work.taus, 1, steps, 1, constant(0))
        for j in range(count):
            work.taus[j] = lapack_tau(reflectors + j, tile[j * ld + j].re)
            scale = lapack_scale(reflectors + j)
            for i in range(j + 1, m):
                tile[i * ld + j] = tile[i * ld + j] * scale
    for j in range(n if exponents != NULL else 0):
        restore_column(tile + j, ld, min(j + 1, m), exponents[j])
    spoil(tile, ld, m, n, poisoned)
    if request.packed.data != NULL:
        spoil(work.taus, 1, steps, 1, poisoned)
        scatter(&request.packed, lanes, 0, m, n, tile, ld, chosen)
        scatter(&request.tau, lanes, 0, steps, 1, work.taus, 1, chosen)
    if request.r.data != NULL:
        for i in range(steps if work.positive else 0):
            scale = as_pack(flip_sign(splat(1), tile[i * ld + i].re))
            for j in range(i, n):
                tile[i * ld + j] = tile[i * ld + j] * scale.re
        clear_below_diagonal(tile, ld, n if sized else request.r.rows, n)
        put(&work.r_layout, lanes, n if sized else request.r.rows, n, tile, ld, chosen, sizing)


cdef inline inlined spoil(
    pack* tile, isize ld, isize rows, isize columns, mask poisoned
) noexcept nogil:
    cdef isize i, j
    for i in range(rows if bits(poisoned) else 0):
        for j in range(columns):
            tile[i * ld + j] = choose(poisoned, not_a_number(), tile[i * ld + j])


cdef inline outlined write_any(
    const FactorRequest* request, Factoring* work, Lanes* lanes, pack* tile, reals* exponents,
    unsigned chosen,
) noexcept nogil:
    write_factors(
        request, work, lanes, tile, work.shape.m, work.shape.n, work.shape.k, exponents, chosen,
        ANY_SIZE,
    )


cdef inline outlined factor_carefully(
    const FactorRequest* request, Factoring* work, Lanes* lanes, pack* tile, unsigned chosen
) noexcept nogil:
    cdef isize j, lane, m = work.shape.m, n = work.shape.n, ld = row_length(n)
    cdef reals highest
    gather(&request.a, lanes, 0, m, n, tile, ld)
    normalise_columns(tile, ld, m, n, unscaled_rows(), work.exponents)
    if work.pivoting:
        highest = highest_of(work.exponents, n)
        for j in range(n):
            work.weights[j] = unscaled_weight(work.exponents[j], highest)
        factor_pivoted(
            tile, ld, m, n, n, work.weights, &work.swaps, NULL, every_lane(), request.job.team
        )
        permute_reals(&work.swaps, work.exponents)
        for j in range(n):
            work.weights[j] = splat(<double>j)
        permute_reals(&work.swaps, work.weights)
        for j in range(n):
            for lane in range(lanes.live):
                store_integer(
                    &request.order, lanes.system + lane, j, <isize>lanes_of(work.weights + j)[lane]
                )
    else:
        reduce_tiles(one_tile(tile, ld), m, 0, n, n, NULL, request.job.team)
    write_any(request, work, lanes, tile, work.exponents, chosen)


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
    const FactorRequest* request, Factoring* work, isize first, isize stop, isize m, isize n,
    Sizing sizing,
) noexcept nogil:
    cdef isize t, start, ld = row_length(n)
    cdef Dense a = dense_layout(&request.a, work.shape.systems, n)
    cdef Tiles tiles = Tiles(work.tiles.first, 0, work.tiles.spacing, ld)
    cdef Lanes lanes
    cdef pack* tile
    cdef bint sized = sizing == FIXED_SIZE
    cdef unsigned passed = 0
    while first < stop:
        tiles.count = min(work.tiles.count, pieces(stop - first, LANES))
        if not work.pivoting:
            for t in range(tiles.count):
                tile, start = tiles.first + t * tiles.spacing, first + t * LANES
                move_systems(&a, start, stop - start, m, n, tile, ld, GATHER, sizing)
            if first + tiles.count * LANES < work.shape.systems:
                aim_streams(&work.ahead, first + tiles.count * LANES, 0, 0)
            if sized:
                reduce_square(tiles, Originals(False, NULL, NULL, NULL), n, n, &work.ahead)
            else:
                reduce_tiles(tiles, m, 0, n, n, &work.ahead, request.job.team)
        for t in range(tiles.count):
            tile, lanes = tiles.first + t * tiles.spacing, over_systems(first, stop)
            if not work.pivoting:
                check_factors(tile, m, n, &passed)
            if passed and sized:
                write_factors(request, work, &lanes, tile, m, n, n, NULL, passed, FIXED_SIZE)
            elif passed:
                write_any(request, work, &lanes, tile, NULL, passed)
            if ~passed & first_lanes(lanes.live):
                factor_carefully(request, work, &lanes, tile, ~passed & ALL_LANES)
            first += LANES


cdef inline inlined factor_square(
    const FactorRequest* request, Factoring* work, isize first, isize stop, isize n
) noexcept nogil:
    factor_sized(request, work, first, stop, n, n, FIXED_SIZE)


cdef inline void factor_systems(
    Job* job, Arena* arena, isize threads, isize first, isize stop
) noexcept nogil:
    cdef const FactorRequest* request = <FactorRequest*>job
    cdef isize m = job.shape.m, n = job.shape.n
    cdef Factoring work
    lay_out_factoring(&work, arena, request)
    if 2 <= m == n <= LARGEST_SIZED:
        compiled_for(n, 2, LARGEST_SIZED, factor_square, request, &work, first, stop)
    else:
        factor_sized(request, &work, first, stop, m, n, ANY_SIZE)


cdef inline isize factor_lanes(Job* job, char* scratch, isize capacity) noexcept nogil:
    cdef isize m = job.shape.m
    cdef Items items = tiled_items(job.shape.systems, tile_cycles(job, m), m)
    if m > TALLEST_TILE and job.shape.n + job.shape.k > 0:
        return DECLINED
    if not (job.insisting or suits_lanes(job, m)):
        return DECLINED
    return launch(job, factor_systems, items, scratch, capacity)
