"""Nonlinear least squares by Levenberg-Marquardt, a system to a lane, with the model in Python.

r is the weighted residual, and J the model's weighted Jacobian. docs/curves.md gives the reasons
for the search's rules.

point            A value for each parameter. A search has an accepted point and a trial point.
round            One call of the kernels. It uses the model's values at the points that the last
                 round asked for, and asks for new ones.
slot             The state of one search, which lasts from round to round.
D                The diagonal metric in which the trust region's radius and the steps are measured.
gain             The fall in |r|² over a step, as a share of it.
offset           The share of |r| that the free columns of J could still remove. A point whose
                 offset is within the tolerance is stationary.
idle, stalled    A step that gains next to nothing, and a search that takes several in a row.
settled          A search whose answer stands, whether or not it has converged.
held             A parameter that a step leaves alone: it is blocked by a bound, or dependent.
curvature_scale  The change in a parameter over which the model may bend.
relative_noise   The change that is lost in the model's rounding, as a share of that scale.
height, base     The a and b of a model a·g(x) + b, whose columns are deduced without differences.
bend             The second-order correction to a step along a curved valley.

Read request.pxd, state.pxd and fit_curve.pyx first, and then:

rows                    From the model's values to [J | r] and its triangle.
jacobian, linear_terms  Differences with their spacings and errors, and the columns that need none.
search                  Accepting a step, resizing the trust region, and stopping.
trust_region, valleys   The next step.
reweighting             Robust losses.
points                  The list of points for the next call of the model.
"""

from ..base.job cimport Job
from ..base.views cimport isize

# The route for one round of a CurveRequest, in float64 only. `job.shape.systems` counts the slots,
# and must be a multiple of LANES.
cdef extern isize fit_curve(Job* job, char* scratch, isize capacity) noexcept nogil
