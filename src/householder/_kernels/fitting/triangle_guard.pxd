"""Puts the triangle of an unscaled partial QR, as it stands or amended, to the guard."""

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

# The rank rule, and the guard's scratch.
ctypedef struct TriangleGuard:
    const RankRule* rule
    pack* inverses  # of the diagonal last judged
    pack* probe  # n
    reals* scratch  # n


cdef inline outlined guard_stiff_weights(
    TriangleGuard* guard, PartialQR* qr, pack* r, unsigned* passed
) noexcept nogil:
    """Take out of `passed` the lanes whose stiff weights may have cost digits.

    They do no harm if the heavy rows alone determine every unknown well.
    """
    cdef isize j, n = qr.n, ld = qr.ld
    cdef reals* peaks = qr.peaks
    cdef reals size = root(qr.tally.heaviest), length
    cdef unsigned stiff = passed[0] & bits(has_stiff_weights(qr))
    for j in range(n):
        length = root(sum_of_squares(r + j, ld, j + 1)) / peaks[j]
        size = larger(size, keep(peaks[j] > splat(0), length))
    passed[0] &= ~stiff | bits(loses_few_digits(
        upper_triangle(of_tile(r, ld), n, guard.inverses), peaks, size, guard.scratch, guard.probe,
        stiff,
    ))


cdef inline unsigned guard_triangle(
    TriangleGuard* guard, PartialQR* qr, pack* r, unsigned wanted
) noexcept nogil:
    """Return the wanted lanes in which r, a triangle of the partial QR's rows, passes the guard.

    The bound comes first, and the estimate only where that fails. It sets guard.inverses.
    """
    cdef isize n = qr.n, ld = qr.ld
    cdef unsigned passed, doubted
    cdef Limits limits
    cdef mask proven
    find_limits(guard.rule, count_of(&qr.tally), n, &limits)
    bound_condition(r, ld, n, &limits, guard.inverses, guard.scratch, pointer_to(proven))
    passed = wanted & bits(proven)
    if passed != wanted:
        doubted = wanted & ~passed & bits(columns_in_range(r, ld, n, n, guard.scratch))
        if doubted:
            passed |= doubted & bits(estimate_condition(
                r, ld, n, &limits, guard.inverses, guard.scratch, guard.probe, doubted
            ))
    if qr.weighted and passed & bits(has_stiff_weights(qr)):
        guard_stiff_weights(guard, qr, r, &passed)
    return passed
