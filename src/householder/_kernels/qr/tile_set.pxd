"""Tiles that are reduced in step, and where their reflectors and running products lie."""

from ..base.arena cimport Arena, take
from ..base.tuning cimport MOST_TILES, TILE_BYTES
from ..base.views cimport isize
from ..simd.pack cimport *
from ..steps.reflector cimport Reflector, make_reflector
from ..steps.trailing_update cimport Sweep
from ..tiles.prefetch cimport Drip, Lookahead

cdef enum:
    HEADER_ROWS = 3  # a tile's reflectors and running products lie in the rows just before it

# Tiles of one shape. Taking each step in all of them in turn hides the latency of its square root.
ctypedef public struct Tiles:
    pack* first
    isize count
    isize spacing  # packs from one to the next
    isize ld

# One call's reduction of some tiles.
ctypedef struct Reduction:
    Tiles tiles
    isize rows, height, steps  # `height` is as in reduce_tiles, and `steps` counts the reflectors
    Lookahead* ahead
    Drip* drip  # for pairs and blocks


cdef inline Tiles take_tiles(Arena* arena, isize count, isize rows, isize ld) noexcept nogil:
    """Take so many tiles, each with its header rows."""
    cdef isize spacing = (HEADER_ROWS + rows) * ld
    cdef pack* start = <pack*>take(arena, count * spacing, sizeof(pack))
    if start != NULL:
        start += HEADER_ROWS * ld
    return Tiles(start, count, spacing, ld)


cdef inline isize tiles_in_cache(isize rows, isize ld) noexcept nogil:
    """Count the tiles of this shape that are best reduced in step: as many as fit TILE_BYTES."""
    cdef isize size = (HEADER_ROWS + rows) * ld * <isize>sizeof(pack)
    return max(1, min(TILE_BYTES // size, <isize>MOST_TILES))


cdef inline Tiles one_tile(pack* tile, isize ld) noexcept nogil:
    """Describe a single tile, which must have its header rows."""
    return Tiles(tile, 1, 0, ld)


cdef inline Reflector* reflectors_of(pack* tile, isize ld) noexcept nogil:
    """Return a tile's reflectors, one for each column."""
    return <Reflector*>(tile - HEADER_ROWS * ld)


cdef inline pack* dots_of(pack* tile, isize ld) noexcept nogil:
    """Return a tile's running products: those of each column with the next reflector's tail."""
    return tile - ld


cdef inline inlined aim_sweep(
    Sweep* sweep, Reduction work, isize t, isize j, isize following, isize start
) noexcept nogil:
    """Set up tile t's sweep with reflector j, over its columns from `start` on.

    The sweep also forms their products with column `following`.
    """
    cdef isize ld = work.tiles.ld, below = work.height if work.height else j + 1
    cdef pack* tile = work.tiles.first + t * work.tiles.spacing
    cdef pack* tail = tile + below * ld
    sweep[0] = Sweep(
        reflectors_of(tile, ld) + j, tile + j * ld + start, tail + start, ld, work.rows - below,
        work.height == 0, <char*>(tail + j), <char*>(tail + following), ld * <isize>sizeof(pack), 0,
        dots_of(tile, ld) + start,
    )


cdef inline inlined make_reflectors(Reduction work, isize j) noexcept nogil:
    """Make reflector j in every tile, from that column's running product with itself."""
    cdef isize t, ld = work.tiles.ld
    cdef pack* tile
    for t in range(work.tiles.count):
        tile = work.tiles.first + t * work.tiles.spacing
        make_reflector(tile + j * ld + j, dots_of(tile, ld)[j].re, reflectors_of(tile, ld) + j)
