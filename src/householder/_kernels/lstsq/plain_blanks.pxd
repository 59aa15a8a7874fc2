"""Writes the plain results of blank systems, for the drivers that go round the general fit."""

from libc.math cimport NAN

from ..base.views cimport isize
from ..fitting.blanks cimport Contents, Scan, scan_columns
from ..fitting.request cimport FitRequest
from ..qr.scaling cimport in_safe_range, not_a_number
from ..simd.pack cimport *
from ..tiles.gather cimport scatter, scatter_reals, store_integer
from ..tiles.tile cimport Lanes, lowest_lane, mask_of

# What a driver knows of a reduced tile's lanes.
ctypedef struct Findings:
    unsigned proven  # the matrix has passed the guard
    unsigned zero  # it is all zeros
    unsigned doubted  # it may hold NaN
    reals squares  # where it is all zeros, the sum of squares of b's first column
    unsigned* answered  # for each column of b, the results have been written


cdef inline outlined answer_blanks(
    const FitRequest* request, const Lanes* lanes, Findings* known, unsigned* rejected
) noexcept nogil:
    """Write x, the rss and the rank of the blank systems, and leave the others in `rejected`.

    The job must have no weights, and some right-hand side. known.answered gains what is written.
    """
    cdef isize c, k = request.job.shape.k, m = request.job.shape.m, n = request.job.shape.n
    cdef Scan scan = Scan(lanes, m, &request.rows.weights, request.job.team)
    cdef Lanes column = lanes[0]
    cdef Contents found
    cdef pack value
    # Among several sides, one that needs the fallback would take the others of a zero matrix along.
    cdef unsigned zero = rejected[0] & known.zero if k == 1 else 0
    cdef unsigned wanted, lost, chosen, left = 0, nan = rejected[0] & known.doubted
    if nan:
        scan_columns(&scan, &request.rows.a, 0, n, nan, &found)
        nan &= bits(found.nan)
    for c in range(k):
        lost, chosen = nan, nan | zero & bits(in_safe_range(known.squares))
        wanted = rejected[0] & (known.proven | zero) & ~known.answered[c] & ~chosen
        if wanted:
            scan_columns(&scan, &request.rows.b, c, 1, wanted, &found)
            lost |= wanted & bits(found.nan)
            chosen |= lost | wanted & zero & bits(found.zero)
        if chosen:
            value, column.column = keep(mask_of(lost), not_a_number()), c
            scatter(&request.out.x, &column, 0, n, 1, &value, 0, chosen)
            value.re = choose(mask_of(lost), splat(NAN), known.squares)
            scatter_reals(&request.out.rss, lanes, 0, c, value.re, chosen)
        known.answered[c] |= chosen
        left |= ~known.answered[c]
    rejected[0] &= left
    chosen = zero | nan
    while chosen:
        c, chosen = lowest_lane(chosen), chosen & (chosen - 1)
        store_integer(&request.out.rank, lanes.system + c, 0, -1 if nan >> c & 1 else 0)
        store_integer(&request.out.nobs, lanes.system + c, 0, m)
