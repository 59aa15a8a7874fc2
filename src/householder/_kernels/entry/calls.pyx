"""An entry point for each request in requests.pxd, on arrays that broadcast against `batch`.

The caller has checked their shapes. Each returns the job's Report as a dict.
"""

from ..base.job cimport (
    APPLY_Q,
    DIAGNOSE,
    FACTOR,
    LEAST_SQUARES,
    PARTIAL_QR,
    REFINE,
    REFLECT,
    REFLECTOR,
    ROBUST,
    SOLVE,
    SOLVE_FACTORED,
    TRIANGULAR,
    Operation,
    start_job,
)
from ..base.options cimport (
    ADJOINT,
    ALREADY_TRIANGULAR,
    BASIC,
    CENTRED,
    COARSER_ROWS,
    COUNTS,
    COVARIANCE,
    COV_FACTOR,
    ENTRIES,
    ERRORS,
    LEVERAGE,
    LOWER,
    MIN_ROWS,
    OMIT,
    PIVOTING,
    POINT_VARIANCE,
    POLYNOMIAL,
    POSITIVE,
    RCOND,
    RESIDUALS,
    RIDGE,
    ROW_BLOCKS,
    STIFF_ROWS,
    UNIT_DIAGONAL,
    UNSCALED_COVARIANCE,
    UNSCALED_ERRORS,
    WINDOWS,
)
from ..base.views cimport isize
from ..bounded.request cimport BoundedRequest, start_bounded_request, usual_most_solves
from ..factor.request cimport ApplyRequest, FactorRequest, ReflectorRequest
from ..fitting.request cimport FitRequest, Outputs, PartialQRRequest, start_fit_request
from ..iterative.request cimport Iterating, LossKind
from ..rank.request cimport UNIT_COLUMNS, WITHOUT_NOISE, RankCriterion
from ..robust.request cimport RobustRequest
from ..rolling.request cimport RollingRequest
from ..solve.request cimport SolveRequest
from ..statistics.request cimport KeptRowsRequest, SecondPassRequest
from .batch_axes cimport PER_MATRIX, PER_SIDE
from .fit_rows cimport indices_of, read_groups, read_iterating, read_rows
from .operands cimport COLUMNS, NO_CORE, ROWS, ROWS_AND_COLUMNS, Core, Operands

from math import prod

cdef dict APPLYING = {
    "apply_q": APPLY_Q, "reflect": REFLECT, "triangular": TRIANGULAR, "solve": SOLVE_FACTORED,
}
cdef dict JUDGING = {"fit": UNIT_COLUMNS, "lstsq": WITHOUT_NOISE}
# A tile with more responses leaves the second cache. tuning.pxd needs an instruction set.
cdef isize MOST_GROUPED_SIDES = 128


cdef bint few_series(tuple batch) except -1:
    """Whether groups should share a factorisation among them, which widens each tile."""
    return prod(batch) <= MOST_GROUPED_SIDES


cdef object of_series(ridge):
    """A view with the same strides along the batch axes, without the axis of groups."""
    return ridge if ridge.ndim == 1 else ridge[..., 0, :] if ridge.shape[ridge.ndim - 2] else None


def solve(
    dtype, tuple batch, isize n, isize k, workers, *, a, b, bint vector, x, rank=None,
    bint basic=False,
):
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


def least_squares(
    str rule, dtype, tuple batch, isize m, isize n, isize k, workers, *, a, b, x, bint vector=True,
    weights=None, bint omit=False, ridge=None, center=None, groups=None, row_index=None,
    firsts=None, segments=None,
    isize window=0, isize warm_up=0, isize min_rows=0, counts=None, bint stiff=False,
    bint upper=False, double rcond=-1, double epsilon=0, entries=None, rss=None, rank=None,
    nobs=None, errors=None, covariance=None, bint unscaled_errors=False,
    bint unscaled_covariance=False, root=None, centred=None, point_variance=None, residuals=None,
    leverage=None, error_floors=None, least_ranks=None, double entry_rounding=0, eliminated=None,
):
    cdef Operands operands = Operands.__new__(Operands)
    cdef Core side = ROWS if vector else ROWS_AND_COLUMNS
    cdef RollingRequest rolling
    cdef KeptRowsRequest kept
    cdef FitRequest* request = &rolling.fit if window else &kept.fit
    cdef Outputs* out = &request.out
    start_fit_request(
        request, sizeof(rolling) if window else sizeof(kept), LEAST_SQUARES,
        <RankCriterion><int>JUDGING[rule], &operands.report,
    )
    operands.start(&request.job, batch, m, n, k)
    operands.ask(OMIT, omit)
    operands.ask(STIFF_ROWS, stiff)
    operands.ask(ALREADY_TRIANGULAR, upper)
    operands.ask(UNSCALED_ERRORS, unscaled_errors)
    operands.ask(UNSCALED_COVARIANCE, unscaled_covariance)
    if operands.ask(POLYNOMIAL, center is not None):
        request.rows.center = center
    if operands.ask(MIN_ROWS, min_rows > 0):
        request.rows.min_rows = min_rows
    if operands.ask(RCOND, rcond >= 0):
        request.rule.rcond = rcond
    if operands.ask(COARSER_ROWS, epsilon > 0):
        request.rule.epsilon, request.rule.entry_rounding = epsilon, entry_rounding
    if groups is not None:
        request.job.shape.m = groups[1].max(initial=0)
    if not (omit or window or center is not None or groups is not None and not few_series(batch)):
        operands.share_matrix(a, ROWS_AND_COLUMNS)
        operands.unshare(weights, ROWS)
        operands.unshare(ridge if groups is None or ridge is None else of_series(ridge), ROWS)
        operands.unshare(entries, ROWS_AND_COLUMNS)
        operands.unshare(counts, NO_CORE)
    read_rows(operands, &request.rows, a, b, side, weights, groups, row_index)

    if operands.ask(WINDOWS, window > 0):
        rolling.windows.length, rolling.windows.warm_up = window, warm_up
        if segments is not None:
            rolling.windows.firsts = indices_of(firsts)
            read_groups(&rolling.windows.segments, segments)
    if window or groups is not None:  # all that follows has an entry for each row or group
        operands.batch.lengths[len(batch)] = m if window else request.rows.groups.count
        operands.batch.count += 1
    if operands.ask(RIDGE, ridge is not None):
        operands.read(&request.rows.ridge, ridge, ROWS, PER_MATRIX)
    if operands.ask(COUNTS, counts is not None):
        operands.read(&request.rows.counts, counts, NO_CORE, PER_MATRIX)
    if operands.ask(ENTRIES, entries is not None):
        operands.read(&request.rule.entries, entries, ROWS_AND_COLUMNS, PER_MATRIX)
    operands.read(&request.rule.least_ranks, least_ranks, NO_CORE, PER_MATRIX)
    operands.write(&out.x, x, side, PER_SIDE)
    operands.write(&out.rss, rss, NO_CORE if vector else COLUMNS, PER_SIDE)
    operands.write(&out.rank, rank, NO_CORE, PER_MATRIX)
    operands.write(&out.nobs, nobs, NO_CORE, PER_MATRIX)
    operands.write(&out.eliminated, eliminated, NO_CORE, PER_MATRIX)
    if operands.ask(ERRORS, errors is not None):
        operands.write(&out.errors, errors, ROWS, PER_SIDE)
    if operands.ask(COVARIANCE, covariance is not None):
        operands.write(&out.covariance, covariance, ROWS, PER_SIDE)
    if errors is not None or covariance is not None:
        operands.write(&out.error_floors, error_floors, ROWS, PER_SIDE)
    if operands.ask(CENTRED, centred is not None):
        operands.write(&out.centred_x, centred[0], side, PER_SIDE)
        operands.write(&out.centred_cov_factor, centred[1], ROWS_AND_COLUMNS, PER_MATRIX)
        operands.write(&out.axis, centred[2], ROWS, PER_MATRIX)
    if operands.ask(COV_FACTOR, root is not None or out.centred_cov_factor.data != NULL):
        operands.write(&out.cov_factor, root, ROWS_AND_COLUMNS, PER_MATRIX)
    if operands.ask(RESIDUALS, residuals is not None):
        operands.write(&kept.residuals, residuals, ROWS, PER_SIDE)
    if operands.ask(LEVERAGE, leverage is not None):
        operands.write(&kept.leverage, leverage, ROWS, PER_SIDE)
    if operands.ask(POINT_VARIANCE, point_variance is not None):  # at each window's last row
        operands.read(&rolling.last_rows.rows, a, ROWS, PER_MATRIX)
        operands.write(&rolling.last_rows.variances, point_variance, NO_CORE, PER_MATRIX)
    operands.batch.count = len(batch) + (groups is not None)

    report = operands.run(dtype, workers)
    operands.repeat_along_shared(rank)
    operands.repeat_along_shared(nobs)
    if root is not None:
        operands.repeat_along_shared(root)
    if eliminated is not None:
        operands.repeat_along_shared(eliminated)
    for part in centred[1:] if centred is not None else ():
        operands.repeat_along_shared(part)
    return report


def robust(
    dtype, tuple batch, isize m, isize n, workers, *, a, b, weights, ridge, double rcond, loss,
    tuple span, isize max_iter, double tol, fit, covariance, factors, double epsilon,
):
    """`fit` holds the least-squares fit, with unscaled errors, and gets the robust one.

    Single precision may decline a system, whose iterations are then -1. A positive `epsilon` is the
    rank rule's, and says that the rows were given in single precision.
    """
    cdef Operands operands = Operands.__new__(Operands)
    cdef RobustRequest request
    cdef Outputs* out = &request.fit.out
    start_job(&request.fit.job, sizeof(RobustRequest), ROBUST, &operands.report)
    operands.start(&request.fit.job, batch, m, n, 1)
    operands.ask(RCOND, rcond >= 0)
    request.fit.rule.criterion, request.fit.rule.rcond = UNIT_COLUMNS, rcond
    request.fit.rule.epsilon = epsilon
    request.loss, request.tuning = <LossKind><int>loss.kind, loss.tuning
    read_rows(operands, &request.fit.rows, a, b, ROWS, weights, None, None)
    read_iterating(operands, &request.iterating, span, max_iter, tol, fit.converged, fit.iterations)
    operands.read(&request.known_scale, loss.scale, NO_CORE, PER_MATRIX)
    if operands.ask(RIDGE, ridge is not None):
        operands.read(&request.fit.rows.ridge, ridge, ROWS, PER_MATRIX)
    operands.write(&out.x, fit.coef, ROWS, PER_MATRIX)
    operands.write(&out.rss, fit.rss, NO_CORE, PER_MATRIX)
    operands.write(&out.rank, fit.rank, NO_CORE, PER_MATRIX)
    operands.write(&out.nobs, fit.nobs, NO_CORE, PER_MATRIX)
    operands.write(&request.scale, fit.scale, NO_CORE, PER_MATRIX)
    operands.write(&request.factors, factors, ROWS, PER_MATRIX)
    if operands.ask(ERRORS, fit.stderr is not None):
        operands.write(&out.errors, fit.stderr, ROWS, PER_MATRIX)
    if operands.ask(COVARIANCE, covariance is not None):
        operands.write(&out.covariance, covariance, ROWS, PER_MATRIX)
    return operands.run(dtype, workers)


def default_solves(isize n):
    return usual_most_solves(n)


def bounded(
    dtype, tuple batch, isize m, isize n, workers, *, a, b, x, weights=None, bint omit=False,
    ridge=None, isize min_rows=0, lower=None, upper=None, total=None, tuple span=None,
    isize max_iter=0, rss=None, rnorm=None, rank=None, nobs=None, converged=None, iterations=None,
    root=None,
):
    cdef Operands operands = Operands.__new__(Operands)
    cdef BoundedRequest request
    cdef Iterating* iterating = &request.iterating
    cdef Outputs* out = &request.fit.out
    start_bounded_request(&request, n, &operands.report)
    operands.start(&request.fit.job, batch, m, n, 1)
    operands.ask(OMIT, omit)
    if operands.ask(MIN_ROWS, min_rows > 0):
        request.fit.rows.min_rows = min_rows
    read_rows(operands, &request.fit.rows, a, b, ROWS, weights, None, None)
    read_iterating(
        operands, iterating, span or (0, iterating.stop), max_iter or iterating.max_iter, 0,
        converged, iterations,
    )
    if operands.ask(RIDGE, ridge is not None):
        operands.read(&request.fit.rows.ridge, ridge, ROWS, PER_MATRIX)
    operands.read(&request.lower, lower, ROWS, PER_MATRIX)
    operands.read(&request.upper, upper, ROWS, PER_MATRIX)
    operands.read(&request.total, total, NO_CORE, PER_MATRIX)
    operands.write(&out.x, x, ROWS, PER_MATRIX)
    operands.write(&out.rss, rss, NO_CORE, PER_MATRIX)
    if operands.ask(COV_FACTOR, root is not None):
        operands.write(&out.cov_factor, root, ROWS_AND_COLUMNS, PER_MATRIX)
    operands.write(&request.rnorm, rnorm, NO_CORE, PER_MATRIX)
    operands.write(&out.rank, rank, NO_CORE, PER_MATRIX)
    operands.write(&out.nobs, nobs, NO_CORE, PER_MATRIX)
    return operands.run(dtype, workers)


def revisit(
    dtype, tuple batch, isize m, isize n, workers, *, a, b, x, weights=None, bint omit=False,
    ridge=None, center=None, groups=None, row_index=None, root=None, axis=None, variances=None,
    residuals=None, leverage=None, callers_root=None, usual_errors=None, int sandwich_power=0,
    errors=None, covariance=None, rss=None, double epsilon=0,
):
    """The fields of SecondPassRequest. It refines if it is given an `epsilon`."""
    cdef Operands operands = Operands.__new__(Operands)
    cdef SecondPassRequest request
    start_job(
        &request.job, sizeof(SecondPassRequest), REFINE if epsilon else DIAGNOSE, &operands.report
    )
    operands.start(&request.job, batch, m, n, 1)
    operands.ask(OMIT, omit)
    request.sandwich_power, request.epsilon = sandwich_power, epsilon
    if operands.ask(POLYNOMIAL, center is not None):
        request.rows.center = center
    read_rows(operands, &request.rows, a, b, ROWS, weights, groups, row_index)
    operands.row_index = request.rows.a.row_index
    operands.read(&request.variances, variances, ROWS, PER_MATRIX)
    if operands.ask(RESIDUALS, residuals is not None):
        operands.write(&request.residuals, residuals, ROWS, PER_MATRIX)
    if operands.ask(LEVERAGE, leverage is not None):
        operands.write(&request.leverage, leverage, ROWS, PER_MATRIX)
    operands.row_index = NULL

    if groups is not None:  # all that follows has an entry for each group
        operands.batch.lengths[len(batch)] = request.rows.groups.count
        operands.batch.count += 1
    if operands.ask(RIDGE, ridge is not None):
        operands.read(&request.rows.ridge, ridge, ROWS, PER_MATRIX)
    operands.read(&request.x, x, ROWS, PER_MATRIX)
    operands.read(&request.cov_factor, root, ROWS_AND_COLUMNS, PER_MATRIX)
    operands.read(&request.axis, axis, ROWS, PER_MATRIX)
    operands.read(&request.callers_cov_factor, callers_root, ROWS_AND_COLUMNS, PER_MATRIX)
    operands.read(&request.usual_errors, usual_errors, ROWS, PER_MATRIX)
    operands.write(&request.rss, rss, NO_CORE, PER_MATRIX)
    if operands.ask(ERRORS, errors is not None):
        operands.write(&request.errors, errors, ROWS, PER_MATRIX)
    if operands.ask(COVARIANCE, covariance is not None):
        operands.write(&request.covariance, covariance, ROWS_AND_COLUMNS, PER_MATRIX)
    operands.batch.count = len(batch)
    return operands.run(dtype, workers)


def summarise(
    dtype, tuple batch, isize m, isize n, isize k, workers, *, a, b, bint vector, triangles,
    weights=None, bint omit=False, bint stiff=False, double epsilon=0, double entry_rounding=0,
):
    """`triangles` holds the fields of Triangles."""
    cdef Operands operands = Operands.__new__(Operands)
    cdef Core side = ROWS if vector else ROWS_AND_COLUMNS
    cdef PartialQRRequest whole
    cdef FitRequest* request = &whole.fit
    start_fit_request(request, sizeof(whole), PARTIAL_QR, UNIT_COLUMNS, &operands.report)
    operands.start(&request.job, batch, m, n, k)
    operands.ask(OMIT, omit)
    operands.ask(STIFF_ROWS, stiff)
    if operands.ask(COARSER_ROWS, epsilon > 0):
        request.rule.epsilon, request.rule.entry_rounding = epsilon, entry_rounding
    read_rows(operands, &request.rows, a, b, side, weights, None, None)
    operands.write(&whole.triangles.rows, triangles[0], ROWS_AND_COLUMNS, PER_MATRIX)
    operands.write(&whole.triangles.weights, triangles[1], ROWS, PER_MATRIX)
    operands.write(&whole.triangles.nobs, triangles[2], NO_CORE, PER_MATRIX)
    return operands.run(dtype, workers)


def factor(
    dtype, tuple batch, isize m, isize n, workers, *, a, packed=None, tau=None, q=None, r=None,
    order=None, bint positive=False, bint row_blocks=False, start=None,
):
    """It pivots if it is given an `order` to fill."""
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


def reflector(dtype, tuple batch, isize m, workers, *, x, omega, beta):
    cdef Operands operands = Operands.__new__(Operands)
    cdef ReflectorRequest request
    start_job(&request.job, sizeof(ReflectorRequest), REFLECTOR, &operands.report)
    operands.start(&request.job, batch, m, 1, 0)
    operands.read(&request.x, x, ROWS, PER_MATRIX)
    operands.write(&request.omega, omega, ROWS, PER_MATRIX)
    operands.write(&request.beta, beta, NO_CORE, PER_MATRIX)
    return operands.run(dtype, workers)
