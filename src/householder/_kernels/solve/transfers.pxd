"""Moves square systems between the caller's arrays and the tiles, and fetches those to come."""

from ..base.arena cimport Arena
from ..base.tuning cimport LARGEST_SIZED
from ..base.views cimport View, is_same_for_all, isize
from ..qr.reduction cimport count_sweeps
from ..rank.balance cimport equilibrate, find_peak, row_scale
from ..simd.pack cimport *
from ..tiles.gather cimport GATHER, SCATTER, Block, Dense, dense_layout, fill_integers, move_runs
from ..tiles.matrix cimport of_tile
from ..tiles.packed cimport find_packed, move_listed, move_systems
from ..tiles.prefetch cimport (
    Lookahead,
    Stream,
    add_stream,
    advance,
    aim_streams,
    fetch_part,
    take_stream,
)
from ..tiles.tile cimport ANY_SIZE, FIXED_SIZE, Lanes, Sizing, over_systems, row_length
from .request cimport SolveRequest
from .square_tiles cimport Attempt, SquareTiles, tile_of
from .triangles cimport may_be_triangular, reverse_rows, turn_lower_triangles

# The layouts of the caller's arrays, and the state of their prefetch.
ctypedef struct Transfers:
    Dense a, b, x
    const View* rank
    bint holds_b  # the tiles have it already, as when it is the identity
    # A burst of prefetches is partly lost, so they are spread over all the stages.
    Lookahead ahead, sides_ahead
    # Packed systems of a constant size need no streams. These are later ones, or NULL. Half of
    # `a` is fetched while reducing, and the rest in eighths, since memory can only just keep up.
    const char* next_a
    const char* next_b
    const char* next_x


cdef inline inlined start_transfers(
    Transfers* transfers, const SolveRequest* request
) noexcept nogil:
    """Find the layouts of a request's arrays, with nothing to prefetch yet."""
    cdef isize n = request.job.shape.n, k = request.job.shape.k, systems = request.job.shape.systems
    transfers.a = dense_layout(&request.a, systems, n)
    transfers.b = dense_layout(&request.b, systems, k)
    transfers.x = dense_layout(&request.x, systems, k)
    transfers.rank, transfers.holds_b = &request.rank, False
    transfers.ahead = transfers.sides_ahead = Lookahead(NULL)
    transfers.next_a = transfers.next_b = transfers.next_x = <const char*>NULL


cdef inline void stream_operand(
    Lookahead* ahead, Arena* arena, const View* view, SquareTiles* work, isize columns, isize steps,
    bint held,
) noexcept nogil:
    """Add a view to a lookahead, unless it is packed and its squares are held."""
    cdef Stream* room = take_stream(arena)
    cdef isize n = work.shape.n, lanes = work.tiles.count * LANES
    if not held or find_packed(view, 0, n, columns) == NULL:
        add_stream(ahead, room, view, lanes, view.systems.stride, n, columns, steps)


cdef inline void stream_operands(
    Transfers* transfers, Arena* arena, SquareTiles* work, bint held
) noexcept nogil:
    """Set up the prefetch of a, b and x. Without it, the stores to x would stall."""
    cdef isize n = work.shape.n, k = work.shape.k, tiles = work.tiles.count
    cdef isize steps = count_sweeps(n, n + k) + tiles
    if work.shape.systems > tiles * LANES:
        stream_operand(&transfers.ahead, arena, transfers.a.view, work, n, steps, held)
        stream_operand(&transfers.sides_ahead, arena, transfers.b.view, work, k, k * tiles, held)
        stream_operand(&transfers.sides_ahead, arena, transfers.x.view, work, k, k * tiles, held)


cdef inline inlined fetch_while_solving(
    Transfers* transfers, isize t, Sizing sizing, isize n, isize k
) noexcept nogil:
    """Take the step of prefetch that goes with substituting in tile t."""
    advance(&transfers.ahead)
    if sizing == FIXED_SIZE and transfers.next_a != NULL:
        fetch_part(transfers.next_a, t, n * n, 4, 8)
    if sizing == FIXED_SIZE and transfers.next_b != NULL:
        fetch_part(transfers.next_b, t, n * k, 0, 1)


cdef inline inlined fetch_while_checking(
    Transfers* transfers, isize t, isize c, Sizing sizing, isize n, isize k
) noexcept nogil:
    """Take the step of prefetch that goes with checking column c of tile t."""
    advance(&transfers.sides_ahead)
    if sizing == FIXED_SIZE and transfers.next_a != NULL and c == 0:
        fetch_part(transfers.next_a, t, n * n, 5, 8)
        fetch_part(transfers.next_a, t, n * n, 6, 8)
    if sizing == FIXED_SIZE and transfers.next_x != NULL:
        fetch_part(transfers.next_x, t, n * k, c, k)


cdef inline inlined scale_row(
    SquareTiles* work, isize t, isize i, isize n, isize k
) noexcept nogil:
    """Copy row i of tile t from the given matrix, times its scale."""
    cdef isize c, ld = row_length(n + k)
    cdef pack* given = work.given + (t * n + i) * ld
    cdef pack* row = tile_of(work, t) + i * ld
    cdef reals scale = work.row_scales[t * n + i]
    for c in range(n + k):
        row[c] = given[c] * scale


cdef inline inlined load_packed(
    SquareTiles* work, const char* start, isize t, bint held, isize n, isize k
) noexcept nogil:
    """Gather a full tile of packed squares of a constant size, and equilibrate each row at once."""
    cdef isize i, lane, size = sizeof(scalar), ld = row_length(n + k)
    cdef pack* given = work.given + t * n * ld
    cdef reals* row_scales = work.row_scales + t * n
    cdef Addresses rows
    cdef reals peak
    for i in range(n):
        for lane in range(LANES):
            rows.at[lane] = <char*>start + (lane * n + i) * n * size
        move_runs(Block(rows, 1, n, 0, size, given + i * ld, ld, 1), GATHER)
        find_peak(given + i * ld, n, &peak)
        row_scales[i] = row_scale(peak)
        if not held:
            scale_row(work, t, i, n, k)


cdef inline inlined load_next(
    Transfers* transfers, SquareTiles* work, Attempt* attempt, Sizing sizing, bint held, isize n,
    isize k,
) noexcept nogil:
    """Gather and equilibrate the systems of a first attempt, and aim the prefetch at later ones.

    It writes a rank of n for each, which a failure overwrites. Tiles that are `held` are left for
    `reduce_square` to fill. Among the smallest, triangles are not worth looking for.
    """
    cdef isize t, start, left, ld = row_length(n + k)
    cdef Dense* a = &transfers.a
    cdef bint packed = sizing == FIXED_SIZE and n >= RUN and a.in_order
    cdef pack* given
    cdef Lanes lanes
    cdef unsigned turned = 0
    cdef bint may_turn = sizing != FIXED_SIZE or n > LARGEST_SIZED
    for t in range(attempt.count):
        given, start = work.given + t * n * ld, attempt.first + t * LANES
        left = attempt.live - t * LANES
        if held and transfers.next_a != NULL:
            fetch_part(transfers.next_a, t, n * n, 7, 8)
        if k == 1 or not transfers.holds_b:
            move_systems(&transfers.b, start, left, n, k, given + n, ld, GATHER, sizing)
        packed = packed and left >= LANES and a.step == n * n * <isize>sizeof(scalar)
        if packed:
            load_packed(work, a.data + start * a.step, t, held, n, k)
        else:
            move_systems(a, start, left, n, n, given, ld, GATHER, sizing)
        attempt.regular[t] = no_lanes()
        attempt.turned[t] = no_lanes()
        if may_turn and may_be_triangular(of_tile(given, ld), n):
            turn_lower_triangles(given, ld, n, k, attempt.regular + t, attempt.turned + t)
            turned |= bits(attempt.turned[t])
        if not packed or bits(attempt.turned[t]):
            equilibrate(
                given, tile_of(work, t), ld, n, 0 if held else n + k, work.row_scales + t * n
            )
        if transfers.rank.data != NULL:
            lanes = over_systems(start, start + left)
            fill_integers(transfers.rank, &lanes, n)
    transfers.holds_b = is_same_for_all(transfers.b.view) and not turned
    start = attempt.first + attempt.live * (2 if held else 1)
    if start < work.shape.systems:
        aim_streams(&transfers.ahead, start, 0, 0)
        aim_streams(&transfers.sides_ahead, start, 0, 0)
        if held:
            transfers.next_a = find_packed(transfers.a.view, start, n, n)
            transfers.next_b = find_packed(transfers.b.view, start, n, k)
            transfers.next_x = find_packed(transfers.x.view, start, n, k)


cdef inline inlined load_retried(
    Transfers* transfers, SquareTiles* work, Attempt* attempt, Sizing sizing, bint held, isize n,
    isize k,
) noexcept nogil:
    """Gather the systems of a second attempt, and apply their row scales as `load_next` does."""
    cdef Sizing moving = sizing if k == 1 else ANY_SIZE
    cdef isize t, i, ld = row_length(n + k)
    cdef pack* given
    for t in range(attempt.count):
        given = work.given + t * n * ld
        move_listed(&transfers.a, attempt.retried + t * LANES, n, n, given, ld, GATHER, moving)
        move_listed(&transfers.b, attempt.retried + t * LANES, n, k, given + n, ld, GATHER, moving)
        if not held:
            for i in range(n):
                scale_row(work, t, i, n, k)


cdef inline inlined store_tiles(
    Transfers* transfers, SquareTiles* work, Attempt* attempt, Sizing sizing, isize n, isize k
) noexcept nogil:
    """Scatter the attempt's solutions to the caller's x."""
    cdef isize t, start, stop = attempt.first + attempt.live, ld = row_length(n + k)
    cdef Sizing moving = sizing if k == 1 else ANY_SIZE
    cdef pack* x
    for t in range(attempt.count):
        x, start = tile_of(work, t) + n, attempt.first + t * LANES
        if attempt.retried != NULL:
            move_listed(&transfers.x, attempt.retried + start, n, k, x, ld, SCATTER, moving)
        else:
            if (sizing != FIXED_SIZE or n > LARGEST_SIZED) and bits(attempt.turned[t]):
                reverse_rows(x, ld, n, k, attempt.turned + t)
            move_systems(&transfers.x, start, stop - start, n, k, x, ld, SCATTER, sizing)
