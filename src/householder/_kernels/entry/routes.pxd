"""The routes: for each, the operations and the options that it supports.

A job goes to the first route that supports all it asks for and does not decline it. A route may
decline a shape that it cannot take and, unless the job has `must_accept`, one that would cost less
elsewhere. The number of threads never enters the choice, so it cannot change a result.
"""

from ..base.job cimport (
    APPLY_Q,
    BOUNDED,
    CURVE,
    DECLINED,
    DIAGNOSE,
    FACTOR,
    LEAST_SQUARES,
    PARTIAL_QR,
    REFINE,
    REFLECT,
    REFLECTOR,
    ROBUST,
    SOLVE,
    SOLVE_FACTORED,
    TAPE,
    TRIANGULAR,
    Job,
    Runner,
)
from ..base.options cimport (
    ADJOINT,
    ALREADY_TRIANGULAR,
    BASIC,
    CENTRED,
    COARSER_ROWS,
    COUNTS,
    COVARIANCE,
    COV_FACTOR,
    ENTRIES,
    ERRORS,
    FROM_PARTS,
    GROUPS,
    INTO_PARTS,
    KNOWN_EXTENTS,
    LEVERAGE,
    LOWER,
    MIN_ROWS,
    OMIT,
    PIVOTING,
    POINT_VARIANCE,
    POLYNOMIAL,
    POSITIVE,
    RCOND,
    RESIDUALS,
    RIDGE,
    ROW_BLOCKS,
    STIFF_ROWS,
    UNIT_DIAGONAL,
    UNSCALED_COVARIANCE,
    UNSCALED_ERRORS,
    WEIGHTS,
    WINDOWS,
    Options,
    option,
)
from ..base.views cimport isize
from ..bounded cimport fit_bounded, fit_bounded_series
from ..curves cimport fit_curve
from ..factor cimport (
    apply_lanes,
    apply_matrix,
    factor_lanes,
    factor_matrix,
    solve_factored,
    unit_reflector,
)
from ..lstsq cimport (
    fit_lanes,
    fit_long_rows,
    fit_matrix,
    fit_parts,
    fit_small,
    fit_wide,
    fit_wide_ridge,
    partial_qr_matrix,
)
from ..robust cimport fit_robust
from ..rolling cimport fit_rolling
from ..shared_design cimport fit_series
from ..solve cimport solve_lanes, solve_matrix
from ..statistics cimport second_pass
from ..streaming cimport fold_series, merge_at_once
from ..tape cimport evaluate_tape

ctypedef struct Route:
    const char* name
    Runner run
    unsigned operations  # a bit for each
    Options options

ctypedef struct Routes:
    Route* first
    int count


cdef inline void add_route(
    Routes* routes, const char* name, Runner run, unsigned operations, Options options
) noexcept nogil:
    """Append a route to the table, or only count it if the table has no room yet."""
    if routes.first != NULL:
        routes.first[routes.count] = Route(name, run, operations, options)
    routes.count += 1


cdef inline void list_routes(Routes* routes) noexcept nogil:
    """Fill in the table, or count it if it has no room yet."""
    cdef unsigned fits = 1 << LEAST_SQUARES, folds = fits | 1 << PARTIAL_QR
    cdef unsigned products = 1 << APPLY_Q | 1 << REFLECT | 1 << TRIANGULAR | 1 << SOLVE_FACTORED
    cdef Options plain = option(RCOND) | option(MIN_ROWS)
    cdef Options model = (
        plain | option(WEIGHTS) | option(OMIT) | option(RIDGE) | option(ERRORS)
        | option(COVARIANCE) | option(UNSCALED_ERRORS) | option(UNSCALED_COVARIANCE)
    )
    cdef Options with_factor = model | option(COV_FACTOR)
    cdef Options merges = (
        option(COUNTS) | option(STIFF_ROWS) | option(COARSER_ROWS) | option(ENTRIES)
        | option(ALREADY_TRIANGULAR)
    )
    cdef Options robust = (
        option(WEIGHTS) | option(RIDGE) | option(RCOND) | option(ERRORS) | option(COVARIANCE)
    )
    cdef Options bounded = (
        option(WEIGHTS) | option(OMIT) | option(RIDGE) | option(MIN_ROWS) | option(COV_FACTOR)
    )
    cdef Options polynomial = option(POLYNOMIAL) | option(CENTRED)
    cdef Options sources = polynomial | option(GROUPS)
    cdef Options stages = option(INTO_PARTS) | option(FROM_PARTS) | option(KNOWN_EXTENTS)
    cdef Options factors = option(PIVOTING) | option(POSITIVE)
    cdef Options sides = (
        option(PIVOTING) | option(LOWER) | option(UNIT_DIAGONAL) | option(ADJOINT) | option(BASIC)
    )
    cdef Options windows = option(WINDOWS) | option(POINT_VARIANCE) | option(COARSER_ROWS)
    cdef Options per_row = option(RESIDUALS) | option(LEVERAGE)
    cdef Options again = (
        option(POLYNOMIAL) | option(GROUPS) | option(WEIGHTS) | option(OMIT) | option(RIDGE)
        | per_row | option(ERRORS) | option(COVARIANCE)
    )
    routes.count = 0
    add_route(routes, "solve_lanes", solve_lanes, 1 << SOLVE, option(BASIC))
    add_route(routes, "solve_matrix", solve_matrix, 1 << SOLVE, option(BASIC))
    add_route(
        routes, "fit_wide_ridge", fit_wide_ridge, fits,
        option(RIDGE) | option(WEIGHTS) | option(OMIT) | option(MIN_ROWS) | option(COARSER_ROWS),
    )
    add_route(
        routes, "fit_series", fit_series, fits, with_factor | polynomial | option(COARSER_ROWS)
    )
    add_route(routes, "fit_small", fit_small, fits, plain | option(COV_FACTOR) | per_row)
    add_route(routes, "fit_long_rows", fit_long_rows, fits, plain)
    add_route(routes, "fit_wide", fit_wide, fits, plain)
    add_route(
        routes, "merge_at_once", merge_at_once, 1 << PARTIAL_QR,
        option(WEIGHTS) | option(STIFF_ROWS) | option(COARSER_ROWS),
    )
    add_route(routes, "fit_parts", fit_parts, folds, with_factor | merges | sources)
    add_route(
        routes, "partial_qr_matrix", partial_qr_matrix, 1 << PARTIAL_QR,
        option(WEIGHTS) | option(OMIT) | option(STIFF_ROWS) | option(COARSER_ROWS),
    )
    add_route(routes, "fit_lanes", fit_lanes, folds, with_factor | merges | sources | stages)
    add_route(routes, "fit_matrix", fit_matrix, fits, with_factor | merges | option(FROM_PARTS))
    add_route(routes, "fit_rolling", fit_rolling, fits, with_factor | windows)
    add_route(routes, "fit_robust", fit_robust, 1 << ROBUST, robust)
    add_route(routes, "bounded_series", fit_bounded_series, 1 << BOUNDED, bounded)
    add_route(routes, "fit_bounded", fit_bounded, 1 << BOUNDED, bounded)
    add_route(routes, "factor_lanes", factor_lanes, 1 << FACTOR, factors | option(ROW_BLOCKS))
    add_route(routes, "factor_matrix", factor_matrix, 1 << FACTOR, factors)
    add_route(routes, "solve_factored", solve_factored, 1 << SOLVE_FACTORED, option(ADJOINT))
    add_route(routes, "apply_lanes", apply_lanes, products, sides)
    add_route(routes, "apply_matrix", apply_matrix, products, sides)
    add_route(routes, "fold_series", fold_series, 1 << APPLY_Q, option(RESIDUALS))
    add_route(routes, "fit_curve", fit_curve, 1 << CURVE, 0)
    add_route(routes, "evaluate_tape", evaluate_tape, 1 << TAPE, 0)
    add_route(routes, "second_pass", second_pass, 1 << DIAGNOSE | 1 << REFINE, again)
    add_route(routes, "unit_reflector", unit_reflector, 1 << REFLECTOR, 0)


cdef inline bint serves(const Route* route, const Job* job) noexcept nogil:
    """Whether the route does the job's operation."""
    return route.operations >> job.operation & 1 != 0


cdef inline isize ask_route(
    const Routes* routes, int index, Job* job, char* scratch, isize capacity
) noexcept nogil:
    """Offer the job to one route, as a Runner. It is DECLINED if the route lacks an option."""
    cdef const Route* route = routes.first + index
    if not serves(route, job) or job.options & ~route.options:
        return DECLINED
    job.route = index + 1
    return route.run(job, scratch, capacity)


cdef inline isize choose_route(
    const Routes* routes, Job* job, char* scratch, isize capacity
) noexcept nogil:
    """Run the job by the first route that takes it, as a Runner.

    If every route finds the job too costly, it goes to the last that can do it at all.
    """
    cdef isize needed
    cdef int turn, index
    if job.forced_route and serves(routes.first + job.forced_route - 1, job):
        job.must_accept = True
        return ask_route(routes, job.forced_route - 1, job, scratch, capacity)
    for turn in range(2 * routes.count):  # down the table, and then back up
        job.must_accept = turn >= routes.count
        index = 2 * routes.count - 1 - turn if job.must_accept else turn
        needed = ask_route(routes, index, job, scratch, capacity)
        if needed != DECLINED:
            return needed
    return DECLINED
