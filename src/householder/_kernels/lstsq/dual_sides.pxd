"""Solves a factored DualRidge for one right-hand side, and proves the answer by its residuals.

The minimum satisfies r + Bz = c and Bᴴr = Pz, where P has 1 for each column with a penalty. z and r
are corrected until every one of those equations holds to a few roundings of its own terms. They
are then exact for data that are off by as much in each entry (Björck 1991), whatever the units of
the rows and columns, and however rough the triangle was.
"""

from libc.math cimport NAN, sqrt

from ..base.arena cimport Arena, pieces, take
from ..base.views cimport View, isize
from ..qr.scaling cimport (
    Power,
    is_nonfinite,
    measure_entries,
    not_a_number,
    power,
    scaled,
    times,
)
from ..simd.pack cimport *
from ..steps.back_substitution cimport Triangle, adjoint_of, substitute, upper_triangle
from ..steps.sums cimport add_compensated, sum_of_squares
from ..tiles.gather cimport gather, scatter, scatter_reals
from ..tiles.matrix cimport of_tile
from ..tiles.tile cimport Lanes, fill, over_columns, sum_of_lanes
from .dual_gram cimport total_of_lanes
from .dual_ridge cimport DualRidge, as_row
from .tuning cimport DUAL_PACKS

cdef enum:
    ACCEPTED_ROUNDINGS = 4  # of an equation's terms; a sum down m rows gets √m more
    MOST_STEPS = 8
    CANCELLED = 64  # an unknown that shrinks so much is cleared; the next residuals judge that
    SUMMED_PACKS = 16 * DUAL_PACKS  # at a time, before they join a compensated sum

# The scratch for one right-hand side.
ctypedef struct DualSide:
    pack* c  # these three have m packs, which are the same in all lanes
    pack* r
    pack* change  # c - r - Bz, and then the correction of r
    pack* z  # these two are laid out as a row of B
    pack* gradient  # Bᴴr - Pz


cdef inline void lay_out_dual_side(
    DualSide* side, Arena* arena, const DualRidge* work
) noexcept nogil:
    """Take the scratch."""
    side.c = <pack*>take(arena, work.m, sizeof(pack))
    side.r = <pack*>take(arena, work.m, sizeof(pack))
    side.change = <pack*>take(arena, work.m, sizeof(pack))
    side.z = <pack*>take(arena, work.packs, sizeof(pack))
    side.gradient = <pack*>take(arena, work.packs, sizeof(pack))


cdef inline pack updated(pack unknown, pack change) noexcept nogil:
    """Return unknown + change, or 0 if they all but cancel, as when an intercept fits exactly."""
    cdef pack total = unknown + change
    return keep(~(modulus_bound(total) * splat(CANCELLED) < modulus_bound(change)), total)


cdef inline inlined multiply_dual_row(
    DualRidge* work, isize i, pack* vector, pack* product, reals* bound
) noexcept nogil:
    """Find row i of B times a vector, and the sum of the terms' sizes, in every lane."""
    cdef pack sums[DUAL_PACKS]
    cdef reals sizes[DUAL_PACKS]
    cdef pack* row = work.matrix + i * work.ld
    cdef pack total = constant(0), excess = constant(0)
    cdef isize start, j, c
    for c in range(DUAL_PACKS):
        sizes[c] = splat(0)
    for start from 0 <= start < work.packs by SUMMED_PACKS:
        for c in range(DUAL_PACKS):
            sums[c] = constant(0)
        for j from start <= j < min(start + SUMMED_PACKS, work.packs) by DUAL_PACKS:
            for c in range(DUAL_PACKS):
                sums[c] = mul_add(row[j + c], vector[j + c], sums[c])
                sizes[c] = mul_add(
                    modulus_bound(row[j + c]), modulus_bound(vector[j + c]), sizes[c]
                )
        for c in range(1, DUAL_PACKS):
            sums[0] = sums[0] + sums[c]
        add_compensated(&total, &excess, sums[0])
    for c in range(1, DUAL_PACKS):
        sizes[0] = sizes[0] + sizes[c]
    product[0], bound[0] = total_of_lanes(total), sum_of_lanes(sizes[0])


cdef inline inlined multiply_dual_columns(
    DualRidge* work, isize j, pack* vector, pack* products, reals* bounds
) noexcept nogil:
    """Find DUAL_PACKS packs of Bᴴ times a vector, from pack j on, and the sums of terms' sizes."""
    cdef pack* row = work.matrix + j
    cdef isize i, c
    for c in range(DUAL_PACKS):
        products[c], bounds[c] = constant(0), splat(0)
    for i in range(work.m):
        for c in range(DUAL_PACKS):
            products[c] = conj_mul_add(row[c], vector[i], products[c])
            bounds[c] = mul_add(modulus_bound(row[c]), modulus_bound(vector[i]), bounds[c])
        row += work.ld


cdef inline void correct_dual_side(DualRidge* work, DualSide* side) noexcept nogil:
    """Solve (I + BBᴴ) dr = side.change, and add dr to r, and Bᴴdr and the gradient to z."""
    cdef Triangle r = upper_triangle(of_tile(work.r, work.r_ld), work.m, work.inverses)
    cdef pack products[DUAL_PACKS]
    cdef reals bounds[DUAL_PACKS]
    cdef isize i, j, c
    substitute(adjoint_of(r), side.change, 1, side.change, 1, 1)
    substitute(r, side.change, 1, side.change, 1, 1)
    for i in range(work.m):
        side.r[i] = updated(side.r[i], side.change[i])
    for j from 0 <= j < work.packs by DUAL_PACKS:
        multiply_dual_columns(work, j, side.change, products, bounds)
        for c in range(DUAL_PACKS):
            side.z[j + c] = updated(side.z[j + c], products[c] + side.gradient[j + c])


cdef inline bint check_dual_side(DualRidge* work, DualSide* side) noexcept nogil:
    """Tell whether z and r are accepted. If not, it leaves what `correct_dual_side` needs."""
    cdef reals bound, limit = splat((ACCEPTED_ROUNDINGS + sqrt(<double>work.m)) * EPSILON)
    cdef pack products[DUAL_PACKS]
    cdef reals bounds[DUAL_PACKS]
    cdef mask accepted = every_lane()
    cdef isize i, j, c
    cdef pack product
    for j from 0 <= j < work.packs by DUAL_PACKS:
        multiply_dual_columns(work, j, side.r, products, bounds)
        for c in range(DUAL_PACKS):
            product = products[c] - side.z[j + c] * work.penalties[j + c]
            accepted = accepted & (modulus_bound(product) <= bounds[c] * limit)
            side.gradient[j + c] = product
    limit = splat(ACCEPTED_ROUNDINGS * EPSILON)
    for i in range(work.m):
        multiply_dual_row(work, i, side.z, &product, &bound)
        side.change[i] = (side.c[i] - side.r[i]) - product
        bound = bound + modulus_bound(side.c[i]) + modulus_bound(side.r[i])
        accepted = accepted & (modulus_bound(side.change[i]) <= bound * limit)
        accepted = accepted & (bound < splat(1 / TINY))
    if bits(accepted) == ALL_LANES:
        return True
    for i in range(work.m):
        multiply_dual_row(work, i, side.gradient, &product, &bound)
        side.change[i] = side.change[i] - product
    return False


cdef inline reals load_dual_side(
    DualRidge* work, DualSide* side, const Lanes* lanes
) noexcept nogil:
    """Set c to the weighted column of b over a power of two, and return that exponent.

    It scales before the weights and after them, so that neither product leaves the range.
    """
    cdef reals first, second
    cdef isize i
    gather(&work.request.rows.b, lanes, 0, work.m, 1, side.c, 1)
    for i in range(work.m):
        side.c[i] = keep(work.roots[i].re > splat(0), side.c[i])
    measure_entries(side.c, 1, work.m, NULL, &first)
    cdef Power factor = power(-first)
    for i in range(work.m):
        side.c[i] = times(side.c[i], factor) * work.roots[i].re
    measure_entries(side.c, 1, work.m, NULL, &second)
    factor = power(-second)
    for i in range(work.m):
        side.c[i] = times(side.c[i], factor)
    return choose(is_nonfinite(first), first, first + second)


cdef inline void write_dual_side(
    DualRidge* work, DualSide* side, isize system, isize column, reals rss
) noexcept nogil:
    """Write side.z as a column of x, and that rss."""
    cdef View x = as_row(&work.request.out.x, column)
    cdef Lanes lanes = over_columns(system, 0, work.n)
    scatter(&x, &lanes, 0, 1, pieces(work.n, LANES), side.z, work.packs, ALL_LANES)
    lanes = over_columns(system, column, column + 1)
    scatter_reals(&work.request.out.rss, &lanes, 0, 0, rss, ALL_LANES)


cdef inline void write_lost_side(
    DualRidge* work, DualSide* side, isize system, isize column
) noexcept nogil:
    """Write NaN for a column of x, and for its rss unless there are no rows."""
    fill(side.z, work.packs, 1, work.packs, not_a_number())
    write_dual_side(work, side, system, column, splat(NAN if work.count else 0))


cdef inline bint solve_dual_side(
    DualRidge* work, DualSide* side, isize system, isize column
) noexcept nogil:
    """Solve for one column of b and write its results, or else return False."""
    cdef Lanes lanes = over_columns(system, column, column + 1)
    cdef reals exponent = load_dual_side(work, side, &lanes), shift
    cdef Power factor = power(exponent)
    cdef isize i, j
    if bits(is_nonfinite(exponent)):
        write_lost_side(work, side, system, column)
        return True
    for i in range(work.m):
        side.r[i], side.change[i] = constant(0), side.c[i]
    for j in range(work.packs):
        side.z[j] = side.gradient[j] = constant(0)
    for _ in range(MOST_STEPS):
        correct_dual_side(work, side)
        if check_dual_side(work, side):
            break
    else:
        return False
    for j in range(work.packs):
        side.z[j] = times(side.z[j] * work.scales[j], factor)
    measure_entries(side.r, 1, work.m, NULL, &shift)  # under a weak ridge, r² might underflow
    factor = power(-shift)
    for i in range(work.m):
        side.r[i] = times(side.r[i], factor)
    write_dual_side(
        work, side, system, column,
        scaled(sum_of_squares(side.r, 1, work.m), (exponent + shift) * splat(2)),
    )
    return True
