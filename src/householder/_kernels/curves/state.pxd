"""What the searches of a tile remember from one evaluation of the model to the next."""

from libc.float cimport DBL_MAX

from ..base.arena cimport Arena, take
from ..base.views cimport isize
from ..simd.pack cimport *
from .request cimport ROBUST_LOSS, CurveRequest, Ending
from .tuning cimport MOST_KEPT_ROWS

ctypedef struct Parameter:
    reals value, trial  # at the accepted point, and at the one that is being tried
    reals lower, upper
    reals typical  # the size that its start suggests
    reals unit  # the power of two that keeps the squares of its column in range
    reals length, error  # of its column, and that column's error as a share of its length
    reals longest  # that the column has been, as a multiple of the norm
    reals scale  # its entry of D
    reals cosine  # the column's product with r, over its length and the norm
    reals last_step, bend  # for valleys.pxd: s, and the column's product with g
    mask dependent  # the columns before it span it, to within their errors
    mask held  # it takes no part in an undamped step from this point
    reals spacing  # of its next difference
    # Sums over the rows: of its last careful difference, of that one's cubic term, and of noise
    reals last_change, last_cubic, noise
    reals side  # the sign that its offsets must have for the model to be finite, or 0
    reals offsets[3]  # at which the model was called; the last two are for careful differences

ctypedef struct Search:
    mask moving  # the trial point differs from the accepted one
    mask damped, cut  # the trust region, or a bound, shortened the step to it
    mask at_start  # no step has been accepted
    mask bent  # `bend` is known at the accepted point
    mask broken  # some entry of J is not finite there, or is unknown
    mask near_edge  # the mean of some count is nearly 0 there
    mask restarted  # the trust region was reset, and nothing has been gained since
    reals ending  # an Ending
    reals iterations, max_steps  # steps tried, and the most that may be
    reals sweep  # the number, from 1, of the one parameter that this step moves; or 0
    reals idle_steps  # in a row
    reals unit  # as a Parameter's, for r
    reals norm
    reals y_norm  # about the length of the weighted y
    reals rounding, most_rounding  # the length of r's rounding errors, and its credible limit
    reals exact_norm  # that counts as 0 where y is 0; negative until the first point is known
    reals rank
    reals offset, offset_error  # and how far the errors of J may move it
    reals rate  # by which the last step shrank the part of r that the offset measures
    reals radius, step_norm  # of the trust region and of the step, in the metric D
    reals valley_gain  # that of the last step far longer than the norm, as only valleys allow
    reals predicted, slope  # the step's gain, and half its first-order part
    # Robust losses
    mask own_loss  # the fit has gone from Huber's loss to its own
    reals scale
    reals inlier_share  # the share of the norm that is not due to outliers
    # Called models
    mask linearising  # derivatives were asked for at the trial point; if not, it should be the last
    mask careful
    mask finest  # careful differences left a column redundant, so they are as wide as they may be
    reals attempts  # at the Jacobian of this point
    reals level  # the mean of the model's values
    reals noise  # the most that any Parameter has seen, if rounding does not explain it
    reals jitter  # a bound on the length of whatever noise they have seen
    isize first_point[LANES]  # each lane's place in the list of points
    isize points_start, points_stop  # of all the lanes

ctypedef struct Curves:
    isize m, n
    isize kept_rows  # m, or 0 if the series are too long for any column of theirs to be kept
    Search* search
    Parameter* parameters
    pack* triangle  # n rows of the reduced [J | r], with each column over its length or the norm
    pack* values  # the model's, at the accepted point
    pack* robust_roots  # the square root of each row's weight times its robust weight
    pack* clipped_y  # for a robust loss: y, with its most extreme outliers drawn in


cdef inline Curves take_curves(Arena* arena, const CurveRequest* request) noexcept nogil:
    """Take one tile's state from the arena."""
    cdef Curves curves
    cdef isize m = request.job.shape.m, n = request.job.shape.n
    cdef isize robust_rows = m if request.objective == ROBUST_LOSS else 0
    curves.m, curves.n, curves.kept_rows = m, n, m if m <= MOST_KEPT_ROWS else robust_rows
    curves.search = <Search*>take(arena, 1, sizeof(Search))
    curves.parameters = <Parameter*>take(arena, n, sizeof(Parameter))
    curves.triangle = <pack*>take(arena, n * (n + 1), sizeof(pack))
    curves.values = <pack*>take(arena, curves.kept_rows, sizeof(pack))
    curves.robust_roots = <pack*>take(arena, robust_rows, sizeof(pack))
    curves.clipped_y = <pack*>take(arena, robust_rows, sizeof(pack))
    return curves


cdef inline inlined assign(reals* target, mask lanes, reals value) noexcept nogil:
    """Set the target to the value in these lanes."""
    target[0] = choose(lanes, value, target[0])


cdef inline reals in_lanes(Ending ending) noexcept nogil:
    """Return that ending in every lane."""
    return splat(<int>ending)


cdef inline mask switched(mask flags, mask lanes, mask value) noexcept nogil:
    """Return the flags, with those of these lanes replaced by the value's."""
    return (flags & ~lanes) | (value & lanes)


cdef inline mask is_finite(reals value) noexcept nogil:
    """Return the lanes that are neither NaN nor infinite."""
    return magnitude(value) <= splat(DBL_MAX)


cdef inline reals clamped(reals value, reals lower, reals upper) noexcept nogil:
    """Return the nearest value within the bounds."""
    return smaller(larger(value, lower), upper)


cdef inline reals weighted(reals value, pack root_weight) noexcept nogil:
    """Return the value times the root of its row's weight: 0 for a row that is left out."""
    return keep(root_weight.re > splat(0), value * root_weight.re)


cdef inline void restart(Search* search, mask lanes) noexcept nogil:
    """Have the next Jacobian start the trust region afresh."""
    assign(&search.idle_steps, lanes, splat(0))
    assign(&search.radius, lanes, splat(0))


cdef inline void stay(Curves curves, mask lanes) noexcept nogil:
    """Make the accepted point itself the next to be evaluated."""
    cdef isize j
    for j in range(curves.n):
        assign(&curves.parameters[j].trial, lanes, curves.parameters[j].value)
    curves.search.moving = curves.search.moving & ~lanes
    curves.search.linearising = curves.search.linearising | lanes


cdef inline mask is_sweeping(Search* search) noexcept nogil:
    """Return the lanes whose step moves one parameter alone."""
    return search.sweep > splat(0)


cdef inline mask is_free(Parameter* parameter) noexcept nogil:
    """Return the lanes in which equal bounds do not fix the parameter."""
    return parameter.lower < parameter.upper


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
