"""The factors of a rank-revealing decomposition, in either engine, and products with their Q."""

from ..base.arena cimport Arena, take
from ..base.job cimport SOLVE, Job
from ..base.options cimport ALREADY_TRIANGULAR, ENTRIES, RIDGE, STIFF_ROWS, WEIGHTS, has
from ..base.tasks cimport Team
from ..base.views cimport View, isize
from ..qr.blocked cimport NO_PIVOTS, ROW_AND_COLUMN_PIVOTS, Blocked, Pivots, factor_blocked
from ..qr.elimination cimport REFLECTORS, Elimination, eliminate, multiply_by_upper
from ..qr.graded cimport STORED_FOLDS, Grading, bound_rounding, take_grading
from ..qr.multiply cimport BY_ADJOINT, BY_Q, FULL_TILE, Direction, apply_reflectors
from ..qr.pivoted cimport (
    FORWARD,
    UNDO,
    Swaps,
    adopt_swaps,
    factor_pivoted,
    permute,
    record_shared_swap,
    take_swaps,
)
from ..qr.tile_set cimport reflectors_of, take_tiles
from ..simd.pack cimport *
from ..steps.reflector cimport Reflector, from_lapack
from ..tiles.matrix cimport (
    PER_LANE,
    SHARED,
    Holding,
    Matrix,
    column_length,
    column_major,
    of_tile,
    transposed,
)
from ..tiles.prefetch cimport Lookahead
from ..tiles.tile cimport Lanes, row_length
from .request cimport RankRule

ctypedef struct Factors:
    Matrix matrix
    isize rows, columns, steps
    Reflector* reflectors
    pack* inverses  # of the diagonal, up to the rank
    Swaps row_swaps
    Swaps column_swaps

cdef public enum Try:
    FIRST_TRY
    ANOTHER_TRY

ctypedef struct Decomposition:
    const RankRule* rule
    isize n
    bint weighted, damped
    bint singular  # the matrices are square, and have been shown to be singular
    bint shortest  # a short rank is to get the solution of least norm
    const View* entries  # for the noise rule
    isize entry_rows
    Factors first  # of the matrix, followed by any rows for ridge
    Factors second  # of the adjoint of R's leading rows, where the rank is short
    isize data_rows  # those whose residuals are still to be summed
    reals* exponents  # of the scaled columns, in the caller's order
    reals* lengths
    reals* judged  # the column weights under which the rank is judged, in pivot order
    reals* metric  # x = metric * z, and z is to be shortest
    reals* weights
    reals* preferences  # the weights by which columns are pivoted, in the caller's order
    reals* levels  # of the rows as given, if they have weights
    Grading grading
    reals folds  # behind the rows as given
    Lanes lanes  # the systems
    mask as_bare  # lanes whose columns are pivoted at their sizes without the weights
    mask by_length  # lanes whose rank is settled, and whose longest columns come first
    bint eliminating  # graded rows are to be eliminated before they are reflected
    Swaps eliminated_rows, eliminated_columns
    pack* probe
    reals rank
    reals least_rank  # that of the rows without their weights, if it is known; else 0
    mask nonfinite
    bint done
    bint least_norm  # some lane needs the second factors
    Blocked* blocked  # for one matrix at a time, or NULL
    isize* places
    Team* team


cdef inline void lay_out_factors(
    Factors* factors, Arena* arena, isize rows, isize columns, Holding holding
) noexcept nogil:
    cdef bint shared = holding == SHARED
    cdef isize steps = min(rows, columns)
    factors.inverses = <pack*>take(arena, steps, sizeof(pack))
    factors.row_swaps = take_swaps(arena, steps)
    factors.column_swaps = take_swaps(arena, columns if shared else steps)
    if shared:
        factors.reflectors = <Reflector*>take(arena, steps, sizeof(Reflector))
        factors.matrix = column_major(
            take(arena, column_length(rows) * columns, sizeof(scalar)), rows
        )


cdef inline bint needs_least_norm(const Job* job) noexcept nogil:
    return job.operation != SOLVE and not has(job.options, ALREADY_TRIANGULAR)


cdef inline void lay_out_decomposition(
    Decomposition* work, Arena* arena, const Job* job, const RankRule* rule, const View* a,
    isize rows, Blocked* blocked,
) noexcept nogil:
    cdef isize n = job.shape.n, steps = min(rows, n) if needs_least_norm(job) else 0
    work.rule, work.n, work.shortest = rule, n, needs_least_norm(job)
    work.singular = False
    work.weighted, work.damped = has(job.options, WEIGHTS), has(job.options, RIDGE)
    work.entries, work.entry_rows = a, job.shape.m
    if has(job.options, ENTRIES):
        work.entries, work.entry_rows = &rule.entries, rule.entries.rows
    work.blocked, work.team = blocked, job.team
    cdef Holding holding = PER_LANE if blocked == NULL else SHARED
    lay_out_factors(&work.first, arena, rows, n, holding)
    lay_out_factors(&work.second, arena, n, steps, holding)
    if blocked == NULL:
        work.second.matrix = of_tile(
            take_tiles(arena, 1, n, row_length(steps)).first, row_length(steps)
        )
    else:
        work.places = <isize*>take(arena, 2 * n, sizeof(isize))
    work.lengths = <reals*>take(arena, n, sizeof(reals))
    work.judged = <reals*>take(arena, n, sizeof(reals))
    work.metric = <reals*>take(arena, n, sizeof(reals))
    work.weights = <reals*>take(arena, n, sizeof(reals))
    work.preferences = <reals*>take(arena, n, sizeof(reals))
    work.grading.graded, work.least_rank = no_lanes(), splat(0)
    if work.weighted:
        work.levels = <reals*>take(arena, rows, sizeof(reals))
        work.grading = take_grading(arena, rows, n)
        work.folds = splat(STORED_FOLDS if has(job.options, STIFF_ROWS) else 0)
        work.eliminated_rows = take_swaps(arena, steps)
        work.eliminated_columns = take_swaps(arena, steps)
    work.probe = <pack*>take(arena, 2 * n, sizeof(pack))


cdef inline void factor_shared(
    Decomposition* work, Factors* factors, Pivots pivots
) noexcept nogil:
    cdef Blocked* blocked = work.blocked
    cdef isize* place = work.places
    cdef isize* column = work.places + factors.columns
    cdef isize j, target
    blocked.matrix, blocked.rows, blocked.columns = factors.matrix, factors.rows, factors.columns
    # Pivots within a factor of two reveal the rank as well as exact ones, and fill whole panels.
    blocked.pivoting.slack = 0.5
    blocked.pivoting.row_swaps = only_if(pivots == ROW_AND_COLUMN_PIVOTS, &factors.row_swaps)
    factors.row_swaps.count = factors.column_swaps.count = 0
    for j in range(factors.columns):
        blocked.pivoting.weights[j] = lanes_of(work.weights + j)[0]
        place[j] = column[j] = j
    factor_blocked(blocked, pivots)
    for j in range(factors.steps):
        factors.reflectors[j] = from_lapack(broadcast(<char*>(blocked.taus + j), sizeof(real)))
    for j in range(factors.columns if pivots != NO_PIVOTS else 0):
        target = place[blocked.pivoting.order[j]]
        record_shared_swap(&factors.column_swaps, target)
        column[target] = column[j]
        place[column[j]] = target


cdef inline void factor_with_pivots(
    Decomposition* work, Factors* factors, isize rows, isize columns, Pivots pivots
) noexcept nogil:
    """Pivot by work.weights. Lanes pivot fully, so that none depends on another's needs. Only the
    graded ones heed NO_PIVOTS."""
    cdef pack* tile = <pack*>factors.matrix.data
    cdef isize ld = factors.matrix.row // <isize>sizeof(pack)
    factors.rows, factors.columns, factors.steps = rows, columns, min(rows, columns)
    if work.blocked != NULL:
        factor_shared(work, factors, pivots)
        return
    factors.reflectors = reflectors_of(tile, ld)
    factor_pivoted(
        tile, ld, rows, columns, columns, work.weights, &factors.column_swaps, &factors.row_swaps,
        ~work.grading.graded if pivots == NO_PIVOTS else every_lane(), work.team,
    )


cdef inline void factor_by_elimination(Decomposition* work, isize rows) noexcept nogil:
    """The graded lanes as L U and then L as Q R, where the elimination has chosen all pivots."""
    cdef Factors* first = &work.first
    cdef Elimination elimination = Elimination(
        first.matrix, rows, work.n, work.n, transposed(work.second.matrix), &work.grading,
        work.weights, &work.eliminated_columns, &work.eliminated_rows, work.team,
    )
    cdef reals rank
    bound_rounding(&work.grading, first.matrix, rows, work.n, work.folds, work.rule)
    eliminate(&elimination, &rank)
    factor_with_pivots(work, first, rows, work.n, NO_PIVOTS)
    adopt_swaps(&first.row_swaps, &work.eliminated_rows, work.grading.graded)
    adopt_swaps(&first.column_swaps, &work.eliminated_columns, work.grading.graded)
    multiply_by_upper(&elimination, REFLECTORS, work.probe)


cdef inline mask is_short(Decomposition* work) noexcept nogil:
    return (work.rank < splat(<double>work.n)) & ~work.nonfinite


cdef inline void multiply(
    Factors* factors, pack* tile, isize ld, isize columns, Direction direction, Lookahead* ahead
) noexcept nogil:
    """By the Q or Qᴴ that includes the row swaps."""
    if direction == BY_ADJOINT:
        permute(&factors.row_swaps, tile, ld, columns, 1, FORWARD)
    apply_reflectors(
        factors.matrix, factors.reflectors, factors.steps, factors.rows, tile, ld, columns,
        direction, FULL_TILE, ahead,
    )
    if direction == BY_Q:
        permute(&factors.row_swaps, tile, ld, columns, 1, UNDO)
