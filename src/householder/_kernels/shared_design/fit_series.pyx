"""One design and many series: it is factored once, and the series are fitted in its basis.

Series that the guard rejects are collected, and get their own reflections a tile at a time.
"""

from ..base.arena cimport Arena, pieces, round_up
from ..base.job cimport DECLINED, Job, Shape
from ..base.launch cimport Items, launch, single_items
from ..base.options cimport COV_FACTOR, POLYNOMIAL, RIDGE, has
from ..base.tasks cimport stopped
from ..base.tuning cimport GROUP, MATRIX_CYCLES, STRIP
from ..base.views cimport isize
from ..fitting.matrix_fit cimport MatrixFit, answer_system, start_answer
from ..fitting.polynomial cimport note_spacing
from ..fitting.request cimport FitRequest
from ..fitting.writer cimport wants_errors
from ..simd.pack cimport *
from ..tiles.tile cimport fill
from .basis cimport (
    COMPLETE,
    OWN_WEIGHTS,
    PROJECTED,
    UNSHARED,
    Basis,
    Variety,
    form_basis,
    lay_out_bare_basis,
    lay_out_tables,
)
from .chunks cimport fit_chunk
from .planning cimport basis_fits, basis_pays, chunk_width, series_cycles, strip_fits
from .products cimport take_table
from .series_batch cimport (
    EACH_APART,
    OWN_ERRORS,
    TOGETHER,
    SeriesBatch,
    SeriesChunk,
    empty_queue,
    lay_out_series_chunk,
    queue_series,
)
from .series_tasks cimport SeriesTasks, lay_out_series_tasks, spread_series
from .sharing cimport (
    SharedDesign,
    count_series,
    form_powers,
    has_own_flags,
    has_own_ridge,
    lay_out_shared,
    variety_of,
)
from .tuning cimport FEWEST_LARGE_COLUMNS, FEWEST_SERIES, FEW_COLUMNS, SERIES_PER_COLUMN


cdef inline void fit_series_range(
    void* context, Arena* arena, isize first, isize stop
) noexcept nogil:
    """Fit one thread's share of a design's series, a chunk at a time. It is a SeriesBody."""
    cdef SeriesBatch* batch = <SeriesBatch*>context
    cdef Basis* basis = &batch.basis
    cdef SeriesChunk chunk
    cdef isize system, padding = basis.rows + GROUP - basis.m
    lay_out_series_chunk(&chunk, arena, batch)
    if first == stop:
        return
    fill(chunk.series.values + basis.m * STRIP, STRIP, padding, STRIP, constant(0))
    if basis.variety != COMPLETE:
        fill(chunk.series.weights + basis.m * STRIP, STRIP, padding, STRIP, constant(1))
    while first < stop and not (first > batch.first and stopped(batch.request.job.team)):
        if basis.treatment != UNSHARED:
            fit_chunk(batch, &chunk, first, stop)
        else:
            for system in range(first, min(first + batch.width * LANES, stop)):
                queue_series(&chunk, system)
        first += batch.width * LANES
    empty_queue(&chunk)


cdef inline bint suits_tables(isize rows, isize n, Variety variety) noexcept nogil:
    """Tell whether a design of this shape gets an explicit Q."""
    return n <= rows and basis_fits(rows, n, variety)


cdef inline void lay_out_series_batch(
    SeriesBatch* batch, Arena* arena, const FitRequest* request, isize threads
) noexcept nogil:
    """Take the scratch that the threads share, and choose how wide and how to write a chunk."""
    cdef const Job* job = &request.job
    cdef Basis* basis = &batch.basis
    cdef SharedDesign* shared = &batch.shared
    batch.request = request
    lay_out_shared(shared, arena, request)
    if shared.variety != OWN_WEIGHTS and not has_own_ridge(request):
        shared.design.job.shape.k = shared.series  # Q's reflectors are then stored for so many
    lay_out_bare_basis(basis, arena, &shared.design, shared.variety, threads)
    basis.own_ridge = has_own_ridge(request)
    basis.zero_or_one |= has_own_flags(request) and basis.n > FEW_COLUMNS
    if suits_tables(basis.rows, basis.n, shared.variety):
        lay_out_tables(basis, arena)
        basis.design = basis.q if basis.own_ridge else take_table(arena, basis.rows, basis.n)
    batch.writing = TOGETHER
    if shared.as_systems and has(job.options, COV_FACTOR):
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
        form_basis(basis, batch.system)
        if stopped(job.team):
            return
        if basis.treatment != PROJECTED and not shared.as_systems:
            answer_system(design_fit, batch.system)  # the matrix engine takes all columns of b
            continue
        if basis.treatment != UNSHARED:
            start_answer(design_fit, batch.system)
        spread_series(&tasks, batch.first, batch.stop, cycles, batch.width * LANES, 1)


cdef inline bint can_share(const FitRequest* request, Variety variety) noexcept nogil:
    """Tell whether the factors of a design of this shape can serve any of its series."""
    cdef Shape shape = request.job.shape
    cdef bint damped = has(request.job.options, RIDGE)
    if has_own_ridge(request):
        return (variety != OWN_WEIGHTS or has_own_flags(request)) and suits_tables(
            shape.m, shape.n, variety
        )
    cdef isize rows = shape.m + (shape.n if damped else 0)
    if suits_tables(rows, shape.n, variety):
        return True
    # Complete series can still be reflected. Columns of b need no help with that.
    return (
        variety != OWN_WEIGHTS and shape.k == 1 and strip_fits(rows)
        and not (damped and shape.n > shape.m)
    )


cdef public isize fit_series(Job* job, char* scratch, isize capacity) noexcept nogil:
    """Decline unless sharing is possible and pays; otherwise launch the designs one at a time."""
    cdef FitRequest* request = <FitRequest*>job
    cdef Shape shape = job.shape
    cdef bint few = shape.systems * shape.k < FEWEST_SERIES and shape.n < FEWEST_LARGE_COLUMNS
    if shape.systems * shape.k == 0 or few and not job.must_accept:
        return DECLINED
    cdef isize series = count_series(request)
    cdef Variety variety = variety_of(request)
    cdef double cycles = series * series_cycles(shape, variety)
    if series < min(2, shape.systems * shape.k) or shape.m == 0 or shape.n == 0:
        return DECLINED
    if not can_share(request, variety):
        return DECLINED
    if not job.must_accept and (
        not basis_pays(job, series) or shape.k != 1 and series < SERIES_PER_COLUMN * shape.n
    ):
        return DECLINED
    if capacity > 0:
        note_spacing(request)
    cdef Items designs = single_items(shape.systems * shape.k // series, cycles + MATRIX_CYCLES)
    return launch(job, fit_designs, designs, scratch, capacity)
