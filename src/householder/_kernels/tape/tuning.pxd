"""The constants that were chosen for the speed of tapes."""

cdef enum:
    GROUP = 4  # rows; fewer leave a cheap loop bound by its counting, and more waste short series
    EVALUATED_PACKS = 512  # in all the row slots of `evaluate_tape`, so that they stay in cache
    MOST_EVALUATED_ROWS = 64  # in one of its blocks; longer ones save no more dispatch
