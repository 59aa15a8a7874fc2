"""Gathers a block of rows, and applies or notes its weights and omissions."""

from libc.math cimport INFINITY

from ..base.tuning cimport LARGEST_SIZED, NARROW
from ..base.views cimport isize
from ..qr.scaling cimport SPAN, exponent_of, not_a_number
from ..rank.balance cimport find_peak
from ..simd.pack cimport *
from ..tiles.gather cimport gather
from ..tiles.tile cimport copy_packs
from .loader cimport SCALED_PIVOTED, UNSCALED, Loader, Tally, Variant
from .polynomial cimport gather_powers
from .row_source cimport RowSource
from .weighted_rows cimport (
    UNWEIGHTED,
    WEIGHTED,
    Weighing,
    note_rhs_sizes,
    has_ragged_edge,
    split_root,
)


cdef inline inlined weigh_rows(
    Loader* loader, RowSource* source, isize row, isize rows, isize k, pack* tile, isize ld,
    Tally* tally, reals* rhs_size, Weighing weighing, Variant variant, isize n,
) noexcept nogil:
    """Zero the rows that are left out, count the others, and apply or note their weights."""
    cdef reals skip = splat(0), stop = splat(<double>rows), place = splat(0), count = splat(0)
    cdef reals weight = splat(1), factor, lightest = tally.lightest, heaviest = tally.heaviest
    cdef mask used, whole, omitted = no_lanes(), negative = no_lanes()
    cdef isize i, c, lane
    cdef reals first_size = splat(0)
    cdef pack* weights = loader.weights
    cdef reals* peaks = tally.peaks
    cdef bint omit = loader.omit, weighted = weighing == WEIGHTED
    cdef bint pivoted = variant == SCALED_PIVOTED
    cdef pack* line
    cdef pack value
    cdef reals few_peaks[NARROW + 1]  # on the stack, they can stay in registers
    cdef isize few = n if weighted and not pivoted and n <= NARROW else 0
    for c in range(few):
        few_peaks[c] = splat(0)
    if source.ragged:
        for lane in range(LANES):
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
        if not pivoted and k == 1:
            first_size = first_size + keep(used, size_of(line[n]))
        elif not pivoted:
            for c in range(k):
                rhs_size[c] = rhs_size[c] + keep(used, size_of(line[n + c]))
        if weighted and not pivoted:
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
        if pivoted:
            split_root(loader, source, row, i, keep(used, weight))
            whole = loader.scales.roots[i] < splat(INFINITY)
            if bits(~whole):
                for c in range(n + k):
                    line[c] = choose(whole, line[c], not_a_number())
    if not pivoted and k == 1:
        rhs_size[0] = rhs_size[0] + first_size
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
    Loader* loader, RowSource* source, isize row, isize rows, isize k, pack* tile, isize ld,
    Tally* tally, reals* rhs_size, Weighing weighing,
) noexcept nogil:
    """Call `weigh_rows` for the unscaled variant, with a constant n if the fit is narrow.

    There, loops over the columns would cost more than the arithmetic.
    """
    cdef isize n = loader.shape.n
    if k == 1 and 2 <= n <= LARGEST_SIZED:
        inlined_for(
            n, 2, LARGEST_SIZED, weigh_rows, loader, source, row, rows, 1, tile, ld, tally,
            rhs_size, weighing, UNSCALED,
        )
    else:
        weigh_rows(
            loader, source, row, rows, k, tile, ld, tally, rhs_size, weighing, UNSCALED, n
        )


cdef inline void note_equilibration(
    Loader* loader, pack* tile, isize ld, isize rows, isize n
) noexcept nogil:
    """Set the scales that bring each row's largest entry near 1.

    They are kept as exponents, because they may not be in range.
    """
    cdef reals peak
    cdef isize i
    for i in range(rows):
        find_peak(tile + i * ld, n, &peak)
        loader.scales.roots[i] = splat(1)
        loader.scales.shifts[i] = choose(peak == splat(0), splat(-2 * SPAN), -exponent_of(peak))


cdef public outlined load_rows(
    Loader* loader, RowSource* source, isize row, isize rows, isize k, pack* tile, isize ld,
    Tally* tally, reals* rhs_size,
) noexcept nogil:
    """Gather a, b and the weights, and take the cheapest loop that honours the options."""
    cdef Weighing weighing = WEIGHTED if loader.weighted else UNWEIGHTED
    cdef isize lane, n = loader.shape.n
    if loader.polynomial:
        gather_powers(loader, &source.lanes, &source.axis, row, rows, tile, ld)
    else:
        gather(&loader.rows.a, &source.lanes, row, rows, n, tile, ld)
    gather(&loader.rows.b, &source.lanes, row, rows, k, tile + n, ld)
    if loader.own_weights != NULL:
        copy_packs(loader.own_weights + row, loader.weights, rows)
    elif loader.weighted:
        gather(&loader.rows.weights, &source.lanes, row, rows, 1, loader.weights, 1)
    if rhs_size == NULL and (loader.weighted or loader.omit or source.ragged):
        weigh_rows(loader, source, row, rows, k, tile, ld, tally, NULL, weighing, SCALED_PIVOTED, n)
    elif loader.weighted:
        weigh_sized(loader, source, row, rows, k, tile, ld, tally, rhs_size, WEIGHTED)
    elif loader.omit or has_ragged_edge(source, row, rows):
        weigh_sized(loader, source, row, rows, k, tile, ld, tally, rhs_size, UNWEIGHTED)
    else:
        for lane in range(LANES):
            tally.count[lane] += rows
        if rhs_size != NULL:
            note_rhs_sizes(tile + n, ld, rows, k, rhs_size)
    if loader.equilibrated:
        note_equilibration(loader, tile, ld, rows, n)
