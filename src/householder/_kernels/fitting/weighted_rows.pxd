"""Loads rows of [a | b] into a tile, applying weights, omissions and equilibration on the way."""

from libc.math cimport INFINITY, frexp, isfinite, sqrt

from ..base.tuning cimport LARGEST_SIZED, NARROW
from ..base.views cimport isize
from ..qr.scaling cimport SPAN, RowScales, exponent_of, not_a_number, scaled
from ..rank.balance cimport find_peak
from ..simd.pack cimport *
from ..tiles.convert cimport read_entry
from ..tiles.gather cimport gather
from ..tiles.tile cimport copy_rows, lane_system
from .loader cimport CAREFUL, FAST, Loader, Tally, Way
from .polynomial cimport gather_powers
from .source cimport Source

cdef enum Weighing:
    UNWEIGHTED
    WEIGHTED


cdef inline void set_root(RowScales scales, isize i, isize lane, double weight) noexcept nogil:
    cdef int exponent
    lanes_of(scales.roots + i)[lane] = <real>frexp(sqrt(weight), &exponent)
    lanes_of(scales.shifts + i)[lane] = exponent


cdef inline void split_root(
    Loader* loader, Source* source, isize row, isize i, reals weight
) noexcept nogil:
    """Keep a weight's root as a fraction and an exponent, so that no product leaves the range."""
    cdef RowScales scales = loader.scales
    cdef unsigned lost = 0
    cdef isize lane
    cdef double exact
    scales.shifts[i] = exponent_of(root(weight)) + splat(1)
    scales.roots[i] = scaled(root(weight), -scales.shifts[i])
    if not DOUBLE and loader.own_weights == NULL:
        lost = bits((weight == splat(TINY)) | (weight == splat(INFINITY)))
    for lane in range(LANES if lost else 0):
        if lost >> lane & 1:
            exact = read_entry(
                &loader.rows.weights, lane_system(&source.lanes, lane),
                row + i + (source.starts[lane] if source.ragged else 0),
            )
            if isfinite(exact):
                set_root(scales, i, lane, exact)


cdef inline inlined weigh_rows(
    Loader* loader, Source* source, isize row, isize rows, isize k, pack* tile, isize ld,
    Tally* tally, reals* bulk, Weighing weighing, Way way, isize n,
) noexcept nogil:
    """Zero the rows that are left out, and weight the others."""
    cdef reals skip = splat(0), stop = splat(<double>rows), place = splat(0), count = splat(0)
    cdef reals weight = splat(1), factor, lightest = tally.lightest, heaviest = tally.heaviest
    cdef mask used, whole, omitted = no_lanes(), negative = no_lanes()
    cdef isize i, c, lane
    cdef reals first_bulk = splat(0)
    cdef pack* weights = loader.weights
    cdef reals* peaks = tally.peaks
    cdef bint omit = loader.omit, weighted = weighing == WEIGHTED, careful = way == CAREFUL
    cdef pack* line
    cdef pack value
    cdef reals few_peaks[NARROW + 1]  # on the stack, they can stay in registers
    cdef isize few = n if weighted and not careful and n <= NARROW else 0
    for c in range(few):
        few_peaks[c] = splat(0)
    for lane in range(LANES if source.ragged else 0):
        lanes_of(&skip)[lane] = <real>(source.skip[lane] - row)
        lanes_of(&stop)[lane] = <real>(source.stop[lane] - row)
    for i in range(rows):
        line = tile + i * ld
        used = (place >= skip) & (place < stop)
        place = place + splat(1)
        if weighted:
            weight = weights[i].re
            negative = negative | (used & (weight < splat(0)))
            used = used & ~(weight == splat(0))
        if omit:
            whole = weight == weight
            for c in range(n + k):
                whole = whole & is_number(line[c])
            omitted = omitted | (used & ~whole)
            used = used & whole
        count = count + keep(used, splat(1))
        if not careful and k == 1:
            first_bulk = first_bulk + keep(used, size_of(line[n]))
        elif not careful:
            for c in range(k):
                bulk[c] = bulk[c] + keep(used, size_of(line[n + c]))
        if weighted and not careful:
            lightest = smaller(lightest, choose(used, weight, lightest))
            heaviest = larger(heaviest, keep(used, weight))
            factor = root(keep(used, weight))
            for c in range(n):
                value = keep(used, line[c])
                line[c] = value * factor
                if few:
                    few_peaks[c] = larger(few_peaks[c], size_of(value))
                elif peaks != NULL:
                    peaks[c] = larger(peaks[c], size_of(value))
            for c in range(n, n + k):
                line[c] = keep(used, line[c]) * factor
            continue
        for c in range(n + k):
            line[c] = keep(used, line[c])
        if careful:
            split_root(loader, source, row, i, keep(used, weight))
            whole = loader.scales.roots[i] < splat(INFINITY)
            for c in range(n + k if bits(~whole) else 0):
                line[c] = choose(whole, line[c], not_a_number())
    if not careful and k == 1:
        bulk[0] = bulk[0] + first_bulk
    tally.lightest, tally.heaviest = lightest, heaviest
    if peaks != NULL:
        for c in range(few):
            peaks[c] = larger(peaks[c], few_peaks[c])
    for lane in range(LANES):
        tally.count[lane] += lanes_of(&count)[lane]
    if bits(omitted):
        loader.report.omitted = True
    if bits(negative):
        loader.report.negative_weight = True


cdef inline inlined weigh_sized(
    Loader* loader, Source* source, isize row, isize rows, isize k, pack* tile, isize ld,
    Tally* tally, reals* bulk, Weighing weighing,
) noexcept nogil:
    """In narrow fits, loops over the columns would cost more than the arithmetic."""
    cdef isize n = loader.shape.n
    if k == 1 and 2 <= n <= LARGEST_SIZED:
        inlined_for(
            n, 2, LARGEST_SIZED, weigh_rows, loader, source, row, rows, 1, tile, ld, tally, bulk,
            weighing, FAST,
        )
    else:
        weigh_rows(loader, source, row, rows, k, tile, ld, tally, bulk, weighing, FAST, n)


cdef inline inlined add_bulk(pack* b, isize ld, isize rows, isize k, reals* bulk) noexcept nogil:
    cdef isize i, c
    cdef reals peak
    for c in range(k):
        peak = bulk[c]
        for i in range(rows):
            peak = larger(peak, size_of(b[i * ld + c]))
        bulk[c] = peak


cdef inline void note_equilibration(
    Loader* loader, pack* tile, isize ld, isize rows, isize n
) noexcept nogil:
    """As exponents, because the factors may not be in range."""
    cdef reals peak
    cdef isize i
    for i in range(rows):
        find_peak(tile + i * ld, n, &peak)
        loader.scales.roots[i] = splat(1)
        loader.scales.shifts[i] = choose(peak == splat(0), splat(-2 * SPAN), -exponent_of(peak))


cdef inline compiled_once load_rows(
    Loader* loader, Source* source, isize row, isize rows, isize k, pack* tile, isize ld,
    Tally* tally, reals* bulk,
) noexcept nogil:
    """Load a block with the first k columns of b, whose sizes add to `bulk`.

    With a NULL `bulk` this is the careful way: the rows' factors are left in loader.scales.
    """
    cdef Weighing weighing = WEIGHTED if loader.weighted else UNWEIGHTED
    cdef isize lane, n = loader.shape.n
    if loader.polynomial:
        gather_powers(loader, &source.lanes, &source.axis, row, rows, tile, ld)
    else:
        gather(&loader.rows.a, &source.lanes, row, rows, n, tile, ld)
    gather(&loader.rows.b, &source.lanes, row, rows, k, tile + n, ld)
    if loader.own_weights != NULL:
        copy_rows(loader.own_weights + row, loader.weights, rows)
    elif loader.weighted:
        gather(&loader.rows.weights, &source.lanes, row, rows, 1, loader.weights, 1)
    if bulk == NULL and (loader.weighted or loader.omit or source.ragged):
        weigh_rows(loader, source, row, rows, k, tile, ld, tally, NULL, weighing, CAREFUL, n)
    elif loader.weighted:
        weigh_sized(loader, source, row, rows, k, tile, ld, tally, bulk, WEIGHTED)
    elif loader.omit or has_ragged_edge(source, row, rows):
        weigh_sized(loader, source, row, rows, k, tile, ld, tally, bulk, UNWEIGHTED)
    else:
        for lane in range(LANES):
            tally.count[lane] += rows
        if bulk != NULL:
            add_bulk(tile + n, ld, rows, k, bulk)
    if loader.equilibrated:
        note_equilibration(loader, tile, ld, rows, n)


cdef inline bint has_ragged_edge(Source* source, isize row, isize rows) noexcept nogil:
    cdef isize lane
    for lane in range(LANES if source.ragged else 0):
        if row < source.skip[lane] or row + rows > source.stop[lane]:
            return True
    return False
