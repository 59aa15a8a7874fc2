"""Residuals and leverage straight after a small fit, from a copy of the tile that it gathered.

Gathering the rows again would cost as much as the products. Such a fit is 1.2 to 1.9 times as fast
as it is with a second pass, which is why this file stays beside diagnostics.pxd.
"""

from ..base.arena cimport Arena, take
from ..base.options cimport COV_FACTOR, LEVERAGE, RESIDUALS, Options, has, option
from ..base.views cimport View, isize, matrices
from ..fitting.request cimport FitRequest
from ..simd.pack cimport *
from ..tiles.gather cimport gather, scatter, scatter_reals
from ..tiles.matrix cimport PER_LANE, of_tile
from ..tiles.tile cimport Lanes, copy_packs, fill, own_kind, row_length
from .request cimport KeptRowsRequest
from .row_products cimport (
    FULL,
    UPPER,
    Product,
    as_leverage,
    has_failed,
    multiply_block,
    subtract_fitted,
)

ctypedef struct KeptRows:
    FitRequest request  # the caller's, but one tile's covariance factors go to scratch
    const View* residuals
    const View* leverage
    isize wrapping[2]  # the steps that give each of its systems a place there
    isize ld
    pack* rows  # of each tile
    pack* x
    pack* column


cdef inline bint wants_rows(Options options) noexcept nogil:
    """Whether the job asks for a result for each row."""
    return has(options, RESIDUALS) or has(options, LEVERAGE)


cdef inline void lay_out_kept_rows(
    KeptRows* kept, Arena* arena, const KeptRowsRequest* whole, isize tiles
) noexcept nogil:
    """Take scratch for the rows of so many tiles. The driver must then work on `kept.request`."""
    cdef const FitRequest* request = &whole.fit
    cdef isize m = request.job.shape.m, n = request.job.shape.n, size = sizeof(scalar)
    cdef View* cov_factor = &kept.request.out.cov_factor
    kept.request, kept.ld = request[0], row_length(n + 1)
    kept.residuals, kept.leverage = &whole.residuals, &whole.leverage
    kept.rows = <pack*>take(arena, tiles * m * kept.ld, sizeof(pack))
    kept.x = <pack*>take(arena, n, sizeof(pack))
    kept.column = <pack*>take(arena, m, sizeof(pack))
    if has(request.job.options, LEVERAGE):
        kept.request.job.options |= option(COV_FACTOR)
        kept.wrapping[0], kept.wrapping[1] = LANES, 0
        cov_factor[0] = matrices(
            take(arena, n * n, sizeof(pack)), own_kind(), n, n * n * size, n * size, size
        )
        cov_factor.systems.outer, cov_factor.systems.steps = 1, &kept.wrapping[0]


cdef inline pack* rows_of(KeptRows* kept, isize t) noexcept nogil:
    """The copy of tile t."""
    return kept.rows + t * kept.request.job.shape.m * kept.ld


cdef inline outlined keep_rows(KeptRows* kept, isize t, pack* tile) noexcept nogil:
    """Copy tile t, which holds [a | y], before it is reduced."""
    copy_packs(tile, rows_of(kept, t), kept.request.job.shape.m * kept.ld)


cdef inline outlined diagnose_kept_rows(
    KeptRows* kept, isize t, const Lanes* lanes, pack* cov_factor, bint plain
) noexcept nogil:
    """Write the residuals and leverage of tile t, once its x is written.

    `cov_factor` is n x n. If all lanes were `plain`, it holds the inverse of their triangle.
    Otherwise it is overwritten with the factors that the fit wrote.
    """
    cdef const FitRequest* request = &kept.request
    cdef isize i, m = request.job.shape.m, n = request.job.shape.n, ld = kept.ld
    cdef pack* rows = rows_of(kept, t)
    cdef pack* column = kept.column
    cdef Product product = Product(
        rows, m, n, ld, of_tile(cov_factor, n), UPPER if plain else FULL, NULL, NULL, NULL,
        column,
    )
    gather(&request.out.x, lanes, 0, n, 1, kept.x, 1)
    if has(request.job.options, RESIDUALS):
        for i in range(m):
            column[i] = rows[i * ld + n]
        subtract_fitted(of_tile(rows, ld), m, n, kept.x, column, PER_LANE, NULL)
        scatter(kept.residuals, lanes, 0, m, 1, column, 1, ALL_LANES)
    if not has(request.job.options, LEVERAGE):
        return
    if not plain:
        gather(&request.out.cov_factor, lanes, 0, n, n, cov_factor, n)
    fill(column, 1, m, 1, constant(0))
    multiply_block(&product)
    cdef mask failed = has_failed(kept.x, 1, n)
    for i in range(m):
        column[i].re = as_leverage(column[i].re, failed)
        if PARTS == 2:
            scatter_reals(kept.leverage, lanes, i, 0, column[i].re, ALL_LANES)
    if PARTS == 1:
        scatter(kept.leverage, lanes, 0, m, 1, column, 1, ALL_LANES)
