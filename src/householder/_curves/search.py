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
_SAME_RSS = 1e-8  # the share by which two searches may differ at one minimum


def find_answers(search: Search, systems: Systems, report: Callable[[int], None]) -> Answers:
    """Fit the systems, of which there must be one, with a row.

    `report` gets how many more systems have ended.
    """
    # A robust fit's triangle has its robust weights, which its errors ignore.
    wants_rows = search.wanted_design == "rows" or bool(search.wanted_design and search.loss)
    stepping = search._replace(wanted_design=None) if wants_rows else search
    (count, n), most = systems.start.shape, min(search.limits.max_iter, _STEPS_OF_A_TRY)
    answers = attempt(
        stepping, systems, systems.start, _FIRST_TRY, np.full(count, 1.0 * most), report
    )
    if not ((answers.ending == STATIONARY).all() and (answers.rank == n).all()):
        _try_again(stepping, systems, answers, lambda _: report(0))
    if systems.weights is not None:
        _doubt_stiff_fits(systems, systems.weights, answers)
    if not wants_rows:
        return answers
    start = np.where(answers.unstarted[:, None], systems.start, answers.coef)
    search = search._replace(loss=None, wanted_design="rows")
    found = attempt(search, systems, start, _FIRST_TRY, np.zeros(count), lambda _: report(0))
    assert found.rows is not None
    found.rows[answers.unstarted] = 0
    return answers._replace(rows=found.rows, dependence=found.dependence)


def _nudged(start: Array, lower: Array, upper: Array, from_zero: float) -> Array:
    """The starts moved a little, in the direction of `from_zero` where the bounds allow it."""
    step = np.where(start == 0, from_zero, np.abs(start) * np.copysign(1e-12, from_zero))
    step = np.copysign(np.minimum(np.abs(step), 0.01 * (upper - lower)), step)
    inside = (lower <= start + step) & (start + step <= upper)
    return np.asarray(np.where(inside, start + step, start - step))


def _try_again(
    search: Search, systems: Systems, answers: Answers, report: Callable[[int], None]
) -> None:
    """Improve the answers in place, within what is left of max_iter."""
    start, lower, upper = systems.start, systems.lower, systems.upper
    free = np.count_nonzero(lower < upper, axis=1)

    def retry(where: Array, starts: Array, policy: StepPolicy, most: int) -> Array:
        """Keep the better answers, and return where the model was not finite at these starts."""
        left = search.limits.max_iter - answers.iterations
        chosen, failed = np.flatnonzero(where & (left > 0)), np.zeros_like(where)
        if not chosen.size:
            return failed
        own = search
        if search.loss is not None and search.loss.scale is not None:
            own = search._replace(loss=search.loss._replace(scale=search.loss.scale[chosen]))
        steps = np.minimum(left[chosen], most).astype(float)
        found = attempt(own, systems.select(chosen), starts[chosen], policy, steps, report)
        _keep_better(answers, found, chosen, robust=search.loss is not None)
        failed[chosen] = found.unstarted
        return failed

    if answers.unstarted.any():
        on_bound = (start == lower) | (start == upper)
        start = np.where(on_bound, _nudged(start, lower, upper, 1e-10), start)
        retry(answers.unstarted & on_bound.any(axis=1), start, _FIRST_TRY, _STEPS_OF_A_TRY)

    # Most failures are decided in the first steps. The nudge frees a start on a saddle or an edge.
    again = ~answers.unstarted & ((answers.ending != STATIONARY) | (answers.rank < free))
    for from_zero in (1e-3, -1e-3):
        if again.any():
            again = retry(
                again, _nudged(start, lower, upper, from_zero), _SECOND_TRY, _STEPS_OF_A_TRY
            )
    retry(answers.ending == SPENT, answers.coef, _FIRST_TRY, search.limits.max_iter)


def _doubt_stiff_fits(systems: Systems, weights: Array, answers: Answers) -> None:
    """Withdraw the verdict where the rounding of heavy rows may hide what the light ones say."""
    if weights.max() <= _STIFF * weights.min(where=weights > 0, initial=np.inf):
        return
    lightest = weights.min(axis=1, where=weights > 0, initial=np.inf)
    stiff = np.flatnonzero(answers.converged & (weights.max(axis=1) > _STIFF * lightest))
    sizes = np.abs(np.where(weights[stiff] > 0, systems.y[stiff], 0))
    heaviest = (sizes * np.sqrt(weights[stiff])).max(axis=1)
    noisy = heaviest > np.sqrt(_STIFF * lightest[stiff]) * sizes.max(axis=1)
    noisy &= heaviest * np.finfo(float).eps > 1e-4 * np.sqrt(answers.rss[stiff])
    short = answers.rank[stiff] < np.count_nonzero((systems.lower < systems.upper)[stiff], axis=1)
    doubted = stiff[noisy | short]
    answers.ending[doubted] = STALLED
    answers.iterations[doubted] = np.maximum(answers.iterations[doubted], 1)  # they have started


def _keep_better(answers: Answers, found: Answers, chosen: Array, *, robust: bool) -> None:
    """Replace the chosen systems' answers where the new ones are better, and count all steps."""
    settled, rss = answers.converged[chosen], answers.rss[chosen]
    if robust:  # sums of squares say little, and losses under two scales cannot be compared
        better = found.converged & (~settled | (found.rank > answers.rank[chosen]))
        better |= ~found.unstarted & (answers.ending[chosen] == SPENT)
    else:
        better = found.rss <= rss * np.where(settled, 1 - _SAME_RSS, 1 + _SAME_RSS)
    better |= answers.unstarted[chosen]
    iterations = answers.iterations[chosen] + found.iterations
    for kept, new in zip(answers, found, strict=True):
        if kept is not None and new is not None:
            kept[chosen[better]] = new[better]
    answers.iterations[chosen] = iterations


def fitted_values(model: Model, systems: Systems, coef: Array) -> Array:
    """The model's values at `coef`. It is not called for a system without any, which gets NaN."""
    fitted = np.full(systems.y.shape, np.nan)
    owners, step = np.flatnonzero(~np.isnan(coef[:, 0])), 1 + VALUES_PER_CALL // model.m
    for first in range(0, len(owners), step):
        chosen = owners[first : first + step]
        fitted[chosen] = model.values(systems, chosen, coef[chosen].T)
    return fitted
