"""Applies one Qᴴ to each series' vector and new rows, with a series in each lane."""

from ..base.arena cimport CACHE_LINE, Arena, pieces, round_up, take
from ..base.job cimport DECLINED, Job, Shape
from ..base.launch cimport launch, single_items
from ..base.options cimport RESIDUALS, has
from ..base.tuning cimport GROUP, PRODUCT_CYCLES, STRIP, TILE_ENTRY_CYCLES
from ..base.views cimport View, address, isize
from ..qr.compact_wy cimport Panel, find_products, subtract
from ..qr.multiply cimport BY_ADJOINT, FULL_TILE, apply_reflectors
from ..qr.panel_q cimport StoredQ, apply_stored, lay_out_stored, store_q
from ..qr.scaling cimport in_safe_range
from ..qr.side_chunks cimport Chunk, Columns, lay_out_columns, stream_columns
from ..simd.pack cimport *
from ..steps.reflector cimport Reflector, from_lapack
from ..steps.sums cimport sum_of_squares
from ..tiles.gather cimport gather, scatter, scatter_reals
from ..tiles.matrix cimport Matrix, locate, of_scalars
from ..tiles.prefetch cimport advance
from .request cimport FoldRequest, Target
from .tuning cimport FEWEST_SUBTRACTED_ROWS, FOLDED_PACKS

# One target's reflectors, as the threads share them.
ctypedef struct Fold:
    const Target* target
    isize m, n, height
    Matrix packed
    Reflector* reflectors
    StoredQ q

ctypedef struct Folds:
    const FoldRequest* request
    Fold each[2]


cdef inline void weigh_rows(const Fold* fold, Chunk* source, Chunk* chunk) noexcept nogil:
    """Copy the rows, times their roots. One whose root is 0 becomes 0, whatever it held."""
    cdef const View* roots = &fold.target.roots
    cdef isize i, c, width = round_up(chunk.width, STRIP) if fold.q.count else chunk.width
    cdef pack* given = source.b
    cdef pack* row = chunk.b
    cdef reals factor
    cdef mask used
    for i in range(fold.m):
        factor = splat((<real*>(roots.data + i * roots.row_stride))[0])
        used = factor > splat(0)
        for c in range(width):
            row[c] = keep(used, given[c] * factor)
        given, row = given + source.ld, row + chunk.ld


cdef inline reals find_faults(pack* column, isize ld, isize m, reals squares) noexcept nogil:
    """Count each series' gaps. One with none gets -1 if it is neither in range nor all zeros."""
    cdef mask safe = in_safe_range(squares), zeros = every_lane()
    cdef reals gaps = splat(0)
    cdef isize i
    if bits(~safe):
        for i in range(m):
            gaps = gaps + keep(~is_number(column[i * ld]), splat(1))
            zeros = zeros & (modulus_bound(column[i * ld]) == splat(0))
    return choose(safe | zeros | (gaps > splat(0)), gaps, splat(-1))


cdef inline void fetch_vectors(const View* view, isize row, isize column) noexcept nogil:
    """Prefetch FOLDED_PACKS of a row of the vectors, which may lie past its end."""
    cdef const char* start = view.data + (row * view.row_stride + column * view.columns.stride)
    cdef isize line
    for line in range(pieces(FOLDED_PACKS * sizeof(pack), CACHE_LINE)):
        prefetch(start + line * CACHE_LINE)


cdef inline inlined reflect_below(
    const Fold* fold, Chunk* chunk, isize start, isize width
) noexcept nogil:
    """Apply every reflector to `width` packs. Each is 0 in the triangle's rows below its head.

    One sweep over the new rows both applies a reflector and sums their products with the next.
    """
    cdef isize i, j, c, first, height = fold.height, m = fold.m, n = fold.n, ld = chunk.ld
    cdef isize step = fold.packed.row, column = chunk.lanes.column + start * LANES
    cdef const char* tail = locate(fold.packed, height, 0)
    cdef const char* following
    cdef pack* rows = chunk.b + start
    cdef pack* head
    cdef pack sums[FOLDED_PACKS]
    cdef pack shares[FOLDED_PACKS]
    cdef pack factor, next_factor, value
    for c in range(width):
        sums[c] = constant(0)
    for i in range(m):
        factor = broadcast(tail + i * step, sizeof(real))
        for c in range(width):
            sums[c] = conj_mul_add(factor, rows[i * ld + c], sums[c])
    for j in range(n):
        advance(chunk.ahead)
        fetch_vectors(&fold.target.vectors, j, column)
        fetch_vectors(&fold.target.earlier, j, column + chunk.width * LANES)
        head = chunk.x + j * chunk.width + start if j < height else rows + (j - height) * ld
        for c in range(width):
            shares[c] = (sums[c] + head[c]) * fold.reflectors[j].weight
            head[c], sums[c] = head[c] + shares[c], constant(0)
        first, following = max(0, j + 1 - height), locate(fold.packed, height, min(j + 1, n - 1))
        if j + 1 >= height and first < m:  # this row is the next head, and no part of its sum
            factor = broadcast(tail + first * step, sizeof(real))
            for c in range(width):
                rows[first * ld + c] = mul_add(factor, shares[c], rows[first * ld + c])
            first += 1
        for i in range(first, m):
            factor = broadcast(tail + i * step, sizeof(real))
            next_factor = broadcast(following + i * step, sizeof(real))
            for c in range(width):
                value = mul_add(factor, shares[c], rows[i * ld + c])
                rows[i * ld + c] = value
                sums[c] = conj_mul_add(next_factor, value, sums[c])
        tail = following


cdef inline void fold_below(const Fold* fold, Chunk* chunk) noexcept nogil:
    """Reflect the vectors so far, in chunk.x, together with the new rows."""
    cdef isize c, width = chunk.width
    for c from 0 <= c < width by FOLDED_PACKS:
        inlined_for(
            min(width - c, <isize>FOLDED_PACKS), 1, FOLDED_PACKS, reflect_below, fold, chunk, c
        )


cdef inline double subtracted_share(const Fold* fold) noexcept nogil:
    """Return the share of ‖y‖² from which the residual's squares may be taken as ‖y‖² - ‖z‖².

    Double precision may give up 14 bits of a long piece's sum, as a fit on a shared design does,
    and 20 of a rough target's. Any other gives up two.
    """
    if DOUBLE and fold.target.rough:
        return 2.0 ** -20
    return 2.0 ** -14 if DOUBLE and fold.m >= FEWEST_SUBTRACTED_ROWS else 0.25


cdef inline void split_strip(const Fold* fold, Chunk* chunk, isize start) noexcept nogil:
    """Reflect a strip by the only panel, and turn its sums of squares into those below the top.

    Taking the top's sum from the whole halves the work. That stands unless it loses too many bits.
    """
    cdef Panel* panel = fold.q.panels
    cdef isize c, n = fold.n, ld = chunk.ld, top = round_up(n, GROUP)
    cdef isize width = min(chunk.width - start, <isize>STRIP)
    cdef reals whole, share = splat(subtracted_share(fold))
    cdef reals* squares = chunk.rss + start
    cdef pack* strip = chunk.b + start
    cdef mask lost[STRIP]
    cdef unsigned any_lost = 0
    find_products(panel, strip, ld, chunk.products, BY_ADJOINT, chunk.ahead)
    subtract(panel, strip, ld, chunk.products, 0, top)
    for c in range(width):
        whole = squares[c]
        squares[c] = whole - sum_of_squares(strip + c, ld, n)
        lost[c] = squares[c] < whole * share
        any_lost |= bits(lost[c])
    if any_lost:
        subtract(panel, strip, ld, chunk.products, top, fold.m)
        for c in range(width):
            squares[c] = choose(
                lost[c], sum_of_squares(strip + n * ld + c, ld, fold.m - n), squares[c]
            )


cdef inline void fold_into(const Fold* fold, Chunk* chunk) noexcept nogil:
    """Fold a chunk into one target, and write its vectors. chunk.rss has its sums of squares."""
    cdef const View* vectors = &fold.target.vectors
    cdef isize c, m = fold.m, n = fold.n, height = fold.height, gained = n - height
    cdef isize ld = chunk.ld, width = chunk.width
    cdef pack* b = chunk.b
    cdef pack* lengths = chunk.x + height * width
    gather(&fold.target.earlier, &chunk.lanes, 0, height + 1, width, chunk.x, width)
    if height:
        fold_below(fold, chunk)
        scatter(vectors, &chunk.lanes, 0, height, width, chunk.x, width, ALL_LANES)
    elif fold.q.count == 1:
        for c from 0 <= c < width by STRIP:
            split_strip(fold, chunk, c)
    elif fold.q.count:
        apply_stored(<StoredQ*>&fold.q, b, ld, width, chunk.products, BY_ADJOINT, chunk.ahead)
    else:
        apply_reflectors(
            fold.packed, fold.reflectors, n, m, b, ld, width, BY_ADJOINT, FULL_TILE, chunk.ahead
        )
    if gained:
        scatter(vectors, &chunk.lanes, height, gained, width, b, ld, ALL_LANES)
    for c in range(width):
        if fold.q.count != 1:
            chunk.rss[c] = sum_of_squares(b + gained * ld + c, ld, m - gained)
        lengths[c] = as_pack(root(add_square(lengths[c], chunk.rss[c])))
    scatter(vectors, &chunk.lanes, n, 1, width, lengths, width, ALL_LANES)


cdef inline void fold_chunk(void* context, Chunk* given) noexcept nogil:
    """Fold a chunk of series into each target, and write their faults. It is a ChunkStep."""
    cdef Folds* folds = <Folds*>context
    cdef const FoldRequest* request = folds.request
    cdef const Fold* fold
    cdef reals* faults = given.exponents
    cdef reals found
    cdef Chunk chunk
    cdef isize index, c
    for index in range(request.count):
        fold, chunk = folds.each + index, given[0]
        if index + 1 < request.count:  # the rows as given are needed again
            chunk.b = given.own
            chunk.ld = round_up(chunk.width, STRIP) if fold.q.count else chunk.width
        if fold.target.roots.data != NULL:
            weigh_rows(fold, given, &chunk)
        for c in range(chunk.width):
            chunk.rss[c] = sum_of_squares(chunk.b + c, chunk.ld, fold.m)
            found = find_faults(chunk.b + c, chunk.ld, fold.m, chunk.rss[c])
            faults[c] = smaller(faults[c], found) if index else found
        fold_into(fold, &chunk)
    for c in range(given.width):
        scatter_reals(&request.faults, &given.lanes, 0, c, faults[c], ALL_LANES)


cdef inline void load_fold(Fold* fold) noexcept nogil:
    """Load a target's reflectors, and pack them into any panels."""
    cdef const View* packed = &fold.target.packed
    cdef isize j
    fold.packed = of_scalars(packed.data, packed.row_stride, packed.columns.stride)
    for j in range(fold.n):
        fold.reflectors[j] = from_lapack(
            broadcast(address(&fold.target.tau, 0, j, 0), sizeof(real))
        )
    store_q(&fold.q, fold.packed, fold.reflectors, fold.m, fold.n)


cdef inline void fold_all(
    Job* job, Arena* arena, isize threads, isize first, isize stop
) noexcept nogil:
    """Load the reflectors, and spread the series over the threads."""
    cdef FoldRequest* request = <FoldRequest*>job
    cdef isize index, m = job.shape.m, n = job.shape.n, height = request.height
    cdef isize in_panels = 0 if height else n  # panels would not skip a triangle's zeros
    cdef isize copy = 2 * (m + GROUP) if request.count > 1 else 0  # with room for whole strips
    cdef Columns columns
    cdef Folds folds
    cdef Fold* fold
    folds.request = request
    lay_out_columns(&columns, arena, job, &request.y, m, height + 1, in_panels, copy, threads)
    for index in range(request.count):
        fold = folds.each + index
        fold.target, fold.m, fold.n, fold.height = request.targets + index, m, n, height
        fold.reflectors, fold.q = <Reflector*>take(arena, n, sizeof(Reflector)), columns.q
        if index:
            lay_out_stored(&fold.q, arena, m, in_panels, job.shape.k)
    if first < stop:
        for index in range(request.count):
            load_fold(folds.each + index)
        stream_columns(&columns, 0, fold_chunk, &folds)


cdef public isize fold_series(Job* job, char* scratch, isize capacity) noexcept nogil:
    """Launch fold_all, if the job is a FoldRequest."""
    cdef Shape shape = job.shape
    cdef double cycles = 2 * PARTS * PARTS * PRODUCT_CYCLES * shape.n + TILE_ENTRY_CYCLES
    if not has(job.options, RESIDUALS):
        return DECLINED
    cycles *= <double>(<FoldRequest*>job).count * shape.m * pieces(shape.k, LANES)
    return launch(job, fold_all, single_items(1, cycles), scratch, capacity)
