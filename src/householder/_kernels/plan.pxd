"""Chooses the engine for a job, from its shape and batch size alone.

Costs are in cycles, fitted to timings of both engines on Zen 3. The number of threads never enters
the choice, so it cannot change a result.
"""

from libc.stdint cimport int64_t

from . cimport job as jobs
from .apply cimport apply_batch, apply_lone
from .batch cimport MOST_TILES, solve_batch, tile_rows
from .factor cimport factor_batch
from .factor_lone cimport factor_lone
from .job cimport Job, isize, matrices
from .lone cimport solve_lone
from .pack cimport *
from .polynomial cimport Extent, find_extent, is_crowded, is_monotonic
from .rolling cimport count_segments, fit_windows, segment_length
from .small cimport is_small, shortfall_to_align, solve_at_once, solve_small
from .source cimport count_items
from .square cimport solve_square_batch, solve_squares_at_once
from .square_lone cimport solve_square_lone
from .tile cimport own_kind
from .unit_reflector cimport make_unit_reflectors
from .work cimport Arena, Body, launch, pieces, stopped, take

cdef enum:
    LARGEST_TILE = 8 << 20  # bytes; past the caches, lanes lose to the second engine
    TALLEST_TILE = 2048  # rows that are not folded; the second engine compensates longer sums
    FEWEST_PART_ROWS = 48  # for each row of a part's triangle, so that merging them costs little
    MOST_PARTS = 64 * LANES
    SUMMARY_BYTES = 4 << 20


cdef inline double products(isize m, isize n, isize k) noexcept nogil:
    """Real multiply-adds to factor an m x n matrix and apply it to k columns."""
    cdef double steps = <double>min(m, n)
    return PARTS * PARTS * (
        steps * steps * (max(m, n) - steps / 3) + 2.0 * k * steps * (m - steps / 4)
    )


cdef inline double tile_cycles(const Job* job, isize m) noexcept nogil:
    cdef double cycles = 0.8 * products(m, job.n, job.k)
    cycles += (2.0 * m + 20) * job.n + (2.0 * m + 70) * job.k + 100
    if job.stiff or job.pivoting or job.m < job.n and job.operation != jobs.FACTOR:
        cycles *= 4
    return cycles


cdef inline double lone_cycles(const Job* job) noexcept nogil:
    cdef double entries = <double>job.m * job.n * PARTS, steps = <double>min(job.m, job.n)
    cdef double factoring = 0.8 * products(job.m, job.n, 0) / LANES
    cdef double column = products(job.m, job.n, 1) - products(job.m, job.n, 0)
    if job.operation == jobs.FACTOR:
        return 3000 + (factoring + 6 * entries + 150 * steps) * (2 if job.k or job.pivoting else 1)
    return (
        8000 + (1.3 * factoring + 15 * entries + 600 * steps) * (2 if job.m < job.n else 1)
        + (0.7 * column + 4.0 * (job.m + 4 * job.n)) * max(pieces(job.k, LANES), 3)
    )


cdef inline bint suits_lanes(const Job* job, isize rows) noexcept nogil:
    """Whether lanes, the empty ones included, cost less than one matrix at a time."""
    return (
        <double>(rows + 3) * (job.n + job.k) * sizeof(pack) <= LARGEST_TILE
        and pieces(job.systems, LANES) * tile_cycles(job, job.m) <= job.systems * lone_cycles(job)
    )


cdef inline isize granule_for(isize rows) noexcept nogil:
    """Short systems go several tiles at a time."""
    return LANES if rows > 64 else LANES * MOST_TILES


cdef inline bint solves_in_lanes(const Job* job) noexcept nogil:
    return (
        job.operation == jobs.SUMMARISE or job.polynomial or job.extents != NULL
        or job.group_starts != NULL or suits_lanes(job, tile_rows(job))
    )


cdef inline bint is_square(const Job* job) noexcept nogil:
    return job.operation == jobs.SOLVE and job.n > 0


cdef inline isize solve_directly(Job* job, char* scratch, isize capacity) noexcept nogil:
    cdef isize rows = job.m
    cdef Body body = solve_batch
    if not solves_in_lanes(job):
        body = solve_lone
        if is_square(job):
            body = solve_square_lone
        return launch(job, body, job.systems, lone_cycles(job), 0, scratch, capacity)
    if is_square(job):
        body, job.shortfall = solve_square_batch, shortfall_to_align(job)
    elif is_small(job):
        body, job.shortfall = solve_small, shortfall_to_align(job)
    elif job.parts:
        rows = pieces(job.m, job.parts)
    elif job.group_starts != NULL:
        rows = job.a.rows // max(job.systems, 1)
    return launch(
        job, body, count_items(job), tile_cycles(job, rows) / LANES, granule_for(rows), scratch,
        capacity,
    )


cdef inline isize count_parts(const Job* job) noexcept nogil:
    """Into how many parts to cut each of a few tall systems, or 0."""
    if job.group_starts != NULL or job.operation == jobs.SOLVE or job.systems == 0:
        return 0
    cdef double triangle = <double>(job.n + 1) * (job.n + job.k) * sizeof(scalar)
    cdef bint large = <double>job.m * job.n * sizeof(scalar) > 4 * SUMMARY_BYTES  # to copy
    cdef isize fill = pieces(LANES, job.systems), height = job.m // (job.n + 1)
    cdef isize parts = min(
        pieces(MOST_PARTS, job.systems), height // FEWEST_PART_ROWS,
        <isize>(SUMMARY_BYTES / (triangle * job.systems + 1)),
    )
    if (
        triangle * LANES > 4 * LARGEST_TILE and job.k > job.n
        or job.k > 4 * job.n + 8 and not large and not solves_in_lanes(job)
    ):
        return 0  # the right-hand sides make better lanes
    if job.systems >= LANES and <double>job.m * (job.n + job.k) < 100_000:
        return 0  # the lanes are full, and no tile takes long
    # Filling empty lanes pays much sooner, but less so if weights make the merge a careful one.
    if job.m >= 64 * fill and height >= (8 if job.weights.data != NULL and not large else 3) * fill:
        parts = max(parts, fill)
    parts = parts // fill * fill
    return parts if parts > 1 else 0


cdef inline isize solve_in_parts(
    Job* job, isize parts, char* scratch, isize capacity
) noexcept nogil:
    """TSQR: the lanes reduce parts of the rows to triangles, and those are solved, stacked."""
    cdef Arena arena = Arena(NULL, 0)
    cdef Job first, second
    cdef isize needed, system, part
    cdef int64_t* counts
    plan_parts(job, parts, &arena, &first, &second)
    needed = arena.used + max(solve_directly(&first, NULL, -1), solve_directly(&second, NULL, -1))
    if needed > capacity:
        return needed
    arena = Arena(scratch, 0)
    plan_parts(job, parts, &arena, &first, &second)
    for system in range(job.systems if job.polynomial else 0):
        find_extent(job, system, <Extent*>first.extents + system)
    solve_directly(&first, scratch + arena.used, capacity - arena.used)
    if job.counts.data == NULL:
        counts = <int64_t*>first.nobs.data
        for system in range(job.systems):
            for part in range(1, parts):
                counts[system * parts] += counts[system * parts + part]
    if not stopped(job.team):
        solve_directly(&second, scratch + arena.used, capacity - arena.used)
    return needed


cdef inline char* claim(Arena* arena, isize count, isize size) noexcept nogil:
    """As take, but never NULL, which would say that the array is absent."""
    cdef char* piece = <char*>take(arena, count, size)
    return piece if piece != NULL else <char*>arena


cdef inline void plan_parts(
    const Job* job, isize parts, Arena* arena, Job* first, Job* second
) noexcept nogil:
    cdef isize n = job.n, rows = n + 1, size = sizeof(scalar), row = (n + job.k) * size
    cdef isize items = job.systems * parts
    cdef char* triangles = claim(arena, items * rows, row)
    cdef char* weights = claim(arena, items * rows, 8)
    cdef char* counts = claim(arena, items, 8)
    first[0] = second[0] = job[0]
    if job.polynomial:
        first.extents = second.extents = <double*>claim(arena, job.systems, sizeof(Extent))
    first.operation, first.parts = jobs.SUMMARISE, parts
    # Fast and careful folds of weighted rows round differently, and a bad column would choose.
    first.stiff |= job.weights.data != NULL and job.k > 1
    first.ridge = NULL
    first.counts.data = NULL
    first.x = matrices(triangles, own_kind(), rows, rows * row, row, size)
    first.summary_weights = matrices(weights, jobs.FLOAT64, rows, rows * 8, 8, 0)
    first.nobs = matrices(counts, jobs.SIGNED64, 1, 8, 0, 0)
    if job.entries.data == NULL:
        second.entries = job.a
        second.entries.rows = job.m
    rows *= parts
    second.m, second.polynomial, second.omit = rows, False, False
    second.stiff = job.weights.data != NULL
    second.a = second.b = matrices(triangles, own_kind(), rows, rows * row, row, size)
    second.b.data += n * size
    second.weights = matrices(weights, jobs.FLOAT64, rows, rows * 8, 8, 0)
    if job.counts.data == NULL:
        second.counts = matrices(counts, jobs.SIGNED64, 1, parts * 8, 0, 0)


cdef inline isize tiny_scratch(const Job* job) noexcept nogil:
    """For one tile of tiny systems, more than their driver ever takes; else 0."""
    if not (
        job.systems <= LANES and job.m <= 32 and job.n <= 8 and job.k == 1
        and (is_square(job) or is_small(job))
    ):
        return 0
    return ((2 * job.m + 2 * job.n + 32) * (job.n + 4) + 32) * max(<isize>sizeof(pack), 16) + 6144


cdef inline isize solve_tiny(Job* job, isize bound, char* scratch, isize capacity) noexcept nogil:
    cdef Body body = solve_small
    if is_square(job):
        body = solve_square_batch
    if bound > capacity:
        capacity = -1
    elif solve_squares_at_once(job, scratch) if is_square(job) else solve_at_once(job, scratch):
        return bound
    return max(bound, launch(job, body, job.systems, 0, LANES, scratch, capacity))


cdef inline outlined plan_job(
    Job* job, char* scratch, isize capacity, isize* needed
) noexcept nogil:
    cdef isize parts, m = job.m, n = job.n, k = job.k, items = job.systems, granule = LANES
    cdef double cycles, column = 2.0 * PARTS * PARTS * (m + 8) * (n + 2)
    cdef Body body
    if job.operation == jobs.REFLECTOR:
        body, cycles = make_unit_reflectors, 5.0 * m + 50
    elif job.operation == jobs.FACTOR:
        body, cycles, granule = factor_batch, tile_cycles(job, m) / LANES, granule_for(m)
        if m > 0 and n + k > 0 and (m > TALLEST_TILE or not suits_lanes(job, m)):
            body, cycles, granule = factor_lone, lone_cycles(job), 0
    elif job.operation in (jobs.APPLY_Q, jobs.REFLECT, jobs.TRIANGULAR):
        body, cycles = apply_batch, column * (k + 1) / LANES
        if (
            m > TALLEST_TILE or <double>m * (n + 1) * sizeof(pack) > LARGEST_TILE
            or pieces(items, LANES) * (k + 2.0) >= items * (pieces(k, LANES) + 2.0)
        ):
            body, cycles, granule = apply_lone, column * pieces(k + 1, LANES), 0
    elif job.window:
        body, items = fit_windows, items * count_segments(job)
        cycles = segment_length(job) * (4 * tile_cycles(job, n) + 1000) / LANES
    else:
        job.monotonic = job.polynomial and capacity > 0 and is_monotonic(job)
        job.crowded = job.monotonic and job.weights.data == NULL and is_crowded(job)
        parts = count_parts(job)
        if parts:
            needed[0] = solve_in_parts(job, parts, scratch, capacity)
        else:
            needed[0] = solve_directly(job, scratch, capacity)
        return
    needed[0] = launch(job, body, items, cycles, granule, scratch, capacity)


cdef inline isize run_job(Job* job, char* scratch, isize capacity) noexcept nogil:
    """The Engine of this type and instruction set."""
    cdef isize needed = tiny_scratch(job)
    if job.systems == 0:
        return 0
    if needed:
        return solve_tiny(job, needed, scratch, capacity)
    plan_job(job, scratch, capacity, &needed)
    return needed
