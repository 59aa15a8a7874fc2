"""Which rows each lane reads: a whole system, a group, or a part of either."""

from ..base.job cimport Shape
from ..base.views cimport isize
from ..simd.pack cimport *
from ..tiles.tile cimport Lanes, lane_system, over_listed, over_systems
from .loader cimport Loader
from .polynomial cimport Axis, find_axis
from .request cimport Groups, Plan

# Where each lane's rows come from, and where its results go. It points into itself.
ctypedef struct RowSource:
    Lanes lanes  # the systems to read
    Lanes out  # the systems to write
    isize rows  # the most that any lane has
    bint ragged  # then a lane's rows are those from `skip` up to `stop`, counted from `starts`
    isize systems[LANES]
    isize starts[LANES]
    isize skip[LANES]
    isize stop[LANES]
    isize targets[LANES]  # what `out` lists, for groups
    Axis axis  # of a polynomial


cdef inline void aim_lane(
    RowSource* source, isize lane, isize system, isize start, isize skip, isize stop
) noexcept nogil:
    """Give one lane the rows of a system from start + skip up to start + stop.

    Call it for every lane, beginning with lane 0.
    """
    source.systems[lane], source.starts[lane] = system, start
    source.skip[lane], source.stop[lane] = skip, stop
    source.rows = stop if lane == 0 else max(source.rows, stop)
    source.ragged = True
    source.lanes = over_listed(&source.systems[0], &source.starts[0])


cdef inline isize count_items(Shape shape, const Plan* plan) noexcept nogil:
    """Count the items of a job: its systems, or all their parts."""
    return shape.systems * max(plan.parts, 1)


cdef inline bint has_axis(const Loader* loader) noexcept nogil:
    """Tell whether the unknowns are a polynomial's, even if its rows are already partial QRs."""
    return loader.polynomial or loader.plan.extents != NULL


cdef inline isize series_of(const Groups* groups, isize system) noexcept nogil:
    """Return the series to which a grouped system belongs. A lone series is spared the division."""
    return 0 if system < groups.count else system // groups.count


cdef inline isize group_of(const Groups* groups, isize system) noexcept nogil:
    """Return the number of a grouped system within its series."""
    return system - series_of(groups, system) * groups.count


cdef inline isize in_sequence(const Groups* groups, isize item) noexcept nogil:
    """Return the system to take as this item.

    Each series' groups come in turn, in the order of groups.sequence if there is one.
    """
    cdef isize place = group_of(groups, item)
    return item if groups.sequence == NULL else item - place + groups.sequence[place]


cdef inline void aim_source(const Loader* loader, RowSource* source, isize first) noexcept nogil:
    """Give the lanes the items from `first` on."""
    cdef const Groups* groups = &loader.rows.groups
    cdef const Plan* plan = loader.plan
    cdef isize lane, item, system, group, start, size, skipped
    source.lanes = source.out = over_systems(first, count_items(loader.shape, plan))
    source.rows, source.ragged = loader.shape.m, False
    if loader.listed != NULL:
        source.lanes.systems = source.out.systems = loader.listed + first
        source.lanes.system = source.out.system = 0
    if loader.grouped or plan.parts:
        for lane in range(LANES):
            item = system = lane_system(&source.out, lane)
            start, size = 0, loader.shape.m
            if plan.parts:
                system = item // plan.parts
            elif loader.grouped:
                system = source.targets[lane] = in_sequence(groups, item)
            if loader.grouped:
                group = group_of(groups, system)
                system = series_of(groups, system)
                start, size = groups.starts[group], groups.sizes[group]
            if plan.parts:
                skipped = item % plan.parts * plan.part_rows
                start, size = start + skipped, min(plan.part_rows, size - skipped)
            aim_lane(source, lane, system, start, 0, size)
    if loader.grouped and not plan.parts:
        source.out.systems = source.targets
    if has_axis(loader):
        find_axis(loader, &source.lanes, &source.axis)
