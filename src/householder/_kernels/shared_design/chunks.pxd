"""One thread's part of fit_series: gathers a chunk of series, fits its strips and writes them."""

from libc.stdint cimport int64_t

from ..base.arena cimport Arena, pieces, round_up, take
from ..base.tuning cimport GROUP, STRIP
from ..base.views cimport View, isize
from ..fitting.loader cimport Loader, Tally, count_of, start_loader
from ..fitting.matrix_fit cimport MatrixFit
from ..fitting.request cimport FitRequest
from ..fitting.solution cimport RightHandSides, Solution
from ..fitting.tile_fit cimport (
    TileFit,
    capacity_of,
    fit_tiles,
    lay_out_tile_fit,
    list_systems,
    tiles_together,
)
from ..fitting.writer cimport Writer, lay_out_writer, write_sides, write_solution
from ..rank.estimates cimport invert_diagonal
from ..simd.pack cimport *
from ..steps.back_substitution cimport upper_triangle
from ..tiles.gather cimport store_integer
from ..tiles.matrix cimport Matrix, entry, of_tile
from ..tiles.prefetch cimport Lookahead, add_stream, aim_streams, take_stream
from ..tiles.tile cimport Lanes, copy_packs, first_lanes, over_columns, over_systems
from .band_passes cimport FITTED, Band, BandStrip
from .bands cimport fit_band, lay_out_band, open_band, suits_bands
from .basis cimport COMPLETE, OWN_WEIGHTS, Basis, count_pairs
from .correction cimport finish_strip
from .gram cimport BasisSolver, find_own_triangle, lay_out_basis_solver
from .products cimport Pace, SeriesStrip, keep_pace
from .rasters cimport gather_strip
from .sharing cimport SharedDesign
from .strips cimport StripFit, project_series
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
    TileFit own_fits  # for rejected series, which get their own reflections
    isize* queue  # those that wait to fill its tiles
    isize queued


cdef inline void lay_out_series_chunk(
    SeriesChunk* chunk, Arena* arena, SeriesBatch* batch
) noexcept nogil:
    """Take one thread's scratch, and set up its prefetch. batch.width and writing must be set."""
    cdef const FitRequest* request = batch.request
    cdef Basis* basis = &batch.basis
    cdef isize n = basis.n, width = batch.width
    cdef isize entries = round_up(basis.rows, GROUP) * STRIP, tiles = 1
    cdef isize groups = pieces(n, GROUP) * (1 if DOUBLE else 2)  # float32 needs its residuals
    if basis.variety == OWN_WEIGHTS:
        groups = pieces(count_pairs(n), GROUP)
    chunk.steps = (1 + groups) * pieces(basis.m, ROWS_PER_FETCH)
    cdef isize steps = width // STRIP * chunk.steps
    start_loader(&chunk.loader, &request.job, &request.rows, &request.plan)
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
    if batch.shared.as_systems:
        tiles = tiles_together(request)
        lay_out_tile_fit(&chunk.own_fits, arena, request, tiles)
        chunk.queue = <isize*>take(arena, tiles * LANES, sizeof(isize))


cdef inline void empty_queue(SeriesChunk* chunk) noexcept nogil:
    """Fit and write the queued series by their own reflections."""
    if chunk.queued:
        list_systems(&chunk.own_fits, chunk.queue, chunk.queued)
        fit_tiles(&chunk.own_fits, 0, pieces(chunk.queued, LANES))
    chunk.queued = 0


cdef inline void queue_series(SeriesChunk* chunk, isize system) noexcept nogil:
    """Queue a series for its own reflections, and fit the queue once it is full."""
    chunk.queue[chunk.queued] = system
    chunk.queued += 1
    if chunk.queued == capacity_of(&chunk.own_fits):
        empty_queue(chunk)


cdef inline unsigned has_own_errors(SeriesBatch* batch, StripFit* fit, isize c) noexcept nogil:
    """Return the lanes of pack c that `write_own` must write."""
    if batch.writing == EACH_APART:
        return bits(~fit.rejected[c])
    return bits(fit.own[c] | (fit.counts[c] == splat(0)))


cdef inline void write_own(
    SeriesBatch* batch, SeriesChunk* chunk, isize place, isize system, unsigned chosen
) noexcept nogil:
    """Write the chosen series of one pack, with errors from their own triangles."""
    cdef Solution solution = batch.basis.fit.solution
    cdef Lanes lanes = over_systems(system, batch.stop)
    cdef isize i, j, n = batch.basis.n
    cdef mask own = chunk.fits[place // STRIP].own[place % STRIP]
    cdef Matrix shared = solution.r.matrix
    cdef RightHandSides sides = RightHandSides(
        chunk.own_x, chunk.sides.spare, 1, chunk.sides.rss + place, chunk.sides.exponents + place,
        NULL,
    )
    cdef Tally tally
    solution.r = upper_triangle(of_tile(chunk.triangle, n), n, chunk.inverses)
    if bits(own):
        find_own_triangle(&batch.basis, &chunk.solver, place % STRIP, chunk.triangle)
    if bits(~own):
        for i in range(n):
            for j in range(i, n):
                chunk.triangle[i * n + j] = choose(
                    own, chunk.triangle[i * n + j], entry(shared, i, j)
                )
    invert_diagonal(solution.r.matrix, n, solution.rank, chunk.inverses)
    for j in range(LANES):
        tally.count[j] = lanes_of(chunk.fits[place // STRIP].counts + place % STRIP)[j]
    solution.tally, solution.too_few_rows = &tally, count_of(&tally) == splat(0)
    for j in range(n):
        sides.x[j] = chunk.sides.x[j * chunk.sides.width + place]
    write_solution(&chunk.writer, &solution, &sides, &lanes, chosen)


cdef inline inlined scatter_integers(
    const View* view, const Lanes* lanes, reals values
) noexcept nogil:
    """Store a whole number for each live lane's system, if the view is present."""
    cdef isize lane, stride = view.systems.stride
    cdef char* first = view.data
    if first == NULL or view.systems.outer or lanes.live < LANES:
        for lane in range(lanes.live):
            store_integer(view, lanes.system + lane, 0, <int64_t>lanes_of(&values)[lane])
        return
    first += lanes.system * stride
    for lane in range(LANES):
        (<int64_t*>(first + lane * stride))[0] = <int64_t>lanes_of(&values)[lane]


cdef inline inlined write_counts(SeriesBatch* batch, reals counts, isize column) noexcept nogil:
    """Write nobs and the rank for the pack of series from `column` on."""
    cdef Lanes lanes = over_systems(column, batch.stop)
    cdef reals ranks = keep(counts > splat(0), splat(<double>batch.basis.n))
    scatter_integers(&batch.request.out.nobs, &lanes, counts)
    scatter_integers(&batch.request.out.rank, &lanes, ranks)


cdef inline pack* take_from_band(
    SeriesBatch* batch, SeriesChunk* chunk, const Lanes* lanes, isize stop, StripFit* fit
) noexcept nogil:
    """Copy a strip's fit from its band and return its x, or NULL if it must be gathered.

    Bands are fitted as they are reached, up to column `stop`.
    """
    cdef Band* band = &chunk.band
    cdef BandStrip* strip
    if lanes.column >= band.first + band.count * STRIP * LANES:
        if chunk.solver.correcting:  # then most of a band would be given up
            return NULL
        band.first = lanes.column
        band.count = min(band.capacity, (stop - band.first) // (STRIP * LANES))
        if band.count <= 0:
            return NULL
        open_band(band, &batch.shared, lanes, batch.basis.m)
        fit_band(band, &batch.basis, &chunk.loader, &chunk.solver)
    strip = band.strips + (lanes.column - band.first) // (STRIP * LANES)
    if strip.stage != FITTED:
        return NULL
    fit[0] = strip.fit
    if batch.writing != TOGETHER and batch.basis.variety != COMPLETE:
        copy_packs(strip.gram, chunk.solver.gram, count_pairs(batch.basis.n) * STRIP)
    return strip.z


cdef inline void fit_chunk(
    SeriesBatch* batch, SeriesChunk* chunk, isize first, isize stop
) noexcept nogil:
    """Fit and write a chunk of series from column `first` on, and queue those that are rejected.

    The basis must be usable. The thread's task ends at `stop`.
    """
    cdef Basis* basis = &batch.basis
    cdef SharedDesign* shared = &batch.shared
    cdef Lanes lanes = over_columns(0 if shared.as_systems else batch.system, first, batch.stop)
    cdef isize j, c, lane, place, column, used = min(batch.width, pieces(lanes.live, LANES))
    cdef isize width = round_up(used, STRIP)
    cdef bint banded = suits_bands(basis, shared)
    cdef unsigned apart
    cdef Pace pace
    cdef SeriesStrip strip = chunk.series
    cdef StripFit* fit
    cdef pack* x
    cdef Lanes part
    if first + batch.width * LANES < batch.stop:
        aim_streams(&chunk.ahead, lanes.system, 0, first + batch.width * LANES)
    chunk.sides.width = width
    for place from 0 <= place < width by STRIP:
        fit = chunk.fits + place // STRIP
        fit.omitted, part = False, over_columns(lanes.system, first + place * LANES, batch.stop)
        x = take_from_band(batch, chunk, &part, stop, fit) if banded else <pack*>NULL
        if x == NULL:
            pace, x = Pace(&chunk.ahead, chunk.steps), chunk.solver.x
            gather_strip(&shared.values, &part, basis.m, strip.values, &pace)
            if basis.variety == OWN_WEIGHTS:
                gather_strip(&shared.weights, &part, basis.m, strip.weights, &pace)
            project_series(basis, &chunk.loader, &chunk.solver, strip, fit, &pace)
            finish_strip(basis, &chunk.solver, strip, fit, &pace)
            keep_pace(&pace, pace.steps)
        for j in range(basis.n):
            copy_packs(x + j * STRIP, chunk.sides.x + j * width + place, STRIP)
        if fit.omitted and not chunk.loader.report.omitted:
            chunk.loader.report.omitted = True
        for c in range(STRIP):
            chunk.sides.rss[place + c] = fit.rss[c]
            chunk.sides.exponents[place + c] = fit.exponents[c]
            column = first + (place + c) * LANES
            if batch.writing != TOGETHER and column < batch.stop and has_own_errors(batch, fit, c):
                write_own(batch, chunk, place + c, column, has_own_errors(batch, fit, c))
    if batch.writing != EACH_APART:
        write_chunk(batch, chunk, &lanes, used)
    if shared.as_systems:
        for place in range(used):
            fit, column = chunk.fits + place // STRIP, first + place * LANES
            write_counts(batch, fit.counts[place % STRIP], column)
            apart = bits(fit.rejected[place % STRIP]) & first_lanes(batch.stop - column)
            if apart:
                for lane in range(LANES):
                    if apart >> lane & 1:
                        queue_series(chunk, column + lane)


cdef inline void write_chunk(
    SeriesBatch* batch, SeriesChunk* chunk, const Lanes* lanes, isize used
) noexcept nogil:
    """Write the series that share the design's triangle."""
    cdef MatrixFit* design = &batch.basis.fit
    cdef RightHandSides sides = chunk.sides
    cdef Lanes part = lanes[0]
    cdef StripFit* fit
    cdef isize j, place
    cdef unsigned chosen
    if batch.writing == TOGETHER:
        write_sides(&design.writer, &design.solution, &sides, lanes, ALL_LANES)
        return
    sides.x, sides.width = chunk.own_x, 1
    for place in range(used):
        fit = chunk.fits + place // STRIP
        for j in range(batch.basis.n):
            sides.x[j] = chunk.sides.x[j * chunk.sides.width + place]
        chosen = ALL_LANES & ~has_own_errors(batch, fit, place % STRIP)
        if chosen:
            write_sides(&design.writer, &design.solution, &sides, &part, chosen)
        sides.rss, sides.exponents = sides.rss + 1, sides.exponents + 1
        part.column, part.live = part.column + LANES, part.live - LANES
