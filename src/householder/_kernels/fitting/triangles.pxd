"""Writes partial QRs as weighted rows, for TSQR and for fits that go on later."""

from libc.math cimport INFINITY, ldexp
from libc.stdint cimport int64_t

from ..base.views cimport address, isize
from ..qr.graded cimport is_live, lightest_of
from ..qr.scaling cimport (
    TARGET,
    ZERO_EXPONENT,
    RowScales,
    exponent_of,
    highest_of,
    is_nonfinite,
    measure_columns,
    restore_column,
)
from ..simd.pack cimport *
from ..tiles.gather cimport scatter, store_integer
from ..tiles.tile cimport Lanes, fill, lane_system
from .partial_qr cimport PartialQR
from .request cimport Triangles


cdef inline outlined write_partial_qr(
    const Triangles* triangles, PartialQR* qr, const Lanes* lanes, reals* shifts, unsigned chosen
) noexcept nogil:
    """Write a scaled partial QR as n + 1 weighted rows with the same fit as the rows it took.

    The last row holds the residual norms. The weights keep the rows' levels, all moved alike if
    the rows would not be in range. `shifts` is scratch for n + 1.
    """
    cdef isize c, i, lane, system, n = qr.n, ld = qr.ld
    cdef reals exponent, shift, low = splat(INFINITY), high = splat(-INFINITY)
    cdef reals found, limit = -exponent_of(splat(TINY))
    cdef mask counted
    cdef isize graded_rows = qr.height if qr.weighted else 0
    shift = lightest_of(qr.levels, graded_rows)
    found = larger(shift, highest_of(qr.levels, graded_rows))
    shift = nearest_whole((shift + found) * splat(0.5))
    for i in range(n + 1):
        shifts[i] = -shift
        if i < graded_rows:
            shifts[i] = -choose(is_live(qr.levels[i]), qr.levels[i], shift)
    fill(qr.rows + qr.height * ld, ld, n + 1 - qr.height, ld, constant(0))
    for c in range(n + qr.k):
        if c >= n:
            qr.rows[n * ld + c] = as_pack(root(qr.rss[c - n]))
        measure_columns(qr.rows + c, ld, n + 1, 1, RowScales(NULL, shifts), &found)
        exponent = qr.exponents[c] + found + splat(TARGET)
        counted = ~is_nonfinite(exponent) & (exponent > splat(ZERO_EXPONENT // 2))
        low = choose(counted, smaller(low, exponent), low)
        high = choose(counted, larger(high, exponent), high)
    # Lift subnormal columns, but never so far that another overflows. The weight is a double.
    shift = larger(keep(low < -limit, low + limit - splat(60)), high - limit)
    for i in range(n + 1):
        shifts[i] = smaller(larger(shift - shifts[i], splat(-510)), splat(510))
        for c in range(n + qr.k):
            restore_column(qr.rows + i * ld + c, ld, 1, qr.exponents[c] - shifts[i])
    scatter(&triangles.rows, lanes, 0, n + 1, n + qr.k, qr.rows, ld, chosen)
    for lane in range(lanes.live):
        if chosen >> lane & 1:
            system = lane_system(lanes, lane)
            store_integer(&triangles.nobs, system, 0, <int64_t>qr.tally.count[lane])
            for i in range(n + 1):
                (<double*>address(&triangles.weights, system, i, 0))[0] = ldexp(
                    1, 2 * <int>lanes_of(shifts + i)[lane]
                )
