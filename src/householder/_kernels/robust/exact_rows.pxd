"""Robust fits in which more than half of the rows fit exactly, so that the scale is 0.

Each function reads the sizes and roundings that `renew_residuals` has left.
"""

from libc.float cimport FLT_EPSILON
from libc.math cimport INFINITY

from ..base.views cimport isize
from ..simd.pack cimport *
from ..tiles.tile cimport mask_of
from .rows cimport DOUBTFUL, ROUNDINGS, RobustRows, rounding_of_least_y, rounding_of_row


cdef inline reals single_rounding(const RobustRows* tile, isize i) noexcept nogil:
    """Return the weighted rounding of row i's y, if that was given in single precision."""
    cdef reals rounding = magnitude(tile.y[i].re) * splat(FLT_EPSILON / 2)
    return rounding if tile.root_weights == NULL else rounding * tile.root_weights[i]


cdef inline unsigned round_to_single(RobustRows* tile, const double* counts) noexcept nogil:
    """Return the lanes in which most fitted values round to their y in single precision.

    In those lanes, that rounding is added to tile.roundings.
    """
    cdef reals size, exact = splat(0)
    cdef unsigned lanes = 0
    cdef mask chosen
    cdef isize i, lane
    for i in range(tile.m):
        size = tile.work[i].re
        chosen = (size <= single_rounding(tile, i)) & (size < splat(INFINITY))
        exact = exact + keep(chosen, splat(1))
    for lane in range(LANES):
        lanes |= <unsigned>(2 * lanes_of(&exact)[lane] > counts[lane]) << lane
    if lanes:
        for i in range(tile.m):
            chosen = mask_of(lanes) & (tile.roundings[i].re < splat(INFINITY))
            tile.roundings[i].re = tile.roundings[i].re + keep(chosen, single_rounding(tile, i))
    return lanes


cdef inline mask all_rows_fit(const RobustRows* tile, reals least_rounding) noexcept nogil:
    """Return the lanes in which every residual may be rounding, so that none would be reweighted.
    """
    cdef mask fitting = every_lane()
    cdef reals doubt
    cdef isize i
    for i in range(tile.m):
        doubt = rounding_of_row(tile, i, least_rounding) * splat(DOUBTFUL)
        fitting = fitting & (tile.work[i].re <= doubt)
    return fitting


cdef inline mask fits_zero(const RobustRows* tile) noexcept nogil:
    """Return the lanes whose fitted values have all sunk to the rounding of the least nonzero y.

    The steps only approach x = 0, and that rounding is large if the y is a fill value.
    """
    cdef reals y, at_zero = rounding_of_least_y(tile) * splat(DOUBTFUL)  # of a row whose y is 0
    cdef mask seen = no_lanes()
    cdef isize i
    for i in range(tile.m):
        y = tile.y[i].re
        seen = seen | (tile.roundings[i].re < splat(INFINITY)) & (
            magnitude(y - tile.residuals[i].re)
            > mul_add(magnitude(y), splat(ROUNDINGS * EPSILON), at_zero * splat(DOUBTFUL))
        )
    return ~seen
