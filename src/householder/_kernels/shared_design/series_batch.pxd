"""The state of fit_series: what its threads share, what each has, and its queue of rejects."""

from ..base.arena cimport Arena, pieces, round_up, take
from ..base.options cimport COVARIANCE, POLYNOMIAL, has
from ..base.tuning cimport GROUP, STRIP
from ..base.views cimport isize
from ..fitting.covariance cimport take_products_of_rows
from ..fitting.loader cimport Loader, start_loader
from ..fitting.matrix_fit cimport MatrixFit, answer_system, lay_out_matrix_fit, prepare_system
from ..fitting.request cimport FitRequest
from ..fitting.solution cimport RightHandSides
from ..fitting.tile_fit cimport (
    TileFit,
    capacity_of,
    fit_tiles,
    lay_out_tile_fit,
    list_systems,
    tile_rows,
    tiles_together,
)
from ..fitting.writer cimport Writer, lay_out_writer
from ..qr.compact_wy cimport count_fetches, take_products
from ..qr.costs cimport suits_lanes
from ..qr.panel_q cimport panel_capacity
from ..qr.side_chunks cimport Chunk, take_chunk
from ..simd.pack cimport *
from ..tiles.prefetch cimport Lookahead, add_stream, take_stream
from .band_passes cimport Band
from .bands cimport lay_out_band
from .basis cimport COMPLETE, OWN_WEIGHTS, REFLECTED, Basis, count_pairs
from .gram cimport BasisSolver, lay_out_basis_solver
from .products cimport SeriesStrip
from .sharing cimport SharedDesign
from .strips cimport StripFit
from .tuning cimport ROWS_PER_FETCH

cdef enum Writing:  # how a chunk's results are written
    TOGETHER  # all of a chunk's series, from the design's triangle
    OWN_ERRORS  # but those with gaps or weights have errors from triangles of their own
    EACH_APART  # each series must give a factor of its own covariance

# What the threads share while they fit the series of one design.
ctypedef struct SeriesBatch:
    const FitRequest* request
    SharedDesign shared
    Basis basis
    Writing writing
    isize width  # of a chunk, in packs
    isize system, first, stop  # the design, and its columns in shared.values

# One thread's scratch.
ctypedef struct SeriesChunk:
    Loader loader
    BasisSolver solver
    SeriesStrip series
    RightHandSides sides  # the chunk's coefficients and sums of squares, until they are written
    StripFit* fits  # one for each strip
    Band band
    Lookahead ahead  # the prefetch of the next chunk
    isize steps  # of it, for each strip
    pack* triangle  # with the next three, for the errors of series with triangles of their own
    pack* inverses
    pack* own_x
    Writer writer
    bint wrote_complete  # its last pack had the design's triangle in every lane
    Chunk reflected  # the strip as the matrix engine sees it, if series are REFLECTED
    # Rejected series get their own reflections, in whichever engine would take the whole batch.
    bint in_lanes
    MatrixFit own_matrix
    TileFit own_fits
    isize* queue  # those that wait to fill its tiles
    isize queued


cdef inline void lay_out_reflected(
    Chunk* sides, Arena* arena, const Basis* basis, pack* strip
) noexcept nogil:
    """Take what the matrix engine needs to solve for a strip where it lies."""
    sides[0] = take_chunk(arena, 0, basis.n, 0, STRIP, 0)
    sides.b, sides.ld = strip, STRIP
    sides.products = take_products(arena, panel_capacity(basis.n), STRIP)


cdef inline void lay_out_series_chunk(
    SeriesChunk* chunk, Arena* arena, SeriesBatch* batch
) noexcept nogil:
    """Take one thread's scratch, and set up its prefetch. batch.width and writing must be set."""
    cdef const FitRequest* request = batch.request
    cdef Basis* basis = &batch.basis
    cdef isize n = basis.n, width = batch.width
    cdef isize entries = (basis.rows + GROUP) * STRIP, tiles = 1
    cdef isize groups = pieces(n, GROUP) * (1 if DOUBLE else 2)  # float32 needs its residuals
    if basis.variety == OWN_WEIGHTS and not basis.zero_or_one:
        groups = pieces(count_pairs(n), GROUP)
    chunk.steps = (1 + groups) * pieces(basis.m, ROWS_PER_FETCH)
    if basis.treatment == REFLECTED and basis.fit.columns.q.count:
        chunk.steps = pieces(basis.m, ROWS_PER_FETCH) + count_fetches(basis.fit.columns.q.panels)
    cdef isize steps = width // STRIP * chunk.steps
    start_loader(&chunk.loader, &request.job, &request.rows, &request.plan)
    chunk.loader.damped = basis.rows > basis.m
    lay_out_basis_solver(&chunk.solver, arena, basis)
    chunk.series = SeriesStrip(<pack*>take(arena, entries, sizeof(pack)), NULL, STRIP)
    chunk.sides.x = <pack*>take(arena, n * width, sizeof(pack))
    chunk.sides.spare = <pack*>take(arena, n * width, sizeof(pack))
    chunk.sides.rss = <reals*>take(arena, width, sizeof(reals))
    chunk.sides.exponents = <reals*>take(arena, width, sizeof(reals))
    chunk.sides.answered = NULL
    chunk.fits = <StripFit*>take(arena, width // STRIP, sizeof(StripFit))
    lay_out_band(&chunk.band, arena, basis, &batch.shared)
    chunk.ahead, chunk.queued = Lookahead(NULL), 0
    add_stream(
        &chunk.ahead, take_stream(arena), &batch.shared.values, 1, 0, basis.m, width * LANES, steps
    )
    if basis.variety == OWN_WEIGHTS:
        add_stream(
            &chunk.ahead, take_stream(arena), &batch.shared.weights, 1, 0, basis.m, width * LANES,
            steps,
        )
    if basis.variety != COMPLETE:
        chunk.series.weights = <pack*>take(arena, entries, sizeof(pack))
    if batch.writing != TOGETHER:
        chunk.solver.for_errors = True
        chunk.triangle = <pack*>take(arena, n * n, sizeof(pack))
        chunk.inverses = <pack*>take(arena, n, sizeof(pack))
        chunk.own_x = <pack*>take(arena, n, sizeof(pack))
        lay_out_writer(&chunk.writer, arena, request)
        chunk.wrote_complete = False
        if has(request.job.options, COVARIANCE):
            take_products_of_rows(&chunk.writer.covariance, arena)
    if not batch.shared.as_systems:
        return
    lay_out_reflected(&chunk.reflected, arena, basis, chunk.series.values)
    chunk.in_lanes = (
        basis.own_ridge or has(request.job.options, POLYNOMIAL)
        or suits_lanes(&request.job, tile_rows(request))
    )
    if chunk.in_lanes:
        tiles = tiles_together(request)
        lay_out_tile_fit(&chunk.own_fits, arena, request, tiles)
        chunk.queue = <isize*>take(arena, tiles * LANES, sizeof(isize))
    else:
        lay_out_matrix_fit(&chunk.own_matrix, arena, request, 1, 0)


cdef inline void empty_queue(SeriesChunk* chunk) noexcept nogil:
    """Fit and write the queued series by their own reflections."""
    if chunk.queued:
        list_systems(&chunk.own_fits, chunk.queue, chunk.queued)
        fit_tiles(&chunk.own_fits, 0, pieces(chunk.queued, LANES))
    chunk.queued = 0


cdef inline void queue_series(SeriesChunk* chunk, isize system) noexcept nogil:
    """Queue a series for its own reflections, and fit the queue once it is full."""
    if not chunk.in_lanes:
        prepare_system(&chunk.own_matrix, system)
        answer_system(&chunk.own_matrix, system)
        return
    chunk.queue[chunk.queued] = system
    chunk.queued += 1
    if chunk.queued == capacity_of(&chunk.own_fits):
        empty_queue(chunk)


cdef inline inlined queue_lanes(
    const SeriesBatch* batch, SeriesChunk* chunk, isize column, unsigned chosen
) noexcept nogil:
    """Queue the chosen lanes of the pack of series from `column` on."""
    cdef isize lane
    if chosen:
        for lane in range(min(<isize>LANES, batch.stop - column)):
            if chosen >> lane & 1:
                queue_series(chunk, column + lane)
