"""From the model's values to the rows [J | r] of a tile, and from those to its triangle."""

from ..base.arena cimport Arena, take
from ..base.tasks cimport Team
from ..base.views cimport View, isize
from ..qr.reduction cimport reduce_tiles
from ..qr.tile_set cimport Tiles, take_tiles
from ..simd.pack cimport *
from ..steps.sums cimport sum_of_squares
from ..tiles.gather cimport APART, GATHER, Block, move_entries, move_runs
from ..tiles.tile cimport fill, own_kind, row_length
from .request cimport CurveRequest
from .state cimport Curves, Sizes, assign

ctypedef struct CurveRows:
    Tiles tiles  # [J | r], with at least n + 1 rows
    pack* y
    pack* weights  # their square roots, times Sizes.unit once the residuals are loaded
    pack* model  # its values at the trial point
    pack* spare
    reals* lengths  # of the tile's columns


cdef inline CurveRows take_curve_rows(Arena* arena, isize m, isize n) noexcept nogil:
    """Take the scratch for the rows of one tile."""
    cdef CurveRows rows
    rows.tiles = take_tiles(arena, 1, max(m, n + 1), row_length(n + 1))
    rows.y = <pack*>take(arena, m, sizeof(pack))
    rows.weights = <pack*>take(arena, m, sizeof(pack))
    rows.model = <pack*>take(arena, m, sizeof(pack))
    rows.spare = <pack*>take(arena, m, sizeof(pack))
    rows.lengths = <reals*>take(arena, n, sizeof(reals))
    return rows


cdef inline outlined gather_listed(
    const View* view, const isize* systems, isize rows, pack* column, isize ld
) noexcept nogil:
    """Gather the first rows of the listed systems into a column whose entries lie `ld` apart.

    The views are all of plain doubles, so `gather` would spend longer on choosing a loop.
    """
    cdef Block block
    cdef isize lane
    for lane in range(LANES):
        block.start.at[lane] = view.data + systems[lane] * view.systems.stride
    block = Block(block.start, 1, rows, 0, view.row_stride, column, 0, ld)
    if view.row_stride == sizeof(scalar):
        move_runs(block, GATHER)
    else:
        move_entries(block, GATHER, APART, ALL_LANES, own_kind(), swapped=False)


cdef inline void gather_values(
    const CurveRequest* request, Curves curves, mask asked, reals point, pack* column, isize ld
) noexcept nogil:
    """Gather the model's values at each lane's point of that number; its first, if it did not ask.
    """
    cdef isize points[LANES]
    cdef int lane
    point = keep(asked, point)
    for lane in range(LANES):
        points[lane] = curves.search.first_point[lane] + <isize>lanes_of(&point)[lane]
    gather_listed(&request.values, points, curves.m, column, ld)


cdef inline reals product_with(CurveRows* rows, isize j, pack* other, isize m) noexcept nogil:
    """Return the product of the tile's column j with another column of m packs."""
    cdef pack* column = rows.tiles.first + j
    cdef isize i, ld = rows.tiles.ld
    cdef reals even = splat(0), odd = column[0].re * other[0].re if m & 1 else splat(0)
    for i in range(m & 1, m, 2):
        even = mul_add(column[i * ld].re, other[i].re, even)
        odd = mul_add(column[(i + 1) * ld].re, other[i + 1].re, odd)
    return even + odd


cdef inline reals weighted(reals value, pack weight) noexcept nogil:
    """Return the value times the weight: 0 for a row that is left out, whatever it holds."""
    return keep(~(weight.re == splat(0)), value * weight.re)


cdef inline reals subtract_model(CurveRows* rows, pack* column, isize ld, isize m) noexcept nogil:
    """Turn values into their weighted differences from the model's. Returns the sum of squares."""
    cdef pack* model = rows.model
    cdef pack* weights = rows.weights
    cdef isize i
    for i in range(m):
        column[i * ld].re = weighted(column[i * ld].re - model[i].re, weights[i])
    return sum_of_squares(column, ld, m)


cdef inline reals unit_for(reals size) noexcept nogil:
    """Return the power of two that brings this size to about 1."""
    return balancing_power(larger(size, splat(TINY * 8)))


cdef inline reals length_of(pack* column, pack* weights, isize m) noexcept nogil:
    """Return the length of a weighted column, scaling it so that no square leaves the range."""
    cdef reals entry, size = splat(0), squares = splat(0)
    cdef isize i
    for i in range(m):
        size = larger(size, magnitude(weighted(column[i].re, weights[i])))
    size = unit_for(size)
    for i in range(m):
        entry = weighted(column[i].re, weights[i]) * size
        squares = mul_add(entry, entry, squares)
    return root(squares) / size


cdef inline void load_observations(
    const CurveRequest* request, Curves curves, CurveRows* rows
) noexcept nogil:
    """Gather y and the roots of its weights."""
    gather_listed(&request.y, curves.search.systems, curves.m, rows.y, 1)
    if request.root_weights.data == NULL:
        fill(rows.weights, 1, curves.m, 1, constant(1))
    else:
        gather_listed(&request.root_weights, curves.search.systems, curves.m, rows.weights, 1)


cdef inline reals robust_residual_norm(Curves curves, CurveRows* rows) noexcept nogil:
    """Return the length of r under the robust weights, in the tile's units. It overwrites `spare`.
    """
    cdef isize i
    for i in range(curves.m):
        rows.spare[i].re = weighted(curves.clipped_y[i].re - rows.model[i].re, rows.weights[i])
        rows.spare[i] = rows.spare[i] * curves.robust_roots[i]
    return root(sum_of_squares(rows.spare, 1, curves.m))


cdef inline void load_residuals(
    const CurveRequest* request, Curves curves, CurveRows* rows, Sizes* sizes
) noexcept nogil:
    """Fill in r and `sizes` at the trial point, scaled so that no square overflows.

    It must follow load_observations, whose weights it scales.
    """
    cdef isize i, m = curves.m, ld = rows.tiles.ld
    cdef pack* residuals = rows.tiles.first + curves.n
    cdef pack* weights = rows.weights
    cdef pack* model = rows.model
    cdef pack* y = rows.y
    cdef reals size = splat(0), squares = splat(0), total = splat(0), mass = splat(0)
    cdef reals value, unit
    cdef pack weight
    gather_values(request, curves, no_lanes(), splat(0), model, 1)
    for i in range(m):
        value = larger(magnitude(y[i].re), magnitude(model[i].re))
        size = larger(size, weighted(value, weights[i]))
    unit = sizes.unit = unit_for(size)
    for i in range(m):
        size = weights[i].re
        weight.re = size * unit
        value = weighted(model[i].re, weight)
        residuals[i * ld].re = weighted(y[i].re - model[i].re, weight)
        weights[i], squares = weight, mul_add(value, value, squares)
        total, mass = mul_add(value, size, total), mul_add(size, size, mass)
    size = splat(1) / sizes.unit
    sizes.model = root(squares) * size
    value = larger(squares - total * total / mass, larger(squares * splat(1e-8), splat(1e-60)))
    sizes.spread = root(value) * size
    sizes.residual_norm = sizes.plain_norm = root(sum_of_squares(residuals, ld, curves.m)) * size
    # A model that is 0 everywhere has no size from which to space its differences.
    assign(&sizes.spread, squares == splat(0), larger(sizes.spread, sizes.residual_norm))
    assign(&sizes.model, squares == splat(0), sizes.residual_norm)
    if curves.robust_roots != NULL:
        sizes.residual_norm = robust_residual_norm(curves, rows) * size


cdef inline void reduce_rows(
    Curves curves, CurveRows* rows, Sizes* sizes, mask lanes, Team* team
) noexcept nogil:
    """Reflect [J | r] to the triangle that stands for it until the next point is accepted."""
    cdef isize i, j, n = curves.n, ld = rows.tiles.ld, height = max(curves.m, n + 1)
    cdef pack* tile = rows.tiles.first
    cdef reals length, factor
    if curves.robust_roots != NULL:
        for i in range(curves.m):
            for j in range(n + 1):
                tile[i * ld + j] = tile[i * ld + j] * curves.robust_roots[i]
    fill(tile + curves.m * ld, ld, height - curves.m, n + 1, constant(0))
    reduce_tiles(rows.tiles, height, 0, n, n + 1, NULL, team)
    for j in range(n + 1):
        if j < n:
            length = flip_sign(rows.lengths[j], curves.parameters[j].near)
        else:
            length = curves.search.residual_norm * sizes.unit
        factor = keep(~(length == splat(0)), splat(1) / length)
        for i in range(min(j + 1, n)):
            assign(&curves.triangle[i * (n + 1) + j].re, lanes, tile[i * ld + j].re * factor)
