"""One solve of a loop on a shared design A = QR, as a correction to the last solution.

The correction is R⁻¹(QᵀWQ)⁻¹QᵀWr, from the true residuals r. So Cholesky's rounding only slows the
loop a little, and does not move its limit. A lane that fails the basis's guard is left out.
"""

from libc.math cimport INFINITY
from libc.string cimport memset

from ..base.arena cimport Arena, pieces, take
from ..base.tuning cimport GROUP, STRIP
from ..base.views cimport isize
from ..qr.scaling cimport power, times
from ..shared_design cimport (
    Basis,
    BasisSolver,
    Table,
    bound_gram_condition,
    factor_gram,
    find_coefficients,
    lay_out_basis_solver,
    solve_gram,
    table_at,
)
from ..simd.pack cimport *
from ..steps.sums cimport PLAIN_SUM
from ..tiles.tile cimport fill

cdef enum:
    CANCELLING = 256  # a change of so many times the new x, as after a fill value, blurs it

ctypedef struct BasisStep:
    Basis* basis  # or NULL
    BasisSolver solver  # a tile fills the first pack of its strips
    pack* weighted  # W r
    pack* change  # of x, likewise in a strip


cdef inline void lay_out_basis_step(BasisStep* step, Arena* arena, Basis* basis) noexcept nogil:
    step.basis = basis
    if basis != NULL:
        lay_out_basis_solver(&step.solver, arena, basis)
        step.weighted = <pack*>take(arena, basis.m, sizeof(pack))
        step.change = <pack*>take(arena, basis.n * STRIP, sizeof(pack))


cdef inline void clear_table(Table* table) noexcept nogil:
    """project_tile multiplies a last group's padding too, where subnormal litter would be slow."""
    memset(table.entries, 0, pieces(table.columns, GROUP) * table.spacing * sizeof(scalar))


cdef inline outlined project_tile(
    const Table* table, const pack* values, isize rows, pack* strip
) noexcept nogil:
    """tableᵀ values, in every pack of a strip. Two groups' sums cover an addition's latency."""
    cdef pack sums[2 * GROUP]
    cdef scalar* first
    cdef scalar* second
    cdef isize i, j, g, start
    fill(strip, STRIP, table.columns, STRIP, constant(0))
    for j from 0 <= j < table.columns by 2 * GROUP:
        first = table_at(table, 0, j)
        second = first + table.spacing if j + GROUP < table.columns else first
        for start from 0 <= start < rows by PLAIN_SUM:
            fill(sums, 1, 2 * GROUP, 1, constant(0))
            for i in range(start, min(rows, start + PLAIN_SUM)):
                for g in range(GROUP):
                    sums[g] = mul_add(
                        broadcast(<char*>(first + i * GROUP + g), 0), values[i], sums[g]
                    )
                    sums[GROUP + g] = mul_add(
                        broadcast(<char*>(second + i * GROUP + g), 0), values[i], sums[GROUP + g]
                    )
            for g in range(2 * GROUP):
                if j + g < table.columns:
                    fill(strip + (j + g) * STRIP, STRIP, 1, STRIP, strip[(j + g) * STRIP] + sums[g])


cdef inline unsigned step_in_basis(
    BasisStep* step, const pack* weights, const pack* residuals, reals unit, const pack* x,
    pack* target,
) noexcept nogil:
    """Returns the lanes whose target is good. Residuals count in `unit`s, to stay in range."""
    cdef Basis* basis = step.basis
    cdef BasisSolver* solver = &step.solver
    cdef reals conditions[STRIP]
    cdef reals total = splat(0), inverse = splat(1) / unit, moved = splat(0), left = splat(0)
    cdef reals exponent
    cdef pack* weighted = step.weighted
    cdef pack change
    cdef isize i, m = basis.m, n = basis.n
    for i in range(m):
        weighted[i] = keep(weights[i].re > splat(0), residuals[i] * weights[i] * inverse)
        total = total + weights[i].re
    project_tile(&basis.pairs, weights, m, solver.gram)
    project_tile(&basis.q, weighted, m, solver.z)
    factor_gram(solver, n, conditions)
    conditions[0] = larger(conditions[0], total / splat(<double>m))  # as in basis_solve.pxd
    bound_gram_condition(solver, n, conditions)
    solve_gram(solver, n, solver.z)
    find_coefficients(basis, solver.z, step.change, STRIP)
    cdef mask good = conditions[0] < splat(min(solver.most_condition, basis.most_condition))
    for i in range(n):
        change, exponent = step.change[i * STRIP], basis.fit.pivoted.exponents[i]
        target[i] = mul_add(times(change, power(-exponent)), as_pack(unit), x[i])
        good = good & (magnitude(target[i].re) < splat(INFINITY))
        moved = moved + magnitude(change.re)
        left = left + magnitude(times(target[i], power(exponent)).re)
    return bits(good & (moved * unit * splat(1.0 / CANCELLING) <= left))
