"""Uses factors that the caller holds: multiplies by Q or one reflection, solves R, or does both."""

from ..base.arena cimport Arena, pieces, take
from ..base.job cimport DECLINED, REFLECT, SOLVE_FACTORED, TRIANGULAR, Job, Operation, Shape
from ..base.launch cimport Items, launch, single_items
from ..base.options cimport ADJOINT, BASIC, LOWER, PIVOTING, UNIT_DIAGONAL, Options, has
from ..base.tuning cimport SWEEP, TALLEST_TILE
from ..base.views cimport isize
from ..qr.multiply cimport BY_ADJOINT, BY_Q, FULL_TILE, Direction, apply_reflectors
from ..qr.panel_q cimport StoredQ, apply_stored, store_q
from ..qr.scaling cimport (
    is_nonfinite,
    measure_columns,
    not_a_number,
    restore_column,
    scale_into_range,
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
from ..rank.guard cimport Limits, bound_condition, find_limits
from ..rank.request cimport UNIT_COLUMNS, RankRule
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
from .planning cimport holds_in_lanes, side_cycles
from .request cimport ApplyRequest

ctypedef struct HeldFactors:
    const ApplyRequest* request
    Operation operation
    Options options
    Shape shape
    Matrix matrix  # the request's `factor`
    Reflector* reflectors
    pack* taus  # or the ones of a unit diagonal
    pack* order  # of pivoted columns, as real numbers
    StoredQ* q  # the reflectors in compact WY form, or NULL
    mask failed  # the lanes whose x is NaN


cdef inline void lay_out_held_factors(
    HeldFactors* held, Arena* arena, const Job* job
) noexcept nogil:
    held.request, held.operation = <ApplyRequest*>job, job.operation
    held.options, held.shape = job.options, job.shape
    held.q = NULL
    held.reflectors = <Reflector*>take(arena, held.shape.n, sizeof(Reflector))
    held.taus = <pack*>take(arena, held.shape.n, sizeof(pack))
    held.order = <pack*>take(arena, held.shape.n if has(job.options, PIVOTING) else 0, sizeof(pack))


cdef inline mask is_finite(Matrix matrix, isize start, isize stop, isize j) noexcept nogil:
    """The lanes in which column j is finite from row `start` to row `stop`."""
    cdef mask finite = every_lane()
    cdef isize i
    for i in range(start, stop):
        finite = finite & is_number(entry(matrix, i, j) * splat(0))
    return finite


cdef inline void inspect_triangle(HeldFactors* held, Lanes* lanes) noexcept nogil:
    """Find the triangles that are singular or not finite, and write their ranks."""
    cdef Matrix matrix = held.matrix
    cdef mask finite = every_lane(), singular
    cdef reals rank = splat(0)
    cdef isize j, lane, n = held.shape.n
    cdef bint lower = has(held.options, LOWER), unit = has(held.options, UNIT_DIAGONAL)
    if matrix.column < matrix.row:  # read it in the order of memory
        matrix, lower = transposed(matrix), not lower
    for j in range(n):
        finite = finite & is_finite(matrix, j + 1 if lower else 0, n if lower else j, j)
        if unit:
            held.taus[j], rank = constant(1), rank + splat(1)
        else:
            finite = finite & is_finite(matrix, j, j + 1, j)
            rank = rank + keep(~(modulus_bound(entry(matrix, j, j)) == splat(0)), splat(1))
    singular = finite & (rank < splat(<double>n))
    if bits(singular):
        held.request.job.report.singular = True
    held.failed = ~finite if has(held.options, BASIC) else ~finite | singular
    rank = choose(finite, rank, splat(-1))
    for lane in range(1 if lanes.across else lanes.live):
        store_integer(&held.request.rank, lanes.system + lane, 0, <isize>lanes_of(&rank)[lane])


cdef inline void prepare_factors(HeldFactors* held, Lanes* lanes) noexcept nogil:
    """Load the reflectors and find the lanes that fail, once held.matrix is there."""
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
        if has(held.options, PIVOTING):
            gather(&held.request.order, &whole, 0, held.shape.n, 1, held.order, 1)


cdef inline void certify_triangles(
    HeldFactors* held, Lanes* lanes, pack* tile, isize ld
) noexcept nogil:
    """Write rank n for the lanes whose R is surely regular. The others keep what they have."""
    cdef RankRule rule
    cdef Limits limits
    cdef mask regular
    cdef isize lane, n = held.shape.n
    rule.criterion, rule.rcond, rule.epsilon, rule.entry_rounding = UNIT_COLUMNS, -1, 0, 0
    find_limits(&rule, splat(<double>held.shape.m), n, &limits)
    bound_condition(tile, ld, n, &limits, held.taus, <reals*>held.reflectors, pointer_to(regular))
    for lane in range(lanes.live):
        if bits(regular) >> lane & 1:
            store_integer(&held.request.rank, lanes.system + lane, 0, n)


cdef inline void unpivot(HeldFactors* held, Chunk* chunk) noexcept nogil:
    """Move the unknowns to their columns' places, in chunk.x."""
    cdef isize i, c, lane, part, place, n = held.shape.n, width = chunk.width
    for i in range(n):
        for lane in range(LANES):
            place = <isize>lanes_of(&held.order[i].re)[lane]
            if not 0 <= place < n:  # the caller can write to the order
                continue
            for c in range(width):
                for part in range(PARTS):
                    lanes_of(parts_of(chunk.x + place * width + c) + part)[lane] = (
                        lanes_of(parts_of(chunk.b + i * chunk.ld + c) + part)[lane]
                    )


cdef inline void apply_chunk(void* context, Chunk* chunk) noexcept nogil:
    """Do the job's operation on a chunk of right-hand sides, and write their x."""
    cdef HeldFactors* held = <HeldFactors*>context
    cdef isize i, c, m = held.shape.m, ld = chunk.ld, width = chunk.width
    cdef pack* b = chunk.b
    cdef Direction direction = BY_ADJOINT if has(held.options, ADJOINT) else BY_Q
    cdef Triangle triangle = upper_triangle(held.matrix, held.shape.n, NULL)
    cdef mask failed
    if held.operation == TRIANGULAR:
        measure_columns(b, ld, m, width, unscaled_rows(), chunk.exponents)
        triangle.lower = has(held.options, LOWER)
        triangle.inverses = only_if(has(held.options, UNIT_DIAGONAL), held.taus)
        if direction == BY_ADJOINT:
            triangle = adjoint_of(triangle)
        substitute(triangle, b, ld, b, ld, width)
    else:
        scale_into_range(b, ld, m, width, chunk.exponents, chunk.rss)
        if held.q != NULL:
            apply_stored(held.q, b, ld, width, chunk.products, direction, chunk.ahead)
        else:
            apply_reflectors(
                held.matrix, held.reflectors, held.shape.n, m, b, ld, width, direction, FULL_TILE,
                chunk.ahead,
            )
        for c in range(width):
            restore_column(b + c, ld, m, chunk.exponents[c])
    if held.operation == SOLVE_FACTORED:
        m = held.shape.n
        substitute(triangle, b, ld, b, ld, width)
        if has(held.options, PIVOTING):
            unpivot(held, chunk)
            b, ld = chunk.x, width
    for c in range(width):
        failed = held.failed | is_nonfinite(chunk.exponents[c])
        if bits(failed):
            for i in range(m):
                b[i * ld + c] = choose(failed, not_a_number(), b[i * ld + c])
    scatter(&held.request.x, &chunk.lanes, 0, m, width, b, ld, ALL_LANES)


cdef inline isize count_unknowns(const Job* job) noexcept nogil:
    """How many rows of x need scratch of their own, which only unpivoting does."""
    return job.shape.n if has(job.options, PIVOTING) else 0


cdef inline void apply_in_lanes(
    Job* job, Arena* arena, isize threads, isize first, isize stop
) noexcept nogil:
    """One thread's share of the systems, with one to each lane."""
    cdef HeldFactors held
    cdef isize column, m = job.shape.m, n = job.shape.n, k = job.shape.k
    cdef isize ld = row_length(n), width = chunk_width(m, k, SWEEP)
    cdef pack* tile = <pack*>take(arena, m * ld, sizeof(pack))
    cdef Chunk chunk = take_chunk(arena, m, count_unknowns(job), 0, width, 0)
    lay_out_held_factors(&held, arena, job)
    held.matrix = of_tile(tile, ld)
    while first < stop:
        chunk.lanes = over_systems(first, stop)
        gather(&held.request.factor, &chunk.lanes, 0, m, n, tile, ld)
        prepare_factors(&held, &chunk.lanes)
        if job.operation == SOLVE_FACTORED and k == 0:
            certify_triangles(&held, &chunk.lanes, tile, ld)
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
    """Some systems in turn, with their right-hand sides across the lanes and threads."""
    cdef const ApplyRequest* request = <ApplyRequest*>job
    cdef isize system, m = job.shape.m, n = job.shape.n
    cdef HeldFactors held
    cdef Columns columns
    cdef Lanes lanes
    cdef HeldMatrix room = take_held_matrix(arena, &request.factor, m, n)
    lay_out_held_factors(&held, arena, job)
    cdef isize steps = 0 if job.operation == REFLECT or job.operation == TRIANGULAR else n
    lay_out_columns(&columns, arena, job, &request.b, m, count_unknowns(job), steps, 0, threads)
    for system in range(first, stop):
        held.matrix = hold_matrix(&room, &request.factor, system, m, n)
        lanes = over_columns(system, 0, job.shape.k)
        prepare_factors(&held, &lanes)
        store_q(&columns.q, held.matrix, held.reflectors, m, n)
        held.q = only_if(columns.q.count > 0, &columns.q)
        stream_columns(&columns, system, apply_chunk, &held)


cdef public isize apply_lanes(Job* job, char* scratch, isize capacity) noexcept nogil:
    """Launch apply_in_lanes, if the factors suit a tile."""
    cdef double cycles = side_cycles(job.shape) * (job.shape.k + 1) / LANES
    cdef Items items = Items(job.shape.systems, cycles, LANES, 0)
    if job.shape.m > TALLEST_TILE or not (job.must_accept or holds_in_lanes(job)):
        return DECLINED
    return launch(job, apply_in_lanes, items, scratch, capacity)


cdef public isize apply_matrix(Job* job, char* scratch, isize capacity) noexcept nogil:
    """Launch apply_matrices."""
    cdef double cycles = side_cycles(job.shape) * pieces(job.shape.k + 1, LANES)
    return launch(job, apply_matrices, single_items(job.shape.systems, cycles), scratch, capacity)
