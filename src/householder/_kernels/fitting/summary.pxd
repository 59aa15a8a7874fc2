"""A triangle that stands for all the rows folded into it, and how rows and triangles join it.

A fast summary is unscaled, and must pass the guard's range checks. A careful one has scaled
columns, and with graded weights its n rows are in general no triangle.
"""

from ..base.arena cimport Arena, take
from ..base.job cimport Job, Shape
from ..base.options cimport STIFF_ROWS, WEIGHTS, has
from ..base.requests cimport RankRule
from ..base.tasks cimport Team
from ..base.views cimport isize
from ..qr.elimination cimport ZEROS, Elimination, eliminate, multiply_by_upper, reverse_pivots
from ..qr.graded cimport (
    ALIKE,
    STORED_FOLDS,
    Grading,
    bound_rounding,
    is_live,
    start_grading,
    take_grading,
    weigh_as_bare,
)
from ..qr.pivoted cimport UNDO, Swaps, permute, take_swaps
from ..qr.reduction cimport reduce_tiles
from ..qr.scaling cimport (
    TARGET,
    ZERO_EXPONENT,
    RowScales,
    exponent_of,
    highest_of,
    in_safe_range,
    measure_columns,
    scale_column,
    scaled,
    unscaled_rows,
)
from ..qr.tile_set cimport Tiles, dots_of, one_tile
from ..rank.guard cimport STIFF, right_side_in_range
from ..simd.pack cimport *
from ..steps.sums cimport sum_of_squares
from ..tiles.matrix cimport of_tile
from ..tiles.prefetch cimport Lookahead
from ..tiles.tile cimport clear_below_diagonal, copy_rows, row_length
from .loader cimport CAREFUL, Tally, Way, reset_tally

ctypedef struct Summary:
    pack* rows  # a tile, with room below the triangle for the rows to fold
    isize n, k, ld, height
    bint weighted
    reals* rss  # for each column of b, the sum of squares that has left the triangle
    reals* bulk  # see right_side_in_range
    reals* exponents  # of all columns, if careful
    reals* levels  # of the triangle's rows, if careful and weighted
    reals* peaks  # each column's largest entry without the weights, if fast and weighted
    reals folds  # the longest chain of careful folds behind it, if weighted
    Tally tally

# The stage that folds rows into summaries.
ctypedef struct Folder:
    const RankRule* rule
    bint stiff  # its rows are summaries, which stand for any number of others
    Team* team
    reals* exponents
    reals* weights
    Swaps column_swaps
    Swaps row_swaps
    Grading grading
    pack* upper  # for an elimination: n + 1 rows of n


cdef inline isize summary_ld(Shape shape) noexcept nogil:
    return row_length(shape.n + shape.k)


cdef inline isize count_sums(const Summary* summary) noexcept nogil:
    return summary.n + 3 * summary.k + (2 * summary.n if summary.weighted else 0)


cdef inline void lay_out_summary(
    Summary* summary, Arena* arena, const Job* job, pack* rows
) noexcept nogil:
    summary.rows, summary.n, summary.k = rows, job.shape.n, job.shape.k
    summary.ld, summary.weighted = summary_ld(job.shape), has(job.options, WEIGHTS)
    summary.rss = <reals*>take(arena, count_sums(summary), sizeof(reals))
    if summary.rss != NULL:
        summary.bulk, summary.exponents = summary.rss + summary.k, summary.rss + 2 * summary.k
        summary.levels = summary.exponents + summary.n + summary.k
        summary.peaks = summary.levels + summary.n


cdef inline Summary* take_summaries(Arena* arena, const Job* job, isize count) noexcept nogil:
    cdef Summary* summaries = <Summary*>take(arena, count, sizeof(Summary))
    cdef Summary unplaced
    cdef isize i
    for i in range(count):
        lay_out_summary(
            summaries + i if summaries != NULL else &unplaced, arena, job,
            <pack*>take(arena, job.shape.n * summary_ld(job.shape), sizeof(pack)),
        )
    return summaries


cdef inline void lay_out_folder(
    Folder* folder, Arena* arena, const Job* job, const RankRule* rule, isize rows
) noexcept nogil:
    cdef isize n = job.shape.n
    folder.rule, folder.stiff, folder.team = rule, has(job.options, STIFF_ROWS), job.team
    folder.exponents = <reals*>take(arena, n + job.shape.k, sizeof(reals))
    folder.weights = <reals*>take(arena, n, sizeof(reals))
    folder.column_swaps = take_swaps(arena, n)
    folder.row_swaps = take_swaps(arena, n)
    if has(job.options, WEIGHTS):
        folder.grading = take_grading(arena, rows, n)
        folder.upper = <pack*>take(arena, (n + 1) * n, sizeof(pack))


cdef inline void reset_summary(Summary* summary, Way way) noexcept nogil:
    cdef bint careful = way == CAREFUL
    cdef isize c
    summary.height, summary.folds = 0, splat(0)
    for c in range(summary.k):
        summary.rss[c] = summary.bulk[c] = splat(0)
    for c in range(summary.n + summary.k if careful else 0):
        summary.exponents[c] = splat(ZERO_EXPONENT)
    for c in range(summary.n if summary.weighted else 0):
        summary.levels[c], summary.peaks[c] = splat(ZERO_EXPONENT), splat(0)
    reset_tally(&summary.tally)
    summary.tally.peaks = only_if(summary.weighted, summary.peaks)


cdef inline void copy_summary(Summary* source, Summary* target) noexcept nogil:
    cdef isize c
    copy_rows(source.rows, target.rows, source.height * source.ld)
    for c in range(count_sums(source)):
        target.rss[c] = source.rss[c]
    target.height, target.tally, target.folds = source.height, source.tally, source.folds
    target.tally.peaks = only_if(target.weighted, target.peaks)


cdef inline void settle_rows(Summary* summary, isize rows, isize first) noexcept nogil:
    """After a reduction: add what is left below the triangle to the sums from column `first` on."""
    cdef isize c, ld = summary.ld, n = summary.n
    for c in range(first, summary.k if rows > n else 0):
        summary.rss[c] = summary.rss[c] + sum_of_squares(
            summary.rows + n * ld + n + c, ld, rows - n
        )
    summary.height = min(rows, n)


cdef inline void fold_fast(
    Folder* folder, Summary* summaries, Tiles tiles, isize added, Lookahead* ahead
) noexcept nogil:
    """Fold in the rows just below each triangle, which is empty or whole."""
    cdef Summary* summary = summaries
    cdef isize t, n = summary.n, height = summary.height, rows = height + added
    cdef bint summed = rows > n > 0 and summary.k > 0
    reduce_tiles(tiles, rows, height, n, n + summary.k, ahead, folder.team)
    for t in range(tiles.count):
        summary = summaries + t
        if summed:
            # reduce_tiles leaves out the row that would be the next head.
            summary.rss[0] = summary.rss[0] + dots_of(summary.rows, tiles.ld)[n].re
            if height == 0:
                summary.rss[0] = add_square(summary.rows[n * tiles.ld + n], summary.rss[0])
        settle_rows(summary, rows, 1 if summed else 0)


cdef inline void raise_exponent(Summary* summary, isize c, reals exponent) noexcept nogil:
    cdef reals change = summary.exponents[c] - exponent
    if bits(change == splat(0)) != ALL_LANES:
        scale_column(summary.rows + c, summary.ld, summary.height, unscaled_rows(), change)
        if c >= summary.n:
            summary.rss[c - summary.n] = scaled(summary.rss[c - summary.n], change + change)
    summary.exponents[c] = exponent


cdef inline void align_rows(
    Folder* folder, Summary* summary, isize added, RowScales scales
) noexcept nogil:
    """Scale the triangle and the unscaled rows below it alike."""
    cdef isize c, ld = summary.ld
    cdef pack* block = summary.rows + summary.height * ld
    cdef reals* found = folder.exponents
    measure_columns(block, ld, added, summary.n + summary.k, scales, found)
    for c in range(summary.n + summary.k):
        raise_exponent(summary, c, larger(summary.exponents[c], found[c]))
        scale_column(block + c, ld, added, scales, -summary.exponents[c])


cdef inline void settle_empty_rows(Summary* summary, isize rows, reals* levels) noexcept nogil:
    """Where a row of the matrix is all zeros, b is a residual, which may dwarf the other rows."""
    cdef isize i, c, n = summary.n
    cdef pack* line
    cdef mask empty
    for i in range(rows):
        line, empty, c = summary.rows + i * summary.ld, every_lane(), n
        while c and bits(empty):
            c -= 1
            empty = empty & (modulus_bound(line[c]) == splat(0))
        levels[i] = choose(empty, splat(ZERO_EXPONENT), levels[i])
        for c in range(summary.k if bits(empty) else 0):
            summary.rss[c] = add_square(keep(empty, line[n + c]), summary.rss[c])
            line[n + c] = keep(~empty, line[n + c])


cdef inline void fold_weighted(
    Folder* folder, Summary* summary, isize added, reals* levels
) noexcept nogil:
    """Graded lanes are eliminated before the reflections, and multiplied out after them."""
    cdef isize i, n = summary.n, ld = summary.ld, rows = summary.height + added
    cdef Grading* grading = &folder.grading
    cdef Elimination work = Elimination(
        of_tile(summary.rows, ld), rows, n, n + summary.k, of_tile(folder.upper, n), grading,
        folder.weights, &folder.column_swaps, &folder.row_swaps, folder.team,
    )
    cdef reals rank, folds = summary.folds + splat(STORED_FOLDS if folder.stiff else 0)
    for i in range(rows):
        grading.levels[i] = summary.levels[i] if i < summary.height else levels[i - summary.height]
    settle_empty_rows(summary, rows, grading.levels)
    # A lane that only waits for its neighbours gains no rows, and must not count their folds.
    summary.folds = summary.folds + keep(
        is_live(highest_of(grading.levels + summary.height, added)), splat(1)
    )
    start_grading(grading, work.matrix, rows, n)
    if bits(grading.graded):
        bound_rounding(grading, work.matrix, rows, n, folds, folder.rule)
        weigh_as_bare(grading, n, folder.weights)
        eliminate(&work, &rank)
        reverse_pivots(&work, rank)
    summary.height = 0
    fold_fast(folder, summary, one_tile(summary.rows, ld), rows, NULL)
    clear_below_diagonal(summary.rows, ld, summary.height, n)
    if bits(grading.graded):
        multiply_by_upper(&work, ZEROS, folder.upper + n * n)
        permute(&folder.column_swaps, summary.rows, 1, summary.height, ld, UNDO)
    for i in range(summary.height):
        summary.levels[i] = choose(grading.graded, grading.levels[i], grading.heaviest)


cdef inline compiled_once fold_aligned(
    Folder* folder, Summary* summary, isize added, reals* levels
) noexcept nogil:
    """The careful fold. `levels` are those of the added rows."""
    if summary.weighted:
        fold_weighted(folder, summary, added, levels)
    else:
        fold_fast(folder, summary, one_tile(summary.rows, summary.ld), added, NULL)
        clear_below_diagonal(summary.rows, summary.ld, summary.height, summary.n)


cdef inline compiled_once merge_summaries(
    Folder* folder, Summary* summary, Summary* other, Way way
) noexcept nogil:
    """Fold another summary, which stays as it is, into this one."""
    cdef isize c, lane, n = summary.n, ld = summary.ld
    cdef pack* block = summary.rows + summary.height * ld
    cdef reals change
    copy_rows(other.rows, block, other.height * ld)
    for lane in range(LANES):
        summary.tally.count[lane] += other.tally.count[lane]
    if way == CAREFUL:
        for c in range(n + summary.k):
            raise_exponent(summary, c, larger(summary.exponents[c], other.exponents[c]))
            change = other.exponents[c] - summary.exponents[c]
            scale_column(block + c, ld, other.height, unscaled_rows(), change)
            if c >= n:
                summary.rss[c - n] = summary.rss[c - n] + scaled(other.rss[c - n], change + change)
        summary.folds = larger(summary.folds, other.folds)
        fold_aligned(folder, summary, other.height, other.levels)
        return
    for c in range(summary.k):
        summary.rss[c] = summary.rss[c] + other.rss[c]
        summary.bulk[c] = summary.bulk[c] + other.bulk[c]
    for c in range(n if summary.weighted else 0):
        summary.peaks[c] = larger(summary.peaks[c], other.peaks[c])
    summary.tally.lightest = smaller(summary.tally.lightest, other.tally.lightest)
    summary.tally.heaviest = larger(summary.tally.heaviest, other.tally.heaviest)
    clear_below_diagonal(block, ld, other.height, n)
    fold_fast(folder, summary, one_tile(summary.rows, ld), other.height, NULL)


cdef inline unsigned check_inputs(Summary* summary, unsigned* in_range) noexcept nogil:
    """The lanes of a fast summary whose weights, and at least one column of b, were in range.

    in_range[c] gets the lanes for which that holds of column c.
    """
    cdef Tally* tally = &summary.tally
    cdef unsigned weights = ALL_LANES, stiff = 0, passed = 0
    cdef pack* side
    cdef isize c
    if summary.weighted:
        weights = bits((tally.lightest > splat(TINY)) & in_safe_range(tally.heaviest))
        stiff = bits(has_stiff_weights(summary))
    for c in range(summary.k):
        side = summary.rows + summary.n + c
        in_range[c] = weights & bits(right_side_in_range(
            side, summary.ld, summary.height, summary.rss[c], summary.bulk[c]
        ))
        if stiff:  # the heavy rows' rounding must leave rss 11 digits, or 4 in single precision
            in_range[c] &= ~stiff | bits(
                sum_of_squares(side, summary.ld, summary.height)
                <= summary.rss[c] * splat(2.0 ** (30 if DOUBLE else 20))
            )
        passed |= in_range[c]
    return passed if summary.k else weights


cdef inline mask has_stiff_weights(Summary* summary) noexcept nogil:
    return summary.tally.heaviest > summary.tally.lightest * splat(STIFF)


cdef inline mask has_unlike_weights(Summary* summary) noexcept nogil:
    """Of a fast summary, which does not know which of its rows are the light ones."""
    return summary.tally.heaviest > summary.tally.lightest * splat(4 << 2 * ALIKE)


cdef inline compiled_once make_careful(Folder* folder, Summary* summary) noexcept nogil:
    """Turn a fast summary that is in range into a careful one."""
    cdef reals* found = folder.exponents
    cdef isize c, n = summary.n, ld = summary.ld
    clear_below_diagonal(summary.rows, ld, summary.height, n)
    measure_columns(summary.rows, ld, summary.height, n + summary.k, unscaled_rows(), found)
    for c in range(n + summary.k):
        if c >= n:
            found[c] = larger(found[c], exponent_of(root(summary.rss[c - n])) - splat(TARGET))
        summary.exponents[c] = splat(0)
        raise_exponent(summary, c, found[c])
    for c in range(n if summary.weighted else 0):
        summary.levels[c] = exponent_of(root(summary.tally.heaviest))
