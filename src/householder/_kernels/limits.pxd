"""Which jobs have nothing to do, and which are too large for any machine."""

from . cimport job as jobs
from .job cimport Job

cdef extern from *:
    """
    // Hundreds of terabytes. Below it, no size of scratch overflows 64 bits.
    #define HH_MOST_ENTRIES 1e14
    // What a square matrix of a million rows takes.
    #define HH_MOST_PRODUCTS 1e18
    // This one binds only where addresses have 32 bits.
    #define HH_MOST_SYSTEM_ENTRIES (PY_SSIZE_T_MAX / 64.0)
    """
    const double MOST_ENTRIES "HH_MOST_ENTRIES"
    const double MOST_PRODUCTS "HH_MOST_PRODUCTS"
    const double MOST_SYSTEM_ENTRIES "HH_MOST_SYSTEM_ENTRIES"

ctypedef struct Demand:
    double system_entries, entries, products


cdef inline bint is_empty(const Job* job) noexcept nogil:
    """Whether no result has an entry, however long the other axes are."""
    if job.systems == 0:
        return True
    if job.operation == jobs.SOLVE or job.operation == jobs.TRIANGULAR:
        return job.n == 0 and job.rank.data == NULL
    if job.operation == jobs.APPLY_Q or job.operation == jobs.REFLECT:
        return job.m == 0 or job.k == 0
    if job.operation == jobs.FACTOR:
        return job.n == 0 and job.k == 0 or job.m == 0 and not job.pivoting
    return job.window != 0 and job.m == 0


cdef inline Demand demand_of(const Job* job) noexcept nogil:
    """Roughly, and in floating point, which cannot overflow."""
    cdef double rows = job.m, n = job.n
    if job.group_starts != NULL:  # the groups divide the rows among them
        rows = <double>job.a.rows / job.systems
    if (
        job.operation == jobs.SUMMARISE or job.ridge != NULL or job.polynomial or job.window
        or job.group_starts != NULL
    ):
        rows = max(rows, n)  # these hold a whole triangle, however few the rows
    cdef double system_entries = max(rows, 1.0) * max(n + job.k, 1.0) + n * job.k
    cdef double entries = job.systems * system_entries
    cdef double products = entries * min(rows, n)
    if job.window:  # each row has a triangle to merge and solve
        products = max(products, n * n * n * job.m * job.systems)
    return Demand(system_entries, entries, products)


cdef inline bint is_too_large(const Job* job) noexcept nogil:
    if (job.systems | job.m | job.n | job.k) < 1024:  # spares small calls the arithmetic
        return False
    cdef Demand demand = demand_of(job)
    return (
        demand.entries > MOST_ENTRIES or demand.products > MOST_PRODUCTS
        or demand.system_entries > MOST_SYSTEM_ENTRIES
    )
