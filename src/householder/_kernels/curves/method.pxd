"""One step of the search, as the iterative loop takes it."""

from ..iterative.iteration cimport Iteration
from ..simd.pack cimport *
from ..tiles.tile cimport mask_of
from .accepted cimport move_on, renew_metric, take_triangle
from .differences cimport review_differences, start_careful
from .gradient cimport measure_gradient
from .request cimport ROBUST_LOSS, SPENT, STATIONARY, CurveRequest, takes_differences
from .reweighting cimport end_warm_up
from .rows cimport Rows
from .state cimport Curves, Search, assign, in_lanes, stay, switched
from .trial cimport try_point
from .trust_region cimport Subproblem, plan_step
from .valleys cimport bend_step
from .verdict cimport handle_stall, is_nearly_there, is_stationary, is_too_coarse, wants_care

# The scratch of one thread. `rows.curves` is the tile that it is working on.
ctypedef struct Searching:
    Rows rows
    Subproblem subproblem


cdef inline void study_point(Searching* work, mask lanes, reals old_norm) noexcept nogil:
    """Learn all that the Jacobian at a newly accepted point says."""
    cdef Curves curves = work.rows.curves
    cdef Search* search = curves.search
    cdef reals before = search.offset
    take_triangle(&work.rows, lanes)
    measure_gradient(curves, &work.subproblem, lanes)
    renew_metric(work.rows.request, curves, lanes)
    assign(&search.rate, lanes & search.moving, search.offset / before * (search.norm / old_norm))
    search.idle_steps = keep(~(lanes & (search.rate < splat(0.9))), search.idle_steps)
    assign(&search.ending, lanes, in_lanes(SPENT))


cdef inline mask find_endings(
    const CurveRequest* request, Curves curves, mask lanes, mask* waiting
) noexcept nogil:
    """Return the lanes whose searches end here.

    Those that need another Jacobian at this point first join the ones that are `waiting`.
    """
    cdef Search* search = curves.search
    cdef mask coarse = lanes & is_too_coarse(request, curves)
    cdef mask ending = lanes & ~coarse & is_stationary(request, curves)
    assign(&search.ending, ending, in_lanes(STATIONARY))
    if bits(coarse):
        coarse = wants_care(curves, coarse)
        search.finest = search.finest | (coarse & search.careful)
        search.attempts = keep(~coarse, search.attempts)
        start_careful(curves, coarse)
        waiting[0] = waiting[0] | coarse
    ending = ending | handle_stall(request, curves, lanes & ~(ending | coarse), waiting)
    if request.objective == ROBUST_LOSS:
        waiting[0] = waiting[0] | end_warm_up(search, lanes & ~waiting[0], ending)
    return lanes & ~waiting[0] & (ending | (search.iterations >= search.max_steps))


cdef inline void plan_next(Searching* work, mask lanes) noexcept nogil:
    """Choose these lanes' next trial points."""
    cdef Curves curves = work.rows.curves
    cdef Search* search = curves.search
    plan_step(curves, &work.subproblem, lanes)
    if bits(lanes & search.bent & ~search.cut):
        bend_step(curves, &work.subproblem, lanes & search.bent & ~search.cut)
    search.iterations = search.iterations + keep(lanes, splat(1))
    search.moving = search.moving | lanes
    search.linearising = switched(
        search.linearising, lanes, ~is_nearly_there(work.rows.request, search)
    )


cdef inline unsigned advance_curves(Iteration* loop, unsigned running) noexcept nogil:
    """Evaluate the trial points, and then end each search or plan its next step."""
    cdef Searching* work = <Searching*>loop.state
    cdef const CurveRequest* request = work.rows.request
    cdef Search* search = work.rows.curves.search
    cdef reals gain = splat(0), old_norm = search.norm
    cdef mask lanes = mask_of(running), accepted = try_point(&work.rows, lanes, &gain)
    cdef mask ending = lanes & ~search.moving & ~accepted  # the model is not finite where it stands
    cdef mask waiting = accepted & ~search.linearising, confirmed  # for a Jacobian at this point
    move_on(&work.rows, accepted)
    if takes_differences(request):
        # A full step leaves about |1 - gain / predicted| of the offset.
        gain = search.offset * magnitude(search.predicted - gain)
        confirmed = waiting & (gain <= splat(request.tolerance) * search.predicted)
        assign(&search.ending, confirmed, in_lanes(STATIONARY))
        ending, waiting, accepted = ending | confirmed, waiting & ~confirmed, accepted & ~waiting
        if bits(accepted):
            waiting = waiting | review_differences(&work.rows, accepted)
    work.subproblem.current = no_lanes()
    assign(&search.rate, lanes, splat(1))
    if bits(accepted & ~waiting):
        study_point(work, accepted & ~waiting, old_norm)
    lanes = lanes & ~(ending | waiting)
    ending = ending | find_endings(request, work.rows.curves, lanes, pointer_to(waiting))
    if bits(lanes & ~(ending | waiting)):
        plan_next(work, lanes & ~(ending | waiting))
    if bits(waiting):
        stay(work.rows.curves, waiting)
    return bits(ending)
