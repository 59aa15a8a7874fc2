"""The constants that were chosen for the speed of folding many series."""

from ..simd.pack cimport *

cdef enum:
    # Packs that one reflector takes at a time: enough sums to cover a multiply-add's latency.
    FOLDED_PACKS = 6 // PARTS
    # With fewer rows, residuals are too cheap to give up digits for.
    FEWEST_SUBTRACTED_ROWS = 64
