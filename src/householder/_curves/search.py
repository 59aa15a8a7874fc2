"""Orders the attempts at a block's fits: a first for all, and more where that went badly."""

from collections.abc import Callable

import numpy as np

from .._inputs.arrays import Array
from .attempt import (
    SPENT,
    STALLED,
    STATIONARY,
    VALUES_PER_CALL,
    Answers,
    Limits,
    Model,
    Search,
    StepPolicy,
    attempt,
)
from .problem import Systems

__all__ = ["Answers", "Limits", "Search", "find_answers", "fitted_values"]

_FIRST_TRY = StepPolicy(first_radius=3.0, relative_weight=0.0)
_SECOND_TRY = StepPolicy(first_radius=0.03, relative_weight=1.0)
_STEPS_OF_A_TRY = 300  # few searches that take more are on their way to a minimum
_STIFF = 1e12  # a ratio of weights, beyond which the heavy rows' rounding may hide the light ones
_SAME_NORM = 2e-7  # the share by which two searches may differ at one minimum


def find_answers(search: Search, systems: Systems, report: Callable[[int], None]) -> Answers:
    """Fit the systems, of which there must be one, with a row.

    `report` gets how many more systems have ended.
    """
    # A loss steps by weights of its own, so the statistics need another look at the answers.
    design = "rows" if search.wanted_design and search.loss else search.wanted_design
    looks_again = design == "rows" or (design and search.poisson)
    stepping = search._replace(wanted_design=None) if looks_again else search
    (count, n), most = systems.start.shape, min(search.limits.max_iter, _STEPS_OF_A_TRY)
    steps = np.full(count, float(most))
    answers = attempt(stepping, systems, systems.start, _FIRST_TRY, steps, report)
    if not ((answers.ending == STATIONARY).all() and (answers.rank == n).all()):
        _try_again(stepping, systems, answers, lambda _: report(0))
    if systems.weights is not None:
        _doubt_stiff_fits(systems, systems.weights, answers)
    if not looks_again:
        return answers
    start = np.where(answers.unstarted[:, None], systems.start, answers.coef)
    search = search._replace(loss=None, wanted_design=design)
    found = attempt(search, systems, start, _FIRST_TRY, np.zeros(count), lambda _: report(0))
    if found.rows is not None:
        found.rows[answers.unstarted] = 0
    return answers._replace(triangle=found.triangle, rows=found.rows, dependence=found.dependence)


def _nudged(systems: Systems, start: Array, share: Array | float, from_zero: float) -> Array:
    """The starts moved by a share of their size, in the direction of `from_zero` if they can be."""
    lower, upper = systems.lower, systems.upper
    step = np.where(start == 0, abs(from_zero), np.abs(start) * share)
    step = np.copysign(np.minimum(step, 0.01 * (upper - lower)), from_zero)
    inside = (lower <= start + step) & (start + step <= upper)
    return np.asarray(np.where(inside, start + step, start - step))


def _try_again(
    search: Search, systems: Systems, answers: Answers, report: Callable[[int], None]
) -> None:
    """Improve the answers in place, within what is left of max_iter."""
    start, is_free = systems.start, systems.lower < systems.upper

    def retry(where: Array, starts: Array, policy: StepPolicy, *, goes_on: bool = False) -> Array:
        """Keep the better answers, and return where the model was not finite at these starts."""
        left = search.limits.max_iter - answers.iterations
        chosen, failed = np.flatnonzero(where & (left > 0)), np.zeros_like(where)
        if not chosen.size:
            return failed
        own = search
        if search.loss is not None and search.loss.scale is not None:
            own = search._replace(loss=search.loss._replace(scale=search.loss.scale[chosen]))
        steps = left[chosen].clip(0, None if goes_on else _STEPS_OF_A_TRY).astype(float)
        found = attempt(own, systems.select(chosen), starts[chosen], policy, steps, report)
        better = ~found.unstarted & (goes_on | _is_better(found, answers, chosen))
        iterations = answers.iterations[chosen] + found.iterations
        for kept, new in zip(answers, found, strict=True):
            if kept is not None and new is not None:
                kept[chosen[better]] = new[better]
        answers.iterations[chosen], failed[chosen] = iterations, found.unstarted
        return failed

    def is_doubtful() -> Array:
        short = answers.rank < np.count_nonzero(is_free, axis=1)
        return np.asarray(~answers.unstarted & (short | (answers.ending != STATIONARY)))

    def has_not_moved() -> Array:
        size = np.where(start == 0, 1, np.abs(start))
        return np.asarray(is_free & (np.abs(answers.coef - start) <= 2e-6 * size))

    if answers.unstarted.any():
        on_bound = (start == systems.lower) | (start == systems.upper)
        start = np.where(on_bound, _nudged(systems, start, 1e-12, 1e-10), start)
        retry(answers.unstarted & on_bound.any(axis=1), start, _FIRST_TRY)

    # Most failures are decided in the first steps. A parameter that has not moved may have started
    # on a saddle, an edge or a guard such as np.where(b == 1, ...), which a nudge either way frees.
    again = is_doubtful()
    for from_zero in (1e-3, -1e-3):
        if again.any():
            stuck = has_not_moved()
            starts = np.where(stuck, _nudged(systems, start, 1e-6, from_zero), start)
            failed = retry(again, starts, _SECOND_TRY)
            again &= failed | (is_doubtful() & (stuck & has_not_moved()).any(axis=1))
    retry(answers.ending == SPENT, answers.coef, _FIRST_TRY, goes_on=True)


def _is_better(found: Answers, answers: Answers, chosen: Array) -> Array:
    """Where new answers beat the chosen systems' old ones."""
    settled, norm = answers.converged[chosen], answers.norm[chosen]
    if found.scale is None or answers.scale is None:
        # A verdict outweighs a gain so small that the model's noise may explain it.
        handicap = _SAME_NORM * (found.converged.astype(float) - settled)
        better = found.norm < norm * (1 + handicap - 1e-9 * settled)
    else:  # the smaller scale is the better, or under a given one the larger weights
        assert found.robust_weights is not None and answers.robust_weights is not None
        ratio = found.scale / answers.scale[chosen]
        weights = answers.robust_weights[chosen].sum(axis=1) / found.robust_weights.sum(axis=1)
        ratio = np.where(ratio == 1, weights, ratio)
        surer = found.converged & (~settled | (found.rank > answers.rank[chosen]))
        better = ratio < np.where(surer, 1.01, np.where(settled, 0.99, 1))
    return np.asarray(better | answers.unstarted[chosen])


def _doubt_stiff_fits(systems: Systems, weights: Array, answers: Answers) -> None:
    """Withdraw the verdict where the rounding of heavy rows may hide what the light ones say."""
    if weights.max() <= _STIFF * weights.min(where=weights > 0, initial=np.inf):
        return
    lightest = weights.min(axis=1, where=weights > 0, initial=np.inf)
    stiff = np.flatnonzero(answers.converged & (weights.max(axis=1) > _STIFF * lightest))
    sizes = np.abs(np.where(weights[stiff] > 0, systems.y[stiff], 0))
    heaviest = (sizes * np.sqrt(weights[stiff])).max(axis=1)
    noisy = heaviest > np.sqrt(_STIFF * lightest[stiff]) * sizes.max(axis=1)
    noisy &= heaviest * np.finfo(float).eps > 1e-4 * answers.norm[stiff]
    short = answers.rank[stiff] < np.count_nonzero((systems.lower < systems.upper)[stiff], axis=1)
    doubted = stiff[noisy | short]
    answers.ending[doubted] = STALLED
    answers.iterations[doubted] = np.maximum(answers.iterations[doubted], 1)  # they have started


def fitted_values(model: Model, systems: Systems, coef: Array) -> Array:
    """The model's values at `coef`. It is not called for a system without any, which gets NaN."""
    fitted = np.full(systems.y.shape, np.nan)
    owners, step = np.flatnonzero(~np.isnan(coef[:, 0])), 1 + VALUES_PER_CALL // model.m
    for first in range(0, len(owners), step):
        chosen = owners[first : first + step]
        fitted[chosen] = model.values(systems, chosen, coef[chosen].T)
    return fitted
