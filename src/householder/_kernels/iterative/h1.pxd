"""Huber's H1 standard errors for a robust fit.

The unscaled least-squares covariance is multiplied by K² t² Σψ² / ((m - p) mean(ψ')²), for m rows,
rank p and the threshold t = tuning * scale. K = 1 + p var(ψ') / (m mean(ψ')²) corrects for a small
sample.
"""

from libc.math cimport NAN, fabs, sqrt

from ..base.views cimport isize
from ..simd.pack cimport *
from ..steps.sums cimport add_compensated
from .losses cimport influence, influence_slope
from .request cimport LossKind

ctypedef struct InfluenceSums:
    pack totals[3]  # of ψ², ψ' and ψ'² over the rows
    pack excesses[3]  # their compensation


cdef inline void clear_influence_sums(InfluenceSums* sums) noexcept nogil:
    """Start the sums from zero."""
    cdef isize i
    for i in range(3):
        sums.totals[i] = sums.excesses[i] = constant(0)


cdef inline inlined add_influence(
    InfluenceSums* sums, LossKind loss, reals u, mask used
) noexcept nogil:
    """Add one row with this u, in the lanes that use it."""
    u = keep(used, u)
    cdef reals value = influence(loss, u), slope = keep(used, influence_slope(loss, u))
    add_compensated(&sums.totals[0], &sums.excesses[0], as_pack(value * value))
    add_compensated(&sums.totals[1], &sums.excesses[1], as_pack(slope))
    add_compensated(&sums.totals[2], &sums.excesses[2], as_pack(slope * slope))


cdef inline double h1_deviation(
    InfluenceSums* sums, isize lane, double count, double rank
) noexcept nogil:
    """Return the multiplier of one lane's unscaled standard errors, in units of the threshold.

    `count` is that of the rows used. The result is NaN unless that exceeds the rank.
    """
    cdef double squares = lanes_of(&sums.totals[0].re)[lane]
    cdef double mean = lanes_of(&sums.totals[1].re)[lane] / count
    cdef double variance = max(0.0, lanes_of(&sums.totals[2].re)[lane] / count - mean * mean)
    return (
        (1 + rank / count * variance / (mean * mean)) / fabs(mean)
        * sqrt(squares / (count - rank) if count > rank else NAN)
    )
