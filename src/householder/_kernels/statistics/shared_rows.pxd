"""Residuals and sandwiches of many series on one design, from tables of its rows.

A series' term in a sandwich is its residual times a row of a table that all series share. So its
errors alone, with no lags, are one product of the table's squares with the residuals' squares.

The series go a band at a time, and a band's rows a block at a time, so that an array is read along
its fastest axis. Nothing is scaled for a series. One whose sums come near the ends of the range, or
whose scores are ill conditioned, is marked as pending and left to diagnostics.pxd.
"""

from libc.math cimport INFINITY, NAN

from ..base.arena cimport Arena, pieces, round_up, take
from ..base.options cimport COVARIANCE, RESIDUALS, has
from ..base.tasks cimport stopped
from ..base.tuning cimport STRIP
from ..base.views cimport Axes, View, address, isize
from ..fitting.writer cimport wants_errors
from ..simd.pack cimport *
from ..tiles.gather cimport gather, scatter
from ..tiles.matrix cimport Matrix, of_scalars
from ..tiles.prefetch cimport Lookahead, add_stream, advance, aim_streams, take_stream
from ..tiles.tile cimport (
    Lanes,
    fill,
    first_lanes,
    over_columns,
    over_systems,
    row_length,
)
from .meat cimport factor_products
from .moving_sums cimport (
    MovingSums,
    lags_for,
    reach_for,
    slide,
    start_moving_sums,
    take_moving_sums,
)
from .request cimport SecondPassRequest
from .row_blocks cimport pending_lanes
from .row_products cimport has_failed
from .sandwich_results cimport (
    SandwichWriter,
    aim_writer,
    find_gain,
    lay_out_sandwich_writer,
    write_covariance,
    write_errors,
)
from .table_products cimport add_table_products, form_terms, subtract_from_strip
from .term_sums cimport (
    TermSums,
    add_column_products,
    add_squares,
    clear_term_sums,
    take_term_sums,
)
from .tuning cimport (
    BAND_ROWS,
    BAND_STATE_BYTES,
    RASTER_ROWS,
    TERM_ROWS,
    WIDEST_BAND,
)

# One pack of a band's series.
ctypedef struct SeriesSums:
    unsigned chosen  # the lanes that were not pending from the start
    reals squares  # of the residuals
    TermSums terms
    MovingSums windows

ctypedef struct SharedRows:
    const SecondPassRequest* request
    View y, x, residuals  # with the series as columns
    View gaps  # of y, likewise
    isize width, ld, block  # the most packs in a band, their tiles' `ld`, and the rows in a block
    isize reach
    pack* coefficients
    pack* values  # the block's y, and then its residuals
    pack* terms  # of one pack
    pack* triangle  # with room for 3n packs behind it
    SeriesSums* series
    SandwichWriter writer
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
    cdef isize n = request.job.shape.n, packs = n + 1
    if wants_errors(request.job.options):
        packs += n * (2 * n if has(request.job.options, COVARIANCE) else 2)
        packs += n * reach_for(&request.sandwich, request.job.shape.m)
    cdef isize width = min(BAND_STATE_BYTES // (packs * <isize>sizeof(pack)), <isize>WIDEST_BAND)
    return STRIP * max(1, width // STRIP if lies_side_by_side(request) else 1)


cdef inline void lay_out_shared_rows(
    SharedRows* work, Arena* arena, const SecondPassRequest* request
) noexcept nogil:
    """Take one thread's scratch for a DIAGNOSE request that has tables."""
    cdef isize c, n = request.job.shape.n, width = band_width(request)
    cdef bint errors = wants_errors(request.job.options)
    cdef bint whole = has(request.job.options, COVARIANCE)
    cdef SeriesSums series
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
    add_stream(
        &work.ahead, take_stream(arena), &work.y, 1, 0, work.block, width * LANES, width // STRIP
    )
    if not errors:
        return
    work.reach = reach_for(&request.sandwich, request.job.shape.m)
    work.terms = <pack*>take(arena, TERM_ROWS * row_length(n), sizeof(pack))
    work.triangle = <pack*>take(arena, n * (row_length(n) + 3) if whole else 0, sizeof(pack))
    work.series = <SeriesSums*>take(arena, width, sizeof(SeriesSums))
    lay_out_sandwich_writer(&work.writer, arena, request)
    for c in range(width):
        series.terms = take_term_sums(arena, n, whole)
        series.windows = take_moving_sums(arena, n, work.reach)
        if work.series != NULL:
            work.series[c].terms, work.series[c].windows = series.terms, series.windows


cdef inline scalar* table_row(const View* table, isize row) noexcept nogil:
    """A row of a table, which lies in C order."""
    return <scalar*>(table.data + row * table.row_stride)


cdef inline void add_terms(SharedRows* work, SeriesSums* series, isize rows) noexcept nogil:
    """Add so many rows of `terms` to the sums of a pack of series."""
    cdef isize ld = row_length(work.request.job.shape.n)
    if work.reach:
        slide(&series.windows, work.terms, rows, ld)
    if has(work.request.job.options, COVARIANCE):
        add_column_products(&series.terms, work.terms, rows, ld)
    else:
        add_squares(&series.terms, work.terms, rows, ld)


cdef inline void add_strip(SharedRows* work, isize place, isize row, isize rows) noexcept nogil:
    """Add a block's terms to the sums of the strip at that place, given its residuals."""
    cdef const SecondPassRequest* request = work.request
    cdef const View* used = &request.tables.used
    cdef SeriesSums* series = work.series + place
    cdef pack* values = work.values + place
    cdef isize i, c, first, count, n = request.job.shape.n, ld = work.ld
    cdef bint squared = request.sandwich.lags == 0 and not has(request.job.options, COVARIANCE)
    cdef reals squares[STRIP]
    cdef TermSums* sums[STRIP]
    cdef reals square
    for c in range(STRIP):
        squares[c], sums[c] = series[c].squares, &series[c].terms
    for i in range(rows):
        if not used.data[(row + i) * used.row_stride]:
            fill(values + i * ld, 0, 1, STRIP, constant(0))
        for c in range(STRIP):
            square = add_square(values[i * ld + c], splat(0))
            squares[c] = squares[c] + square
            if squared:
                values[i * ld + c].re = square
    for c in range(STRIP):
        series[c].squares = squares[c]
    if squared:
        add_table_products(table_row(&request.tables.terms, row), rows, n, values, ld, sums)
        return
    for c in range(STRIP):
        first = 0
        while first < rows and series[c].chosen:
            count = min(rows - first, <isize>TERM_ROWS)
            form_terms(
                table_row(&request.tables.terms, row + first), count, n, values + first * ld + c,
                ld, work.terms,
            )
            add_terms(work, series + c, count)
            first += count


cdef inline Matrix in_place(const View* view) noexcept nogil:
    """The one matrix of a native view."""
    return of_scalars(view.data, view.row_stride, view.columns.stride)


cdef inline reals unit_of(const SecondPassRequest* request, isize j) noexcept nogil:
    """That of a column of the terms. It is 0 for a column of zeros."""
    return broadcast(<char*>table_row(&request.tables.units, j), sizeof(real)).re


cdef inline mask has_safe_sums(SharedRows* work, SeriesSums* series) noexcept nogil:
    """The lanes whose sums have not overflowed, nor lost as much as a rounding by underflow.

    No entry of the table exceeds 1, so a term loses at most TINY times 1 + |r|².
    """
    cdef const SecondPassRequest* request = work.request
    cdef isize j, n = request.job.shape.n
    cdef isize step = n + 1 if has(request.job.options, COVARIANCE) else 1
    cdef reals least = (series.squares + splat(2.0 * request.job.shape.m)) * splat(TINY / EPSILON)
    cdef reals total
    cdef mask safe = every_lane()
    for j in range(n):
        total = series.terms.totals[j * step].re
        safe = safe & (
            (total > least) & (total < splat(INFINITY)) | (unit_of(request, j) == splat(0))
        )
    return safe


cdef inline void finish_series(SharedRows* work, isize place, const Lanes* fits) noexcept nogil:
    """Write the sandwiches of one pack of series, or mark them as pending."""
    cdef const SecondPassRequest* request = work.request
    cdef const View* callers = &request.sandwich.callers_cov_factor
    cdef SeriesSums* series = work.series + place
    cdef SandwichWriter* writer = &work.writer
    cdef pack* totals = series.terms.totals
    cdef isize i, j, rows, left = work.reach, n = request.job.shape.n, ld = row_length(n)
    while left > 0:
        rows = min(left, <isize>TERM_ROWS)
        fill(work.terms, ld, rows, n, constant(0))
        add_terms(work, series, rows)
        left -= rows
    aim_writer(writer, fits)
    cdef reals gain = find_gain(writer, lags_for(&request.sandwich, request.job.shape.m))
    cdef mask sound = has_safe_sums(work, series)
    cdef mask failed = has_failed(work.coefficients + place, work.ld, n)
    if has(request.job.options, COVARIANCE):
        sound = sound & factor_products(totals, n, work.triangle + n * ld)
    cdef unsigned chosen = series.chosen & bits(sound | failed)
    gain = choose(failed, splat(NAN), gain)
    for i in range(fits.live):
        if (series.chosen & ~chosen) >> i & 1:
            address(&request.pending, fits.system + i, 0, 0)[0] = True
    if not has(request.job.options, COVARIANCE):
        for j in range(n):
            writer.errors[j] = choose(
                writer.units[j] == writer.units[j],
                root(totals[j].re) * gain * unit_of(request, j), splat(NAN),
            )
        write_errors(writer, chosen)
        return
    for i in range(n):
        for j in range(n):
            work.triangle[i * ld + j] = totals[i * n + j] * unit_of(request, j)
    write_covariance(
        writer, work.triangle, gain, in_place(&request.cov_factor),
        in_place(callers if callers.data != NULL else &request.cov_factor), chosen,
    )


cdef inline void start_band(SharedRows* work, isize first, isize stop, isize width) noexcept nogil:
    """Clear the sums of `width` packs, which hold the series from `first` up to `stop`."""
    cdef SeriesSums* series
    cdef Lanes fits
    cdef isize c
    for c in range(width):
        series, fits = work.series + c, over_systems(first + c * LANES, stop)
        series.chosen, series.squares = 0, splat(0)
        if fits.live > 0:
            series.chosen = first_lanes(fits.live) & ~pending_lanes(work.request, &fits)
        clear_term_sums(&series.terms)
        if work.reach:
            start_moving_sums(&series.windows, work.reach)


cdef inline void diagnose_band(SharedRows* work, isize first, isize stop) noexcept nogil:
    """Write all that the request wants, for the series from `first` up to `stop`."""
    cdef const SecondPassRequest* request = work.request
    cdef Lanes fits, lanes = over_columns(0, first, stop)
    cdef isize c, rows, row = 0, m = request.job.shape.m, n = request.job.shape.n
    cdef isize packs = pieces(stop - first, LANES), width = round_up(packs, STRIP)
    cdef bint errors = wants_errors(request.job.options)
    gather(&work.x, &lanes, 0, n, width, work.coefficients, work.ld)
    if errors:
        start_band(work, first, stop, width)
    while row < m and not (row and row % (64 * BAND_ROWS) == 0 and stopped(request.job.team)):
        rows = min(work.block, m - row)
        gather(&work.y, &lanes, row, rows, width, work.values, work.ld)
        if row + rows < m:
            aim_streams(&work.ahead, 0, row + rows, first)
        elif stop < request.job.shape.systems:
            aim_streams(&work.ahead, 0, 0, stop)
        for c from 0 <= c < width by STRIP:
            advance(&work.ahead)
            subtract_from_strip(
                table_row(&request.tables.design, row), rows, n, work.coefficients + c,
                work.values + c, work.ld,
            )
            if errors and not has(request.job.options, RESIDUALS):
                add_strip(work, c, row, rows)
        if has(request.job.options, RESIDUALS):
            scatter(&work.residuals, &lanes, row, rows, packs, work.values, work.ld, ALL_LANES)
            if errors:
                for c from 0 <= c < width by STRIP:
                    add_strip(work, c, row, rows)
        row += rows
    if errors:
        for c in range(packs):
            if work.series[c].chosen:
                fits = over_systems(first + c * LANES, stop)
                finish_series(work, c, &fits)
