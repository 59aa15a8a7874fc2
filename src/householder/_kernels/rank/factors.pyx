"""Lays out a decomposition, and has the blocked QR make its factors for one matrix."""

from ..base.arena cimport Arena, take
from ..base.job cimport Job
from ..base.options cimport ENTRIES, RIDGE, STIFF_ROWS, WEIGHTS, has
from ..base.views cimport View, isize
from ..qr.blocked cimport NO_PIVOTS, ROW_AND_COLUMN_PIVOTS, Blocked, Pivots, factor_blocked
from ..qr.graded cimport STORED_FOLDS, take_grading
from ..qr.pivoted cimport record_shared_swap, take_swaps
from ..qr.tile_set cimport take_tiles
from ..simd.pack cimport *
from ..steps.reflector cimport Reflector, from_lapack
from ..tiles.matrix cimport PER_LANE, SHARED, Holding, column_length, column_major, of_tile
from ..tiles.tile cimport row_length
from .factors cimport Decomposition, Factors, needs_least_norm
from .request cimport RankRule


cdef inline void lay_out_factors(
    Factors* factors, Arena* arena, isize rows, isize columns, Holding holding
) noexcept nogil:
    """Take the swaps and reciprocals. One matrix also needs room for itself and its reflectors."""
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


cdef public outlined lay_out_decomposition(
    Decomposition* work, Arena* arena, const Job* job, const RankRule* rule, const View* a,
    isize rows, Blocked* blocked,
) noexcept nogil:
    """Read the job's options, and take only the scratch that they call for."""
    cdef isize n = job.shape.n, steps = min(rows, n) if needs_least_norm(job) else 0
    work.rule, work.n, work.wants_least_norm = rule, n, needs_least_norm(job)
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
    work.rank_weights = <reals*>take(arena, n, sizeof(reals))
    work.metric = <reals*>take(arena, n, sizeof(reals))
    work.weights = <reals*>take(arena, n, sizeof(reals))
    work.preferences = <reals*>take(arena, n + work.damped, sizeof(reals))
    work.grading.graded, work.least_rank = no_lanes(), splat(0)
    if work.weighted or DOUBLE and work.damped:
        work.levels = <reals*>take(arena, rows, sizeof(reals))
        work.grading = take_grading(arena, rows, n)
        work.folds = splat(STORED_FOLDS if has(job.options, STIFF_ROWS) else 0)
        work.eliminated_rows = take_swaps(arena, steps)
        work.eliminated_columns = take_swaps(arena, steps)
    work.probe = <pack*>take(arena, 2 * n, sizeof(pack))


cdef public outlined factor_shared(
    Decomposition* work, Factors* factors, Pivots pivots
) noexcept nogil:
    """Run the blocked QR, and restate its reflectors and column order as the lanes hold theirs.

    It pivots within a factor of two of the best column. Whole panels then fill, and one path serves
    every rank.
    """
    cdef Blocked* blocked = work.blocked
    cdef isize* place = work.places
    cdef isize* column = work.places + factors.columns
    cdef isize j, target
    blocked.matrix, blocked.rows, blocked.columns = factors.matrix, factors.rows, factors.columns
    blocked.pivoting.slack = 0.5  # such pivots reveal the rank as well as exact ones
    blocked.pivoting.row_swaps = only_if(pivots == ROW_AND_COLUMN_PIVOTS, &factors.row_swaps)
    factors.row_swaps.count = factors.column_swaps.count = 0
    for j in range(factors.columns):
        blocked.pivoting.weights[j] = lanes_of(work.weights + j)[0]
        place[j] = column[j] = j
    factor_blocked(blocked, pivots)
    for j in range(factors.steps):
        factors.reflectors[j] = from_lapack(broadcast(<char*>(blocked.taus + j), sizeof(real)))
    if pivots == NO_PIVOTS:
        return
    for j in range(factors.columns):
        target = place[blocked.pivoting.order[j]]
        record_shared_swap(&factors.column_swaps, target)
        column[target] = column[j]
        place[column[j]] = target
