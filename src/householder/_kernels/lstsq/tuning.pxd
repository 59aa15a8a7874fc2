"""The constants that were chosen for the speed of least squares."""

from ..simd.pack cimport *

cdef enum:
    MOST_SIDES = 8  # with more right-hand sides, the general route's fixed costs matter little
    FEWEST_PART_ROWS = 48  # for each row of a part's triangle, so that merging them costs little
    FEWEST_FILLING_ROWS = 3  # likewise, if the parts fill lanes that would be empty
    FEWEST_WEIGHTED_ROWS = 8  # and if weights make the merge a careful one
    SHORTEST_PART = 64
    MOST_PARTS = 64 * LANES
    PARTS_BYTES = 4 << 20  # for all the parts' triangles
    FEWEST_BLOCKED_COLUMNS = 32  # by blocked reflections; with fewer, one lane is as fast
    LONG_ROW_RATIO = 4 * LANES  # n / m from which merging the lanes' triangles costs little
