"""The entry points from Python: one for each request, on arrays that broadcast against a batch.

This file has those of linear algebra, and includes those of the fits and of the second pass, which
take the typed objects of arguments.py. The caller has checked all shapes. `vector` says that b and
x have no axis of columns. Most return the job's Report as a dict.
"""

from ..base.job cimport (
    APPLY_Q,
    FACTOR,
    LEAST_SQUARES,
    REFLECT,
    REFLECTOR,
    SOLVE,
    SOLVE_FACTORED,
    TRIANGULAR,
    Operation,
    start_job,
)
from ..base.options cimport (
    ADJOINT,
    BASIC,
    LOWER,
    PIVOTING,
    POSITIVE,
    RCOND,
    RESIDUALS,
    ROW_BLOCKS,
    UNIT_DIAGONAL,
)
from ..base.views cimport isize
from ..bounded.request cimport BoundedRequest, start_bounded_request
from ..factor.request cimport ApplyRequest, FactorRequest, ReflectorRequest
from ..fitting.request cimport FitRequest, start_fit_request
from ..rank.request cimport WITHOUT_NOISE
from ..solve.request cimport SolveRequest
from ..streaming.request cimport FoldRequest, Target
from .batch_axes cimport PER_MATRIX, PER_SIDE
from .operands cimport COLUMNS, NO_CORE, ROWS, ROWS_AND_COLUMNS, Core, Operands

include "fit_calls.pyx"
include "second_pass_calls.pyx"

cdef dict APPLYING = {
    "apply_q": APPLY_Q, "reflect": REFLECT, "triangular": TRIANGULAR, "solve": SOLVE_FACTORED,
}


def solve(
    dtype, tuple batch, isize n, isize k, workers, *, a, b, bint vector, x, rank=None,
    bint basic=False,
):
    """Solve square systems. A singular one gets NaN or, if `basic`, a basic solution."""
    cdef Operands operands = Operands.__new__(Operands)
    cdef Core side = ROWS if vector else ROWS_AND_COLUMNS
    cdef SolveRequest request
    start_job(&request.job, sizeof(SolveRequest), SOLVE, &operands.report)
    operands.start(&request.job, batch, n, n, k)
    operands.ask(BASIC, basic)
    operands.share_matrix(a, ROWS_AND_COLUMNS)
    operands.read(&request.a, a, ROWS_AND_COLUMNS, PER_MATRIX)
    operands.read(&request.b, b, side, PER_SIDE)
    operands.write(&request.x, x, side, PER_SIDE)
    operands.write(&request.rank, rank, NO_CORE, PER_MATRIX)
    report = operands.run(dtype, workers)
    operands.repeat_along_shared(rank)
    return report


def lstsq(
    dtype, tuple batch, isize m, isize n, isize k, workers, *, a, b, bint vector, double rcond, x,
    rss=None, rank=None,
):
    """Find the least-squares solutions of least norm. A negative `rcond` is the default rule."""
    cdef Operands operands = Operands.__new__(Operands)
    cdef Core side = ROWS if vector else ROWS_AND_COLUMNS
    cdef FitRequest request
    start_fit_request(&request, sizeof(request), LEAST_SQUARES, WITHOUT_NOISE, &operands.report)
    operands.start(&request.job, batch, m, n, k)
    if operands.ask(RCOND, rcond >= 0):
        request.rule.rcond = rcond
    operands.share_matrix(a, ROWS_AND_COLUMNS)
    operands.read(&request.rows.a, a, ROWS_AND_COLUMNS, PER_MATRIX)
    operands.read(&request.rows.b, b, side, PER_SIDE)
    operands.write(&request.out.x, x, side, PER_SIDE)
    operands.write(&request.out.rss, rss, NO_CORE if vector else COLUMNS, PER_SIDE)
    operands.write(&request.out.rank, rank, NO_CORE, PER_MATRIX)
    report = operands.run(dtype, workers)
    operands.repeat_along_shared(rank)
    return report


def nnls(
    dtype, tuple batch, isize m, isize n, workers, *, a, b, x, rnorm, converged=None,
    iterations=None,
):
    """Minimise ‖a x - b‖ with x >= 0, for one vector b to each system."""
    cdef Operands operands = Operands.__new__(Operands)
    cdef BoundedRequest request
    start_bounded_request(&request, n, &operands.report)
    operands.start(&request.fit.job, batch, m, n, 1)
    operands.read(&request.fit.rows.a, a, ROWS_AND_COLUMNS, PER_MATRIX)
    operands.read(&request.fit.rows.b, b, ROWS, PER_MATRIX)
    operands.write(&request.fit.out.x, x, ROWS, PER_MATRIX)
    operands.write(&request.rnorm, rnorm, NO_CORE, PER_MATRIX)
    operands.write(&request.iterating.converged, converged, NO_CORE, PER_MATRIX)
    operands.write(&request.iterating.iterations, iterations, NO_CORE, PER_MATRIX)
    return operands.run(dtype, workers)


def factor(
    dtype, tuple batch, isize m, isize n, workers, *, a, packed=None, tau=None, q=None, r=None,
    order=None, bint positive=False, bint row_blocks=False, start=None,
):
    """Factor each matrix as QR, into whichever results are given. With an `order`, it pivots.

    `row_blocks` are those of one tall matrix; q then gets Q times the upper triangle `start`.
    """
    cdef Operands operands = Operands.__new__(Operands)
    cdef FactorRequest request
    start_job(&request.job, sizeof(FactorRequest), FACTOR, &operands.report)
    operands.start(&request.job, batch, m, n, 0 if q is None else q.shape[q.ndim - 1])
    operands.ask(POSITIVE, positive)
    if operands.ask(ROW_BLOCKS, row_blocks):
        operands.read(&request.start, start, ROWS_AND_COLUMNS, PER_MATRIX)
    operands.read(&request.a, a, ROWS_AND_COLUMNS, PER_MATRIX)
    operands.write(&request.packed, packed, ROWS_AND_COLUMNS, PER_MATRIX)
    operands.write(&request.tau, tau, ROWS, PER_MATRIX)
    operands.write(&request.q, q, ROWS_AND_COLUMNS, PER_MATRIX)
    operands.write(&request.r, r, ROWS_AND_COLUMNS, PER_MATRIX)
    if operands.ask(PIVOTING, order is not None):
        operands.write(&request.order, order, ROWS, PER_MATRIX)
    return operands.run(dtype, workers)


def apply(
    str operation, dtype, tuple batch, isize m, isize n, isize k, workers, *, a, b, bint vector, x,
    tau=None, order=None, rank=None, bint lower=False, bint adjoint=False, bint basic=False,
    bint unit_diagonal=False,
):
    """Use the factor in `a`: multiply b by Q or by one reflection, or solve with R or with both."""
    cdef Operands operands = Operands.__new__(Operands)
    cdef Core side = ROWS if vector else ROWS_AND_COLUMNS
    cdef Core core = ROWS if operation == "reflect" else ROWS_AND_COLUMNS
    cdef ApplyRequest request
    start_job(
        &request.job, sizeof(ApplyRequest), <Operation><int>APPLYING[operation], &operands.report
    )
    operands.start(&request.job, batch, m, n, k)
    operands.ask(LOWER, lower)
    operands.ask(UNIT_DIAGONAL, unit_diagonal)
    operands.ask(ADJOINT, adjoint)
    operands.ask(BASIC, basic)
    operands.share_matrix(a, core)
    operands.unshare(tau, ROWS)
    operands.unshare(order, ROWS)
    operands.read(&request.factor, a, core, PER_MATRIX)
    operands.read(&request.tau, tau, ROWS, PER_MATRIX)
    if operands.ask(PIVOTING, order is not None):
        operands.read(&request.order, order, ROWS, PER_MATRIX)
    operands.read(&request.b, b, side, PER_SIDE)
    operands.write(&request.x, x, side, PER_SIDE)
    operands.write(&request.rank, rank, NO_CORE, PER_MATRIX)
    report = operands.run(dtype, workers)
    operands.repeat_along_shared(rank)
    return report


def fold_series(tuple batch, isize m, workers, *, y, row_index, targets, faults):
    """Fold m rows of each series into one or two FoldTargets of one shape and type.

    They are those that `row_index` lists, unless that is None.
    """
    cdef Operands operands = Operands.__new__(Operands)
    cdef FoldRequest request
    cdef Target* target = request.targets
    start_job(&request.job, sizeof(FoldRequest), APPLY_Q, &operands.report)
    first = targets[0]
    request.height, request.count = len(first.packed) - m, min(len(targets), 2)
    operands.start(&request.job, batch, m, len(first.tau), 1)
    operands.ask(RESIDUALS, True)
    operands.share_matrix(first.packed, ROWS_AND_COLUMNS)
    if row_index is not None:
        operands.row_index = indices_of(row_index)
    operands.read(&request.y, y, ROWS, PER_SIDE)
    operands.row_index = NULL
    operands.write(&request.faults, faults, NO_CORE, PER_SIDE)
    for given in targets[:2]:
        operands.read(&target.packed, given.packed, ROWS_AND_COLUMNS, PER_MATRIX)
        operands.read(&target.tau, given.tau, ROWS, PER_MATRIX)
        operands.read(&target.roots, given.roots, ROWS, PER_MATRIX)
        operands.read(&target.earlier, given.earlier, ROWS, PER_SIDE)
        operands.write(&target.vectors, given.vectors, ROWS, PER_SIDE)
        target.rough = given.rough
        target += 1
    operands.run(first.packed.dtype, workers)


def certify_rank(dtype, tuple batch, isize m, isize n, workers, *, packed, tau, rank):
    """Write n into `rank` wherever a cheap bound proves R regular. The other entries stay."""
    cdef Operands operands = Operands.__new__(Operands)
    cdef ApplyRequest request
    start_job(&request.job, sizeof(ApplyRequest), SOLVE_FACTORED, &operands.report)
    operands.start(&request.job, batch, m, n, 0)
    operands.share_matrix(packed, ROWS_AND_COLUMNS)
    operands.unshare(tau, ROWS)
    operands.read(&request.factor, packed, ROWS_AND_COLUMNS, PER_MATRIX)
    operands.read(&request.tau, tau, ROWS, PER_MATRIX)
    operands.write(&request.rank, rank, NO_CORE, PER_MATRIX)
    operands.run(dtype, workers)
    operands.repeat_along_shared(rank)


def reflector(dtype, tuple batch, isize m, workers, *, x, omega, beta):
    """Find the unit vector and the image of the reflection that sends each x to the first axis."""
    cdef Operands operands = Operands.__new__(Operands)
    cdef ReflectorRequest request
    start_job(&request.job, sizeof(ReflectorRequest), REFLECTOR, &operands.report)
    operands.start(&request.job, batch, m, 1, 0)
    operands.read(&request.x, x, ROWS, PER_MATRIX)
    operands.write(&request.omega, omega, ROWS, PER_MATRIX)
    operands.write(&request.beta, beta, NO_CORE, PER_MATRIX)
    return operands.run(dtype, workers)
