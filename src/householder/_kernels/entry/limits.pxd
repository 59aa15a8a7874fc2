"""Which jobs have nothing to do, and which are too large for any machine."""

from ..base.job cimport (
    APPLY_Q,
    DIAGNOSE,
    FACTOR,
    PARTIAL_QR,
    REFINE,
    REFLECT,
    SOLVE,
    TRIANGULAR,
    Job,
)
from ..base.options cimport GROUPS, PIVOTING, POLYNOMIAL, RIDGE, WINDOWS, Options, has, option
from ..factor.request cimport ApplyRequest
from ..fitting.request cimport FitRequest
from ..solve.request cimport SolveRequest

cdef extern from *:
    """
    // Hundreds of terabytes. Below it, no size of scratch overflows 64 bits.
    #define HH_MOST_ENTRIES 1e14
    // What a square matrix of a million rows takes.
    #define HH_MOST_PRODUCTS 1e18
    // This one binds only where addresses have 32 bits.
    #define HH_MOST_SYSTEM_ENTRIES ((double)PY_SSIZE_T_MAX / 64.0)
    """
    const double MOST_ENTRIES "HH_MOST_ENTRIES"
    const double MOST_PRODUCTS "HH_MOST_PRODUCTS"
    const double MOST_SYSTEM_ENTRIES "HH_MOST_SYSTEM_ENTRIES"

ctypedef struct Demand:
    double system_entries, entries, products


cdef inline bint wants_rank(const Job* job) noexcept nogil:
    """Whether a SOLVE or TRIANGULAR job has an array for the ranks."""
    if job.operation == SOLVE:
        return (<SolveRequest*>job).rank.data != NULL
    return (<ApplyRequest*>job).rank.data != NULL


cdef inline bint is_empty(const Job* job) noexcept nogil:
    """Whether no result of the job has an entry, however long the other axes are."""
    if job.shape.systems == 0:
        return True
    if job.operation == SOLVE or job.operation == TRIANGULAR:
        return job.shape.n == 0 and not wants_rank(job)
    if job.operation == APPLY_Q or job.operation == REFLECT:
        return job.shape.m == 0 or job.shape.k == 0
    if job.operation == FACTOR:
        return (
            job.shape.n + job.shape.k == 0 or job.shape.m == 0 and not has(job.options, PIVOTING)
        )
    return has(job.options, WINDOWS) and job.shape.m == 0


cdef inline Demand demand_of(const Job* job) noexcept nogil:
    """Estimate the job's entries and multiply-adds, in floating point, which cannot overflow."""
    cdef double rows = job.shape.m, n = job.shape.n
    cdef Options whole = option(RIDGE) | option(POLYNOMIAL) | option(WINDOWS) | option(GROUPS)
    if job.operation == DIAGNOSE or job.operation == REFINE:  # less than the fit, which passed
        return Demand(0, 0, 0)
    if has(job.options, GROUPS):  # the groups divide the rows among them
        rows = <double>(<FitRequest*>job).rows.a.rows / (<FitRequest*>job).rows.groups.count
    if job.operation == PARTIAL_QR or job.options & whole:
        rows = max(rows, n)  # these hold a whole triangle, however few the rows
    cdef double system_entries = max(rows, 1.0) * max(n + job.shape.k, 1.0) + n * job.shape.k
    cdef double entries = job.shape.systems * system_entries
    cdef double products = entries * min(rows, n)
    if has(job.options, WINDOWS):  # each row has a triangle to merge and solve
        products = max(products, n * n * n * job.shape.m * job.shape.systems)
    return Demand(system_entries, entries, products)


cdef inline bint is_too_large(const Job* job) noexcept nogil:
    """Whether the job's demand exceeds one of the three limits."""
    # A shortcut that spares small calls the arithmetic.
    if (job.shape.systems | job.shape.m | job.shape.n | job.shape.k) < 1024:
        return False
    cdef Demand demand = demand_of(job)
    return (
        demand.entries > MOST_ENTRIES or demand.products > MOST_PRODUCTS
        or demand.system_entries > MOST_SYSTEM_ENTRIES
    )
