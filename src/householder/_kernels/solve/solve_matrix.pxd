"""What the driver in solve_matrix.pyx shares with its neighbours."""

from ..simd.pack cimport *
from .backward_error cimport Residual

# A chunk's own scratch, for one pack of its columns.
ctypedef struct Side:
    pack* b
    pack* x
    Residual residual
    mask* active
