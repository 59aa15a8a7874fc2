"""The textbook reflection of vectors: a unit ω for which U = I - 2ωωᴴ is Hermitian."""

from ..base.arena cimport Arena, take
from ..base.job cimport Job
from ..base.launch cimport Items, launch
from ..base.tasks cimport stopped
from ..base.views cimport isize
from ..qr.scaling cimport (
    ZERO_EXPONENT,
    exponent_of,
    is_nonfinite,
    measure_columns,
    not_a_number,
    power,
    restore_column,
    scale_column,
    times,
    unscaled_rows,
)
from ..simd.pack cimport *
from ..steps.sums cimport add_compensated, sum_of_squares
from ..tiles.gather cimport gather, scatter
from ..tiles.tile cimport Lanes, over_systems
from .request cimport ReflectorRequest
from .tuning cimport VECTOR_BLOCK, VECTOR_CYCLES, VECTOR_ENTRY_CYCLES

cdef enum:
    SHORT_SUM = 32  # like terms whose plain sum is still good to an eps or two


cdef inline pack phase_of(pack value) noexcept nogil:
    """The value over its modulus, at any scale; 1 for zero."""
    value = times(value, power(-exponent_of(size_of(value))))
    cdef reals modulus = root(add_square(value, splat(0)))
    return choose(modulus == splat(0), constant(1), value / as_pack(modulus))


cdef inline isize load_block(
    const ReflectorRequest* request, Lanes* lanes, isize row, pack* block
) noexcept nogil:
    """Gather a block of the vectors from `row` on, and return its length."""
    cdef isize rows = min(request.job.shape.m - row, <isize>VECTOR_BLOCK)
    if row and stopped(request.job.team):
        rows = 0
    gather(&request.x, lanes, row, rows, 1, block, 1)
    return rows


cdef inline void reflect_vectors(
    const ReflectorRequest* request, Lanes* lanes, pack* block
) noexcept nogil:
    """Write ω and β for a vector in each lane, in three passes: for its scale, length and ω."""
    cdef reals found, length, factor, exponent = splat(ZERO_EXPONENT)
    cdef pack first, gamma, squares = constant(0), excess = constant(0)
    cdef isize row, rows, i
    for row from 0 <= row < request.job.shape.m by VECTOR_BLOCK:
        rows = load_block(request, lanes, row, block)
        measure_columns(block, 1, rows, 1, unscaled_rows(), &found)
        exponent = larger(exponent, found)
        if row == 0:
            first = block[0]
    for row from 0 <= row < request.job.shape.m by VECTOR_BLOCK:
        rows = load_block(request, lanes, row, block)
        scale_column(block, 1, rows, unscaled_rows(), -exponent)
        for i from 0 <= i < rows by SHORT_SUM:
            found = sum_of_squares(block + i, 1, min(rows - i, <isize>SHORT_SUM))
            add_compensated(&squares, &excess, as_pack(found))
    length = root(squares.re)
    gamma = phase_of(first) * length
    first = times(first, power(-exponent))
    factor = splat(1) / root(splat(2) * length * (length + root(add_square(first, splat(0)))))
    for row from 0 <= row < request.job.shape.m by VECTOR_BLOCK:
        rows = load_block(request, lanes, row, block)
        scale_column(block, 1, rows, unscaled_rows(), -exponent)
        if row == 0:
            block[0] = block[0] + gamma
        for i in range(rows):
            block[i] = choose(length == splat(0), constant(0 if row + i else 1), block[i] * factor)
            block[i] = choose(is_nonfinite(exponent), not_a_number(), block[i])
        scatter(&request.omega, lanes, row, rows, 1, block, 1, ALL_LANES)
    gamma = -gamma
    restore_column(&gamma, 1, 1, exponent)
    scatter(&request.beta, lanes, 0, 1, 1, &gamma, 1, ALL_LANES)


cdef inline void make_unit_reflectors(
    Job* job, Arena* arena, isize threads, isize first, isize stop
) noexcept nogil:
    """One thread's share of the vectors."""
    cdef pack* block = <pack*>take(arena, VECTOR_BLOCK, sizeof(pack))
    cdef Lanes lanes
    while first < stop:
        lanes = over_systems(first, stop)
        reflect_vectors(<ReflectorRequest*>job, &lanes, block)
        first += LANES


cdef public isize unit_reflector(Job* job, char* scratch, isize capacity) noexcept nogil:
    """Launch make_unit_reflectors."""
    cdef double cycles = VECTOR_ENTRY_CYCLES * job.shape.m + VECTOR_CYCLES
    cdef Items items = Items(job.shape.systems, cycles, LANES, 0)
    return launch(job, make_unit_reflectors, items, scratch, capacity)
