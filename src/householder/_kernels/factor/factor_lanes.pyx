"""QR of many matrices, one to a lane. Q has k columns.

A tile is first reduced unscaled. The lanes in which that was out of range, and all lanes under
pivoting, are gathered again with their columns scaled by powers of two.
"""

from ..base.arena cimport Arena, pieces, take
from ..base.job cimport DECLINED, Job
from ..base.launch cimport Items, launch, tiled_items
from ..base.options cimport PIVOTING, POSITIVE, has
from ..base.tuning cimport LARGEST_SIZED, MOST_TILES, TALLEST_TILE, TILE_BYTES
from ..base.views cimport View, isize
from ..qr.costs cimport suits_lanes, tile_cycles
from ..qr.pivoted cimport factor_pivoted, permute_reals, take_swaps, unscaled_weight
from ..qr.reduction cimport count_sweeps, reduce_tiles
from ..qr.scaling cimport highest_of, in_safe_range, normalise_columns, unscaled_rows
from ..qr.square_reduction cimport Originals, reduce_square
from ..qr.tile_set cimport HEADER_ROWS, Tiles, one_tile, reflectors_of, take_tiles
from ..simd.pack cimport *
from ..steps.reflector cimport is_identity
from ..steps.sums cimport sum_of_squares
from ..tiles.gather cimport GATHER, Dense, dense_layout, gather, store_integer
from ..tiles.packed cimport move_systems
from ..tiles.prefetch cimport Lookahead, add_stream, aim_streams, take_stream
from ..tiles.tile cimport ANY_SIZE, FIXED_SIZE, Lanes, Sizing, first_lanes, over_systems, row_length
from .request cimport FactorRequest
from .tile_factors cimport Factoring, write_factors, write_factors_of_any_size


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
    """Prefetch this array's next tiles during the `steps` of a reduction."""
    add_stream(
        &work.ahead, take_stream(arena), view, work.tiles.count * LANES, view.systems.stride, rows,
        columns, steps,
    )


cdef inline inlined check_unscaled(pack* tile, isize m, isize n, unsigned* passed) noexcept nogil:
    """Find the lanes whose columns were in range, and in which no tail could have underflowed."""
    cdef isize j, ld = row_length(n)
    cdef mask sound = every_lane()
    for j in range(n):
        sound = sound & in_safe_range(sum_of_squares(tile + j, ld, min(j + 1, m)))
        if j < m - 1:
            sound = sound & ~is_identity(reflectors_of(tile, ld) + j)
    passed[0] = bits(sound)


cdef inline outlined factor_scaled(
    const FactorRequest* request, Factoring* work, Lanes* lanes, pack* tile, unsigned chosen
) noexcept nogil:
    """Factor the chosen lanes with scaled columns, and with pivots if asked, and write them."""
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
    write_factors_of_any_size(request, work, lanes, tile, work.exponents, chosen)


cdef inline inlined factor_sized(
    const FactorRequest* request, Factoring* work, isize first, isize stop, isize m, isize n,
    Sizing sizing,
) noexcept nogil:
    """Factor the systems from `first` to `stop`, several tiles at a time."""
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
                check_unscaled(tile, m, n, &passed)
            if passed and sized:
                write_factors(request, work, &lanes, tile, m, n, n, NULL, passed, FIXED_SIZE)
            elif passed:
                write_factors_of_any_size(request, work, &lanes, tile, NULL, passed)
            if ~passed & first_lanes(lanes.live):
                factor_scaled(request, work, &lanes, tile, ~passed & ALL_LANES)
            first += LANES


cdef inline inlined factor_square(
    const FactorRequest* request, Factoring* work, isize first, isize stop, isize n
) noexcept nogil:
    """The same for squares of a constant size."""
    factor_sized(request, work, first, stop, n, n, FIXED_SIZE)


cdef inline void factor_systems(
    Job* job, Arena* arena, isize threads, isize first, isize stop
) noexcept nogil:
    """One thread's share of the systems."""
    cdef const FactorRequest* request = <FactorRequest*>job
    cdef isize m = job.shape.m, n = job.shape.n
    cdef Factoring work
    lay_out_factoring(&work, arena, request)
    if 2 <= m == n <= LARGEST_SIZED:
        compiled_for(n, 2, LARGEST_SIZED, factor_square, request, &work, first, stop)
    else:
        factor_sized(request, &work, first, stop, m, n, ANY_SIZE)


cdef public isize factor_lanes(Job* job, char* scratch, isize capacity) noexcept nogil:
    """Launch factor_systems, if the matrices suit a tile."""
    cdef isize m = job.shape.m
    cdef Items items = tiled_items(job.shape.systems, tile_cycles(job, m), m)
    if m > TALLEST_TILE and job.shape.n + job.shape.k > 0:
        return DECLINED
    if not (job.must_accept or suits_lanes(job, m)):
        return DECLINED
    return launch(job, factor_systems, items, scratch, capacity)
