"""One square system at a time: the scalings and the refinement of square.pxd, on lone factors."""

from libc.math cimport INFINITY

from .backward_error cimport (
    MOST_CORRECTIONS,
    Refinement,
    Residual,
    allow_for_zeros,
    find_residual,
    judge_trial,
    start_refinement,
)
from .balance cimport (
    AS_GIVEN,
    LAST_SCALING,
    MEAN_EXPONENT,
    Exponents,
    add_exponents,
    clear_exponents,
    count_passes,
    differ_much,
    mean_units,
    typical_solution,
)
from .columns cimport Chunk, stream_columns
from .job cimport Job, isize
from .lone cimport (
    Lone,
    across_lanes,
    answer_system,
    factor_system,
    find_exponents,
    lay_out_lone,
    prepare_system,
    solve_scaled,
)
from .matrix cimport HeldMatrix, Matrix, hold_matrix, take_held_matrix
from .pack cimport *
from .pivoted cimport permute
from .scaling cimport exponent_of, is_poisoned, not_a_number, power, times
from .tile cimport Lanes, gather, over_systems, row_length, scatter, store_integer
from .work cimport Arena, round_up, stopped, take

cdef enum:
    # With so many right-hand sides the check would double the work, so an even matrix skips it.
    MANY_SIDES = 64
    NO_SOLUTION = 255

ctypedef struct LoneSquare:
    Lone lone
    HeldMatrix held
    Matrix given
    reals* units
    reals* earlier  # the rows' exponents under the scaling before
    reals* factors  # of the rows, within the range
    Exponents exponents
    # For each column of b, -log2 of its least error: 0 if that has settled. A byte, because the
    # columns may be a hundred million.
    unsigned char* grades
    bint rescaled, answered, unsettled

# A chunk's own scratch, for one of its columns.
ctypedef struct Side:
    Refinement* state
    pack* b
    pack* trial
    pack* best
    Residual residual


cdef inline isize side_packs(isize n) noexcept nogil:
    return 4 * n + 3


cdef inline Side side_of(Chunk* chunk, isize n, isize c) noexcept nogil:
    cdef pack* b = chunk.own + c * side_packs(n)
    return Side(
        <Refinement*>(b + 4 * n), b, b + n, b + 2 * n,
        Residual(chunk.b + c, chunk.ld, parts_of(b + 3 * n)),
    )


cdef inline void lay_out_lone_square(
    LoneSquare* work, Arena* arena, const Job* job, isize threads
) noexcept nogil:
    cdef isize n = job.n
    lay_out_lone(&work.lone, arena, job, threads, side_packs(n))
    work.held = take_held_matrix(arena, &job.a, n, n)
    work.units = <reals*>take(arena, n, sizeof(reals))
    work.earlier = <reals*>take(arena, n, sizeof(reals))
    work.factors = <reals*>take(arena, n, sizeof(reals))
    work.exponents.sums = <reals*>take(arena, n, sizeof(reals))
    work.exponents.counts = <reals*>take(arena, n, sizeof(reals))
    work.grades = <unsigned char*>take(arena, round_up(job.k, LANES), 1)


cdef inline reals error_of(const unsigned char* grades) noexcept nogil:
    cdef reals grade
    cdef int lane
    for lane in range(LANES):
        lanes_of(&grade)[lane] = grades[lane]
    return choose(
        grade == splat(NO_SOLUTION), splat(INFINITY),
        keep(grade > splat(0), power_of_two(splat(2) - smaller(grade, splat(100)))),
    )


cdef inline void set_grades(unsigned char* grades, reals error) noexcept nogil:
    cdef reals grade = keep(error > splat(0), larger(splat(2) - exponent_of(error), splat(1)))
    cdef int lane
    grade = choose(error < splat(INFINITY), grade, splat(NO_SOLUTION))
    for lane in range(LANES):
        grades[lane] = <unsigned char>lanes_of(&grade)[lane]


cdef inline void add_correction(LoneSquare* work, Chunk* chunk, isize c, isize step) noexcept nogil:
    """Bring column c of the chunk's solution into the caller's units, and judge the sum."""
    cdef isize j, n = work.lone.job.n
    cdef Side side = side_of(chunk, n, c)
    cdef mask poisoned = is_poisoned(chunk.exponents[c])
    cdef pack change
    for j in range(n):
        change = times(
            chunk.x[j * chunk.width + c], power(chunk.exponents[c] - work.lone.careful.exponents[j])
        )
        side.trial[j] = side.trial[j] + change if step else change
        if not step:
            side.best[j] = choose(poisoned, not_a_number(), change)
    if not step:
        side.state.least = keep(~poisoned, side.state.least)
        start_refinement(side.state, every_lane())
    find_residual(work.given, n, side.b, 1, side.trial, 1, side.residual, True)
    if step and work.rescaled:
        allow_for_zeros(side.residual, n, work.factors)
    judge_trial(side.state, side.residual, n, side.trial, side.best, 1)


cdef inline void refine_chunk(void* context, Chunk* chunk) noexcept nogil:
    cdef LoneSquare* work = <LoneSquare*>context
    cdef const Job* job = work.lone.job
    cdef unsigned char* grades = work.grades + chunk.lanes.column
    cdef isize j, c, step, n = job.n
    cdef unsigned active = 0, chosen = ALL_LANES
    cdef Lanes lanes = chunk.lanes
    cdef Side side
    for c in range(chunk.width):
        side = side_of(chunk, n, c)
        side.state.least = error_of(grades + c * LANES) if work.answered else splat(INFINITY)
        active |= bits(side.state.least > splat(0))
        for j in range(n):
            side.b[j] = chunk.b[j * chunk.ld + c]
    for step in range(MOST_CORRECTIONS + 1):
        if not active or step and stopped(job.team):
            break
        solve_scaled(&work.lone, chunk)
        active = 0
        for c in range(chunk.width):
            add_correction(work, chunk, c, step)
            active |= bits(side_of(chunk, n, c).state.active)
    for c in range(chunk.width):
        side = side_of(chunk, n, c)
        if work.answered:
            chosen = bits(side.state.least < error_of(grades + c * LANES))
        if chosen:
            scatter(&job.x, &lanes, 0, n, 1, side.best, 1, chosen)
        set_grades(grades + c * LANES, side.state.least)
        if bits(side.state.least > splat(0)):
            work.unsettled = True
        lanes.column += LANES
        lanes.live -= LANES


cdef inline void sum_exponents(LoneSquare* work, isize system) noexcept nogil:
    """One pass of means, with a stretch of the rows in each lane."""
    cdef Lone* lone = &work.lone
    cdef const Job* job = lone.job
    cdef isize starts[LANES]
    cdef isize i, j, rows, row = 0, n = job.n, ld = row_length(n + 1)
    cdef Lanes lanes = over_systems(system, system + 1)
    cdef reals places = lane_numbers() * splat(<double>lone.stretch)
    for i in range(LANES):
        starts[i] = i * lone.stretch
    lanes.rows = starts
    clear_exponents(&work.exponents, n)
    while row < lone.stretch and not (row and stopped(job.team)):
        rows = min(lone.block, lone.stretch - row)
        gather(&job.a, &lanes, row, rows, n, lone.tile, ld)
        for i in range(rows):
            for j in range(n):
                lone.tile[i * ld + j] = keep(
                    places < splat(<double>(n - row - i)), lone.tile[i * ld + j]
                )
        add_exponents(&work.exponents, lone.tile, ld, rows, n, work.units)
        row += rows
    for j in range(n):
        work.exponents.sums[j] = across_lanes(work.exponents.sums[j], False)
        work.exponents.counts[j] = across_lanes(work.exponents.counts[j], False)


cdef inline void find_mean_units(LoneSquare* work, isize system, isize passes) noexcept nogil:
    cdef isize j, n = work.lone.job.n
    for j in range(n):
        work.units[j] = splat(0)
    for _ in range(passes):
        sum_exponents(work, system)
        mean_units(&work.exponents, n, work.units)


cdef inline bint is_even(LoneSquare* work, isize system) noexcept nogil:
    """No zeros, and much the same mean exponent in every column and equilibrated row."""
    cdef isize j, n = work.lone.job.n
    cdef reals spread
    find_mean_units(work, system, 1)
    for j in range(n):
        work.earlier[j] = splat(0)
        if bits(work.exponents.counts[j] < splat(<double>n)):
            return False
    spread = across_lanes(work.exponents.highest, True) + across_lanes(-work.exponents.lowest, True)
    return not bits((spread > splat(3)) | differ_much(work.units, work.earlier, n))


cdef inline bint rescale_lone(LoneSquare* work, isize system, int scaling) noexcept nogil:
    """Choose the next units, and tell whether they are worth a factorisation."""
    cdef Lone* lone = &work.lone
    cdef pack* probe = lone.careful.probe
    cdef isize j, n = lone.job.n
    if scaling == MEAN_EXPONENT:
        find_mean_units(work, system, count_passes(n))
    else:
        typical_solution(lone.careful.first.matrix, n, lone.careful.first.inverses, probe)
        permute(&lone.careful.first.column_swaps, probe, 1, 1, 1, True)
        for j in range(n):
            work.units[j] = exponent_of(size_of(probe[j])) - lone.careful.exponents[j]
    for j in range(n):
        work.earlier[j] = lone.scales.shifts[j]
    lone.loading.units = work.units
    find_exponents(lone, system)
    return scaling == MEAN_EXPONENT or bits(differ_much(work.earlier, lone.scales.shifts, n))


cdef inline void refine_system(LoneSquare* work, isize system) noexcept nogil:
    cdef Lone* lone = &work.lone
    cdef reals limit = -exponent_of(splat(TINY))
    cdef isize i
    for i in range(lone.job.n):
        work.factors[i] = power_of_two(smaller(larger(lone.scales.shifts[i], -limit), limit))
    work.unsettled = False
    stream_columns(&lone.columns, system, refine_chunk, work)
    work.answered = True


cdef inline void solve_square_system(LoneSquare* work, isize system) noexcept nogil:
    cdef Lone* lone = &work.lone
    cdef const Job* job = lone.job
    cdef int scaling
    cdef bint regular
    work.answered = work.rescaled = False
    lone.loading.units = NULL
    prepare_system(lone, system)
    regular = bits(lone.careful.rank == splat(<double>job.n))
    if bits(lone.outcome.poisoned) or regular and job.k >= MANY_SIDES and is_even(work, system):
        answer_system(lone, system)
        return
    work.given = hold_matrix(&work.held, &job.a, system, job.n, job.n)
    for scaling in range(LAST_SCALING + 1):
        if scaling != AS_GIVEN:
            if stopped(job.team) or not rescale_lone(work, system, scaling):
                break
            work.rescaled = True
            factor_system(lone, system)
        if bits(lone.careful.rank == splat(<double>job.n)) and not stopped(job.team):
            refine_system(work, system)
            if not work.unsettled:
                break
    if work.answered:
        store_integer(&job.rank, system, 0, job.n)
    elif not stopped(job.team):
        lone.loading.units = NULL
        prepare_system(lone, system)
        answer_system(lone, system)


cdef inline void solve_square_lone(
    Job* job, Arena* arena, isize threads, isize first, isize stop
) noexcept nogil:
    cdef LoneSquare work
    lay_out_lone_square(&work, arena, job, threads)
    while first < stop and not stopped(job.team):
        solve_square_system(&work, first)
        first += 1
