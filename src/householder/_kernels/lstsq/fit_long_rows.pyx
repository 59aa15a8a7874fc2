"""One matrix of a few long rows and full rank, read where it lies, with its columns in the lanes.

With Aᴴ = QR, the solution of least norm is Aᴴy, for the multipliers y = R⁻¹ R⁻ᴴ b. That needs no Q,
and so no copy of A. It is as accurate as with Q (Paige 1973), and one correction makes its residual
as small.

The other routes can solve such a matrix too, but they take 3 to 9 times as long, and need a copy of
it. Their scratch is many times the matrix, so it is not reserved beforehand: if the guard fails
here, the route returns ASK_AGAIN.
"""

from libc.math cimport sqrt

from ..base.arena cimport Arena, pieces, take
from ..base.job cimport ASK_AGAIN, DECLINED, Job, Shape
from ..base.tasks cimport stopped
from ..base.tuning cimport MOST_BLOCK_ROWS
from ..base.views cimport View, address, isize, matrices
from ..fitting.request cimport FitRequest
from ..qr.compact_wy cimport lane_column
from ..qr.reduction cimport reduce_tiles
from ..qr.scaling cimport measure_entries, restore_column, scale_column, unscaled_rows
from ..qr.tile_set cimport one_tile, take_tiles
from ..rank.wide_guard cimport ColumnRange, empty_range, has_full_row_rank, prepare_adjoint
from ..simd.pack cimport *
from ..steps.back_substitution cimport Triangle, adjoint_of, substitute, upper_triangle
from ..steps.sums cimport add_compensated
from ..tiles.gather cimport fill_integers, gather, scatter, scatter_reals
from ..tiles.matrix cimport entry, of_tile
from ..tiles.tile cimport Lanes, fill, highest_lane, over_columns, over_systems, row_length
from .lane_triangles cimport merge_lanes
from .planning cimport is_plainly_wide
from .tuning cimport LONG_ROW_RATIO, MOST_SIDES

# The scratch for one matrix.
ctypedef struct LongRows:
    const FitRequest* request
    isize m, ld, block  # a block has so many packs of columns
    pack* r  # a tile, with the block's adjoint below the triangle
    pack* spare  # m x block
    reals* column_scales  # of the block's columns of A
    ColumnRange extremes
    pack* inverses  # of R's diagonal
    pack* b  # these three are the same in all lanes
    pack* multipliers
    pack* correction  # of the multipliers
    pack* scratch  # 3m


cdef inline void lay_out_long_rows(
    LongRows* work, Arena* arena, const FitRequest* request
) noexcept nogil:
    """Take the scratch, which does not grow with the length of the rows."""
    cdef isize m = request.job.shape.m
    work.request, work.m, work.ld = request, m, row_length(m)
    work.block = max(m, <isize>MOST_BLOCK_ROWS)
    work.r = take_tiles(arena, 1, m + work.block, work.ld).first
    work.spare = <pack*>take(arena, m * work.block, sizeof(pack))
    work.column_scales = <reals*>take(arena, work.block, sizeof(reals))
    work.inverses = <pack*>take(arena, m, sizeof(pack))
    work.b = <pack*>take(arena, m, sizeof(pack))
    work.multipliers = <pack*>take(arena, m, sizeof(pack))
    work.correction = <pack*>take(arena, m, sizeof(pack))
    work.scratch = <pack*>take(arena, 3 * m, sizeof(pack))


cdef inline outlined load_columns(LongRows* work, isize first, isize* packs) noexcept nogil:
    """Load the adjoint of a block of columns, from `first` on, just below the triangle.

    `packs` gets its size, which is 0 at the end or after Ctrl-C.
    """
    cdef const Job* job = &work.request.job
    cdef Lanes lanes = over_columns(0, first, job.shape.n)
    cdef pack* block = work.r + work.m * work.ld
    cdef isize i, j, count = min(work.block, pieces(lanes.live, LANES))
    cdef mask live
    packs[0] = count = 0 if lanes.live <= 0 or stopped(job.team) else count
    if count == 0:
        return
    gather(&work.request.rows.a, &lanes, 0, work.m, count, work.spare, work.block)
    for j in range(count):
        live = lane_numbers() < splat(<double>(lanes.live - j * LANES))
        for i in range(work.m):
            block[j * work.ld + i] = keep(live, work.spare[i * work.block + j])
    prepare_adjoint(
        &work.request.rule, block, work.ld, count, work.m, work.column_scales, &work.extremes
    )


cdef inline void fold_block(LongRows* work, isize rows) noexcept nogil:
    """Fold so many rows from below the triangle into it."""
    cdef isize m = work.m
    reduce_tiles(one_tile(work.r, work.ld), m + rows, m, m, m, NULL, work.request.job.team)


cdef inline bint find_triangle(LongRows* work) noexcept nogil:
    """Find R, and tell whether it shows A to have full rank.

    Each lane folds its own columns, and then every lane's triangle, so that all end with the same
    R.
    """
    cdef isize packs, first = 0, m = work.m, ld = work.ld
    cdef ColumnRange* extremes = &work.extremes
    fill(work.r, ld, m, ld, constant(0))
    extremes[0] = empty_range()
    load_columns(work, first, &packs)
    while packs:
        fold_block(work, packs)
        first += packs * LANES
        load_columns(work, first, &packs)
    merge_lanes(work.r, ld, m, work.block, 0, work.spare, work.request.job.team)
    extremes.shortest = -highest_lane(-extremes.shortest)
    extremes.longest = highest_lane(extremes.longest)
    return ALL_LANES == bits(has_full_row_rank(
        &work.request.rule, work.r, ld, m, work.request.job.shape.n, extremes,
        1 / sqrt(64 * EPSILON), work.inverses, work.scratch,
    ))


cdef inline void find_multipliers(LongRows* work, pack* b, pack* multipliers) noexcept nogil:
    """Solve RᴴR y = b for the multipliers y."""
    cdef Triangle r = upper_triangle(of_tile(work.r, work.ld), work.m, work.inverses)
    substitute(adjoint_of(r), b, 1, multipliers, 1, 1)
    substitute(r, multipliers, 1, multipliers, 1, 1)


cdef inline pack unknown_at(LongRows* work, isize j, pack* multipliers) noexcept nogil:
    """Return pack j of the loaded block's part of Aᴴy."""
    cdef pack* row = work.r + (work.m + j) * work.ld
    cdef pack total = constant(0)
    cdef isize i
    for i in range(work.m):
        total = mul_add(row[i], multipliers[i], total)
    return total


cdef inline void find_correction(LongRows* work) noexcept nogil:
    """Subtract AAᴴy from work.b in one pass over A, and solve for the multipliers' correction."""
    cdef isize i, j, lane, packs, first = 0, m = work.m
    cdef pack* terms = work.scratch
    cdef pack* totals = terms + m
    cdef pack* excesses = totals + m
    cdef pack unknown
    fill(totals, 1, 2 * m, 1, constant(0))
    load_columns(work, first, &packs)
    while packs:
        fill(terms, 1, m, 1, constant(0))
        for j in range(packs):
            unknown = unknown_at(work, j, work.multipliers)
            for i in range(m):
                terms[i] = conj_mul_add(work.r[(m + j) * work.ld + i], unknown, terms[i])
        for i in range(m):
            add_compensated(totals + i, excesses + i, terms[i])
        first += packs * LANES
        load_columns(work, first, &packs)
    for i in range(m):
        for lane in range(LANES):
            work.b[i] = work.b[i] - entry(lane_column(totals + i, 0, lane), 0, 0)
    find_multipliers(work, work.b, work.correction)


cdef inline void solve_side(LongRows* work, isize column) noexcept nogil:
    """Solve for one column of b, and write its x a block at a time."""
    cdef const FitRequest* request = work.request
    cdef isize j, packs, first = 0
    cdef Lanes lanes = over_columns(0, column, column + 1)
    cdef View x = request.out.x
    cdef reals exponent
    gather(&request.rows.b, &lanes, 0, work.m, 1, work.b, 1)
    measure_entries(work.b, 1, work.m, NULL, &exponent)
    scale_column(work.b, 1, work.m, unscaled_rows(), -exponent)
    scatter_reals(&request.out.rss, &lanes, 0, 0, exponent - exponent, ALL_LANES)  # 0, or NaN
    find_multipliers(work, work.b, work.multipliers)
    find_correction(work)
    x = matrices(address(&x, 0, 0, column), x.kind, 1, 0, 0, x.row_stride)  # as a row
    load_columns(work, first, &packs)
    while packs:
        for j in range(packs):
            work.spare[j] = (
                unknown_at(work, j, work.multipliers) + unknown_at(work, j, work.correction)
            ) * work.column_scales[j]
        restore_column(work.spare, 1, packs, exponent)
        lanes = over_columns(0, first, request.job.shape.n)
        scatter(&x, &lanes, 0, 1, packs, work.spare, packs, ALL_LANES)
        first += packs * LANES
        load_columns(work, first, &packs)


cdef public isize fit_long_rows(Job* job, char* scratch, isize capacity) noexcept nogil:
    """Find the triangle in one pass over A, and then solve each right-hand side in two more."""
    cdef const FitRequest* request = <FitRequest*>job
    cdef Shape shape = job.shape
    cdef Arena arena = Arena(NULL, 0)
    cdef Lanes lanes = over_systems(0, 1)
    cdef LongRows work
    cdef isize column
    if not (job.may_ask_again and shape.systems == 1 and is_plainly_wide(request)):
        return DECLINED
    if not job.must_accept and (
        shape.n < LONG_ROW_RATIO * shape.m or shape.m > MOST_BLOCK_ROWS or shape.k > MOST_SIDES
    ):
        return DECLINED
    lay_out_long_rows(&work, &arena, request)
    if arena.used > capacity:
        return arena.used
    arena = Arena(scratch, 0)
    lay_out_long_rows(&work, &arena, request)
    if not find_triangle(&work) and not stopped(job.team):
        return ASK_AGAIN
    for column in range(shape.k):
        solve_side(&work, column)
    fill_integers(&request.out.rank, &lanes, shape.m)
    fill_integers(&request.out.nobs, &lanes, shape.m)
    return arena.used
