"""What a tile of nonlinear fits remembers from one call of the model to the next.

r is the weighted residual, J its model's weighted Jacobian, and a length is a Euclidean norm.
"""

from libc.float cimport DBL_MAX

from ..base.arena cimport Arena, take
from ..base.views cimport isize
from ..simd.pack cimport *

ctypedef struct Parameter:
    reals value, trial  # at the accepted point, and at the one that is being tried
    reals lower, upper
    reals length  # of its column of J
    reals longest  # that it has been
    reals scale  # its entry of D, the metric of the trust region
    reals error  # of that column, relative to its length
    reals cosine  # between that column and r
    reals last_step, bend  # for valleys.pxd: s, and its column's product with g
    mask dependent  # the columns before it span it, to within their errors
    mask held  # it takes no part in the steps from this point

    # Differences
    reals typical  # its size, where it happens to be near 0
    reals curvature_scale  # the change over which the model may bend
    reals relative_noise  # the change that is lost in rounding, as a share of that
    reals near, far  # the offsets at which the model was called; `far` is for second order
    reals side  # the sign that they must have for the model to be finite, or 0

    # Linear terms
    mask is_base, is_height  # it seems to be the b or the a of a·g(x) + b
    mask deduced  # so the last Jacobian that was asked for has no difference for it

# The state of each lane's search.
ctypedef struct Search:
    isize systems[LANES]
    isize first_point[LANES]  # its place in the list of points
    isize points_start, points_stop  # of all its lanes
    mask active  # the lane has a system
    mask moving  # the trial point differs from the accepted one
    mask linearising  # derivatives were asked for there; if not, the step should be the last
    mask second_order  # by two differences for each parameter
    mask damped  # the trust region shortened the step
    mask remembered, bent  # `last_values` holds the accepted point; `bend` is known there
    mask poor_step  # the last step fell well short of its promise
    mask cut  # a bound shortened the step
    mask stationary  # the accepted point passes the test, with or without the step
    mask doubtful  # some column of J could not be measured
    mask restarted  # the trust region was reset, and nothing has been gained since
    mask generic  # the linear terms were spotted where no other parameter was 0
    mask guessed  # the triangle has deduced columns
    mask disproved  # the model's linear terms were not what they seemed
    mask own_loss  # a robust fit has gone from Huber's loss to its own
    mask settled  # the answer stands
    mask converged
    reals iterations, max_steps  # steps tried, and the most that may be
    reals attempts  # at this point's Jacobian
    reals idle_steps  # in a row
    reals rank
    reals y_norm  # the length of the weighted y
    reals residual_norm  # the length of r, with any robust weights
    reals plain_norm  # and without
    reals rounding  # the length of r's rounding errors
    reals scale, deviation  # of a robust loss, as in CurveResults
    reals inlier_share  # the share of `residual_norm` that is not due to outliers
    reals offset  # the share of r's length that lies in the span of the free columns
    reals rate  # by which the last step shrank it
    reals offset_error  # how far the errors of J may move it
    reals radius, step_norm  # of the trust region and of the step, in the metric D
    reals predicted, slope  # the step's gain, and half its first-order part, as shares of |r|²

# What the rows say about the model's values at the trial point.
ctypedef struct Sizes:
    reals unit  # the power of two by which the tile's rows are scaled
    reals model  # their weighted length
    reals spread  # that of their deviations from their mean
    reals residual_norm, plain_norm  # as in Search

# One tile's state, which lies in the request's slots.
ctypedef struct Curves:
    isize m, n
    Search* search
    Parameter* parameters
    pack* triangle  # n rows of the reduced [J | r], with each column at unit length
    pack* last_values  # the model's values at the last Jacobian
    pack* robust_roots  # the square roots of the rows' robust weights, or NULL
    pack* clipped_y  # with those: y, its most extreme outliers drawn in


cdef inline Curves take_curves(Arena* arena, isize m, isize n, isize robust_rows) noexcept nogil:
    """Take one tile's state from the arena. `robust_rows` is m under a robust loss, else 0."""
    cdef Curves curves
    curves.m, curves.n = m, n
    curves.search = <Search*>take(arena, 1, sizeof(Search))
    curves.parameters = <Parameter*>take(arena, n, sizeof(Parameter))
    curves.triangle = <pack*>take(arena, n * (n + 1), sizeof(pack))
    curves.last_values = <pack*>take(arena, m, sizeof(pack))
    curves.robust_roots = only_if(robust_rows > 0, <pack*>take(arena, robust_rows, sizeof(pack)))
    curves.clipped_y = <pack*>take(arena, robust_rows, sizeof(pack))
    return curves


cdef inline isize busy_bytes(Curves curves) noexcept nogil:
    """Return the size of the start of a tile's state, which every round reads."""
    return <char*>curves.last_values - <char*>curves.search


cdef inline inlined assign(reals* target, mask lanes, reals value) noexcept nogil:
    """Set the target to the value in these lanes."""
    target[0] = choose(lanes, value, target[0])


cdef inline mask switched(mask flags, mask lanes, mask value) noexcept nogil:
    """Return the flags, with those of these lanes replaced by the value's."""
    return (flags & ~lanes) | (value & lanes)


cdef inline mask is_finite(reals value) noexcept nogil:
    """Return the lanes that are neither NaN nor infinite."""
    return magnitude(value) <= splat(DBL_MAX)


cdef inline reals clamped(reals value, reals lower, reals upper) noexcept nogil:
    """Return the nearest value within the bounds."""
    return smaller(larger(value, lower), upper)


cdef inline mask is_fixed(Parameter* parameter) noexcept nogil:
    """Return the lanes in which equal bounds fix the parameter."""
    return parameter.lower == parameter.upper


cdef inline mask is_differenced(Parameter* parameter) noexcept nogil:
    """Return the lanes in which the parameter's column needs a call of the model."""
    return ~parameter.deduced & ~is_fixed(parameter)


cdef inline mask is_redundant(Parameter* parameter) noexcept nogil:
    """Return the lanes in which the parameter has an effect, but none that earlier ones lack."""
    return parameter.dependent & (parameter.length > splat(0))


cdef inline mask is_blocked(Parameter* parameter, reals direction) noexcept nogil:
    """Return the lanes in which the parameter lies on a bound that this direction would cross."""
    return ((parameter.value <= parameter.lower) & (direction < splat(0))) | (
        (parameter.value >= parameter.upper) & (direction > splat(0))
    )


cdef inline reals usual_size(Parameter* parameter) noexcept nogil:
    """Return the parameter's magnitude, or its typical size if that is larger."""
    return larger(magnitude(parameter.value), parameter.typical)
