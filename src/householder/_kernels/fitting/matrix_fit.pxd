"""Fits one matrix at a time, always scaled and pivoted, with its right-hand sides in the lanes."""

from ..base.arena cimport Arena
from ..base.tasks cimport stopped
from ..base.views cimport View, isize
from ..qr.blocked cimport Blocked
from ..qr.scaling cimport (
    RowScales,
    highest_of,
    is_nonfinite,
    measure_columns,
    scale_column,
    scaled,
    unscaled_rows,
)
from ..qr.side_chunks cimport Chunk, Columns
from ..rank.factors cimport Decomposition
from ..simd.pack cimport *
from ..steps.sums cimport sum_of_squares
from ..tiles.gather cimport scatter
from ..tiles.matrix cimport as_view, set_entry
from ..tiles.tile cimport Lanes, over_systems, row_length, sum_of_lanes
from .loader cimport Loader, Tally, has_row_scales, reset_tally, use_known_counts
from .request cimport FitRequest
from .row_source cimport RowSource, aim_lane
from .solution cimport Solution
from .weighted_rows cimport load_rows
from .writer cimport Writer

cdef enum Reading:
    MEASURING  # its columns' exponents
    STORING

ctypedef struct MatrixFit:
    Loader loader
    Blocked blocked
    Decomposition pivoted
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

cdef extern void lay_out_matrix_fit(
    MatrixFit* work, Arena* arena, const FitRequest* request, isize threads, isize own
) noexcept nogil

cdef extern void find_exponents(MatrixFit* work, isize system) noexcept nogil

cdef extern void reflect_sides(MatrixFit* work, Chunk* chunk) noexcept nogil

cdef extern void solve_scaled(MatrixFit* work, Chunk* chunk) noexcept nogil

cdef extern void decompose_system(MatrixFit* work, isize system) noexcept nogil

cdef extern void start_answer(MatrixFit* work, isize system) noexcept nogil

cdef extern void answer_system(MatrixFit* work, isize system) noexcept nogil


cdef inline void read_matrix(MatrixFit* work, isize system, Reading reading) noexcept nogil:
    cdef Loader* loader = &work.loader
    cdef Decomposition* pivoted = &work.pivoted
    cdef RowScales scales = loader.scales if has_row_scales(loader) else unscaled_rows()
    cdef View target = as_view(pivoted.first.matrix, work.stretch * LANES)
    cdef isize i, c, lane, rows, start, row = 0, n = pivoted.n, ld = row_length(n + 1)
    cdef isize k = 1 if loader.omit else 0  # then b's one column has a say in which rows are used
    cdef RowSource source
    for lane in range(LANES):
        start = lane * work.stretch
        aim_lane(&source, lane, system, start, 0, min(work.stretch, loader.shape.m - start))
    reset_tally(&work.tally)
    while row < work.stretch and not (row and stopped(loader.team)):
        rows = min(work.block, work.stretch - row)
        load_rows(loader, &source, row, rows, k, work.tile, ld, &work.tally, NULL)
        if reading == STORING:
            for c in range(n):
                scale_column(work.tile + c, ld, rows, scales, -pivoted.exponents[c])
                pivoted.lengths[c] = pivoted.lengths[c] + sum_of_squares(work.tile + c, ld, rows)
            scatter(&target, &source.lanes, row, rows, n, work.tile, ld, ALL_LANES)
        else:
            measure_columns(work.tile, ld, rows, n, scales, work.found)
            for c in range(n):
                pivoted.exponents[c] = larger(pivoted.exponents[c], work.found[c])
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


cdef inline void store_matrix(MatrixFit* work, isize system) noexcept nogil:
    cdef Decomposition* pivoted = &work.pivoted
    cdef reals penalty = splat(0)
    cdef isize i, c, m = work.loader.shape.m
    for c in range(pivoted.n):
        pivoted.lengths[c] = splat(0)
    read_matrix(work, system, STORING)
    for c in range(pivoted.n):
        if work.loader.damped:
            penalty = scaled(work.ridge.roots[c], work.ridge.shifts[c] - pivoted.exponents[c])
        for i in range(work.rows - m):
            set_entry(pivoted.first.matrix, m + i, c, as_pack(penalty) if i == c else constant(0))
        pivoted.lengths[c] = root(mul_add(penalty, penalty, sum_of_lanes(pivoted.lengths[c])))


cdef inline bint splits_columns(MatrixFit* work) noexcept nogil:
    return work.columns.q.count == 1 and not work.loader.damped


cdef inline void prepare_system(MatrixFit* work, isize system) noexcept nogil:
    find_exponents(work, system)
    work.solution.nonfinite = is_nonfinite(highest_of(work.pivoted.exponents, work.pivoted.n))
    work.pivoted.rank = splat(0)
    if not bits(work.solution.nonfinite):
        decompose_system(work, system)
