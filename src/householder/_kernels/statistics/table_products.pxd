"""Products of a table that all lanes share, in C order, with a strip of series."""

from ..base.tuning cimport GROUP, STRIP
from ..base.views cimport View, isize
from ..simd.pack cimport *
from ..steps.sums cimport add_compensated
from ..tiles.tile cimport row_length
from .term_sums cimport TermSums

# Rows of STRIP packs: in a tile or, if they are real, in the caller's array.
ctypedef struct StripRows:
    char* data
    isize stride  # in bytes


cdef inline scalar* table_row(const View* table, isize row) noexcept nogil:
    """A row of a table, which lies in C order."""
    return <scalar*>(table.data + row * table.row_stride)


cdef inline pack shared_entry(const scalar* entry) noexcept nogil:
    """An entry of a table, in every lane."""
    return broadcast(<const char*>entry, sizeof(real))


cdef inline pack load_pack(char* at) noexcept nogil:
    """A pack of a StripRows."""
    return as_pack(load_reals(at)) if PARTS == 1 else (<pack*>at)[0]


cdef inline inlined store_pack(char* at, pack value) noexcept nogil:
    """The reverse of load_pack."""
    if PARTS == 1:
        store_reals(at, value.re)
    else:
        (<pack*>at)[0] = value


cdef inline inlined subtract_from_rows(
    scalar* design, isize n, pack* x, isize ld, StripRows y, StripRows residuals, isize first,
    isize count,
) noexcept nogil:
    """Subtract the fitted values from `count` rows of a strip, which stay in registers."""
    cdef pack sums[GROUP][STRIP]
    cdef pack factor
    cdef isize i, j, c, size = sizeof(pack)
    for i in range(count):
        for c in range(STRIP):
            sums[i][c] = load_pack(y.data + (first + i) * y.stride + c * size)
    for j in range(n):
        for i in range(count):
            factor = shared_entry(design + (first + i) * n + j)
            for c in range(STRIP):
                sums[i][c] = mul_sub(factor, x[j * ld + c], sums[i][c])
    for i in range(count):
        for c in range(STRIP):
            store_pack(residuals.data + (first + i) * residuals.stride + c * size, sums[i][c])


cdef inline outlined subtract_from_strip(
    scalar* design, isize rows, isize n, pack* x, isize ld, StripRows y, StripRows residuals
) noexcept nogil:
    """Find a strip's residuals, which may overwrite its y. The rows of x lie `ld` apart."""
    cdef isize i, whole = rows // GROUP * GROUP
    for i from 0 <= i < whole by GROUP:
        subtract_from_rows(design, n, x, ld, y, residuals, i, GROUP)
    for i in range(whole, rows):
        subtract_from_rows(design, n, x, ld, y, residuals, i, 1)


cdef inline inlined add_table_columns(
    scalar* table, isize rows, isize n, pack* strip, isize ld, TermSums** sums, isize column,
    isize count,
) noexcept nogil:
    """Do the work of add_table_products for `count` columns."""
    cdef reals totals[GROUP][STRIP]
    cdef reals factor
    cdef isize i, j, c
    for j in range(count):
        for c in range(STRIP):
            totals[j][c] = splat(0)
    for i in range(rows):
        for j in range(count):
            factor = shared_entry(table + i * n + column + j).re
            for c in range(STRIP):
                totals[j][c] = mul_add(factor, strip[i * ld + c].re, totals[j][c])
    for c in range(STRIP):
        for j in range(count):
            add_compensated(
                sums[c].totals + column + j, sums[c].excess + column + j, as_pack(totals[j][c])
            )


cdef inline outlined add_table_products(
    scalar* table, isize rows, isize n, pack* strip, isize ld, TermSums** sums
) noexcept nogil:
    """Add tableᵀ strip to the sums of each pack of the strip. Only the real parts are read."""
    cdef isize column
    for column from 0 <= column < n by GROUP:
        inlined_for(
            min(n - column, <isize>GROUP), 1, GROUP, add_table_columns, table, rows, n, strip, ld,
            sums, column,
        )


cdef inline outlined form_terms(
    scalar* table, isize rows, isize n, pack* residuals, isize ld, pack* terms
) noexcept nogil:
    """Multiply each row of the table by a residual, into a tile with rows of `row_length(n)`."""
    cdef isize i, j
    cdef pack residual
    for i in range(rows):
        residual = residuals[i * ld]
        for j from 0 <= j < n - 1 by 2:
            terms[j] = shared_entry(table + j) * residual
            terms[j + 1] = shared_entry(table + j + 1) * residual
        if n % 2:
            terms[n - 1] = shared_entry(table + n - 1) * residual
        table, terms = table + n, terms + row_length(n)
