"""Finds the series that share a design, and states their fit with the series as columns of b."""

from libc.string cimport memset

from ..base.arena cimport Arena, take
from ..base.job cimport Shape
from ..base.options cimport COV_FACTOR, OMIT, POLYNOMIAL, RIDGE, WEIGHTS, has, option
from ..base.views cimport BOOLEAN, Axes, View, is_same_for_all, isize, matrices
from ..fitting.loader cimport Loader, start_loader
from ..fitting.polynomial cimport Axis, find_axis, gather_powers
from ..fitting.request cimport FitRequest, Outputs, Rows
from ..simd.pack cimport *
from ..tiles.matrix cimport of_scalars, set_entry
from ..tiles.tile cimport Lanes, over_systems, own_kind
from .basis cimport COMPLETE, OWN_GAPS, OWN_WEIGHTS, Variety

ctypedef struct SharedDesign:
    FitRequest design  # the matrix, with the weights and ridge that all its series share
    View values, weights  # with the series as columns
    Variety variety
    bint as_systems  # the request has a system for each series, rather than a column
    isize series  # for each design
    scalar* powers  # a polynomial's design
    pack* row
    Axis axis
    scalar zero  # every entry of design's b


cdef inline isize count_series(const FitRequest* request) noexcept nogil:
    """Return how many neighbouring series have one design."""
    cdef const View* a = &request.rows.a
    if request.job.shape.k != 1:
        return request.job.shape.k
    if is_same_for_all(a):
        return request.job.shape.systems
    if a.systems.stride or a.missing != NULL or has(request.job.options, POLYNOMIAL):
        return 1
    return a.systems.steps[0]


cdef inline Variety variety_of(const FitRequest* request) noexcept nogil:
    """Return what differs between the request's series, besides their values."""
    if request.job.shape.k != 1:
        return COMPLETE
    if has(request.job.options, WEIGHTS) and not is_same_for_all(&request.rows.weights):
        return OWN_WEIGHTS
    return OWN_GAPS if has(request.job.options, OMIT) else COMPLETE


cdef inline bint has_own_flags(const FitRequest* request) noexcept nogil:
    """Tell whether the series have weights of their own that only choose rows."""
    cdef const View* weights = &request.rows.weights
    return (
        variety_of(request) == OWN_WEIGHTS and weights.kind == BOOLEAN and weights.missing == NULL
    )


cdef inline bint has_own_ridge(const FitRequest* request) noexcept nogil:
    """Tell whether the penalties may differ between the series of one design."""
    return (
        has(request.job.options, RIDGE) and request.job.shape.k == 1
        and not is_same_for_all(&request.rows.ridge)
    )


cdef inline View as_columns(View view) noexcept nogil:
    """Return the view with its systems as the columns of one matrix."""
    view.columns, view.systems = view.systems, Axes(0, 0, NULL)
    return view


cdef inline void lay_out_flags(View* view, Arena* arena) noexcept nogil:
    """Turn a view's flags of missing values into columns too."""
    cdef View* flags = <View*>take(arena, 1, sizeof(View))
    if flags != NULL and view.missing != NULL:
        flags[0] = as_columns((<View*>view.missing)[0])
        view.missing = flags


cdef inline void lay_out_shared(
    SharedDesign* shared, Arena* arena, const FitRequest* request
) noexcept nogil:
    """Split a request into that for the design alone and the views of its series.

    If the series are systems, the design's outputs are turned into columns likewise.
    """
    cdef FitRequest* design = &shared.design
    cdef Outputs* out = &design.out
    cdef Shape shape = request.job.shape
    cdef isize size = sizeof(scalar)
    design[0], shared.values = request[0], request.rows.b
    shared.variety, shared.series = variety_of(request), count_series(request)
    shared.as_systems = shape.k == 1
    if not shared.as_systems:
        return
    shared.values, shared.weights = as_columns(request.rows.b), as_columns(request.rows.weights)
    lay_out_flags(&shared.values, arena)
    lay_out_flags(&shared.weights, arena)
    out.x, out.rss = as_columns(out.x), as_columns(out.rss)
    out.errors, out.covariance = as_columns(out.errors), as_columns(out.covariance)
    out.error_floors = as_columns(out.error_floors)
    out.centred_x, out.axis = as_columns(out.centred_x), as_columns(out.axis)
    out.cancelling = as_columns(out.cancelling)
    out.rank.data = out.nobs.data = out.eliminated.data = NULL
    out.cov_factor.data = out.centred_cov_factor.data = NULL
    design.job.options &= ~option(COV_FACTOR)
    # No series' gaps belong to the design.
    memset(&shared.zero, 0, size)
    design.rows.b = matrices(&shared.zero, own_kind(), shape.m, 0, 0, 0)
    design.rule.least_ranks.data = NULL  # nor do their ranks
    if has_own_ridge(request):
        design.job.options &= ~option(RIDGE)
    if shared.variety == OWN_WEIGHTS:
        design.job.options &= ~option(WEIGHTS)
        memset(&design.rows.weights, 0, sizeof(View))
    if has(request.job.options, POLYNOMIAL):
        shared.powers = <scalar*>take(arena, shape.m * shape.n, size)
        shared.row = <pack*>take(arena, shape.n, sizeof(pack))
        design.job.options &= ~option(POLYNOMIAL)
        design.rows.a = matrices(shared.powers, own_kind(), shape.m, 0, shape.n * size, size)


cdef inline void form_powers(SharedDesign* shared, const FitRequest* request) noexcept nogil:
    """Form a polynomial's design, on an axis that spans the points that any series may use."""
    cdef Rows rows = shared.design.rows
    cdef Lanes lanes = over_systems(0, 1)
    cdef Loader loader
    cdef isize i, j, n = request.job.shape.n
    rows.a = request.rows.a
    start_loader(&loader, &shared.design.job, &rows, &request.plan)
    find_axis(&loader, &lanes, &shared.axis)
    for i in range(request.job.shape.m):
        gather_powers(&loader, &lanes, &shared.axis, i, 1, shared.row, n)
        for j in range(n):
            set_entry(of_scalars(shared.powers + i * n + j, 0, 0), 0, 0, shared.row[j])
