"""Square systems that fail at first wait in queues, until they fill some tiles.

So a few hard ones do not slow down their neighbours. A second attempt divides each row by the size
of its terms, |A||x| + |b|, which is all but the best scaling (Skeel), even for a poor x.
"""

from libc.math cimport INFINITY

from ..base.arena cimport Arena, pieces, round_up, take
from ..base.requests cimport FitRequest
from ..base.tuning cimport LARGEST_SIZED, MOST_TILES
from ..base.views cimport isize
from ..qr.scaling cimport HIGHEST, not_a_number
from ..qr.tile_set cimport dots_of
from ..rank.balance cimport typical_solution
from ..simd.pack cimport *
from ..tiles.gather cimport GATHER, SCATTER, Block, Move, gather, move_runs, store_integer
from ..tiles.matrix cimport of_tile
from ..tiles.tile cimport Lanes, first_lanes, lowest_lane, over_listed
from .backward_error cimport Residual, find_residual
from .correction cimport find_finite
from .regularity cimport look_again
from .rescaling cimport Rescaling, lay_out_rescaling, solve_rescaled
from .work cimport PROBE, Attempt, Square, residual_of, tile_of, vector_of

ctypedef struct Queue:
    isize count
    isize* systems

ctypedef struct Retries:
    Queue second, last
    # The rows' factors for each system in the second queue, after a slot for lanes that are not
    # queued. The first factor is negative if the system is known to be regular.
    scalar* factors
    Rescaling rescaling


cdef inline void lay_out_retries(
    Retries* retries, Arena* arena, const FitRequest* request, Square* work
) noexcept nogil:
    cdef isize room = (2 * work.tiles.count + 1) * LANES
    retries.second = Queue(0, <isize*>take(arena, room, sizeof(isize)))
    retries.last = Queue(0, <isize*>take(arena, room, sizeof(isize)))
    retries.factors = <scalar*>take(arena, room * pieces(work.shape.n, PARTS), sizeof(scalar))
    lay_out_rescaling(&retries.rescaling, arena, request, work)


cdef inline isize dequeue(Queue* queue, isize most) noexcept nogil:
    """Returns how many it took. They stay at the queue's end, where the last fills its tile."""
    cdef isize i, live = min(queue.count, most)
    for i in range(queue.count, queue.count + round_up(live, LANES) - live):
        queue.systems[i] = queue.systems[queue.count - 1]
    queue.count -= live
    return live


cdef inline inlined move_factors(
    Addresses slots, reals* factors, isize n, Move move
) noexcept nogil:
    move_runs(Block(slots, 1, pieces(n, PARTS), 0, sizeof(scalar), <pack*>factors, 0, 1), move)


cdef inline char* slot_of(Retries* retries, isize place, isize n) noexcept nogil:
    return <char*>(retries.factors + (place + 1) * pieces(n, PARTS))


cdef inline inlined take_factors(
    Retries* retries, Square* work, Attempt* attempt, isize n
) noexcept nogil:
    cdef isize t, lane, first = retries.second.count, last = first + attempt.live - 1
    cdef Addresses slots
    for t in range(attempt.count):
        for lane in range(LANES):
            slots.at[lane] = slot_of(retries, min(first + t * LANES + lane, last), n)
        move_factors(slots, work.factors + t * n, n, GATHER)
        attempt.regular[t] = work.factors[t * n] < splat(0)


cdef inline outlined start_second_attempt(
    Retries* retries, Square* work, Attempt* attempt
) noexcept nogil:
    attempt.first, attempt.live = 0, dequeue(&retries.second, work.tiles.count * LANES)
    attempt.count = pieces(attempt.live, LANES)
    attempt.retried = retries.second.systems + retries.second.count
    if 2 <= work.shape.n <= LARGEST_SIZED:
        inlined_for(work.shape.n, 2, LARGEST_SIZED, take_factors, retries, work, attempt)
    else:
        take_factors(retries, work, attempt, work.shape.n)


cdef inline outlined keep_settled_columns(
    Retries* retries, Square* work, Attempt* attempt
) noexcept nogil:
    """From the first attempt, so that a hard column changes no bit of another."""
    cdef isize t, j, c, n = work.shape.n, k = work.shape.k, ld = work.tiles.ld
    cdef pack* earlier = retries.rescaling.x
    cdef pack* x
    cdef Lanes lanes
    for t in range(attempt.count):
        lanes, x = over_listed(attempt.retried + t * LANES, NULL), tile_of(work, t) + n
        gather(&retries.rescaling.request.out.x, &lanes, 0, n, k, earlier, k)
        for j in range(n):
            for c in range(k):
                x[j * ld + c] = choose(is_number(earlier[c]), earlier[j * k + c], x[j * ld + c])


cdef inline outlined bound_typically(Square* work, isize t, mask* guided) noexcept nogil:
    """Bounds for the lanes that have no solution of their own to go by."""
    cdef isize i, n = work.shape.n, ld = work.tiles.ld
    cdef pack* tile = tile_of(work, t)
    cdef pack* x = vector_of(work, PROBE)
    cdef Residual own = residual_of(work.residuals, n, t)
    cdef Residual typical = Residual(own.entries, 1, parts_of(x + n))
    cdef pack zero = constant(0)
    cdef mask settled
    cdef reals total = splat(0)
    typical_solution(of_tile(tile, ld), n, dots_of(tile, ld), x)
    find_residual(
        of_tile(work.given + t * n * ld, ld), n, &zero, 0, x, 1, typical, pointer_to(settled)
    )
    for i in range(n):
        own.bounds[i] = choose(guided[0], own.bounds[i], typical.bounds[i])
        total = mul_add(own.bounds[i], work.factors[t * n + i], total)
    guided[0] = total < splat(INFINITY)


cdef inline inlined weigh_rows(reals* bounds, reals* factors, isize n) noexcept nogil:
    """The lightest row comes near the top of the safe range, and none moves by over 1/eps²."""
    cdef reals lowest = splat(INFINITY), floor = splat(0)
    cdef isize i
    for i in range(n):
        bounds[i] = bounds[i] * factors[i]
        lowest, floor = smaller(lowest, bounds[i]), larger(floor, bounds[i])
    floor = larger(floor * splat(EPSILON * EPSILON), splat(TINY))
    lowest = power_of_two(splat(HIGHEST // 3)) / balancing_power(larger(lowest, floor))
    for i in range(n):
        factors[i] = factors[i] * (balancing_power(larger(bounds[i], floor)) * lowest)


cdef inline inlined enqueue_second(
    Retries* retries, Square* work, Attempt* attempt, isize t, unsigned* waiting, isize n
) noexcept nogil:
    """Several columns must not steer one another, so a typical solution stands in for them.

    It leaves waiting the lanes that have no guide at all.
    """
    cdef reals* bounds = residual_of(work.residuals, n, t).bounds
    cdef reals* factors = work.factors + t * n
    cdef isize i, lane, count = retries.second.count, first = attempt.first + t * LANES
    cdef isize* systems = retries.second.systems
    cdef reals total = splat(0)
    cdef Addresses slots
    for i in range(n):
        total = mul_add(bounds[i], factors[i], total)
    cdef mask guided = total < splat(INFINITY if work.shape.k == 1 else 0)
    if waiting[0] & ~bits(guided):
        bound_typically(work, t, pointer_to(guided))
    cdef unsigned chosen = waiting[0] & bits(guided)
    waiting[0] &= ~chosen
    weigh_rows(bounds, factors, n)
    factors[0] = choose(attempt.regular[t], -factors[0], factors[0])
    for lane in range(LANES):  # with no branch to mispredict
        slots.at[lane] = slot_of(retries, count | (<isize>(chosen >> lane & 1) - 1), n)
        systems[count] = first + lane
        count += chosen >> lane & 1
    retries.second.count = count
    move_factors(slots, factors, n, SCATTER)


cdef inline void enqueue_last(
    Queue* queue, Attempt* attempt, isize t, unsigned waiting
) noexcept nogil:
    cdef isize place
    while waiting:
        place, waiting = t * LANES + lowest_lane(waiting), waiting & (waiting - 1)
        queue.systems[queue.count] = (
            attempt.first + place if attempt.retried == NULL else attempt.retried[place]
        )
        queue.count += 1


cdef inline outlined drop_poisoned(
    const FitRequest* request, Square* work, isize t, isize first, unsigned* waiting
) noexcept nogil:
    """A matrix with NaN or Inf, as on land in a map of the sea, has its answer: NaN and rank -1."""
    cdef isize n = work.shape.n, ld = work.tiles.ld
    cdef mask finite
    find_finite(work.given + t * n * ld, ld, n, n, pointer_to(finite))
    cdef unsigned poisoned = waiting[0] & bits(~finite)
    waiting[0] &= ~poisoned
    while poisoned and request.out.rank.data != NULL:
        store_integer(&request.out.rank, first + lowest_lane(poisoned), 0, -1)
        poisoned &= poisoned - 1


cdef inline inlined enqueue_tiles(
    Retries* retries, Square* work, Attempt* attempt, unsigned* waiting, isize n
) noexcept nogil:
    cdef isize t, j, c, k = work.shape.k, ld = work.tiles.ld
    cdef pack* x
    for t in range(attempt.count):
        if not waiting[t]:
            continue
        x = tile_of(work, t) + n
        for c in range(k):
            for j in range(n):
                x[j * ld + c] = choose(attempt.regular[t], x[j * ld + c], not_a_number())
        if attempt.retried == NULL and waiting[t] & ~bits(is_number(x[(n - 1) * ld - 1])):
            drop_poisoned(retries.rescaling.request, work, t, attempt.first + t * LANES, waiting + t)
        if attempt.retried == NULL and waiting[t]:
            enqueue_second(retries, work, attempt, t, waiting + t, n)
        enqueue_last(&retries.last, attempt, t, waiting[t])


cdef inline outlined sort_out(
    Retries* retries, Square* work, Attempt* attempt, bint* unfinished
) noexcept nogil:
    """Queue the lanes that are not both settled and regular. Without queues, only say so."""
    cdef unsigned waiting[MOST_TILES]
    cdef unsigned any_lane = 0
    cdef isize t
    look_again(work, attempt)
    for t in range(attempt.count):
        waiting[t] = bits(~(attempt.complete[t] & attempt.regular[t]))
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


cdef inline outlined take_last_resort(Retries* retries, isize fewest) noexcept nogil:
    """While at least so many systems wait for it."""
    cdef isize live
    while retries.last.count >= fewest:
        live = dequeue(&retries.last, LANES)
        solve_rescaled(&retries.rescaling, retries.last.systems + retries.last.count, live)
