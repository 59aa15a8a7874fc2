"""The rank, the held parameters and the offset at an accepted point, from its triangle.

The offset (Bates and Watts 1981) measures the gradient. It has no units, and neither short steps
nor nearly parallel columns shrink it.
"""

from ..base.tasks cimport stopped_in_tile
from ..base.views cimport isize
from ..simd.pack cimport *
from ..steps.back_substitution cimport invert_upper
from ..steps.sums cimport plain_sum_of_squares
from ..tiles.tile cimport ANY_SIZE
from .state cimport Curves, Parameter, Search, assign, is_blocked, switched
from .trust_region cimport Subproblem, fold_damping, folded_triangle


cdef inline reals hold_dependent(Curves curves, Subproblem* work, mask lanes) noexcept nogil:
    """Hold each column that the earlier ones span to within their errors, and fold the rest.

    Column j of Q is J times that of R's inverse, so the inverse bounds its error. A column is
    dependent if that could be a quarter. Returns the bound for all the others, and the offset's.
    """
    cdef isize i, j, n = curves.n
    cdef reals error, squares = splat(0)
    cdef mask dependent, found = lanes
    while bits(found) and not stopped_in_tile(work.team, n * n, n):
        fold_damping(curves, work, lanes, splat(0))
        for j in range(n):
            work.step[j].re = keep(~work.held[j], curves.parameters[j].error)
        invert_upper(folded_triangle(work, n), work.inverse, ANY_SIZE)
        found, squares = no_lanes(), splat(0)
        for j in range(n):
            error = splat(0)
            for i in range(j + 1):
                error = mul_add(work.step[i].re, magnitude(work.inverse[i * n + j].re), error)
            dependent = lanes & ~(found | work.held[j] | (error < splat(0.25)))
            work.held[j], found = work.held[j] | dependent, found | dependent
            squares = mul_add(error, error, squares)
    return root(squares)


cdef inline void measure_gradient(Curves curves, Subproblem* work, mask lanes) noexcept nogil:
    """Find the cosines, the rank, the parameters to hold, and the offset with its error."""
    cdef Search* search = curves.search
    cdef Parameter* parameter
    cdef pack* triangle = curves.triangle
    cdef isize i, j, n = curves.n
    cdef reals cosine, offset, error, rank = splat(0)
    cdef mask blocked = no_lanes()
    for j in range(n):
        parameter, cosine = curves.parameters + j, splat(0)
        for i in range(j + 1):
            cosine = mul_add(triangle[i * (n + 1) + j].re, triangle[i * (n + 1) + n].re, cosine)
        assign(&parameter.cosine, lanes, cosine)
        blocked = blocked | (lanes & is_blocked(parameter, cosine))
        work.held[j], work.metric[j] = parameter.length == splat(0), splat(0)
    error = hold_dependent(curves, work, lanes)
    for j in range(n):
        parameter = curves.parameters + j
        parameter.dependent = switched(parameter.dependent, lanes, work.held[j])
        rank = rank + keep(~work.held[j], splat(1))
    if bits(blocked):
        for j in range(n):
            parameter = curves.parameters + j
            work.held[j] = (parameter.length == splat(0)) | is_blocked(parameter, parameter.cosine)
        error = hold_dependent(curves, work, lanes)
    for j in range(n):
        curves.parameters[j].held = switched(curves.parameters[j].held, lanes, work.held[j])
    work.current = lanes
    offset = root(plain_sum_of_squares(work.tiles.first + n, work.tiles.ld, n))
    assign(&search.offset, lanes, offset)
    assign(&search.offset_error, lanes, error)
    assign(&search.rank, lanes, rank)
