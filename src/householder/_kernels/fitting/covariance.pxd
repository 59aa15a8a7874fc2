"""The coefficients' covariance for unit variance, from the triangle.

The covariance is WWᴴ, with the factor W = R⁻¹. Forming AᴴA instead would square the condition.
Where the rank is short, W inverts R's leading block, which serves every coefficient that the data
still determine.
"""

from libc.math cimport NAN

from ..base.arena cimport Arena, take
from ..base.tasks cimport Team, stopped_in_tile
from ..base.views cimport isize
from ..qr.scaling cimport not_a_number
from ..simd.pack cimport *
from ..steps.sums cimport sum_of_squares
from .solution cimport Solution

# W for the systems of one tile, and what follows from it.
ctypedef struct Covariance:
    isize n
    double epsilon  # of the coarsest arithmetic behind the rows
    pack* inverse  # n x n: W, but from column `rank` on, a basis of the null space
    reals* noise  # for each of those columns: its rounding, over the length of that row of W
    pack* lengths  # of R's columns; after invert_triangle, in the order and units of x
    reals* variances  # NaN where a coefficient is undetermined
    pack* row  # of W or of the covariance, on its way out
    pack* products  # NULL, or all of WWᴴ, where that serves many right-hand sides
    bint unchanged  # W is what it was when the products were last found

# Fills covariance.inverse, `noise` and `lengths` from the solution's triangle, for either engine
# and any rank. The rows of W come in the caller's order, but in the scaled units and a polynomial's
# own basis.
cdef extern void invert_triangle(
    Covariance* covariance, Solution* solution, Team* team
) noexcept nogil


cdef inline Covariance take_covariance(Arena* arena, isize n, double epsilon) noexcept nogil:
    """Take the scratch for n coefficients."""
    cdef Covariance covariance
    covariance.epsilon = epsilon
    covariance.n, covariance.inverse = n, <pack*>take(arena, n * n, sizeof(pack))
    covariance.noise = <reals*>take(arena, n, sizeof(reals))
    covariance.lengths = <pack*>take(arena, n, sizeof(pack))
    covariance.variances = <reals*>take(arena, n, sizeof(reals))
    covariance.row = <pack*>take(arena, n, sizeof(pack))
    covariance.products = NULL
    covariance.unchanged = False
    return covariance


cdef inline void take_products_of_rows(Covariance* covariance, Arena* arena) noexcept nogil:
    """Take the scratch for keeping WWᴴ."""
    covariance.products = <pack*>take(arena, covariance.n * covariance.n, sizeof(pack))


cdef inline mask is_basic(const Solution* solution, isize c) noexcept nogil:
    """Return the lanes in which column c, in pivot order, lies within the rank."""
    return splat(<double>c) < solution.rank


cdef inline bint has_null_space(const Solution* solution, isize n) noexcept nogil:
    """Tell whether any lane has a rank below n."""
    return bits(solution.rank < splat(<double>n))


cdef inline pack* row_of_cov_factor(
    Covariance* covariance, const Solution* solution, isize j
) noexcept nogil:
    """Return row j of W with zeros past the rank. It may lie in covariance.row."""
    cdef isize c, n = covariance.n
    if not has_null_space(solution, n):
        return covariance.inverse + j * n
    for c in range(n):
        covariance.row[c] = keep(is_basic(solution, c), covariance.inverse[j * n + c])
    return covariance.row


cdef inline reals size_of_terms(const Covariance* covariance, pack* x, isize ld) noexcept nogil:
    """Return Σ ‖aⱼ‖ |xⱼ|.

    A backward stable fit is exact for a y that is off by some roundings of this.
    """
    cdef reals total = splat(0)
    cdef isize j
    for j in range(covariance.n):
        total = mul_add(covariance.lengths[j].re, size_of(x[j * ld]), total)
    return total


cdef inline void find_variances(Covariance* covariance, const Solution* solution) noexcept nogil:
    """Set the coefficients' variances.

    A coefficient that some vector of the null space moves is undetermined, and gets NaN.
    """
    cdef isize j, c, n = covariance.n
    cdef reals variance, length
    cdef mask determined
    for j in range(n):
        variance = sum_of_squares(row_of_cov_factor(covariance, solution, j), 1, n)
        if has_null_space(solution, n):
            length, determined = root(variance), every_lane()
            for c in range(n):
                determined = determined & (
                    is_basic(solution, c)
                    | (size_of(covariance.inverse[j * n + c]) <= covariance.noise[c] * length)
                )
            variance = choose(determined, variance, splat(NAN))
        covariance.variances[j] = variance


cdef inline void find_covariances(
    Covariance* covariance, const Solution* solution, isize i, isize count, pack* found
) noexcept nogil:
    """Find the first entries of row i of the covariance, once the variances are known.

    Both halves take their products in one order, so that it is exactly Hermitian. It writes no
    scratch, since the threads of the matrix engine share one Covariance.
    """
    cdef pack* own = covariance.inverse + i * covariance.n
    cdef pack* other
    cdef pack total, term
    cdef isize j, c, n = covariance.n
    cdef bint short_rank = has_null_space(solution, n)
    for j in range(count):
        total, other = constant(0), covariance.inverse + j * n
        for c in range(n):
            term = keep(is_basic(solution, c), own[c]) if short_rank else own[c]
            if PARTS == 2 and j > i:
                total = conj_mul_add(term, other[c], total)
            else:
                total = conj_mul_add(other[c], term, total)
        if PARTS == 2 and j > i:
            total = conjugate(total)
        if short_rank:
            total = choose(
                is_number(as_pack(covariance.variances[i] + covariance.variances[j])), total,
                not_a_number(),
            )
        found[j] = total
    found[i] = as_pack(covariance.variances[i])


cdef inline void find_products_of_rows(
    Covariance* covariance, const Solution* solution, Team* team
) noexcept nogil:
    """Fill covariance.products, if they are kept and W has changed. It needs the variances."""
    cdef pack* products = covariance.products
    cdef isize i, j, n = covariance.n
    if products == NULL or covariance.unchanged:
        return
    for i in range(n):
        if stopped_in_tile(team, n, n):
            return
        find_covariances(covariance, solution, i, i, products + i * n)
        for j in range(i):
            products[j * n + i] = conjugate(products[i * n + j])
