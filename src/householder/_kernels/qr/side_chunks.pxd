"""Streams right-hand sides past one matrix, with a chunk of them in the lanes at a time."""

from ..base.arena cimport Arena, pieces, round_up, take
from ..base.job cimport Job, Shape
from ..base.tasks cimport Team, items_per_task, spread, threads_for
from ..base.tuning cimport CHUNK_BYTES, GROUP, STRIP, SWEEP
from ..base.views cimport View, isize
from ..simd.pack cimport *
from ..tiles.gather cimport gather
from ..tiles.prefetch cimport Lookahead, Stream, add_stream, aim_streams
from ..tiles.tile cimport Lanes, fill, over_columns, row_length
from .compact_wy cimport count_fetches, take_products
from .panel_q cimport StoredQ, lay_out_stored, panel_capacity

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

ctypedef void (*ChunkStep)(void* context, Chunk* chunk) noexcept nogil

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


cdef inline void lay_out_columns(
    Columns* columns, Arena* arena, const Job* job, const View* b, isize rows, isize unknowns,
    isize reflectors, isize own, isize threads,
) noexcept nogil:
    cdef Arena measure = Arena(NULL, 0)
    columns.b, columns.shape, columns.team = b, job.shape, job.team
    columns.rows, columns.unknowns, columns.own = rows, unknowns, own
    lay_out_stored(&columns.q, arena, rows, reflectors, job.shape.k)
    columns.width = chunk_width(
        max(rows, unknowns), pieces(job.shape.k, LANES), 2 * STRIP if columns.q.count else SWEEP
    )
    columns.threads = max(1, min(threads, pieces(job.shape.k, columns.width * LANES)))
    take_chunk(&measure, rows, unknowns, own, columns.width, columns.q.count)
    columns.stride = measure.used
    columns.scratch = <char*>take(arena, columns.threads, columns.stride)


cdef inline void stream_task(void* context, isize index, char* scratch) noexcept nogil:
    cdef Columns* columns = <Columns*>context
    cdef Shape shape = columns.shape
    cdef Arena arena = Arena(scratch, 0)
    cdef Chunk chunk = take_chunk(
        &arena, columns.rows, columns.unknowns, columns.own, columns.width, columns.q.count
    )
    cdef isize span = columns.width * LANES, first = index * columns.per_task * span
    cdef isize stop = min(shape.k, first + columns.per_task * span)
    cdef isize steps = min(shape.m, shape.n) * pieces(columns.width, SWEEP)
    cdef Lookahead ahead = Lookahead(NULL)
    cdef Stream stream
    if columns.q.count:
        steps = pieces(columns.width, STRIP) * count_fetches(columns.q.panels)
        fill(chunk.b, chunk.ld, columns.rows, chunk.ld, constant(0))  # a last strip may be partial
    add_stream(&ahead, &stream, columns.b, 1, 0, shape.m, span, steps)
    chunk.ahead = &ahead
    while first < stop:
        chunk.lanes = over_columns(columns.system, first, shape.k)
        chunk.width = min(columns.width, pieces(shape.k - first, LANES))
        gather(columns.b, &chunk.lanes, 0, shape.m, chunk.width, chunk.b, chunk.ld)
        first += span
        if first < shape.k:
            aim_streams(&ahead, columns.system, 0, first)
        columns.step(columns.context, &chunk)


cdef inline compiled_once stream_columns(
    Columns* columns, isize system, ChunkStep step, void* context
) noexcept nogil:
    """Call `step` with each chunk of the system's b, gathered."""
    cdef Shape shape = columns.shape
    cdef isize chunks = pieces(shape.k, columns.width * LANES)
    cdef double cycles = <double>columns.width * (shape.m + 8) * (shape.n + 4) * PARTS * PARTS
    columns.system, columns.step, columns.context = system, step, context
    columns.per_task = items_per_task(cycles)
    spread(
        columns.team, stream_task, columns, pieces(chunks, columns.per_task),
        threads_for(columns.team, columns.threads, chunks * cycles), columns.scratch,
        columns.stride,
    )
