"""The loops of the products with a strip, which keep GROUP x STRIP sums in registers."""

from ..base.arena cimport pieces
from ..base.tuning cimport GROUP, STRIP
from ..base.views cimport isize
from ..qr.compact_wy cimport SUBTRACTING, copy_block, multiply_step
from ..simd.pack cimport *
from ..steps.sums cimport PLAIN_SUM, add_compensated
from ..tiles.tile cimport fill
from .products cimport SHORT_SUM, Pace, SeriesStrip, Table, keep_pace, table_at
from .tuning cimport ROWS_PER_FETCH


cdef inline inlined project_rows(
    scalar* entries, pack* strip, isize ld, isize rows, pack* out, Pace* pace, isize count
) noexcept nogil:
    """Project on the `count` columns of one group, summing SHORT_SUM rows at a time."""
    cdef pack sums[GROUP * STRIP]
    cdef pack held[STRIP]
    cdef pack factor
    cdef isize g, c, run, part, start
    for start from 0 <= start < rows by SHORT_SUM:
        fill(sums, STRIP, count, STRIP, constant(0))
        run = min(rows - start, <isize>SHORT_SUM)
        while run > 0:
            keep_pace(pace, 1)
            part = min(run, <isize>ROWS_PER_FETCH)
            run -= part
            for _ in range(part):
                for c in range(STRIP):
                    held[c] = strip[c]
                for g in range(count):
                    factor = broadcast(<char*>(entries + g), sizeof(real))
                    for c in range(STRIP):
                        sums[g * STRIP + c] = conj_mul_add(factor, held[c], sums[g * STRIP + c])
                entries += GROUP
                strip += ld
        if start:
            for g in range(count * STRIP):
                out[g] = out[g] + sums[g]
        else:
            for g in range(count * STRIP):
                out[g] = sums[g]


cdef public outlined project_onto(
    const Table* table, pack* strip, isize ld, isize rows, pack* out, Pace* pace
) noexcept nogil:
    """Project a group of columns at a time, and add the blocks of a long sum with compensation."""
    cdef pack terms[GROUP * STRIP]
    cdef pack excesses[GROUP * STRIP]
    cdef isize j, c, count, start, block = rows if rows <= 2 * PLAIN_SUM else <isize>PLAIN_SUM
    for j from 0 <= j < table.columns by GROUP:
        count, start = min(table.columns - j, <isize>GROUP), 0
        while start < rows:
            inlined_for(
                count, 1, GROUP, project_rows, table_at(table, start, j), strip + start * ld, ld,
                min(block, rows - start), &terms[0] if start else out + j * STRIP, pace,
            )
            if block < rows:
                for c in range(count * STRIP):
                    if start:
                        add_compensated(out + j * STRIP + c, excesses + c, terms[c])
                    else:
                        excesses[c] = constant(0)
            start += block


cdef inline inlined add_weighted(pack value, pack* weight, reals* total) noexcept nogil:
    if weight == NULL:
        total[0] = add_square(value, total[0])
    else:
        total[0] = add_products(value, value * weight.re, total[0])


cdef inline reals add_products(pack first, pack second, reals total) noexcept nogil:
    """Add the real part of conj(first) second to the total, in the order of add_square."""
    total = mul_add(first.re, second.re, total)
    if PARTS == 2:
        total = mul_add(parts_of(&first)[1], parts_of(&second)[1], total)
    return total


cdef inline inlined subtract_rows(
    Table table, pack* z, SeriesStrip strip, isize m, isize rows, pack* residuals, reals* totals,
    Pace* pace, bint weighted,
) noexcept nogil:
    """Do the work of subtract_fit, GROUP rows at a time. `weighted` must be a constant."""
    cdef pack sums[GROUP * STRIP]
    cdef reals earlier[STRIP]
    cdef reals part
    cdef isize i, j, g, c, group, n = table.columns
    cdef scalar* entries
    for c in range(STRIP):
        totals[c] = earlier[c] = splat(0)
    for i from 0 <= i < rows by GROUP:
        if i % ROWS_PER_FETCH == 0:
            keep_pace(pace, pieces(n, GROUP))
            if i % (2 * PLAIN_SUM) == 0:
                for c in range(STRIP):
                    earlier[c], totals[c] = earlier[c] + totals[c], splat(0)
        copy_block(strip.values + i * strip.ld, strip.ld, sums, STRIP, STRIP)
        entries = table.entries + i * GROUP
        for group from 0 <= group < n - GROUP + 1 by GROUP:
            for j in range(GROUP):
                multiply_step(sums, entries + j, GROUP, z + (group + j) * STRIP, STRIP, SUBTRACTING)
            entries += table.spacing
        for j in range(n - n % GROUP, n):
            multiply_step(sums, entries, GROUP, z + j * STRIP, STRIP, SUBTRACTING)
            entries += 1
        if residuals != NULL and weighted:
            for g in range(GROUP):
                for c in range(STRIP):
                    residuals[(i + g) * STRIP + c] = (
                        sums[g * STRIP + c] * strip.weights[(i + g) * strip.ld + c].re
                    )
        elif residuals != NULL:
            copy_block(sums, STRIP, residuals + i * STRIP, STRIP, STRIP)
        for c in range(STRIP):
            part = splat(0)
            for g in range(GROUP):
                if i + GROUP <= m or i + g < m:  # the rows for ridge are no part of the sum
                    add_weighted(
                        sums[g * STRIP + c],
                        only_if(weighted, strip.weights + (i + g) * strip.ld + c), &part,
                    )
            totals[c] = totals[c] + part
    for c in range(STRIP):
        totals[c] = earlier[c] + totals[c]


cdef public outlined subtract_fit(
    const Table* table, pack* z, SeriesStrip strip, isize m, isize rows, pack* residuals,
    reals* totals, Pace* pace,
) noexcept nogil:
    """Choose the loop for a strip with weights, or for one without."""
    if residuals == NULL:
        rows = m
    if strip.weights == NULL:
        subtract_rows(table[0], z, strip, m, rows, residuals, totals, pace, weighted=False)
    else:
        subtract_rows(table[0], z, strip, m, rows, residuals, totals, pace, weighted=True)


cdef inline inlined sum_squares_in_groups(
    pack* strip, isize ld, isize rows, const real* factors, bint scaling, reals* totals
) noexcept nogil:
    """Sum in groups and then in blocks of rows, which keeps the rounding small."""
    cdef reals sums[STRIP]
    cdef reals held[GROUP]
    cdef reals part
    cdef pack value
    cdef isize i, g, c, start
    for c in range(STRIP):
        totals[c] = splat(0)
    for start from 0 <= start < rows by 2 * PLAIN_SUM:
        for c in range(STRIP):
            sums[c] = splat(0)
        for i from start <= i < min(rows, start + 2 * PLAIN_SUM) by GROUP:
            if scaling:
                for g in range(GROUP):  # the rows after the last are zeros
                    held[g] = splat(factors[min(i + g, rows - 1)])
            for c in range(STRIP):
                part = splat(0)
                for g in range(GROUP):
                    value = strip[g * ld + c]
                    if scaling:
                        strip[g * ld + c] = value = value * held[g]
                    part = add_square(value, part)
                sums[c] = sums[c] + part
            strip += GROUP * ld
        for c in range(STRIP):
            totals[c] = totals[c] + sums[c]


cdef public outlined sum_strip_squares(
    pack* strip, isize ld, isize rows, reals* totals
) noexcept nogil:
    """Sum the rows as they stand."""
    sum_squares_in_groups(strip, ld, rows, NULL, False, totals)


cdef public outlined weigh_strip(
    pack* strip, isize ld, isize rows, const real* factors, reals* totals
) noexcept nogil:
    """Scale each row on the way."""
    sum_squares_in_groups(strip, ld, rows, factors, True, totals)
