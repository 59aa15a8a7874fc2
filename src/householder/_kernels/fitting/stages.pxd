"""One thread's four stages of a fit with a system in each lane: load, fold, solve and write."""

from ..base.arena cimport Arena
from ..base.job cimport SUMMARISE, Job
from ..base.options cimport RIDGE, has
from ..base.requests cimport FitRequest
from ..base.views cimport isize
from ..qr.scaling cimport SPAN, unscaled_rows
from ..qr.tile_set cimport Tiles, one_tile, take_tiles
from ..simd.pack cimport *
from .loader cimport FAST, Loader, Way, has_row_scales, lay_out_loader, start_loader
from .solver cimport Solver, lay_out_solver
from .source cimport Source
from .summary cimport (
    Folder,
    Summary,
    align_rows,
    fold_aligned,
    fold_fast,
    lay_out_folder,
    summary_ld,
)
from .weighted_rows cimport load_rows
from .writer cimport Writer, lay_out_writer, sink_of

ctypedef struct Stages:
    Tiles tiles
    Loader loader
    Folder folder
    Solver solver  # its sink is the writer, unless a driver puts another in its place
    Writer writer


cdef inline compiled_once lay_out_stages(
    Stages* stages, Arena* arena, const FitRequest* request, isize tiles, isize rows
) noexcept nogil:
    """For so many tiles, each able to hold so many rows at once."""
    cdef const Job* job = &request.job
    cdef isize n = job.shape.n, final = min(rows, n) + (n if has(job.options, RIDGE) else 0)
    if job.operation == SUMMARISE:
        final = n + 1
    rows = max(rows, final)
    stages.tiles = take_tiles(arena, tiles, rows, summary_ld(job.shape))
    start_loader(&stages.loader, job, &request.rows, &request.plan)
    lay_out_loader(&stages.loader, arena, rows)
    lay_out_folder(&stages.folder, arena, job, &request.rule, rows)
    lay_out_solver(&stages.solver, arena, job, &stages.loader, &stages.folder, final)
    lay_out_writer(&stages.writer, arena, job, &request.out, &request.triangles)
    stages.solver.sink = sink_of(&stages.writer, job.operation)


cdef inline pack* tile_at(Stages* stages, isize t) noexcept nogil:
    """NULL while the scratch is only measured."""
    return stages.tiles.first + (t * stages.tiles.spacing if stages.tiles.first != NULL else 0)


cdef inline compiled_once fold_rows(
    Stages* stages, Summary* summary, Source* source, isize row, isize rows, Way way
) noexcept nogil:
    """Load rows, and fold them into one summary."""
    cdef Loader* loader = &stages.loader
    cdef isize i, ld = summary.ld
    cdef reals* levels = loader.scales.shifts
    load_rows(
        loader, source, row, rows, summary.k, summary.rows + summary.height * ld, ld,
        &summary.tally, only_if(way == FAST, summary.bulk),
    )
    if way == FAST:
        fold_fast(&stages.folder, summary, one_tile(summary.rows, ld), rows, NULL)
        return
    align_rows(
        &stages.folder, summary, rows, loader.scales if has_row_scales(loader) else unscaled_rows()
    )
    for i in range(rows if loader.weighted else 0):
        # The roots' fractions are below 1. A weight that is not finite has spoilt its row already.
        levels[i] = keep(levels[i] < splat(SPAN), levels[i] - splat(1))
    fold_aligned(&stages.folder, summary, rows, levels)
