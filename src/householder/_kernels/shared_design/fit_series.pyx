"""One design and many series: it is factored once, and the series are fitted in its basis.

Series that the guard rejects are collected, and get their own reflections a tile at a time.
"""

from ..base.arena cimport Arena, pieces, round_up, take
from ..base.job cimport DECLINED, Job, Shape
from ..base.launch cimport Items, launch, single_items
from ..base.options cimport CENTRED, COV_FACTOR, POLYNOMIAL, RCOND, RIDGE, has
from ..base.tasks cimport items_per_task, spread, stopped, threads_for
from ..base.tuning cimport GROUP, LARGEST_TILE, MATRIX_CYCLES, STRIP
from ..base.views cimport is_same_for_all, isize
from ..fitting.matrix_fit cimport answer_system, prepare_system, start_answer
from ..fitting.polynomial cimport note_spacing
from ..fitting.request cimport FitRequest
from ..fitting.writer cimport wants_errors
from ..qr.costs cimport tile_cycles
from ..simd.pack cimport *
from ..tiles.tile cimport fill
from .basis cimport COMPLETE, Basis, Variety, basis_bytes, form_basis, keep_design, lay_out_basis
from .products cimport take_table
from .chunks cimport (
    EACH_APART,
    OWN_ERRORS,
    TOGETHER,
    SeriesBatch,
    SeriesChunk,
    empty_queue,
    fit_chunk,
    lay_out_series,
    queue_series,
    series_width,
)
from .sharing cimport (
    SharedDesign,
    count_series,
    form_powers,
    lay_out_shared,
    series_cycles,
    variety_of,
)
from .tuning cimport BASIS_BYTES, BASIS_PAYBACK, FEWEST_SERIES


cdef inline void series_task(void* context, isize index, char* scratch) noexcept nogil:
    cdef SeriesBatch* batch = <SeriesBatch*>context
    cdef Basis* basis = &batch.basis
    cdef Arena arena = Arena(scratch, 0)
    cdef SeriesChunk chunk
    cdef isize first = batch.first + index * batch.per_task, system
    cdef isize stop = min(first + batch.per_task, batch.stop), rows = round_up(basis.rows, GROUP)
    lay_out_series(&chunk, &arena, batch)
    fill(chunk.series.values + basis.m * STRIP, STRIP, rows - basis.m, STRIP, constant(0))
    if basis.variety != COMPLETE:
        fill(chunk.series.weights + basis.m * STRIP, STRIP, rows - basis.m, STRIP, constant(1))
    while first < stop and not (first > batch.first and stopped(batch.request.job.team)):
        if basis.usable:
            fit_chunk(batch, &chunk, first, stop)
        else:
            for system in range(first, min(first + batch.width * LANES, stop)):
                queue_series(&chunk, system)
        first += batch.width * LANES
    empty_queue(&chunk)


cdef inline void fit_designs(
    Job* job, Arena* arena, isize threads, isize first, isize stop
) noexcept nogil:
    cdef SeriesBatch batch
    cdef Basis* basis = &batch.basis
    cdef SharedDesign* shared = &batch.shared
    cdef SeriesChunk unplaced
    cdef Arena measure = Arena(NULL, 0)
    cdef isize design, tasks
    batch.request = <FitRequest*>job
    lay_out_shared(shared, arena, batch.request)
    lay_out_basis(basis, arena, &shared.design, shared.variety, threads)
    basis.design = take_table(arena, basis.rows, basis.n)
    batch.writing = TOGETHER
    if shared.as_systems and (has(job.options, COV_FACTOR) or has(job.options, CENTRED)):
        batch.writing = EACH_APART
    elif shared.variety != COMPLETE and wants_errors(job.options):
        batch.writing = OWN_ERRORS
    batch.width = min(series_width(basis), round_up(pieces(shared.series, LANES), STRIP))
    lay_out_series(&unplaced, &measure, &batch)
    cdef char* scratch = <char*>take(arena, threads, measure.used)
    cdef double cycles = series_cycles(job.shape, shared.variety)
    batch.per_task = round_up(items_per_task(cycles), batch.width * LANES)
    tasks = pieces(shared.series, batch.per_task)
    for design in range(first, stop):
        batch.system = design * shared.series if shared.as_systems else design
        batch.first = batch.system if shared.as_systems else 0
        batch.stop = batch.first + shared.series
        if has(job.options, POLYNOMIAL):
            form_powers(shared, batch.request)
            basis.fit.solution.axis = &shared.axis
        keep_design(basis, batch.system)
        prepare_system(&basis.fit, batch.system)
        form_basis(basis)
        if stopped(job.team):
            return
        if not basis.usable and not shared.as_systems:
            answer_system(&basis.fit, batch.system)
            continue
        if basis.usable:
            start_answer(&basis.fit, batch.system)
        spread(
            job.team, series_task, &batch, tasks,
            threads_for(job.team, min(threads, tasks), shared.series * cycles), scratch,
            measure.used,
        )


cdef public isize fit_series(Job* job, char* scratch, isize capacity) noexcept nogil:
    cdef FitRequest* request = <FitRequest*>job
    cdef Shape shape = job.shape
    if shape.systems * shape.k < (2 if job.must_accept else <isize>FEWEST_SERIES):
        return DECLINED
    cdef isize series = count_series(request)
    cdef Variety variety = variety_of(request)
    cdef bint damped = has(job.options, RIDGE)
    cdef isize rows = shape.m + (shape.n if damped else 0)
    cdef double cycles = series * series_cycles(shape, variety)
    if (
        series < 2 or not 1 <= shape.n <= rows or shape.m == 0
        or basis_bytes(rows, shape.n, variety) > BASIS_BYTES
        or <double>rows * STRIP * sizeof(pack) > LARGEST_TILE // 4
        or variety != COMPLETE and has(job.options, RCOND)
        or damped and has(job.options, POLYNOMIAL)
        or damped and shape.k == 1 and not is_same_for_all(&request.rows.ridge)
    ):
        return DECLINED
    if not job.must_accept and (
        series < max(<isize>FEWEST_SERIES, 0 if variety != COMPLETE else 4 * shape.n)
        or series * tile_cycles(job, shape.m) < BASIS_PAYBACK * LANES * MATRIX_CYCLES
    ):
        return DECLINED
    if capacity > 0:
        note_spacing(request)
    cdef Items designs = single_items(shape.systems * shape.k // series, cycles + MATRIX_CYCLES)
    return launch(job, fit_designs, designs, scratch, capacity)
