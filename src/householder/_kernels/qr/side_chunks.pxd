"""Streams right-hand sides past one matrix, with a chunk of them in the lanes at a time."""

from ..base.arena cimport Arena, round_up, take
from ..base.job cimport Job, Shape
from ..base.tasks cimport Team
from ..base.tuning cimport CHUNK_BYTES, GROUP, STRIP
from ..base.views cimport View, isize
from ..simd.pack cimport *
from ..tiles.prefetch cimport Lookahead
from ..tiles.tile cimport Lanes, row_length
from .compact_wy cimport take_products
from .panel_q cimport StoredQ, panel_capacity

# Neighbouring right-hand sides of one system, with the scratch to solve for them.
ctypedef struct Chunk:
    Lanes lanes
    isize width  # in packs
    pack* b
    isize ld
    pack* x  # n x width, like `spare`
    pack* spare
    pack* products  # for a StoredQ
    pack* own  # for the ChunkStep to use as it likes
    reals* exponents  # of the scaled columns of b, one for each pack
    reals* rss  # their residual sums of squares
    Lookahead* ahead

# What a driver does with each chunk. Several threads may call it at once.
ctypedef public void (*ChunkStep)(void* context, Chunk* chunk) noexcept nogil

# All the right-hand sides of a job, and how they are cut into chunks and tasks.
ctypedef struct Columns:
    const View* b
    Shape shape
    Team* team
    isize rows, unknowns, width  # the rows of a chunk's b and x, and its most packs
    isize own  # packs for the step to use, for each pack of columns
    StoredQ q
    isize threads
    char* scratch
    isize stride
    isize system, per_task
    ChunkStep step
    void* context

# Gathers each chunk of one system's b, and calls `step` with it.
cdef extern void stream_columns(
    Columns* columns, isize system, ChunkStep step, void* context
) noexcept nogil

# Takes a chunk for each thread, with `rows` rows of b and `unknowns` of x, and room for a StoredQ
# of so many reflectors. The step gets `own` packs of scratch for each pack of columns.
cdef extern void lay_out_columns(
    Columns* columns, Arena* arena, const Job* job, const View* b, isize rows, isize unknowns,
    isize reflectors, isize own, isize threads,
) noexcept nogil


cdef inline Chunk take_chunk(
    Arena* arena, isize rows, isize n, isize own, isize width, isize panels
) noexcept nogil:
    """Take a chunk of `width` packs. If Q is stored in `panels`, it is padded to whole strips."""
    cdef bint stored = panels > 0
    cdef Chunk chunk
    chunk.width, chunk.ld = width, row_length(round_up(width, STRIP) if stored else width)
    chunk.ahead = NULL
    chunk.b = <pack*>take(arena, (rows + GROUP) * chunk.ld, sizeof(pack))
    chunk.products = take_products(arena, panel_capacity(rows) if stored else 0, STRIP)
    chunk.x = <pack*>take(arena, n * width, sizeof(pack))
    chunk.spare = <pack*>take(arena, n * width, sizeof(pack))
    chunk.own = <pack*>take(arena, own * width, sizeof(pack))
    chunk.exponents = <reals*>take(arena, width, sizeof(reals))
    chunk.rss = <reals*>take(arena, width, sizeof(reals))
    return chunk


cdef inline isize chunk_width(isize rows, isize packs, isize unit) noexcept nogil:
    """Return the packs to a chunk: as many `unit`s as fill CHUNK_BYTES, but at most `packs`."""
    cdef isize units = CHUNK_BYTES // (max(rows, 16) * unit * <isize>sizeof(pack))
    return max(1, min(packs, unit * max(1, units)))
