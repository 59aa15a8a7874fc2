"""The request for robust fits."""

from ..base.views cimport View
from ..fitting.request cimport FitRequest
from ..iterative.request cimport Iterating, LossKind

# `fit.out` holds the least-squares fit, with unscaled errors, and gets the robust one.
ctypedef struct RobustRequest:
    FitRequest fit
    Iterating iterating
    LossKind loss
    double tuning  # the loss's threshold, in scales
    View known_scale  # if it is absent, the scale is estimated
    # Results: the scale of each system, and the robust weight of each row.
    View scale, robust_weights
    void* basis  # the route's own: a Basis of the design, or NULL
