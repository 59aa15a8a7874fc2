"""Blocked Householder QR of one matrix, in place.

The columns are factored a leaf at a time. Leaves make a panel, and the panel then updates the
remaining columns, one strip to each task.
"""

from ..base.arena cimport Arena, take
from ..base.tasks cimport Team
from ..base.tuning cimport GROUP
from ..base.views cimport View, isize
from ..simd.pack cimport *
from ..tiles.matrix cimport Matrix
from .compact_wy cimport Panel, take_products
from .leaf cimport Pivoting

# Which exchanges a factorisation makes.
cdef public enum Pivots:
    NO_PIVOTS
    COLUMN_PIVOTS
    ROW_AND_COLUMN_PIVOTS

# The state of one factorisation. Its owner sets the first three members for each matrix.
ctypedef struct Blocked:
    Matrix matrix  # it ends in LAPACK's packed form, with R above the reflectors
    isize rows, columns
    scalar* taus
    Pivoting pivoting
    Panel panel
    isize leaf_ld, most_rows  # packs to a row of a leaf; the rows that there is room for
    Team* team
    isize threads
    char* scratch  # a Strip for each thread
    isize stride  # bytes from one thread's scratch to the next

# One thread's copy of a strip, and room for its products with the panel.
ctypedef struct Strip:
    pack* tile
    pack* products

# Factors work.matrix, whose columns must be scaled into the safe range. With pivots it needs
# work.pivoting.weights, and leaves the columns' order in work.pivoting.order.
cdef extern void factor_blocked(Blocked* work, Pivots pivots) noexcept nogil

# Multiplies the first `columns` columns of one system of `target`, which must hold a diagonal
# matrix, by the Q that `factor_blocked` left.
cdef extern void form_q(
    Blocked* work, const View* target, isize system, isize columns
) noexcept nogil

# Takes scratch for matrices of up to `rows` x `columns`. `widest` is the most columns that a panel
# will update, and also counts those that Q multiplies.
cdef extern void lay_out_blocked(
    Blocked* work, Arena* arena, isize rows, isize columns, isize widest, Pivots pivots, Team* team,
    isize threads,
) noexcept nogil


cdef inline Strip take_strip(Arena* arena, Blocked* work) noexcept nogil:
    """Take one thread's Strip from the arena."""
    cdef pack* tile = <pack*>take(arena, (work.most_rows + GROUP) * work.leaf_ld, sizeof(pack))
    return Strip(tile, take_products(arena, work.panel.capacity, work.panel.strip))


cdef inline Strip strip_at(Blocked* work, char* scratch) noexcept nogil:
    """Return the Strip that lies in one thread's scratch."""
    cdef Arena arena = Arena(scratch, 0)
    return take_strip(&arena, work)
