"""The driver of the second pass: it gives fits, or parts of one, to the lanes and threads."""

from ..base.arena cimport Arena, pieces
from ..base.job cimport DECLINED, REFINE, Job, Shape
from ..base.launch cimport Body, Items, launch
from ..base.options cimport COVARIANCE, GROUPS, RESIDUALS, has
from ..base.tasks cimport items_per_task
from ..base.tuning cimport PRODUCT_CYCLES, TILE_CYCLES, TILE_ENTRY_CYCLES
from ..base.views cimport is_same_for_all, isize
from ..fitting.request cimport Plan
from ..fitting.writer cimport wants_errors
from ..simd.pack cimport *
from .diagnostics cimport Diagnostics, diagnose, lay_out_diagnostics
from .refinement cimport Refiner, find_exact_residuals, lay_out_refiner, refine_fits
from .request cimport SecondPassRequest
from .row_blocks cimport RowBlocks, aim_at_fits, aim_at_split_fit, count_fits, fits_in_system
from .shared_rows cimport SharedRows, band_width, diagnose_band, lay_out_shared_rows
from .tuning cimport FEWEST_PASS_ROWS, LONGEST_GROUP_IN_LANE, WIDEST_FACTOR_IN_LANE, WIDE_PRODUCTS

ctypedef void (*Visit)(void* work) noexcept nogil


cdef inline void visit_items(
    RowBlocks* blocks, Visit visit, void* work, isize first, isize stop
) noexcept nogil:
    """Aim the blocks at the items from `first` to `stop`, and call `visit` on each aim.

    An item is a fit or, if the plan has parts, a run of the rows of a split one.
    """
    cdef const SecondPassRequest* request = blocks.request
    cdef const Plan* plan = &request.plan
    cdef isize item, tile
    if request.split:
        for item in range(first, stop):
            aim_at_split_fit(blocks, item // max(plan.parts, 1))
            if plan.parts:
                blocks.start = item % plan.parts * plan.part_rows
                blocks.stop = min(blocks.stop, blocks.start + plan.part_rows)
            visit(work)
        return
    for tile from first <= tile < stop by LANES:
        aim_at_fits(blocks, tile, stop)
        if not (blocks.loader.grouped and blocks.source.rows > LONGEST_GROUP_IN_LANE):
            visit(work)
            continue
        for item in range(tile, min(tile + LANES, stop)):
            aim_at_split_fit(blocks, item)
            visit(work)


cdef inline void visit_to_diagnose(void* work) noexcept nogil:
    diagnose(<Diagnostics*>work)


cdef inline void visit_to_refine(void* work) noexcept nogil:
    if has((<Refiner*>work).blocks.request.job.options, RESIDUALS):
        find_exact_residuals(<Refiner*>work)
    else:
        refine_fits(<Refiner*>work)


cdef inline void diagnose_items(
    Job* job, Arena* arena, isize threads, isize first, isize stop
) noexcept nogil:
    """One thread's share of a DIAGNOSE job."""
    cdef Diagnostics work
    lay_out_diagnostics(&work, arena, <SecondPassRequest*>job)
    visit_items(&work.blocks, visit_to_diagnose, &work, first, stop)


cdef inline void diagnose_bands(
    Job* job, Arena* arena, isize threads, isize first, isize stop
) noexcept nogil:
    """One thread's share of a DIAGNOSE job that has tables."""
    cdef SharedRows work
    lay_out_shared_rows(&work, arena, <SecondPassRequest*>job)
    while first < stop:
        diagnose_band(&work, first, min(first + work.width * LANES, stop))
        first += work.width * LANES


cdef inline Items items_of_bands(const SecondPassRequest* request) noexcept nogil:
    """The series of a job that has tables, in whole bands."""
    cdef Shape shape = request.job.shape
    cdef double products = shape.n if has(request.job.options, COVARIANCE) else 2
    cdef double cycles = shape.m * (TILE_ENTRY_CYCLES + PRODUCT_CYCLES * shape.n * products / 2)
    return Items(shape.systems, cycles / LANES, band_width(request) * LANES, 0)


cdef inline void refine_items(
    Job* job, Arena* arena, isize threads, isize first, isize stop
) noexcept nogil:
    """One thread's share of a REFINE job."""
    cdef Refiner work
    lay_out_refiner(&work, arena, <SecondPassRequest*>job)
    visit_items(&work.blocks, visit_to_refine, &work, first, stop)


cdef inline bint is_better_split(const SecondPassRequest* request) noexcept nogil:
    """Whether whole fits would leave lanes idle, or their factors would overflow the cache."""
    cdef Shape shape = request.job.shape
    cdef isize fits = count_fits(request)
    if shape.n > WIDEST_FACTOR_IN_LANE and not is_same_for_all(&request.cov_factor):
        return True
    return fits < 2 * LANES and fits % LANES != 0 and shape.m >= FEWEST_PASS_ROWS * LANES


cdef public isize second_pass(Job* job, char* scratch, isize capacity) noexcept nogil:
    """Decide whether to split the fits, estimate the cost of an item, and launch the job."""
    cdef SecondPassRequest* request = <SecondPassRequest*>job
    cdef bint grouped = has(job.options, GROUPS), refining = job.operation == REFINE
    cdef bint sums = wants_errors(job.options) or refining and not has(job.options, RESIDUALS)
    cdef double n = job.shape.n, rows = <double>job.shape.m / fits_in_system(request)
    cdef double row_cycles = TILE_ENTRY_CYCLES * (n + 3) + PRODUCT_CYCLES * n * (
        WIDE_PRODUCTS if refining else n if request.cov_factor.data != NULL else 1
    )
    cdef isize count = count_fits(request)
    cdef Body body = diagnose_items
    if refining and not DOUBLE or count == 0:
        return DECLINED if count else 0
    if request.tables.design.data != NULL and not request.tables.to_be_written:
        return launch(job, diagnose_bands, items_of_bands(request), scratch, capacity)
    if refining and DOUBLE:
        body = refine_items
    request.split, request.plan.parts = is_better_split(request), 0
    if request.split and not (sums or grouped):  # its rows are independent, so threads share them
        request.plan.part_rows = LANES * max(items_per_task(row_cycles), <isize>job.shape.n)
        request.plan.parts = max(1, pieces(job.shape.m, request.plan.part_rows))
        count, rows = count * request.plan.parts, min(rows, <double>request.plan.part_rows)
    cdef Items items = Items(
        count, (rows * row_cycles + TILE_CYCLES) / LANES, 1 if request.split else LANES, 0
    )
    return launch(job, body, items, scratch, capacity)
