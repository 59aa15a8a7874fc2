"""The constants that were chosen for the speed of least squares."""

from ..simd.pack cimport *

cdef enum:
    MOST_SIDES = 8  # with more right-hand sides, the fixed costs of fit_lanes matter little
    FEWEST_PART_ROWS = 48  # for each row of a part's triangle, so that merging them costs little
    FEWEST_FILLING_ROWS = 3  # likewise, if the parts fill lanes that would be empty
    FEWEST_WEIGHTED_ROWS = 8  # and if weights call for a scaled merge
    SHORTEST_PART = 64  # rows, for parts that only fill lanes
    MOST_PARTS = 64 * LANES  # over all systems
    PARTS_BYTES = 4 << 20  # for all the parts' triangles
    FEWEST_BLOCKED_COLUMNS = 32  # by blocked reflections; with fewer, one lane is as fast
    LONG_ROW_RATIO = 4 * LANES  # n / m from which merging the lanes' triangles costs little
    FEWEST_DUAL_COLUMNS = 40  # of a wide ridge; with fewer, a system to a lane is as fast
    DUAL_PACKS = 4 // PARTS  # of its columns at a time, with two sums each in registers
    DUAL_SIDES = 512  # share each factoring of it, which costs as much as some ten of them
    DUAL_SIDE_CYCLES = 1000  # to load, scale and write one
