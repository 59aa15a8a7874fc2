"""The drivers of nonlinear fits: whole searches on a tape, or one round for a called model."""

from libc.string cimport memset

from ..base.arena cimport Arena, take
from ..base.job cimport DECLINED, Job
from ..base.launch cimport Items, launch
from ..base.tasks cimport stopped
from ..base.views cimport isize
from ..iterative.iteration cimport (
    Iteration,
    count_lanes,
    iterate,
    lanes_granule,
    refill,
    start_iteration,
    take_step,
)
from ..qr.costs cimport tile_cycles
from ..simd.pack cimport *
from ..tiles.tile cimport mask_of
from .admission cimport admit_curves, retire_curves
from .method cimport Searching, advance_curves
from .points cimport ask_for_points, prefetch_rows, prefetch_span
from .request cimport Calls, CurveRequest
from .rows cimport gather_observations, lay_out_rows
from .state cimport Curves, take_curves
from .trust_region cimport take_subproblem
from .tuning cimport CURVE_STEPS


cdef inline double step_cycles(const CurveRequest* request) noexcept nogil:
    """Estimate what one step of a tile costs."""
    cdef double row_cycles = request.tape.row_cycles if request.tape != NULL else 0
    return 2 * tile_cycles(&request.job, request.job.shape.m) + row_cycles * request.job.shape.m


cdef inline void lay_out_searching(
    Searching* work, Arena* arena, const CurveRequest* request, Curves curves
) noexcept nogil:
    lay_out_rows(&work.rows, arena, request, curves.kept_rows)
    work.rows.curves = curves
    work.subproblem = take_subproblem(arena, curves.n, request.job.team)


cdef inline void start_loop(Iteration* loop, Searching* work) noexcept nogil:
    cdef const CurveRequest* request = work.rows.request
    start_iteration(
        loop, work, admit_curves, advance_curves, retire_curves, request.job.team,
        step_cycles(request),
    )


cdef inline void fit_traced_items(
    Job* job, Arena* arena, isize threads, isize first, isize stop
) noexcept nogil:
    """Take the systems from `first` up to `stop` to their ends."""
    cdef Searching work
    cdef Iteration loop
    cdef Curves curves = take_curves(arena, <CurveRequest*>job)
    lay_out_searching(&work, arena, <CurveRequest*>job, curves)
    if first < stop:
        memset(curves.search, 0, sizeof(curves.search[0]))
        memset(curves.parameters, 0, curves.n * sizeof(curves.parameters[0]))
        memset(curves.triangle, 0, curves.n * (curves.n + 1) * sizeof(curves.triangle[0]))
        start_loop(&loop, &work)
        work.rows.systems = &loop.systems[0]
        iterate(&loop, first, stop)


cdef inline void run_round(CurveRequest* request, Searching* work) noexcept nogil:
    """Take each tile's loop through one step, and list the points that it needs next."""
    cdef Calls* calls = &request.calls
    cdef Arena states = Arena(calls.states, 0)
    cdef Iteration* loop = <Iteration*>take(&states, 1, sizeof(Iteration))
    cdef Iteration* following
    cdef Curves curves = take_curves(&states, request)
    cdef isize tile
    calls.answered, calls.points.count = calls.points.count, 0
    for tile in range(calls.tiles):
        if stopped(request.job.team):
            return
        work.rows.curves, work.rows.systems = curves, &loop.systems[0]
        following = <Iteration*>take(&states, 1, sizeof(Iteration))
        curves = take_curves(&states, request)
        if loop.state == NULL:
            start_loop(loop, work)
        loop.state = work
        if loop.running:
            # The model has pushed the next tile out of the caches since the last round.
            if tile + 1 < calls.tiles and following.running:
                prefetch_span(<char*>following, <char*>curves.robust_roots - <char*>following)
                prefetch_rows(request, curves.search, &following.systems[0])
            if curves.kept_rows:
                gather_observations(&work.rows, 0, curves.kept_rows)
            take_step(loop)
            calls.ended += count_lanes(loop.finished)
        calls.started = refill(loop, calls.started, request.job.shape.systems)
        if loop.running:
            ask_for_points(request, work.rows.curves, work.rows.systems, mask_of(loop.running))
        loop = following


cdef inline isize fit_called(CurveRequest* request, char* scratch, isize capacity) noexcept nogil:
    """Run one round on this thread. Without the tiles' states, only report their size."""
    cdef Searching work
    cdef Arena arena = Arena(NULL, 0)
    take(&arena, 1, sizeof(Iteration))
    cdef Curves curves = take_curves(&arena, request)
    request.calls.state_bytes = arena.used * (request.calls.tiles + 1)  # a round looks ahead
    if request.calls.states == NULL:
        return 0
    arena = Arena(NULL, 0)
    lay_out_searching(&work, &arena, request, curves)
    if arena.used <= capacity:
        arena = Arena(scratch, 0)
        lay_out_searching(&work, &arena, request, curves)
        run_round(request, &work)
    return arena.used


cdef public isize fit_curve(Job* job, char* scratch, isize capacity) noexcept nogil:
    """Launch the systems of a traced model, or run a round of a called one."""
    if PARTS == 2 or not DOUBLE:
        return DECLINED
    cdef CurveRequest* request = <CurveRequest*>job
    cdef isize count = job.shape.systems
    if request.tape == NULL:
        request.calls.tiles = (request.calls.slots + LANES - 1) // LANES
        return fit_called(request, scratch, capacity)
    cdef double cycles = step_cycles(request) * <double>CURVE_STEPS / LANES
    cdef Items items = Items(count, cycles, lanes_granule(count, job.team), 0)
    return launch(job, fit_traced_items, items, scratch, capacity)
