"""Projects complete series on a design's Q a chunk at a time, and hands them out lane by lane."""

from libc.math cimport isfinite
from libc.string cimport memset

from ..base.arena cimport Arena, pieces, round_up, take
from ..base.tuning cimport GROUP, STRIP
from ..base.views cimport isize
from ..fitting.loader cimport Loader, start_loader
from ..fitting.request cimport FitRequest
from ..qr.scaling cimport is_nonfinite
from ..simd.pack cimport *
from ..tiles.gather cimport gather
from ..tiles.prefetch cimport Lookahead, add_stream, aim_streams, take_stream
from ..tiles.tile cimport Lanes, fill, over_columns, row_length
from .basis cimport Basis
from .design_qr cimport DesignQR
from .gram cimport BasisSolver, lay_out_basis_solver
from .products cimport Pace, SeriesStrip, subtract_fit
from .strips cimport StripFit, all_rss_known, project_series
from .tuning cimport ROWS_PER_FETCH

# One thread's chunk of series, projected before the lanes ask for them one by one.
ctypedef struct Projections:
    const DesignQR* design
    Loader loader
    BasisSolver solver
    SeriesStrip series
    Lookahead ahead
    isize steps  # of the prefetch, for each strip
    isize first, stop  # the series held
    pack* results  # their z, their sums of squares, exponents and counts: a row of the chunk each
    reals* taken  # the same for the lanes

# One series for each lane. It stands for these numbers with y multiplied by 2^exponent.
ctypedef struct Projection:
    reals* z
    isize height  # of z
    reals rss  # ‖y - Qz‖²
    reals exponent


cdef inline void lay_out_projections(
    Projections* chunk, Arena* arena, const DesignQR* design
) noexcept nogil:
    """Take one thread's scratch for projecting on this design, and set up its prefetch."""
    cdef const FitRequest* request = &design.shared.design
    cdef const Basis* basis = &design.basis
    cdef isize ld = row_length(design.width), height = design.height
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
        &chunk.ahead, take_stream(arena), &design.shared.values, 1, 0, basis.m,
        design.width * LANES, design.width // STRIP * chunk.steps,
    )


cdef inline reals count_gaps(pack* column, isize ld, isize m) noexcept nogil:
    cdef reals gaps = splat(0)
    cdef isize i
    for i in range(m):
        gaps = gaps + keep(~is_number(column[i * ld]), splat(1))
    return gaps


cdef inline void project_strip(
    Projections* chunk, SeriesStrip strip, StripFit* fit, Pace* pace
) noexcept nogil:
    """Leave a strip's z in the solver, and set fit.rss to ‖y - Qz‖²."""
    cdef const Basis* basis = &chunk.design.basis
    cdef BasisSolver* solver = &chunk.solver
    cdef isize c
    project_series(basis, &chunk.loader, solver, strip, fit, pace)
    if not all_rss_known(fit):
        subtract_fit(&basis.q, solver.z, strip, basis.m, basis.m, NULL, solver.rss, pace)
        for c in range(STRIP):
            fit.rss[c] = choose(fit.rss_known[c], fit.rss[c], solver.rss[c])


cdef inline void project_chunk(Projections* chunk, isize first) noexcept nogil:
    """Gather and project the chunk of series from `first` on, into chunk.results."""
    cdef const DesignQR* design = chunk.design
    cdef const Basis* basis = &design.basis
    cdef Lanes lanes = over_columns(0, first, design.stop)
    cdef isize i, c, place, height = design.height, ld = design.width
    cdef isize width = min(ld, round_up(pieces(lanes.live, LANES), STRIP))
    cdef SeriesStrip strip = chunk.series
    cdef pack* results
    cdef StripFit fit
    cdef Pace pace
    cdef reals gaps
    chunk.first, chunk.stop = first, first + width * LANES
    gather(&design.shared.values, &lanes, 0, basis.m, width, strip.values, strip.ld)
    if chunk.stop < design.stop:
        aim_streams(&chunk.ahead, 0, 0, chunk.stop)
    for place from 0 <= place < width by STRIP:
        strip.values = chunk.series.values + place
        pace = Pace(&chunk.ahead, chunk.steps)
        project_strip(chunk, strip, &fit, &pace)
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
    Projections* chunk, const isize* systems, unsigned fresh, Projection* found,
    double* counts,
) noexcept nogil:
    """Give the fresh lanes their systems' projections, and their counts of rows used.

    Systems must come in rising order. Return the lanes whose gaps rule the shared Q out.
    """
    cdef const DesignQR* design = chunk.design
    cdef isize i, lane, height = design.height, ld = design.width * LANES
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
    found[0] = Projection(taken, height, taken[height], taken[height + 1])
    return gappy
