"""Decides for each lane, in O(n²), whether a triangle made without scaling or pivots is sound.

It errs on the safe side: a lane that it turns down is only redone with scaling and pivots.
"""

from libc.math cimport INFINITY, sqrt

from ..base.tuning cimport GUARD_COLUMNS
from ..base.views cimport isize
from ..qr.scaling cimport HIGHEST, LOWEST, in_safe_range
from ..simd.pack cimport *
from ..steps.back_substitution cimport Triangle, upper_triangle
from ..steps.sums cimport sum_of_squares
from ..tiles.matrix cimport entry, of_tile
from .estimates cimport inverse_norm
from .request cimport RankRule
from .rule cimport drops_noise, noise_entry_limit, noise_level, tolerance

cdef enum:
    # Weights further apart than this may cost light rows more than three digits (two in single
    # precision) without pivots.
    STIFF_RATIO = 1 << (13 + 7 * DOUBLE)


# Write g, the growth, for a bound on the norm of R's inverse with its columns at unit length. A
# lane passes if g * unit < 1 and min(longest * (noise + g * raw), noise_norm_limit) < shortest, for
# its columns' lengths.
ctypedef struct Limits:
    reals unit  # the tolerance for columns at unit length, with a margin
    reals raw  # that for columns in the caller's units, if an rcond was given; else 0
    reals noise  # the share of the longest column below which one may be noise
    reals noise_norm_limit  # a longer column has an entry too large for noise

# Bounds on the growth and on the lengths of the columns so far.
ctypedef struct ConditionBound:
    reals growth, longest, shortest


cdef inline inlined find_limits(
    const RankRule* rule, reals rows, isize n, Limits* limits
) noexcept nogil:
    """Turn a rank rule into the guard's limits for systems of so many rows and n columns."""
    cdef reals rcond = tolerance(rule, rows, n) * splat(2)
    limits.unit = larger(rcond, splat(EPSILON)) * splat(sqrt(<double>n))
    limits.raw = rcond if rule.rcond >= 0 else splat(0)
    limits.noise, limits.noise_norm_limit = splat(0), splat(INFINITY)
    if drops_noise(rule):
        limits.noise = noise_level(rows, n) * splat(2)
        limits.noise_norm_limit = root(rows) * noise_entry_limit() * splat(2)


cdef inline mask meets_limits(
    Limits* limits, reals growth, reals shortest, reals longest
) noexcept nogil:
    """Return the lanes that pass with this growth and these lengths."""
    cdef reals least = longest * mul_add(growth, limits.raw, limits.noise)
    return (growth * limits.unit < splat(1)) & (smaller(least, limits.noise_norm_limit) < shortest)


cdef inline inlined bound_columns(
    pack* r, isize ld, pack* inverses, reals* growths, ConditionBound* bound, isize first,
    isize count,
) noexcept nogil:
    """Take a constant number of columns, from `first` on, into the bound."""
    cdef reals sums[GUARD_COLUMNS]
    cdef reals sizes[GUARD_COLUMNS]
    cdef reals diagonal, inverse, growth
    cdef isize i, c
    r += first
    for c in range(count):
        diagonal = r[(first + c) * ld + c].re
        inverse = splat(1) / diagonal
        inverses[first + c], sizes[c] = as_pack(inverse), magnitude(inverse)
        sums[c] = magnitude(diagonal) + magnitude(diagonal)
        bound.shortest = smaller(bound.shortest, magnitude(diagonal))
    for i in range(first):
        growth = growths[i]
        for c in range(count):
            sums[c] = mul_add(growth, modulus_bound(r[c]), sums[c])
        r += ld
    for i in range(count):
        growth = growths[first + i] = sums[i] * sizes[i]
        for c in range(i + 1, count):
            sums[c] = mul_add(growth, modulus_bound(r[c]), sums[c])
        bound.growth, bound.longest = bound.growth + growth, bound.longest + sums[i]
        r += ld


cdef inline inlined bound_condition(
    pack* r, isize ld, isize n, Limits* limits, pack* inverses, reals* growths, mask* passed
) noexcept nogil:
    """Find the lanes in which the triangle r is provably well conditioned and in the safe range.

    Substituting with the magnitudes of R's entries, so that nothing cancels, bounds the column sums
    of its inverse. Sums are used for maxima because they keep a NaN. It leaves the reciprocals of
    the diagonal in `inverses`. `growths` is scratch for n.
    """
    cdef ConditionBound bound
    cdef isize j, odd = n % GUARD_COLUMNS
    bound.growth, bound.longest, bound.shortest = splat(0), splat(0), splat(INFINITY)
    if odd:
        inlined_for(odd, 1, GUARD_COLUMNS - 1, bound_columns, r, ld, inverses, growths, &bound, 0)
    for j from odd <= j < n by GUARD_COLUMNS:
        bound_columns(r, ld, inverses, growths, &bound, j, GUARD_COLUMNS)
    passed[0] = (
        meets_limits(limits, bound.growth, bound.shortest, bound.longest)
        & (bound.shortest > power_of_two(splat(LOWEST)))
        & (bound.longest < power_of_two(splat(HIGHEST)))
    )


cdef inline mask columns_in_range(
    pack* r, isize ld, isize rows, isize n, reals* squares
) noexcept nogil:
    """Sum the squares of a triangle's columns, and return the lanes in which all are in range."""
    cdef mask passed = every_lane()
    cdef isize j
    for j in range(n):
        squares[j] = sum_of_squares(r + j, ld, min(j + 1, rows))
        passed = passed & in_safe_range(squares[j])
    return passed


cdef inline mask right_side_in_range(
    pack* column, isize ld, isize rows, reals rss, reals rhs_size
) noexcept nogil:
    """Return the lanes in which a reflected column of b is in the safe range, or truly zero.

    `rss` is the part of its square that has left the triangle. `rhs_size` is 0 only if all its
    entries were given as 0, and so tells true zeros from underflow. It may have lost a NaN in one
    part of a complex entry, which the squares keep.
    """
    cdef reals squares = sum_of_squares(column, ld, rows) + rss
    return in_safe_range(squares) | (rhs_size + squares == splat(0))


cdef inline mask estimate_condition(
    pack* r, isize ld, isize n, Limits* limits, pack* inverses, reals* squares, pack* probe,
    unsigned wanted,
) noexcept nogil:
    """Return the lanes that pass by an estimate with a margin, for where the bound is too coarse.

    It needs `inverses` from `bound_condition`, and `squares` from `columns_in_range`, which it
    overwrites. Only the wanted lanes of the result count.
    """
    cdef reals shortest = splat(INFINITY), longest = splat(0), growth = splat(0), length
    cdef isize j
    for j in range(n):
        length = root(squares[j])
        shortest, longest = smaller(shortest, length), larger(longest, length)
        growth = larger(growth, length * size_of(inverses[j]))
        squares[j] = splat(1) / length
    cdef mask plausible = meets_limits(limits, growth, shortest, longest)
    if not bits(plausible) & wanted:
        return plausible
    growth = inverse_norm(upper_triangle(of_tile(r, ld), n, inverses), squares, probe)
    return plausible & meets_limits(limits, growth * splat(4), shortest, longest)


cdef inline mask loses_few_digits(
    Triangle r, reals* units, reals size, reals* scratch, pack* probe, unsigned wanted
) noexcept nogil:
    """Return the lanes in which errors in the rows grow less than √STIFF_RATIO times in x.

    The errors are of `size`, and x is measured in the columns' `units`. A bound like that of
    `bound_condition` comes first, and an estimate only if a wanted lane fails it.
    """
    cdef reals total, bound = splat(0), most = splat(sqrt(<double>STIFF_RATIO)) / size
    cdef isize i, j
    for j in range(r.n):
        total = units[j]
        for i in range(j):
            total = mul_add(scratch[i], modulus_bound(entry(r.matrix, i, j)), total)
        scratch[j] = total * size_of(r.inverses[j])
        bound = bound + scratch[j]
    if not wanted & ~bits(bound < most):
        return bound < most
    for j in range(r.n):
        scratch[j] = keep(units[j] > splat(0), splat(1) / units[j])
    return (bound < most) | (inverse_norm(r, scratch, probe) < most)
