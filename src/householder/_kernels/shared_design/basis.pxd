"""One design's orthonormal basis, A = QR, in which gram.pxd fits many series.

Weights and a ridge that all series share are part of A. To use it: lay_out_basis, and then
form_basis, which factors the design and decides how each kind of series is to be fitted. At a
short rank r, Q has r columns and R has r rows.
"""

from libc.math cimport INFINITY, ldexp

from ..base.arena cimport Arena, pieces, round_up, take
from ..base.options cimport WEIGHTS, has
from ..base.tuning cimport STRIP
from ..base.views cimport isize
from ..fitting.matrix_fit cimport MatrixFit, lay_out_matrix_fit
from ..fitting.request cimport FitRequest
from ..qr.compact_wy cimport lane_column
from ..qr.multiply cimport BY_Q
from ..qr.scaling cimport RowScales
from ..rank.factors cimport Factors, multiply
from ..rank.request cimport RankRule
from ..rank.rule cimport rounding_level, tolerance
from ..simd.pack cimport *
from ..steps.back_substitution cimport substitute, upper_triangle
from ..tiles.matrix cimport Matrix, entry, of_scalars, set_entry
from .products cimport Table, clear_table, table_at, take_table
from .tuning cimport (
    FEW_COLUMNS,
    LISTED_PAIRS_BYTES,
    MOST_NULL_VECTORS,
    PAIR_PACKS,
    WEIGHED_PAIRS_BYTES,
)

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

cdef enum Treatment:  # of a complete series
    PROJECTED  # on Q, and then substituted in R
    REFLECTED  # by the design's own reflectors, which suit any rank, weights and size
    REDUCED  # to [R | z], which the lanes then solve under the series' own ridge
    UNSHARED  # like any other, by its own reflections: the design itself has no answer

cdef enum Pairs:  # how the Gram matrix of a series is formed
    NO_PAIRS
    WEIGHED_PAIRS  # as its weights times a Table of pairs
    LISTED_PAIRS  # from its gaps' rows in a table with `pair_row` scalars for each row of Q
    ROW_PRODUCTS  # from the rows of Q itself: those of its gaps, or all that have weight

ctypedef struct Basis:
    MatrixFit fit  # factors the design in the matrix engine
    Variety variety
    isize m, n, rows  # the last counts those for ridge too
    bint has_tables  # without them, it can only reflect complete series
    bint zero_or_one  # each own weight is, so a Gram matrix is I less the pairs of the unused rows
    bint own_ridge  # each series has one, which is then no part of A
    Table q
    Table design  # A, with its columns scaled, for true residuals; Q itself if series are REDUCED
    Table pairs  # the upper triangle of each row's outer product, by columns
    Pairs pairing
    isize pair_row
    reals* lengths  # of the columns of `design`
    reals* peaks  # their largest entries without the weights, if those are stiff
    pack* null_vectors  # orthonormal, for the columns at unit length; each has n packs
    real* root_weights  # the square roots of the shared weights, or NULL
    isize* dropped  # the rows that no series uses
    isize dropped_count
    double lightest, heaviest  # of the shared weights in use
    pack* tile  # scratch for one row or column, or for the columns of Q that are formed together

    # What form_basis finds.
    Treatment treatment
    isize rank  # the number of Q's columns
    bint takes_own  # series with gaps or weights of their own may be solved in the basis
    double condition  # of `design`'s leading columns, at unit length
    double most_condition  # that a series' weights may have, if its answer is to be safe
    double remainder  # what the rank leaves of the unit columns

# Factors the design of this system, decides on the treatment, and fills the tables that it needs.
cdef extern void form_basis(Basis* basis, isize system) noexcept nogil


cdef inline isize count_pairs(isize n) noexcept nogil:
    """Return the number of entries in a triangle of order n."""
    return n * (n + 1) // 2


cdef inline isize most_null_vectors(isize n) noexcept nogil:
    """Return the most by which the rank may be short, if series with gaps are to use the basis."""
    return min(n - 1, <isize>MOST_NULL_VECTORS)


cdef inline isize q_width(isize n) noexcept nogil:
    """Return how many packs of Q's columns are formed together."""
    return min(pieces(n, LANES), <isize>STRIP)


cdef inline Pairs choose_pairs(isize rows, isize n, Variety variety) noexcept nogil:
    """Return the fastest way to form the Gram matrices of such series."""
    cdef double size = <double>rows * count_pairs(n) * sizeof(scalar)
    if variety == COMPLETE:
        return NO_PAIRS
    if n <= FEW_COLUMNS:
        return WEIGHED_PAIRS
    if variety == OWN_WEIGHTS:
        return WEIGHED_PAIRS if size <= WEIGHED_PAIRS_BYTES else ROW_PRODUCTS
    return LISTED_PAIRS if size <= LISTED_PAIRS_BYTES else ROW_PRODUCTS


cdef inline void lay_out_bare_basis(
    Basis* basis, Arena* arena, const FitRequest* design, Variety variety, isize threads
) noexcept nogil:
    """Take the scratch for factoring `design`, which must have only what all series share."""
    lay_out_matrix_fit(&basis.fit, arena, design, threads, 0)
    basis.m, basis.n, basis.rows = design.job.shape.m, design.job.shape.n, basis.fit.rows
    basis.variety, basis.pairing, basis.treatment = variety, NO_PAIRS, PROJECTED
    basis.has_tables = basis.own_ridge = basis.takes_own = False
    basis.rank, basis.dropped_count, basis.zero_or_one = basis.n, 0, variety == OWN_GAPS
    basis.design.entries = NULL
    basis.root_weights = NULL
    if has(design.job.options, WEIGHTS):
        basis.root_weights = <real*>take(arena, basis.m, sizeof(real))
    basis.dropped = <isize*>take(arena, basis.m, sizeof(isize))


cdef inline void lay_out_tables(Basis* basis, Arena* arena) noexcept nogil:
    """Take Q and the other tables of a bare basis, but for `design`, which not all callers need."""
    cdef isize n = basis.n, pairs = count_pairs(n)
    basis.has_tables, basis.pair_row = True, round_up(pairs, PAIR_PACKS * LANES)
    basis.q = take_table(arena, basis.rows, n)
    basis.pairing = choose_pairs(basis.rows, n, OWN_GAPS if basis.zero_or_one else basis.variety)
    if basis.pairing == WEIGHED_PAIRS:
        basis.pairs = take_table(arena, basis.rows, pairs)
    elif basis.pairing == LISTED_PAIRS:
        basis.pairs.entries = <scalar*>take(arena, basis.rows * basis.pair_row, sizeof(scalar))
    if basis.pairing != NO_PAIRS:
        basis.null_vectors = <pack*>take(arena, most_null_vectors(n) * n, sizeof(pack))
    basis.lengths = <reals*>take(arena, n, sizeof(reals))
    basis.peaks = <reals*>take(arena, n, sizeof(reals))
    basis.tile = <pack*>take(arena, (basis.rows + n) * q_width(n), sizeof(pack))


cdef inline void lay_out_basis(
    Basis* basis, Arena* arena, const FitRequest* design, Variety variety, isize threads
) noexcept nogil:
    """Take the scratch of a basis with its tables."""
    lay_out_bare_basis(basis, arena, design, variety, threads)
    lay_out_tables(basis, arena)


cdef inline Factors* design_factors(const Basis* basis) noexcept nogil:
    """Return the design's pivoted QR: its reflectors, its triangle R and its swaps."""
    return <Factors*>&basis.fit.pivoted.first


cdef inline reals* column_exponents(const Basis* basis) noexcept nogil:
    """Return e, where the caller's column j is 2^e[j] times the one that was factored."""
    return basis.fit.pivoted.exponents


cdef inline bint drops_rows(const Basis* basis) noexcept nogil:
    """Tell whether the design has rows that no series uses, for a gap or a shared weight of 0."""
    return basis.dropped_count > 0


cdef inline void find_root_weights(Basis* basis) noexcept nogil:
    """List the dropped rows and the roots of the shared weights, once the design is factored."""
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
    basis.lightest = basis.heaviest = 1
    if basis.root_weights != NULL:
        basis.lightest, basis.heaviest = lightest, heaviest


cdef inline bint has_weights_in_range(const Basis* basis) noexcept nogil:
    """Tell whether the shared weights can multiply a series as they are."""
    return (
        ldexp(1, -WEIGHT_RANGE) < basis.heaviest < ldexp(1, WEIGHT_RANGE) and basis.lightest > TINY
    )


cdef inline bint has_mild_weights(const Basis* basis) noexcept nogil:
    """Tell whether products with Q keep the light rows' digits, whatever the design."""
    return has_weights_in_range(basis) and basis.heaviest <= basis.lightest * MILD_WEIGHTS


cdef inline mask keeps_short_rank(const Basis* basis, reals condition, reals count) noexcept nogil:
    """Return the lanes whose dependent columns stay so, on `count` rows under such weights.

    Those raise the design's remainder by at most √K, which must leave it within half the tolerance.
    """
    cdef const RankRule* rule = basis.fit.pivoted.rule
    return root(condition) * splat(2 * basis.remainder) <= smaller(
        tolerance(rule, count, basis.n), rounding_level(rule, count, basis.n)
    )


cdef inline bint has_own_norms(const Basis* basis) noexcept nogil:
    """Tell whether the least norm is that of unit columns, which a series' gaps change."""
    return basis.rank < basis.n and basis.fit.pivoted.rule.rcond < 0


cdef inline void form_q_table(Basis* basis) noexcept nogil:
    """Form the first basis.rank columns of Q, by reflecting those of the identity."""
    cdef Factors leading = design_factors(basis)[0]
    cdef Matrix column
    cdef isize i, j, c, first, stop, width, ld = q_width(basis.n)
    basis.q.columns = basis.rank
    clear_table(&basis.q)
    for first from 0 <= first < basis.rank by ld * LANES:
        stop = min(first + ld * LANES, basis.rank)
        width = pieces(stop - first, LANES)
        for i in range(basis.rows):
            for c in range(width):
                basis.tile[i * ld + c] = keep(
                    lane_numbers() == splat(<double>(i - first - c * LANES)), constant(1)
                )
        leading.steps = min(stop, design_factors(basis).steps)  # the others leave these columns
        multiply(&leading, basis.tile, ld, width, BY_Q, NULL)
        for j in range(first, stop):
            column = lane_column(basis.tile, ld, j - first)
            for i in range(basis.rows):
                set_entry(of_scalars(table_at(&basis.q, i, j), 0, 0), 0, 0, entry(column, i, 0))


cdef inline void find_coefficients(Basis* basis, pack* z, pack* x, isize width) noexcept nogil:
    """Solve Rx = z for a strip at full rank, and undo the column swaps.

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
