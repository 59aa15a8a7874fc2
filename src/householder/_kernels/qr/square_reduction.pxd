"""Unpivoted QR of tiles of squares whose size is a constant, a few columns at a time."""

from ..base.tuning cimport NARROW
from ..base.views cimport isize
from ..simd.pack cimport *
from ..steps.column_update cimport Reflections, reflect_columns
from ..tiles.prefetch cimport Lookahead, advance, fetch_part
from .reduction cimport count_reflectors
from .tile_set cimport Reduction, Tiles, dots_of, make_reflectors, reflectors_of

# Matrices that are left as they are, laid out as the tiles but with no gaps between them.
ctypedef struct Originals:
    bint exist  # else the tiles themselves hold the matrices
    pack* first
    reals* row_scales  # by which their rows are multiplied on the way into the tiles
    const char* next  # the matrices to fetch meanwhile, or NULL


cdef inline inlined update_panel(
    Reduction work, Originals originals, isize first, isize start, isize stop
) noexcept nogil:
    """Apply the earlier reflectors, from `first` on, to the columns from `start` up to `stop`.

    The columns stay in registers meanwhile.
    """
    cdef pack held[REGISTERS]
    cdef pack* tile
    cdef isize t, i, c, n = work.rows, ld = work.tiles.ld
    cdef reals tail
    for t in range(work.tiles.count):
        tile = work.tiles.first + t * work.tiles.spacing
        if originals.next != NULL:
            fetch_part(originals.next, t, n * n, start, n)
        for c in range(stop - start):
            for i in range(first, n):
                if originals.exist:
                    held[c * n + i] = (
                        originals.first[(t * n + i) * ld + start + c]
                        * originals.row_scales[t * n + i]
                    )
                else:
                    held[c * n + i] = tile[i * ld + start + c]
        reflect_columns(
            Reflections(reflectors_of(tile, ld), tile, ld, n, first, min(start, work.steps)), held,
            stop - start,
        )
        for c in range(stop - start):
            for i in range(first, n):
                tile[i * ld + start + c] = held[c * n + i]
        if start < work.steps:
            tail = splat(0)
            for i in range(start + 1, n):
                tail = add_square(held[i], tail)
            dots_of(tile, ld)[start].re = tail


cdef inline inlined reduce_column(
    Reduction work, Originals originals, isize columns, isize j
) noexcept nogil:
    """Bring column j up to date, and make its reflector.

    The first panel is the narrow one, having no reflectors whose latency it must hide.
    """
    cdef isize width = REGISTERS // PARTS // work.rows
    cdef isize stop = j + 1 + (columns - 1 - j) % width
    if j < columns and (j == 0 or stop - j == width):
        update_panel(work, originals, 0, j, stop)
    elif j < columns and j <= work.steps:
        update_panel(work, Originals(False, NULL, NULL, originals.next), j - 1, j, stop)
    if j < work.steps:
        make_reflectors(work, j)
        advance(work.ahead)


cdef inline inlined reduce_square(
    Tiles tiles, Originals originals, isize n, isize columns, Lookahead* ahead
) noexcept nogil:
    """Do what `reduce_tiles` does, for n rows and at most NARROW columns, both constants.

    The columns come from the originals, if those exist.
    """
    cdef Reduction work = Reduction(tiles, n, 0, count_reflectors(n, n), ahead, NULL)
    unrolled(NARROW, reduce_column, work, originals, columns)
