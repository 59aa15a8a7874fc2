"""The Levenberg-Marquardt step, found on the triangle by reflections (Moré 1978).

With the triangle [R | z] at unit columns, a step v minimises |z - Rv|² + λ|dv|², where d is D over
the columns' lengths. It moves parameter j by vⱼ|r| / |Jⱼ|, so nothing here has units.
"""

from libc.math cimport INFINITY

from ..base.arena cimport Arena, take
from ..base.tasks cimport Team, stopped_in_tile
from ..base.views cimport isize
from ..qr.reduction cimport reduce_tiles
from ..qr.tile_set cimport Tiles, take_tiles
from ..simd.pack cimport *
from ..steps.back_substitution cimport (
    Triangle,
    adjoint_of,
    substitute,
    substitute_columns,
    upper_triangle,
)
from ..steps.sums cimport sum_of_squares
from ..tiles.matrix cimport PER_LANE, of_tile
from ..tiles.tile cimport fill, row_length
from .state cimport (
    Curves,
    Parameter,
    Search,
    assign,
    clamped,
    is_blocked,
    is_finite,
    is_sweeping,
    switched,
)

cdef enum:
    MOST_DAMPINGS = 12  # Newton's method takes two or three

# The scratch in which a step is found.
ctypedef struct Subproblem:
    Team* team
    Tiles tiles  # n rows of damping, into which the triangle is folded
    pack* step
    pack* spare
    pack* reciprocals  # of the folded triangle's diagonal
    pack* inverse  # of all of it
    reals* metric  # d
    reals* shortened  # a trial point
    mask* held  # for each parameter, the lanes in which this step leaves it alone
    mask* barred  # held under any damping
    mask current  # the lanes whose triangle is folded with no damping, and their own `held`


cdef inline Subproblem take_subproblem(Arena* arena, isize n, Team* team) noexcept nogil:
    """Take the scratch for steps in n parameters."""
    cdef Subproblem work
    work.team = team
    work.tiles = take_tiles(arena, 1, 2 * n, row_length(n + 1))
    work.step = <pack*>take(arena, n, sizeof(pack))
    work.spare = <pack*>take(arena, n, sizeof(pack))
    work.reciprocals = <pack*>take(arena, n, sizeof(pack))
    work.inverse = <pack*>take(arena, n * n, sizeof(pack))
    work.metric = <reals*>take(arena, n, sizeof(reals))
    work.shortened = <reals*>take(arena, n, sizeof(reals))
    work.held = <mask*>take(arena, n, sizeof(mask))
    work.barred = <mask*>take(arena, n, sizeof(mask))
    return work


cdef inline void fold_damping(
    Curves curves, Subproblem* work, mask lanes, reals damping
) noexcept nogil:
    """Reduce the rows of √λ d and the triangle to one triangle, without the held columns.

    The damping goes on top, where no size of it makes the right-hand side cancel. With neither
    damping nor held columns, the triangle stands as it is.
    """
    cdef isize i, j, n = curves.n, ld = work.tiles.ld
    cdef pack* top = work.tiles.first
    cdef pack* below = top + n * ld
    cdef mask folded = damping > splat(0)
    work.current = no_lanes()
    for j in range(n):
        folded = folded | work.held[j]
    if bits(folded & lanes):
        damping = root(damping)
        fill(top, ld, 2 * n, n + 1, constant(0))
        for i in range(n):
            top[i * ld + i].re = choose(work.held[i], splat(1), damping * work.metric[i])
            for j in range(i, n):
                below[i * ld + j] = keep(~work.held[j], curves.triangle[i * (n + 1) + j])
            below[i * ld + n] = curves.triangle[i * (n + 1) + n]
        reduce_tiles(work.tiles, 2 * n, n, n, n + 1, NULL, work.team)
    for i in range(n):
        for j in range(i, n + 1):
            top[i * ld + j] = choose(folded, top[i * ld + j], curves.triangle[i * (n + 1) + j])
        work.reciprocals[i].re = splat(1) / top[i * ld + i].re


cdef inline Triangle folded_triangle(Subproblem* work, isize n) noexcept nogil:
    """Return the triangle that fold_damping has left."""
    return upper_triangle(of_tile(work.tiles.first, work.tiles.ld), n, work.reciprocals)


cdef inline reals solve_folded(Curves curves, Subproblem* work) noexcept nogil:
    """Solve the folded triangle for work.step, and return the step's length in the metric."""
    cdef isize j, n = curves.n
    cdef reals squares = splat(0)
    substitute_columns(
        folded_triangle(work, n), work.tiles.first + n, work.tiles.ld, work.step, 1, 1, PER_LANE
    )
    for j in range(n):
        work.spare[j] = work.step[j] * work.metric[j]
        squares = add_square(work.spare[j], squares)
    return root(squares)


cdef inline reals find_damped_step(
    Curves curves, Subproblem* work, mask lanes, reals radius
) noexcept nogil:
    """Find the λ whose step about fits the radius, and return that step's length.

    It uses Newton's method on 1 / |dv|, which is concave in λ, so from 0 it never overshoots.
    Dependent columns are held only without damping. With it they share the work.
    """
    cdef isize j, n = curves.n
    cdef Triangle folded = folded_triangle(work, n)
    cdef reals length, damping = splat(0)
    cdef mask outside
    for j in range(n):
        work.held[j] = work.barred[j] | curves.parameters[j].held
    for _ in range(MOST_DAMPINGS):
        if bits(lanes & ~work.current):
            fold_damping(curves, work, lanes, damping)
        length, work.current = solve_folded(curves, work), no_lanes()
        outside = lanes & (length > radius * splat(1.1))
        if not bits(outside):
            break
        for j in range(n):
            work.spare[j] = work.spare[j] * (work.metric[j] / length)
            work.held[j] = switched(work.held[j], outside, work.barred[j])
        substitute(adjoint_of(folded), work.spare, 1, work.spare, 1, 1)
        assign(
            &damping, outside,
            damping + (length - radius) / (radius * sum_of_squares(work.spare, 1, n)),
        )
    curves.search.damped = switched(curves.search.damped, lanes, damping > splat(0))
    return length


cdef inline reals predict_gain(
    Curves curves, Subproblem* work, reals* trial, reals* slope
) noexcept nogil:
    """Return |z|² - |z - Rv|² for the step to a trial point. `slope` gets zᵀRv."""
    cdef isize i, j, n = curves.n
    cdef pack* row
    cdef reals image, squares = splat(0), inverse = splat(1) / curves.search.norm
    slope[0] = splat(0)
    for j in range(n):
        image = (trial[j] - curves.parameters[j].value) * curves.parameters[j].length
        work.spare[j].re = image * inverse
    for i in range(n):
        row, image = curves.triangle + i * (n + 1), splat(0)
        for j in range(i, n):
            image = mul_add(row[j].re, work.spare[j].re, image)
        slope[0] = mul_add(image, row[n].re, slope[0])
        squares = mul_add(image, image, squares)
    return slope[0] + slope[0] - squares


cdef inline reals approach(reals value, reals bound, mask landing) noexcept nogil:
    """Return how far a step may go towards a bound.

    Models often degenerate on a bound, so only the second step in a row may land there.
    """
    return choose(landing, bound, value + (bound - value) * splat(0.9))


cdef inline void propose_trial(Curves curves, Subproblem* work, mask lanes) noexcept nogil:
    """Keep the step within the bounds, by clipping it or by shortening it, whichever gains more."""
    cdef Search* search = curves.search
    cdef Parameter* parameter
    cdef reals* trial = work.metric  # which has done its work
    cdef reals move, gain, slope, other_gain, other_slope, share = splat(1)
    cdef mask cut = no_lanes(), beyond, better, landing = search.cut
    cdef isize j
    for j in range(curves.n):
        parameter = curves.parameters + j
        move = keep(~work.held[j], work.step[j].re * (search.norm / parameter.length))
        move = work.step[j].re = keep(is_finite(move), move)
        trial[j] = clamped(
            parameter.value + move, approach(parameter.value, parameter.lower, landing),
            approach(parameter.value, parameter.upper, landing),
        )
        beyond = ~(trial[j] == parameter.value + move)
        work.shortened[j], cut = splat(2), cut | beyond
        if bits(beyond):
            assign(work.shortened + j, beyond, (trial[j] - parameter.value) / move)
            share = smaller(share, work.shortened[j])
    gain = predict_gain(curves, work, trial, &slope)
    if bits(cut & lanes):
        for j in range(curves.n):
            parameter = curves.parameters + j
            move = mul_add(share, work.step[j].re, parameter.value)
            work.shortened[j] = choose(work.shortened[j] == share, trial[j], move)
        other_gain = predict_gain(curves, work, work.shortened, &other_slope)
        better = cut & (other_gain > gain)
        gain, slope = choose(better, other_gain, gain), choose(better, other_slope, slope)
        for j in range(curves.n):
            assign(trial + j, better, work.shortened[j])
    for j in range(curves.n):
        parameter = curves.parameters + j
        assign(&parameter.trial, lanes, clamped(trial[j], parameter.lower, parameter.upper))
    assign(&search.predicted, lanes, keep(is_finite(gain), gain))
    assign(&search.slope, lanes, slope)
    search.cut = switched(search.cut, lanes, cut)


cdef inline void plan_step(Curves curves, Subproblem* work, mask lanes) noexcept nogil:
    """Set the trial point, with what the linear model expects of it."""
    cdef Search* search = curves.search
    cdef Parameter* parameter
    cdef mask outward, repeat = lanes, sweeping = is_sweeping(search)
    cdef reals length = splat(0)
    cdef reals radius = choose(sweeping, splat(INFINITY), search.radius / search.norm)
    cdef isize j
    # At a symmetric start a column may be mere rounding, which would send its parameter anywhere.
    cdef mask wary = search.at_start & ~(search.restarted | sweeping), faint
    work.current = work.current & ~sweeping
    for j in range(curves.n):
        parameter = curves.parameters + j
        work.barred[j] = (parameter.length == splat(0)) | is_blocked(parameter, parameter.cosine)
        work.barred[j] = work.barred[j] | (sweeping & ~(search.sweep == splat(j + 1.0)))
        faint = wary & (parameter.length * parameter.typical < search.rounding * splat(10))
        work.barred[j], work.current = work.barred[j] | faint, work.current & ~faint
        work.metric[j] = keep(~work.barred[j], parameter.scale / parameter.length)
        assign(work.metric + j, ~(work.metric[j] < splat(1e30)), splat(1e30))
    while bits(repeat) and not stopped_in_tile(work.team, curves.n * curves.n, curves.n):
        length = find_damped_step(curves, work, lanes, radius)
        repeat = no_lanes()
        for j in range(curves.n):
            outward = lanes & ~work.held[j] & is_blocked(curves.parameters + j, work.step[j].re)
            work.barred[j], repeat = work.barred[j] | outward, repeat | outward
    assign(&search.step_norm, lanes, length * search.norm)
    propose_trial(curves, work, lanes)
