"""Joins the four stages, and takes one block of rows through the first two."""

from ..base.arena cimport Arena
from ..base.job cimport PARTIAL_QR, Job
from ..base.options cimport RIDGE, has
from ..base.views cimport isize
from ..qr.scaling cimport SPAN, unscaled_rows
from ..qr.tile_set cimport one_tile, take_tiles
from ..simd.pack cimport *
from .loader cimport UNSCALED, Loader, Variant, has_row_scales, lay_out_loader, start_loader
from .partial_qr cimport (
    PartialQR,
    align_rows,
    augmented_ld,
    fold_aligned,
    fold_unpivoted,
    lay_out_updater,
)
from .request cimport FitRequest
from .row_source cimport RowSource
from .solver cimport lay_out_solver
from .stages cimport Stages
from .weighted_rows cimport load_rows
from .writer cimport connect_writer, lay_out_writer


cdef public outlined lay_out_stages(
    Stages* stages, Arena* arena, const FitRequest* request, isize tiles, isize rows
) noexcept nogil:
    """Lay out each stage in turn, and make the writer the solver's sink."""
    cdef const Job* job = &request.job
    cdef isize n = job.shape.n, final = min(rows, n) + (n if has(job.options, RIDGE) else 0)
    if job.operation == PARTIAL_QR:
        final = n + 1
    rows = max(rows, final)
    stages.tiles = take_tiles(arena, tiles, rows, augmented_ld(job.shape))
    start_loader(&stages.loader, job, &request.rows, &request.plan)
    lay_out_loader(&stages.loader, arena, rows)
    lay_out_updater(&stages.updater, arena, job, &request.rule, rows)
    lay_out_solver(&stages.solver, arena, job, &stages.loader, &stages.updater, final)
    lay_out_writer(&stages.writer, arena, request)
    connect_writer(&stages.writer, job, &stages.solver.sink)


cdef public outlined fold_rows(
    Stages* stages, PartialQR* qr, RowSource* source, isize row, isize rows, Variant variant
) noexcept nogil:
    """Load the rows just below the triangle, scale them if the variant says so, and fold them."""
    cdef Loader* loader = &stages.loader
    cdef isize i, ld = qr.ld
    cdef reals* levels = loader.scales.shifts
    load_rows(
        loader, source, row, rows, qr.k, qr.rows + qr.height * ld, ld,
        &qr.tally, only_if(variant == UNSCALED, qr.rhs_size),
    )
    if variant == UNSCALED:
        fold_unpivoted(&stages.updater, qr, one_tile(qr.rows, ld), rows, NULL)
        return
    align_rows(
        &stages.updater, qr, rows, loader.scales if has_row_scales(loader) else unscaled_rows()
    )
    if loader.weighted:
        for i in range(rows):
            # The roots' fractions are below 1. A weight that is not finite has made its row NaN.
            levels[i] = keep(levels[i] < splat(SPAN), levels[i] - splat(1))
    fold_aligned(&stages.updater, qr, rows, levels)
