"""Unpivoted Householder QR of tiles, one system to a lane, and the folding of rows into R."""

from ..base.arena cimport pieces
from ..base.tasks cimport Team
from ..base.tuning cimport BLOCK, NARROW, SWEEP, WIDEST_PAIRED
from ..base.views cimport isize
from ..simd.pack cimport *
from ..tiles.prefetch cimport Lookahead
from .tile_set cimport Tiles

# Makes the first n columns of each tile triangular, and reflects the other columns with them.
# Nothing is scaled, so the caller must check the range. `ahead` may be NULL.
#
# `height` is 0, or n if the first n rows already hold a triangle: then the rows below it are folded
# in. Column n's sum of squares below its own head is left in its running product.
cdef extern void reduce_tiles(
    Tiles tiles, isize rows, isize height, isize n, isize columns, Lookahead* ahead, Team* team
) noexcept nogil


cdef inline isize count_sweeps(isize n, isize columns) noexcept nogil:
    """Estimate how many steps a reduction takes, for spreading its prefetches."""
    if columns <= (WIDEST_PAIRED if PARTS == 1 else NARROW):
        return n - 1
    if PARTS == 1:
        return n + n * pieces(columns, BLOCK) // (2 * BLOCK)
    return n + (pieces(columns, SWEEP) - 1) * min(n, columns // 3)


cdef inline isize count_reflectors(isize rows, isize n) noexcept nogil:
    """Count the reflectors that a reduction makes. A real last row is finished as it stands."""
    return max(0, min(n, rows - 1 if PARTS == 1 else rows))
