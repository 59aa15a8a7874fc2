"""Refines a fit of full rank until it is the exact one, rounded.

Each step finds the gradient g = AᴴD(y - Ax) - ridge x in twice the working precision, and adds WWᴴg
to x, where W is the covariance factor. That corrects the conditions of least squares, so a
large residual costs no digits. It gains a factor of about κ eps, if x is held in twice the
precision too. Columns and y are scaled by powers of two, so that the products stay in range.
"""

from libc.float cimport DBL_MIN, FLT_MIN
from libc.math cimport INFINITY, sqrt

from ..base.arena cimport Arena, take
from ..base.tasks cimport stopped
from ..base.views cimport View, isize
from ..fitting.request cimport Rows
from ..fitting.writer cimport wants_errors
from ..qr.scaling cimport exponent_of
from ..simd.pack cimport *
from ..steps.sums cimport add_compensated, sum_of_squares
from ..steps.wide_sums cimport (
    Wide,
    add_product,
    add_wide,
    renormalise,
    wide_total_of_lanes,
    widened,
)
from ..tiles.gather cimport gather
from ..tiles.matrix cimport Matrix, entry
from ..tiles.prefetch cimport advance
from ..tiles.tile cimport fill, lane_system, sum_of_lanes
from .request cimport SecondPassRequest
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
)
from .stored_results cimport as_stored, is_single, scale_errors, store_rounded
from .tuning cimport ROWS_PER_ADVANCE

cdef enum:
    MOST_STEPS = 24
    WIDEST_SCALE = 1000  # exponent

ctypedef struct Refiner:
    RowBlocks blocks
    Matrix cov_factor
    pack* factor_tile  # scratch for it
    pack* a_low  # what rounding took from a polynomial's powers
    Wide* residuals  # of the block, negated
    reals* scales  # of the columns: about the lengths of W's rows
    reals* shrinks  # their reciprocals
    reals y_scale
    pack* ridge
    Wide* x
    Wide* gradient  # negated
    reals* squares  # the weighted sum of squares of each column
    reals rss
    pack* z  # Wᴴg, whose length is how far the fitted values are off
    pack* best  # the last x that was accepted, in the caller's units


cdef inline void lay_out_refiner(
    Refiner* work, Arena* arena, const SecondPassRequest* request
) noexcept nogil:
    """Take one thread's scratch for a REFINE request."""
    cdef isize n = request.job.shape.n
    lay_out_row_blocks(&work.blocks, arena, request)
    cdef isize block = work.blocks.block
    work.factor_tile = take_cov_factor(arena, request, &request.cov_factor)
    if work.blocks.loader.polynomial:
        work.a_low = <pack*>take(arena, block * work.blocks.ld, sizeof(pack))
    work.residuals = <Wide*>take(arena, block, sizeof(Wide))
    work.x = <Wide*>take(arena, n, sizeof(Wide))
    work.gradient = <Wide*>take(arena, n, sizeof(Wide))
    work.scales = <reals*>take(arena, n, sizeof(reals))
    work.shrinks = <reals*>take(arena, n, sizeof(reals))
    work.squares = <reals*>take(arena, n, sizeof(reals))
    work.ridge = <pack*>take(arena, n, sizeof(pack))
    work.z = <pack*>take(arena, n, sizeof(pack))
    work.best = <pack*>take(arena, n, sizeof(pack))


cdef inline reals power_near(reals size) noexcept nogil:
    """A power of two near to `size`, whose reciprocal is in range too."""
    return power_of_two(
        larger(smaller(exponent_of(size), splat(WIDEST_SCALE)), splat(-WIDEST_SCALE))
    )


cdef inline void load_exact_powers(Refiner* work) noexcept nogil:
    """Fill the block's a with the powers of x - center, and a_low with their scaled roundings."""
    cdef RowBlocks* blocks = &work.blocks
    cdef const Rows* rows = blocks.loader.rows
    cdef isize i, j, ld = blocks.ld
    cdef Wide distance, term, product
    gather_block(blocks, &rows.a, 1, blocks.a, ld)
    for i in range(blocks.rows):
        distance = widened(blocks.a[i * ld])
        term = widened(choose(is_number(distance.high), constant(1), distance.high))
        add_wide(&distance, widened(constant(-rows.center)))
        for j in range(blocks.loader.shape.n):
            blocks.a[i * ld + j], work.a_low[i * ld + j] = term.high, term.low * work.scales[j]
            product = Wide(constant(0), distance.low * term.high)
            add_product(&product, distance.high, term)
            renormalise(&product)
            term = product


cdef inline void find_wide_residuals(Refiner* work) noexcept nogil:
    """Find the block's weighted residuals, negated, and add to the rss.

    It also scales the block's a, and zeroes the rows that are left out.
    """
    cdef RowBlocks* blocks = &work.blocks
    cdef isize i, j, n = blocks.loader.shape.n
    cdef reals shrink = splat(-1) / work.y_scale
    cdef pack* row
    cdef pack* low
    cdef Wide total, weighted
    cdef pack weight
    cdef mask used
    for i in range(blocks.rows):
        if i % ROWS_PER_ADVANCE == 0:
            advance(&blocks.ahead)
        row, weight = blocks.a + i * blocks.ld, blocks.loader.weights[i]
        used = ~(weight.re == splat(0))
        total = widened(keep(used, blocks.y[i] * shrink))
        for j in range(n):
            row[j] = keep(used, row[j] * work.scales[j])
            add_product(&total, row[j], work.x[j])
        if blocks.loader.polynomial:
            for j in range(n):
                low = work.a_low + i * blocks.ld + j
                low[0] = keep(used, low[0])
                total.low = mul_add(low[0], work.x[j].high, total.low)
        renormalise(&total)
        weighted = total
        if blocks.loader.weighted:
            weighted = widened(constant(0))
            add_product(&weighted, weight, total)
        work.rss = work.rss + (conjugate(total.high) * weighted.high).re
        work.residuals[i] = weighted


cdef inline void add_to_gradient(Refiner* work) noexcept nogil:
    """Add the block's part of the gradient, and of the columns' sums of squares."""
    cdef RowBlocks* blocks = &work.blocks
    cdef isize i, j, ld = blocks.ld
    cdef Wide total
    cdef reals squares
    cdef pack value
    for j in range(blocks.loader.shape.n):
        total, squares = work.gradient[j], work.squares[j]
        for i in range(blocks.rows):
            value = conjugate(blocks.a[i * ld + j])
            add_product(&total, value, work.residuals[i])
            squares = mul_add(add_square(value, splat(0)), blocks.loader.weights[i].re, squares)
        if blocks.loader.polynomial:
            for i in range(blocks.rows):
                total.low = mul_add(work.a_low[i * ld + j], work.residuals[i].high, total.low)
        renormalise(&total)
        work.gradient[j], work.squares[j] = total, squares


cdef inline void find_gradient(Refiner* work) noexcept nogil:
    """Find the gradient at x, the rss and the columns' sums of squares, in one pass."""
    cdef RowBlocks* blocks = &work.blocks
    cdef const Rows* rows = blocks.loader.rows
    cdef isize j, n = blocks.loader.shape.n
    cdef pack rss = constant(0), excess = constant(0)
    for j in range(n):
        work.gradient[j], work.squares[j] = widened(constant(0)), splat(0)
    rewind(blocks)
    while next_block(blocks):
        if blocks.loader.polynomial:
            load_exact_powers(work)
        else:
            gather_block(blocks, &rows.a, n, blocks.a, blocks.ld)
        gather_block(blocks, &rows.b, 1, blocks.y, 1)
        load_weights(blocks)
        work.rss = splat(0)
        find_wide_residuals(work)
        add_compensated(&rss, &excess, as_pack(work.rss))
        add_to_gradient(work)
    work.rss = sum_of_lanes(rss.re) if blocks.split else rss.re
    if blocks.split:
        for j in range(n):
            work.gradient[j] = wide_total_of_lanes(work.gradient[j])
            work.squares[j] = sum_of_lanes(work.squares[j])
    if blocks.loader.damped:
        for j in range(n):
            add_product(work.gradient + j, work.ridge[j], work.x[j])
            work.squares[j] = work.squares[j] + work.ridge[j].re


cdef inline pack scaled_factor(Refiner* work, isize row, isize column) noexcept nogil:
    """An entry of the covariance factor of the scaled columns."""
    return entry(work.cov_factor, row, column) * work.shrinks[row]


cdef inline reals take_step(Refiner* work) noexcept nogil:
    """Add WWᴴg to x, and return the length of z."""
    cdef isize j, c, n = work.blocks.loader.shape.n
    cdef pack total
    fill(work.z, 1, n, 1, constant(0))
    for j in range(n):
        total = work.gradient[j].high + work.gradient[j].low
        for c in range(n):
            work.z[c] = conj_mul_add(scaled_factor(work, j, c), total, work.z[c])
    for j in range(n):
        total = constant(0)
        for c in range(n):
            total = mul_sub(scaled_factor(work, j, c), work.z[c], total)
        add_wide(work.x + j, widened(total))
        renormalise(work.x + j)
    return root(sum_of_squares(work.z, 1, n))


cdef inline mask start_refiner(Refiner* work, pack* rss) noexcept nogil:
    """Load and scale the fits. Returns the lanes that have an answer, and a full rank."""
    cdef RowBlocks* blocks = &work.blocks
    cdef const SecondPassRequest* request = blocks.request
    cdef isize j, c, n = request.job.shape.n
    cdef reals peak, largest = keep(rss.re < splat(INFINITY), root(rss.re))
    cdef mask sound = every_lane()
    work.cov_factor = hold_cov_factor(blocks, &request.cov_factor, work.factor_tile)
    gather(&request.x, &blocks.fits, 0, n, 1, work.best, 1)
    if blocks.loader.damped:
        gather(&request.rows.ridge, &blocks.fits, 0, n, 1, work.ridge, 1)
    for j in range(n):
        peak = splat(0)
        for c in range(n):
            peak = larger(peak, size_of(entry(work.cov_factor, j, c)))
        sound = sound & (peak > splat(0)) & is_number(work.best[j])
        work.scales[j] = power_near(peak)
        work.shrinks[j] = splat(1) / work.scales[j]
        largest = larger(largest, size_of(work.best[j]) * work.shrinks[j])
        if blocks.loader.damped:
            work.ridge[j] = work.ridge[j] * work.scales[j] * work.scales[j]
    work.y_scale = choose(largest > splat(0), power_near(largest), splat(1))
    for j in range(n):
        work.x[j] = widened(work.best[j] * work.shrinks[j] * (splat(1) / work.y_scale))
    return sound


cdef inline mask can_converge(Refiner* work, reals condition) noexcept nogil:
    """Whether the steps converge, and to more digits than the fit has.

    Stiff weights can give a fit more digits than these steps would leave it.
    """
    cdef const SecondPassRequest* request = work.blocks.request
    cdef double n = request.job.shape.n
    cdef mask converges = condition * splat(request.epsilon) < splat(0.25)
    cdef reals squares = splat(0), noise = condition * splat(EPSILON)
    cdef isize j
    if not work.blocks.loader.weighted:
        return converges
    for j in range(request.job.shape.n):
        squares = mul_add(add_square(work.x[j].high, splat(0)), work.squares[j], squares)
    return converges & (
        noise * noise * root(work.rss) <= root(squares) * splat(4 * n * n * request.epsilon)
    )


cdef inline mask is_settled(Refiner* work, reals error) noexcept nogil:
    """Whether such an error is below each coefficient's rounding, or its square if that is 0."""
    cdef reals epsilon = splat(work.blocks.request.epsilon)
    cdef reals least = splat(INFINITY), most = splat(0)
    cdef isize j
    for j in range(work.blocks.loader.shape.n):
        least = smaller(least, size_of(work.x[j].high))
        most = larger(most, size_of(work.x[j].high))
    return error * splat(8) <= larger(least, most * epsilon) * epsilon


cdef inline void accept(Refiner* work, mask lanes) noexcept nogil:
    """Keep these lanes' x as their best."""
    cdef pack value
    cdef isize j
    if bits(lanes):
        for j in range(work.blocks.loader.shape.n):
            value = work.x[j].high * work.y_scale * work.scales[j]
            work.best[j] = choose(lanes, value, work.best[j])


cdef inline void rescale_errors(RowBlocks* blocks, reals old_rss, reals new_rss) noexcept nogil:
    """Bring the stored errors, which go with the rss, up to date where both sums are in range."""
    cdef const View* rss = &blocks.request.rss
    cdef double before, after, ratio, tiny = FLT_MIN if is_single(rss) else DBL_MIN
    cdef isize lane, fit
    for lane in range(blocks.fits.live):
        before, after = lanes_of(&old_rss)[lane], as_stored(rss, lanes_of(&new_rss)[lane])
        if tiny <= before < INFINITY and after < INFINITY:
            fit, ratio = lane_system(&blocks.fits, lane), as_stored(rss, after / before)
            scale_errors(blocks.request, fit, ratio, as_stored(rss, sqrt(ratio)))


cdef inline void refine_fits(Refiner* work) noexcept nogil:
    """Refine the fits that the blocks are aimed at. One whose steps do not shrink stays."""
    cdef RowBlocks* blocks = &work.blocks
    cdef const SecondPassRequest* request = blocks.request
    cdef isize j, step, n = request.job.shape.n
    cdef reals size, condition, rss, previous = splat(INFINITY)
    cdef mask active, settled
    cdef pack total
    gather(&request.rss, &blocks.fits, 0, 1, 1, &total, 1)
    cdef reals old_rss = total.re
    active = start_refiner(work, &total)
    for step in range(MOST_STEPS):
        if not bits(active) or step and stopped(blocks.loader.team):
            break
        find_gradient(work)
        condition = splat(0)  # of unit columns, roughly: the scaled W has rows of about unit length
        for j in range(n):
            condition = condition + work.squares[j]
        condition = root(condition)
        size = take_step(work)
        active = active & can_converge(work, condition) & (size + size < previous)
        settled = active & is_settled(
            work, size * condition * splat(request.epsilon * 16 * (n + 4))
        )
        # A step is proved by the next being shorter, so a first one counts only if it settles.
        accept(work, active if step else settled)
        rss = work.rss if blocks.loader.damped else larger(work.rss - size * size, splat(0))
        total.re = choose(active if step else settled, rss * work.y_scale * work.y_scale, total.re)
        active, previous = active & ~settled, size
    store_rounded(blocks, &request.x, work.best, n)
    store_rounded(blocks, &request.rss, &total, 1)
    if wants_errors(request.job.options):
        rescale_errors(blocks, old_rss, total.re)


cdef inline void find_exact_residuals(Refiner* work) noexcept nogil:
    """Write y - Ax, rounded once, from which a square system can be corrected."""
    cdef RowBlocks* blocks = &work.blocks
    cdef const SecondPassRequest* request = blocks.request
    cdef isize i, j, n = request.job.shape.n
    gather(&request.x, &blocks.fits, 0, n, 1, work.best, 1)
    work.y_scale, work.rss = splat(1), splat(0)
    for j in range(n):  # x near 1, so that neither factor of a product is too large to split
        work.scales[j] = power_near(size_of(work.best[j]))
        work.x[j] = widened(work.best[j] * (splat(1) / work.scales[j]))
        work.scales[j] = keep(size_of(work.best[j]) > splat(0), work.scales[j])
    rewind(blocks)
    while next_block(blocks):
        gather_block(blocks, &request.rows.a, n, blocks.a, blocks.ld)
        gather_block(blocks, &request.rows.b, 1, blocks.y, 1)
        load_weights(blocks)
        find_wide_residuals(work)
        for i in range(blocks.rows):
            blocks.y[i] = -work.residuals[i].high
        store_block(blocks, &request.residuals, blocks.y)
