"""Step three: back substitution, and its mirror image for lower triangles."""

from ..base.tuning cimport LARGEST_HELD, LARGEST_SIZED, ROWS_TOGETHER, SUBSTITUTION
from ..base.views cimport isize
from ..simd.pack cimport *
from ..tiles.matrix cimport PER_LANE, Holding, Matrix, fetch, locate, transposed
from ..tiles.tile cimport FIXED_SIZE, Sizing

ctypedef public struct Triangle:
    Matrix matrix
    isize n
    bint lower
    bint conjugated
    # The reciprocals of the diagonal, where 0 makes that unknown 0. With NULL the diagonal
    # itself divides, and a zero there makes the unknown 0.
    pack* inverses

# Solve the triangle for each of so many columns of the tile b, into the tile x, which may be b
# itself. Nothing is scaled.
cdef extern void substitute(
    Triangle triangle, pack* b, isize b_ld, pack* x, isize ld, isize columns
) noexcept nogil


cdef inline Triangle upper_triangle(Matrix matrix, isize n, pack* inverses) noexcept nogil:
    """The upper triangle of the matrix's leading n x n block. `inverses` may be NULL."""
    return Triangle(matrix=matrix, n=n, lower=False, conjugated=False, inverses=inverses)


cdef inline Triangle adjoint_of(Triangle triangle) noexcept nogil:
    """The triangle's conjugate transpose. Its inverses, if it has them, must be real."""
    return Triangle(
        transposed(triangle.matrix), triangle.n, not triangle.lower, not triangle.conjugated,
        triangle.inverses,
    )


cdef inline pack coefficient(Triangle* triangle, isize i, isize j, Holding holding) noexcept nogil:
    """Entry (i, j) of the triangle, conjugated if it is an adjoint."""
    cdef pack value = fetch(locate(triangle.matrix, i, j), holding, triangle.matrix.gap)
    if PARTS == 2 and triangle.conjugated:
        return conjugate(value)
    return value


cdef inline pack divided(Triangle* triangle, isize i, pack value, Holding holding) noexcept nogil:
    """The value over diagonal entry i, or 0 if that entry or its given inverse is 0."""
    if triangle.inverses != NULL:
        return value * triangle.inverses[i]
    cdef pack diagonal = coefficient(triangle, i, i, holding)
    return keep(~(modulus_bound(diagonal) == splat(0)), value / diagonal)


cdef inline inlined substitute_columns(
    Triangle triangle, pack* b, isize b_ld, pack* x, isize ld, int width, Holding holding
) noexcept nogil:
    """As `substitute`, for a constant `width` of at most SUBSTITUTION columns."""
    cdef pack sums[SUBSTITUTION]
    cdef pack value, odd
    cdef isize known, left, i, j, direction = 1 if triangle.lower else -1
    cdef isize first = 0 if triangle.lower else triangle.n - 1
    cdef int c
    for known in range(triangle.n):
        i = first + direction * known
        for c in range(width):
            sums[c] = b[i * b_ld + c]
        # The oldest unknowns come first, so that only the last term waits for the row before.
        j, left = first, known
        if width == 1 and left >= 8:
            odd = constant(0)
            while left > 2:
                sums[0] = mul_sub(coefficient(&triangle, i, j, holding), x[j * ld], sums[0])
                j += direction
                odd = mul_sub(coefficient(&triangle, i, j, holding), x[j * ld], odd)
                j += direction
                left -= 2
            sums[0] = sums[0] + odd
        while left > 0:
            value = coefficient(&triangle, i, j, holding)
            for c in range(width):
                sums[c] = mul_sub(value, x[j * ld + c], sums[c])
            j += direction
            left -= 1
        for c in range(width):
            x[i * ld + c] = divided(&triangle, i, sums[c], holding)


cdef inline inlined eliminate_unknown(
    Triangle upper, pack* columns, isize width, isize known
) noexcept nogil:
    """With the last `known` unknowns found, find the next and take it out of the rows above."""
    cdef isize i, c, j = upper.n - 1 - known
    cdef pack* x
    if j >= 0:
        for c in range(width):
            x = columns + c * upper.n
            x[j] = x[j] * upper.inverses[j]
            for i in range(j - 1, -1, -1):
                x[i] = mul_sub(coefficient(&upper, i, j, PER_LANE), x[j], x[i])


cdef inline inlined substitute_held(Triangle upper, pack* columns, isize width) noexcept nogil:
    """Solve in place for columns of n packs that lie one after another, in registers.

    The sizes must be constants, with n at most LARGEST_HELD. The triangle must be a tile, and have
    its inverses.
    """
    unrolled(LARGEST_HELD, eliminate_unknown, upper, columns, width)


cdef inline inlined substitute_rows(
    Triangle upper, pack* x, isize ld, isize first, isize count
) noexcept nogil:
    """Find a constant number of unknowns from `first` on, once the later ones are known."""
    cdef pack sums[ROWS_TOGETHER]
    cdef isize i, j
    for i in range(count):
        sums[i] = x[(first + i) * ld]
    for j in range(upper.n - 1, first + count - 1, -1):
        for i in range(count):
            sums[i] = mul_sub(coefficient(&upper, first + i, j, PER_LANE), x[j * ld], sums[i])
    upper.matrix.data = <char*>locate(upper.matrix, first, first)
    upper.n, upper.inverses = count, upper.inverses + first
    unrolled(ROWS_TOGETHER, eliminate_unknown, upper, sums, 1)  # the baseline holds no columns
    for i in range(count):
        x[(first + i) * ld] = sums[i]


cdef inline inlined substitute_column(Triangle upper, pack* x, isize ld) noexcept nogil:
    """Solve in place for one column of any length. A few rows' sums at a time hide their latency.

    The triangle must be a tile, and have its inverses.
    """
    cdef isize odd = upper.n % ROWS_TOGETHER, first = upper.n - odd
    if odd:
        inlined_for(odd, 1, ROWS_TOGETHER - 1, substitute_rows, upper, x, ld, first)
    while first:
        first -= ROWS_TOGETHER
        substitute_rows(upper, x, ld, first, ROWS_TOGETHER)


cdef inline inlined invert_row(Triangle upper, pack* inverse, isize known) noexcept nogil:
    """With the last `known` rows of the inverse found, find the next."""
    cdef isize j, c, n = upper.n, i = n - 1 - known
    cdef pack total
    if i >= 0:
        inverse[i * n + i] = upper.inverses[i]
        for c in range(i + 1, n):
            total = constant(0)
            for j in range(c, i, -1):
                total = mul_sub(coefficient(&upper, i, j, PER_LANE), inverse[j * n + c], total)
            inverse[i * n + c] = total * upper.inverses[i].re


cdef inline inlined invert_upper(Triangle upper, pack* inverse, Sizing sizing) noexcept nogil:
    """Write the triangle's inverse to the upper half of an n x n tile, whose `ld` is n.

    The triangle must be a tile, and have its inverses, which must be real.
    """
    cdef isize known
    if sizing == FIXED_SIZE:
        unrolled(LARGEST_SIZED, invert_row, upper, inverse)
    else:
        for known in range(upper.n):
            invert_row(upper, inverse, known)
