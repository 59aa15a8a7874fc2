"""Packs one matrix's reflectors into panels, and multiplies tiles by them."""

from ..base.arena cimport Arena, pieces, round_up, take
from ..base.tuning cimport GROUP, STRIP
from ..base.views cimport View, isize
from ..simd.pack cimport *
from ..steps.reflector cimport Reflector
from ..steps.sums cimport sum_of_squares
from ..tiles.matrix cimport Matrix, as_view, of_scalars, set_entry
from ..tiles.prefetch cimport Lookahead
from .compact_wy cimport (
    Panel,
    apply_panel,
    find_products,
    load_panel,
    subtract,
    take_panel,
    take_products,
)
from .multiply cimport BY_ADJOINT, Direction
from .panel_q cimport StoredQ, panel_capacity


cdef inline bint pays_to_store(isize rows, isize steps, isize columns) noexcept nogil:
    """Tell whether panels pay.

    Making them costs about as much as applying them to two panels' worth of columns.
    """
    return steps >= 4 and rows >= 16 and columns >= max(4 * STRIP * LANES, min(2 * steps, 64))


cdef public outlined lay_out_stored(
    StoredQ* q, Arena* arena, isize rows, isize steps, isize columns
) noexcept nogil:
    """Take the panels, each shorter than the one before, and one strip of scratch."""
    cdef isize index, capacity = panel_capacity(steps)
    cdef Panel panel
    q.count = pieces(steps, capacity) if pays_to_store(rows, steps, columns) else 0
    if q.count == 0:
        return
    q.panels = <Panel*>take(arena, q.count, sizeof(Panel))
    for index in range(q.count):
        panel = take_panel(arena, rows - index * capacity, min(capacity, steps), STRIP)
        if q.panels != NULL:
            q.panels[index] = panel
    q.taus = <scalar*>take(arena, steps, sizeof(scalar))
    q.tile = <pack*>take(arena, rows * STRIP, sizeof(pack))
    q.products = take_products(arena, panel.capacity, STRIP)


cdef public outlined store_q(
    StoredQ* q, Matrix vectors, Reflector* reflectors, isize rows, isize steps
) noexcept nogil:
    """Recover each reflector's τ from its weight, and load the panels in turn."""
    cdef View view = as_view(vectors, rows)
    cdef isize j, capacity = panel_capacity(steps)
    if q.count == 0:
        return
    for j in range(steps):
        set_entry(of_scalars(q.taus + j, 0, 0), 0, 0, -conjugate(reflectors[j].weight))
    for j in range(q.count):
        load_panel(
            q.panels + j, &view, j * capacity, min((j + 1) * capacity, steps), q.taus, q.tile,
            q.products,
        )


cdef public outlined apply_stored(
    StoredQ* q, pack* tile, isize ld, isize width, pack* products, Direction direction,
    Lookahead* ahead,
) noexcept nogil:
    """Apply the panels first to last for Qᴴ, and last to first for Q."""
    cdef Panel* panel
    cdef isize index, c
    for index in range(q.count):
        panel = q.panels + (index if direction == BY_ADJOINT else q.count - 1 - index)
        for c from 0 <= c < width by STRIP:
            apply_panel(panel, tile + panel.top * ld + c, ld, products, direction, ahead)


cdef public outlined split_columns(
    Panel* panel, pack* tile, isize ld, isize width, pack* products, reals* squares,
    Lookahead* ahead,
) noexcept nogil:
    """Update the top rows, and find the lower rows' sum as the whole less theirs.

    If the lower rows have a quarter of the whole, the subtraction finds it to within two bits,
    which halves the work. Otherwise they are updated and summed after all.
    """
    cdef isize c, start, n = panel.count, top = round_up(n, GROUP)
    cdef reals whole
    cdef mask known[STRIP]
    cdef unsigned all_known
    for start from 0 <= start < width by STRIP:
        find_products(panel, tile + start, ld, products, BY_ADJOINT, ahead)
        subtract(panel, tile + start, ld, products, 0, top)
        all_known = ALL_LANES
        for c in range(start, min(start + STRIP, width)):
            whole = squares[c]
            squares[c] = whole - sum_of_squares(tile + c, ld, n)
            known[c - start] = squares[c] * splat(4) > whole
            all_known &= bits(known[c - start])
        if all_known != ALL_LANES:
            subtract(panel, tile + start, ld, products, top, panel.rows)
            for c in range(start, min(start + STRIP, width)):
                squares[c] = choose(
                    known[c - start], squares[c], sum_of_squares(
                        tile + n * ld + c, ld, panel.rows - n
                    )
                )
