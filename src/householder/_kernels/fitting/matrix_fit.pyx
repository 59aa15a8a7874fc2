"""Loads, decomposes and solves one matrix, and streams its right-hand sides past it."""

from ..base.arena cimport Arena, pieces, take
from ..base.job cimport Job, Shape
from ..base.options cimport ALREADY_TRIANGULAR, RIDGE, has
from ..base.tasks cimport stopped
from ..base.tuning cimport LOADED_ENTRIES, LOADED_ROWS
from ..base.views cimport View, isize
from ..qr.blocked cimport COLUMN_PIVOTS, lay_out_blocked
from ..qr.multiply cimport BY_ADJOINT
from ..qr.panel_q cimport apply_stored, split_columns, store_q
from ..qr.pivoted cimport FORWARD, permute
from ..qr.scaling cimport (
    TARGET,
    ZERO_EXPONENT,
    Power,
    RowScales,
    highest_of,
    is_nonfinite,
    measure_columns,
    normalise_columns,
    power,
    scale_column,
    scale_into_range,
    scaled,
    take_row_scales,
    unscaled_rows,
)
from ..qr.side_chunks cimport Chunk, lay_out_columns, stream_columns
from ..rank.decomposition cimport decompose, find_unpivoted_rank
from ..rank.factors cimport (
    ANOTHER_TRY,
    FIRST_TRY,
    Decomposition,
    Factors,
    lay_out_decomposition,
    multiply,
    needs_least_norm,
)
from ..rank.faint_ridge cimport inverses_for_leverage
from ..rank.least_norm cimport solve_columns
from ..rank.rule cimport least_rank
from ..simd.pack cimport *
from ..steps.back_substitution cimport upper_triangle
from ..steps.sums cimport sum_of_squares
from ..tiles.gather cimport scatter
from ..tiles.matrix cimport as_view, set_entry
from ..tiles.tile cimport (
    Lanes,
    fill,
    highest_lane,
    over_columns,
    over_systems,
    row_length,
    sum_of_lanes,
)
from .loader cimport (
    Loader,
    count_of,
    has_row_scales,
    has_too_few_rows,
    lay_out_loader,
    reset_tally,
    start_loader,
    use_known_counts,
)
from .matrix_fit cimport MatrixFit, splits_columns
from .polynomial cimport shift_basis
from .request cimport FitRequest
from .ridge cimport find_ridge_roots
from .row_source cimport RowSource, aim_lane
from .solution cimport RightHandSides, Solution, unknown_exponent
from .weighted_rows cimport load_rows
from .writer cimport lay_out_writer, write_sides, write_systems

# What a pass over the matrix is for.
cdef enum Reading:
    MEASURING  # its columns' exponents
    STORING


cdef public outlined lay_out_matrix_fit(
    MatrixFit* work, Arena* arena, const FitRequest* request, isize threads, isize own
) noexcept nogil:
    """Lay out the four stages for the matrix engine."""
    cdef const Job* job = &request.job
    cdef isize m = job.shape.m, n = job.shape.n, rows = m + (n if has(job.options, RIDGE) else 0)
    work.rows, work.lane_rows = rows, pieces(m, LANES)
    work.block = max(1, min(work.lane_rows, <isize>LOADED_ROWS, LOADED_ENTRIES // (n + 1)))
    start_loader(&work.loader, job, &request.rows, &request.plan)
    lay_out_loader(&work.loader, arena, work.block)
    lay_out_blocked(
        &work.blocked, arena, max(rows, n) if needs_least_norm(job) else rows, n, min(rows, n),
        COLUMN_PIVOTS, job.team, threads,
    )
    lay_out_decomposition(
        &work.pivoted, arena, job, &request.rule, &request.rows.a, rows + LANES, &work.blocked
    )
    lay_out_writer(&work.writer, arena, request)
    lay_out_columns(&work.columns, arena, job, &request.rows.b, rows, n, min(rows, n), own, threads)
    work.pivoted.exponents = <reals*>take(arena, n, sizeof(reals))
    work.solution.unscalings = <Power*>take(arena, n, sizeof(Power))
    work.block_exponents = <reals*>take(arena, n, sizeof(reals))
    work.tile = <pack*>take(arena, work.block * row_length(n + 1), sizeof(pack))
    work.ridge = take_row_scales(arena, rows - m)
    work.scales = unscaled_rows()
    if has_row_scales(&work.loader):
        work.scales = take_row_scales(arena, rows + LANES)
    work.pivoted.data_rows = min(m, n) if splits_columns(work) else m
    work.solution.exponents, work.solution.tally = work.pivoted.exponents, &work.tally
    work.solution.axis = NULL


cdef inline void count_rows(MatrixFit* work, isize system) noexcept nogil:
    """Add up the lanes' counts, since all of them have read rows of the same system."""
    cdef Lanes lanes = over_systems(system, system + 1)
    cdef double count = 0
    cdef int lane
    for lane in range(LANES):
        count += work.tally.count[lane]
    for lane in range(LANES):
        work.tally.count[lane] = count
    use_known_counts(&work.loader, &lanes, &work.tally)


cdef inline void read_matrix(MatrixFit* work, isize system, Reading reading) noexcept nogil:
    """Load all the rows of a system, with a run of them in each lane, and measure or store them."""
    cdef Loader* loader = &work.loader
    cdef Decomposition* pivoted = &work.pivoted
    cdef RowScales scales = loader.scales if has_row_scales(loader) else unscaled_rows()
    cdef View target = as_view(pivoted.first.matrix, work.lane_rows * LANES)
    cdef isize i, c, lane, rows, start, row = 0, n = pivoted.n, ld = row_length(n + 1)
    cdef isize k = 1 if loader.omit else 0  # then b's one column has a say in which rows are used
    cdef RowSource source
    for lane in range(LANES):
        start = lane * work.lane_rows
        aim_lane(&source, lane, system, start, 0, min(work.lane_rows, loader.shape.m - start))
    reset_tally(&work.tally)
    while row < work.lane_rows and not (row and stopped(loader.team)):
        rows = min(work.block, work.lane_rows - row)
        load_rows(loader, &source, row, rows, k, work.tile, ld, &work.tally, NULL)
        if reading == STORING:
            for c in range(n):
                scale_column(work.tile + c, ld, rows, scales, -pivoted.exponents[c])
                pivoted.lengths[c] = pivoted.lengths[c] + sum_of_squares(work.tile + c, ld, rows)
            scatter(&target, &source.lanes, row, rows, n, work.tile, ld, ALL_LANES)
        else:
            measure_columns(work.tile, ld, rows, n, scales, work.block_exponents)
            for c in range(n):
                pivoted.exponents[c] = larger(pivoted.exponents[c], work.block_exponents[c])
            if scales.roots != NULL:
                for i in range(rows):
                    for lane in range(LANES):
                        start = source.starts[lane] + row + i
                        work.scales.roots[start] = splat(lanes_of(scales.roots + i)[lane])
                        work.scales.shifts[start] = splat(lanes_of(scales.shifts + i)[lane])
        row += rows
    count_rows(work, system)


cdef inline void load_ridge_column(MatrixFit* work, isize c) noexcept nogil:
    """Fill work.tile with column c of a polynomial's rows for ridge, as `load_ridge` forms them."""
    cdef isize j, n = work.pivoted.n
    fill(work.tile, 1, n, 1, constant(0))
    work.tile[c] = constant(1)
    shift_basis(work.solution.axis, work.tile, 1, c + 1, 1, NULL)
    for j in range(c + 1):
        work.tile[j] = keep(work.ridge.roots[j] > splat(0), work.tile[j])


cdef inline void measure_ridge(MatrixFit* work, isize system) noexcept nogil:
    """Find the scales of the rows for ridge, and start the columns' exponents from theirs."""
    cdef Lanes lanes = over_systems(system, system + 1)
    cdef RowScales ridge = work.ridge
    cdef isize c
    find_ridge_roots(&work.loader, &lanes, ridge)
    for c in range(work.pivoted.n):
        if work.solution.axis != NULL:
            ridge.shifts[c] = ridge.shifts[c] - work.solution.axis.exponent * splat(<double>c)
            load_ridge_column(work, c)
            measure_columns(work.tile, 1, c + 1, 1, ridge, work.pivoted.exponents + c)
        elif bits(ridge.roots[c] > splat(0)):
            work.pivoted.exponents[c] = ridge.shifts[c] - splat(TARGET)


cdef inline reals store_ridge_column(MatrixFit* work, isize c) noexcept nogil:
    """Append column c of the rows for ridge, scaled, and return its sum of squares."""
    cdef isize i, n = work.pivoted.n
    cdef reals exponent = work.pivoted.exponents[c]
    if work.solution.axis != NULL:
        load_ridge_column(work, c)
        scale_column(work.tile, 1, c + 1, work.ridge, -exponent)
    else:
        fill(work.tile, 1, n, 1, constant(0))
        work.tile[c] = as_pack(scaled(work.ridge.roots[c], work.ridge.shifts[c] - exponent))
    for i in range(n):
        set_entry(work.pivoted.first.matrix, work.rows - n + i, c, work.tile[i])
    return sum_of_squares(work.tile, 1, c + 1)


cdef public outlined find_exponents(MatrixFit* work, isize system) noexcept nogil:
    """Start from the ridge's exponents, measure the rows, and take the highest of any lane."""
    cdef reals* exponents = work.pivoted.exponents
    cdef isize c
    for c in range(work.pivoted.n):
        exponents[c] = splat(ZERO_EXPONENT)
    if work.loader.damped:
        measure_ridge(work, system)
    read_matrix(work, system, MEASURING)
    for c in range(work.pivoted.n):
        exponents[c] = highest_lane(exponents[c])


cdef public outlined store_matrix(MatrixFit* work, isize system) noexcept nogil:
    """Store the rows, and append those for ridge."""
    cdef Decomposition* pivoted = &work.pivoted
    cdef reals penalty = splat(0)
    cdef isize c
    for c in range(pivoted.n):
        pivoted.lengths[c] = splat(0)
    read_matrix(work, system, STORING)
    for c in range(pivoted.n):
        if work.loader.damped:
            penalty = store_ridge_column(work, c)
        pivoted.lengths[c] = root(penalty + sum_of_lanes(pivoted.lengths[c]))


cdef public outlined reflect_sides(MatrixFit* work, Chunk* chunk) noexcept nogil:
    """Multiply by Q's stored panels if there are any, and else by one reflector at a time."""
    cdef isize i, c, m = work.loader.shape.m, ld = chunk.ld, width = chunk.width
    cdef Factors* factors = &work.pivoted.first
    for c in range(width):
        chunk.rss[c] = splat(0)
    if work.scales.roots != NULL:
        for i in range(m):
            if bits(work.scales.roots[i] == splat(0)):
                fill(chunk.b + i * ld, ld, 1, width, constant(0))
    if work.loader.weighted or work.loader.equilibrated:
        normalise_columns(chunk.b, ld, m, width, work.scales, chunk.exponents)
    else:  # the rows that are kept have a scale of 1
        scale_into_range(chunk.b, ld, m, width, chunk.exponents, chunk.rss)
    fill(chunk.b + m * ld, ld, work.rows - m, width, constant(0))
    if bits(work.solution.nonfinite):
        return
    if work.columns.q.count:
        permute(&factors.row_swaps, chunk.b, ld, width, 1, FORWARD)
    if splits_columns(work):
        split_columns(
            work.columns.q.panels, chunk.b, ld, width, chunk.products, chunk.rss, chunk.ahead
        )
    elif work.columns.q.count:
        apply_stored(&work.columns.q, chunk.b, ld, width, chunk.products, BY_ADJOINT, chunk.ahead)
    else:
        multiply(factors, chunk.b, ld, width, BY_ADJOINT, chunk.ahead)
    if not splits_columns(work):
        for c in range(width):
            chunk.rss[c] = splat(0)


cdef public outlined solve_scaled(MatrixFit* work, Chunk* chunk) noexcept nogil:
    """Reflect the chunk, and substitute. A matrix with NaN or Inf leaves zeros for the writer."""
    cdef isize ld = chunk.ld, width = chunk.width
    reflect_sides(work, chunk)
    if bits(work.solution.nonfinite):
        fill(chunk.x, width, work.pivoted.n, width, constant(0))
        return
    solve_columns(
        &work.pivoted, chunk.b, ld, width, chunk.x, chunk.spare,
        only_if(work.writer.out.rss.data != NULL, chunk.rss),
    )


cdef inline void solve_chunk(void* context, Chunk* chunk) noexcept nogil:
    """Solve for one chunk of right-hand sides, and write its results."""
    cdef MatrixFit* work = <MatrixFit*>context
    cdef RightHandSides sides = RightHandSides(
        chunk.x, chunk.spare, chunk.width, chunk.rss, chunk.exponents, NULL
    )
    solve_scaled(work, chunk)
    write_sides(&work.writer, &work.solution, &sides, &chunk.lanes, ALL_LANES)


cdef inline void decompose_system(MatrixFit* work, isize system) noexcept nogil:
    """Store and decompose the matrix, as often as it takes, and store its Q in panels.

    It needs `find_exponents` to have run.
    """
    cdef Shape shape = work.loader.shape
    cdef Decomposition* pivoted = &work.pivoted
    cdef reals count = count_of(&work.tally)
    cdef isize i
    pivoted.lanes = over_systems(system, system + 1)
    pivoted.least_rank = least_rank(pivoted.rule, &pivoted.lanes)
    if pivoted.weighted:
        for i in range(shape.m):
            pivoted.levels[i] = work.scales.shifts[i]
    store_matrix(work, system)
    if has(work.writer.options, ALREADY_TRIANGULAR) and shape.k == 0:
        # Only its rank is wanted, and that is usually full.
        find_unpivoted_rank(pivoted, shape.n, count, count)
        if bits(pivoted.rank == splat(<double>shape.n)):
            return
    decompose(pivoted, work.rows, count, FIRST_TRY)
    while not pivoted.done:
        store_matrix(work, system)
        decompose(pivoted, work.rows, count, ANOTHER_TRY)
    if not stopped(pivoted.team):
        store_q(
            &work.columns.q, pivoted.first.matrix, pivoted.first.reflectors, work.rows,
            pivoted.first.steps,
        )


cdef public outlined prepare_system(MatrixFit* work, isize system) noexcept nogil:
    """Find the exponents, which also show NaN and Inf, and decompose a finite matrix."""
    find_exponents(work, system)
    work.solution.nonfinite = is_nonfinite(highest_of(work.pivoted.exponents, work.pivoted.n))
    work.pivoted.rank = splat(0)
    if not bits(work.solution.nonfinite):
        decompose_system(work, system)


cdef public outlined start_answer(MatrixFit* work, isize system) noexcept nogil:
    """Describe the decomposition as a Solution, and pass that to the writer."""
    cdef Decomposition* pivoted = &work.pivoted
    cdef Solution* solution = &work.solution
    cdef Lanes lanes = over_columns(system, 0, work.loader.shape.k)
    cdef isize j, n = pivoted.n
    solution.rank, solution.too_few_rows = pivoted.rank, has_too_few_rows(&work.loader, &work.tally)
    solution.r = upper_triangle(
        pivoted.first.matrix, <isize>lanes_of(&pivoted.rank)[0], pivoted.first.inverses
    )
    solution.order = only_if(not bits(solution.nonfinite), &pivoted.first.column_swaps)
    solution.eliminated = solution.order != NULL and pivoted.eliminating
    for j in range(n):
        solution.unscalings[j] = power(unknown_exponent(solution, j))
    if solution.order != NULL:
        solution.r.inverses = inverses_for_leverage(pivoted, count_of(&work.tally))
    write_systems(&work.writer, solution, &lanes, ALL_LANES)
    solution.r.inverses = pivoted.first.inverses


cdef public outlined answer_system(MatrixFit* work, isize system) noexcept nogil:
    """Write the shared results, and then solve and write each chunk of right-hand sides."""
    if not stopped(work.pivoted.team):
        start_answer(work, system)
        stream_columns(&work.columns, system, solve_chunk, work)
