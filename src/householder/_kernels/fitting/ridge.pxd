"""Ridge as n more rows: a diagonal of the penalties' square roots, beside zeros in b."""

from ..base.views cimport isize
from ..qr.scaling cimport RowScales
from ..simd.pack cimport *
from ..tiles.convert cimport read_entry
from ..tiles.tile cimport Lanes, fill, lane_system
from .loader cimport Loader
from .polynomial cimport shift_basis
from .row_source cimport RowSource, has_axis
from .weighted_rows cimport set_root


cdef inline void find_ridge_roots(
    const Loader* loader, const Lanes* lanes, RowScales scales
) noexcept nogil:
    """Set `scales` to the square roots of each lane's n penalties."""
    cdef isize j, lane
    cdef double penalty  # it need not be in the range of the working type
    for j in range(loader.shape.n):
        for lane in range(LANES):
            if loader.own_ridge != NULL:
                penalty = lanes_of(loader.own_ridge + j)[lane]
            else:
                penalty = read_entry(&loader.rows.ridge, lane_system(lanes, lane), j)
            set_root(scales, j, lane, penalty)


cdef inline void load_ridge(Loader* loader, RowSource* source, pack* tile, isize ld) noexcept nogil:
    """Fill a tile with the ridge's n rows, and leave their scales in loader.scales.

    For a polynomial they penalise the caller's coefficients, and so form a triangle.
    """
    cdef RowScales scales = loader.scales
    cdef isize j, c, n = loader.shape.n
    find_ridge_roots(loader, &source.out, scales)
    fill(tile, ld, n, n + loader.shape.k, constant(0))
    for j in range(n):
        tile[j * ld + j] = constant(1)
    if has_axis(loader):
        shift_basis(&source.axis, tile, ld, n, n, loader.team)
        for j in range(n):
            scales.shifts[j] = scales.shifts[j] - source.axis.exponent * splat(<double>j)
    for j in range(n):
        for c in range(j, n if has_axis(loader) else j + 1):
            tile[j * ld + c] = keep(scales.roots[j] > splat(0), tile[j * ld + c])
