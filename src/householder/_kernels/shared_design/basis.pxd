"""One design's orthonormal basis, A = QR, in which gram.pxd fits many series.

Weights that all series share, and ridge, are part of A. To use it: lay_out_basis, prepare_system
on its MatrixFit, then form_basis. Coefficients are R⁻¹z, as find_coefficients leaves them.
True residuals need A itself, which keep_design copies before prepare_system overwrites it.
"""

from libc.math cimport INFINITY, ldexp
from libc.string cimport memset

from ..base.arena cimport Arena, round_up, take
from ..base.options cimport WEIGHTS, has
from ..base.tuning cimport STRIP
from ..base.views cimport isize
from ..fitting.matrix_fit cimport MatrixFit, find_exponents, lay_out_matrix_fit, store_matrix
from ..fitting.request cimport FitRequest
from ..qr.compact_wy cimport lane_column
from ..qr.multiply cimport BY_Q
from ..qr.scaling cimport RowScales, highest_of, is_nonfinite
from ..rank.factors cimport Decomposition, Factors, multiply
from ..simd.pack cimport *
from ..steps.back_substitution cimport substitute, upper_triangle
from ..tiles.matrix cimport Matrix, entry, of_scalars, set_entry
from .products cimport Table, clear_table, table_at, take_table
from .tuning cimport FEW_COLUMNS, PAIR_PACKS

cdef extern from *:
    enum:
        # Weights within 2^±this keep every product with a series in the safe range.
        WEIGHT_RANGE "(HH_DOUBLE ? 100 : 32)"

cdef enum:
    # Shared weights no further apart cost light rows at most three digits (two in float32).
    MILD_WEIGHTS = 1 << (13 + 7 * DOUBLE)

cdef enum Variety:  # what may differ between the series, besides their values
    COMPLETE  # nothing
    OWN_GAPS
    OWN_WEIGHTS  # and gaps

ctypedef struct Basis:
    MatrixFit fit  # factors the design in the matrix engine
    Variety variety
    isize m, n, rows  # the last counts those for ridge too
    Table q
    Table design  # A, with its columns scaled; only for those who call keep_design
    # The upper triangle of each row's outer product, by columns. To weigh them it is a Table. To
    # add up those of a few rows, it has a row of `pair_row` scalars for each.
    Table pairs
    bint weighs_pairs
    isize pair_row
    real* root_weights  # the square roots of the shared weights, or NULL
    isize* dropped  # the rows that no series uses
    isize dropped_count
    double condition  # of A, with its columns at unit length
    double most_condition  # that the weights may have, if the rank is to stay beyond doubt
    bint usable  # as form_basis has found
    pack* tile  # scratch for one column

# Forms Q, the pairs and the conditions, after prepare_system has factored the design in basis.fit.
# It clears basis.usable instead if the design is short of rank or of rows, or its weights are
# stiff.
cdef extern void form_basis(Basis* basis) noexcept nogil


cdef inline isize count_pairs(isize n) noexcept nogil:
    """Return the number of entries in a triangle of order n."""
    return n * (n + 1) // 2


cdef inline void lay_out_basis(
    Basis* basis, Arena* arena, const FitRequest* design, Variety variety, isize threads
) noexcept nogil:
    """Take the scratch of a basis. `design` must have only the weights that all series share."""
    cdef isize pairs = count_pairs(design.job.shape.n)
    lay_out_matrix_fit(&basis.fit, arena, design, threads, 0)
    basis.m, basis.n, basis.rows = design.job.shape.m, design.job.shape.n, basis.fit.rows
    basis.variety, basis.pair_row = variety, round_up(pairs, PAIR_PACKS * LANES)
    basis.q = take_table(arena, basis.rows, basis.n)
    basis.weighs_pairs = variety == OWN_WEIGHTS or variety == OWN_GAPS and basis.n <= FEW_COLUMNS
    if basis.weighs_pairs:
        basis.pairs = take_table(arena, basis.rows, pairs)
    elif variety == OWN_GAPS:
        basis.pairs.entries = <scalar*>take(arena, basis.rows * basis.pair_row, sizeof(scalar))
    basis.root_weights = NULL
    if has(design.job.options, WEIGHTS):
        basis.root_weights = <real*>take(arena, basis.m, sizeof(real))
    basis.dropped = <isize*>take(arena, basis.m, sizeof(isize))
    basis.tile = <pack*>take(arena, basis.rows + basis.n, sizeof(pack))


cdef inline Factors* design_factors(const Basis* basis) noexcept nogil:
    """Return the design's pivoted QR: its reflectors, its triangle R and its swaps."""
    return <Factors*>&basis.fit.pivoted.first


cdef inline reals* column_exponents(const Basis* basis) noexcept nogil:
    """Return e, where the caller's column j is 2^e[j] times the one that was factored."""
    return basis.fit.pivoted.exponents


cdef inline bint drops_rows(const Basis* basis) noexcept nogil:
    """Tell whether the design has rows that no series uses, for a gap or a shared weight of 0."""
    return basis.dropped_count > 0


cdef inline void keep_design(Basis* basis, isize system) noexcept nogil:
    """Copy the scaled design, if it is finite, to basis.design, which the caller lays out."""
    cdef Decomposition* pivoted = &basis.fit.pivoted
    cdef Table* table = &basis.design
    cdef isize i, j
    find_exponents(&basis.fit, system)
    if bits(is_nonfinite(highest_of(pivoted.exponents, basis.n))):
        return
    store_matrix(&basis.fit, system)
    clear_table(table)
    for i in range(basis.rows):
        for j in range(basis.n):
            set_entry(
                of_scalars(table_at(table, i, j), 0, 0), 0, 0, entry(pivoted.first.matrix, i, j)
            )


cdef inline bint find_root_weights(Basis* basis) noexcept nogil:
    """List the dropped rows and the roots of the shared weights, once the design is factored.

    Return whether those weights are mild enough for products with Q.
    """
    cdef RowScales scales = basis.fit.scales
    cdef double lightest = INFINITY, heaviest = 0, value
    cdef isize i
    basis.dropped_count = 0
    if scales.roots != NULL:
        for i in range(basis.m):
            value = lanes_of(scales.roots + i)[0]
            if value == 0:
                basis.dropped[basis.dropped_count] = i
                basis.dropped_count += 1
            elif basis.root_weights != NULL:
                value = ldexp(value, <int>lanes_of(scales.shifts + i)[0])
                lightest, heaviest = min(lightest, value * value), max(heaviest, value * value)
            if basis.root_weights != NULL:
                basis.root_weights[i] = <real>value
    return basis.root_weights == NULL or (
        ldexp(1, -WEIGHT_RANGE) < heaviest < ldexp(1, WEIGHT_RANGE)
        and heaviest <= lightest * MILD_WEIGHTS
    )


cdef inline void form_q_table(Basis* basis) noexcept nogil:
    """Form the first basis.n columns of Q, by applying the reflectors to those of the identity."""
    cdef Matrix column
    cdef isize i, j, first
    clear_table(&basis.q)
    for first from 0 <= first < basis.n by LANES:
        for i in range(basis.rows):
            basis.tile[i] = keep(lane_numbers() == splat(<double>(i - first)), constant(1))
        multiply(design_factors(basis), basis.tile, 1, 1, BY_Q, NULL)
        for j in range(first, min(first + LANES, basis.n)):
            column = lane_column(basis.tile, 1, j - first)
            for i in range(basis.rows):
                set_entry(of_scalars(table_at(&basis.q, i, j), 0, 0), 0, 0, entry(column, i, 0))
    for i in range(basis.dropped_count):  # they hold only rounding
        for j in range(basis.n):
            memset(table_at(&basis.q, basis.dropped[i], j), 0, sizeof(scalar))


cdef inline void find_coefficients(Basis* basis, pack* z, pack* x, isize width) noexcept nogil:
    """Solve Rx = z for a strip, and undo the column swaps.

    x gets n rows that lie `width` apart, in the scaled units of basis.fit.solution.
    """
    cdef Factors* factors = design_factors(basis)
    cdef isize j, c, target
    substitute(upper_triangle(factors.matrix, basis.n, factors.inverses), z, STRIP, x, width, STRIP)
    for j in range(factors.column_swaps.count - 1, -1, -1):
        target = factors.column_swaps.targets[j * LANES]
        if target != j:
            for c in range(STRIP):
                x[j * width + c], x[target * width + c] = x[target * width + c], x[j * width + c]
