"""Nonlinear fits of a NumPy model, with the model's own share of the time."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .. import checks, ours
from ..row import Array, Contender, Data, Row, Section

Model = Callable[..., Array]

X = np.linspace(0, 10, 32)
COUNT, PEER_SYSTEMS = 30_000, 300
_fit_curve = ours.call("fit_curve")


def peak(x: Array, height: Array, center: Array, width: Array, base: Array) -> Array:
    return height * np.exp(-0.5 * ((x - center) / width) ** 2) + base


def decay(x: Array, height: Array, tau: Array, base: Array) -> Array:
    return height * np.exp(-x / tau) + base


def logistic(x: Array, top: Array, rate: Array, middle: Array) -> Array:
    return top / (1 + np.exp(-rate * (x - middle)))


def _series(model: Model, ranges: list[tuple[float, float]]) -> Data:
    rng = np.random.default_rng(0)
    truth = np.column_stack([rng.uniform(low, high, COUNT) for low, high in ranges])
    y = model(X, *truth.T[..., None]) + rng.normal(0, 0.02, (COUNT, len(X)))
    return y, truth * rng.uniform(0.9, 1.1, truth.shape)


def _scipy_loop(model: Model, y: Array, starts: Array) -> Array:
    from scipy.optimize import curve_fit

    return np.array([curve_fit(model, X, *pair)[0] for pair in zip(y, starts, strict=True)])


def _record(model: Model, y: Array, starts: Array) -> Any:
    """The arguments of each call that a fit makes."""
    calls = []

    def recording(*arguments: Array) -> Array:
        calls.append(arguments)
        return model(*arguments)

    _fit_curve(recording, X, y, starts)
    return tuple(np.array(arguments[1:]) for arguments in calls)


def _replay(model: Model, *calls: Array) -> bool:
    for parameters in calls:
        values = model(X, *parameters)
    return bool(np.isfinite(values).all())


def _replayed(finite: bool, *calls: Array) -> None:
    if not finite:
        raise checks.WrongAnswerError("the model is not finite at the last points of its fit")


def curve(name: str, model: Model, ranges: list[tuple[float, float]]) -> Row:
    alone = Contender(
        "the model alone", partial(_replay, model), partial(_record, model), _replayed
    )
    return Row(
        f"`fit_curve`, {name}",
        partial(_series, model, ranges),
        Contender("householder", lambda y, starts: _fit_curve(model, X, y, starts).coef),
        partial(checks.stationary, model, X),
        [
            Contender(
                "SciPy's `curve_fit`", partial(_scipy_loop, model), one_in=COUNT // PEER_SYSTEMS
            )
        ],
        floor=40,
        goal=90,
        count=COUNT,
        extras=[alone],
    )


SECTION = Section(
    "Curves",
    "32 points, starts within 10%, no `jac`. The model alone repeats the calls that our fit makes.",
    [
        curve("a Gaussian on a base", peak, [(1, 5), (3, 7), (0.7, 1.5), (0.2, 1)]),
        curve("a decay to a base", decay, [(1, 5), (1, 4), (0.2, 1)]),
        curve("a logistic curve", logistic, [(1, 5), (0.7, 2), (3, 7)]),
    ],
)
