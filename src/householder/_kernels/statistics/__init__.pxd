"""The second pass over the rows of finished fits: their diagnostics, and their refinement.

The first pass is the fit itself, by any route. It leaves the coefficients x and, if asked, a
covariance factor: a matrix W for which WWᴴ = (AᴴDA)⁻¹, where D holds the weights. The second pass
needs only those and the rows, so one copy of it serves every route. Python takes the batch through
both passes in blocks, which bounds the memory of the factors.

- The leverage of a row a with weight w is w|aW|², its entry on the diagonal of the hat matrix.
  |aW|² alone is its point variance.
- A sandwich is one of White's heteroscedasticity-consistent covariances, HC0 to HC3, or Newey and
  West's, HAC. The usual errors are the standard errors that assume one variance.
- A row with residual r has the score u = (aW)ᴴwr and the influence Wu. Either is its term in a
  sandwich. The meat is the sum of uuᴴ, so that the sandwich is W meat Wᴴ.
- The reach is how many rows back a window of HAC goes: its lags, but less than the fit's rows.
- Tables hold what many series on one design share of each row. A fit that they cannot serve is
  pending, and goes through the pass again with its own W.
- A fit is split when the lanes share out its rows. Otherwise each lane has a fit of its own.
- A wide number is the sum of two, and so has twice the working precision.

Single precision is refined by the double-precision build, because weights, ridge and abscissae are
doubles and must count exactly.

Read request.pxd and the driver in second_pass.pyx, and then:

row_blocks, row_products          Walk the rows of any fits, and multiply them by x and W.
diagnostics, own_sandwich         Residuals, leverage and sandwiches from those.
shared_rows, table_products       Residuals of many series on one design, from tables.
band_sums                         Their sandwiches.
moving_sums, term_sums, meat      HAC's windows, the sums of terms, and a triangle of the meat.
sandwich_results                  Writes a sandwich's errors, covariance and factor.
refinement, stored_results        Refine x, and correct the results that the fit has written.
kept_rows                         Spares small fits the second pass.
"""

from ..base.job cimport Job
from ..base.views cimport isize

# For a driver that holds all the rows of a fit in one tile, and has a KeptRowsRequest. If
# wants_rows, it calls lay_out_kept_rows once, keep_rows before it reduces each tile, and
# diagnose_kept_rows once it has written that tile's x.
from .kept_rows cimport KeptRows, diagnose_kept_rows, keep_rows, lay_out_kept_rows, wants_rows

# The route for DIAGNOSE and REFINE, whose job heads a SecondPassRequest. Only a build of double
# precision takes REFINE.
cdef extern isize second_pass(Job* job, char* scratch, isize capacity) noexcept nogil
