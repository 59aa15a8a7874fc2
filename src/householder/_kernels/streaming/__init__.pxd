"""Folds further rows into many series that share one design, and so one triangle.

With R the triangle so far and A the design's new rows, the caller factors [R; A] once. Each series
then needs only Qᴴ[z; y], whose top is its new z. The rest is residual, and only its size is kept.

vector    A series' z = Qᴴy, with an entry for each row of the triangle, and then ‖y - Qz‖.
height    How many rows the triangle has so far, which is less than n until n rows have come.
target    A triangle and its vectors. Weighted rows go into two: with the weights, and without.
fault     What keeps a series from sharing the triangle: gaps, or values that need scaling.

request.pxd describes the arrays, and fold_series.pyx holds the whole method. Weights that are far
apart get a triangle for each band of them, which merge_at_once.pyx merges for the fit.
"""

from ..base.job cimport Job
from ..base.views cimport isize

# The route for APPLY_Q with the option RESIDUALS, on a FoldRequest. It declines all else.
cdef extern isize fold_series(Job* job, char* scratch, isize capacity) noexcept nogil

# The route for PARTIAL_QR on stiff rows, where several systems have one design.
cdef extern isize merge_at_once(Job* job, char* scratch, isize capacity) noexcept nogil
