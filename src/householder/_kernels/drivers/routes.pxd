"""The routes: for each, the operations and the options that it supports.

A job goes to the first route that supports all it asks for and does not decline it. A route may
decline a shape that it cannot take and, unless the job is `insisting`, one that would cost less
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
    REFINE,
    REFLECT,
    REFLECTOR,
    ROBUST,
    SOLVE,
    SOLVE_FACTORED,
    SUMMARISE,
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
    ROOT,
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

ctypedef struct Route:
    const char* name
    Runner run
    unsigned operations  # a bit for each
    Options options

ctypedef struct Routes:
    Route* first
    int count

# Each lies in a unit of its own, in units/.
cdef extern isize route_solve_lanes(Job*, char*, isize) noexcept nogil
cdef extern isize route_solve_matrix(Job*, char*, isize) noexcept nogil
cdef extern isize route_fit_series(Job*, char*, isize) noexcept nogil
cdef extern isize route_fit_small(Job*, char*, isize) noexcept nogil
cdef extern isize route_fit_long_rows(Job*, char*, isize) noexcept nogil
cdef extern isize route_fit_wide(Job*, char*, isize) noexcept nogil
cdef extern isize route_summarise_matrix(Job*, char*, isize) noexcept nogil
cdef extern isize route_fit_parts(Job*, char*, isize) noexcept nogil
cdef extern isize route_fit_lanes(Job*, char*, isize) noexcept nogil
cdef extern isize route_fit_matrix(Job*, char*, isize) noexcept nogil
cdef extern isize route_fit_rolling(Job*, char*, isize) noexcept nogil
cdef extern isize route_fit_robust(Job*, char*, isize) noexcept nogil
cdef extern isize route_bounded_series(Job*, char*, isize) noexcept nogil
cdef extern isize route_fit_bounded(Job*, char*, isize) noexcept nogil
cdef extern isize route_fit_curve(Job*, char*, isize) noexcept nogil
cdef extern isize route_factor_lanes(Job*, char*, isize) noexcept nogil
cdef extern isize route_factor_matrix(Job*, char*, isize) noexcept nogil
cdef extern isize route_solve_factored(Job*, char*, isize) noexcept nogil
cdef extern isize route_apply_lanes(Job*, char*, isize) noexcept nogil
cdef extern isize route_apply_matrix(Job*, char*, isize) noexcept nogil
cdef extern isize route_revisit(Job*, char*, isize) noexcept nogil
cdef extern isize route_unit_reflector(Job*, char*, isize) noexcept nogil


cdef inline void add_route(
    Routes* routes, const char* name, Runner run, unsigned operations, Options options
) noexcept nogil:
    if routes.first != NULL:
        routes.first[routes.count] = Route(name, run, operations, options)
    routes.count += 1


cdef inline void list_routes(Routes* routes) noexcept nogil:
    """Fill in the table, or count it if it has no room yet."""
    cdef unsigned fits = 1 << LEAST_SQUARES, folds = fits | 1 << SUMMARISE
    cdef unsigned products = 1 << APPLY_Q | 1 << REFLECT | 1 << TRIANGULAR | 1 << SOLVE_FACTORED
    cdef Options plain = option(RCOND) | option(MIN_ROWS)
    cdef Options model = (
        plain | option(WEIGHTS) | option(OMIT) | option(RIDGE) | option(ERRORS)
        | option(COVARIANCE) | option(UNSCALED_ERRORS) | option(UNSCALED_COVARIANCE)
    )
    cdef Options rooted = model | option(ROOT)
    cdef Options merges = (
        option(COUNTS) | option(STIFF_ROWS) | option(COARSER_ROWS) | option(ENTRIES)
        | option(ALREADY_TRIANGULAR)
    )
    cdef Options robust = (
        option(WEIGHTS) | option(RIDGE) | option(RCOND) | option(ERRORS) | option(COVARIANCE)
    )
    cdef Options bounded = (
        option(WEIGHTS) | option(OMIT) | option(RIDGE) | option(MIN_ROWS) | option(ROOT)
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
    add_route(routes, "solve_lanes", route_solve_lanes, 1 << SOLVE, option(BASIC))
    add_route(routes, "solve_matrix", route_solve_matrix, 1 << SOLVE, option(BASIC))
    add_route(routes, "fit_series", route_fit_series, fits, rooted | polynomial)
    add_route(routes, "fit_small", route_fit_small, fits, plain | option(ROOT) | per_row)
    add_route(routes, "fit_long_rows", route_fit_long_rows, fits, plain)
    add_route(routes, "fit_wide", route_fit_wide, fits, plain)
    add_route(routes, "fit_parts", route_fit_parts, folds, rooted | merges | sources)
    add_route(
        routes, "summarise_matrix", route_summarise_matrix, 1 << SUMMARISE,
        option(WEIGHTS) | option(OMIT) | option(STIFF_ROWS) | option(COARSER_ROWS),
    )
    add_route(routes, "fit_lanes", route_fit_lanes, folds, rooted | merges | sources | stages)
    add_route(routes, "fit_matrix", route_fit_matrix, fits, rooted | merges | option(FROM_PARTS))
    add_route(routes, "fit_rolling", route_fit_rolling, fits, model | windows)
    add_route(routes, "fit_robust", route_fit_robust, 1 << ROBUST, robust)
    add_route(routes, "bounded_series", route_bounded_series, 1 << BOUNDED, bounded)
    add_route(routes, "fit_bounded", route_fit_bounded, 1 << BOUNDED, bounded)
    add_route(routes, "factor_lanes", route_factor_lanes, 1 << FACTOR, factors | option(ROW_BLOCKS))
    add_route(routes, "factor_matrix", route_factor_matrix, 1 << FACTOR, factors)
    add_route(routes, "solve_factored", route_solve_factored, 1 << SOLVE_FACTORED, option(ADJOINT))
    add_route(routes, "apply_lanes", route_apply_lanes, products, sides)
    add_route(routes, "apply_matrix", route_apply_matrix, products, sides)
    add_route(routes, "fit_curve", route_fit_curve, 1 << CURVE, 0)
    add_route(routes, "revisit", route_revisit, 1 << DIAGNOSE | 1 << REFINE, again)
    add_route(routes, "unit_reflector", route_unit_reflector, 1 << REFLECTOR, 0)


cdef inline bint serves(const Route* route, const Job* job) noexcept nogil:
    return route.operations >> job.operation & 1 != 0


cdef inline isize ask_route(
    const Routes* routes, int index, Job* job, char* scratch, isize capacity
) noexcept nogil:
    cdef const Route* route = routes.first + index
    if not serves(route, job) or job.options & ~route.options:
        return DECLINED
    job.route = index + 1
    return route.run(job, scratch, capacity)


cdef inline isize choose_route(
    const Routes* routes, Job* job, char* scratch, isize capacity
) noexcept nogil:
    """If every route finds the job too costly, it goes to the last that can do it at all."""
    cdef isize needed
    cdef int index
    if job.forced_route and serves(routes.first + job.forced_route - 1, job):
        job.insisting = True
        return ask_route(routes, job.forced_route - 1, job, scratch, capacity)
    for index in range(2 * routes.count):
        job.insisting = index >= routes.count
        needed = ask_route(
            routes, 2 * routes.count - 1 - index if job.insisting else index, job, scratch, capacity
        )
        if needed != DECLINED:
            return needed
    return DECLINED
