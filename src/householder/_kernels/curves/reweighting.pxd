"""A robust loss for a nonlinear fit: the rows are reweighted at each accepted point.

A step is judged under the weights of the point that it leaves. For these losses, what lowers that
weighted sum of squares lowers the loss too.

Every fit starts under Huber's loss. Least squares could follow an outlier into another minimum,
and a redescending loss could reject the very rows that a poor start has yet to fit.
"""

from libc.math cimport INFINITY, sqrt

from ..base.views cimport isize
from ..iterative.h1 cimport InfluenceSums, add_influence, clear_influence_sums, h1_deviation
from ..iterative.losses cimport inverse_threshold, robust_weight, scale_of_median
from ..iterative.median cimport find_median
from ..iterative.request cimport HUBER
from ..simd.pack cimport *
from .request cimport CurveRequest
from .rows cimport CurveRows, gather_listed, robust_residual_norm
from .state cimport Curves, Search, Sizes, assign, clamped


cdef inline reals size_of_residual(Curves curves, CurveRows* rows, isize i) noexcept nogil:
    return magnitude(rows.tiles.first[i * rows.tiles.ld + curves.n].re)


cdef inline mask is_counted(CurveRows* rows, isize i) noexcept nogil:
    return rows.weights[i].re > splat(0)


cdef inline reals estimate_scale(
    const CurveRequest* request, Curves curves, CurveRows* rows, Sizes* sizes, mask lanes
) noexcept nogil:
    """Return the scale of the residuals, from their median size."""
    cdef reals median, count = splat(0), guess = curves.search.scale * sizes.unit * splat(0.67)
    cdef double counts[LANES]
    cdef isize i
    for i in range(curves.m):
        rows.spare[i].re = choose(
            lanes & is_counted(rows, i), size_of_residual(curves, rows, i), splat(INFINITY)
        )
        count = count + keep(is_counted(rows, i), splat(1))
    for i in range(LANES):
        counts[i] = lanes_of(&count)[i]
    find_median(rows.spare, curves.m, counts, bits(lanes), &guess, &median, request.job.team)
    # At rounding level the residuals' sizes mean nothing, so no row may be rejected for them.
    median = larger(median, splat(8) * curves.search.rounding * sizes.unit / root(count))
    return scale_of_median(median) / sizes.unit


cdef inline void renew_robust_weights(
    const CurveRequest* request, Curves curves, CurveRows* rows, Sizes* sizes, mask lanes
) noexcept nogil:
    """Renew the scale, the robust weights and the residual's norm at a newly accepted point.

    Extreme outliers are clipped, both in the tile's residuals and in curves.clipped_y.
    """
    cdef Search* search = curves.search
    cdef pack scale
    cdef pack* residual
    cdef reals inverse, huber, size, factor, limit, clipped_y
    cdef mask extreme
    cdef isize i
    scale.re = limit = estimate_scale(request, curves, rows, sizes, lanes)
    if request.scale.data != NULL:
        gather_listed(&request.scale, search.systems, 1, &scale, 1)
    assign(&search.scale, lanes, scale.re)
    size = larger(limit, scale.re)
    # An outlier beyond this pulls no differently, but its square would drown all others.
    limit = size * sizes.unit * splat(1e6)
    inverse = inverse_threshold(request.tuning, search.scale * sizes.unit)
    huber = inverse_threshold(1.345, search.scale * sizes.unit)
    assign(&search.inlier_share, lanes, size * splat(2 * sqrt(<double>curves.m)))
    for i in range(curves.m):
        residual = rows.tiles.first + i * rows.tiles.ld + curves.n
        extreme = magnitude(residual.re) > limit
        residual.re = clamped(residual.re, -limit, limit)
        clipped_y = choose(
            extreme, rows.model[i].re + residual.re / rows.weights[i].re, rows.y[i].re
        )
        assign(&curves.clipped_y[i].re, lanes, clipped_y)
        size = magnitude(residual.re)
        factor = choose(
            search.own_loss, robust_weight(request.loss, size * inverse),
            robust_weight(HUBER, size * huber),
        )
        assign(&curves.robust_roots[i].re, lanes, keep(is_counted(rows, i), root(factor)))
    assign(&search.residual_norm, lanes, robust_residual_norm(curves, rows) / sizes.unit)
    assign(
        &search.inlier_share, lanes, smaller(search.inlier_share / search.residual_norm, splat(1))
    )


cdef inline void find_h1_deviation(
    const CurveRequest* request, Curves curves, CurveRows* rows, Sizes* sizes, mask lanes
) noexcept nogil:
    """Set search.deviation, which turns the unscaled standard errors into Huber's H1."""
    cdef Search* search = curves.search
    cdef reals inverse = inverse_threshold(request.tuning, search.scale * sizes.unit)
    cdef reals u, deviation, count = splat(0)
    cdef InfluenceSums sums
    cdef isize i, lane
    clear_influence_sums(&sums)
    for i in range(curves.m):
        u = size_of_residual(curves, rows, i) * inverse
        add_influence(&sums, request.loss, u, is_counted(rows, i))
        count = count + keep(is_counted(rows, i), splat(1))
    for lane in range(LANES):
        lanes_of(&deviation)[lane] = <real>h1_deviation(
            &sums, lane, lanes_of(&count)[lane], lanes_of(&search.rank)[lane]
        )
    assign(&search.deviation, lanes, deviation * splat(request.tuning) * search.scale)
