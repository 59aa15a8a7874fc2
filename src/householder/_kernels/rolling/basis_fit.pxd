"""Solves a window from its BasisQR, and finds the leverage of its last row."""

from ..base.options cimport POINT_VARIANCE, has
from ..base.views cimport isize
from ..fitting.loader cimport Loader, Tally, reset_tally
from ..fitting.partial_qr cimport PartialQR
from ..fitting.ridge cimport load_ridge
from ..fitting.solution cimport RightHandSides, Sink, Solution
from ..fitting.solver cimport Solver, solve_pivoted
from ..fitting.weighted_rows cimport load_rows
from ..qr.scaling cimport SPAN, scaled
from ..simd.pack cimport *
from ..tiles.gather cimport scatter_reals
from ..tiles.tile cimport Lanes
from .basis_qr cimport BasisQR, fold_into_basis, offer_row, write_scaled_rows
from .extended cimport *
from .runs cimport fade_in_segment, loaded_root
from .work cimport Rolling


cdef inline void take_lifted(
    void* context, Solution* solution, RightHandSides* sides, const Lanes* lanes, unsigned chosen
) noexcept nogil:
    """Give the writer a solution with all its rows scaled by 2^lift. It is a TakeSolution."""
    cdef Rolling* work = <Rolling*>context
    cdef PartialQR* qr = &work.window.qr
    cdef isize c
    for c in range(qr.n + 1):
        qr.exponents[c] = qr.exponents[c] + work.lift
    work.writer_sink.take_solution(work.writer_sink.context, solution, sides, lanes, chosen)


cdef inline void write_last_variance(Rolling* work, isize t, unsigned chosen) noexcept nogil:
    """Write the variance at the last row of window t, which this destroys.

    The writer's |aW|² cancels where light rows make W huge. So the row is folded in once more, as
    the only one whose b is not 0. Its leverage is the ratio of what the triangle explains of b to
    what it leaves. Where the rank rule drops more than rounding, the writer's variance stands.
    """
    cdef Loader* loader = &work.stages.loader
    cdef BasisQR* qr = &work.window.basis
    cdef isize i, n = work.window.qr.n, ld = work.window.qr.ld
    cdef pack* tile = work.window.qr.rows
    cdef Extended scale, own, now = fade_in_segment(work, &work.source, t)
    cdef Extended explained = extended_zero()
    cdef reals rank = splat(0)
    cdef Tally ignored
    for i in range(n):
        qr.triangle[i * (n + 1) + n] = extended_zero()
    qr.rss = extended_zero()
    work.basis_work.drops_all = work.stages.solver.pivoted.rank < splat(<double>n)
    if loader.damped:
        load_ridge(loader, &work.source, tile, ld)
        for i in range(n):
            scale = product(loaded_root(loader, i), now)
            offer_row(&work.basis_work, qr, i, tile + i * ld, &scale)
        fold_into_basis(&work.basis_work, qr, n, NULL)
    reset_tally(&ignored)
    load_rows(loader, &work.source, t, 1, 1, tile, ld, &ignored, NULL)
    tile[n], own = constant(1), loaded_root(loader, 0)
    scale = product(own, now)
    offer_row(&work.basis_work, qr, 0, tile, &scale)
    fold_into_basis(&work.basis_work, qr, 1, NULL)
    work.basis_work.drops_all = no_lanes()
    for i in range(n):
        rank = rank + keep(is_nonzero(qr.triangle[i * (n + 2)].exponent), splat(1))
        explained = sum_of(explained, raw_square(qr.triangle[i * (n + 1) + n]))
    explained = product(explained, inverse_of(product(qr.rss, raw_square(own))))
    chosen &= bits((rank == work.stages.solver.pivoted.rank) | ~is_nonzero(own.exponent))
    scatter_reals(
        &work.request.last_rows.variances, &work.source.out, 0, 0,
        scaled(explained.fraction.re, explained.exponent), chosen,
    )


cdef inline outlined solve_by_basis(
    Rolling* work, isize t, mask lacking_rows, unsigned chosen
) noexcept nogil:
    """Solve and write the chosen lanes' window t from the BasisQR of work.window."""
    cdef Solver* solver = &work.stages.solver
    cdef PartialQR* qr = &work.window.qr
    cdef Extended scale = inverse_of(fade_in_segment(work, &work.source, t))
    cdef reals exponent
    cdef isize c
    write_scaled_rows(&work.basis_work, &work.window.basis, &scale, qr, &exponent)
    exponent = larger(exponent, splat(-2 * SPAN))  # beyond which no result can change
    for c in range(qr.n + 1):
        qr.exponents[c] = qr.exponents[c] + exponent
    work.writer_sink, work.lift = solver.sink, -exponent
    if work.windows.decay.relative:
        solver.sink = Sink(work, take_lifted, NULL)
    solve_pivoted(solver, qr, &work.source, lacking_rows, chosen, NULL)
    solver.sink = work.writer_sink
    if has(work.request.fit.job.options, POINT_VARIANCE):
        write_last_variance(work, t, chosen)
