"""Gaussian elimination with row pivots in extended precision, PA = LU, and its substitutions.

Each entry is found as one sum, which becomes exactly 0 if it cancels to its own rounding. So the
zeros of a sparse solution are true zeros. The lanes are systems, or else a panel of one matrix's
neighbouring columns; what such columns share is then the same in every lane.

Only exact zeros let a sparse solution pass the strict test. The residual against the caller's
matrix still decides.
"""

from ..base.arena cimport Arena, pieces, take
from ..base.tasks cimport Team, stopped_in_tile
from ..base.views cimport isize
from ..simd.pack cimport *
from .extended cimport *

# The factors, and the scratch in which they are made.
ctypedef struct LU:
    isize n
    isize width, panels  # columns to a panel, and panels to a row
    Team* team
    Extended* factors
    Extended* inverses  # of the pivots
    reals* swaps  # the row that each step exchanged with its own
    reals first_zero  # the first step with a pivot of 0, or else the last step
    Extended* panel  # the n rows of the panel being factored
    Sum* sums  # its entries below the finished rows, with the sizes of their terms


cdef inline void lay_out_lu(LU* lu, Arena* arena, isize n, isize width, Team* team) noexcept nogil:
    """Take the scratch for an n x n matrix with `width` columns to a pack: 1, or LANES."""
    lu.n, lu.width, lu.panels, lu.team = n, width, pieces(n, width), team
    lu.factors = <Extended*>take(arena, n * lu.panels, sizeof(Extended))
    lu.inverses = <Extended*>take(arena, n, sizeof(Extended))
    lu.swaps = <reals*>take(arena, n, sizeof(reals))
    lu.panel = <Extended*>take(arena, n, sizeof(Extended))
    lu.sums = <Sum*>take(arena, n, sizeof(Sum))


cdef inline bint interrupted(const LU* lu) noexcept nogil:
    """Tell whether Ctrl-C was pressed. Only a large matrix asks."""
    return stopped_in_tile(lu.team, lu.n * lu.n, lu.n)


cdef inline Extended column_of(const LU* lu, Extended* row, size_t j) noexcept nogil:
    """Return entry j of a row of panels."""
    cdef Extended value
    cdef int w
    if lu.width == 1:
        return row[j]
    for w in range(WORDS):
        value.word[w] = in_every_lane(row[j // LANES].word + w, j % LANES)
    return value


cdef inline inlined set_column(LU* lu, Extended* row, size_t j, Extended value) noexcept nogil:
    """Set entry j of a row of panels."""
    cdef int w
    if lu.width == 1:
        row[j] = value
        return
    for w in range(WORDS):
        (<double*>(row[j // LANES].word + w))[j % LANES] = (<double*>(value.word + w))[0]


cdef inline inlined swap_rows(void* rows, isize size, isize k, reals* other) noexcept nogil:
    """Exchange row k with each lane's other row. A row is `size` bytes of doubles."""
    cdef isize w, lane, length = size // <isize>sizeof(double)
    cdef double* upper = <double*>rows + k * length
    cdef double* lower
    for lane in range(LANES):
        lower = <double*>rows + <isize>lanes_of(other)[lane] * length
        for w from lane <= w < length by LANES:
            upper[w], lower[w] = lower[w], upper[w]


cdef inline inlined subtract_row(
    LU* lu, Sum* total, isize i, Extended* x, isize first, isize stop
) noexcept nogil:
    """Subtract the products of row i of the factors with x, from `first` up to `stop`."""
    cdef Extended* row = lu.factors + i * lu.panels
    cdef isize j
    for j in range(first, stop):
        subtract_product(total, column_of(lu, row, j), x[j])


cdef inline flattened eliminate(LU* lu, Extended* x, isize steps) noexcept nogil:
    """Substitute forward with so many columns of L. The rows below them are left in lu.sums."""
    cdef isize i, first = 0
    cdef Sum total
    for i in range(lu.n):
        total = start_sum(x[i])
        subtract_row(lu, &total, i, x, first, min(i, steps))
        if i >= steps:
            lu.sums[i] = total
            continue
        x[i] = remainder(total, NOISE)
        if first == i and bits(is_zero(x[i])) == ALL_LANES:  # as in a banded matrix
            first += 1


cdef inline flattened substitute_upper(LU* lu, Extended* x) noexcept nogil:
    """Overwrite x with U⁻¹x."""
    cdef isize i
    cdef Sum total
    for i in range(lu.n - 1, -1, -1):
        total = start_sum(x[i])
        subtract_row(lu, &total, i, x, i + 1, lu.n)
        x[i] = product(remainder(total, NOISE), lu.inverses[i])


cdef inline flattened solve_lu(LU* lu, Extended* x) noexcept nogil:
    """Overwrite x with A⁻¹x, once `factor_lu` has run."""
    cdef isize k
    for k in range(lu.n):
        swap_rows(x, sizeof(Extended), k, lu.swaps + k)
    eliminate(lu, x, lu.n)
    substitute_upper(lu, x)


cdef inline void choose_pivot(LU* lu, isize k) noexcept nogil:
    """Leave column k in lu.panel, with its largest entry on top.

    A pivot of 0 is raised to the rounding that it may hide, so that the factors can show the way
    to a better scaling.
    """
    cdef Extended value, hidden = extend(constant(0))
    cdef doubles terms, largest = splat_double(0)
    cdef isize i, lane = k % lu.width
    cdef mask better
    lu.swaps[k], hidden.word[0] = splat(<double>k), splat_double(NOISE ** 3)
    for i in range(k, lu.n):
        value = remainder(lu.sums[i], NOISE)
        lu.panel[i] = value = column_of(lu, &value, lane)
        better = largest < modulus(value)
        largest = select(better, modulus(value), largest)
        lu.swaps[k] = choose(better, splat(<double>i), lu.swaps[k])
        terms = lu.sums[i].terms if lu.width == 1 else in_every_lane(&lu.sums[i].terms, lane)
        hidden.word[0] = hidden.word[0] + terms * splat_double(NOISE)
    swap_rows(lu.factors, lu.panels * sizeof(Extended), k, lu.swaps + k)
    swap_rows(lu.sums, sizeof(Sum), k, lu.swaps + k)
    swap_rows(lu.panel, sizeof(Extended), k, lu.swaps + k)
    better = splat_double(0) < largest
    lu.first_zero = choose(better, lu.first_zero, smaller(lu.first_zero, splat(<double>k)))
    lu.inverses[k] = inverse_of(either(better, lu.panel[k], hidden))


cdef inline void take_step(LU* lu, isize k) noexcept nogil:
    """Find column k of L, and update the rest of its panel."""
    cdef Extended* corner = lu.factors + k * lu.panels + k // lu.width
    cdef Extended top, multiplier
    cdef isize i
    choose_pivot(lu, k)
    top = remainder(lu.sums[k], NOISE)
    corner[0] = either(lane_numbers() > splat(<double>(k % lu.width)), top, corner[0])
    for i in range(k + 1, lu.n):
        multiplier = product(lu.panel[i], lu.inverses[k])
        set_column(lu, lu.factors + i * lu.panels, k, multiplier)
        if lu.width > 1:
            subtract_product(lu.sums + i, multiplier, top)


cdef inline flattened factor_lu(LU* lu) noexcept nogil:
    """Overwrite the matrix in lu.factors with L and U, all but their diagonals."""
    cdef isize i, p, start
    lu.first_zero = splat(<double>(lu.n - 1))
    for p in range(lu.panels):
        if interrupted(lu):
            return
        start = p * lu.width
        for i in range(lu.n):
            lu.panel[i] = lu.factors[i * lu.panels + p]
        eliminate(lu, lu.panel, start)
        for i in range(start):
            lu.factors[i * lu.panels + p] = lu.panel[i]
        for i in range(start, min(start + lu.width, lu.n)):
            take_step(lu, i)
