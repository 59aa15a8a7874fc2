"""Residuals, leverage and the sandwich forms of the covariance.

A row a with weight w and residual r has the leverage h = w|aW|², and moves the coefficients by its
influence f = W(aW)ᴴwr. The sandwich is the sum of ffᴴ / (1 - h)^p.
"""

from libc.math cimport INFINITY, NAN, sqrt
from libc.stdint cimport int64_t

from ..base.arena cimport Arena, take
from ..base.job cimport Job
from ..base.options cimport COVARIANCE, LEVERAGE, RESIDUALS, Options, has
from ..base.views cimport View, address, is_same_for_all, isize
from ..fitting.loader cimport Loader
from ..fitting.polynomial cimport gather_powers
from ..fitting.row_source cimport RowSource
from ..fitting.weighted_rows cimport split_root
from ..fitting.writer cimport wants_errors
from ..qr.scaling cimport scaled
from ..simd.pack cimport *
from ..steps.sums cimport add_compensated
from ..tiles.convert cimport read_entry
from ..tiles.gather cimport gather, scatter, scatter_reals
from ..tiles.matrix cimport (
    PER_LANE,
    SHARED,
    Holding,
    Matrix,
    entry,
    of_scalars,
    of_tile,
    transposed,
)
from ..tiles.tile cimport fill, is_regular, lane_system
from .request cimport Sandwich, SecondPassRequest
from .row_blocks cimport (
    RowBlocks,
    gather_block,
    hold_cov_factor,
    lay_out_row_blocks,
    load_weights,
    next_block,
    rewind,
    store_block,
    take_cov_factor,
    total_of_lanes,
)
from .row_products cimport Product, as_leverage, has_failed, multiply_block, subtract_fitted
from .stored_results cimport scale_errors

ctypedef struct Diagnostics:
    RowBlocks blocks
    pack* x
    Matrix cov_factor, callers_cov_factor  # they differ for a polynomial
    pack* factor_tiles[2]  # scratch for those
    bint upper  # cov_factor is triangular in every lane
    mask failed  # the fits whose x holds NaN
    reals* sqrt_weights  # of the block
    pack* projected  # √w aW for each row
    pack* leverage
    pack* usual_errors
    reals* units  # their reciprocals, which keep the sandwich in range
    pack* sums  # its diagonal, or its lower triangle
    pack* excess  # what rounding took from those


cdef inline bint wants_leverage(Options options) noexcept nogil:
    """Whether the leverage is needed, as a result or for a sandwich."""
    return has(options, LEVERAGE) or wants_errors(options)


cdef inline isize count_sums(const Job* job) noexcept nogil:
    """How many entries of the sandwich are summed."""
    cdef isize n = job.shape.n
    return n * (n + 1) // 2 if has(job.options, COVARIANCE) else n


cdef inline void lay_out_diagnostics(
    Diagnostics* work, Arena* arena, const SecondPassRequest* request
) noexcept nogil:
    """Take one thread's scratch for a DIAGNOSE request."""
    cdef const Job* job = &request.job
    lay_out_row_blocks(&work.blocks, arena, request)
    cdef isize block = work.blocks.block
    work.x = <pack*>take(arena, job.shape.n, sizeof(pack))
    if wants_leverage(job.options):
        work.factor_tiles[0] = take_cov_factor(arena, request, &request.cov_factor)
        work.sqrt_weights = <reals*>take(arena, block, sizeof(reals))
        work.leverage = <pack*>take(arena, block, sizeof(pack))
    work.projected = NULL
    if wants_errors(job.options):
        work.factor_tiles[1] = take_cov_factor(
            arena, request, &request.sandwich.callers_cov_factor
        )
        work.projected = <pack*>take(arena, block * work.blocks.ld, sizeof(pack))
        work.usual_errors = <pack*>take(arena, job.shape.n, sizeof(pack))
        work.units = <reals*>take(arena, job.shape.n, sizeof(reals))
        work.sums = <pack*>take(arena, count_sums(job), sizeof(pack))
        work.excess = <pack*>take(arena, count_sums(job), sizeof(pack))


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
        upper=False, row_scales=NULL, out=NULL, squares=NULL,
    )


cdef inline bint is_upper(Matrix matrix, isize n) noexcept nogil:
    """Whether the matrix is upper triangular in every lane."""
    cdef mask zero = every_lane()
    cdef isize i, j
    for i in range(1, n):
        for j in range(i):
            zero = zero & (modulus_bound(entry(matrix, i, j)) == splat(0))
        if bits(~zero):
            return False
    return True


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
        product.upper, product.squares = work.upper, work.leverage
        product.row_scales = only_if(blocks.loader.weighted, work.sqrt_weights)
        product.out = only_if(wants_errors(blocks.request.job.options), work.projected)
        multiply_block(&product)
    for i in range(blocks.rows):
        total = as_leverage(work.leverage[i].re, work.failed)
        work.leverage[i] = as_pack(keep(~(work.sqrt_weights[i] == splat(0)), total))


cdef inline void add_to_sandwich(Diagnostics* work) noexcept nogil:
    """Add the block's terms, given its residuals. Each row's influence overwrites its a."""
    cdef RowBlocks* blocks = &work.blocks
    cdef isize i, j, c, place = 0, n = blocks.loader.shape.n, ld = blocks.ld
    cdef int exponent = blocks.request.sandwich.power
    cdef bint whole = has(blocks.request.job.options, COVARIANCE)
    cdef Product product = product_of(blocks, work.projected, transposed(work.callers_cov_factor))
    cdef pack score, total
    cdef reals rest
    cdef mask used
    for i in range(blocks.rows):
        score, used = blocks.y[i] * work.sqrt_weights[i], ~(work.sqrt_weights[i] == splat(0))
        if exponent:  # a row that fits itself makes this 0 / 0
            rest = splat(1) - work.leverage[i].re
            rest = choose(rest > splat(2e-11 if DOUBLE else 2e-5), rest, splat(NAN))
            score = score * (splat(1) / (rest if exponent == 2 else root(rest)))
        for c in range(n):
            work.projected[i * ld + c] = keep(used, conjugate(work.projected[i * ld + c]) * score)
    product.out = blocks.a
    multiply_block(&product)
    for j in range(n):
        for i in range(blocks.rows):
            blocks.a[i * ld + j] = blocks.a[i * ld + j] * work.units[j]
        for c in range(0 if whole else j, j + 1):
            total = constant(0)
            for i in range(blocks.rows):
                total = conj_mul_add(blocks.a[i * ld + c], blocks.a[i * ld + j], total)
            add_compensated(work.sums + place, work.excess + place, total)
            place += 1


cdef inline void start_sandwich(Diagnostics* work) noexcept nogil:
    """Load what the sandwich needs of the fits, and clear its sums."""
    cdef RowBlocks* blocks = &work.blocks
    cdef const SecondPassRequest* request = blocks.request
    cdef const Sandwich* sandwich = &request.sandwich
    cdef isize j, n = request.job.shape.n
    cdef reals error
    work.callers_cov_factor = work.cov_factor
    if sandwich.callers_cov_factor.data != NULL:
        work.callers_cov_factor = hold_cov_factor(
            blocks, &sandwich.callers_cov_factor, work.factor_tiles[1]
        )
    gather(&sandwich.usual_errors, &blocks.fits, 0, n, 1, work.usual_errors, 1)
    for j in range(n):
        error = work.usual_errors[j].re
        work.units[j] = splat(1) / choose(error < splat(TINY), splat(1), error)
    fill(work.sums, 1, count_sums(&request.job), 1, constant(0))
    fill(work.excess, 1, count_sums(&request.job), 1, constant(0))


cdef inline reals sandwich_error(Diagnostics* work, isize j) noexcept nogil:
    """The standard error of coefficient j, once the sums are complete."""
    cdef bint whole = has(work.blocks.request.job.options, COVARIANCE)
    return root(work.sums[j * (j + 3) // 2 if whole else j].re) / work.units[j]


cdef inline void mark_doubtful(Diagnostics* work) noexcept nogil:
    """Mark the fits in which a sandwich error may be mere rounding.

    Such an error sees only some rows, which may be fitted exactly while others are not. The largest
    t tells how far the terms outweigh the noise, and so what share of a usual error their rounding
    is. Collinear columns make it tell too little, hence the margin: 32 roundings in single
    precision, and 65,536 in double, where a refit is rarer.
    """
    cdef RowBlocks* blocks = &work.blocks
    cdef reals usual, t, share, largest_t = splat(1), least_share = splat(INFINITY)
    cdef reals margin = splat(EPSILON * (65536 if DOUBLE else 32))
    cdef pack ratio
    cdef isize j
    for j in range(blocks.loader.shape.n):
        usual = work.usual_errors[j].re
        ratio = make_pack(work.x[j].re / usual, parts_of(work.x + j)[PARTS - 1] / usual)
        t, share = root(add_square(ratio, splat(0))), sandwich_error(work, j) / usual
        largest_t = choose(t > largest_t, t, largest_t)
        least_share = choose(share < least_share, share, least_share)
    cdef unsigned marked = blocks.chosen & bits(least_share < margin * largest_t)
    if marked:
        scatter_reals(&blocks.request.sandwich.doubtful, &blocks.fits, 0, 0, splat(1), marked)


cdef inline void apply_degrees_of_freedom(RowBlocks* blocks) noexcept nogil:
    """Give the stored sandwich HC1's factor if asked, or NaN if no degree of freedom is left."""
    cdef const Sandwich* sandwich = &blocks.request.sandwich
    cdef isize lane, fit
    cdef int64_t nobs, dof
    cdef double ratio
    for lane in range(blocks.fits.live):
        fit = lane_system(&blocks.fits, lane)
        nobs = (<int64_t*>address(&sandwich.nobs, fit, 0, 0))[0]
        dof = nobs - (<int64_t*>address(&sandwich.rank, fit, 0, 0))[0]
        if sandwich.corrects_dof or dof <= 0:
            ratio = <double>nobs / dof if dof > 0 else NAN
            scale_errors(blocks.request, fit, ratio, sqrt(ratio))


cdef inline void write_sandwich(Diagnostics* work) noexcept nogil:
    """Write the errors and the covariance, once all rows are in the sums."""
    cdef RowBlocks* blocks = &work.blocks
    cdef const SecondPassRequest* request = blocks.request
    cdef bint whole = has(request.job.options, COVARIANCE)
    cdef isize i, j, low, high, n = request.job.shape.n
    cdef pack value
    if blocks.split:
        for i in range(count_sums(&request.job)):
            work.sums[i] = total_of_lanes(work.sums[i])
    for i in range(n):
        scatter_reals(&request.errors, &blocks.fits, i, 0, sandwich_error(work, i), blocks.chosen)
        if not whole:
            continue
        for j in range(n):
            low, high = min(i, j), max(i, j)
            value = work.sums[high * (high + 1) // 2 + low]
            value = as_pack(value.re) if i == j else conjugate(value) if j > i else value
            blocks.a[j] = value * (splat(1) / work.units[low]) * (splat(1) / work.units[high])
        scatter(&request.covariance, &blocks.fits, i, 1, n, blocks.a, n, blocks.chosen)
    if request.sandwich.doubtful.data != NULL:
        mark_doubtful(work)
    apply_degrees_of_freedom(blocks)


cdef inline void start_diagnostics(Diagnostics* work) noexcept nogil:
    """Load the fits' coefficients, axes and covariance factors."""
    cdef RowBlocks* blocks = &work.blocks
    cdef const SecondPassRequest* request = blocks.request
    cdef isize lane, fit, n = request.job.shape.n
    gather(&request.x, &blocks.fits, 0, n, 1, work.x, 1)
    work.failed = has_failed(work.x, n)
    if blocks.loader.polynomial:
        for lane in range(LANES):
            fit = lane_system(&blocks.fits, lane)
            blocks.source.axis.middle[lane] = read_entry(&request.axis, fit, 0)
            blocks.source.axis.scale[lane] = read_entry(&request.axis, fit, 1)
    work.cov_factor, work.upper = of_tile(NULL, 0), False
    if request.cov_factor.data != NULL:
        work.cov_factor = hold_cov_factor(blocks, &request.cov_factor, work.factor_tiles[0])
        work.upper = is_upper(work.cov_factor, n)
    if wants_errors(request.job.options):
        start_sandwich(work)


cdef inline void diagnose(Diagnostics* work) noexcept nogil:
    """Write all that the request wants, for the fits that the blocks are aimed at."""
    cdef RowBlocks* blocks = &work.blocks
    cdef const SecondPassRequest* request = blocks.request
    cdef const View* a = &request.rows.a
    cdef Options options = request.job.options
    cdef RowSource* source = &blocks.source
    cdef isize n = request.job.shape.n
    cdef bint shared = is_same_for_all(a) and is_regular(a) and not (
        blocks.split or source.ragged or blocks.loader.polynomial or wants_leverage(options)
    )
    start_diagnostics(work)
    rewind(blocks)
    while next_block(blocks):
        if blocks.loader.polynomial:
            gather_powers(
                &blocks.loader, &source.lanes, &source.axis, blocks.row, blocks.rows, blocks.a,
                blocks.ld,
            )
        elif not shared:
            gather_block(blocks, a, n, blocks.a, blocks.ld)
        gather_block(blocks, &request.rows.b, 1, blocks.y, 1)
        if wants_leverage(options):
            find_leverage(work)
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
            add_to_sandwich(work)
    if wants_errors(options):
        write_sandwich(work)
