"""The request for least squares within bounds."""

from ..base.job cimport BOUNDED, Report
from ..base.views cimport View, isize
from ..fitting.request cimport FitRequest, start_fit_request
from ..iterative.request cimport Iterating
from ..rank.request cimport UNIT_COLUMNS

# One right-hand side for each system. Absent bounds are 0 and infinity, which makes it `nnls`.
ctypedef struct BoundedRequest:
    FitRequest fit
    Iterating iterating
    View lower, upper  # n rows
    View total  # the sum that the coefficients must have, if it is present
    View rnorm  # the square root of `fit.out.rss`, in range even where that is not


cdef inline isize usual_most_solves(isize n) noexcept nogil:
    """Return the default max_iter: far more than any known design takes, which is about 3 n."""
    return 100 + 30 * n


cdef inline void start_bounded_request(
    BoundedRequest* request, isize n, Report* report
) noexcept nogil:
    """Start a request for all systems, with the default limits.

    It still needs the job's shape, `fit.rows.a` and `b`, and `fit.out.x`.
    """
    start_fit_request(&request.fit, sizeof(BoundedRequest), BOUNDED, UNIT_COLUMNS, report)
    request.iterating.stop = <isize>(<size_t>-1 >> 1)
    request.iterating.max_iter = usual_most_solves(n)
