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

ctypedef struct Chunk:
    Lanes lanes
    isize width  # in packs
    pack* b
    isize ld
    pack* x  # n x width, like `spare`
    pack* spare
    pack* products  # for a StoredQ
    pack* own  # the step's
    reals* exponents
    reals* rss
    Lookahead* ahead

ctypedef public void (*ChunkStep)(void* context, Chunk* chunk) noexcept nogil

ctypedef struct Columns:
    const View* b
    Shape shape
    Team* team
    isize rows, unknowns, width
    isize own  # packs for the step to use, for each pack of columns
    StoredQ q
    isize threads
    char* scratch
    isize stride
    isize system, per_task
    ChunkStep step
    void* context

cdef extern void stream_columns(
    Columns* columns, isize system, ChunkStep step, void* context
) noexcept nogil

cdef extern void lay_out_columns(
    Columns* columns, Arena* arena, const Job* job, const View* b, isize rows, isize unknowns,
    isize reflectors, isize own, isize threads,
) noexcept nogil


cdef inline Chunk take_chunk(
    Arena* arena, isize rows, isize n, isize own, isize width, isize panels
) noexcept nogil:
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
    cdef isize units = CHUNK_BYTES // (max(rows, 16) * unit * <isize>sizeof(pack))
    return max(1, min(packs, unit * max(1, units)))
