"""The request for nonlinear fits. Every array holds doubles, with a first axis for the systems."""

from libc.stdint cimport int64_t, uint8_t

from ..base.job cimport Job
from ..base.views cimport View, isize
from ..iterative.request cimport LossKind
from ..tape.request cimport Tape

cdef enum Ending:  # in the order of _curves/search.py
    UNSTARTED  # the model is not finite at the start
    STATIONARY  # the offset is negligible
    FLAT  # it is not, but no step gains anything, and the gradient is negligible
    STALLED
    SPENT  # out of steps

cdef enum Objective:
    SQUARES
    ROBUST_LOSS
    DEVIANCE  # Poisson's

ctypedef struct CurveResults:
    double* coef
    double* norm  # without any robust weights; its square may be out of range
    int64_t* rank
    int64_t* iterations
    uint8_t* ending
    # The rest may be absent.
    double* triangle  # R of J at the answer, n x n
    double* dependence  # for each column of J: its relative error if it is redundant, else 0
    View rows  # [J | r] at the last point tried
    double* scale  # of a robust loss
    double* deviation  # under a robust loss, what stands for the rows' deviation in the errors
    View robust_weights

ctypedef struct StepPolicy:
    double first_radius  # of the trust region, as a share of the norm or of the parameters
    double relative_weight  # how much a parameter's change counts beside its own size, in D

ctypedef struct Points:
    double* parameters  # n rows of `room` entries
    isize* owners  # the system that asks for each
    isize room, count  # the room has a vector to spare

# A model that Python calls between rounds. A system holds a lane of a tile until it ends.
ctypedef struct Calls:
    Points points  # at which to call it next
    View values  # a row for each point of the last list; then as many again for each derivative
    isize answered  # the length of that list
    bint gives_derivatives
    bint always_careful
    isize slots, tiles  # how many systems may be in progress, and the tiles that hold them
    char* states  # of the tiles: aligned, and all zero at first
    isize state_bytes  # which is all that a round sets while `states` is NULL
    isize started, ended  # systems

ctypedef struct CurveRequest:
    Job job
    View y, root_weights  # a root of 0 leaves its row out
    View start, lower, upper, max_steps
    View first_start  # the caller's, which says more of the parameters' sizes than a later one
    StepPolicy policy
    double tolerance  # for the offset
    double epsilon  # of the model's values
    Objective objective
    LossKind loss
    double tuning
    View scale  # of the robust loss, if it is given
    const Tape* tape  # NULL for a called model
    Calls calls
    CurveResults out


cdef inline bint takes_differences(const CurveRequest* request) noexcept nogil:
    """Tell whether J must come from the model's values."""
    return request.tape == NULL and not request.calls.gives_derivatives
