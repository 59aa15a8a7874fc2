"""Sweeps of any size, cut into blocks that fit the registers and keep the sums short."""

from ..base.tuning cimport SWEEP
from ..base.views cimport isize
from ..simd.pack cimport *
from ..tiles.matrix cimport PER_LANE, SHARED, Holding
from .reflector cimport Reflector
from .sums cimport PLAIN_SUM, add_compensated
from .trailing_update cimport (
    MULTIPLY,
    UPDATE_AND_MULTIPLY,
    WIDEST_SWEEP,
    Sweep,
    reflect_head,
    run_sweep,
)

cdef enum:
    # Rows to each plain sum of a long sweep, which has one running sum where BLAS has many.
    SWEEP_BLOCK = 64


cdef inline outlined sweep_block(Sweep* sweep, isize width, Holding holding) noexcept nogil:
    """Run a sweep of up to SWEEP columns, by the loop that is compiled for its kind."""
    if sweep.reflector == NULL and holding == SHARED:
        run_sweep(sweep[0], width, MULTIPLY, SHARED)
    elif sweep.reflector == NULL:
        run_sweep(sweep[0], width, MULTIPLY, PER_LANE)
    elif holding == SHARED:
        run_sweep(sweep[0], width, UPDATE_AND_MULTIPLY, SHARED)
    else:
        run_sweep(sweep[0], width, UPDATE_AND_MULTIPLY, PER_LANE)


cdef inline outlined sweep_in_blocks(Sweep sweep, isize width, Holding holding) noexcept nogil:
    """Run a long sweep SWEEP_BLOCK rows at a time, and add their products with compensation."""
    cdef pack gains[WIDEST_SWEEP]
    cdef pack terms[WIDEST_SWEEP]
    cdef pack excesses[WIDEST_SWEEP]
    cdef pack* totals = sweep.dots
    cdef Reflector headless  # its gains are the products that it is given
    cdef isize c, left = sweep.rows
    headless.head, headless.weight = constant(0), constant(1)
    for c in range(width):
        gains[c] = constant(0)
        if sweep.reflector != NULL:
            reflect_head(sweep.reflector[0], sweep.head + c, totals[c], gains + c)
        totals[c] = excesses[c] = constant(0)
    sweep.reflector, sweep.dots = only_if(sweep.reflector != NULL, &headless), &terms[0]
    while left > 0:
        sweep.rows = min(left, <isize>SWEEP_BLOCK)
        for c in range(width):
            terms[c] = gains[c]
        sweep_block(&sweep, width, holding)
        for c in range(width):
            add_compensated(totals + c, excesses + c, terms[c])
        sweep.tail += sweep.rows * sweep.ld
        sweep.vector += sweep.rows * sweep.step
        sweep.following += sweep.rows * sweep.step
        sweep.descend, left = False, left - sweep.rows


cdef public outlined sweep_any(Sweep* whole, isize columns, Holding holding) noexcept nogil:
    """Run the sweep SWEEP columns at a time."""
    cdef Sweep sweep = whole[0]
    cdef isize width
    while columns > 0:
        width = min(columns, <isize>SWEEP)
        if sweep.rows > PLAIN_SUM:
            sweep_in_blocks(sweep, width, holding)
        else:
            sweep_block(&sweep, width, holding)
        sweep.head += width
        sweep.tail += width
        sweep.dots += width
        columns -= width
