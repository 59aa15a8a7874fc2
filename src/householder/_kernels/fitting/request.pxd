"""What every linear fit is asked: its rows, its rank rule and its results.

The requests of the other fits begin with a FitRequest. An absent View has no data.
"""

from ..base.job cimport Job, Operation, Report, start_job
from ..base.views cimport View, isize
from ..rank.request cimport RankCriterion, RankRule

# Group g has `sizes[g]` rows from `starts[g]` on. Each series has the same `count` groups.
ctypedef struct Groups:
    const isize* starts
    const isize* sizes
    const isize* sequence  # the order in which to take them
    isize count
    isize piece  # if not 0, they are long, and are best cut into parts of so many rows

# The caller's data. For a polynomial, `a` holds the abscissae.
ctypedef struct Rows:
    View a, b, weights
    View ridge  # n rows of doubles
    View counts  # with COUNTS, how many observations each system's rows stand for
    Groups groups
    double center  # of a polynomial
    isize min_rows  # a system with fewer rows in use gets NaN

# Where the results go.
ctypedef struct Outputs:
    View x, rss, rank, nobs, errors, covariance
    View error_floors  # the least that rounding allows each error; if asked for, it is not applied
    View eliminated  # a flag, which is only ever set: see Solution
    # W, where WWᴴ is the covariance for unit variance. Its columns past the rank are 0, unless
    # the view has n + 2 rows: see `write_with_null_space`.
    View cov_factor
    # A polynomial in its own basis; `axis` has two doubles, its middle and its scale.
    View centred_x, centred_cov_factor, axis
    # If present, it flags the polynomials that lose digits in the caller's basis, and only those
    # get `centred_x` and `axis`.
    View cancelling

# With POINT_VARIANCE: a row `a` for each system, and where |aW|² goes.
ctypedef struct PointVariances:
    View rows, variances

# For each system, n + 1 weighted rows of [a | b] with the same fit as `nobs` original ones.
ctypedef struct Triangles:
    View rows, weights, nobs

cdef enum Spacing:  # of a polynomial's abscissae
    UNKNOWN_SPACING
    SORTED  # and shared by all systems
    CROWDED  # that, and close about the center

# What the routes decide, or find out beforehand.
ctypedef struct Plan:
    isize parts, part_rows  # each system's rows are cut into so many parts of this length
    Spacing spacing
    const void* extents  # an Extent for each system's abscissae, or NULL

ctypedef struct FitRequest:  # LEAST_SQUARES
    Job job
    Rows rows
    RankRule rule
    Outputs out
    Plan plan

ctypedef struct PartialQRRequest:  # PARTIAL_QR, which writes triangles in place of `fit.out`
    FitRequest fit
    Triangles triangles


cdef inline void start_fit_request(
    FitRequest* request, size_t size, Operation operation, RankCriterion criterion, Report* report
) noexcept nogil:
    """Clear the request of `size` bytes that begins with this one, and give it the default rule."""
    start_job(&request.job, size, operation, report)
    request.rule.criterion, request.rule.rcond = criterion, -1
