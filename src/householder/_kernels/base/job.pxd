"""What every operation has in common. Nothing here depends on the type or instruction set."""

from libc.string cimport memset

from .options cimport Options
from .tasks cimport Team
from .views cimport isize

cdef enum Operation:
    SOLVE  # square systems
    LEAST_SQUARES
    PARTIAL_QR  # the rows of each system reduced to n + 1 equivalent ones
    FACTOR  # A = QR
    APPLY_Q  # multiply by a Q that is held as reflectors
    REFLECT  # multiply by one reflection, given its unit vector
    TRIANGULAR  # substitution
    SOLVE_FACTORED  # Qᴴ, then the triangle
    REFLECTOR  # find the unit vector that reflects a column onto the first axis
    ROBUST
    BOUNDED
    CURVE  # nonlinear fits, or one round of them
    TAPE  # the values and derivatives of a traced model
    DIAGNOSE  # the second pass over the rows of finished fits
    REFINE  # a correction of finished fits from their residuals

# `systems` problems, each with an m x n matrix and k further columns: those of b, or of Q.
ctypedef struct Shape:
    isize systems, m, n, k

cdef enum PrecisionLoss:  # why a polynomial's coefficients cannot hold the fit that was found
    FAR_CENTER = 1  # its terms cancel, because the abscissae lie far from the center
    HIGH_DEGREE = 2  # they would cancel about any center
    OUT_OF_RANGE = 4  # a coefficient underflows or overflows

# What the kernels noticed. Threads only ever set these, so they need no lock.
ctypedef struct Report:
    bint singular
    bint short_rank  # pivots found fewer independent rows than there are rows or columns
    bint omitted  # some row was left out for its NaN
    bint negative_weight
    bint infeasible  # nothing meets some system's constraints, so the job was given up
    bint unconverged
    int digits_lost  # by a polynomial's coefficients: a bit for each PrecisionLoss

# The first member of every request.
cdef struct Job:
    Operation operation
    Options options
    Shape shape
    Report* report
    Team* team
    # Finds a route for a job and runs it, so that a driver can hand on parts of its own.
    isize (*run)(Job* job, char* scratch, isize capacity) noexcept nogil
    int forced_route  # counted from 1, like the next; 0 leaves the choice to the table
    int route  # the one that took the job
    bint must_accept  # the route being asked may not decline for its cost
    bint may_ask_again  # the caller understands ASK_AGAIN

cdef enum:
    DECLINED = -1
    # The route's guard failed, and the others need far more scratch. Run it without may_ask_again.
    ASK_AGAIN = -2

# The contract of every driver. It returns how many bytes of scratch the job needs, and has run it
# if `capacity` was enough. Or it returns DECLINED, having done nothing. The scratch must start on
# a cache line.
ctypedef isize (*Runner)(Job* job, char* scratch, isize capacity) noexcept nogil


cdef inline void start_job(
    Job* job, size_t request_size, Operation operation, Report* report
) noexcept nogil:
    """Clear the report, and the request that begins with this job: no arrays and no options."""
    # For a constant size GCC uses `rep stos`, and so does glibc above 2 KB. That costs 40 ns more.
    cdef volatile size_t half = request_size // 2
    memset(job, 0, half)
    memset(<char*>job + half, 0, request_size - half)
    memset(report, 0, sizeof(Report))
    job.operation, job.report = operation, report
