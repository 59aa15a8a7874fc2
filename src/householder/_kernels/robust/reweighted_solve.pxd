"""One solve of a loop: least squares on the caller's rows, under weights that lie in scratch.

It writes each system's x and rank to the caller's results, as an ordinary fit does.
"""

from libc.string cimport memset

from ..base.arena cimport Arena, take
from ..base.job cimport LEAST_SQUARES, Report
from ..base.options cimport MIN_ROWS, RCOND, RIDGE, WEIGHTS, has, option
from ..base.views cimport isize
from ..fitting.request cimport FitRequest, Outputs
from ..fitting.tile_fit cimport (
    TileFit,
    aim_tile_at,
    fit_aimed_tiles,
    fit_all_pivoted,
    lay_out_tile_fit,
    replace_weights,
)
from ..simd.pack cimport *
from ..tiles.convert cimport read_entry
from ..tiles.gather cimport gather
from ..tiles.tile cimport Lanes

ctypedef struct ReweightedSolve:
    FitRequest request
    Report report
    TileFit fit
    reals* ridge  # each column's penalty, in the units of the weights; or NULL


cdef inline void lay_out_reweighted_solve(
    ReweightedSolve* solve, Arena* arena, const FitRequest* request, pack* weights
) noexcept nogil:
    """Set up a plain weighted fit of the request's rows, which reads its m weights from `weights`.
    """
    cdef FitRequest* own = &solve.request
    own[0] = request[0]
    own.job.operation, own.job.report = LEAST_SQUARES, &solve.report
    own.job.options &= option(RIDGE) | option(RCOND)
    own.job.options |= option(WEIGHTS) | option(MIN_ROWS)
    own.rows.min_rows = 1
    memset(&own.out, 0, sizeof(Outputs))
    own.out.x, own.out.rank = request.out.x, request.out.rank
    lay_out_tile_fit(&solve.fit, arena, own, 1)
    solve.ridge = NULL
    if has(own.job.options, RIDGE):
        solve.ridge = <reals*>take(arena, own.job.shape.n, sizeof(reals))
    replace_weights(&solve.fit, weights, solve.ridge)


cdef inline void load_own_ridge(
    ReweightedSolve* solve, isize lane, isize system, double unit
) noexcept nogil:
    """Load one lane's ridge, if there is any, for weights that were divided by unit²."""
    cdef isize j
    if solve.ridge != NULL:
        for j in range(solve.request.job.shape.n):
            lanes_of(solve.ridge + j)[lane] = <real>min(
                read_entry(&solve.request.rows.ridge, system, j) / unit / unit, 1 / <double>TINY
            )


cdef inline void solve_by_reflections(
    ReweightedSolve* solve, const Lanes* lanes, unsigned chosen, unsigned pivoted, pack* x
) noexcept nogil:
    """Set x to the chosen lanes' solutions, or to NaN where no row has any weight.

    Those that are also `pivoted` are scaled and pivoted, whatever the guard would say.
    """
    aim_tile_at(&solve.fit, lanes)
    if chosen & ~pivoted:
        fit_aimed_tiles(&solve.fit, 0, 1, chosen & ~pivoted)
    if chosen & pivoted:
        fit_all_pivoted(&solve.fit, chosen & pivoted)
    gather(&solve.request.out.x, lanes, 0, solve.request.job.shape.n, 1, x, 1)
