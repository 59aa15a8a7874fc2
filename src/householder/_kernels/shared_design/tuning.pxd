"""The constants that were chosen for the speed of many series on one design."""

cdef enum:
    FEWEST_SERIES = 48  # to pay for the basis
    BASIS_BYTES = 36 << 20  # for its tables
    SERIES_BYTES = 64 * 1024  # of a chunk, which lies in the second cache
    WIDEST_CHUNK = 2048  # bytes of a row; longer runs of memory were read no faster
    BAND_BYTES = 256 * 1024  # of series, which a second pass should find in the second cache
    PATCH_ROWS = 8  # of a band at a time: as many as a cache has ways
    PAIR_PACKS = 8  # of outer products that are added up at once, in registers
    # Up to here a strip's z fits the registers, and weighing every row's pairs beats listing gaps.
    FEW_COLUMNS = 3
    FEWEST_SUBTRACTED_ROWS = 48  # with fewer, the residuals cost too little to give up digits
    ROWS_PER_FETCH = 16  # of a product, between the steps of its prefetch

# For the cost model, in cycles.
cdef extern from *:
    const double BASIS_PAYBACK "4.0"  # a basis must save so many times a matrix's fixed cost
