"""Weighted solves in a basis, a tile at a time, for loops that bring new weights at every step.

The design must be real. The solver works on strips, so a tile is copied into each pack of one.
"""

from ..base.arena cimport Arena
from ..base.tuning cimport GROUP, STRIP
from ..base.views cimport isize
from ..fitting.request cimport FitRequest
from ..simd.pack cimport *
from ..steps.sums cimport PLAIN_SUM
from ..tiles.tile cimport fill
from .basis cimport (
    OWN_WEIGHTS,
    WEIGHED_PAIRS,
    Basis,
    count_pairs,
    form_basis,
    has_own_norms,
    keeps_short_rank,
    lay_out_basis,
)
from .coefficients cimport find_own_norms, shorten_in_own_norms, solve_coordinates
from .gram cimport (
    BasisSolver,
    bound_gram_condition,
    factor_gram,
    gram_of_rows,
    lay_out_basis_solver,
    solve_gram,
)
from .products cimport Table, clear_table, table_at

ctypedef struct TileSolver:
    Basis* basis
    BasisSolver solver


cdef inline void lay_out_tile_basis(
    Basis* basis, Arena* arena, const FitRequest* design
) noexcept nogil:
    """Take the scratch of a basis for `design`: a request with one matrix, and no weights."""
    lay_out_basis(basis, arena, design, OWN_WEIGHTS, 1)


cdef inline bint form_tile_basis(Basis* basis) noexcept nogil:
    """Factor the design and form its basis. Return False if that cannot be used."""
    # project_tile multiplies a last group's padding too, where subnormal litter would be slow.
    if basis.pairing == WEIGHED_PAIRS:
        clear_table(&basis.pairs)
    form_basis(basis, 0)
    return basis.takes_own


cdef inline void lay_out_tile_solver(TileSolver* work, Arena* arena, Basis* basis) noexcept nogil:
    """Take one thread's scratch for solves in this basis."""
    work.basis = basis
    lay_out_basis_solver(&work.solver, arena, basis)


cdef inline outlined project_tile(
    const Table* table, const pack* values, isize rows, pack* strip
) noexcept nogil:
    """Write tableᵀ values to every pack of a strip. Two groups' sums cover an addition's latency.
    """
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


cdef inline mask keeps_rank_under(
    const Basis* basis, const pack* weights, reals inverse_norm
) noexcept nogil:
    """Return the lanes that have the design's short rank, given a bound on ‖(QᵀWQ)⁻¹‖."""
    cdef reals heaviest = splat(0), count = splat(0)
    cdef isize i
    for i in range(basis.m):
        heaviest = larger(heaviest, weights[i].re)
        count = count + keep(weights[i].re > splat(0), splat(1))
    return keeps_short_rank(basis, heaviest * inverse_norm, count)


cdef inline mask solve_tile(
    TileSolver* work, const pack* weights, reals mean_weight, const pack* weighted, unsigned wanted
) noexcept nogil:
    """Find x = R⁻¹(QᵀWQ)⁻¹QᵀWy, and return the lanes that pass the guard on QᵀWQ.

    `weights` holds the m entries of W, and `weighted` those of Wy. `tile_coefficient` reads x.
    Only the wanted lanes count.
    """
    cdef Basis* basis = work.basis
    cdef BasisSolver* solver = &work.solver
    cdef reals conditions[STRIP]
    cdef reals norm
    cdef isize j, m = basis.m, n = basis.rank
    if basis.pairing == WEIGHED_PAIRS:
        project_tile(&basis.pairs, weights, m, solver.gram)
    else:
        gram_of_rows(basis, solver, weights, 1, 0, wanted)
        for j from 0 <= j < count_pairs(n) * STRIP by STRIP:
            fill(solver.gram + j, STRIP, 1, STRIP, solver.gram[j])
    project_tile(&basis.q, weighted, m, solver.z)
    factor_gram(solver, n, conditions)
    # Q's rounding counts at the size of the weights, however small QᵀWQ is; see judge_gram.
    conditions[0] = norm = larger(conditions[0], mean_weight)
    bound_gram_condition(solver, n, conditions)
    solve_gram(solver, n, solver.z)
    if has_own_norms(basis):
        find_own_norms(basis, solver)
    solve_coordinates(basis, solver, solver.z, solver.x)
    cdef mask passed = conditions[0] < splat(min(solver.most_condition, basis.most_condition))
    if n < basis.n:
        passed = passed & keeps_rank_under(basis, weights, conditions[0] / norm)
    return passed


cdef inline void shorten_tile(TileSolver* work, pack* x) noexcept nogil:
    """Give x the least norm under the last solve's weights. It is in the units of that solve."""
    cdef pack* strip = work.solver.change
    cdef isize j
    for j in range(work.basis.n):
        fill(strip + j * STRIP, STRIP, 1, STRIP, x[j])
    shorten_in_own_norms(work.basis, &work.solver, strip)
    for j in range(work.basis.n):
        x[j] = strip[j * STRIP]


cdef inline pack tile_coefficient(const TileSolver* work, isize j) noexcept nogil:
    """Return xⱼ of the last solve, for the design with its columns scaled."""
    return work.solver.x[j * STRIP]
