"""Estimates what a job costs in cycles in each engine, so that a route can decline it."""

from ..base.arena cimport pieces
from ..base.job cimport FACTOR, Job, Shape
from ..base.options cimport PIVOTING, STIFF_ROWS, has
from ..base.tuning cimport (
    ESTIMATE_SIDES,
    FACTOR_CYCLES,
    FACTOR_ENTRY_CYCLES,
    FACTOR_STEP_CYCLES,
    LARGEST_TILE,
    MATRIX_CYCLES,
    MATRIX_ENTRY_CYCLES,
    MATRIX_PIVOTING_SLOWDOWN,
    MATRIX_STEP_CYCLES,
    PIVOTING_SLOWDOWN,
    PRODUCT_CYCLES,
    SIDE_ENTRY_CYCLES,
    SIDE_PRODUCT_CYCLES,
    TILE_COLUMN_CYCLES,
    TILE_CYCLES,
    TILE_ENTRY_CYCLES,
    TILE_SIDE_CYCLES,
)
from ..base.views cimport isize
from ..simd.pack cimport *
from .tile_set cimport HEADER_ROWS


cdef inline double count_products(isize m, isize n, isize k) noexcept nogil:
    """Count the real multiply-adds to factor an m x n matrix and apply its Q to k columns."""
    cdef double steps = <double>min(m, n)
    return PARTS * PARTS * (
        steps * steps * (max(m, n) - steps / 3) + 2.0 * k * steps * (m - steps / 4)
    )


cdef inline double tile_cycles(const Job* job, isize m) noexcept nogil:
    """Estimate the cycles for one tile of the job's systems, if each has m rows."""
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
    """Estimate the cycles for one of the job's systems in the matrix engine."""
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


cdef inline bint fits_in_lanes(const Job* job, isize rows) noexcept nogil:
    """Tell whether a tile of so many rows of [a | b] is within LARGEST_TILE bytes."""
    return (
        <double>(rows + HEADER_ROWS) * (job.shape.n + job.shape.k) * sizeof(pack) <= LARGEST_TILE
    )


cdef inline bint suits_lanes(const Job* job, isize rows) noexcept nogil:
    """Tell whether the lanes engine, with its empty lanes, costs no more than the matrix engine.

    `rows` is how many a tile must hold at once.
    """
    cdef isize systems = job.shape.systems
    return fits_in_lanes(job, rows) and (
        pieces(systems, LANES) * tile_cycles(job, job.shape.m) <= systems * matrix_cycles(job)
    )
