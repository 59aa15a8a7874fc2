"""Polynomial fits: powers of a centred and scaled axis, and the way back to the caller's basis."""

from libc.math cimport INFINITY, fabs, isfinite, sqrt

from ..base.job cimport FAR_CENTER, HIGH_DEGREE
from ..base.options cimport POLYNOMIAL, has
from ..base.tasks cimport Team, stopped, stopped_in_tile
from ..base.views cimport FLOAT64, View, address, is_same_for_all, isize
from ..simd.pack cimport *
from ..tiles.convert cimport entry_is_nan, peek, read_entry
from ..tiles.tile cimport Lanes
from .loader cimport Loader, start_loader
from .request cimport CROWDED, SORTED, UNKNOWN_SPACING, FitRequest, Spacing

# Each lane fits in u = (x - middle) * 2^-exponent, which lies in [-1, 1].
ctypedef struct Axis:
    double middle[LANES]
    double scale[LANES]
    reals exponent
    reals center  # the caller's, as a value of u
    reals radius  # how far from 0 the weight lies, likewise

# Where one system's abscissae lie.
ctypedef struct Extent:
    double low, high
    double middle, radius  # of their weight

# Sums over points of their weights times the powers of their distance from an origin.
ctypedef struct Moments:
    double count, weight, first, second

cdef extern void find_axis(
    const Loader* loader, const Lanes* lanes, Axis* axis
) noexcept nogil

cdef extern void gather_powers(
    const Loader* loader, const Lanes* lanes, Axis* axis, isize row, isize rows, pack* tile,
    isize ld,
) noexcept nogil


cdef inline bint is_used(const Loader* loader, isize system, isize row) noexcept nogil:
    """Points left out must not spoil the centring."""
    return (
        isfinite(read_entry(&loader.rows.a, system, row))
        and (loader.rows.weights.data == NULL or read_entry(&loader.rows.weights, system, row) > 0)
        and not (loader.omit and entry_is_nan(&loader.rows.b, system, row))
    )


cdef inline bint is_doubles(const View* view) noexcept nogil:
    return view.kind == FLOAT64 and not view.swapped and view.missing == NULL


cdef inline Moments weigh_points(
    const Loader* loader, isize system, isize first, isize stop, bint omit, Extent* extent
) noexcept nogil:
    """Take the points into the extent, and sum their moments about its middle."""
    cdef bint weighted = loader.rows.weights.data != NULL
    cdef bint plain_x = is_doubles(&loader.rows.a)
    cdef bint plain_weights = is_doubles(&loader.rows.weights)
    cdef const char* xs = address(&loader.rows.a, system, 0, 0)
    cdef const char* weights = address(&loader.rows.weights, system, 0, 0) if weighted else NULL
    cdef double x, weight = 1, origin = extent.middle, low = extent.low, high = extent.high
    cdef Moments sums = Moments(0, 0, 0, 0)
    cdef isize row
    for row in range(first, stop):
        if row & 0xFFFFF == 0xFFFFF and stopped(loader.team):
            break
        if plain_x:
            x = peek[double](xs + row * loader.rows.a.row_stride)
        else:
            x = read_entry(&loader.rows.a, system, row)
        if plain_weights:
            weight = peek[double](weights + row * loader.rows.weights.row_stride)
        elif weighted:
            weight = read_entry(&loader.rows.weights, system, row)
        if isfinite(x) and weight > 0 and not (omit and entry_is_nan(&loader.rows.b, system, row)):
            low, high, x = min(low, x), max(high, x), x - origin
            sums = Moments(
                sums.count + 1, sums.weight + weight, sums.first + weight * x,
                sums.second + weight * x * x,
            )
    extent.low, extent.high = low, high
    return sums


cdef inline bint place_middle(const Loader* loader, Extent* extent, Moments sums) noexcept nogil:
    """Move the middle to the weight, and tell whether that crowds about the caller's center."""
    cdef double mean = sums.first / sums.weight, midpoint = extent.low / 2 + extent.high / 2
    cdef double spread = sqrt(max(0.0, sums.second / sums.weight - mean * mean))
    mean += extent.middle
    extent.middle, extent.radius = midpoint, extent.high / 2 - extent.low / 2
    if loader.rows.weights.data != NULL and extent.low <= mean <= extent.high:
        extent.middle = mean
        # However narrow the weight, the fit rests on n points.
        extent.radius = min(
            extent.radius, max(2 * spread, extent.radius * loader.shape.n / sums.count)
        )
    return fabs(mean - loader.rows.center) < min(spread, fabs(mean - midpoint) / 2)


cdef inline void find_extent(const Loader* loader, isize system, Extent* extent) noexcept nogil:
    cdef isize first = 0, last = loader.shape.m - 1
    cdef double start, end
    cdef bint crowded
    while first <= last and not is_used(loader, system, first):
        first += 1
    while last > first and not is_used(loader, system, last):
        last -= 1
    if first > last:
        extent[0] = Extent(loader.rows.center, loader.rows.center, loader.rows.center, 0)
        return
    start, end = read_entry(&loader.rows.a, system, first), read_entry(&loader.rows.a, system, last)
    extent[0] = Extent(
        min(start, end), max(start, end), start / 2 + end / 2, fabs(end / 2 - start / 2)
    )
    if loader.plan.spacing != UNKNOWN_SPACING and loader.rows.weights.data == NULL:
        crowded = (
            loader.plan.spacing == CROWDED
            and fabs(loader.rows.center - extent.middle) < 1.25 * extent.radius
        )
    else:
        crowded = place_middle(
            loader, extent, weigh_points(loader, system, first, last + 1, loader.omit, extent)
        )
    if crowded:  # any other middle would round those points together
        extent.middle = loader.rows.center


cdef inline bint is_crowded(const Loader* loader) noexcept nogil:
    """For abscissae that all systems share, so that none need sum them again."""
    cdef Extent extent = Extent(INFINITY, -INFINITY, loader.rows.center, 0)
    return place_middle(
        loader, &extent, weigh_points(loader, 0, 0, loader.shape.m, omit=False, extent=&extent)
    )


cdef inline bint is_monotonic(const Loader* loader) noexcept nogil:
    """Whether all systems share sorted abscissae: then the ends alone give each extent."""
    cdef bint rising = True, falling = True
    cdef double step
    cdef isize row
    if not is_same_for_all(&loader.rows.a):
        return False
    for row in range(1, loader.shape.m):
        step = read_entry(&loader.rows.a, 0, row) - read_entry(&loader.rows.a, 0, row - 1)
        rising &= step >= 0
        falling &= step <= 0
    return rising or falling


cdef inline Spacing find_spacing(const Loader* loader) noexcept nogil:
    if not is_monotonic(loader):
        return UNKNOWN_SPACING
    return CROWDED if loader.rows.weights.data == NULL and is_crowded(loader) else SORTED


cdef inline void shift_basis(
    Axis* axis, pack* tile, isize ld, isize n, isize columns, Team* team
) noexcept nogil:
    """Turn each column from coefficients of u^j into those of (u - center)^j."""
    cdef isize c, done, j
    cdef mask moved = ~(axis.center == splat(0))  # a column of zeros has an infinite null vector
    for c in range(columns):
        if c and stopped_in_tile(team, n, n):
            return
        for done in range(n - 1):
            for j in range(n - 2, done - 1, -1):
                tile[j * ld + c] = mul_add(
                    as_pack(axis.center), keep(moved, tile[(j + 1) * ld + c]), tile[j * ld + c]
                )


cdef inline reals sum_of_terms(pack* column, isize ld, isize n, reals reach) noexcept nogil:
    cdef reals total = splat(0)
    cdef isize j
    for j in range(n - 1, -1, -1):
        total = mul_add(total, reach, size_of(column[j * ld]))
    return total


cdef inline reals allowed_error(Axis* axis, pack* column, isize ld, isize n) noexcept nogil:
    """Half the digits of the polynomial's values, taken at points that are unlikely roots."""
    cdef reals peak = size_of(column[0]), u
    cdef pack value
    cdef isize j, point
    for point in range(4):
        u = axis.radius * splat((0.97 if point & 2 else 0.53) * (1 if point & 1 else -1))
        value = constant(0)
        for j in range(n - 1, -1, -1):
            value = value * u + column[j * ld]
        peak = larger(peak, size_of(value))
    return peak * splat(sqrt(EPSILON))


cdef inline int shift_coefficients(
    Axis* axis, pack* column, isize ld, isize n, reals allowed, unsigned chosen, Team* team
) noexcept nogil:
    """As shift_basis. Returns the PrecisionLoss, or 0, if the terms' rounding is more than is allowed."""
    cdef reals centred = sum_of_terms(column, ld, n, axis.radius), terms
    cdef unsigned lost
    shift_basis(axis, column, ld, n, 1, team)
    terms = sum_of_terms(column, ld, n, magnitude(axis.center) + axis.radius)
    lost = chosen & bits((allowed == allowed) & ~(terms * splat(EPSILON) <= allowed))
    if lost & bits(centred * splat(EPSILON) > allowed):
        return HIGH_DEGREE
    return FAR_CENTER if lost else 0


cdef inline void note_spacing(FitRequest* request) noexcept nogil:
    cdef Loader loader
    if has(request.job.options, POLYNOMIAL):
        start_loader(&loader, &request.job, &request.rows, &request.plan)
        request.plan.spacing = find_spacing(&loader)
