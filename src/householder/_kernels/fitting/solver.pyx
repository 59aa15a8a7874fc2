"""The three ways to solve a partial QR: as it stands, on an amended copy, and with pivots."""

from ..base.arena cimport Arena, take
from ..base.job cimport LEAST_SQUARES, PARTIAL_QR, Job
from ..base.options cimport (
    COUNTS,
    ENTRIES,
    FROM_PARTS,
    GROUPS,
    MIN_ROWS,
    OMIT,
    RCOND,
    WEIGHTS,
    WINDOWS,
    option,
)
from ..base.views cimport isize
from ..qr.multiply cimport BY_ADJOINT
from ..rank.decomposition cimport decompose, may_try_again
from ..rank.dependence cimport Dependence, remove_null_parts
from ..rank.factors cimport ANOTHER_TRY, FIRST_TRY, Decomposition, lay_out_decomposition, multiply
from ..rank.faint_ridge cimport inverses_for_leverage
from ..rank.guard cimport columns_in_range
from ..rank.least_norm cimport solve_columns
from ..rank.rule cimport least_rank
from ..simd.pack cimport *
from ..steps.back_substitution cimport substitute, upper_triangle
from ..steps.sums cimport sum_of_squares
from ..tiles.matrix cimport of_tile
from ..tiles.tile cimport copy_packs
from .amended_fit cimport (
    AmendedFit,
    add_ridge,
    drop_dependent,
    lay_out_amended_fit,
    read_roots,
    sum_residuals,
)
from .loader cimport Loader, count_of, has_too_few_rows, use_known_counts
from .partial_qr cimport (
    PartialQR,
    RowUpdater,
    align_rows,
    augmented_ld,
    check_inputs,
    has_unlike_weights,
    scale_partial_qr,
)
from .ridge cimport load_ridge
from .row_source cimport RowSource, has_axis
from .solution cimport RightHandSides, Sink, Solution
from .solver cimport Solver
from .triangle_guard cimport TriangleGuard, guard_triangle


cdef public outlined lay_out_solver(
    Solver* solver, Arena* arena, const Job* job, Loader* loader, RowUpdater* updater, isize rows
) noexcept nogil:
    """Decide from the options whether a short rank may be pinned, and take what the job needs."""
    cdef isize n = job.shape.n, k = job.shape.k
    solver.loader, solver.updater = loader, updater
    solver.answered = <unsigned*>take(arena, k, sizeof(unsigned))
    solver.guard = TriangleGuard(
        updater.rule, <pack*>take(arena, n, sizeof(pack)), <pack*>take(arena, n, sizeof(pack)),
        updater.weights,
    )
    solver.may_pin = job.operation == LEAST_SQUARES and rows >= n and not job.options & ~(
        option(WEIGHTS) | option(OMIT) | option(GROUPS) | option(WINDOWS) | option(MIN_ROWS)
        | option(RCOND) | option(COUNTS) | option(ENTRIES) | option(FROM_PARTS)
    )
    if job.operation == PARTIAL_QR:
        return
    lay_out_decomposition(&solver.pivoted, arena, job, updater.rule, &loader.rows.a, rows, NULL)
    solver.x = <pack*>take(arena, n * k, sizeof(pack))
    solver.spare = <pack*>take(arena, n * k, sizeof(pack))
    if may_try_again(&solver.pivoted) or solver.may_pin or loader.damped:
        solver.backup = <pack*>take(arena, rows * augmented_ld(job.shape), sizeof(pack))
    if solver.may_pin or loader.damped:
        lay_out_amended_fit(&solver.amended, arena, job.shape, solver.backup)


cdef inline Solution start_solution(
    Solver* solver, PartialQR* qr, RowSource* source, mask lacking_rows
) noexcept nogil:
    """Return the Solution as it is at full rank, with no scaling or pivots."""
    return Solution(
        r=upper_triangle(of_tile(qr.rows, qr.ld), qr.n, solver.guard.inverses),
        order=NULL, exponents=NULL, unscalings=NULL,
        axis=only_if(has_axis(solver.loader), &source.axis), rank=splat(<double>qr.n),
        tally=&qr.tally, nonfinite=no_lanes(),
        too_few_rows=has_too_few_rows(solver.loader, &qr.tally) | lacking_rows, eliminated=False,
    )


cdef inline void decompose_partial_qr(
    Solver* solver, PartialQR* qr, RowSource* source
) noexcept nogil:
    """Append any ridge to a scaled partial QR, and decompose it, in as many tries as it takes."""
    cdef Decomposition* pivoted = &solver.pivoted
    cdef isize c, n = qr.n, ld = qr.ld, rows = qr.height
    cdef pack* tile = qr.rows
    if solver.loader.damped:
        load_ridge(solver.loader, source, tile + rows * ld, ld)
        align_rows(solver.updater, qr, n, solver.loader.scales)
        rows += n
    pivoted.first.matrix, pivoted.data_rows = of_tile(tile, ld), qr.height
    pivoted.exponents, pivoted.lanes = qr.exponents, source.lanes
    pivoted.least_rank = least_rank(pivoted.rule, &source.out)
    if not solver.updater.stiff_rows:
        pivoted.folds = qr.folds
    for c in range(n):
        pivoted.lengths[c] = root(sum_of_squares(tile + c, ld, rows))
    if qr.weighted:
        for c in range(qr.height):
            pivoted.levels[c] = qr.levels[c]
    if may_try_again(pivoted):
        copy_packs(tile, solver.backup, rows * ld)
    decompose(pivoted, rows, count_of(&qr.tally), FIRST_TRY)
    while not pivoted.done:
        copy_packs(solver.backup, tile, rows * ld)
        decompose(pivoted, rows, count_of(&qr.tally), ANOTHER_TRY)


cdef public outlined solve_pivoted(
    Solver* solver, PartialQR* qr, RowSource* source, mask lacking_rows, unsigned chosen,
    const unsigned* answered,
) noexcept nogil:
    """Decompose, reflect b, substitute, and pass the result to the sink."""
    cdef Decomposition* pivoted = &solver.pivoted
    cdef isize n = qr.n, k = qr.k, ld = qr.ld
    cdef Sink sink = solver.sink
    use_known_counts(solver.loader, &source.out, &qr.tally)
    if sink.take_partial_qr != NULL:
        sink.take_partial_qr(sink.context, qr, &source.out, chosen)
        return
    cdef Solution solution = start_solution(solver, qr, source, lacking_rows)
    cdef RightHandSides sides = RightHandSides(
        solver.x, solver.spare, k, qr.rss, qr.exponents + n, answered
    )
    decompose_partial_qr(solver, qr, source)
    multiply(&pivoted.first, qr.rows + n, ld, k, BY_ADJOINT, NULL)
    solve_columns(pivoted, qr.rows + n, ld, k, sides.x, sides.spare, sides.rss)
    solution.r.n, solution.order = pivoted.first.steps, &pivoted.first.column_swaps
    solution.r.inverses = inverses_for_leverage(pivoted, count_of(&qr.tally))
    solution.exponents = qr.exponents
    solution.rank, solution.nonfinite, solution.eliminated = pivoted.rank, pivoted.nonfinite, True
    sink.take_solution(sink.context, &solution, &sides, &source.out, chosen)


cdef inline void solve_guarded(
    Solver* solver, PartialQR* qr, RowSource* source, mask lacking_rows, unsigned chosen
) noexcept nogil:
    """Substitute in a triangle that has passed the guard, and give the sink the chosen lanes."""
    cdef Solution solution = start_solution(solver, qr, source, lacking_rows)
    cdef RightHandSides sides = RightHandSides(solver.x, solver.spare, qr.k, qr.rss, NULL, NULL)
    substitute(solution.r, qr.rows + qr.n, qr.ld, sides.x, qr.k, qr.k)
    solver.sink.take_solution(solver.sink.context, &solution, &sides, &source.out, chosen)


cdef inline outlined solve_amended(
    Solver* solver, PartialQR* qr, RowSource* source, mask lacking_rows, unsigned* lanes
) noexcept nogil:
    """Try these lanes with their ridge, or else at a short rank.

    It leaves in `lanes` those that it solved.
    """
    cdef AmendedFit* amended = &solver.amended
    cdef Dependence* dependence = &amended.dependence
    cdef isize c, k = qr.k
    if solver.loader.damped:
        read_roots(amended, solver.loader, source, solver.guard.probe)
        lanes[0] = add_ridge(amended, &solver.guard, qr, lanes[0])
    else:
        lanes[0] = drop_dependent(amended, &solver.guard, solver.loader, source, qr, lanes[0])
    if not lanes[0]:
        return
    cdef Solution solution = start_solution(solver, qr, source, lacking_rows)
    cdef RightHandSides sides = RightHandSides(solver.x, solver.spare, k, amended.rss, NULL, NULL)
    solution.r.matrix = of_tile(solver.backup, qr.ld)
    substitute(solution.r, solver.backup + qr.n, qr.ld, sides.x, k, k)
    if not solver.loader.damped:
        solution.rank = solution.rank - dependence.nullity
        for c in range(k):
            remove_null_parts(dependence, dependence.amendment.count, sides.x + c, k)
    sum_residuals(amended, qr, sides.x)
    solver.sink.take_solution(solver.sink.context, &solution, &sides, &source.out, lanes[0])


cdef public outlined solve_unscaled(
    Solver* solver, PartialQR* qr, RowSource* source, mask lacking_rows, unsigned* lanes
) noexcept nogil:
    """Try the three ways from the cheapest on, each for the lanes that are still left."""
    cdef bint whole = qr.height == qr.n, damped = solver.loader.damped
    cdef bint solving = solver.sink.take_partial_qr == NULL
    cdef bint direct = solving and whole and not damped
    cdef unsigned chosen = lanes[0], in_range = check_inputs(qr, solver.answered)
    cdef unsigned passed = 0, again = 0, too_few_rows = 0, left, unlike
    cdef isize c
    use_known_counts(solver.loader, &source.out, &qr.tally)
    # First the triangle as it stands. A lane with too few rows gets NaN, so it needs no guard.
    if direct:
        too_few_rows = bits(has_too_few_rows(solver.loader, &qr.tally) | lacking_rows)
        passed = too_few_rows | guard_triangle(
            &solver.guard, qr, qr.rows, chosen & in_range & ~too_few_rows
        )
    if chosen & passed:
        solve_guarded(solver, qr, source, lacking_rows, chosen & passed)
    # Then a copy, amended by the ridge or with its dependent columns pinned.
    left = chosen & in_range & ~passed
    if left and solving and not has_axis(solver.loader) and (damped or direct and solver.may_pin):
        solve_amended(solver, qr, source, lacking_rows, &left)
        passed |= left
    # Then pivots on the same triangle, unless its range or its weights may have cost it digits.
    if chosen & in_range & ~passed:
        in_range &= bits(columns_in_range(qr.rows, qr.ld, qr.height, qr.n, solver.guard.scratch))
        unlike = chosen & in_range & ~passed & bits(has_unlike_weights(qr))
        if unlike and whole and not direct:
            unlike &= ~guard_triangle(&solver.guard, qr, qr.rows, unlike)
        in_range &= ~unlike
    if chosen & in_range & ~passed:
        scale_partial_qr(solver.updater, qr)
        solve_pivoted(solver, qr, source, lacking_rows, chosen & in_range & ~passed, NULL)
    for c in range(qr.k):
        solver.answered[c] = solver.answered[c] & (in_range | passed) | too_few_rows
        again |= ~solver.answered[c]
    lanes[0] = chosen & (again if qr.k else ~(in_range | passed))
