"""Least squares with a system in each lane, for any shape and any options.

The work is in fitting/tile_fit.pyx. Each tile's rows are loaded and folded into a triangle without
scaling or pivots. Lanes that pass the guard are substituted, and the others are solved with scaling
and pivots. Then the results are written.
"""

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
    """Lay out one thread's scratch, and fit the items from `first` up to `stop`.

    It takes as many tiles at a time as fit the cache. With no items it only measures the scratch.
    """
    cdef const FitRequest* request = <FitRequest*>job
    cdef isize tiles = tiles_together(request)
    cdef TileFit fit
    lay_out_tile_fit(&fit, arena, request, tiles)
    stream_inputs(request, &fit.ahead, arena, tiles, 0)
    while first < stop:
        fit_tiles(&fit, first, min(tiles, pieces(stop - first, LANES)))
        first += tiles * LANES


cdef public isize fit_lanes(Job* job, char* scratch, isize capacity) noexcept nogil:
    """Decline a job that the matrix engine does for less, or else spread it over the threads."""
    cdef FitRequest* request = <FitRequest*>job
    cdef isize rows = longest_item(request)
    if not (job.must_accept or suits_lanes(job, tile_rows(request))):
        return DECLINED
    if capacity > 0 and request.plan.extents == NULL:
        note_spacing(request)  # it reads the data, so not while the scratch is only measured
    if has(job.options, GROUPS) and not request.plan.parts:
        rows = request.rows.a.rows // request.rows.groups.count  # the mean, for the cost
    cdef Items items = tiled_items(
        count_items(job.shape, &request.plan), tile_cycles(job, rows), rows
    )
    return launch(job, fit_items, items, scratch, capacity)
