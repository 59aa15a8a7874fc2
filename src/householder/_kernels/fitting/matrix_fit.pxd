"""Fits one matrix at a time, always scaled and pivoted, with its right-hand sides in the lanes."""

from ..base.arena cimport Arena, pieces, take
from ..base.job cimport Job, Shape
from ..base.options cimport ALREADY_TRIANGULAR, RIDGE, has
from ..base.requests cimport FitRequest
from ..base.tasks cimport stopped
from ..base.tuning cimport LOADED_ENTRIES, LOADED_ROWS
from ..base.views cimport View, isize
from ..qr.blocked cimport COLUMN_PIVOTS, Blocked, lay_out_blocked
from ..qr.multiply cimport BY_ADJOINT
from ..qr.panel_q cimport apply_stored, split_columns, store_q
from ..qr.pivoted cimport FORWARD, permute
from ..qr.scaling cimport (
    TARGET,
    ZERO_EXPONENT,
    Power,
    RowScales,
    highest_of,
    is_poisoned,
    measure_columns,
    normalise_columns,
    power,
    scale_column,
    scaled,
    tame_columns,
    unscaled_rows,
)
from ..qr.side_chunks cimport Chunk, Columns, lay_out_columns, stream_columns
from ..rank.decomposition cimport choose_metrics, decompose, judge_rank
from ..rank.factors cimport (
    ANOTHER_TRY,
    FIRST_TRY,
    Decomposition,
    Factors,
    lay_out_decomposition,
    multiply,
    needs_least_norm,
)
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
    Tally,
    count_of,
    has_row_scales,
    is_starved,
    lay_out_loader,
    reset_tally,
    start_loader,
    use_known_counts,
)
from .ridge cimport find_ridge_roots
from .solution cimport Sides, Solution, unknown_exponent
from .source cimport Source, aim_lane
from .weighted_rows cimport load_rows
from .writer cimport Writer, lay_out_writer, write_sides, write_systems

cdef enum Reading:
    MEASURING  # its columns' exponents
    STORING

ctypedef struct MatrixFit:
    Loader loader
    Blocked blocked
    Decomposition careful
    Solution solution
    Writer writer
    Columns columns
    isize rows  # with those for ridge
    Tally tally
    RowScales scales  # of every row, for the right-hand sides
    RowScales ridge
    # The matrix is loaded in blocks, with a stretch of its rows in each lane.
    isize stretch, block
    pack* tile
    reals* found


cdef inline RowScales take_row_scales(Arena* arena, isize rows) noexcept nogil:
    cdef reals* roots = <reals*>take(arena, rows, sizeof(reals))
    return RowScales(roots, <reals*>take(arena, rows, sizeof(reals)))


cdef inline compiled_once lay_out_matrix_fit(
    MatrixFit* work, Arena* arena, const FitRequest* request, isize threads, isize own
) noexcept nogil:
    """A chunk's step gets `own` packs for each pack of its columns."""
    cdef const Job* job = &request.job
    cdef isize m = job.shape.m, n = job.shape.n, rows = m + (n if has(job.options, RIDGE) else 0)
    work.rows, work.stretch = rows, pieces(m, LANES)
    work.block = max(1, min(work.stretch, <isize>LOADED_ROWS, LOADED_ENTRIES // (n + 1)))
    start_loader(&work.loader, job, &request.rows, &request.plan)
    lay_out_loader(&work.loader, arena, work.block)
    lay_out_blocked(
        &work.blocked, arena, max(rows, n) if needs_least_norm(job) else rows, n, min(rows, n),
        COLUMN_PIVOTS, job.team, threads,
    )
    lay_out_decomposition(
        &work.careful, arena, job, &request.rule, &request.rows.a, rows + LANES, &work.blocked
    )
    lay_out_writer(&work.writer, arena, job, &request.out, &request.triangles)
    lay_out_columns(&work.columns, arena, job, &request.rows.b, rows, n, min(rows, n), own, threads)
    work.careful.exponents = <reals*>take(arena, n, sizeof(reals))
    work.solution.factors = <Power*>take(arena, n, sizeof(Power))
    work.found = <reals*>take(arena, n, sizeof(reals))
    work.tile = <pack*>take(arena, work.block * row_length(n + 1), sizeof(pack))
    work.ridge = take_row_scales(arena, rows - m)
    work.scales = unscaled_rows()
    if has_row_scales(&work.loader):
        work.scales = take_row_scales(arena, rows + LANES)
    work.careful.data_rows = min(m, n) if splits_columns(work) else m
    work.solution.exponents, work.solution.tally = work.careful.exponents, &work.tally
    work.solution.axis = NULL


cdef inline void read_matrix(MatrixFit* work, isize system, Reading reading) noexcept nogil:
    cdef Loader* loader = &work.loader
    cdef Decomposition* careful = &work.careful
    cdef RowScales scales = loader.scales if has_row_scales(loader) else unscaled_rows()
    cdef View target = as_view(careful.first.matrix, work.stretch * LANES)
    cdef isize i, c, lane, rows, start, row = 0, n = careful.n, ld = row_length(n + 1)
    cdef isize k = 1 if loader.omit else 0  # then b's one column has a say in which rows are used
    cdef Source source
    for lane in range(LANES):
        start = lane * work.stretch
        aim_lane(&source, lane, system, start, 0, min(work.stretch, loader.shape.m - start))
    reset_tally(&work.tally)
    while row < work.stretch and not (row and stopped(loader.team)):
        rows = min(work.block, work.stretch - row)
        load_rows(loader, &source, row, rows, k, work.tile, ld, &work.tally, NULL)
        if reading == STORING:
            for c in range(n):
                scale_column(work.tile + c, ld, rows, scales, -careful.exponents[c])
                careful.lengths[c] = careful.lengths[c] + sum_of_squares(work.tile + c, ld, rows)
            scatter(&target, &source.lanes, row, rows, n, work.tile, ld, ALL_LANES)
        else:
            measure_columns(work.tile, ld, rows, n, scales, work.found)
            for c in range(n):
                careful.exponents[c] = larger(careful.exponents[c], work.found[c])
            for i in range(rows if scales.roots != NULL else 0):
                for lane in range(LANES):
                    start = source.starts[lane] + row + i
                    work.scales.roots[start] = splat(lanes_of(scales.roots + i)[lane])
                    work.scales.shifts[start] = splat(lanes_of(scales.shifts + i)[lane])
        row += rows
    count_rows(work, system)


cdef inline void count_rows(MatrixFit* work, isize system) noexcept nogil:
    cdef Lanes lanes = over_systems(system, system + 1)
    cdef double count = 0
    cdef int lane
    for lane in range(LANES):
        count += work.tally.count[lane]
    for lane in range(LANES):
        work.tally.count[lane] = count
    use_known_counts(&work.loader, &lanes, &work.tally)


cdef inline compiled_once find_exponents(MatrixFit* work, isize system) noexcept nogil:
    cdef Lanes lanes = over_systems(system, system + 1)
    cdef reals* exponents = work.careful.exponents
    cdef isize c
    if work.loader.damped:
        find_ridge_roots(&work.loader, &lanes, work.ridge)
    for c in range(work.careful.n):
        exponents[c] = splat(ZERO_EXPONENT)
        if work.loader.damped and bits(work.ridge.roots[c] > splat(0)):
            exponents[c] = work.ridge.shifts[c] - splat(TARGET)
    read_matrix(work, system, MEASURING)
    for c in range(work.careful.n):
        exponents[c] = highest_lane(exponents[c])


cdef inline void store_matrix(MatrixFit* work, isize system) noexcept nogil:
    cdef Decomposition* careful = &work.careful
    cdef reals penalty = splat(0)
    cdef isize i, c, m = work.loader.shape.m
    for c in range(careful.n):
        careful.lengths[c] = splat(0)
    read_matrix(work, system, STORING)
    for c in range(careful.n):
        if work.loader.damped:
            penalty = scaled(work.ridge.roots[c], work.ridge.shifts[c] - careful.exponents[c])
        for i in range(work.rows - m):
            set_entry(careful.first.matrix, m + i, c, as_pack(penalty) if i == c else constant(0))
        careful.lengths[c] = root(mul_add(penalty, penalty, sum_of_lanes(careful.lengths[c])))


cdef inline bint splits_columns(MatrixFit* work) noexcept nogil:
    return work.columns.q.count == 1 and not work.loader.damped


cdef inline compiled_once reflect_sides(MatrixFit* work, Chunk* chunk) noexcept nogil:
    """Scale chunk.b and multiply it by Qᴴ. A split leaves the lower rows' sums in chunk.rss."""
    cdef isize i, c, m = work.loader.shape.m, ld = chunk.ld, width = chunk.width
    cdef Factors* factors = &work.careful.first
    for c in range(width):
        chunk.rss[c] = splat(0)
    if work.scales.roots == NULL:
        tame_columns(chunk.b, ld, m, width, chunk.exponents, chunk.rss)
    else:
        for i in range(m):
            if bits(work.scales.roots[i] == splat(0)):
                fill(chunk.b + i * ld, ld, 1, width, constant(0))
        normalise_columns(chunk.b, ld, m, width, work.scales, chunk.exponents)
    fill(chunk.b + m * ld, ld, work.rows - m, width, constant(0))
    if bits(work.solution.poisoned):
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
    for c in range(0 if splits_columns(work) else width):
        chunk.rss[c] = splat(0)


cdef inline compiled_once solve_scaled(MatrixFit* work, Chunk* chunk) noexcept nogil:
    """From chunk.b to chunk.x, which stays in the units of the scaled columns."""
    cdef isize ld = chunk.ld, width = chunk.width
    reflect_sides(work, chunk)
    if bits(work.solution.poisoned):
        fill(chunk.x, width, work.careful.n, width, constant(0))
        return
    solve_columns(
        &work.careful, chunk.b, ld, width, chunk.x, chunk.spare,
        only_if(work.writer.out.rss.data != NULL, chunk.rss),
    )


cdef inline void solve_chunk(void* context, Chunk* chunk) noexcept nogil:
    cdef MatrixFit* work = <MatrixFit*>context
    cdef Sides sides = Sides(chunk.x, chunk.spare, chunk.width, chunk.rss, chunk.exponents, NULL)
    solve_scaled(work, chunk)
    write_sides(&work.writer, &work.solution, &sides, &chunk.lanes, ALL_LANES)


cdef inline compiled_once decompose_system(MatrixFit* work, isize system) noexcept nogil:
    """Once its exponents are found."""
    cdef Shape shape = work.loader.shape
    cdef Decomposition* careful = &work.careful
    cdef reals count = count_of(&work.tally)
    cdef isize i
    careful.lanes = over_systems(system, system + 1)
    careful.least_rank = least_rank(careful.rule, &careful.lanes)
    for i in range(shape.m if careful.weighted else 0):
        careful.levels[i] = work.scales.shifts[i]
    store_matrix(work, system)
    if has(work.writer.options, ALREADY_TRIANGULAR) and shape.k == 0:
        choose_metrics(careful, count)  # only its rank is wanted, and that is usually whole
        judge_rank(careful, shape.n, count)
        if bits(careful.rank == splat(<double>shape.n)):
            return
    decompose(careful, work.rows, count, FIRST_TRY)
    while not careful.done:
        store_matrix(work, system)
        decompose(careful, work.rows, count, ANOTHER_TRY)
    if not stopped(careful.team):
        store_q(
            &work.columns.q, careful.first.matrix, careful.first.reflectors, work.rows,
            careful.first.steps,
        )


cdef inline void prepare_system(MatrixFit* work, isize system) noexcept nogil:
    find_exponents(work, system)
    work.solution.poisoned = is_poisoned(highest_of(work.careful.exponents, work.careful.n))
    work.careful.rank = splat(0)
    if not bits(work.solution.poisoned):
        decompose_system(work, system)


cdef inline compiled_once start_answer(MatrixFit* work, isize system) noexcept nogil:
    """Complete the solution, and write what the right-hand sides share."""
    cdef Decomposition* careful = &work.careful
    cdef Solution* solution = &work.solution
    cdef Lanes lanes = over_columns(system, 0, work.loader.shape.k)
    cdef isize j, n = careful.n
    solution.rank, solution.starved = careful.rank, is_starved(&work.loader, &work.tally)
    solution.r = upper_triangle(
        careful.first.matrix, <isize>lanes_of(&careful.rank)[0], careful.first.inverses
    )
    solution.order = only_if(not bits(solution.poisoned), &careful.first.column_swaps)
    solution.eliminated = solution.order != NULL and careful.eliminating
    for j in range(n):
        solution.factors[j] = power(unknown_exponent(solution, j))
    write_systems(&work.writer, solution, &lanes, ALL_LANES)


cdef inline compiled_once answer_system(MatrixFit* work, isize system) noexcept nogil:
    if not stopped(work.careful.team):
        start_answer(work, system)
        stream_columns(&work.columns, system, solve_chunk, work)
