"""Square systems, one to a lane: equilibrate, reduce, substitute, and check the backward error.

Lanes that fail the check are refined, and if that is not enough, queued for other scalings.
"""

from ..base.arena cimport Arena, pieces
from ..base.job cimport DECLINED, Job, Shape
from ..base.requests cimport FitRequest
from ..base.tuning cimport LARGEST_SIZED, LARGEST_SQUARE, MOST_TILES, TILE_BYTES
from ..base.views cimport is_same_for_all, isize
from ..fitting.summary cimport summary_ld
from ..fitting.tile_fit cimport stream_input, stream_inputs
from ..planning.costs cimport suits_lanes, tile_cycles
from ..planning.launch cimport Items, launch, shortfall_to_align, tiled_items
from ..planning.tiny cimport TinySizes, is_tiny, run_tiny
from ..qr.reduction cimport reduce_tiles
from ..qr.square_reduction cimport Originals, reduce_square
from ..qr.tile_set cimport HEADER_ROWS, Tiles, dots_of
from ..rank.backward_error cimport Residual, check_settled, find_residual
from ..rank.balance cimport equilibrate
from ..rank.guard cimport find_limits, first_look
from ..rank.square_mending cimport mend_as_given
from ..rank.square_work cimport (
    INVERSES,
    SPARE,
    Square,
    SquareTile,
    lay_out_square,
    residual_of,
    vector_of,
)
from ..simd.pack cimport *
from ..steps.back_substitution cimport (
    Triangle,
    substitute,
    substitute_columns,
    substitute_held,
    upper_triangle,
)
from ..tiles.gather cimport GATHER, SCATTER, Dense, dense_layout, fill_integers, scatter
from ..tiles.matrix cimport PER_LANE, of_tile
from ..tiles.packed cimport move_systems
from ..tiles.prefetch cimport Lookahead, aim_streams
from ..tiles.tile cimport ANY_SIZE, FIXED_SIZE, Lanes, Sizing, copy_rows, over_systems, row_length
from .fit_lanes cimport fit_lanes
from .solve_retries cimport Retries, find_unanswered, finish_retries, lay_out_retries, queue_tile

cdef enum:
    SIZES = LARGEST_SQUARE - 1
    LAST_SHAPE = SIZES * SIZES - 1 + (SIZES < 0) * SIZES  # the baseline has none

ctypedef struct Squares:
    Square work
    Lookahead ahead
    Retries* retries  # or NULL
    bint unfinished  # a lane needed them, and they were NULL


cdef inline void lay_out_squares(
    Squares* squares, Arena* arena, const FitRequest* request, isize tiles
) noexcept nogil:
    lay_out_square(&squares.work, arena, &request.job, &request.rule, tiles)
    squares.ahead, squares.unfinished = Lookahead(NULL), False
    squares.retries = NULL


cdef inline outlined mend_tile(
    const FitRequest* request, Squares* squares, SquareTile* square, isize first, isize stop
) noexcept nogil:
    """Its residuals are there already."""
    cdef Square* work = &squares.work
    cdef isize i, n = work.shape.n, k = work.shape.k, ld = work.tiles.ld
    cdef Lanes lanes = over_systems(first, stop)
    copy_rows(dots_of(square.tile, ld), vector_of(work, INVERSES), n)
    for i in range(n):
        copy_rows(square.tile + i * ld + n, work.x + i * k, k)
    mend_as_given(work, square)
    scatter(&request.out.x, &lanes, 0, n, k, work.x, k, ALL_LANES)
    if not (bits(square.wanted) | find_unanswered(work, square)) & ALL_LANES:
        return
    if squares.retries == NULL:
        squares.unfinished = True
    else:
        queue_tile(squares.retries, square, first, stop)


cdef inline inlined substitute_sized(Triangle r, pack* b, isize ld, isize k) noexcept nogil:
    cdef pack held[REGISTERS]
    cdef isize i, c
    for c in range(k):
        for i in range(r.n):
            held[c * r.n + i] = b[i * ld + c]
    substitute_held(r, held, k)
    for c in range(k):
        for i in range(r.n):
            b[i * ld + c] = held[c * r.n + i]


cdef inline inlined solve_tile(
    Square* work, pack* tile, mask* regular, Sizing sizing, isize n, isize k
) noexcept nogil:
    """x takes the place of b, and the diagonal's reciprocals that of the running products."""
    cdef isize ld = row_length(n + k)
    cdef pack* inverses = dots_of(tile, ld)
    cdef reals few_growths[LARGEST_SIZED + 2]  # on the stack, they can stay in registers
    cdef reals* spare = parts_of(vector_of(work, SPARE))
    cdef reals* growths = &few_growths[0] if sizing == FIXED_SIZE else spare
    cdef Triangle r = upper_triangle(of_tile(tile, ld), n, inverses)
    first_look(tile, ld, n, &work.limits, inverses, growths, regular)
    if sizing == FIXED_SIZE:
        substitute_sized(r, tile + n, ld, k)
    elif k == 1:
        substitute_columns(r, tile + n, ld, tile + n, ld, 1, PER_LANE)
    else:
        substitute(r, tile + n, ld, tile + n, ld, k)


cdef inline inlined check_tile(
    Square* work, pack* tile, pack* given, mask* sound, isize n, isize k
) noexcept nogil:
    cdef isize c, ld = row_length(n + k)
    cdef Residual residual
    cdef mask settled
    for c in range(k):
        residual = residual_of(work.x, n, k, c)
        find_residual(of_tile(given, ld), n, given + n + c, ld, tile + n + c, ld, residual)
        check_settled(residual, n, pointer_to(settled))
        sound[0] = sound[0] & settled


cdef inline inlined solve_squares(
    const FitRequest* request, Squares* squares, isize first, isize stop, Sizing sizing, isize n,
    isize k,
) noexcept nogil:
    cdef Square* work = &squares.work
    cdef bint sized = sizing == FIXED_SIZE
    cdef bint holds_b = False  # the tiles have it already, as when it is the identity
    cdef isize systems = work.shape.systems
    cdef isize t, start, ld = row_length(n + k)
    cdef Tiles tiles = Tiles(work.tiles.first, 0, work.tiles.spacing, ld)
    cdef Dense a = dense_layout(&request.rows.a, systems, n)
    cdef Dense b = dense_layout(&request.rows.b, systems, k)
    cdef Dense solutions = dense_layout(&request.out.x, systems, k)
    cdef pack* givens = work.given
    cdef reals* factors = work.factors
    cdef pack* given
    cdef pack* tile
    cdef mask regular[MOST_TILES]
    cdef mask sound
    cdef SquareTile square
    cdef Lanes lanes
    find_limits(work.rule, splat(<double>n), n, &work.limits)
    while first < stop:
        tiles.count = min(work.tiles.count, pieces(stop - first, LANES))
        for t in range(tiles.count):
            given, start = givens + t * n * ld, first + t * LANES
            move_systems(&a, start, stop - start, n, n, given, ld, GATHER, sizing)
            if k == 1 or not holds_b:
                move_systems(&b, start, stop - start, n, k, given + n, ld, GATHER, sizing)
            tile = tiles.first + t * tiles.spacing
            equilibrate(given, tile, ld, n, 0 if sized else n + k, factors + t * n)
        holds_b = is_same_for_all(b.view)
        if first + tiles.count * LANES < systems:
            aim_streams(&squares.ahead, first + tiles.count * LANES, 0, 0)
        if sized:
            reduce_square(tiles, Originals(True, givens, factors), n, n + k, &squares.ahead)
        else:
            reduce_tiles(tiles, n, 0, n, n + k, &squares.ahead, work.team)
        for t in range(tiles.count):  # a loop of its own, so that the tiles' latencies overlap
            solve_tile(work, tiles.first + t * tiles.spacing, regular + t, sizing, n, k)
        for t in range(tiles.count):
            tile, given, sound = tiles.first + t * tiles.spacing, givens + t * n * ld, regular[t]
            check_tile(work, tile, given, pointer_to(sound), n, k)
            if request.out.rank.data != NULL:
                lanes = over_systems(first, stop)
                fill_integers(&request.out.rank, &lanes, n)
            if bits(sound) == ALL_LANES:
                move_systems(&solutions, first, stop - first, n, k, tile + n, ld, SCATTER, sizing)
            else:
                square.tile, square.given = tile, given
                square.factors, square.regular = factors + t * n, regular[t]
                mend_tile(request, squares, &square, first, stop)
            first += LANES


cdef inline inlined solve_sized_squares(
    const FitRequest* request, Squares* squares, isize first, isize stop, isize n
) noexcept nogil:
    solve_squares(request, squares, first, stop, FIXED_SIZE, n, 1)


cdef inline inlined solve_sized_sides(
    const FitRequest* request, Squares* squares, isize first, isize stop, isize shape
) noexcept nogil:
    """For n and k from 2 to LARGEST_SQUARE, as the digits of `shape`."""
    solve_squares(
        request, squares, first, stop, FIXED_SIZE, 2 + shape // SIZES, 2 + shape % SIZES
    )


cdef inline outlined solve_any_squares(
    const FitRequest* request, Squares* squares, isize first, isize stop
) noexcept nogil:
    cdef isize n = request.job.shape.n, k = request.job.shape.k
    if k == 1 and 2 <= n <= LARGEST_SIZED:
        compiled_for(n, 2, LARGEST_SIZED, solve_sized_squares, request, squares, first, stop)
    elif 2 <= k <= LARGEST_SQUARE and 2 <= n <= LARGEST_SQUARE:
        compiled_for(
            (n - 2) * SIZES + k - 2, 0, LAST_SHAPE, solve_sized_sides, request, squares, first, stop
        )
    else:
        solve_squares(request, squares, first, stop, ANY_SIZE, n, k)


cdef inline isize count_tiles(Shape shape) noexcept nogil:
    """The copies as given do not count: they can wait in the second cache."""
    cdef isize size = (HEADER_ROWS + shape.n) * summary_ld(shape) * <isize>sizeof(pack)
    return max(1, min(TILE_BYTES // size, <isize>MOST_TILES, pieces(shape.systems, LANES)))


cdef inline void solve_systems(
    Job* job, Arena* arena, isize threads, isize first, isize stop
) noexcept nogil:
    cdef const FitRequest* request = <FitRequest*>job
    cdef Squares squares
    cdef Retries retries
    cdef isize tiles = count_tiles(job.shape)
    lay_out_squares(&squares, arena, request, tiles)
    lay_out_retries(&retries, arena, request, &squares.work)
    stream_inputs(request, &squares.ahead, arena, tiles)
    if job.shape.systems > tiles * LANES:  # or its stores would stall
        stream_input(request, &squares.ahead, arena, tiles, &request.out.x, job.shape.k)
    squares.retries = &retries
    solve_any_squares(request, &squares, first, stop)
    finish_retries(&retries)


cdef inline bint solve_at_once(Job* job, Arena* arena) noexcept nogil:
    cdef Squares squares
    lay_out_squares(&squares, arena, <FitRequest*>job, 1)
    solve_any_squares(<FitRequest*>job, &squares, 0, job.shape.systems)
    return not squares.unfinished


cdef inline isize solve_lanes(
    Job* job, TinySizes* known, char* scratch, isize capacity
) noexcept nogil:
    cdef FitRequest* request = <FitRequest*>job
    cdef Shape shape = job.shape
    cdef isize needed
    cdef Items items
    if shape.n == 0:  # there is only a rank of 0 to write
        return fit_lanes(job, scratch, capacity)
    if is_tiny(shape):
        run_tiny(request, solve_at_once, solve_systems, known, scratch, capacity, &needed)
        return needed
    if not (job.insisting or suits_lanes(job, shape.m)):
        return DECLINED
    items = tiled_items(shape.systems, tile_cycles(job, shape.m), shape.m)
    items.shortfall = shortfall_to_align(&request.rows.a, shape.systems)
    return launch(job, solve_systems, items, scratch, capacity)
