"""The loop over leaves and panels of the blocked QR, and its threaded updates."""

from ..base.arena cimport Arena, pieces, round_up, take
from ..base.tasks cimport Team, spread, stopped, threads_for
from ..base.tuning cimport CACHED_ENTRIES, CANDIDATES, STRIP, STRIP_COPY_REFLECTORS, WIDEST_PANEL
from ..base.views cimport View, isize
from ..simd.pack cimport *
from ..tiles.gather cimport gather, scatter
from ..tiles.matrix cimport as_view
from ..tiles.prefetch cimport Lookahead, Stream, add_stream, aim_streams
from ..tiles.tile cimport Lanes, over_columns
from .blocked cimport NO_PIVOTS, Blocked, Pivots, Strip, strip_at, take_strip
from .compact_wy cimport Panel, apply_panel, count_fetches, extend_panel, load_panel, take_panel
from .leaf cimport Leaf, Pivoting, best_score, factor_leaf, swap_scalars, swap_scores, update_scores
from .multiply cimport BY_ADJOINT, BY_Q, Direction

# Why columns are multiplied by a panel.
cdef enum Purpose:
    REDUCING
    REDUCING_AND_SCORING  # their remaining lengths are wanted for pivots
    FORMING_Q

# Columns from `first` up to `stop` of one system, about to be multiplied by the panel.
ctypedef struct Update:
    Blocked* work
    const View* target
    isize system, first, stop
    Purpose purpose
    isize threads


cdef public outlined lay_out_blocked(
    Blocked* work, Arena* arena, isize rows, isize columns, isize widest, Pivots pivots, Team* team,
    isize threads,
) noexcept nogil:
    """Choose the widths of strips, leaves and panels, and take their scratch."""
    cdef Arena measure = Arena(NULL, 0)
    cdef isize strip = 1 if widest <= 2 * LANES else STRIP, width = strip * LANES
    cdef isize capacity = round_up(max(1, min(widest // 10, <isize>WIDEST_PANEL)), width)
    work.leaf_ld = strip
    work.pivoting = Pivoting(NULL, NULL, NULL, 1, NULL)
    if pivots != NO_PIVOTS:
        work.leaf_ld *= pieces(max(1, min(columns, <isize>CANDIDATES)), width)
        capacity = max(capacity, work.leaf_ld * LANES)
        work.pivoting.weights = <real*>take(arena, columns, sizeof(real))
        work.pivoting.scores = <real*>take(arena, columns, sizeof(real))
        work.pivoting.order = <isize*>take(arena, columns, sizeof(isize))
    work.taus = <scalar*>take(arena, min(rows, columns), sizeof(scalar))
    work.panel = take_panel(arena, rows, capacity, strip)
    work.most_rows, work.team = rows, team
    work.threads = max(1, min(threads, widest // (2 * width)))
    take_strip(&measure, work)
    work.stride = measure.used
    work.scratch = <char*>take(arena, work.threads, work.stride)


cdef inline void update_strip(void* context, isize index, char* scratch) noexcept nogil:
    """Gather strip `index` of an Update, multiply it by the panel, and scatter it back."""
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
    if update.purpose == REDUCING_AND_SCORING:
        update_scores(
            &update.work.pivoting, strip.tile + panel.count * ld, ld, panel.rows - panel.count,
            first, 0, min(lanes.live, ld * LANES),
        )


cdef inline void update_columns(Update update) noexcept nogil:
    """Spread the strips of an Update over as many threads as pay."""
    cdef Blocked* work = update.work
    cdef isize strips = pieces(update.stop - update.first, work.panel.strip * LANES)
    cdef double cycles = (
        <double>strips * work.panel.strip * work.panel.rows
        * (work.panel.count + STRIP_COPY_REFLECTORS) * PARTS * PARTS
    )
    update.threads = threads_for(work.team, work.threads, cycles)
    spread(work.team, update_strip, &update, strips, update.threads, work.scratch, work.stride)


cdef inline void start_panel(Blocked* work, isize top) noexcept nogil:
    """Begin an empty panel at row and column `top`."""
    work.panel.top, work.panel.rows, work.panel.count = top, work.rows - top, 0


cdef inline real choose_candidates(Blocked* work, isize first, isize stop) noexcept nogil:
    """Bring the columns with the best scores into a leaf, and return the best score left out."""
    cdef isize j, best
    if stop == work.columns:
        return 0
    for j in range(first, stop):
        best = best_score(&work.pivoting, j, work.columns)
        if best != j:
            swap_scalars(work.matrix, j, best, work.rows)
            swap_scores(&work.pivoting, j, best)
    return work.pivoting.scores[best_score(&work.pivoting, stop, work.columns)]


cdef public outlined factor_blocked(Blocked* work, Pivots pivots) noexcept nogil:
    """Factor work.matrix, whose columns are scaled, into LAPACK's packed form.

    A pivoted panel is one leaf of candidates. It ends early when a column outside overtakes them.
    """
    cdef View view = as_view(work.matrix, work.rows)
    cdef Panel* panel = &work.panel
    cdef Strip strip = strip_at(work, work.scratch)
    cdef bint pivoted = pivots != NO_PIVOTS
    cdef Purpose purpose = REDUCING_AND_SCORING if pivoted else REDUCING
    cdef Pivoting pivoting = work.pivoting if pivoted else Pivoting(NULL, NULL, NULL, 1, NULL)
    cdef isize ld = work.leaf_ld if pivoted else panel.strip, n = work.columns
    cdef isize j, stop = 0, done = 0, steps = min(work.rows, n), added
    cdef real best_outside = 0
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
            best_outside = choose_candidates(work, done, stop)
        lanes = over_columns(0, done, stop)
        gather(&view, &lanes, panel.top, panel.rows, ld, strip.tile, ld)
        if panel.count:
            apply_panel(panel, strip.tile, ld, strip.products, BY_ADJOINT, NULL)
        leaf = Leaf(strip.tile + panel.count * ld, ld, work.rows - done, stop - done, done)
        added = factor_leaf(
            &leaf, work.taus + done, &pivoting, work.matrix, n, best_outside, work.team
        )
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
