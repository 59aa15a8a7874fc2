"""Scales a square matrix for elimination, and decides whether it is singular.

It is if changing each entry by 2 eps of itself could make it so. With C for the inverse, that
cannot happen while 2 eps ρ(|C||A|) < 1 (Bauer), and to first order it cannot while
2 eps Σ|aᵢⱼcⱼᵢ| < 1, the relative change of the determinant. No scaling alters either number.
"""

from libc.float cimport DBL_MIN

from ..base.arena cimport Arena, take
from ..base.tasks cimport Team
from ..base.views cimport isize
from ..qr.scaling cimport SPAN, ZERO_EXPONENT, exponent_of
from ..simd.pack cimport *
from ..tiles.matrix cimport Matrix, entry, transposed
from .extended cimport *
from .pivoted_lu cimport (
    LU,
    column_of,
    factor_lu,
    interrupted,
    lay_out_lu,
    set_column,
    solve_lu,
    substitute_upper,
)

cdef enum Scaling:  # in the order in which they are tried
    LARGEST_ENTRIES  # of each row, and then of each column
    PERRON_STEP  # the columns by |C||A| times their last units, which tends to the best scaling
    SECOND_PERRON_STEP
    ROWS_AS_GIVEN  # for the pivots that LAPACK takes
    SCALINGS

# The matrix that is factored has the entries aᵢⱼ 2^(rows[i] + columns[j]).
ctypedef struct ScaledMatrix:
    Matrix given
    LU lu
    reals* rows
    reals* columns
    doubles* row_sums  # of |C||A|
    Extended* vector  # scratch for n

# What has been shown of each lane's matrix.
ctypedef struct Verdict:
    mask regular, singular  # neither, until one is shown


cdef inline void lay_out_scaled_matrix(
    ScaledMatrix* a, Arena* arena, isize n, isize width, Team* team
) noexcept nogil:
    """Take the scratch for an n x n matrix with `width` columns to a pack."""
    lay_out_lu(&a.lu, arena, n, width, team)
    a.rows = <reals*>take(arena, n, sizeof(reals))
    a.columns = <reals*>take(arena, n, sizeof(reals))
    a.row_sums = <doubles*>take(arena, n, sizeof(doubles))
    a.vector = <Extended*>take(arena, n, sizeof(Extended))


cdef inline Extended scaled_entry(ScaledMatrix* a, isize i, isize j) noexcept nogil:
    """Return entry (i, j) of the scaled matrix."""
    return shifted(extend(entry(a.given, i, j)), a.rows[i] + a.columns[j])


cdef inline flattened level_rows(LU* lu, Matrix matrix, reals* rows, reals* columns) noexcept nogil:
    """Find the exponents that bring each row's largest entry near 1, given the columns'."""
    cdef reals highest
    cdef isize i, j
    for i in range(lu.n):
        highest = splat(ZERO_EXPONENT // 2)
        for j in range(lu.n):
            highest = larger(highest, exponent_of(size_of(entry(matrix, i, j))) + columns[j])
        rows[i] = -highest
        if interrupted(lu):
            return


cdef inline reals perron_step(doubles row_sum) noexcept nogil:
    """Return the exponent by which a column grows, within limits that keep the scaling exact.

    A true row sum is at least 1. Cancellation may leave 0, which would wipe out the column.
    """
    return smaller(larger(exponent_of_size(row_sum), splat(0)), splat(SPAN))


cdef inline flattened factor_scaled(ScaledMatrix* a, int scaling) noexcept nogil:
    """Scale a.given as this Scaling says, and factor it.

    A Perron step needs the row sums that `judge_by_inverse` left.
    """
    cdef LU* lu = &a.lu
    cdef bint stepping = scaling == PERRON_STEP or scaling == SECOND_PERRON_STEP
    cdef isize i, j
    for j in range(lu.n):
        a.rows[j] = splat(0)
        a.columns[j] = a.columns[j] + perron_step(a.row_sums[j]) if stepping else splat(0)
    if scaling != ROWS_AS_GIVEN:
        level_rows(lu, a.given, a.rows, a.columns)
    if not stepping:
        level_rows(lu, transposed(a.given), a.columns, a.rows)
    for i in range(lu.n):
        if interrupted(lu):
            return
        lu.factors[(i + 1) * lu.panels - 1] = extend(constant(0))  # that panel may not be full
        for j in range(lu.n):
            set_column(lu, lu.factors + i * lu.panels, j, scaled_entry(a, i, j))
    factor_lu(lu)


cdef inline flattened multiply_row(
    ScaledMatrix* a, isize i, isize lane, Sum* total, doubles* length
) noexcept nogil:
    """Subtract row i times that column of a.vector, and find the row's 1-norm."""
    cdef Extended value, factor
    cdef isize j
    length[0] = splat_double(0)
    for j in range(a.lu.n):
        value = scaled_entry(a, i, j)
        length[0] = length[0] + modulus(value)
        factor = cleared_if_less(  # beside a 0, it may have overflowed
            modulus(value), splat_double(DBL_MIN), column_of(&a.lu, a.vector + j, lane)
        )
        subtract_product(total, value, factor)


cdef inline flattened judge_by_null_vector(ScaledMatrix* a, Verdict* verdict) noexcept nogil:
    """Add to verdict.singular the lanes whose factors yield a z with |Az| < eps |A||z|.

    That costs only one substitution.
    """
    cdef mask annulled = ~verdict.regular & ~verdict.singular
    cdef doubles length
    cdef Sum total
    cdef isize i
    for i in range(a.lu.n):
        a.vector[i] = extend(keep(a.lu.first_zero == splat(<double>i), constant(1)))
    substitute_upper(&a.lu, a.vector)
    for i in range(a.lu.n):
        if not bits(annulled) or interrupted(&a.lu):
            return
        total = start_sum(extend(constant(0)))
        multiply_row(a, i, 0, &total, &length)
        annulled = annulled & is_zero(remainder(total, EPSILON))
    verdict.singular = verdict.singular | annulled


cdef inline flattened judge_by_inverse(ScaledMatrix* a, Verdict* verdict) noexcept nogil:
    """Add to the verdict what the inverse C shows, and leave the row sums of |C||A|.

    The inverse is found a panel at a time. It counts only if AC has ones on its diagonal.
    """
    cdef LU* lu = &a.lu
    cdef doubles length, limit = splat_double(0.5 / EPSILON)
    cdef doubles trace = splat_double(0), miss = splat_double(0)
    cdef reals lanes = smaller(lane_numbers(), splat(<double>(lu.width - 1)))
    cdef mask sound, below = every_lane(), above = every_lane()
    cdef isize i, j, start
    cdef Sum total
    for j in range(lu.n):
        a.row_sums[j] = splat_double(0)
    for i in range(lu.n):
        if interrupted(lu):
            return
        start = i - i % lu.width
        if i == start:
            for j in range(lu.n):
                a.vector[j] = extend(keep(lanes == splat(<double>(j - start)), constant(1)))
            solve_lu(lu, a.vector)
        total = start_sum(extend(constant(1)))
        multiply_row(a, i, i - start, &total, &length)
        trace, miss = trace + total.terms - splat_double(1), miss + modulus(value_of(total))
        for j in range(lu.n):
            a.row_sums[j] = a.row_sums[j] + modulus(column_of(lu, a.vector + j, i - start)) * length
    for j in range(lu.n):  # the spectral radius lies between the least row sum and the largest
        below, above = below & (a.row_sums[j] < limit), above & (limit < a.row_sums[j])
    sound = (miss < splat_double(1.0 / 1024)) & ~verdict.regular & ~verdict.singular
    verdict.regular = verdict.regular | sound & (below | (trace < limit))
    verdict.singular = verdict.singular | sound & above & ~verdict.regular
