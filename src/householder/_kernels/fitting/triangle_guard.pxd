"""Puts a fast summary's triangle, as it stands or amended, to the guard."""

from ..base.views cimport isize
from ..rank.guard cimport (
    Limits,
    bound_condition,
    columns_in_range,
    estimate_condition,
    find_limits,
    loses_few_digits,
)
from ..rank.request cimport RankRule
from ..simd.pack cimport *
from ..steps.back_substitution cimport upper_triangle
from ..steps.sums cimport sum_of_squares
from ..tiles.matrix cimport of_tile
from .loader cimport count_of
from .partial_qr cimport PartialQR, has_stiff_weights

ctypedef struct Judge:
    const RankRule* rule
    pack* inverses  # of the diagonal last judged
    pack* probe
    reals* scratch  # n


cdef inline outlined judge_stiffness(
    Judge* judge, PartialQR* qr, pack* r, unsigned* passed
) noexcept nogil:
    """Stiff weights do no harm if the heavy rows alone determine every unknown well."""
    cdef isize j, n = qr.n, ld = qr.ld
    cdef reals* peaks = qr.peaks
    cdef reals size = root(qr.tally.heaviest), length
    cdef unsigned stiff = passed[0] & bits(has_stiff_weights(qr))
    for j in range(n):
        length = root(sum_of_squares(r + j, ld, j + 1)) / peaks[j]
        size = larger(size, keep(peaks[j] > splat(0), length))
    passed[0] &= ~stiff | bits(loses_few_digits(
        upper_triangle(of_tile(r, ld), n, judge.inverses), peaks, size, judge.scratch, judge.probe,
        stiff,
    ))


cdef inline unsigned judge_triangle(
    Judge* judge, PartialQR* qr, pack* r, unsigned wanted
) noexcept nogil:
    """Those of the wanted lanes in which r, a triangle of the summary's rows, can be trusted."""
    cdef isize n = qr.n, ld = qr.ld
    cdef unsigned passed, doubted
    cdef Limits limits
    cdef mask proven
    find_limits(judge.rule, count_of(&qr.tally), n, &limits)
    bound_condition(r, ld, n, &limits, judge.inverses, judge.scratch, pointer_to(proven))
    passed = wanted & bits(proven)
    if passed != wanted:
        doubted = wanted & ~passed & bits(columns_in_range(r, ld, n, n, judge.scratch))
        if doubted:
            passed |= doubted & bits(
                estimate_condition(r, ld, n, &limits, judge.inverses, judge.scratch, judge.probe, doubted)
            )
    if qr.weighted and passed & bits(has_stiff_weights(qr)):
        judge_stiffness(judge, qr, r, &passed)
    return passed
