"""The rank-revealing solve of both engines: pivoted QR of scaled columns, the rank, and least norm.

It is the complete orthogonal decomposition of LAPACK's gelsy, with rules for weights and units.
"""

from ..base.views cimport isize
from ..qr.scaling cimport HEADROOM, TARGET, highest_of, is_nonfinite, scaled
from ..simd.pack cimport *
from .estimates cimport find_rank, invert_diagonal
from .factors cimport Decomposition, Try
from .request cimport WITHOUT_NOISE
from .rule cimport drops_noise, faint_entry, is_faint, noise_level, tolerance

cdef extern void decompose(
    Decomposition* work, isize rows, reals count, Try attempt
) noexcept nogil


cdef inline void choose_metrics(Decomposition* work, reals count) noexcept nogil:
    """The rank rules: in which units the columns are judged, and in which x is to be shortest."""
    cdef reals highest = highest_of(work.exponents, work.n), noise = splat(0), raw, unit
    cdef mask counts, dwarfed, tiny
    cdef isize c
    work.nonfinite = is_nonfinite(highest)
    for c in range(work.n):
        work.metric[c] = scaled(
            splat(1), larger(work.exponents[c] - highest, splat(-HEADROOM)) - splat(TARGET)
        )
        if drops_noise(work.rule):
            noise = larger(noise, work.lengths[c] * work.metric[c] * noise_level(count, work.n))
    for c in range(work.n):
        counts = work.lengths[c] > splat(0)
        dwarfed = counts & (work.lengths[c] * work.metric[c] < noise)
        if bits(dwarfed):
            tiny = scaled(work.lengths[c], work.exponents[c]) * splat(2) < faint_entry()
            counts = counts & ~(dwarfed & tiny) & ~is_faint(
                work.entries, work.entry_rows, work.lanes, c, dwarfed & ~tiny, work.team
            )
        raw, unit = keep(counts, work.metric[c]), keep(counts, splat(1) / work.lengths[c])
        work.judged[c] = raw if work.rule.rcond >= 0 else unit
        work.metric[c] = raw if work.rule.rcond >= 0 or drops_noise(work.rule) else unit
        work.metric[c] = work.metric[c] * power_of_two(splat(TARGET))


cdef inline void judge_rank(
    Decomposition* work, isize steps, reals count
) noexcept nogil:
    work.rank = find_rank(
        work.first.matrix, steps, work.n, work.judged, tolerance(
            work.rule, count, work.n
        ), work.first.inverses,
        work.probe, work.team,
    )
    if work.singular:
        work.rank = smaller(work.rank, splat(<double>(work.n - 1)))
        invert_diagonal(work.first.matrix, steps, work.rank, work.first.inverses)


cdef inline bint may_try_again(const Decomposition* work) noexcept nogil:
    return work.weighted or work.rule.criterion == WITHOUT_NOISE
