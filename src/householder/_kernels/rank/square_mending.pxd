"""Second tries for square systems in lanes whose backward error is too large.

They are refined, and then factored again under the other scalings of balance.pxd.
"""

from libc.math cimport INFINITY

from ..base.tuning cimport LARGEST_QUICK
from ..base.views cimport isize
from ..qr.reduction cimport reduce_tiles
from ..qr.scaling cimport is_poisoned, measure_entries, not_a_number
from ..qr.tile_set cimport one_tile
from ..simd.pack cimport *
from .guard cimport first_look
from .square_rank cimport estimate_regular, prove_regular
from .square_refinement cimport refine
from .square_units cimport rescale
from .square_work cimport (
    FIRST_ATTEMPT,
    INVERSES,
    MEAN_ATTEMPT,
    SPARE,
    Square,
    SquareTile,
    vector_of,
)


cdef inline outlined drop_hopeless(
    Square* work, pack* given, mask* wanted
) noexcept nogil:
    """No scaling helps where the matrix, or a column of b, holds NaN or Inf."""
    cdef isize i, c, n = work.shape.n, ld = work.tiles.ld
    cdef reals exponent
    cdef mask bad
    for c in range(n + work.shape.k):
        measure_entries(given + c, ld, n, NULL, &exponent)
        bad = is_poisoned(exponent)
        if c < n:
            wanted[0] = wanted[0] & ~bad
        elif bits(bad):
            work.states[c - n].least = keep(~bad, work.states[c - n].least)
            for i in range(n):
                work.x[i * work.shape.k + c - n] = choose(
                    bad, not_a_number(), work.x[i * work.shape.k + c - n]
                )


cdef inline void improve(Square* work, SquareTile* square, int attempt) noexcept nogil:
    """Get what the tile's factors can give, and leave wanted only the lanes that need more."""
    cdef isize c
    cdef mask doubtful = square.wanted & ~square.regular
    square.inverted = False
    if bits(doubtful) and attempt < MEAN_ATTEMPT and work.shape.n <= LARGEST_QUICK:
        prove_regular(work, square)
    elif bits(doubtful):
        estimate_regular(work, square, doubtful)
    square.known = square.known | square.wanted & square.regular
    refine(work, square, attempt)
    cdef mask unsettled = ~square.known
    for c in range(work.shape.k):
        unsettled = unsettled | (work.states[c].least > splat(0))
    square.wanted = square.wanted & unsettled


cdef inline outlined mend_as_given(Square* work, SquareTile* square) noexcept nogil:
    cdef mask finite = every_lane()
    cdef isize c
    square.known, square.wanted = no_lanes(), every_lane()
    for c in range(work.shape.k):
        work.states[c].least, work.states[c].shrink = splat(INFINITY), splat(1)
        finite = finite & is_number(work.x[c] * splat(0))
    if bits(~finite):
        drop_hopeless(work, square.given, pointer_to(square.wanted))
    improve(work, square, FIRST_ATTEMPT)


cdef inline void mend_rescaled(Square* work, SquareTile* square, int attempt) noexcept nogil:
    cdef isize n = work.shape.n, ld = work.tiles.ld
    rescale(work, square, attempt)
    if not bits(square.wanted):
        return
    reduce_tiles(one_tile(square.tile, ld), n, 0, n, n + work.shape.k, NULL, work.team)
    first_look(
        square.tile, ld, n, &work.limits, vector_of(work, INVERSES),
        parts_of(vector_of(work, SPARE)), pointer_to(square.regular),
    )
    improve(work, square, attempt)
