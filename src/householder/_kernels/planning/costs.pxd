"""What a job costs in cycles, with a system in each lane or one matrix at a time."""

from ..base.arena cimport pieces
from ..base.job cimport FACTOR, SUMMARISE, Job, Shape
from ..base.options cimport PIVOTING, POLYNOMIAL, STIFF_ROWS, WEIGHTS, has
from ..base.requests cimport FitRequest
from ..base.tuning cimport (
    APPLY_ENTRY_CYCLES,
    APPLY_STEP_ROWS,
    ESTIMATE_SIDES,
    FACTOR_CYCLES,
    FACTOR_ENTRY_CYCLES,
    FACTOR_STEP_CYCLES,
    FEWEST_FILLING_ROWS,
    FEWEST_PART_ROWS,
    FEWEST_WEIGHTED_ROWS,
    HUGE_TILE,
    LARGEST_TILE,
    MATRIX_CYCLES,
    MATRIX_ENTRY_CYCLES,
    MATRIX_PIVOTING_SLOWDOWN,
    MATRIX_STEP_CYCLES,
    MOST_PARTS,
    MOST_SIDES,
    PIVOTING_SLOWDOWN,
    PRODUCT_CYCLES,
    SHORTEST_PART,
    SIDE_ENTRY_CYCLES,
    SIDE_PRODUCT_CYCLES,
    SUMMARY_BYTES,
    TILE_COLUMN_CYCLES,
    TILE_CYCLES,
    TILE_ENTRY_CYCLES,
    TILE_SIDE_CYCLES,
)
from ..base.views cimport isize
from ..fitting.tile_fit cimport tile_rows
from ..qr.tile_set cimport HEADER_ROWS
from ..simd.pack cimport *


cdef inline double count_products(isize m, isize n, isize k) noexcept nogil:
    """Real multiply-adds to factor an m x n matrix and apply it to k columns."""
    cdef double steps = <double>min(m, n)
    return PARTS * PARTS * (
        steps * steps * (max(m, n) - steps / 3) + 2.0 * k * steps * (m - steps / 4)
    )


cdef inline double tile_cycles(const Job* job, isize m) noexcept nogil:
    cdef Shape shape = job.shape
    cdef double cycles = PRODUCT_CYCLES * count_products(m, shape.n, shape.k)
    cycles += (
        (TILE_ENTRY_CYCLES * m + TILE_COLUMN_CYCLES) * shape.n
        + (TILE_ENTRY_CYCLES * m + TILE_SIDE_CYCLES) * shape.k + TILE_CYCLES
    )
    if (
        has(job.options, STIFF_ROWS) or has(job.options, PIVOTING)
        or shape.m < shape.n and job.operation != FACTOR
    ):
        cycles *= PIVOTING_SLOWDOWN
    return cycles


cdef inline double matrix_cycles(const Job* job) noexcept nogil:
    cdef isize m = job.shape.m, n = job.shape.n, k = job.shape.k
    cdef double entries = <double>m * n * PARTS, steps = <double>min(m, n)
    cdef double once = PRODUCT_CYCLES * count_products(m, n, 0) / LANES
    cdef double side = count_products(m, n, 1) - count_products(m, n, 0)
    if job.operation == FACTOR:  # Q or pivots double the work
        once += FACTOR_ENTRY_CYCLES * entries + FACTOR_STEP_CYCLES * steps
        return FACTOR_CYCLES + once * (2 if k or has(job.options, PIVOTING) else 1)
    once *= MATRIX_PIVOTING_SLOWDOWN
    once += MATRIX_ENTRY_CYCLES * entries + MATRIX_STEP_CYCLES * steps
    side = SIDE_PRODUCT_CYCLES * side + SIDE_ENTRY_CYCLES * (m + 4 * n)
    return (
        MATRIX_CYCLES + once * (2 if m < n else 1)
        + side * max(<double>pieces(k, LANES), ESTIMATE_SIDES)
    )


cdef inline double side_cycles(Shape shape) noexcept nogil:
    """To multiply a pack of columns by held factors; moving them counts as two more reflectors."""
    return APPLY_ENTRY_CYCLES * PARTS * PARTS * (shape.m + APPLY_STEP_ROWS) * (shape.n + 2)


cdef inline bint fits_in_lanes(const Job* job, isize rows) noexcept nogil:
    return (
        <double>(rows + HEADER_ROWS) * (job.shape.n + job.shape.k) * sizeof(pack) <= LARGEST_TILE
    )


cdef inline bint suits_lanes(const Job* job, isize rows) noexcept nogil:
    """Whether lanes, the empty ones included, cost less than one matrix at a time."""
    cdef isize systems = job.shape.systems
    return fits_in_lanes(job, rows) and (
        pieces(systems, LANES) * tile_cycles(job, job.shape.m) <= systems * matrix_cycles(job)
    )


cdef inline bint needs_lanes(const FitRequest* request) noexcept nogil:
    cdef const Job* job = &request.job
    return (
        job.operation == SUMMARISE or has(job.options, POLYNOMIAL)
        or suits_lanes(job, tile_rows(request))
    )


cdef inline isize count_parts(const FitRequest* request) noexcept nogil:
    """Into how many parts it pays to cut each system, or 0."""
    cdef isize systems = request.job.shape.systems, m = request.job.shape.m
    cdef isize n = request.job.shape.n, k = request.job.shape.k
    cdef double triangle = <double>(n + 1) * (n + k) * sizeof(scalar)
    cdef bint large = <double>m * n * sizeof(scalar) > 4 * SUMMARY_BYTES  # to copy
    cdef bint careful = has(request.job.options, WEIGHTS) and not large
    cdef isize filling = pieces(LANES, systems), height = m // (n + 1)
    cdef isize parts = min(
        pieces(MOST_PARTS, systems), height // FEWEST_PART_ROWS,
        <isize>(SUMMARY_BYTES / (triangle * systems + 1)),
    )
    if (
        triangle * LANES > 4 * LARGEST_TILE and k > n
        or k > 4 * n + MOST_SIDES and not large and not needs_lanes(request)
    ):
        return 0  # the right-hand sides make better lanes
    if systems >= LANES and <double>m * (n + k) < HUGE_TILE:
        return 0  # the lanes are full, and no tile takes long
    if m >= SHORTEST_PART * filling and (
        height >= (FEWEST_WEIGHTED_ROWS if careful else FEWEST_FILLING_ROWS) * filling
    ):
        parts = max(parts, filling)
    parts = parts // filling * filling
    return parts if parts > 1 else 0
