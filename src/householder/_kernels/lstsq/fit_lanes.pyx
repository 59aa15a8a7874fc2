"""Least squares with a system in each lane, for any shape and any options."""

from ..base.arena cimport Arena, pieces
from ..base.job cimport DECLINED, Job
from ..base.launch cimport Items, launch, tiled_items
from ..base.options cimport GROUPS, has
from ..base.views cimport isize
from ..fitting.polynomial cimport note_spacing
from ..fitting.request cimport FitRequest
from ..fitting.row_source cimport count_items
from ..fitting.tile_fit cimport (
    TileFit,
    fit_tiles,
    lay_out_tile_fit,
    longest_item,
    stream_inputs,
    tile_rows,
    tiles_together,
)
from ..qr.costs cimport suits_lanes, tile_cycles
from ..simd.pack cimport *


cdef inline void fit_items(
    Job* job, Arena* arena, isize threads, isize first, isize stop
) noexcept nogil:
    cdef const FitRequest* request = <FitRequest*>job
    cdef isize tiles = tiles_together(request)
    cdef TileFit fit
    lay_out_tile_fit(&fit, arena, request, tiles)
    stream_inputs(request, &fit.ahead, arena, tiles, 0)
    while first < stop:
        fit_tiles(&fit, first, min(tiles, pieces(stop - first, LANES)))
        first += tiles * LANES


cdef public isize fit_lanes(Job* job, char* scratch, isize capacity) noexcept nogil:
    cdef FitRequest* request = <FitRequest*>job
    cdef isize rows = longest_item(request)
    if not (job.must_accept or suits_lanes(job, tile_rows(request))):
        return DECLINED
    if capacity > 0 and request.plan.extents == NULL:
        note_spacing(request)
    if has(job.options, GROUPS) and not request.plan.parts:
        rows = request.rows.a.rows // request.rows.groups.count
    cdef Items items = tiled_items(
        count_items(job.shape, &request.plan), tile_cycles(job, rows), rows
    )
    return launch(job, fit_items, items, scratch, capacity)
