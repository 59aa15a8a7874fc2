"""Runs one tile of tiny systems with no plan, which would take longer than they do."""

from ..simd.pack cimport *
from .arena cimport Arena
from .job cimport Job, Shape
from .launch cimport Body, measure_body
from .tuning cimport TINY_COLUMNS, TINY_ROWS
from .views cimport isize

# Does the tile with no scratch for scaling and pivots, and returns whether no lane needed them.
ctypedef bint (*Attempt)(Job* job, Arena* arena) noexcept nogil

# A body's scratch for each tiny shape, once measured. Threads that race write the same value.
ctypedef struct TinySizes:
    volatile int sizes[TINY_ROWS + 1][TINY_COLUMNS + 1][2]


cdef inline bint is_tiny(Shape shape) noexcept nogil:
    """Whether the batch is one tile of tiny systems, each with one right-hand side."""
    return (
        shape.systems <= LANES and shape.m <= TINY_ROWS and shape.n <= TINY_COLUMNS and shape.k == 1
    )


cdef inline inlined run_tiny(
    Job* job, int rule, Attempt attempt, Body body, TinySizes* known, char* scratch,
    isize capacity, isize* needed,
) noexcept nogil:
    """Run the attempt, and the body if that fails. `needed` gets what a Runner returns.

    The shape must be tiny. `rule` is 0 or 1, and parts jobs of one shape whose scratch differs.
    """
    cdef Arena arena = Arena(scratch, 0)
    needed[0] = known.sizes[job.shape.m][job.shape.n][rule]
    if needed[0] == 0:
        needed[0] = measure_body(job, body, 1)
        known.sizes[job.shape.m][job.shape.n][rule] = <int>needed[0]
    if needed[0] <= capacity and not attempt(job, &arena):
        arena = Arena(scratch, 0)
        body(job, &arena, 1, 0, job.shape.systems)
