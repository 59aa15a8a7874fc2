"""The constants that were chosen for the speed of nonlinear fits."""

cdef enum:
    CURVE_PREFETCH = 16 * 1024  # bytes at most; the hardware follows longer runs by itself
