"""The second pass over the rows: residuals, leverage and the sandwich forms of the covariance.

With WWᴴ = (AᴴDA)⁻¹ for the weights D, a row a with weight w and residual r has the leverage
h = w|aW|², and moves the coefficients by f = W(aW)ᴴwr. The sandwich is the sum of ffᴴ / (1 - h)^p.
"""

from libc.math cimport INFINITY, NAN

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
from .request cimport SecondPassRequest
from .row_blocks cimport (
    RowBlocks,
    gather_block,
    hold_root,
    lay_out_row_blocks,
    load_weights,
    next_block,
    rewind,
    store_block,
    take_root,
    total_of_lanes,
)
from .row_products cimport Product, as_leverage, has_failed, multiply_block, subtract_fitted

ctypedef struct Diagnostics:
    RowBlocks blocks
    pack* x
    Matrix root, callers_cov_factor  # they differ for a polynomial
    pack* rooms[2]  # for those
    bint upper
    mask failed
    reals* roots  # of the block's weights
    pack* projected  # √w aW for each row
    pack* leverage
    reals* units  # the reciprocals of the usual errors, which keep the sandwich in range
    pack* sums  # its diagonal, or its lower triangle
    pack* excess


cdef inline bint wants_leverage(Options options) noexcept nogil:
    return has(options, LEVERAGE) or wants_errors(options)


cdef inline isize count_sums(const Job* job) noexcept nogil:
    cdef isize n = job.shape.n
    return n * (n + 1) // 2 if has(job.options, COVARIANCE) else n


cdef inline void lay_out_diagnostics(
    Diagnostics* work, Arena* arena, const SecondPassRequest* request
) noexcept nogil:
    cdef const Job* job = &request.job
    lay_out_row_blocks(&work.blocks, arena, request)
    cdef isize block = work.blocks.block
    work.x = <pack*>take(arena, job.shape.n, sizeof(pack))
    if wants_leverage(job.options):
        work.rooms[0] = take_root(arena, request, &request.cov_factor)
        work.roots = <reals*>take(arena, block, sizeof(reals))
        work.leverage = <pack*>take(arena, block, sizeof(pack))
    work.projected = NULL
    if wants_errors(job.options):
        work.rooms[1] = take_root(arena, request, &request.callers_cov_factor)
        work.projected = <pack*>take(arena, block * work.blocks.ld, sizeof(pack))
        work.units = <reals*>take(arena, job.shape.n, sizeof(reals))
        work.sums = <pack*>take(arena, count_sums(job), sizeof(pack))
        work.excess = <pack*>take(arena, count_sums(job), sizeof(pack))


cdef inline inlined subtract_block(Diagnostics* work, Matrix a, Holding holding) noexcept nogil:
    cdef RowBlocks* blocks = &work.blocks
    subtract_fitted(
        a, blocks.rows, blocks.loader.shape.n, work.x, blocks.y, holding, &blocks.ahead
    )


cdef inline Product product_of(RowBlocks* blocks, pack* rows, Matrix matrix) noexcept nogil:
    return Product(
        rows=rows, count=blocks.rows, n=blocks.loader.shape.n, ld=blocks.ld, matrix=matrix,
        upper=False, factors=NULL, out=NULL, squares=NULL,
    )


cdef inline bint is_upper(Matrix matrix, isize n) noexcept nogil:
    cdef mask zero = every_lane()
    cdef isize i, j
    for i in range(1, n):
        for j in range(i):
            zero = zero & (modulus_bound(entry(matrix, i, j)) == splat(0))
        if bits(~zero):
            return False
    return True


cdef inline void find_weight_roots(Diagnostics* work) noexcept nogil:
    cdef RowBlocks* blocks = &work.blocks
    cdef Loader* loader = &blocks.loader
    cdef reals weight
    cdef isize i
    load_weights(blocks)
    for i in range(blocks.rows):
        work.roots[i] = loader.weights[i].re
    for i in range(blocks.rows if loader.weighted else 0):
        weight = work.roots[i]
        work.roots[i] = root(weight)
        if not DOUBLE and bits((weight == splat(TINY)) | (weight == splat(INFINITY))):
            split_root(loader, &blocks.source, blocks.row, i, weight)
            work.roots[i] = scaled(loader.scales.roots[i], loader.scales.shifts[i])


cdef inline void find_leverage(Diagnostics* work) noexcept nogil:
    cdef RowBlocks* blocks = &work.blocks
    cdef const View* variances = &blocks.request.variances
    cdef Product product = product_of(blocks, blocks.a, work.root)
    cdef reals total
    cdef isize i
    find_weight_roots(work)
    if variances.data != NULL:
        gather_block(blocks, variances, 1, work.leverage, 1)
        for i in range(blocks.rows):
            work.leverage[i] = work.leverage[i] * work.roots[i] * work.roots[i]
    else:
        fill(work.leverage, 1, blocks.rows, 1, constant(0))
        product.upper, product.squares = work.upper, work.leverage
        product.factors = only_if(blocks.loader.weighted, work.roots)
        product.out = only_if(wants_errors(blocks.request.job.options), work.projected)
        multiply_block(&product)
    for i in range(blocks.rows):
        total = as_leverage(work.leverage[i].re, work.failed)
        work.leverage[i] = as_pack(keep(~(work.roots[i] == splat(0)), total))


cdef inline void add_to_sandwich(Diagnostics* work) noexcept nogil:
    """It overwrites the block's a with each row's f."""
    cdef RowBlocks* blocks = &work.blocks
    cdef isize i, j, c, place = 0, n = blocks.loader.shape.n, ld = blocks.ld
    cdef int exponent = blocks.request.sandwich_power
    cdef bint whole = has(blocks.request.job.options, COVARIANCE)
    cdef Product product = product_of(blocks, work.projected, transposed(work.callers_cov_factor))
    cdef pack pull, total
    cdef reals rest
    cdef mask used
    for i in range(blocks.rows):
        pull, used = blocks.y[i] * work.roots[i], ~(work.roots[i] == splat(0))
        if exponent:  # a row that fits itself makes this 0 / 0
            rest = splat(1) - work.leverage[i].re
            rest = choose(rest > splat(2e-11 if DOUBLE else 2e-5), rest, splat(NAN))
            pull = pull * (splat(1) / (rest if exponent == 2 else root(rest)))
        for c in range(n):
            work.projected[i * ld + c] = keep(used, conjugate(work.projected[i * ld + c]) * pull)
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
    cdef RowBlocks* blocks = &work.blocks
    cdef const SecondPassRequest* request = blocks.request
    cdef isize j, n = request.job.shape.n
    cdef reals error
    work.callers_cov_factor = work.root
    if request.callers_cov_factor.data != NULL:
        work.callers_cov_factor = hold_root(blocks, &request.callers_cov_factor, work.rooms[1])
    gather(&request.usual_errors, &blocks.fits, 0, n, 1, blocks.a, 1)
    for j in range(n):
        error = blocks.a[j].re
        work.units[j] = splat(1) / choose(error < splat(TINY), splat(1), error)
    fill(work.sums, 1, count_sums(&request.job), 1, constant(0))
    fill(work.excess, 1, count_sums(&request.job), 1, constant(0))


cdef inline void write_sandwich(Diagnostics* work) noexcept nogil:
    cdef RowBlocks* blocks = &work.blocks
    cdef const SecondPassRequest* request = blocks.request
    cdef bint whole = has(request.job.options, COVARIANCE)
    cdef isize i, j, low, high, n = request.job.shape.n
    cdef pack value
    for i in range(count_sums(&request.job) if blocks.split else 0):
        work.sums[i] = total_of_lanes(work.sums[i])
    for i in range(n):
        value = work.sums[i * (i + 3) // 2 if whole else i]
        scatter_reals(
            &request.errors, &blocks.fits, i, 0, root(value.re) / work.units[i], blocks.chosen
        )
        if not whole:
            continue
        for j in range(n):
            low, high = min(i, j), max(i, j)
            value = work.sums[high * (high + 1) // 2 + low]
            value = as_pack(value.re) if i == j else conjugate(value) if j > i else value
            blocks.a[j] = value * (splat(1) / work.units[low]) * (splat(1) / work.units[high])
        scatter(&request.covariance, &blocks.fits, i, 1, n, blocks.a, n, blocks.chosen)


cdef inline void start_diagnostics(Diagnostics* work) noexcept nogil:
    cdef RowBlocks* blocks = &work.blocks
    cdef const SecondPassRequest* request = blocks.request
    cdef isize lane, fit, n = request.job.shape.n
    gather(&request.x, &blocks.fits, 0, n, 1, work.x, 1)
    work.failed = has_failed(work.x, n)
    for lane in range(LANES if blocks.loader.polynomial else 0):
        fit = lane_system(&blocks.fits, lane)
        blocks.source.axis.middle[lane] = read_entry(&request.axis, fit, 0)
        blocks.source.axis.scale[lane] = read_entry(&request.axis, fit, 1)
    work.root, work.upper = of_tile(NULL, 0), False
    if request.cov_factor.data != NULL:
        work.root = hold_root(blocks, &request.cov_factor, work.rooms[0])
        work.upper = is_upper(work.root, n)
    if wants_errors(request.job.options):
        start_sandwich(work)


cdef inline void diagnose(Diagnostics* work) noexcept nogil:
    """The fits that the blocks are aimed at."""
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
