"""Sums the sandwiches of a band of series on one design, given their residuals.

A series' term is its residual times a row of a table that all series share. So with no lags its
sums are one product of a table of that row's products with the residuals' squares.

Nothing is scaled for a series. One whose sums come near the ends of the range, or whose scores are
ill conditioned, is marked as pending and left to diagnostics.pxd.
"""

from libc.math cimport INFINITY, NAN

from ..base.arena cimport Arena, take
from ..base.options cimport COVARIANCE, has
from ..base.tuning cimport STRIP
from ..base.views cimport View, address, isize
from ..simd.pack cimport *
from ..tiles.matrix cimport Matrix, of_scalars
from ..tiles.tile cimport Lanes, fill, first_lanes, over_systems, row_length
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
from .sandwich_results cimport (
    SandwichWriter,
    aim_writer,
    find_gain,
    lay_out_sandwich_writer,
    write_covariance,
    write_errors,
)
from .table_products cimport add_table_products, form_terms, table_row
from .term_sums cimport TermSums, add_column_products, add_squares, clear_term_sums, take_term_sums
from .tuning cimport TERM_ROWS

# One pack of a band's series.
ctypedef struct SeriesSums:
    unsigned chosen  # the lanes that were not pending from the start
    reals squares  # of the residuals
    TermSums terms
    MovingSums windows

ctypedef struct BandSums:
    const SecondPassRequest* request
    isize reach
    SeriesSums* series
    pack* terms  # of one pack
    pack* triangle  # with room for 3n packs behind it
    SandwichWriter writer


cdef inline void lay_out_band_sums(
    BandSums* work, Arena* arena, const SecondPassRequest* request, isize width
) noexcept nogil:
    """Take one thread's scratch for bands of up to `width` packs."""
    cdef isize c, n = request.job.shape.n
    cdef bint whole = has(request.job.options, COVARIANCE)
    cdef SeriesSums series
    work.request = request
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


cdef inline void add_terms(BandSums* work, SeriesSums* series, isize rows) noexcept nogil:
    """Add so many rows of `terms` to the sums of a pack of series."""
    cdef isize ld = row_length(work.request.job.shape.n)
    if work.reach:
        slide(&series.windows, work.terms, rows, ld)
    if has(work.request.job.options, COVARIANCE):
        add_column_products(&series.terms, work.terms, rows, ld)
    else:
        add_squares(&series.terms, work.terms, rows, ld)


cdef inline void add_strip(
    BandSums* work, isize place, pack* values, isize ld, isize row, isize rows
) noexcept nogil:
    """Add a block's terms to the sums of the strip at that place. It overwrites the residuals."""
    cdef const SecondPassRequest* request = work.request
    cdef const View* used = &request.tables.used
    cdef SeriesSums* series = work.series + place
    cdef isize i, c, first, count, n = request.job.shape.n
    cdef bint squared = request.tables.products.data != NULL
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
        count = n * (n + 1) // 2 if has(request.job.options, COVARIANCE) else n
        add_table_products(table_row(&request.tables.products, row), rows, count, values, ld, sums)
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


cdef inline mask has_safe_sums(BandSums* work, SeriesSums* series) noexcept nogil:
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


cdef inline void unpack_triangle(pack* matrix, isize n) noexcept nogil:
    """Move an upper triangle whose rows follow one another to its place in an n x n matrix."""
    cdef isize i, j, left = n * (n + 1) // 2
    for i in range(n - 1, 0, -1):
        for j in range(n - 1, i - 1, -1):
            left -= 1
            matrix[i * n + j] = matrix[left]


cdef inline void finish_series(
    BandSums* work, isize place, const Lanes* fits, mask failed
) noexcept nogil:
    """Write the sandwiches of one pack of series, or mark them as pending. `failed` get NaN."""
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
    if request.tables.products.data != NULL and has(request.job.options, COVARIANCE):
        unpack_triangle(totals, n)
    aim_writer(writer, fits)
    cdef reals gain = find_gain(writer, lags_for(&request.sandwich, request.job.shape.m))
    cdef mask sound = has_safe_sums(work, series)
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


cdef inline void start_band(BandSums* work, isize first, isize stop, isize width) noexcept nogil:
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
