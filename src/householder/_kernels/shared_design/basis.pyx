"""Factors a design, finds which of its series can be fitted in its basis, and fills the tables."""

from libc.math cimport INFINITY, sqrt
from libc.string cimport memset

from ..base.tasks cimport stopped
from ..base.views cimport isize
from ..fitting.loader cimport has_too_few_rows
from ..fitting.matrix_fit cimport MatrixFit, find_exponents, prepare_system, store_matrix
from ..qr.blocked cimport NO_PIVOTS
from ..qr.multiply cimport BY_Q
from ..qr.pivoted cimport UNDO, exchange_reals, permute, permute_reals
from ..qr.scaling cimport highest_of, is_nonfinite
from ..rank.estimates cimport inverse_norm
from ..rank.factors cimport Decomposition, Factors, factor_with_pivots, multiply
from ..rank.guard cimport STIFF_RATIO
from ..rank.request cimport UNIT_COLUMNS
from ..rank.rule cimport rounding_level
from ..simd.pack cimport *
from ..steps.back_substitution cimport upper_triangle
from ..tiles.matrix cimport entry, of_scalars, set_entry
from ..tiles.tile cimport fill
from .basis cimport (
    LISTED_PAIRS,
    NO_PAIRS,
    PROJECTED,
    REDUCED,
    REFLECTED,
    UNSHARED,
    WEIGHED_PAIRS,
    Basis,
    count_pairs,
    design_factors,
    find_root_weights,
    form_q_table,
    has_mild_weights,
    has_own_norms,
    has_weights_in_range,
    most_null_vectors,
)
from .products cimport Table, clear_table, table_at

cdef extern from *:
    # The ridge of a REDUCED series comes after its last correction, so its gaps may raise the
    # rounding of Q and R, by the square root of this, only as far as correction.pxd allows.
    const double REDUCED_CONDITION "9.0"


cdef inline double first_lane(reals value) noexcept nogil:
    return lanes_of(&value)[0]


cdef inline void keep_design(Basis* basis, isize system) noexcept nogil:
    """Copy the scaled design, if it is finite, to basis.design."""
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


cdef inline void form_pairs(Basis* basis) noexcept nogil:
    """Fill the table of pairs from Q, in the layout that basis.pairing asks for."""
    cdef pack* row = basis.tile
    cdef scalar* target
    cdef pack product
    cdef isize i, j, k, pair
    basis.pairs.columns = count_pairs(basis.rank)
    for i in range(basis.rows):
        pair = 0
        if basis.pairing == LISTED_PAIRS:
            memset(basis.pairs.entries + i * basis.pair_row, 0, basis.pair_row * sizeof(scalar))
        for k in range(basis.rank):
            row[k] = broadcast(<char*>table_at(&basis.q, i, k), sizeof(real))
            for j in range(k + 1):
                product = conjugate(row[j]) * row[k]
                if basis.pairing == LISTED_PAIRS:
                    target = basis.pairs.entries + i * basis.pair_row + pair
                else:  # project_onto conjugates it again
                    target, product = table_at(&basis.pairs, i, pair), conjugate(product)
                set_entry(of_scalars(target, 0, 0), 0, 0, product)
                pair += 1


cdef inline void form_null_vectors(Basis* basis) noexcept nogil:
    """Form the vectors that are orthogonal to R's rows, when its columns have unit length."""
    cdef Decomposition* pivoted = &basis.fit.pivoted
    cdef pack* vector = basis.null_vectors
    cdef isize j, n = basis.n
    for j in range(basis.rank, n):
        fill(vector, 1, n, 1, constant(0))
        vector[j] = constant(1)
        multiply(&pivoted.second, vector, 1, 1, BY_Q, NULL)
        permute(&pivoted.first.column_swaps, vector, 1, 1, 1, UNDO)
        vector += n


cdef inline void find_design_lengths(Basis* basis) noexcept nogil:
    """Set basis.lengths. A decomposition of short rank has left its own in pivot order."""
    cdef Decomposition* pivoted = &basis.fit.pivoted
    cdef isize j
    for j in range(basis.n):
        basis.lengths[j] = pivoted.lengths[j]
    if pivoted.least_norm:
        for j in range(pivoted.first.column_swaps.count - 1, -1, -1):
            exchange_reals(&pivoted.first.column_swaps, j, basis.lengths)


cdef inline double growth_in(Basis* basis, reals* weights) noexcept nogil:
    """Estimate the norm of the inverse of R's leading block, with these weights on its columns."""
    cdef Factors* factors = design_factors(basis)
    return first_lane(inverse_norm(
        upper_triangle(factors.matrix, basis.rank, factors.inverses), weights,
        basis.fit.pivoted.probe,
    ))


cdef inline void limit_growth(Basis* basis, double share) noexcept nogil:
    """Keep share √K below 1. Weights of condition K can raise a condition by √K."""
    basis.most_condition = min(basis.most_condition, 1 / (share * share)) if share == share else 0


cdef inline void find_conditions(Basis* basis) noexcept nogil:
    """Set basis.condition and remainder, and the most_condition that keeps the rank in place."""
    cdef Decomposition* pivoted = &basis.fit.pivoted
    cdef reals* units = <reals*>basis.tile
    cdef reals squares = splat(0), raw_squares = splat(0), raw
    cdef double level = first_lane(rounding_level(pivoted.rule, splat(<double>basis.m), basis.n))
    cdef isize i, j
    for j in range(basis.n):
        units[j] = keep(basis.lengths[j] > splat(0), splat(1) / basis.lengths[j])
    permute_reals(&pivoted.first.column_swaps, units)
    for j in range(basis.n):
        for i in range(basis.rank, j + 1):
            squares = add_square(entry(pivoted.first.matrix, i, j) * units[j], squares)
        raw = keep(units[j] > splat(0), pivoted.rank_weights[j] / units[j])
        raw_squares = mul_add(raw, raw, raw_squares)
    basis.condition, basis.remainder = growth_in(basis, units), first_lane(root(squares))
    basis.most_condition = INFINITY
    limit_growth(basis, 4.0 * basis.n * basis.condition * level)
    if pivoted.rule.rcond >= 0:
        limit_growth(
            basis,
            4 * first_lane(root(raw_squares)) * growth_in(basis, pivoted.rank_weights)
            * pivoted.rule.rcond,
        )


cdef inline void limit_for_stiff_weights(Basis* basis) noexcept nogil:
    """Admit only series whose heavy rows determine every unknown, as triangle_guard.pxd does.

    That is the condition with each column at its size without the weights.
    """
    cdef reals* units = <reals*>basis.tile
    cdef reals peak, size = splat(sqrt(basis.heaviest))
    cdef pack value
    cdef isize i, j
    for j in range(basis.n):
        peak = splat(0)
        for i in range(basis.m):
            if basis.root_weights[i] > 0:
                value = broadcast(<char*>table_at(&basis.design, i, j), sizeof(real))
                peak = larger(peak, size_of(value) / splat(basis.root_weights[i]))
        if not bits(peak < splat(INFINITY)):
            basis.most_condition = 0
        basis.peaks[j], units[j] = peak, keep(peak > splat(0), splat(1) / peak)
        size = larger(size, basis.lengths[j] * units[j])
    permute_reals(&design_factors(basis).column_swaps, units)
    limit_growth(basis, first_lane(size) * growth_in(basis, units) / sqrt(<double>STIFF_RATIO))


cdef inline bint may_bear_stiff_weights(Basis* basis) noexcept nogil:
    """Tell whether a design with stiff weights has come through plain reflections at full rank."""
    return (
        has_weights_in_range(basis) and basis.rank == basis.n and not basis.fit.pivoted.eliminating
    )


cdef inline bint may_take_own(Basis* basis) noexcept nogil:
    """Tell whether a series' own weights leave it the problem that the basis solves for it.

    A polynomial with gaps has an axis of its own, which would decide its `rcond` and least norm.
    """
    cdef Decomposition* pivoted = &basis.fit.pivoted
    cdef bint short_rank = basis.rank < basis.n
    if basis.pairing == NO_PAIRS or pivoted.rule.criterion != UNIT_COLUMNS:
        return False
    if basis.fit.solution.axis != NULL and (short_rank or pivoted.rule.rcond >= 0):
        return False
    if has_mild_weights(basis):
        return basis.n - basis.rank <= (0 if basis.own_ridge else most_null_vectors(basis.n))
    return may_bear_stiff_weights(basis)


cdef inline void judge_design(Basis* basis) noexcept nogil:
    """Choose the treatment of a factored design's complete series, and the limits for others."""
    cdef MatrixFit* fit = &basis.fit
    basis.treatment, basis.takes_own = UNSHARED, False
    basis.rank = <isize>first_lane(fit.pivoted.rank)
    if basis.rank == 0 or stopped(fit.loader.team):
        return
    if bits(has_too_few_rows(&fit.loader, &fit.tally)):
        return
    find_root_weights(basis)
    cdef bint mild = has_mild_weights(basis)
    if basis.own_ridge:
        basis.treatment = REDUCED if mild or may_bear_stiff_weights(basis) else UNSHARED
    elif basis.has_tables and basis.rank == basis.n and mild:
        basis.treatment = PROJECTED
    else:
        basis.treatment = REFLECTED
    if not basis.has_tables or basis.treatment == UNSHARED:
        return
    find_design_lengths(basis)
    find_conditions(basis)
    if not mild and (basis.own_ridge or may_take_own(basis)):
        limit_for_stiff_weights(basis)
        if basis.own_ridge and not basis.most_condition > 1:
            basis.treatment = UNSHARED
    if may_take_own(basis):
        basis.takes_own = basis.most_condition > 1 and basis.remainder < first_lane(
            rounding_level(fit.pivoted.rule, splat(<double>basis.m), basis.n)
        )


cdef inline void factor_in_order(Basis* basis, isize system) noexcept nogil:
    """Factor the design again without pivots, as the lanes would, and make Q its stand-in."""
    cdef Decomposition* pivoted = &basis.fit.pivoted
    cdef isize j
    store_matrix(&basis.fit, system)
    factor_with_pivots(pivoted, &pivoted.first, basis.rows, basis.n, NO_PIVOTS)
    basis.rank, basis.condition = basis.n, 1
    basis.most_condition = min(basis.most_condition, REDUCED_CONDITION)
    for j in range(basis.n):
        basis.lengths[j] = splat(0)  # Q's columns cancel nothing


cdef public outlined form_basis(Basis* basis, isize system) noexcept nogil:
    """Copy the design before it is factored in place, and form only the tables that will be used.
    """
    cdef isize i, j
    # With a ridge for each series, the copy serves only to judge the weights, and Q replaces it.
    if basis.design.entries != NULL and (basis.root_weights != NULL or not basis.own_ridge):
        keep_design(basis, system)
    prepare_system(&basis.fit, system)
    judge_design(basis)
    if basis.treatment == REDUCED:
        factor_in_order(basis, system)
    elif basis.treatment != PROJECTED and not basis.takes_own:
        return
    if stopped(basis.fit.loader.team):
        return
    form_q_table(basis)
    if basis.treatment != REDUCED:  # Q then spans only A, and its dropped rows are rounding
        for i in range(basis.dropped_count):
            for j in range(basis.rank):
                memset(table_at(&basis.q, basis.dropped[i], j), 0, sizeof(scalar))
    if basis.pairing == WEIGHED_PAIRS or basis.pairing == LISTED_PAIRS:
        form_pairs(basis)
    if has_own_norms(basis):
        form_null_vectors(basis)
