"""Finds where a polynomial's abscissae lie, and loads their powers on that axis."""

from libc.math cimport INFINITY, fabs, frexp, isfinite, ldexp, sqrt

from ..base.options cimport POLYNOMIAL, has
from ..base.tasks cimport stopped
from ..base.views cimport FLOAT64, View, address, is_same_for_all, isize
from ..simd.pack cimport *
from ..tiles.convert cimport entry_is_nan, peek, read_entry, read_part
from ..tiles.tile cimport Lanes, lane_system
from .loader cimport Loader, start_loader
from .polynomial cimport Axis, Extent
from .request cimport CROWDED, SORTED, UNKNOWN_SPACING, FitRequest, Spacing

# Sums over points of their weights times the powers of their distance from an origin.
ctypedef struct Moments:
    double count, weight, first, second


cdef inline bint is_used(const Loader* loader, isize system, isize row) noexcept nogil:
    """Tell whether a point takes part in the fit. Those left out must not spoil the centring."""
    return (
        isfinite(read_entry(&loader.rows.a, system, row))
        and (loader.rows.weights.data == NULL or read_entry(&loader.rows.weights, system, row) > 0)
        and not (loader.omit and entry_is_nan(&loader.rows.b, system, row))
    )


cdef inline bint is_doubles(const View* view) noexcept nogil:
    """Tell whether a view's entries are doubles that can be read as they lie."""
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
    """Find the range of one system's abscissae, and choose the middle of its axis."""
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
    """Tell whether abscissae that all systems share crowd about the caller's center."""
    cdef Extent extent = Extent(INFINITY, -INFINITY, loader.rows.center, 0)
    return place_middle(
        loader, &extent, weigh_points(loader, 0, 0, loader.shape.m, omit=False, extent=&extent)
    )


cdef inline bint is_monotonic(const Loader* loader) noexcept nogil:
    """Tell whether all systems share sorted abscissae. Then the ends alone give each extent."""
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
    """Return what is known of the abscissae of all systems at once."""
    if not is_monotonic(loader):
        return UNKNOWN_SPACING
    return CROWDED if loader.rows.weights.data == NULL and is_crowded(loader) else SORTED


cdef public outlined note_spacing(FitRequest* request) noexcept nogil:
    """Read the shared abscissae once, through a loader that needs no scratch."""
    cdef Loader loader
    if has(request.job.options, POLYNOMIAL):
        start_loader(&loader, &request.job, &request.rows, &request.plan)
        request.plan.spacing = find_spacing(&loader)


cdef public outlined find_extents(FitRequest* request, Extent* extents) noexcept nogil:
    """Note the spacing, and then measure each system in turn."""
    cdef Loader loader
    cdef isize system
    note_spacing(request)
    start_loader(&loader, &request.job, &request.rows, &request.plan)
    for system in range(request.job.shape.systems):
        find_extent(&loader, system, extents + system)


cdef inline real on_axis(Axis* axis, isize lane, double x) noexcept nogil:
    """Return the u of an abscissa in one lane.

    It is centred in double precision, and then rounded.
    """
    return <real>((x - axis.middle[lane]) * axis.scale[lane])


cdef public outlined find_axis(const Loader* loader, const Lanes* lanes, Axis* axis) noexcept nogil:
    """Scale each lane's extent by a power of two. Lanes with the same points share one search."""
    cdef Extent extent
    cdef isize lane, system
    cdef int exponent
    cdef bint alike = (
        is_same_for_all(&loader.rows.a) and is_same_for_all(&loader.rows.weights)
        and not loader.omit
    )
    for lane in range(LANES):
        system = lane_system(lanes, lane)
        if loader.plan.extents != NULL:
            extent = (<const Extent*>loader.plan.extents)[system]
        elif lane == 0 or lane < lanes.live and not alike:
            find_extent(loader, system, &extent)
        axis.middle[lane] = extent.middle
        frexp(max(extent.high - extent.middle, extent.middle - extent.low), &exponent)
        exponent = max(exponent, -1020)
        axis.scale[lane] = ldexp(1, -exponent)
        lanes_of(&axis.exponent)[lane] = exponent
        lanes_of(&axis.radius)[lane] = <real>(extent.radius * axis.scale[lane])
        lanes_of(&axis.center)[lane] = on_axis(axis, lane, loader.rows.center)


cdef public outlined gather_powers(
    const Loader* loader, const Lanes* lanes, Axis* axis, isize row, isize rows, pack* tile,
    isize ld,
) noexcept nogil:
    """Put each row's u in its first column, and then multiply up the powers."""
    cdef bint plain = loader.rows.a.missing == NULL and lanes.rows == NULL
    cdef bint shared = plain and is_same_for_all(&loader.rows.a)
    cdef const char* starts[LANES]
    cdef bint doubles = loader.rows.a.kind == FLOAT64 and not loader.rows.a.swapped
    cdef isize i, j, lane, place, n = loader.shape.n, stride = loader.rows.a.row_stride
    cdef double x
    cdef reals u, term
    for lane in range(LANES):
        starts[lane] = address(&loader.rows.a, lane_system(lanes, lane), row, 0)
    # Two passes, so that a vector is not loaded right after its lanes were stored one by one.
    for i in range(rows):
        if shared:
            if doubles:
                x = peek[double](starts[0] + i * stride)
            else:
                x = read_part(starts[0] + i * stride, loader.rows.a.kind, loader.rows.a.swapped)
            if DOUBLE:
                u = splat(x) - load_reals(<char*>axis.middle)
                tile[i * ld].re = u * load_reals(<char*>axis.scale)
            else:
                for lane in range(LANES):
                    lanes_of(&tile[i * ld].re)[lane] = on_axis(axis, lane, x)
            continue
        for lane in range(LANES):
            if plain and doubles:
                x = peek[double](starts[lane] + i * stride)
            else:
                place = row + i + (lanes.rows[lane] if lanes.rows != NULL else 0)
                x = read_entry(
                    &loader.rows.a, lane_system(lanes, lane), min(place, loader.shape.m - 1)
                )
            lanes_of(&tile[i * ld].re)[lane] = on_axis(axis, lane, x)
    # A NaN counts even at degree 0. An Inf must stay one, or `omit` would take it for missing.
    for i in range(rows):
        term = u = tile[i * ld].re
        tile[i * ld] = as_pack(choose(magnitude(u) < splat(INFINITY), splat(1), u))
        for j in range(1, n):
            tile[i * ld + j] = as_pack(term)
            term = term * u
