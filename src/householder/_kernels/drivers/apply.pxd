"""Uses factors that the caller holds: multiplies by Q or one reflection, or solves a triangle."""

from ..base.arena cimport Arena, pieces, take
from ..base.job cimport APPLY_Q, DECLINED, REFLECT, TRIANGULAR, Job, Operation, Shape
from ..base.options cimport ADJOINT, BASIC, LOWER, Options, has
from ..base.requests cimport ApplyRequest
from ..base.tuning cimport HOLDING_SIDES, LARGEST_TILE, SWEEP, TALLEST_TILE
from ..base.views cimport isize
from ..qr.multiply cimport BY_ADJOINT, BY_Q, FULL_TILE, Direction, apply_reflectors
from ..qr.panel_q cimport StoredQ, apply_stored, store_q
from ..qr.scaling cimport (
    is_poisoned,
    measure_columns,
    not_a_number,
    restore_column,
    tame_columns,
    unscaled_rows,
)
from ..qr.side_chunks cimport (
    Chunk,
    Columns,
    chunk_width,
    lay_out_columns,
    stream_columns,
    take_chunk,
)
from ..simd.pack cimport *
from ..steps.back_substitution cimport Triangle, adjoint_of, substitute, upper_triangle
from ..steps.reflector cimport Reflector, from_lapack
from ..tiles.gather cimport gather, scatter, store_integer
from ..tiles.matrix cimport (
    HeldMatrix,
    Matrix,
    entry,
    hold_matrix,
    of_tile,
    take_held_matrix,
    transposed,
)
from ..tiles.tile cimport Lanes, over_columns, over_systems, row_length
from .costs cimport side_cycles
from .launch cimport Items, launch, single_items

ctypedef struct Held:
    const ApplyRequest* request
    Operation operation
    Options options
    Shape shape
    Matrix matrix
    Reflector* reflectors
    pack* taus
    StoredQ* q  # or NULL
    mask failed


cdef inline void lay_out_held(Held* held, Arena* arena, const Job* job) noexcept nogil:
    held.request, held.operation = <ApplyRequest*>job, job.operation
    held.options, held.shape = job.options, job.shape
    held.q = NULL
    held.reflectors = <Reflector*>take(arena, held.shape.n, sizeof(Reflector))
    held.taus = <pack*>take(arena, held.shape.n, sizeof(pack))


cdef inline mask is_finite(Matrix matrix, isize start, isize stop, isize j) noexcept nogil:
    cdef mask finite = every_lane()
    cdef isize i
    for i in range(start, stop):
        finite = finite & is_number(entry(matrix, i, j) * splat(0))
    return finite


cdef inline void inspect_triangle(Held* held, Lanes* lanes) noexcept nogil:
    cdef Matrix matrix = held.matrix
    cdef mask finite = every_lane(), singular
    cdef reals rank = splat(0)
    cdef isize j, lane, n = held.shape.n
    cdef bint lower = has(held.options, LOWER)
    if matrix.column < matrix.row:  # read it in the order of memory
        matrix, lower = transposed(matrix), not lower
    for j in range(n):
        finite = finite & is_finite(matrix, j if lower else 0, n if lower else j + 1, j)
        rank = rank + keep(~(modulus_bound(entry(matrix, j, j)) == splat(0)), splat(1))
    singular = finite & (rank < splat(<double>n))
    if bits(singular):
        held.request.job.report.singular = True
    held.failed = ~finite if has(held.options, BASIC) else ~finite | singular
    rank = choose(finite, rank, splat(-1))
    for lane in range(1 if lanes.across else lanes.live):
        store_integer(&held.request.rank, lanes.system + lane, 0, <isize>lanes_of(&rank)[lane])


cdef inline void prepare(Held* held, Lanes* lanes) noexcept nogil:
    """Get ready for the right-hand sides, once held.matrix is there."""
    cdef Lanes whole = lanes[0]
    cdef isize j
    if held.operation == TRIANGULAR:
        inspect_triangle(held, lanes)
    elif held.operation == REFLECT:
        held.failed = ~is_finite(held.matrix, 0, held.shape.m, 0)
        if held.shape.m > 0:
            held.reflectors.head, held.reflectors.weight = entry(held.matrix, 0, 0), constant(-2)
    else:
        whole.live = 1 if lanes.across else lanes.live
        gather(&held.request.tau, &whole, 0, held.shape.n, 1, held.taus, 1)
        held.failed = ~is_finite(of_tile(held.taus, 1), 0, held.shape.n, 0)
        for j in range(held.shape.n):
            held.reflectors[j] = from_lapack(held.taus[j])


cdef inline void apply_chunk(void* context, Chunk* chunk) noexcept nogil:
    cdef Held* held = <Held*>context
    cdef isize i, c, m = held.shape.m, ld = chunk.ld, width = chunk.width
    cdef pack* b = chunk.b
    cdef Direction direction = BY_ADJOINT if has(held.options, ADJOINT) else BY_Q
    cdef Triangle triangle = upper_triangle(held.matrix, m, NULL)
    cdef mask failed
    if held.operation == TRIANGULAR:
        measure_columns(b, ld, m, width, unscaled_rows(), chunk.exponents)
        triangle.lower = has(held.options, LOWER)
        if direction == BY_ADJOINT:
            triangle = adjoint_of(triangle)
        substitute(triangle, b, ld, b, ld, width)
    else:
        tame_columns(b, ld, m, width, chunk.exponents, chunk.rss)
        if held.q != NULL:
            apply_stored(held.q, b, ld, width, chunk.products, direction, chunk.ahead)
        else:
            apply_reflectors(
                held.matrix, held.reflectors, held.shape.n, m, b, ld, width, direction, FULL_TILE,
                chunk.ahead,
            )
        for c in range(width):
            restore_column(b + c, ld, m, chunk.exponents[c])
    for c in range(width):
        failed = held.failed | is_poisoned(chunk.exponents[c])
        for i in range(m if bits(failed) else 0):
            b[i * ld + c] = choose(failed, not_a_number(), b[i * ld + c])
    scatter(&held.request.x, &chunk.lanes, 0, m, width, b, ld, ALL_LANES)


cdef inline void apply_in_lanes(
    Job* job, Arena* arena, isize threads, isize first, isize stop
) noexcept nogil:
    cdef Held held
    cdef isize column, m = job.shape.m, n = job.shape.n, k = job.shape.k
    cdef isize ld = row_length(n), width = chunk_width(m, k, SWEEP)
    cdef pack* tile = <pack*>take(arena, m * ld, sizeof(pack))
    cdef Chunk chunk = take_chunk(arena, m, 0, 0, width, 0)
    lay_out_held(&held, arena, job)
    held.matrix = of_tile(tile, ld)
    while first < stop:
        chunk.lanes = over_systems(first, stop)
        gather(&held.request.factor, &chunk.lanes, 0, m, n, tile, ld)
        prepare(&held, &chunk.lanes)
        column = 0
        while column < k:
            chunk.lanes.column, chunk.width = column, min(width, k - column)
            gather(&held.request.b, &chunk.lanes, 0, m, chunk.width, chunk.b, chunk.ld)
            apply_chunk(&held, &chunk)
            column += width
        first += LANES


cdef inline void apply_matrices(
    Job* job, Arena* arena, isize threads, isize first, isize stop
) noexcept nogil:
    cdef const ApplyRequest* request = <ApplyRequest*>job
    cdef isize system, m = job.shape.m, n = job.shape.n
    cdef Held held
    cdef Columns columns
    cdef Lanes lanes
    cdef HeldMatrix room = take_held_matrix(arena, &request.factor, m, n)
    lay_out_held(&held, arena, job)
    lay_out_columns(
        &columns, arena, job, &request.b, m, 0, n if job.operation == APPLY_Q else 0, 0, threads
    )
    for system in range(first, stop):
        held.matrix = hold_matrix(&room, &request.factor, system, m, n)
        lanes = over_columns(system, 0, job.shape.k)
        prepare(&held, &lanes)
        store_q(&columns.q, held.matrix, held.reflectors, m, n)
        held.q = only_if(columns.q.count > 0, &columns.q)
        stream_columns(&columns, system, apply_chunk, &held)


cdef inline isize apply_lanes(Job* job, char* scratch, isize capacity) noexcept nogil:
    cdef isize systems = job.shape.systems, m = job.shape.m, k = job.shape.k
    cdef Items items = Items(systems, side_cycles(job.shape) * (k + 1) / LANES, LANES, 0)
    if m > TALLEST_TILE or not job.insisting and (
        <double>m * (job.shape.n + 1) * sizeof(pack) > LARGEST_TILE
        or pieces(systems, LANES) * (k + HOLDING_SIDES)
        >= systems * (pieces(k, LANES) + HOLDING_SIDES)
    ):
        return DECLINED
    return launch(job, apply_in_lanes, items, scratch, capacity)


cdef inline isize apply_matrix(Job* job, char* scratch, isize capacity) noexcept nogil:
    cdef double cycles = side_cycles(job.shape) * pieces(job.shape.k + 1, LANES)
    return launch(job, apply_matrices, single_items(job.shape.systems, cycles), scratch, capacity)
