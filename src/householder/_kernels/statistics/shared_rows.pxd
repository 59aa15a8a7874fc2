"""Residuals and sandwiches of many series on one design, from tables of its rows.

The series go a band at a time, and a band's rows a block at a time, so that an array is read along
its fastest axis. A strip is STRIP packs of a band, side by side.
"""

from ..base.arena cimport Arena, pieces, round_up, take
from ..base.job cimport Job
from ..base.options cimport COVARIANCE, RESIDUALS, has
from ..base.tasks cimport stopped, stopped_in_tile
from ..base.tuning cimport STRIP
from ..base.views cimport Axes, View, address, isize
from ..fitting.writer cimport wants_errors
from ..simd.pack cimport *
from ..tiles.gather cimport gather, scatter
from ..tiles.prefetch cimport Lookahead, add_stream, advance, aim_streams, take_stream
from ..tiles.tile cimport Lanes, is_regular, over_columns, over_systems
from .band_sums cimport BandSums, add_strip, finish_series, lay_out_band_sums, start_band
from .moving_sums cimport reach_for
from .request cimport SecondPassRequest
from .row_products cimport has_failed
from .table_products cimport StripRows, subtract_from_strip, table_row
from .tuning cimport (
    BAND_ROWS,
    BAND_STATE_BYTES,
    RASTER_ROWS,
    TERM_ROWS,
    WIDEST_BAND,
    WIDEST_RESIDUAL_BAND,
)

ctypedef struct SharedRows:
    const SecondPassRequest* request
    View y, x, residuals  # with the series as columns
    View gaps  # of y, likewise
    isize width, ld, block  # the most packs in a band, their tiles' `ld`, and the rows in a block
    bint in_place  # the residuals go from array to array, through no tile
    pack* coefficients
    pack* values  # the block's y, and then its residuals
    BandSums sums
    Lookahead ahead


cdef inline View with_series_as_columns(View view) noexcept nogil:
    """The view of a column for each system, as that of one matrix."""
    view.columns, view.systems = view.systems, Axes(0, 0, NULL)
    return view


cdef inline bint lies_side_by_side(const SecondPassRequest* request) noexcept nogil:
    """Whether neighbouring series are nearer in memory than neighbouring rows."""
    cdef isize across = request.rows.b.systems.stride, down = request.rows.b.row_stride
    return max(across, -across) < max(down, -down)


cdef inline isize band_width(const SecondPassRequest* request) noexcept nogil:
    """The most packs of series to take together: whole strips, whose sums fit the second cache."""
    cdef isize n = request.job.shape.n, packs = n + 1, widest = WIDEST_RESIDUAL_BAND
    if wants_errors(request.job.options):
        widest = WIDEST_BAND
        packs += n * (2 * n if has(request.job.options, COVARIANCE) else 2)
        packs += n * reach_for(&request.sandwich, request.job.shape.m)
    cdef isize width = min(BAND_STATE_BYTES // (packs * <isize>sizeof(pack)), widest)
    return STRIP * max(1, width // STRIP if lies_side_by_side(request) else 1)


cdef inline void lay_out_shared_rows(
    SharedRows* work, Arena* arena, const SecondPassRequest* request
) noexcept nogil:
    """Take one thread's scratch for a DIAGNOSE request that has tables."""
    cdef isize n = request.job.shape.n, width = band_width(request)
    cdef bint errors = wants_errors(request.job.options)
    work.request, work.width, work.ld, work.ahead = request, width, width | 1, Lookahead(NULL)
    work.block = BAND_ROWS
    if lies_side_by_side(request):
        work.block = TERM_ROWS if errors else RASTER_ROWS
    work.y, work.x = with_series_as_columns(request.rows.b), with_series_as_columns(request.x)
    work.residuals = with_series_as_columns(request.residuals)
    if work.y.missing != NULL:
        work.gaps = with_series_as_columns((<View*>work.y.missing)[0])
        work.y.missing = &work.gaps
    work.coefficients = <pack*>take(arena, n * work.ld, sizeof(pack))
    work.values = <pack*>take(arena, work.block * work.ld, sizeof(pack))
    work.in_place = not errors and is_raster(&work.y) and is_raster(&work.residuals)
    if not work.in_place:  # else the runs are so long that the hardware's prefetcher does better
        add_stream(
            &work.ahead, take_stream(arena), &work.y, 1, 0, work.block, width * LANES,
            width // STRIP,
        )
    if errors:
        lay_out_band_sums(&work.sums, arena, request, width)


cdef inline StripRows strip_in_array(const View* view, isize row, isize first) noexcept nogil:
    """The strip of a raster, from that row and series on."""
    return StripRows(address(view, 0, row, first), view.row_stride)


cdef inline bint is_raster(const View* view) noexcept nogil:
    """Whether neighbouring series can be read as packs, where they lie."""
    return PARTS == 1 and is_regular(view) and view.columns.stride == sizeof(real)


cdef inline void diagnose_block(
    SharedRows* work, const Lanes* lanes, isize row, isize rows
) noexcept nogil:
    """Find the residuals in a block of a band's rows, and write or sum them."""
    cdef const SecondPassRequest* request = work.request
    cdef isize c, n = request.job.shape.n, first = lanes.column
    cdef isize packs = pieces(lanes.live, LANES), width = round_up(packs, STRIP)
    cdef bint errors = wants_errors(request.job.options)
    cdef bint writing = has(request.job.options, RESIDUALS)
    cdef bint in_place = work.in_place and lanes.live == width * LANES
    cdef StripRows y, residuals
    if not in_place:
        gather(&work.y, lanes, row, rows, width, work.values, work.ld)
    for c from 0 <= c < width by STRIP:
        advance(&work.ahead)
        y = residuals = StripRows(<char*>(work.values + c), work.ld * <isize>sizeof(pack))
        if in_place:
            y = strip_in_array(&work.y, row, first + c * LANES)
            residuals = strip_in_array(&work.residuals, row, first + c * LANES)
        subtract_from_strip(
            table_row(&request.tables.design, row), rows, n, work.coefficients + c, work.ld, y,
            residuals,
        )
        if errors and not writing:
            add_strip(&work.sums, c, work.values + c, work.ld, row, rows)
    if writing and not in_place:
        scatter(&work.residuals, lanes, row, rows, packs, work.values, work.ld, ALL_LANES)
    if writing and errors:
        for c from 0 <= c < width by STRIP:
            add_strip(&work.sums, c, work.values + c, work.ld, row, rows)


cdef inline bint is_given_up(const Job* job) noexcept nogil:
    """Whether Ctrl-C has ended a job of so many columns that each step is long enough to ask."""
    return stopped_in_tile(job.team, job.shape.n, job.shape.n)


cdef inline void diagnose_band(SharedRows* work, isize first, isize stop) noexcept nogil:
    """Write all that the request wants, for the series from `first` up to `stop`."""
    cdef const Job* job = &work.request.job
    cdef Lanes fits, lanes = over_columns(0, first, stop)
    cdef mask failed
    cdef isize c, row, m = job.shape.m, packs = pieces(stop - first, LANES)
    gather(&work.x, &lanes, 0, job.shape.n, round_up(packs, STRIP), work.coefficients, work.ld)
    if wants_errors(job.options):
        start_band(&work.sums, first, stop, round_up(packs, STRIP))
    for row from 0 <= row < m by work.block:
        if row % (16 * BAND_ROWS) == BAND_ROWS and stopped(job.team) or is_given_up(job):
            return
        if row + work.block < m:
            aim_streams(&work.ahead, 0, row + work.block, first)
        elif stop < job.shape.systems:
            aim_streams(&work.ahead, 0, 0, stop)
        diagnose_block(work, &lanes, row, min(work.block, m - row))
    if wants_errors(job.options):
        for c in range(packs):
            if work.sums.series[c].chosen and not is_given_up(job):
                fits = over_systems(first + c * LANES, stop)
                failed = has_failed(work.coefficients + c, work.ld, job.shape.n)
                finish_series(&work.sums, c, &fits, failed)
