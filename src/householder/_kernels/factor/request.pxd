"""The requests to make factors, and to use them."""

from ..base.job cimport Job
from ..base.views cimport View

ctypedef struct FactorRequest:
    Job job
    View a, packed, tau, order, q, r
    View start  # with ROW_BLOCKS, q gets Q times this upper triangle

ctypedef struct ApplyRequest:  # APPLY_Q, REFLECT, TRIANGULAR and SOLVE_FACTORED
    Job job
    View factor, tau, order, b, x, rank

ctypedef struct ReflectorRequest:
    Job job
    View x, omega, beta
