"""Bounded fits on one design, which is reduced once: a series is only projected on its basis."""

from libc.math cimport isfinite
from libc.string cimport memset

from ..base.arena cimport Arena, pieces, round_up, take
from ..base.job cimport Shape
from ..base.tasks cimport stopped
from ..base.tuning cimport GROUP, STRIP
from ..base.views cimport View, isize
from ..fitting.loader cimport Loader, count_of, start_loader
from ..fitting.matrix_fit cimport prepare_system
from ..fitting.request cimport FitRequest
from ..qr.scaling cimport is_nonfinite
from ..rank.factors cimport Factors
from ..shared_design cimport (
    COMPLETE,
    ROWS_PER_FETCH,
    SERIES_BYTES,
    WIDEST_CHUNK,
    Basis,
    BasisSolver,
    Pace,
    SeriesStrip,
    StripFit,
    find_root_weights,
    fit_strip,
    form_q_table,
    lay_out_basis,
    lay_out_basis_solver,
)
from ..simd.pack cimport *
from ..steps.sums cimport sum_of_squares
from ..tiles.gather cimport gather
from ..tiles.matrix cimport entry
from ..tiles.prefetch cimport Lookahead, add_stream, aim_streams, take_stream
from ..tiles.tile cimport Lanes, fill, over_columns, row_length
from .problem cimport Reduced, ReducedColumn

cdef enum:
    # R's last rows are left out while they come to fewer roundings than this of every column.
    NEGLIGIBLE_ROUNDINGS = 8

# What the threads share.
ctypedef struct ReducedDesign:
    const FitRequest* request  # for the matrix alone, with the weights that all series share
    const View* values  # the series, as columns
    Basis basis
    Reduced reduced
    isize width  # of a chunk of series, in packs
    isize stop  # where its series end

# One thread's chunk of series, projected before the lanes ask for them one by one.
ctypedef struct Projections:
    const ReducedDesign* design
    Loader loader
    BasisSolver solver
    SeriesStrip series
    Lookahead ahead
    isize steps  # of the prefetch, for each strip
    isize first, stop  # the series held
    pack* results  # their z, their sums of squares, exponents and counts: a row of the chunk each
    reals* taken  # the same for the lanes


cdef inline void lay_out_reduced_design(
    ReducedDesign* design, Arena* arena, const FitRequest* request, const View* values,
    isize threads,
) noexcept nogil:
    cdef Shape shape = request.job.shape
    cdef isize n = shape.n, strip = STRIP * sizeof(pack)
    design.request, design.values = request, values
    lay_out_basis(&design.basis, arena, request, COMPLETE, threads)
    design.reduced.ld, design.reduced.height = n, min(shape.m, n)
    design.reduced.levels = NULL
    design.reduced.rows = <reals*>take(arena, design.reduced.height * n, sizeof(reals))
    design.reduced.order = <isize*>take(arena, n, sizeof(isize))
    design.width = STRIP * max(1, min(SERIES_BYTES // shape.m, <isize>WIDEST_CHUNK) // strip)


cdef inline isize count_significant_rows(const Reduced* reduced, isize n) noexcept nogil:
    """Designs such as decaying exponentials have far fewer than they have columns."""
    cdef isize i, j, rows = 1
    cdef reals* column
    cdef reals tail, least
    for j in range(n):
        column, tail, i = reduced.rows + j, splat(0), reduced.height
        least = sum_of_squares(<pack*>column, n, i) * splat((NEGLIGIBLE_ROUNDINGS * EPSILON) ** 2)
        while i > rows:
            tail = mul_add(column[(i - 1) * n], column[(i - 1) * n], tail)
            if bits(tail > least):
                rows = i
            i -= 1
    return rows


cdef inline bint reduce_design(ReducedDesign* design, isize system) noexcept nogil:
    """Tells whether its series can use it. They cannot if its weights are stiff, or it has NaN."""
    cdef Basis* basis = &design.basis
    cdef Reduced* reduced = &design.reduced
    cdef Factors* factors = &basis.fit.pivoted.first
    cdef isize* order = reduced.order
    cdef isize i, k, target, n = reduced.ld
    prepare_system(&basis.fit, system)
    reduced.height = min(basis.m, n)
    if stopped(basis.fit.loader.team) or bits(basis.fit.solution.nonfinite) or not find_root_weights(basis):
        return False
    for k in range(n):
        order[k] = k
    for k in range(factors.column_swaps.count):
        target = factors.column_swaps.targets[k * LANES]
        order[k], order[target] = order[target], order[k]
    for k in range(n):
        for i in range(reduced.height):
            reduced.rows[i * n + order[k]] = entry(factors.matrix, i, k).re if i <= k else splat(0)
    reduced.exponents, reduced.count = basis.fit.pivoted.exponents, count_of(&basis.fit.tally)
    if not basis.fit.loader.omit:  # a series with gaps has a whole triangle of its own
        reduced.height = count_significant_rows(reduced, n)
    basis.n = basis.q.columns = reduced.height
    form_q_table(basis)
    return True


cdef inline void lay_out_projections(
    Projections* chunk, Arena* arena, const ReducedDesign* design
) noexcept nogil:
    cdef const FitRequest* request = design.request
    cdef const Basis* basis = &design.basis
    cdef isize ld = row_length(design.width), height = design.reduced.height
    cdef isize rows = round_up(basis.m, GROUP)
    chunk.design, chunk.first, chunk.stop, chunk.ahead = design, 0, 0, Lookahead(NULL)
    start_loader(&chunk.loader, &request.job, &request.rows, &request.plan)
    lay_out_basis_solver(&chunk.solver, arena, basis)
    chunk.series = SeriesStrip(<pack*>take(arena, rows * ld, sizeof(pack)), NULL, ld)
    chunk.results = <pack*>take(arena, (height + 3) * design.width, sizeof(pack))
    chunk.taken = <reals*>take(arena, height + 3, sizeof(reals))
    if chunk.taken != NULL:
        memset(chunk.taken, 0, (height + 3) * sizeof(reals))
        fill(chunk.series.values + basis.m * ld, ld, rows - basis.m, ld, constant(0))
    chunk.steps = pieces(height, GROUP) * pieces(basis.m, ROWS_PER_FETCH)
    add_stream(
        &chunk.ahead, take_stream(arena), design.values, 1, 0, basis.m, design.width * LANES,
        design.width // STRIP * chunk.steps,
    )


cdef inline reals count_gaps(pack* column, isize ld, isize m) noexcept nogil:
    cdef reals gaps = splat(0)
    cdef isize i
    for i in range(m):
        gaps = gaps + keep(~is_number(column[i * ld]), splat(1))
    return gaps


cdef inline void project_chunk(Projections* chunk, isize first) noexcept nogil:
    cdef const ReducedDesign* design = chunk.design
    cdef const Basis* basis = &design.basis
    cdef Lanes lanes = over_columns(0, first, design.stop)
    cdef isize i, c, place, height = design.reduced.height, ld = design.width
    cdef isize width = min(ld, round_up(pieces(lanes.live, LANES), STRIP))
    cdef SeriesStrip strip = chunk.series
    cdef pack* results
    cdef StripFit fit
    cdef Pace pace
    cdef reals gaps
    chunk.first, chunk.stop = first, first + width * LANES
    gather(design.values, &lanes, 0, basis.m, width, strip.values, strip.ld)
    if chunk.stop < design.stop:
        aim_streams(&chunk.ahead, 0, 0, chunk.stop)
    for place from 0 <= place < width by STRIP:
        strip.values = chunk.series.values + place
        pace = Pace(&chunk.ahead, chunk.steps)
        fit_strip(basis, &chunk.loader, &chunk.solver, strip, &fit, &pace)
        for c in range(STRIP):
            results = chunk.results + place + c
            for i in range(height):
                results[i * ld] = chunk.solver.z[i * STRIP + c]
            if chunk.loader.omit and bits(~(fit.rss[c] == fit.rss[c])):
                gaps = count_gaps(strip.values + c, strip.ld, basis.m)
                fit.counts[c] = fit.counts[c] - keep(~is_nonfinite(fit.exponents[c]), gaps)
            results[height * ld] = as_pack(fit.rss[c])
            results[(height + 1) * ld] = as_pack(fit.exponents[c])
            results[(height + 2) * ld] = as_pack(fit.counts[c])


cdef inline unsigned take_projections(
    Projections* chunk, const isize* systems, unsigned fresh, ReducedColumn* source, double* counts
) noexcept nogil:
    """For systems that come in rising order. Returns the lanes whose gaps rule the basis out."""
    cdef const ReducedDesign* design = chunk.design
    cdef isize i, lane, height = design.reduced.height, ld = design.width * LANES
    cdef reals* taken = chunk.taken
    cdef real* results
    cdef unsigned gappy = 0
    for lane in range(LANES):
        if not fresh >> lane & 1:
            continue
        if systems[lane] >= chunk.stop:
            project_chunk(chunk, systems[lane])
        results = <real*>chunk.results + (systems[lane] - chunk.first)
        for i in range(height + 2):
            lanes_of(taken + i)[lane] = results[i * ld]
        counts[lane] = results[(height + 2) * ld]
        if chunk.loader.omit and not isfinite(results[height * ld]):
            if counts[lane] > 0:
                gappy |= 1u << lane
            elif not chunk.loader.report.omitted:
                chunk.loader.report.omitted = True
    source[0] = ReducedColumn(taken, 1, height, taken[height + 1], taken[height])
    return gappy
