"""The parts of a request that the iterative fits have in common."""

from ..base.views cimport View, isize

cdef enum LossKind:  # in the order of _fits/losses.py
    HUBER
    BISQUARE
    CAUCHY
    LAST_LOSS = CAUCHY

# The limits of a loop, and where it reports how each system ended.
ctypedef struct Iterating:
    isize first, stop  # the systems to do now; a call that reports its progress comes in spans
    isize max_iter
    double tol
    View converged  # bools
    View iterations  # int64
