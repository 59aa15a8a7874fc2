"""Folds weighted rows into a triangle over their basis, and brings that back into a tile."""

from libc.math cimport INFINITY, log2

from ..base.arena cimport Arena, take
from ..base.tasks cimport Team, stopped_in_tile
from ..base.views cimport isize
from ..fitting.partial_qr cimport PartialQR
from ..qr.graded cimport STORED_FOLDS
from ..qr.scaling cimport TARGET, ZERO_EXPONENT, power, scaled, times
from ..rank.request cimport RankRule
from ..simd.pack cimport *
from .basis_choice cimport choose_basis
from .basis_qr cimport BASIS_BLOCK, BasisQR, BasisWork
from .extended cimport *

cdef enum:
    # A tile keeps the rows at their true levels down to so many below the heaviest weight's,
    TRUE_LEVELS = 400
    CROWDED_LEVELS = 300  # and the lighter ones share so many more.


cdef public outlined lay_out_basis_work(
    BasisWork* work, Arena* arena, isize n, const RankRule* rule, Team* team
) noexcept nogil:
    """Take the scratch, and bound the rounding of the arithmetic and of any coarser entries."""
    cdef isize rows = n + max(n, <isize>BASIS_BLOCK)
    work.n, work.team = n, team
    work.log_rounding = log2(max((n + 4) * EPSILON, (n + 1) * rule.entry_rounding / 2))
    work.drops_all = no_lanes()
    work.candidates = <Extended*>take(arena, rows * (n + 1), sizeof(Extended))
    work.sides = <Extended*>take(arena, rows - n, sizeof(Extended))
    work.remainders = <Extended*>take(arena, rows * n, sizeof(Extended))
    work.multipliers = <Extended*>take(arena, rows * n, sizeof(Extended))
    work.terms = <reals*>take(arena, rows * n, sizeof(reals))
    work.basis_multipliers = <Extended*>take(arena, n * n, sizeof(Extended))
    work.triangle = <Extended*>take(arena, n * (n + 1), sizeof(Extended))
    work.line = <Extended*>take(arena, n + 1, sizeof(Extended))
    work.cancelled = <mask*>take(arena, rows, sizeof(mask))
    work.line_terms = <reals*>take(arena, n, sizeof(reals))
    work.units = <reals*>take(arena, n, sizeof(reals))


cdef public outlined offer_row(
    BasisWork* work, BasisQR* qr, isize i, pack* row, const Extended* scale
) noexcept nogil:
    """Weigh the row. An entry that is not finite is noted, and becomes 0."""
    cdef isize c, n = work.n
    cdef Extended* candidate = work.candidates + (n + i) * (n + 1)
    cdef mask finite
    for c in range(n + 1):
        finite = is_number(row[c] * splat(0))
        candidate[c] = product(extend(keep(finite, row[c])), scale[0])
        if c < n:
            qr.bad_a = qr.bad_a | ~finite
        else:
            qr.bad_b = qr.bad_b | ~finite
    work.sides[i], candidate[n] = candidate[n], scale[0]
    qr.heaviest = larger(qr.heaviest, scale.exponent)


cdef inline void rotate_in(BasisWork* work, Extended* rss) noexcept nogil:
    """Fold work.line into work.triangle, from the lightest pivot up.

    In that order the heavy rows of the triangle hold nothing of the light directions.
    """
    cdef isize i, c, k, n = work.n
    cdef Extended* line = work.line
    cdef Extended* row
    cdef Extended length, inverse, cosine, sine, old
    cdef mask turning
    for i in range(n - 1, -1, -1):
        turning, row = is_nonzero(line[i].exponent), work.triangle + i * (n + 1)
        if not bits(turning):
            continue
        length = length_of(row[i], line[i])
        inverse = inverse_of(length)
        cosine = either(turning, product(row[i], inverse), extended_one())
        sine, row[i] = product(line[i], inverse), either(turning, length, row[i])
        for k in range(i + 1):
            c = k if k < i else n
            old = row[c]
            row[c] = sum_of(raw_product(cosine, old), raw_product(conjugated(sine), line[c]))
            line[c] = sum_of(raw_product(cosine, line[c]), raw_product(negated(sine), old))
    rss[0] = sum_of(rss[0], raw_square(line[n]))


cdef inline void add_multiple(
    Extended* target, Extended factor, Extended* row, isize count
) noexcept nogil:
    """Add a multiple of a row's first entries."""
    cdef isize c
    for c in range(count):
        if bits(is_nonzero(factor.exponent + row[c].exponent)):
            target[c] = sum_of(target[c], raw_product(factor, row[c]))


cdef inline void combine_rows(
    BasisWork* work, Extended* combination, isize count, Extended* rows, isize ld
) noexcept nogil:
    """Set work.line to a combination of so many rows, beside the combination's own b."""
    cdef isize k, n = work.n
    for k in range(n):
        work.line[k] = extended_zero()
    for k in range(count):
        add_multiple(work.line, combination[k], rows + k * ld, n)
    work.line[n] = combination[n]


cdef inline void rotate_triangle_in(
    BasisWork* work, Extended* triangle, isize first, Extended* rss
) noexcept nogil:
    """Fold in a triangle whose basis is the candidates from `first` on."""
    cdef isize i, n = work.n
    for i in range(n):
        if stopped_in_tile(work.team, n, n):
            return
        combine_rows(work, triangle + i * (n + 1), i + 1, work.multipliers + first * n, n)
        rotate_in(work, rss)


cdef public outlined fold_into_basis(
    BasisWork* work, BasisQR* qr, isize added, BasisQR* other
) noexcept nogil:
    """Choose the basis, fold the rows in terms of its eliminated rows, and undo the elimination."""
    cdef isize i, c, n = work.n, ld = n + 1
    for i in range(n * ld):
        work.candidates[i], work.triangle[i] = qr.basis[i], extended_zero()
        if other != NULL:
            work.candidates[n * ld + i] = other.basis[i]
    choose_basis(work, n + (added if other == NULL else n), qr.basis)
    # A lone row is cheapest after the triangle. Several go first, so that they round it only once.
    if added <= 1:
        rotate_triangle_in(work, qr.triangle, 0, &qr.rss)
    if other != NULL:
        rotate_triangle_in(work, other.triangle, n, &qr.rss)
        qr.rss, qr.heaviest = sum_of(qr.rss, other.rss), larger(qr.heaviest, other.heaviest)
        qr.bad_a, qr.bad_b = qr.bad_a | other.bad_a, qr.bad_b | other.bad_b
    for i in range(added):
        for c in range(n):
            work.line[c] = work.multipliers[(n + i) * n + c]
        work.line[n] = work.sides[i]
        rotate_in(work, &qr.rss)
    if added > 1:
        rotate_triangle_in(work, qr.triangle, 0, &qr.rss)
    for i in range(n):
        if stopped_in_tile(work.team, n, n):
            return
        for c in range(ld):
            qr.triangle[i * ld + c] = work.triangle[i * ld + c]
        for c in range(i, 0, -1):
            add_multiple(
                qr.triangle + i * ld, negated(qr.triangle[i * ld + c]),
                work.basis_multipliers + c * n, c,
            )


cdef inline void multiply_out(BasisWork* work, BasisQR* qr, Extended scale) noexcept nogil:
    """Put the rows times `scale` into work.triangle, and their levels into work.units.

    A row's level is that of the heaviest share of the basis in it, counted from qr.heaviest.
    """
    cdef isize i, c, n = work.n, ld = n + 1
    cdef reals level
    for i in range(n):
        if stopped_in_tile(work.team, n, n):
            return
        combine_rows(work, qr.triangle + i * ld, i + 1, qr.basis, ld)
        for c in range(ld):
            work.triangle[i * ld + c] = product(work.line[c], scale)
        level = splat(NO_EXPONENT)
        for c in range(i + 1):
            level = larger(level, qr.triangle[i * ld + c].exponent + qr.basis[c * ld + n].exponent)
        work.units[i] = level - keep(is_nonzero(qr.heaviest), qr.heaviest)


cdef public outlined write_scaled_rows(
    BasisWork* work, BasisQR* qr, const Extended* scale, PartialQR* target, reals* exponent
) noexcept nogil:
    """Multiply out, lift the rows that are too light for a tile, and scale each column."""
    cdef isize i, k, c, n = work.n, ld = n + 1
    cdef reals* levels = work.units
    cdef reals floor, peak, step = splat(<double>max(1, CROWDED_LEVELS // max(n, 1)))
    cdef reals top = keep(is_nonzero(qr.heaviest), qr.heaviest + scale.exponent)
    cdef Extended value, rss = product(qr.rss, raw_square(scale[0]))
    multiply_out(work, qr, scale[0])
    for i in range(n):
        floor = splat(-TRUE_LEVELS)
        for k in range(n):
            floor = floor - keep((levels[i] < levels[k]) & (levels[k] < splat(-TRUE_LEVELS)), step)
        floor = larger(levels[i], floor - step)
        target.levels[i] = choose(is_nonzero(levels[i]), floor, splat(ZERO_EXPONENT))
        for c in range(ld):
            value = work.triangle[i * ld + c]
            work.triangle[i * ld + c].exponent = (
                value.exponent + keep(is_nonzero(levels[i]), floor - levels[i]) - top
            )
    rss.exponent = rss.exponent - top - top
    for c in range(ld):
        peak = splat(NO_EXPONENT)
        if c == n:
            peak = choose(is_nonzero(rss.exponent), nearest_whole(rss.exponent * splat(0.5)), peak)
        for i in range(n):
            peak = larger(peak, work.triangle[i * ld + c].exponent)
        peak = larger(peak, splat(ZERO_EXPONENT)) - splat(TARGET)
        for i in range(n):
            value = work.triangle[i * ld + c]
            target.rows[i * target.ld + c] = times(value.fraction, power(value.exponent - peak))
        target.exponents[c] = choose(qr.bad_a if c < n else qr.bad_b, splat(INFINITY), peak)
    target.rss[0] = scaled(rss.fraction.re, rss.exponent - peak - peak)
    target.height, target.folds, exponent[0] = n, splat(STORED_FOLDS), top
