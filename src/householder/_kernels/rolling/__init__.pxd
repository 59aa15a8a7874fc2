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

request.pxd describes the windows, and fit_rolling.pyx holds the whole method.
"""

from ..base.job cimport Job
from ..base.views cimport isize

# The route for least squares with the option WINDOWS, on a RollingRequest. Window t of system s
# writes the results numbered s m + t.
cdef extern isize fit_rolling(Job* job, char* scratch, isize capacity) noexcept nogil
