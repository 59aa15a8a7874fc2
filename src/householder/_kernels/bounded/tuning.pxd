"""The constants that were chosen for the speed of bounded fits."""

cdef enum:
    UPDATED_COLUMNS = 7  # of a tableau at a time; their sums cover a multiply-add's latency
    PRICED_COLUMNS = 4  # are priced at a time; with two sums each, they cover it too

# For the cost model, in cycles.
cdef extern from *:
    const double BOUNDED_ENTRY_CYCLES "4.0"  # for each entry of a tableau, in one step
