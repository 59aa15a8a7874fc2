"""The trailing update of real tiles by two finished reflectors to a pass.

A pass with one reflector stores an entry for every two multiply-adds, and the first cache then
holds it to 55% of peak (Zen 3). With two it reaches 85%. Complex entries have work enough as it is.
"""

from ..base.tuning cimport SWEEP
from ..base.views cimport isize
from ..simd.pack cimport *
from ..tiles.prefetch cimport Lookahead, advance
from .reflector cimport Reflector
from .trailing_update cimport MULTIPLY, UPDATE, UPDATE_AND_MULTIPLY, WIDEST_SWEEP, Sweeping

cdef enum:
    HALF_SWEEP = SWEEP // 2

# A tile's first `count` reflectors, where reduce_tiles leaves them; `count` is even.
ctypedef struct Pairs:
    pack* tile
    isize ld, rows, height, count
    Reflector* reflectors
    pack* crosses  # at each even j, the product of tails j and j + 1 below both their heads
    Lookahead* ahead


cdef inline inlined pair_rows(
    pack* vectors, isize offset, isize ld, isize rows, pack* gains, pack* sums, isize width,
    Sweeping sweeping,
) noexcept nogil:
    """Update with the pair at `vectors` and multiply by the next; without an update, by this."""
    cdef bint update = sweeping != MULTIPLY, multiply = sweeping != UPDATE
    cdef pack* columns = vectors + offset
    cdef pack first, second, following, value
    cdef isize c, lead = 2 if update else 0
    for _ in range(rows):
        first, second = vectors[0], vectors[1]
        if multiply:
            following = vectors[lead]
        for c in range(width):
            value = columns[c]
            if update:
                value = mul_add(second, gains[width + c], mul_add(first, gains[c], value))
                columns[c] = value
            if multiply:
                sums[c] = mul_add(following, value, sums[c])
                sums[width + c] = mul_add(vectors[lead + 1], value, sums[width + c])
        vectors += ld
        columns += ld


cdef inline inlined apply_pairs_to(Pairs pairs, isize start, isize width) noexcept nogil:
    cdef pack gains[WIDEST_SWEEP]
    cdef pack sums[WIDEST_SWEEP]
    cdef pack link, cross
    cdef pack* heads
    cdef Reflector* pair
    cdef isize c, j, skipped, ld = pairs.ld, below = pairs.height if pairs.height else 2
    for c in range(2 * width):
        sums[c] = constant(0)
    pair_rows(
        pairs.tile + below * ld, start, ld, pairs.rows - below, gains, sums, width, MULTIPLY
    )
    for j in range(0, pairs.count, 2):
        advance(pairs.ahead)
        pair, heads = pairs.reflectors + j, pairs.tile + j * ld + start
        # Unless they fold into a triangle, the first tail reaches into the second head's row.
        link = constant(0) if pairs.height else pairs.tile[(j + 1) * ld + j]
        cross = mul_add(pair[1].head, link, pairs.crosses[j])
        for c in range(width):
            gains[c] = pair[0].weight * mul_add(
                pair[0].head, heads[c], mul_add(link, heads[ld + c], sums[c])
            )
            gains[width + c] = pair[1].weight * mul_add(
                cross, gains[c], mul_add(pair[1].head, heads[ld + c], sums[width + c])
            )
            heads[c] = mul_add(pair[0].head, gains[c], heads[c])
            heads[ld + c] = mul_add(
                pair[1].head, gains[width + c], mul_add(link, gains[c], heads[ld + c])
            )
            sums[c] = sums[width + c] = constant(0)
        below = pairs.height if pairs.height else j + 2
        # The next pair's head rows stay out of its products, and the last pair has no next.
        skipped = pairs.rows - below if j + 2 == pairs.count else 0 if pairs.height else 2
        heads = pairs.tile + below * ld + j
        pair_rows(heads, start - j, ld, skipped, gains, sums, width, UPDATE)
        pair_rows(
            heads + skipped * ld, start - j, ld, pairs.rows - below - skipped, gains, sums, width,
            UPDATE_AND_MULTIPLY,
        )


cdef inline outlined apply_pairs(Pairs* pairs, isize start, isize stop) noexcept nogil:
    """For at most SWEEP columns. Each takes twice the registers here, so half go at once."""
    cdef isize width = stop - start if stop - start <= HALF_SWEEP else (stop - start + 1) // 2
    while start < stop:
        inlined_for(width, 1, HALF_SWEEP, apply_pairs_to, pairs[0], start)
        start += width
        width = stop - start
