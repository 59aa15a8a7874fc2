"""Solves from a decomposition. A short rank gets the solution of least norm."""

from libc.math cimport INFINITY

from ..base.views cimport isize
from ..qr.blocked cimport NO_PIVOTS, ROW_AND_COLUMN_PIVOTS, Pivots
from ..qr.multiply cimport BY_Q
from ..qr.pivoted cimport FORWARD, UNDO, permute, permute_reals
from ..simd.pack cimport *
from ..steps.back_substitution cimport adjoint_of, substitute, upper_triangle
from ..steps.sums cimport sum_of_squares
from ..tiles.matrix cimport entry, set_entry
from ..tiles.tile cimport fill
from .estimates cimport invert_diagonal
from .factors cimport Decomposition, Factors, factor_with_pivots, is_short, multiply
from .rule cimport rounding_level


cdef inline void factor_leading_rows(
    Decomposition* work, reals count
) noexcept nogil:
    """Factor the adjoint of R's leading rows, whose range holds the solution of least norm."""
    cdef isize i, j, n = work.n, steps = work.first.steps
    cdef reals size, tail, low = splat(INFINITY), high = splat(0)
    cdef mask counts
    cdef pack value
    cdef Pivots pivots
    if work.blocked != NULL:
        steps = <isize>lanes_of(&work.rank)[0]
    permute_reals(&work.first.column_swaps, work.lengths)
    for j in range(n):
        size = work.lengths[j] * work.metric[j]
        low, high = choose(size > splat(0), smaller(low, size), low), larger(high, size)
        # The rounding at the foot of a long dependent column must not pass for a short column.
        size = work.lengths[j] * rounding_level(work.rule, larger(count, splat(8)), work.n)
        counts, tail = ~work.by_length | (splat(<double>j) < work.rank), splat(0)
        for i in range(steps - 1, -1, -1):
            value = constant(0) if i > j else keep(
                splat(<double>i) < work.rank, conjugate(entry(work.first.matrix, i, j))
            )
            tail = add_square(value, tail)
            counts = counts | (tail > size * size)
            set_entry(work.second.matrix, j, i, keep(counts, value) * work.metric[j])
        work.weights[j] = splat(1)
    # Columns of unlike lengths are graded rows here, and graded rows are such columns.
    counts = (high > low * splat(16)) | work.grading.graded
    pivots = ROW_AND_COLUMN_PIVOTS if bits(counts) else NO_PIVOTS
    factor_with_pivots(work, &work.second, n, steps, pivots)
    invert_diagonal(work.second.matrix, steps, work.rank, work.second.inverses)


cdef inline mask is_unexplained(Decomposition* work, isize i) noexcept nogil:
    """Whether row i of R may leave a residual."""
    return (work.rank <= splat(<double>i)) | work.by_length


cdef inline void shorten(
    Decomposition* work, pack* b, isize ld, isize width, pack* x, pack* z
) noexcept nogil:
    """Give lanes of short rank their x of least norm, and take what it explains out of b."""
    cdef Factors* second = &work.second
    cdef mask short_rank = is_short(work)
    cdef isize i, j, c, n = work.n
    fill(z, width, n, width, constant(0))
    for i in range(second.steps):
        for c in range(width):
            z[i * width + c] = keep(splat(<double>i) < work.rank, b[i * ld + c])
    permute(&second.column_swaps, z, width, width, 1, FORWARD)
    substitute(
        adjoint_of(upper_triangle(second.matrix, second.steps, second.inverses)), z, width, z,
        width, width,
    )
    multiply(second, z, width, width, BY_Q, NULL)
    for j in range(n):
        for c in range(width):
            x[j * width + c] = choose(
                short_rank, z[j * width + c] * work.metric[j], x[j * width + c]
            )
    for i in range(work.first.steps):
        for j in range(i, n if bits(is_unexplained(work, i)) else i):
            for c in range(width):
                b[i * ld + c] = mul_sub(
                    entry(work.first.matrix, i, j), x[j * width + c], b[i * ld + c]
                )


cdef inline compiled_once solve_columns(
    Decomposition* work, pack* b, isize ld, isize width, pack* x, pack* spare,
    reals* rss,
) noexcept nogil:
    """Solve for the columns of b, already multiplied by Qᴴ, and add their squared residuals to rss.

    x and `spare` hold n x width packs each. `rss` may be NULL.
    """
    cdef Factors* first = &work.first
    cdef isize i, c
    substitute(upper_triangle(first.matrix, first.steps, first.inverses), b, ld, x, width, width)
    fill(x + first.steps * width, width, work.n - first.steps, width, constant(0))
    if work.least_norm:
        shorten(work, b, ld, width, x, spare)
    permute(&first.column_swaps, x, width, width, 1, UNDO)
    if rss == NULL:
        return
    for i in range(first.steps):
        for c in range(width):
            b[i * ld + c] = keep(is_unexplained(work, i), b[i * ld + c])
    if work.damped:  # the ridge term is no part of rss
        multiply(first, b, ld, width, BY_Q, NULL)
    for c in range(width):
        rss[c] = rss[c] + sum_of_squares(b + c, ld, work.data_rows)
