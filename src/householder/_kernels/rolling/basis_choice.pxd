"""Chooses a basis among weighted rows, by elimination with complete pivoting.

Each lane has its own pivots. No row or column is moved: a pivot's row and column become zeros.
"""

from libc.math cimport INFINITY

from ..base.tasks cimport stopped_in_tile
from ..base.views cimport isize
from ..qr.graded cimport NEAR_LEVELS
from ..simd.pack cimport *
from .basis_qr cimport BasisWork
from .extended cimport *


cdef inline void start_elimination(BasisWork* work, isize rows) noexcept nogil:
    """Copy the candidates, and find the units in which their weights alone order the pivots."""
    cdef isize j, c, n = work.n
    cdef Extended* row
    cdef reals size, unit
    for c in range(n):
        unit = splat(NO_EXPONENT)
        for j in range(rows):
            row = work.candidates + j * (n + 1)
            work.remainders[j * n + c] = row[c]
            work.terms[j * n + c] = size = log_size(row[c])
            unit = choose(is_nonzero(size), larger(unit, size - log_size(row[n])), unit)
        work.units[c] = keep(is_nonzero(unit), unit)


cdef inline void find_pivot(BasisWork* work, isize rows, reals* row, reals* column) noexcept nogil:
    """Find the place of the largest remainder, which is (-1, -1) in lanes that have none."""
    cdef isize j, c, n = work.n
    cdef reals size, best = splat(NO_EXPONENT / 2)
    cdef mask better
    row[0] = column[0] = splat(-1)
    for j in range(rows):
        for c in range(n):
            size = log_size(work.remainders[j * n + c]) - work.units[c]
            better, best = size > best, larger(best, size)
            row[0] = choose(better, splat(<double>j), row[0])
            column[0] = choose(better, splat(<double>c), column[0])


cdef inline void take_row(
    Extended* matrix, isize ld, isize rows, isize columns, reals row, Extended* target
) noexcept nogil:
    """Copy the first entries of each lane's own row of a matrix, or zeros for row -1."""
    cdef isize j, c
    cdef mask here
    for c in range(columns):
        target[c] = extended_zero()
    for j in range(rows):
        here = row == splat(<double>j)
        if bits(here):
            for c in range(columns):
                target[c] = either(here, matrix[j * ld + c], target[c])


cdef inline void take_entry(
    Extended* row, reals* terms, isize n, reals column, Extended* value, reals* term
) noexcept nogil:
    """Copy the entry in each lane's own column, with the largest term behind it."""
    cdef isize c
    cdef mask here
    value[0], term[0] = extended_zero(), splat(NO_EXPONENT)
    for c in range(n):
        here = column == splat(<double>c)
        value[0], term[0] = either(here, row[c], value[0]), choose(here, terms[c], term[0])


cdef inline void eliminate_pivot(
    BasisWork* work, isize rows, isize step, reals row, reals column
) noexcept nogil:
    """Subtract the pivot row's multiples from all the rows. Its row and column become zeros.

    A remainder's rounding is that of its terms, and of the multiplier by which one was formed.
    """
    cdef isize j, c, n = work.n
    cdef Extended* line = work.line
    cdef Extended* remainder
    cdef reals* terms
    cdef Extended head, inverse, multiplier, value
    cdef reals pivot_term, term, share
    take_row(work.remainders, n, rows, n, row, line)
    for c in range(n):
        term = splat(NO_EXPONENT)
        for j in range(rows):
            term = choose(row == splat(<double>j), work.terms[j * n + c], term)
        work.line_terms[c] = term
    take_entry(line, work.line_terms, n, column, &head, &pivot_term)
    inverse = inverse_of(head)
    for j in range(rows):
        remainder, terms = work.remainders + j * n, work.terms + j * n
        take_entry(remainder, terms, n, column, &value, &term)
        multiplier = either(row == splat(<double>j), extended_one(), product(value, inverse))
        work.multipliers[j * n + step] = multiplier
        share = log_size(multiplier)
        term = larger(term, pivot_term + share) - keep(row >= splat(0), log_size(head))
        for c in range(n):
            if not bits(is_nonzero(line[c].exponent) | is_nonzero(work.line_terms[c])):
                continue
            terms[c] = larger(
                terms[c], larger(work.line_terms[c] + share, term + log_size(line[c]))
            )
            value = sum_of(remainder[c], raw_product(negated(multiplier), line[c]))
            remainder[c] = either(
                (row == splat(<double>j)) | (column == splat(<double>c)), extended_zero(), value
            )


cdef inline void drop_repeated_rows(BasisWork* work, isize rows) noexcept nogil:
    """Zero the rows of which only rounding is left, if the next pivot is far lighter.

    Beside a pivot of like weight such remainders stay, since the data may mean them.
    """
    cdef isize j, c, n = work.n
    cdef reals size, level, best = splat(NO_EXPONENT), lighter = splat(INFINITY)
    cdef mask cancelled, sound
    for j in range(rows):
        level, cancelled = work.candidates[j * (n + 1) + n].exponent, every_lane()
        for c in range(n):
            size = log_size(work.remainders[j * n + c])
            sound = size > work.terms[j * n + c] + splat(work.log_rounding)
            sound, size = sound & is_nonzero(size), size - work.units[c]
            lighter = choose(sound & (size > best), level, lighter)
            best, cancelled = choose(sound, larger(best, size), best), cancelled & ~sound
        work.cancelled[j] = cancelled
    for j in range(rows):
        level = work.candidates[j * (n + 1) + n].exponent
        cancelled = work.cancelled[j] & (work.drops_all | (level > lighter + splat(NEAR_LEVELS)))
        for c in range(n):
            work.remainders[j * n + c] = either(
                cancelled, extended_zero(), work.remainders[j * n + c]
            )


cdef inline void choose_basis(BasisWork* work, isize rows, Extended* basis) noexcept nogil:
    """Eliminate the candidates, and copy the pivot rows into the basis."""
    cdef isize step, n = work.n
    cdef reals row, column
    start_elimination(work, rows)
    for step in range(n):
        if stopped_in_tile(work.team, rows, n):
            return
        if step:
            drop_repeated_rows(work, rows)
        find_pivot(work, rows, &row, &column)
        eliminate_pivot(work, rows, step, row, column)
        take_row(work.candidates, n + 1, rows, n + 1, row, basis + step * (n + 1))
        take_row(work.multipliers, n, rows, step, row, work.basis_multipliers + step * n)
