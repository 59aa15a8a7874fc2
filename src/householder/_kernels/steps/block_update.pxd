"""The trailing update of wide real tiles by a block of reflectors at a time.

A sweep with one reflector stores an entry for every two multiply-adds, and on a Zen 3 a store and a
multiply-add compete for a port. A block's products with a few columns fill the registers instead,
and take one store for every six. Complex entries have work enough as it is.

This is the compact WY form, with a substitution in place of its triangle T: the product of two of
a block's vectors, their *cross*, brings a column's product with the later one up to date.
"""

from ..base.tuning cimport BLOCK
from ..base.views cimport isize
from ..simd.pack cimport *
from ..tiles.prefetch cimport Cursor, fetch_next
from .reflector cimport Reflector, make_reflector
from .trailing_update cimport reflect_head

# Up to BLOCK neighbouring reflectors of a tile.
ctypedef struct ReflectorBlock:
    pack* heads  # the first one's place on the diagonal
    pack* end  # the same column, in the row after the last
    isize ld
    pack* folded  # the first of the rows that are folded into a triangle, or NULL
    Reflector* reflectors
    pack* crosses  # in the columns' running products, which have room for a block of three


cdef inline pack* cross_of(ReflectorBlock block, isize later, isize earlier) noexcept nogil:
    """Return the place of the product of two of the block's vectors."""
    return block.crosses + later * (later - 1) // 2 + earlier


cdef inline pack* first_tails(ReflectorBlock block, isize count) noexcept nogil:
    """Return the first row in which the first `count` vectors all have their tails."""
    return block.folded if block.folded != NULL else block.heads + count * block.ld


cdef inline inlined add_products(
    pack* vectors, pack* entries, pack* sums, isize count, isize width
) noexcept nogil:
    """Add one row's products of `count` vectors with `width` columns."""
    cdef isize b, c
    for c in range(width):
        for b in range(count):
            sums[b * width + c] = mul_add(vectors[b], entries[c], sums[b * width + c])


cdef inline inlined add_multiples(
    pack* vectors, pack* entries, pack* gains, isize count, isize width
) noexcept nogil:
    """Add to one row of `width` columns each of `count` vectors times its gains."""
    cdef pack held[BLOCK]
    cdef pack value
    cdef isize b, c
    for b in range(count):
        held[b] = vectors[b]
    for c in range(width):
        value = entries[c]
        for b in range(count):
            value = mul_add(held[b], gains[b * width + c], value)
        entries[c] = value


cdef inline inlined multiply_head_row(
    ReflectorBlock block, isize offset, pack* sums, isize count, isize width, isize b
) noexcept nogil:
    """Start the products of vector b at 0, and add its head's row to those of the earlier ones."""
    cdef pack* row = block.heads + b * block.ld
    cdef isize c
    if b < count:
        for c in range(width):
            sums[b * width + c] = constant(0)
        if block.folded == NULL:
            add_products(row, row + offset, sums, b, width)


cdef inline inlined find_gains(
    ReflectorBlock block, isize offset, pack* gains, isize count, isize width, isize b
) noexcept nogil:
    """Turn the products of vector b into its gains, and update the row of its head.

    The head's term comes last. In a fold it is far the largest, and would round all the others.
    """
    cdef pack* row = block.heads + b * block.ld
    cdef pack* own = gains + b * width
    cdef pack value
    cdef isize a, c
    if b >= count:
        return
    for c in range(width):
        own[c] = mul_add(block.reflectors[b].head, row[offset + c], own[c])
        for a in range(b):
            own[c] = mul_add(cross_of(block, b, a)[0], gains[a * width + c], own[c])
        own[c] = block.reflectors[b].weight * own[c]
    for c in range(width):
        value = row[offset + c]
        if block.folded == NULL:
            for a in range(b):
                value = mul_add(row[a], gains[a * width + c], value)
        row[offset + c] = mul_add(block.reflectors[b].head, own[c], value)


cdef inline inlined apply_block(
    ReflectorBlock block, isize offset, Cursor cursor, isize count, isize width
) noexcept nogil:
    """Apply a constant number of reflectors to `width` columns, from `offset` after the first."""
    cdef pack gains[BLOCK * BLOCK]
    cdef pack* row = first_tails(block, count)
    unrolled(BLOCK, multiply_head_row, block, offset, &gains[0], count, width)
    while row < block.end:
        fetch_next(&cursor)
        add_products(row, row + offset, gains, count, width)
        row += block.ld
    unrolled(BLOCK, find_gains, block, offset, &gains[0], count, width)
    row = first_tails(block, count)
    while row < block.end:
        fetch_next(&cursor)
        add_multiples(row, row + offset, gains, count, width)
        row += block.ld


cdef inline inlined sweep_block_row(
    pack* row, pack* gains, pack* sums, isize width, isize b
) noexcept nogil:
    """Update one row of a block by reflector b - 1, and add its products with column b."""
    cdef pack held[BLOCK]
    cdef isize c
    for c in range(width):
        held[c] = row[c]
    if b:
        for c in range(b, width):
            row[c] = held[c] = mul_add(held[b - 1], gains[c], held[c])
    add_products(held + b, held, sums, 1, width)


cdef inline inlined sweep_block(
    ReflectorBlock block, pack* products, Cursor cursor, isize b, isize width
) noexcept nogil:
    """Apply reflector b - 1 to the rest of the block's `width` columns, and multiply by tail b.

    `products` has those of the columns with the tail before, and gets the new ones.
    """
    cdef pack gains[BLOCK]
    cdef pack sums[BLOCK]
    cdef pack odd_sums[BLOCK]
    cdef pack* head = block.heads + b * block.ld
    cdef pack* row = first_tails(block, b + 1)
    cdef isize c, ld = block.ld
    for c in range(width):
        sums[c] = odd_sums[c] = constant(0)
    if b:
        for c in range(b, width):
            reflect_head(block.reflectors[b - 1], head - ld + c, products[c], gains + c)
        if block.folded == NULL:
            add_multiples(head + b - 1, head + b, gains + b, 1, width - b)
    while row + ld < block.end:
        fetch_next(&cursor)
        sweep_block_row(row, gains, sums, width, b)
        sweep_block_row(row + ld, gains, odd_sums, width, b)
        row += 2 * ld
    if row < block.end:
        sweep_block_row(row, gains, sums, width, b)
    for c in range(width):
        products[c] = sums[c] + odd_sums[c]


cdef inline inlined finish_reflector(ReflectorBlock block, pack* products, isize b) noexcept nogil:
    """Make reflector b and its crosses, from the columns' products with its tail."""
    cdef pack* head = block.heads + b * block.ld
    cdef isize a
    make_reflector(head + b, products[b].re, block.reflectors + b)
    for a in range(b):
        if block.folded == NULL:
            cross_of(block, b, a)[0] = mul_add(block.reflectors[b].head, head[a], products[a])
        else:
            cross_of(block, b, a)[0] = products[a]
