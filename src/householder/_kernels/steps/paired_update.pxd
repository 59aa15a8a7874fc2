"""The trailing update of narrow real tiles by two reflectors to a pass.

A pass with one reflector stores an entry for every two multiply-adds. On a Zen 3 a store and a
multiply-add compete for a port, so it takes as long as a pass with two reflectors. Each pass also
forms the next products, which on so few columns beats the blocks of block_update.pxd.
"""

from ..base.tuning cimport PAIRED_SWEEP, WIDEST_PAIRED
from ..base.views cimport isize
from ..simd.pack cimport *
from ..tiles.prefetch cimport Cursor, Drip, fetch_next, take_cursor
from .reflector cimport Reflector
from .trailing_update cimport UPDATE, UPDATE_AND_MULTIPLY, Sweeping, needs_two_sums, reflect_head

# A tile, whose reflectors j and j + 1 make a pair for each even j.
ctypedef struct Pairs:
    pack* tile
    isize ld, rows
    isize height  # of the triangle into which the rows are folded, or 0
    Reflector* reflectors
    pack* dots  # the running products; a finished pair leaves that of its two tails at j
    Drip* drip


cdef inline isize tails_row(Pairs pairs, isize j) noexcept nogil:
    """The first row below both heads of pair j."""
    return pairs.height if pairs.height else j + 2


cdef inline pack link_of(Pairs pairs, isize j) noexcept nogil:
    """The entry of pair j's first tail in its second head's row. In a fold, that is 0."""
    return constant(0) if pairs.height else pairs.tile[(j + 1) * pairs.ld + j]


cdef inline inlined reflect_heads(
    Reflector* pair, pack link, pack cross, pack* head, isize ld, pack first, pack second,
    pack* gains, isize step,
) noexcept nogil:
    """Find a column's two gains from its products with the tails, and update its two heads.

    `cross` is the product of the two vectors, which brings the second product up to date.
    """
    cdef pack lower = head[ld]
    reflect_head(pair[0], head, first, gains)
    gains[step] = pair[1].weight * mul_add(cross, gains[0], mul_add(pair[1].head, lower, second))
    head[ld] = mul_add(pair[1].head, gains[step], mul_add(link, gains[0], lower))


cdef inline inlined lead_row(
    pack* row, pack gain, pack* sums, isize width, Cursor* cursor
) noexcept nogil:
    """Update a row's second entry by the first reflector, and add the row's products with it."""
    cdef pack first = row[0], second = mul_add(first, gain, row[1])
    cdef isize c
    fetch_next(cursor)
    row[1] = second
    sums[0], sums[1] = mul_add(second, first, sums[0]), mul_add(second, second, sums[1])
    for c in range(2, width):
        sums[c] = mul_add(second, row[c], sums[c])


cdef inline inlined begin_pair(Pairs pairs, isize j, isize width) noexcept nogil:
    """Apply reflector j to the next column alone, and multiply `width` columns from j by that.

    The products of the later columns wait where their own reflectors will lie.
    """
    cdef pack sums[WIDEST_PAIRED]
    cdef pack odd_sums[WIDEST_PAIRED]
    cdef isize c, ld = pairs.ld, rows = pairs.rows - tails_row(pairs, j)
    cdef pack* head = pairs.tile + j * ld + j + 1
    cdef pack* row = pairs.tile + tails_row(pairs, j) * ld + j
    cdef pack gain
    cdef Cursor cursor
    take_cursor(pairs.drip, rows, &cursor)
    reflect_head(pairs.reflectors[j], head, pairs.dots[j + 1], &gain)
    if not pairs.height:
        head[ld] = mul_add(head[ld - 1], gain, head[ld])
    for c in range(width):
        sums[c] = odd_sums[c] = constant(0)
    if needs_two_sums(width + 2, rows):
        while rows >= 2:
            lead_row(row, gain, sums, width, &cursor)
            lead_row(row + ld, gain, odd_sums, width, &cursor)
            row, rows = row + 2 * ld, rows - 2
        for c in range(width):
            sums[c] = sums[c] + odd_sums[c]
    while rows > 0:
        lead_row(row, gain, sums, width, &cursor)
        row, rows = row + ld, rows - 1
    pairs.dots[j], pairs.dots[j + 1] = sums[0], sums[1]
    for c in range(2, width):
        pairs.reflectors[j + c].head = sums[c]


cdef inline inlined finish_row(
    pack* row, isize offset, pack* gains, pack* sums, isize width, Sweeping sweeping,
    Cursor* cursor,
) noexcept nogil:
    """Update `width` entries of a row by both reflectors, and maybe multiply by the next tail."""
    cdef pack first = row[0], second = row[1], following, value
    cdef isize c
    fetch_next(cursor)
    for c in range(width):
        value = mul_add(second, gains[width + c], mul_add(first, gains[c], row[offset + c]))
        row[offset + c] = value
        if sweeping == UPDATE_AND_MULTIPLY:
            if c == 0:
                following = row[2]
            sums[c] = mul_add(following, value, sums[c])


cdef inline inlined finish_pair(Pairs pairs, isize j, isize offset, isize width) noexcept nogil:
    """Apply a pair that was begun to columns from j + offset on, and multiply them by j + 2."""
    cdef pack gains[2 * PAIRED_SWEEP]
    cdef pack sums[PAIRED_SWEEP]
    cdef pack odd_sums[PAIRED_SWEEP]
    cdef Reflector pair[2]
    cdef isize c, ld = pairs.ld, rows = pairs.rows - tails_row(pairs, j)
    cdef pack* row = pairs.tile + tails_row(pairs, j) * ld + j
    cdef pack* dots = pairs.dots + j + offset
    cdef Cursor cursor
    take_cursor(pairs.drip, rows, &cursor)
    pair[0], pair[1] = pairs.reflectors[j], pairs.reflectors[j + 1]
    cdef pack link = link_of(pairs, j), cross = mul_add(pair[1].head, link, pairs.dots[j])
    for c in range(width):
        reflect_heads(
            pair, link, cross, pairs.tile + j * ld + j + offset + c, ld, dots[c],
            pairs.reflectors[j + offset + c].head, gains + c, width,
        )
        sums[c] = odd_sums[c] = constant(0)
    if not pairs.height:  # the next reflector's head stays out of the products
        finish_row(row, offset, gains, sums, width, UPDATE, &cursor)
        row, rows = row + ld, rows - 1
    if needs_two_sums(4 * width, rows):
        while rows >= 2:
            finish_row(row, offset, gains, sums, width, UPDATE_AND_MULTIPLY, &cursor)
            finish_row(row + ld, offset, gains, odd_sums, width, UPDATE_AND_MULTIPLY, &cursor)
            row, rows = row + 2 * ld, rows - 2
        for c in range(width):
            sums[c] = sums[c] + odd_sums[c]
    while rows > 0:
        finish_row(row, offset, gains, sums, width, UPDATE_AND_MULTIPLY, &cursor)
        row, rows = row + ld, rows - 1
    for c in range(width):
        dots[c] = sums[c]
