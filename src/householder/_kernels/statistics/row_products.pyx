"""Multiplies a block of rows by a small matrix, a few rows and two columns at a time."""

from ..base.tuning cimport ROWS_TOGETHER
from ..base.views cimport isize
from ..simd.pack cimport *
from ..tiles.matrix cimport PER_LANE, SHARED, Holding, fetch, locate
from .row_products cimport LOWER_PART, UPPER, Product


cdef inline inlined multiply_corner(
    Product product, isize first, isize depth, isize column, Holding holding, int count, int width
) noexcept nogil:
    """Form `count` x `width` entries of the product in registers, from the terms up to `depth`."""
    cdef pack sums[ROWS_TOGETHER][2]
    cdef pack* rows = product.rows + first * product.ld
    cdef pack value
    cdef reals total
    cdef isize j, ld = product.ld
    cdef int i, c
    for i in range(count):
        sums[i][0] = sums[i][1] = constant(0)
    for j in range(column if product.outline == LOWER_PART else 0, depth):
        for c in range(width):
            value = fetch(locate(product.matrix, j, column + c), holding, product.matrix.gap)
            for i in range(count):
                sums[i][c] = mul_add(rows[i * ld + j], value, sums[i][c])
    if product.row_scales != NULL:
        for i in range(count):
            for c in range(width):
                sums[i][c] = sums[i][c] * product.row_scales[first + i]
    if product.out != NULL:
        for i in range(count):
            for c in range(width):
                product.out[(first + i) * ld + column + c] = sums[i][c]
    if product.squares != NULL:
        for i in range(count):
            total = product.squares[first + i].re
            for c in range(width):
                total = add_square(sums[i][c], total)
            product.squares[first + i].re = total


cdef inline inlined multiply_columns(
    Product product, isize column, Holding holding, int width
) noexcept nogil:
    """Form one or two columns of the product."""
    cdef isize i, whole = product.count // ROWS_TOGETHER * ROWS_TOGETHER
    cdef isize depth = column + width if product.outline == UPPER else product.n
    for i from 0 <= i < whole by ROWS_TOGETHER:
        multiply_corner(product, i, depth, column, holding, ROWS_TOGETHER, width)
    for i in range(whole, product.count):
        multiply_corner(product, i, depth, column, holding, 1, width)


cdef inline inlined multiply_held(Product product, Holding holding) noexcept nogil:
    """Form the product, for a constant way of holding the matrix."""
    cdef isize c, odd = product.n % 2
    if odd:
        multiply_columns(product, 0, holding, 1)
    for c from odd <= c < product.n by 2:
        multiply_columns(product, c, holding, 2)


cdef public outlined multiply_block(const Product* product) noexcept nogil:
    """Choose the loops that are compiled for a shared matrix, or for one to each lane."""
    if product.matrix.holding == SHARED:
        multiply_held(product[0], SHARED)
    else:
        multiply_held(product[0], PER_LANE)
