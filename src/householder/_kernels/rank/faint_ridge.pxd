"""Keeps a faint ridge from passing for rounding, in the double-precision kernels.

A column with a penalty is always determined, so only the free ones can lower the rank. A ridge is
faint if the rank rule finds less than that. Its lane then gets another try, with the ridge's rows
graded as light ones. Elimination drops what the rule would call rounding in the data's rows, which
times the residual would drown the ridge. Single precision leaves such fits to double.

No fit with a ridge sorts its columns by length, so work.preferences is free. Its first n entries
hold the columns' roles, and the next one the most rank of a faint lane, or else 0.
"""

from ..base.views cimport isize
from ..qr.blocked cimport COLUMN_PIVOTS
from ..qr.graded cimport Grading, is_live, level_by_size, size_at
from ..qr.pivoted cimport permute_reals
from ..qr.scaling cimport ZERO_EXPONENT, scaled
from ..simd.pack cimport *
from ..steps.reflector cimport negligible_square
from ..tiles.matrix cimport Matrix, entry, set_entry
from .estimates cimport find_rank, invert_diagonal
from .factors cimport Decomposition, factor_with_pivots, has_short_rank
from .rule cimport tolerance

# The roles of the columns.
cdef enum:
    FREE_COLUMN  # it is zero in all the ridge's rows
    PENALISED_COLUMN
    MIXED_COLUMN  # a power without a penalty, which its axis mixes with lower ones that have one


cdef inline bint may_be_faint(const Decomposition* work) noexcept nogil:
    """Tell whether the job has a ridge that the rank must heed. `rcond` overrules that."""
    return DOUBLE and work.damped and work.rule.rcond < 0


cdef inline reals* most_rank(Decomposition* work) noexcept nogil:
    """Return the place of the rank that a faint lane cannot exceed. Other lanes have 0 there."""
    return work.preferences + work.n


cdef inline mask faint_lanes(Decomposition* work) noexcept nogil:
    """Return the lanes whose ridge has been found faint."""
    return most_rank(work)[0] > splat(0) if may_be_faint(work) else no_lanes()


cdef inline void find_roles(Decomposition* work, isize given) noexcept nogil:
    """Read the columns' roles from the ridge's triangle, which follows the `given` rows."""
    cdef Matrix matrix = work.first.matrix
    cdef reals role, least = root(negligible_square())
    cdef isize i, c
    most_rank(work)[0] = splat(0)
    for c in range(work.n):
        role = splat(FREE_COLUMN)
        for i in range(given, given + c):
            role = choose(size_of(entry(matrix, i, c)) > least, splat(MIXED_COLUMN), role)
        work.preferences[c] = choose(
            size_of(entry(matrix, given + c, c)) > least, splat(PENALISED_COLUMN), role
        )


cdef inline reals count_role(Decomposition* work, int role) noexcept nogil:
    cdef reals total = splat(0)
    cdef isize c
    for c in range(work.n):
        total = total + keep(work.preferences[c] == splat(<double>role), splat(1))
    return total


cdef inline reals rank_of_free_columns(Decomposition* work, reals count) noexcept nogil:
    """Apply the rank rule to the free columns of R, in the room of the second factors."""
    cdef Matrix copy = work.second.matrix
    cdef isize i, c, n = work.n
    cdef reals unit
    for c in range(n):
        work.weights[c] = work.preferences[c]
    permute_reals(&work.first.column_swaps, work.weights)
    for c in range(n):
        unit = keep(work.weights[c] == splat(FREE_COLUMN), work.rank_weights[c])
        for i in range(n):
            set_entry(copy, i, c, entry(work.first.matrix, i, c) * unit if i <= c else constant(0))
        work.weights[c] = splat(1)
    factor_with_pivots(work, &work.second, n, n, COLUMN_PIVOTS)
    return find_rank(
        copy, n, n, work.weights, tolerance(work.rule, count, n), work.second.inverses, work.probe,
        work.team,
    )


cdef inline mask has_pivot_above(Decomposition* work, isize j, reals limit) noexcept nogil:
    """Return the lanes whose pivot j exceeds that share of its column's length."""
    return size_of(entry(work.first.matrix, j, j)) * work.rank_weights[j] > limit


cdef inline bint must_heed_ridge(Decomposition* work, reals count) noexcept nogil:
    """Decide whether lanes of short rank need another try, because their ridge is faint.

    Under single precision's rule, the pivots may be so large that raising the rank is enough:
    rounding moves x by about ε/pivot², and at 2⁻¹⁷ that is single precision's own.
    """
    cdef mask plain, doubted = has_short_rank(work) & ~faint_lanes(work)
    if not may_be_faint(work) or not bits(doubted):
        return False
    cdef reals n = splat(<double>work.n)
    cdef reals limit = larger(tolerance(work.rule, count, work.n), splat(2.0 ** -17))
    cdef reals least = count_role(work, PENALISED_COLUMN) + rank_of_free_columns(work, count)
    cdef reals most = least + count_role(work, MIXED_COLUMN)
    cdef isize j
    plain = doubted & (least == n)
    for j in range(work.n):
        plain = plain & has_pivot_above(work, j, limit)
    work.rank = choose(plain, n, work.rank)
    invert_diagonal(work.first.matrix, work.n, work.rank, work.first.inverses)
    doubted = doubted & (work.rank < most) & (count_role(work, FREE_COLUMN) < n)
    work.least_rank = larger(work.least_rank, keep(doubted, least))
    most = choose(work.grading.graded, n, larger(most, work.least_rank))  # weights may hide some
    most_rank(work)[0] = choose(doubted, most, most_rank(work)[0])
    work.eliminating |= bits(doubted) != 0
    return bits(doubted)


cdef inline void grade_faint_ridge(Decomposition* work, isize given) noexcept nogil:
    """Add the faint lanes to the grading, with each row of their ridge at its own level."""
    cdef Grading* grading = &work.grading
    cdef Matrix matrix = work.first.matrix
    cdef mask faint = faint_lanes(work)
    cdef reals size, level
    cdef isize i, c
    if not work.weighted:
        grading.heaviest = splat(0)
        for i in range(given):
            grading.levels[i] = splat(0)
    grading.lightest = choose(grading.graded, grading.lightest, grading.heaviest)
    for c in range(work.n):
        grading.unweighted[c] = grading.weighted[c] = splat(ZERO_EXPONENT)
        for i in range(given):
            size = size_at(matrix, i, c)
            level = keep(is_live(size), grading.levels[i])
            grading.unweighted[c] = larger(grading.unweighted[c], size - level)
            grading.weighted[c] = larger(grading.weighted[c], size)
    for i in range(given, given + work.n):
        level = level_by_size(grading, matrix, i, work.n)
        grading.levels[i] = choose(
            faint & is_live(level), level, larger(grading.lightest, level)
        )
    grading.graded = grading.graded | faint


cdef inline void widen_rounding(Decomposition* work, reals count) noexcept nogil:
    """Let the faint lanes take for rounding all that the rank rule does."""
    cdef Grading* grading = &work.grading
    cdef reals share = keep(faint_lanes(work), tolerance(work.rule, count, work.n))
    cdef isize c
    for c in range(work.n):
        grading.column_rounding[c] = larger(grading.column_rounding[c], share / grading.units[c])
        grading.most_rounding[c] = larger(
            grading.most_rounding[c], scaled(share, grading.weighted[c] + splat(1))
        )


cdef inline pack* inverses_for_leverage(Decomposition* work, reals count) noexcept nogil:
    """Return the reciprocals of the pivots, with 0 for a faint ridge's that are below rounding.

    The data have no part in those directions, but their rounding over such a pivot would seem one.
    """
    cdef mask faint = faint_lanes(work)
    if not bits(faint):
        return work.first.inverses
    cdef reals limit = scaled(
        tolerance(work.rule, count, work.n), work.grading.lightest - work.grading.heaviest
    )
    cdef isize j
    for j in range(work.n):
        work.probe[j] = keep(~faint | has_pivot_above(work, j, limit), work.first.inverses[j])
    return work.probe
