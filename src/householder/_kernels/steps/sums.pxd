"""Long sums whose rounding does not grow with their length."""

from ..base.views cimport isize
from ..simd.pack cimport *

cdef enum:
    # In a plain sum of like terms, such as an intercept's, the roundings all lean one way, and
    # float32 would lose its digits. So sums of more than twice this many rows go in blocks of
    # this many, and the blocks are added with compensation.
    PLAIN_SUM = 256


cdef inline inlined add_compensated(pack* total, pack* excess, pack term) noexcept nogil:
    """Add a term by Kahan's summation. `excess` starts at 0, and carries the total's rounding."""
    cdef pack before = total[0]
    term = term - excess[0]
    total[0] = before + term
    excess[0] = (total[0] - before) - term


cdef inline reals plain_sum_of_squares(pack* column, isize ld, isize rows) noexcept nogil:
    """Σ|x|² down a column, in up to four running sums."""
    cdef reals sums[4]
    cdef isize i, done = 0
    sums[0] = splat(0)
    if rows >= 12:  # four sums cover the latency of an addition
        sums[1] = sums[2] = sums[3] = splat(0)
        while done + 4 <= rows:
            for i in range(4):
                sums[i] = add_square(column[(done + i) * ld], sums[i])
            done += 4
        sums[0] = (sums[0] + sums[1]) + (sums[2] + sums[3])
    for i in range(done, rows):
        sums[0] = add_square(column[i * ld], sums[0])
    return sums[0]


cdef inline outlined sum_by_halves(pack* column, isize ld, isize rows, reals* total) noexcept nogil:
    """Σ|x|² down a long column, by pairwise summation."""
    total[0] = sum_of_squares(column, ld, rows // 2)
    total[0] = total[0] + sum_of_squares(column + rows // 2 * ld, ld, rows - rows // 2)


cdef inline reals sum_of_squares(pack* column, isize ld, isize rows) noexcept nogil:
    """Σ|x|² down a column of any length, whose entries lie `ld` apart. Nothing is scaled."""
    cdef reals total
    if rows <= 4 * PLAIN_SUM:  # it is four sums
        return plain_sum_of_squares(column, ld, rows)
    sum_by_halves(column, ld, rows, &total)
    return total
