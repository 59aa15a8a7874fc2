"""Finds the partial QR of one large matrix at a time, by blocked reflections without pivots.

A system whose weights call for pivots, or whose triangle would leave the range, goes to the lanes.
"""

from libc.math cimport INFINITY, ldexp
from libc.stdint cimport int64_t

from ..base.arena cimport Arena, take
from ..base.job cimport DECLINED, Job, Shape
from ..base.launch cimport Items, launch, single_items
from ..base.tasks cimport stopped
from ..base.views cimport View, address, isize
from ..fitting.loader cimport count_of
from ..fitting.matrix_fit cimport (
    MatrixFit,
    column_exponent,
    find_exponents,
    lay_out_matrix_fit,
    reflect_sides,
    splits_columns,
    store_matrix,
)
from ..fitting.request cimport FitRequest, PartialQRRequest, Triangles
from ..fitting.tile_fit cimport TileFit, aim_tile, fit_aimed_tiles, lay_out_tile_fit, tile_rows
from ..qr.blocked cimport NO_PIVOTS
from ..qr.costs cimport matrix_cycles, suits_lanes
from ..qr.graded cimport ALIKE, STIFF_LEVELS, is_live, lightest_of
from ..qr.panel_q cimport store_q
from ..qr.scaling cimport HIGHEST, LOWEST, TARGET, highest_of, scale_column, unscaled_rows
from ..qr.side_chunks cimport Chunk, stream_columns
from ..rank.decomposition cimport find_unpivoted_rank
from ..rank.factors cimport Decomposition, Factors, factor_with_pivots
from ..simd.pack cimport *
from ..steps.sums cimport sum_of_squares
from ..tiles.gather cimport gather, scatter, store_integer
from ..tiles.matrix cimport as_view
from ..tiles.tile cimport Lanes, fill, over_columns
from .tuning cimport FEWEST_BLOCKED_COLUMNS, FEWEST_PART_ROWS

# One thread's scratch.
ctypedef struct MatrixPartialQR:
    MatrixFit fit
    const Triangles* triangles
    reals level  # the one level at which all rows of the triangle are written
    pack* strip  # n + 1
    bint in_range  # the column of b could be written at that level
    TileFit fallback


cdef inline bint can_restore(MatrixPartialQR* work, reals exponent) noexcept nogil:
    """Tell whether a scaled column is in range once its rows are divided by 2^level."""
    cdef reals size = exponent + splat(TARGET) - work.level
    return bits(~is_live(size) | ((size > splat(2 * LOWEST)) & (size < splat(2 * HIGHEST))))


cdef inline void reduce_side(void* context, Chunk* chunk) noexcept nogil:
    """Reflect b, and write its first n entries and the norm of the rest as the last column."""
    cdef MatrixPartialQR* work = <MatrixPartialQR*>context
    cdef MatrixFit* fit = &work.fit
    cdef isize i, m = fit.rows, n = fit.pivoted.n
    cdef Lanes lanes = over_columns(chunk.lanes.system, n, n + 1)
    reflect_sides(fit, chunk)
    if m > n and not splits_columns(fit):
        chunk.rss[0] = sum_of_squares(chunk.b + n * chunk.ld, chunk.ld, m - n)
    for i in range(n):
        work.strip[i] = chunk.b[i * chunk.ld] if i < m else constant(0)
    work.strip[n] = as_pack(root(chunk.rss[0])) if m > n else constant(0)
    work.in_range = can_restore(work, chunk.exponents[0])
    scale_column(work.strip, 1, n + 1, unscaled_rows(), chunk.exponents[0] - work.level)
    scatter(&work.triangles.rows, &lanes, 0, n + 1, 1, work.strip, 1, ALL_LANES)


cdef inline void write_matrix_triangle(MatrixPartialQR* work, isize system) noexcept nogil:
    """Write R in the caller's units, with its count of rows and the weight of its level."""
    cdef Decomposition* decomposition = &work.fit.pivoted
    cdef View r = as_view(decomposition.first.matrix, work.fit.rows)
    cdef isize i, lane, rows, first, n = decomposition.n
    cdef reals exponent, exponents
    cdef Lanes lanes
    for first from 0 <= first < n by LANES:
        rows, lanes = min(decomposition.first.steps, first + LANES), over_columns(system, first, n)
        gather(&r, &lanes, 0, rows, 1, work.strip, 1)
        for i in range(first, rows):
            work.strip[i] = keep(lane_numbers() >= splat(<double>(i - first)), work.strip[i])
        for lane in range(LANES):
            exponent = column_exponent(&work.fit, min(first + lane, n - 1))
            lanes_of(&exponents)[lane] = lanes_of(&exponent)[0]
        scale_column(work.strip, 1, rows, unscaled_rows(), exponents - work.level)
        fill(work.strip + rows, 1, n + 1 - rows, 1, constant(0))
        scatter(&work.triangles.rows, &lanes, 0, n + 1, 1, work.strip, 1, ALL_LANES)
    store_integer(&work.triangles.nobs, system, 0, <int64_t>work.fit.tally.count[0])
    for i in range(n + 1):
        (<double*>address(&work.triangles.weights, system, i, 0))[0] = ldexp(
            1, 2 * <int>lanes_of(&work.level)[0]
        )


cdef inline bint reduce_system(MatrixPartialQR* work, isize system) noexcept nogil:
    """Write one system's partial QR, or return False if the lanes engine must do it."""
    cdef MatrixFit* fit = &work.fit
    cdef Decomposition* decomposition = &fit.pivoted
    cdef Factors* factors = &decomposition.first
    cdef reals spread = splat(0)
    cdef isize c, m = fit.rows, n = decomposition.n
    find_exponents(fit, system)
    fit.solution.nonfinite, work.level = no_lanes(), splat(0)
    if decomposition.weighted:
        work.level = highest_of(fit.scales.shifts, m)
        spread = work.level - lightest_of(fit.scales.shifts, m)
        work.level = work.level - splat(1)  # the roots' fractions are below 1
    if not bits((spread <= splat(STIFF_LEVELS)) & (magnitude(work.level) < splat(HIGHEST))):
        return False
    for c in range(n):
        if not can_restore(work, column_exponent(fit, c)):
            return False
    store_matrix(fit, system)
    factor_with_pivots(decomposition, factors, m, n, NO_PIVOTS)
    if bits(spread > splat(ALIKE)):  # a short rank may then come from the weights
        find_unpivoted_rank(decomposition, factors.steps, count_of(&fit.tally), splat(INFINITY))
        if bits(decomposition.rank < splat(<double>factors.steps)):
            return False
    if stopped(decomposition.team):
        return True
    store_q(&fit.columns.q, factors.matrix, factors.reflectors, m, factors.steps)
    write_matrix_triangle(work, system)
    work.in_range = True
    stream_columns(&fit.columns, system, reduce_side, work)
    return work.in_range


cdef inline void reduce_matrices(
    Job* job, Arena* arena, isize threads, isize first, isize stop
) noexcept nogil:
    """Lay out one thread's scratch, and reduce the systems from `first` up to `stop` in turn."""
    cdef const FitRequest* request = <FitRequest*>job
    cdef MatrixPartialQR work
    work.triangles = &(<PartialQRRequest*>job).triangles
    lay_out_matrix_fit(&work.fit, arena, request, threads, 0)
    work.strip = <pack*>take(arena, job.shape.n + 1, sizeof(pack))
    lay_out_tile_fit(&work.fallback, arena, request, 1)
    while first < stop and not stopped(job.team):
        if not reduce_system(&work, first):
            aim_tile(&work.fallback, first)
            fit_aimed_tiles(&work.fallback, first, 1, 1)
        first += 1


cdef public isize partial_qr_matrix(Job* job, char* scratch, isize capacity) noexcept nogil:
    """Decline a shape that the lanes or TSQR do for less, or else spread the systems."""
    cdef Shape shape = job.shape
    if shape.k != 1 or shape.m == 0 or shape.n == 0:
        return DECLINED
    if not job.must_accept and (
        shape.n < FEWEST_BLOCKED_COLUMNS or shape.m > FEWEST_PART_ROWS * shape.n
        or suits_lanes(job, tile_rows(<FitRequest*>job))
    ):
        return DECLINED
    cdef Items items = single_items(shape.systems, matrix_cycles(job))
    return launch(job, reduce_matrices, items, scratch, capacity)
