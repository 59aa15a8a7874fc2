"""One design and many series: it is factored once, and the series are fitted in its basis.

Series that the guard rejects are collected, and get their own reflections a tile at a time.
"""

from ..base.arena cimport Arena, pieces, round_up
from ..base.job cimport DECLINED, Job, Shape
from ..base.launch cimport Items, launch, single_items
from ..base.options cimport CENTRED, COV_FACTOR, POLYNOMIAL, RCOND, RIDGE, has
from ..base.tasks cimport stopped
from ..base.tuning cimport GROUP, MATRIX_CYCLES, STRIP
from ..base.views cimport is_same_for_all, isize
from ..fitting.matrix_fit cimport MatrixFit, answer_system, prepare_system, start_answer
from ..fitting.polynomial cimport note_spacing
from ..fitting.request cimport FitRequest
from ..fitting.writer cimport wants_errors
from ..simd.pack cimport *
from ..tiles.tile cimport fill
from .basis cimport COMPLETE, OWN_WEIGHTS, Basis, Variety, form_basis, keep_design, lay_out_basis
from .chunks cimport (
    EACH_APART,
    OWN_ERRORS,
    TOGETHER,
    SeriesBatch,
    SeriesChunk,
    empty_queue,
    fit_chunk,
    lay_out_series_chunk,
    queue_series,
)
from .planning cimport basis_fits, basis_pays, chunk_width, series_cycles
from .products cimport take_table
from .series_tasks cimport SeriesTasks, lay_out_series_tasks, spread_series
from .sharing cimport SharedDesign, count_series, form_powers, lay_out_shared, variety_of
from .tuning cimport FEWEST_SERIES, SERIES_PER_COLUMN


cdef inline void fit_series_range(
    void* context, Arena* arena, isize first, isize stop
) noexcept nogil:
    """Fit one thread's share of a design's series, a chunk at a time. It is a SeriesBody."""
    cdef SeriesBatch* batch = <SeriesBatch*>context
    cdef Basis* basis = &batch.basis
    cdef SeriesChunk chunk
    cdef isize system, padding = round_up(basis.rows, GROUP) - basis.m
    lay_out_series_chunk(&chunk, arena, batch)
    if first == stop:
        return
    fill(chunk.series.values + basis.m * STRIP, STRIP, padding, STRIP, constant(0))
    if basis.variety != COMPLETE:
        fill(chunk.series.weights + basis.m * STRIP, STRIP, padding, STRIP, constant(1))
    while first < stop and not (first > batch.first and stopped(batch.request.job.team)):
        if basis.usable:
            fit_chunk(batch, &chunk, first, stop)
        else:
            for system in range(first, min(first + batch.width * LANES, stop)):
                queue_series(&chunk, system)
        first += batch.width * LANES
    empty_queue(&chunk)


cdef inline void lay_out_series_batch(
    SeriesBatch* batch, Arena* arena, const FitRequest* request, isize threads
) noexcept nogil:
    """Take the scratch that the threads share, and choose how wide and how to write a chunk."""
    cdef const Job* job = &request.job
    cdef Basis* basis = &batch.basis
    cdef SharedDesign* shared = &batch.shared
    batch.request = request
    lay_out_shared(shared, arena, request)
    lay_out_basis(basis, arena, &shared.design, shared.variety, threads)
    basis.design = take_table(arena, basis.rows, basis.n)
    batch.writing = TOGETHER
    if shared.as_systems and (has(job.options, COV_FACTOR) or has(job.options, CENTRED)):
        batch.writing = EACH_APART
    elif shared.variety != COMPLETE and wants_errors(job.options):
        batch.writing = OWN_ERRORS
    cdef isize arrays = 2 if shared.variety == OWN_WEIGHTS else 1  # the weights are read too
    batch.width = min(
        chunk_width(arrays * basis.rows), round_up(pieces(shared.series, LANES), STRIP)
    )


cdef inline void fit_designs(
    Job* job, Arena* arena, isize threads, isize first, isize stop
) noexcept nogil:
    """Factor each design from `first` up to `stop`, and spread its series over the threads."""
    cdef SeriesBatch batch
    cdef Basis* basis = &batch.basis
    cdef MatrixFit* design_fit = &basis.fit
    cdef SharedDesign* shared = &batch.shared
    cdef SeriesTasks tasks
    cdef isize design
    lay_out_series_batch(&batch, arena, <FitRequest*>job, threads)
    lay_out_series_tasks(&tasks, arena, fit_series_range, &batch, job.team, threads)
    cdef double cycles = series_cycles(job.shape, shared.variety)
    for design in range(first, stop):
        batch.system = design * shared.series if shared.as_systems else design
        batch.first = batch.system if shared.as_systems else 0
        batch.stop = batch.first + shared.series
        if has(job.options, POLYNOMIAL):
            form_powers(shared, batch.request)
            design_fit.solution.axis = &shared.axis
        keep_design(basis, batch.system)
        prepare_system(design_fit, batch.system)
        form_basis(basis)
        if stopped(job.team):
            return
        if not basis.usable and not shared.as_systems:  # the matrix engine takes all columns of b
            answer_system(design_fit, batch.system)
            continue
        if basis.usable:
            start_answer(design_fit, batch.system)
        spread_series(&tasks, batch.first, batch.stop, cycles, batch.width * LANES, 1)


cdef public isize fit_series(Job* job, char* scratch, isize capacity) noexcept nogil:
    """Decline unless a basis is possible and pays; otherwise launch the designs one at a time."""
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
        or not basis_fits(rows, shape.n, variety)
        or variety != COMPLETE and has(job.options, RCOND)
        or damped and has(job.options, POLYNOMIAL)
        or damped and shape.k == 1 and not is_same_for_all(&request.rows.ridge)
    ):
        return DECLINED
    if not job.must_accept and (
        not basis_pays(job, series) or variety == COMPLETE and series < SERIES_PER_COLUMN * shape.n
    ):
        return DECLINED
    if capacity > 0:
        note_spacing(request)
    cdef Items designs = single_items(shape.systems * shape.k // series, cycles + MATRIX_CYCLES)
    return launch(job, fit_designs, designs, scratch, capacity)
