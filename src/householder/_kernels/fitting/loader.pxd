"""The first stage of a fit: what it knows of the caller's rows, and what it learns from them."""

from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from ..base.arena cimport Arena, take
from ..base.job cimport SOLVE, Job, Report, Shape
from ..base.options cimport GROUPS, OMIT, POLYNOMIAL, RIDGE, WEIGHTS, has
from ..base.tasks cimport Team
from ..base.views cimport address, isize
from ..qr.scaling cimport RowScales, take_row_scales
from ..simd.pack cimport *
from ..tiles.tile cimport Lanes, lane_system
from .request cimport Plan, Rows

# How rows are loaded and folded.
cdef public enum Variant:
    UNSCALED  # no scaling and no pivots, which the guard must then justify
    SCALED_PIVOTED  # safe at any scale, any weights and any rank

# What the stage needs to read the caller's rows.
ctypedef struct Loader:
    const Rows* rows
    const Plan* plan
    Shape shape
    # WEIGHTS, RIDGE, OMIT, POLYNOMIAL, GROUPS, and whether the job is a SOLVE.
    bint weighted, damped, omit, polynomial, grouped, equilibrated
    Report* report
    Team* team
    # A loop of solves sets these, which then stand in for the caller's weights and ridge.
    pack* own_weights  # one for each of the m rows
    reals* own_ridge  # one for each column
    const isize* listed  # if not NULL, the items are these systems, and shape.systems counts them
    pack* weights  # of the block being loaded
    RowScales scales  # likewise, under SCALED_PIVOTED

# What is known of the rows loaded so far.
ctypedef struct Tally:
    double count[LANES]  # of the rows in use
    reals lightest, heaviest  # of the weights in use
    reals* peaks  # NULL, or each column's largest entry; only an UNSCALED weighted load notes them


cdef inline void start_loader(
    Loader* loader, const Job* job, const Rows* rows, const Plan* plan
) noexcept nogil:
    """Point a loader at a request. It can then read single entries, but has no scratch yet."""
    loader.rows, loader.plan, loader.shape = rows, plan, job.shape
    loader.weighted, loader.damped = has(job.options, WEIGHTS), has(job.options, RIDGE)
    loader.omit, loader.polynomial = has(job.options, OMIT), has(job.options, POLYNOMIAL)
    loader.grouped, loader.equilibrated = has(job.options, GROUPS), job.operation == SOLVE
    loader.report, loader.team = job.report, job.team
    loader.own_weights = NULL
    loader.listed = NULL
    loader.own_ridge = NULL


cdef inline void lay_out_loader(Loader* loader, Arena* arena, isize block) noexcept nogil:
    """Take the scratch for loading up to `block` rows at a time."""
    loader.weights = <pack*>take(arena, block, sizeof(pack))
    loader.scales = take_row_scales(arena, block)


cdef inline bint has_row_scales(const Loader* loader) noexcept nogil:
    """Tell whether a SCALED_PIVOTED load leaves scales that the rows still need."""
    return loader.equilibrated or loader.weighted or loader.omit


cdef inline void reset_tally(Tally* tally) noexcept nogil:
    """Make it the tally of no rows, with no peaks."""
    cdef int lane
    for lane in range(LANES):
        tally.count[lane] = 0
    tally.lightest, tally.heaviest = splat(INFINITY), splat(0)
    tally.peaks = NULL


cdef inline reals count_of(Tally* tally) noexcept nogil:
    """Return each lane's count of rows, in the working type."""
    cdef reals count
    cdef int lane
    for lane in range(LANES):
        lanes_of(&count)[lane] = <real>tally.count[lane]
    return count


cdef inline void use_known_counts(
    const Loader* loader, const Lanes* lanes, Tally* tally
) noexcept nogil:
    """Replace the counts by the caller's, if there are any.

    The rows of a partial QR stand for more observations than they number.
    """
    cdef isize lane
    if loader.rows.counts.data != NULL:
        for lane in range(LANES):
            tally.count[lane] = <double>(
                <int64_t*>address(&loader.rows.counts, lane_system(lanes, lane), 0, 0)
            )[0]


cdef inline mask has_too_few_rows(const Loader* loader, Tally* tally) noexcept nogil:
    """Return the lanes that have fewer rows in use than the caller's `min_rows`."""
    return count_of(tally) < splat(<double>loader.rows.min_rows)
