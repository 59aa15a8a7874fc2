"""The last resort for square systems in lanes: each scaling of balance.pxd, with full refinement.

It takes one tile at a time. Systems that stay singular, or out of range, go to the careful path.
"""

from libc.math cimport INFINITY

from ..base.arena cimport Arena, take
from ..base.requests cimport FitRequest
from ..base.tasks cimport stopped_in_tile
from ..base.views cimport isize
from ..fitting.source cimport aim_source
from ..fitting.tile_fit cimport TileFit, fit_carefully, lay_out_tile_fit
from ..qr.reduction cimport reduce_tiles
from ..qr.scaling cimport TARGET, exponent_of, measure_entries, power, times
from ..qr.tile_set cimport dots_of, one_tile
from ..rank.balance cimport (
    AS_GIVEN,
    LAST_SCALING,
    MEAN_EXPONENT,
    differ_much,
    equilibrate,
    find_mean_units,
    typical_solution,
    unit_factors,
)
from ..rank.guard cimport find_limits, first_look
from ..simd.pack cimport *
from ..tiles.gather cimport gather, scatter
from ..tiles.matrix cimport of_tile
from ..tiles.tile cimport Lanes, first_lanes, over_listed, row_length
from .backward_error cimport corrected, find_residual
from .correction cimport find_finite, solve_sides
from .refinement cimport MOST_CORRECTIONS, Refinement, Trial, judge_trial, start_refinement
from .regularity cimport estimate_regular
from .work cimport PROBE, SPARE, Square, change_of, residual_of, vector_of

ctypedef struct Rescaling:
    const FitRequest* request
    Square work  # the same scratch, but its tile has no room for b
    isize ld  # of the systems as given
    pack* x  # n x k
    pack* trial
    reals* units  # the columns' exponents
    reals* unit_factors
    reals* shifts  # the exponents of the rows' factors
    Refinement* states  # one for each column of b
    mask known  # to be regular under some scaling
    TileFit careful


cdef inline void lay_out_rescaling(
    Rescaling* last, Arena* arena, const FitRequest* request, Square* work
) noexcept nogil:
    cdef isize n = work.shape.n, k = work.shape.k
    last.request, last.work, last.ld = request, work[0], work.tiles.ld
    last.work.tiles.ld = row_length(n)
    find_limits(work.rule, splat(<double>n), n, &last.work.limits)
    last.x = <pack*>take(arena, n * k, sizeof(pack))
    last.trial = <pack*>take(arena, n, sizeof(pack))
    last.units = <reals*>take(arena, n, sizeof(reals))
    last.unit_factors = <reals*>take(arena, n, sizeof(reals))
    last.shifts = <reals*>take(arena, n, sizeof(reals))
    last.states = <Refinement*>take(arena, k, sizeof(Refinement))
    lay_out_tile_fit(&last.careful, arena, request, 1)


cdef inline void choose_units(Rescaling* last, int scaling) noexcept nogil:
    cdef Square* work = &last.work
    cdef isize j, n = work.shape.n, ld = work.tiles.ld
    cdef pack* tile = work.tiles.first
    cdef pack* probe = vector_of(work, PROBE)
    if scaling == AS_GIVEN:
        for j in range(n):
            last.units[j] = splat(0)
    elif scaling == MEAN_EXPONENT:
        find_mean_units(work.given, last.ld, n, probe, last.units)
    else:
        typical_solution(of_tile(tile, ld), n, dots_of(tile, ld), probe)
        for j in range(n):
            last.units[j] = last.units[j] + exponent_of(size_of(probe[j]))
    unit_factors(last.units, n, last.unit_factors)


cdef inline void rescale(Rescaling* last, int scaling, mask* wanted) noexcept nogil:
    """Equilibrate under the next units. Lanes that a typical solution does not move give up."""
    cdef Square* work = &last.work
    cdef isize i, j, n = work.shape.n, ld = work.tiles.ld
    cdef reals* before = parts_of(vector_of(work, PROBE))
    cdef pack* tile = work.tiles.first
    choose_units(last, scaling)
    for i in range(n):
        before[i] = exponent_field(work.factors[i])
        for j in range(n):
            tile[i * ld + j] = work.given[i * last.ld + j] * last.unit_factors[j]
    equilibrate(tile, tile, ld, n, n, work.factors)
    for i in range(n):
        last.shifts[i] = exponent_field(work.factors[i])
    if scaling > MEAN_EXPONENT:
        wanted[0] = wanted[0] & differ_much(before, last.shifts, n)


cdef inline void refine_column(Rescaling* last, isize c, int scaling, mask wanted) noexcept nogil:
    """From x = 0, whose residual is b."""
    cdef Square* work = &last.work
    cdef isize j, first_tile = 0, n = work.shape.n, ld = last.ld
    cdef Refinement* state = last.states + c
    cdef pack* change = change_of(work.residuals, n, 0)
    cdef Trial trial = Trial(
        n, 0, last.trial, work.given + n + c, ld, residual_of(work.residuals, n, 0), work.factors,
        scaling != AS_GIVEN, no_lanes(),
    )
    cdef reals shift
    start_refinement(state, wanted)
    for j in range(n):
        trial.x[j], trial.residual.entries[j] = constant(0), trial.b[j * ld]
    while bits(state.active) and trial.step <= MOST_CORRECTIONS:
        measure_entries(trial.residual.entries, 1, n, last.shifts, &shift)
        shift = splat(TARGET) - shift  # without it, a scaled side could leave the range
        for j in range(n):
            change[j] = times(trial.residual.entries[j], power(last.shifts[j] + shift))
        solve_sides(work, &first_tile, 1)
        for j in range(n):
            change[j] = times(change[j], power(last.units[j] - shift))
            trial.x[j] = corrected(trial.x[j], change[j], trial.step == 1)
        find_residual(
            of_tile(work.given, ld), n, trial.b, ld, trial.x, 1, trial.residual,
            pointer_to(trial.settled),
        )
        judge_trial(state, &trial, last.x + c, work.shape.k)
        trial.step += 1


cdef inline void try_scaling(Rescaling* last, int scaling, mask* wanted) noexcept nogil:
    """Leave wanted only the lanes that need more."""
    cdef Square* work = &last.work
    cdef isize c, n = work.shape.n, ld = work.tiles.ld
    cdef pack* tile = work.tiles.first
    cdef mask regular, doubtful
    if bits(wanted[0]):
        rescale(last, scaling, wanted)
    if not bits(wanted[0]) or stopped_in_tile(work.team, n, n):
        return
    reduce_tiles(one_tile(tile, ld), n, 0, n, n, NULL, work.team)
    first_look(
        tile, ld, n, &work.limits, dots_of(tile, ld), parts_of(vector_of(work, SPARE)),
        pointer_to(regular),
    )
    doubtful = wanted[0] & ~regular
    if bits(doubtful):
        estimate_regular(work, tile, pointer_to(doubtful))
    regular = wanted[0] & regular | doubtful
    last.known = last.known | regular
    for c in range(work.shape.k):
        refine_column(last, c, scaling, regular)
    wanted[0] = wanted[0] & find_unsettled(last)


cdef inline mask find_unsettled(Rescaling* last) noexcept nogil:
    cdef mask lanes = ~last.known
    cdef isize c
    for c in range(last.work.shape.k):
        lanes = lanes | (last.states[c].least > splat(0))
    return lanes


cdef inline void take_stock(Rescaling* last) noexcept nogil:
    """Columns of x that are numbers have settled. No scaling helps where b is not finite."""
    cdef Square* work = &last.work
    cdef isize c, n = work.shape.n
    cdef mask finite, settled
    last.known = no_lanes()
    for c in range(work.shape.k):
        find_finite(work.given + n + c, last.ld, n, 1, pointer_to(finite))
        settled = is_number(last.x[c])
        last.known = last.known | settled
        last.states[c].least = keep(finite & ~settled, splat(INFINITY))


cdef inline void hand_over(Rescaling* last, const isize* systems, isize live) noexcept nogil:
    cdef TileFit* careful = &last.careful
    cdef unsigned answered, failed = bits(~last.known)
    cdef isize c
    for c in range(last.work.shape.k):
        answered = bits(last.known & (last.states[c].least < splat(0.0625)))
        careful.stages.solver.finished[c] = answered
        failed |= ~answered
    failed &= first_lanes(live)
    if failed:
        careful.stages.loader.listed = systems
        aim_source(&careful.stages.loader, careful.sources, 0)
        fit_carefully(careful, 0, failed)


cdef inline outlined solve_rescaled(
    Rescaling* last, const isize* systems, isize live
) noexcept nogil:
    """The list of systems fills a tile. The scaling as given comes last, having failed once."""
    cdef const FitRequest* request = last.request
    cdef Square* work = &last.work
    cdef isize n = work.shape.n, k = work.shape.k, ld = last.ld
    cdef Lanes lanes = over_listed(systems, NULL)
    cdef mask wanted = every_lane()
    cdef int scaling
    gather(&request.rows.a, &lanes, 0, n, n, work.given, ld)
    gather(&request.rows.b, &lanes, 0, n, k, work.given + n, ld)
    gather(&request.out.x, &lanes, 0, n, k, last.x, k)
    take_stock(last)
    for scaling in range(MEAN_EXPONENT, LAST_SCALING + 1):
        try_scaling(last, scaling, pointer_to(wanted))
    wanted = find_unsettled(last)
    try_scaling(last, AS_GIVEN, pointer_to(wanted))
    scatter(&request.out.x, &lanes, 0, n, k, last.x, k, ALL_LANES)
    hand_over(last, systems, live)
