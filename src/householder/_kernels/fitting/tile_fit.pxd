"""Fits a few tiles of systems, one to a lane, with their rows folded in a block at a time.

A driver calls `lay_out_tile_fit` once, and then `fit_tiles` for each run of items. One that chooses
its own lanes first aims a tile at them, and then calls `fit_aimed_tiles` or `fit_pivoted`.
"""

from ..base.arena cimport Arena, pieces
from ..base.job cimport Shape
from ..base.options cimport GROUPS, INTO_PARTS, STIFF_ROWS, Options, option
from ..base.tuning cimport FEWEST_BLOCK_ROWS, MOST_BLOCK_ROWS, MOST_TILES, TILE_BYTES
from ..base.views cimport View, isize
from ..qr.tile_set cimport tiles_in_cache
from ..simd.pack cimport *
from ..tiles.prefetch cimport Lookahead
from ..tiles.tile cimport Lanes
from .blank_fits cimport BlankFits
from .loader cimport Loader
from .partial_qr cimport PartialQR, augmented_ld
from .request cimport FitRequest
from .row_source cimport RowSource, aim_source
from .solution cimport Sink
from .stages cimport Stages
from .writer cimport Writer

cdef enum:
    # Each fold rounds the whole triangle, and in one long chain that would outgrow the rank
    # tolerance. So after this many the triangle is set aside in a tier, and so on upwards.
    MOST_FOLDS = 32

# One thread's scratch for such fits, with a partial QR and a source for each tile.
ctypedef struct TileFit:
    Stages stages
    PartialQR qrs[MOST_TILES]
    RowSource sources[MOST_TILES]
    BlankFits blanks
    Lookahead ahead
    PartialQR* tiers  # tier t stands for a multiple of MOST_FOLDS^(t + 1) blocks
    isize stretches  # how many runs of MOST_FOLDS blocks have been set aside in them
    isize block  # rows to a fold; the first also takes n for the triangle itself

# Makes `ahead` prefetch a, b and the weights, unless the whole job is a single block.
cdef extern void stream_inputs(
    const FitRequest* request, Lookahead* ahead, Arena* arena, isize tiles, isize further_steps
) noexcept nogil

# Takes the scratch for so many tiles, at most `tiles_together`. The fit points into itself, so it
# must not be moved afterwards.
cdef extern void lay_out_tile_fit(
    TileFit* fit, Arena* arena, const FitRequest* request, isize tiles
) noexcept nogil

# Fits the chosen lanes of tile t, which must have been aimed, as SCALED_PIVOTED from the start. It
# leaves the results in `answered_lanes` alone.
cdef extern void fit_pivoted(TileFit* fit, isize t, unsigned chosen) noexcept nogil

# Fits the chosen lanes of the first `count` tiles, which must have been aimed, and gives the sink
# their results. `first` is their first item, and serves only to prefetch.
cdef extern void fit_aimed_tiles(
    TileFit* fit, isize first, isize count, unsigned chosen
) noexcept nogil

# Adds a view with so many columns to what `ahead` prefetches. It is fetched in the steps of a
# reduction, and in `further_steps` that the caller takes itself.
cdef extern void stream_input(
    const FitRequest* request, Lookahead* ahead, Arena* arena, isize tiles, const View* view,
    isize columns, isize further_steps,
) noexcept nogil

# Finishes the chosen lanes of a tile that another driver has reduced, unscaled and with all the
# rows of the systems from `first` on. `rss` and `rhs_sizes` are as in a PartialQR.
cdef extern void finish_reduced_tile(
    TileFit* fit, pack* tile, isize first, reals* rss, reals* rhs_sizes, unsigned chosen
) noexcept nogil


cdef inline isize longest_item(const FitRequest* request) noexcept nogil:
    """Return the most rows that any item has."""
    return request.plan.part_rows if request.plan.parts else request.job.shape.m


cdef inline isize block_rows(const FitRequest* request) noexcept nogil:
    """Return how many rows to fold at a time: equal blocks, which fit the cache if they can.

    Packs count as at least 16 bytes. In longer blocks, the rounding of wide tiles' sums would show.
    """
    cdef Shape shape = request.job.shape
    cdef isize extra = max(1, longest_item(request) - shape.n)
    cdef isize row_bytes = augmented_ld(shape) * max(<isize>sizeof(pack), 16)
    cdef isize fitting = TILE_BYTES // row_bytes - shape.n
    cdef isize most = max(<isize>FEWEST_BLOCK_ROWS, min(fitting, <isize>MOST_BLOCK_ROWS))
    return pieces(extra, pieces(extra, most))


cdef inline isize tile_rows(const FitRequest* request) noexcept nogil:
    """Return how many rows a tile must hold: a triangle and one block, or else the whole item."""
    if request.job.shape.m <= FEWEST_BLOCK_ROWS:  # spares a single small call four divisions
        return longest_item(request)
    return min(longest_item(request), request.job.shape.n + block_rows(request))


cdef inline isize count_tiers(const FitRequest* request) noexcept nogil:
    """Count the tiers that the longest item needs. Under 2 MOST_FOLDS blocks it needs none."""
    cdef isize tiers = 0, blocks = 0
    if request.job.shape.m > 2 * MOST_FOLDS * FEWEST_BLOCK_ROWS:
        blocks = (longest_item(request) - request.job.shape.n) // block_rows(request)
    while blocks >= (MOST_FOLDS if tiers else 2 * MOST_FOLDS):
        tiers, blocks = tiers + 1, blocks // MOST_FOLDS
    return tiers


cdef inline isize tiles_together(const FitRequest* request) noexcept nogil:
    """Return how many tiles to reduce in step.

    Groups, parts, stiff rows and tiers allow only one.
    """
    cdef Shape shape = request.job.shape
    cdef Options apart = option(GROUPS) | option(INTO_PARTS) | option(STIFF_ROWS)
    if request.job.options & apart or count_tiers(request):
        return 1
    cdef isize tiles = tiles_in_cache(tile_rows(request), augmented_ld(shape))
    return max(1, min(tiles, pieces(shape.systems, LANES)))


cdef inline Loader* loader_of(TileFit* fit) noexcept nogil:
    """Return the stage that reads the caller's rows."""
    return &fit.stages.loader


cdef inline Writer* writer_of(TileFit* fit) noexcept nogil:
    """Return the stage that writes the caller's results."""
    return &fit.stages.writer


cdef inline unsigned* answered_lanes(TileFit* fit) noexcept nogil:
    """Return, for each right-hand side, the lanes whose results `fit_pivoted` must leave alone."""
    return fit.stages.solver.answered


cdef inline isize capacity_of(const TileFit* fit) noexcept nogil:
    """Return how many systems the fit's tiles hold."""
    return fit.stages.tiles.count * LANES


cdef inline void replace_sink(TileFit* fit, Sink sink) noexcept nogil:
    """Send the solutions or partial QRs to this sink, and not to the writer."""
    fit.stages.solver.sink = sink


cdef inline void replace_weights(TileFit* fit, pack* weights, reals* ridge) noexcept nogil:
    """Read the m weights and n penalties from this scratch, and not from the caller's arrays."""
    fit.stages.loader.own_weights, fit.stages.loader.own_ridge = weights, ridge


cdef inline void assume_singular(TileFit* fit) noexcept nogil:
    """Give every square matrix a short rank, because its verdict was found elsewhere."""
    fit.stages.solver.pivoted.singular = True


cdef inline void list_systems(TileFit* fit, const isize* systems, isize count) noexcept nogil:
    """Make the items these `count` systems, so that from now on item i is systems[i]."""
    fit.stages.loader.listed, fit.stages.loader.shape.systems = systems, count


cdef inline void aim_tile(TileFit* fit, isize first) noexcept nogil:
    """Give the first tile's lanes the items from `first` on."""
    aim_source(&fit.stages.loader, fit.sources, first)


cdef inline void aim_tile_at(TileFit* fit, const Lanes* lanes) noexcept nogil:
    """Give the first tile's lanes all the rows of these systems."""
    cdef RowSource* source = fit.sources
    source.lanes = source.out = lanes[0]
    source.rows, source.ragged = fit.stages.loader.shape.m, False


cdef inline void fit_all_pivoted(TileFit* fit, unsigned chosen) noexcept nogil:
    """Do what `fit_pivoted` does on the first tile, where no right-hand side is answered yet."""
    cdef isize c
    for c in range(fit.stages.loader.shape.k):
        answered_lanes(fit)[c] = 0
    fit_pivoted(fit, 0, chosen)


cdef inline void fit_tiles(TileFit* fit, isize first, isize count) noexcept nogil:
    """Fit so many tiles of the items from `first` on, and give the sink their results."""
    cdef isize t
    for t in range(count):
        aim_source(&fit.stages.loader, fit.sources + t, first + t * LANES)
    fit_aimed_tiles(fit, first, count, ALL_LANES)
