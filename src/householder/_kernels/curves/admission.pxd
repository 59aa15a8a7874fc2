"""Loads systems into the lanes of a tile, and writes their results when they have ended."""

from libc.math cimport sqrt
from libc.stdint cimport int64_t, uint8_t

from ..base.views cimport isize
from ..iterative.iteration cimport Iteration
from ..simd.pack cimport *
from ..tape.interpreter cimport load_systems
from ..tiles.tile cimport mask_of
from .method cimport Searching
from .request cimport ROBUST_LOSS, UNSTARTED, CurveRequest, CurveResults
from .reweighting cimport write_robust_results
from .rows cimport Rows, gather_listed, gather_observations, measure_y
from .state cimport Curves, Parameter, Search, assign, in_lanes, is_redundant, stay


cdef inline void start_parameter(
    Parameter* parameter, mask fresh, reals value, reals first, double epsilon
) noexcept nogil:
    """Give the fresh lanes their start, and forget the last systems' columns."""
    cdef reals typical = choose(first == splat(0), splat(1), magnitude(first))
    assign(&parameter.value, fresh, value)
    assign(&parameter.typical, fresh, typical)
    assign(&parameter.spacing, fresh, typical * splat(min(sqrt(epsilon), 1e-6)))
    assign(&parameter.unit, fresh, splat(1))
    parameter.longest = keep(~fresh, parameter.longest)
    parameter.side, parameter.noise = keep(~fresh, parameter.side), keep(~fresh, parameter.noise)
    parameter.last_change = keep(~fresh, parameter.last_change)
    parameter.last_cubic = keep(~fresh, parameter.last_cubic)


cdef inline void start_search(Search* search, mask fresh, bint careful) noexcept nogil:
    """Forget the searches of the fresh lanes' last systems."""
    cdef mask others = ~fresh
    search.careful = search.careful | fresh if careful else search.careful & others
    search.finest, search.at_start = search.finest & others, search.at_start | fresh
    search.cut, search.damped = search.cut & others, search.damped & others
    search.restarted, search.own_loss = search.restarted & others, search.own_loss & others
    search.iterations, search.radius = keep(others, search.iterations), keep(others, search.radius)
    search.attempts, search.level = keep(others, search.attempts), keep(others, search.level)
    search.idle_steps, search.jitter = keep(others, search.idle_steps), keep(others, search.jitter)
    search.rounding, search.scale = keep(others, search.rounding), keep(others, search.scale)
    search.noise = keep(others, search.noise)
    search.valley_gain, search.sweep = keep(others, search.valley_gain), keep(others, search.sweep)
    assign(&search.ending, fresh, in_lanes(UNSTARTED))
    assign(&search.unit, fresh, splat(1))
    assign(&search.inlier_share, fresh, splat(1))


cdef inline void admit_curves(Iteration* loop, unsigned lanes) noexcept nogil:
    """Load the systems of these lanes, with their starts as the points to evaluate."""
    cdef Rows* rows = &(<Searching*>loop.state).rows
    cdef const CurveRequest* request = rows.request
    cdef Curves curves = rows.curves
    cdef pack* spare = (<Searching*>loop.state).subproblem.tiles.first
    cdef Parameter* parameter
    cdef mask fresh = mask_of(lanes)
    cdef isize j, n = curves.n
    start_search(curves.search, fresh, request.calls.always_careful)
    gather_listed(&request.max_steps, rows.systems, 0, 1, spare)
    curves.search.max_steps = spare[0].re
    gather_listed(&request.start, rows.systems, 0, n, spare)
    gather_listed(&request.lower, rows.systems, 0, n, spare + n)
    gather_listed(&request.upper, rows.systems, 0, n, spare + 2 * n)
    gather_listed(&request.first_start, rows.systems, 0, n, spare + 3 * n)
    for j in range(n):
        parameter = curves.parameters + j
        parameter.lower, parameter.upper = spare[n + j].re, spare[2 * n + j].re
        start_parameter(parameter, fresh, spare[j].re, spare[3 * n + j].re, request.epsilon)
    stay(curves, fresh)
    if curves.kept_rows:
        gather_observations(rows, 0, curves.kept_rows)
    inlined_for(rows.unweighted, 0, 1, measure_y, rows, fresh)
    if request.tape != NULL:
        load_systems(&rows.interpreter, rows.systems)
    if request.objective == ROBUST_LOSS:
        for j in range(curves.m):
            curves.robust_roots[j] = keep(~fresh, curves.robust_roots[j])


cdef inline void write_triangle(
    const CurveResults* out, Curves curves, isize lane, isize system
) noexcept nogil:
    """Write one lane's R in the caller's units, into zeros."""
    cdef isize i, j, n = curves.n
    for j in range(n):
        for i in range(j + 1):
            out.triangle[(system * n + i) * n + j] = (
                lanes_of(&curves.triangle[i * (n + 1) + j].re)[lane]
                * lanes_of(&curves.parameters[j].length)[lane]
            )


cdef inline void retire_curves(Iteration* loop, unsigned lanes) noexcept nogil:
    """Write these lanes' results. Of a system that could not start, only the ending."""
    cdef Rows* rows = &(<Searching*>loop.state).rows
    cdef const CurveResults* out = &rows.request.out
    cdef Curves curves = rows.curves
    cdef Search* search = curves.search
    cdef Parameter* parameter
    cdef isize j, lane, system, n = curves.n
    lanes &= bits(search.ending > in_lanes(UNSTARTED))
    for lane in range(LANES):
        if not lanes >> lane & 1:
            continue
        system = rows.systems[lane]
        for j in range(n):
            out.coef[system * n + j] = lanes_of(&curves.parameters[j].value)[lane]
        out.norm[system] = lanes_of(&search.norm)[lane]
        out.rank[system] = <int64_t>lanes_of(&search.rank)[lane]
        out.iterations[system] = <int64_t>lanes_of(&search.iterations)[lane]
        out.ending[system] = <uint8_t>lanes_of(&search.ending)[lane]
        if out.triangle != NULL:
            write_triangle(out, curves, lane, system)
        if out.dependence != NULL:
            for j in range(n):
                parameter = curves.parameters + j
                if bits(is_redundant(parameter)) >> lane & 1:
                    out.dependence[system * n + j] = lanes_of(&parameter.error)[lane]
    if lanes and rows.request.objective == ROBUST_LOSS:
        write_robust_results(rows, lanes)
