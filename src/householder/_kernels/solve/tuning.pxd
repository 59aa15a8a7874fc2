"""The constants that were chosen for the speed of square systems."""

from ..base.tuning cimport NARROW

cdef enum:
    LARGEST_INVERTED = 24  # beyond it, a triangle's condition costs less to estimate than to bound
    FIRST_CORRECTIONS = 2  # of a square system; few lanes gain by more, and all would wait
    SECOND_CORRECTIONS = 3  # at its second attempt, after which all is slow
    GUESSED_ZERO = 256  # epsilons of the largest unknown, below which one is tried as 0
    SHORT_LIVED_ENTRIES = 20  # such squares are solved sooner than memory answers: fetch further on
    RESORTED_SIDES = 1024  # or n if that is more: so many share each factoring of the last resort
    LARGEST_SQUARE = NARROW // 2  # with several sides, whose writing soon outweighs what sizes save
