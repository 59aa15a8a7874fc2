"""Cuts a system's right-hand sides into chunks, and spreads those over the threads."""

from ..base.arena cimport Arena, pieces, take
from ..base.job cimport Job, Shape
from ..base.tasks cimport items_per_task, spread, threads_for
from ..base.tuning cimport STRIP, SWEEP
from ..base.views cimport View, isize
from ..simd.pack cimport *
from ..tiles.gather cimport gather
from ..tiles.prefetch cimport Lookahead, Stream, add_stream, aim_streams
from ..tiles.tile cimport fill, over_columns
from .compact_wy cimport count_fetches
from .panel_q cimport lay_out_stored
from .side_chunks cimport Chunk, ChunkStep, Columns, chunk_width, take_chunk


cdef public outlined lay_out_columns(
    Columns* columns, Arena* arena, const Job* job, const View* b, isize rows, isize unknowns,
    isize reflectors, isize own, isize threads,
) noexcept nogil:
    """Choose the chunks' width, measure one chunk, and take one for each thread."""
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
    """Do one task's run of chunks, and prefetch each while the one before is in hand."""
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


cdef public outlined stream_columns(
    Columns* columns, isize system, ChunkStep step, void* context
) noexcept nogil:
    """Size the tasks by a chunk's cost, and spread them."""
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
