"""The points at which a tile of nonlinear fits wants a called model's values."""

from ..base.arena cimport CACHE_LINE
from ..base.views cimport address, isize
from ..simd.pack cimport *
from .differences cimport place_differences, probe
from .request cimport CurveRequest, Points, takes_differences
from .state cimport Curves, Parameter, Search, is_free
from .tuning cimport CURVE_PREFETCH


cdef inline inlined repeat(double* row, double value, isize count) noexcept nogil:
    """Write `count` copies of the value, and perhaps up to a vector's length more."""
    cdef isize i
    for i from 0 <= i < count by LANES:
        store_reals(<char*>(row + i), splat(value))


cdef inline void ask_for_points(
    CurveRequest* request, Curves curves, const isize* systems, mask lanes
) noexcept nogil:
    """List each lane's trial point, and then one or three for each difference."""
    cdef Search* search = curves.search
    cdef Points* points = &request.calls.points
    cdef Parameter* parameter
    cdef mask differencing = lanes if takes_differences(request) else no_lanes(), asked
    differencing = differencing & search.linearising
    cdef reals each = choose(search.careful, splat(3), splat(1))
    cdef reals after = splat(1), counts = splat(1), place
    cdef reals probes[3]
    cdef isize j, k, lane, most = 0
    cdef isize places[LANES]
    cdef unsigned thrice
    cdef double* row
    for j in range(curves.n):
        counts = counts + keep(differencing & is_free(curves.parameters + j), each)
    counts, search.points_start = keep(lanes, counts), points.count
    for lane in range(LANES):
        places[lane] = points.count
        most = max(most, <isize>lanes_of(&counts)[lane])
        points.count += <isize>lanes_of(&counts)[lane]
        search.first_point[lane] = places[lane] if places[lane] < points.count else 0
    search.points_stop = points.count
    # Each lane writes as much as the busiest, which spares branches. The next lane overwrites that.
    for lane in range(LANES):
        for j in range(most):
            points.owners[places[lane] + j] = systems[lane]
    for j in range(curves.n):
        parameter = curves.parameters + j
        asked = differencing & is_free(parameter)
        place_differences(parameter, asked & search.careful)
        place, after = keep(asked, after), after + keep(asked, each)
        thrice = bits(asked & search.careful)
        for k in range(3 if thrice else 1):
            probes[k] = probe(parameter, keep(asked, parameter.offsets[k]))
        for lane in range(LANES):
            row = points.parameters + j * points.room + places[lane]
            repeat(row, lanes_of(&parameter.trial)[lane], most)
            row += <isize>lanes_of(&place)[lane]
            row[0] = lanes_of(probes)[lane]
            if thrice >> lane & 1:
                row[1], row[2] = lanes_of(probes + 1)[lane], lanes_of(probes + 2)[lane]


cdef inline inlined prefetch_span(const char* start, isize size) noexcept nogil:
    """Prefetch so many bytes, up to CURVE_PREFETCH."""
    cdef isize offset
    for offset from 0 <= offset < min(size, <isize>CURVE_PREFETCH) by CACHE_LINE:
        prefetch(start + offset)


cdef inline void prefetch_rows(
    const CurveRequest* request, const Search* search, const isize* systems
) noexcept nogil:
    """Prefetch the model's values and the observations of the tile whose turn is next."""
    cdef isize lane, size = request.job.shape.m * sizeof(double)
    if request.calls.values.systems.stride == size:
        prefetch_span(
            address(&request.calls.values, search.points_start, 0, 0),
            (search.points_stop - search.points_start) * size,
        )
    if request.y.row_stride == sizeof(double):
        for lane in range(LANES):
            prefetch_span(address(&request.y, systems[lane], 0, 0), size)
