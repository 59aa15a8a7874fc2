"""The loop of a nonlinear fit: call the model where the kernels ask, until they ask no more."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._fits.losses import Loss
from .._inputs.arrays import Array
from .._kernels.entry.curves import Rounds
from .problem import Systems

# For one call of the model. Its temporaries then stay in the second cache, while the calls of
# NumPy within it are long enough to hide their own cost.
_VALUES_PER_CALL = 40_000
_STIFF = 1e12  # a ratio of weights, at which the errors of differences begin to matter
_SAME_RSS = 1e-6  # the share by which two searches may differ at one minimum


class Limits(NamedTuple):
    max_iter: int
    tol: float


class Answers(NamedTuple):
    """A row for each system. The fields are those of CurveResults in curves/request.pxd."""

    coef: Array
    rss: Array
    rank: Array
    iterations: Array
    converged: Array
    jacobian: Array | None = None
    dependence: Array | None = None
    scale: Array | None = None
    deviation: Array | None = None
    robust_roots: Array | None = None

    @property
    def unstarted(self) -> Array:
        return np.asarray(self.rank < 0)


class StepPolicy(NamedTuple):
    """How boldly a search steps. The fields are those of CurveRequest in curves/request.pxd."""

    relative_weight: float  # of relative changes, in the metric of the trust region
    first_radius: float  # of that region, as a share of the parameters


_FIRST_TRY = StepPolicy(relative_weight=0.3, first_radius=0.3)
_SECOND_TRY = StepPolicy(relative_weight=1.0, first_radius=0.01)


class Search(NamedTuple):
    """All that a search takes but its systems. `loss.scale` is a column."""

    model: Any
    limits: Limits
    loss: Loss | None
    poisson: bool
    wanted_design: str | None
    workers: int | None


def find_answers(search: Search, systems: Systems, report: Callable[[int], None]) -> Answers:
    """Fit the systems, and try again with shorter steps where the search went badly.

    There must be a system and a row. `report` gets how many more systems have ended.
    """
    count, epsilon = len(systems.y), getattr(search.model, "precision", 2.0**-52)
    max_steps = np.full(count, float(search.limits.max_iter))
    first = _run_rounds(search, systems, _FIRST_TRY, max_steps, epsilon, report)

    # A search that stalled, or lost a parameter's effect, may have gone astray in its first steps.
    max_steps -= first.iterations
    free = np.count_nonzero(systems.lower < systems.upper, axis=1)
    lost = first.rank < free
    again = np.flatnonzero((lost | ~first.converged) & (first.iterations > 0) & (max_steps > 0))
    if again.size:
        if search.loss is not None and search.loss.scale is not None:
            search = search._replace(loss=search.loss._replace(scale=search.loss.scale[again]))
        second = _run_rounds(
            search,
            systems.select(again),
            _SECOND_TRY,
            max_steps[again],
            epsilon,
            lambda _: report(0),
        )
        better = _is_better(second, first, again, robust=search.loss is not None)
        iterations = first.iterations[again] + second.iterations
        for kept, found in zip(first, second, strict=True):
            if kept is not None and found is not None:
                kept[again[better]] = found[better]
        first.iterations[again] = iterations
    if systems.weights is not None:
        # There a short rank may only mean that the heavy rows' rounding hides the light rows.
        lightest = systems.weights.min(axis=1, where=systems.weights > 0, initial=np.inf)
        stiff = systems.weights.max(axis=1) > _STIFF * lightest
        first.converged[stiff & (first.rank < free)] = False
    return first


def _is_better(second: Answers, first: Answers, again: Array, *, robust: bool) -> Array:
    """Where the second answers beat the first ones, of which `again` picks the same systems."""
    rescued = second.converged & ~first.converged[again]
    if robust:  # sums of squares say little, and losses under two scales cannot be compared
        return np.asarray(rescued | (second.converged & (second.rank > first.rank[again])))
    rss = first.rss[again]
    return np.asarray(
        (second.rss < rss * (1 - _SAME_RSS)) | (rescued & (second.rss <= rss * (1 + _SAME_RSS)))
    )


def _run_rounds(
    search: Search,
    systems: Systems,
    policy: StepPolicy,
    max_steps: Array,
    epsilon: float,
    report: Callable[[int], None],
) -> Answers:
    """Search once from the starts. `epsilon` is the precision of the model's values."""
    model, loss = search.model, search.loss
    given = getattr(model, "gives_derivatives", False)
    answer = getattr(model, "answer", model.values)
    (count, m), n = systems.y.shape, systems.start.shape[1]
    rounds = Rounds(
        1 + _VALUES_PER_CALL // (m * (1 if given else 1 + n)),
        y=systems.y,
        root_weights=None if systems.weights is None else np.sqrt(systems.weights),
        start=systems.start,
        lower=systems.lower,
        upper=systems.upper,
        max_steps=max_steps[:, None],
        relative_weight=policy.relative_weight,
        first_radius=policy.first_radius,
        tolerance=search.limits.tol,
        epsilon=epsilon,
        derivatives_given=given,
    )
    answers = Answers(
        np.full((count, n), np.nan),
        np.full(count, np.nan),
        np.full(count, -1, np.int64),
        np.zeros(count, np.int64),
        np.zeros(count, np.bool_),
    )
    rounds.write_to(*answers[:4], answers.converged.view(np.uint8))
    if search.wanted_design:
        jacobian, dependence = np.zeros((count, m, n)), np.zeros((count, n))
        rounds.keep_jacobian(jacobian, dependence)
        answers = answers._replace(jacobian=jacobian, dependence=dependence)
    if loss is not None:
        (scale, deviation), robust_roots = np.full((2, count), np.nan), np.zeros((count, m))
        rounds.use_loss(loss.kind, loss.tuning, loss.scale, scale, deviation, robust_roots)
        answers = answers._replace(scale=scale, deviation=deviation, robust_roots=robust_roots)

    points, ended = rounds.advance(None)
    while points:
        values = answer(systems, rounds.owners[:points], rounds.parameters[:, :points])
        before, (points, ended) = ended, rounds.advance(values)
        report(ended - before)
    return answers


def fitted_values(model: Any, systems: Systems, coef: Array) -> Array:
    """The model's values at `coef`. It is not called for a system without any, which gets NaN."""
    fitted = np.full(systems.y.shape, np.nan)
    owners, step = np.flatnonzero(~np.isnan(coef[:, 0])), 1 + _VALUES_PER_CALL // model.m
    for first in range(0, len(owners), step):
        chosen = owners[first : first + step]
        fitted[chosen] = model.values(systems, chosen, coef[chosen].T)
    return fitted
