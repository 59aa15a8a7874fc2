"""Fits a strip of series with gaps or weights of their own, in a shared orthonormal basis Q.

It solves (QᴴWQ) z = QᴴWy by Cholesky. That Gram matrix has the condition of the weights alone, not
the design's. A lane with too high a bound on it is rejected, which leaves the series to its own
reflections. correction.pxd sees to the accuracy of the others.
"""

from ..base.arena cimport Arena, pieces, round_up, take
from ..base.tuning cimport GROUP, STRIP
from ..base.views cimport isize
from ..simd.pack cimport *
from ..steps.sums cimport sum_of_squares
from ..tiles.matrix cimport Matrix, entry
from ..tiles.tile cimport row_length
from .basis cimport (
    NO_PAIRS,
    OWN_GAPS,
    ROW_PRODUCTS,
    Basis,
    count_pairs,
    design_factors,
    most_null_vectors,
)
from .products cimport SHORT_SUM, Pace, SeriesStrip

cdef extern from *:
    # A correction leaves the condition times projection_error of the error: up to here, under 1%.
    const double CORRECTED_CONDITION "(HH_DOUBLE ? 1e6 : 1e3)"
    # No correction mends the covariance. Cholesky's rounding grows with the condition of QᴴWQ,
    # and that of a series' own reflections with its square root: up to here, within 10 times.
    const double CONDITION_FOR_ERRORS "100.0"

# One thread's scratch. Each row of its arrays has STRIP packs.
ctypedef struct BasisSolver:
    pack* gram  # QᴴWQ, then its factor U, with the columns of the upper triangle end to end
    pack* inverses  # of U's diagonal
    pack* z
    pack* x
    pack* change  # of x in a correction; the Cholesky steps use it as scratch
    pack* residuals  # times their weights
    scalar* sums  # a row of pairs for each lane, and two to work in
    int* listed  # three lists of rows, for gram_of_rows
    pack* q_rows  # SHORT_SUM rows of Q, with its columns in the lanes
    real* roots  # of one series' weights, for each row; or NULL if those are all 0 or 1
    pack* spare  # n rows, for the least norm
    pack* own_lengths  # of a series' columns, over those of the design
    pack* null_vectors  # orthonormal for the series' own unit columns; n rows each
    double most_condition  # that the guard accepts
    bint for_errors  # U is to give the covariance too
    bint correcting  # the last strip needed it; a forecast that saves time and changes no bit
    reals heaviest[STRIP]  # to be set: the largest weight, which bounds the norm of QᴴWQ
    reals conditions[STRIP]  # that times a bound on the norm of the inverse
    reals fitted[STRIP]  # ‖U z‖² of the last solve: the weighted squares of its fitted values
    reals rss[STRIP]
    mask subtracted[STRIP]  # the lanes whose Gram matrix `gram_of_rows` took off I
    mask accepted[STRIP]  # the lanes to solve; on return, those that passed the guard

# Leaves z in the solver for the lanes in solver.accepted, and clears those that fail the guard. The
# series must be in the safe range, and solver.heaviest must be set. With OWN_GAPS, a lane that is
# not to be solved gets the fit of a complete series.
cdef extern void solve_in_basis(
    const Basis* basis, BasisSolver* solver, SeriesStrip strip, Pace* pace
) noexcept nogil

# Forms the Gram matrices of pack c's wanted lanes from the rows of Q, or from listed pairs. The
# pack's weights lie `ld` apart.
cdef extern void gram_of_rows(
    const Basis* basis, BasisSolver* solver, const pack* weights, isize ld, isize c, unsigned wanted
) noexcept nogil


cdef inline isize q_row_length(isize n) noexcept nogil:
    """Return the packs in a row of solver.q_rows: whole strips, and room for a last GROUP."""
    return row_length(STRIP * pieces(n + GROUP, STRIP * LANES))


cdef inline void lay_out_basis_solver(
    BasisSolver* solver, Arena* arena, const Basis* basis
) noexcept nogil:
    """Take one thread's scratch for fitting strips in this basis."""
    cdef isize n = basis.n, rows = round_up(basis.rows, GROUP), size = STRIP * sizeof(pack)
    solver.z = <pack*>take(arena, n, size)
    solver.x = <pack*>take(arena, n, size)
    solver.change = <pack*>take(arena, n, size)
    solver.residuals = <pack*>take(arena, rows if basis.has_tables else 0, size)
    solver.most_condition, solver.for_errors, solver.correcting = CORRECTED_CONDITION, False, False
    if basis.pairing != NO_PAIRS:
        solver.gram = <pack*>take(arena, basis.pair_row, size)
        solver.inverses = <pack*>take(arena, n, size)
        solver.sums = <scalar*>take(arena, (LANES + 2) * basis.pair_row, sizeof(scalar))
        solver.listed = <int*>take(arena, 3 * (rows + 1), sizeof(int))
        solver.spare = <pack*>take(arena, n, size)
        solver.own_lengths = <pack*>take(arena, n, size)
        solver.null_vectors = <pack*>take(arena, most_null_vectors(n) * n, size)
        solver.roots = NULL
    if basis.pairing == ROW_PRODUCTS and not basis.zero_or_one:
        solver.roots = <real*>take(arena, rows, sizeof(real))
    if basis.pairing == ROW_PRODUCTS:
        solver.q_rows = <pack*>take(arena, SHORT_SUM * q_row_length(n), sizeof(pack))


cdef inline pack factor_entry(const BasisSolver* solver, isize i, isize k, isize c) noexcept nogil:
    """Return entry (i, k) of pack c's Cholesky factor U, for i ≤ k."""
    return solver.gram[(count_pairs(k) + i) * STRIP + c]


cdef inline void reset_unsolved(BasisSolver* solver, isize n, isize c) noexcept nogil:
    """Give the lanes of pack c that are not to be solved exactly I as their Gram matrix.

    A complete series then has the same bits beside any neighbours.
    """
    cdef pack* pair = solver.gram + c
    cdef isize i, j
    for j in range(n):
        for i in range(j + 1):
            pair[0] = choose(solver.accepted[c], pair[0], constant(1 if i == j else 0))
            pair += STRIP


cdef inline inlined subtract_dot(pack* first, pack* second, isize count, pack* sums) noexcept nogil:
    """Subtract from each of a strip's sums the product of two columns' first `count` entries."""
    cdef isize k, c
    for k in range(count):
        for c in range(STRIP):
            sums[c] = mul_sub(conjugate(first[k * STRIP + c]), second[k * STRIP + c], sums[c])


cdef inline inlined solve_lower(BasisSolver* solver, pack* column, isize count) noexcept nogil:
    """Replace the first entries of a column by U⁻ᴴ times them."""
    cdef pack sums[STRIP]
    cdef pack* earlier = solver.gram
    cdef isize i, c
    for i in range(count):
        for c in range(STRIP):
            sums[c] = column[i * STRIP + c]
        subtract_dot(earlier, column, i, sums)
        for c in range(STRIP):
            column[i * STRIP + c] = sums[c] * solver.inverses[i * STRIP + c].re
        earlier += (i + 1) * STRIP


cdef inline outlined factor_gram(BasisSolver* solver, isize n, reals* norms) noexcept nogil:
    """Replace solver.gram by its Cholesky factor U, and set solver.inverses.

    `norms` gets the largest column sum of the matrix, which bounds its norm.
    """
    cdef pack sums[STRIP]
    cdef pack* column = solver.gram
    cdef pack* totals = solver.change
    cdef reals size, total
    cdef isize i, j, c
    for j in range(n):
        for c in range(STRIP):
            total = column[j * STRIP + c].re
            for i in range(j):
                size = modulus_bound(column[i * STRIP + c])
                total, totals[i * STRIP + c].re = total + size, totals[i * STRIP + c].re + size
            totals[j * STRIP + c].re, sums[c] = total, column[j * STRIP + c]
        solve_lower(solver, column, j)
        subtract_dot(column, column, j, sums)
        for c in range(STRIP):
            column[j * STRIP + c] = as_pack(root(sums[c].re))
            solver.inverses[j * STRIP + c] = as_pack(splat(1) / column[j * STRIP + c].re)
        column += (j + 1) * STRIP
    for c in range(STRIP):
        norms[c] = splat(0)
        for j in range(n):
            norms[c] = larger(norms[c], totals[j * STRIP + c].re)


cdef inline outlined bound_gram_condition(
    BasisSolver* solver, isize n, reals* norms
) noexcept nogil:
    """Multiply `norms` by a bound on the norm of (UᴴU)⁻¹, or by NaN if U is not finite.

    Solving with the magnitudes of U's entries, so that nothing cancels, bounds its row sums.
    """
    cdef pack* growths = solver.change
    cdef pack* column = solver.gram
    cdef reals sums[STRIP]
    cdef reals peaks[STRIP]
    cdef isize i, j, c
    for c in range(STRIP):
        sums[c] = peaks[c] = splat(0)
    for j in range(n):
        for c in range(STRIP):
            sums[c] = splat(1)
        for i in range(j):
            for c in range(STRIP):
                sums[c] = mul_add(
                    modulus_bound(column[i * STRIP + c]), growths[i * STRIP + c].re, sums[c]
                )
        for c in range(STRIP):
            growths[j * STRIP + c].re = sums[c] * solver.inverses[j * STRIP + c].re
        column += (j + 1) * STRIP
    for j in range(n - 1, -1, -1):
        column -= (j + 1) * STRIP
        for c in range(STRIP):
            sums[c] = growths[j * STRIP + c].re * solver.inverses[j * STRIP + c].re
            peaks[c] = larger(peaks[c], sums[c])
        for i in range(j):
            for c in range(STRIP):
                growths[i * STRIP + c].re = mul_add(
                    modulus_bound(column[i * STRIP + c]), sums[c], growths[i * STRIP + c].re
                )
    for c in range(STRIP):  # any NaN has reached the first row
        norms[c] = norms[c] * (peaks[c] + sums[c] * splat(0))


cdef inline outlined solve_gram(BasisSolver* solver, isize n, pack* x) noexcept nogil:
    """Replace x by (UᴴU)⁻¹x, and set solver.fitted."""
    cdef pack* column = solver.gram + count_pairs(n) * STRIP
    cdef pack known[STRIP]
    cdef isize i, j, c
    solve_lower(solver, x, n)
    for c in range(STRIP):
        solver.fitted[c] = sum_of_squares(x + c, STRIP, n)
    for j in range(n - 1, -1, -1):
        column -= (j + 1) * STRIP
        for c in range(STRIP):
            known[c] = x[j * STRIP + c] * solver.inverses[j * STRIP + c].re
            x[j * STRIP + c] = known[c]
        for i in range(j):
            for c in range(STRIP):
                x[i * STRIP + c] = mul_sub(column[i * STRIP + c], known[c], x[i * STRIP + c])


cdef inline void judge_gram(const Basis* basis, BasisSolver* solver) noexcept nogil:
    """Factor QᴴWQ, bound its condition, and apply the guard.

    Each row of Q is good to eps of 1, however little of Q the heaviest rows hold. So the condition
    is counted from the heaviest weight, and not from the matrix's own norm.
    """
    cdef reals most = splat(min(solver.most_condition, basis.most_condition))
    cdef reals norms[STRIP]
    cdef reals inverse_norms[STRIP]
    cdef reals condition, milder
    cdef isize c
    factor_gram(solver, basis.rank, norms)
    for c in range(STRIP):
        inverse_norms[c] = splat(1)
        if basis.rows > basis.m:  # the rows for ridge have weight 1
            solver.heaviest[c] = larger(solver.heaviest[c], smaller(norms[c], splat(1)))
    bound_gram_condition(solver, basis.rank, inverse_norms)
    for c in range(STRIP):
        condition = solver.conditions[c] = solver.heaviest[c] * inverse_norms[c]
        solver.accepted[c] = solver.accepted[c] & (condition < most)
        if solver.for_errors:
            # Q's rounding costs the covariance only the condition's square root. That does not
            # hold for gaps, whose rows are subtracted from I.
            milder = smaller(condition, larger(root(condition), norms[c] * inverse_norms[c]))
            if not basis.zero_or_one:
                condition = milder
            elif basis.variety != OWN_GAPS:
                condition = choose(solver.subtracted[c], condition, milder)
            solver.accepted[c] = solver.accepted[c] & (condition < splat(CONDITION_FOR_ERRORS))


cdef inline void find_own_triangle(
    const Basis* basis, BasisSolver* solver, isize c, mask own, pack* triangle, isize ld
) noexcept nogil:
    """Write the rows of the triangle that the series of pack c would get from its own reflections.

    That is U R in the `own` lanes, and the design's R in the others.
    """
    cdef Matrix r = design_factors(basis).matrix
    cdef pack total
    cdef isize i, j, k
    for i in range(basis.rank):
        for j in range(i, basis.n):
            total = entry(r, i, j)
            if bits(own):
                total = constant(0)
                for k in range(i, min(j + 1, basis.rank)):
                    total = mul_add(factor_entry(solver, i, k, c), entry(r, k, j), total)
                total = choose(own, total, entry(r, i, j))
            triangle[i * ld + j] = total
