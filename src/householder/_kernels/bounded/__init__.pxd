"""Least squares with bounds on the coefficients, and perhaps a fixed sum, a system to a lane.

Each system is reduced to at most n rows. An active-set method then works on those, and the answer
is checked against the conditions for a minimum. iterative/ defines the loop.

free, held  A free column's coefficient is solved for. A held one stays put, usually at a bound.
total       The sum that the coefficients must have. Its pivot is the first free column, whose
            coefficient takes up what the others leave.
tableau     The reduced [A | b], reflected so that the free columns form a triangle.
place       A free column's position in that triangle.
targets     The minimiser over the free columns, which may lie outside the bounds.
gain        The fall in the sum of squares from freeing a column. To price is to find the largest.
pose        To scale a system's reduced rows and its constraints into the tableau.
warm, cold  A start with all columns free, or with none.
graded      A system whose weights differ so much that heavy rows' rounding could hide light rows.
level       The square root of a graded row's weight, relative to the heaviest.

Read fit_bounded.pyx first, and then:

method                    Admitting, advancing and retiring systems.
reduced_design            The triangle of a design that many series share.
problem                   From reduced rows to the tableau, and back to the caller's units.
active_set, tableau       The steps, and the reflections that free or hold a column.
optimality, cancellation  The check of an answer, and how far rounding lets it be trusted.
"""

from ..base.job cimport Job
from ..base.views cimport isize

# The route for a BoundedRequest of a real type, in which many series share a design and its
# weights. It reduces that once, and declines a batch for which this would not pay.
cdef extern isize fit_bounded_series(Job* job, char* scratch, isize capacity) noexcept nogil

# The route for any BoundedRequest of a real type. Each system is reduced by itself.
cdef extern isize fit_bounded(Job* job, char* scratch, isize capacity) noexcept nogil
