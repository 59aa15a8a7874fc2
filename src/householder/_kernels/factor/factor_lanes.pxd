"""What the driver in factor_lanes.pyx shares with its neighbours."""

from ..base.job cimport Shape
from ..base.views cimport isize
from ..qr.multiply cimport BY_Q, DIAGONAL_TILE, apply_in_turn, apply_reflectors
from ..qr.pivoted cimport Swaps, factor_pivoted, permute_reals, unscaled_weight
from ..qr.reduction cimport count_reflectors, reduce_tiles
from ..qr.scaling cimport (
    highest_of,
    is_nonfinite,
    normalise_columns,
    not_a_number,
    restore_column,
    unscaled_rows,
)
from ..qr.tile_set cimport Tiles, one_tile, reflectors_of
from ..simd.pack cimport *
from ..steps.reflector cimport Reflector, lapack_scale, lapack_tau
from ..tiles.gather cimport SCATTER, Dense, gather, scatter, store_integer
from ..tiles.matrix cimport PER_LANE, of_tile
from ..tiles.packed cimport move_sized
from ..tiles.prefetch cimport Lookahead
from ..tiles.tile cimport (
    ANY_SIZE,
    FIXED_SIZE,
    Lanes,
    Sizing,
    clear_below_diagonal,
    fill,
    row_length,
)
from .request cimport FactorRequest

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
    cdef mask nonfinite = no_lanes()
    if exponents != NULL:
        nonfinite = is_nonfinite(highest_of(exponents, n))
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
        spoil(q, q_ld, m, k, nonfinite)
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
    spoil(tile, ld, m, n, nonfinite)
    if request.packed.data != NULL:
        spoil(work.taus, 1, steps, 1, nonfinite)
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
    pack* tile, isize ld, isize rows, isize columns, mask nonfinite
) noexcept nogil:
    cdef isize i, j
    for i in range(rows if bits(nonfinite) else 0):
        for j in range(columns):
            tile[i * ld + j] = choose(nonfinite, not_a_number(), tile[i * ld + j])


cdef inline outlined write_any(
    const FactorRequest* request, Factoring* work, Lanes* lanes, pack* tile, reals* exponents,
    unsigned chosen,
) noexcept nogil:
    write_factors(
        request, work, lanes, tile, work.shape.m, work.shape.n, work.shape.k, exponents, chosen,
        ANY_SIZE,
    )


cdef inline outlined factor_scaled(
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
