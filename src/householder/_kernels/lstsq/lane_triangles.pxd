"""Joins the triangles that the lanes have made of their shares of one matrix's rows."""

from ..base.tasks cimport Team
from ..base.views cimport isize
from ..qr.compact_wy cimport lane_column
from ..qr.reduction cimport reduce_tiles
from ..qr.tile_set cimport one_tile
from ..simd.pack cimport *
from ..tiles.matrix cimport entry
from ..tiles.tile cimport copy_packs, fill


cdef inline outlined merge_lanes(
    pack* r, isize ld, isize n, isize room, double diagonal, pack* spare, Team* team
) noexcept nogil:
    """Fold every lane's triangle into a multiple of the identity, so that all get the same R.

    The tile has `room` for at least n rows below the triangle. `spare` holds n x n packs.
    """
    cdef isize i, j, lane, rows = n
    for i in range(n):
        copy_packs(r + i * ld, spare + i * n, n)
    fill(r, ld, n, ld, constant(0))
    for i in range(n):
        r[i * ld + i] = constant(diagonal)
    for lane in range(LANES):
        for i in range(n):
            fill(r + (rows + i) * ld, ld, 1, i, constant(0))
            for j in range(i, n):
                r[(rows + i) * ld + j] = entry(lane_column(spare + i * n + j, 0, lane), 0, 0)
        rows += n
        if rows > room or lane == LANES - 1:
            reduce_tiles(one_tile(r, ld), rows, n, n, n, NULL, team)
            rows = n
