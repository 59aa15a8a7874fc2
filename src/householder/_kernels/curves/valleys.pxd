"""Bends the steps along a curved valley, where straight ones would have to be short.

This is geodesic acceleration (Transtrum and Sethna 2012), without its call of the model. In a
valley each step follows the last, along which the second derivative is known from the two ends:
g = f(before) - f + J s is half of it, for the step s.
"""

from ..base.views cimport isize
from ..simd.pack cimport *
from ..steps.back_substitution cimport Triangle, adjoint_of, substitute
from .rows cimport Rows
from .state cimport Curves, Parameter, assign, weighted
from .trust_region cimport Subproblem, folded_triangle


cdef inline outlined measure_bend(Rows* rows, pack* block) noexcept nogil:
    """Add a block of [J | r] at the trial point to each column's product with g."""
    cdef Curves curves = rows.curves
    cdef Parameter* parameter
    cdef isize i, j, ld = rows.tiles.ld, count = rows.count
    cdef pack* before = curves.values + rows.first
    cdef pack* values = rows.values + rows.first
    cdef pack* g = rows.spare
    cdef reals total, unit = curves.search.unit
    for i in range(count):
        g[i].re = weighted(before[i].re - values[i].re, rows.roots[i]) * unit
    for j in range(curves.n):
        parameter = curves.parameters + j
        total = (parameter.trial - parameter.value) / parameter.unit * unit
        for i in range(count):
            g[i].re = mul_add(block[i * ld + j].re, total, g[i].re)
    for j in range(curves.n):
        total = rows.columns[j].bend
        for i in range(count):
            total = mul_add(block[i * ld + j].re, g[i].re, total)
        rows.columns[j].bend = total


cdef inline void bend_step(Curves curves, Subproblem* work, mask lanes) noexcept nogil:
    """Take from the trial point the damped fit of α²g, where α is the step's share of the last.

    The predicted gain stays: the bend makes the model do what the straight step promised.
    """
    cdef Parameter* parameter
    cdef isize j, n = curves.n
    cdef Triangle folded = folded_triangle(work, n)
    cdef reals new, old, trial, inverse = splat(1) / curves.search.step_norm
    cdef reals across = splat(0), olds = splat(0), news = splat(0), bends = splat(0)
    for j in range(n):
        parameter = curves.parameters + j
        new = (parameter.trial - parameter.value) * parameter.scale * inverse
        old = parameter.last_step * parameter.scale * inverse
        across = mul_add(new, old, across)
        olds, news = mul_add(old, old, olds), mul_add(new, new, news)
        work.spare[j].re = keep(~work.held[j], parameter.bend)
    substitute(adjoint_of(folded), work.spare, 1, work.spare, 1, 1)
    substitute(folded, work.spare, 1, work.spare, 1, 1)
    lanes = lanes & (across * across > splat(0.8) * olds * news)  # within some 25 degrees
    across = across / olds
    for j in range(n):
        parameter = curves.parameters + j
        new = across * across * work.spare[j].re * curves.search.norm / parameter.length
        new = keep(~work.held[j], new)
        trial = work.spare[j].re = parameter.trial - new
        lanes = lanes & (trial >= parameter.lower) & (trial <= parameter.upper)
        new = new * parameter.scale * inverse
        bends = mul_add(new, new, bends)
    lanes = lanes & (bends < news * splat(0.25))  # a larger bend is no correction
    for j in range(n):
        assign(&curves.parameters[j].trial, lanes, work.spare[j].re)
