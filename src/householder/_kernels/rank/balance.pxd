"""Scalings of a square system's rows: reflections mix rows, so a heavy one would swamp the rest.

Rows are equilibrated by their largest entries, and which those are depends on the columns' units.
So a scaling is a choice of `units`, one exponent for each column. They are tried in this order.
"""

from libc.math cimport INFINITY

from ..base.tuning cimport ROWS_TOGETHER
from ..base.views cimport isize
from ..qr.scaling cimport HIGHEST, exponent_of, highest_of
from ..simd.pack cimport *
from ..steps.back_substitution cimport substitute, upper_triangle
from ..tiles.matrix cimport Matrix, entry
from .estimates cimport scattered

cdef enum Scaling:
    AS_GIVEN
    MEAN_EXPONENT  # of the non-zero entries (Curtis and Reid), whatever units they came in
    TYPICAL_SOLUTION  # Skeel's, which is all but the best, from the factors of the one before
    LAST_SCALING = TYPICAL_SOLUTION + 1  # the same once more

cdef enum:
    MOST_PASSES = 30  # of means

# Sums over each column's non-zero entries, of their exponents less their row's mean.
ctypedef struct Exponents:
    reals* sums
    reals* counts
    reals lowest, highest  # of how far a row's mean exponent lies below its largest
    mask moving  # the units have not settled


cdef inline inlined find_peak(pack* row, isize n, reals* peak) noexcept nogil:
    cdef reals even = size_of(row[0]), odd = size_of(row[n - 1])
    cdef isize c
    for c in range(1, n - 2, 2):
        odd, even = larger(odd, size_of(row[c])), larger(even, size_of(row[c + 1]))
    if n & 1 and n > 1:
        odd = larger(odd, size_of(row[n - 2]))
    peak[0] = larger(even, odd)


cdef inline reals row_factor(reals peak) noexcept nogil:
    """The power of two that gives a row's largest entry the common exponent.

    That one is high, which leaves room below for columns in small units.
    """
    return smaller(balancing_power(peak) * power_of_two(splat(HIGHEST // 2)), splat(1 / TINY))


cdef inline inlined equilibrate_rows(
    pack* given, pack* tile, isize ld, isize n, isize columns, reals* factors, isize count
) noexcept nogil:
    """Find each row's factor, and copy so many columns times it."""
    cdef reals held[ROWS_TOGETHER]
    cdef isize i, c
    for i in range(count):
        held[i] = size_of(given[i * ld])
    for c in range(1, n):
        for i in range(count):
            held[i] = larger(held[i], size_of(given[i * ld + c]))
    for i in range(count):
        held[i] = factors[i] = row_factor(held[i])
    for c in range(columns):
        for i in range(count):
            tile[i * ld + c] = given[i * ld + c] * held[i]


cdef inline inlined equilibrate(
    pack* given, pack* tile, isize ld, isize n, isize columns, reals* factors
) noexcept nogil:
    cdef isize i, whole = n // ROWS_TOGETHER * ROWS_TOGETHER
    for i from 0 <= i < whole by ROWS_TOGETHER:
        equilibrate_rows(given + i * ld, tile + i * ld, ld, n, columns, factors + i, ROWS_TOGETHER)
    if whole < n:
        inlined_for(
            n - whole, 1, ROWS_TOGETHER - 1, equilibrate_rows, given + whole * ld,
            tile + whole * ld, ld, n, columns, factors + whole,
        )


cdef inline inlined clear_exponents(Exponents* exponents, isize n) noexcept nogil:
    cdef isize j
    for j in range(n):
        exponents.sums[j] = exponents.counts[j] = splat(0)
    exponents.lowest, exponents.highest = splat(INFINITY), splat(0)


cdef inline inlined add_exponents(
    Exponents* exponents, pack* tile, isize ld, isize rows, isize n, reals* units
) noexcept nogil:
    """Take in rows, whose means are found under the units so far."""
    cdef reals* sums = exponents.sums
    cdef reals* counts = exponents.counts
    cdef reals size, total, count, mean, peak
    cdef mask present
    cdef isize i, j
    for i in range(rows):
        total = count = peak = splat(0)
        for j in range(n):
            size = size_of(tile[i * ld + j])
            present, peak = size > splat(0), larger(peak, size)
            total = total + keep(present, exponent_field(size) + units[j])
            count = count + keep(present, splat(1))
        mean = total / larger(count, splat(1))
        for j in range(n):
            size = size_of(tile[i * ld + j])
            present = size > splat(0)
            sums[j] = sums[j] + keep(present, exponent_field(size) - mean)
            counts[j] = counts[j] + keep(present, splat(1))
        size = exponent_field(peak) - mean
        exponents.lowest = choose(
            count > splat(0), smaller(exponents.lowest, size), exponents.lowest
        )
        exponents.highest = larger(exponents.highest, keep(count > splat(0), size))


cdef inline bint renew_units(
    Exponents* exponents, isize n, reals* units, isize passes
) noexcept nogil:
    """After so many passes of means. Returns whether some lane needs another.

    Each pass carries the units one step along the chains of a sparse matrix, and leaves a share of
    their error. So units that lie very far apart take more.
    """
    cdef reals unit, lowest = splat(INFINITY), highest = splat(-INFINITY)
    cdef isize j
    if passes == 1:
        exponents.moving = every_lane()
    for j in range(n):
        unit = nearest_whole(-exponents.sums[j] / larger(exponents.counts[j], splat(1)))
        lowest, highest = smaller(lowest, unit - units[j]), larger(highest, unit - units[j])
        units[j] = choose(exponents.moving, unit, units[j])
    if passes >= min(n // 6, 8):
        exponents.moving = exponents.moving & (highest - lowest > splat(12 if DOUBLE else 5))
    return bits(exponents.moving) != 0


cdef inline outlined find_mean_units(
    pack* a, isize ld, isize n, pack* scratch, reals* units
) noexcept nogil:
    """Of a whole tile. `scratch` holds 2n packs."""
    cdef Exponents exponents
    cdef isize j
    exponents.sums, exponents.counts = parts_of(scratch), parts_of(scratch + n)
    for j in range(n):
        units[j] = splat(0)
    for j in range(MOST_PASSES):
        clear_exponents(&exponents, n)
        add_exponents(&exponents, a, ld, n, n, units)
        if not renew_units(&exponents, n, units, j + 1):
            return


cdef inline outlined typical_solution(
    Matrix r, isize n, pack* inverses, pack* solution
) noexcept nogil:
    """R⁻¹ times a vector with no pattern. Pivots that rounding has decided are raised to it."""
    cdef reals peak
    cdef isize i, j
    for j in range(n):
        peak = splat(TINY / EPSILON)
        for i in range(j):
            peak = larger(peak, size_of(entry(r, i, j)))
        inverses[j] = as_pack(splat(1) / larger(size_of(entry(r, j, j)), peak * splat(EPSILON)))
        inverses[j].re = flip_sign(inverses[j].re, entry(r, j, j).re)
        solution[j] = scattered(j)
    substitute(upper_triangle(r, n, inverses), solution, 1, solution, 1, 1)


cdef inline inlined unit_factors(reals* units, isize n, reals* factors) noexcept nogil:
    """The units as numbers of at most 1, so that no product with an entry overflows."""
    cdef reals highest = highest_of(units, n), lowest = exponent_of(splat(TINY))
    cdef isize j
    for j in range(n):
        units[j] = larger(units[j] - highest, lowest)
        factors[j] = power_of_two(units[j])


cdef inline mask differ_much(reals* first, reals* second, isize n) noexcept nogil:
    """Whether two lists of the rows' exponents would make a difference to the factors."""
    cdef reals lowest = splat(INFINITY), highest = splat(-INFINITY)
    cdef isize i
    for i in range(n):
        lowest = smaller(lowest, first[i] - second[i])
        highest = larger(highest, first[i] - second[i])
    return highest - lowest > splat(3)
