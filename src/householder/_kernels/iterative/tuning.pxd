"""The constants that were chosen for the speed of all iterative fits."""

cdef enum:
    MOST_REFILLS = 64  # of a lane in one task; the idle lanes at its end then cost about 1%
    TASKS_PER_THREAD = 8  # if there are systems enough, so that the threads finish together
    # After so many passes for a median, every other pass bisects, which bounds the worst case.
    TRUSTED_PASSES = 6
