"""A robust loss for a nonlinear fit: the rows are reweighted at each accepted point.

A step is judged under the factors of the point that it leaves. For these losses, what lowers that
weighted sum of squares lowers the loss too.

Every fit starts under Huber's loss. Least squares could follow an outlier into another minimum,
and a redescending loss could reject the very rows that a poor start has yet to fit.
"""

from libc.math cimport INFINITY, sqrt

from ..base.views cimport isize
from ..iterative.losses cimport (
    influence,
    influence_slope,
    inverse_reach,
    robust_factor,
    scale_of_median,
)
from ..iterative.median cimport find_median
from ..iterative.request cimport HUBER
from ..simd.pack cimport *
from .curve_rows cimport CurveRows, gather_listed, misfit_under_factors
from .curve_state cimport Curves, Search, Sizes, assign, clamped
from .request cimport CurveRequest


cdef inline reals size_of_residual(Curves curves, CurveRows* rows, isize i) noexcept nogil:
    return magnitude(rows.tiles.first[i * rows.tiles.ld + curves.n].re)


cdef inline mask is_counted(CurveRows* rows, isize i) noexcept nogil:
    return rows.weights[i].re > splat(0)


cdef inline reals estimate_scale(
    const CurveRequest* request, Curves curves, CurveRows* rows, Sizes* sizes, mask lanes
) noexcept nogil:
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


cdef inline void renew_factors(
    const CurveRequest* request, Curves curves, CurveRows* rows, Sizes* sizes, mask lanes
) noexcept nogil:
    cdef Search* search = curves.search
    cdef pack scale
    cdef pack* residual
    cdef reals inverse, huber, size, factor, limit, tamed
    cdef mask wild
    cdef isize i
    scale.re = limit = estimate_scale(request, curves, rows, sizes, lanes)
    if request.scale.data != NULL:
        gather_listed(&request.scale, search.systems, 1, &scale, 1)
    assign(&search.scale, lanes, scale.re)
    size = larger(limit, scale.re)
    # An outlier beyond this pulls no differently, but its square would drown all others.
    limit = size * sizes.unit * splat(1e6)
    inverse = inverse_reach(request.tuning, search.scale * sizes.unit)
    huber = inverse_reach(1.345, search.scale * sizes.unit)
    assign(&search.ordinary, lanes, size * splat(2 * sqrt(<double>curves.m)))
    for i in range(curves.m):
        residual = rows.tiles.first + i * rows.tiles.ld + curves.n
        wild = magnitude(residual.re) > limit
        residual.re = clamped(residual.re, -limit, limit)
        tamed = choose(wild, rows.model[i].re + residual.re / rows.weights[i].re, rows.y[i].re)
        assign(&curves.tamed[i].re, lanes, tamed)
        size = magnitude(residual.re)
        factor = choose(
            search.warm, robust_factor(request.loss, size * inverse),
            robust_factor(HUBER, size * huber),
        )
        assign(&curves.factors[i].re, lanes, keep(is_counted(rows, i), root(factor)))
    assign(&search.misfit, lanes, misfit_under_factors(curves, rows) / sizes.unit)
    assign(&search.ordinary, lanes, smaller(search.ordinary / search.misfit, splat(1)))


cdef inline void measure_influence(
    const CurveRequest* request, Curves curves, CurveRows* rows, Sizes* sizes, mask lanes
) noexcept nogil:
    """The sums over the rows from which Huber's H1 errors follow."""
    cdef Search* search = curves.search
    cdef reals u, slope, inverse = inverse_reach(request.tuning, search.scale * sizes.unit)
    cdef reals count = splat(0), squares = splat(0), slopes = splat(0), slope_squares = splat(0)
    cdef isize i
    for i in range(curves.m):
        u = size_of_residual(curves, rows, i) * inverse
        slope = keep(is_counted(rows, i), influence_slope(request.loss, u))
        u = influence(request.loss, u)
        count, squares = count + keep(is_counted(rows, i), splat(1)), mul_add(u, u, squares)
        slopes, slope_squares = slopes + slope, mul_add(slope, slope, slope_squares)
    slope = (splat(1) + search.rank * (slope_squares / (slopes * slopes) - splat(1) / count))
    u = slope * count / magnitude(slopes) * root(squares / (count - search.rank))
    assign(&search.deviation, lanes, u * splat(request.tuning) * search.scale)
