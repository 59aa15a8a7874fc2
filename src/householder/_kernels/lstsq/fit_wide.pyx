"""Wide systems of full rank, one to a lane: with Aᴴ = QR, the least norm is that of Q R⁻ᴴ b."""

from libc.math cimport INFINITY

from ..base.arena cimport Arena, pieces, take
from ..base.job cimport DECLINED, Job, Shape
from ..base.launch cimport Items, launch, tiled_items
from ..base.tuning cimport MOST_TILES, TALLEST_TILE
from ..base.views cimport View, isize
from ..fitting.request cimport FitRequest
from ..fitting.tile_fit cimport TileFit, aim_tile, answered_lanes, fit_pivoted, lay_out_tile_fit
from ..fitting.weighted_rows cimport note_rhs_sizes
from ..qr.costs cimport suits_lanes, tile_cycles
from ..qr.multiply cimport BY_Q, FULL_TILE, apply_reflectors
from ..qr.reduction cimport count_sweeps, reduce_tiles
from ..qr.tile_set cimport Tiles, reflectors_of, take_tiles, tiles_in_cache
from ..rank.guard cimport right_side_in_range
from ..rank.wide_guard cimport ColumnRange, empty_range, has_full_row_rank, prepare_adjoint
from ..simd.pack cimport *
from ..steps.back_substitution cimport adjoint_of, substitute, upper_triangle
from ..steps.sums cimport sum_of_squares
from ..tiles.gather cimport fill_integers, gather, scatter, scatter_reals
from ..tiles.matrix cimport of_tile
from ..tiles.prefetch cimport Lookahead, add_stream, aim_streams, take_stream
from ..tiles.tile cimport Lanes, fill, first_lanes, over_systems, row_length
from .plain_blanks cimport Findings, answer_blanks
from .planning cimport is_plainly_wide

# One thread's scratch. The tiles hold the adjoints, n x m.
ctypedef struct WideFit:
    const FitRequest* request
    View transpose  # of the caller's matrices
    Tiles tiles
    reals* column_scales  # n for each tile
    pack* x
    pack* inverses  # of R's diagonal
    pack* scratch  # 3m
    Lookahead ahead
    TileFit fallback  # for what the guard turns down


cdef inline void lay_out_wide(
    WideFit* work, Arena* arena, const FitRequest* request
) noexcept nogil:
    """Take the tiles and the fallback, and set up the prefetch of the matrices."""
    cdef Shape shape = request.job.shape
    cdef isize ld = row_length(shape.m), tiles = tiles_in_cache(shape.n, ld)
    work.request, work.transpose = request, request.rows.a
    work.transpose.row_stride, work.transpose.rows = request.rows.a.columns.stride, shape.n
    work.transpose.columns.stride = request.rows.a.row_stride
    work.tiles = take_tiles(arena, tiles, shape.n, ld)
    work.column_scales = <reals*>take(arena, tiles * shape.n, sizeof(reals))
    work.x = <pack*>take(arena, shape.n * shape.k, sizeof(pack))
    work.inverses = <pack*>take(arena, shape.m, sizeof(pack))
    work.scratch = <pack*>take(arena, 3 * shape.m, sizeof(pack))
    lay_out_tile_fit(&work.fallback, arena, request, 1)
    work.ahead = Lookahead(NULL)
    add_stream(
        &work.ahead, take_stream(arena), &request.rows.a, tiles * LANES,
        request.rows.a.systems.stride, shape.m, shape.n, count_sweeps(shape.m, shape.m),
    )


cdef inline void solve_wide_tile(
    WideFit* work, isize t, isize first, ColumnRange* extremes
) noexcept nogil:
    """Guard and solve the reduced tile t, whose systems begin at `first`.

    The fallback refits any lane and column that fails.
    """
    cdef const FitRequest* request = work.request
    cdef Shape shape = request.job.shape
    cdef isize j, c, m = shape.m, n = shape.n, k = shape.k, ld = work.tiles.ld
    cdef pack* tile = work.tiles.first + t * work.tiles.spacing
    cdef pack* x = work.x
    cdef unsigned* answered = answered_lanes(&work.fallback)
    cdef Lanes lanes = over_systems(first, shape.systems)
    cdef reals rhs_size
    cdef Findings known
    cdef unsigned again = 0, passed = bits(has_full_row_rank(
        &request.rule, tile, ld, m, n, extremes, INFINITY, work.inverses, work.scratch
    ))
    gather(&request.rows.b, &lanes, 0, m, k, x, k)
    for c in range(k):
        rhs_size = splat(0)
        note_rhs_sizes(x + c, k, m, 1, &rhs_size)
        answered[c] = passed & bits(right_side_in_range(x + c, k, m, splat(0), rhs_size))
        again |= ~answered[c] & first_lanes(lanes.live)
        scatter_reals(&request.out.rss, &lanes, 0, c, splat(0), ALL_LANES)
    if again:
        known = Findings(
            passed, bits(extremes.in_range & (extremes.longest == splat(0))),
            bits(~extremes.in_range), sum_of_squares(x, k, m), answered,
        )
    if passed:
        substitute(adjoint_of(upper_triangle(of_tile(tile, ld), m, work.inverses)), x, k, x, k, k)
        fill(x + m * k, k, n - m, k, constant(0))
        apply_reflectors(
            of_tile(tile, ld), reflectors_of(tile, ld), m, n, x, k, k, BY_Q, FULL_TILE, NULL
        )
        for j in range(n):
            for c in range(k):
                x[j * k + c] = x[j * k + c] * work.column_scales[t * n + j]
        scatter(&request.out.x, &lanes, 0, n, k, x, k, ALL_LANES)
        fill_integers(&request.out.rank, &lanes, m)
        fill_integers(&request.out.nobs, &lanes, m)
    if again:
        answer_blanks(request, &lanes, &known, &again)
    if again:
        aim_tile(&work.fallback, first)
        fit_pivoted(&work.fallback, 0, again)


cdef inline void fit_wide_systems(
    Job* job, Arena* arena, isize threads, isize first, isize stop
) noexcept nogil:
    """Lay out one thread's scratch, and fit the systems from `first` up to `stop`."""
    cdef const FitRequest* request = <FitRequest*>job
    cdef isize t, m = job.shape.m, n = job.shape.n
    cdef ColumnRange extremes[MOST_TILES]
    cdef WideFit work
    cdef Lanes lanes
    cdef pack* tile
    lay_out_wide(&work, arena, request)
    cdef Tiles tiles = work.tiles
    while first < stop:
        tiles.count = min(work.tiles.count, pieces(stop - first, LANES))
        for t in range(tiles.count):
            tile, lanes = tiles.first + t * tiles.spacing, over_systems(first + t * LANES, stop)
            gather(&work.transpose, &lanes, 0, n, m, tile, tiles.ld)
            extremes[t] = empty_range()
            prepare_adjoint(
                &request.rule, tile, tiles.ld, n, m, work.column_scales + t * n, extremes + t
            )
        if first + tiles.count * LANES < job.shape.systems:
            aim_streams(&work.ahead, first + tiles.count * LANES, 0, 0)
        reduce_tiles(tiles, n, 0, m, m, &work.ahead, job.team)
        for t in range(tiles.count):
            solve_wide_tile(&work, t, first, extremes + t)
            first += LANES


cdef public isize fit_wide(Job* job, char* scratch, isize capacity) noexcept nogil:
    """Decline a matrix whose transpose no View can describe, or else spread the systems."""
    cdef const FitRequest* request = <FitRequest*>job
    cdef const View* a = &request.rows.a
    cdef Shape shape = job.shape
    if not is_plainly_wide(request) or a.missing != NULL or a.row_index != NULL or a.columns.outer:
        return DECLINED
    if not job.must_accept and (shape.n > TALLEST_TILE or not suits_lanes(job, shape.m)):
        return DECLINED
    cdef Items items = tiled_items(shape.systems, tile_cycles(job, shape.m), shape.n)
    return launch(job, fit_wide_systems, items, scratch, capacity)
