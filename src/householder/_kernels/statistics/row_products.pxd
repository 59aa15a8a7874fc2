"""The products of a fit's rows with its coefficients, and with its covariance factor."""

from libc.math cimport NAN

from ..base.arena cimport Arena, take
from ..base.tuning cimport ROWS_TOGETHER
from ..base.views cimport isize
from ..simd.pack cimport *
from ..tiles.matrix cimport Holding, Matrix, entry, fetch, locate
from ..tiles.prefetch cimport Lookahead, advance
from .tuning cimport ROWS_PER_ADVANCE

cdef enum Outline:  # of a matrix's entries that are not 0 in every lane
    FULL
    UPPER
    LOWER_PART
    SHUFFLED_UPPER  # with its rows in any order, as a Staircase describes
    SHUFFLED_LOWER  # the transpose of that

# The zeros with which a matrix's rows begin in every lane. Pivots shuffle the rows of a triangular
# covariance factor. A product passes over those zeros and keeps the order of the other terms, so
# its bits do not depend on the neighbouring lanes' factors.
ctypedef struct Staircase:
    bint upper  # no row begins left of the diagonal, and the rest is then not filled
    int* starts  # for each row, the first column that is not 0, or else the last
    int* order  # of the rows, by their starts
    int* begun  # for each step of a product's columns: a count, and the rows that have begun

# A block's rows times an n x n matrix. Each of the last three may be NULL.
ctypedef struct Product:
    pack* rows
    isize count, n, ld
    Matrix matrix
    Outline outline
    const Staircase* stairs  # for a shuffled outline
    reals* row_scales  # by which each row of the product is multiplied
    pack* out
    pack* squares  # gain each row's sum of squares

# Form the product, and fill whichever of `out` and `squares` are there. `out` must not be `rows`.
cdef extern void multiply_block(const Product* product) noexcept nogil


cdef inline Staircase take_staircase(Arena* arena, isize n) noexcept nogil:
    """Take the scratch for describing a matrix of order n."""
    cdef Staircase stairs
    stairs.upper = False
    stairs.starts = <int*>take(arena, n, sizeof(int))
    stairs.order = <int*>take(arena, n, sizeof(int))
    stairs.begun = <int*>take(arena, (n + 1) // 2 * (n + 1), sizeof(int))
    return stairs


cdef inline void find_staircase(Staircase* stairs, Matrix matrix, isize n) noexcept nogil:
    """Describe the matrix. A product takes its columns in pairs, after one alone if n is odd."""
    cdef int* begun = stairs.begun
    cdef isize i, j, stop, count
    stairs.upper = True
    for i in range(n):
        j = 0
        while j < n - 1 and bits(modulus_bound(entry(matrix, i, j)) == splat(0)) == ALL_LANES:
            j += 1
        stairs.starts[i] = <int>j
        stairs.upper &= j >= i
    if stairs.upper:
        return
    for i in range(n):
        j = i
        while j > 0 and stairs.starts[stairs.order[j - 1]] > stairs.starts[i]:
            stairs.order[j], j = stairs.order[j - 1], j - 1
        stairs.order[j] = <int>i
    for stop from 2 - n % 2 <= stop <= n by 2:
        count = 0
        for i in range(n):
            begun[1 + count] = <int>i
            count += 1 if stairs.starts[i] < stop else 0
        begun[0] = <int>count
        begun += 1 + count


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
