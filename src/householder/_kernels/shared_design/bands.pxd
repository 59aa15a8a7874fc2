"""Fits a few columns, such as a trend, to a raster, a band of strips at a time.

With so little arithmetic the reading is all. Going down a strip touches a page for each row, and
rows a power of two apart evict one another, so a band is read across. A strip that needs scaling
or a correction is given up, and left to be gathered and fitted by itself.
"""

from ..base.arena cimport CACHE_LINE, Arena, take
from ..base.tuning cimport STRIP
from ..base.views cimport BOOLEAN, View, address, isize
from ..fitting.loader cimport Loader
from ..qr.scaling cimport in_safe_range
from ..simd.pack cimport *
from ..steps.sums cimport PLAIN_SUM
from ..tiles.gather cimport gather
from ..tiles.tile cimport Lanes, copy_packs, fill, own_kind
from .band_passes cimport (
    CHOOSING,
    FEW_PAIRS,
    FITTED,
    GIVEN_UP,
    HIDING,
    TO_PROJECT,
    TO_PROJECT_GAPS,
    TO_SUBTRACT,
    TO_SUBTRACT_GAPS,
    UNFLAGGED,
    Band,
    BandStrip,
    Flags,
    Reading,
    pass_band,
)
from .basis cimport OWN_GAPS, OWN_WEIGHTS, Basis, count_pairs
from .correction cimport find_inexact, solve_for_x
from .gram cimport BasisSolver, judge_gram, reset_unsolved, solve_gram
from .rasters cimport is_raster, lies_side_by_side
from .sharing cimport SharedDesign
from .strips cimport all_rss_known, finish_projection, note_verdicts, sort_by_counts
from .tuning cimport BAND_BYTES, FEW_COLUMNS, PATCH_ROWS, WIDEST_CHUNK


cdef inline bint suits_bands(const Basis* basis, const SharedDesign* shared) noexcept nogil:
    """Tell whether these series can be read in bands. Longer sums would need compensation."""
    return (
        LANES > 1 and lies_side_by_side(&shared.values) and basis.n <= FEW_COLUMNS
        and basis.rows == basis.m <= 2 * PLAIN_SUM
        and (basis.variety != OWN_WEIGHTS or flags_of(shared) == CHOOSING)
        and basis.root_weights == NULL and not basis.dropped_count
    )


cdef inline Flags flags_of(const SharedDesign* shared) noexcept nogil:
    """Return the kind of flags that the passes can read where they lie."""
    cdef const View* weights = &shared.weights
    if shared.variety == OWN_WEIGHTS:
        if weights.kind == BOOLEAN and weights.missing == NULL and lies_side_by_side(weights):
            return CHOOSING
    elif shared.values.missing != NULL and lies_side_by_side(<View*>shared.values.missing):
        return HIDING
    return UNFLAGGED


cdef inline isize converted_ld(isize strips) noexcept nogil:
    """Return the packs in a converted row. Rows a power of two apart would evict one another."""
    return strips * STRIP + CACHE_LINE // sizeof(pack)


cdef inline void lay_out_band(
    Band* band, Arena* arena, const Basis* basis, const SharedDesign* shared
) noexcept nogil:
    """Take one thread's scratch for a band."""
    cdef isize width = min(BAND_BYTES // basis.m, <isize>WIDEST_CHUNK)
    band.capacity, band.count, band.first = max(1, width // (STRIP * <isize>sizeof(pack))), 0, 0
    band.strips = <BandStrip*>take(arena, band.capacity, sizeof(BandStrip))
    band.converted = NULL
    if basis.n <= FEW_COLUMNS and basis.m <= 2 * PLAIN_SUM and (
        shared.variety == OWN_WEIGHTS or not is_raster(&shared.values)
    ):
        band.converted = <pack*>take(arena, basis.m * converted_ld(band.capacity), sizeof(pack))


cdef inline void open_band(
    Band* band, const SharedDesign* shared, const Lanes* lanes, isize m
) noexcept nogil:
    """Point the band at its strips, from `lanes` on. Unless they are a raster, make them one."""
    cdef View values = shared.values
    cdef const View* flags = &shared.weights
    cdef isize row, ld = converted_ld(band.capacity)
    band.reading, band.flag_stride = Reading(values.kind, flags_of(shared)), 0
    band.flags = NULL
    if band.reading.flags == HIDING:
        flags, values.missing = <View*>values.missing, NULL
    if band.reading.flags != UNFLAGGED:
        band.flags = address(flags, lanes.system, 0, lanes.column)
        band.flag_stride = flags.row_stride
    if is_raster(&values) and (band.reading.flags == UNFLAGGED or values.kind == own_kind()):
        band.start, band.stride = address(&values, lanes.system, 0, lanes.column), values.row_stride
        return
    band.start, band.stride = <char*>band.converted, ld * sizeof(pack)
    band.reading.kind = own_kind()
    for row from 0 <= row < m by PATCH_ROWS:
        gather(
            &values, lanes, row, min(m - row, <isize>PATCH_ROWS), band.count * STRIP,
            band.converted + row * ld, ld,
        )


cdef inline void clear_sums(BandStrip* strip) noexcept nogil:
    cdef isize c
    fill(strip.z, 0, 1, FEW_COLUMNS * STRIP, constant(0))
    if strip.stage == TO_PROJECT_GAPS:
        fill(strip.gram, 0, 1, FEW_PAIRS * STRIP, constant(0))
    for c in range(STRIP):
        strip.sums[c], strip.fit.counts[c], strip.present[c] = splat(0), splat(0), no_lanes()


cdef inline void solve_strip(
    BandStrip* strip, Basis* basis, const Loader* loader, BasisSolver* solver
) noexcept nogil:
    """Solve for a projected strip's x, and set the stage that comes next."""
    cdef bint gappy = strip.stage == TO_PROJECT_GAPS
    cdef isize c, pairs = count_pairs(basis.n) * STRIP
    cdef mask has_nan
    strip.stage, strip.fit.omitted, strip.fit.weighted = GIVEN_UP, False, gappy
    for c in range(STRIP):
        has_nan = ~(strip.sums[c] == strip.sums[c])
        if not gappy:
            strip.fit.counts[c] = keep(
                ~has_nan if basis.variety == OWN_GAPS else every_lane(), splat(<double>basis.m)
            )
        if bits(~has_nan & (strip.fit.counts[c] > splat(0)) & ~in_safe_range(strip.sums[c])):
            return
        strip.fit.exponents[c] = splat(0)
        strip.fit.rejected[c], solver.heaviest[c] = no_lanes(), splat(1)
    sort_by_counts(basis, loader, solver, &strip.fit)
    if gappy:
        copy_packs(strip.gram, solver.gram, pairs)
        for c in range(STRIP):
            reset_unsolved(solver, basis.n, c)
        judge_gram(basis, solver)
        solve_gram(solver, basis.n, strip.z)
        copy_packs(solver.gram, strip.gram, pairs)
        note_verdicts(solver, &strip.fit)
    finish_projection(basis, loader, strip.z, strip.sums, &strip.fit)
    solve_for_x(basis, solver, &strip.fit, strip.z, strip.z, strip.bounds)
    if all_rss_known(&strip.fit):
        strip.stage = FITTED
    else:
        strip.stage = TO_SUBTRACT_GAPS if gappy else TO_SUBTRACT
    for c in range(STRIP):
        strip.sums[c] = splat(0)


cdef inline outlined fit_band(
    Band* band, Basis* basis, const Loader* loader, BasisSolver* solver
) noexcept nogil:
    """Fit all strips of the band, each of which ends as FITTED or GIVEN_UP."""
    cdef BandStrip* strip
    cdef mask inexact[STRIP]
    cdef isize s, c
    for s in range(band.count):
        band.strips[s].stage = TO_PROJECT_GAPS if band.reading.flags == CHOOSING else TO_PROJECT
        clear_sums(band.strips + s)
    pass_band(band, basis, TO_PROJECT)
    for s in range(band.count):
        if band.strips[s].stage == TO_PROJECT_GAPS:
            clear_sums(band.strips + s)
    pass_band(band, basis, TO_PROJECT_GAPS)
    for s in range(band.count):
        solve_strip(band.strips + s, basis, loader, solver)
    pass_band(band, basis, TO_SUBTRACT)
    pass_band(band, basis, TO_SUBTRACT_GAPS)
    for s in range(band.count):
        strip = band.strips + s
        if strip.stage != GIVEN_UP:
            for c in range(STRIP):
                strip.fit.rss[c] = choose(strip.fit.rss_known[c], strip.fit.rss[c], strip.sums[c])
            if find_inexact(basis, &strip.fit, strip.bounds, inexact):
                strip.stage = GIVEN_UP
            else:
                strip.stage = FITTED
