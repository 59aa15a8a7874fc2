"""Takes a strip from its coordinates z to its coefficients, at any rank.

A series that passes the guard has the design's null space. But its least norm is that of its own
columns at unit length, and its gaps and weights change their lengths. So the design's answer is
moved along the null vectors until it is orthogonal to them in the series' own norm.
"""

from ..base.tuning cimport STRIP
from ..base.views cimport isize
from ..qr.pivoted cimport UNDO, permute
from ..rank.factors cimport Decomposition
from ..rank.least_norm cimport solve_columns
from ..simd.pack cimport *
from ..steps.sums cimport sum_of_squares
from ..tiles.matrix cimport entry
from ..tiles.tile cimport copy_packs, fill
from .basis cimport REDUCED, Basis, find_coefficients, has_own_norms
from .gram cimport BasisSolver, factor_entry, subtract_dot


cdef inline void find_own_lengths(Basis* basis, BasisSolver* solver) noexcept nogil:
    """Set solver.own_lengths from U R, with R's columns at unit length. A zero column gets 1."""
    cdef Decomposition* pivoted = &basis.fit.pivoted
    cdef pack* column = solver.spare
    cdef pack sums[STRIP]
    cdef reals squares[STRIP]
    cdef isize i, j, k, c, height
    for j in range(basis.n):
        height = min(j + 1, basis.rank)
        for k in range(height):
            column[k] = entry(pivoted.first.matrix, k, j) * pivoted.rank_weights[j]
        for c in range(STRIP):
            squares[c] = keep(pivoted.rank_weights[j] == splat(0), splat(1))
        for i in range(height):
            fill(sums, STRIP, 1, STRIP, constant(0))
            for k in range(i, height):
                for c in range(STRIP):
                    sums[c] = mul_add(factor_entry(solver, i, k, c), column[k], sums[c])
            for c in range(STRIP):
                squares[c] = add_square(sums[c], squares[c])
        for c in range(STRIP):
            solver.own_lengths[j * STRIP + c] = as_pack(root(squares[c]))
    permute(&pivoted.first.column_swaps, solver.own_lengths, STRIP, STRIP, 1, UNDO)


cdef inline void remove_null_vectors(
    BasisSolver* solver, isize n, isize count, pack* vector
) noexcept nogil:
    """Make a strip of vectors orthogonal to the first `count` of the series' null vectors."""
    cdef pack* null = solver.null_vectors
    cdef pack sums[STRIP]
    cdef isize j, c
    for _ in range(count):
        fill(sums, STRIP, 1, STRIP, constant(0))
        subtract_dot(null, vector, n, sums)
        for j from 0 <= j < n * STRIP by STRIP:
            for c in range(STRIP):
                vector[j + c] = mul_add(null[j + c], sums[c], vector[j + c])
        null += n * STRIP


cdef inline outlined find_own_norms(Basis* basis, BasisSolver* solver) noexcept nogil:
    """Find the lengths and the orthonormal null vectors of a strip whose U is in the solver."""
    cdef pack* vector = solver.null_vectors
    cdef reals inverse
    cdef isize j, c, index, n = basis.n
    find_own_lengths(basis, solver)
    for index in range(n - basis.rank):
        for j in range(n):
            for c in range(STRIP):
                vector[j * STRIP + c] = (
                    basis.null_vectors[index * n + j] * solver.own_lengths[j * STRIP + c].re
                )
        for _ in range(2):  # once would leave them √K roundings from orthogonal
            remove_null_vectors(solver, n, index, vector)
        for c in range(STRIP):
            inverse = splat(1) / root(sum_of_squares(vector + c, STRIP, n))
            for j in range(n):
                vector[j * STRIP + c] = vector[j * STRIP + c] * inverse
        vector += n * STRIP


cdef inline void shorten_in_own_norms(Basis* basis, BasisSolver* solver, pack* x) noexcept nogil:
    """Give x, in the units of the scaled columns, the least norm. It needs `find_own_norms`."""
    cdef isize j, c, n = basis.n
    for j in range(n):
        for c in range(j * STRIP, (j + 1) * STRIP):
            x[c] = x[c] * basis.lengths[j] * solver.own_lengths[c].re
    remove_null_vectors(solver, n, n - basis.rank, x)
    for j in range(n):
        for c in range(j * STRIP, (j + 1) * STRIP):
            x[c] = choose(
                basis.lengths[j] > splat(0),
                x[c] * (splat(1) / solver.own_lengths[c].re) * (splat(1) / basis.lengths[j]),
                x[c] - x[c],  # a column of zeros gets 0, or the NaN of its series
            )


cdef inline outlined solve_at_short_rank(
    Basis* basis, BasisSolver* solver, pack* z, pack* x
) noexcept nogil:
    """Find the x of least norm for which Rx = z. It overwrites z."""
    fill(z + basis.rank * STRIP, STRIP, basis.n - basis.rank, STRIP, constant(0))
    solve_columns(&basis.fit.pivoted, z, STRIP, STRIP, x, solver.spare, NULL)
    if has_own_norms(basis):
        shorten_in_own_norms(basis, solver, x)


cdef inline void solve_coordinates(
    Basis* basis, BasisSolver* solver, pack* z, pack* x
) noexcept nogil:
    """Set x to the coefficients of basis.design's columns. At full rank, x may be z itself."""
    if basis.treatment == REDUCED:
        copy_packs(z, x, basis.n * STRIP)
    elif basis.rank == basis.n:
        find_coefficients(basis, z, x, STRIP)
    else:
        solve_at_short_rank(basis, solver, z, x)
