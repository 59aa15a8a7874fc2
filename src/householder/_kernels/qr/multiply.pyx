"""Compiles the product with stored reflectors once for each engine."""

from ..base.views cimport isize
from ..simd.pack cimport *
from ..steps.reflector cimport Reflector
from ..tiles.matrix cimport PER_LANE, SHARED, Matrix
from ..tiles.prefetch cimport Lookahead
from .multiply cimport FULL_TILE, Direction, Operand, apply_in_turn


cdef public outlined apply_reflectors(
    Matrix vectors, Reflector* reflectors, isize count, isize rows, pack* tile, isize ld,
    isize columns, Direction direction, Operand operand, Lookahead* ahead,
) noexcept nogil:
    """Call `apply_in_turn` with the holding of the vectors as a constant."""
    if vectors.holding == SHARED:
        apply_in_turn(
            vectors, reflectors, count, rows, tile, ld, columns, direction, FULL_TILE, SHARED, ahead
        )
    else:
        apply_in_turn(
            vectors, reflectors, count, rows, tile, ld, columns, direction, operand, PER_LANE, ahead
        )
