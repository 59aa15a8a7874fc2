"""Reduces stacked triangles of very unlike weights by a single elimination.

fit_lanes would fold them a block at a time. Each fold leaves traces of the light rows in the heavy
ones, which a later fold may take for rounding and drop, and the light rows then lose their say.
"""

from ..base.arena cimport Arena
from ..base.job cimport DECLINED, Job, Shape
from ..base.launch cimport Items, launch, tiled_items
from ..base.options cimport STIFF_ROWS, has
from ..base.tasks cimport stopped
from ..base.views cimport is_same_for_all, isize
from ..fitting.loader cimport SCALED_PIVOTED
from ..fitting.partial_qr cimport PartialQR, lay_out_partial_qr, reset_partial_qr
from ..fitting.request cimport FitRequest
from ..fitting.row_source cimport RowSource, aim_source
from ..fitting.solver cimport solve_pivoted
from ..fitting.stages cimport Stages, fold_rows, lay_out_stages, tile_at
from ..qr.costs cimport tile_cycles
from ..simd.pack cimport *
from ..tiles.tile cimport first_lanes


cdef inline void merge_tiles(
    Job* job, Arena* arena, isize threads, isize first, isize stop
) noexcept nogil:
    """Reduce and write the systems from `first` up to `stop`, in a tile that holds all the rows."""
    cdef Stages stages
    cdef PartialQR qr
    cdef RowSource source
    lay_out_stages(&stages, arena, <FitRequest*>job, 1, job.shape.m)
    lay_out_partial_qr(&qr, arena, job, tile_at(&stages, 0))
    while first < stop and not stopped(job.team):
        aim_source(&stages.loader, &source, first)
        reset_partial_qr(&qr, SCALED_PIVOTED)
        fold_rows(&stages, &qr, &source, 0, job.shape.m, SCALED_PIVOTED)
        solve_pivoted(&stages.solver, &qr, &source, no_lanes(), first_lanes(source.out.live), NULL)
        first += LANES


cdef public isize merge_at_once(Job* job, char* scratch, isize capacity) noexcept nogil:
    """Launch merge_tiles for stiff rows, if several systems have one design."""
    cdef Shape shape = job.shape
    cdef bint shared = shape.systems > 1 and is_same_for_all(&(<FitRequest*>job).rows.a)
    if shape.m == 0 or not (job.must_accept or shared and has(job.options, STIFF_ROWS)):
        return DECLINED
    cdef Items items = tiled_items(shape.systems, tile_cycles(job, shape.m), shape.m)
    return launch(job, merge_tiles, items, scratch, capacity)
