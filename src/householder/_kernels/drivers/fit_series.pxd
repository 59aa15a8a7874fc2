"""One design and many series: it is factored once, and the series are fitted in its basis.

Series that the guard rejects are collected, and get their own reflections a tile at a time.
"""

from libc.stdint cimport int64_t

from ..base.arena cimport Arena, pieces, round_up, take
from ..base.job cimport DECLINED, Job, Shape
from ..base.options cimport POLYNOMIAL, RCOND, RIDGE, has
from ..base.requests cimport FitRequest, Outputs
from ..base.tasks cimport items_per_task, spread, stopped, threads_for
from ..base.tuning cimport (
    BASIS_BYTES,
    BASIS_PAYBACK,
    FEWEST_SERIES,
    GROUP,
    LARGEST_TILE,
    MATRIX_CYCLES,
    PRODUCT_CYCLES,
    ROWS_PER_FETCH,
    SERIES_BYTES,
    STRIP,
    TILE_ENTRY_CYCLES,
    TILE_SIDE_CYCLES,
    WIDEST_CHUNK,
)
from ..base.views cimport is_same_for_all, isize
from ..fitting.basis cimport (
    COMPLETE,
    OWN_WEIGHTS,
    Basis,
    Variety,
    basis_bytes,
    count_pairs,
    find_coefficients,
    form_basis,
    lay_out_basis,
)
from ..fitting.basis_products cimport Pace, SeriesStrip, keep_pace
from ..fitting.basis_solve cimport BasisSolver, find_own_triangle, lay_out_basis_solver
from ..fitting.loader cimport Loader, Tally, count_of, start_loader
from ..fitting.matrix_fit cimport MatrixFit, answer_system, prepare_system, start_answer
from ..fitting.series cimport StripFit, fit_strip
from ..fitting.solution cimport Sides, Solution
from ..fitting.tile_fit cimport TileFit, fit_tiles, lay_out_tile_fit, tiles_together
from ..fitting.writer cimport Writer, lay_out_writer, wants_errors, write_sides, write_solution
from ..rank.estimates cimport invert_diagonal
from ..simd.pack cimport *
from ..steps.back_substitution cimport upper_triangle
from ..tiles.gather cimport fill_integers, gather, store_integer
from ..tiles.matrix cimport of_tile
from ..tiles.prefetch cimport Lookahead, add_stream, aim_streams, take_stream
from ..tiles.tile cimport Lanes, fill, first_lanes, over_columns, over_systems, row_length
from .costs cimport tile_cycles
from .fit_lanes cimport note_spacing
from .launch cimport Items, launch, single_items
from .shared_design cimport SharedDesign, count_series, form_powers, lay_out_shared, variety_of

cdef extern from *:
    # No correction mends the covariance, which is good to eps times the weights' condition.
    const double CONDITION_FOR_ERRORS "(HH_DOUBLE ? 1e3 : 2e2)"

# What the threads share.
ctypedef struct Cube:
    const FitRequest* request
    SharedDesign shared
    Basis basis
    isize width  # of a chunk, in packs
    isize system, first, stop  # the design, and its columns in shared.values
    isize per_task

# One thread's scratch.
ctypedef struct SeriesChunk:
    Loader loader
    BasisSolver solver
    SeriesStrip series
    Sides sides
    StripFit* fits
    Lookahead ahead
    isize steps  # of it, for each strip
    pack* triangle  # with the next three, for the errors of series with triangles of their own
    pack* inverses
    pack* own_x
    Writer writer
    TileFit redo
    isize* queue
    isize queued


cdef inline isize series_width(const Basis* basis) noexcept nogil:
    cdef isize strip = STRIP * sizeof(pack)
    cdef isize copies = 2 if basis.variety == OWN_WEIGHTS else 1
    return STRIP * max(1, min(SERIES_BYTES // (copies * basis.rows), <isize>WIDEST_CHUNK) // strip)


cdef inline void lay_out_series(SeriesChunk* chunk, Arena* arena, Cube* cube) noexcept nogil:
    cdef const FitRequest* request = cube.request
    cdef Basis* basis = &cube.basis
    cdef isize n = basis.n, width = cube.width, ld = row_length(width)
    cdef isize entries = round_up(basis.rows, GROUP) * ld, tiles = 1
    cdef isize groups = 2 * pieces(n, GROUP)
    if basis.variety == OWN_WEIGHTS:
        groups = pieces(count_pairs(n), GROUP)
    chunk.steps = groups * pieces(basis.m, ROWS_PER_FETCH)
    cdef isize steps = width // STRIP * chunk.steps
    start_loader(&chunk.loader, &request.job, &request.rows, &request.plan)
    lay_out_basis_solver(&chunk.solver, arena, basis)
    chunk.series = SeriesStrip(<pack*>take(arena, entries, sizeof(pack)), NULL, ld)
    chunk.sides.x = <pack*>take(arena, n * width, sizeof(pack))
    chunk.sides.spare = <pack*>take(arena, n * width, sizeof(pack))
    chunk.sides.rss = <reals*>take(arena, width, sizeof(reals))
    chunk.sides.exponents = <reals*>take(arena, width, sizeof(reals))
    chunk.sides.finished = NULL
    chunk.fits = <StripFit*>take(arena, width // STRIP, sizeof(StripFit))
    chunk.ahead, chunk.queued = Lookahead(NULL), 0
    add_stream(
        &chunk.ahead, take_stream(arena), &cube.shared.values, 1, 0, basis.m, width * LANES, steps
    )
    if basis.variety == OWN_WEIGHTS:
        add_stream(
            &chunk.ahead, take_stream(arena), &cube.shared.weights, 1, 0, basis.m, width * LANES,
            steps,
        )
    if basis.variety != COMPLETE:
        chunk.series.weights = <pack*>take(arena, entries, sizeof(pack))
    if basis.variety != COMPLETE and wants_errors(request.job.options):
        chunk.solver.most_condition = CONDITION_FOR_ERRORS
        chunk.triangle = <pack*>take(arena, n * n, sizeof(pack))
        chunk.inverses = <pack*>take(arena, n, sizeof(pack))
        chunk.own_x = <pack*>take(arena, n, sizeof(pack))
        lay_out_writer(&chunk.writer, arena, &request.job, &request.out, &request.triangles)
    if cube.shared.as_systems:
        tiles = tiles_together(request)
        lay_out_tile_fit(&chunk.redo, arena, request, tiles)
        chunk.redo.stages.loader.listed = chunk.queue = <isize*>take(
            arena, tiles * LANES, sizeof(isize)
        )


cdef inline void empty_queue(SeriesChunk* chunk) noexcept nogil:
    if chunk.queued:
        chunk.redo.stages.loader.shape.systems = chunk.queued
        fit_tiles(&chunk.redo, 0, pieces(chunk.queued, LANES))
    chunk.queued = 0


cdef inline void queue_series(SeriesChunk* chunk, isize system) noexcept nogil:
    chunk.queue[chunk.queued] = system
    chunk.queued += 1
    if chunk.queued == chunk.redo.stages.tiles.count * LANES:
        empty_queue(chunk)


cdef inline unsigned has_own_errors(StripFit* fit, isize c) noexcept nogil:
    return bits(fit.own[c] | (fit.counts[c] == splat(0)))


cdef inline void write_own(
    Cube* cube, SeriesChunk* chunk, isize place, isize system, unsigned chosen
) noexcept nogil:
    """Write the chosen series of one pack, with errors from their own triangles."""
    cdef Solution solution = cube.basis.fit.solution
    cdef Lanes lanes = over_systems(system, cube.stop)
    cdef isize j, n = cube.basis.n
    cdef Sides sides = Sides(
        chunk.own_x, chunk.sides.spare, 1, chunk.sides.rss + place, chunk.sides.exponents + place,
        NULL,
    )
    cdef Tally tally
    find_own_triangle(&cube.basis, &chunk.solver, place % STRIP, chunk.triangle)
    solution.r = upper_triangle(of_tile(chunk.triangle, n), n, chunk.inverses)
    invert_diagonal(solution.r.matrix, n, solution.rank, chunk.inverses)
    for j in range(LANES):
        tally.count[j] = lanes_of(chunk.fits[place // STRIP].counts + place % STRIP)[j]
    solution.tally, solution.starved = &tally, count_of(&tally) == splat(0)
    for j in range(n):
        sides.x[j] = chunk.sides.x[j * chunk.sides.width + place]
    write_solution(&chunk.writer, &solution, &sides, &lanes, chosen)


cdef inline void write_counts(Cube* cube, reals counts, isize column) noexcept nogil:
    cdef Lanes lanes = over_systems(column, cube.stop)
    cdef isize lane
    cdef const Outputs* out = &cube.request.out
    cdef int64_t count = <int64_t>lanes_of(&counts)[0]
    if bits(counts == splat(<double>count)) == ALL_LANES:
        fill_integers(&out.nobs, &lanes, count)
        fill_integers(&out.rank, &lanes, cube.basis.n if count else 0)
        return
    for lane in range(lanes.live):
        count = <int64_t>lanes_of(&counts)[lane]
        store_integer(&out.nobs, column + lane, 0, count)
        store_integer(&out.rank, column + lane, 0, cube.basis.n if count else 0)


cdef inline void fit_chunk(Cube* cube, SeriesChunk* chunk, isize first) noexcept nogil:
    """Fit the series from column `first` on, as far as the chunk is wide."""
    cdef Basis* basis = &cube.basis
    cdef SharedDesign* shared = &cube.shared
    cdef Lanes lanes = over_columns(0 if shared.as_systems else cube.system, first, cube.stop)
    cdef isize c, lane, place, column, used = min(cube.width, pieces(lanes.live, LANES))
    cdef isize width = round_up(used, STRIP), ld = chunk.series.ld
    cdef bint errors = basis.variety != COMPLETE and wants_errors(cube.request.job.options)
    cdef unsigned apart
    cdef Pace pace
    cdef SeriesStrip strip = chunk.series
    cdef StripFit* fit
    gather(&shared.values, &lanes, 0, basis.m, width, strip.values, ld)
    if basis.variety == OWN_WEIGHTS:
        gather(&shared.weights, &lanes, 0, basis.m, width, strip.weights, ld)
    if first + cube.width * LANES < cube.stop:
        aim_streams(&chunk.ahead, lanes.system, 0, first + cube.width * LANES)
    chunk.sides.width = width
    for place from 0 <= place < width by STRIP:
        fit = chunk.fits + place // STRIP
        fit.omitted, strip.values = False, chunk.series.values + place
        if basis.variety != COMPLETE:
            strip.weights = chunk.series.weights + place
        pace = Pace(&chunk.ahead, chunk.steps)
        fit_strip(basis, &chunk.loader, &chunk.solver, strip, fit, &pace)
        keep_pace(&pace, pace.steps)
        find_coefficients(basis, chunk.solver.z, chunk.sides.x + place, width)
        if fit.omitted and not chunk.loader.report.omitted:
            chunk.loader.report.omitted = True
        for c in range(STRIP):
            chunk.sides.rss[place + c] = fit.rss[c]
            chunk.sides.exponents[place + c] = fit.exponents[c]
            column = first + (place + c) * LANES
            if errors and column < cube.stop and has_own_errors(fit, c):
                write_own(cube, chunk, place + c, column, has_own_errors(fit, c))
    write_chunk(cube, chunk, &lanes, used, errors)
    for place in range(used if shared.as_systems else 0):
        fit, column = chunk.fits + place // STRIP, first + place * LANES
        write_counts(cube, fit.counts[place % STRIP], column)
        apart = bits(fit.rejected[place % STRIP]) & first_lanes(cube.stop - column)
        for lane in range(LANES if apart else 0):
            if apart >> lane & 1:
                queue_series(chunk, column + lane)


cdef inline void write_chunk(
    Cube* cube, SeriesChunk* chunk, const Lanes* lanes, isize used, bint errors
) noexcept nogil:
    """Write the series that share the design's triangle, which without errors all may."""
    cdef MatrixFit* design = &cube.basis.fit
    cdef Sides sides = chunk.sides
    cdef Lanes part = lanes[0]
    cdef StripFit* fit
    cdef isize j, place
    cdef unsigned chosen
    if not errors:
        write_sides(&design.writer, &design.solution, &sides, lanes, ALL_LANES)
        return
    sides.x, sides.width = chunk.own_x, 1
    for place in range(used):
        fit = chunk.fits + place // STRIP
        for j in range(cube.basis.n):
            sides.x[j] = chunk.sides.x[j * chunk.sides.width + place]
        chosen = ALL_LANES & ~has_own_errors(fit, place % STRIP)
        if chosen:
            write_sides(&design.writer, &design.solution, &sides, &part, chosen)
        sides.rss, sides.exponents = sides.rss + 1, sides.exponents + 1
        part.column, part.live = part.column + LANES, part.live - LANES


cdef inline void series_task(void* context, isize index, char* scratch) noexcept nogil:
    cdef Cube* cube = <Cube*>context
    cdef Basis* basis = &cube.basis
    cdef Arena arena = Arena(scratch, 0)
    cdef SeriesChunk chunk
    cdef isize first = cube.first + index * cube.per_task, ld, system
    cdef isize stop = min(first + cube.per_task, cube.stop), rows = round_up(basis.rows, GROUP)
    lay_out_series(&chunk, &arena, cube)
    ld = chunk.series.ld
    fill(chunk.series.values + basis.m * ld, ld, rows - basis.m, ld, constant(0))
    if basis.variety != COMPLETE:
        fill(chunk.series.weights + basis.m * ld, ld, rows - basis.m, ld, constant(1))
    while first < stop and not (first > cube.first and stopped(cube.request.job.team)):
        if basis.usable:
            fit_chunk(cube, &chunk, first)
        else:
            for system in range(first, min(first + cube.width * LANES, stop)):
                queue_series(&chunk, system)
        first += cube.width * LANES
    empty_queue(&chunk)


cdef inline double series_cycles(Shape shape, Variety variety) noexcept nogil:
    cdef double products = shape.m * (shape.n + TILE_ENTRY_CYCLES)
    if variety != COMPLETE:
        products *= 1 + shape.n / 4.0
    return (PARTS * PARTS * PRODUCT_CYCLES * products + TILE_SIDE_CYCLES) / LANES


cdef inline void fit_designs(
    Job* job, Arena* arena, isize threads, isize first, isize stop
) noexcept nogil:
    cdef Cube cube
    cdef Basis* basis = &cube.basis
    cdef SharedDesign* shared = &cube.shared
    cdef SeriesChunk unplaced
    cdef Arena measure = Arena(NULL, 0)
    cdef isize design, tasks
    cube.request = <FitRequest*>job
    lay_out_shared(shared, arena, cube.request)
    lay_out_basis(basis, arena, &shared.design, shared.variety, threads)
    cube.width = min(series_width(basis), round_up(pieces(shared.series, LANES), STRIP))
    lay_out_series(&unplaced, &measure, &cube)
    cdef char* scratch = <char*>take(arena, threads, measure.used)
    cdef double cycles = series_cycles(job.shape, shared.variety)
    cube.per_task = round_up(items_per_task(cycles), cube.width * LANES)
    tasks = pieces(shared.series, cube.per_task)
    for design in range(first, stop):
        cube.system = design * shared.series if shared.as_systems else design
        cube.first = cube.system if shared.as_systems else 0
        cube.stop = cube.first + shared.series
        if has(job.options, POLYNOMIAL):
            form_powers(shared, cube.request)
            basis.fit.solution.axis = &shared.axis
            basis.fit.solution.factors = NULL
        prepare_system(&basis.fit, cube.system)
        form_basis(basis)
        if stopped(job.team):
            return
        if not basis.usable and not shared.as_systems:
            answer_system(&basis.fit, cube.system)
            continue
        if basis.usable:
            start_answer(&basis.fit, cube.system)
        spread(
            job.team, series_task, &cube, tasks,
            threads_for(job.team, min(threads, tasks), shared.series * cycles), scratch,
            measure.used,
        )


cdef inline isize fit_series(Job* job, char* scratch, isize capacity) noexcept nogil:
    cdef FitRequest* request = <FitRequest*>job
    cdef Shape shape = job.shape
    if shape.systems * shape.k < (2 if job.insisting else <isize>FEWEST_SERIES):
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
    if not job.insisting and (
        series < max(<isize>FEWEST_SERIES, 0 if variety != COMPLETE else 4 * shape.n)
        or series * tile_cycles(job, shape.m) < BASIS_PAYBACK * LANES * MATRIX_CYCLES
    ):
        return DECLINED
    if capacity > 0:
        note_spacing(request)
    cdef Items designs = single_items(shape.systems * shape.k // series, cycles + MATRIX_CYCLES)
    return launch(job, fit_designs, designs, scratch, capacity)
