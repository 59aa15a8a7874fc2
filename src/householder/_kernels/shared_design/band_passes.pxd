"""The passes over a band of strips, which read a raster where it lies, a few rows at a time.

Their sums are those of products.pxd in the same order, so that a series has the same bits
whether its strip is read in place or gathered.
"""

from libc.math cimport INFINITY, NAN

from ..base.arena cimport CACHE_LINE, pieces
from ..base.tuning cimport GROUP, STRIP
from ..base.views cimport FLOAT32, SIGNED16, UNSIGNED16, Kind, isize
from ..simd.pack cimport *
from ..tiles.convert cimport part_size
from ..tiles.tile cimport own_kind
from .basis cimport OWN_GAPS, Basis, count_pairs
from .correction cimport ErrorBound
from .products cimport SHORT_SUM, table_at
from .rasters cimport load_raster
from .strips cimport StripFit
from .tuning cimport FEW_COLUMNS, PATCH_ROWS

cdef enum:
    FEW_PAIRS = FEW_COLUMNS * (FEW_COLUMNS + 1) // 2

cdef enum Stage:  # the pass that a strip waits for, or its outcome
    TO_PROJECT
    TO_PROJECT_GAPS
    TO_SUBTRACT
    TO_SUBTRACT_GAPS
    FITTED
    GIVEN_UP

cdef enum Flags:  # what a raster of bytes beside the values says
    UNFLAGGED
    HIDING  # a mask: those that are set are gaps
    CHOOSING  # boolean weights: those that are set are used

# How to read a band's entries. It is a constant in every pass.
ctypedef struct Reading:
    Kind kind
    Flags flags

ctypedef struct BandStrip:
    Stage stage
    pack z[FEW_COLUMNS * STRIP]  # and then x
    reals sums[STRIP]  # of the squares of the series, and then of their residuals
    mask present[STRIP]
    StripFit fit
    ErrorBound bounds[STRIP]
    pack gram[FEW_PAIRS * STRIP]
    pack earlier_z[FEW_COLUMNS * STRIP]  # the sums of the runs before this one
    pack earlier_gram[FEW_PAIRS * STRIP]

ctypedef struct Band:
    BandStrip* strips
    isize capacity, count  # in strips
    isize first  # column
    const char* start
    isize stride  # from row to row
    Reading reading
    const char* flags
    isize flag_stride
    pack* converted  # room for series that cannot be read where they lie

# A few rows of a strip, with the same rows of the tables.
ctypedef struct Patch:
    const char* start
    isize stride, rows
    isize ahead  # bytes from each row to one that is soon needed
    const char* flags
    isize flag_stride, flags_ahead
    scalar* q  # or A, to subtract the fit
    scalar* pairs
    isize spacing  # of the table of pairs


cdef inline inlined load_entries(
    const Patch* patch, isize c, Reading reading, pack* value
) noexcept nogil:
    """Load pack c of the patch's first row, with NaN for each entry that is left out."""
    value[0] = load_raster(patch.start, c, reading.kind)
    if reading.flags == UNFLAGGED:
        return
    cdef mask is_set = load_bytes(patch.flags + c * LANES) > splat(0)
    if reading.flags == HIDING:
        value[0] = choose(is_set, constant(NAN), value[0])
    else:  # a NaN that is chosen is no gap; as an infinity, it has the strip given up
        value[0] = choose(is_number(value[0]), value[0], constant(INFINITY))
        value[0] = choose(is_set, value[0], constant(NAN))


cdef inline inlined next_row(Patch* patch, Reading reading) noexcept nogil:
    patch.start += patch.stride
    if reading.flags != UNFLAGGED:
        prefetch(patch.flags + patch.flags_ahead)
        patch.flags += patch.flag_stride


cdef inline inlined pass_patch(
    BandStrip* strip, Patch patch, Stage stage, Reading reading, isize n
) noexcept nogil:
    """Add the patch's part of Qᵀy to z, or subtract Ax; in either case add up the squares."""
    cdef pack z[FEW_COLUMNS * STRIP]
    cdef reals parts[STRIP]
    cdef pack given, value, factor
    cdef isize i, j, c
    for j in range(n * STRIP):
        z[j] = strip.z[j]
    for i from 0 <= i < patch.rows by GROUP:
        for c in range(STRIP):
            parts[c] = splat(0)
        for _ in range(min(patch.rows - i, <isize>GROUP)):
            for c in range(pieces(STRIP * LANES * part_size(reading.kind), CACHE_LINE)):
                prefetch(patch.start + patch.ahead + c * CACHE_LINE)
            for c in range(STRIP):
                load_entries(&patch, c, reading, &given)
                value = given
                for j in range(n):
                    factor = broadcast(<char*>(patch.q + j), sizeof(real))
                    if stage == TO_PROJECT:
                        z[j * STRIP + c] = mul_add(factor, value, z[j * STRIP + c])
                    else:
                        value = mul_sub(factor, z[j * STRIP + c], value)
                if stage == TO_SUBTRACT_GAPS:
                    value = keep(is_number(given), value)
                parts[c] = add_square(value, parts[c])
            next_row(&patch, reading)
            patch.q += GROUP
        for c in range(STRIP):
            strip.sums[c] = strip.sums[c] + parts[c]
    if stage == TO_PROJECT:
        for j in range(n * STRIP):
            strip.z[j] = z[j]


cdef inline inlined project_gaps(
    BandStrip* strip, Patch patch, isize c, Reading reading, isize n
) noexcept nogil:
    """Add the patch's parts of QᵀWy and QᵀWQ for pack c alone, whose sums fill the registers."""
    cdef pack z[FEW_COLUMNS]
    cdef pack gram[FEW_PAIRS]
    cdef reals part, count = strip.fit.counts[c]
    cdef pack value, weight
    cdef scalar* pair
    cdef isize i, j
    for j in range(n):
        z[j] = strip.z[j * STRIP + c]
    for j in range(count_pairs(n)):
        gram[j] = strip.gram[j * STRIP + c]
    for i from 0 <= i < patch.rows by GROUP:
        part = splat(0)
        for _ in range(min(patch.rows - i, <isize>GROUP)):
            prefetch(patch.start + patch.ahead + c * LANES * part_size(reading.kind))
            load_entries(&patch, c, reading, &value)
            weight, value = keep(is_number(value), constant(1)), keep(is_number(value), value)
            part, count = add_square(value, part), count + weight.re
            for j in range(n):
                z[j] = mul_add(broadcast(<char*>(patch.q + j), sizeof(real)), value, z[j])
            for j in range(count_pairs(n)):
                pair = patch.pairs + j // GROUP * patch.spacing + j % GROUP
                gram[j] = mul_add(broadcast(<char*>pair, sizeof(real)), weight, gram[j])
            next_row(&patch, reading)
            patch.q, patch.pairs = patch.q + GROUP, patch.pairs + GROUP
        strip.sums[c] = strip.sums[c] + part
    strip.fit.counts[c] = count
    for j in range(n):
        strip.z[j * STRIP + c] = z[j]
    for j in range(count_pairs(n)):
        strip.gram[j * STRIP + c] = gram[j]


cdef inline inlined look_for_gaps(BandStrip* strip, Patch patch, Reading reading) noexcept nogil:
    """Send the strip to TO_PROJECT_GAPS once one of its series has had both a number and a NaN."""
    cdef mask present[STRIP]
    cdef mask has_nan = no_lanes(), partial = no_lanes()
    cdef pack value
    cdef isize c
    for c in range(STRIP):
        present[c] = strip.sums[c] == strip.sums[c]
        has_nan, present[c] = has_nan | ~present[c], present[c] | strip.present[c]
    if bits(has_nan):
        for _ in range(patch.rows):
            for c in range(STRIP):
                load_entries(&patch, c, reading, &value)
                present[c] = present[c] | is_number(value)
            next_row(&patch, reading)
    for c in range(STRIP):
        strip.present[c] = present[c]
        partial = partial | present[c] & ~(strip.sums[c] == strip.sums[c])
    if bits(partial):
        strip.stage = TO_PROJECT_GAPS


cdef inline inlined end_run(
    pack* sums, pack* earlier, isize count, bint first, bint last
) noexcept nogil:
    """Set a run's sums aside, or after the last one leave the totals in their place."""
    cdef isize j
    for j in range(count):
        earlier[j] = sums[j] if first else earlier[j] + sums[j]
        sums[j] = earlier[j] if last else constant(0)


cdef inline outlined end_runs(
    Band* band, isize n, Stage stage, bint first, bint last
) noexcept nogil:
    """End a run of SHORT_SUM rows in each strip that is at this stage."""
    cdef BandStrip* strip
    cdef isize s
    for s in range(band.count):
        strip = band.strips + s
        if strip.stage == stage:
            end_run(strip.z, strip.earlier_z, n * STRIP, first, last)
        if strip.stage == stage == TO_PROJECT_GAPS:
            end_run(strip.gram, strip.earlier_gram, count_pairs(n) * STRIP, first, last)


cdef inline inlined pass_band_as(
    Band* band, const Basis* basis, Stage stage, Reading reading
) noexcept nogil:
    """Make the pass of `pass_band`, compiled for one stage and one type of entry."""
    cdef isize s, c, row, done, m = basis.m, width = STRIP * LANES * part_size(reading.kind)
    cdef bint integers = reading.kind == SIGNED16 or reading.kind == UNSIGNED16
    cdef bint projecting = stage == TO_PROJECT or stage == TO_PROJECT_GAPS
    cdef BandStrip* strip
    cdef Patch patch
    if integers and (stage == TO_PROJECT_GAPS or stage == TO_SUBTRACT_GAPS):
        return
    if reading.flags == CHOOSING and (stage == TO_PROJECT or stage == TO_SUBTRACT):
        return
    patch.stride, patch.ahead = band.stride, PATCH_ROWS * band.stride
    patch.flag_stride, patch.flags_ahead = band.flag_stride, PATCH_ROWS * band.flag_stride
    for row from 0 <= row < m by PATCH_ROWS:
        patch.start, patch.rows = band.start + row * band.stride, min(m - row, <isize>PATCH_ROWS)
        patch.q = table_at(&basis.q if projecting else &basis.design, row, 0)
        if stage == TO_PROJECT_GAPS:
            patch.pairs, patch.spacing = table_at(&basis.pairs, row, 0), basis.pairs.spacing
        if row + PATCH_ROWS >= m:  # the next band's first rows
            patch.ahead = band.count * width - row * band.stride
            patch.flags_ahead = band.count * STRIP * LANES - row * band.flag_stride
        patch.flags = band.flags + row * band.flag_stride
        for s in range(band.count):
            strip = band.strips + s
            if strip.stage == stage == TO_PROJECT_GAPS:
                for c in range(STRIP):
                    inlined_for(basis.n, 1, FEW_COLUMNS, project_gaps, strip, patch, c, reading)
            elif strip.stage == stage:
                inlined_for(basis.n, 1, FEW_COLUMNS, pass_patch, strip, patch, stage, reading)
                if stage == TO_PROJECT and basis.variety == OWN_GAPS and not integers:
                    look_for_gaps(strip, patch, reading)
            patch.start += width
            if reading.flags != UNFLAGGED:
                patch.flags += STRIP * LANES
        done = row + patch.rows
        if projecting and m > SHORT_SUM and (done % SHORT_SUM == 0 or done == m):
            end_runs(band, basis.n, stage, done == SHORT_SUM, done == m)


cdef inline inlined pass_band(Band* band, const Basis* basis, Stage stage) noexcept nogil:
    """Read all rows of the band's strips that are at this stage, which must be a constant."""
    cdef isize s = 0
    while s < band.count and band.strips[s].stage != stage:
        s += 1
    if s == band.count:
        return
    if band.reading.flags == HIDING:
        pass_band_as(band, basis, stage, Reading(own_kind(), HIDING))
    elif band.reading.flags == CHOOSING:
        pass_band_as(band, basis, stage, Reading(own_kind(), CHOOSING))
    elif band.reading.kind == own_kind():
        pass_band_as(band, basis, stage, Reading(own_kind(), UNFLAGGED))
    elif band.reading.kind == FLOAT32:
        pass_band_as(band, basis, stage, Reading(FLOAT32, UNFLAGGED))
    elif band.reading.kind == SIGNED16:
        pass_band_as(band, basis, stage, Reading(SIGNED16, UNFLAGGED))
    else:
        pass_band_as(band, basis, stage, Reading(UNSIGNED16, UNFLAGGED))
