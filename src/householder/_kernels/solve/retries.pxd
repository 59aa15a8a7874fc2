"""Square systems that fail at first wait in queues, until they fill some tiles.

Nearly every tile of a hard batch has a few such systems, so redoing them in place would factor each
tile again. One queue feeds a second attempt in the loop of the first, which is compiled for its
size. The other leads to the last resort. Until a column of x is accepted, it holds NaN.
"""

from ..base.arena cimport Arena, pieces, round_up, take
from ..base.tasks cimport stopped_in_tile
from ..base.tuning cimport LARGEST_SIZED, MOST_TILES
from ..base.views cimport isize
from ..fitting.request cimport FitRequest
from ..fitting.tile_fit cimport (
    TileFit,
    aim_tile,
    assume_singular,
    fit_all_pivoted,
    lay_out_tile_fit,
    list_systems,
)
from ..qr.scaling cimport not_a_number
from ..simd.pack cimport *
from ..tiles.gather cimport GATHER, SCATTER, Block, Move, gather, move_runs
from ..tiles.matrix cimport of_tile
from ..tiles.tile cimport Lanes, first_lanes, lowest_lane, over_listed
from .backward_error cimport find_finite
from .last_resort cimport LastResort, lay_out_last_resort, take_last_resort
from .regularity cimport confirm_regularity
from .request cimport SolveRequest, restate_as_fit
from .second_scaling cimport find_second_scaling
from .singularity cimport Verdict
from .square_tiles cimport Attempt, SquareTiles, tile_of

# Systems that wait. The latest leave first.
ctypedef struct Queue:
    isize count
    isize* systems

# One thread's two queues, and the scratch of what they lead to.
ctypedef struct Retries:
    const SolveRequest* request
    Queue second, last
    # The row scales of each system in the second queue, after a slot for lanes that are not
    # queued. The first scale is negative if the system is known to be regular.
    scalar* row_scales
    real* regular  # for each system in the last queue, 1 if it is known to be
    pack* earlier  # n x k, for the x of a first attempt
    LastResort resort
    FitRequest as_fit
    TileFit singular  # gives singular systems their ranks, and their basic solutions


cdef inline void lay_out_retries(
    Retries* retries, Arena* arena, const SolveRequest* request, SquareTiles* work
) noexcept nogil:
    """Take two empty queues, the last resort, and the fit for singular systems."""
    cdef isize room = (2 * work.tiles.count + 1) * LANES
    retries.request = request
    retries.second = Queue(0, <isize*>take(arena, room, sizeof(isize)))
    retries.last = Queue(0, <isize*>take(arena, room, sizeof(isize)))
    retries.row_scales = <scalar*>take(arena, room * pieces(work.shape.n, PARTS), sizeof(scalar))
    retries.regular = <real*>take(arena, room, sizeof(real))
    retries.earlier = <pack*>take(arena, work.shape.n * work.shape.k, sizeof(pack))
    lay_out_last_resort(&retries.resort, arena, request, 1, work.shape.k)
    restate_as_fit(request, &retries.as_fit)
    lay_out_tile_fit(&retries.singular, arena, &retries.as_fit, 1)
    assume_singular(&retries.singular)


cdef inline isize dequeue(Queue* queue, isize most) noexcept nogil:
    """Take up to `most` systems off a queue, and return how many.

    They stay just past its end, where the last is repeated to fill its tile.
    """
    cdef isize i, live = min(queue.count, most)
    for i in range(queue.count, queue.count + round_up(live, LANES) - live):
        queue.systems[i] = queue.systems[queue.count - 1]
    queue.count -= live
    return live


cdef inline inlined move_row_scales(
    Addresses slots, reals* row_scales, isize n, Move move
) noexcept nogil:
    """Move n row scales between a tile and a slot for each lane."""
    move_runs(Block(slots, 1, pieces(n, PARTS), 0, sizeof(scalar), <pack*>row_scales, 0, 1), move)


cdef inline char* slot_of(Retries* retries, isize place, isize n) noexcept nogil:
    """Return where the row scales of a place in the second queue lie.

    Place -1 is the spare slot.
    """
    return <char*>(retries.row_scales + (place + 1) * pieces(n, PARTS))


cdef inline inlined load_queued_scales(
    Retries* retries, SquareTiles* work, Attempt* attempt, isize n
) noexcept nogil:
    """Give the attempt's tiles their queued row scales, and what is known of their regularity."""
    cdef isize t, lane, first = retries.second.count, last = first + attempt.live - 1
    cdef Addresses slots
    for t in range(attempt.count):
        for lane in range(LANES):
            slots.at[lane] = slot_of(retries, min(first + t * LANES + lane, last), n)
        move_row_scales(slots, work.row_scales + t * n, n, GATHER)
        attempt.regular[t] = work.row_scales[t * n] < splat(0)


cdef inline outlined start_second_attempt(
    Retries* retries, SquareTiles* work, Attempt* attempt
) noexcept nogil:
    """Make an attempt of the systems that leave the second queue.

    `load_retried` then loads them.
    """
    attempt.first, attempt.live = 0, dequeue(&retries.second, work.tiles.count * LANES)
    attempt.count = pieces(attempt.live, LANES)
    attempt.retried = retries.second.systems + retries.second.count
    if 2 <= work.shape.n <= LARGEST_SIZED:
        inlined_for(work.shape.n, 2, LARGEST_SIZED, load_queued_scales, retries, work, attempt)
    else:
        load_queued_scales(retries, work, attempt, work.shape.n)


cdef inline outlined keep_accepted_columns(
    Retries* retries, SquareTiles* work, Attempt* attempt
) noexcept nogil:
    """Put back the columns that the first attempt accepted, so that a hard one changes no other."""
    cdef isize t, j, c, n = work.shape.n, k = work.shape.k, ld = work.tiles.ld
    cdef pack* earlier = retries.earlier
    cdef pack* x
    cdef Lanes lanes
    for t in range(attempt.count):
        lanes, x = over_listed(attempt.retried + t * LANES, NULL), tile_of(work, t) + n
        gather(&retries.request.x, &lanes, 0, n, k, earlier, k)
        for j in range(n):
            for c in range(k):
                x[j * ld + c] = choose(is_number(earlier[c]), earlier[j * k + c], x[j * ld + c])


cdef inline inlined enqueue_second(
    Retries* retries, SquareTiles* work, Attempt* attempt, isize t, unsigned* waiting, isize n
) noexcept nogil:
    """Queue tile t's waiting lanes for a second attempt, with their new row scales.

    It leaves in `waiting` those that have no second scaling.
    """
    cdef reals* row_scales = work.row_scales + t * n
    cdef isize lane, count = retries.second.count, first = attempt.first + t * LANES
    cdef isize* systems = retries.second.systems
    cdef unsigned chosen = waiting[0] & ~bits(attempt.turned[t])
    cdef Addresses slots
    find_second_scaling(work, t, &chosen, n)
    waiting[0] &= ~chosen
    row_scales[0] = choose(attempt.regular[t], -row_scales[0], row_scales[0])
    for lane in range(LANES):  # with no branch to mispredict
        slots.at[lane] = slot_of(retries, count | (<isize>(chosen >> lane & 1) - 1), n)
        systems[count] = first + lane
        count += chosen >> lane & 1
    retries.second.count = count
    move_row_scales(slots, row_scales, n, SCATTER)


cdef inline void enqueue_last(
    Retries* retries, Attempt* attempt, isize t, unsigned waiting
) noexcept nogil:
    """Queue tile t's waiting lanes for the last resort."""
    cdef Queue* queue = &retries.last
    cdef isize place
    while waiting:
        place, waiting = t * LANES + lowest_lane(waiting), waiting & (waiting - 1)
        queue.systems[queue.count] = (
            attempt.first + place if attempt.retried == NULL else attempt.retried[place]
        )
        retries.regular[queue.count] = bits(attempt.regular[t]) >> place % LANES & 1
        queue.count += 1


cdef inline inlined enqueue_tiles(
    Retries* retries, SquareTiles* work, Attempt* attempt, unsigned* waiting, isize n
) noexcept nogil:
    """Make x NaN where a matrix is not known to be regular, and queue each waiting lane.

    A turned triangle has no second attempt, since substitution gains nothing by row scales.
    """
    cdef isize t, j, c, k = work.shape.k, ld = work.tiles.ld
    cdef pack* x
    for t in range(attempt.count):
        if not waiting[t]:
            continue
        x = tile_of(work, t) + n
        for c in range(k):
            for j in range(n):
                x[j * ld + c] = choose(attempt.regular[t], x[j * ld + c], not_a_number())
        if attempt.retried == NULL:
            enqueue_second(retries, work, attempt, t, waiting + t, n)
        enqueue_last(retries, attempt, t, waiting[t])


cdef inline outlined queue_failures(
    Retries* retries, SquareTiles* work, Attempt* attempt, bint* unfinished
) noexcept nogil:
    """Queue the lanes that are not both accepted and regular.

    If there are some and `retries` is NULL, it only sets `unfinished`.
    """
    cdef unsigned waiting[MOST_TILES]
    cdef unsigned any_lane = 0
    cdef isize t
    confirm_regularity(work, attempt)
    for t in range(attempt.count):
        waiting[t] = bits(~(attempt.all_accepted[t] & attempt.regular[t]))
        waiting[t] &= first_lanes(attempt.live - t * LANES)
        any_lane |= waiting[t]
    if not any_lane:
        return
    if retries == NULL:
        unfinished[0] = True
    elif 2 <= work.shape.n <= LARGEST_SIZED:
        compiled_for(work.shape.n, 2, LARGEST_SIZED, enqueue_tiles, retries, work, attempt, waiting)
    else:
        enqueue_tiles(retries, work, attempt, waiting, work.shape.n)


cdef inline void finish_last_tile(Retries* retries, SquareTiles* work, isize live) noexcept nogil:
    """Give the last resort the `live` systems that have just left the last queue.

    Those that are not regular are then fitted with pivots, for their ranks and any basic solutions.
    """
    cdef isize lane, n = work.shape.n, ld = work.tiles.ld, first = retries.last.count
    cdef Lanes lanes = over_listed(retries.last.systems + first, NULL)
    cdef Verdict verdict
    cdef reals known
    for lane in range(LANES):
        lanes_of(&known)[lane] = retries.regular[first + min(lane, live - 1)]
    gather(&retries.request.a, &lanes, 0, n, n, work.given, ld)
    find_finite(work.given, ld, n, n, pointer_to(verdict.singular))
    verdict = Verdict(known > splat(0), ~verdict.singular)
    take_last_resort(&retries.resort, of_tile(work.given, ld), lanes, work.shape.k, &verdict)
    if bits(~verdict.regular) and not stopped_in_tile(work.team, n, n):
        list_systems(&retries.singular, lanes.systems, live)
        aim_tile(&retries.singular, 0)
        fit_all_pivoted(&retries.singular, bits(~verdict.regular) & first_lanes(live))


cdef inline outlined empty_last_queue(
    Retries* retries, SquareTiles* work, isize fewest
) noexcept nogil:
    """Finish tiles of the last queue while at least `fewest` systems wait in it."""
    while retries.last.count >= fewest:
        finish_last_tile(retries, work, dequeue(&retries.last, LANES))
