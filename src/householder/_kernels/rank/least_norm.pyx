"""Substitutes in a decomposition, and turns a basic solution into that of least norm."""

from ..base.views cimport isize
from ..qr.multiply cimport BY_Q
from ..qr.pivoted cimport FORWARD, UNDO, permute
from ..simd.pack cimport *
from ..steps.back_substitution cimport adjoint_of, substitute, upper_triangle
from ..steps.sums cimport sum_of_squares
from ..tiles.matrix cimport entry
from ..tiles.tile cimport fill
from .factors cimport Decomposition, Factors, has_short_rank, multiply


cdef inline mask is_unexplained(Decomposition* work, isize i) noexcept nogil:
    """Return the lanes in which row i of R may leave a residual."""
    return (work.rank <= splat(<double>i)) | work.by_length


cdef inline void minimise_norm(
    Decomposition* work, pack* b, isize ld, isize width, pack* x, pack* z
) noexcept nogil:
    """Give lanes of short rank their x of least norm, and take what it explains out of b."""
    cdef Factors* second = &work.second
    cdef mask short_rank = has_short_rank(work)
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
        if bits(is_unexplained(work, i)):
            for j in range(i, n):
                for c in range(width):
                    b[i * ld + c] = mul_sub(
                        entry(work.first.matrix, i, j), x[j * width + c], b[i * ld + c]
                    )


cdef public outlined solve_columns(
    Decomposition* work, pack* b, isize ld, isize width, pack* x, pack* spare, reals* rss
) noexcept nogil:
    """Substitute up to the rank, minimise the norm where that is short, and sum the rest of b."""
    cdef Factors* first = &work.first
    cdef isize i, c
    substitute(upper_triangle(first.matrix, first.steps, first.inverses), b, ld, x, width, width)
    fill(x + first.steps * width, width, work.n - first.steps, width, constant(0))
    if work.least_norm:
        minimise_norm(work, b, ld, width, x, spare)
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
