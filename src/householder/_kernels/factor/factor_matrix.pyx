"""Blocked QR of one matrix at a time. Q has k columns."""

from libc.math cimport NAN

from ..base.arena cimport Arena, take
from ..base.job cimport DECLINED, Job, Shape
from ..base.launch cimport Items, launch, single_items
from ..base.options cimport PIVOTING, POSITIVE, has
from ..base.tasks cimport stopped
from ..base.tuning cimport STRIP
from ..base.views cimport View, address, isize
from ..qr.blocked cimport (
    COLUMN_PIVOTS,
    NO_PIVOTS,
    Blocked,
    Pivots,
    factor_blocked,
    form_q,
    lay_out_blocked,
    strip_at,
)
from ..qr.costs cimport matrix_cycles
from ..qr.pivoted cimport unscaled_weight
from ..qr.scaling cimport (
    ZERO_EXPONENT,
    Power,
    is_nonfinite,
    normalise_columns,
    not_a_number,
    power,
    times,
    unscaled_rows,
)
from ..simd.pack cimport *
from ..tiles.gather cimport gather, scatter, store_integer
from ..tiles.matrix cimport as_view, column_length, column_major, entry, of_scalars, set_entry
from ..tiles.tile cimport Lanes, fill, over_columns
from .request cimport FactorRequest

cdef enum Diagonal:
    NO_DIAGONAL
    SIGNS  # on the diagonal

ctypedef struct MatrixFactoring:
    const FactorRequest* request
    Shape shape
    Pivots pivots
    bint positive
    isize system
    Blocked blocked
    View packed  # the matrix being factored
    pack* tile  # a strip
    isize ld
    real* exponents  # by which the columns were scaled
    real* signs  # by which to multiply R's rows and Q's columns


cdef inline reals load_scaled(MatrixFactoring* work) noexcept nogil:
    """Copy the matrix with its columns scaled, and return the highest exponent."""
    cdef const FactorRequest* request = work.request
    cdef reals exponents[STRIP]
    cdef Lanes lanes
    cdef isize c, first = 0, ld = work.ld
    cdef real highest = ZERO_EXPONENT
    while first < work.shape.n and not stopped(work.blocked.team):
        lanes = over_columns(work.system, first, work.shape.n)
        gather(&request.a, &lanes, 0, work.shape.m, ld, work.tile, ld)
        normalise_columns(work.tile, ld, work.shape.m, ld, unscaled_rows(), exponents)
        scatter(&work.packed, &lanes, 0, work.shape.m, ld, work.tile, ld, ALL_LANES)
        for c in range(min(lanes.live, ld * LANES)):
            work.exponents[first + c] = lanes_of(exponents)[c]
            highest = max(highest, work.exponents[first + c])
        first += ld * LANES
    return splat(highest)


cdef inline void write_filled(
    MatrixFactoring* work, const View* view, isize rows, isize columns, pack value,
    Diagonal diagonal,
) noexcept nogil:
    """Fill a result with one value, and with the signs on its diagonal if asked."""
    cdef Lanes lanes
    cdef isize j, first = 0, ld = work.ld
    fill(work.tile, ld, rows, ld, value)
    while first < columns and view.data != NULL and not stopped(work.blocked.team):
        lanes = over_columns(work.system, first, columns)
        scatter(view, &lanes, 0, rows, ld, work.tile, ld, ALL_LANES)
        first += ld * LANES
    if diagonal == SIGNS:
        for j in range(columns):
            set_entry(
                of_scalars(address(view, work.system, j, j), 0, 0), 0, 0,
                constant(work.signs[j] if j < work.shape.n else 1),
            )


cdef inline void write_triangle(
    MatrixFactoring* work, const View* view, isize rows
) noexcept nogil:
    """Write R's first `rows` with their scaling undone. In the packed form, what is below stays."""
    cdef const FactorRequest* request = work.request
    cdef isize* order = work.blocked.pivoting.order
    cdef bint packed = view == &request.packed
    cdef isize i, p, lane, column, height, first = 0, ld = work.ld
    cdef reals exponents
    cdef Power factor
    cdef pack value
    cdef Lanes lanes
    while first < work.shape.n and not stopped(work.blocked.team):
        lanes = over_columns(work.system, first, work.shape.n)
        height = min(rows, first + ld * LANES, work.shape.n)
        gather(&work.packed, &lanes, 0, height, ld, work.tile, ld)
        for p in range(ld):
            for lane in range(LANES):
                column = min(first + p * LANES + lane, work.shape.n - 1)
                column = order[column] if work.pivots != NO_PIVOTS else column
                lanes_of(&exponents)[lane] = work.exponents[column]
            factor = power(exponents)
            for i in range(height):
                value = work.tile[i * ld + p]
                work.tile[i * ld + p] = choose(
                    lane_numbers() >= splat(<double>(i - first - p * LANES)),
                    times(value, factor) * splat(work.signs[i]), value if packed else constant(0),
                )
        if not packed:
            fill(work.tile + height * ld, ld, rows - height, ld, constant(0))
        scatter(view, &lanes, 0, height if packed else rows, ld, work.tile, ld, ALL_LANES)
        first += ld * LANES


cdef inline void factor_system(MatrixFactoring* work) noexcept nogil:
    """Factor the matrix `work.system`, and write all its results."""
    cdef const FactorRequest* request = work.request
    cdef Blocked* blocked = &work.blocked
    cdef isize j, m = work.shape.m, n = work.shape.n, steps = min(m, n)
    cdef reals weight, highest = load_scaled(work)
    cdef bint nonfinite = bits(is_nonfinite(highest))
    if stopped(work.blocked.team):
        return
    if work.pivots != NO_PIVOTS:
        for j in range(n):
            weight = unscaled_weight(splat(work.exponents[j]), highest)
            blocked.pivoting.weights[j], blocked.pivoting.order[j] = lanes_of(&weight)[0], j
    if nonfinite:
        write_filled(work, &work.packed, m, n, not_a_number(), NO_DIAGONAL)
    else:
        factor_blocked(blocked, work.pivots)
    if work.pivots != NO_PIVOTS:
        for j in range(n):
            store_integer(&request.order, work.system, j, blocked.pivoting.order[j])
    for j in range(steps):
        weight = flip_sign(splat(1), entry(blocked.matrix, j, j).re)
        work.signs[j] = NAN if nonfinite else lanes_of(&weight)[0] if work.positive else 1
        if request.tau.data != NULL:
            set_entry(
                of_scalars(address(&request.tau, work.system, j, 0), 0, 0), 0, 0,
                not_a_number() if nonfinite else broadcast(<char*>(blocked.taus + j), sizeof(real)),
            )
    if request.q.data != NULL:
        if nonfinite:
            write_filled(work, &request.q, m, work.shape.k, not_a_number(), NO_DIAGONAL)
        else:
            write_filled(work, &request.q, m, work.shape.k, constant(0), SIGNS)
            form_q(blocked, &request.q, work.system, work.shape.k)
    if request.r.data != NULL:
        write_triangle(work, &request.r, request.r.rows)
    if request.packed.data != NULL:
        write_triangle(work, &request.packed, steps)


cdef inline void factor_matrices(
    Job* job, Arena* arena, isize threads, isize first, isize stop
) noexcept nogil:
    """Factor some systems in turn: in the packed result if there is one, and else in scratch."""
    cdef const FactorRequest* request = <FactorRequest*>job
    cdef const View* packed = &request.packed
    cdef MatrixFactoring work
    cdef Blocked* blocked = &work.blocked
    cdef isize m = job.shape.m, n = job.shape.n
    work.request, work.shape, work.positive = request, job.shape, has(job.options, POSITIVE)
    work.pivots = COLUMN_PIVOTS if has(job.options, PIVOTING) else NO_PIVOTS
    lay_out_blocked(blocked, arena, m, n, max(n, job.shape.k), work.pivots, job.team, threads)
    work.ld, blocked.rows, blocked.columns = blocked.panel.strip, m, n
    work.exponents = <real*>take(arena, n, sizeof(real))
    work.signs = <real*>take(arena, min(m, n), sizeof(real))
    if packed.data == NULL:
        blocked.matrix = column_major(take(arena, column_length(m) * n, sizeof(scalar)), m)
    for work.system in range(first, stop):
        if packed.data != NULL:
            blocked.matrix = of_scalars(
                address(packed, work.system, 0, 0), packed.row_stride, packed.columns.stride
            )
        work.packed = as_view(blocked.matrix, m)
        work.tile = strip_at(blocked, blocked.scratch).tile
        factor_system(&work)


cdef public isize factor_matrix(Job* job, char* scratch, isize capacity) noexcept nogil:
    """Launch factor_matrices."""
    cdef Items items = single_items(job.shape.systems, matrix_cycles(job))
    if job.shape.m == 0 or job.shape.n + job.shape.k == 0:
        return DECLINED
    return launch(job, factor_matrices, items, scratch, capacity)
