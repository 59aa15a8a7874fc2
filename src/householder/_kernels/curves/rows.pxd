"""The scratch for the rows of one tile, which are taken a block at a time, and their gathering."""

from libc.math cimport INFINITY

from ..base.arena cimport Arena, pieces, take
from ..base.views cimport View, isize
from ..qr.tile_set cimport Tiles, take_tiles
from ..simd.pack cimport *
from ..tape.interpreter cimport Column, Interpreter, lay_out_interpreter
from ..tiles.gather cimport APART, GATHER, Block, move_entries, move_runs
from ..tiles.tile cimport fill, own_kind, row_length
from .request cimport DEVIANCE, ROBUST_LOSS, SQUARES, CurveRequest
from .state cimport Curves, Search, assign, weighted
from .tuning cimport CURVE_BLOCK_BYTES, FEWEST_CURVE_ROWS

# What an evaluation finds of one column of J. Lengths are times the parameter's unit.
ctypedef struct Measures:
    reals length, error
    reals bend  # as a Parameter's, but not yet over the length and the norm
    reals largest  # of its finite entries, where the unit is in doubt
    reals differences[3]  # the sums of the sizes of a difference and of its two corrections

ctypedef struct Rows:
    const CurveRequest* request
    Curves curves
    const isize* systems
    isize block_rows
    isize first, count  # of the current block
    bint unweighted
    Tiles tiles  # the triangle, and below it a block of [J | r]
    Column* model  # the block's derivative for each parameter, and then its values
    pack* y  # of the block
    pack* roots  # of its weights
    pack* gathered_y  # of all the kept rows, or else of a block
    pack* gathered_roots
    pack* values  # the model's at the trial point, for the kept rows
    pack* spare  # three columns of a block; under a robust loss, also one of all the rows
    Measures* columns
    reals* point  # the trial point, for the interpreter
    reals norm, squares  # at the trial point; the sum of r's squares, times the unit's
    reals model_size, model_spread, model_total, total_roots  # weighted sums, for differences
    mask broken  # as a Search's
    mask near_edge  # likewise
    mask steep  # J is infinite at the trial point
    Interpreter interpreter


cdef inline isize choose_block_rows(const CurveRequest* request) noexcept nogil:
    """Return the height of equal blocks of rows that stay in the caches."""
    cdef isize m = request.job.shape.m, n = request.job.shape.n
    cdef isize columns = n + 1 + (n + 4 if request.tape == NULL else request.tape.row_slots)
    cdef isize most = CURVE_BLOCK_BYTES // (columns * <isize>sizeof(pack))
    return pieces(m, pieces(m, max(most, <isize>FEWEST_CURVE_ROWS)))


cdef inline void lay_out_rows(
    Rows* rows, Arena* arena, const CurveRequest* request, isize kept_rows
) noexcept nogil:
    """Take the scratch for the rows of one tile at a time."""
    cdef isize j, m = request.job.shape.m, n = request.job.shape.n
    cdef isize height = choose_block_rows(request)
    cdef isize spare_rows = max(3 * height, m if request.objective == ROBUST_LOSS else 0)
    cdef pack* columns
    rows.request, rows.block_rows = request, height
    rows.unweighted = request.objective == SQUARES and request.root_weights.data == NULL
    rows.tiles = take_tiles(arena, 1, n + height, row_length(n + 1))
    rows.gathered_y = <pack*>take(arena, max(kept_rows, height), sizeof(pack))
    rows.gathered_roots = <pack*>take(arena, max(kept_rows, height), sizeof(pack))
    rows.values = <pack*>take(arena, max(kept_rows, height), sizeof(pack))
    rows.spare = <pack*>take(arena, spare_rows, sizeof(pack))
    rows.columns = <Measures*>take(arena, n + 1, sizeof(Measures))
    rows.point = <reals*>take(arena, n, sizeof(reals))
    if request.tape != NULL:
        lay_out_interpreter(&rows.interpreter, arena, request.tape, m, n, height)
    else:
        rows.model = <Column*>take(arena, n + 1, sizeof(Column))
        columns = <pack*>take(arena, (n + 1) * height, sizeof(pack))
        if columns != NULL:
            for j in range(n + 1):
                rows.model[j] = Column(columns + j * height, 1)
    if arena.base != NULL and request.root_weights.data == NULL:
        fill(rows.gathered_roots, 1, max(kept_rows, height), 1, constant(1))


cdef inline outlined gather_listed(
    const View* view, const isize* systems, isize first, isize count, pack* column
) noexcept nogil:
    """Gather so many rows of the listed systems into a column, from `first` on.

    The views are all of plain doubles, so `gather` would spend longer on choosing a loop.
    """
    cdef Block block
    cdef isize lane
    cdef char* start = view.data + first * view.row_stride
    for lane in range(LANES):
        block.start.at[lane] = start + systems[lane] * view.systems.stride
    block = Block(block.start, 1, count, 0, view.row_stride, column, 0, 1)
    if view.row_stride == sizeof(scalar):
        move_runs(block, GATHER)
    else:
        move_entries(block, GATHER, APART, ALL_LANES, own_kind(), swapped=False)


cdef inline void gather_observations(Rows* rows, isize first, isize count) noexcept nogil:
    """Gather so many rows of y and of the roots of its weights."""
    gather_listed(&rows.request.y, rows.systems, first, count, rows.gathered_y)
    if rows.request.root_weights.data != NULL:
        gather_listed(&rows.request.root_weights, rows.systems, first, count, rows.gathered_roots)


cdef inline void open_block(Rows* rows, isize first) noexcept nogil:
    """Make the block that starts at this row the current one, with its y and its weights."""
    rows.first, rows.count = first, min(rows.block_rows, rows.curves.m - first)
    if not rows.curves.kept_rows:
        gather_observations(rows, first, rows.count)
        first = 0
    rows.y, rows.roots = rows.gathered_y + first, rows.gathered_roots + first


cdef inline pack* block_values(Rows* rows) noexcept nogil:
    """Return where the current block's values are copied."""
    return rows.values + (rows.first if rows.curves.kept_rows else 0)


cdef inline reals unit_for(reals size) noexcept nogil:
    """Return the power of two that brings this size to about 1."""
    return balancing_power(larger(size, splat(TINY * 8)))


cdef inline reals length_of(pack* column, isize m) noexcept nogil:
    """Return a column's length, scaling it so that no square leaves the range."""
    cdef reals entry, size = splat(0), squares = splat(0)
    cdef isize i
    for i in range(m):
        size = larger(size, magnitude(column[i].re))
    size = unit_for(size)
    for i in range(m):
        entry = column[i].re * size
        squares = mul_add(entry, entry, squares)
    return root(squares) / size


cdef inline inlined measure_y(Rows* rows, mask fresh, bint unweighted) noexcept nogil:
    """Set the fresh lanes' `y_norm`, from a bound that needs no squares, and what goes with it."""
    cdef Search* search = rows.curves.search
    cdef reals y, size, largest = splat(0), total = splat(0)
    cdef reals lowest = splat(INFINITY), highest = -lowest
    cdef pack* entries
    cdef isize i, first, count
    for first from 0 <= first < rows.curves.m by rows.block_rows:
        open_block(rows, first)
        entries, count = rows.y, rows.count
        for i in range(count):
            y = entries[i].re
            if unweighted:
                size, lowest, highest = magnitude(y), smaller(lowest, y), larger(highest, y)
            else:
                y = root(y) if rows.request.objective == DEVIANCE else y
                size = magnitude(weighted(y, rows.roots[i]))
                lowest = smaller(lowest, choose(size > splat(0), y, splat(INFINITY)))
                highest = larger(highest, choose(size > splat(0), y, splat(-INFINITY)))
            largest, total = larger(largest, size), total + size
    size = root(largest) * root(total)
    assign(&search.y_norm, fresh, size)
    assign(&search.exact_norm, fresh, keep(size == splat(0), splat(-1)))
    # The last bit of a far centre may move the model by a hundredth of its variation. But a
    # parameter that has run off to a huge value must not make every residual pass for rounding.
    y = (highest - lowest) / larger(magnitude(highest), magnitude(lowest))
    size = choose(size > splat(0), size * mul_add(y, splat(1e-2), splat(1e-5)), splat(INFINITY))
    assign(&search.most_rounding, fresh, size)
