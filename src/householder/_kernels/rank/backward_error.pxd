"""Holds a solution of a square system against the caller's own matrix, and steers its refinement.

The measure is max |b - Ax| / (|A||x| + |b|), which no choice of units changes (Oettli and Prager).
A step of refinement in the working precision nearly always brings it to rounding level (Skeel).
"""

from libc.math cimport INFINITY

from ..base.tuning cimport ROWS_TOGETHER
from ..base.views cimport isize
from ..simd.pack cimport *
from ..tiles.matrix cimport Matrix, fetch, locate

cdef enum:
    SETTLED = 16  # epsilons; about one dense random system in 2,000 is above it at first
    MOST_CORRECTIONS = 3

# One right-hand side.
ctypedef struct Residual:
    pack* entries  # b - Ax
    isize ld
    reals* bounds  # |A||x| + |b|

ctypedef struct Refinement:
    reals least  # the error of the best solution so far: 0 if settled, Inf if there is none
    reals previous  # of the trial before this one
    reals shrink  # a power of two that keeps the products of a huge b in range
    mask active


cdef inline inlined residual_rows(
    Matrix a, isize n, pack* b, isize b_ld, pack* x, isize x_ld, Residual residual, isize first,
    int count,
) noexcept nogil:
    cdef pack sums[ROWS_TOGETHER]
    cdef reals bounds[ROWS_TOGETHER]
    cdef pack value, unknown
    cdef reals size
    cdef isize j
    cdef int i
    for i in range(count):
        sums[i] = b[(first + i) * b_ld]
        bounds[i] = modulus_bound(sums[i]) + splat(TINY)  # below that, products lose digits
    for j in range(n):
        unknown = x[j * x_ld]
        size = modulus_bound(unknown)
        for i in range(count):
            value = fetch(locate(a, first + i, j), a.holding, a.gap)
            sums[i] = mul_sub(value, unknown, sums[i])
            bounds[i] = mul_add(modulus_bound(value), size, bounds[i])
    for i in range(count):
        residual.entries[(first + i) * residual.ld] = sums[i]
        residual.bounds[first + i] = bounds[i]


cdef inline inlined find_residual(
    Matrix a, isize n, pack* b, isize b_ld, pack* x, isize x_ld, Residual residual
) noexcept nogil:
    cdef isize i, whole = n // ROWS_TOGETHER * ROWS_TOGETHER
    for i from 0 <= i < whole by ROWS_TOGETHER:
        residual_rows(a, n, b, b_ld, x, x_ld, residual, i, ROWS_TOGETHER)
    if whole < n:
        inlined_for(
            n - whole, 1, ROWS_TOGETHER - 1, residual_rows, a, n, b, b_ld, x, x_ld, residual, whole
        )


cdef inline inlined check_settled(Residual residual, isize n, mask* settled) noexcept nogil:
    cdef mask within = every_lane()
    cdef isize i
    for i in range(n):
        within = within & (
            modulus_bound(residual.entries[i * residual.ld]) * splat(1 / (SETTLED * EPSILON))
            < residual.bounds[i]
        )
    settled[0] = within


cdef inline inlined allow_for_zeros(Residual residual, isize n, reals* factors) noexcept nogil:
    """Where x has exact zeros, a row's bound can be all rounding (Arioli, Demmel and Duff).

    Each gains a little of the largest. That is fair only once the rows' factors balance them.
    """
    cdef reals floor = splat(0)
    cdef isize i
    for i in range(n):
        floor = larger(floor, residual.bounds[i] * factors[i])
    floor = floor * splat(SETTLED * EPSILON)
    for i in range(n):
        residual.bounds[i] = residual.bounds[i] + floor / factors[i]


cdef inline inlined start_refinement(Refinement* state, mask wanted) noexcept nogil:
    state.active, state.previous = wanted & (state.least > splat(0)), splat(INFINITY)


cdef inline inlined judge_trial(
    Refinement* state, Residual residual, isize n, pack* trial, pack* best, isize best_ld
) noexcept nogil:
    """Keep the trial where it is the best so far. Lanes go on while the error halves."""
    cdef reals ratio, error = splat(0)
    cdef mask settled, better, finite = every_lane()
    cdef isize i
    check_settled(residual, n, pointer_to(settled))
    for i in range(n if bits(state.active & ~settled) else 0):
        ratio = modulus_bound(residual.entries[i * residual.ld]) / residual.bounds[i]
        finite, error = finite & (ratio == ratio), larger(error, ratio)
    error = keep(~settled, choose(finite, error, splat(INFINITY)))
    better = state.active & (error < state.least)
    for i in range(n):
        best[i * best_ld] = choose(better, trial[i], best[i * best_ld])
    state.least = choose(better, error, state.least)
    state.active = state.active & ~settled & (error + error < state.previous)
    state.previous = error
