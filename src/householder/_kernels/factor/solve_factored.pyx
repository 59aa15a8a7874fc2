"""Solves small systems from their factors, one to a lane, for one right-hand side each.

It does what apply.pyx does, without the costs that outweigh the arithmetic of such a system. That
makes it 1.8 to 2.4 times as fast, which is why it stays beside that general route.
"""

from ..base.arena cimport Arena, take
from ..base.job cimport DECLINED, Job
from ..base.launch cimport Items, launch
from ..base.tuning cimport LARGEST_SIZED, TALLEST_TILE
from ..base.views cimport View, isize
from ..qr.multiply cimport BY_ADJOINT, FULL_TILE, apply_in_turn
from ..qr.scaling cimport restore_column, scale_into_range
from ..simd.pack cimport *
from ..steps.back_substitution cimport Triangle, substitute_columns, upper_triangle
from ..steps.reflector cimport Reflector, from_lapack
from ..tiles.gather cimport GATHER, SCATTER, Dense, dense_layout, move_dense
from ..tiles.matrix cimport PER_LANE, of_tile
from ..tiles.prefetch cimport Lookahead, add_stream, aim_streams, take_stream
from ..tiles.tile cimport row_length
from .planning cimport holds_in_lanes, side_cycles
from .request cimport ApplyRequest


cdef inline inlined solve_tiles(
    const ApplyRequest* request, pack* tile, Lookahead* ahead, isize first, isize stop, isize m,
    isize n,
) noexcept nogil:
    """Solve R x = Qᴴb for the systems from `first` to `stop`.

    The tile has room for b, τ and the reflectors after its last row.
    """
    cdef isize j, systems = request.job.shape.systems, ld = row_length(n)
    cdef Dense packed = dense_layout(&request.factor, systems, n)
    cdef Dense scalars = dense_layout(&request.tau, systems, 1)
    cdef Dense sides = dense_layout(&request.b, systems, 1)
    cdef Dense solutions = dense_layout(&request.x, systems, 1)
    cdef pack* b = tile + m * ld
    cdef pack* taus = b + m
    cdef Reflector* reflectors = <Reflector*>(taus + n)
    cdef Triangle r = upper_triangle(of_tile(tile, ld), n, NULL)
    cdef reals exponent, squares
    while first < stop:
        move_dense(&packed, first, stop - first, m, n, tile, ld, GATHER)
        move_dense(&scalars, first, stop - first, n, 1, taus, 1, GATHER)
        move_dense(&sides, first, stop - first, m, 1, b, 1, GATHER)
        if first + 2 * LANES < systems:
            aim_streams(ahead, first + 2 * LANES, 0, 0)
        for j in range(n):
            reflectors[j] = from_lapack(taus[j])
        scale_into_range(b, 1, m, 1, &exponent, &squares)
        apply_in_turn(r.matrix, reflectors, n, m, b, 1, 1, BY_ADJOINT, FULL_TILE, PER_LANE, ahead)
        restore_column(b, 1, n, exponent)
        substitute_columns(r, b, 1, b, 1, 1, PER_LANE)
        move_dense(&solutions, first, stop - first, n, 1, b, 1, SCATTER)
        first += LANES


cdef inline inlined solve_square_tiles(
    const ApplyRequest* request, pack* tile, Lookahead* ahead, isize first, isize stop, isize n
) noexcept nogil:
    """The same for squares of a constant size."""
    solve_tiles(request, tile, ahead, first, stop, n, n)


cdef inline void solve_from_factors(
    Job* job, Arena* arena, isize threads, isize first, isize stop
) noexcept nogil:
    """One thread's share of the systems."""
    cdef const ApplyRequest* request = <ApplyRequest*>job
    cdef isize index, m = job.shape.m, n = job.shape.n
    cdef pack* tile = <pack*>take(arena, m * (row_length(n) + 1) + 3 * n, sizeof(pack))
    cdef Lookahead ahead = Lookahead(NULL)
    cdef const View* view
    for index in range(3):
        view = &request.factor if index == 0 else &request.tau if index == 1 else &request.b
        add_stream(
            &ahead, take_stream(arena), view, LANES, view.systems.stride, view.rows,
            n if index == 0 else 1, n,
        )
    if 2 <= m == n <= LARGEST_SIZED:
        compiled_for(n, 2, LARGEST_SIZED, solve_square_tiles, request, tile, &ahead, first, stop)
    else:
        solve_tiles(request, tile, &ahead, first, stop, m, n)


cdef public isize solve_factored(Job* job, char* scratch, isize capacity) noexcept nogil:
    """Launch solve_from_factors, if there is one right-hand side and the factors suit a tile."""
    cdef Items items = Items(job.shape.systems, side_cycles(job.shape) / LANES, LANES, 0)
    if job.shape.k != 1 or job.shape.m > TALLEST_TILE:
        return DECLINED
    if not (job.must_accept or holds_in_lanes(job)):
        return DECLINED
    return launch(job, solve_from_factors, items, scratch, capacity)
