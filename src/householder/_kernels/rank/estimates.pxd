"""Estimates of a triangle's extreme singular values, and the rank that follows from them.

They are those of R W, where the diagonal W of `weights` puts the columns in the units in which
the rank is judged, with no column longer than a few units.

They come from inverse iteration, and not from incremental condition estimation, because that also
finds a bad block behind a decoupled one.
"""

from ..base.tasks cimport Team, stopped
from ..base.views cimport isize
from ..simd.pack cimport *
from ..steps.back_substitution cimport Triangle, adjoint_of, substitute, upper_triangle
from ..steps.sums cimport sum_of_squares
from ..tiles.matrix cimport SHARED, Matrix, entry
from ..tiles.tile cimport fill


cdef inline pack start_entry(isize i) noexcept nogil:
    """Return entry i of a fixed starting vector, with no pattern that a matrix might share."""
    cdef unsigned scrambled = <unsigned>(i + 1) * 2654435761u
    scrambled = (scrambled ^ (scrambled >> 15)) * 2246822519u
    return constant((0.5 + (scrambled >> 8) / 16777216.0) * (1 if scrambled & 128 else -1))


cdef inline reals normalise(pack* vector, isize n) noexcept nogil:
    """Bring a vector to unit length, and return the length that it had.

    Its square may be out of range, so its largest entry divides it first.
    """
    cdef reals length, inverse, peak = splat(TINY)
    cdef isize i
    for i in range(n):
        peak = larger(peak, size_of(vector[i]))
    inverse = splat(1) / peak
    for i in range(n):
        vector[i] = vector[i] * inverse
    length = root(sum_of_squares(vector, 1, n))
    inverse = keep(length > splat(0), splat(1) / length)
    for i in range(n):
        vector[i] = vector[i] * inverse
    return length * peak


cdef inline reals inverse_norm(Triangle r, reals* weights, pack* probe) noexcept nogil:
    """Estimate ‖(R W)⁻¹‖ from below, by inverse iteration. It is Inf or NaN if that overflows.

    R's diagonal alone would miss matrices like Kahan's. `probe` holds n packs.
    """
    cdef reals growth = splat(0)
    cdef isize i
    cdef int step
    for i in range(r.n):
        probe[i] = start_entry(i)
    for step in range(3):
        if step != 1:
            substitute(r, probe, 1, probe, 1, 1)
        for i in range(r.n):
            probe[i] = probe[i] * keep(weights[i] > splat(0), splat(1) / weights[i])
        if step == 1:
            substitute(adjoint_of(r), probe, 1, probe, 1, 1)
        # A zero means that the step before overflowed.
        growth = normalise(probe, r.n)
        growth = growth + (growth - growth) / growth
    return growth


cdef inline reals direct_norm(
    Matrix r, isize rows, isize n, reals* weights, pack* probe
) noexcept nogil:
    """Estimate ‖R W‖ from below, by power iteration from near R's first row.

    `probe` holds 2n packs.
    """
    cdef pack* image = probe + n
    cdef pack total
    cdef reals first = size_of(entry(r, 0, 0)) * weights[0], length = first
    cdef isize i, j
    for j in range(n):
        probe[j] = conjugate(entry(r, 0, j)) * weights[j] + start_entry(j) * (first * splat(0.125))
    for _ in range(2):
        fill(image, 1, rows, 1, constant(0))
        for j in range(n):
            total = probe[j] * weights[j]
            for i in range(min(j + 1, rows)):
                image[i] = mul_add(entry(r, i, j), total, image[i])
        normalise(image, rows)
        for j in range(n):
            total = constant(0)
            for i in range(min(j + 1, rows)):
                total = conj_mul_add(entry(r, i, j), image[i], total)
            probe[j] = total * weights[j]
        length = normalise(probe, n)
    return larger(length, first)


cdef inline void invert_diagonal(Matrix r, isize n, reals rank, pack* inverses) noexcept nogil:
    """Set `inverses` to the reciprocals of R's diagonal up to each lane's rank, and then to 0."""
    cdef reals diagonal
    cdef isize j
    for j in range(n):
        diagonal = entry(r, j, j).re
        inverses[j] = as_pack(
            keep((splat(<double>j) < rank) & ~(diagonal == splat(0)), splat(1) / diagonal)
        )


cdef inline reals find_rank(
    Matrix r, isize rows, isize n, reals* weights, reals rcond, pack* inverses, pack* probe,
    Team* team,
) noexcept nogil:
    """Return the size of the largest leading block of R W whose condition is below 1 / rcond.

    It leaves `inverses` as `invert_diagonal` does for that rank. `probe` holds 2n packs.
    """
    cdef reals cutoff, trial, low = splat(0), high = splat(0)
    cdef mask unbroken = every_lane(), passed
    cdef isize j
    if rows == 0 or r.holding == SHARED and stopped(team):
        return low
    cutoff = rcond * direct_norm(r, rows, n, weights, probe)
    for j in range(rows):
        unbroken = unbroken & (size_of(entry(r, j, j)) * weights[j] > cutoff)
        high = high + keep(unbroken, splat(1))
    # The diagonal nearly always tells the truth. Where it does not, bisect.
    trial = high
    while bits(low < high) and not (r.holding == SHARED and stopped(team)):
        invert_diagonal(r, rows, trial, inverses)
        passed = (
            (inverse_norm(upper_triangle(r, rows, inverses), weights, probe) * cutoff < splat(1))
            | (cutoff == splat(0))
        )
        high = choose(passed | (low == high), high, trial - splat(1))
        low = choose(passed & (low < high), trial, low)
        trial = larger(nearest_whole((low + high) * splat(0.5) + splat(0.25)), low)
    invert_diagonal(r, rows, low, inverses)
    return low
