"""The entry points of the second pass over the rows of finished fits, which calls.pyx includes."""

from ..base.job cimport DIAGNOSE, REFINE, Operation, start_job
from ..base.options cimport COVARIANCE, ERRORS, LEVERAGE, RESIDUALS
from ..statistics.request cimport Sandwich, SecondPassRequest
from .batch_axes cimport PER_MATRIX
from .fit_readers cimport add_fit_axis, read_nan_policy, read_ridge, read_rows
from .operands cimport NO_CORE, ROWS, ROWS_AND_COLUMNS, Operands


cdef Operands start_second_pass(
    SecondPassRequest* request, Operation operation, rows, center, groups
):
    """Clear the request, and describe the rows."""
    cdef Operands operands = Operands.__new__(Operands)
    start_job(&request.job, sizeof(SecondPassRequest), operation, &operands.report)
    operands.start(&request.job, rows.batch, rows.m, rows.n, 1)
    read_nan_policy(operands, rows)
    read_rows(operands, &request.rows, rows, center, groups)
    return operands


cdef int read_errors(Operands operands, SecondPassRequest* request, given) except -1:
    """Describe the `errors` and `covariance` of a Sandwich or an Outputs."""
    if operands.ask(ERRORS, given.errors is not None):
        operands.write(&request.errors, given.errors, ROWS, PER_MATRIX)
    if operands.ask(COVARIANCE, given.covariance is not None):
        operands.write(&request.covariance, given.covariance, ROWS_AND_COLUMNS, PER_MATRIX)
    return 0


cdef int read_sandwich(Operands operands, Sandwich* sandwich, given) except -1:
    """Describe what a Sandwich needs to know of its fit."""
    sandwich.power, sandwich.corrects_dof = given.power, given.corrects_dof
    sandwich.lags = given.lags
    operands.write(&sandwich.factor, given.factor, ROWS_AND_COLUMNS, PER_MATRIX)
    operands.read(&sandwich.usual_errors, given.usual_errors, ROWS, PER_MATRIX)
    operands.read(&sandwich.nobs, given.nobs, NO_CORE, PER_MATRIX)
    operands.read(&sandwich.rank, given.rank, NO_CORE, PER_MATRIX)
    operands.read(
        &sandwich.callers_cov_factor, given.callers_cov_factor, ROWS_AND_COLUMNS, PER_MATRIX
    )
    return operands.write(&sandwich.doubtful, given.doubtful, ROWS, PER_MATRIX)


cdef int read_fits(Operands operands, SecondPassRequest* request, fits) except -1:
    """Describe the arrays of a Coefficients."""
    operands.read(&request.x, fits.x, ROWS, PER_MATRIX)
    operands.read(&request.cov_factor, fits.cov_factor, ROWS_AND_COLUMNS, PER_MATRIX)
    return operands.read(&request.axis, fits.axis, ROWS, PER_MATRIX)


def diagnose(
    rows, fits, workers, center=None, groups=None, *, residuals=None, leverage=None, sandwich=None,
    point_variances=None, tables=None, pending=None,
):
    """Find the residuals, the leverage or a sandwich covariance of the Coefficients in `fits`.

    The last two need their `cov_factor`. For the leverage, each row's |aW|² in `point_variances`
    serves as well. Only the fits that are `pending` are written, if those flags are given.

    With the Tables of a design that all fits share, it finds no leverage. All residuals are
    written, but only the sandwiches that are not `pending`; those that it declines become so.
    """
    cdef SecondPassRequest request
    cdef Operands operands = start_second_pass(&request, DIAGNOSE, rows, center, groups)
    operands.row_index = request.rows.a.row_index
    operands.read(&request.point_variances, point_variances, ROWS, PER_MATRIX)
    if operands.ask(RESIDUALS, residuals is not None):
        operands.write(&request.residuals, residuals, ROWS, PER_MATRIX)
    if operands.ask(LEVERAGE, leverage is not None):
        operands.write(&request.leverage, leverage, ROWS, PER_MATRIX)
    operands.row_index = NULL
    if groups is not None:
        add_fit_axis(operands, request.rows.groups.count)
    read_fits(operands, &request, fits)
    operands.write(&request.pending, pending, NO_CORE, PER_MATRIX)
    if tables is not None:
        operands.read(&request.tables.design, tables.design, ROWS_AND_COLUMNS, PER_MATRIX)
        operands.read(&request.tables.terms, tables.terms, ROWS_AND_COLUMNS, PER_MATRIX)
        operands.read(&request.tables.products, tables.products, ROWS_AND_COLUMNS, PER_MATRIX)
        operands.read(&request.tables.units, tables.units, ROWS, PER_MATRIX)
        operands.read(&request.tables.used, tables.used, ROWS, PER_MATRIX)
    if sandwich is not None:
        read_sandwich(operands, &request.sandwich, sandwich)
        read_errors(operands, &request, sandwich)
    operands.batch.count = len(rows.batch)  # a series is one system, however many groups it has
    operands.run(rows.dtype, workers)


def tabulate(rows, fits, workers, center, tables, sandwich=None):
    """Write the `design` of Tables for one system and, given a Sandwich, its `terms`.

    Those are for the residuals in the rows' `b`, and are not yet put in units.
    """
    cdef SecondPassRequest request
    cdef Operands operands = start_second_pass(&request, DIAGNOSE, rows, center, None)
    read_fits(operands, &request, fits)
    request.tables.to_be_written = True
    operands.write(&request.tables.design, tables.design, ROWS_AND_COLUMNS, PER_MATRIX)
    if sandwich is not None:
        operands.ask(ERRORS if sandwich.covariance is None else COVARIANCE, True)
        operands.write(&request.tables.terms, tables.terms, ROWS_AND_COLUMNS, PER_MATRIX)
        request.sandwich.power = sandwich.power
        operands.read(
            &request.sandwich.callers_cov_factor, sandwich.callers_cov_factor, ROWS_AND_COLUMNS,
            PER_MATRIX,
        )
    operands.run(rows.dtype, workers)


def refine(rows, out, workers, ridge, center, double epsilon):
    """Refine the x and rss of an Outputs from its cov_factor, and rescale any errors to match.

    The rows and the factor are taken in double precision. `epsilon` is that of the fit.
    """
    cdef SecondPassRequest request
    cdef Operands operands = start_second_pass(&request, REFINE, rows, center, None)
    request.epsilon = epsilon
    read_ridge(operands, &request.rows, ridge)
    operands.read(&request.cov_factor, out.cov_factor, ROWS_AND_COLUMNS, PER_MATRIX)
    operands.write(&request.x, out.x, ROWS, PER_MATRIX)
    operands.write(&request.rss, out.rss, NO_CORE, PER_MATRIX)
    read_errors(operands, &request, out)
    operands.run(rows.dtype, workers)


def exact_residuals(rows, x, residuals, workers):
    """Find b - a x with one rounding. The rows' type and the residuals are of double precision."""
    cdef SecondPassRequest request
    cdef Operands operands = start_second_pass(&request, REFINE, rows, None, None)
    operands.ask(RESIDUALS, True)
    operands.read(&request.x, x, ROWS, PER_MATRIX)
    operands.write(&request.residuals, residuals, ROWS, PER_MATRIX)
    operands.run(rows.dtype, workers)
