"""A triangle that stands for all the rows folded into it, and how rows and triangles join it.

A fast summary is unscaled, and must pass the guard's range checks. A careful one has scaled
columns, and with weights its triangle's columns are in any order.
"""

from libc.math cimport INFINITY, ldexp
from libc.stdint cimport int64_t

from .fold cimport Tiles, dots_of, one_tile, reduce_tiles
from .graded cimport ALIKE, Grading, is_live, lightest_of, start_grading, take_grading
from .guard cimport right_side_in_range
from .job cimport Job, address, isize
from .lookahead cimport Lookahead
from .matrix cimport of_tile
from .pack cimport *
from .pivoted cimport Swaps, factor_lanes, permute, take_swaps, unscaled_weight
from .rank cimport rounding_level
from .scaling cimport (
    TARGET,
    ZERO_EXPONENT,
    RowScales,
    exponent_of,
    highest_of,
    in_safe_range,
    is_poisoned,
    measure_columns,
    restore_column,
    scale_column,
    scaled,
    unscaled_rows,
)
from .source cimport Tally, count_of, reset_tally
from .tile cimport (
    Lanes,
    clear_below_diagonal,
    fill,
    lane_system,
    row_length,
    scatter,
    store_integer,
)
from .update cimport sum_of_squares
from .work cimport Arena, take

cdef enum:
    # Weights further apart than this would cost light rows more than three digits (two in single
    # precision) without pivots.
    STIFF = 1 << (13 + 7 * DOUBLE)

ctypedef struct Summary:
    pack* rows  # a tile, with room below the triangle for the rows to fold
    isize height
    reals* rss  # for each column of b, the sum of squares that has left the triangle
    reals* bulk  # see right_side_in_range
    reals* exponents  # of all columns, if careful
    reals* levels  # of the triangle's rows, if careful and weighted
    Tally tally

ctypedef struct FoldScratch:
    reals* exponents
    reals* weights
    Swaps column_swaps
    Swaps row_swaps
    Grading grading


cdef inline isize count_sums(const Job* job) noexcept nogil:
    return job.n + 3 * job.k + (job.n if job.weights.data != NULL else 0)


cdef inline void lay_out_summary(
    Summary* summary, Arena* arena, const Job* job, pack* rows
) noexcept nogil:
    summary.rows = rows
    summary.rss = <reals*>take(arena, count_sums(job), sizeof(reals))
    if summary.rss != NULL:
        summary.bulk, summary.exponents = summary.rss + job.k, summary.rss + 2 * job.k
        summary.levels = summary.exponents + job.n + job.k


cdef inline FoldScratch take_fold_scratch(Arena* arena, const Job* job, isize rows) noexcept nogil:
    cdef FoldScratch scratch
    scratch.exponents = <reals*>take(arena, job.n + job.k, sizeof(reals))
    scratch.weights = <reals*>take(arena, job.n, sizeof(reals))
    scratch.column_swaps = take_swaps(arena, job.n)
    scratch.row_swaps = take_swaps(arena, job.n)
    if job.weights.data != NULL:
        scratch.grading = take_grading(arena, rows, job.n)
    return scratch


cdef inline isize summary_ld(const Job* job) noexcept nogil:
    return row_length(job.n + job.k)


cdef inline Summary* take_summaries(Arena* arena, const Job* job, isize count) noexcept nogil:
    cdef Summary* summaries = <Summary*>take(arena, count, sizeof(Summary))
    cdef Summary unplaced
    cdef isize i
    for i in range(count):
        lay_out_summary(
            summaries + i if summaries != NULL else &unplaced, arena, job,
            <pack*>take(arena, job.n * summary_ld(job), sizeof(pack)),
        )
    return summaries


cdef inline void reset_summary(const Job* job, Summary* summary, bint careful) noexcept nogil:
    cdef isize c
    summary.height = 0
    for c in range(job.k):
        summary.rss[c] = summary.bulk[c] = splat(0)
    for c in range(job.n + job.k if careful else 0):
        summary.exponents[c] = splat(ZERO_EXPONENT)
    for c in range(job.n if careful and job.weights.data != NULL else 0):
        summary.levels[c] = splat(ZERO_EXPONENT)
    reset_tally(&summary.tally)


cdef inline void copy_rows(pack* source, pack* target, isize count) noexcept nogil:
    cdef isize i
    for i in range(count):
        target[i] = source[i]


cdef inline void copy_summary(const Job* job, Summary* source, Summary* target) noexcept nogil:
    cdef isize c
    copy_rows(source.rows, target.rows, source.height * summary_ld(job))
    for c in range(count_sums(job)):
        target.rss[c] = source.rss[c]
    target.height, target.tally = source.height, source.tally


cdef inline void settle_rows(const Job* job, Summary* summary, isize rows, isize c) noexcept nogil:
    """After a reduction: add what is left below the triangle to the sums from column c on."""
    cdef isize ld = summary_ld(job), n = job.n
    for c in range(c, job.k if rows > n else 0):
        summary.rss[c] = summary.rss[c] + sum_of_squares(
            summary.rows + n * ld + n + c, ld, rows - n
        )
    summary.height = min(rows, n)


cdef inline void fold_fast(
    const Job* job, Summary* summaries, Tiles tiles, isize added, Lookahead* ahead
) noexcept nogil:
    """Fold in the rows just below each triangle, which is empty or whole."""
    cdef isize t, n = job.n, height = summaries.height, rows = height + added
    cdef Summary* summary
    cdef bint summed = rows > n > 0 and job.k > 0
    reduce_tiles(tiles, rows, height, n, n + job.k, ahead, job.team)
    for t in range(tiles.count):
        summary = summaries + t
        if summed:
            # reduce_tiles leaves out the row that would be the next head.
            summary.rss[0] = summary.rss[0] + dots_of(summary.rows, tiles.ld)[n].re
            if height == 0:
                summary.rss[0] = add_square(summary.rows[n * tiles.ld + n], summary.rss[0])
        settle_rows(job, summary, rows, summed)


cdef inline void raise_exponent(
    const Job* job, Summary* summary, isize c, reals exponent
) noexcept nogil:
    cdef reals change = summary.exponents[c] - exponent
    if bits(change == splat(0)) != ALL_LANES:
        scale_column(summary.rows + c, summary_ld(job), summary.height, unscaled_rows(), change)
        if c >= job.n:
            summary.rss[c - job.n] = scaled(summary.rss[c - job.n], change + change)
    summary.exponents[c] = exponent


cdef inline void align_rows(
    const Job* job, Summary* summary, isize added, RowScales scales, reals* found
) noexcept nogil:
    """Scale the triangle and the unscaled rows below it alike."""
    cdef isize c, ld = summary_ld(job)
    cdef pack* block = summary.rows + summary.height * ld
    measure_columns(block, ld, added, job.n + job.k, scales, found)
    for c in range(job.n + job.k):
        raise_exponent(job, summary, c, larger(summary.exponents[c], found[c]))
        scale_column(block + c, ld, added, scales, -summary.exponents[c])


cdef inline outlined fold_aligned(
    const Job* job, Summary* summary, isize added, reals* levels, FoldScratch* scratch
) noexcept nogil:
    """The careful fold. Weighted rows may be graded, so they get row and column pivots.

    `levels` are those of the added rows.
    """
    cdef isize c, n = job.n, ld = summary_ld(job), rows = summary.height + added
    cdef bint pivoted = job.weights.data != NULL
    cdef reals highest = highest_of(summary.exponents, n)
    cdef Grading* grading = &scratch.grading
    if pivoted:
        for c in range(rows):
            grading.levels[c] = (
                summary.levels[c] if c < summary.height else levels[c - summary.height]
            )
        # The rows of a stiff job are summaries, which stand for any number of others.
        start_grading(grading, of_tile(summary.rows, ld), rows, n, rounding_level(
            job, splat(INFINITY) if job.stiff else count_of(&summary.tally)
        ))
        for c in range(n):
            scratch.weights[c] = unscaled_weight(summary.exponents[c], highest)
        factor_lanes(
            summary.rows, ld, rows, n, n + job.k, scratch.weights, &scratch.column_swaps,
            &scratch.row_swaps, job.team, grading,
        )
        settle_rows(job, summary, rows, 0)
        for c in range(summary.height):
            summary.levels[c] = choose(grading.graded, grading.levels[c], grading.heaviest)
    else:
        fold_fast(job, summary, one_tile(summary.rows, ld), added, NULL)
    clear_below_diagonal(summary.rows, ld, summary.height, n)
    if pivoted:
        permute(&scratch.column_swaps, summary.rows, 1, summary.height, ld, True)


cdef inline outlined merge_summaries(
    const Job* job, Summary* summary, Summary* other, FoldScratch* scratch, bint careful
) noexcept nogil:
    """Fold another summary, which stays as it is, into this one."""
    cdef isize c, lane, n = job.n, ld = summary_ld(job)
    cdef pack* block = summary.rows + summary.height * ld
    cdef reals change
    copy_rows(other.rows, block, other.height * ld)
    for lane in range(LANES):
        summary.tally.count[lane] += other.tally.count[lane]
    if careful:
        for c in range(n + job.k):
            raise_exponent(job, summary, c, larger(summary.exponents[c], other.exponents[c]))
            change = other.exponents[c] - summary.exponents[c]
            scale_column(block + c, ld, other.height, unscaled_rows(), change)
            if c >= n:
                summary.rss[c - n] = summary.rss[c - n] + scaled(other.rss[c - n], change + change)
        fold_aligned(job, summary, other.height, other.levels, scratch)
        return
    for c in range(job.k):
        summary.rss[c] = summary.rss[c] + other.rss[c]
        summary.bulk[c] = summary.bulk[c] + other.bulk[c]
    summary.tally.lightest = smaller(summary.tally.lightest, other.tally.lightest)
    summary.tally.heaviest = larger(summary.tally.heaviest, other.tally.heaviest)
    clear_below_diagonal(block, ld, other.height, n)
    fold_fast(job, summary, one_tile(summary.rows, ld), other.height, NULL)


cdef inline unsigned check_inputs(
    const Job* job, Summary* summary, unsigned* in_range
) noexcept nogil:
    """The lanes of a fast summary whose weights, and at least one column of b, were in range.

    in_range[c] gets the lanes for which that holds of column c.
    """
    cdef Tally* tally = &summary.tally
    cdef unsigned weights = ALL_LANES, passed = 0
    cdef isize c
    if job.weights.data != NULL:
        weights = bits(
            in_safe_range(tally.lightest) & in_safe_range(tally.heaviest)
            & (tally.heaviest <= tally.lightest * splat(STIFF))
        )
    for c in range(job.k):
        in_range[c] = weights & bits(right_side_in_range(
            summary.rows + job.n + c, summary_ld(job), summary.height, summary.rss[c],
            summary.bulk[c],
        ))
        passed |= in_range[c]
    return passed if job.k else weights


cdef inline mask has_unlike_weights(Summary* summary) noexcept nogil:
    """Of a fast summary, which does not know which of its rows are the light ones."""
    return summary.tally.heaviest > summary.tally.lightest * splat(4 << 2 * ALIKE)


cdef inline outlined make_careful(const Job* job, Summary* summary, reals* found) noexcept nogil:
    """Turn a fast summary that is in range into a careful one."""
    cdef isize c, n = job.n, ld = summary_ld(job)
    clear_below_diagonal(summary.rows, ld, summary.height, n)
    measure_columns(summary.rows, ld, summary.height, n + job.k, unscaled_rows(), found)
    for c in range(n + job.k):
        if c >= n:
            found[c] = larger(found[c], exponent_of(root(summary.rss[c - n])) - splat(TARGET))
        summary.exponents[c] = splat(0)
        raise_exponent(job, summary, c, found[c])
    for c in range(n if job.weights.data != NULL else 0):
        summary.levels[c] = exponent_of(root(summary.tally.heaviest))


cdef inline outlined write_summary(
    const Job* job, Summary* summary, const Lanes* lanes, reals* shifts, unsigned chosen
) noexcept nogil:
    """Write a careful summary as n + 1 weighted rows with the same fit as the rows it took.

    The last row holds the residual norms. The weights keep the rows' levels, all moved alike if
    the rows would not be in range. `shifts` is scratch for n + 1.
    """
    cdef isize c, i, lane, system, n = job.n, ld = summary_ld(job)
    cdef reals exponent, shift, low = splat(INFINITY), high = splat(-INFINITY)
    cdef reals found, limit = -exponent_of(splat(TINY))
    cdef mask counted
    cdef isize weighted = summary.height if job.weights.data != NULL else 0
    shift = lightest_of(summary.levels, weighted)
    found = larger(shift, highest_of(summary.levels, weighted))
    shift = nearest_whole((shift + found) * splat(0.5))
    for i in range(n + 1):
        shifts[i] = -shift
        if i < weighted:
            shifts[i] = -choose(is_live(summary.levels[i]), summary.levels[i], shift)
    fill(summary.rows + summary.height * ld, ld, n + 1 - summary.height, n + job.k, constant(0))
    for c in range(n + job.k):
        if c >= n:
            summary.rows[n * ld + c] = as_pack(root(summary.rss[c - n]))
        measure_columns(summary.rows + c, ld, n + 1, 1, RowScales(NULL, shifts), &found)
        exponent = summary.exponents[c] + found + splat(TARGET)
        counted = ~is_poisoned(exponent) & (exponent > splat(ZERO_EXPONENT // 2))
        low = choose(counted, smaller(low, exponent), low)
        high = choose(counted, larger(high, exponent), high)
    # Lift subnormal columns, but never so far that another overflows. The weight is a double.
    shift = larger(keep(low < -limit, low + limit - splat(60)), high - limit)
    for i in range(n + 1):
        shifts[i] = smaller(larger(shift - shifts[i], splat(-510)), splat(510))
        for c in range(n + job.k):
            restore_column(summary.rows + i * ld + c, ld, 1, summary.exponents[c] - shifts[i])
    scatter(&job.x, lanes, 0, n + 1, n + job.k, summary.rows, ld, chosen)
    for lane in range(lanes.live):
        if chosen >> lane & 1:
            system = lane_system(lanes, lane)
            store_integer(&job.nobs, system, 0, <int64_t>summary.tally.count[lane])
            for i in range(n + 1):
                (<double*>address(&job.summary_weights, system, i, 0))[0] = ldexp(
                    1, 2 * <int>lanes_of(shifts + i)[lane]
                )
