"""Blocked Householder QR of one matrix, in place: leaves make panels, and panels update strips."""

from ..base.arena cimport Arena, take
from ..base.tasks cimport Team
from ..base.tuning cimport GROUP
from ..base.views cimport View, isize
from ..simd.pack cimport *
from ..tiles.matrix cimport Matrix
from .compact_wy cimport Panel, take_products
from .leaf cimport Pivoting

cdef public enum Pivots:
    NO_PIVOTS
    COLUMN_PIVOTS
    ROW_AND_COLUMN_PIVOTS

ctypedef struct Blocked:
    Matrix matrix
    isize rows, columns
    scalar* taus
    Pivoting pivoting
    Panel panel
    isize leaf_ld, most_rows
    Team* team
    isize threads
    char* scratch  # a Strip for each thread
    isize stride

ctypedef struct Strip:
    pack* tile
    pack* products

cdef extern void factor_blocked(Blocked* work, Pivots pivots) noexcept nogil

cdef extern void form_q(
    Blocked* work, const View* target, isize system, isize columns
) noexcept nogil

cdef extern void lay_out_blocked(
    Blocked* work, Arena* arena, isize rows, isize columns, isize widest, Pivots pivots, Team* team,
    isize threads,
) noexcept nogil


cdef inline Strip take_strip(Arena* arena, Blocked* work) noexcept nogil:
    cdef pack* tile = <pack*>take(arena, (work.most_rows + GROUP) * work.leaf_ld, sizeof(pack))
    return Strip(tile, take_products(arena, work.panel.capacity, work.panel.strip))


cdef inline Strip strip_at(Blocked* work, char* scratch) noexcept nogil:
    cdef Arena arena = Arena(scratch, 0)
    return take_strip(&arena, work)
