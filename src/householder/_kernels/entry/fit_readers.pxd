"""Reads the objects of arguments.py into requests, for every entry point that takes them.

An Operands describes each array against the batch axes that it has at that moment. So the rows are
read first, and what has an entry for each group or window only after add_fit_axis.
"""

from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBuffer_Release, PyObject_GetBuffer

from ..base.job cimport Operation
from ..base.options cimport (
    CENTRED,
    COARSER_ROWS,
    COVARIANCE,
    COV_FACTOR,
    ENTRIES,
    ERRORS,
    GROUPS,
    MIN_ROWS,
    OMIT,
    POLYNOMIAL,
    RCOND,
    RIDGE,
    UNSCALED_COVARIANCE,
    UNSCALED_ERRORS,
    WEIGHTS,
)
from ..base.views cimport View, isize
from ..fitting.request cimport FitRequest, Groups, Outputs, Rows, start_fit_request
from ..iterative.request cimport Iterating
from ..rank.request cimport UNIT_COLUMNS, WITHOUT_NOISE
from .batch_axes cimport PER_MATRIX, PER_SIDE
from .operands cimport COLUMNS, NO_CORE, ROWS, ROWS_AND_COLUMNS, Core, Operands


cdef inline const isize* indices_of(array) except? NULL:
    """The address of a contiguous intp array, which the caller keeps alive."""
    cdef Py_buffer buffer
    PyObject_GetBuffer(array, &buffer, PyBUF_C_CONTIGUOUS)
    PyBuffer_Release(&buffer)
    return <const isize*>buffer.buf


cdef inline Core side_of(rows) except *:
    """The axes that b and x have after their batch axes."""
    return ROWS if rows.columns is None else ROWS_AND_COLUMNS


cdef inline Operands start_fit(FitRequest* request, size_t size, Operation operation, rows):
    """Clear the request of `size` bytes that begins with this one, and give it the rows' shape."""
    cdef Operands operands = Operands.__new__(Operands)
    columns = rows.columns
    start_fit_request(request, size, operation, UNIT_COLUMNS, &operands.report)
    operands.start(&request.job, rows.batch, rows.m, rows.n, 1 if columns is None else columns)
    return operands


cdef inline bint read_nan_policy(Operands operands, rows) except -1:
    """Ask for OMIT if rows with NaN are to be left out or reported, and tell whether they are."""
    return operands.ask(OMIT, rows.nan_policy != "propagate")


cdef inline int read_groups(Groups* groups, given) except -1:
    """Point `groups` at the arrays of a Groups."""
    groups[0] = Groups(
        indices_of(given.starts), indices_of(given.sizes), indices_of(given.sequence),
        len(given.starts), given.piece,
    )
    return 0


cdef inline void set_rows(View* view, isize rows) noexcept:
    """Give a view that may be broadcast along its rows their number."""
    view.rows = rows
    if view.missing != NULL:
        (<View*>view.missing).rows = rows


cdef inline int read_rows(
    Operands operands, Rows* rows, given, center=None, groups=None, row_index=None
) except -1:
    """Describe a, b and the weights, in the order of the groups or of `row_index`.

    With a `center`, a holds a polynomial's abscissae.
    """
    cdef Core core = ROWS_AND_COLUMNS
    if operands.ask(POLYNOMIAL, center is not None):
        rows.center, core = center, ROWS
    if operands.ask(GROUPS, groups is not None):
        read_groups(&rows.groups, groups)
        row_index = groups.row_index
    if row_index is not None and len(row_index):
        operands.row_index = indices_of(row_index)
    operands.read(&rows.a, given.a, core, PER_MATRIX)
    operands.read(&rows.b, given.b, side_of(given), PER_SIDE)
    weights = given.weights
    if operands.ask(WEIGHTS, weights is not None):
        operands.read(&rows.weights, weights, ROWS, PER_MATRIX)
        set_rows(&rows.weights, rows.a.rows)
    operands.row_index = NULL
    return 0


cdef inline void add_fit_axis(Operands operands, isize fits) noexcept:
    """Expect one more batch axis, of so many groups or windows, in the arrays that follow."""
    operands.batch.lengths[operands.batch.count] = fits
    operands.batch.count += 1


cdef inline int read_ridge(Operands operands, Rows* rows, ridge) except -1:
    """Describe the penalties, if there are any."""
    if operands.ask(RIDGE, ridge is not None):
        operands.read(&rows.ridge, ridge, ROWS, PER_MATRIX)
    return 0


cdef inline int read_rule(Operands operands, FitRequest* request, rule) except -1:
    """Copy a RankRule, and ask for the options that it needs."""
    cdef double rcond = rule.rcond, epsilon = rule.epsilon
    cdef isize min_rows = rule.min_rows
    if rule.drops_noise:
        request.rule.criterion = WITHOUT_NOISE
    if operands.ask(RCOND, rcond >= 0):
        request.rule.rcond = rcond
    if operands.ask(MIN_ROWS, min_rows > 0):
        request.rows.min_rows = min_rows
    if operands.ask(COARSER_ROWS, epsilon > 0):
        request.rule.epsilon, request.rule.entry_rounding = epsilon, rule.entry_rounding
    entries = rule.entries
    if operands.ask(ENTRIES, entries is not None):
        operands.read(&request.rule.entries, entries, ROWS_AND_COLUMNS, PER_MATRIX)
    operands.read(&request.rule.least_ranks, rule.least_ranks, NO_CORE, PER_MATRIX)
    return 0


cdef inline int read_outputs(Operands operands, Outputs* out, given, Core side) except -1:
    """Describe an Outputs, but for its point variances. `side` is the core of x."""
    cdef isize n = operands.job.shape.n
    errors, covariance, centred = given.errors, given.covariance, given.centred
    operands.write(&out.x, given.x, side, PER_SIDE)
    operands.write(&out.rss, given.rss, NO_CORE if side == ROWS else COLUMNS, PER_SIDE)
    operands.write(&out.rank, given.rank, NO_CORE, PER_MATRIX)
    operands.write(&out.nobs, given.nobs, NO_CORE, PER_MATRIX)
    operands.write(&out.eliminated, given.eliminated, NO_CORE, PER_MATRIX)
    operands.ask(UNSCALED_ERRORS, given.unscaled_errors)
    operands.ask(UNSCALED_COVARIANCE, given.unscaled_covariance)
    if operands.ask(ERRORS, errors is not None):
        operands.write(&out.errors, errors, ROWS, PER_SIDE)
    if operands.ask(COVARIANCE, covariance is not None):  # as one column for each right-hand side
        shape = covariance.shape[:covariance.ndim - 2] + (n * n,)
        operands.write(&out.covariance, covariance.reshape(shape), ROWS, PER_SIDE)
    if errors is not None or covariance is not None:
        operands.write(&out.error_floors, given.error_floors, ROWS, PER_SIDE)
    if operands.ask(CENTRED, centred is not None):
        operands.write(&out.centred_x, centred.x, side, PER_SIDE)
        operands.write(&out.centred_cov_factor, centred.cov_factor, ROWS_AND_COLUMNS, PER_MATRIX)
        operands.write(&out.axis, centred.axis, ROWS, PER_SIDE)
        operands.write(&out.cancelling, given.cancelling, NO_CORE, PER_SIDE)
    operands.write(&out.cov_factor, given.cov_factor, ROWS_AND_COLUMNS, PER_MATRIX)
    operands.ask(COV_FACTOR, out.cov_factor.data != NULL or out.centred_cov_factor.data != NULL)
    return 0


cdef inline int read_iterating(Operands operands, Iterating* iterating, given) except -1:
    """Copy an Iterating."""
    iterating.first, iterating.stop = given.span
    iterating.max_iter, iterating.tol = given.max_iter, given.tol
    operands.write(&iterating.converged, given.converged, NO_CORE, PER_MATRIX)
    operands.write(&iterating.iterations, given.iterations, NO_CORE, PER_MATRIX)
    return 0
