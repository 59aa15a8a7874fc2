"""Finishes series that have a ridge each. The basis has done the loading and folding of their fits.

With A = QR, the rows [R | z] and ‖y - Qz‖² are the partial QR that a series' own reflections would
give, and [UR | Uz] is that of one with gaps. The solver of the lanes takes it from there.
"""

from ..base.arena cimport pieces
from ..base.tuning cimport STRIP
from ..base.views cimport isize
from ..fitting.loader cimport UNSCALED
from ..fitting.partial_qr cimport PartialQR, reset_partial_qr
from ..fitting.solver cimport solve_unscaled
from ..fitting.tile_fit cimport TileFit, aim_tile_at
from ..qr.scaling cimport Power, power, scaled, times
from ..simd.pack cimport *
from ..tiles.tile cimport Lanes, first_lanes, over_systems
from .basis cimport Basis, column_exponents, has_mild_weights
from .gram cimport BasisSolver, factor_entry, find_own_triangle
from .series_batch cimport SeriesBatch, SeriesChunk, queue_lanes
from .strips cimport StripFit


cdef inline void pose_partial_qr(
    const Basis* basis, BasisSolver* solver, const StripFit* fit, isize c, PartialQR* qr
) noexcept nogil:
    """Make `qr` the partial QR of pack c, in the caller's units. solver.x must hold its z."""
    cdef isize i, j, n = basis.n, ld = qr.ld
    cdef mask own = fit.own[c], used = fit.counts[c] > splat(0)
    cdef pack* z = solver.x + c
    cdef pack total
    cdef Power factor
    reset_partial_qr(qr, UNSCALED)
    find_own_triangle(basis, solver, c, own, qr.rows, ld)
    for j in range(n):
        factor = power(column_exponents(basis)[j])
        for i in range(j + 1):
            qr.rows[i * ld + j] = times(qr.rows[i * ld + j], factor)
    if not has_mild_weights(basis):  # the solver's guard for stiff weights needs them
        for j in range(n):
            qr.peaks[j] = scaled(basis.peaks[j], column_exponents(basis)[j])
    for i in range(n):
        total = constant(0)
        if bits(own):
            for j in range(i, n):
                total = mul_add(factor_entry(solver, i, j, c), z[j * STRIP], total)
        qr.rows[i * ld + n] = choose(own, total, keep(used, z[i * STRIP]))
        qr.rhs_size[0] = qr.rhs_size[0] + size_of(qr.rows[i * ld + n])
    qr.height, qr.rss[0] = n, fit.rss[c]
    qr.tally.lightest, qr.tally.heaviest = splat(basis.lightest), splat(basis.heaviest)
    for i in range(LANES):
        qr.tally.count[i] = lanes_of(<reals*>fit.counts + c)[i]


cdef inline outlined solve_reduced(
    SeriesBatch* batch, SeriesChunk* chunk, const StripFit* fit, isize column
) noexcept nogil:
    """Solve and write the strip of series from `column` on, and queue those that are left.

    The solver takes no exponent, so a series that had to be scaled is left too.
    """
    cdef TileFit* tile = &chunk.own_fits
    cdef Lanes lanes
    cdef unsigned chosen, left
    cdef isize c
    for c in range(min(<isize>STRIP, pieces(batch.stop - column, LANES))):
        lanes = over_systems(column + c * LANES, batch.stop)
        left = chosen = (
            bits(~fit.rejected[c] & (fit.exponents[c] == splat(0))) & first_lanes(lanes.live)
        )
        if chosen:
            aim_tile_at(tile, &lanes)
            if batch.basis.fit.solution.axis != NULL:
                tile.sources[0].axis = batch.shared.axis
            pose_partial_qr(&batch.basis, &chunk.solver, fit, c, tile.qrs)
            solve_unscaled(&tile.stages.solver, tile.qrs, tile.sources, no_lanes(), &left)
        queue_lanes(batch, chunk, lanes.system, left | ~chosen)
