"""The points at which a tile of nonlinear fits wants the model's values."""

from ..base.arena cimport CACHE_LINE
from ..base.views cimport address, isize
from ..simd.pack cimport *
from .jacobian cimport place_differences, probe
from .linear_terms cimport has_deduced
from .request cimport CurveRequest, Points
from .state cimport Curves, Parameter, Search, is_differenced
from .tuning cimport CURVE_PREFETCH


cdef inline inlined repeat(double* row, double value, isize count) noexcept nogil:
    """Write `count` copies of the value, and perhaps up to a vector's length more."""
    cdef isize i
    for i from 0 <= i < count by LANES:
        store_reals(<char*>(row + i), splat(value))


cdef inline void ask_for_points(CurveRequest* request, Curves curves) noexcept nogil:
    """List each lane's trial point, and then one or two for each difference.

    A last step asks for no differences, but for one point to check any deduced columns.
    """
    cdef Search* search = curves.search
    cdef Points* points = &request.points
    cdef Parameter* parameter
    cdef mask differencing = no_lanes() if request.derivatives_given else search.linearising
    cdef mask checking = search.active & ~search.linearising & has_deduced(curves), asked
    differencing = differencing & search.active
    cdef reals each = choose(search.second_order, splat(2), splat(1))
    cdef reals near, far, place, after = splat(1), counts = splat(1) + keep(checking, splat(1))
    cdef isize j, lane, most = 0
    cdef isize places[LANES]
    cdef unsigned twice
    cdef double* row
    for j in range(curves.n):
        counts = counts + keep(differencing & is_differenced(curves.parameters + j), each)
    counts, search.points_start = keep(search.active, counts), points.count
    for lane in range(LANES):
        places[lane] = points.count
        most = max(most, <isize>lanes_of(&counts)[lane])
        points.count += <isize>lanes_of(&counts)[lane]
        search.first_point[lane] = places[lane] if places[lane] < points.count else 0
    search.points_stop = points.count
    # Each lane writes as much as the busiest, which spares branches. The next lane overwrites that.
    for lane in range(LANES):
        for j in range(most):
            points.owners[places[lane] + j] = search.systems[lane]
    for j in range(curves.n):
        parameter = curves.parameters + j
        place_differences(parameter, search.second_order)
        asked = differencing & is_differenced(parameter)
        place = keep(asked | (checking & parameter.deduced), after)
        after = after + keep(asked, each)
        near = probe(parameter, keep(place > splat(0), parameter.near))
        far = choose(asked & search.second_order, probe(parameter, parameter.far), near)
        twice = bits(asked & search.second_order)
        for lane in range(LANES):
            row = points.parameters + j * points.room + places[lane]
            repeat(row, lanes_of(&parameter.trial)[lane], most)
            row += <isize>lanes_of(&place)[lane]
            row[0] = lanes_of(&near)[lane]
            row[twice >> lane & 1] = lanes_of(&far)[lane]


cdef inline inlined prefetch_span(const char* start, isize size) noexcept nogil:
    """Prefetch so many bytes, up to CURVE_PREFETCH."""
    cdef isize offset
    for offset from 0 <= offset < min(size, <isize>CURVE_PREFETCH) by CACHE_LINE:
        prefetch(start + offset)


cdef inline void prefetch_rows(const CurveRequest* request, const Search* search) noexcept nogil:
    """Prefetch the model's values and the observations of the tile whose turn is next."""
    cdef isize lane, size = request.job.shape.m * sizeof(double)
    if not bits(search.active):
        return
    if request.values.systems.stride == size:
        prefetch_span(
            address(&request.values, search.points_start, 0, 0),
            (search.points_stop - search.points_start) * size,
        )
    if request.y.row_stride == sizeof(double):
        for lane in range(LANES):
            prefetch_span(address(&request.y, search.systems[lane], 0, 0), size)
