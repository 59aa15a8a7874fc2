"""The constants that were chosen for the speed of square systems."""

from ..base.tuning cimport LARGEST_SIZED, NARROW
from ..simd.pack cimport *

cdef enum:
    LARGEST_INVERTED = 24  # beyond it, a triangle's condition costs less to estimate than to bound
    FIRST_CORRECTIONS = 2  # of a square system; few lanes gain by more, and all would wait
    SECOND_CORRECTIONS = 3  # at its second attempt, after which all is slow
    GUESSED_ZERO = 256  # epsilons of the largest unknown, below which one is tried as 0
    RESORTED_SIDES = 1024  # or n if that is more: so many share each factoring of the last resort
    LARGEST_SQUARE = NARROW // 2  # with several sides, whose writing soon outweighs what sizes save
    FEWEST_TILES = 3  # in step, if one fits the first cache: their square roots are many
    # With one side, real squares have code for each size up to here. Up to the second size, a
    # reflector's vector leaves the registers room for a column's sums.
    LARGEST_LONE_SQUARE = LARGEST_SIZED + 12 * (LARGEST_SIZED > 0) * (PARTS == 1)
    LARGEST_HELD_SQUARE = 12
