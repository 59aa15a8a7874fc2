"""The exact median of each lane's sizes, found by counting, with nothing moved or sorted.

A pass counts the sizes up to a pivot and notes the pivot's two neighbours. That narrows a bracket
about the median, and the counts say where to put the next pivot. In a loop of fits the last median
is nearly right, so one or two passes usually do.
"""

from libc.math cimport INFINITY

from ..base.tasks cimport Team, stopped_in_tile
from ..base.views cimport isize
from ..simd.pack cimport *
from .tuning cimport TRUSTED_PASSES

cdef enum:
    COUNTED_ROWS = 1 << 20  # at a time, so that single precision counts them exactly

ctypedef struct Split:
    reals below, above  # the largest size up to the pivot, and the smallest beyond it
    reals excess  # how many more sizes are up to the pivot than are wanted


cdef inline inlined split_entry(reals size, reals pivot, Split* split) noexcept nogil:
    cdef mask within = size <= pivot
    split.excess = split.excess + keep(within, splat(1))
    split.below = larger(split.below, keep(within, size))
    split.above = smaller(split.above, larger(size, keep(within, splat(INFINITY))))


cdef inline Split split_sizes(
    pack* sizes, isize rows, reals pivot, const double* wanted
) noexcept nogil:
    """Make one pass: compare the count of sizes up to the pivot with wanted[lane]."""
    cdef Split even = Split(splat(0), splat(INFINITY), splat(0)), odd = even
    cdef double excess[LANES]
    cdef reals counted
    cdef isize i, start, stop, lane
    for lane in range(LANES):
        excess[lane] = -wanted[lane]
    for start from 0 <= start < rows by COUNTED_ROWS:
        stop = min(rows, start + COUNTED_ROWS)
        even.excess = odd.excess = splat(0)
        for i in range(start, stop - 1, 2):
            split_entry(sizes[i].re, pivot, &even)
            split_entry(sizes[i + 1].re, pivot, &odd)
        if stop & 1:
            split_entry(sizes[stop - 1].re, pivot, &even)
        counted = even.excess + odd.excess
        for lane in range(LANES):
            excess[lane] += lanes_of(&counted)[lane]
    for lane in range(LANES):
        lanes_of(&counted)[lane] = <real>excess[lane]
    return Split(larger(even.below, odd.below), smaller(even.above, odd.above), counted)


cdef inline outlined find_median(
    pack* sizes, isize rows, const double* counts, unsigned chosen, reals* guess, reals* median,
    Team* team,
) noexcept nogil:
    """Find in each chosen lane the median of the counts[lane] smallest sizes; 0 if that is none.

    Sizes are not negative or NaN, and a gap is infinite. `guess` changes only the time taken. It
    may be anything, and becomes a good one for sizes like these.
    """
    cdef double wanted[LANES]  # the lower middle size is the last of so many
    cdef reals pivot = keep((guess[0] > splat(0)) & (guess[0] < splat(INFINITY)), guess[0])
    cdef reals half, parity, middle
    cdef isize lane, passes = 0
    for lane in range(LANES):
        wanted[lane] = (<isize>counts[lane] + 1) // 2 if chosen >> lane & 1 else 0
        lanes_of(&half)[lane] = <real>wanted[lane]
        lanes_of(&parity)[lane] = <isize>counts[lane] & 1
    # That size lies from `low` to `high`. It would take `lack` more sizes than those below `low`
    # to reach it, and those up to `high` are `excess` too many. `beyond` follows `high`.
    cdef reals low = splat(0), high = splat(INFINITY), beyond = high, lack = half, excess = half
    cdef mask enough, lacking, unsettled = half > splat(0)
    cdef Split split
    while bits(unsettled) and not stopped_in_tile(team, rows, 1):
        split = split_sizes(sizes, rows, pivot, wanted)
        enough = unsettled & (split.excess >= splat(0))
        lacking = unsettled & ~enough
        low, lack = choose(lacking, split.above, low), choose(lacking, -split.excess, lack)
        high, excess = choose(enough, split.below, high), choose(enough, split.excess, excess)
        beyond = choose(enough, split.above, beyond)
        unsettled = unsettled & (low < high) & (excess > splat(0))
        passes += 1
        if passes > TRUSTED_PASSES and passes & 1:
            pivot = root(larger(low, splat(TINY))) * root(smaller(high, splat(1 / TINY)))
        else:
            pivot = next_pivot(low, high, lack, excess, half)
        pivot = choose((low < pivot) & (pivot < high), pivot, low)
    middle = high * splat(0.5) + beyond * splat(0.5)
    guess[0] = choose(middle < splat(INFINITY), middle, high)
    median[0] = keep(half > splat(0), choose(parity + excess == splat(0), middle, high))


cdef inline reals next_pivot(
    reals low, reals high, reals lack, reals excess, reals half
) noexcept nogil:
    """Guess where the median lies within its bracket.

    Between two known ends it interpolates. From one it follows the density of normal errors.
    """
    cdef reals spacing = splat(1.17) / half
    cdef reals upwards = low * mul_add(lack - splat(0.5), spacing, splat(1))
    cdef reals downwards = high / mul_add(excess - splat(0.5), spacing, splat(1))
    cdef reals between = mul_add(high - low, (lack - splat(0.5)) / (lack + excess - splat(1)), low)
    cdef reals pivot = choose(low > splat(0), between, downwards)
    pivot = choose(high < splat(INFINITY), pivot, upwards)
    # Where the answer is next to an end, these pivots are sure to find it.
    pivot = choose(lack == splat(1), low, pivot)
    return choose(excess == splat(1), high * splat(1 - EPSILON), pivot)
