"""The scratch that the stages of `solve` in lanes share."""

from ..base.arena cimport Arena, take
from ..base.job cimport Job, Shape
from ..base.requests cimport RankRule
from ..base.tasks cimport Team
from ..base.views cimport isize
from ..qr.tile_set cimport Tiles, take_tiles
from ..simd.pack cimport *
from ..steps.back_substitution cimport Triangle, upper_triangle
from ..tiles.matrix cimport of_tile
from ..tiles.tile cimport row_length
from .backward_error cimport Refinement, Residual
from .balance cimport AS_GIVEN, LAST_SCALING, MEAN_EXPONENT
from .guard cimport Limits

# The scalings that lanes are tried under. They are those of balance.pxd, and for small systems a
# quick one: a typical solution from the first factors is mostly good enough, however poor they are.
cdef enum:
    FIRST_ATTEMPT = AS_GIVEN
    QUICK_ATTEMPT = AS_GIVEN + 1
    MEAN_ATTEMPT = MEAN_EXPONENT + 1
    LAST_ATTEMPT = LAST_SCALING + 1

ctypedef struct Square:
    const RankRule* rule
    Shape shape
    Team* team
    Tiles tiles
    pack* given  # each tile as it was gathered
    reals* factors  # of each tile's rows
    pack* x  # n x k, like the residuals
    pack* vectors  # VECTORS of n packs
    Refinement* states  # one for each column of b
    Limits limits

cdef enum Vector:
    INVERSES
    SPARE
    TRIAL
    UNITS
    UNIT_FACTORS
    PROBE  # two long
    VECTORS = PROBE + 2

# The tile that is being finished.
ctypedef struct SquareTile:
    pack* tile
    pack* given
    reals* factors
    mask regular  # under this scaling, as far as has been shown
    mask known  # to be regular under some scaling
    mask wanted  # the lanes that could still do better
    bint inverted  # PROBE holds the sizes of its inverse


cdef inline void lay_out_square(
    Square* work, Arena* arena, const Job* job, const RankRule* rule, isize tiles
) noexcept nogil:
    work.rule, work.shape, work.team = rule, job.shape, job.team
    cdef isize n = work.shape.n, ld = row_length(n + work.shape.k)
    work.tiles = take_tiles(arena, tiles, n, ld)
    work.given = <pack*>take(arena, tiles * n * ld, sizeof(pack))
    work.factors = <reals*>take(arena, tiles * n, sizeof(reals))
    work.x = <pack*>take(arena, 3 * n * work.shape.k, sizeof(pack))
    work.vectors = <pack*>take(arena, VECTORS * n, sizeof(pack))
    work.states = <Refinement*>take(arena, work.shape.k, sizeof(Refinement))


cdef inline pack* vector_of(Square* work, Vector vector) noexcept nogil:
    return work.vectors + <isize>vector * work.shape.n


cdef inline Residual residual_of(pack* x, isize n, isize k, isize c) noexcept nogil:
    return Residual(x + (k + c) * n, 1, parts_of(x + (2 * k + c) * n))


cdef inline Triangle triangle_of(Square* work, SquareTile* square) noexcept nogil:
    return upper_triangle(
        of_tile(square.tile, work.tiles.ld), work.shape.n, vector_of(work, INVERSES)
    )
