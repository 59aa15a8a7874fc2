"""The constants that were chosen for the speed of many series on one design."""

cdef enum:
    # When to form a basis
    FEWEST_SERIES = 48  # fewer do not pay for it,
    FEWEST_LARGE_COLUMNS = 24  # unless the design has so many columns
    SERIES_PER_COLUMN = 4  # with fewer complete series, forming Q costs more than it saves
    BASIS_BYTES = 36 << 20  # the most memory that its tables may take
    # Larger tables of pairs are slower to read than their rows are to multiply out.
    LISTED_PAIRS_BYTES = 1 << 20
    WEIGHED_PAIRS_BYTES = 16 << 20
    MOST_NULL_VECTORS = 16  # that each series with gaps makes orthogonal in its own norm

    # Reading the series
    SERIES_BYTES = 64 * 1024  # of a chunk, which is to lie in the second cache
    WIDEST_CHUNK = 2048  # bytes of a chunk's row; longer runs of memory were read no faster
    BAND_BYTES = 256 * 1024  # of a band, which the pass for residuals should find in that cache
    PATCH_ROWS = 8  # of a band at a time: as many as a cache has ways
    ROWS_PER_FETCH = 16  # of a product, between the steps of its prefetch

    # Arithmetic
    PAIR_PACKS = 8  # of outer products that are added up at once, in registers
    # Up to here a strip's z fits the registers, and weighing every row's pairs beats listing gaps.
    FEW_COLUMNS = 3
    # With fewer rows, residuals are too cheap to give up digits by taking rss as ‖y‖² - ‖z‖².
    FEWEST_SUBTRACTED_ROWS = 48

cdef extern from *:
    # Reducing the series one by one must cost so many times the fixed cost of one matrix.
    const double BASIS_PAYBACK "4.0"
