"""The second engine's solver: one matrix at a time, always on the careful path."""

from libc.math cimport frexp, sqrt
from libc.stdint cimport int64_t

from .blocked cimport Blocked, lay_out_blocked
from .careful cimport (
    Decomposition,
    Factors,
    choose_metrics,
    decompose,
    judge_rank,
    lay_out_decomposition,
    multiply,
    needs_least_norm,
    solve_columns,
)
from .columns cimport Chunk, Columns, lay_out_columns, stream_columns
from .graded cimport lightest_of
from .job cimport Job, View, address, isize
from .matrix cimport as_view, set_entry
from .pack cimport *
from .pivoted cimport permute
from .results cimport (
    Outcome,
    find_covariance,
    is_starved,
    lay_out_outcome,
    wants_errors,
    write_columns,
    write_systems,
)
from .scaling cimport (
    TARGET,
    ZERO_EXPONENT,
    Power,
    RowScales,
    highest_of,
    is_poisoned,
    measure_columns,
    normalise_columns,
    power,
    scale_column,
    scaled,
    tame_columns,
    unscaled_rows,
)
from .source cimport (
    RowScratch,
    Source,
    Tally,
    aim_lane,
    count_of,
    has_row_scales,
    load_rows,
    reset_tally,
    take_row_scratch,
)
from .stored cimport apply_stored, split_columns, store_q
from .substitute cimport upper_triangle
from .tile cimport Lanes, fill, over_columns, over_systems, row_length, scatter
from .update cimport sum_of_squares
from .work cimport Arena, pieces, stopped, take

ctypedef struct Lone:
    const Job* job
    isize rows  # with those for ridge
    Blocked blocked
    Decomposition careful
    Outcome outcome
    Columns columns
    Tally tally
    RowScales scales  # of every row, for the right-hand sides
    # The matrix is loaded in blocks, with a stretch of its rows in each lane.
    isize stretch, block
    pack* tile
    RowScratch loading
    reals* found


cdef inline void lay_out_lone(
    Lone* work, Arena* arena, const Job* job, isize threads, isize own
) noexcept nogil:
    cdef isize n = job.n, rows = job.m + (n if job.ridge != NULL else 0)
    work.job, work.rows, work.stretch = job, rows, pieces(job.m, LANES)
    work.block = max(1, min(work.stretch, 32, 8192 // (n + 1)))
    lay_out_blocked(
        &work.blocked, arena, max(rows, n) if needs_least_norm(job) else rows, n, min(rows, n),
        True, job.team, threads,
    )
    lay_out_decomposition(&work.careful, arena, job, rows + LANES, &work.blocked)
    lay_out_outcome(&work.outcome, arena, job)
    lay_out_columns(&work.columns, arena, job, rows, n, min(rows, n), own, threads)
    work.careful.exponents = <reals*>take(arena, n, sizeof(reals))
    work.outcome.factors = <Power*>take(arena, n, sizeof(Power))
    work.found = <reals*>take(arena, n, sizeof(reals))
    work.tile = <pack*>take(arena, work.block * row_length(n + 1), sizeof(pack))
    work.loading = take_row_scratch(arena, work.block)
    work.scales = unscaled_rows()
    if has_row_scales(job):
        work.scales.roots = <reals*>take(arena, rows + LANES, sizeof(reals))
        work.scales.shifts = <reals*>take(arena, rows + LANES, sizeof(reals))
    work.careful.data_rows = min(job.m, n) if splits_columns(work) else job.m
    work.outcome.exponents = work.careful.exponents
    work.outcome.axis = NULL


cdef inline reals across_lanes(reals values, bint highest) noexcept nogil:
    """Their greatest, or else their sum, in every lane."""
    cdef double result = lanes_of(&values)[0]
    cdef int lane
    for lane in range(1, LANES):
        if highest:
            result = max(result, lanes_of(&values)[lane])
        else:
            result += lanes_of(&values)[lane]
    return splat(result)


cdef inline void read_matrix(Lone* work, isize system, bint storing) noexcept nogil:
    """One pass over the matrix: to find its columns' exponents, or to store it scaled."""
    cdef const Job* job = work.job
    cdef Decomposition* careful = &work.careful
    cdef RowScales scales = work.loading.scales if has_row_scales(job) else unscaled_rows()
    cdef View target = as_view(careful.first.matrix, work.stretch * LANES)
    cdef isize i, c, lane, rows, start, row = 0, n = job.n, ld = row_length(n + 1)
    cdef Source source
    for lane in range(LANES):
        start = lane * work.stretch
        aim_lane(&source, lane, system, start, 0, min(work.stretch, job.m - start))
    reset_tally(&work.tally)
    while row < work.stretch and not (row and stopped(job.team)):
        rows = min(work.block, work.stretch - row)
        load_rows(
            job, &source, row, rows, job.omit, work.tile, ld, &work.loading, &work.tally, NULL
        )
        if storing:
            for c in range(n):
                scale_column(work.tile + c, ld, rows, scales, -careful.exponents[c])
                careful.lengths[c] = careful.lengths[c] + sum_of_squares(work.tile + c, ld, rows)
            scatter(&target, &source.lanes, row, rows, n, work.tile, ld, ALL_LANES)
        else:
            measure_columns(work.tile, ld, rows, n, scales, work.found)
            for c in range(n):
                careful.exponents[c] = larger(careful.exponents[c], work.found[c])
            for i in range(rows if scales.roots != NULL else 0):
                for lane in range(LANES):
                    start = source.starts[lane] + row + i
                    work.scales.roots[start] = splat(lanes_of(scales.roots + i)[lane])
                    work.scales.shifts[start] = splat(lanes_of(scales.shifts + i)[lane])
        row += rows


cdef inline outlined find_exponents(Lone* work, isize system) noexcept nogil:
    cdef const Job* job = work.job
    cdef reals* exponents = work.careful.exponents
    cdef isize c
    cdef int exponent
    for c in range(job.n):
        exponents[c] = splat(ZERO_EXPONENT)
        if job.ridge != NULL and job.ridge[c] > 0:
            frexp(sqrt(job.ridge[c]), &exponent)
            exponents[c] = splat(exponent - TARGET)
    read_matrix(work, system, False)
    for c in range(job.n):
        exponents[c] = across_lanes(exponents[c], True)


cdef inline void store_matrix(Lone* work, isize system) noexcept nogil:
    cdef const Job* job = work.job
    cdef Decomposition* careful = &work.careful
    cdef reals penalty
    cdef isize i, c
    cdef int exponent
    for c in range(job.n):
        careful.lengths[c] = splat(0)
    read_matrix(work, system, True)
    for c in range(job.n):
        penalty = splat(0)
        if job.ridge != NULL:
            penalty = splat(frexp(sqrt(job.ridge[c]), &exponent))
            penalty = scaled(penalty, splat(exponent) - careful.exponents[c])
        for i in range(work.rows - job.m):
            set_entry(
                careful.first.matrix, job.m + i, c, as_pack(penalty) if i == c else constant(0)
            )
        careful.lengths[c] = root(
            mul_add(penalty, penalty, across_lanes(careful.lengths[c], False))
        )


cdef inline void count_rows(Lone* work, isize system) noexcept nogil:
    cdef double count = 0
    cdef int lane
    for lane in range(LANES):
        count += work.tally.count[lane]
    if work.job.counts.data != NULL:
        count = <double>(<int64_t*>address(&work.job.counts, system, 0, 0))[0]
    for lane in range(LANES):
        work.tally.count[lane] = count


cdef inline bint splits_columns(Lone* work) noexcept nogil:
    return work.columns.q.count == 1 and work.job.ridge == NULL


cdef inline outlined solve_scaled(Lone* work, Chunk* chunk) noexcept nogil:
    """From chunk.b to chunk.x, which stays in the units of the scaled columns."""
    cdef const Job* job = work.job
    cdef isize i, c, ld = chunk.ld, width = chunk.width
    cdef Factors* factors = &work.careful.first
    for c in range(width):
        chunk.rss[c] = splat(0)
    if work.scales.roots == NULL:
        tame_columns(chunk.b, ld, job.m, width, chunk.exponents, chunk.rss)
    else:
        for i in range(job.m):
            if bits(work.scales.roots[i] == splat(0)):
                fill(chunk.b + i * ld, ld, 1, width, constant(0))
        normalise_columns(chunk.b, ld, job.m, width, work.scales, chunk.exponents)
    fill(chunk.b + job.m * ld, ld, work.rows - job.m, width, constant(0))
    if bits(work.outcome.poisoned):
        fill(chunk.x, width, job.n, width, constant(0))
    else:
        if work.columns.q.count:
            permute(&factors.row_swaps, chunk.b, ld, width, 1, False)
        if splits_columns(work):
            split_columns(
                work.columns.q.panels, chunk.b, ld, width, chunk.products, chunk.rss, chunk.ahead
            )
        elif work.columns.q.count:
            apply_stored(&work.columns.q, chunk.b, ld, width, chunk.products, True, chunk.ahead)
        else:
            multiply(factors, chunk.b, ld, width, True, chunk.ahead)
        for c in range(0 if splits_columns(work) else width):
            chunk.rss[c] = splat(0)
        solve_columns(job, &work.careful, chunk.b, ld, width, chunk.x, chunk.spare, chunk.rss)


cdef inline void solve_chunk(void* context, Chunk* chunk) noexcept nogil:
    cdef Lone* work = <Lone*>context
    solve_scaled(work, chunk)
    write_columns(
        work.job, &work.outcome, &chunk.lanes, chunk.x, chunk.width, chunk.rss, chunk.exponents,
        chunk.spare, ALL_LANES, NULL,
    )


cdef inline outlined factor_system(Lone* work, isize system) noexcept nogil:
    cdef const Job* job = work.job
    cdef Decomposition* careful = &work.careful
    cdef reals lightest, count = count_of(&work.tally)
    cdef bint again = False
    cdef isize i
    careful.lanes = over_systems(system, system + 1)
    if job.weights.data != NULL:
        for i in range(job.m):
            careful.levels[i] = work.scales.shifts[i]
        lightest = lightest_of(careful.levels, job.m)
        for i in range(job.m, work.rows):
            careful.levels[i] = lightest
    store_matrix(work, system)
    if job.upper and job.k == 0:  # only its rank is wanted, and that is usually whole
        choose_metrics(job, careful, count)
        judge_rank(job, careful, job.n, count)
        if bits(careful.rank == splat(<double>job.n)):
            return
    while not decompose(job, careful, work.rows, count, again):
        store_matrix(work, system)
        again = True
    if not stopped(job.team):
        store_q(
            &work.columns.q, careful.first.matrix, careful.first.reflectors, work.rows,
            careful.first.steps,
        )


cdef inline outlined prepare_system(Lone* work, isize system) noexcept nogil:
    find_exponents(work, system)
    count_rows(work, system)
    work.outcome.poisoned = is_poisoned(highest_of(work.careful.exponents, work.job.n))
    work.careful.rank = splat(0)
    if not bits(work.outcome.poisoned):
        factor_system(work, system)
        count_rows(work, system)


cdef inline outlined answer_system(Lone* work, isize system) noexcept nogil:
    cdef const Job* job = work.job
    cdef Decomposition* careful = &work.careful
    cdef Outcome* outcome = &work.outcome
    cdef Lanes lanes = over_columns(system, 0, job.k)
    cdef isize j
    if stopped(job.team):
        return
    outcome.rank, outcome.starved = careful.rank, is_starved(job, &work.tally)
    for j in range(job.n):
        outcome.factors[j] = power(-careful.exponents[j])
    write_systems(job, outcome, &work.tally, &lanes, ALL_LANES)
    if wants_errors(job):
        find_covariance(
            job, outcome,
            upper_triangle(
                careful.first.matrix, job.n if bits(outcome.rank == splat(job.n)) else 0,
                careful.first.inverses,
            ),
            only_if(not bits(outcome.poisoned), &careful.first.column_swaps),
        )
    stream_columns(&work.columns, system, solve_chunk, work)


cdef inline void solve_lone(
    Job* job, Arena* arena, isize threads, isize first, isize stop
) noexcept nogil:
    cdef Lone work
    lay_out_lone(&work, arena, job, threads, 0)
    while first < stop and not stopped(job.team):
        prepare_system(&work, first)
        answer_system(&work, first)
        first += 1
