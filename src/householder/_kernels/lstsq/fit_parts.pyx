"""TSQR for a few tall systems or long groups.

A first job reduces parts of the rows to triangles, with a part in each lane. A second job stacks
each system's triangles, and solves them. Both go through the table of routes.
"""

from libc.stdint cimport int64_t

from ..base.arena cimport Arena, pieces, take
from ..base.job cimport DECLINED, PARTIAL_QR, Job, Shape
from ..base.options cimport (
    COUNTS,
    ENTRIES,
    FROM_PARTS,
    GROUPS,
    INTO_PARTS,
    KNOWN_EXTENTS,
    OMIT,
    POLYNOMIAL,
    RIDGE,
    STIFF_ROWS,
    WEIGHTS,
    Options,
    has,
    option,
)
from ..base.tasks cimport stopped
from ..base.views cimport FLOAT64, SIGNED64, isize, matrices
from ..fitting.polynomial cimport Extent, find_extents
from ..fitting.request cimport FitRequest, Groups, PartialQRRequest, Plan
from ..fitting.row_source cimport group_of
from ..simd.pack cimport *
from ..tiles.tile cimport own_kind
from .planning cimport count_parts

# The two jobs, and the scratch that passes from one to the other.
ctypedef struct Parts:
    PartialQRRequest first, second
    int64_t* counts  # of the rows in use in each part; then each system's first holds its total
    isize* starts  # of each group's triangles
    isize* sizes


cdef inline char* take_present(Arena* arena, isize count, isize size) noexcept nogil:
    """Take scratch as `take` does, but never return NULL, which would mean an absent array."""
    cdef char* piece = <char*>take(arena, count, size)
    return piece if piece != NULL else <char*>arena


cdef inline void plan_parts(
    Parts* work, Arena* arena, const FitRequest* request, isize parts, isize part_rows
) noexcept nogil:
    """Take room for the triangles, and state the two jobs that write and read them."""
    cdef FitRequest* first = &work.first.fit
    cdef FitRequest* second = &work.second.fit
    cdef Shape shape = request.job.shape
    cdef Options options = request.job.options
    cdef isize rows = shape.n + 1, size = sizeof(scalar), row = (shape.n + shape.k) * size
    cdef isize items = shape.systems * parts
    cdef char* triangles = take_present(arena, items * rows, row)
    cdef char* weights = take_present(arena, items * rows, sizeof(double))
    work.counts = <int64_t*>take_present(arena, items, sizeof(int64_t))
    first[0] = second[0] = request[0]
    if request.job.operation == PARTIAL_QR:
        work.second.triangles = (<const PartialQRRequest*>request).triangles
    first.job.forced_route = second.job.forced_route = 0
    if has(options, POLYNOMIAL):
        first.plan.extents = take_present(arena, shape.systems, sizeof(Extent))
        second.plan.extents = first.plan.extents
        second.job.options |= option(KNOWN_EXTENTS)

    # The first job reduces each part to n + 1 weighted rows.
    first.job.operation, first.plan.parts, first.plan.part_rows = PARTIAL_QR, parts, part_rows
    first.job.options = options & ~option(RIDGE) & ~option(COUNTS) | option(INTO_PARTS)
    if has(options, WEIGHTS) and shape.k > 1:
        # The two variants round weighted rows differently, and a bad column would choose for all.
        first.job.options |= option(STIFF_ROWS)
    first.rows.counts.data = NULL
    work.first.triangles.rows = matrices(triangles, own_kind(), rows, rows * row, row, size)
    work.first.triangles.weights = matrices(weights, FLOAT64, rows, rows * 8, 8, 0)
    work.first.triangles.nobs = matrices(work.counts, SIGNED64, 1, 8, 0, 0)

    # The second takes those as its rows, and does what the caller asked.
    second.job.options &= ~(option(POLYNOMIAL) | option(OMIT) | option(STIFF_ROWS))
    second.job.options |= option(FROM_PARTS) | option(WEIGHTS) | option(COUNTS)
    if has(options, WEIGHTS) or has(options, GROUPS):
        second.job.options |= option(STIFF_ROWS)
    if not has(options, ENTRIES) and not has(options, GROUPS):
        second.job.options |= option(ENTRIES)
        second.rule.entries = request.rows.a
        second.rule.entries.rows = shape.m
    second.job.shape.m = rows = rows * parts
    second.rows.a = second.rows.b = matrices(triangles, own_kind(), rows, rows * row, row, size)
    second.rows.b.data += shape.n * size
    second.rows.weights = matrices(weights, FLOAT64, rows, rows * 8, 8, 0)
    if not has(options, COUNTS):
        second.rows.counts = matrices(work.counts, SIGNED64, 1, parts * 8, 0, 0)
    if has(options, GROUPS):
        second.rows.a.rows = second.rows.b.rows = second.rows.weights.rows = rows * shape.systems
        second.rows.groups.sequence = NULL
        second.rows.groups.count = shape.systems
        second.rows.groups.starts = work.starts = <isize*>take(arena, shape.systems, sizeof(isize))
        second.rows.groups.sizes = work.sizes = <isize*>take(arena, shape.systems, sizeof(isize))


cdef inline void measure_systems(Parts* work, FitRequest* request) noexcept nogil:
    """Find what all parts of a system share: a polynomial's extent, and a group's stacked rows."""
    cdef isize system, height = request.job.shape.n + 1
    cdef const Plan* plan = &work.first.fit.plan
    cdef const Groups* groups = &request.rows.groups
    if has(request.job.options, POLYNOMIAL):
        find_extents(request, <Extent*>plan.extents)
    if has(request.job.options, GROUPS):
        for system in range(request.job.shape.systems):
            work.starts[system] = system * plan.parts * height
            work.sizes[system] = height * pieces(
                groups.sizes[group_of(groups, system)], plan.part_rows
            )


cdef public isize fit_parts(Job* job, char* scratch, isize capacity) noexcept nogil:
    """Choose the number of parts, and run the two jobs in the scratch after the triangles."""
    cdef FitRequest* request = <FitRequest*>job
    cdef Arena arena = Arena(NULL, 0)
    cdef Parts work
    cdef isize needed, system, part, parts, part_rows = request.rows.groups.piece
    if has(job.options, GROUPS):
        parts = pieces(job.shape.m, part_rows) if part_rows else 0
    else:
        parts = count_parts(request)
    if parts == 0 and job.must_accept:
        parts = 2
    if parts == 0:
        return DECLINED
    part_rows = part_rows or max(1, pieces(job.shape.m, parts))
    plan_parts(&work, &arena, request, parts, part_rows)
    needed = arena.used + max(
        job.run(&work.first.fit.job, NULL, -1), job.run(&work.second.fit.job, NULL, -1)
    )
    if needed > capacity:
        return needed
    arena = Arena(scratch, 0)
    plan_parts(&work, &arena, request, parts, part_rows)
    measure_systems(&work, request)
    job.run(&work.first.fit.job, scratch + arena.used, capacity - arena.used)
    for system in range(job.shape.systems):
        for part in range(1, parts):
            work.counts[system * parts] += work.counts[system * parts + part]
    if not stopped(job.team):
        job.run(&work.second.fit.job, scratch + arena.used, capacity - arena.used)
    return needed
