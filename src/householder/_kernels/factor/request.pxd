"""The requests to make factors, and to use them. An absent View has no data."""

from ..base.job cimport Job
from ..base.views cimport View

# FACTOR, into whichever results are there. Q has k columns, and `packed` needs `tau`.
ctypedef struct FactorRequest:
    Job job
    View a, packed, tau, order, q, r
    View start  # with ROW_BLOCKS, q gets Q times this upper triangle

# APPLY_Q, REFLECT, TRIANGULAR and SOLVE_FACTORED, from b into x. `factor` is the packed form, ω or
# the triangle. SOLVE_FACTORED passes no verdict on R as it solves; but with k = 0 it writes n into
# `rank` wherever it can prove R regular.
ctypedef struct ApplyRequest:
    Job job
    View factor, tau, order, b, x, rank

# REFLECTOR: the unit reflector that sends each x to `beta` times e₁.
ctypedef struct ReflectorRequest:
    Job job
    View x, omega, beta
