"""Step two: the trailing update, c + u w (uᴴc) for each column c.

One pass over the rows both applies a reflector and forms the products uᴴc of the next one, whose
tail is known before its square root is. So each entry is loaded and stored once for each
reflector, the square root overlaps other work, and a column's norm is just its product with itself.
"""

from ..base.tuning cimport SWEEP, WIDEST_PAIRED
from ..base.views cimport isize
from ..simd.pack cimport *
from ..tiles.matrix cimport Holding, Matrix, fetch, locate
from .reflector cimport Reflector

cdef enum:
    WIDEST_SWEEP = WIDEST_PAIRED

cdef enum Sweeping:
    MULTIPLY = 1  # form the products
    UPDATE = 2  # apply the reflector
    UPDATE_AND_MULTIPLY = 3

# One pass over up to SWEEP neighbouring columns of a tile.
ctypedef struct Sweep:
    Reflector* reflector  # NULL to form products only
    pack* head  # the row that meets the reflector's head
    pack* tail  # the first row that meets its tail
    isize ld, rows
    bint descend  # that row is the next reflector's head, so it stays out of the products
    const char* vector  # the reflector's tail
    const char* following  # the next one's, from the same row; it may be the first column
    isize step, gap  # of both tails, as in Matrix
    pack* dots  # the columns' products with `vector` on entry, with `following` on return

# Run a sweep over any number of columns and rows, with `dots` for each column. `holding` is that
# of the reflectors' tails. Long sums are compensated.
cdef extern void sweep_any(Sweep* whole, isize columns, Holding holding) noexcept nogil


cdef inline inlined reflect_head(
    Reflector reflector, pack* head, pack dot, pack* gain
) noexcept nogil:
    """Find a column's gain w (uᴴc) from the product of the tails, and update its head."""
    gain[0] = reflector.weight * conj_mul_add(reflector.head, head[0], dot)
    head[0] = mul_add(reflector.head, gain[0], head[0])


cdef inline bint needs_two_sums(isize products, isize rows) noexcept nogil:
    """Whether a loop with so many multiply-adds to a row should keep two sets of sums.

    With few of them, that covers the latency of an addition. It also rounds less, which the
    baseline needs, having no fused multiply-add.
    """
    return (products < 7 or LANES == 1) and rows >= 8


cdef inline inlined sweep_row(
    Sweep* sweep, pack* gains, pack* sums, isize width, Sweeping sweeping, Holding holding
) noexcept nogil:
    """Update one row by the gains, add its products to the sums, or both; then move down a row."""
    cdef bint update = sweeping != MULTIPLY, multiply = sweeping != UPDATE
    cdef pack u, following, value
    cdef isize c
    if update:
        u = fetch(sweep.vector, holding, sweep.gap)
    for c in range(width):
        value = sweep.tail[c]
        if update:
            value = mul_add(u, gains[c], value)
            sweep.tail[c] = value
        if multiply:
            if c == 0:
                following = fetch(sweep.following, holding, sweep.gap)
            sums[c] = conj_mul_add(following, value, sums[c])
    sweep.tail += sweep.ld
    sweep.vector += sweep.step
    sweep.following += sweep.step
    sweep.rows -= 1


cdef inline inlined sweep_columns(
    Sweep sweep, Sweeping sweeping, Holding holding, isize width
) noexcept nogil:
    """Run a sweep over a constant `width` of at most WIDEST_SWEEP columns, with plain sums."""
    cdef pack gains[WIDEST_SWEEP]
    cdef pack sums[WIDEST_SWEEP]
    cdef pack odd_sums[WIDEST_SWEEP]
    cdef bint update = sweeping != MULTIPLY
    cdef Reflector reflector
    cdef isize c
    if update:
        reflector = sweep.reflector[0]
    for c in range(width):
        sums[c] = odd_sums[c] = constant(0)
        if update:
            reflect_head(reflector, sweep.head + c, sweep.dots[c], gains + c)
    if update and sweep.descend and sweep.rows > 0:
        sweep_row(&sweep, gains, sums, width, UPDATE, holding)
    if needs_two_sums(width * PARTS * (2 if update else 1), sweep.rows):
        while sweep.rows >= 2:
            sweep_row(&sweep, gains, sums, width, sweeping, holding)
            sweep_row(&sweep, gains, odd_sums, width, sweeping, holding)
        for c in range(width):
            sums[c] = sums[c] + odd_sums[c]
    while sweep.rows > 0:
        sweep_row(&sweep, gains, sums, width, sweeping, holding)
    for c in range(width):
        sweep.dots[c] = sums[c]


cdef inline inlined run_sweep(
    Sweep sweep, isize width, Sweeping sweeping, Holding holding
) noexcept nogil:
    """As sweep_columns, for a width from 1 to SWEEP that need not be a constant."""
    inlined_for(width, 1, SWEEP, sweep_columns, sweep, sweeping, holding)


cdef inline Sweep stored_sweep(
    Matrix vectors, Reflector* reflector, isize j, isize following, pack* tile, isize ld,
    isize rows, pack* dots,
) noexcept nogil:
    """The sweep that applies the reflector whose tail lies in column j of `vectors` to a tile.

    It multiplies by the tail in column `following`. With a NULL reflector it does only that.
    """
    return Sweep(
        reflector, tile + j * ld, tile + (j + 1) * ld, ld, rows - j - 1, following > j,
        locate(vectors, j + 1, j), locate(vectors, j + 1, following), vectors.row, vectors.gap,
        dots,
    )
