"""Reads strips of series, fastest from a raster of one of the types that images and scans have."""

from ..base.tuning cimport STRIP
from ..base.views cimport FLOAT32, SIGNED16, UNSIGNED16, Kind, View, address, isize
from ..simd.pack cimport *
from ..tiles.convert cimport part_size
from ..tiles.gather cimport gather
from ..tiles.tile cimport Lanes, own_kind
from .products cimport Pace, keep_pace
from .tuning cimport ROWS_PER_FETCH


cdef inline bint lies_side_by_side(const View* view) noexcept nogil:
    """Tell whether the series are real, and neighbours in memory."""
    return PARTS == 1 and view.columns.stride == part_size(view.kind) and view.columns.outer == 0


cdef inline bint is_raster(const View* view) noexcept nogil:
    """Tell whether the series lie side by side, in a type that `load_raster` can read."""
    return (
        lies_side_by_side(view) and not view.swapped and view.missing == NULL
        and (view.kind == own_kind() or view.kind in (FLOAT32, SIGNED16, UNSIGNED16))
    )


cdef inline pack load_raster(const char* row, isize c, Kind kind) noexcept nogil:
    """Return pack c of a raster's row. `kind` must be a constant."""
    if kind == own_kind():
        return as_pack(load_reals(row + c * sizeof(reals)))
    if kind == FLOAT32:
        return as_pack(load_converted(<const float*>row + c * LANES))
    if kind == SIGNED16:
        return as_pack(load_converted(<const short*>row + c * LANES))
    return as_pack(load_converted(<const unsigned short*>row + c * LANES))


cdef inline inlined copy_strip(
    const char* row, isize stride, isize m, pack* strip, Pace* pace, Kind kind
) noexcept nogil:
    cdef isize i, c
    for i in range(m):
        if i % ROWS_PER_FETCH == 0:
            keep_pace(pace, 1)
        for c in range(STRIP):
            strip[c] = load_raster(row, c, kind)
        row, strip = row + stride, strip + STRIP


cdef inline outlined gather_strip(
    const View* view, const Lanes* lanes, isize m, pack* strip, Pace* pace
) noexcept nogil:
    """Copy m rows of the series at `lanes` into a strip, from any layout and type."""
    cdef const char* row = address(view, lanes.system, 0, lanes.column)
    if not is_raster(view) or lanes.live < STRIP * LANES:
        gather(view, lanes, 0, m, STRIP, strip, STRIP)
    elif view.kind == own_kind():
        copy_strip(row, view.row_stride, m, strip, pace, own_kind())
    elif view.kind == FLOAT32:
        copy_strip(row, view.row_stride, m, strip, pace, FLOAT32)
    elif view.kind == SIGNED16:
        copy_strip(row, view.row_stride, m, strip, pace, SIGNED16)
    else:
        copy_strip(row, view.row_stride, m, strip, pace, UNSIGNED16)
