"""Residuals, leverage and the sandwich forms of the covariance, for any fits.

A row a with weight w and residual r has the leverage h = w|aW|² and the score u = (aW)ᴴwr, and it
moves the coefficients by its influence f = Wu. The sandwich is the sum of ffᴴ / (1 - h)^p.
"""

from libc.math cimport INFINITY, NAN

from ..base.arena cimport Arena, take
from ..base.options cimport COVARIANCE, LEVERAGE, RESIDUALS, Options, has
from ..base.views cimport View, address, is_same_for_all, isize
from ..fitting.loader cimport Loader
from ..fitting.polynomial cimport gather_powers
from ..fitting.row_source cimport RowSource
from ..fitting.weighted_rows cimport split_root
from ..fitting.writer cimport wants_errors
from ..qr.scaling cimport scaled
from ..simd.pack cimport *
from ..tiles.convert cimport read_entry
from ..tiles.gather cimport gather
from ..tiles.matrix cimport PER_LANE, SHARED, Holding, Matrix, of_scalars, of_tile, transposed
from ..tiles.tile cimport fill, is_regular, lane_system, lowest_lane
from .moving_sums cimport lags_for, reach_for
from .own_sandwich cimport (
    OwnSandwich,
    add_block,
    finish_sandwich,
    lay_out_own_sandwich,
    start_sandwich,
)
from .request cimport Sandwich, SecondPassRequest
from .row_blocks cimport (
    RowBlocks,
    gather_block,
    hold_cov_factor,
    lay_out_row_blocks,
    load_weights,
    next_block,
    pending_lanes,
    rewind,
    rows_of_fit,
    store_block,
    take_cov_factor,
)
from .row_products cimport (
    FULL,
    LOWER_PART,
    SHUFFLED_LOWER,
    SHUFFLED_UPPER,
    UPPER,
    Product,
    Staircase,
    as_leverage,
    find_staircase,
    has_failed,
    multiply_block,
    subtract_fitted,
    take_staircase,
)

ctypedef struct Diagnostics:
    RowBlocks blocks
    pack* x
    Matrix cov_factor, callers_cov_factor  # they differ for a polynomial
    pack* factor_tiles[2]  # scratch for those
    Staircase stairs, callers_stairs
    mask failed  # the fits whose x holds NaN
    reals* sqrt_weights  # of the block
    pack* projected  # √w aW for each row
    pack* leverage
    OwnSandwich sandwich


cdef inline bint wants_leverage(Options options) noexcept nogil:
    """Whether the leverage is needed, as a result or for a sandwich."""
    return has(options, LEVERAGE) or wants_errors(options)


cdef inline void lay_out_diagnostics(
    Diagnostics* work, Arena* arena, const SecondPassRequest* request
) noexcept nogil:
    """Take one thread's scratch for a DIAGNOSE request."""
    cdef Options options = request.job.options
    lay_out_row_blocks(&work.blocks, arena, request)
    cdef isize block = work.blocks.block
    work.x = <pack*>take(arena, request.job.shape.n, sizeof(pack))
    if wants_leverage(options):
        work.factor_tiles[0] = take_cov_factor(arena, request, &request.cov_factor)
        work.sqrt_weights = <reals*>take(arena, block, sizeof(reals))
        work.leverage = <pack*>take(arena, block, sizeof(pack))
    work.stairs = take_staircase(arena, request.job.shape.n if wants_leverage(options) else 0)
    if request.sandwich.callers_cov_factor.data != NULL:
        work.callers_stairs = take_staircase(arena, request.job.shape.n)
    work.projected = NULL
    if wants_errors(options):
        work.factor_tiles[1] = take_cov_factor(
            arena, request, &request.sandwich.callers_cov_factor
        )
        work.projected = <pack*>take(arena, block * work.blocks.ld, sizeof(pack))
        if not request.tables.to_be_written:
            lay_out_own_sandwich(&work.sandwich, arena, request)


cdef inline inlined subtract_block(Diagnostics* work, Matrix a, Holding holding) noexcept nogil:
    """Turn the block's y into its residuals."""
    cdef RowBlocks* blocks = &work.blocks
    subtract_fitted(
        a, blocks.rows, blocks.loader.shape.n, work.x, blocks.y, holding, &blocks.ahead
    )


cdef inline Product product_of(RowBlocks* blocks, pack* rows, Matrix matrix) noexcept nogil:
    """The block's `rows` times a matrix, with no results wanted yet."""
    return Product(
        rows=rows, count=blocks.rows, n=blocks.loader.shape.n, ld=blocks.ld, matrix=matrix,
        outline=FULL, stairs=NULL, row_scales=NULL, out=NULL, squares=NULL,
    )


cdef inline void find_sqrt_weights(Diagnostics* work) noexcept nogil:
    """Find the square roots of the block's weights, even of those beyond this type's range."""
    cdef RowBlocks* blocks = &work.blocks
    cdef Loader* loader = &blocks.loader
    cdef reals weight
    cdef isize i
    load_weights(blocks)
    for i in range(blocks.rows):
        work.sqrt_weights[i] = loader.weights[i].re
    if loader.weighted:
        for i in range(blocks.rows):
            weight = work.sqrt_weights[i]
            work.sqrt_weights[i] = root(weight)
            if not DOUBLE and bits((weight == splat(TINY)) | (weight == splat(INFINITY))):
                split_root(loader, &blocks.source, blocks.row, i, weight)
                work.sqrt_weights[i] = scaled(loader.scales.roots[i], loader.scales.shifts[i])


cdef inline void find_leverage(Diagnostics* work) noexcept nogil:
    """Find the leverage of the block's rows and, for a sandwich, √w aW."""
    cdef RowBlocks* blocks = &work.blocks
    cdef const View* variances = &blocks.request.point_variances
    cdef Product product = product_of(blocks, blocks.a, work.cov_factor)
    cdef reals total
    cdef isize i
    find_sqrt_weights(work)
    if variances.data != NULL:
        gather_block(blocks, variances, 1, work.leverage, 1)
        for i in range(blocks.rows):
            work.leverage[i] = work.leverage[i] * work.sqrt_weights[i] * work.sqrt_weights[i]
    else:
        fill(work.leverage, 1, blocks.rows, 1, constant(0))
        product.outline = UPPER if work.stairs.upper else SHUFFLED_UPPER
        product.stairs, product.squares = &work.stairs, work.leverage
        product.row_scales = only_if(blocks.loader.weighted, work.sqrt_weights)
        product.out = only_if(wants_errors(blocks.request.job.options), work.projected)
        multiply_block(&product)
    for i in range(blocks.rows):
        total = as_leverage(work.leverage[i].re, work.failed)
        work.leverage[i] = as_pack(keep(~(work.sqrt_weights[i] == splat(0)), total))


cdef inline pack* find_terms(Diagnostics* work) noexcept nogil:
    """Return the block's scores for a covariance, or else its influences, given its residuals.

    The influences overwrite the block's a.
    """
    cdef RowBlocks* blocks = &work.blocks
    cdef isize i, c, n = blocks.loader.shape.n, ld = blocks.ld
    cdef int exponent = blocks.request.sandwich.power
    cdef Product product = product_of(blocks, work.projected, transposed(work.callers_cov_factor))
    cdef pack* projected = work.projected
    cdef pack score
    cdef reals rest
    cdef mask used
    for i in range(blocks.rows):
        score, used = blocks.y[i] * work.sqrt_weights[i], ~(work.sqrt_weights[i] == splat(0))
        if exponent:  # a row that fits itself makes this 0 / 0
            rest = splat(1) - work.leverage[i].re
            rest = choose(rest > splat(2e-11 if DOUBLE else 2e-5), rest, splat(NAN))
            score = score * (splat(1) / (rest if exponent == 2 else root(rest)))
        for c in range(n):
            projected[i * ld + c] = keep(used, conjugate(projected[i * ld + c]) * score)
    if has(blocks.request.job.options, COVARIANCE):
        return projected
    product.out, product.stairs = blocks.a, &work.callers_stairs
    product.outline = LOWER_PART if work.callers_stairs.upper else SHUFFLED_LOWER
    multiply_block(&product)
    return blocks.a


cdef inline void start_diagnostics(Diagnostics* work) noexcept nogil:
    """Load the fits' coefficients, axes and covariance factors."""
    cdef RowBlocks* blocks = &work.blocks
    cdef const SecondPassRequest* request = blocks.request
    cdef const View* callers = &request.sandwich.callers_cov_factor
    cdef isize lane, fit, n = request.job.shape.n
    gather(&request.x, &blocks.fits, 0, n, 1, work.x, 1)
    work.failed = has_failed(work.x, 1, n)
    if blocks.loader.polynomial:
        for lane in range(LANES):
            fit = lane_system(&blocks.fits, lane)
            blocks.source.axis.middle[lane] = read_entry(&request.axis, fit, 0)
            blocks.source.axis.scale[lane] = read_entry(&request.axis, fit, 1)
    work.cov_factor = of_tile(NULL, 0)
    if request.cov_factor.data != NULL and wants_leverage(request.job.options):
        work.cov_factor = hold_cov_factor(blocks, &request.cov_factor, work.factor_tiles[0])
        find_staircase(&work.stairs, work.cov_factor, n)
    if callers.data == NULL:
        work.callers_cov_factor, work.callers_stairs = work.cov_factor, work.stairs
    else:
        work.callers_cov_factor = hold_cov_factor(blocks, callers, work.factor_tiles[1])
        find_staircase(&work.callers_stairs, work.callers_cov_factor, n)


cdef inline void store_table(RowBlocks* blocks, const View* table, pack* tile) noexcept nogil:
    """Write the block's rows of a table, by way of its y."""
    cdef View column = table[0]
    cdef isize i, j
    for j in range(blocks.loader.shape.n):
        for i in range(blocks.rows):
            blocks.y[i] = tile[i * blocks.ld + j]
        store_block(blocks, &column, blocks.y)
        column.data += column.columns.stride


cdef inline void walk_rows(Diagnostics* work) noexcept nogil:
    """Write the results of each row of the chosen fits, and sum the terms of their sandwich."""
    cdef RowBlocks* blocks = &work.blocks
    cdef const SecondPassRequest* request = blocks.request
    cdef const View* a = &request.rows.a
    cdef Options options = request.job.options
    cdef RowSource* source = &blocks.source
    cdef isize n = request.job.shape.n
    cdef bint shared = is_same_for_all(a) and is_regular(a) and not (
        blocks.split or source.ragged or blocks.loader.polynomial or wants_leverage(options)
        or request.tables.to_be_written
    )
    rewind(blocks)
    while next_block(blocks):
        if blocks.loader.polynomial:
            gather_powers(
                &blocks.loader, &source.lanes, &source.axis, blocks.row, blocks.rows, blocks.a,
                blocks.ld,
            )
        elif not shared:
            gather_block(blocks, a, n, blocks.a, blocks.ld)
        if request.tables.to_be_written:
            store_table(blocks, &request.tables.design, blocks.a)
        gather_block(blocks, &request.rows.b, 1, blocks.y, 1)
        if wants_leverage(options):
            find_leverage(work)
        if request.tables.to_be_written:
            if wants_errors(options):
                store_table(blocks, &request.tables.terms, find_terms(work))
            continue
        if has(options, LEVERAGE):
            store_block(blocks, &request.leverage, work.leverage)
        if shared:
            subtract_block(
                work, of_scalars(address(a, 0, blocks.row, 0), a.row_stride, a.columns.stride),
                SHARED,
            )
        else:
            subtract_block(work, of_tile(blocks.a, blocks.ld), PER_LANE)
        if has(options, RESIDUALS):
            store_block(blocks, &request.residuals, blocks.y)
        if wants_errors(options):
            add_block(&work.sandwich, blocks, find_terms(work), blocks.rows)


cdef inline unsigned lanes_of_like_lags(RowBlocks* blocks, unsigned lanes) noexcept nogil:
    """Those of the lanes that have the same windows as the first. Groups may differ in that."""
    cdef const Sandwich* sandwich = &blocks.request.sandwich
    cdef isize lane, rows, first = rows_of_fit(blocks, lowest_lane(lanes))
    for lane in range(LANES):
        rows = rows_of_fit(blocks, lane)
        if rows != first and (
            lags_for(sandwich, rows) != lags_for(sandwich, first)
            or reach_for(sandwich, rows) != reach_for(sandwich, first)
        ):
            lanes &= ~(1u << lane)
    return lanes


cdef inline void diagnose(Diagnostics* work) noexcept nogil:
    """Write all that the request wants, for the fits that the blocks are aimed at."""
    cdef RowBlocks* blocks = &work.blocks
    cdef const SecondPassRequest* request = blocks.request
    cdef bint summing = wants_errors(request.job.options) and not request.tables.to_be_written
    cdef unsigned left = blocks.chosen
    if request.pending.data != NULL:
        left &= pending_lanes(request, &blocks.fits)
    if left:
        start_diagnostics(work)
    while left:
        blocks.chosen = lanes_of_like_lags(blocks, left) if summing else left
        left &= ~blocks.chosen
        if summing:
            start_sandwich(&work.sandwich, blocks, work.callers_cov_factor)
        walk_rows(work)
        if summing:
            finish_sandwich(&work.sandwich, blocks, work.cov_factor, work.callers_cov_factor)
