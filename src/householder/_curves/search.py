"""The loop of a nonlinear fit: call the model where the kernels ask, until they ask no more."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._fits.losses import Loss
from .._inputs.arrays import Array
from .._kernels.entry.curves import Rounds
from .model import CurveModel, examine
from .problem import Systems

# For one call of the model. Its temporaries then stay in the second cache, while the calls of
# NumPy within it are long enough to hide their own cost.
_VALUES = 24_000


class Limits(NamedTuple):
    max_iter: int
    tol: float


class Answers(NamedTuple):
    """A row for each system. The fields are those of CurveResults in base/curve_request.pxd."""

    coef: Array
    rss: Array
    rank: Array
    iterations: Array
    converged: Array
    jacobian: Array | None = None
    dependence: Array | None = None
    scale: Array | None = None
    deviation: Array | None = None
    factors: Array | None = None


def search(
    model: CurveModel,
    systems: Systems,
    limits: Limits,
    loss: Loss | None,
    report: Callable[[int], None],
    *,
    with_jacobian: bool,
) -> Answers:
    """There must be a system and a row. `loss.scale` is a column, and `report` gets those ended."""
    (count, m), n = systems.y.shape, systems.start.shape[1]
    rounds = Rounds(
        1 + _VALUES // (m * (1 if model.jac else 1 + n)),
        y=systems.y,
        root_weights=None if systems.weights is None else np.sqrt(systems.weights),
        start=systems.start,
        lower=systems.lower,
        upper=systems.upper,
        max_iter=limits.max_iter,
        tolerance=limits.tol,
        epsilon=examine(model, systems),
        derivatives_given=model.jac is not None,
    )
    answers = Answers(
        np.full((count, n), np.nan),
        np.full(count, np.nan),
        np.full(count, -1, np.int64),
        np.zeros(count, np.int64),
        np.zeros(count, np.bool_),
    )
    rounds.write_to(*answers[:4], answers.converged.view(np.uint8))
    if with_jacobian:
        jacobian, dependence = np.zeros((count, m, n)), np.zeros((count, n))
        rounds.keep_jacobian(jacobian, dependence)
        answers = answers._replace(jacobian=jacobian, dependence=dependence)
    if loss is not None:
        (scale, deviation), factors = np.full((2, count), np.nan), np.zeros((count, m))
        rounds.use_loss(loss.kind, loss.tuning, loss.scale, scale, deviation, factors)
        answers = answers._replace(scale=scale, deviation=deviation, factors=factors)

    points, ended = rounds.advance(None)
    while points:
        values = model.answer(systems, rounds.owners[:points], rounds.parameters[:, :points])
        before, (points, ended) = ended, rounds.advance(values)
        report(ended - before)
    return answers


def fitted_values(model: CurveModel, systems: Systems, coef: Array) -> Array:
    """NaN for the systems that have no coefficients, at which the model is not called."""
    fitted = np.full(systems.y.shape, np.nan)
    owners, step = np.flatnonzero(~np.isnan(coef[:, 0])), 1 + _VALUES // model.m
    for first in range(0, len(owners), step):
        chosen = owners[first : first + step]
        fitted[chosen] = model.values(systems, chosen, coef[chosen].T)
    return fitted
