"""A short rank without pivots, where each dependent column is a modest sum of earlier ones.

Such a column's unknown is pinned to 0, which leaves a triangle of full rank for the guard to judge.
The null vectors come from that triangle, and taking them out of x gives the least norm.
"""

from libc.math cimport INFINITY, sqrt

from ..base.arena cimport Arena, take
from ..base.views cimport isize
from ..qr.amendment cimport Amendment, displace_row, displaced_square, fold_displaced
from ..simd.pack cimport *
from ..steps.back_substitution cimport Triangle, substitute
from ..tiles.tile cimport fill
from .request cimport RankRule
from .rule cimport drops_noise

# What is known of the dependent columns of one tile's triangles.
ctypedef struct Dependence:
    Amendment amendment  # its displaced rows make way for the null vectors
    reals* lengths  # of the columns; a column of zeros gets the longest
    reals* pinned  # 1 for a dependent column, else 0
    reals* metric  # the norm is that of metric * x
    reals nullity  # how many columns are pinned
    reals longest_null  # the longest null vector allowed, over its entry for its own column
    reals distance  # the largest of a unit dependent column from the span of the earlier ones
    mask even  # the lengths are within a factor of about 1 / √eps


cdef inline void lay_out_dependence(Dependence* work, Arena* arena, isize n) noexcept nogil:
    """Take the vectors for n columns. The caller sets up the amendment."""
    work.lengths = <reals*>take(arena, 3 * n, sizeof(reals))
    if work.lengths != NULL:
        work.pinned, work.metric = work.lengths + n, work.lengths + 2 * n


cdef inline reals allowed_cancellation(reals rows) noexcept nogil:
    """Return the `longest_null` for so many rows.

    A long null vector cancels on the way to the least norm. The error bounds grow with the rows,
    and so may that.
    """
    return smaller(rows * splat(4), splat(128))


cdef inline void pin_dependent(Dependence* work, reals* squares, reals tolerance) noexcept nogil:
    """Pin each column that may lie within the tolerance of the span of the earlier ones.

    `squares` holds the columns' squared lengths, and work.longest_null must be set.
    """
    cdef Amendment* amendment = &work.amendment
    cdef reals square, distance, longest = splat(0), shortest = splat(INFINITY)
    cdef reals threshold = tolerance * work.longest_null
    cdef mask dependent
    cdef isize j
    amendment.count, work.nullity, work.distance = 0, splat(0), splat(0)
    for j in range(amendment.n):
        longest = larger(longest, squares[j])
    for j in range(amendment.n):
        work.lengths[j] = root(choose(squares[j] > splat(0), squares[j], longest))
        shortest = smaller(shortest, work.lengths[j])
        square = displaced_square(amendment, j)
        distance = add_square(amendment.tile[j * amendment.ld + j], square)
        dependent = distance <= squares[j] * threshold * threshold
        work.pinned[j] = keep(dependent, splat(1))
        if bits(dependent):
            work.nullity = work.nullity + work.pinned[j]
            work.distance = larger(work.distance, keep(dependent, root(distance) / work.lengths[j]))
            displace_row(amendment, j, dependent, work.lengths[j])
        if bits(~dependent & (square > splat(0))):
            fold_displaced(amendment, j, keep(~dependent, square))
    work.even = shortest > root(longest) * splat(8 * sqrt(EPSILON))


cdef inline reals length_in(pack* vector, reals* metric, isize count) noexcept nogil:
    """Return the length of metric * vector."""
    cdef reals total = splat(0)
    cdef isize i
    for i in range(count):
        total = add_square(vector[i] * metric[i], total)
    return root(total)


cdef inline void remove_null_parts(Dependence* work, isize count, pack* x, isize ld) noexcept nogil:
    """Make x orthogonal to the first `count` null vectors."""
    cdef isize i, index, n = work.amendment.n
    cdef pack* null
    cdef pack dot
    cdef mask active
    for index in range(count):
        null, dot = work.amendment.displaced + index * n, constant(0)
        for i in range(n):
            dot = conj_mul_add(null[i] * work.metric[i], x[i * ld] * work.metric[i], dot)
        active = modulus_bound(dot) > splat(0)
        for i in range(n):
            x[i * ld] = choose(active, mul_sub(null[i], dot, x[i * ld]), x[i * ld])


cdef inline void scale_entries(pack* vector, isize count, mask kept, reals factor) noexcept nogil:
    """Multiply a vector by `factor` in the kept lanes, and clear it in the others."""
    cdef isize i
    for i in range(count):
        vector[i] = keep(kept, vector[i] * factor)


cdef inline mask find_null_vectors(
    Dependence* work, Triangle r, const RankRule* rule, reals tolerance
) noexcept nogil:
    """Find orthonormal null vectors from the pinned triangle r.

    It returns the lanes in which they are short enough, and prove the short rank.
    """
    cdef bint raw = rule.rcond >= 0 or drops_noise(rule)
    cdef isize j, count = 0, n = r.n
    cdef reals length, longest = splat(1)
    cdef pack* null
    cdef mask pinned, modest = work.even if raw else every_lane()
    for j in range(n):
        work.metric[j] = splat(1) if raw else work.lengths[j]
    for j in range(n):
        pinned = work.pinned[j] > splat(0)
        if not bits(pinned):
            continue
        null, r.n = work.amendment.displaced + count * n, j + 1
        fill(null, 1, n, 1, constant(0))
        null[j] = as_pack(keep(pinned, work.lengths[j]))
        substitute(r, null, 1, null, 1, 1)
        longest = larger(longest, length_in(null, work.lengths, j + 1) / work.lengths[j])
        remove_null_parts(work, count, null, 1)
        length = length_in(null, work.metric, j + 1)
        modest = modest & (length < work.metric[j] * work.longest_null)
        scale_entries(null, j + 1, pinned, splat(1) / length)
        count += 1
    modest = modest & (longest < work.longest_null)
    # One null vector shows a singular value of distance / longest. Several may be nearly parallel.
    if rule.rcond < 0:
        tolerance = choose(work.nullity == splat(1), tolerance * longest, tolerance)
    return modest & (work.distance <= tolerance)
