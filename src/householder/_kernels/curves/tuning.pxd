"""The constants that were chosen for the speed of nonlinear fits."""

cdef enum:
    CURVE_PREFETCH = 16 * 1024  # bytes at most; the hardware follows longer runs by itself
    CURVE_STEPS = 6  # that a typical fit takes, for sharing out the systems
    CURVE_BLOCK_BYTES = 64 * 1024  # of a block's rows of [J | r] and of the model's columns
    FEWEST_CURVE_ROWS = 48  # to a block, or the square roots of its fold dominate
    # A longer series is gathered anew at each step, and its steps do not bend, so that its scratch
    # does not grow with it.
    MOST_KEPT_ROWS = 16 * 1024
