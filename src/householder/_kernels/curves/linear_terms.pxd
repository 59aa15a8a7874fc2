"""Saves calls of the model, which take most of the time, where it has the form a·g(x) + b.

The columns of a and b are then (f - b) / a and 1. A Jacobian by differences shows whether a model
looks like that, or has one of the two. That is only a guess, so a fit that ends on deduced columns
checks them with one more call, in which a and b both move.
"""

from ..base.views cimport isize
from ..simd.pack cimport *
from ..steps.sums cimport sum_of_squares
from .request cimport CurveRequest
from .rows cimport CurveRows, gather_values, product_with, weighted
from .state cimport Curves, Parameter, Search, Sizes, assign, switched


cdef inline mask is_near(reals value, reals other) noexcept nogil:
    return magnitude(value - other) < other * splat(1e-6)


cdef inline reals base_of(Curves curves) noexcept nogil:
    """Return the trial value of b, or 0 if the model has none."""
    cdef reals base = splat(0)
    cdef isize j
    for j in range(curves.n):
        assign(&base, curves.parameters[j].is_base, curves.parameters[j].trial)
    return base


cdef inline void spot_linear_terms(Curves curves, CurveRows* rows, mask lanes) noexcept nogil:
    """Mark the parameters that seem to be a and b, in a Jacobian that was found by differences.

    It compares the columns' lengths, and their products, with what they would then be.
    """
    cdef Parameter* parameter
    cdef isize i, j
    cdef reals base, length, factor, squares = sum_of_squares(rows.weights, 1, curves.m)
    cdef mask found, open_lanes = lanes, generic = every_lane()
    for j in range(curves.n):
        parameter = curves.parameters + j
        length = rows.lengths[j] / parameter.near
        found = open_lanes & is_near(length * length, squares)
        if bits(found):
            length = product_with(rows, j, rows.weights, curves.m) / parameter.near
            found = found & is_near(length, squares)
        parameter.is_base = switched(parameter.is_base, lanes, found)
        open_lanes = open_lanes & ~found
        generic = generic & (found | ~(parameter.value == splat(0)))  # a 0 may hide a whole term
    curves.search.generic = switched(curves.search.generic, lanes, generic)
    base, open_lanes = base_of(curves), lanes
    for i in range(curves.m):
        rows.spare[i].re = weighted(rows.model[i].re - base, rows.weights[i])
    squares = sum_of_squares(rows.spare, 1, curves.m)
    for j in range(curves.n):
        parameter = curves.parameters + j
        factor = parameter.value / parameter.near
        length = rows.lengths[j] * factor
        found = open_lanes & ~parameter.is_base & is_near(length * length, squares)
        if bits(found):
            found = found & is_near(product_with(rows, j, rows.spare, curves.m) * factor, squares)
        parameter.is_height = switched(parameter.is_height, lanes, found)
        open_lanes = open_lanes & ~found


cdef inline void choose_deduced(Curves curves, mask lanes, mask trusting) noexcept nogil:
    """Choose the columns to deduce, for the lanes that are about to ask for a Jacobian."""
    cdef Search* search = curves.search
    cdef Parameter* parameter
    cdef mask deduced
    cdef isize j
    trusting = trusting & search.generic & ~search.second_order & ~search.disproved
    for j in range(curves.n):
        parameter = curves.parameters + j
        deduced = parameter.is_base | (parameter.is_height & ~(parameter.trial == splat(0)))
        parameter.deduced = switched(parameter.deduced, lanes, trusting & deduced)


cdef inline mask has_deduced(Curves curves) noexcept nogil:
    """Return the lanes in which some column is deduced."""
    cdef mask lanes = no_lanes()
    cdef isize j
    for j in range(curves.n):
        lanes = lanes | curves.parameters[j].deduced
    return lanes


cdef inline reals deduce_column(Curves curves, CurveRows* rows, isize j) noexcept nogil:
    """Fill in column j as a difference would give it, and return its sum of squares.

    For a, that is the difference from 0.
    """
    cdef Parameter* parameter = curves.parameters + j
    cdef pack* column = rows.tiles.first + j
    cdef pack* model = rows.model
    cdef pack* weights = rows.weights
    cdef mask lanes = parameter.deduced, is_height = ~parameter.is_base
    cdef reals entry, squares = splat(0)
    cdef reals shift = choose(is_height, -base_of(curves), parameter.near)
    cdef isize i, m = curves.m, ld = rows.tiles.ld
    for i in range(m):
        entry = weighted(keep(is_height, model[i].re) + shift, weights[i])
        assign(&column[i * ld].re, lanes, entry)
        squares = mul_add(entry, entry, squares)
    assign(&parameter.near, lanes & is_height, parameter.trial)
    return squares


cdef inline mask refutes_deduction(
    const CurveRequest* request, Curves curves, CurveRows* rows, Sizes* sizes, mask lanes
) noexcept nogil:
    """Return the lanes whose model is not as deduced at the second point, where a and b have moved.
    """
    cdef Parameter* parameter
    cdef reals base = base_of(curves), lift = splat(0), growth = splat(0), expected
    cdef isize i, j
    for j in range(curves.n):
        parameter = curves.parameters + j
        assign(&lift, parameter.deduced & parameter.is_base, parameter.near)
        assign(&growth, parameter.deduced & parameter.is_height, parameter.near / parameter.trial)
    gather_values(request, curves, lanes, splat(1), rows.spare, 1)
    for i in range(curves.m):
        expected = mul_add(rows.model[i].re - base, growth, lift)
        rows.spare[i].re = weighted(rows.spare[i].re - rows.model[i].re - expected, rows.weights[i])
    expected = splat(4) * curves.search.rounding * sizes.unit
    return lanes & ~(root(sum_of_squares(rows.spare, 1, curves.m)) <= expected)
