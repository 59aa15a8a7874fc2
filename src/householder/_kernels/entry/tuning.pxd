"""The constants that were chosen for the speed of calls, on the machines of base/tuning.pxd."""

cdef enum:
    SMALL_JOB = 30_000  # multiply-adds; they end too soon to be worth a release of the GIL
    SMALL_SCRATCH = 48 * 1024  # bytes that are tried for such a job without measuring first
    STACK_SCRATCH = 32 * 1024  # likewise for `views` and Numba, which keep them on the stack
    SIGNAL_INTERVAL = 50_000  # µs between looks for Ctrl-C, each of which takes the GIL
    # The groups of up to so many series share a factorisation. Each series widens the tile, and a
    # tile with more leaves the second cache.
    MOST_GROUPED_SIDES = 128
    HASHED_ROWS = 256  # ahead of their look-ups, so that the cache misses of those overlap

    # `views` takes a step on one matrix by the loops of steps/reference.pyx if the part that it
    # reads has up to so many reals. The loops start in about 80 ns, and a job in 200 to 330.
    REFERENCE_REFLECTOR = 512  # they are no slower beyond it, but their sums are not compensated
    REFERENCE_UPDATE = 160
    REFERENCE_SUBSTITUTION = 256  # of the whole square
