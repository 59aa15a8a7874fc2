"""The entry points of the fits, which calls.pyx includes."""

from math import prod

from ..base.job cimport BOUNDED, LEAST_SQUARES, PARTIAL_QR, ROBUST, Shape
from ..base.options cimport (
    ALREADY_TRIANGULAR,
    COUNTS,
    LEVERAGE,
    POINT_VARIANCE,
    RCOND,
    RESIDUALS,
    STIFF_ROWS,
    WINDOWS,
)
from ..base.views cimport isize
from ..bounded.request cimport BoundedRequest, usual_most_solves
from ..fitting.request cimport FitRequest, PartialQRRequest
from ..iterative.request cimport LossKind
from ..robust.request cimport RobustRequest
from ..rolling.request cimport RollingRequest
from ..statistics.request cimport KeptRowsRequest
from .batch_axes cimport PER_MATRIX, PER_SIDE, count_systems
from .fit_readers cimport (
    add_fit_axis,
    indices_of,
    read_groups,
    read_iterating,
    read_nan_policy,
    read_outputs,
    read_ridge,
    read_rows,
    read_rule,
    side_of,
    start_fit,
)
from .householder_team cimport is_declined
from .operands cimport NO_CORE, ROWS, ROWS_AND_COLUMNS, Operands
from .tuning cimport MOST_GROUPED_SIDES


cdef int share_design(Operands operands, rows, rule, ridge) except -1:
    """Count as right-hand sides of one matrix the series that differ only in b."""
    operands.share_matrix(rows.a, ROWS_AND_COLUMNS)
    operands.unshare(rows.weights, ROWS)
    operands.unshare(rule.entries, ROWS_AND_COLUMNS)
    return operands.unshare(ridge, ROWS)


cdef object without_group_axis(ridge):
    """A view of the penalties with the same strides along the batch axes, or None."""
    if ridge is None or ridge.ndim == 1:
        return ridge
    return ridge[..., 0, :] if ridge.shape[ridge.ndim - 2] else None


cdef object run_shared(Operands operands, rows, out, workers):
    """Run a fit, and give each series the results that were written once for its matrix."""
    cdef int axis
    report = operands.run(rows.dtype, workers)
    for axis in range(operands.batch.count):
        if operands.batch.shared[axis]:
            for array in out.rank, out.nobs, out.cov_factor, out.eliminated:
                operands.repeat_along_shared(array)
            break
    return report


def fit(rows, rule, out, workers, ridge, center, groups):
    """Fit each series, or each of its `groups`. With a `center`, the fit is a polynomial."""
    cdef FitRequest request
    cdef Operands operands = start_fit(&request, sizeof(request), LEAST_SQUARES, rows)
    if not read_nan_policy(operands, rows) and center is None:
        if groups is None:
            share_design(operands, rows, rule, ridge)
        elif prod(rows.batch) <= MOST_GROUPED_SIDES:
            share_design(operands, rows, rule, without_group_axis(ridge))
    read_rows(operands, &request.rows, rows, center, groups)
    if groups is not None:
        request.job.shape.m = groups.sizes.max(initial=0)
        add_fit_axis(operands, request.rows.groups.count)
    read_ridge(operands, &request.rows, ridge)
    read_rule(operands, &request, rule)
    read_outputs(operands, &request.out, out, ROWS)
    return run_shared(operands, rows, out, workers)


def fit_keeping_rows(rows, rule, out, workers, residuals, leverage):
    """Fit unweighted series, and find their residuals or leverage in the same pass.

    Only small systems can go that way. For others it returns None, and has written nothing.
    """
    cdef KeptRowsRequest request
    cdef Operands operands = start_fit(&request.fit, sizeof(request), LEAST_SQUARES, rows)
    cdef Shape shape = request.fit.job.shape
    if not read_nan_policy(operands, rows):
        share_design(operands, rows, rule, None)
    read_rows(operands, &request.fit.rows, rows)
    read_rule(operands, &request.fit, rule)
    read_outputs(operands, &request.fit.out, out, ROWS)
    if operands.ask(RESIDUALS, residuals is not None):
        operands.write(&request.residuals, residuals, ROWS, PER_SIDE)
    if operands.ask(LEVERAGE, leverage is not None):
        operands.write(&request.leverage, leverage, ROWS, PER_SIDE)
    count_systems(&operands.batch, &request.fit.job.shape)
    if is_declined(&request.fit.job, request.fit.out.x.kind):
        return None
    request.fit.job.shape = shape  # running it counts the systems again
    return run_shared(operands, rows, out, workers)


def fit_rolling(rows, rule, out, workers, ridge, windows):
    """Fit each row's trailing window."""
    cdef RollingRequest request
    cdef Operands operands = start_fit(&request.fit, sizeof(request), LEAST_SQUARES, rows)
    read_nan_policy(operands, rows)
    read_rows(operands, &request.fit.rows, rows, None, None, windows.row_index)
    operands.ask(WINDOWS, True)
    request.windows.length, request.windows.warm_up = windows.length, windows.warm_up
    if windows.segments is not None:
        request.windows.firsts = indices_of(windows.firsts)
        read_groups(&request.windows.segments, windows.segments)
    if windows.decay is not None:
        request.windows.decay.halflife, times, request.windows.decay.relative = windows.decay
        if times is not None:
            request.windows.decay.times = indices_of(times)
            request.windows.decay.whole_times = times.dtype.kind == "i"
    add_fit_axis(operands, rows.m)
    read_ridge(operands, &request.fit.rows, ridge)
    read_rule(operands, &request.fit, rule)
    read_outputs(operands, &request.fit.out, out, ROWS)
    if operands.ask(POINT_VARIANCE, out.point_variances is not None):
        operands.read(&request.last_rows.rows, rows.a, ROWS, PER_MATRIX)
        operands.write(&request.last_rows.variances, out.point_variances, NO_CORE, PER_MATRIX)
    operands.batch.count -= 1  # a series is one system, however many windows it has
    return operands.run(rows.dtype, workers)


def partial_qr(rows, rule, out, workers, bint stiff):
    """Reduce each system to n + 1 weighted rows. `out` gets them, their weights and their counts.

    `stiff` rows may differ greatly in size.
    """
    cdef PartialQRRequest request
    cdef Operands operands = start_fit(&request.fit, sizeof(request), PARTIAL_QR, rows)
    operands.ask(STIFF_ROWS, stiff)
    read_nan_policy(operands, rows)
    read_rows(operands, &request.fit.rows, rows)
    read_rule(operands, &request.fit, rule)
    operands.write(&request.triangles.rows, out[0], ROWS_AND_COLUMNS, PER_MATRIX)
    operands.write(&request.triangles.weights, out[1], ROWS, PER_MATRIX)
    operands.write(&request.triangles.nobs, out[2], NO_CORE, PER_MATRIX)
    return operands.run(rows.dtype, workers)


def fit_partial_qr(
    rows, rule, out, workers, counts, *, ridge=None, bint stiff=False, bint triangular=False
):
    """Fit rows that stand for `counts` observations, which then decide the rank and the errors.

    `stiff` rows may differ greatly in size, and `triangular` ones need no reduction.
    """
    cdef FitRequest request
    cdef Operands operands = start_fit(&request, sizeof(request), LEAST_SQUARES, rows)
    operands.ask(STIFF_ROWS, stiff)
    operands.ask(ALREADY_TRIANGULAR, triangular)
    operands.ask(COUNTS, True)
    share_design(operands, rows, rule, ridge)
    operands.unshare(counts, NO_CORE)
    read_rows(operands, &request.rows, rows)
    operands.read(&request.rows.counts, counts, NO_CORE, PER_MATRIX)
    read_ridge(operands, &request.rows, ridge)
    read_rule(operands, &request, rule)
    read_outputs(operands, &request.out, out, side_of(rows))
    return run_shared(operands, rows, out, workers)


def fit_robust(rows, rule, out, workers, ridge, iterating, loss, scale, robust_weights):
    """Turn the least-squares fit in `out`, which has unscaled errors, into the robust one.

    Single precision may decline a system, whose iterations are then -1. A positive `rule.epsilon`
    says that the rows were given in single precision.
    """
    cdef RobustRequest request
    cdef Operands operands = start_fit(&request.fit, sizeof(request), ROBUST, rows)
    operands.ask(RCOND, rule.rcond >= 0)
    request.fit.rule.rcond, request.fit.rule.epsilon = rule.rcond, rule.epsilon
    kind, request.tuning, known_scale = loss
    request.loss = <LossKind><int>kind
    read_rows(operands, &request.fit.rows, rows)
    read_ridge(operands, &request.fit.rows, ridge)
    read_iterating(operands, &request.iterating, iterating)
    read_outputs(operands, &request.fit.out, out, ROWS)
    operands.read(&request.known_scale, known_scale, NO_CORE, PER_MATRIX)
    operands.write(&request.scale, scale, NO_CORE, PER_MATRIX)
    operands.write(&request.robust_weights, robust_weights, ROWS, PER_MATRIX)
    return operands.run(rows.dtype, workers)


def default_solves(isize n):
    """The most triangular solves that a bounded fit of n columns takes, unless told otherwise."""
    return usual_most_solves(n)


def fit_bounded(rows, rule, out, workers, ridge, iterating, constraints):
    """Fit within `constraints`: the lower bounds, the upper bounds, and the total or None."""
    cdef BoundedRequest request
    cdef Operands operands = start_fit(&request.fit, sizeof(request), BOUNDED, rows)
    read_nan_policy(operands, rows)
    read_rows(operands, &request.fit.rows, rows)
    read_ridge(operands, &request.fit.rows, ridge)
    read_rule(operands, &request.fit, rule)
    read_iterating(operands, &request.iterating, iterating)
    read_outputs(operands, &request.fit.out, out, ROWS)
    lower, upper, total = constraints
    operands.read(&request.lower, lower, ROWS, PER_MATRIX)
    operands.read(&request.upper, upper, ROWS, PER_MATRIX)
    operands.read(&request.total, total, NO_CORE, PER_MATRIX)
    return operands.run(rows.dtype, workers)
