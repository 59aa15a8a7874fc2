"""The scratch that the parts of `solve` in lanes share."""

from ..base.arena cimport Arena, take
from ..base.job cimport Shape
from ..base.tasks cimport Team
from ..base.tuning cimport MOST_TILES
from ..base.views cimport isize
from ..qr.tile_set cimport Tiles, dots_of, take_tiles
from ..rank.guard cimport Limits
from ..rank.request cimport EQUILIBRATED, RankRule
from ..simd.pack cimport *
from ..steps.back_substitution cimport Triangle, upper_triangle
from ..tiles.matrix cimport of_tile
from ..tiles.tile cimport row_length
from .backward_error cimport Residual
from .request cimport SolveRequest

# Once a tile is solved, x has the place of b, and the diagonal's reciprocals that of the running
# products.
ctypedef struct SquareTiles:
    const SolveRequest* request
    RankRule rule  # without its arrays
    Shape shape
    Team* team
    Tiles tiles
    pack* given  # each tile as it was gathered
    reals* row_scales  # the powers of two by which each tile's rows are multiplied
    pack* residuals  # for each tile and one column: the residual, its bounds and a correction
    pack* vectors  # VECTORS of n packs
    Limits limits  # of the guard

# The places in SquareTiles.vectors.
cdef enum Vector:
    SPARE
    PROBE  # two long
    VECTORS = PROBE + 2

# The tiles in hand, and what is known of their lanes.
ctypedef struct Attempt:
    isize count  # of tiles
    isize first, live  # the first system, and how many there are
    const isize* retried  # or at a second attempt, a list of them
    bint examined  # `confirm_regularity` has run
    bint screened  # the next two have been found
    mask blank[MOST_TILES]  # the matrix is all zeros, or is not finite
    mask zero[MOST_TILES]  # it is all zeros
    mask turned[MOST_TILES]  # at a first attempt, a lower triangle is held in reverse order
    mask regular[MOST_TILES]  # under this scaling or the one before, as far as has been shown
    mask accepted[MOST_TILES]  # in the column in hand
    mask all_accepted[MOST_TILES]  # in all columns so far


cdef inline void lay_out_square_tiles(
    SquareTiles* work, Arena* arena, const SolveRequest* request, isize tiles
) noexcept nogil:
    """Take the scratch for so many tiles of the request's shape."""
    work.rule.criterion, work.rule.rcond, work.rule.epsilon = EQUILIBRATED, -1, 0
    work.request, work.shape, work.team = request, request.job.shape, request.job.team
    cdef isize n = work.shape.n, ld = row_length(n + work.shape.k)
    work.tiles = take_tiles(arena, tiles, n, ld)
    work.given = <pack*>take(arena, tiles * n * ld, sizeof(pack))
    work.row_scales = <reals*>take(arena, tiles * n + 1, sizeof(reals))  # they move in whole packs
    work.residuals = <pack*>take(arena, tiles * 3 * n, sizeof(pack))
    work.vectors = <pack*>take(arena, VECTORS * n, sizeof(pack))


cdef inline pack* tile_of(SquareTiles* work, isize t) noexcept nogil:
    """Return tile t, in which [A | b] is reduced."""
    return work.tiles.first + t * work.tiles.spacing


cdef inline pack* vector_of(SquareTiles* work, Vector vector) noexcept nogil:
    """Return one of the scratch vectors."""
    return work.vectors + <isize>vector * work.shape.n


cdef inline Residual residual_of(pack* residuals, isize n, isize t) noexcept nogil:
    """Return tile t's residual, from SquareTiles.residuals."""
    return Residual(residuals + 3 * t * n, 1, parts_of(residuals + (3 * t + 1) * n))


cdef inline pack* change_of(pack* residuals, isize n, isize t) noexcept nogil:
    """Return tile t's correction of x, from SquareTiles.residuals."""
    return residuals + (3 * t + 2) * n


cdef inline Triangle triangle_of(pack* tile, isize ld, isize n) noexcept nogil:
    """Return a solved tile's R, with the reciprocals of its diagonal."""
    return upper_triangle(of_tile(tile, ld), n, dots_of(tile, ld))
