"""Square systems that need another scaling wait until they fill a tile.

So a few hard ones do not slow down the others in their tiles. Those that stay singular, or out of
range, go to the careful path.
"""

from ..base.arena cimport Arena, take
from ..base.requests cimport FitRequest
from ..base.tasks cimport stopped_in_tile
from ..base.views cimport isize
from ..fitting.source cimport aim_source
from ..fitting.tile_fit cimport TileFit, fit_carefully, lay_out_tile_fit
from ..rank.square_mending cimport mend_rescaled
from ..rank.square_units cimport prepare_attempt
from ..rank.square_work cimport (
    FIRST_ATTEMPT,
    LAST_ATTEMPT,
    MEAN_ATTEMPT,
    UNITS,
    Square,
    SquareTile,
    vector_of,
)
from ..simd.pack cimport *
from ..tiles.gather cimport gather, scatter
from ..tiles.tile cimport Lanes, first_lanes, lowest_lane, mask_of, over_listed

ctypedef struct Queue:
    isize count
    isize systems[2 * LANES]
    bint known[2 * LANES]
    real* notes  # for each: its units, its rows' factors and its least errors

ctypedef struct Retries:
    const FitRequest* request
    Square* work
    Queue queues[LAST_ATTEMPT]  # for each attempt after the first
    TileFit careful

cdef enum Noting:
    TO_QUEUE
    FROM_QUEUE


cdef inline isize count_notes(Square* work) noexcept nogil:
    return 2 * work.shape.n + work.shape.k


cdef inline void lay_out_retries(
    Retries* retries, Arena* arena, const FitRequest* request, Square* work
) noexcept nogil:
    cdef int attempt
    retries.request, retries.work = request, work
    for attempt in range(LAST_ATTEMPT):
        retries.queues[attempt].count = 0
        retries.queues[attempt].notes = <real*>take(
            arena, 2 * LANES * count_notes(work), sizeof(real)
        )
    lay_out_tile_fit(&retries.careful, arena, request, 1)


cdef inline inlined move_note(reals* held, isize lane, real* note, Noting noting) noexcept nogil:
    if noting == TO_QUEUE:
        note[0] = lanes_of(held)[lane]
    else:
        lanes_of(held)[lane] = note[0]


cdef inline inlined move_notes(
    Square* work, SquareTile* square, isize lane, int attempt, real* notes, Noting noting
) noexcept nogil:
    cdef reals* units = parts_of(vector_of(work, UNITS))
    cdef isize j, n = work.shape.n
    for j in range(0 if attempt == MEAN_ATTEMPT else n):
        move_note(units + j, lane, notes + j, noting)
    for j in range(n if attempt > MEAN_ATTEMPT else 0):
        move_note(square.factors + j, lane, notes + n + j, noting)
    for j in range(work.shape.k):
        move_note(&work.states[j].least, lane, notes + 2 * n + j, noting)


cdef inline unsigned find_answered(Square* work, SquareTile* square, isize c) noexcept nogil:
    return bits(square.known & (work.states[c].least < splat(0.0625)))


cdef inline unsigned find_unanswered(Square* work, SquareTile* square) noexcept nogil:
    """The singular lanes, and those with a column whose numbers left the range."""
    cdef unsigned lanes = bits(~square.known)
    cdef isize c
    for c in range(work.shape.k):
        lanes |= ~find_answered(work, square, c)
    return lanes


cdef inline void enqueue(
    Retries* retries, SquareTile* square, const isize* systems, unsigned waiting, int attempt
) noexcept nogil:
    cdef Queue* queue = retries.queues + attempt - 1
    cdef unsigned known = bits(square.known)
    cdef isize lane, size = count_notes(retries.work)
    while waiting:
        lane, waiting = lowest_lane(waiting), waiting & (waiting - 1)
        queue.systems[queue.count] = systems[lane]
        queue.known[queue.count] = known >> lane & 1
        move_notes(retries.work, square, lane, attempt, queue.notes + queue.count * size, TO_QUEUE)
        queue.count += 1
    if queue.count >= LANES:
        retry(retries, square, attempt)


cdef inline void pass_on(
    Retries* retries, SquareTile* square, const isize* systems, isize live, int attempt
) noexcept nogil:
    """Once the lanes' x is written. The tile is then free for other systems."""
    cdef Square* work = retries.work
    cdef TileFit* careful = &retries.careful
    cdef unsigned waiting = bits(square.wanted) & first_lanes(live if attempt < LAST_ATTEMPT else 0)
    cdef unsigned failed = find_unanswered(work, square) & first_lanes(live) & ~waiting
    cdef isize c
    if failed:
        for c in range(work.shape.k):
            careful.stages.solver.finished[c] = find_answered(work, square, c)
        careful.stages.loader.listed = systems
        aim_source(&careful.stages.loader, careful.sources, 0)
        fit_carefully(careful, 0, failed)
    if waiting:
        enqueue(retries, square, systems, waiting, prepare_attempt(work, square, attempt))


cdef inline outlined retry(Retries* retries, SquareTile* square, int attempt) noexcept nogil:
    """The last systems in the attempt's queue."""
    cdef const FitRequest* request = retries.request
    cdef Square* work = retries.work
    cdef Queue* queue = retries.queues + attempt - 1
    cdef isize systems[LANES]
    cdef isize lane, place, n = work.shape.n, k = work.shape.k, ld = work.tiles.ld
    cdef isize live = min(queue.count, <isize>LANES)
    cdef unsigned known = 0
    cdef Lanes lanes = over_listed(systems, NULL)
    queue.count -= live
    if stopped_in_tile(work.team, n, n):
        return
    for lane in range(LANES):
        place = queue.count + min(lane, live - 1)
        systems[lane], known = queue.systems[place], known | queue.known[place] << lane
        move_notes(work, square, lane, attempt, queue.notes + place * count_notes(work), FROM_QUEUE)
    square.known, square.wanted = mask_of(known), every_lane()
    gather(&request.rows.a, &lanes, 0, n, n, square.given, ld)
    gather(&request.rows.b, &lanes, 0, n, k, square.given + n, ld)
    gather(&request.out.x, &lanes, 0, n, k, work.x, k)
    mend_rescaled(work, square, attempt)
    scatter(&request.out.x, &lanes, 0, n, k, work.x, k, ALL_LANES)
    pass_on(retries, square, systems, live, attempt)


cdef inline outlined queue_tile(
    Retries* retries, SquareTile* square, isize first, isize stop
) noexcept nogil:
    cdef isize systems[LANES]
    cdef isize lane
    for lane in range(LANES):
        systems[lane] = min(first + lane, stop - 1)
    pass_on(retries, square, systems, stop - first, FIRST_ATTEMPT)


cdef inline void finish_retries(Retries* retries) noexcept nogil:
    cdef Square* work = retries.work
    cdef SquareTile square
    cdef int attempt
    square.tile, square.given, square.factors = work.tiles.first, work.given, work.factors
    for attempt in range(LAST_ATTEMPT):
        if retries.queues[attempt].count:
            retry(retries, &square, attempt + 1)
