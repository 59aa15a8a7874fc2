"""What an entry point hands to the kernels, for each operation. An absent View has no data."""

from .job cimport Job, Operation, Report, start_job
from .views cimport View, isize

# Group g has `sizes[g]` rows from `starts[g]` on. Each series has the same `count` groups.
ctypedef struct Groups:
    const isize* starts
    const isize* sizes
    const isize* sequence  # the order in which to take them
    isize count
    isize piece  # if not 0, they are long, and are best cut into parts of so many rows

ctypedef struct Rows:
    View a, b, weights
    View ridge  # n rows of doubles
    View counts
    Groups groups
    double center  # of a polynomial
    isize min_rows

cdef enum Judging:
    UNIT_COLUMNS  # fit: the rank and the least norm are those of columns at unit length
    WITHOUT_NOISE  # lstsq: the rank likewise, once columns of rounding noise count as zero
    EQUILIBRATED  # solve: the rank once the rows are equilibrated too

ctypedef struct RankRule:
    Judging judging
    double rcond  # if not negative, it overrules `judging`
    double epsilon  # of the arithmetic that made the rows, if that was coarser; else 0
    double entry_rounding  # if positive, only the entries are that coarse, and this bounds it
    View entries  # if `a` is a summary: the rows behind it, or their largest entries
    View least_ranks  # those of the rows without their weights, laid out as the ranks are

ctypedef struct Outputs:
    View x, rss, rank, nobs, errors, covariance
    View error_floors  # the least that rounding allows each error; if asked for, it is not applied
    View eliminated  # a flag, which is only ever set: see Solution
    View root  # W, where WWᴴ is the covariance for unit variance; 0 in the columns past the rank
    View centred_x, centred_root, axis  # the last has two doubles, its middle and its scale
    View residuals, leverage
    View point, point_variance  # a row of each design, and the like variance of the fit there

# For each system, n + 1 weighted rows of [a | b] with the same fit as `nobs` original ones.
ctypedef struct Triangles:
    View rows, weights, nobs

ctypedef struct Windows:
    isize length  # of each window; with `firsts`, of the longest segment
    isize warm_up  # a window that spans no more rows than this is NaN
    const isize* firsts  # each window's first row, which never decreases; or NULL
    Groups segments  # with `firsts`: runs of windows, which all hold the run's first row

cdef enum Spacing:  # of a polynomial's abscissae
    UNKNOWN_SPACING
    SORTED  # and shared by all systems
    CROWDED  # that, and close about the center

# What the routes decide, or find out beforehand.
ctypedef struct Plan:
    isize parts, part_rows  # each system's rows are cut into so many parts of this length
    Spacing spacing
    const void* extents  # an Extent for each system's abscissae, or NULL

ctypedef struct FitRequest:  # SOLVE, LEAST_SQUARES and SUMMARISE
    Job job
    Rows rows
    RankRule rule
    Outputs out
    Triangles triangles
    Windows windows
    Plan plan

# DIAGNOSE and REFINE. Both have one right-hand side, and one fit to a group.
ctypedef struct RevisitRequest:
    Job job
    Rows rows
    View x, root, axis  # as a fit wrote them; the centred ones if there is an axis
    View variances  # |aW|² for each row, in place of a root
    View residuals, leverage
    View callers_root, usual_errors  # for a sandwich; the first if `root` is a centred one
    int sandwich_power  # of 1 - leverage
    View errors, covariance
    View rss  # REFINE overwrites it, and x
    double epsilon  # of the arithmetic that made the root
    bint split  # each fit's rows are shared out among the lanes
    Plan plan

ctypedef struct FactorRequest:
    Job job
    View a, packed, tau, order, q, r
    View start  # with ROW_BLOCKS, q gets Q times this upper triangle

ctypedef struct ApplyRequest:  # APPLY_Q, REFLECT, TRIANGULAR and SOLVE_FACTORED
    Job job
    View factor, tau, order, b, x, rank

ctypedef struct ReflectorRequest:
    Job job
    View x, omega, beta


cdef inline void start_fit_request(
    FitRequest* request, Operation operation, Judging judging, Report* report
) noexcept nogil:
    start_job(&request.job, sizeof(FitRequest), operation, report)
    request.rule.judging, request.rule.rcond = judging, -1
