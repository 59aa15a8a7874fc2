"""Fits a few tiles of systems, one to a lane, with their rows folded in a block at a time."""

from ..base.arena cimport Arena, pieces
from ..base.job cimport Shape
from ..base.options cimport GROUPS, INTO_PARTS, STIFF_ROWS, Options, has, option
from ..base.tuning cimport FEWEST_BLOCK_ROWS, MOST_BLOCK_ROWS, MOST_TILES, TILE_BYTES
from ..base.views cimport View, isize
from ..qr.reduction cimport count_sweeps
from ..qr.tile_set cimport HEADER_ROWS
from ..simd.pack cimport *
from ..tiles.prefetch cimport Lookahead, Stream, add_stream, take_stream
from ..tiles.tile cimport Lanes, copy_rows
from .loader cimport UNSCALED, Loader
from .partial_qr cimport PartialQR, augmented_ld, reset_partial_qr
from .request cimport FitRequest
from .row_source cimport RowSource, aim_source
from .solution cimport Sink
from .solver cimport solve_unscaled
from .stages cimport Stages
from .writer cimport Writer

cdef enum:
    # Each fold rounds the whole triangle, so after this many it is set aside, and so on upwards.
    MOST_FOLDS = 32

ctypedef struct TileFit:
    Stages stages
    PartialQR qrs[MOST_TILES]
    RowSource sources[MOST_TILES]
    Lookahead ahead
    PartialQR* tiers  # tier t stands for a multiple of MOST_FOLDS^(t + 1) blocks
    isize stretches  # set aside in them
    isize block  # rows to a fold; the first also takes n for the triangle itself

cdef extern void stream_inputs(
    const FitRequest* request, Lookahead* ahead, Arena* arena, isize tiles, isize further_steps
) noexcept nogil

cdef extern void lay_out_tile_fit(
    TileFit* fit, Arena* arena, const FitRequest* request, isize tiles
) noexcept nogil

cdef extern void fit_pivoted(TileFit* fit, isize t, unsigned chosen) noexcept nogil

cdef extern void fit_aimed_tiles(
    TileFit* fit, isize first, isize count, unsigned chosen
) noexcept nogil


cdef inline isize longest_item(const FitRequest* request) noexcept nogil:
    return request.plan.part_rows if request.plan.parts else request.job.shape.m


cdef inline isize block_rows(const FitRequest* request) noexcept nogil:
    cdef Shape shape = request.job.shape
    cdef isize extra = max(1, longest_item(request) - shape.n)
    cdef isize fitting = TILE_BYTES // (augmented_ld(shape) * <isize>sizeof(pack)) - shape.n
    cdef isize most = max(<isize>FEWEST_BLOCK_ROWS, min(fitting, <isize>MOST_BLOCK_ROWS))
    return pieces(extra, pieces(extra, most))


cdef inline isize tile_rows(const FitRequest* request) noexcept nogil:
    if request.job.shape.m <= FEWEST_BLOCK_ROWS:  # spares a single small call four divisions
        return longest_item(request)
    return min(longest_item(request), request.job.shape.n + block_rows(request))


cdef inline isize count_tiers(const FitRequest* request) noexcept nogil:
    cdef isize tiers = 0, blocks = 0
    if request.job.shape.m > 2 * MOST_FOLDS * FEWEST_BLOCK_ROWS:
        blocks = (longest_item(request) - request.job.shape.n) // block_rows(request)
    while blocks >= (MOST_FOLDS if tiers else 2 * MOST_FOLDS):
        tiers, blocks = tiers + 1, blocks // MOST_FOLDS
    return tiers


cdef inline isize tiles_together(const FitRequest* request) noexcept nogil:
    cdef Shape shape = request.job.shape
    cdef isize size = (HEADER_ROWS + tile_rows(request)) * augmented_ld(shape) * <isize>sizeof(pack)
    cdef Options apart = option(GROUPS) | option(INTO_PARTS) | option(STIFF_ROWS)
    if request.job.options & apart or count_tiers(request):
        return 1
    return max(1, min(TILE_BYTES // size, <isize>MOST_TILES, pieces(shape.systems, LANES)))


cdef inline void stream_input(
    const FitRequest* request, Lookahead* ahead, Arena* arena, isize tiles, const View* view,
    isize columns, isize further_steps,
) noexcept nogil:
    """It is fetched in the steps of a reduction, and so many that the caller takes itself."""
    cdef Shape shape = request.job.shape
    cdef Stream* room = take_stream(arena)
    cdef isize rows, stride = view.systems.stride
    if request.plan.parts:
        stride = view.row_stride * longest_item(request)
    elif has(request.job.options, GROUPS):  # they usually follow one another
        rows = min(
            request.rows.a.rows // request.rows.groups.count, shape.m, <isize>MOST_BLOCK_ROWS
        )
        add_stream(ahead, room, view, 1, 0, LANES * rows, columns, shape.n)
        return
    add_stream(
        ahead, room, view, tiles * LANES, stride, tile_rows(request), columns,
        count_sweeps(shape.n, shape.n + shape.k) + further_steps,
    )


cdef inline Loader* loader_of(TileFit* fit) noexcept nogil:
    """The stage that reads the caller's rows."""
    return &fit.stages.loader


cdef inline Writer* writer_of(TileFit* fit) noexcept nogil:
    """The stage that writes the caller's results."""
    return &fit.stages.writer


cdef inline unsigned* answered_lanes(TileFit* fit) noexcept nogil:
    """For each right-hand side, the lanes whose results `fit_pivoted` must leave alone."""
    return fit.stages.solver.finished


cdef inline isize capacity_of(const TileFit* fit) noexcept nogil:
    """How many systems its tiles hold."""
    return fit.stages.tiles.count * LANES


cdef inline void replace_sink(TileFit* fit, Sink sink) noexcept nogil:
    """Send the solutions or triangles there, and not to the writer."""
    fit.stages.solver.sink = sink


cdef inline void replace_weights(TileFit* fit, pack* weights, reals* ridge) noexcept nogil:
    """Read the m weights and n penalties from this scratch, and not from the caller's arrays."""
    fit.stages.loader.own_weights, fit.stages.loader.own_ridge = weights, ridge


cdef inline void assume_singular(TileFit* fit) noexcept nogil:
    """Give every square matrix a short rank, because its verdict was found elsewhere."""
    fit.stages.solver.pivoted.singular = True


cdef inline void list_systems(TileFit* fit, const isize* systems, isize count) noexcept nogil:
    """From now on, item i is systems[i]."""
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
    """As `fit_pivoted` on the first tile, where no right-hand side has been answered yet."""
    cdef isize c
    for c in range(fit.stages.loader.shape.k):
        answered_lanes(fit)[c] = 0
    fit_pivoted(fit, 0, chosen)


cdef inline void finish_reduced_tile(
    TileFit* fit, pack* tile, isize first, reals* rss, reals* rhs_abs_sums, unsigned chosen
) noexcept nogil:
    """Finish the chosen lanes of a tile that another driver has reduced, with all of its rows."""
    cdef PartialQR* qr = fit.qrs
    cdef isize c, lane
    aim_tile(fit, first)
    reset_partial_qr(qr, UNSCALED)
    copy_rows(tile, qr.rows, qr.n * qr.ld)
    qr.height = qr.n
    for c in range(qr.k):
        qr.rss[c], qr.rhs_abs_sum[c] = rss[c], rhs_abs_sums[c]
    for lane in range(LANES):
        qr.tally.count[lane] = <double>fit.stages.loader.shape.m
    finish_tile(fit, 0, chosen)


cdef inline void finish_tile(TileFit* fit, isize t, unsigned chosen) noexcept nogil:
    solve_unscaled(&fit.stages.solver, fit.qrs + t, fit.sources + t, no_lanes(), &chosen)
    if chosen:
        fit_pivoted(fit, t, chosen)


cdef inline void fit_tiles(TileFit* fit, isize first, isize count) noexcept nogil:
    """Fit so many tiles of the items from `first` on."""
    cdef isize t
    for t in range(count):
        aim_source(&fit.stages.loader, fit.sources + t, first + t * LANES)
    fit_aimed_tiles(fit, first, count, ALL_LANES)
