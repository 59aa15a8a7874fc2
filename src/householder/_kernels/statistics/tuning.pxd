"""The constants that were chosen for the speed of the second pass."""

cdef enum:
    FEWEST_PASS_ROWS = 8  # in each lane at a time, so that a large factor is read seldom
    MOST_PASS_ROWS = 64
    ROWS_PER_ADVANCE = 8  # of the prefetch, whose bookkeeping would outweigh fewer rows
    WIDEST_FACTOR_IN_LANE = 96  # wider covariance factors, one to a lane, overflow the second cache
    LONGEST_GROUP_IN_LANE = 2048  # a longer one might leave the other lanes idle for long
    WIDE_PRODUCTS = 12  # a step of refinement costs as much as so many multiply-adds an entry

    # Sandwiches
    SQUARES_TOGETHER = 8  # columns; their sums cover the latency of a multiply-add
    FOLDED_SCORES = 64  # rows at a time, or the square roots of a fold dominate
    FACTOR_ROWS = 32  # of a covariance's factor at a time

    # Many series on one design
    WIDEST_BAND = 48  # packs; with more, a block of rows leaves the first cache
    WIDEST_RESIDUAL_BAND = 192  # if only residuals are wanted; longer runs were read no faster
    BAND_STATE_BYTES = 192 * 1024  # of a band's sums, which are to lie in the second cache
    BAND_ROWS = 64  # at a time, of series that each lie in one run
    RASTER_ROWS = 4  # of series that lie side by side, if only their residuals are wanted
    TERM_ROWS = 32  # otherwise, so that adding to the sums costs little
