"""The coefficients' covariance for unit variance, from the triangle."""

from ..base.arena cimport Arena, take
from ..base.tasks cimport Team, stopped_in_tile
from ..base.tuning cimport INVERSE_COLUMNS
from ..base.views cimport isize
from ..qr.pivoted cimport UNDO, permute
from ..simd.pack cimport *
from ..steps.back_substitution cimport Triangle, substitute
from ..steps.sums cimport sum_of_squares
from ..tiles.tile cimport fill
from .polynomial cimport shift_basis
from .solution cimport Solution, share_exponent

ctypedef struct Covariance:
    isize n
    bint whole  # else only the diagonal is wanted
    pack* inverse  # of R, n x n
    pack* entries


cdef inline Covariance take_covariance(Arena* arena, isize n, bint whole) noexcept nogil:
    cdef pack* inverse = <pack*>take(arena, n * n, sizeof(pack))
    return Covariance(n, whole, inverse, <pack*>take(arena, n * n, sizeof(pack)))


cdef inline outlined find_covariance(
    Covariance* covariance, Solution* solution, Team* team
) noexcept nogil:
    """R⁻¹R⁻ᴴ. Forming AᴴA instead would square the condition."""
    cdef pack* inverse = covariance.inverse
    cdef Triangle leading = solution.r
    cdef pack total
    cdef isize i, j, c, n = covariance.n
    fill(inverse, n, n, n, constant(0))
    for j in range(n):
        inverse[j * n + j] = constant(1)
    for c from 0 <= c < n by INVERSE_COLUMNS:
        if stopped_in_tile(team, n, n):
            return
        leading.n = min(solution.r.n, c + INVERSE_COLUMNS)  # the rows below stay 0
        substitute(leading, inverse + c, n, inverse + c, n, min(n - c, <isize>INVERSE_COLUMNS))
    if solution.order != NULL:
        permute(solution.order, inverse, n, n, 1, UNDO)
    if solution.axis != NULL:
        share_exponent(solution, inverse, n, n)
        shift_basis(solution.axis, inverse, n, n, n, team)
    for i in range(n):
        if stopped_in_tile(team, n, n):
            return
        covariance.entries[i * n + i] = as_pack(sum_of_squares(inverse + i * n, 1, n))
        for j in range(i if covariance.whole else 0):
            total = constant(0)
            for c in range(n):
                total = conj_mul_add(inverse[j * n + c], inverse[i * n + c], total)
            covariance.entries[i * n + j] = total
            covariance.entries[j * n + i] = conjugate(total)
