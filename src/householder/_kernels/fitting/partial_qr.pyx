"""The folds of the scaled variant, and the merging of two partial QRs."""

from ..base.arena cimport Arena, take
from ..base.job cimport Job
from ..base.options cimport STIFF_ROWS, WEIGHTS, has
from ..base.views cimport isize
from ..qr.elimination cimport ZEROS, Elimination, eliminate, multiply_by_upper, reverse_pivots
from ..qr.graded cimport (
    STORED_FOLDS,
    Grading,
    bound_rounding,
    choose_graded_weights,
    is_live,
    start_grading,
    take_grading,
)
from ..qr.pivoted cimport UNDO, permute, take_swaps
from ..qr.scaling cimport (
    TARGET,
    ZERO_EXPONENT,
    exponent_of,
    highest_of,
    measure_columns,
    scale_column,
    scaled,
    unscaled_rows,
)
from ..qr.tile_set cimport one_tile
from ..rank.request cimport RankRule
from ..simd.pack cimport *
from ..tiles.matrix cimport of_tile
from ..tiles.tile cimport clear_below_diagonal, copy_packs
from .loader cimport SCALED_PIVOTED, Variant
from .partial_qr cimport PartialQR, RowUpdater, fold_unpivoted, raise_exponent


cdef public outlined lay_out_updater(
    RowUpdater* updater, Arena* arena, const Job* job, const RankRule* rule, isize rows
) noexcept nogil:
    """Take the scratch. Only weighted rows need a grading and an elimination."""
    cdef isize n = job.shape.n
    updater.rule, updater.stiff_rows, updater.team = rule, has(job.options, STIFF_ROWS), job.team
    updater.exponents = <reals*>take(arena, n + job.shape.k, sizeof(reals))
    updater.weights = <reals*>take(arena, n, sizeof(reals))
    updater.column_swaps = take_swaps(arena, n)
    updater.row_swaps = take_swaps(arena, n)
    if has(job.options, WEIGHTS):
        updater.grading = take_grading(arena, rows, n)
        updater.upper = <pack*>take(arena, (n + 1) * n, sizeof(pack))


cdef inline void move_empty_rows_to_rss(PartialQR* qr, isize rows, reals* levels) noexcept nogil:
    """Where a row of the matrix is all zeros, add its b to the rss, and clear it.

    That b is a residual, which may dwarf the other rows.
    """
    cdef isize i, c, n = qr.n
    cdef pack* line
    cdef mask empty
    for i in range(rows):
        line, empty, c = qr.rows + i * qr.ld, every_lane(), n
        while c and bits(empty):
            c -= 1
            empty = empty & (modulus_bound(line[c]) == splat(0))
        levels[i] = choose(empty, splat(ZERO_EXPONENT), levels[i])
        if bits(empty):
            for c in range(qr.k):
                qr.rss[c] = add_square(keep(empty, line[n + c]), qr.rss[c])
                line[n + c] = keep(~empty, line[n + c])


cdef inline void fold_weighted(
    RowUpdater* updater, PartialQR* qr, isize added, reals* levels
) noexcept nogil:
    """Fold weighted rows.

    Graded lanes are eliminated before the reflections, and multiplied out after them.
    """
    cdef isize i, n = qr.n, ld = qr.ld, rows = qr.height + added
    cdef Grading* grading = &updater.grading
    cdef Elimination work = Elimination(
        of_tile(qr.rows, ld), rows, n, n + qr.k, of_tile(updater.upper, n), grading,
        updater.weights, &updater.column_swaps, &updater.row_swaps, updater.team,
    )
    cdef reals rank, folds = qr.folds + splat(STORED_FOLDS if updater.stiff_rows else 0)
    for i in range(rows):
        grading.levels[i] = qr.levels[i] if i < qr.height else levels[i - qr.height]
    move_empty_rows_to_rss(qr, rows, grading.levels)
    # A lane that only waits for its neighbours gains no rows, and must not count their folds.
    qr.folds = qr.folds + keep(
        is_live(highest_of(grading.levels + qr.height, added)), splat(1)
    )
    start_grading(grading, work.matrix, rows, n)
    if bits(grading.graded):
        bound_rounding(
            grading, work.matrix, rows, n, folds, updater.rule.epsilon, updater.rule.entry_rounding
        )
        choose_graded_weights(grading, n, updater.weights)
        eliminate(&work, &rank)
        reverse_pivots(&work, rank)
    qr.height = 0
    fold_unpivoted(updater, qr, one_tile(qr.rows, ld), rows, NULL)
    clear_below_diagonal(qr.rows, ld, qr.height, n)
    if bits(grading.graded):
        multiply_by_upper(&work, ZEROS, updater.upper + n * n)
        permute(&updater.column_swaps, qr.rows, 1, qr.height, ld, UNDO)
    for i in range(qr.height):
        qr.levels[i] = choose(grading.graded, grading.levels[i], grading.heaviest)


cdef public outlined fold_aligned(
    RowUpdater* updater, PartialQR* qr, isize added, reals* levels
) noexcept nogil:
    """Fold by reflections alone, unless the rows are weighted."""
    if qr.weighted:
        fold_weighted(updater, qr, added, levels)
    else:
        fold_unpivoted(updater, qr, one_tile(qr.rows, qr.ld), added, NULL)
        clear_below_diagonal(qr.rows, qr.ld, qr.height, qr.n)


cdef public outlined merge_partial_qrs(
    RowUpdater* updater, PartialQR* qr, PartialQR* other, Variant variant
) noexcept nogil:
    """Put the other triangle below this one, join their sums and scales, and fold it in."""
    cdef isize c, lane, n = qr.n, ld = qr.ld
    cdef pack* block = qr.rows + qr.height * ld
    cdef reals change
    copy_packs(other.rows, block, other.height * ld)
    for lane in range(LANES):
        qr.tally.count[lane] += other.tally.count[lane]
    if variant == SCALED_PIVOTED:
        for c in range(n + qr.k):
            raise_exponent(qr, c, larger(qr.exponents[c], other.exponents[c]))
            change = other.exponents[c] - qr.exponents[c]
            scale_column(block + c, ld, other.height, unscaled_rows(), change)
            if c >= n:
                qr.rss[c - n] = qr.rss[c - n] + scaled(other.rss[c - n], change + change)
        qr.folds = larger(qr.folds, other.folds)
        fold_aligned(updater, qr, other.height, other.levels)
        return
    for c in range(qr.k):
        qr.rss[c] = qr.rss[c] + other.rss[c]
        qr.rhs_size[c] = qr.rhs_size[c] + other.rhs_size[c]
    if qr.weighted:
        for c in range(n):
            qr.peaks[c] = larger(qr.peaks[c], other.peaks[c])
    qr.tally.lightest = smaller(qr.tally.lightest, other.tally.lightest)
    qr.tally.heaviest = larger(qr.tally.heaviest, other.tally.heaviest)
    clear_below_diagonal(block, ld, other.height, n)
    fold_unpivoted(updater, qr, one_tile(qr.rows, ld), other.height, NULL)


cdef public outlined scale_partial_qr(RowUpdater* updater, PartialQR* qr) noexcept nogil:
    """Measure and scale the triangle's columns. Every row gets the heaviest weight's level."""
    cdef reals* found = updater.exponents
    cdef isize c, n = qr.n, ld = qr.ld
    clear_below_diagonal(qr.rows, ld, qr.height, n)
    measure_columns(qr.rows, ld, qr.height, n + qr.k, unscaled_rows(), found)
    for c in range(n + qr.k):
        if c >= n:
            found[c] = larger(found[c], exponent_of(root(qr.rss[c - n])) - splat(TARGET))
        qr.exponents[c] = splat(0)
        raise_exponent(qr, c, found[c])
    if qr.weighted:
        for c in range(n):
            qr.levels[c] = exponent_of(root(qr.tally.heaviest))
