"""Blocked Householder QR of one matrix, in place: leaves make panels, and panels update strips."""

from ..base.arena cimport Arena, pieces, round_up, take
from ..base.tasks cimport Team
from ..base.tuning cimport CANDIDATES, GROUP, STRIP, WIDEST_PANEL
from ..base.views cimport View, isize
from ..simd.pack cimport *
from ..tiles.matrix cimport Matrix
from .compact_wy cimport Panel, take_panel, take_products
from .leaf cimport Pivoting

cdef public enum Pivots:
    NO_PIVOTS
    COLUMN_PIVOTS
    ROW_AND_COLUMN_PIVOTS

cdef enum Purpose:  # of multiplying columns by a panel
    REDUCING
    REDUCING_AND_CLAIMING  # their remaining lengths are wanted for pivots
    FORMING_Q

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

# Columns from `first` up to `stop` of one system, about to be multiplied by the panel.
ctypedef struct Update:
    Blocked* work
    const View* target
    isize system, first, stop
    Purpose purpose
    isize threads

cdef extern void factor_blocked(Blocked* work, Pivots pivots) noexcept nogil

cdef extern void form_q(
    Blocked* work, const View* target, isize system, isize columns
) noexcept nogil


cdef inline Strip take_strip(Arena* arena, Blocked* work) noexcept nogil:
    cdef pack* tile = <pack*>take(arena, (work.most_rows + GROUP) * work.leaf_ld, sizeof(pack))
    return Strip(tile, take_products(arena, work.panel.capacity, work.panel.strip))


cdef inline Strip strip_at(Blocked* work, char* scratch) noexcept nogil:
    cdef Arena arena = Arena(scratch, 0)
    return take_strip(&arena, work)


cdef inline void lay_out_blocked(
    Blocked* work, Arena* arena, isize rows, isize columns, isize widest, Pivots pivots, Team* team,
    isize threads,
) noexcept nogil:
    """Room for matrices of up to this size. `widest` also counts the columns that Q multiplies."""
    cdef Arena measure = Arena(NULL, 0)
    cdef isize strip = 1 if widest <= 2 * LANES else STRIP, width = strip * LANES
    cdef isize capacity = round_up(max(1, min(widest // 10, <isize>WIDEST_PANEL)), width)
    work.leaf_ld = strip
    work.pivoting = Pivoting(NULL, NULL, NULL, 1, NULL)
    if pivots != NO_PIVOTS:
        work.leaf_ld *= pieces(max(1, min(columns, <isize>CANDIDATES)), width)
        capacity = max(capacity, work.leaf_ld * LANES)
        work.pivoting.weights = <real*>take(arena, columns, sizeof(real))
        work.pivoting.claims = <real*>take(arena, columns, sizeof(real))
        work.pivoting.order = <isize*>take(arena, columns, sizeof(isize))
    work.taus = <scalar*>take(arena, min(rows, columns), sizeof(scalar))
    work.panel = take_panel(arena, rows, capacity, strip)
    work.most_rows, work.team = rows, team
    work.threads = max(1, min(threads, widest // (2 * width)))
    take_strip(&measure, work)
    work.stride = measure.used
    work.scratch = <char*>take(arena, work.threads, work.stride)
