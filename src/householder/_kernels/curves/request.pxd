"""The request for one round of a nonlinear fit, which Python repeats between calls of the model.

Each round reads the model's values at the points that the round before asked for, and asks for
new ones. A system holds one of `job.shape.systems` slots until it ends, and then the next takes it.
"""

from libc.stdint cimport int64_t, uint8_t

from ..base.job cimport Job
from ..base.views cimport View, isize
from ..iterative.request cimport LossKind

ctypedef struct CurveResults:  # an entry for each system
    double* coef
    double* rss
    double* scale  # under a robust loss
    double* deviation  # under a robust loss, what stands for the rows' deviation in the errors
    int64_t* rank
    int64_t* iterations
    uint8_t* converged
    View jacobian  # times the roots of the weights, at the answer
    View dependence  # for each of its columns: its relative error if it is dependent, else 0
    View robust_roots  # the square root of each row's robust weight

ctypedef struct Points:
    double* parameters  # n rows of `room` entries
    isize* owners  # the system that asks for each
    isize room, count  # the room has a vector to spare

ctypedef struct CurveRequest:
    Job job
    View y, root_weights  # a root of 0 leaves its row out
    View start, lower, upper
    View values  # a row for each point; then as many again for each derivative, if those are given
    isize answered  # the points that `values` is for
    isize systems, started, ended
    View max_steps  # the most steps for each system
    double relative_weight  # how much relative changes count in the metric of the trust region
    double first_radius  # its first radius, as a share of the parameters
    double tolerance  # for the offset
    double epsilon  # of the model's values
    bint derivatives_given
    bint robust
    LossKind loss
    double tuning
    View scale  # of the robust loss, if it is given
    char* slots  # aligned, and all zero at first; with NULL the round only sets `slot_bytes`
    isize slot_bytes
    Points points
    CurveResults out
