"""Multiplies a block of rows by a small matrix, a few rows and two columns at a time."""

from ..base.tuning cimport ROWS_TOGETHER
from ..base.views cimport isize
from ..simd.pack cimport *
from ..tiles.matrix cimport PER_LANE, SHARED, Holding, fetch, locate
from .row_products cimport LOWER_PART, SHUFFLED_LOWER, SHUFFLED_UPPER, UPPER, Product

# One or two columns of a product, and the terms of their sums that may not be 0.
ctypedef struct Step:
    isize columns[2]
    isize start, stop  # of the terms, or of their places in `listed`
    const int* listed


cdef inline inlined multiply_corner(
    Product product, isize first, Step step, bint listed, Holding holding, int count, int width
) noexcept nogil:
    """Form `count` x `width` entries of the product in registers."""
    cdef pack sums[ROWS_TOGETHER][2]
    cdef pack* rows = product.rows + first * product.ld
    cdef pack value
    cdef reals total
    cdef isize j, place, ld = product.ld
    cdef int i, c
    for i in range(count):
        sums[i][0] = sums[i][1] = constant(0)
    for place in range(step.start, step.stop):
        j = step.listed[place] if listed else place
        for c in range(width):
            value = fetch(locate(product.matrix, j, step.columns[c]), holding, product.matrix.gap)
            for i in range(count):
                sums[i][c] = mul_add(rows[i * ld + j], value, sums[i][c])
    if product.row_scales != NULL:
        for i in range(count):
            for c in range(width):
                sums[i][c] = sums[i][c] * product.row_scales[first + i]
    if product.out != NULL:
        for i in range(count):
            for c in range(width):
                product.out[(first + i) * ld + step.columns[c]] = sums[i][c]
    if product.squares != NULL:
        for i in range(count):
            total = product.squares[first + i].re
            for c in range(width):
                total = add_square(sums[i][c], total)
            product.squares[first + i].re = total


cdef inline inlined multiply_columns(
    Product product, Step step, bint listed, Holding holding, int width
) noexcept nogil:
    """Form one or two columns of the product."""
    cdef isize i, whole = product.count // ROWS_TOGETHER * ROWS_TOGETHER
    for i from 0 <= i < whole by ROWS_TOGETHER:
        multiply_corner(product, i, step, listed, holding, ROWS_TOGETHER, width)
    for i in range(whole, product.count):
        multiply_corner(product, i, step, listed, holding, 1, width)


cdef inline inlined take_step(
    Product product, isize column, const int** begun, Holding holding, int width
) noexcept nogil:
    """Form the next one or two columns. With a SHUFFLED_UPPER outline, `begun` moves past them."""
    cdef Step step
    cdef int c
    step.start = column if product.outline == LOWER_PART else 0
    step.stop = column + width if product.outline == UPPER else product.n
    step.listed = NULL
    for c in range(width):
        step.columns[c] = column + c
    if product.outline == SHUFFLED_UPPER:
        step.stop, step.listed = begun[0][0], begun[0] + 1
        begun[0] = step.listed + step.stop
        multiply_columns(product, step, True, holding, width)
        return
    if product.outline == SHUFFLED_LOWER:  # columns that begin alike go together
        for c in range(width):
            step.columns[c] = product.stairs.order[column + c]
        step.start = product.stairs.starts[step.columns[0]]
    multiply_columns(product, step, False, holding, width)


cdef inline inlined multiply_held(Product product, Holding holding) noexcept nogil:
    """Form the product, for a constant way of holding the matrix."""
    cdef const int* begun = NULL
    cdef isize c, odd = product.n % 2
    if product.outline == SHUFFLED_UPPER:
        begun = product.stairs.begun
    if odd:
        take_step(product, 0, &begun, holding, 1)
    for c from odd <= c < product.n by 2:
        take_step(product, c, &begun, holding, 2)


cdef public outlined multiply_block(const Product* product) noexcept nogil:
    """Choose the loops that are compiled for a shared matrix, or for one to each lane."""
    if product.matrix.holding == SHARED:
        multiply_held(product[0], SHARED)
    else:
        multiply_held(product[0], PER_LANE)
