"""From a tile's summary to its Solution: guard and substitute, or else decompose with pivots."""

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
from ..rank.decomposition cimport may_try_again
from ..rank.factors cimport Decomposition, lay_out_decomposition
from ..simd.pack cimport *
from .amended_fit cimport AmendedFit, lay_out_amended_fit
from .loader cimport Loader
from .partial_qr cimport PartialQR, RowUpdater, augmented_ld
from .row_source cimport RowSource
from .solution cimport Sink
from .triangle_guard cimport Judge

# The third stage of a fit. It touches none of the caller's results.
ctypedef struct Solver:
    Loader* loader
    RowUpdater* updater
    Sink sink
    Judge judge
    AmendedFit amended
    bint pins  # the sink can do without the pivoted triangle of a short rank
    Decomposition pivoted
    pack* x
    pack* spare
    # For each column of b, the lanes that the fast pass has answered. A second pass leaves those
    # alone, so that a bad column changes no bit of another.
    unsigned* finished
    pack* backup  # of a tile, to amend, or for further tries at a decomposition

cdef extern void solve_pivoted(
    Solver* solver, PartialQR* qr, RowSource* source, mask early, unsigned chosen,
    const unsigned* finished,
) noexcept nogil

cdef extern void solve_unscaled(
    Solver* solver, PartialQR* qr, RowSource* source, mask early, unsigned* lanes
) noexcept nogil


cdef inline void lay_out_solver(
    Solver* solver, Arena* arena, const Job* job, Loader* loader, RowUpdater* updater, isize rows
) noexcept nogil:
    """`rows` counts those of a triangle and its ridge."""
    cdef isize n = job.shape.n, k = job.shape.k
    solver.loader, solver.updater = loader, updater
    solver.finished = <unsigned*>take(arena, k, sizeof(unsigned))
    solver.judge = Judge(
        updater.rule, <pack*>take(arena, n, sizeof(pack)), <pack*>take(arena, n, sizeof(pack)),
        updater.weights,
    )
    solver.pins = job.operation == LEAST_SQUARES and rows >= n and not job.options & ~(
        option(WEIGHTS) | option(OMIT) | option(GROUPS) | option(WINDOWS) | option(MIN_ROWS)
        | option(RCOND) | option(COUNTS) | option(ENTRIES) | option(FROM_PARTS)
    )
    if job.operation == PARTIAL_QR:
        return
    lay_out_decomposition(&solver.pivoted, arena, job, updater.rule, &loader.rows.a, rows, NULL)
    solver.x = <pack*>take(arena, n * k, sizeof(pack))
    solver.spare = <pack*>take(arena, n * k, sizeof(pack))
    if may_try_again(&solver.pivoted) or solver.pins or loader.damped:
        solver.backup = <pack*>take(arena, rows * augmented_ld(job.shape), sizeof(pack))
    if solver.pins or loader.damped:
        lay_out_amended_fit(&solver.amended, arena, job.shape, solver.backup)
