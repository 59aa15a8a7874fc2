"""Forms the Gram matrix QᴴWQ of a strip, from its weights or from a list of its gaps, and solves.
"""

from ..base.tuning cimport STRIP
from ..base.views cimport isize
from ..simd.pack cimport *
from ..steps.sums cimport add_compensated
from ..tiles.tile cimport fill
from .basis cimport OWN_GAPS, Basis, count_pairs
from .gram cimport BasisSolver, judge_gram, reset_unsolved, solve_gram
from .products cimport SHORT_SUM, Pace, SeriesStrip, project_onto
from .tuning cimport PAIR_PACKS


cdef inline inlined add_up_pairs(
    const Basis* basis, const int* rows, isize count, char* total
) noexcept nogil:
    """Set `total` to the sum of the listed rows of the table of pairs."""
    cdef reals sums[PAIR_PACKS]
    cdef isize start, i, p, size = basis.pair_row * sizeof(scalar)
    cdef const char* pairs
    for start from 0 <= start < size by PAIR_PACKS * sizeof(reals):
        for p in range(PAIR_PACKS):
            sums[p] = splat(0)
        for i in range(count):
            pairs = <char*>basis.pairs.entries + rows[i] * size + start
            for p in range(PAIR_PACKS):
                sums[p] = sums[p] + load_reals(pairs + p * sizeof(reals))
        for p in range(PAIR_PACKS):
            store_reals(total + start + p * sizeof(reals), sums[p])


cdef inline outlined add_further_pairs(
    const Basis* basis, BasisSolver* solver, const int* rows, isize count, pack* total
) noexcept nogil:
    """Add the listed rows after the first SHORT_SUM, a run at a time and with compensation."""
    cdef isize p, start, packs = basis.pair_row // LANES
    cdef pack* terms = <pack*>(solver.sums + LANES * basis.pair_row)
    cdef pack* excesses = terms + packs
    fill(excesses, 0, 1, packs, constant(0))
    for start from SHORT_SUM <= start < count by SHORT_SUM:
        add_up_pairs(basis, rows + start, min(count - start, <isize>SHORT_SUM), <char*>terms)
        for p in range(packs):
            add_compensated(total + p, excesses + p, terms[p])


cdef inline outlined gram_of_gaps(
    const Basis* basis, BasisSolver* solver, pack* weights, isize ld, isize c
) noexcept nogil:
    """Form pack c's Gram matrices as I less the outer products of the missing rows.

    Where most rows are missing, it adds up those of the others instead.
    """
    cdef int* gappy = solver.listed
    cdef int* flags = gappy + basis.rows + 1
    cdef int* chosen = flags + basis.rows + 1
    cdef unsigned missing, wanted = bits(solver.accepted[c])
    cdef isize i, j, lane, count, some = 0
    cdef reals whole = splat(1)
    cdef Addresses sums
    cdef pack* gram = solver.gram + c
    if wanted:
        for i in range(basis.m):
            missing = bits(weights[i * ld].re == splat(0)) & wanted
            gappy[some], flags[some] = <int>i, missing
            some += 1 if missing else 0
    for lane in range(LANES):
        count = 0
        for i in range(some):
            chosen[count] = gappy[i]
            count += flags[i] >> lane & 1
        if 2 * count > basis.rows:
            lanes_of(&whole)[lane], count = 0, 0
            for i in range(basis.rows):
                chosen[count] = <int>i
                count += 1 if lanes_of(&weights[i * ld].re)[lane] else 0
        sums.at[lane] = <char*>(solver.sums + lane * basis.pair_row)
        add_up_pairs(basis, chosen, min(count, <isize>SHORT_SUM), sums.at[lane])
        if count > SHORT_SUM:
            add_further_pairs(basis, solver, chosen, count, <pack*>sums.at[lane])
    for j from 0 <= j < count_pairs(basis.n) by RUN:
        load_run(sums, j * sizeof(scalar), gram + j * STRIP, STRIP)
        for i in range(j, j + RUN):
            gram[i * STRIP] = gram[i * STRIP] * (splat(1) - whole - whole)
    for j in range(basis.n):
        gram[(count_pairs(j) + j) * STRIP] = gram[(count_pairs(j) + j) * STRIP] + as_pack(whole)


cdef public outlined solve_in_basis(
    const Basis* basis, BasisSolver* solver, SeriesStrip strip, Pace* pace
) noexcept nogil:
    """Form and judge QᴴWQ, project Wy on Q, and substitute."""
    cdef isize i, c, n = basis.n
    if basis.weighs_pairs:
        project_onto(&basis.pairs, strip.weights, strip.ld, basis.rows, solver.gram, pace)
    if basis.variety == OWN_GAPS:
        for c in range(STRIP):
            if basis.weighs_pairs:
                reset_unsolved(solver, n, c)
            else:
                gram_of_gaps(basis, solver, strip.weights + c, strip.ld, c)
    judge_gram(basis, solver)
    if basis.variety == OWN_GAPS:
        project_onto(&basis.q, strip.values, strip.ld, basis.m, solver.z, pace)
    else:
        for i in range(basis.m):
            for c in range(STRIP):
                solver.residuals[i * STRIP + c] = (
                    strip.values[i * strip.ld + c] * strip.weights[i * strip.ld + c].re
                )
        project_onto(&basis.q, solver.residuals, STRIP, basis.m, solver.z, NULL)
    solve_gram(solver, n, solver.z)
