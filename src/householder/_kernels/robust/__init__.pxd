"""Robust linear fits (M-estimates) by iteratively reweighted least squares, a system to a lane.

Each step finds the residuals and their scale, weighs the rows by the loss, and solves again.
iterative/ defines the loop, the losses and the scale.

robust weight  The ψ(u) / u by which a row's own weight is multiplied.
target         The solution under the present weights. A relaxed step passes it, or stops short.
rounding       How far floating-point error may have moved one residual. A smaller one counts as 0.
noise          The rounding of a typical fitted value.
exact          A fit in which more than half of the residuals count as 0, so that the scale is 0.
fill value     A huge number, such as 1e20, that stands in y for a missing one.
unit           The power of two by which the square roots of a system's weights are divided.
declined       A system that single precision cannot resolve. The caller fits it again in double.

Read fit_robust.pyx first, and then:

method                        The steps, and the test of convergence.
rows, exact_rows              The residuals, their rounding, and the next weights.
basis_step, reweighted_solve  A solve in the basis of a shared design, or by reflections.
relaxation                    The length of a step.
results                       The scale, the errors and the robust weights that the caller gets.
"""

from ..base.job cimport Job
from ..base.views cimport isize

# The route for a RobustRequest of a real type, whose results must already hold the least-squares
# fit. It replaces that, and gives a declined system -1 iterations.
cdef extern isize fit_robust(Job* job, char* scratch, isize capacity) noexcept nogil
