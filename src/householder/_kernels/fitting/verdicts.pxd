"""Puts a fast summary's triangle, as it stands or amended, to the guard."""

from ..base.requests cimport RankRule
from ..base.views cimport isize
from ..rank.guard cimport (
    Limits,
    columns_in_range,
    find_limits,
    first_look,
    loses_few_digits,
    second_look,
)
from ..simd.pack cimport *
from ..steps.back_substitution cimport upper_triangle
from ..steps.sums cimport sum_of_squares
from ..tiles.matrix cimport of_tile
from .loader cimport count_of
from .summary cimport Summary, has_stiff_weights

ctypedef struct Judge:
    const RankRule* rule
    pack* inverses  # of the diagonal last judged
    pack* probe
    reals* scratch  # n


cdef inline outlined judge_stiffness(
    Judge* judge, Summary* summary, pack* r, unsigned* passed
) noexcept nogil:
    """Stiff weights do no harm if the heavy rows alone determine every unknown well."""
    cdef isize j, n = summary.n, ld = summary.ld
    cdef reals* peaks = summary.peaks
    cdef reals size = root(summary.tally.heaviest), length
    cdef unsigned stiff = passed[0] & bits(has_stiff_weights(summary))
    for j in range(n):
        length = root(sum_of_squares(r + j, ld, j + 1)) / peaks[j]
        size = larger(size, keep(peaks[j] > splat(0), length))
    passed[0] &= ~stiff | bits(loses_few_digits(
        upper_triangle(of_tile(r, ld), n, judge.inverses), peaks, size, judge.scratch, judge.probe,
        stiff,
    ))


cdef inline unsigned judge_triangle(
    Judge* judge, Summary* summary, pack* r, unsigned wanted
) noexcept nogil:
    """Those of the wanted lanes in which r, a triangle of the summary's rows, can be trusted."""
    cdef isize n = summary.n, ld = summary.ld
    cdef unsigned passed, doubted
    cdef Limits limits
    cdef mask proven
    find_limits(judge.rule, count_of(&summary.tally), n, &limits)
    first_look(r, ld, n, &limits, judge.inverses, judge.scratch, pointer_to(proven))
    passed = wanted & bits(proven)
    if passed != wanted:
        doubted = wanted & ~passed & bits(columns_in_range(r, ld, n, n, judge.scratch))
        if doubted:
            passed |= doubted & bits(
                second_look(r, ld, n, &limits, judge.inverses, judge.scratch, judge.probe, doubted)
            )
    if summary.weighted and passed & bits(has_stiff_weights(summary)):
        judge_stiffness(judge, summary, r, &passed)
    return passed
