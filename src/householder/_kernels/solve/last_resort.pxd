"""The last resort of `solve`, for both engines: pivoted elimination in extended precision.

It takes the columns of x that are NaN, and corrects each until its residual is far below the
working rounding in every row. If one is not accepted, it tries the next scaling.
"""

from libc.float cimport DBL_MAX, DBL_MIN
from libc.math cimport INFINITY

from ..base.arena cimport Arena, pieces, take
from ..base.views cimport isize
from ..qr.scaling cimport ZERO_EXPONENT
from ..simd.pack cimport *
from ..tiles.gather cimport gather, scatter
from ..tiles.matrix cimport Matrix, entry
from ..tiles.tile cimport Lanes
from .backward_error cimport find_finite
from .extended cimport *
from .pivoted_lu cimport interrupted, solve_lu
from .request cimport SolveRequest
from .singularity cimport (
    SCALINGS,
    ScaledMatrix,
    Verdict,
    factor_scaled,
    judge_by_inverse,
    judge_by_null_vector,
    lay_out_scaled_matrix,
)

cdef enum:
    CORRECTIONS = 4  # under each scaling
    ACCEPTED_SHARE = 64  # of an epsilon, so that x has a digit or two even on the singular border
    CANCELLED = 1 << 20  # an unknown that shrinks so much is cleared; the next residual checks it

# The scratch for one tile of systems, or for one matrix.
ctypedef struct LastResort:
    const SolveRequest* request
    ScaledMatrix a
    pack* b  # one panel of right-hand sides, n packs like `x` and `trial`
    pack* x  # the best solution so far
    Extended* trial
    # For each panel of sides, the 1-norm of the correction that its best x would need: 0 if that
    # is accepted, and Inf if there is none yet.
    doubles* errors


cdef inline void lay_out_last_resort(
    LastResort* work, Arena* arena, const SolveRequest* request, isize width, isize sides
) noexcept nogil:
    """Take the scratch for so many right-hand sides at a time.

    `width` of them share a pack: 1 if the lanes are systems, and otherwise LANES.
    """
    cdef isize n = request.job.shape.n
    work.request = request
    lay_out_scaled_matrix(&work.a, arena, n, width, request.job.team)
    work.b = <pack*>take(arena, n, sizeof(pack))
    work.x = <pack*>take(arena, n, sizeof(pack))
    work.trial = <Extended*>take(arena, n, sizeof(Extended))
    work.errors = <doubles*>take(arena, pieces(sides, width), sizeof(doubles))


cdef inline flattened solve_in_given_units(ScaledMatrix* a, Extended* x) noexcept nogil:
    """Turn a right-hand side into its solution, both in the caller's units."""
    cdef reals highest = splat(ZERO_EXPONENT)
    cdef isize i
    for i in range(a.lu.n):
        highest = larger(highest, exponent_of_size(modulus(x[i])) + a.rows[i])
    for i in range(a.lu.n):
        x[i] = shifted(x[i], a.rows[i] - highest)
    solve_lu(&a.lu, x)
    for i in range(a.lu.n):
        x[i] = shifted(x[i], a.columns[i] + highest)


cdef inline mask find_failing_rows(LastResort* work, Extended* residual) noexcept nogil:
    """Find the trial's residual in the rows that are not accepted, and the lanes that have any.

    The other rows get 0, or their rounding would swamp the small unknowns at each correction.
    """
    cdef mask failing = no_lanes()
    cdef isize i, j, n = work.a.lu.n
    cdef Sum total
    for i in range(n):
        total = start_sum(extend(work.b[i]))
        for j in range(n):
            subtract_product(&total, extend(entry(work.a.given, i, j)), work.trial[j])
        residual[i] = remainder(total, EPSILON / ACCEPTED_SHARE)
        failing = failing | ~is_zero(residual[i])
    return failing


cdef inline void refine_trial(LastResort* work, mask active, doubles* least) noexcept nogil:
    """Correct the trial in the active lanes, and keep the best one in work.x.

    That is the one which needs the least correction, whose size is kept in `least`.
    """
    cdef Extended* change = work.a.vector
    cdef isize j, n = work.a.lu.n
    cdef mask failing, better
    cdef doubles error
    cdef Sum total
    for _ in range(CORRECTIONS + 1):
        failing, error = find_failing_rows(work, change), splat_double(DBL_MIN)
        if bits(active & failing):
            solve_in_given_units(&work.a, change)
            for j in range(n):
                error = error + modulus(change[j])
        error = select(error < splat_double(DBL_MAX), error, splat_double(DBL_MAX))
        error = select(failing, error, splat_double(0))
        better, active = active & (error < least[0]), active & failing
        least[0] = select(better, error, least[0])
        for j in range(n):
            work.x[j] = choose(better, rounded(work.trial[j]), work.x[j])
        if not bits(active) or interrupted(&work.a.lu):
            return
        for j in range(n):
            total = start_sum(work.trial[j])
            subtract_product(&total, extend(constant(-1)), change[j])
            work.trial[j] = remainder(total, 1.0 / CANCELLED)


cdef inline Lanes panel_of(LastResort* work, Lanes lanes, isize p) noexcept nogil:
    """Return the lanes of panel p of the right-hand sides."""
    lanes.column += p * work.a.lu.width
    if lanes.across:
        lanes.live -= p * LANES
    return lanes


cdef inline flattened solve_panel(
    LastResort* work, Lanes lanes, mask wanted, doubles* error
) noexcept nogil:
    """Solve and refine one panel of right-hand sides, and write x in the wanted lanes that gain."""
    cdef const SolveRequest* request = work.request
    cdef isize j, n = work.a.lu.n
    gather(&request.b, &lanes, 0, n, 1, work.b, 1)
    gather(&request.x, &lanes, 0, n, 1, work.x, 1)
    for j in range(n):
        work.trial[j] = extend(work.b[j])
    solve_in_given_units(&work.a, work.trial)
    refine_trial(work, wanted, error)
    scatter(&request.x, &lanes, 0, n, 1, work.x, 1, ALL_LANES)


cdef inline void start_errors(LastResort* work, Lanes lanes, doubles* error) noexcept nogil:
    """Set a panel's error to Inf where x is still NaN, and to 0 elsewhere.

    Where b is not finite, NaN is the final answer.
    """
    cdef mask finite = no_lanes()
    gather(&work.request.x, &lanes, 0, 1, 1, work.x, 1)
    if bits(~is_number(work.x[0])):
        gather(&work.request.b, &lanes, 0, work.a.lu.n, 1, work.b, 1)
        find_finite(work.b, 1, work.a.lu.n, 1, pointer_to(finite))
    error[0] = select(finite & ~is_number(work.x[0]), splat_double(INFINITY), splat_double(0))


cdef inline mask is_pending(LastResort* work, Verdict* verdict, isize panels) noexcept nogil:
    """Return the lanes that still lack a verdict, or are regular and lack an accepted solution."""
    cdef mask pending = ~verdict.regular
    cdef isize p
    for p in range(panels):
        pending = pending | (splat_double(0) < work.errors[p])
    return pending & ~verdict.singular


cdef inline flattened take_last_resort(
    LastResort* work, Matrix a, Lanes lanes, isize sides, Verdict* verdict
) noexcept nogil:
    """Solve for the NaN among so many columns of the caller's x, from lanes.column on.

    It adds what it finds to the verdict. A matrix that no scaling shows to be regular counts as
    singular.
    """
    cdef isize p, panels = pieces(sides, work.a.lu.width)
    cdef bint inverted = True
    cdef mask wanted
    cdef int scaling
    work.a.given = a
    for p in range(panels):
        start_errors(work, panel_of(work, lanes, p), work.errors + p)
    for scaling in range(SCALINGS):
        if not bits(is_pending(work, verdict, panels)) or interrupted(&work.a.lu):
            return
        if not inverted:
            judge_by_inverse(&work.a, verdict)
        factor_scaled(&work.a, scaling)
        if bits(~verdict.regular & ~verdict.singular) and not interrupted(&work.a.lu):
            judge_by_null_vector(&work.a, verdict)
        inverted = bits(~verdict.regular & ~verdict.singular) != 0
        if inverted:
            judge_by_inverse(&work.a, verdict)
        for p in range(panels):
            wanted = verdict.regular & (splat_double(0) < work.errors[p])
            if bits(wanted) and not interrupted(&work.a.lu):
                solve_panel(work, panel_of(work, lanes, p), wanted, work.errors + p)
