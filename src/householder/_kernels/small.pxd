"""The first engine's short cut, for plain least-squares problems that fit in one tile.

The smallest are compiled for each size. Their steps then unroll into straight code, and little is
left but arithmetic.
"""

from .batch cimport (
    MOST_TILES,
    Batch,
    finish_tile,
    lay_out_batch,
    stream_inputs,
    tile_rows,
    tiles_together,
)
from .fold cimport LARGEST_SIZED, Tiles, dots_of, reduce_tiles, take_tiles
from .guard cimport Limits, find_limits, first_look, right_side_in_range
from .job cimport FIT, LSTSQ, Job, isize
from .lookahead cimport Lookahead, aim_streams
from .matrix cimport of_tile
from .pack cimport *
from .results cimport wants_errors
from .source cimport add_bulk, aim_source
from .substitute cimport Triangle, substitute, substitute_columns, upper_triangle
from .summary cimport Summary, copy_rows, reset_summary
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
    scatter,
    scatter_reals,
)
from .update cimport sum_of_squares
from .work cimport CACHE_LINE, Arena, pieces, take

cdef enum:
    MOST_SIDES = 8  # with more right-hand sides, the general path's fixed costs matter little

ctypedef struct Small:
    Tiles tiles
    pack* vectors  # the diagonal's reciprocals and the guard's sums, n each, then x
    Lookahead ahead
    Batch* general  # for lanes that the first look does not pass, or NULL
    bint unfinished  # there were some, and it was NULL


cdef inline bint is_small(const Job* job) noexcept nogil:
    return (
        1 <= job.k <= MOST_SIDES and 1 <= job.n <= job.m and job.min_rows <= job.m
        and job.operation in (LSTSQ, FIT)
        and not (job.omit or job.polynomial or job.window or wants_errors(job))
        and job.weights.data == NULL and job.counts.data == NULL and job.ridge == NULL
        and job.group_starts == NULL and job.m == tile_rows(job)
    )


cdef inline isize shortfall_to_align(const Job* job) noexcept nogil:
    """If the batch axis is the fastest, a shorter first task lets the others load whole lines."""
    if job.a.systems.stride != sizeof(real) or job.systems < 64 * LANES:
        return 0
    return <size_t>job.a.data % CACHE_LINE // sizeof(real)


cdef inline void lay_out_small(
    Small* work, Arena* arena, const Job* job, isize tiles
) noexcept nogil:
    work.tiles = take_tiles(arena, tiles, job.m, row_length(job.n + job.k))
    work.vectors = <pack*>take(arena, (2 + job.k) * job.n, sizeof(pack))
    work.ahead.count, work.unfinished = 0, False
    work.general = NULL


cdef inline outlined hand_over(
    const Job* job, Small* work, pack* tile, isize first, reals* rss, reals* bulk, unsigned chosen
) noexcept nogil:
    cdef Summary* summary
    cdef isize c, lane
    if work.general == NULL:
        work.unfinished = True
        return
    summary = work.general.summaries
    aim_source(job, work.general.sources, first)
    reset_summary(job, summary, False)
    copy_rows(tile, summary.rows, job.n * work.tiles.ld)
    summary.height = job.n
    for c in range(job.k):
        summary.rss[c], summary.bulk[c] = rss[c], bulk[c]
    for lane in range(LANES):
        summary.tally.count[lane] = <double>job.m
    finish_tile(job, work.general, 0, chosen)


cdef inline inlined solve_sized(
    const Job* job, Small* work, isize first, isize stop, bint sized, isize n
) noexcept nogil:
    cdef isize t, c, start, m = job.m, k = 1 if sized else job.k
    cdef isize ld = row_length(n + k)
    cdef Tiles tiles = Tiles(work.tiles.first, 0, work.tiles.spacing, ld)
    cdef Dense a = dense_layout(&job.a, job.systems, n), b = dense_layout(&job.b, job.systems, k)
    cdef Dense solutions = dense_layout(&job.x, job.systems, k)
    cdef Limits limits
    cdef pack few_vectors[3 * 8]  # on the stack, they can stay in registers
    cdef pack* inverses = &few_vectors[0] if sized else work.vectors
    cdef pack* x = inverses + 2 * n
    cdef reals bulks[MOST_TILES][MOST_SIDES]
    cdef reals rss[MOST_SIDES]
    cdef pack* tile
    cdef Triangle r
    cdef Lanes lanes
    cdef mask regular
    cdef unsigned passed
    find_limits(job, splat(<double>m), n, &limits)
    for c in range(k):
        rss[c] = splat(0)
    while first < stop:
        tiles.count = min(work.tiles.count, pieces(stop - first, LANES))
        for t in range(tiles.count):
            tile, start = tiles.first + t * tiles.spacing, first + t * LANES
            move_dense(&a, start, stop - start, m, n, tile, ld, GATHER)
            move_dense(&b, start, stop - start, m, k, tile + n, ld, GATHER)
            for c in range(k):
                bulks[t][c] = splat(0)
            add_bulk(tile + n, ld, m, k, bulks[t])
        if first + tiles.count * LANES < job.systems:
            aim_streams(&work.ahead, first + tiles.count * LANES, 0, 0)
        reduce_tiles(tiles, m, 0, n, n + k, &work.ahead, job.team)
        for t in range(tiles.count):
            tile = tiles.first + t * tiles.spacing
            if m > n:
                rss[0] = add_square(tile[n * ld + n], dots_of(tile, ld)[n].re)
                for c in range(1, k):
                    rss[c] = sum_of_squares(tile + n * ld + n + c, ld, m - n)
            first_look(tile, ld, n, &limits, inverses, parts_of(inverses + n), pointer_to(regular))
            passed = bits(regular)
            for c in range(k):
                passed &= bits(right_side_in_range(tile + n + c, ld, n, rss[c], bulks[t][c]))
            r = upper_triangle(of_tile(tile, ld), n, inverses)
            if k == 1:
                substitute_columns(r, tile + n, ld, x, 1, 1, False)
            else:
                substitute(r, tile + n, ld, x, k, k)
            if sized and not (stop - first >= solutions.full and solutions.in_order):
                copy_rows(x, work.vectors, n)  # so that x need not leave the registers otherwise
                lanes = over_systems(first, stop)
                scatter(&job.x, &lanes, 0, n, 1, work.vectors, 1, ALL_LANES)
            else:
                move_dense(&solutions, first, stop - first, n, k, x, k, SCATTER)
            lanes = over_systems(first, stop)
            for c in range(k):
                scatter_reals(&job.rss, &lanes, 0, c, rss[c], ALL_LANES)
            fill_integers(&job.rank, &lanes, n)
            fill_integers(&job.nobs, &lanes, m)
            if passed != ALL_LANES:
                hand_over(
                    job, work, tile, first, rss, bulks[t], ~passed & first_lanes(stop - first)
                )
            first += LANES


cdef inline inlined solve_tall(
    const Job* job, Small* work, isize first, isize stop, isize n
) noexcept nogil:
    solve_sized(job, work, first, stop, True, n)


cdef inline outlined solve_any_size(
    const Job* job, Small* work, isize first, isize stop
) noexcept nogil:
    if job.k > 1 or not 2 <= job.n <= LARGEST_SIZED:
        solve_sized(job, work, first, stop, False, job.n)
    else:
        compiled_for(job.n, 2, LARGEST_SIZED, solve_tall, job, work, first, stop)


cdef inline void solve_small(
    Job* job, Arena* arena, isize threads, isize first, isize stop
) noexcept nogil:
    cdef Small work
    cdef Batch general
    lay_out_small(&work, arena, job, tiles_together(job))
    lay_out_batch(&general, arena, job, 1)
    stream_inputs(job, &work.ahead, work.tiles.count)
    work.general = &general
    solve_any_size(job, &work, first, stop)


cdef inline bint solve_at_once(const Job* job, char* scratch) noexcept nogil:
    """Try one tile with no plan, which would take longer than it does."""
    cdef Arena arena = Arena(scratch, 0)
    cdef Small work
    lay_out_small(&work, &arena, job, 1)
    solve_any_size(job, &work, 0, job.systems)
    return not work.unfinished
