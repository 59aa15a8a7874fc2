"""Forms a design's basis from its factors, and finds how far weights may raise its condition."""

from libc.string cimport memset

from ..base.tasks cimport stopped
from ..base.views cimport isize
from ..fitting.loader cimport has_too_few_rows
from ..fitting.matrix_fit cimport MatrixFit
from ..qr.pivoted cimport permute_reals
from ..rank.estimates cimport inverse_norm
from ..rank.factors cimport Decomposition
from ..rank.rule cimport tolerance
from ..simd.pack cimport *
from ..steps.back_substitution cimport upper_triangle
from ..tiles.matrix cimport of_scalars, set_entry
from .basis cimport COMPLETE, Basis, find_root_weights, form_q_table
from .products cimport table_at


cdef inline void form_pairs(Basis* basis) noexcept nogil:
    """Fill the table of pairs from Q, in the layout that basis.weighs_pairs asks for."""
    cdef pack* row = basis.tile
    cdef scalar* target
    cdef pack product
    cdef isize i, j, k, pair
    for i in range(basis.rows):
        pair = 0
        if not basis.weighs_pairs:
            memset(basis.pairs.entries + i * basis.pair_row, 0, basis.pair_row * sizeof(scalar))
        for k in range(basis.n):
            row[k] = broadcast(<char*>table_at(&basis.q, i, k), sizeof(real))
            for j in range(k + 1):
                product = conjugate(row[j]) * row[k]
                if not basis.weighs_pairs:
                    target = basis.pairs.entries + i * basis.pair_row + pair
                else:  # project_onto conjugates it again
                    target, product = table_at(&basis.pairs, i, pair), conjugate(product)
                set_entry(of_scalars(target, 0, 0), 0, 0, product)
                pair += 1


cdef inline void find_conditions(Basis* basis) noexcept nogil:
    """Set basis.condition and most_condition. Weights of condition K can raise the first by √K."""
    cdef Decomposition* pivoted = &basis.fit.pivoted
    cdef reals* units = <reals*>basis.tile
    cdef isize j
    for j in range(basis.n):
        units[j] = splat(1) / pivoted.lengths[j]
    permute_reals(&pivoted.first.column_swaps, units)
    cdef reals condition = inverse_norm(
        upper_triangle(pivoted.first.matrix, basis.n, pivoted.first.inverses), units, pivoted.probe
    )
    cdef reals limit = tolerance(pivoted.rule, splat(<double>basis.m), basis.n)
    basis.condition = lanes_of(&condition)[0]
    cdef double margin = 4.0 * basis.n * basis.condition * lanes_of(&limit)[0]
    basis.most_condition = 1 / (margin * margin)


cdef public outlined form_basis(Basis* basis) noexcept nogil:
    """Decide whether the basis can be used, and if so fill its tables."""
    cdef MatrixFit* fit = &basis.fit
    basis.usable = (
        not stopped(fit.loader.team) and bits(fit.pivoted.rank == splat(<double>basis.n)) != 0
        and not bits(has_too_few_rows(&fit.loader, &fit.tally)) and find_root_weights(basis)
    )
    if basis.usable:
        form_q_table(basis)
        find_conditions(basis)
    if basis.usable and basis.variety != COMPLETE:
        form_pairs(basis)
