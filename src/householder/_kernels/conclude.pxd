"""From a tile's summary to its results: guard, substitute and write, or take the careful path."""

from libc.stdint cimport int64_t

from .careful cimport (
    Decomposition,
    decompose,
    lay_out_decomposition,
    may_try_again,
    multiply,
    solve_columns,
)
from .fold cimport Tiles, take_tiles
from .graded cimport lightest_of
from .guard cimport Limits, columns_in_range, find_limits, first_look, second_look
from .job cimport SUMMARISE, Job, address, isize
from .matrix cimport of_tile
from .pack cimport *
from .rank cimport invert_diagonal
from .results cimport (
    Outcome,
    find_covariance,
    is_starved,
    lay_out_outcome,
    wants_errors,
    write_columns,
    write_systems,
)
from .source cimport RowScratch, Source, count_of, load_ridge, take_row_scratch
from .substitute cimport Triangle, substitute, upper_triangle
from .summary cimport (
    FoldScratch,
    Summary,
    align_rows,
    check_inputs,
    copy_rows,
    has_unlike_weights,
    make_careful,
    summary_ld,
    take_fold_scratch,
    write_summary,
)
from .tile cimport lane_system
from .update cimport sum_of_squares
from .work cimport Arena, take

# One thread's scratch in the first engine.
ctypedef struct Workspace:
    Tiles tiles
    RowScratch loading
    FoldScratch folding
    Decomposition careful
    Outcome outcome
    pack* x
    pack* spare
    # For each column of b, the lanes that the fast pass has written. A second pass leaves those
    # alone, so that a bad column changes no bit of another.
    unsigned* finished
    pack* backup  # of a tile, for decompose's further tries


cdef inline void lay_out_workspace(
    Workspace* work, Arena* arena, const Job* job, isize tiles, isize rows
) noexcept nogil:
    """For so many tiles, each able to hold so many rows at once."""
    cdef isize n = job.n, ld = summary_ld(job)
    cdef isize final = min(rows, n) + (n if job.ridge != NULL else 0)
    if job.operation == SUMMARISE:
        final = n + 1
    work.tiles = take_tiles(arena, tiles, max(rows, final), ld)
    work.loading = take_row_scratch(arena, max(rows, final))
    work.folding = take_fold_scratch(arena, job, max(rows, final))
    work.finished = <unsigned*>take(arena, job.k, sizeof(unsigned))
    if job.operation == SUMMARISE:  # only the guard's scratch
        work.careful.first.inverses = <pack*>take(arena, n, sizeof(pack))
        work.careful.probe = <pack*>take(arena, n, sizeof(pack))
    else:
        lay_out_decomposition(&work.careful, arena, job, final, NULL)
        lay_out_outcome(&work.outcome, arena, job)
        work.x = <pack*>take(arena, n * job.k, sizeof(pack))
        work.spare = <pack*>take(arena, n * job.k, sizeof(pack))
        work.backup = <pack*>take(arena, final * ld if may_try_again(job) else 0, sizeof(pack))


cdef inline void use_known_counts(const Job* job, Summary* summary, Source* source) noexcept nogil:
    cdef isize lane
    for lane in range(LANES if job.counts.data != NULL else 0):
        summary.tally.count[lane] = <double>(
            <int64_t*>address(&job.counts, lane_system(&source.out, lane), 0, 0)
        )[0]


cdef inline void start_outcome(
    const Job* job, Workspace* work, Summary* summary, Source* source, mask early
) noexcept nogil:
    work.outcome.starved = is_starved(job, &summary.tally) | early
    work.outcome.axis = only_if(job.polynomial or job.extents != NULL, &source.axis)


cdef inline outlined conclude_carefully(
    const Job* job, Workspace* work, Summary* summary, Source* source, mask early, unsigned chosen,
    const unsigned* finished,
) noexcept nogil:
    """Write the chosen lanes' results from a careful summary, which this destroys."""
    cdef Decomposition* careful = &work.careful
    cdef Outcome* outcome = &work.outcome
    cdef isize c, n = job.n, ld = summary_ld(job), rows = summary.height
    cdef pack* tile = summary.rows
    cdef bint again = False
    cdef reals lightest
    use_known_counts(job, summary, source)
    if job.operation == SUMMARISE:
        write_summary(job, summary, &source.out, work.loading.scales.shifts, chosen)
        return
    start_outcome(job, work, summary, source, early)
    if job.ridge != NULL:
        load_ridge(job, outcome.axis, tile + rows * ld, ld, work.loading.scales)
        align_rows(job, summary, n, work.loading.scales, work.folding.exponents)
        rows += n
    careful.first.matrix, careful.data_rows = of_tile(tile, ld), summary.height
    careful.exponents = outcome.exponents = summary.exponents
    for c in range(n):
        careful.lengths[c] = root(sum_of_squares(tile + c, ld, rows))
    careful.lanes = source.lanes
    if job.weights.data != NULL:
        lightest = lightest_of(summary.levels, summary.height)
        for c in range(rows):
            careful.levels[c] = summary.levels[c] if c < summary.height else lightest
    if may_try_again(job):
        copy_rows(tile, work.backup, rows * ld)
    while not decompose(job, careful, rows, count_of(&summary.tally), again):
        copy_rows(work.backup, tile, rows * ld)
        again = True
    multiply(&careful.first, tile + n, ld, job.k, True, NULL)
    solve_columns(job, careful, tile + n, ld, job.k, work.x, work.spare, summary.rss)
    outcome.rank, outcome.poisoned = careful.rank, careful.poisoned
    write_systems(job, outcome, &summary.tally, &source.out, chosen)
    if wants_errors(job):
        find_covariance(
            job, outcome, upper_triangle(
                of_tile(tile, ld), careful.first.steps, careful.first.inverses
            ),
            &careful.first.column_swaps,
        )
    write_columns(
        job, outcome, &source.out, work.x, job.k, summary.rss, summary.exponents + n, work.spare,
        chosen, finished,
    )


cdef inline void write_trusted(
    const Job* job, Workspace* work, Summary* summary, Source* source, unsigned chosen
) noexcept nogil:
    cdef Outcome* outcome = &work.outcome
    cdef isize n = job.n, k = job.k, ld = summary_ld(job)
    cdef Triangle r = upper_triangle(of_tile(summary.rows, ld), n, work.careful.first.inverses)
    substitute(r, summary.rows + n, ld, work.x, k, k)
    outcome.rank, outcome.poisoned = splat(<double>n), no_lanes()
    outcome.exponents = NULL
    write_systems(job, outcome, &summary.tally, &source.out, chosen)
    if wants_errors(job):
        find_covariance(job, outcome, r, NULL)
    write_columns(job, outcome, &source.out, work.x, k, summary.rss, NULL, work.spare, chosen, NULL)


cdef inline unsigned conclude(
    const Job* job, Workspace* work, Summary* summary, Source* source, mask early, unsigned chosen
) noexcept nogil:
    """Write the chosen lanes' results from a fast summary, which this may destroy.

    Returns the lanes that must be folded again carefully: those out of range, and those whose
    poor condition may come from their weights. Lanes that are `early` get NaN, like those with too
    few rows.
    """
    cdef isize c, n = job.n, ld = summary_ld(job)
    cdef bint direct = job.operation != SUMMARISE and summary.height == n and job.ridge == NULL
    cdef unsigned sound = check_inputs(job, summary, work.finished), trusted = 0, again = 0
    cdef pack* inverses = work.careful.first.inverses
    cdef reals* squares = work.folding.weights
    cdef Limits limits
    cdef unsigned starved = 0, unlike = 0
    cdef mask passed
    use_known_counts(job, summary, source)
    if direct:
        find_limits(job, count_of(&summary.tally), job.n, &limits)
        first_look(summary.rows, ld, n, &limits, inverses, squares, pointer_to(passed))
        start_outcome(job, work, summary, source, early)
        starved = bits(work.outcome.starved)
        trusted = bits(passed) & sound | starved
    if chosen & ~trusted:
        sound &= bits(columns_in_range(summary.rows, ld, summary.height, n, squares))
        if direct and chosen & sound & ~trusted:
            trusted |= sound & bits(second_look(
                summary.rows, ld, n, &limits, inverses, squares, work.careful.probe,
                chosen & sound & ~trusted,
            ))
    if job.weights.data != NULL:
        unlike = chosen & sound & ~trusted & bits(has_unlike_weights(summary))
    if unlike and not direct and summary.height == n:
        find_limits(job, count_of(&summary.tally), n, &limits)
        invert_diagonal(of_tile(summary.rows, ld), n, splat(<double>n), inverses)
        for c in range(n):
            sound &= ~(unlike & bits(inverses[c].re == splat(0)))
        unlike &= ~bits(
            second_look(summary.rows, ld, n, &limits, inverses, squares, work.careful.probe, unlike)
        )
    sound &= ~unlike
    if chosen & trusted:
        write_trusted(job, work, summary, source, chosen & trusted)
    if chosen & sound & ~trusted:
        make_careful(job, summary, work.folding.exponents)
        conclude_carefully(job, work, summary, source, early, chosen & sound & ~trusted, NULL)
    for c in range(job.k):
        work.finished[c] = work.finished[c] & (sound | trusted) | starved
        again |= ~work.finished[c]
    return chosen & (again if job.k else ~(sound | trusted))
