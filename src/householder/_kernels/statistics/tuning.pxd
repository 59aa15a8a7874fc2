"""The constants that were chosen for the speed of the second pass."""

cdef enum:
    FEWEST_PASS_ROWS = 8  # in each lane at a time, so that a large factor is read seldom
    MOST_PASS_ROWS = 64
    ROWS_PER_ADVANCE = 8  # of the prefetch, whose bookkeeping would outweigh fewer rows
    WIDEST_FACTOR_IN_LANE = 96  # wider covariance factors, one to a lane, overflow the second cache
    LONGEST_GROUP_IN_LANE = 2048  # a longer one might leave the other lanes idle for long
    WIDE_PRODUCTS = 12  # a step of refinement costs as much as so many multiply-adds an entry
