"""The requests for a second pass over the rows of finished fits, and for a fit that needs none."""

from ..base.job cimport Job
from ..base.views cimport View, isize
from ..fitting.request cimport FitRequest, Plan, Rows

# The form of the covariance that DIAGNOSE writes with ERRORS or COVARIANCE.
ctypedef struct Sandwich:
    int power  # of 1 - leverage, by which each row's term is divided
    bint corrects_dof  # multiply by nobs / (nobs - rank)
    isize lags  # of Newey and West's form; negative for their rule on the number of rows
    View usual_errors, nobs, rank  # as the fit wrote them
    View callers_cov_factor  # if the request's own is on a polynomial's centred axis
    View doubtful  # gets 1 for each fit that has an error near to rounding; may be absent
    View factor  # gets F, where FFᴴ is the covariance in the fit's own basis; may be absent

# What the second pass needs of each row of a design that all series share, in C order.
ctypedef struct Tables:
    View design  # the rows, or a polynomial's powers
    # A sandwich's terms for residuals of 1. They are scores for a covariance, and influences for
    # errors alone. As they are read, each column is in one of the `units`, with no entry above 1.
    View terms, units
    # With no lags, these may take the place of the terms: their squares for errors alone, and for a
    # real covariance the upper triangle of their products, row by row.
    View products
    View used  # a flag, which is not set for a row that adds nothing, whatever it holds
    bint to_be_written  # the request is for the design and the terms themselves

# DIAGNOSE and REFINE. Both have one right-hand side, and one fit to a group. REFINE with RESIDUALS
# writes only those, each rounded once.
ctypedef struct SecondPassRequest:
    Job job
    Rows rows
    View x, cov_factor, axis  # as a fit wrote them; the centred ones if there is an axis
    View point_variances  # for each row, in place of a covariance factor
    View residuals, leverage
    Sandwich sandwich
    Tables tables  # may be absent
    # A flag for each fit; may be absent. With tables, these fits get no sandwich, and those that
    # the tables cannot serve join them. Without, no other fit is written.
    View pending
    View errors, covariance  # DIAGNOSE writes the sandwich there; REFINE rescales the fit's own
    View rss  # REFINE overwrites it, and x
    double epsilon  # of the arithmetic that made the fit that is to be refined
    bint split  # the driver's choice: each fit's rows are shared out among the lanes
    Plan plan

# LEAST_SQUARES with RESIDUALS or LEVERAGE, for fits that are small enough to need no second pass.
ctypedef struct KeptRowsRequest:
    FitRequest fit
    View residuals, leverage
