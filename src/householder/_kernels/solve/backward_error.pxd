"""Holds a solution of a square system against the caller's own matrix.

The measure is max |b - Ax| / (|A||x| + |b|), which no choice of units changes (Oettli and Prager).
A step of refinement in the working precision nearly always brings it to rounding level (Skeel).
"""

from ..base.tuning cimport ROWS_TOGETHER
from ..base.views cimport isize
from ..simd.pack cimport *
from ..tiles.matrix cimport Matrix, fetch, locate

cdef enum:
    # The largest backward error that is accepted, in epsilons. About one dense random system in
    # 2,000 is above it at first. The bounds of complex terms may be twice their moduli.
    ACCEPTED_ERROR = 20 - 4 * PARTS
    CANCELLED = 64  # what is left of an unknown that shrinks so much could not be accepted
    SENSITIVE = 16384  # see find_residual_of_terms

# The residual of one right-hand side.
ctypedef struct Residual:
    pack* entries  # b - Ax
    isize ld
    reals* bounds  # |A||x| + |b|

# By how much the rows' residuals exceed the limit. Gathering that is faster than a test for each
# row.
ctypedef struct Excess:
    reals most
    reals total  # which keeps a NaN
    reals largest_side  # the largest entry of b


cdef inline inlined residual_rows(
    Matrix a, isize n, pack* b, isize b_ld, pack* x, isize x_ld, Residual residual, Excess* excess,
    isize first, int count,
) noexcept nogil:
    """Find the residual and bounds of a constant number of rows from `first` on."""
    cdef pack sums[ROWS_TOGETHER]
    cdef reals bounds[ROWS_TOGETHER]
    cdef pack value, unknown
    cdef reals size
    cdef isize j
    cdef int i
    for i in range(count):
        sums[i] = b[(first + i) * b_ld]
        bounds[i] = modulus_bound(sums[i]) + splat(TINY)  # below that, products lose digits
        excess.largest_side = larger(excess.largest_side, bounds[i])
    for j in range(n):
        unknown = x[j * x_ld]
        size = modulus_bound(unknown)
        for i in range(count):
            value = fetch(locate(a, first + i, j), a.holding, a.gap)
            sums[i] = mul_sub(value, unknown, sums[i])
            bounds[i] = mul_add(modulus_bound(value), size, bounds[i])
    for i in range(count):
        residual.entries[(first + i) * residual.ld] = sums[i]
        residual.bounds[first + i] = bounds[i]
        size = mul_add(modulus_bound(sums[i]), splat(1 / (ACCEPTED_ERROR * EPSILON)), -bounds[i])
        excess.most, excess.total = larger(excess.most, size), excess.total + size


cdef inline inlined find_residual_of_terms(
    Matrix a, isize n, isize terms, pack* b, isize b_ld, pack* x, isize x_ld, Residual residual,
    bint refined, mask* accepted,
) noexcept nogil:
    """Find the residual of x and its bounds, and the lanes in which x is accepted.

    `a` has n rows, and `terms` columns: those for which x is 0 may have been left out.

    An x that has not been `refined` by a correction is also rejected if the rounding of its terms
    shows in b. Few of its digits are right then, and reflections alone leave a digit less than LU
    does.
    """
    cdef isize i, whole = n // ROWS_TOGETHER * ROWS_TOGETHER
    cdef Excess excess = Excess(splat(-1), splat(0), splat(0))
    for i from 0 <= i < whole by ROWS_TOGETHER:
        residual_rows(a, terms, b, b_ld, x, x_ld, residual, &excess, i, ROWS_TOGETHER)
    if whole < n:
        inlined_for(
            n - whole, 1, ROWS_TOGETHER - 1, residual_rows, a, terms, b, b_ld, x, x_ld, residual,
            &excess, whole,
        )
    accepted[0] = (excess.most < splat(0)) & (excess.total < splat(0))
    if not refined:
        accepted[0] = accepted[0] & (
            excess.total * splat(-SENSITIVE * EPSILON) < excess.largest_side * splat(<double>n)
        )


cdef inline inlined find_residual(
    Matrix a, isize n, pack* b, isize b_ld, pack* x, isize x_ld, Residual residual, bint refined,
    mask* accepted,
) noexcept nogil:
    """Call `find_residual_of_terms` with all n columns."""
    find_residual_of_terms(a, n, n, b, b_ld, x, x_ld, residual, refined, accepted)


cdef inline mask exceeds_limit(pack entry, reals bound) noexcept nogil:
    """Return the lanes in which one row's residual is too large beside its bound."""
    return modulus_bound(entry) * splat(1 / (ACCEPTED_ERROR * EPSILON)) >= bound


cdef inline pack corrected(pack unknown, pack change) noexcept nogil:
    """Return unknown + change, or 0 if they all but cancel. The next residual judges that guess."""
    cdef pack total = unknown + change
    return keep(~(modulus_bound(total) < modulus_bound(change) * splat(1.0 / CANCELLED)), total)


cdef inline inlined find_finite(
    pack* tile, isize ld, isize rows, isize columns, mask* finite
) noexcept nogil:
    """Find the lanes in which a tile holds no NaN or Inf."""
    cdef pack row, zero = constant(0)
    cdef isize i, j
    for i in range(rows):
        row = constant(0)
        for j in range(columns):
            row = row + tile[i * ld + j] * splat(0)
        zero = zero + row
    finite[0] = is_number(zero)
