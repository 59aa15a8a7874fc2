"""Applies a panel of reflectors V at once, as C - V (T (VᴴC)): the compact WY form.

Here the lanes are neighbouring columns of one matrix. A strip of them is copied into a tile,
takes two matrix products with entries of V broadcast, and is copied back. T is never formed:
its inverse is a triangle of VᴴV, so a substitution applies it.
"""

from ..base.arena cimport Arena, pieces, round_up, take
from ..base.tuning cimport CACHED_ROWS, GROUP, STRIP
from ..base.views cimport View, isize
from ..simd.pack cimport *
from ..steps.back_substitution cimport Triangle, adjoint_of, substitute, upper_triangle
from ..steps.sums cimport PLAIN_SUM
from ..tiles.matrix cimport SHARED, Matrix, of_scalars
from ..tiles.prefetch cimport Lookahead
from .multiply cimport BY_ADJOINT, Direction

# The two matrix products of an update.
cdef enum Product:
    PROJECTING  # VᴴC
    SUBTRACTING  # C - V products

# Neighbouring reflectors of one matrix, packed for those products.
ctypedef struct Panel:
    isize top, rows, count  # its first row and column, its height, and the reflectors it has
    isize capacity
    isize strip  # packs to a strip: STRIP, or 1 for a narrow matrix
    scalar* vectors  # V, in groups of GROUP columns, each row-major and `spacing` long
    isize spacing
    Matrix gram  # the upper triangle of VᴴV
    pack* taus
    pack* conjugate_taus

# Sets `products` to VᴴC, for the strip C in `tile`, which begins at the panel's top row.
cdef extern void project(
    Panel* panel, pack* tile, isize ld, pack* products, Lookahead* ahead
) noexcept nogil

# Subtracts V times `products` from the strip's rows from `start` up to `stop`. It works on whole
# GROUPs of rows, so `start` must be a multiple of GROUP, and the tile needs room for the last one.
cdef extern void subtract(
    Panel* panel, pack* tile, isize ld, pack* products, isize start, isize stop
) noexcept nogil

# Appends the `added` reflectors in a tile's first columns, which it overwrites. They are in
# LAPACK's form, and the tile begins at the panel's top row. `products` is scratch.
cdef extern void extend_panel(
    Panel* panel, pack* tile, isize ld, isize added, scalar* taus, pack* products
) noexcept nogil

# Makes a panel of the reflectors from `top` up to `stop` of a factored matrix. `tile` and
# `products` are scratch for one strip.
cdef extern void load_panel(
    Panel* panel, const View* packed, isize top, isize stop, scalar* taus, pack* tile,
    pack* products,
) noexcept nogil


cdef inline Panel take_panel(Arena* arena, isize rows, isize capacity, isize strip) noexcept nogil:
    """Take an empty panel with room for `capacity` reflectors of so many rows."""
    cdef isize spacing = (round_up(rows, GROUP) + GROUP) * GROUP, size = sizeof(scalar)
    cdef scalar* vectors = <scalar*>take(arena, pieces(capacity, GROUP) * spacing, size)
    cdef Matrix gram = of_scalars(take(arena, capacity * capacity, size), capacity * size, size)
    cdef pack* taus = <pack*>take(arena, capacity, sizeof(pack))
    cdef pack* conjugate_taus = <pack*>take(arena, capacity, sizeof(pack))
    return Panel(0, 0, 0, capacity, strip, vectors, spacing, gram, taus, conjugate_taus)


cdef inline pack* take_products(Arena* arena, isize capacity, isize strip) noexcept nogil:
    """Take room for a strip's products with a panel, and as much again for their compensation."""
    return <pack*>take(arena, 2 * round_up(capacity, GROUP) * strip, sizeof(pack))


cdef inline Matrix lane_column(pack* tile, isize ld, isize j) noexcept nogil:
    """Column j of a tile whose lanes are columns, as column 0 of a shared matrix."""
    return Matrix(
        <char*>(lanes_of(parts_of(tile + j // LANES)) + j % LANES), ld * <isize>sizeof(pack), 0,
        SHARED, sizeof(reals),
    )


cdef inline inlined multiply_step(
    pack* sums, scalar* v, isize v_step, pack* row, int strip, Product product
) noexcept nogil:
    """Add one outer product, of GROUP entries of V and a row of packs, to a block of sums.

    When SUBTRACTING, it is subtracted.
    """
    cdef pack factor
    cdef pack held[STRIP]
    cdef int g, c
    for c in range(strip):
        held[c] = row[c]
    for g in range(GROUP):
        factor = broadcast(<char*>(v + g * v_step), sizeof(real))
        for c in range(strip):
            if product == PROJECTING:
                sums[g * STRIP + c] = conj_mul_add(factor, held[c], sums[g * STRIP + c])
            else:
                sums[g * STRIP + c] = mul_sub(factor, held[c], sums[g * STRIP + c])


cdef inline inlined copy_block(
    pack* source, isize source_ld, pack* target, isize target_ld, int strip
) noexcept nogil:
    """Copy GROUP rows of `strip` packs, which the compiler can then keep in registers."""
    cdef int g, c
    for g in range(GROUP):
        for c in range(strip):
            target[g * target_ld + c] = source[g * source_ld + c]


cdef inline isize rows_at_once(const Panel* panel) noexcept nogil:
    """Return how many rows `project` sums in one block.

    A short panel goes in small blocks too, so that the lookahead gets steps enough.
    """
    return min(<isize>CACHED_ROWS, <isize>PLAIN_SUM) if panel.rows > PLAIN_SUM else 36


cdef inline isize count_fetches(const Panel* panel) noexcept nogil:
    """Count the steps that the lookahead takes for each strip."""
    return pieces(panel.rows, rows_at_once(panel)) * pieces(panel.count, GROUP)


cdef inline void find_products(
    Panel* panel, pack* tile, isize ld, pack* products, Direction direction, Lookahead* ahead
) noexcept nogil:
    """Set `products` to T VᴴC for a product with Q, or to Tᴴ VᴴC for one with Qᴴ."""
    cdef Triangle inverse = upper_triangle(panel.gram, panel.count, panel.taus)
    if direction == BY_ADJOINT:
        inverse = adjoint_of(inverse)
        inverse.inverses = panel.conjugate_taus
    project(panel, tile, ld, products, ahead)
    substitute(inverse, products, panel.strip, products, panel.strip, panel.strip)


cdef inline void apply_panel(
    Panel* panel, pack* tile, isize ld, pack* products, Direction direction, Lookahead* ahead
) noexcept nogil:
    """Multiply a strip by the panel's Q or Qᴴ."""
    find_products(panel, tile, ld, products, direction, ahead)
    subtract(panel, tile, ld, products, 0, panel.rows)
