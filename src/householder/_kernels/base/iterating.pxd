"""The requests of the iterative fits."""

from .job cimport BOUNDED, Report, start_job
from .requests cimport UNIT_COLUMNS, FitRequest
from .views cimport View, isize

cdef enum LossKind:  # in the order of _fits/losses.py
    HUBER
    BISQUARE
    CAUCHY

# What they have in common.
ctypedef struct Iterating:
    isize first, stop  # the systems to do now; a call that reports its progress comes in spans
    isize max_iter
    double tol
    View converged  # bools
    View iterations  # int64

# `fit.out` holds the least-squares fit, with unscaled errors, and gets the robust one.
ctypedef struct RobustRequest:
    FitRequest fit
    Iterating iterating
    LossKind loss
    double tuning
    View known_scale
    View scale, factors
    void* basis  # the route's own: a Basis of the design, or NULL

# One right-hand side for each system. Absent bounds are 0 and infinity, which makes it `nnls`.
ctypedef struct BoundedRequest:
    FitRequest fit
    Iterating iterating
    View lower, upper  # n rows
    View total
    View rnorm  # the root of `fit.out.rss`, in range even where that is not


cdef inline isize usual_most_solves(isize n) noexcept nogil:
    """Far more than any known design takes, which is up to about 3 n."""
    return 100 + 30 * n


cdef inline void start_bounded_request(
    BoundedRequest* request, isize n, Report* report
) noexcept nogil:
    """For all systems. It still needs the job's shape, `fit.rows.a` and `b`, and `fit.out.x`."""
    start_job(&request.fit.job, sizeof(BoundedRequest), BOUNDED, report)
    request.fit.rule.judging, request.fit.rule.rcond = UNIT_COLUMNS, -1
    request.iterating.stop = <isize>(<size_t>-1 >> 1)
    request.iterating.max_iter = usual_most_solves(n)
