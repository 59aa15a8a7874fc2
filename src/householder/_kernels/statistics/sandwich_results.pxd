"""Writes the errors and the covariance of a tile of fits, once their sandwich has been summed."""

from libc.math cimport INFINITY, NAN
from libc.stdint cimport int64_t

from ..base.arena cimport Arena, take
from ..base.options cimport COVARIANCE, has
from ..base.tasks cimport stopped_in_tile
from ..base.views cimport View, address, isize
from ..simd.pack cimport *
from ..tiles.gather cimport gather, scatter, scatter_reals
from ..tiles.matrix cimport Matrix, transposed
from ..tiles.tile cimport Lanes, lane_system, row_length
from .request cimport Sandwich, SecondPassRequest
from .row_products cimport FULL, Product, multiply_block
from .term_sums cimport TermSums, add_column_products, clear_term_sums, take_term_sums
from .tuning cimport FACTOR_ROWS

ctypedef struct SandwichWriter:
    const SecondPassRequest* request
    Lanes fits
    pack* x
    pack* usual_errors
    reals* units  # their reciprocals, which keep the sandwich in range
    reals* errors
    pack* rows  # of the covariance's factor, transposed
    TermSums covariance  # in those units


cdef inline void lay_out_sandwich_writer(
    SandwichWriter* writer, Arena* arena, const SecondPassRequest* request
) noexcept nogil:
    """Take one thread's scratch."""
    cdef isize n = request.job.shape.n
    writer.request = request
    writer.x = <pack*>take(arena, n, sizeof(pack))
    writer.usual_errors = <pack*>take(arena, n, sizeof(pack))
    writer.units = <reals*>take(arena, n, sizeof(reals))
    writer.errors = <reals*>take(arena, n, sizeof(reals))
    if has(request.job.options, COVARIANCE):
        writer.rows = <pack*>take(arena, FACTOR_ROWS * row_length(n), sizeof(pack))
        writer.covariance = take_term_sums(arena, n, products=True)


cdef inline void aim_writer(SandwichWriter* writer, const Lanes* fits) noexcept nogil:
    """Load the usual errors of those fits."""
    cdef isize j, n = writer.request.job.shape.n
    cdef reals error
    writer.fits = fits[0]
    gather(&writer.request.sandwich.usual_errors, fits, 0, n, 1, writer.usual_errors, 1)
    for j in range(n):
        error = writer.usual_errors[j].re
        writer.units[j] = splat(1) / choose(error < splat(TINY), splat(1), error)


cdef inline reals find_gain(SandwichWriter* writer, isize lags) noexcept nogil:
    """The factor that HC1 or the lags give the errors; NaN if no degree of freedom is left."""
    cdef const Sandwich* sandwich = &writer.request.sandwich
    cdef isize lane, fit
    cdef int64_t nobs
    cdef reals counts, dof
    for lane in range(LANES):
        fit = lane_system(&writer.fits, lane)
        nobs = (<int64_t*>address(&sandwich.nobs, fit, 0, 0))[0]
        lanes_of(&counts)[lane] = <real>nobs
        lanes_of(&dof)[lane] = <real>(nobs - (<int64_t*>address(&sandwich.rank, fit, 0, 0))[0])
    cdef reals ratio = counts / dof if sandwich.corrects_dof else splat(1 / (lags + 1.0))
    return choose(dof > splat(0), root(ratio), splat(NAN))


cdef inline void mark_doubtful(SandwichWriter* writer, unsigned chosen) noexcept nogil:
    """Mark the fits in which a sandwich error may be mere rounding.

    Such an error sees only some rows, which may be fitted exactly while others are not. The largest
    t tells how far the terms outweigh the noise, and so what share of a usual error their rounding
    is. Collinear columns make it tell too little, hence the margin: 32 roundings in single
    precision, and 65,536 in double, where a refit is rarer.
    """
    cdef const SecondPassRequest* request = writer.request
    cdef reals inverse, t, share, largest_t = splat(1), least_share = splat(INFINITY)
    cdef reals margin = splat(EPSILON * (65536 if DOUBLE else 32))
    cdef isize j, n = request.job.shape.n
    gather(&request.x, &writer.fits, 0, n, 1, writer.x, 1)
    for j in range(n):
        inverse = writer.units[j]
        if bits(writer.usual_errors[j].re < splat(TINY)):
            inverse = splat(1) / writer.usual_errors[j].re
        t, share = root(add_square(writer.x[j] * inverse, splat(0))), writer.errors[j] * inverse
        largest_t = choose(t > largest_t, t, largest_t)
        least_share = choose(share < least_share, share, least_share)
    chosen &= bits(least_share < margin * largest_t)
    if chosen:
        scatter_reals(&request.sandwich.doubtful, &writer.fits, 0, 0, splat(1), chosen)


cdef inline outlined write_errors(SandwichWriter* writer, unsigned chosen) noexcept nogil:
    """Write `errors` for the chosen lanes, if they are wanted."""
    cdef const SecondPassRequest* request = writer.request
    cdef isize j
    for j in range(request.job.shape.n):
        scatter_reals(&request.errors, &writer.fits, j, 0, writer.errors[j], chosen)
    if request.sandwich.doubtful.data != NULL:
        mark_doubtful(writer, chosen)


cdef inline void form_factor_rows(
    SandwichWriter* writer, pack* triangle, isize count, Matrix cov_factor, reals gain
) noexcept nogil:
    """Fill `rows` with those of R Wᵀ that come from so many rows of the triangle."""
    cdef isize i, j, n = writer.request.job.shape.n, ld = row_length(n)
    cdef Product product = Product(
        triangle, count, n, ld, transposed(cov_factor), FULL, NULL, NULL, writer.rows, NULL
    )
    multiply_block(&product)
    for i in range(count):
        for j in range(n):
            writer.rows[i * ld + j] = writer.rows[i * ld + j] * gain


cdef inline outlined write_covariance(
    SandwichWriter* writer, pack* triangle, reals gain, Matrix own, Matrix callers, unsigned chosen
) noexcept nogil:
    """Write FFᴴ and its errors for the chosen lanes, where F = gain W Rᵀ.

    R is the scores' triangle, in rows of `row_length(n)`. W is the `callers` covariance factor, or
    the fit's `own` where F itself is written.
    """
    cdef const SecondPassRequest* request = writer.request
    cdef isize first, count, i, j, low, high, n = request.job.shape.n, ld = row_length(n)
    cdef pack* totals = writer.covariance.totals
    cdef pack* rows = writer.rows
    cdef pack value
    clear_term_sums(&writer.covariance)
    for first from 0 <= first < n by FACTOR_ROWS:
        if stopped_in_tile(request.job.team, n, n):
            return
        count = min(n - first, <isize>FACTOR_ROWS)
        if request.sandwich.factor.data != NULL:
            form_factor_rows(writer, triangle + first * ld, count, own, gain)
            write_factor_columns(writer, first, count, chosen)
        if request.sandwich.factor.data == NULL or own.data != callers.data:
            form_factor_rows(writer, triangle + first * ld, count, callers, gain)
        for i in range(count):
            for j in range(n):
                rows[i * ld + j] = rows[i * ld + j] * writer.units[j]
        add_column_products(&writer.covariance, rows, count, ld)
    cdef pack* sizes = rows + ld
    for j in range(n):
        sizes[j].re = splat(1) / writer.units[j]
        writer.errors[j] = root(totals[j * n + j].re) * sizes[j].re
    for i in range(n):
        for j in range(n):
            low, high = min(i, j), max(i, j)
            value = totals[low * n + high]
            value = as_pack(value.re) if i == j else conjugate(value) if j > i else value
            rows[j] = value * sizes[low].re * sizes[high].re
        scatter(&request.covariance, &writer.fits, i, 1, n, rows, n, chosen)
    write_errors(writer, chosen)


cdef inline void write_factor_columns(
    SandwichWriter* writer, isize first, isize count, unsigned chosen
) noexcept nogil:
    """Write `rows` as the columns of F from `first` on."""
    cdef View turned = writer.request.sandwich.factor
    cdef isize n = writer.request.job.shape.n
    turned.row_stride, turned.columns.stride = turned.columns.stride, turned.row_stride
    scatter(&turned, &writer.fits, first, count, n, writer.rows, row_length(n), chosen)
