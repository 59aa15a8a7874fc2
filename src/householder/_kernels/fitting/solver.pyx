"""Defines what solver.pxd declares."""

from ..base.views cimport isize
from ..qr.multiply cimport BY_ADJOINT
from ..rank.decomposition cimport decompose, may_try_again
from ..rank.dependence cimport Dependence, remove_null_parts
from ..rank.factors cimport ANOTHER_TRY, FIRST_TRY, Decomposition, multiply
from ..rank.guard cimport columns_in_range
from ..rank.least_norm cimport solve_columns
from ..rank.rule cimport least_rank
from ..simd.pack cimport *
from ..steps.back_substitution cimport substitute, upper_triangle
from ..steps.sums cimport sum_of_squares
from ..tiles.matrix cimport of_tile
from ..tiles.tile cimport copy_rows
from .amended_fit cimport AmendedFit, add_ridge, drop_dependent, read_roots, sum_residuals
from .loader cimport count_of, has_too_few_rows, use_known_counts
from .partial_qr cimport PartialQR, align_rows, check_inputs, has_unlike_weights, scale_partial_qr
from .ridge cimport load_ridge
from .row_source cimport RowSource, has_axis
from .solution cimport RightHandSides, Sink, Solution
from .solver cimport Solver
from .triangle_guard cimport judge_triangle


cdef inline Solution start_solution(
    Solver* solver, PartialQR* qr, RowSource* source, mask early
) noexcept nogil:
    """As it is at full rank, with no scaling or pivots."""
    return Solution(
        r=upper_triangle(of_tile(qr.rows, qr.ld), qr.n, solver.judge.inverses),
        order=NULL, exponents=NULL, factors=NULL,
        axis=only_if(has_axis(solver.loader), &source.axis), rank=splat(<double>qr.n),
        tally=&qr.tally, nonfinite=no_lanes(),
        too_few_rows=has_too_few_rows(solver.loader, &qr.tally) | early, eliminated=False,
    )


cdef inline void decompose_partial_qr(
    Solver* solver, PartialQR* qr, RowSource* source
) noexcept nogil:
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
    if not solver.updater.stiff:
        pivoted.folds = qr.folds
    for c in range(n):
        pivoted.lengths[c] = root(sum_of_squares(tile + c, ld, rows))
    for c in range(qr.height if qr.weighted else 0):
        pivoted.levels[c] = qr.levels[c]
    if may_try_again(pivoted):
        copy_rows(tile, solver.backup, rows * ld)
    decompose(pivoted, rows, count_of(&qr.tally), FIRST_TRY)
    while not pivoted.done:
        copy_rows(solver.backup, tile, rows * ld)
        decompose(pivoted, rows, count_of(&qr.tally), ANOTHER_TRY)


cdef public outlined solve_pivoted(
    Solver* solver, PartialQR* qr, RowSource* source, mask early, unsigned chosen,
    const unsigned* finished,
) noexcept nogil:
    """Give the sink the chosen lanes' solutions from a careful summary, which this destroys."""
    cdef Decomposition* pivoted = &solver.pivoted
    cdef isize n = qr.n, k = qr.k, ld = qr.ld
    cdef Sink sink = solver.sink
    use_known_counts(solver.loader, &source.out, &qr.tally)
    if sink.take_partial_qr != NULL:
        sink.take_partial_qr(sink.context, qr, &source.out, chosen)
        return
    cdef Solution solution = start_solution(solver, qr, source, early)
    cdef RightHandSides sides = RightHandSides(
        solver.x, solver.spare, k, qr.rss, qr.exponents + n, finished
    )
    decompose_partial_qr(solver, qr, source)
    multiply(&pivoted.first, qr.rows + n, ld, k, BY_ADJOINT, NULL)
    solve_columns(pivoted, qr.rows + n, ld, k, sides.x, sides.spare, sides.rss)
    solution.r.n, solution.order = pivoted.first.steps, &pivoted.first.column_swaps
    solution.r.inverses, solution.exponents = pivoted.first.inverses, qr.exponents
    solution.rank, solution.nonfinite, solution.eliminated = pivoted.rank, pivoted.nonfinite, True
    sink.take_solution(sink.context, &solution, &sides, &source.out, chosen)


cdef inline void solve_trusted(
    Solver* solver, PartialQR* qr, RowSource* source, mask early, unsigned chosen
) noexcept nogil:
    cdef Solution solution = start_solution(solver, qr, source, early)
    cdef RightHandSides sides = RightHandSides(solver.x, solver.spare, qr.k, qr.rss, NULL, NULL)
    substitute(solution.r, qr.rows + qr.n, qr.ld, sides.x, qr.k, qr.k)
    solver.sink.take_solution(solver.sink.context, &solution, &sides, &source.out, chosen)


cdef inline outlined solve_amended(
    Solver* solver, PartialQR* qr, RowSource* source, mask early, unsigned* lanes
) noexcept nogil:
    """Try these lanes with their ridge, or else at a short rank. It leaves those that it solved."""
    cdef AmendedFit* amended = &solver.amended
    cdef Dependence* dependence = &amended.dependence
    cdef isize c, k = qr.k
    if solver.loader.damped:
        read_roots(amended, solver.loader, source, solver.judge.probe)
        lanes[0] = add_ridge(amended, &solver.judge, qr, lanes[0])
    else:
        lanes[0] = drop_dependent(amended, &solver.judge, solver.loader, source, qr, lanes[0])
    if not lanes[0]:
        return
    cdef Solution solution = start_solution(solver, qr, source, early)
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
    Solver* solver, PartialQR* qr, RowSource* source, mask early, unsigned* lanes
) noexcept nogil:
    """Give the sink these lanes' solutions from a fast summary, which this may destroy.

    It leaves in `lanes` those that must be folded again carefully: those out of range, and those
    whose poor condition may come from their weights. Lanes that are `early` count as starved.
    """
    cdef bint whole = qr.height == qr.n, damped = solver.loader.damped
    cdef bint solving = solver.sink.take_partial_qr == NULL, direct = solving and whole and not damped
    cdef unsigned chosen = lanes[0], sound = check_inputs(qr, solver.finished)
    cdef unsigned trusted = 0, again = 0, too_few_rows = 0, left, unlike
    cdef isize c
    use_known_counts(solver.loader, &source.out, &qr.tally)
    if direct:
        too_few_rows = bits(has_too_few_rows(solver.loader, &qr.tally) | early)
        trusted = too_few_rows | judge_triangle(
            &solver.judge, qr, qr.rows, chosen & sound & ~too_few_rows
        )
    if chosen & trusted:
        solve_trusted(solver, qr, source, early, chosen & trusted)
    left = chosen & sound & ~trusted
    if left and solving and not has_axis(solver.loader) and (damped or direct and solver.pins):
        solve_amended(solver, qr, source, early, &left)
        trusted |= left
    if chosen & sound & ~trusted:
        sound &= bits(columns_in_range(
            qr.rows, qr.ld, qr.height, qr.n, solver.judge.scratch
        ))
        unlike = chosen & sound & ~trusted & bits(has_unlike_weights(qr))
        if unlike and whole and not direct:
            unlike &= ~judge_triangle(&solver.judge, qr, qr.rows, unlike)
        sound &= ~unlike
    if chosen & sound & ~trusted:
        scale_partial_qr(solver.updater, qr)
        solve_pivoted(solver, qr, source, early, chosen & sound & ~trusted, NULL)
    for c in range(qr.k):
        solver.finished[c] = solver.finished[c] & (sound | trusted) | too_few_rows
        again |= ~solver.finished[c]
    lanes[0] = chosen & (again if qr.k else ~(sound | trusted))
