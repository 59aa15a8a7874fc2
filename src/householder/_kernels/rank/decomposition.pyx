"""Chooses the pivots of a decomposition, finds its rank, and decides whether to try again."""

from libc.math cimport INFINITY, sqrt

from ..base.tasks cimport stopped
from ..base.views cimport isize
from ..qr.blocked cimport COLUMN_PIVOTS, NO_PIVOTS, ROW_AND_COLUMN_PIVOTS
from ..qr.elimination cimport REFLECTORS, Elimination, eliminate, multiply_by_upper
from ..qr.graded cimport (
    Grading,
    bound_rounding,
    choose_graded_weights,
    level_by_size,
    needs_elimination,
    remove_weights,
    start_grading,
)
from ..qr.pivoted cimport Swaps, adopt_swaps, exchange_reals, permute_reals, unscaled_weight
from ..qr.scaling cimport HEADROOM, TARGET, highest_of, is_nonfinite, scaled
from ..simd.pack cimport *
from ..steps.back_substitution cimport upper_triangle
from ..tiles.matrix cimport Matrix, entry, set_entry, transposed
from .estimates cimport find_rank, inverse_norm, invert_diagonal
from .factors cimport FIRST_TRY, Decomposition, Factors, Try, factor_with_pivots, has_short_rank
from .faint_ridge cimport (
    faint_lanes,
    find_roles,
    grade_faint_ridge,
    may_be_faint,
    most_rank,
    must_heed_ridge,
    widen_rounding,
)
from .least_norm cimport factor_leading_rows
from .request cimport EQUILIBRATED
from .rule cimport drops_noise, has_small_entries, noise_entry_limit, noise_level, tolerance


cdef inline void choose_metrics(Decomposition* work, reals count) noexcept nogil:
    """Apply the rank rule: choose the units in which the rank is judged and x is to be shortest.

    A column that counts as zero gets 0 for both.
    """
    cdef reals highest = highest_of(work.exponents, work.n), noise = splat(0), raw, unit
    cdef mask counts, dwarfed, tiny
    cdef isize c
    work.nonfinite = is_nonfinite(highest)
    for c in range(work.n):
        work.metric[c] = scaled(
            splat(1), larger(work.exponents[c] - highest, splat(-HEADROOM)) - splat(TARGET)
        )
        if drops_noise(work.rule):
            noise = larger(noise, work.lengths[c] * work.metric[c] * noise_level(count, work.n))
    for c in range(work.n):
        counts = work.lengths[c] > splat(0)
        dwarfed = counts & (work.lengths[c] * work.metric[c] < noise)
        if bits(dwarfed):
            tiny = scaled(work.lengths[c], work.exponents[c]) * splat(2) < noise_entry_limit()
            counts = counts & ~(dwarfed & tiny) & ~has_small_entries(
                work.entries, work.entry_rows, work.lanes, c, dwarfed & ~tiny, work.team
            )
        raw, unit = keep(counts, work.metric[c]), keep(counts, splat(1) / work.lengths[c])
        work.rank_weights[c] = raw if work.rule.rcond >= 0 else unit
        work.metric[c] = raw if work.rule.rcond >= 0 or drops_noise(work.rule) else unit
        work.metric[c] = work.metric[c] * power_of_two(splat(TARGET))


cdef inline void judge_rank(Decomposition* work, isize steps, reals count) noexcept nogil:
    """Find the rank of the first `steps` rows of R, and the reciprocals of its diagonal."""
    work.rank = find_rank(
        work.first.matrix, steps, work.n, work.rank_weights, tolerance(work.rule, count, work.n),
        work.first.inverses, work.probe, work.team,
    )
    if work.singular:
        work.rank = smaller(work.rank, splat(<double>(work.n - 1)))
        invert_diagonal(work.first.matrix, steps, work.rank, work.first.inverses)


cdef inline void judge_without_weights(Decomposition* work, reals count) noexcept nogil:
    """Judge graded lanes again with their rows at one level. Weights must not lower the rank."""
    cdef Factors* first = &work.first
    cdef Matrix unweighted = transposed(work.second.matrix)
    cdef mask doubted = work.grading.graded & (work.rank < splat(<double>first.steps))
    if work.rule.rcond >= 0 or not bits(doubted):
        return
    remove_weights(&work.grading, first.matrix, first.steps, work.n, unweighted, work.weights)
    work.rank = larger(work.rank, keep(doubted, find_rank(
        unweighted, first.steps, work.n, work.weights, tolerance(work.rule, count, work.n),
        first.inverses, work.probe, work.team,
    )))


cdef inline void raise_to_least_rank(Decomposition* work) noexcept nogil:
    """Give a pivot that is known to exist, but has cancelled, the size of its column's rounding."""
    cdef Matrix r = work.first.matrix
    cdef mask raised
    cdef pack pivot
    cdef isize j
    for j in range(work.first.steps):
        raised = (work.rank == splat(<double>j)) & (work.rank < work.least_rank)
        raised, pivot = raised & (work.rank_weights[j] > splat(0)), entry(r, j, j)
        set_entry(r, j, j, choose(
            raised & (pivot.re == splat(0)), as_pack(splat(EPSILON) / work.rank_weights[j]), pivot
        ))
        work.rank = work.rank + keep(raised, splat(1))


cdef inline bint must_eliminate(Decomposition* work) noexcept nogil:
    """Decide whether one matrix needs another try with elimination.

    That is slow, so the first try does without.
    """
    cdef Factors* first = &work.first
    cdef isize c, columns = 0
    if work.blocked == NULL or work.eliminating or not bits(work.grading.graded):
        return False
    for c in range(work.n):
        columns += bits(work.lengths[c] > splat(0)) != 0
    columns = min(columns, first.steps)
    work.eliminating = bits(work.rank < splat(<double>columns)) or needs_elimination(
        &work.grading, first.matrix, first.rows, columns, work.blocked.pivoting.order
    )
    return work.eliminating


cdef inline bint must_judge_again(Decomposition* work) noexcept nogil:
    """Decide whether lanes of short rank need another try, pivoted by their rank weights.

    A short rank shows only if columns are pivoted as they are judged, or if R ends in zeros.
    """
    cdef mask doubted = work.by_unweighted & has_short_rank(work), cleared = every_lane()
    cdef isize j
    if bits(doubted):
        for j in range(work.first.steps):
            cleared = cleared & (
                (splat(<double>j) < work.rank) | (entry(work.first.matrix, j, j).re == splat(0))
            )
    doubted = doubted & ~cleared
    work.by_unweighted = work.by_unweighted & ~doubted
    return bits(doubted)


cdef inline bint must_sort(Decomposition* work, reals highest) noexcept nogil:
    """Decide whether lanes of short rank need another try, with their longest columns first.

    Where lstsq's columns differ greatly in length, the least norm would exploit the rounding of the
    long ones. That can be told apart if they are pivoted first, and dependent ones last.
    """
    cdef reals low = splat(INFINITY), high = splat(0)
    cdef Swaps* swaps = &work.first.column_swaps
    cdef isize j
    if not drops_noise(work.rule) or bits(work.by_length):
        return False
    for j in range(work.n):
        low = choose(work.metric[j] > splat(0), smaller(low, work.metric[j]), low)
        high = larger(high, work.metric[j])
    work.by_length = has_short_rank(work) & (low < high * splat(8 * sqrt(EPSILON)))
    if not bits(work.by_length):
        return False
    for j in range(work.n):
        work.preferences[j] = keep(splat(<double>j) < work.rank, splat(1))
    for j in range(swaps.count - 1, -1, -1):
        exchange_reals(swaps, j, work.preferences)
    for j in range(work.n):
        work.preferences[j] = work.preferences[j] * larger(
            unscaled_weight(work.exponents[j], highest), splat(TINY)
        )
    return True


cdef inline void grade_rows(Decomposition* work, isize rows) noexcept nogil:
    """Start the grading.

    Rows for ridge count as the lightest, unless their entries say otherwise.
    """
    cdef Grading* grading = &work.grading
    cdef isize i, given = rows - (work.n if work.damped else 0)
    for i in range(given):
        grading.levels[i] = work.levels[i]
    start_grading(grading, work.first.matrix, given, work.n)
    if bits(grading.graded):
        for i in range(given, rows):
            grading.levels[i] = larger(
                grading.lightest, level_by_size(grading, work.first.matrix, i, work.n)
            )


cdef inline void choose_pivot_weights(Decomposition* work) noexcept nogil:
    """Set the weights by which each lane pivots its columns in this try."""
    cdef isize c
    if bits(work.by_unweighted):
        choose_graded_weights(&work.grading, work.n, work.weights)
    for c in range(work.n):
        work.weights[c] = choose(
            work.by_unweighted & (work.rank_weights[c] > splat(0)), work.weights[c],
            work.rank_weights[c],
        )
        if bits(work.by_length):
            work.weights[c] = choose(work.by_length, work.preferences[c], work.weights[c])


cdef inline bint is_regular_unpivoted(Decomposition* work, reals count) noexcept nogil:
    """Factor one square matrix without pivots, and tell whether that shows it to have full rank.

    A large one nearly always does, and then neither pivots nor its norm are needed.
    """
    cdef Factors* first = &work.first
    cdef isize j, n = work.n
    cdef reals limit = tolerance(work.rule, count, n) * splat(4 * sqrt(<double>n))
    factor_with_pivots(work, first, n, n, NO_PIVOTS)
    work.rank, work.least_norm = splat(<double>n), False
    if stopped(work.team):
        return True
    for j in range(n):
        if not bits(size_of(entry(first.matrix, j, j)) * work.rank_weights[j] > limit):
            return False
    invert_diagonal(first.matrix, n, work.rank, first.inverses)
    return bits(
        inverse_norm(upper_triangle(first.matrix, n, first.inverses), work.rank_weights, work.probe)
        * limit < splat(1)
    )


cdef inline void factor_by_elimination(Decomposition* work, isize rows, reals count) noexcept nogil:
    """Factor the graded lanes as L U, and then L as Q R.

    The elimination chooses all their pivots.
    """
    cdef Factors* first = &work.first
    cdef Elimination elimination = Elimination(
        first.matrix, rows, work.n, work.n, transposed(work.second.matrix), &work.grading,
        work.weights, &work.eliminated_columns, &work.eliminated_rows, work.team,
    )
    cdef reals rank
    bound_rounding(
        &work.grading, first.matrix, rows, work.n, work.folds, work.rule.epsilon,
        work.rule.entry_rounding,
    )
    if bits(faint_lanes(work)):
        widen_rounding(work, count)
    eliminate(&elimination, &rank)
    factor_with_pivots(work, first, rows, work.n, NO_PIVOTS)
    adopt_swaps(&first.row_swaps, &work.eliminated_rows, work.grading.graded)
    adopt_swaps(&first.column_swaps, &work.eliminated_columns, work.grading.graded)
    multiply_by_upper(&elimination, REFLECTORS, work.probe)


cdef inline bint try_to_decompose(
    Decomposition* work, isize rows, reals count, Try attempt
) noexcept nogil:
    """Make one try, and return False if some lane needs another with different pivots.

    Graded rows keep their digits only if columns are pivoted at their unweighted sizes, so they try
    that first. A lane that needs no other try gets the same bits from each.
    """
    cdef reals highest = highest_of(work.exponents, work.n), earlier_rank
    cdef Factors* first = &work.first
    work.grading.graded = no_lanes()
    if work.weighted:
        grade_rows(work, rows)
    if attempt == FIRST_TRY and may_be_faint(work):
        find_roles(work, rows - work.n)
    cdef mask faint = faint_lanes(work)
    if bits(faint):
        grade_faint_ridge(work, rows - work.n)
    if attempt == FIRST_TRY:
        work.by_unweighted = work.grading.graded if work.rule.rcond < 0 else no_lanes()
        work.by_length, work.rank = no_lanes(), splat(0)
        # A tile's fold has left no row that depends on others, but a ridge's rows may.
        work.eliminating = work.blocked == NULL and work.damped and bits(work.grading.graded) != 0
    choose_metrics(work, count)
    choose_pivot_weights(work)
    if attempt == FIRST_TRY and work.blocked != NULL and work.rule.criterion == EQUILIBRATED:
        return not work.singular and is_regular_unpivoted(work, count)
    if work.eliminating:
        factor_by_elimination(work, rows, count)
    else:
        factor_with_pivots(
            work, first, rows, work.n,
            ROW_AND_COLUMN_PIVOTS if work.weighted or work.damped else COLUMN_PIVOTS,
        )
        if bits(work.grading.graded):
            permute_reals(&first.row_swaps, work.grading.levels)
    permute_reals(&first.column_swaps, work.rank_weights)
    earlier_rank = work.rank
    judge_rank(work, first.steps, count)
    if work.blocked != NULL and stopped(work.team):
        return True
    if must_eliminate(work):
        return False
    if bits(work.grading.graded | work.by_length | (work.rank < work.least_rank)):
        judge_without_weights(work, count)
        raise_to_least_rank(work)
        work.rank = choose(work.by_length, earlier_rank, work.rank)
        if bits(faint):
            work.rank = choose(faint, smaller(work.rank, most_rank(work)[0]), work.rank)
        invert_diagonal(first.matrix, first.steps, work.rank, first.inverses)
    if must_heed_ridge(work, count):
        return False
    work.least_norm = work.wants_least_norm and bits(has_short_rank(work))
    if work.least_norm:
        if must_judge_again(work) or must_sort(work, highest):
            return False
        permute_reals(&first.column_swaps, work.metric)
        factor_leading_rows(work, count)
    return True


cdef public outlined decompose(
    Decomposition* work, isize rows, reals count, Try attempt
) noexcept nogil:
    """Make one try, and note in work.done whether it was the last."""
    work.done = try_to_decompose(work, rows, count, attempt)


cdef public outlined find_unpivoted_rank(
    Decomposition* work, isize steps, reals count, reals tolerance_rows
) noexcept nogil:
    """Apply the rank rule to a triangle that was made without `decompose`."""
    choose_metrics(work, count)
    judge_rank(work, steps, tolerance_rows)
