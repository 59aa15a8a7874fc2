"""For compiled code only (batches.pxd): nothing here can be called from Python."""

import enum

class Routine(enum.IntEnum):
    SOLVE = 0
    LSTSQ = 1
    FIT = 2
    NNLS = 3
