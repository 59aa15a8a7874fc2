"""From a tile's summary to its Solution: guard and substitute, or else decompose with pivots."""

from ..base.arena cimport Arena, take
from ..base.job cimport LEAST_SQUARES, SUMMARISE, Job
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
from ..rank.guard cimport columns_in_range
from ..rank.least_norm cimport solve_columns
from ..rank.rule cimport least_rank
from ..simd.pack cimport *
from ..steps.back_substitution cimport substitute, upper_triangle
from ..steps.sums cimport sum_of_squares
from ..tiles.matrix cimport of_tile
from ..tiles.tile cimport copy_rows
from .amended_fit cimport (
    AmendedFit,
    add_ridge,
    drop_dependent,
    lay_out_amended_fit,
    read_roots,
    sum_residuals,
)
from .loader cimport Loader, count_of, is_starved, use_known_counts
from .ridge cimport load_ridge
from .solution cimport Sides, Sink, Solution
from .source cimport Source, has_axis
from .summary cimport (
    Folder,
    Summary,
    align_rows,
    check_inputs,
    has_unlike_weights,
    make_careful,
    summary_ld,
)
from .verdicts cimport Judge, judge_triangle

# The third stage of a fit. It touches none of the caller's results.
ctypedef struct Solver:
    Loader* loader
    Folder* folder
    Sink sink
    Judge judge
    AmendedFit amended
    bint pins  # the sink can do without the pivoted triangle of a short rank
    Decomposition careful
    pack* x
    pack* spare
    # For each column of b, the lanes that the fast pass has answered. A second pass leaves those
    # alone, so that a bad column changes no bit of another.
    unsigned* finished
    pack* backup  # of a tile, to amend, or for further tries at a decomposition


cdef inline void lay_out_solver(
    Solver* solver, Arena* arena, const Job* job, Loader* loader, Folder* folder, isize rows
) noexcept nogil:
    """`rows` counts those of a triangle and its ridge."""
    cdef isize n = job.shape.n, k = job.shape.k
    solver.loader, solver.folder = loader, folder
    solver.finished = <unsigned*>take(arena, k, sizeof(unsigned))
    solver.judge = Judge(
        folder.rule, <pack*>take(arena, n, sizeof(pack)), <pack*>take(arena, n, sizeof(pack)),
        folder.weights,
    )
    solver.pins = job.operation == LEAST_SQUARES and rows >= n and not job.options & ~(
        option(WEIGHTS) | option(OMIT) | option(GROUPS) | option(WINDOWS) | option(MIN_ROWS)
        | option(RCOND) | option(COUNTS) | option(ENTRIES) | option(FROM_PARTS)
    )
    if job.operation == SUMMARISE:
        return
    lay_out_decomposition(&solver.careful, arena, job, folder.rule, &loader.rows.a, rows, NULL)
    solver.x = <pack*>take(arena, n * k, sizeof(pack))
    solver.spare = <pack*>take(arena, n * k, sizeof(pack))
    if may_try_again(&solver.careful) or solver.pins or loader.damped:
        solver.backup = <pack*>take(arena, rows * summary_ld(job.shape), sizeof(pack))
    if solver.pins or loader.damped:
        lay_out_amended_fit(&solver.amended, arena, job.shape, solver.backup)


cdef inline Solution start_solution(
    Solver* solver, Summary* summary, Source* source, mask early
) noexcept nogil:
    """As it is at full rank, with no scaling or pivots."""
    return Solution(
        r=upper_triangle(of_tile(summary.rows, summary.ld), summary.n, solver.judge.inverses),
        order=NULL, exponents=NULL, factors=NULL,
        axis=only_if(has_axis(solver.loader), &source.axis), rank=splat(<double>summary.n),
        tally=&summary.tally, poisoned=no_lanes(),
        starved=is_starved(solver.loader, &summary.tally) | early, eliminated=False,
    )


cdef inline void decompose_summary(
    Solver* solver, Summary* summary, Source* source
) noexcept nogil:
    cdef Decomposition* careful = &solver.careful
    cdef isize c, n = summary.n, ld = summary.ld, rows = summary.height
    cdef pack* tile = summary.rows
    if solver.loader.damped:
        load_ridge(solver.loader, source, tile + rows * ld, ld)
        align_rows(solver.folder, summary, n, solver.loader.scales)
        rows += n
    careful.first.matrix, careful.data_rows = of_tile(tile, ld), summary.height
    careful.exponents, careful.lanes = summary.exponents, source.lanes
    careful.least_rank = least_rank(careful.rule, &source.out)
    if not solver.folder.stiff:
        careful.folds = summary.folds
    for c in range(n):
        careful.lengths[c] = root(sum_of_squares(tile + c, ld, rows))
    for c in range(summary.height if summary.weighted else 0):
        careful.levels[c] = summary.levels[c]
    if may_try_again(careful):
        copy_rows(tile, solver.backup, rows * ld)
    decompose(careful, rows, count_of(&summary.tally), FIRST_TRY)
    while not careful.done:
        copy_rows(solver.backup, tile, rows * ld)
        decompose(careful, rows, count_of(&summary.tally), ANOTHER_TRY)


cdef inline compiled_once solve_carefully(
    Solver* solver, Summary* summary, Source* source, mask early, unsigned chosen,
    const unsigned* finished,
) noexcept nogil:
    """Give the sink the chosen lanes' solutions from a careful summary, which this destroys."""
    cdef Decomposition* careful = &solver.careful
    cdef isize n = summary.n, k = summary.k, ld = summary.ld
    cdef Sink sink = solver.sink
    use_known_counts(solver.loader, &source.out, &summary.tally)
    if sink.take_summary != NULL:
        sink.take_summary(sink.context, summary, &source.out, chosen)
        return
    cdef Solution solution = start_solution(solver, summary, source, early)
    cdef Sides sides = Sides(
        solver.x, solver.spare, k, summary.rss, summary.exponents + n, finished
    )
    decompose_summary(solver, summary, source)
    multiply(&careful.first, summary.rows + n, ld, k, BY_ADJOINT, NULL)
    solve_columns(careful, summary.rows + n, ld, k, sides.x, sides.spare, sides.rss)
    solution.r.n, solution.order = careful.first.steps, &careful.first.column_swaps
    solution.r.inverses, solution.exponents = careful.first.inverses, summary.exponents
    solution.rank, solution.poisoned, solution.eliminated = careful.rank, careful.poisoned, True
    sink.take_solution(sink.context, &solution, &sides, &source.out, chosen)


cdef inline void solve_trusted(
    Solver* solver, Summary* summary, Source* source, mask early, unsigned chosen
) noexcept nogil:
    cdef Solution solution = start_solution(solver, summary, source, early)
    cdef Sides sides = Sides(solver.x, solver.spare, summary.k, summary.rss, NULL, NULL)
    substitute(solution.r, summary.rows + summary.n, summary.ld, sides.x, summary.k, summary.k)
    solver.sink.take_solution(solver.sink.context, &solution, &sides, &source.out, chosen)


cdef inline outlined solve_amended(
    Solver* solver, Summary* summary, Source* source, mask early, unsigned* lanes
) noexcept nogil:
    """Try these lanes with their ridge, or else at a short rank. It leaves those that it solved."""
    cdef AmendedFit* amended = &solver.amended
    cdef Dependence* dependence = &amended.dependence
    cdef isize c, k = summary.k
    if solver.loader.damped:
        read_roots(amended, solver.loader, source, solver.judge.probe)
        lanes[0] = add_ridge(amended, &solver.judge, summary, lanes[0])
    else:
        lanes[0] = drop_dependent(amended, &solver.judge, solver.loader, source, summary, lanes[0])
    if not lanes[0]:
        return
    cdef Solution solution = start_solution(solver, summary, source, early)
    cdef Sides sides = Sides(solver.x, solver.spare, k, amended.rss, NULL, NULL)
    solution.r.matrix = of_tile(solver.backup, summary.ld)
    substitute(solution.r, solver.backup + summary.n, summary.ld, sides.x, k, k)
    if not solver.loader.damped:
        solution.rank = solution.rank - dependence.nullity
        for c in range(k):
            remove_null_parts(dependence, dependence.amendment.count, sides.x + c, k)
    sum_residuals(amended, summary, sides.x)
    solver.sink.take_solution(solver.sink.context, &solution, &sides, &source.out, lanes[0])


cdef inline compiled_once solve_summary(
    Solver* solver, Summary* summary, Source* source, mask early, unsigned* lanes
) noexcept nogil:
    """Give the sink these lanes' solutions from a fast summary, which this may destroy.

    It leaves in `lanes` those that must be folded again carefully: those out of range, and those
    whose poor condition may come from their weights. Lanes that are `early` count as starved.
    """
    cdef bint whole = summary.height == summary.n, damped = solver.loader.damped
    cdef bint solving = solver.sink.take_summary == NULL, direct = solving and whole and not damped
    cdef unsigned chosen = lanes[0], sound = check_inputs(summary, solver.finished)
    cdef unsigned trusted = 0, again = 0, starved = 0, left, unlike
    cdef isize c
    use_known_counts(solver.loader, &source.out, &summary.tally)
    if direct:
        starved = bits(is_starved(solver.loader, &summary.tally) | early)
        trusted = starved | judge_triangle(
            &solver.judge, summary, summary.rows, chosen & sound & ~starved
        )
    if chosen & trusted:
        solve_trusted(solver, summary, source, early, chosen & trusted)
    left = chosen & sound & ~trusted
    if left and solving and not has_axis(solver.loader) and (damped or direct and solver.pins):
        solve_amended(solver, summary, source, early, &left)
        trusted |= left
    if chosen & sound & ~trusted:
        sound &= bits(columns_in_range(
            summary.rows, summary.ld, summary.height, summary.n, solver.judge.scratch
        ))
        unlike = chosen & sound & ~trusted & bits(has_unlike_weights(summary))
        if unlike and whole and not direct:
            unlike &= ~judge_triangle(&solver.judge, summary, summary.rows, unlike)
        sound &= ~unlike
    if chosen & sound & ~trusted:
        make_careful(solver.folder, summary)
        solve_carefully(solver, summary, source, early, chosen & sound & ~trusted, NULL)
    for c in range(summary.k):
        solver.finished[c] = solver.finished[c] & (sound | trusted) | starved
        again |= ~solver.finished[c]
    lanes[0] = chosen & (again if summary.k else ~(sound | trusted))
