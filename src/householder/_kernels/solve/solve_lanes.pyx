"""Square systems, one to a lane: equilibrate, reduce, substitute, and check the backward error.

Lanes that fail the check are corrected. If that is not enough, they come round again under another
scaling, and then go to the last resort. The loop is `solve_squares`. What follows it chooses the
code that was compiled for the systems' size, and lays out the scratch.
"""

from ..base.arena cimport Arena, pieces
from ..base.job cimport DECLINED, Job, Shape
from ..base.launch cimport Items, launch, shortfall_to_align, tiled_items
from ..base.tasks cimport stopped_in_tile
from ..base.tiny cimport TinySizes, is_tiny, run_tiny
from ..base.tuning cimport TILE_BYTES
from ..base.views cimport isize
from ..fitting.partial_qr cimport augmented_ld
from ..fitting.request cimport FitRequest
from ..lstsq cimport fit_lanes
from ..qr.costs cimport suits_lanes, tile_cycles
from ..qr.reduction cimport reduce_tiles
from ..qr.square_reduction cimport Originals, reduce_square
from ..qr.tile_set cimport Tiles, tiles_in_cache
from ..rank.guard cimport bound_condition, find_limits
from ..simd.pack cimport *
from ..steps.back_substitution cimport Triangle, substitute, substitute_column, substitute_held
from ..tiles.tile cimport ANY_SIZE, FIXED_SIZE, Sizing, row_length
from .correction cimport check_column, correct_column
from .extended cimport flattened
from .request cimport SolveRequest, restate_as_fit
from .retries cimport (
    Retries,
    empty_last_queue,
    keep_accepted_columns,
    lay_out_retries,
    queue_failures,
    start_second_attempt,
)
from .square_tiles cimport SPARE, Attempt, SquareTiles, lay_out_square_tiles, triangle_of, vector_of
from .transfers cimport (
    Transfers,
    fetch_while_checking,
    fetch_while_solving,
    load_next,
    load_retried,
    start_transfers,
    store_tiles,
    stream_operands,
)
from .tuning cimport FEWEST_TILES, LARGEST_HELD_SQUARE, LARGEST_LONE_SQUARE, LARGEST_SQUARE

cdef enum:
    # With several right-hand sides, there is code for each n and k from 2 to LARGEST_SQUARE.
    SIZES = LARGEST_SQUARE - 1
    LAST_SHAPE = SIZES * SIZES - 1 + (SIZES < 0) * SIZES  # the baseline has none

# One thread's scratch.
ctypedef struct LaneSolver:
    SquareTiles work
    Transfers transfers
    Retries* retries  # or NULL, for a tiny job's first run
    bint unfinished  # a lane needed them, and they were NULL

cdef TinySizes tiny_sizes


cdef inline flattened lay_out_lane_solver(
    LaneSolver* solver, Arena* arena, const SolveRequest* request, isize tiles
) noexcept nogil:
    """Take so many tiles, with no queues yet."""
    cdef Arena own = Arena(arena.base, arena.used)  # it stays in registers, which a tiny job feels
    lay_out_square_tiles(&solver.work, &own, request, tiles)
    arena.used = own.used
    start_transfers(&solver.transfers, request)
    solver.retries = NULL
    solver.unfinished = False


cdef inline inlined substitute_sized(Triangle r, pack* b, isize ld, isize k) noexcept nogil:
    """Overwrite the k columns of b with R⁻¹b, for constant sizes, in registers."""
    cdef pack held[REGISTERS]
    cdef isize i, c
    for c in range(k):
        for i in range(r.n):
            held[c * r.n + i] = b[i * ld + c]
    substitute_held(r, held, k)
    for c in range(k):
        for i in range(r.n):
            b[i * ld + c] = held[c * r.n + i]


cdef inline inlined substitute_tile(
    SquareTiles* work, pack* tile, mask* regular, Sizing sizing, isize n, isize k
) noexcept nogil:
    """Overwrite a reduced tile's b with x, and add to `regular` the lanes that pass the guard."""
    cdef isize ld = row_length(n + k)
    cdef reals few_growths[LARGEST_LONE_SQUARE + 2]  # on the stack, they can stay in registers
    cdef reals* spare = parts_of(vector_of(work, SPARE))
    cdef reals* growths = &few_growths[0] if sizing == FIXED_SIZE else spare
    cdef Triangle r = triangle_of(tile, ld, n)
    cdef mask passed
    bound_condition(tile, ld, n, &work.limits, r.inverses, growths, pointer_to(passed))
    regular[0] = regular[0] | passed
    if sizing == FIXED_SIZE and n <= LARGEST_HELD_SQUARE:
        substitute_sized(r, tile + n, ld, k)
    elif k == 1:
        substitute_column(r, tile + n, ld)
    else:
        substitute(r, tile + n, ld, tile + n, ld, k)


cdef inline inlined check_tiles(
    LaneSolver* solver, Attempt* attempt, Sizing sizing, isize n, isize k
) noexcept nogil:
    """Check each column of x, correct the rejected ones, and queue the lanes that still fail."""
    cdef SquareTiles* work = &solver.work
    cdef isize t, c
    cdef mask passed
    attempt.examined = attempt.screened = False
    for t in range(attempt.count):
        attempt.all_accepted[t] = every_lane()
    for c in range(k):
        passed = every_lane()
        for t in range(attempt.count):
            check_column(work, t, c, False, attempt.accepted + t, row_length(n + k), n)
            passed = passed & attempt.accepted[t]
            fetch_while_checking(&solver.transfers, t, c, sizing, n, k)
        if bits(passed) != ALL_LANES:
            correct_column(work, attempt, c)
            for t in range(attempt.count):
                attempt.all_accepted[t] = attempt.all_accepted[t] & attempt.accepted[t]
    passed = every_lane()
    for t in range(attempt.count):
        passed = passed & attempt.all_accepted[t] & attempt.regular[t]
    if bits(passed) != ALL_LANES:
        queue_failures(solver.retries, work, attempt, &solver.unfinished)


cdef inline inlined solve_squares(
    LaneSolver* solver, isize first, isize stop, Sizing sizing, isize n, isize k
) noexcept nogil:
    """Solve the systems from `first` up to `stop`, some tiles at a time.

    Each round is a first attempt at the next systems or, once enough are waiting or none are left,
    a second attempt at queued ones. With FIXED_SIZE, n and k are constants. The last queue may
    still hold less than a tile at the end.
    """
    cdef SquareTiles* work = &solver.work
    cdef Transfers* transfers = &solver.transfers
    cdef Retries* retries = solver.retries
    cdef isize t, waiting = 0, most = work.tiles.count * LANES
    cdef Tiles tiles = Tiles(work.tiles.first, 0, work.tiles.spacing, row_length(n + k))
    cdef Attempt attempt
    cdef Originals originals
    cdef bint held = sizing == FIXED_SIZE and n <= LARGEST_HELD_SQUARE
    find_limits(&work.rule, splat(<double>n), n, &work.limits)
    while first < stop or waiting:
        if first < stop and waiting < most:
            attempt.first, attempt.live = first, min(stop - first, most)
            attempt.retried = NULL
            attempt.count, first = pieces(attempt.live, LANES), first + most
            load_next(transfers, work, &attempt, sizing, held, n, k)
        else:
            start_second_attempt(retries, work, &attempt)
            load_retried(transfers, work, &attempt, sizing, held, n, k)
        tiles.count = attempt.count
        if held:
            originals = Originals(True, work.given, work.row_scales, transfers.next_a)
            reduce_square(tiles, originals, n, n + k, &transfers.ahead)
        else:
            reduce_tiles(tiles, n, 0, n, n + k, &transfers.ahead, work.team)
        for t in range(tiles.count):  # a loop of its own, so that the tiles' latencies overlap
            substitute_tile(
                work, tiles.first + t * tiles.spacing, attempt.regular + t, sizing, n, k
            )
            fetch_while_solving(transfers, t, sizing, n, k)
        if k > 1 and attempt.retried != NULL:
            keep_accepted_columns(retries, work, &attempt)
        check_tiles(solver, &attempt, sizing, n, k)
        store_tiles(transfers, work, &attempt, sizing, n, k)
        if retries != NULL:
            if stopped_in_tile(work.team, n, n):
                return
            waiting = retries.second.count
            if retries.last.count >= LANES:
                empty_last_queue(retries, work, LANES)


cdef inline inlined solve_sized_squares(
    LaneSolver* solver, isize first, isize stop, isize n
) noexcept nogil:
    """Call `solve_squares` for a constant n and one right-hand side."""
    solve_squares(solver, first, stop, FIXED_SIZE, n, 1)


cdef inline inlined solve_sized_sides(
    LaneSolver* solver, isize first, isize stop, isize shape
) noexcept nogil:
    """Call `solve_squares` for constant n and k, given as the digits of `shape` in base SIZES."""
    solve_squares(solver, first, stop, FIXED_SIZE, 2 + shape // SIZES, 2 + shape % SIZES)


cdef inline bint is_sized(isize n, isize k) noexcept nogil:
    """Tell whether there is code compiled for this n and k."""
    if k == 1:
        return 2 <= n <= LARGEST_LONE_SQUARE
    return n >= 2 and k >= 2 and max(n, k) <= LARGEST_SQUARE


cdef inline outlined solve_any_squares(LaneSolver* solver, isize first, isize stop) noexcept nogil:
    """Choose the code that was compiled for the systems' size, if there is any."""
    cdef isize n = solver.work.shape.n, k = solver.work.shape.k
    if k == 1 and is_sized(n, k):
        compiled_for(n, 2, LARGEST_LONE_SQUARE, solve_sized_squares, solver, first, stop)
    elif is_sized(n, k):
        compiled_for(
            (n - 2) * SIZES + k - 2, 0, LAST_SHAPE, solve_sized_sides, solver, first, stop
        )
    else:
        solve_squares(solver, first, stop, ANY_SIZE, n, k)


cdef inline isize count_tiles(Shape shape) noexcept nogil:
    """Return how many tiles to solve in step.

    The copies as given do not count: they can wait in the second cache.
    """
    cdef isize ld = augmented_ld(shape), tiles = tiles_in_cache(shape.n, ld)
    if shape.n * ld * <isize>sizeof(pack) <= TILE_BYTES:
        tiles = max(tiles, <isize>FEWEST_TILES)
    return max(1, min(tiles, pieces(shape.systems, LANES)))


cdef inline void solve_systems(
    Job* job, Arena* arena, isize threads, isize first, isize stop
) noexcept nogil:
    """Lay out one thread's scratch and queues, and solve the systems from `first` up to `stop`."""
    cdef const SolveRequest* request = <SolveRequest*>job
    cdef LaneSolver solver
    cdef Retries retries
    cdef bint held = is_sized(job.shape.n, job.shape.k) and job.shape.n <= LARGEST_HELD_SQUARE
    lay_out_lane_solver(&solver, arena, request, count_tiles(job.shape))
    lay_out_retries(&retries, arena, request, &solver.work)
    stream_operands(&solver.transfers, arena, &solver.work, held)
    solver.retries = &retries
    solve_any_squares(&solver, first, stop)
    empty_last_queue(&retries, &solver.work, 1)


cdef inline bint solve_at_once(Job* job, Arena* arena) noexcept nogil:
    """Solve one tile of tiny systems with no queues, and tell whether none were needed."""
    cdef LaneSolver solver
    lay_out_lane_solver(&solver, arena, <SolveRequest*>job, 1)
    solve_any_squares(&solver, 0, job.shape.systems)
    return not solver.unfinished


cdef inline isize solve_empty(SolveRequest* request, char* scratch, isize capacity) noexcept nogil:
    """Hand systems with no unknowns to least squares, which writes their rank of 0."""
    cdef FitRequest fit
    restate_as_fit(request, &fit)
    return fit_lanes(&fit.job, scratch, capacity)


cdef public isize solve_lanes(Job* job, char* scratch, isize capacity) noexcept nogil:
    """Run a tiny job at once. Spread any other, unless the matrix engine does it for less."""
    cdef SolveRequest* request = <SolveRequest*>job
    cdef Shape shape = job.shape
    cdef isize needed
    cdef Items items
    if shape.n == 0:
        return solve_empty(request, scratch, capacity)
    if is_tiny(shape):
        run_tiny(job, 0, solve_at_once, solve_systems, &tiny_sizes, scratch, capacity, &needed)
        return needed
    if not (job.must_accept or suits_lanes(job, shape.m)):
        return DECLINED
    items = tiled_items(shape.systems, tile_cycles(job, shape.m), shape.m)
    items.shortfall = shortfall_to_align(&request.a, shape.systems)
    return launch(job, solve_systems, items, scratch, capacity)
