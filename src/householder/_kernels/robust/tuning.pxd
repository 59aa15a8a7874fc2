"""The constants that were chosen for the speed of robust fits."""

from ..base.tuning cimport HUGE_TILE

cdef enum:
    ROBUST_STEPS = 10  # a typical robust fit takes so many, for the estimates of its cost
    RESIDUAL_ROWS = 32  # of a design are gathered at a time, to leave the first cache to the rest
    POLLED_ROWS = HUGE_TILE // 64  # of a design that is read in place, between checks for Ctrl-C
