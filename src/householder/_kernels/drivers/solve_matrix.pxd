"""One square system at a time, with the scalings and the refinement that those in lanes get."""

from libc.math cimport INFINITY

from ..base.arena cimport Arena, pieces, round_up, take
from ..base.job cimport Job, Shape
from ..base.requests cimport FitRequest, Outputs
from ..base.tasks cimport Team, stopped
from ..base.tuning cimport MANY_SIDES
from ..base.views cimport View, isize
from ..fitting.matrix_fit cimport (
    MatrixFit,
    answer_system,
    decompose_system,
    find_exponents,
    lay_out_matrix_fit,
    prepare_system,
    solve_scaled,
)
from ..planning.costs cimport matrix_cycles
from ..planning.launch cimport Items, launch, single_items
from ..qr.pivoted cimport UNDO, permute
from ..qr.scaling cimport exponent_of, is_poisoned, not_a_number, power, times
from ..qr.side_chunks cimport Chunk, stream_columns
from ..rank.balance cimport (
    AS_GIVEN,
    LAST_SCALING,
    MEAN_EXPONENT,
    MOST_PASSES,
    Exponents,
    add_exponents,
    clear_exponents,
    differ_much,
    renew_units,
    typical_solution,
)
from ..simd.pack cimport *
from ..square.backward_error cimport Residual, corrected, find_residual
from ..square.refinement cimport MOST_CORRECTIONS, Refinement, Trial, judge_trial, start_refinement
from ..tiles.gather cimport gather, scatter, store_integer
from ..tiles.matrix cimport HeldMatrix, Matrix, hold_matrix, take_held_matrix
from ..tiles.tile cimport Lanes, highest_lane, over_systems, row_length, sum_of_lanes
from .fit_matrix cimport fit_matrix

cdef enum:
    NO_SOLUTION = 255

ctypedef struct SquareMatrix:
    const View* a
    const Outputs* out
    Shape shape
    Team* team
    MatrixFit fit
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
    return 4 * n + pieces(sizeof(Refinement), sizeof(pack))


cdef inline Side side_of(Chunk* chunk, isize n, isize c) noexcept nogil:
    cdef pack* b = chunk.own + c * side_packs(n)
    return Side(
        <Refinement*>(b + 4 * n), b, b + n, b + 2 * n,
        Residual(chunk.b + c, chunk.ld, parts_of(b + 3 * n)),
    )


cdef inline void lay_out_square_matrix(
    SquareMatrix* work, Arena* arena, const FitRequest* request, isize threads
) noexcept nogil:
    work.a, work.out, work.shape = &request.rows.a, &request.out, request.job.shape
    work.team = request.job.team
    cdef isize n = work.shape.n
    lay_out_matrix_fit(&work.fit, arena, request, threads, side_packs(n))
    work.held = take_held_matrix(arena, work.a, n, n)
    work.units = <reals*>take(arena, n, sizeof(reals))
    work.earlier = <reals*>take(arena, n, sizeof(reals))
    work.factors = <reals*>take(arena, n, sizeof(reals))
    work.exponents.sums = <reals*>take(arena, n, sizeof(reals))
    work.exponents.counts = <reals*>take(arena, n, sizeof(reals))
    work.grades = <unsigned char*>take(arena, round_up(work.shape.k, LANES), 1)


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


cdef inline void add_correction(
    SquareMatrix* work, Chunk* chunk, isize c, isize step
) noexcept nogil:
    """Bring column c of the chunk's solution into the caller's units, and judge the sum."""
    cdef isize j, n = work.shape.n
    cdef Side side = side_of(chunk, n, c)
    cdef mask poisoned = is_poisoned(chunk.exponents[c])
    cdef Trial trial = Trial(
        n, step, side.trial, side.b, 1, side.residual, work.factors, work.rescaled, no_lanes()
    )
    cdef pack change
    for j in range(n):
        change = times(
            chunk.x[j * chunk.width + c], power(chunk.exponents[c] - work.fit.careful.exponents[j])
        )
        side.trial[j] = corrected(side.trial[j], change, step == 1) if step else change
        if not step:
            side.best[j] = choose(poisoned, not_a_number(), change)
    if not step:
        side.state.least = keep(~poisoned, side.state.least)
        start_refinement(side.state, every_lane())
    find_residual(work.given, n, side.b, 1, side.trial, 1, side.residual, pointer_to(trial.settled))
    judge_trial(side.state, &trial, side.best, 1)


cdef inline void refine_chunk(void* context, Chunk* chunk) noexcept nogil:
    cdef SquareMatrix* work = <SquareMatrix*>context
    cdef unsigned char* grades = work.grades + chunk.lanes.column
    cdef isize j, c, step, n = work.shape.n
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
        if not active or step and stopped(work.team):
            break
        solve_scaled(&work.fit, chunk)
        active = 0
        for c in range(chunk.width):
            add_correction(work, chunk, c, step)
            active |= bits(side_of(chunk, n, c).state.active)
    for c in range(chunk.width):
        side = side_of(chunk, n, c)
        if work.answered:
            chosen = bits(side.state.least < error_of(grades + c * LANES))
        if chosen:
            scatter(&work.out.x, &lanes, 0, n, 1, side.best, 1, chosen)
        set_grades(grades + c * LANES, side.state.least)
        if bits(side.state.least > splat(0)):
            work.unsettled = True
        lanes.column += LANES
        lanes.live -= LANES


cdef inline void sum_exponents(SquareMatrix* work, isize system) noexcept nogil:
    """One pass of means, with a stretch of the rows in each lane."""
    cdef MatrixFit* fit = &work.fit
    cdef isize starts[LANES]
    cdef isize i, j, rows, row = 0, n = work.shape.n, ld = row_length(n + 1)
    cdef Lanes lanes = over_systems(system, system + 1)
    cdef reals places = lane_numbers() * splat(<double>fit.stretch)
    for i in range(LANES):
        starts[i] = i * fit.stretch
    lanes.rows = starts
    clear_exponents(&work.exponents, n)
    while row < fit.stretch and not (row and stopped(work.team)):
        rows = min(fit.block, fit.stretch - row)
        gather(work.a, &lanes, row, rows, n, fit.tile, ld)
        for i in range(rows):
            for j in range(n):
                fit.tile[i * ld + j] = keep(
                    places < splat(<double>(n - row - i)), fit.tile[i * ld + j]
                )
        add_exponents(&work.exponents, fit.tile, ld, rows, n, work.units)
        row += rows
    for j in range(n):
        work.exponents.sums[j] = sum_of_lanes(work.exponents.sums[j])
        work.exponents.counts[j] = sum_of_lanes(work.exponents.counts[j])


cdef inline void find_mean_units(SquareMatrix* work, isize system, isize passes) noexcept nogil:
    cdef isize j, n = work.shape.n
    for j in range(n):
        work.units[j] = splat(0)
    for j in range(passes):
        sum_exponents(work, system)
        if not renew_units(&work.exponents, n, work.units, j + 1) or stopped(work.team):
            return


cdef inline bint is_even(SquareMatrix* work, isize system) noexcept nogil:
    """No zeros, and much the same mean exponent in every column and equilibrated row."""
    cdef isize j, n = work.shape.n
    cdef reals spread
    find_mean_units(work, system, 1)
    for j in range(n):
        work.earlier[j] = splat(0)
        if bits(work.exponents.counts[j] < splat(<double>n)):
            return False
    spread = highest_lane(work.exponents.highest) + highest_lane(-work.exponents.lowest)
    return not bits((spread > splat(3)) | differ_much(work.units, work.earlier, n))


cdef inline bint choose_units(SquareMatrix* work, isize system, int scaling) noexcept nogil:
    """Choose the next units, and tell whether they are worth a factorisation."""
    cdef MatrixFit* fit = &work.fit
    cdef pack* probe = fit.careful.probe
    cdef isize j, n = work.shape.n
    if scaling == MEAN_EXPONENT:
        find_mean_units(work, system, MOST_PASSES)
    else:
        typical_solution(fit.careful.first.matrix, n, fit.careful.first.inverses, probe)
        permute(&fit.careful.first.column_swaps, probe, 1, 1, 1, UNDO)
        for j in range(n):
            work.units[j] = exponent_of(size_of(probe[j])) - fit.careful.exponents[j]
    for j in range(n):
        work.earlier[j] = fit.scales.shifts[j]
    fit.loader.units = work.units
    find_exponents(fit, system)
    return scaling == MEAN_EXPONENT or bits(differ_much(work.earlier, fit.scales.shifts, n))


cdef inline void refine_system(SquareMatrix* work, isize system) noexcept nogil:
    cdef MatrixFit* fit = &work.fit
    cdef reals limit = -exponent_of(splat(TINY))
    cdef isize i
    for i in range(work.shape.n):
        work.factors[i] = power_of_two(smaller(larger(fit.scales.shifts[i], -limit), limit))
    work.unsettled = False
    stream_columns(&fit.columns, system, refine_chunk, work)
    work.answered = True


cdef inline void solve_square_system(SquareMatrix* work, isize system) noexcept nogil:
    cdef MatrixFit* fit = &work.fit
    cdef int scaling
    cdef bint regular
    work.answered = work.rescaled = False
    fit.loader.units = NULL
    prepare_system(fit, system)
    regular = bits(fit.careful.rank == splat(<double>work.shape.n))
    if bits(fit.solution.poisoned) or (
        regular and work.shape.k >= MANY_SIDES and is_even(work, system)
    ):
        answer_system(fit, system)
        return
    work.given = hold_matrix(&work.held, work.a, system, work.shape.n, work.shape.n)
    for scaling in range(LAST_SCALING + 1):
        if scaling != AS_GIVEN:
            if stopped(work.team) or not choose_units(work, system, scaling):
                break
            work.rescaled = True
            decompose_system(fit, system)
        if bits(fit.careful.rank == splat(<double>work.shape.n)) and not stopped(work.team):
            refine_system(work, system)
            if not work.unsettled:
                break
    if work.answered:
        store_integer(&work.out.rank, system, 0, work.shape.n)
    elif not stopped(work.team):
        fit.loader.units = NULL
        prepare_system(fit, system)
        answer_system(fit, system)


cdef inline void solve_matrices(
    Job* job, Arena* arena, isize threads, isize first, isize stop
) noexcept nogil:
    cdef SquareMatrix work
    lay_out_square_matrix(&work, arena, <FitRequest*>job, threads)
    while first < stop and not stopped(job.team):
        solve_square_system(&work, first)
        first += 1


cdef inline isize solve_matrix(Job* job, char* scratch, isize capacity) noexcept nogil:
    cdef Items items = single_items(job.shape.systems, matrix_cycles(job))
    if job.shape.n == 0:
        return fit_matrix(job, scratch, capacity)
    return launch(job, solve_matrices, items, scratch, capacity)
