"""Writes a finished robust fit over the least-squares one from which it started."""

from libc.math cimport NAN

from ..base.views cimport View, address, isize
from ..fitting.request cimport Outputs
from ..fitting.writer cimport wants_errors
from ..iterative.h1 cimport InfluenceSums, add_influence, clear_influence_sums, h1_deviation
from ..iterative.iteration cimport Iteration, write_ending
from ..iterative.losses cimport inverse_threshold, robust_weight
from ..qr.scaling cimport not_a_number
from ..simd.pack cimport *
from ..steps.sums cimport sum_of_squares
from ..tiles.gather cimport scatter, scatter_reals
from ..tiles.tile cimport lane_system, mask_of
from .method cimport Robust
from .request cimport RobustRequest
from .rows cimport RobustRows, rounding_of_row, unless_rounding

cdef enum:
    LEFT_TO_DOUBLE = -1  # the iterations of a system that single precision has declined


cdef inline mask is_used(RobustRows* tile, isize i) noexcept nogil:
    """Return the lanes in which row i is neither missing nor of weight 0."""
    cdef mask whole = is_number(tile.residuals[i])
    if tile.root_weights == NULL:
        return whole
    return whole & (tile.root_weights[i] == tile.root_weights[i])


cdef inline reals root_weight(RobustRows* tile, isize i) noexcept nogil:
    return splat(1) if tile.root_weights == NULL else tile.root_weights[i]


cdef inline reals scaled_residual(Robust* robust, isize i, reals inverse) noexcept nogil:
    """Return the loss's u for a row in use. `inverse` is that of the threshold."""
    cdef RobustRows* tile = &robust.tile
    cdef reals size = magnitude(tile.residuals[i].re) * root_weight(tile, i)
    cdef reals rounding = rounding_of_row(tile, i, robust.least_rounding)
    return unless_rounding(size, rounding, robust.scale) * inverse


cdef inline reals residual_squares(RobustRows* tile) noexcept nogil:
    """Return the sum of squares under the caller's weights, divided by the square of tile.unit."""
    cdef isize i
    for i in range(tile.m):
        tile.work[i] = keep(is_used(tile, i), tile.residuals[i] * root_weight(tile, i))
    return sum_of_squares(tile.work, 1, tile.m)


cdef inline void multiply_entries(
    const View* view, isize system, isize count, double factor
) noexcept nogil:
    cdef real* entry
    cdef isize j
    if view.data != NULL:
        for j in range(count):
            entry = <real*>address(view, system, j, 0)
            entry[0] = <real>(entry[0] * factor)


cdef inline outlined scale_errors(Robust* robust, unsigned chosen) noexcept nogil:
    """Turn the chosen lanes' unscaled errors and covariance into Huber's H1, where they lie."""
    cdef const RobustRequest* request = robust.request
    cdef const Outputs* out = &request.fit.out
    cdef RobustRows* tile = &robust.tile
    cdef reals inverse = inverse_threshold(request.tuning, robust.scale)
    cdef InfluenceSums sums
    cdef double factor
    cdef isize i, lane, system
    clear_influence_sums(&sums)
    for i in range(tile.m):
        add_influence(&sums, request.loss, scaled_residual(robust, i, inverse), is_used(tile, i))
    for lane in range(LANES):
        if not chosen >> lane & 1:
            continue
        system = lane_system(tile.lanes, lane)
        factor = (
            h1_deviation(&sums, lane, robust.counts[lane], robust.ranks[lane])
            * request.tuning * lanes_of(&robust.scale)[lane] * tile.unit[lane]
        )
        multiply_entries(&out.errors, system, tile.n, factor)
        for _ in range(2):  # the square alone may be out of range
            multiply_entries(&out.covariance, system, tile.n * tile.n, factor)


cdef inline outlined write_rows(Robust* robust, unsigned finished) noexcept nogil:
    """Write each row's robust weight: 0 for one that is left out, and NaN where the fit failed."""
    cdef const RobustRequest* request = robust.request
    cdef RobustRows* tile = &robust.tile
    cdef reals u, weight, inverse = inverse_threshold(request.tuning, robust.scale)
    cdef mask failed = mask_of(robust.failed)
    cdef isize i
    for i in range(tile.m):
        u = scaled_residual(robust, i, inverse)
        weight = keep(is_used(tile, i), robust_weight(request.loss, u))
        tile.work[i] = choose(failed, not_a_number(), as_pack(weight))
    scatter(&request.robust_weights, tile.lanes, 0, tile.m, 1, tile.work, 1, finished)


cdef inline void retire_robust(Iteration* loop, unsigned finished) noexcept nogil:
    """Write the results of the finished lanes. One that failed or was declined keeps its first x.
    """
    cdef Robust* robust = <Robust*>loop.state
    cdef const RobustRequest* request = robust.request
    cdef const Outputs* out = &request.fit.out
    cdef RobustRows* tile = &robust.tile
    cdef unsigned fitted = finished & ~robust.failed & ~robust.declined
    cdef reals rss = splat(0), scale = splat(NAN)
    cdef double unit
    cdef bint converged
    cdef isize lane, solves
    if fitted:
        rss = residual_squares(tile)
    for lane in range(LANES):
        if fitted >> lane & 1:
            unit = tile.unit[lane]
            lanes_of(&rss)[lane] = <real>(lanes_of(&rss)[lane] * unit * unit)
            lanes_of(&scale)[lane] = <real>(lanes_of(&robust.scale)[lane] * unit)
        if finished >> lane & 1:
            converged = (fitted & robust.converged) >> lane & 1
            solves = loop.steps[lane] - 1  # the last step only measured, unless its solve failed
            if fitted >> lane & 1 and not converged:
                solves = max(solves, 1)
            if (robust.declined & ~robust.failed) >> lane & 1:
                solves = LEFT_TO_DOUBLE
            write_ending(&request.iterating, loop.systems[lane], converged, solves)
    scatter_reals(&request.scale, &loop.lanes, 0, 0, scale, finished)
    scatter_reals(&out.rss, &loop.lanes, 0, 0, rss, fitted)
    scatter(&out.x, &loop.lanes, 0, tile.n, 1, robust.x, 1, fitted)
    if fitted and wants_errors(request.fit.job.options):
        scale_errors(robust, fitted)
    if request.robust_weights.data != NULL:
        write_rows(robust, finished)
