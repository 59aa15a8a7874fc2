"""Answers the square systems in lanes whose matrix is all zeros, or holds NaN or Inf.

Such matrices fill the land in a map of the sea. No attempt could solve them, and a look at their
entries settles them.
"""

from ..base.options cimport BASIC, has
from ..base.views cimport isize
from ..qr.scaling cimport not_a_number
from ..simd.pack cimport *
from ..tiles.gather cimport store_integer
from ..tiles.tile cimport first_lanes, lowest_lane
from .backward_error cimport find_finite
from .square_tiles cimport Attempt, SquareTiles, tile_of


cdef inline void write_ranks(
    SquareTiles* work, Attempt* attempt, isize t, mask lanes, int rank
) noexcept nogil:
    """Give these lanes of a first attempt's tile t that rank, if ranks are wanted."""
    cdef unsigned left = bits(lanes) & first_lanes(attempt.live - t * LANES)
    while work.request.rank.data != NULL and left:
        store_integer(&work.request.rank, attempt.first + t * LANES + lowest_lane(left), 0, rank)
        left &= left - 1


cdef inline inlined find_blank_squares(
    SquareTiles* work, Attempt* attempt, isize ld, isize n
) noexcept nogil:
    """Find the blank matrices, and write their ranks. None ever comes to a second attempt.

    R's last entry only tells where to look. The matrix as it was given decides.
    """
    cdef isize t, i, j
    cdef mask zero, nonfinite, finite
    cdef reals row, total
    cdef pack last
    cdef pack* a
    for t in range(attempt.count):
        a, last = work.given + t * n * ld, tile_of(work, t)[(n - 1) * (ld + 1)]
        zero, nonfinite = last.re == splat(0), ~is_number(last)
        if bits(zero):
            total = splat(0)
            for i in range(n):
                row = splat(0)
                for j in range(n):
                    row = row + modulus_bound(a[i * ld + j])
                total = total + row
            zero = total == splat(0)
            if bits(zero):
                work.request.job.report.singular = True
                write_ranks(work, attempt, t, zero, 0)
        if bits(nonfinite):
            find_finite(a, ld, n, n, pointer_to(finite))
            nonfinite = nonfinite & ~finite
            write_ranks(work, attempt, t, nonfinite, -1)
        attempt.zero[t], attempt.blank[t] = zero, zero | nonfinite
        attempt.regular[t] = attempt.regular[t] | attempt.blank[t]  # they need no further verdict


cdef inline inlined answer_blank_squares(
    SquareTiles* work, Attempt* attempt, isize c, isize ld, isize n
) noexcept nogil:
    """Give the blank matrices their column c of x, and accept it.

    That is NaN, but the basic solution for a matrix of zeros and a finite b is 0.
    """
    cdef isize t, j
    cdef mask finite
    cdef pack value
    cdef pack* x
    if not attempt.screened:
        find_blank_squares(work, attempt, ld, n)
        attempt.screened = True
    for t in range(attempt.count):
        x, value = tile_of(work, t) + n + c, not_a_number()
        if has(work.request.job.options, BASIC):
            find_finite(work.given + t * n * ld + n + c, ld, n, 1, pointer_to(finite))
            value = keep(~(attempt.zero[t] & finite), value)
        for j in range(n):
            x[j * ld] = choose(attempt.blank[t], value, x[j * ld])
        attempt.accepted[t] = attempt.accepted[t] | attempt.blank[t]
