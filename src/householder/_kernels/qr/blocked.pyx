"""Defines what blocked.pxd declares."""

from ..base.arena cimport pieces
from ..base.tasks cimport spread, stopped, threads_for
from ..base.tuning cimport CACHED_ENTRIES, STRIP_COPY_REFLECTORS
from ..base.views cimport View, isize
from ..simd.pack cimport *
from ..tiles.gather cimport gather, scatter
from ..tiles.matrix cimport as_view
from ..tiles.prefetch cimport Lookahead, Stream, add_stream, aim_streams
from ..tiles.tile cimport Lanes, over_columns
from .blocked cimport (
    FORMING_Q,
    NO_PIVOTS,
    REDUCING,
    REDUCING_AND_CLAIMING,
    Blocked,
    Pivots,
    Purpose,
    Strip,
    Update,
    strip_at,
)
from .compact_wy cimport Panel, apply_panel, count_fetches, extend_panel, load_panel
from .leaf cimport Leaf, Pivoting, best_claim, factor_leaf, swap_claims, swap_scalars, update_claims
from .multiply cimport BY_ADJOINT, BY_Q, Direction


cdef inline void update_strip(void* context, isize index, char* scratch) noexcept nogil:
    cdef Update* update = <Update*>context
    cdef Panel* panel = &update.work.panel
    cdef Strip strip = strip_at(update.work, scratch)
    cdef isize ld = panel.strip, first = update.first + index * ld * LANES
    cdef Lanes lanes = over_columns(update.system, first, update.stop)
    cdef isize following = first + update.threads * ld * LANES
    cdef Direction direction = BY_Q if update.purpose == FORMING_Q else BY_ADJOINT
    cdef Lookahead ahead = Lookahead(NULL)
    cdef Stream stream
    if following < update.stop and panel.rows * (update.stop - update.first) > CACHED_ENTRIES:
        add_stream(
            &ahead, &stream, update.target, 1, 0, panel.rows, ld * LANES, count_fetches(panel)
        )
        aim_streams(&ahead, update.system, panel.top, following)
    gather(update.target, &lanes, panel.top, panel.rows, ld, strip.tile, ld)
    if panel.count:
        apply_panel(panel, strip.tile, ld, strip.products, direction, &ahead)
        scatter(update.target, &lanes, panel.top, panel.rows, ld, strip.tile, ld, ALL_LANES)
    if update.purpose == REDUCING_AND_CLAIMING:
        update_claims(
            &update.work.pivoting, strip.tile + panel.count * ld, ld, panel.rows - panel.count,
            first, 0, min(lanes.live, ld * LANES),
        )


cdef inline void update_columns(Update update) noexcept nogil:
    cdef Blocked* work = update.work
    cdef isize strips = pieces(update.stop - update.first, work.panel.strip * LANES)
    cdef double cycles = (
        <double>strips * work.panel.strip * work.panel.rows
        * (work.panel.count + STRIP_COPY_REFLECTORS) * PARTS * PARTS
    )
    update.threads = threads_for(work.team, work.threads, cycles)
    spread(work.team, update_strip, &update, strips, update.threads, work.scratch, work.stride)


cdef inline void start_panel(Blocked* work, isize top) noexcept nogil:
    work.panel.top, work.panel.rows, work.panel.count = top, work.rows - top, 0


cdef inline real choose_candidates(Blocked* work, isize first, isize stop) noexcept nogil:
    """Bring the columns with the best claims into a leaf, and return the best claim left out."""
    cdef isize j, best
    if stop == work.columns:
        return 0
    for j in range(first, stop):
        best = best_claim(&work.pivoting, j, work.columns)
        if best != j:
            swap_scalars(work.matrix, j, best, work.rows)
            swap_claims(&work.pivoting, j, best)
    return work.pivoting.claims[best_claim(&work.pivoting, stop, work.columns)]


cdef public outlined factor_blocked(Blocked* work, Pivots pivots) noexcept nogil:
    """Factor work.matrix, whose columns are scaled, into LAPACK's packed form.

    A pivoted panel is one leaf of candidates. It ends early when a column outside overtakes them.
    """
    cdef View view = as_view(work.matrix, work.rows)
    cdef Panel* panel = &work.panel
    cdef Strip strip = strip_at(work, work.scratch)
    cdef bint pivoted = pivots != NO_PIVOTS
    cdef Purpose purpose = REDUCING_AND_CLAIMING if pivoted else REDUCING
    cdef Pivoting pivoting = work.pivoting if pivoted else Pivoting(NULL, NULL, NULL, 1, NULL)
    cdef isize ld = work.leaf_ld if pivoted else panel.strip, n = work.columns
    cdef isize j, stop = 0, done = 0, steps = min(work.rows, n), added
    cdef real rival = 0
    cdef Lanes lanes
    cdef Leaf leaf
    start_panel(work, 0)
    if pivoted:
        for j in range(n):
            pivoting.order[j] = j
        if n > ld * LANES:
            update_columns(Update(work, &view, 0, 0, n, purpose, 1))
    while done < steps and not stopped(work.team):
        stop = min(done + ld * LANES, n)
        if pivoted:
            rival = choose_candidates(work, done, stop)
        lanes = over_columns(0, done, stop)
        gather(&view, &lanes, panel.top, panel.rows, ld, strip.tile, ld)
        if panel.count:
            apply_panel(panel, strip.tile, ld, strip.products, BY_ADJOINT, NULL)
        leaf = Leaf(strip.tile + panel.count * ld, ld, work.rows - done, stop - done, done)
        added = factor_leaf(&leaf, work.taus + done, &pivoting, work.matrix, n, rival, work.team)
        scatter(&view, &lanes, panel.top, panel.rows, ld, strip.tile, ld, ALL_LANES)
        if stop < n:
            extend_panel(panel, strip.tile, ld, added, work.taus + done, strip.products)
        done += added
        if pivoted or done == steps or panel.count + ld * LANES > panel.capacity:
            update_columns(Update(work, &view, 0, stop, n, purpose, 1))
            start_panel(work, done)


cdef public outlined form_q(
    Blocked* work, const View* target, isize system, isize columns
) noexcept nogil:
    """Multiply a diagonal matrix in place by the Q of work.matrix."""
    cdef View view = as_view(work.matrix, work.rows)
    cdef Panel* panel = &work.panel
    cdef Strip strip = strip_at(work, work.scratch)
    cdef isize index, top, stop, steps = min(work.rows, work.columns)
    for index in range(pieces(steps, panel.capacity) - 1, -1, -1):
        if stopped(work.team):
            return
        top = index * panel.capacity
        stop = min(top + panel.capacity, steps)
        load_panel(panel, &view, top, stop, work.taus, strip.tile, strip.products)
        update_columns(Update(work, target, system, top, columns, FORMING_Q, 1))
