"""Plain least squares for systems that fit in one tile: the short cut of fit_lanes.

The smallest are compiled for each size. Their steps then unroll into straight code, and little is
left but arithmetic.
"""

from ..base.arena cimport Arena, pieces, take
from ..base.job cimport DECLINED, Job, Shape
from ..base.launch cimport Items, launch, shortfall_to_align, tiled_items
from ..base.options cimport COV_FACTOR, has
from ..base.tiny cimport TinySizes, is_tiny, run_tiny
from ..base.tuning cimport LARGEST_SIZED, MOST_TILES
from ..base.views cimport isize
from ..fitting.request cimport FitRequest, Outputs
from ..fitting.tile_fit cimport (
    TileFit,
    finish_reduced_tile,
    lay_out_tile_fit,
    stream_input,
    stream_inputs,
    tile_rows,
    tiles_together,
    writer_of,
)
from ..fitting.weighted_rows cimport note_rhs_sizes
from ..fitting.writer cimport Writer
from ..qr.costs cimport suits_lanes, tile_cycles
from ..qr.reduction cimport reduce_tiles
from ..qr.tile_set cimport Tiles, dots_of, take_tiles
from ..rank.guard cimport Limits, bound_condition, find_limits, right_side_in_range
from ..rank.request cimport WITHOUT_NOISE
from ..simd.pack cimport *
from ..statistics cimport KeptRows, diagnose_kept_rows, keep_rows, lay_out_kept_rows, wants_rows
from ..statistics.request cimport KeptRowsRequest
from ..steps.back_substitution cimport (
    Triangle,
    invert_upper,
    substitute,
    substitute_columns,
    upper_triangle,
)
from ..steps.sums cimport sum_of_squares
from ..tiles.gather cimport (
    GATHER,
    SCATTER,
    Dense,
    dense_layout,
    fill_integers,
    move_dense,
    scatter,
    scatter_reals,
)
from ..tiles.matrix cimport PER_LANE, of_tile
from ..tiles.prefetch cimport Lookahead, advance, aim_streams
from ..tiles.tile cimport (
    ANY_SIZE,
    FIXED_SIZE,
    Lanes,
    Sizing,
    clear_below_diagonal,
    copy_packs,
    first_lanes,
    over_systems,
    row_length,
)
from .plain_blanks cimport Findings, answer_blanks
from .planning cimport count_parts
from .tuning cimport MOST_SIDES

# One thread's scratch.
ctypedef struct SmallFit:
    Tiles tiles
    pack* vectors  # the diagonal's reciprocals and the guard's sums, n each, then x
    Lookahead ahead
    TileFit* fallback  # for lanes that `bound_condition` does not pass, or NULL
    bint unfinished  # there were some, and it was NULL
    KeptRows* kept  # a copy of the rows, for their residuals and leverage; or NULL

cdef TinySizes tiny_sizes


cdef inline void lay_out_small(
    SmallFit* work, Arena* arena, Shape shape, isize tiles
) noexcept nogil:
    """Take so many tiles, with no fallback and no kept rows yet."""
    work.tiles = take_tiles(arena, tiles, shape.m, row_length(shape.n + shape.k))
    work.vectors = <pack*>take(arena, (2 + shape.k) * shape.n, sizeof(pack))
    work.ahead, work.unfinished = Lookahead(NULL), False
    work.fallback = NULL
    work.kept = NULL


cdef inline outlined invert_full_rank(
    pack* r, isize ld, isize n, pack* reciprocals, pack* inverse
) noexcept nogil:
    """Set the n x n tile `inverse` to R⁻¹, for an unscaled triangle of full rank."""
    cdef isize i
    for i in range(n):
        reciprocals[i] = as_pack(splat(1) / r[i * ld + i].re)
    clear_below_diagonal(inverse, n, n, n)
    invert_upper(upper_triangle(of_tile(r, ld), n, reciprocals), inverse, ANY_SIZE)


cdef inline void settle_blanks(
    const FitRequest* request, pack* tile, isize ld, const Lanes* lanes, reals* rss,
    reals* rhs_size, unsigned proven, unsigned* rejected,
) noexcept nogil:
    """Write the plain results of a reduced tile's blank systems, and drop them from `rejected`.

    The first column that is not all zeros keeps its tail or gets a β, even if its squares
    underflow. So the reduced matrix is all zeros only if the given one was.
    """
    cdef unsigned answered[MOST_SIDES]
    cdef isize i, c, n = request.job.shape.n
    cdef pack last = tile[(n - 1) * (ld + 1)]
    cdef reals line, total = splat(0)
    cdef Findings known = Findings(proven, 0, bits(~is_number(last)), splat(0), &answered[0])
    if bits(last.re == splat(0)):
        for i in range(request.job.shape.m):
            line = modulus_bound(tile[i * ld])
            for c in range(1, n):
                line = line + modulus_bound(tile[i * ld + c])
            total = total + line
        known.zero = bits(total == splat(0))
        known.squares = sum_of_squares(tile + n, ld, n) + rss[0]
    for c in range(request.job.shape.k):
        answered[c] = proven & bits(right_side_in_range(tile + n + c, ld, n, rss[c], rhs_size[c]))
    answer_blanks(request, lanes, &known, rejected)


cdef inline outlined finish_with_fallback(
    const FitRequest* request, SmallFit* work, isize t, const Lanes* lanes, reals* rss,
    reals* rhs_size, unsigned proven, unsigned rejected,
) noexcept nogil:
    """Do what goes beyond tile t's plain results.

    That is the covariance factor, the refit of the rejected lanes, and the results for each row.
    """
    cdef pack* tile = work.tiles.first + t * work.tiles.spacing
    if request.out.cov_factor.data == NULL and work.kept == NULL:
        settle_blanks(request, tile, work.tiles.ld, lanes, rss, rhs_size, proven, &rejected)
        if not rejected:
            return
    if work.fallback == NULL:
        work.unfinished = True
        return
    cdef Writer* writer = writer_of(work.fallback)
    cdef pack* cov_factor = NULL
    cdef isize n = writer.n
    if writer.out.cov_factor.data != NULL:
        cov_factor = writer.covariance.inverse
        invert_full_rank(tile, work.tiles.ld, n, work.vectors, cov_factor)
        if rejected or work.kept == NULL:
            scatter(&writer.out.cov_factor, lanes, 0, n, n, cov_factor, n, ALL_LANES)
    if rejected:
        finish_reduced_tile(work.fallback, tile, lanes.system, rss, rhs_size, rejected)
    if work.kept != NULL:
        diagnose_kept_rows(work.kept, t, lanes, cov_factor, rejected == 0)


cdef inline inlined solve_sized(
    const FitRequest* request, SmallFit* work, isize first, isize stop, Sizing sizing, isize n
) noexcept nogil:
    """Gather, reduce, guard, substitute and scatter the systems from `first` up to `stop`.

    With FIXED_SIZE, n is a constant and there is one right-hand side. Every lane's results are
    written at once, and those of rejected lanes are overwritten later.
    """
    cdef const Outputs* out = &request.out
    cdef bint sized = sizing == FIXED_SIZE
    cdef isize systems = request.job.shape.systems
    cdef isize t, c, start, m = request.job.shape.m, k = 1 if sized else request.job.shape.k
    cdef isize ld = row_length(n + k)
    cdef Tiles tiles = Tiles(work.tiles.first, 0, work.tiles.spacing, ld)
    cdef Dense a = dense_layout(&request.rows.a, systems, n)
    cdef Dense b = dense_layout(&request.rows.b, systems, k)
    cdef Dense solutions = dense_layout(&out.x, systems, k)
    cdef Limits limits
    cdef pack few_vectors[3 * (LARGEST_SIZED + 2)]  # on the stack, they can stay in registers
    cdef pack* inverses = &few_vectors[0] if sized else work.vectors
    cdef pack* x = inverses + 2 * n
    cdef reals rhs_sizes[MOST_TILES][MOST_SIDES]
    cdef reals rss[MOST_SIDES]
    cdef pack* tile
    cdef Triangle r
    cdef Lanes lanes
    cdef mask proven
    cdef unsigned passed
    find_limits(&request.rule, splat(<double>m), n, &limits)
    for c in range(k):
        rss[c] = splat(0)
    while first < stop:
        tiles.count = min(work.tiles.count, pieces(stop - first, LANES))
        if first + tiles.count * LANES < systems:
            aim_streams(&work.ahead, first + tiles.count * LANES, 0, 0)
        for t in range(tiles.count):
            advance(&work.ahead)
            tile, start = tiles.first + t * tiles.spacing, first + t * LANES
            move_dense(&a, start, stop - start, m, n, tile, ld, GATHER)
            move_dense(&b, start, stop - start, m, k, tile + n, ld, GATHER)
            for c in range(k):
                rhs_sizes[t][c] = splat(0)
            note_rhs_sizes(tile + n, ld, m, k, rhs_sizes[t])
            if work.kept != NULL:
                keep_rows(work.kept, t, tile)
        reduce_tiles(tiles, m, 0, n, n + k, &work.ahead, request.job.team)
        for t in range(tiles.count):
            advance(&work.ahead)
            tile = tiles.first + t * tiles.spacing
            if m > n:
                rss[0] = add_square(tile[n * ld + n], dots_of(tile, ld)[n].re)
                for c in range(1, k):
                    rss[c] = sum_of_squares(tile + n * ld + n + c, ld, m - n)
            bound_condition(
                tile, ld, n, &limits, inverses, parts_of(inverses + n), pointer_to(proven)
            )
            passed = bits(proven)
            for c in range(k):
                passed &= bits(right_side_in_range(tile + n + c, ld, n, rss[c], rhs_sizes[t][c]))
            r = upper_triangle(of_tile(tile, ld), n, inverses)
            if k == 1:
                substitute_columns(r, tile + n, ld, x, 1, 1, PER_LANE)
            else:
                substitute(r, tile + n, ld, x, k, k)
            if sized and not (stop - first >= solutions.full and solutions.in_order):
                copy_packs(x, work.vectors, n)  # so that x need not leave the registers otherwise
                lanes = over_systems(first, stop)
                scatter(&out.x, &lanes, 0, n, 1, work.vectors, 1, ALL_LANES)
            else:
                move_dense(&solutions, first, stop - first, n, k, x, k, SCATTER)
            lanes = over_systems(first, stop)
            for c in range(k):
                scatter_reals(&out.rss, &lanes, 0, c, rss[c], ALL_LANES)
            fill_integers(&out.rank, &lanes, n)
            fill_integers(&out.nobs, &lanes, m)
            if passed != ALL_LANES or out.cov_factor.data != NULL or work.kept != NULL:
                finish_with_fallback(
                    request, work, t, &lanes, rss, rhs_sizes[t], bits(proven),
                    ~passed & first_lanes(stop - first),
                )
            first += LANES


cdef inline inlined solve_tall(
    const FitRequest* request, SmallFit* work, isize first, isize stop, isize n
) noexcept nogil:
    """Call `solve_sized` for the constant n that `compiled_for` appends."""
    solve_sized(request, work, first, stop, FIXED_SIZE, n)


cdef inline outlined solve_any_size(
    const FitRequest* request, SmallFit* work, isize first, isize stop
) noexcept nogil:
    """Choose the code that was compiled for this n, if there is any."""
    cdef isize n = request.job.shape.n
    if request.job.shape.k > 1 or not 2 <= n <= LARGEST_SIZED:
        solve_sized(request, work, first, stop, ANY_SIZE, n)
    else:
        compiled_for(n, 2, LARGEST_SIZED, solve_tall, request, work, first, stop)


cdef inline void fit_small_systems(
    Job* job, Arena* arena, isize threads, isize first, isize stop
) noexcept nogil:
    """Lay out one thread's scratch and fallback, and fit the systems from `first` up to `stop`."""
    cdef const FitRequest* request = <FitRequest*>job
    cdef isize tiles = tiles_together(request)
    cdef SmallFit work
    cdef TileFit fallback
    cdef KeptRows kept
    lay_out_small(&work, arena, job.shape, tiles)
    stream_inputs(request, &work.ahead, arena, tiles, 2 * tiles)
    if wants_rows(job.options):
        lay_out_kept_rows(&kept, arena, <KeptRowsRequest*>job, tiles)
        work.kept, request = &kept, &kept.request
        stream_input(request, &work.ahead, arena, tiles, kept.residuals, 1, 2 * tiles)
        stream_input(request, &work.ahead, arena, tiles, kept.leverage, 1, 2 * tiles)
    lay_out_tile_fit(&fallback, arena, request, 1)
    work.fallback = &fallback
    solve_any_size(request, &work, first, stop)


cdef inline bint fit_at_once(Job* job, Arena* arena) noexcept nogil:
    """Fit one tile of tiny systems with no fallback, and tell whether none was needed."""
    cdef SmallFit work
    lay_out_small(&work, arena, job.shape, 1)
    solve_any_size(<FitRequest*>job, &work, 0, job.shape.systems)
    return not work.unfinished


cdef public isize fit_small(Job* job, char* scratch, isize capacity) noexcept nogil:
    """Decline what does not fit one tile, run a tiny job at once, and spread any other."""
    cdef FitRequest* request = <FitRequest*>job
    cdef Shape shape = job.shape
    cdef isize needed
    cdef bint beyond_plain = has(job.options, COV_FACTOR) or wants_rows(job.options)
    # No other route finds the rows' results at once, but the caller can ask for a second pass.
    cdef bint must_accept = job.forced_route if wants_rows(job.options) else job.must_accept
    if not (
        1 <= shape.k <= MOST_SIDES and 1 <= shape.n <= shape.m and request.rows.min_rows <= shape.m
        and shape.m == tile_rows(request)
    ):
        return DECLINED
    if beyond_plain and shape.k > 1:  # a bad column would change the others' covariance factor
        return DECLINED
    if wants_rows(job.options) and has(job.options, COV_FACTOR):
        return DECLINED
    if is_tiny(shape) and not beyond_plain:
        run_tiny(
            job, request.rule.criterion == WITHOUT_NOISE, fit_at_once, fit_small_systems,
            &tiny_sizes, scratch, capacity, &needed,
        )
        return needed
    if not must_accept and (count_parts(request) or not suits_lanes(job, shape.m)):
        return DECLINED
    cdef Items items = tiled_items(shape.systems, tile_cycles(job, shape.m), shape.m)
    items.shortfall = shortfall_to_align(&request.rows.a, shape.systems)
    return launch(job, fit_small_systems, items, scratch, capacity)
