"""What the lanes of a tile stand for, and the smallest operations on tiles."""

from ..base.views cimport FLOAT32, Kind, View, isize
from ..simd.pack cimport *

cdef enum Sizing:
    ANY_SIZE
    FIXED_SIZE  # the code is compiled for one n

# What each lane of a tile stands for. Lanes past the live ones repeat the last of them.
ctypedef struct Lanes:
    isize system  # of lane 0; the next lanes take the next systems
    isize column  # of the tile's first entry
    isize live
    bint across  # the lanes are instead neighbouring columns of one system, `live` in all
    const isize* systems  # or each lane has a system of its own
    const isize* rows  # each lane's first row, or NULL


cdef inline Lanes over_systems(isize first, isize total) noexcept nogil:
    """Lanes that take the systems from `first` on, as far as they are below `total`."""
    return Lanes(first, 0, min(total - first, <isize>LANES), False, NULL, NULL)


cdef inline Lanes over_columns(isize system, isize first, isize total) noexcept nogil:
    """Lanes that take one system's columns from `first` up to `total`, LANES to a pack."""
    return Lanes(system, first, total - first, True, NULL, NULL)


cdef inline Lanes over_listed(const isize* systems, const isize* rows) noexcept nogil:
    """Lanes that each take a listed system and, unless `rows` is NULL, a listed first row."""
    return Lanes(0, 0, LANES, False, systems, rows)


cdef inline isize lane_system(const Lanes* lanes, isize lane) noexcept nogil:
    """The system that a lane stands for."""
    if lanes.across:
        return lanes.system
    lane = min(lane, lanes.live - 1)
    return lanes.systems[lane] if lanes.systems != NULL else lanes.system + lane


cdef inline unsigned first_lanes(isize count) noexcept nogil:
    """A bit for each of the first `count` lanes. Any count is allowed."""
    return ALL_LANES if count >= LANES else (1u << max(count, 0)) - 1


cdef inline isize lowest_lane(unsigned lanes) noexcept nogil:
    """The first lane whose bit is set, found with no branch to mispredict. There must be one."""
    lanes &= 0u - lanes
    return (
        (lanes & 0xAAAA != 0) + 2 * (lanes & 0xCCCC != 0) + 4 * (lanes & 0xF0F0 != 0)
        + 8 * (lanes & 0xFF00 != 0)
    )


cdef inline mask mask_of(unsigned lanes) noexcept nogil:
    """The mask that has these bits, which is the inverse of `bits`."""
    cdef reals halved = splat(<double>lanes) * power_of_two(-lane_numbers() - splat(1))
    # Lane l's bit is now worth a half. The nudge, less than the lowest bit, breaks ties upwards.
    halved = halved + power_of_two(-lane_numbers() - splat(2))
    return nearest_whole(halved) > halved


cdef inline Kind own_kind() noexcept nogil:
    """The Kind of this build's working type."""
    return <Kind>(FLOAT32 + DOUBLE + 2 * (PARTS - 1))


cdef inline bint is_native(const View* view) noexcept nogil:
    """Whether the view's entries can be read as they lie, with nothing to convert or mask."""
    return view.kind == own_kind() and not view.swapped and view.missing == NULL


cdef inline bint is_regular(const View* view) noexcept nogil:
    """Whether the view is native, and three strides describe it."""
    return (
        is_native(view) and view.systems.outer == 0 and view.columns.outer == 0
        and view.row_index == NULL
    )


cdef inline isize row_length(isize columns) noexcept nogil:
    """The `ld` for a tile of so many columns: odd, so that a column spreads over all cache sets."""
    return columns | 1


cdef inline inlined fill(
    pack* tile, isize ld, isize rows, isize columns, pack value
) noexcept nogil:
    """Set every entry of a tile to one value."""
    cdef isize i, j
    for i in range(rows):
        for j in range(columns):
            tile[i * ld + j] = value


cdef inline void clear_below_diagonal(
    pack* tile, isize ld, isize rows, isize columns
) noexcept nogil:
    """Set a tile's entries below its diagonal to 0."""
    cdef isize i
    for i in range(1, rows):
        fill(tile + i * ld, ld, 1, min(i, columns), constant(0))


cdef inline void copy_packs(pack* source, pack* target, isize count) noexcept nogil:
    """Copy so many consecutive packs."""
    cdef isize i
    for i in range(count):
        target[i] = source[i]


cdef inline reals highest_lane(reals values) noexcept nogil:
    """The largest of the lanes' values, in every lane."""
    cdef double highest = lanes_of(&values)[0]
    cdef int lane
    for lane in range(1, LANES):
        highest = max(highest, lanes_of(&values)[lane])
    return splat(highest)


cdef inline reals sum_of_lanes(reals values) noexcept nogil:
    """The sum of the lanes' values, in every lane. It is added in double precision."""
    cdef double total = lanes_of(&values)[0]
    cdef int lane
    for lane in range(1, LANES):
        total += lanes_of(&values)[lane]
    return splat(total)
