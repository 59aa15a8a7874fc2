"""M-estimation by reweighting, from the least-squares fit that the request's results hold.

A step renews the residuals and their scale, asks whether the last solve moved them, and if it did,
solves again with each row's weight times its robust weight.

A scale of 0 does not end the steps: a fill value may still inflate some coefficients, and with them
the rounding within which the other rows seem to fit. That rounding then stands in for the scale.
"""

from libc.math cimport INFINITY, sqrt

from ..base.arena cimport Arena, take
from ..base.views cimport View, isize
from ..fitting.request cimport Outputs
from ..iterative.iteration cimport Iteration, lanes_past
from ..iterative.losses cimport scale_of_median
from ..iterative.median cimport find_median
from ..shared_design cimport Basis, drops_rows
from ..simd.pack cimport *
from ..tiles.convert cimport read_entry
from ..tiles.gather cimport gather, store_integer
from ..tiles.tile cimport Lanes, lane_system, mask_of
from .basis_step cimport BasisStep, lay_out_basis_step, step_in_basis
from .exact_rows cimport all_rows_fit, fits_zero, round_to_single
from .relaxation cimport Relaxation, relax
from .request cimport RobustRequest
from .reweighted_solve cimport (
    ReweightedSolve,
    lay_out_reweighted_solve,
    load_own_ridge,
    solve_by_reflections,
)
from .rows cimport (
    ROUNDINGS,
    RobustRows,
    has_far_row,
    lay_out_robust_rows,
    load_robust_rows,
    renew_residuals,
    reweigh,
)

cdef enum:
    # Steps are relaxed only once they move no residual by more than the scale over this. By then
    # the plain ones have chosen among the solutions that a redescending loss may have.
    NEAR = 32
    # The median can swap between rows for ever. After so many steps such a cycle is damped.
    LATE = 12
    # Steps that have stopped shrinking within so many times the noise are rounding.
    STALLED = 32
    # Single precision keeps a system only while its scale is so many times the noise, at which
    # stalled steps are no longer than near ones.
    RESOLVED = STALLED * NEAR

# One thread's state.
ctypedef struct Robust:
    const RobustRequest* request
    RobustRows tile
    BasisStep basis_step
    ReweightedSolve solve
    Relaxation relaxation
    pack* x
    pack* target  # where a step would lead without relaxation
    pack* reflected  # that, in the lanes that take their own reflections
    double counts[LANES]  # of the rows in use
    double ranks[LANES]  # without the robust weights
    reals scale  # in the units of the tile's weights
    reals least_rounding  # where that is 0, the median of the rows' roundings; else 0
    reals guess  # of the median
    unsigned failed, converged
    unsigned declined  # the lanes that single precision leaves to be fitted in double


cdef inline void lay_out_robust(
    Robust* robust, Arena* arena, const RobustRequest* request, const Lanes* lanes
) noexcept nogil:
    """Take one thread's scratch. `lanes` are the loop's, and name the systems at any time."""
    cdef isize n = request.fit.job.shape.n
    robust.request, robust.least_rounding = request, splat(0)
    robust.failed = robust.converged = robust.declined = 0
    lay_out_robust_rows(&robust.tile, arena, &request.fit, lanes)
    lay_out_reweighted_solve(&robust.solve, arena, &request.fit, robust.tile.work)
    lay_out_basis_step(&robust.basis_step, arena, <Basis*>request.basis, request.fit.job.shape)
    if request.basis != NULL:
        robust.tile.gappy_design = drops_rows(<Basis*>request.basis)
    robust.reflected = <pack*>take(arena, n, sizeof(pack))
    robust.x = <pack*>take(arena, n, sizeof(pack))
    robust.target = <pack*>take(arena, n, sizeof(pack))
    robust.relaxation.previous = <reals*>take(arena, n, sizeof(reals))


cdef inline unsigned finite_lanes(const pack* x, isize n) noexcept nogil:
    cdef mask finite = every_lane()
    cdef isize j
    for j in range(n):
        finite = finite & (magnitude(x[j].re) < splat(INFINITY))
    return bits(finite)


cdef inline void admit_robust(Iteration* loop, unsigned fresh) noexcept nogil:
    """Load the fresh lanes' rows, and their least-squares fits as the start."""
    cdef Robust* robust = <Robust*>loop.state
    cdef const RobustRequest* request = robust.request
    cdef const Outputs* start = &request.fit.out
    cdef RobustRows* tile = &robust.tile
    cdef reals count
    cdef double rss
    cdef isize j, lane, system
    gather(&start.x, &loop.lanes, 0, tile.n, 1, robust.target, 1)
    for j in range(tile.n):
        robust.x[j] = choose(mask_of(fresh), robust.target[j], robust.x[j])
    robust.failed = robust.failed & ~fresh | fresh & ~finite_lanes(robust.x, tile.n)
    for lane in range(LANES):
        robust.counts[lane] = read_entry(&start.nobs, loop.systems[lane], 0)
        lanes_of(&count)[lane] = <real>robust.counts[lane]
    load_robust_rows(tile, fresh, count)
    robust.declined &= ~fresh
    for lane in range(LANES):
        if not fresh >> lane & 1:
            continue
        system, rss = loop.systems[lane], read_entry(&start.rss, loop.systems[lane], 0)
        robust.failed |= <unsigned>(rss != rss or robust.counts[lane] == 0) << lane
        robust.ranks[lane] = read_entry(&start.rank, system, 0)
        if not DOUBLE:  # beside a value whose square overflows, robust weights underflow
            robust.declined |= <unsigned>(rss == INFINITY or robust.ranks[lane] < tile.n) << lane
        load_own_ridge(&robust.solve, lane, system, tile.unit[lane])
        lanes_of(&robust.guess)[lane] = <real>(
            sqrt(rss / robust.counts[lane]) / 2 / tile.unit[lane]
        )
        if request.known_scale.data != NULL:
            lanes_of(&robust.scale)[lane] = <real>(
                read_entry(&request.known_scale, system, 0) / tile.unit[lane]
            )


cdef inline void find_target(
    Robust* robust, const Lanes* lanes, unsigned chosen, reals scale
) noexcept nogil:
    """Solve the chosen lanes under the weights in tile.work, and write their ranks.

    The shared basis is tried first. The lanes that it leaves get their own reflections.
    """
    cdef RobustRows* tile = &robust.tile
    cdef const View* ranks = &robust.request.fit.out.rank
    cdef unsigned found = 0
    cdef isize j, lane
    if robust.basis_step.basis != NULL:
        found = chosen & step_in_basis(
            &robust.basis_step, tile.work, tile.residuals, scale, robust.x, robust.target, chosen
        )
    for lane in range(LANES):
        if found >> lane & 1:
            store_integer(ranks, lane_system(lanes, lane), 0, robust.basis_step.basis.rank)
    if chosen != found:
        solve_by_reflections(
            &robust.solve, lanes, chosen & ~found, bits(has_far_row(tile, scale)), robust.reflected
        )
        for j in range(tile.n):
            robust.target[j] = choose(mask_of(found), robust.target[j], robust.reflected[j])
        for lane in range(LANES):
            if not DOUBLE and chosen >> lane & 1:
                if read_entry(ranks, lane_system(lanes, lane), 0) < tile.n:
                    robust.declined |= 1u << lane


cdef inline void renew_scale(Robust* robust, unsigned going) noexcept nogil:
    """Estimate the scale from the median size of the residuals."""
    cdef RobustRows* tile = &robust.tile
    cdef reals median
    find_median(tile.work, tile.m, robust.counts, going, &robust.guess, &median, tile.team)
    robust.scale = scale_of_median(median)
    if robust.request.fit.rule.epsilon > 0:
        robust.scale = keep(~mask_of(round_to_single(tile, robust.counts)), robust.scale)


cdef inline outlined settle_exact(Robust* robust, unsigned exact) noexcept nogil:
    """Find least_rounding for the lanes of scale 0, and end those that no step could improve."""
    cdef RobustRows* tile = &robust.tile
    cdef mask zero = mask_of(exact) & fits_zero(tile)
    cdef reals guess = tile.noise
    cdef isize j
    find_median(
        tile.roundings, tile.m, robust.counts, exact, &guess, &robust.least_rounding, tile.team
    )
    robust.converged = exact & bits(zero | all_rows_fit(tile, robust.least_rounding))
    for j in range(tile.n):
        robust.x[j] = keep(~zero, robust.x[j])
    # The other rows have no scale to go by but their own residuals.
    tile.slack = larger(tile.slack, keep(mask_of(exact), splat(robust.request.iterating.tol)))


cdef inline unsigned advance_robust(Iteration* loop, unsigned running) noexcept nogil:
    """Take one step, and return the lanes that have converged, failed or run out of steps."""
    cdef Robust* robust = <Robust*>loop.state
    cdef const RobustRequest* request = robust.request
    cdef RobustRows* tile = &robust.tile
    cdef unsigned going = running & ~robust.failed & ~robust.declined
    cdef unsigned exact, solved = lanes_past(loop, 1)
    cdef reals before = tile.moved
    if not going:
        return running
    renew_residuals(tile, robust.x)
    if request.known_scale.data == NULL:
        renew_scale(robust, going)
    if not DOUBLE:
        robust.declined |= going & ~bits(
            tile.noise * tile.heaviest * splat(RESOLVED) <= robust.scale
        )
        going &= ~robust.declined
    robust.converged, robust.least_rounding, tile.slack = 0, splat(0), splat(ROUNDINGS * EPSILON)
    exact = going & bits(robust.scale == splat(0))
    if exact:
        settle_exact(robust, exact)

    cdef reals scale = larger(robust.scale, robust.least_rounding)
    cdef reals allowed = larger(robust.scale * splat(request.iterating.tol), robust.least_rounding)
    cdef mask near_noise = tile.moved <= tile.noise * splat(STALLED)
    robust.converged |= (
        solved & bits(tile.weighted_move <= allowed)
        | lanes_past(loop, 2) & bits(near_noise & (tile.moved >= before))
    ) & bits(scale < splat(INFINITY))
    going &= ~robust.converged & ~lanes_past(loop, request.iterating.max_iter)
    if not going:
        return running

    reweigh(tile, request.loss, request.tuning, scale, robust.least_rounding)
    find_target(robust, &loop.lanes, going, scale)
    going &= finite_lanes(robust.target, tile.n) & ~robust.declined
    relax(
        &robust.relaxation, robust.x, robust.target, tile.column_sizes, tile.noise, tile.n,
        mask_of(going),
        mask_of(solved) & ~near_noise & (tile.weighted_move * splat(NEAR) < robust.scale),
        mask_of(lanes_past(loop, LATE)) & ~near_noise,
    )
    return running & ~going
