"""Lengthens or shortens the steps of an iteration that converges linearly (Aitken's method).

If each plain step is ρ times the one before, all that remain add up to 1 / (1 - ρ) times the next.
Two steps in a row give an estimate of that length.
"""

from ..base.views cimport isize
from ..simd.pack cimport *

cdef enum:
    LONGEST_STEP = 16  # in plain steps

ctypedef struct Relaxation:
    reals* previous  # the last plain step, for each unknown
    reals length  # that was given to it


cdef inline void relax(
    Relaxation* relaxation, pack* x, const pack* target, const reals* sizes, reals unit, isize n,
    mask moving, mask near, mask late,
) noexcept nogil:
    """Move x to the target; where it is `near` its limit, past the target or short of it.

    Where it is `late`, steps that swing to and fro are shortened wherever they are.
    Unknown j counts as sizes[j] / unit, so that no column's units matter.
    """
    cdef reals along = splat(0), square = splat(0), step, before, moved, length
    cdef isize j
    for j in range(n):
        step = (target[j].re - x[j].re) * sizes[j] / unit
        before = relaxation.previous[j] * sizes[j] / unit
        along = mul_add(before, before - step, along)
        square = mul_add(before - step, before - step, square)
    length = relaxation.length * along / square
    near = near | late & (length < splat(1))
    near = near & (length > splat(0))  # else the steps grow, and lead away from this point
    length = smaller(larger(length, splat(0.5)), splat(LONGEST_STEP))
    relaxation.length = choose(near, length, splat(1))
    for j in range(n):
        relaxation.previous[j] = target[j].re - x[j].re
        moved = choose(near, mul_add(relaxation.previous[j], length, x[j].re), target[j].re)
        x[j].re = choose(moving, moved, x[j].re)
