"""Fits over trailing windows, without ever subtracting a row.

Taking a row out of a triangle loses digits, and cannot undo a NaN or an outlier. So each window's
triangle is the merge of two, into which rows are only ever folded.

window      The rows that one fit uses. It ends at the row for which its results are written.
segment     Consecutive windows that all hold the last row of the first one. A lane takes a segment.
prefix      The triangle of the rows from where the segment's last window starts, up to the newest.
            It gains one row for each window.
suffix      The triangle of a window's older rows. The suffixes are folded backwards, from the
            segment's last window to its first.
stretch     About √length consecutive windows of a segment of that length.
checkpoint  The suffix of a stretch's last window. Only these are kept, and the others are folded
            again when their stretch is due. That takes memory for about 2 √length triangles.
run         The partial QR of some consecutive rows, such as a prefix or a suffix.
decay       With a half-life, a row's weight halves each time that it has aged by so much.
fade        The square root of what its age leaves of a row's weight. A run fades as a whole.
basis       n of the rows themselves, in terms of which weighted rows are folded in the second pass.

request.pxd describes the windows, work.pxd the scratch, and fit_rolling.pyx the walk along a
segment, whose rows runs.pxd folds. A decay adds ages.pxd and recent_rows.pxd. For the basis, read
basis_qr.pxd, basis_choice.pxd, basis_qr.pyx and basis_fit.pxd, which compute in extended.pxd.
lost_responses.pxd keeps windows with NaN in b away from that.
"""

from ..base.job cimport Job
from ..base.views cimport isize

# The route for least squares with the option WINDOWS, on a RollingRequest. Window t of system s
# writes the results numbered s m + t.
cdef extern isize fit_rolling(Job* job, char* scratch, isize capacity) noexcept nogil
