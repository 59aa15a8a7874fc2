"""Unpivoted QR of tiles of squares whose size is a constant.

Each reflector's vector stays in registers while it meets the trailing columns. Those do not depend
on one another, so their sums overlap.
"""

from ..base.tuning cimport LARGEST_HELD
from ..base.views cimport isize
from ..simd.pack cimport *
from ..steps.column_update cimport reflect_column
from ..steps.reflector cimport Reflector
from ..tiles.prefetch cimport Lookahead, advance, fetch_part
from .reduction cimport count_reflectors
from .tile_set cimport Reduction, Tiles, dots_of, make_reflectors, reflectors_of

# Matrices that are left as they are, laid out as the tiles but with no gaps between them.
ctypedef struct Originals:
    bint exist  # else the tiles themselves hold the matrices
    pack* first
    reals* row_scales  # by which their rows are multiplied on the way into the tiles
    const char* next  # the matrices of which to fetch the first half meanwhile, or NULL


cdef inline inlined load_column(
    Reduction work, Originals originals, isize t, isize j, isize c, pack* column
) noexcept nogil:
    """Load tile t's column c from row j down, as it stands before reflector j."""
    cdef isize i, n = work.rows, ld = work.tiles.ld
    for i in range(j, n):
        if originals.exist and j == 0:
            column[i] = originals.first[(t * n + i) * ld + c] * originals.row_scales[t * n + i]
        else:
            column[i] = work.tiles.first[t * work.tiles.spacing + i * ld + c]


cdef inline inlined measure_tail(pack* tile, isize ld, isize n, isize j) noexcept nogil:
    """Make column j's running product the sum of the squares below its head."""
    cdef reals tail = splat(0)
    cdef isize i
    for i in range(j + 1, n):
        tail = add_square(tile[i * ld + j], tail)
    dots_of(tile, ld)[j].re = tail


cdef inline inlined reduce_column(
    Reduction work, Originals originals, isize columns, isize j
) noexcept nogil:
    """Make reflector j in every tile, and apply it to the later columns."""
    cdef pack vector[LARGEST_HELD + 3]
    cdef pack column[LARGEST_HELD + 3]
    cdef Reflector reflector
    cdef pack* tile
    cdef isize t, i, c, n = work.rows, ld = work.tiles.ld
    if j >= work.steps:
        return
    make_reflectors(work, j)
    advance(work.ahead)
    for t in range(work.tiles.count):
        tile = work.tiles.first + t * work.tiles.spacing
        if originals.next != NULL:
            fetch_part(originals.next, t, n * n, j, 2 * work.steps)
        reflector = reflectors_of(tile, ld)[j]
        for i in range(j + 1, n):
            vector[i] = tile[i * ld + j]
        for c in range(j + 1, columns):
            load_column(work, originals, t, j, c, column)
            reflect_column(reflector, vector, 1, column, j, n)
            for i in range(j, n):
                tile[i * ld + c] = column[i]
        if j + 1 < work.steps:
            measure_tail(tile, ld, n, j + 1)


cdef inline inlined reduce_square(
    Tiles tiles, Originals originals, isize n, isize columns, Lookahead* ahead
) noexcept nogil:
    """Do what `reduce_tiles` does, for constant sizes and from 2 to LARGEST_HELD rows.

    The columns come from the originals, if those exist.
    """
    cdef Reduction work = Reduction(tiles, n, 0, count_reflectors(n, n), ahead, NULL)
    cdef pack column[LARGEST_HELD + 3]
    cdef pack* tile
    cdef isize t, i
    for t in range(tiles.count):
        tile = tiles.first + t * tiles.spacing
        if originals.exist:
            load_column(work, originals, t, 0, 0, column)
            for i in range(n):
                tile[i * tiles.ld] = column[i]
        measure_tail(tile, tiles.ld, n, 0)
    unrolled(LARGEST_HELD, reduce_column, work, originals, columns)
