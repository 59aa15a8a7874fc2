"""Tells which shapes suit the wide routes, and when TSQR pays."""

from ..base.arena cimport pieces
from ..base.job cimport PARTIAL_QR, Job, Shape
from ..base.options cimport POLYNOMIAL, WEIGHTS, has
from ..base.tuning cimport HUGE_TILE, LARGEST_TILE
from ..base.views cimport isize
from ..fitting.request cimport FitRequest
from ..fitting.tile_fit cimport tile_rows
from ..qr.costs cimport suits_lanes
from ..simd.pack cimport *
from .tuning cimport (
    FEWEST_FILLING_ROWS,
    FEWEST_PART_ROWS,
    FEWEST_WEIGHTED_ROWS,
    MOST_PARTS,
    MOST_SIDES,
    PARTS_BYTES,
    SHORTEST_PART,
)


cdef inline bint is_plainly_wide(const FitRequest* request) noexcept nogil:
    """Tell whether the systems have fewer rows than columns, enough rows, and a right-hand side."""
    cdef Shape shape = request.job.shape
    return max(1, request.rows.min_rows) <= shape.m < shape.n and shape.k >= 1


cdef inline bint needs_lanes(const FitRequest* request) noexcept nogil:
    """Tell whether the job would go to the lanes engine if it were not cut into parts."""
    cdef const Job* job = &request.job
    return (
        job.operation == PARTIAL_QR or has(job.options, POLYNOMIAL)
        or suits_lanes(job, tile_rows(request))
    )


cdef inline isize count_parts(const FitRequest* request) noexcept nogil:
    """Return into how many parts it pays to cut each system, or 0 for none."""
    cdef isize systems = request.job.shape.systems, m = request.job.shape.m
    cdef isize n = request.job.shape.n, k = request.job.shape.k
    cdef double triangle = <double>(n + 1) * (n + k) * sizeof(scalar)
    cdef bint large = <double>m * n * sizeof(scalar) > 4 * PARTS_BYTES  # to copy
    cdef bint weighted = has(request.job.options, WEIGHTS) and not large
    cdef isize filling = pieces(LANES, systems), height = m // (n + 1)
    cdef isize parts = min(
        pieces(MOST_PARTS, systems), height // FEWEST_PART_ROWS,
        <isize>(PARTS_BYTES / (triangle * systems + 1)),
    )
    if (
        triangle * LANES > 4 * LARGEST_TILE and k > n
        or k > 4 * n + MOST_SIDES and not large and not needs_lanes(request)
    ):
        return 0  # the right-hand sides make better lanes
    if systems >= LANES and <double>m * (n + k) < HUGE_TILE:
        return 0  # the lanes are full, and no tile takes long
    if m >= SHORTEST_PART * filling and (
        height >= (FEWEST_WEIGHTED_ROWS if weighted else FEWEST_FILLING_ROWS) * filling
    ):
        parts = max(parts, filling)
    parts = parts // filling * filling
    return parts if parts > 1 else 0
