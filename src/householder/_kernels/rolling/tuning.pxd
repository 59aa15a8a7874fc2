"""The constants that were chosen for the speed of rolling fits."""

from ..simd.pack cimport *

cdef enum:
    FEWEST_SUFFIXES = 16  # between those that are kept

cdef extern from *:
    enum:
        # Long windows are split so that lanes and threads have work, and chains of folds are short.
        FEWEST_SEGMENTS "(LANES < 4 ? 16 : 4 * LANES)"

# For the cost model, in cycles.
cdef extern from *:
    const double WINDOW_FOLDS "4.0"  # of a triangle, for each window
    const double WINDOW_CYCLES "1000.0"
