"""One wide matrix with a ridge, scaled and factored in terms of its m rows.

Multiply the rows by the roots of their weights, and divide the columns by those of their penalties.
That gives a matrix B, and the problem min |Bz - c|² + |z|². Its residual r solves (I + BBᴴ)r = c,
and z = Bᴴr. The triangle of [I; Bᴴ] factors I + BBᴴ, in m²n steps where the general fit takes n³.

One column may be free of any penalty, as an intercept is. For the triangle it gets a slight one,
which the corrections in dual_sides.pxd then take out. The lanes are neighbouring columns.
"""

from libc.math cimport sqrt

from ..base.arena cimport Arena, pieces, round_up, take
from ..base.options cimport OMIT, has
from ..base.tasks cimport stopped
from ..base.tuning cimport FEWEST_BLOCK_ROWS, TILE_BYTES
from ..base.views cimport Axes, View, is_same_for_all, isize, offset_of
from ..fitting.request cimport FitRequest
from ..qr.reduction cimport reduce_tiles
from ..qr.scaling cimport in_safe_range
from ..qr.tile_set cimport one_tile, take_tiles
from ..rank.rule cimport tolerance
from ..simd.pack cimport *
from ..tiles.gather cimport gather
from ..tiles.prefetch cimport Lookahead, Stream, add_stream, aim_streams, take_stream
from ..tiles.tile cimport Lanes, fill, highest_lane, over_columns, row_length, sum_of_lanes
from .dual_gram cimport factor_gram, suits_gram
from .lane_triangles cimport merge_lanes
from .tuning cimport DUAL_PACKS

cdef enum DualState:
    FACTORED  # and proven to have rank n
    NONFINITE  # the rows in use hold NaN or Inf
    TOO_FEW_ROWS
    UNPROVEN  # it needs the general fit

# One thread's scratch for such a matrix. What has an entry for each row is the same in all lanes.
ctypedef struct DualRidge:
    const FitRequest* request
    isize m, n
    isize packs, ld  # to a row of B, which is padded with zeros to whole DUAL_PACKS; and its stride
    isize block, r_ld  # packs of columns to a fold, and the stride of `r`
    pack* matrix  # B
    pack* r  # a tile, with room for a block below the triangle
    pack* spare  # m x m
    pack* inverses  # of R's diagonal
    pack* roots  # of the rows' weights, and 0 for a row that is left out
    reals* penalties  # 1 for each column that has one, and 0 for the others
    reals* scales  # of the columns
    reals* squares  # of B's columns
    reals* sizes  # the sums of the given columns' entries, which are 0 only if those all are
    reals total  # of `squares`, in every lane, with the free column as it is in B
    isize free  # the column with no penalty, or -1
    bint ridge_known, ridge_usable
    isize count  # of the rows in use
    Lookahead ahead  # of the next matrix, if they are small


cdef inline void lay_out_dual_ridge(
    DualRidge* work, Arena* arena, const FitRequest* request
) noexcept nogil:
    """Take a copy of the matrix, and its triangle."""
    cdef isize m = request.job.shape.m, n = request.job.shape.n
    work.request, work.m, work.n, work.ridge_known = request, m, n, False
    work.packs = round_up(pieces(n, LANES), DUAL_PACKS)
    work.ld, work.r_ld = row_length(work.packs), row_length(m)
    work.block = max(m, <isize>FEWEST_BLOCK_ROWS)
    work.matrix = <pack*>take(arena, m * work.ld, sizeof(pack))
    work.r = take_tiles(arena, 1, m + work.block, work.r_ld).first
    work.spare = <pack*>take(arena, m * m, sizeof(pack))
    work.inverses = <pack*>take(arena, m, sizeof(pack))
    work.roots = <pack*>take(arena, m, sizeof(pack))
    work.penalties = <reals*>take(arena, work.packs, sizeof(reals))
    work.scales = <reals*>take(arena, work.packs, sizeof(reals))
    work.squares = <reals*>take(arena, work.packs, sizeof(reals))
    work.sizes = <reals*>take(arena, work.packs, sizeof(reals))
    work.ahead = Lookahead(NULL)
    cdef Stream* room = take_stream(arena)
    if m * work.packs * <isize>sizeof(pack) <= 4 * TILE_BYTES:
        add_stream(&work.ahead, room, &request.rows.a, 1, 0, m, n, m)


cdef inline View as_row(const View* view, isize column) noexcept nogil:
    """Return a view whose only row is this column of a view with nothing masked."""
    cdef View row = view[0]
    row.data += offset_of(&view.columns, column)
    row.rows, row.columns = 1, Axes(view.row_stride, 0, NULL)
    return row


cdef inline void gather_rows(
    DualRidge* work, const View* view, isize system, isize rows, pack padding
) noexcept nogil:
    """Load so many rows of n entries into work.matrix, and pad them."""
    cdef Lanes lanes = over_columns(system, 0, work.n)
    cdef isize i, last = pieces(work.n, LANES) - 1
    cdef mask live = lane_numbers() < splat(<double>(work.n - last * LANES))
    gather(view, &lanes, 0, rows, last + 1, work.matrix, work.ld)
    for i in range(rows):
        work.matrix[i * work.ld + last] = choose(live, work.matrix[i * work.ld + last], padding)
    fill(work.matrix + last + 1, work.ld, rows, work.packs - last - 1, padding)


cdef inline void read_ridge(DualRidge* work, isize system) noexcept nogil:
    """Find the columns' scales. They are usable if all are in range, but for one penalty of 0."""
    cdef View ridge = as_row(&work.request.rows.ridge, 0)
    cdef isize j, lane, free_columns = 0
    cdef mask free, usable = every_lane()
    cdef reals penalty
    gather_rows(work, &ridge, system, 1, constant(1))
    work.free = -1
    for j in range(work.packs):
        penalty = work.matrix[j].re
        free = penalty == splat(0)
        usable = usable & (free | in_safe_range(penalty))
        work.penalties[j] = keep(~free, splat(1))
        work.scales[j] = splat(1) / root(choose(free, splat(1), penalty))
        if bits(free):
            for lane in range(LANES):
                if bits(free) >> lane & 1:
                    work.free, free_columns = j * LANES + lane, free_columns + 1
    work.ridge_usable = bits(usable) == ALL_LANES and free_columns <= 1
    work.ridge_known = is_same_for_all(&ridge)


cdef inline bint is_whole_row(DualRidge* work, isize system, isize i) noexcept nogil:
    """Tell whether row i has no NaN in a, in its weight, or in the one column of b."""
    cdef Lanes lanes = over_columns(system, 0, 1)
    cdef pack side
    cdef isize j
    gather(&work.request.rows.b, &lanes, i, 1, 1, &side, 1)
    cdef mask whole = is_number(side) & is_number(work.roots[i])
    for j in range(work.packs):
        whole = whole & is_number(work.matrix[i * work.ld + j])
    return bits(whole) == ALL_LANES


cdef inline bint weigh_dual_rows(DualRidge* work, isize system) noexcept nogil:
    """Find the rows' roots, count those in use, and tell whether their weights are in range."""
    cdef const FitRequest* request = work.request
    cdef Lanes lanes = over_columns(system, 0, 1)
    cdef bint usable = True
    cdef reals weight
    cdef isize i
    fill(work.roots, 1, work.m, 1, constant(1))
    if request.rows.weights.data != NULL:
        gather(&request.rows.weights, &lanes, 0, work.m, 1, work.roots, 1)
    work.count = 0
    for i in range(work.m):
        weight = work.roots[i].re
        if bits(weight < splat(0)):
            request.job.report.negative_weight = True
        if has(request.job.options, OMIT) and not bits(weight == splat(0)):
            if not is_whole_row(work, system, i):
                request.job.report.omitted, weight = True, splat(0)
        work.roots[i] = as_pack(root(weight))
        if bits(weight == splat(0)):
            fill(work.matrix + i * work.ld, work.ld, 1, work.packs, constant(0))
        else:
            usable = usable and bits(in_safe_range(weight)) != 0
            work.count += 1
    return usable


cdef inline void scale_dual_matrix(DualRidge* work) noexcept nogil:
    """Turn the given rows into B's, and measure the columns."""
    cdef reals squares[DUAL_PACKS]
    cdef reals sizes[DUAL_PACKS]
    cdef reals scales[DUAL_PACKS]
    cdef isize i, j, c, m = work.m, ld = work.ld
    cdef pack* roots = work.roots
    cdef pack* row
    cdef pack value
    cdef reals factor
    for j from 0 <= j < work.packs by DUAL_PACKS:
        for c in range(DUAL_PACKS):
            squares[c] = sizes[c] = splat(0)
            scales[c] = work.scales[j + c]
        row = work.matrix + j
        for i in range(m):
            factor = roots[i].re
            for c in range(DUAL_PACKS):
                sizes[c] = sizes[c] + modulus_bound(row[c])
                row[c] = value = row[c] * (factor * scales[c])
                squares[c] = add_square(value, squares[c])
            row += ld
        for c in range(DUAL_PACKS):
            work.squares[j + c], work.sizes[j + c] = squares[c], sizes[c]


cdef inline bint lengthen_free_column(DualRidge* work) noexcept nogil:
    """Make the free column so much longer than all the others that its penalty of 1 is slight.

    Each correction then gains half the working digits. It tells whether the column is in range,
    before and after.
    """
    cdef isize i, j = work.free // LANES
    cdef mask free = work.penalties[j] == splat(0)
    cdef reals square = (work.total + splat(1)) * splat(1 / sqrt(EPSILON))
    work.total = work.total + square
    work.scales[j] = choose(free, root(square) / root(work.squares[j]), work.scales[j])
    for i in range(work.m):
        work.matrix[i * work.ld + j] = choose(
            free, work.matrix[i * work.ld + j] * work.scales[j], work.matrix[i * work.ld + j]
        )
    # The scales may serve the next system, whose free column is measured as it is given.
    work.ridge_known = False
    return bits(free & in_safe_range(work.squares[j]) & in_safe_range(square)) != 0


cdef inline DualState judge_columns(DualRidge* work) noexcept nogil:
    """Decide whether B's columns are in range, and the rank rule is sure to find rank n.

    With its ridge rows and unit columns, the design has no singular value above √n, and none below
    1 / √(1 + s) if B's largest sum of squares is s. A free column divides that by at most 2 + √n.
    """
    cdef reals square, total = splat(0), longest = splat(0), sizes = splat(0)
    cdef mask in_range = every_lane()
    cdef double root_n = sqrt(<double>work.n)
    cdef isize j
    for j in range(work.packs):
        in_range = in_range & (in_safe_range(work.squares[j]) | (work.sizes[j] == splat(0)))
        square = work.squares[j] * work.penalties[j]
        total, longest, sizes = total + square, larger(longest, square), sizes + work.sizes[j]
    if bits(sizes == sizes) != ALL_LANES:
        return NONFINITE
    cdef reals condition = root(highest_lane(longest) + splat(1)) * splat(
        root_n if work.free < 0 else root_n * (2 + root_n)
    )
    cdef reals rcond = tolerance(&work.request.rule, splat(<double>work.count), work.n)
    if bits(in_range & (condition * rcond < splat(0.5))) != ALL_LANES:
        return UNPROVEN
    work.total = sum_of_lanes(total)
    if work.free >= 0 and not lengthen_free_column(work):
        return UNPROVEN
    return FACTORED


cdef inline void reflect_dual_rows(DualRidge* work) noexcept nogil:
    """Find the triangle of [I; Bᴴ] by reflections."""
    cdef isize i, j, rows, first = 0, m = work.m, ld = work.r_ld
    cdef pack* block = work.r + m * ld
    cdef pack* row
    cdef const FitRequest* request = work.request
    fill(work.r, ld, m, ld, constant(0))
    while first < work.packs and not (first and stopped(request.job.team)):
        rows = min(work.block, work.packs - first)
        for i in range(m):
            row = work.matrix + i * work.ld + first
            for j in range(rows):
                block[j * ld + i] = conjugate(row[j])
        reduce_tiles(one_tile(work.r, ld), m + rows, m, m, m, &work.ahead, request.job.team)
        first += rows
    merge_lanes(work.r, ld, m, work.block, 1, work.spare, request.job.team)


cdef inline void find_dual_triangle(DualRidge* work) noexcept nogil:
    """Find the triangle of I + BBᴴ, and the reciprocals of its diagonal."""
    cdef isize i
    if suits_gram(work.total, work.packs):
        factor_gram(
            work.matrix, work.ld, work.m, work.packs, work.r, work.r_ld, &work.ahead,
            work.request.job.team,
        )
    else:
        reflect_dual_rows(work)
    for i in range(work.m):
        work.inverses[i] = as_pack(splat(1) / work.r[i * work.r_ld + i].re)


cdef inline DualState prepare_dual_ridge(DualRidge* work, isize system) noexcept nogil:
    """Load, judge and factor one system's matrix."""
    cdef DualState state
    if not work.ridge_known:
        read_ridge(work, system)
    gather_rows(work, &work.request.rows.a, system, work.m, constant(0))
    if not weigh_dual_rows(work, system):
        return UNPROVEN
    if work.count < work.request.rows.min_rows:
        return TOO_FEW_ROWS
    if not work.ridge_usable:
        return UNPROVEN
    scale_dual_matrix(work)
    state = judge_columns(work)
    if state == FACTORED:
        if system + 1 < work.request.job.shape.systems:
            aim_streams(&work.ahead, system + 1, 0, 0)
        find_dual_triangle(work)
    return state
