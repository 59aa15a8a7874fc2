"""A triangle that stands for all the rows folded into it, and how rows and triangles join it.

An UNSCALED partial QR must pass the guard's range checks. A SCALED_PIVOTED one has scaled columns,
and with graded weights its n rows are in general no triangle.
"""

from ..base.arena cimport Arena, take
from ..base.job cimport Job, Shape
from ..base.options cimport WEIGHTS, has
from ..base.tasks cimport Team
from ..base.views cimport isize
from ..qr.graded cimport ALIKE, Grading
from ..qr.pivoted cimport Swaps
from ..qr.reduction cimport reduce_tiles
from ..qr.scaling cimport (
    ZERO_EXPONENT,
    RowScales,
    in_safe_range,
    measure_columns,
    scale_column,
    scaled,
    unscaled_rows,
)
from ..qr.tile_set cimport Tiles, dots_of
from ..rank.guard cimport STIFF_RATIO, right_side_in_range
from ..rank.request cimport RankRule
from ..simd.pack cimport *
from ..steps.sums cimport sum_of_squares
from ..tiles.prefetch cimport Lookahead
from ..tiles.tile cimport copy_packs, row_length
from .loader cimport SCALED_PIVOTED, Tally, Variant, reset_tally

# [R | Qᴴb] for the rows folded so far, with a system in each lane.
ctypedef struct PartialQR:
    pack* rows  # a tile, with room below the triangle for the rows to fold
    isize n, k, ld, height  # `height` counts the triangle's rows, which are at most n
    bint weighted
    reals* rss  # for each column of b, the sum of squares that has left the triangle
    reals* rhs_size  # for each column of b, a size that is 0 only if all its entries were
    reals* exponents  # of all columns, if scaled
    reals* levels  # of the triangle's rows, if scaled and weighted
    reals* peaks  # each column's largest entry without the weights, if unscaled and weighted
    reals folds  # the longest chain of scaled folds behind it, if weighted
    Tally tally

# The second stage of a fit, which folds rows into a partial QR.
ctypedef struct RowUpdater:
    const RankRule* rule
    bint stiff_rows  # its rows are those of partial QRs, and may differ greatly in size
    Team* team
    reals* exponents  # scratch for n + k
    reals* weights  # by which an elimination pivots its columns
    Swaps column_swaps
    Swaps row_swaps
    Grading grading
    pack* upper  # for an elimination: n + 1 rows of n

# Folds the `added` rows below a scaled triangle into it. They must be scaled as it is, which
# `align_rows` does. `levels` are theirs, and are read only if the rows are weighted.
cdef extern void fold_aligned(
    RowUpdater* updater, PartialQR* qr, isize added, reals* levels
) noexcept nogil

# Folds `other`, which stays as it is, into `qr`, whose tile needs room for both. Both must be of
# the given variant.
cdef extern void merge_partial_qrs(
    RowUpdater* updater, PartialQR* qr, PartialQR* other, Variant variant
) noexcept nogil

# Turns an UNSCALED partial QR into a SCALED_PIVOTED one, which is valid in the lanes that were in
# range.
cdef extern void scale_partial_qr(RowUpdater* updater, PartialQR* qr) noexcept nogil

# Takes the scratch for tiles of up to so many rows, the triangle's included.
cdef extern void lay_out_updater(
    RowUpdater* updater, Arena* arena, const Job* job, const RankRule* rule, isize rows
) noexcept nogil


cdef inline isize augmented_ld(Shape shape) noexcept nogil:
    """Return the `ld` of a tile of [a | b]."""
    return row_length(shape.n + shape.k)


cdef inline isize count_sums(const PartialQR* qr) noexcept nogil:
    """Count the reals that lie in one piece from qr.rss on."""
    return qr.n + 3 * qr.k + (2 * qr.n if qr.weighted else 0)


cdef inline void lay_out_partial_qr(
    PartialQR* qr, Arena* arena, const Job* job, pack* rows
) noexcept nogil:
    """Take the sums of a partial QR whose triangle is to lie in the tile `rows`."""
    qr.rows, qr.n, qr.k = rows, job.shape.n, job.shape.k
    qr.ld, qr.weighted = augmented_ld(job.shape), has(job.options, WEIGHTS)
    qr.rss = <reals*>take(arena, count_sums(qr), sizeof(reals))
    if qr.rss != NULL:
        qr.rhs_size, qr.exponents = qr.rss + qr.k, qr.rss + 2 * qr.k
        qr.levels = qr.exponents + qr.n + qr.k
        qr.peaks = qr.levels + qr.n


cdef inline PartialQR* take_partial_qrs(Arena* arena, const Job* job, isize count) noexcept nogil:
    """Take so many partial QRs for storage. They have no room to fold rows."""
    cdef PartialQR* qrs = <PartialQR*>take(arena, count, sizeof(PartialQR))
    cdef PartialQR unplaced
    cdef isize i
    for i in range(count):
        lay_out_partial_qr(
            qrs + i if qrs != NULL else &unplaced, arena, job,
            <pack*>take(arena, job.shape.n * augmented_ld(job.shape), sizeof(pack)),
        )
    return qrs


cdef inline void reset_partial_qr(PartialQR* qr, Variant variant) noexcept nogil:
    """Make it the partial QR of no rows."""
    cdef bint pivoted = variant == SCALED_PIVOTED
    cdef isize c
    qr.height, qr.folds = 0, splat(0)
    for c in range(qr.k):
        qr.rss[c] = qr.rhs_size[c] = splat(0)
    if pivoted:
        for c in range(qr.n + qr.k):
            qr.exponents[c] = splat(ZERO_EXPONENT)
    if qr.weighted:
        for c in range(qr.n):
            qr.levels[c], qr.peaks[c] = splat(ZERO_EXPONENT), splat(0)
    reset_tally(&qr.tally)
    qr.tally.peaks = only_if(qr.weighted, qr.peaks)


cdef inline void copy_partial_qr(PartialQR* source, PartialQR* target) noexcept nogil:
    """Copy a partial QR into another of the same job."""
    cdef isize c
    copy_packs(source.rows, target.rows, source.height * source.ld)
    for c in range(count_sums(source)):
        target.rss[c] = source.rss[c]
    target.height, target.tally, target.folds = source.height, source.tally, source.folds
    target.tally.peaks = only_if(target.weighted, target.peaks)


cdef inline void sum_remaining_rows(PartialQR* qr, isize rows, isize first) noexcept nogil:
    """After a reduction of so many rows, add what is left of b below the triangle to qr.rss.

    That is done from b's column `first` on. It also sets the triangle's height.
    """
    cdef isize c, ld = qr.ld, n = qr.n
    if rows > n:
        for c in range(first, qr.k):
            qr.rss[c] = qr.rss[c] + sum_of_squares(qr.rows + n * ld + n + c, ld, rows - n)
    qr.height = min(rows, n)


cdef inline void fold_unpivoted(
    RowUpdater* updater, PartialQR* qrs, Tiles tiles, isize added, Lookahead* ahead
) noexcept nogil:
    """Fold in the `added` rows just below each tile's triangle, which must be empty or whole.

    `qrs` has a partial QR for each tile.
    """
    cdef PartialQR* qr = qrs
    cdef isize t, n = qr.n, height = qr.height, rows = height + added
    cdef bint summed = rows > n > 0 and qr.k > 0
    reduce_tiles(tiles, rows, height, n, n + qr.k, ahead, updater.team)
    for t in range(tiles.count):
        qr = qrs + t
        if summed:
            # reduce_tiles leaves out the row that would be the next head.
            qr.rss[0] = qr.rss[0] + dots_of(qr.rows, tiles.ld)[n].re
            if height == 0:
                qr.rss[0] = add_square(qr.rows[n * tiles.ld + n], qr.rss[0])
        sum_remaining_rows(qr, rows, 1 if summed else 0)


cdef inline void raise_exponent(PartialQR* qr, isize c, reals exponent) noexcept nogil:
    """Rescale column c of a scaled triangle, and its rss, so that it has this exponent."""
    cdef reals change = qr.exponents[c] - exponent
    if bits(change == splat(0)) != ALL_LANES:
        scale_column(qr.rows + c, qr.ld, qr.height, unscaled_rows(), change)
        if c >= qr.n:
            qr.rss[c - qr.n] = scaled(qr.rss[c - qr.n], change + change)
    qr.exponents[c] = exponent


cdef inline void align_rows(
    RowUpdater* updater, PartialQR* qr, isize added, RowScales scales
) noexcept nogil:
    """Scale the triangle and the `added` rows below it alike, applying those rows' own scales."""
    cdef isize c, ld = qr.ld
    cdef pack* block = qr.rows + qr.height * ld
    cdef reals* found = updater.exponents
    measure_columns(block, ld, added, qr.n + qr.k, scales, found)
    for c in range(qr.n + qr.k):
        raise_exponent(qr, c, larger(qr.exponents[c], found[c]))
        scale_column(block + c, ld, added, scales, -qr.exponents[c])


cdef inline mask has_stiff_weights(PartialQR* qr) noexcept nogil:
    """Return the lanes of an unscaled partial QR whose weights are over STIFF_RATIO apart."""
    return qr.tally.heaviest > qr.tally.lightest * splat(STIFF_RATIO)


cdef inline mask has_unlike_weights(PartialQR* qr) noexcept nogil:
    """Return the lanes of an unscaled partial QR whose rows would count as graded.

    It does not know which of its rows are the light ones.
    """
    return qr.tally.heaviest > qr.tally.lightest * splat(4 << 2 * ALIKE)


cdef inline unsigned check_inputs(PartialQR* qr, unsigned* in_range) noexcept nogil:
    """Return the lanes of an unscaled partial QR whose weights and some column of b were in range.

    in_range[c] gets the lanes for which that holds of column c.
    """
    cdef Tally* tally = &qr.tally
    cdef unsigned weights = ALL_LANES, stiff = 0, passed = 0
    cdef pack* side
    cdef isize c
    if qr.weighted:
        weights = bits((tally.lightest > splat(TINY)) & in_safe_range(tally.heaviest))
        stiff = bits(has_stiff_weights(qr))
    for c in range(qr.k):
        side = qr.rows + qr.n + c
        in_range[c] = weights & bits(right_side_in_range(
            side, qr.ld, qr.height, qr.rss[c], qr.rhs_size[c]
        ))
        if stiff:  # the heavy rows' rounding must leave rss 11 digits, or 4 in single precision
            in_range[c] &= ~stiff | bits(
                sum_of_squares(side, qr.ld, qr.height)
                <= qr.rss[c] * splat(2.0 ** (30 if DOUBLE else 20))
            )
        passed |= in_range[c]
    return passed if qr.k else weights
