"""Solves an unscaled partial QR under a ridge, or at a short rank, on an amended copy of it.

The same guard then judges the result, so the conditioning chooses the path. A short rank with
standard errors still pivots, since they need that triangle.
"""

from ..base.arena cimport Arena, take
from ..base.job cimport Shape
from ..base.views cimport is_same_for_all, isize
from ..qr.amendment cimport Amendment, add_diagonal
from ..qr.scaling cimport in_safe_range
from ..rank.dependence cimport (
    Dependence,
    allowed_cancellation,
    find_null_vectors,
    lay_out_dependence,
    pin_dependent,
)
from ..rank.guard cimport loses_few_digits
from ..rank.rule cimport rounding_level, tolerance
from ..simd.pack cimport *
from ..steps.back_substitution cimport upper_triangle
from ..tiles.gather cimport gather
from ..tiles.matrix cimport of_tile
from ..tiles.tile cimport Lanes, fill
from .loader cimport Loader, count_of
from .partial_qr cimport PartialQR, augmented_ld, has_unlike_weights
from .row_source cimport RowSource
from .triangle_guard cimport TriangleGuard, guard_triangle

# The copy, and what is known of it.
ctypedef struct AmendedFit:
    Dependence dependence  # its amendment serves a ridge too
    reals* squares  # of the columns as given
    reals* roots  # the square roots of the ridge's penalties
    bint roots_known  # they are the same for all systems, and have been read
    reals* rss  # for each column of b


cdef inline void lay_out_amended_fit(
    AmendedFit* work, Arena* arena, Shape shape, pack* tile
) noexcept nogil:
    """Take the scratch. `tile` is to hold the copy, and needs n rows of [R | c]."""
    cdef isize n = shape.n, columns = n + shape.k
    work.dependence.amendment = Amendment(
        tile, n, columns, augmented_ld(shape), <pack*>take(arena, n * columns, sizeof(pack)), 0
    )
    lay_out_dependence(&work.dependence, arena, n)
    work.squares = <reals*>take(arena, n, sizeof(reals))
    work.roots, work.roots_known = <reals*>take(arena, n, sizeof(reals)), False
    work.rss = <reals*>take(arena, shape.k, sizeof(reals))


cdef inline void copy_triangle(AmendedFit* work, PartialQR* qr) noexcept nogil:
    """Copy the triangle, padded with zeros to n rows, and sum the squares of its columns."""
    cdef pack* tile = work.dependence.amendment.tile
    cdef isize i, j, n = qr.n, ld = qr.ld, height = qr.height
    cdef pack* rows = qr.rows
    cdef reals square
    cdef pack value
    fill(tile + height * ld, ld, n - height, ld, constant(0))
    for j in range(n + qr.k):
        square = splat(0)
        for i in range(min(j + 1, height)):
            tile[i * ld + j] = value = rows[i * ld + j]
            square = add_square(value, square)
        if j < n:
            work.squares[j] = square


cdef inline void read_roots(
    AmendedFit* work, Loader* loader, RowSource* source, pack* spare
) noexcept nogil:
    """Set work.roots from the penalties of the source's systems. `spare` holds n packs."""
    cdef isize j, n = loader.shape.n
    if work.roots_known:
        return
    if loader.own_ridge == NULL:
        gather(&loader.rows.ridge, &source.out, 0, n, 1, spare, 1)
        work.roots_known = is_same_for_all(&loader.rows.ridge)
    for j in range(n):
        work.roots[j] = root(spare[j].re if loader.own_ridge == NULL else loader.own_ridge[j])


cdef inline unsigned add_ridge(
    AmendedFit* work, TriangleGuard* guard, PartialQR* qr, unsigned wanted
) noexcept nogil:
    """Fold the ridge into a copy of the triangle, and return the wanted lanes that pass the guard.

    It needs `read_roots` to have run.
    """
    cdef Amendment* amendment = &work.dependence.amendment
    cdef reals* lengths = work.dependence.lengths
    cdef isize j, n = qr.n, ld = qr.ld
    cdef mask in_range = every_lane(), any_data = no_lanes(), decisive = no_lanes()
    copy_triangle(work, qr)
    for j in range(n):
        any_data = any_data | in_safe_range(work.squares[j])
        in_range = in_range & (in_safe_range(work.squares[j]) | (work.squares[j] == splat(0)))
        decisive = decisive | (work.roots[j] > size_of(amendment.tile[j * ld + j]))
    add_diagonal(amendment, work.roots)
    wanted = guard_triangle(guard, qr, amendment.tile, wanted & bits(in_range & any_data))
    if not wanted & bits(decisive):
        return wanted
    # A weak ridge that decides an unknown is a light row, and needs pivots.
    for j in range(n):
        lengths[j] = root(mul_add(work.roots[j], work.roots[j], work.squares[j]))
    return wanted & bits(~decisive | loses_few_digits(
        upper_triangle(of_tile(amendment.tile, ld), n, guard.inverses), lengths, splat(1),
        guard.scratch, guard.probe, wanted & bits(decisive),
    ))


cdef inline mask is_zero_column(
    Loader* loader, RowSource* source, PartialQR* qr, isize column, mask wanted
) noexcept nogil:
    """Return the wanted lanes in which a column is known to have been given as all zeros.

    The triangle cannot tell zeros from entries whose squares underflow.
    """
    cdef Lanes lanes = source.lanes
    cdef isize i, rows, row = 0
    cdef pack block[16]
    if qr.weighted:
        return wanted & (qr.peaks[column] == splat(0))
    if source.ragged:
        return no_lanes()
    lanes.column = column
    while row < source.rows and bits(wanted):
        rows = min(source.rows - row, 16)
        gather(&loader.rows.a, &lanes, row, rows, 1, block, 1)
        for i in range(rows):
            wanted = wanted & (modulus_bound(block[i]) == splat(0))
        row += rows
    return wanted


cdef inline unsigned drop_dependent(
    AmendedFit* work, TriangleGuard* guard, Loader* loader, RowSource* source, PartialQR* qr,
    unsigned wanted,
) noexcept nogil:
    """Pin the dependent columns in a copy of the triangle, and find their null vectors.

    It returns the wanted lanes whose short rank is thereby proven.
    """
    cdef Dependence* dependence = &work.dependence
    cdef pack* tile = dependence.amendment.tile
    cdef isize j, n = qr.n
    cdef reals count = count_of(&qr.tally)
    cdef reals level = splat(0.5) * smaller(
        tolerance(guard.rule, count, n), rounding_level(guard.rule, count, n)
    )
    cdef reals zero_columns = splat(0)
    cdef mask known, unlike = no_lanes()
    copy_triangle(work, qr)
    for j in range(n):
        known = in_safe_range(work.squares[j])
        if wanted & ~bits(known):
            known = known | is_zero_column(loader, source, qr, j, work.squares[j] == splat(0))
        wanted &= bits(known)
        zero_columns = zero_columns + keep(work.squares[j] == splat(0), splat(1))
    if not wanted:
        return 0
    if qr.weighted:  # unlike weights may feign even an exact dependence, but no column of zeros
        unlike = has_unlike_weights(qr)
        level = keep(~unlike, level)
    dependence.longest_null = allowed_cancellation(count)
    pin_dependent(dependence, work.squares, level)
    wanted &= bits(dependence.nullity > splat(0)) & ~bits(
        unlike & (dependence.nullity > zero_columns)
    )
    if wanted:
        wanted = guard_triangle(guard, qr, tile, wanted)
    if wanted:
        wanted &= bits(find_null_vectors(
            dependence, upper_triangle(of_tile(tile, qr.ld), n, guard.inverses), guard.rule,
            level,
        ))
    return wanted


cdef inline void sum_residuals(AmendedFit* work, PartialQR* qr, pack* x) noexcept nogil:
    """Set work.rss for the solutions x.

    The sums come from the triangle as it was, so that they hold no ridge term and belong to x.
    """
    cdef isize i, j, c, n = qr.n, k = qr.k
    cdef pack* row
    cdef pack residual
    cdef reals total
    for c in range(k):
        total = qr.rss[c]
        for i in range(qr.height):
            row = qr.rows + i * qr.ld
            residual = row[n + c]
            for j in range(i, n):
                residual = mul_sub(row[j], x[j * k + c], residual)
            total = add_square(residual, total)
        work.rss[c] = total
