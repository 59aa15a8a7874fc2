"""The request for a second pass over the rows of finished fits."""

from ..base.job cimport Job
from ..base.views cimport View
from ..fitting.request cimport FitRequest, Plan, Rows

# DIAGNOSE and REFINE. Both have one right-hand side, and one fit to a group.
ctypedef struct SecondPassRequest:
    Job job
    Rows rows
    View x, cov_factor, axis  # as a fit wrote them; the centred ones if there is an axis
    View variances  # |aW|² for each row, in place of a root
    View residuals, leverage
    View callers_cov_factor, usual_errors  # for a sandwich; the first if `root` is a centred one
    int sandwich_power  # of 1 - leverage
    View errors, covariance
    View rss  # REFINE overwrites it, and x
    double epsilon  # of the arithmetic that made the root
    bint split  # each fit's rows are shared out among the lanes
    Plan plan

# LEAST_SQUARES with RESIDUALS or LEVERAGE, for fits that are small enough to need no second pass.
ctypedef struct KeptRowsRequest:
    FitRequest fit
    View residuals, leverage
