"""Steers the refinement of a square system: which trial is the best, and when to stop."""

from libc.math cimport INFINITY

from ..base.views cimport isize
from ..simd.pack cimport *
from .backward_error cimport SETTLED, Residual, is_missed

cdef enum:
    PLAIN_CORRECTIONS = 3  # which need only halve the error
    MOST_CORRECTIONS = 60  # at up to 16 digits each, enough for the whole range of the type

ctypedef struct Refinement:
    reals least  # the error of the best solution so far: 0 if settled, Inf if there is none
    reals previous  # of the trial before this one
    reals left, left_before  # the largest unsettled residual of the last two trials
    mask active

# A solution to be judged, after so many corrections.
ctypedef struct Trial:
    isize n, step
    pack* x
    pack* b
    isize b_ld
    Residual residual
    reals* factors  # of the rows
    bint balanced  # by those factors, whatever the columns' units
    mask settled


cdef inline inlined start_refinement(Refinement* state, mask wanted) noexcept nogil:
    state.active = wanted & (state.least > splat(0))
    state.previous = state.left = state.left_before = splat(INFINITY)


cdef inline reals allowance_for_zeros(Trial* trial) noexcept nogil:
    """Where x has exact zeros, a row's bound can be all rounding (Arioli, Demmel and Duff).

    So each gains a little of the largest. That is fair only once the rows are balanced.
    """
    cdef reals largest = splat(0)
    cdef isize i
    for i in range(trial.n if trial.step and trial.balanced else 0):
        largest = larger(largest, trial.residual.bounds[i] * trial.factors[i])
    return largest * splat(SETTLED * EPSILON)


cdef inline inlined measure_trial(Trial* trial, reals* error, reals* left) noexcept nogil:
    """A row with an entry in b is no row of zeros, and has to settle without an allowance.

    Its unknowns may lie far below the rounding of the others. A correction reaches them only if
    it leaves out the rows that are done, whose residuals are therefore cleared.
    """
    cdef Residual residual = trial.residual
    cdef reals size, ratio, bound, worst = splat(0), allowance = allowance_for_zeros(trial)
    cdef mask missed, finite = every_lane()
    cdef pack* entry
    cdef isize i
    left[0] = splat(0)
    for i in range(trial.n):
        entry, bound = residual.entries + i * residual.ld, residual.bounds[i]
        size = modulus_bound(entry[0])
        ratio = size / (bound + allowance / trial.factors[i])
        finite, worst = finite & (ratio == ratio), larger(worst, ratio)
        missed = is_missed(entry[0], bound)
        if trial.step:
            entry[0] = keep(missed, entry[0])
        missed = missed & (modulus_bound(trial.b[i * trial.b_ld]) > splat(0))
        left[0] = larger(left[0], keep(missed, larger(size * trial.factors[i], splat(TINY))))
    worst = larger(worst, keep(left[0] > splat(0), splat(SETTLED * EPSILON)))
    error[0] = choose(finite, keep(worst >= splat(SETTLED * EPSILON), worst), splat(INFINITY))


cdef inline outlined judge_trial(
    Refinement* state, Trial* trial, pack* best, isize best_ld
) noexcept nogil:
    """Keep the trial where it is the best so far, and leave active the lanes that still gain."""
    cdef reals error = splat(0), left = splat(0)
    cdef mask better, gaining
    cdef isize i
    if bits(state.active & ~trial.settled):
        measure_trial(trial, &error, &left)
    error = keep(~trial.settled, error)
    better = state.active & (
        (error < state.least) | (error == state.least) & (left < state.left) & (error < splat(1))
    )
    for i in range(trial.n):
        best[i * best_ld] = choose(better, trial.x[i], best[i * best_ld])
    gaining = (left > splat(0)) & (left * splat(16) < state.left_before)
    if trial.step < PLAIN_CORRECTIONS:
        gaining = gaining | (error + error < state.previous)
    state.active = state.active & gaining & (error > splat(0)) & (error < splat(INFINITY))
    state.least = choose(better, error, state.least)
    state.previous, state.left, state.left_before = error, left, state.left
