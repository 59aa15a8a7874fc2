"""The constants that were chosen for the speed of rolling fits."""

from ..simd.pack cimport *

cdef enum:
    SHORTEST_STRETCH = 16  # windows; a segment no longer than this folds each suffix only once
    POLLED_STRETCHES = 16  # between checks for Ctrl-C, while the checkpoints are made

cdef extern from *:
    enum:
        # Long windows are split so that lanes and threads have work, and chains of folds are short.
        # Each segment folds the rows before it again. A decay makes that dearer, and takes half.
        FEWEST_SEGMENTS "(LANES < 4 ? 16 : 4 * LANES)"
        # The age up to which rows are recent. They are tried so often, too, and twice this age
        # must not make weights stiff.
        RECENT_HALFLIVES "(HH_DOUBLE ? 7 : 5)"

# For the cost model, in cycles.
cdef extern from *:
    const double WINDOW_FOLDS "4.0"  # each window costs as much as reducing n rows so many times
    const double WINDOW_CYCLES "1000.0"  # and this, to be solved and written
