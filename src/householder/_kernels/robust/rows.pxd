"""A tile of a robust fit's rows: loading them, and the pass that renews their residuals."""

from libc.math cimport INFINITY, NAN, frexp, isfinite, ldexp, sqrt

from ..base.arena cimport Arena, take
from ..base.options cimport WEIGHTS, has
from ..base.tasks cimport Team, stopped_in_tile
from ..base.tuning cimport ROWS_TOGETHER
from ..base.views cimport View, is_same_for_all, isize
from ..fitting.request cimport FitRequest, Rows
from ..fitting.weighted_rows cimport UNWEIGHTED, WEIGHTED, Weighing
from ..iterative.losses cimport inverse_threshold, robust_weight
from ..iterative.request cimport BISQUARE, CAUCHY, HUBER, LAST_LOSS, LossKind
from ..simd.pack cimport *
from ..tiles.convert cimport read_entry
from ..tiles.gather cimport gather
from ..tiles.matrix cimport PER_LANE, SHARED, Holding, Matrix, fetch, locate, of_scalars, of_tile
from ..tiles.tile cimport Lanes, is_regular, lane_system
from .tuning cimport POLLED_ROWS, RESIDUAL_ROWS

cdef enum:
    ROUNDINGS = 2  # of its own row's terms; a residual within so many counts as zero
    DOUBTFUL = 16  # times as much may still be rounding, in a row unlike the others

ctypedef struct RobustRows:
    const Rows* rows
    const Lanes* lanes
    Team* team
    isize m, n
    bint gappy_design  # it may have missing entries
    pack* y
    pack* residuals  # NaN where a or y is missing
    reals* root_weights  # √w / unit for the caller's weights, NaN for a row left out; or NULL
    double unit[LANES]  # a power of two
    reals heaviest  # of those
    pack* work  # the residuals' weighted sizes, infinite for a row left out; then the next weights
    pack* roundings  # of each residual, weighted, and infinite for a row left out
    pack* block  # for rows of the design; NULL if all lanes read one design where it lies
    reals* column_sizes  # the mean size of each column's entries
    reals* x_roundings  # ROUNDINGS of each coefficient
    reals least_y  # the smallest size but 0; infinite if there is none
    reals noise  # the rounding of a typical fitted value
    reals slack  # the share of its own size by which a residual may move unnoticed
    reals moved  # the most that the last pass changed a residual, beyond that and its rounding
    reals weighted_move  # the same, weighted


cdef inline void lay_out_robust_rows(
    RobustRows* tile, Arena* arena, const FitRequest* request, const Lanes* lanes
) noexcept nogil:
    """Take the scratch for a tile of the request's rows, which will be read at `lanes`."""
    cdef const View* a = &request.rows.a
    cdef isize m = request.job.shape.m, n = request.job.shape.n
    tile.rows, tile.lanes, tile.team, tile.m, tile.n = &request.rows, lanes, request.job.team, m, n
    tile.y = <pack*>take(arena, m, sizeof(pack))
    tile.residuals = <pack*>take(arena, m, sizeof(pack))
    tile.work = <pack*>take(arena, m, sizeof(pack))
    tile.roundings = <pack*>take(arena, m, sizeof(pack))
    tile.column_sizes = <reals*>take(arena, n, sizeof(reals))
    tile.x_roundings = <reals*>take(arena, n, sizeof(reals))
    tile.heaviest, tile.slack = splat(1), splat(0)
    tile.gappy_design = True
    tile.root_weights = NULL
    tile.block = NULL
    if has(request.job.options, WEIGHTS):
        tile.root_weights = <reals*>take(arena, m, sizeof(reals))
    if not (is_regular(a) and is_same_for_all(a)):
        tile.block = <pack*>take(arena, min(m, <isize>RESIDUAL_ROWS) * n, sizeof(pack))


cdef inline Matrix design_rows(RobustRows* tile, isize row, isize rows) noexcept nogil:
    """Return so many rows of the design from `row` on, gathered unless all lanes share them."""
    cdef const View* a = &tile.rows.a
    if tile.block == NULL:
        return of_scalars(a.data + row * a.row_stride, a.row_stride, a.columns.stride)
    gather(a, tile.lanes, row, rows, tile.n, tile.block, tile.n)
    return of_tile(tile.block, tile.n)


cdef inline void load_root_weights(RobustRows* tile, isize lane) noexcept nogil:
    """Load one lane's root weights, and choose its unit.

    The unit centres the weights' range, since they may be doubles beside single precision.
    """
    cdef double weight, lightest = INFINITY, heaviest = 0
    cdef isize i, system = lane_system(tile.lanes, lane)
    cdef int exponent
    for i in range(tile.m):
        weight = read_entry(&tile.rows.weights, system, i)
        if 0 < weight < INFINITY and isfinite(lanes_of(&tile.y[i].re)[lane]):
            lightest, heaviest = min(lightest, weight), max(heaviest, weight)
    weight = max(sqrt(min(lightest, heaviest)) * sqrt(heaviest), heaviest * <double>TINY)
    frexp(sqrt(weight), &exponent)
    tile.unit[lane] = ldexp(1, exponent)
    lanes_of(&tile.heaviest)[lane] = <real>(sqrt(heaviest) / tile.unit[lane])
    for i in range(tile.m):
        weight = read_entry(&tile.rows.weights, system, i)
        weight = sqrt(weight) / tile.unit[lane] if weight > 0 else NAN
        lanes_of(tile.root_weights + i)[lane] = <real>weight


cdef inline inlined add_entry_sizes(
    RobustRows* tile, Matrix a, isize row, isize rows, Holding holding
) noexcept nogil:
    """Add the sizes of a block's entries to column_sizes, and note least_y, over the rows in use.
    """
    cdef mask used[RESIDUAL_ROWS]
    cdef reals total, odd, size
    cdef isize i, j
    for i in range(rows):
        total = size = magnitude(tile.y[row + i].re)
        if tile.root_weights != NULL:
            total = total + tile.root_weights[row + i]
        if tile.gappy_design:
            for j in range(tile.n):
                total = total + magnitude(fetch(locate(a, i, j), holding, a.gap).re)
        used[i] = total == total
        size = choose(used[i] & (size > splat(0)), size, splat(INFINITY))
        tile.least_y = smaller(tile.least_y, size)
    for j in range(tile.n):
        total = odd = splat(0)
        for i in range(0, rows - 1, 2):
            total = total + keep(used[i], size_of(fetch(locate(a, i, j), holding, a.gap)))
            odd = odd + keep(used[i + 1], size_of(fetch(locate(a, i + 1, j), holding, a.gap)))
        if rows & 1:
            odd = odd + keep(used[rows - 1], size_of(fetch(locate(a, rows - 1, j), holding, a.gap)))
        tile.column_sizes[j] = tile.column_sizes[j] + (total + odd)


cdef inline void load_robust_rows(RobustRows* tile, unsigned fresh, reals count) noexcept nogil:
    """Load y and the weights, and measure the columns. `count` is that of the rows in use.

    The lanes that are not fresh are read again, which changes nothing.
    """
    cdef isize j, lane, row, rows
    gather(&tile.rows.b, tile.lanes, 0, tile.m, 1, tile.y, 1)
    for lane in range(LANES):
        if fresh >> lane & 1:
            tile.unit[lane] = 1
            if tile.root_weights != NULL:
                load_root_weights(tile, lane)
    for j in range(tile.n):
        tile.column_sizes[j] = splat(0)
    tile.least_y = splat(INFINITY)
    for row from 0 <= row < tile.m by RESIDUAL_ROWS:
        rows = min(tile.m - row, <isize>RESIDUAL_ROWS)
        if tile.block == NULL:
            add_entry_sizes(tile, design_rows(tile, row, rows), row, rows, SHARED)
        elif not stopped_in_tile(tile.team, tile.m, tile.n):
            add_entry_sizes(tile, design_rows(tile, row, rows), row, rows, PER_LANE)
    for j in range(tile.n):
        tile.column_sizes[j] = tile.column_sizes[j] / count


cdef inline inlined renew_rows(
    RobustRows* tile, Matrix a, isize n, const pack* x, isize row, int count, Holding holding,
    Weighing weighing,
) noexcept nogil:
    """Renew `count` residuals, with their sizes, roundings and moves. `a` starts at this row."""
    cdef pack sums[ROWS_TOGETHER]
    cdef reals roundings[ROWS_TOGETHER]
    cdef reals size, move, rounding, root_weight
    cdef pack entry
    cdef mask used
    cdef isize j
    cdef int i
    for i in range(count):
        sums[i] = tile.y[row + i]
        # A y of 0 has no size of its own. Its fitted value is the rounding of the other rows.
        roundings[i] = keep(sums[i].re == splat(0), tile.noise * splat(DOUBTFUL))
    for j in range(n):
        for i in range(count):
            entry = fetch(locate(a, i, j), holding, a.gap)
            sums[i] = mul_sub(entry, x[j], sums[i])
            roundings[i] = mul_add(magnitude(entry.re), tile.x_roundings[j], roundings[i])
    for i in range(count):
        size, rounding = magnitude(sums[i].re), roundings[i]
        move = magnitude(sums[i].re - tile.residuals[row + i].re)
        move = move - mul_add(size, tile.slack, rounding)
        used = size == size
        size = keep(size > rounding, size)
        if weighing == WEIGHTED:
            root_weight = tile.root_weights[row + i]
            used = used & (root_weight == root_weight)
            size, rounding = size * root_weight, rounding * root_weight
            tile.weighted_move = larger(tile.weighted_move, keep(used, move * root_weight))
        tile.moved = larger(tile.moved, keep(used, move))
        tile.residuals[row + i] = sums[i]
        tile.work[row + i].re = choose(used, size, splat(INFINITY))
        tile.roundings[row + i].re = choose(used, rounding, splat(INFINITY))


cdef inline inlined renew_blocks(
    RobustRows* tile, const pack* x, Holding holding, Weighing weighing
) noexcept nogil:
    """Renew all residuals. `holding` and `weighing` must be constants."""
    cdef RobustRows local = tile[0]  # which no store can alias, so it stays in registers
    cdef Matrix a
    cdef isize row = 0, stop
    while row < local.m and not stopped_in_tile(local.team, local.m, local.n):
        stop = min(local.m, row + (RESIDUAL_ROWS if holding == PER_LANE else POLLED_ROWS))
        a = design_rows(tile, row, stop - row)
        while row + ROWS_TOGETHER <= stop:
            renew_rows(&local, a, local.n, x, row, ROWS_TOGETHER, holding, weighing)
            row, a.data = row + ROWS_TOGETHER, a.data + ROWS_TOGETHER * a.row
        while row < stop:
            renew_rows(&local, a, local.n, x, row, 1, holding, weighing)
            row, a.data = row + 1, a.data + a.row
    tile.moved = local.moved
    tile.weighted_move = local.weighted_move if weighing == WEIGHTED else local.moved


cdef inline reals rounding_of_least_y(const RobustRows* tile) noexcept nogil:
    """Return the rounding of the smallest y that is not 0, or 0 if there is none."""
    return keep(tile.least_y < splat(INFINITY), tile.least_y * splat(EPSILON))


cdef inline outlined renew_residuals(RobustRows* tile, const pack* x) noexcept nogil:
    """Set r = y - Ax, with its weighted sizes in `work`, its roundings, and how far it has moved.
    """
    cdef isize j
    tile.noise = tile.moved = tile.weighted_move = splat(0)
    for j in range(tile.n):
        tile.x_roundings[j] = magnitude(x[j].re) * splat(ROUNDINGS * EPSILON)
        tile.noise = mul_add(tile.x_roundings[j], tile.column_sizes[j], tile.noise)
    # If most of y is 0, the fitted values and their rounding shrink without end.
    tile.noise = larger(tile.noise, rounding_of_least_y(tile))
    if tile.block == NULL and tile.root_weights == NULL:
        renew_blocks(tile, x, SHARED, UNWEIGHTED)
    elif tile.block == NULL:
        renew_blocks(tile, x, SHARED, WEIGHTED)
    elif tile.root_weights == NULL:
        renew_blocks(tile, x, PER_LANE, UNWEIGHTED)
    else:
        renew_blocks(tile, x, PER_LANE, WEIGHTED)


cdef inline reals unless_rounding(reals size, reals rounding, reals scale) noexcept nogil:
    """Return a residual's size, or 0 if it may be rounding that exceeds the scale.

    Such rounding, as in a very heavy row, must not make an outlier.
    """
    cdef reals doubt = rounding * splat(DOUBTFUL)
    return keep(size >= keep(doubt > scale, doubt), size)


cdef inline reals rounding_of_row(
    const RobustRows* tile, isize i, reals least_rounding
) noexcept nogil:
    """Return the weighted rounding of residual i, and at least `least_rounding`.

    Heavy rows are eliminated on one another, and so share their rounding.
    """
    if tile.root_weights != NULL:
        least_rounding = larger(tile.noise * tile.root_weights[i], least_rounding)
    return larger(least_rounding, tile.roundings[i].re)


cdef inline inlined weigh_by_loss(
    RobustRows* tile, double tuning, reals scale, reals least_rounding, isize loss
) noexcept nogil:
    """Do the work of `reweigh` for a constant loss."""
    cdef RobustRows local = tile[0]  # which no store can alias
    cdef reals u, weight, rounding, own_weight, inverse = inverse_threshold(tuning, scale)
    cdef mask exact = least_rounding > splat(0)
    cdef bint use_cauchy = loss == <isize>BISQUARE and bits(exact) != 0
    cdef isize i
    for i in range(local.m):
        rounding = rounding_of_row(&local, i, least_rounding)
        u = unless_rounding(local.work[i].re, rounding, scale) * inverse
        weight = robust_weight(<LossKind>loss, u)
        if use_cauchy:  # at scale 0 it would reject all inexact rows, and lose what only they tell
            weight = choose(exact, robust_weight(CAUCHY, u), weight)
        if local.root_weights != NULL:
            own_weight = larger(local.root_weights[i] * local.root_weights[i], splat(TINY))
            weight = keep(weight > splat(0), weight * own_weight)
        local.work[i].re = weight


cdef inline void reweigh(
    RobustRows* tile, LossKind loss, double tuning, reals scale, reals least_rounding
) noexcept nogil:
    """Turn the sizes in `work` into the next solve's weights. `least_rounding` is that of Robust.
    """
    inlined_for(loss, HUBER, LAST_LOSS, weigh_by_loss, tile, tuning, scale, least_rounding)


cdef inline mask has_far_row(const RobustRows* tile, reals scale) noexcept nogil:
    """Return the lanes in which some √w·r exceeds the scale by a quarter of the digits.

    It reads the weights that `reweigh` has left. Huber's weight leaves a fill value so large.
    Unless rows are pivoted, one among the first n passes its rounding on to the coefficients, which
    then cannot settle within the default tol.
    """
    cdef reals ratio, inverse = splat(1) / larger(scale, splat(TINY))
    cdef mask far = no_lanes()
    cdef isize i
    for i in range(tile.m):
        ratio = tile.residuals[i].re * inverse
        far = far | (tile.work[i].re * ratio * ratio > splat(1 / sqrt(EPSILON)))
    return far
