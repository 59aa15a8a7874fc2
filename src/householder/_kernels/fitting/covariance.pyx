"""Inverts a solution's triangle, and finds its null space in the same substitution."""

from libc.float cimport DBL_EPSILON

from ..base.tasks cimport Team, stopped_in_tile
from ..base.tuning cimport INVERSE_COLUMNS
from ..base.views cimport isize
from ..qr.pivoted cimport UNDO, permute
from ..qr.scaling cimport power, times
from ..simd.pack cimport *
from ..steps.back_substitution cimport Triangle, substitute
from ..steps.sums cimport sum_of_squares
from ..tiles.matrix cimport entry
from ..tiles.tile cimport fill
from .covariance cimport Covariance, has_null_space, is_basic, row_of_cov_factor
from .solution cimport Solution, share_exponent


cdef inline void find_lengths(Covariance* covariance, const Solution* solution) noexcept nogil:
    """Find the lengths of R's columns, counting only its rows within the rank."""
    cdef isize i, c
    cdef reals squares
    for c in range(covariance.n):
        squares = splat(0)
        for i in range(min(c + 1, solution.r.n)):
            squares = add_square(
                keep(is_basic(solution, i), entry(solution.r.matrix, i, c)), squares
            )
        covariance.lengths[c] = as_pack(root(squares))


cdef inline void pose_null_space(Covariance* covariance, const Solution* solution) noexcept nogil:
    """Set up the right-hand sides that express each dependent column in the basic ones."""
    cdef isize i, c, n = covariance.n
    cdef pack value
    for c in range(n):
        for i in range(min(c + 1, solution.r.n)):
            value = keep(is_basic(solution, i), entry(solution.r.matrix, i, c))
            covariance.inverse[i * n + c] = choose(
                is_basic(solution, c), covariance.inverse[i * n + c], -value
            )


cdef inline void finish_null_space(Covariance* covariance, const Solution* solution) noexcept nogil:
    """Complete the null vectors, and find what size of entry in each may be only rounding.

    A poor condition must not let a real part in a null vector pass for rounding.
    """
    cdef isize j, c, n = covariance.n
    cdef reals level, condition = splat(0)
    cdef pack* row
    for j in range(n):
        covariance.inverse[j * n + j] = choose(
            is_basic(solution, j), covariance.inverse[j * n + j], constant(1)
        )
        covariance.noise[j], row = splat(0), row_of_cov_factor(covariance, solution, j)
        condition = larger(condition, covariance.lengths[j].re * root(sum_of_squares(row, 1, n)))
    level = smaller(
        splat(covariance.epsilon * (16 + n)),
        splat(4e-3 if covariance.epsilon > DBL_EPSILON else 4e-6) / condition,
    )
    for j in range(n):
        for c in range(n):
            covariance.noise[c] = mul_add(
                covariance.lengths[j].re * level, size_of(covariance.inverse[j * n + c]),
                covariance.noise[c],
            )


cdef public outlined invert_triangle(
    Covariance* covariance, Solution* solution, Team* team
) noexcept nogil:
    """Substitute on the identity a few columns at a time, and undo the pivoting."""
    cdef pack* inverse = covariance.inverse
    cdef Triangle leading = solution.r
    cdef isize j, c, n = covariance.n
    fill(inverse, n, n, n, constant(0))
    for j in range(solution.r.n):
        inverse[j * n + j] = constant(1)
    find_lengths(covariance, solution)
    if has_null_space(solution, n):
        pose_null_space(covariance, solution)
    for c from 0 <= c < n by INVERSE_COLUMNS:
        if stopped_in_tile(team, n, n):
            return
        leading.n = min(solution.r.n, c + INVERSE_COLUMNS)  # the rows below stay 0
        substitute(leading, inverse + c, n, inverse + c, n, min(n - c, <isize>INVERSE_COLUMNS))
    if has_null_space(solution, n):
        finish_null_space(covariance, solution)
    if solution.order != NULL:
        permute(solution.order, inverse, n, n, 1, UNDO)
        permute(solution.order, covariance.lengths, 1, 1, 1, UNDO)
    if solution.axis != NULL:
        share_exponent(solution, inverse, n, n)
        if solution.exponents != NULL:
            for j in range(1, n):
                covariance.lengths[j] = times(
                    covariance.lengths[j], power(solution.exponents[j] - solution.exponents[0])
                )
