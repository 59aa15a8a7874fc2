"""Turns the terms of a sandwich into those of Newey and West's, by sums over a moving window.

Two rows that lie d apart are together in L + 1 - d windows of L + 1 rows, which is Bartlett's
weight but for a divisor. So the sandwich with L lags is Σ ggᴴ / (L + 1), where g is a window's sum
of terms, and the windows slide in from before the first row and out past the last. It is a sum of
squares, and its cost does not grow with L.

The rows are cut into runs of a window's width. Each g is a suffix of one run plus a prefix of the
next, so nothing is ever subtracted.
"""

from libc.math cimport pow

from ..base.arena cimport Arena, take
from ..base.tuning cimport ROWS_TOGETHER
from ..base.views cimport isize
from ..simd.pack cimport *
from ..tiles.tile cimport fill
from .request cimport Sandwich

ctypedef struct MovingSums:
    isize n, width
    isize place  # of the next row, within its run
    pack* prefix  # n sums of this run so far
    # `width` rows of n, and a row of zeros. Up to `place` they are this run's terms, and from there
    # on the suffix sums of the run before.
    pack* runs


cdef inline isize lags_for(const Sandwich* sandwich, isize rows) noexcept nogil:
    """The lags of a fit of so many rows: the caller's, or ⌊4 (rows / 100)^(2/9)⌋."""
    if sandwich.lags >= 0:
        return sandwich.lags
    return <isize>(4 * pow(rows / 100.0, 2.0 / 9.0) + 1e-12)  # it is whole at 51,200 rows


cdef inline isize reach_for(const Sandwich* sandwich, isize rows) noexcept nogil:
    """How far back a window must reach. One that holds all the rows of a fit sums to 0."""
    return max(0, min(lags_for(sandwich, rows), rows - 1))


cdef inline MovingSums take_moving_sums(Arena* arena, isize n, isize reach) noexcept nogil:
    """Take the scratch for n columns, in windows that reach up to so many rows back."""
    cdef pack* prefix = <pack*>take(arena, n, sizeof(pack))
    return MovingSums(n, 1, 0, prefix, <pack*>take(arena, (reach + 2) * n, sizeof(pack)))


cdef inline void start_moving_sums(MovingSums* sums, isize reach) noexcept nogil:
    """Put the window before the first row."""
    sums.width, sums.place = reach + 1, 0
    fill(sums.prefix, 0, 1, sums.n, constant(0))
    fill(sums.runs, 0, 1, (reach + 2) * sums.n, constant(0))


cdef inline inlined slide_columns(
    MovingSums sums, pack* tile, isize rows, isize ld, isize column, isize count
) noexcept nogil:
    """Slide the window down `count` columns, whose running sums stay in registers."""
    cdef pack running[ROWS_TOGETHER]
    cdef pack* run
    cdef pack term
    cdef isize c, steps, place = sums.place, n = sums.n
    tile += column
    for c in range(count):
        running[c] = sums.prefix[column + c]
    while rows > 0:
        steps, run = min(rows, sums.width - place), sums.runs + place * n + column
        rows, place = rows - steps, place + steps
        for _ in range(steps):
            for c in range(count):
                term = tile[c]
                running[c] = running[c] + term
                run[c] = term
                tile[c] = running[c] + run[n + c]
            tile, run = tile + ld, run + n
        if place < sums.width:
            break
        for c in range(count):
            running[c] = constant(0)
        for _ in range(sums.width - 1):
            run -= n
            for c in range(count):
                running[c] = running[c] + run[c]
                run[c] = running[c]
        place = 0
        for c in range(count):
            running[c] = constant(0)
    for c in range(count):
        sums.prefix[column + c] = running[c]


cdef inline outlined slide(MovingSums* sums, pack* tile, isize rows, isize ld) noexcept nogil:
    """Replace each of the next rows by the sum of the window that it ends."""
    cdef isize column
    for column from 0 <= column < sums.n by ROWS_TOGETHER:
        inlined_for(
            min(sums.n - column, <isize>ROWS_TOGETHER), 1, ROWS_TOGETHER, slide_columns, sums[0],
            tile, rows, ld, column,
        )
    sums.place = (sums.place + rows) % sums.width
