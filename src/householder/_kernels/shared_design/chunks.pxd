"""One thread's part of fit_series: gathers a chunk of series, fits its strips and writes them."""

from ..base.arena cimport pieces, round_up
from ..base.tuning cimport GROUP, STRIP
from ..base.views cimport isize
from ..fitting.matrix_fit cimport solve_scaled
from ..qr.scaling cimport not_a_number
from ..qr.side_chunks cimport Chunk
from ..rank.rule cimport least_rank
from ..simd.pack cimport *
from ..tiles.prefetch cimport aim_streams
from ..tiles.tile cimport Lanes, copy_packs, fill, over_columns, over_systems
from .band_passes cimport FITTED, Band, BandStrip
from .bands cimport fit_band, open_band, suits_bands
from .basis cimport COMPLETE, OWN_WEIGHTS, PROJECTED, REDUCED, REFLECTED, Basis, count_pairs
from .correction cimport finish_strip, reject_series
from .own_ridge cimport solve_reduced
from .products cimport Pace, SeriesStrip, keep_pace
from .rasters cimport gather_strip
from .series_batch cimport EACH_APART, TOGETHER, SeriesBatch, SeriesChunk, queue_lanes
from .series_writer cimport has_own_errors, write_chunk, write_counts, write_own
from .sharing cimport SharedDesign
from .strips cimport StripFit, is_complete, project_series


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


cdef inline outlined reflect_complete(
    SeriesBatch* batch, SeriesChunk* chunk, const Lanes* lanes, StripFit* fit, Pace* pace
) noexcept nogil:
    """Give a strip's complete series the answers that the matrix engine has for columns of b."""
    cdef Basis* basis = &batch.basis
    cdef Chunk* sides = &chunk.reflected
    cdef pack* x = chunk.solver.x
    cdef mask complete
    cdef unsigned found = 0
    cdef isize j, c
    for c in range(STRIP):
        found |= bits(is_complete(fit, c))
    if not found:
        return
    if fit.weighted:  # the strip has been scaled for the others
        gather_strip(&batch.shared.values, lanes, basis.m, sides.b, NULL)
    sides.ahead, pace.steps = pace.ahead, 0  # the reflectors take the steps that are left
    solve_scaled(&basis.fit, sides)
    fill(sides.b + basis.m * STRIP, STRIP, basis.rows - basis.m + GROUP, STRIP, constant(0))
    for c in range(STRIP):
        complete = is_complete(fit, c)
        fit.rss[c] = choose(complete, sides.rss[c], fit.rss[c])
        fit.exponents[c] = choose(complete, sides.exponents[c], fit.exponents[c])
        for j from c <= j < basis.n * STRIP by STRIP:
            x[j] = choose(complete, sides.x[j], x[j])


cdef inline outlined reject_higher_ranks(
    SeriesBatch* batch, SeriesChunk* chunk, isize column, StripFit* fit
) noexcept nogil:
    """Reject the series that are known to have a higher rank than the weighted design shows."""
    cdef Lanes lanes
    cdef isize c
    for c in range(min(<isize>STRIP, pieces(batch.stop - column, LANES))):
        lanes = over_systems(column + c * LANES, batch.stop)
        reject_series(
            &batch.basis, &chunk.solver, fit, c,
            least_rank(&batch.request.rule, &lanes) > splat(<double>batch.basis.rank),
        )


cdef inline pack* fit_strip(
    SeriesBatch* batch, SeriesChunk* chunk, const Lanes* lanes, StripFit* fit
) noexcept nogil:
    """Gather and fit a strip, and return its x."""
    cdef Basis* basis = &batch.basis
    cdef SeriesStrip strip = chunk.series
    cdef Pace pace = Pace(&chunk.ahead, chunk.steps)
    cdef isize i
    gather_strip(&batch.shared.values, lanes, basis.m, strip.values, &pace)
    if basis.variety == OWN_WEIGHTS:
        gather_strip(&batch.shared.weights, lanes, basis.m, strip.weights, &pace)
    project_series(basis, &chunk.loader, &chunk.solver, strip, fit, &pace)
    if fit.weighted or basis.treatment != REFLECTED:
        finish_strip(basis, &chunk.solver, strip, fit, &pace)
    if basis.treatment == REFLECTED:  # only those with triangles of their own have answers so far
        for i in range(basis.n * STRIP):
            chunk.solver.x[i] = choose(fit.own[i % STRIP], chunk.solver.x[i], not_a_number())
        reflect_complete(batch, chunk, lanes, fit, &pace)
    if basis.rank < basis.n and batch.shared.as_systems:
        reject_higher_ranks(batch, chunk, lanes.column, fit)
    keep_pace(&pace, pace.steps)
    return chunk.solver.x


cdef inline void fit_chunk(
    SeriesBatch* batch, SeriesChunk* chunk, isize first, isize stop
) noexcept nogil:
    """Fit and write a chunk of series from column `first` on, and queue those that are rejected.

    The design must not be UNSHARED. The thread's task ends at `stop`.
    """
    cdef Basis* basis = &batch.basis
    cdef SharedDesign* shared = &batch.shared
    cdef Lanes lanes = over_columns(0 if shared.as_systems else batch.system, first, batch.stop)
    cdef isize j, c, place, column, used = min(batch.width, pieces(lanes.live, LANES))
    cdef isize width = round_up(used, STRIP)
    cdef bint banded = basis.treatment == PROJECTED and suits_bands(basis, shared)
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
            x = fit_strip(batch, chunk, &part, fit)
        if fit.omitted and not chunk.loader.report.omitted:
            chunk.loader.report.omitted = True
        if basis.treatment == REDUCED:
            solve_reduced(batch, chunk, fit, part.column)
            continue
        for j in range(basis.n):
            copy_packs(x + j * STRIP, chunk.sides.x + j * width + place, STRIP)
        for c in range(STRIP):
            chunk.sides.rss[place + c] = fit.rss[c]
            chunk.sides.exponents[place + c] = fit.exponents[c]
            column = first + (place + c) * LANES
            if batch.writing != TOGETHER and column < batch.stop and has_own_errors(batch, fit, c):
                write_own(batch, chunk, place + c, column, has_own_errors(batch, fit, c))
    if basis.treatment == REDUCED:
        return
    if batch.writing != EACH_APART:
        write_chunk(batch, chunk, &lanes, used)
    if shared.as_systems:
        for place in range(used):
            fit, column = chunk.fits + place // STRIP, first + place * LANES
            write_counts(batch, fit.counts[place % STRIP], column)
            queue_lanes(batch, chunk, column, bits(fit.rejected[place % STRIP]))
