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
from ..tiles.gather cimport scatter
from ..tiles.tile cimport Lanes, over_listed
from .linearise cimport load_values
from .request cimport CurveRequest
from .rows cimport Rows, gather_listed, length_of, open_block
from .state cimport Curves, Search, assign, restart, weighted


cdef inline reals residual_at(Rows* rows, pack* values, isize i) noexcept nogil:
    """Return a row's residual under its own weight alone."""
    return weighted(rows.gathered_y[i].re - values[i].re, rows.gathered_roots[i])


cdef inline mask is_counted(Rows* rows, isize i) noexcept nogil:
    return rows.gathered_roots[i].re > splat(0)


cdef inline reals robust_norm(Rows* rows) noexcept nogil:
    """Evaluate the trial point, and return its norm under the weights of the accepted one.

    It is NaN where the model is not finite, even in a row that the loss rejects.
    """
    cdef Curves curves = rows.curves
    cdef reals value, poison = splat(0)
    cdef isize i, first
    for first from 0 <= first < curves.m by rows.block_rows:
        open_block(rows, first)
        load_values(rows, derivatives=False)
    for i in range(curves.m):
        value = rows.values[i].re
        rows.spare[i].re = weighted(curves.clipped_y[i].re - value, curves.robust_roots[i])
        poison = poison + residual_at(rows, rows.values, i) * splat(0)
    return length_of(rows.spare, curves.m) + poison


cdef inline reals estimate_scale(Rows* rows, mask lanes, reals* model_size) noexcept nogil:
    """Return the scale of the residuals, from their median size, and find the largest value."""
    cdef Search* search = rows.curves.search
    cdef reals median, rounding, count = splat(0), size = splat(0)
    cdef reals guess = search.scale * splat(0.67)
    cdef double counts[LANES]
    cdef isize i, m = rows.curves.m
    for i in range(m):
        rows.spare[i].re = choose(
            lanes & is_counted(rows, i), magnitude(residual_at(rows, rows.values, i)),
            splat(INFINITY),
        )
        count = count + keep(is_counted(rows, i), splat(1))
        size = larger(size, magnitude(weighted(rows.values[i].re, rows.gathered_roots[i])))
    for i in range(LANES):
        counts[i] = lanes_of(&count)[i]
    find_median(rows.spare, m, counts, bits(lanes), &guess, &median, rows.request.job.team)
    model_size[0] = size
    # At rounding level the residuals' sizes mean nothing, so no row may be rejected for them.
    rounding = smaller(search.rounding / root(count), size * splat(1e-5))
    size = larger(size * splat(rows.request.epsilon), rounding)
    size = choose(size > splat(0), size, search.y_norm * splat(rows.request.epsilon))
    return scale_of_median(larger(median, splat(8) * size))


cdef inline void renew_robust_weights(Rows* rows, mask lanes) noexcept nogil:
    """Renew the scale, the robust weights and the clipped y at a newly accepted point."""
    cdef const CurveRequest* request = rows.request
    cdef Curves curves = rows.curves
    cdef Search* search = curves.search
    cdef pack scale
    cdef reals inverse, huber, residual, clipped, size, factor, limit, model_size = splat(0)
    cdef isize i
    scale.re = size = estimate_scale(rows, lanes, &model_size)
    if request.scale.data != NULL:
        gather_listed(&request.scale, rows.systems, 0, 1, &scale)
    size = larger(size, scale.re)
    assign(&search.scale, lanes, scale.re)
    assign(&search.inlier_share, lanes, size * splat(2 * sqrt(<double>curves.m)))
    # An outlier beyond this pulls no differently, but its square would drown all others.
    limit = larger(size * splat(1e6), model_size * splat(1e3))
    inverse = inverse_threshold(request.tuning, search.scale)
    huber = inverse_threshold(1.345, search.scale)
    for i in range(curves.m):
        residual = residual_at(rows, rows.values, i)
        size = smaller(magnitude(residual), limit)
        residual = flip_sign(limit, residual) / rows.gathered_roots[i].re
        clipped = choose(size == limit, rows.values[i].re + residual, rows.gathered_y[i].re)
        assign(&curves.clipped_y[i].re, lanes, clipped)
        factor = choose(
            search.own_loss, robust_weight(request.loss, size * inverse),
            robust_weight(HUBER, size * huber),
        )
        if request.loss != HUBER:  # the warm-up must not chase what this loss will reject
            factor = keep(search.own_loss | (size < limit), factor)
        assign(&curves.robust_roots[i].re, lanes, weighted(root(factor), rows.gathered_roots[i]))
        rows.spare[i].re = weighted(rows.values[i].re, curves.robust_roots[i])
    assign(&search.y_norm, lanes, length_of(rows.spare, curves.m))


cdef inline mask end_warm_up(Search* search, mask lanes, mask ending) noexcept nogil:
    """Move fits from Huber's loss to their own once they are close or ending, and return those."""
    cdef mask close = search.offset < search.inlier_share * splat(1e-2)
    lanes = lanes & ~search.own_loss & (ending | close)
    search.own_loss, search.restarted = search.own_loss | lanes, search.restarted & ~lanes
    restart(search, lanes)
    return lanes


cdef inline outlined write_robust_results(Rows* rows, unsigned lanes) noexcept nogil:
    """Write the scale, the plain norm, the robust weights, and H1's deviation."""
    cdef const CurveRequest* request = rows.request
    cdef Curves curves = rows.curves
    cdef Search* search = curves.search
    cdef Lanes listed = over_listed(rows.systems, NULL)
    cdef reals inverse = inverse_threshold(request.tuning, search.scale), count = splat(0), u
    cdef InfluenceSums sums
    cdef isize i, lane, system
    cdef double scale
    clear_influence_sums(&sums)
    for i in range(curves.m):
        rows.spare[i].re = residual_at(rows, curves.values, i)
    cdef reals length = length_of(rows.spare, curves.m)
    for i in range(curves.m):
        u = magnitude(rows.spare[i].re) * inverse
        add_influence(&sums, request.loss, u, is_counted(rows, i))
        count = count + keep(is_counted(rows, i), splat(1))
        rows.spare[i].re = keep(is_counted(rows, i), robust_weight(request.loss, u))
    scatter(&request.out.robust_weights, &listed, 0, curves.m, 1, rows.spare, 1, lanes)
    for lane in range(LANES):
        if lanes >> lane & 1:
            system, scale = rows.systems[lane], lanes_of(&search.scale)[lane]
            request.out.scale[system], request.out.norm[system] = scale, lanes_of(&length)[lane]
            request.out.deviation[system] = request.tuning * scale * h1_deviation(
                &sums, lane, lanes_of(&count)[lane], lanes_of(&search.rank)[lane]
            )
