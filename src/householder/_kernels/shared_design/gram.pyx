"""Forms the Gram matrix QᴴWQ of a strip, from its weights or from a list of its gaps, and solves.

A design too large for a table of pairs multiplies out the rows of Q. That is done for one
series at a time, with neighbouring columns of Q in the lanes.
"""

from libc.math cimport sqrt
from libc.string cimport memcpy, memset

from ..base.arena cimport pieces
from ..base.tuning cimport GROUP, STRIP
from ..base.views cimport isize
from ..simd.pack cimport *
from ..steps.sums cimport add_compensated
from ..tiles.tile cimport fill
from .basis cimport OWN_GAPS, ROW_PRODUCTS, WEIGHED_PAIRS, Basis, count_pairs
from .gram cimport BasisSolver, q_row_length, judge_gram, reset_unsolved, solve_gram
from .products cimport SHORT_SUM, Pace, SeriesStrip, project_onto, table_at
from .tuning cimport PAIR_PACKS


cdef inline real* number_at(pack* row, isize j) noexcept nogil:
    """Return where the real part of column j lies, in packs whose lanes are columns."""
    return <real*>row + (j if PARTS == 1 else j // LANES * LANES + j)


cdef inline void copy_q_row(const Basis* basis, isize i, pack* row, isize ld) noexcept nogil:
    """Copy row i of Q into a row of packs, and fill that with zeros."""
    cdef const scalar* group = table_at(&basis.q, i, 0)
    cdef isize j, g, part, whole = basis.rank // LANES
    fill(row + whole, 0, 1, ld - whole, constant(0))
    for j from 0 <= j < basis.rank by GROUP:
        if PARTS == 1:
            memcpy(number_at(row, j), group, GROUP * sizeof(scalar))
        else:
            for g in range(GROUP):
                for part in range(PARTS):
                    number_at(row, j + g)[part * LANES] = (<const real*>(group + g))[part]
        group += basis.q.spacing


cdef inline inlined multiply_block(
    pack* rows, isize ld, isize count, isize j, isize k, pack* block
) noexcept nogil:
    """Set `block` to the sums of conj(Qᵢⱼ) Qᵢₖ, for a strip of j and a GROUP of k from those on."""
    cdef pack sums[GROUP * STRIP]
    cdef pack held[STRIP]
    cdef pack factor
    cdef isize g, c
    fill(sums, STRIP, GROUP, STRIP, constant(0))
    for _ in range(count):
        for c in range(STRIP):
            held[c] = rows[j // LANES + c]
        for g in range(GROUP):
            factor = broadcast(<char*>number_at(rows, k + g), sizeof(reals))
            for c in range(STRIP):
                sums[g * STRIP + c] = conj_mul_add(held[c], factor, sums[g * STRIP + c])
        rows += ld
    for g in range(GROUP * STRIP):
        block[g] = sums[g]


cdef inline inlined store_numbers(pack* strip, isize count, scalar* target) noexcept nogil:
    """Store the first numbers of a strip whose lanes are columns, one after another."""
    cdef isize j, part
    if PARTS == 1 and count >= STRIP * LANES:
        memcpy(target, strip, STRIP * sizeof(pack))
        return
    for j in range(min(count, <isize>(STRIP * LANES))):
        for part in range(PARTS):
            (<real*>(target + j))[part] = number_at(strip, j)[part * LANES]


cdef inline outlined add_up_products(
    const Basis* basis, BasisSolver* solver, const int* rows, isize count, scalar* total
) noexcept nogil:
    """Set `total` to the sum of the pairs of the listed rows, which are at most SHORT_SUM."""
    cdef isize i, j, k, g, n = basis.rank, ld = q_row_length(n)
    cdef isize filled = count_pairs(n) if count else 0
    cdef pack block[GROUP * STRIP]
    cdef pack* scratch = solver.q_rows
    memset(total + filled, 0, (basis.pair_row - filled) * sizeof(scalar))
    if count == 0:
        return
    for i in range(count):
        copy_q_row(basis, rows[i], scratch + i * ld, ld)
        if solver.roots != NULL:
            for j in range(i * ld, i * ld + pieces(n, LANES)):
                scratch[j] = scratch[j] * splat(solver.roots[rows[i]])
    for j from 0 <= j < n by STRIP * LANES:
        for k from j <= k < n by GROUP:
            multiply_block(scratch, ld, count, j, k, block)
            for g in range(min(n - k, <isize>GROUP)):
                store_numbers(block + g * STRIP, k + g + 1 - j, total + count_pairs(k + g) + j)


cdef inline inlined add_up_pairs(
    const Basis* basis, BasisSolver* solver, const int* rows, isize count, char* total
) noexcept nogil:
    """Set `total` to the sum of the pairs of the listed rows, which are at most SHORT_SUM."""
    cdef reals sums[PAIR_PACKS]
    cdef isize start, i, p, size = basis.pair_row * sizeof(scalar)
    cdef const char* pairs
    if basis.pairing == ROW_PRODUCTS:
        add_up_products(basis, solver, rows, count, <scalar*>total)
        return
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
        add_up_pairs(
            basis, solver, rows + start, min(count - start, <isize>SHORT_SUM), <char*>terms
        )
        for p in range(packs):
            add_compensated(total + p, excesses + p, terms[p])


cdef inline isize list_gappy_rows(
    const Basis* basis, BasisSolver* solver, const pack* weights, isize ld, unsigned wanted
) noexcept nogil:
    """List the rows that any wanted lane lacks, and beside them those lanes. Return how many."""
    cdef int* gappy = solver.listed
    cdef int* flags = gappy + basis.rows + 1
    cdef unsigned missing
    cdef isize i, count = 0
    if wanted:
        for i in range(basis.m):
            missing = bits(weights[i * ld].re == splat(0)) & wanted
            gappy[count], flags[count] = <int>i, missing
            count += 1 if missing else 0
    return count


cdef inline isize list_used_rows(
    const Basis* basis, BasisSolver* solver, const real* weights, isize step, int* chosen
) noexcept nogil:
    """List the rows in which one series has weight, note any roots, and return how many."""
    cdef isize i, count = 0
    for i in range(basis.rows):
        chosen[count] = <int>i
        count += 1 if weights[i * step] != 0 else 0
        if solver.roots != NULL:
            solver.roots[i] = <real>sqrt(weights[i * step])
    return count


cdef public outlined gram_of_rows(
    const Basis* basis, BasisSolver* solver, const pack* weights, isize ld, isize c, unsigned wanted
) noexcept nogil:
    """Subtract the outer products of a series' missing rows from I.

    Where most rows are missing, or they have weights, it adds up those of the others instead.
    """
    cdef int* gappy = solver.listed
    cdef int* flags = gappy + basis.rows + 1
    cdef int* chosen = flags + basis.rows + 1
    cdef bint weighted = not basis.zero_or_one
    cdef isize some = 0 if weighted else list_gappy_rows(basis, solver, weights, ld, wanted)
    cdef isize i, j, lane, count
    cdef reals whole = splat(1)
    cdef Addresses sums
    cdef pack* gram = solver.gram + c
    for lane in range(LANES):
        count = 0
        for i in range(some):
            chosen[count] = gappy[i]
            count += flags[i] >> lane & 1
        if 2 * count > basis.rows or weighted and wanted >> lane & 1:
            lanes_of(&whole)[lane] = 0
            count = list_used_rows(
                basis, solver, <const real*>weights + lane, ld * PARTS * LANES, chosen
            )
        sums.at[lane] = <char*>(solver.sums + lane * basis.pair_row)
        add_up_pairs(basis, solver, chosen, min(count, <isize>SHORT_SUM), sums.at[lane])
        if count > SHORT_SUM:
            add_further_pairs(basis, solver, chosen, count, <pack*>sums.at[lane])
    solver.subtracted[c] = whole > splat(0)
    for j from 0 <= j < count_pairs(basis.rank) by RUN:
        load_run(sums, j * sizeof(scalar), gram + j * STRIP, STRIP)
        for i in range(j, j + RUN):
            gram[i * STRIP] = gram[i * STRIP] * (splat(1) - whole - whole)
    for j in range(basis.rank):
        gram[(count_pairs(j) + j) * STRIP] = gram[(count_pairs(j) + j) * STRIP] + as_pack(whole)


cdef public outlined solve_in_basis(
    const Basis* basis, BasisSolver* solver, SeriesStrip strip, Pace* pace
) noexcept nogil:
    """Form and judge QᴴWQ, project Wy on Q, and substitute."""
    cdef isize i, c, n = basis.rank
    if basis.pairing == WEIGHED_PAIRS:
        project_onto(&basis.pairs, strip.weights, strip.ld, basis.rows, solver.gram, pace)
    for c in range(STRIP):
        if basis.pairing != WEIGHED_PAIRS:
            gram_of_rows(basis, solver, strip.weights + c, strip.ld, c, bits(solver.accepted[c]))
        elif basis.variety == OWN_GAPS:
            reset_unsolved(solver, n, c)
    judge_gram(basis, solver)
    if basis.zero_or_one:
        project_onto(&basis.q, strip.values, strip.ld, basis.m, solver.z, pace)
    else:
        for i in range(basis.m):
            for c in range(STRIP):
                solver.residuals[i * STRIP + c] = (
                    strip.values[i * strip.ld + c] * strip.weights[i * strip.ld + c].re
                )
        project_onto(&basis.q, solver.residuals, STRIP, basis.m, solver.z, NULL)
    solve_gram(solver, n, solver.z)
