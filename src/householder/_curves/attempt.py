"""One search from each system's start: the kernels run a tape, or ask for calls of the model."""

from collections.abc import Callable
from typing import NamedTuple, SupportsIndex, TypeAlias

import numpy as np

from .._fits.losses import Loss
from .._inputs.arrays import Array
from .._kernels.entry.curves import Searches
from .calls import EPSILON
from .model import CalledModel
from .problem import Systems
from .tracing import TracedModel

# For one call of the model. Its temporaries then stay in the caches, while a round is long enough
# to hide the cost of Python's calls.
VALUES_PER_CALL = 100_000

UNSTARTED, STATIONARY, FLAT, STALLED, SPENT = range(5)  # the Ending of curves/request.pxd


Model: TypeAlias = TracedModel | CalledModel


class Limits(NamedTuple):
    max_iter: int
    tol: float


class Search(NamedTuple):
    """All that a search takes but its systems. `loss.scale` is a column."""

    model: Model
    limits: Limits
    loss: Loss | None
    poisson: bool
    wanted_design: str | None  # as Wanted.design
    workers: SupportsIndex | None  # for a traced model

    def for_systems(self, chosen: Array | slice) -> "Search":
        """The same search, for some of its systems."""
        if self.loss is None or self.loss.scale is None:
            return self
        return self._replace(loss=self.loss._replace(scale=self.loss.scale[chosen]))


class StepPolicy(NamedTuple):
    """How boldly a search steps. The fields are those of curves/request.pxd."""

    first_radius: float
    relative_weight: float


class Answers(NamedTuple):
    """A row for each system. The fields are those of CurveResults in curves/request.pxd."""

    coef: Array
    norm: Array
    rank: Array
    iterations: Array
    ending: Array
    triangle: Array | None = None
    rows: Array | None = None
    dependence: Array | None = None
    scale: Array | None = None
    deviation: Array | None = None
    robust_weights: Array | None = None

    @property
    def rss(self) -> Array:
        return np.asarray(self.norm * self.norm)

    @property
    def converged(self) -> Array:
        return np.asarray((self.ending == STATIONARY) | (self.ending == FLAT))

    @property
    def unstarted(self) -> Array:
        """Where the model is not finite at the start."""
        return np.asarray(self.ending == UNSTARTED)


def _name_results(searches: Searches, search: Search, count: int, m: int, n: int) -> Answers:
    """Allocate the answers as those of systems that cannot start, and give them to the kernels."""
    answers = Answers(
        np.full((count, n), np.nan),
        np.full(count, np.nan),
        np.full(count, -1, np.int64),
        np.zeros(count, np.int64),
        np.zeros(count, np.uint8),
    )
    searches.write_to(*answers[:5])
    if search.wanted_design == "triangle":
        triangle, dependence = np.zeros((count, n, n)), np.zeros((count, n))
        searches.keep_triangle(triangle, dependence)
        answers = answers._replace(triangle=triangle, dependence=dependence)
    elif search.wanted_design == "rows":
        rows, dependence = np.zeros((count, m, n + 1)), np.zeros((count, n))
        searches.keep_rows(rows, dependence)
        answers = answers._replace(rows=rows, dependence=dependence)
    if search.poisson:
        searches.use_deviance()
    if (loss := search.loss) is not None:
        (scale, deviation), weights = np.full((2, count), np.nan), np.zeros((count, m))
        searches.use_loss(loss.kind, loss.tuning, loss.scale, scale, deviation, weights)
        answers = answers._replace(scale=scale, deviation=deviation, robust_weights=weights)
    return answers


def attempt(
    search: Search,
    systems: Systems,
    start: Array,
    policy: StepPolicy,
    max_steps: Array,
    report: Callable[[int], None],
) -> Answers:
    """Search once from `start`. `report` gets how many more systems have ended."""
    model = search.model
    (count, m), n = systems.y.shape, systems.start.shape[1]
    searches = Searches(
        y=systems.y,
        root_weights=None if systems.weights is None else np.sqrt(systems.weights),
        start=start,
        first_start=systems.start,
        lower=systems.lower,
        upper=systems.upper,
        max_steps=max_steps[:, None],
        first_radius=policy.first_radius,
        relative_weight=policy.relative_weight,
        tolerance=search.limits.tol,
        epsilon=EPSILON if isinstance(model, TracedModel) else model.precision,
    )
    answers = _name_results(searches, search, count, m, n)
    if isinstance(model, TracedModel):
        searches.run(model.bind(systems.predictors), search.workers)
        report(count)
        return answers
    values_each = max(m * (1 if model.gives_derivatives else 1 + n), n * n // 8)  # or a triangle
    searches.begin(1 + VALUES_PER_CALL // values_each, model.gives_derivatives)
    points, ended = searches.advance(None)
    while points:
        values = model.answer(systems, searches.owners[:points], searches.parameters[:, :points])
        before, (points, ended) = ended, searches.advance(values)
        report(ended - before)
    return answers


def fitted_values(model: Model, systems: Systems, coef: Array) -> Array:
    """The model's values at `coef`. It is not called for a system without any, which gets NaN."""
    fitted = np.full(systems.y.shape, np.nan)
    owners, step = np.flatnonzero(~np.isnan(coef[:, 0])), 1 + VALUES_PER_CALL // model.m
    for first in range(0, len(owners), step):
        chosen = owners[first : first + step]
        fitted[chosen] = model.values(systems, chosen, coef[chosen].T)
    return fitted
