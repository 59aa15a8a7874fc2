"""Uses factors that the caller holds: multiplies by Q or one reflection, or solves a triangle.

The factor is job.a and the right-hand sides are job.b; the result goes to job.x.
"""

from .columns cimport Chunk, Columns, chunk_width, lay_out_columns, stream_columns, take_chunk
from .job cimport APPLY_Q, REFLECT, TRIANGULAR, Job, isize
from .matrix cimport HeldMatrix, Matrix, entry, hold_matrix, of_tile, take_held_matrix, transposed
from .pack cimport *
from .reflector cimport Reflector, from_lapack
from .scaling cimport (
    is_poisoned,
    measure_columns,
    not_a_number,
    restore_column,
    tame_columns,
    unscaled_rows,
)
from .stored cimport StoredQ, apply_stored, store_q
from .substitute cimport Triangle, substitute
from .tile cimport (
    Lanes,
    gather,
    over_columns,
    over_systems,
    row_length,
    scatter,
    store_integer,
)
from .update cimport SWEEP, apply_reflectors
from .work cimport Arena, take

ctypedef struct Held:
    const Job* job
    Matrix matrix
    Reflector* reflectors
    pack* taus
    StoredQ* q  # or NULL
    mask failed


cdef inline void lay_out_held(Held* held, Arena* arena, const Job* job) noexcept nogil:
    held.job = job
    held.q = NULL
    held.reflectors = <Reflector*>take(arena, job.n, sizeof(Reflector))
    held.taus = <pack*>take(arena, job.n, sizeof(pack))


cdef inline mask is_finite(Matrix matrix, isize start, isize stop, isize j) noexcept nogil:
    cdef mask finite = every_lane()
    cdef isize i
    for i in range(start, stop):
        finite = finite & is_number(entry(matrix, i, j) * splat(0))
    return finite


cdef inline void inspect_triangle(Held* held, Lanes* lanes) noexcept nogil:
    cdef const Job* job = held.job
    cdef Matrix matrix = held.matrix
    cdef mask finite = every_lane(), singular
    cdef reals rank = splat(0)
    cdef isize j, lane, n = job.n
    cdef bint lower = job.lower
    if matrix.column < matrix.row:  # read it in the order of memory
        matrix, lower = transposed(matrix), not lower
    for j in range(n):
        finite = finite & is_finite(matrix, j if lower else 0, n if lower else j + 1, j)
        rank = rank + keep(~(modulus_bound(entry(matrix, j, j)) == splat(0)), splat(1))
    singular = finite & (rank < splat(<double>n))
    if bits(singular):
        job.report.singular = True
    held.failed = ~finite if job.basic else ~finite | singular
    rank = choose(finite, rank, splat(-1))
    for lane in range(1 if lanes.across else lanes.live):
        store_integer(&job.rank, lanes.system + lane, 0, <isize>lanes_of(&rank)[lane])


cdef inline void prepare(Held* held, Lanes* lanes) noexcept nogil:
    """Get ready for the right-hand sides, once held.matrix is there."""
    cdef const Job* job = held.job
    cdef Lanes whole = lanes[0]
    cdef isize j
    if job.operation == TRIANGULAR:
        inspect_triangle(held, lanes)
    elif job.operation == REFLECT:
        held.failed = ~is_finite(held.matrix, 0, job.m, 0)
        if job.m > 0:
            held.reflectors.head, held.reflectors.weight = entry(held.matrix, 0, 0), constant(-2)
    else:
        whole.live = 1 if lanes.across else lanes.live
        gather(&job.tau, &whole, 0, job.n, 1, held.taus, 1)
        held.failed = ~is_finite(of_tile(held.taus, 1), 0, job.n, 0)
        for j in range(job.n):
            held.reflectors[j] = from_lapack(held.taus[j])


cdef inline void apply_chunk(void* context, Chunk* chunk) noexcept nogil:
    cdef Held* held = <Held*>context
    cdef const Job* job = held.job
    cdef isize i, c, m = job.m, ld = chunk.ld, width = chunk.width
    cdef pack* b = chunk.b
    cdef mask failed
    if job.operation == TRIANGULAR:
        measure_columns(b, ld, m, width, unscaled_rows(), chunk.exponents)
        substitute(
            Triangle(
                transposed(held.matrix) if job.adjoint else held.matrix, m,
                job.lower != job.adjoint, job.adjoint, NULL,
            ),
            b, ld, b, ld, width,
        )
    else:
        tame_columns(b, ld, m, width, chunk.exponents, chunk.rss)
        if held.q != NULL:
            apply_stored(held.q, b, ld, width, chunk.products, job.adjoint, chunk.ahead)
        else:
            apply_reflectors(
                held.matrix, held.reflectors, job.n, m, b, ld, width, job.adjoint, False,
                chunk.ahead,
            )
        for c in range(width):
            restore_column(b + c, ld, m, chunk.exponents[c])
    for c in range(width):
        failed = held.failed | is_poisoned(chunk.exponents[c])
        for i in range(m if bits(failed) else 0):
            b[i * ld + c] = choose(failed, not_a_number(), b[i * ld + c])
    scatter(&job.x, &chunk.lanes, 0, m, width, b, ld, ALL_LANES)


cdef inline void apply_batch(
    Job* job, Arena* arena, isize threads, isize first, isize stop
) noexcept nogil:
    cdef Held held
    cdef isize column, ld = row_length(job.n), width = chunk_width(job.m, job.k, SWEEP)
    cdef pack* tile = <pack*>take(arena, job.m * ld, sizeof(pack))
    cdef Chunk chunk = take_chunk(arena, job.m, 0, 0, width, False)
    lay_out_held(&held, arena, job)
    held.matrix = of_tile(tile, ld)
    while first < stop:
        chunk.lanes = over_systems(first, stop)
        gather(&job.a, &chunk.lanes, 0, job.m, job.n, tile, ld)
        prepare(&held, &chunk.lanes)
        column = 0
        while column < job.k:
            chunk.lanes.column, chunk.width = column, min(width, job.k - column)
            gather(&job.b, &chunk.lanes, 0, job.m, chunk.width, chunk.b, chunk.ld)
            apply_chunk(&held, &chunk)
            column += width
        first += LANES


cdef inline void apply_lone(
    Job* job, Arena* arena, isize threads, isize first, isize stop
) noexcept nogil:
    cdef Held held
    cdef Columns columns
    cdef Lanes lanes
    cdef HeldMatrix room = take_held_matrix(arena, &job.a, job.m, job.n)
    cdef isize system
    lay_out_held(&held, arena, job)
    lay_out_columns(
        &columns, arena, job, job.m, 0, job.n if job.operation == APPLY_Q else 0, 0, threads
    )
    for system in range(first, stop):
        held.matrix = hold_matrix(&room, &job.a, system, job.m, job.n)
        lanes = over_columns(system, 0, job.k)
        prepare(&held, &lanes)
        store_q(&columns.q, held.matrix, held.reflectors, job.m, job.n)
        held.q = only_if(columns.q.count, &columns.q)
        stream_columns(&columns, system, apply_chunk, &held)
