"""Orders the attempts at a block's fits: a first for all, and more where that went badly."""

from collections.abc import Callable

import numpy as np

from .._inputs.arrays import Array
from .attempt import STALLED, STATIONARY, Answers, Limits, Search, attempt, fitted_values
from .problem import Systems
from .retries import FIRST_TRY, STEPS_OF_A_TRY, Retries

__all__ = ["Answers", "Limits", "Search", "find_answers", "fitted_values"]

_STIFF = 1e12  # a ratio of weights, beyond which the heavy rows' rounding may hide the light ones


def find_answers(search: Search, systems: Systems, report: Callable[[int], None]) -> Answers:
    """Fit the systems, of which there must be one, with a row.

    `report` gets how many more systems have ended.
    """
    # A loss steps by weights of its own, so the statistics need another look at the answers.
    design = "rows" if search.wanted_design and search.loss else search.wanted_design
    looks_again = design == "rows" or (design and search.poisson)
    stepping = search._replace(wanted_design=None) if looks_again else search
    (count, n), most = systems.start.shape, min(search.limits.max_iter, STEPS_OF_A_TRY)
    steps = np.full(count, float(most))
    answers = attempt(stepping, systems, systems.start, FIRST_TRY, steps, report)
    if not ((answers.ending == STATIONARY).all() and (answers.rank == n).all()):
        Retries(stepping, systems, answers, lambda _: report(0)).run()
    if systems.weights is not None:
        _doubt_stiff_fits(systems, systems.weights, answers)
    if not looks_again:
        return answers
    start = np.where(answers.unstarted[:, None], systems.start, answers.coef)
    search = search._replace(loss=None, wanted_design=design)
    found = attempt(search, systems, start, FIRST_TRY, np.zeros(count), lambda _: report(0))
    if found.rows is not None:
        found.rows[answers.unstarted] = 0
    return answers._replace(triangle=found.triangle, rows=found.rows, dependence=found.dependence)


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
