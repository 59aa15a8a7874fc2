"""One square system at a time, with its right-hand sides in the lanes.

As in lanes, each column is checked and corrected, and one that is not accepted is left as NaN for
the last resort. There is no second attempt. The factorisation first tries no pivots, and a
triangle needs none at all.
"""

from ..base.arena cimport Arena, take
from ..base.job cimport Job
from ..base.launch cimport Items, launch, single_items
from ..base.tasks cimport stopped
from ..base.views cimport isize
from ..fitting.matrix_fit cimport (
    MatrixFit,
    answer_system,
    assume_singular_matrix,
    column_exponent,
    has_full_column_rank,
    has_nonfinite_matrix,
    lay_out_matrix_fit,
    prepare_system,
    solve_scaled,
)
from ..fitting.request cimport FitRequest
from ..lstsq cimport fit_matrix
from ..qr.costs cimport matrix_cycles
from ..qr.scaling cimport in_safe_range, is_nonfinite, not_a_number, power, scale_into_range, times
from ..qr.side_chunks cimport Chunk, stream_columns
from ..simd.pack cimport *
from ..steps.back_substitution cimport Triangle, substitute
from ..tiles.gather cimport scatter, store_integer
from ..tiles.matrix cimport (
    SHARED,
    HeldMatrix,
    Matrix,
    entry,
    hold_matrix,
    locate,
    take_held_matrix,
)
from ..tiles.tile cimport over_columns
from .backward_error cimport Residual, corrected, exceeds_limit, find_residual_of_terms
from .last_resort cimport LastResort, lay_out_last_resort, take_last_resort
from .request cimport SolveRequest, restate_as_fit
from .singularity cimport Verdict
from .triangles cimport Triangular, find_triangular
from .tuning cimport FIRST_CORRECTIONS, GUESSED_ZERO, RESORTED_SIDES

# One thread's scratch.
ctypedef struct SquareMatrix:
    const SolveRequest* request
    FitRequest as_fit
    isize n, threads
    HeldMatrix held  # room for a converted copy, if the caller's matrix needs one
    Matrix given
    bint triangular  # then it is not factored, and `triangle` describes it
    Triangle triangle
    Arena shared  # the two below take turns in it, so that there are three copies at most
    MatrixFit fit
    LastResort resort
    bint regular, rejected  # the matrix is known to be regular; some column of x is still NaN

# A chunk's own scratch, for one pack of its columns.
ctypedef struct Side:
    pack* b
    pack* x
    Residual residual
    reals* guess_bounds  # those of the residual in `guess_zeros`
    mask* active  # the lanes whose x is not accepted yet


cdef inline Side side_of(Chunk* chunk, isize n, isize c) noexcept nogil:
    """Return the scratch of pack c of a chunk's columns."""
    cdef pack* b = chunk.own + c * (4 * n + 1)
    cdef Residual residual = Residual(chunk.b + c, chunk.ld, parts_of(b + 2 * n))
    return Side(b, b + n, residual, parts_of(b + 3 * n), <mask*>(b + 4 * n))


cdef inline isize lay_out_first_attempt(SquareMatrix* work) noexcept nogil:
    """Lay out the fit in the shared scratch, and return where it ends."""
    cdef Arena arena = work.shared
    lay_out_matrix_fit(&work.fit, &arena, &work.as_fit, work.threads, 4 * work.n + 1)
    return arena.used


cdef inline isize resorted_sides(const Job* job) noexcept nogil:
    """Return how many right-hand sides the last resort takes at a time."""
    return max(job.shape.n, <isize>RESORTED_SIDES) // LANES * LANES


cdef inline isize lay_out_resort(SquareMatrix* work) noexcept nogil:
    """Lay out the last resort in the shared scratch, and return where it ends."""
    cdef Arena arena = work.shared
    cdef const Job* job = &work.request.job
    lay_out_last_resort(
        &work.resort, &arena, work.request, LANES, min(job.shape.k, resorted_sides(job))
    )
    return arena.used


cdef inline outlined check_side(
    SquareMatrix* work, pack* b, pack* x, isize x_ld, Residual residual, bint refined,
    mask* accepted,
) noexcept nogil:
    """Hold x against the given matrix, passing over its zeros at either end.

    The matrix is finite, so their terms could change only the sign of a zero in the residual.
    """
    cdef isize first = 0, stop = work.n
    cdef Matrix a = work.given
    while first < stop and bits(modulus_bound(x[first * x_ld]) == splat(0)) == ALL_LANES:
        first += 1
    while first < stop and bits(modulus_bound(x[(stop - 1) * x_ld]) == splat(0)) == ALL_LANES:
        stop -= 1
    a.data, a.holding = locate(a, 0, first), SHARED
    find_residual_of_terms(
        a, work.n, stop - first, b, 1, x + first * x_ld, x_ld, residual, refined, accepted
    )


cdef inline void guess_zeros(SquareMatrix* work, Chunk* chunk, isize c) noexcept nogil:
    """Try the rejected lanes of pack c with 0 for each unknown that is as small as rounding.

    Where the true x has zeros, as in a banded inverse, the check rejects their rounding. The guess
    faces the same check, and costs far less than a correction. If it fails, nothing has changed.
    """
    cdef isize j, n = work.n, ld = chunk.width
    cdef Side side = side_of(chunk, n, c)
    cdef pack* guess = chunk.x + c  # it comes with the unknowns in the scaled columns' units
    cdef reals size, level = splat(0)
    cdef mask small, accepted, changed = no_lanes()
    for j in range(n):
        level = larger(level, size_of(guess[j * ld]))
    level = level * splat(GUESSED_ZERO * EPSILON)
    for j in range(n):
        size = size_of(guess[j * ld])
        small = size < level
        changed = changed | (small & (size > splat(0)))
        guess[j * ld] = keep(side.active[0] & ~small, side.x[j])
    changed = changed & side.active[0]
    if not bits(changed):
        return
    check_side(
        work, side.b, guess, ld, Residual(chunk.spare + c, ld, side.guess_bounds), False,
        pointer_to(accepted),
    )
    accepted = accepted & changed
    for j in range(n):
        side.x[j] = choose(accepted, guess[j * ld], side.x[j])
    side.active[0] = side.active[0] & ~accepted


cdef inline void add_correction(
    SquareMatrix* work, Chunk* chunk, isize c, isize step
) noexcept nogil:
    """Add pack c of the chunk's solution to x, and leave the next residual in its place in b."""
    cdef isize j, n = work.n
    cdef Side side = side_of(chunk, n, c)
    cdef mask accepted, nonfinite = is_nonfinite(chunk.exponents[c])
    cdef reals exponent
    cdef pack change
    cdef pack* failing
    for j in range(n):
        exponent = chunk.exponents[c]
        if not work.triangular:
            exponent = exponent - column_exponent(&work.fit, j)
        change = times(chunk.x[j * chunk.width + c], power(exponent))
        change = corrected(side.x[j], change) if step else change
        side.x[j] = choose(side.active[0], choose(nonfinite, not_a_number(), change), side.x[j])
    check_side(work, side.b, side.x, 1, side.residual, step > 0, pointer_to(accepted))
    side.active[0] = side.active[0] & ~accepted
    if step == 0:  # where b is not finite, NaN is the answer
        side.active[0] = side.active[0] & ~nonfinite
        if bits(side.active[0]) and not work.triangular:
            guess_zeros(work, chunk, c)
    if not bits(side.active[0]):
        return
    for j in range(n):
        failing = side.residual.entries + j * chunk.ld
        failing[0] = failing[0] + constant(0)  # so that no -0 depends on the other lanes' zeros
        if step:
            failing[0] = keep(exceeds_limit(failing[0], side.residual.bounds[j]), failing[0])


cdef inline void solve_chunk(SquareMatrix* work, Chunk* chunk) noexcept nogil:
    """Solve for chunk.b, by the factors or by the given triangle. chunk.x stays scaled."""
    if work.triangular:
        scale_into_range(chunk.b, chunk.ld, work.n, chunk.width, chunk.exponents, chunk.rss)
        substitute(work.triangle, chunk.b, chunk.ld, chunk.x, chunk.width, chunk.width)
    else:
        solve_scaled(&work.fit, chunk)


cdef inline void solve_checked_chunk(void* context, Chunk* chunk) noexcept nogil:
    """Solve, check and correct a chunk of right-hand sides. Write x, with NaN where rejected."""
    cdef SquareMatrix* work = <SquareMatrix*>context
    cdef isize j, c, step = 0, n = work.n
    cdef unsigned active = ALL_LANES
    cdef Side side
    for c in range(chunk.width):
        side = side_of(chunk, n, c)
        side.active[0] = every_lane()
        for j in range(n):
            side.b[j] = chunk.b[j * chunk.ld + c]
    while work.regular and active and step <= FIRST_CORRECTIONS:
        solve_chunk(work, chunk)
        active = 0
        for c in range(chunk.width):
            if bits(side_of(chunk, n, c).active[0]):
                add_correction(work, chunk, c, step)
            active |= bits(side_of(chunk, n, c).active[0])
        step += 1
    if active:
        work.rejected = True
    for c in range(chunk.width):
        side = side_of(chunk, n, c)
        for j in range(n):
            chunk.x[j * chunk.width + c] = choose(side.active[0], not_a_number(), side.x[j])
    scatter(&work.request.x, &chunk.lanes, 0, n, chunk.width, chunk.x, chunk.width, ALL_LANES)


cdef inline void resort_matrix(SquareMatrix* work, isize system) noexcept nogil:
    """Run the last resort on all right-hand sides, and then give the scratch back to the fit."""
    cdef const Job* job = &work.request.job
    cdef Verdict verdict = Verdict(splat(work.regular) > splat(0), no_lanes())
    cdef isize stop, first = 0
    lay_out_resort(work)
    while True:
        stop = min(first + resorted_sides(job), job.shape.k)
        take_last_resort(
            &work.resort, work.given, over_columns(system, first, stop), stop - first, &verdict
        )
        first, work.regular = stop, bits(verdict.regular) != 0
        if first == job.shape.k or not work.regular or stopped(job.team):
            break
    lay_out_first_attempt(work)


cdef inline bint is_zero_matrix(SquareMatrix* work) noexcept nogil:
    """Tell whether the given matrix is all zeros."""
    cdef isize i, j
    for i in range(work.n):
        for j in range(work.n):
            if not bits(modulus_bound(entry(work.given, i, j)) == splat(0)):
                return False
    return True


cdef inline bint prepare_triangle(SquareMatrix* work) noexcept nogil:
    """Tell whether the given matrix is a regular triangle that needs no scaling, and note it."""
    cdef Triangular found
    cdef pack diagonal
    cdef isize j
    find_triangular(work.given, work.n, &found)
    if not bits(found.upper | found.lower):
        return False
    work.triangle.matrix, work.triangle.n = work.given, work.n
    work.triangle.lower, work.triangle.conjugated = bits(found.lower) != 0, False
    for j in range(work.n):
        diagonal = entry(work.given, j, j)
        if not bits(in_safe_range(add_square(diagonal, splat(0)))):
            return False
        work.triangle.inverses[j] = reciprocal(diagonal, splat(1))
    return True


cdef inline void solve_square_system(SquareMatrix* work, isize system) noexcept nogil:
    """Solve one system. A singular one is fitted again, for its rank and any basic solution."""
    cdef const SolveRequest* request = work.request
    cdef MatrixFit* fit = &work.fit
    cdef isize n = work.n
    work.given = hold_matrix(&work.held, &request.a, system, n, n)
    work.regular = work.triangular = prepare_triangle(work)
    work.rejected = False
    if not work.triangular:
        assume_singular_matrix(fit, False)
        prepare_system(fit, system)
        if has_nonfinite_matrix(fit) or stopped(request.job.team) or is_zero_matrix(work):
            answer_system(fit, system)
            return
        work.regular = has_full_column_rank(fit)
    stream_columns(&fit.columns, system, solve_checked_chunk, work)
    if (work.rejected or not work.regular) and not stopped(request.job.team):
        resort_matrix(work, system)
    if work.regular:
        store_integer(&request.rank, system, 0, n)
    elif not stopped(request.job.team):
        assume_singular_matrix(fit, True)
        prepare_system(fit, system)
        answer_system(fit, system)


cdef inline void solve_matrices(
    Job* job, Arena* arena, isize threads, isize first, isize stop
) noexcept nogil:
    """Lay out one thread's scratch, and solve the systems from `first` up to `stop` in turn."""
    cdef SquareMatrix work
    work.request, work.n, work.threads = <SolveRequest*>job, job.shape.n, threads
    restate_as_fit(work.request, &work.as_fit)
    work.held = take_held_matrix(arena, &work.request.a, job.shape.n, job.shape.n)
    work.triangle.inverses = <pack*>take(arena, job.shape.n, sizeof(pack))
    work.shared = arena[0]
    arena.used = lay_out_resort(&work)
    arena.used = max(arena.used, lay_out_first_attempt(&work))
    while first < stop and not stopped(job.team):
        solve_square_system(&work, first)
        first += 1


cdef public isize solve_matrix(Job* job, char* scratch, isize capacity) noexcept nogil:
    """Spread the systems over the threads. Those with no unknowns go to least squares."""
    cdef Items items = single_items(job.shape.systems, matrix_cycles(job))
    cdef FitRequest fit
    if job.shape.n == 0:
        restate_as_fit(<SolveRequest*>job, &fit)
        return fit_matrix(&fit.job, scratch, capacity)
    return launch(job, solve_matrices, items, scratch, capacity)
