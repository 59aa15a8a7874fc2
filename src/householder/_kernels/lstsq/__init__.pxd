"""Linear least squares, min |Ax - b|, with a matrix for each system.

A short rank gets the solution of least norm. For the operation PARTIAL_QR, the rows are only
reduced to n + 1 equivalent ones, so that the fit can go on later.

Read `fit_lanes` and `fit_matrix` first. They are the general drivers of the two engines, and leave
the work to fitting/, whose __init__.pxd defines the terms of a fit. The other drivers are faster
for some shapes: `fit_small`, `fit_wide`, `fit_long_rows`, `fit_parts`, `partial_qr_matrix` and
`fit_wide_ridge`, whose method is in `dual_ridge`, `dual_gram` and `dual_sides`.
`planning` and `tuning` hold the choices between them, but qr/costs.pxd chooses between the engines,
from the costs in base/tuning.pxd.

Terms:

- A system is tall if m > n, and wide if m < n. A job is tiny if it is one tile of systems so small
  that planning it would take longer than solving it.
- TSQR, or tall and skinny QR, reduces parts of the rows apart, and then their stacked triangles.
- A driver's fallback is the general fit in lanes, which takes whatever its short cut cannot prove.

Each export is a Runner, as base/job.pxd defines it, and its job must be the head of a FitRequest.
"""

from ..base.job cimport Job
from ..base.views cimport isize

# Fits tall or square systems with no weights, whose rows all fit one tile, and which have up to
# MOST_SIDES right-hand sides. With one, it can also give the covariance factor, or residuals and
# leverage.
cdef extern isize fit_small(Job* job, char* scratch, isize capacity) noexcept nogil

# Finds the solution of least norm for a single wide matrix of full rank, with no copy of it. It
# needs job.may_ask_again, and returns ASK_AGAIN, having written nothing, if its guard fails.
cdef extern isize fit_long_rows(Job* job, char* scratch, isize capacity) noexcept nogil

# Finds the solutions of least norm for wide systems with no weights, with a system in each lane.
cdef extern isize fit_wide(Job* job, char* scratch, isize capacity) noexcept nogil

# Fits wide systems with a ridge, one at a time, in m²n steps. With job.may_ask_again it returns
# ASK_AGAIN if some system needs the general fit.
cdef extern isize fit_wide_ridge(Job* job, char* scratch, isize capacity) noexcept nogil

# Fits a few tall systems or long groups by TSQR, or finds their partial QRs. It needs job.run.
cdef extern isize fit_parts(Job* job, char* scratch, isize capacity) noexcept nogil

# Finds the partial QR of one large matrix at a time. It needs a PartialQRRequest with one
# right-hand side.
cdef extern isize partial_qr_matrix(Job* job, char* scratch, isize capacity) noexcept nogil

# Fits systems of any shape and options, or finds their partial QRs, with one in each lane. It
# declines only for the cost.
cdef extern isize fit_lanes(Job* job, char* scratch, isize capacity) noexcept nogil

# Fits one matrix at a time, of any shape, but no polynomials or groups. It never declines.
cdef extern isize fit_matrix(Job* job, char* scratch, isize capacity) noexcept nogil
