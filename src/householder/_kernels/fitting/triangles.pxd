"""Writes summaries for TSQR and for fits that go on later."""

from libc.math cimport INFINITY, ldexp
from libc.stdint cimport int64_t

from ..base.requests cimport Triangles
from ..base.views cimport address, isize
from ..qr.graded cimport is_live, lightest_of
from ..qr.scaling cimport (
    TARGET,
    ZERO_EXPONENT,
    RowScales,
    exponent_of,
    highest_of,
    is_poisoned,
    measure_columns,
    restore_column,
)
from ..simd.pack cimport *
from ..tiles.gather cimport scatter, store_integer
from ..tiles.tile cimport Lanes, fill, lane_system
from .summary cimport Summary


cdef inline outlined write_summary(
    const Triangles* triangles, Summary* summary, const Lanes* lanes, reals* shifts,
    unsigned chosen,
) noexcept nogil:
    """Write a careful summary as n + 1 weighted rows with the same fit as the rows it took.

    The last row holds the residual norms. The weights keep the rows' levels, all moved alike if
    the rows would not be in range. `shifts` is scratch for n + 1.
    """
    cdef isize c, i, lane, system, n = summary.n, ld = summary.ld
    cdef reals exponent, shift, low = splat(INFINITY), high = splat(-INFINITY)
    cdef reals found, limit = -exponent_of(splat(TINY))
    cdef mask counted
    cdef isize graded_rows = summary.height if summary.weighted else 0
    shift = lightest_of(summary.levels, graded_rows)
    found = larger(shift, highest_of(summary.levels, graded_rows))
    shift = nearest_whole((shift + found) * splat(0.5))
    for i in range(n + 1):
        shifts[i] = -shift
        if i < graded_rows:
            shifts[i] = -choose(is_live(summary.levels[i]), summary.levels[i], shift)
    fill(summary.rows + summary.height * ld, ld, n + 1 - summary.height, ld, constant(0))
    for c in range(n + summary.k):
        if c >= n:
            summary.rows[n * ld + c] = as_pack(root(summary.rss[c - n]))
        measure_columns(summary.rows + c, ld, n + 1, 1, RowScales(NULL, shifts), &found)
        exponent = summary.exponents[c] + found + splat(TARGET)
        counted = ~is_poisoned(exponent) & (exponent > splat(ZERO_EXPONENT // 2))
        low = choose(counted, smaller(low, exponent), low)
        high = choose(counted, larger(high, exponent), high)
    # Lift subnormal columns, but never so far that another overflows. The weight is a double.
    shift = larger(keep(low < -limit, low + limit - splat(60)), high - limit)
    for i in range(n + 1):
        shifts[i] = smaller(larger(shift - shifts[i], splat(-510)), splat(510))
        for c in range(n + summary.k):
            restore_column(summary.rows + i * ld + c, ld, 1, summary.exponents[c] - shifts[i])
    scatter(&triangles.rows, lanes, 0, n + 1, n + summary.k, summary.rows, ld, chosen)
    for lane in range(lanes.live):
        if chosen >> lane & 1:
            system = lane_system(lanes, lane)
            store_integer(&triangles.nobs, system, 0, <int64_t>summary.tally.count[lane])
            for i in range(n + 1):
                (<double*>address(&triangles.weights, system, i, 0))[0] = ldexp(
                    1, 2 * <int>lanes_of(shifts + i)[lane]
                )
