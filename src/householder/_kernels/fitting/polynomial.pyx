"""Defines what polynomial.pxd declares."""

from libc.math cimport INFINITY, frexp, ldexp

from ..base.views cimport FLOAT64, address, is_same_for_all, isize
from ..simd.pack cimport *
from ..tiles.convert cimport peek, read_entry, read_part
from ..tiles.tile cimport Lanes, lane_system
from .loader cimport Loader
from .polynomial cimport Axis, Extent, find_extent


cdef inline real on_axis(Axis* axis, isize lane, double x) noexcept nogil:
    return <real>((x - axis.middle[lane]) * axis.scale[lane])


cdef public outlined find_axis(
    const Loader* loader, const Lanes* lanes, Axis* axis
) noexcept nogil:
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
            for lane in range(0 if DOUBLE else LANES):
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
