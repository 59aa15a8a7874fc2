"""One square system at a time, with its right-hand sides in the lanes.

As in lanes, each column is checked and corrected, and one that is not accepted is left as NaN for
the last resort. There is no second attempt. The factorisation first tries no pivots.
"""

from ..base.arena cimport Arena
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
from ..qr.scaling cimport is_nonfinite, not_a_number, power, times
from ..qr.side_chunks cimport Chunk, stream_columns
from ..simd.pack cimport *
from ..tiles.gather cimport scatter, store_integer
from ..tiles.matrix cimport HeldMatrix, Matrix, hold_matrix, take_held_matrix
from ..tiles.tile cimport over_columns
from .backward_error cimport Residual, corrected, exceeds_limit, find_residual
from .last_resort cimport LastResort, lay_out_last_resort, take_last_resort
from .request cimport SolveRequest, restate_as_fit
from .singularity cimport Verdict
from .tuning cimport FIRST_CORRECTIONS, RESORTED_SIDES

# One thread's scratch.
ctypedef struct SquareMatrix:
    const SolveRequest* request
    FitRequest as_fit
    isize n, threads
    HeldMatrix held  # room for a converted copy, if the caller's matrix needs one
    Matrix given
    Arena shared  # the two below take turns in it, so that there are three copies at most
    MatrixFit fit
    LastResort resort
    bint regular, rejected  # the matrix is known to be regular; some column of x is still NaN

# A chunk's own scratch, for one pack of its columns.
ctypedef struct Side:
    pack* b
    pack* x
    Residual residual
    mask* active  # the lanes whose x is not accepted yet


cdef inline Side side_of(Chunk* chunk, isize n, isize c) noexcept nogil:
    """Return the scratch of pack c of a chunk's columns."""
    cdef pack* b = chunk.own + c * (3 * n + 1)
    return Side(b, b + n, Residual(chunk.b + c, chunk.ld, parts_of(b + 2 * n)), <mask*>(b + 3 * n))


cdef inline isize lay_out_first_attempt(SquareMatrix* work) noexcept nogil:
    """Lay out the fit in the shared scratch, and return where it ends."""
    cdef Arena arena = work.shared
    lay_out_matrix_fit(&work.fit, &arena, &work.as_fit, work.threads, 3 * work.n + 1)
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
        exponent = chunk.exponents[c] - column_exponent(&work.fit, j)
        change = times(chunk.x[j * chunk.width + c], power(exponent))
        change = corrected(side.x[j], change) if step else change
        side.x[j] = choose(side.active[0], choose(nonfinite, not_a_number(), change), side.x[j])
    find_residual(
        work.given, n, side.b, 1, side.x, 1, side.residual, step > 0, pointer_to(accepted)
    )
    side.active[0] = side.active[0] & ~accepted
    if step == 0:  # where b is not finite, NaN is the answer
        side.active[0] = side.active[0] & ~nonfinite
    else:
        for j in range(n):
            failing = side.residual.entries + j * chunk.ld
            failing[0] = keep(exceeds_limit(failing[0], side.residual.bounds[j]), failing[0])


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
        solve_scaled(&work.fit, chunk)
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


cdef inline void solve_square_system(SquareMatrix* work, isize system) noexcept nogil:
    """Solve one system. A singular one is fitted again, for its rank and any basic solution."""
    cdef const SolveRequest* request = work.request
    cdef MatrixFit* fit = &work.fit
    cdef isize n = work.n
    assume_singular_matrix(fit, False)
    prepare_system(fit, system)
    if has_nonfinite_matrix(fit) or stopped(request.job.team):
        answer_system(fit, system)
        return
    work.regular, work.rejected = has_full_column_rank(fit), False
    work.given = hold_matrix(&work.held, &request.a, system, n, n)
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
