"""The textbook reflection of vectors: a unit ω for which U = I - 2ωωᴴ is Hermitian.

The vectors are job.a; ω goes to job.x and β to job.tau.
"""

from .job cimport Job, isize
from .pack cimport *
from .scaling cimport (
    ZERO_EXPONENT,
    exponent_of,
    is_poisoned,
    measure_columns,
    not_a_number,
    power,
    restore_column,
    scale_column,
    times,
    unscaled_rows,
)
from .tile cimport Lanes, gather, over_systems, scatter
from .update cimport add_compensated, sum_of_squares
from .work cimport Arena, stopped, take

cdef enum:
    BLOCK = 256  # entries at a time, so that a long vector needs no copy
    SHORT_SUM = 32  # like terms whose plain sum is still good to an eps or two


cdef inline pack phase_of(pack value) noexcept nogil:
    value = times(value, power(-exponent_of(size_of(value))))
    cdef reals modulus = root(add_square(value, splat(0)))
    return choose(modulus == splat(0), constant(1), value / as_pack(modulus))


cdef inline isize load_block(const Job* job, Lanes* lanes, isize row, pack* block) noexcept nogil:
    cdef isize rows = 0 if row and stopped(job.team) else min(job.m - row, <isize>BLOCK)
    gather(&job.a, lanes, row, rows, 1, block, 1)
    return rows


cdef inline void reflect_vectors(const Job* job, Lanes* lanes, pack* block) noexcept nogil:
    cdef reals found, length, factor, exponent = splat(ZERO_EXPONENT)
    cdef pack first, gamma, squares = constant(0), excess = constant(0)
    cdef isize row, rows, i
    for row from 0 <= row < job.m by BLOCK:
        measure_columns(block, 1, load_block(job, lanes, row, block), 1, unscaled_rows(), &found)
        exponent = larger(exponent, found)
        if row == 0:
            first = block[0]
    for row from 0 <= row < job.m by BLOCK:
        rows = load_block(job, lanes, row, block)
        scale_column(block, 1, rows, unscaled_rows(), -exponent)
        for i from 0 <= i < rows by SHORT_SUM:
            found = sum_of_squares(block + i, 1, min(rows - i, <isize>SHORT_SUM))
            add_compensated(&squares, &excess, as_pack(found))
    length = root(squares.re)
    gamma = phase_of(first) * length
    first = times(first, power(-exponent))
    factor = splat(1) / root(splat(2) * length * (length + root(add_square(first, splat(0)))))
    for row from 0 <= row < job.m by BLOCK:
        rows = load_block(job, lanes, row, block)
        scale_column(block, 1, rows, unscaled_rows(), -exponent)
        if row == 0:
            block[0] = block[0] + gamma
        for i in range(rows):
            block[i] = choose(length == splat(0), constant(row + i == 0), block[i] * factor)
            block[i] = choose(is_poisoned(exponent), not_a_number(), block[i])
        scatter(&job.x, lanes, row, rows, 1, block, 1, ALL_LANES)
    gamma = -gamma
    restore_column(&gamma, 1, 1, exponent)
    scatter(&job.tau, lanes, 0, 1, 1, &gamma, 1, ALL_LANES)


cdef inline void make_unit_reflectors(
    Job* job, Arena* arena, isize threads, isize first, isize stop
) noexcept nogil:
    cdef pack* block = <pack*>take(arena, BLOCK, sizeof(pack))
    cdef Lanes lanes
    while first < stop:
        lanes = over_systems(first, stop)
        reflect_vectors(job, &lanes, block)
        first += LANES
