"""Loads rows of [a | b] into a tile, applying weights, omissions and equilibration on the way."""

from libc.math cimport INFINITY, frexp, isfinite, sqrt

from .balance cimport find_peak
from .convert cimport read_entry
from .fold cimport LARGEST_SIZED
from .job cimport SOLVE, Job, isize
from .pack cimport *
from .polynomial cimport Axis, find_axis, gather_powers, shift_basis
from .scaling cimport SPAN, RowScales, exponent_of, measure_entries, not_a_number, scaled
from .tile cimport Lanes, fill, gather, lane_system, over_systems
from .work cimport Arena, pieces, take

# Where each lane's rows come from, and where its results go. It points into itself.
ctypedef struct Source:
    Lanes lanes
    Lanes out
    isize rows  # the most that any lane has
    bint ragged  # then a lane's rows are those from `skip` up to `stop`, counted from `starts`
    isize systems[LANES]
    isize starts[LANES]
    isize skip[LANES]
    isize stop[LANES]
    isize targets[LANES]
    Axis axis

# What is known of the rows loaded so far.
ctypedef struct Tally:
    double count[LANES]
    reals lightest, heaviest  # of the weights in use

ctypedef struct RowScratch:
    pack* weights
    RowScales scales
    reals* units  # of a square system's columns, or NULL


cdef inline RowScratch take_row_scratch(Arena* arena, isize rows) noexcept nogil:
    cdef RowScratch scratch
    scratch.weights = <pack*>take(arena, rows, sizeof(pack))
    scratch.scales.roots = <reals*>take(arena, rows, sizeof(reals))
    scratch.scales.shifts = <reals*>take(arena, rows, sizeof(reals))
    scratch.units = NULL
    return scratch


cdef inline void reset_tally(Tally* tally) noexcept nogil:
    cdef int lane
    for lane in range(LANES):
        tally.count[lane] = 0
    tally.lightest, tally.heaviest = splat(INFINITY), splat(0)


cdef inline reals count_of(Tally* tally) noexcept nogil:
    cdef reals count
    cdef int lane
    for lane in range(LANES):
        lanes_of(&count)[lane] = <real>tally.count[lane]
    return count


cdef inline void aim_lane(
    Source* source, isize lane, isize system, isize start, isize skip, isize stop
) noexcept nogil:
    source.systems[lane], source.starts[lane] = system, start
    source.skip[lane], source.stop[lane] = skip, stop
    source.rows = stop if lane == 0 else max(source.rows, stop)
    source.ragged = True
    source.lanes = Lanes(0, 0, LANES, False, &source.systems[0], &source.starts[0])


cdef inline isize count_items(const Job* job) noexcept nogil:
    return job.systems * max(job.parts, 1)


cdef inline void aim_source(const Job* job, Source* source, isize first) noexcept nogil:
    """Give the lanes the systems, groups or parts of systems from `first` on."""
    cdef isize lane, item, start, length
    source.lanes = source.out = over_systems(first, count_items(job))
    source.rows, source.ragged = job.m, False
    if job.group_starts != NULL:
        for lane in range(LANES):
            item = source.targets[lane] = job.group_sequence[lane_system(&source.out, lane)]
            aim_lane(source, lane, 0, job.group_starts[item], 0, job.group_sizes[item])
        source.out.systems = source.targets
    elif job.parts:
        length = pieces(job.m, job.parts)
        for lane in range(LANES):
            item = lane_system(&source.out, lane)
            start = item % job.parts * length
            aim_lane(source, lane, item // job.parts, start, 0, min(length, job.m - start))
    if job.polynomial or job.extents != NULL:
        find_axis(job, &source.lanes, &source.axis)


cdef inline void set_root(RowScales scales, isize i, isize lane, double weight) noexcept nogil:
    cdef int exponent
    lanes_of(scales.roots + i)[lane] = <real>frexp(sqrt(weight), &exponent)
    lanes_of(scales.shifts + i)[lane] = exponent


cdef inline void split_root(
    const Job* job, Source* source, isize row, isize i, reals weight, RowScales scales
) noexcept nogil:
    """Keep a weight's root as a fraction and an exponent, so that no product leaves the range."""
    cdef unsigned lost = 0
    cdef isize lane
    cdef double exact
    scales.shifts[i] = exponent_of(root(weight)) + splat(1)
    scales.roots[i] = scaled(root(weight), -scales.shifts[i])
    if not DOUBLE:
        lost = bits((weight == splat(TINY)) | (weight == splat(INFINITY)))
    for lane in range(LANES if lost else 0):
        if lost >> lane & 1:
            exact = read_entry(
                &job.weights, lane_system(&source.lanes, lane),
                row + i + (source.starts[lane] if source.ragged else 0),
            )
            if isfinite(exact):
                set_root(scales, i, lane, exact)


cdef inline inlined weigh_rows(
    const Job* job, Source* source, isize row, isize rows, isize k, pack* tile, isize ld,
    RowScratch* scratch, Tally* tally, reals* bulk, bint weighted, bint careful, isize n,
) noexcept nogil:
    """Zero the rows that are left out, and weight the others."""
    cdef reals skip = splat(0), stop = splat(<double>rows), place = splat(0), count = splat(0)
    cdef reals weight = splat(1), factor, lightest = tally.lightest, heaviest = tally.heaviest
    cdef mask used, whole, omitted = no_lanes(), negative = no_lanes()
    cdef isize i, c, lane
    cdef reals first_bulk = splat(0)
    cdef pack* weights = scratch.weights
    cdef bint omit = job.omit
    cdef pack* line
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
            factor = root(weight)
            for c in range(n + k):
                line[c] = keep(used, line[c] * factor)
            continue
        for c in range(n + k):
            line[c] = keep(used, line[c])
        if careful:
            split_root(job, source, row, i, keep(used, weight), scratch.scales)
            whole = scratch.scales.roots[i] < splat(INFINITY)
            for c in range(n + k if bits(~whole) else 0):
                line[c] = choose(whole, line[c], not_a_number())
    if not careful and k == 1:
        bulk[0] = bulk[0] + first_bulk
    tally.lightest, tally.heaviest = lightest, heaviest
    for lane in range(LANES):
        tally.count[lane] += lanes_of(&count)[lane]
    if bits(omitted):
        job.report.omitted = True
    if bits(negative):
        job.report.negative_weight = True


cdef inline inlined weigh_sized(
    const Job* job, Source* source, isize row, isize rows, isize k, pack* tile, isize ld,
    RowScratch* scratch, Tally* tally, reals* bulk, bint weighted,
) noexcept nogil:
    """In narrow fits, loops over the columns would cost more than the arithmetic."""
    if k == 1 and 2 <= job.n <= LARGEST_SIZED:
        inlined_for(
            job.n, 2, LARGEST_SIZED, weigh_rows, job, source, row, rows, 1, tile, ld, scratch,
            tally, bulk, weighted, False,
        )
    else:
        weigh_rows(
            job, source, row, rows, k, tile, ld, scratch, tally, bulk, weighted, False, job.n
        )


cdef inline inlined add_bulk(pack* b, isize ld, isize rows, isize k, reals* bulk) noexcept nogil:
    cdef isize i, c
    cdef reals peak
    for c in range(k):
        peak = bulk[c]
        for i in range(rows):
            peak = larger(peak, size_of(b[i * ld + c]))
        bulk[c] = peak


cdef inline void note_equilibration(
    pack* tile, isize ld, isize rows, isize n, RowScratch* scratch
) noexcept nogil:
    """As exponents, because the factors may not be in range."""
    cdef reals peak, exponent
    cdef isize i
    for i in range(rows):
        find_peak(tile + i * ld, n, &peak)
        exponent = exponent_of(peak)
        if scratch.units != NULL:
            measure_entries(tile + i * ld, 1, n, scratch.units, &exponent)
        scratch.scales.roots[i] = splat(1)
        scratch.scales.shifts[i] = choose(peak == splat(0), splat(-2 * SPAN), -exponent)


cdef inline bint has_row_scales(const Job* job) noexcept nogil:
    return job.operation == SOLVE or job.weights.data != NULL or job.omit


cdef inline outlined load_rows(
    const Job* job, Source* source, isize row, isize rows, isize k, pack* tile, isize ld,
    RowScratch* scratch, Tally* tally, reals* bulk,
) noexcept nogil:
    """Load a block with the first k columns of b, whose sizes add to `bulk`.

    With a NULL `bulk` this is the careful way: the rows' factors are left in the scratch.
    """
    cdef bint weighted = job.weights.data != NULL
    cdef isize lane, n = job.n
    if job.polynomial:
        gather_powers(job, &source.lanes, &source.axis, row, rows, tile, ld)
    else:
        gather(&job.a, &source.lanes, row, rows, n, tile, ld)
    gather(&job.b, &source.lanes, row, rows, k, tile + n, ld)
    if weighted:
        gather(&job.weights, &source.lanes, row, rows, 1, scratch.weights, 1)
    if bulk == NULL and (weighted or job.omit or source.ragged):
        weigh_rows(job, source, row, rows, k, tile, ld, scratch, tally, NULL, weighted, True, n)
    elif weighted:
        weigh_sized(job, source, row, rows, k, tile, ld, scratch, tally, bulk, True)
    elif job.omit or has_ragged_edge(source, row, rows):
        weigh_sized(job, source, row, rows, k, tile, ld, scratch, tally, bulk, False)
    else:
        for lane in range(LANES):
            tally.count[lane] += rows
        if bulk != NULL:
            add_bulk(tile + n, ld, rows, k, bulk)
    if job.operation == SOLVE:
        note_equilibration(tile, ld, rows, n, scratch)


cdef inline bint has_ragged_edge(Source* source, isize row, isize rows) noexcept nogil:
    cdef isize lane
    for lane in range(LANES if source.ragged else 0):
        if row < source.skip[lane] or row + rows > source.stop[lane]:
            return True
    return False


cdef inline void load_ridge(
    const Job* job, Axis* axis, pack* tile, isize ld, RowScales scales
) noexcept nogil:
    """The n rows whose residuals make up the ridge term, the careful way."""
    cdef isize j, lane, n = job.n
    fill(tile, ld, n, n + job.k, constant(0))
    for j in range(n):
        tile[j * ld + j] = constant(1)
    if axis != NULL:
        shift_basis(axis, tile, ld, n, n, job.team)
    for j in range(n):
        for lane in range(LANES):
            set_root(scales, j, lane, job.ridge[j])
        if job.ridge[j] == 0:
            fill(tile + j * ld, ld, 1, n, constant(0))
        if axis != NULL:
            scales.shifts[j] = scales.shifts[j] - axis.exponent * splat(<double>j)
