"""Sums the sandwich of fits whose terms come a block at a time, each from its own factor W.

Errors alone are sums of the influences' squares. A covariance comes from the scores' triangle.
"""

from ..base.arena cimport Arena
from ..base.options cimport COVARIANCE, has
from ..base.tasks cimport stopped
from ..base.views cimport isize
from ..simd.pack cimport *
from ..tiles.matrix cimport Matrix, entry
from ..tiles.tile cimport fill, lowest_lane, sum_of_lanes
from .meat cimport (
    FoldedScores,
    add_scores,
    clear_folded_scores,
    finish_scores,
    lay_out_folded_scores,
)
from .moving_sums cimport (
    MovingSums,
    lags_for,
    reach_for,
    slide,
    start_moving_sums,
    take_moving_sums,
)
from .request cimport SecondPassRequest
from .row_blocks cimport RowBlocks, rows_of_fit, split_in_runs
from .sandwich_results cimport (
    SandwichWriter,
    aim_writer,
    find_gain,
    lay_out_sandwich_writer,
    write_covariance,
    write_errors,
)
from .term_sums cimport TermSums, add_squares, clear_term_sums, take_term_sums

ctypedef struct OwnSandwich:
    SandwichWriter writer
    bint whole  # the covariance is wanted
    TermSums squares
    FoldedScores scores
    reals unit  # of the scores: about the reciprocal of the noise
    MovingSums windows
    isize lags, reach
    isize done, steps  # how many windows each lane has ended, and must end


cdef inline void lay_out_own_sandwich(
    OwnSandwich* sandwich, Arena* arena, const SecondPassRequest* request
) noexcept nogil:
    """Take one thread's scratch."""
    cdef isize n = request.job.shape.n
    lay_out_sandwich_writer(&sandwich.writer, arena, request)
    sandwich.whole = has(request.job.options, COVARIANCE)
    sandwich.windows = take_moving_sums(arena, n, reach_for(&request.sandwich, request.job.shape.m))
    if sandwich.whole:
        lay_out_folded_scores(&sandwich.scores, arena, n, request.job.team)
    else:
        sandwich.squares = take_term_sums(arena, n, products=False)


cdef inline reals unit_of_scores(SandwichWriter* writer, Matrix cov_factor) noexcept nogil:
    """The largest entry of W over its row's usual error, or 1 if no row has an error."""
    cdef isize j, c, n = writer.request.job.shape.n
    cdef reals size, unit = splat(0)
    for j in range(n):
        for c in range(n):
            size = size_of(entry(cov_factor, j, c)) * writer.units[j]
            unit = choose(size > unit, size, unit)
    return choose(unit > splat(TINY), smaller(unit, splat(1 / TINY)), splat(1))


cdef inline void start_sandwich(
    OwnSandwich* sandwich, RowBlocks* blocks, Matrix callers_cov_factor
) noexcept nogil:
    """Clear the sums, for chosen fits that have the same lags."""
    cdef isize rows = rows_of_fit(blocks, lowest_lane(blocks.chosen))
    aim_writer(&sandwich.writer, &blocks.fits)
    sandwich.lags = lags_for(&blocks.request.sandwich, rows)
    sandwich.reach = reach_for(&blocks.request.sandwich, rows)
    sandwich.done = sandwich.steps = 0
    if sandwich.reach:
        start_moving_sums(&sandwich.windows, sandwich.reach)
        rows = split_in_runs(blocks, sandwich.reach) if blocks.split else blocks.source.rows
        sandwich.steps = rows + sandwich.reach
    if sandwich.whole:
        clear_folded_scores(&sandwich.scores)
        sandwich.unit = unit_of_scores(&sandwich.writer, callers_cov_factor)
    else:
        clear_term_sums(&sandwich.squares)


cdef inline void add_block(
    OwnSandwich* sandwich, RowBlocks* blocks, pack* terms, isize rows
) noexcept nogil:
    """Add the next rows' scores if the covariance is wanted, or else their influences."""
    cdef isize i, j, n = blocks.loader.shape.n, ld = blocks.ld
    cdef reals unit
    if not sandwich.whole:
        for j in range(n):
            unit = sandwich.writer.units[j]
            for i in range(rows):
                terms[i * ld + j] = terms[i * ld + j] * unit
    if sandwich.reach:
        slide(&sandwich.windows, terms, rows, ld)
    if blocks.in_runs:  # a window that reaches back before a run belongs to the lane before
        for i in range(min(rows, sandwich.reach - sandwich.done)):
            for j in range(n):
                terms[i * ld + j] = keep(lane_numbers() == splat(0), terms[i * ld + j])
    sandwich.done += rows
    if sandwich.whole:
        add_scores(&sandwich.scores, terms, rows, ld, sandwich.unit)
    else:
        add_squares(&sandwich.squares, terms, rows, ld)


cdef inline void finish_sandwich(
    OwnSandwich* sandwich, RowBlocks* blocks, Matrix cov_factor, Matrix callers_cov_factor
) noexcept nogil:
    """Slide the windows out past the last row, and write the results of the chosen fits."""
    cdef SandwichWriter* writer = &sandwich.writer
    cdef isize j, rows, n = blocks.loader.shape.n
    cdef reals total, gain = find_gain(writer, sandwich.lags)
    while sandwich.done < sandwich.steps:
        if sandwich.steps - sandwich.done > blocks.block and stopped(blocks.loader.team):
            return
        rows = min(blocks.block, sandwich.steps - sandwich.done)
        fill(blocks.a, blocks.ld, rows, n, constant(0))
        add_block(sandwich, blocks, blocks.a, rows)
    if sandwich.whole:
        write_covariance(
            writer, finish_scores(&sandwich.scores, blocks.split), gain / sandwich.unit, cov_factor,
            callers_cov_factor, blocks.chosen,
        )
        return
    for j in range(n):
        total = sandwich.squares.totals[j].re
        total = sum_of_lanes(total) if blocks.split else total
        writer.errors[j] = root(total) * gain / writer.units[j]
    write_errors(writer, blocks.chosen)
