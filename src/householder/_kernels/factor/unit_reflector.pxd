"""What the driver in unit_reflector.pyx shares with its neighbours."""

from ..simd.pack cimport *

cdef enum:
    BLOCK = 256  # entries at a time, so that a long vector needs no copy
    SHORT_SUM = 32  # like terms whose plain sum is still good to an eps or two
