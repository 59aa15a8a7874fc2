"""The request for least squares within bounds."""

from ..base.views cimport View, isize
from ..fitting.request cimport FitRequest
from ..iterative.request cimport Iterating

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
