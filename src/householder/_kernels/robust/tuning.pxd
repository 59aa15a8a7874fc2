"""The constants that were chosen for the speed of robust fits."""

cdef enum:
    ROBUST_STEPS = 10  # a typical robust fit takes so many
    RESIDUAL_ROWS = 32  # of a design are gathered at a time, to leave the first cache to the rest
