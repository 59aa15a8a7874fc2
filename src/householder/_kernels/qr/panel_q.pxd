"""One matrix's Q, kept as WY panels for when it is to multiply many columns."""

from ..base.arena cimport Arena, round_up
from ..base.tuning cimport STRIP, WIDEST_PANEL
from ..base.views cimport isize
from ..simd.pack cimport *
from ..steps.reflector cimport Reflector
from ..tiles.matrix cimport Matrix
from ..tiles.prefetch cimport Lookahead
from .compact_wy cimport Panel
from .multiply cimport Direction

ctypedef struct StoredQ:
    isize count  # of panels; 0 if the reflectors are to be applied one by one
    Panel* panels
    scalar* taus
    pack* tile
    pack* products

cdef extern void lay_out_stored(
    StoredQ* q, Arena* arena, isize rows, isize steps, isize columns
) noexcept nogil

cdef extern void store_q(
    StoredQ* q, Matrix vectors, Reflector* reflectors, isize rows, isize steps
) noexcept nogil

cdef extern void apply_stored(
    StoredQ* q, pack* tile, isize ld, isize width, pack* products, Direction direction,
    Lookahead* ahead,
) noexcept nogil

cdef extern void split_columns(
    Panel* panel, pack* tile, isize ld, isize width, pack* products, reals* squares,
    Lookahead* ahead,
) noexcept nogil


cdef inline isize panel_capacity(isize steps) noexcept nogil:
    return round_up(max(1, min(steps, <isize>WIDEST_PANEL // 2)), STRIP * LANES)
