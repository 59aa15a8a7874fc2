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

# The panels, and the scratch in which they are made.
ctypedef struct StoredQ:
    isize count  # of panels; 0 if the reflectors are to be applied one by one
    Panel* panels
    scalar* taus
    pack* tile
    pack* products

# Takes room for `steps` reflectors of so many rows, if they are to multiply enough `columns` for
# panels to pay. Otherwise it sets q.count to 0.
cdef extern void lay_out_stored(
    StoredQ* q, Arena* arena, isize rows, isize steps, isize columns
) noexcept nogil

# Packs reflectors in LAPACK's form into the panels, if there are any.
cdef extern void store_q(
    StoredQ* q, Matrix vectors, Reflector* reflectors, isize rows, isize steps
) noexcept nogil

# Multiplies a tile of `width` packs by Q or Qᴴ. The tile needs room for whole strips, and for a
# whole last GROUP of rows.
cdef extern void apply_stored(
    StoredQ* q, pack* tile, isize ld, isize width, pack* products, Direction direction,
    Lookahead* ahead,
) noexcept nogil

# Multiplies a tile by the Qᴴ of a single panel, where only the sum of squares is wanted of the rows
# below R. On entry `squares` holds each column's whole sum, or 0 if that is unknown. On return it
# holds the sum of those lower rows, whose entries are then undefined.
cdef extern void split_columns(
    Panel* panel, pack* tile, isize ld, isize width, pack* products, reals* squares,
    Lookahead* ahead,
) noexcept nogil


cdef inline isize panel_capacity(isize steps) noexcept nogil:
    """Return how many reflectors go to each stored panel, out of `steps` in all."""
    return round_up(max(1, min(steps, <isize>WIDEST_PANEL // 2)), STRIP * LANES)
