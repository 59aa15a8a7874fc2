"""Decides whether a batch should share a basis, and what its series then cost."""

from ..base.job cimport Job, Shape
from ..base.tuning cimport (
    LARGEST_TILE,
    MATRIX_CYCLES,
    PRODUCT_CYCLES,
    STRIP,
    TILE_ENTRY_CYCLES,
    TILE_SIDE_CYCLES,
)
from ..base.views cimport isize
from ..qr.costs cimport matrix_cycles, tile_cycles
from ..simd.pack cimport *
from .basis cimport COMPLETE, NO_PAIRS, ROW_PRODUCTS, Pairs, Variety, choose_pairs, count_pairs
from .tuning cimport (
    BASIS_BYTES,
    BASIS_PAYBACK,
    FEWEST_LARGE_COLUMNS,
    FEWEST_SERIES,
    SERIES_BYTES,
    WIDEST_CHUNK,
)


cdef inline bint basis_fits(isize rows, isize n, Variety variety) noexcept nogil:
    """Tell whether the basis's tables, and a strip of so many rows, are small enough to use."""
    cdef Pairs pairing = choose_pairs(rows, n, variety)
    cdef double pairs = 0 if pairing == NO_PAIRS else count_pairs(n)
    cdef double columns = 3.0 * n + (0 if pairing == ROW_PRODUCTS else pairs)
    return (
        <double>rows * sizeof(scalar) * columns <= BASIS_BYTES
        and <double>rows * STRIP * sizeof(pack) <= LARGEST_TILE // 4
        and pairs * STRIP * sizeof(pack) <= LARGEST_TILE
    )


cdef inline bint strip_fits(isize rows) noexcept nogil:
    """Tell whether a strip of so many rows is small enough to be reflected without a basis."""
    return <double>rows * STRIP * sizeof(pack) <= LARGEST_TILE


cdef inline bint basis_pays(const Job* job, isize series) noexcept nogil:
    """Tell whether so many series to a design save more than it costs to form their basis.

    A few can do so only on a large design, whose own factors cost little more than a lane's.
    """
    cdef double apart = min(tile_cycles(job, job.shape.m) / LANES, matrix_cycles(job))
    if series < FEWEST_SERIES and job.shape.k == 1 and job.shape.n >= FEWEST_LARGE_COLUMNS:
        return series * apart >= BASIS_PAYBACK * matrix_cycles(job)
    return (
        series >= FEWEST_SERIES
        and series * tile_cycles(job, job.shape.m) >= BASIS_PAYBACK * LANES * MATRIX_CYCLES
    )


cdef inline isize chunk_width(isize rows) noexcept nogil:
    """Return the width in packs of a chunk that reads so many rows: one or more whole strips."""
    cdef isize strip = STRIP * sizeof(pack)
    return STRIP * max(1, min(SERIES_BYTES // rows, <isize>WIDEST_CHUNK) // strip)


cdef inline double series_cycles(Shape shape, Variety variety) noexcept nogil:
    """Estimate the cycles for fitting one series in a basis."""
    cdef double products = shape.m * (shape.n + TILE_ENTRY_CYCLES)
    if variety != COMPLETE:
        products *= 1 + shape.n / 4.0
    return (PARTS * PARTS * PRODUCT_CYCLES * products + TILE_SIDE_CYCLES) / LANES
