"""Describes the rows of a fit, for every entry point that takes them."""

from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBuffer_Release, PyObject_GetBuffer

from ..base.options cimport GROUPS, POLYNOMIAL, WEIGHTS, has
from ..base.views cimport View, isize
from ..fitting.request cimport Groups, Rows
from ..iterative.request cimport Iterating
from .batch_axes cimport PER_MATRIX, PER_SIDE
from .operands cimport NO_CORE, ROWS, ROWS_AND_COLUMNS, Core, Operands


cdef inline const isize* indices_of(array) except? NULL:
    """Of a contiguous intp array."""
    cdef Py_buffer buffer
    PyObject_GetBuffer(array, &buffer, PyBUF_C_CONTIGUOUS)
    PyBuffer_Release(&buffer)
    return <const isize*>buffer.buf


cdef inline int read_groups(Groups* groups, fields) except -1:
    starts, sizes, sequence, piece = fields
    groups[0] = Groups(
        indices_of(starts), indices_of(sizes), indices_of(sequence), len(starts), piece
    )
    return 0


cdef inline void set_rows(View* view, isize rows) noexcept:
    view.rows = rows
    if view.missing != NULL:
        (<View*>view.missing).rows = rows


cdef inline int read_rows(
    Operands operands, Rows* rows, a, b, Core side, weights, groups, row_index
) except -1:
    if operands.ask(GROUPS, groups is not None):
        read_groups(&rows.groups, groups)
    if row_index is not None and len(row_index):
        operands.row_index = indices_of(row_index)
    cdef Core core = ROWS if has(operands.job.options, POLYNOMIAL) else ROWS_AND_COLUMNS
    operands.read(&rows.a, a, core, PER_MATRIX)
    operands.read(&rows.b, b, side, PER_SIDE)
    if operands.ask(WEIGHTS, weights is not None):
        operands.read(&rows.weights, weights, ROWS, PER_MATRIX)
        set_rows(&rows.weights, rows.a.rows)
    operands.row_index = NULL
    return 0


cdef inline int read_iterating(
    Operands operands, Iterating* iterating, tuple span, isize max_iter, double tol, converged,
    iterations,
) except -1:
    iterating.first, iterating.stop = span
    iterating.max_iter, iterating.tol = max_iter, tol
    operands.write(&iterating.converged, converged, NO_CORE, PER_MATRIX)
    operands.write(&iterating.iterations, iterations, NO_CORE, PER_MATRIX)
    return 0
