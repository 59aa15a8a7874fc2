"""Writes Q, R and the packed form from a reduced tile, which has a matrix in each lane."""

from ..base.job cimport Shape
from ..base.views cimport isize
from ..qr.multiply cimport BY_Q, DIAGONAL_TILE, apply_in_turn, apply_reflectors
from ..qr.pivoted cimport Swaps
from ..qr.reduction cimport count_reflectors
from ..qr.scaling cimport highest_of, is_nonfinite, not_a_number, restore_column
from ..qr.tile_set cimport Tiles, reflectors_of
from ..simd.pack cimport *
from ..steps.reflector cimport Reflector, lapack_scale, lapack_tau
from ..tiles.gather cimport SCATTER, Dense, gather, scatter
from ..tiles.matrix cimport PER_LANE, of_tile
from ..tiles.packed cimport move_sized
from ..tiles.prefetch cimport Lookahead
from ..tiles.tile cimport (
    ANY_SIZE,
    FIXED_SIZE,
    Lanes,
    Sizing,
    clear_below_diagonal,
    fill,
    row_length,
)
from .request cimport FactorRequest

# One thread's scratch.
ctypedef struct Factoring:
    Shape shape
    bint pivoting, positive
    Tiles tiles
    pack* q
    pack* taus
    reals* exponents  # by which the columns were scaled
    reals* weights  # which undo that in the choice of pivots
    Swaps swaps
    Lookahead ahead
    Dense q_layout, r_layout


cdef inline inlined store_result(
    Dense* dense, Lanes* lanes, isize rows, isize columns, pack* tile,
    isize ld, unsigned chosen, Sizing sizing,
) noexcept nogil:
    """Write a tile to the chosen lanes of a result, by the quickest way that its size allows."""
    if sizing == FIXED_SIZE and chosen == ALL_LANES:
        move_sized(dense, lanes.system, lanes.live, rows, columns, tile, ld, SCATTER)
    else:
        scatter(dense.view, lanes, 0, rows, columns, tile, ld, chosen)


cdef inline inlined set_nan_lanes(
    pack* tile, isize ld, isize rows, isize columns, mask nonfinite
) noexcept nogil:
    """Fill the `nonfinite` lanes of a tile with NaN."""
    cdef isize i, j
    if bits(nonfinite):
        for i in range(rows):
            for j in range(columns):
                tile[i * ld + j] = choose(nonfinite, not_a_number(), tile[i * ld + j])


cdef inline inlined write_factors(
    const FactorRequest* request, Factoring* work, Lanes* lanes, pack* tile, isize m, isize n,
    isize k, reals* exponents, unsigned chosen, Sizing sizing,
) noexcept nogil:
    """Write whichever of Q, R and the packed form are wanted, for the chosen lanes.

    It overwrites the tile. `exponents` are those of its scaled columns, or NULL.
    """
    cdef isize i, j, ld = row_length(n), q_ld = row_length(k), steps = min(m, n)
    cdef isize count = count_reflectors(m, n)
    cdef Reflector* reflectors = reflectors_of(tile, ld)
    cdef pack* q = work.q
    cdef bint sized = sizing == FIXED_SIZE
    cdef isize r_rows = n if sized else request.r.rows
    cdef pack scale
    cdef mask nonfinite = no_lanes()
    if exponents != NULL:
        nonfinite = is_nonfinite(highest_of(exponents, n))
    if request.q.data != NULL:
        fill(q, q_ld, m, k, constant(0))
        for j in range(k):
            q[j * q_ld + j] = constant(1)
            if work.positive and j < steps:
                q[j * q_ld + j] = as_pack(flip_sign(splat(1), tile[j * ld + j].re))
        if not sized and request.start.data != NULL:
            gather(&request.start, lanes, 0, k, k, q, q_ld)
        if sized:
            apply_in_turn(
                of_tile(tile, ld), reflectors, count, m, q, q_ld, k, BY_Q, DIAGONAL_TILE, PER_LANE,
                NULL,
            )
        else:
            apply_reflectors(
                of_tile(tile, ld), reflectors, count, m, q, q_ld, k, BY_Q, DIAGONAL_TILE, NULL
            )
        set_nan_lanes(q, q_ld, m, k, nonfinite)
        store_result(&work.q_layout, lanes, m, k, q, q_ld, chosen, sizing)
    if request.packed.data != NULL:
        fill(work.taus, 1, steps, 1, constant(0))
        for j in range(count):
            work.taus[j] = lapack_tau(reflectors + j, tile[j * ld + j].re)
            scale = lapack_scale(reflectors + j)
            for i in range(j + 1, m):
                tile[i * ld + j] = tile[i * ld + j] * scale
    if exponents != NULL:
        for j in range(n):
            restore_column(tile + j, ld, min(j + 1, m), exponents[j])
    set_nan_lanes(tile, ld, m, n, nonfinite)
    if request.packed.data != NULL:
        set_nan_lanes(work.taus, 1, steps, 1, nonfinite)
        scatter(&request.packed, lanes, 0, m, n, tile, ld, chosen)
        scatter(&request.tau, lanes, 0, steps, 1, work.taus, 1, chosen)
    if request.r.data != NULL:
        if work.positive:
            for i in range(steps):
                scale = as_pack(flip_sign(splat(1), tile[i * ld + i].re))
                for j in range(i, n):
                    tile[i * ld + j] = tile[i * ld + j] * scale.re
        clear_below_diagonal(tile, ld, r_rows, n)
        store_result(&work.r_layout, lanes, r_rows, n, tile, ld, chosen, sizing)


cdef inline outlined write_factors_of_any_size(
    const FactorRequest* request, Factoring* work, Lanes* lanes, pack* tile, reals* exponents,
    unsigned chosen,
) noexcept nogil:
    """The one copy of write_factors for sizes that are not constants."""
    write_factors(
        request, work, lanes, tile, work.shape.m, work.shape.n, work.shape.k, exponents, chosen,
        ANY_SIZE,
    )
