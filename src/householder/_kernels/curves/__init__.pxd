"""Nonlinear least squares by a Levenberg-Marquardt trust region, with a system in each lane.

r is the weighted residual, and J the model's weighted Jacobian. One search serves a traced model,
which the kernels run, and a called one, which Python runs. docs/curves.md gives the reasons for
the search's rules.

point        A value for each parameter. A search has an accepted point and a trial point.
norm         What the search makes small: the length of r, or the root of Poisson's deviance.
length       The Euclidean norm of a column of J.
D            The diagonal metric in which the trust region's radius and the steps are measured.
gain         The fall in norm² over a step, as a share of it.
offset       The share of the norm that the free columns of J could still remove.
held         A parameter that a step leaves alone: it is blocked by a bound, or dependent.
idle         A step that gains next to nothing. A search stalls after several in a row.
sweep        Steps that move one parameter each, to give a faint model its size.
careful      Differences from three calls of the model, which also measure their own error.
bend         The second-order correction to a step along a curved valley.
round        One call of the kernels for a called model. It uses the values at the points that the
             last round asked for, and asks for new ones.

Read request.pxd, state.pxd and method.pxd first, and then:

rows, linearise         The rows of one tile, and their reduction to a triangle.
trial                   Judging a step, and resizing the trust region.
accepted, gradient      What a new point's triangle says: D, the rank and the offset.
verdict                 When to stop.
trust_region, valleys   The next step.
reweighting, counts     Robust losses, and Poisson's likelihood.
differences, points     The Jacobian of a called model, and the points that it needs.
admission, fit_curve    Systems coming and going, and the drivers.
"""

from ..base.job cimport Job
from ..base.views cimport isize

# The route for a CurveRequest, in float64 only: all the fits of a traced model, or one round for a
# called one.
cdef extern isize fit_curve(Job* job, char* scratch, isize capacity) noexcept nogil
