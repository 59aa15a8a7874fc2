"""The requests for a second pass over the rows of finished fits, and for a fit that needs none."""

from ..base.job cimport Job
from ..base.views cimport View
from ..fitting.request cimport FitRequest, Plan, Rows

# The form of the covariance that DIAGNOSE writes with ERRORS or COVARIANCE.
ctypedef struct Sandwich:
    int power  # of 1 - leverage, by which each row's term is divided
    bint corrects_dof  # multiply by nobs / (nobs - rank)
    View usual_errors, nobs, rank  # as the fit wrote them
    View callers_cov_factor  # if the request's own is on a polynomial's centred axis
    View doubtful  # gets 1 for each fit that has an error near to rounding; may be absent

# DIAGNOSE and REFINE. Both have one right-hand side, and one fit to a group. REFINE with RESIDUALS
# writes only those, each rounded once.
ctypedef struct SecondPassRequest:
    Job job
    Rows rows
    View x, cov_factor, axis  # as a fit wrote them; the centred ones if there is an axis
    View point_variances  # for each row, in place of a covariance factor
    View residuals, leverage
    Sandwich sandwich
    View errors, covariance  # DIAGNOSE writes the sandwich there; REFINE rescales the fit's own
    View rss  # REFINE overwrites it, and x
    double epsilon  # of the arithmetic that made the fit that is to be refined
    bint split  # the driver's choice: each fit's rows are shared out among the lanes
    Plan plan

# LEAST_SQUARES with RESIDUALS or LEVERAGE, for fits that are small enough to need no second pass.
ctypedef struct KeptRowsRequest:
    FitRequest fit
    View residuals, leverage
