"""The cost of using held factors, by which the routes choose between lanes and single matrices."""

from ..base.arena cimport pieces
from ..base.job cimport Job, Shape
from ..base.tuning cimport LARGEST_TILE
from ..base.views cimport isize
from ..simd.pack cimport *
from .tuning cimport APPLY_ENTRY_CYCLES, APPLY_STEP_ROWS, HOLDING_SIDES


cdef inline bint holds_in_lanes(const Job* job) noexcept nogil:
    """Whether a factor to each lane fits a tile, and costs less than one matrix at a time."""
    cdef isize systems = job.shape.systems, k = job.shape.k
    return <double>job.shape.m * (job.shape.n + 1) * sizeof(pack) <= LARGEST_TILE and (
        pieces(systems, LANES) * (k + HOLDING_SIDES) < systems * (pieces(k, LANES) + HOLDING_SIDES)
    )


cdef inline double side_cycles(Shape shape) noexcept nogil:
    """The cycles to apply held factors to a pack of columns. Moving those counts as two steps."""
    return APPLY_ENTRY_CYCLES * PARTS * PARTS * (shape.m + APPLY_STEP_ROWS) * (shape.n + 2)
