"""The products of a fit's rows with its coefficients, and with its covariance factor."""

from libc.math cimport NAN

from ..base.tuning cimport ROWS_TOGETHER
from ..base.views cimport isize
from ..simd.pack cimport *
from ..tiles.matrix cimport Holding, Matrix, fetch, locate
from ..tiles.prefetch cimport Lookahead, advance
from .tuning cimport ROWS_PER_ADVANCE

cdef enum Outline:  # of a matrix's entries that are not 0 in every lane
    FULL
    UPPER
    LOWER_PART

# A block's rows times an n x n matrix. Each of the last three may be NULL.
ctypedef struct Product:
    pack* rows
    isize count, n, ld
    Matrix matrix
    Outline outline
    reals* row_scales  # by which each row of the product is multiplied
    pack* out
    pack* squares  # gain each row's sum of squares

# Form the product, and fill whichever of `out` and `squares` are there. `out` must not be `rows`.
cdef extern void multiply_block(const Product* product) noexcept nogil


cdef inline inlined subtract_rows(
    Matrix a, isize n, pack* x, pack* y, isize first, Holding holding, int count
) noexcept nogil:
    """Subtract a x from `count` entries of y, whose sums stay in registers."""
    cdef pack sums[ROWS_TOGETHER]
    cdef isize j
    cdef int i
    for i in range(count):
        sums[i] = y[first + i]
    for j in range(n):
        for i in range(count):
            sums[i] = mul_sub(fetch(locate(a, first + i, j), holding, a.gap), x[j], sums[i])
    for i in range(count):
        y[first + i] = sums[i]


cdef inline inlined subtract_fitted(
    Matrix a, isize rows, isize n, pack* x, pack* y, Holding holding, Lookahead* ahead
) noexcept nogil:
    """Turn y into the residuals y - a x. `ahead` may be NULL."""
    cdef isize i, whole = rows // ROWS_TOGETHER * ROWS_TOGETHER
    for i from 0 <= i < whole by ROWS_TOGETHER:
        if i % ROWS_PER_ADVANCE == 0:
            advance(ahead)
        subtract_rows(a, n, x, y, i, holding, ROWS_TOGETHER)
    for i in range(whole, rows):
        subtract_rows(a, n, x, y, i, holding, 1)


cdef inline mask has_failed(pack* x, isize ld, isize n) noexcept nogil:
    """The lanes whose x, with entries `ld` apart, holds NaN."""
    cdef mask failed = no_lanes()
    cdef isize j
    for j in range(n):
        failed = failed | ~is_number(x[j * ld])
    return failed


cdef inline reals as_leverage(reals squares, mask failed) noexcept nogil:
    """The leverage w|aW|², which rounding may have taken past 1; NaN where the fit failed."""
    return choose(failed, splat(NAN), choose(squares > splat(1), splat(1), squares))
