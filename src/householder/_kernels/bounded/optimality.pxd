"""Checks a bounded fit's answer, trusting none of the steps that led to it."""

from libc.math cimport INFINITY

from ..base.views cimport isize
from ..simd.pack cimport *
from ..tiles.tile cimport mask_of
from .active_set cimport ActiveSet, forget_steps, restart, rounding_length, size_of_terms
from .tableau cimport FREE, Column, Tableau, column_at, original_of

cdef enum:
    CHECKED_ROUNDINGS = 4  # times the rank tolerance: the gradient that still counts as zero

# The columns that bound the multiplier from below and from above, or -1.
ctypedef struct Violators:
    reals rising, falling


cdef inline mask is_optimal(ActiveSet* active, Violators* violators) noexcept nogil:
    """Return the lanes that meet Karush, Kuhn and Tucker's conditions on the original columns.

    Some multiplier λ of the total, 0 without one, must lie above the gradient of each coefficient
    that could rise, and below that of each that could fall. It leaves the residual of those columns
    in active.residual.
    """
    cdef Tableau* tableau = &active.tableau
    cdef isize i, j, first = tableau.first, height = tableau.height
    cdef reals* residual = active.residual
    cdef reals* entries = original_of(tableau, tableau.n)
    cdef reals size = size_of_terms(tableau), summed = magnitude(entries[0])
    cdef reals x, gradient, slack, length, rise, fall
    cdef reals floor = splat(-INFINITY if first else 0), ceiling = splat(INFINITY if first else 0)
    cdef Column* column
    cdef mask tighter
    violators.rising = violators.falling = splat(-1)
    for i in range(height):
        residual[i] = entries[i]
    for j in range(tableau.n):
        x, entries = column_at(tableau, j).x, original_of(tableau, j)
        summed = mul_add(magnitude(x), entries[0], summed)
        if bits(x == splat(0)) != ALL_LANES:
            for i in range(height):
                residual[i] = mul_add(-x, entries[i], residual[i])
    slack = tableau.tolerance * splat(CHECKED_ROUNDINGS)
    cdef mask sound = size < splat(INFINITY)
    if first:
        sound = sound & (magnitude(residual[0]) <= slack * summed)
    for j in range(tableau.n):
        column, entries, gradient = column_at(tableau, j), original_of(tableau, j), splat(0)
        for i in range(first, height):
            gradient = mul_add(entries[i], residual[i], gradient)
        sound = sound & (gradient == gradient)
        length = choose(
            column.status == splat(FREE), rounding_length(tableau, column), column.length
        )
        rise, fall = gradient - slack * size * length, gradient + slack * size * length
        if first:
            rise, fall = rise / entries[0], fall / entries[0]
        tighter = (column.x < column.upper) & (rise > floor)
        floor = choose(tighter, rise, floor)
        violators.rising = choose(tighter, splat(<double>j), violators.rising)
        tighter = (column.x > column.lower) & (fall < ceiling)
        ceiling = choose(tighter, fall, ceiling)
        violators.falling = choose(tighter, splat(<double>j), violators.falling)
    return sound & (floor <= ceiling)


cdef inline outlined try_again(
    ActiveSet* active, Violators* violators, unsigned lanes
) noexcept nogil:
    """Restart from the same x, with the violators free. A long pivot may have hidden them."""
    cdef Column* column
    cdef mask blamed
    cdef isize j
    forget_steps(active, mask_of(lanes))
    for j in range(active.tableau.n):
        column = column_at(&active.tableau, j)
        blamed = (violators.rising == splat(<double>j)) | (violators.falling == splat(<double>j))
        column.status = choose(blamed & mask_of(lanes), splat(FREE), column.status)
    restart(active, lanes)
