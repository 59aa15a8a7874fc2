"""Sizes for the parameters that have no visible effect where a search has ended.

A start may say nothing of a parameter's units. Beside values of 1e18, a base that moves by a
thousandth changes no bit, and on x in nanoseconds, exp(-x / tau) is 0 for any tau near 1.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from .._inputs.arrays import Array
from .attempt import Model, fitted_values
from .calls import EPSILON
from .model import CalledModel
from .problem import Systems

_WIDEST_DIFFERENCE = 1e-3  # of a parameter's size, or of 1; see widest_share in differences.pxd
_FACTORS = 1e3 ** np.arange(1, 101)
_STRIDE = 4  # among those, to rule out a parameter that has no effect at any size
_TELLING_SHARE = 0.01  # of the largest residual: a change that a search can start from

_Path: TypeAlias = Callable[[float], Array]  # from a factor to each system's value of a parameter


class _Trials:
    """Moves one parameter at a time away from `coef`, and keeps the values that show an effect."""

    def __init__(self, model: Model, systems: Systems, coef: Array) -> None:
        self.model, self.systems, self.coef, self.kept = model, systems, coef, coef.copy()
        self.values = fitted_values(model, systems, coef)
        precision = model.precision if isinstance(model, CalledModel) else EPSILON
        level = _largest(self.values, systems)
        self.rounding, self.clear = 16 * precision * level, np.sqrt(precision) * level
        self.telling = _TELLING_SHARE * _largest(systems.y - self.values, systems)

    def change(self, j: int, chosen: Array, value: Array) -> Array:
        """The largest change of the chosen systems' values, if parameter j takes that value."""
        some, trial = self.systems.select(chosen), self.coef[chosen]
        trial[:, j] = value[chosen]
        return _largest(_values_if_any(self.model, some, trial) - self.values[chosen], some)

    def walk(self, j: int, chosen: Array, path: _Path, least: Array, most: Array) -> None:
        """Follow a path while it lies within those limits, until the change tells."""
        idle, shown = chosen, self.clear.copy()
        for factor in _FACTORS[_STRIDE - 1 :: _STRIDE]:
            idle = self.unchanged(j, idle, np.clip(path(factor), least, most))
        chosen = np.setdiff1d(chosen, idle, assume_unique=True)
        for value in map(path, _FACTORS):
            if not (chosen := chosen[((least <= value) & (value <= most))[chosen]]).size:
                return
            change = self.change(j, chosen, value)
            better = (change > 2 * shown[chosen]) & (change < np.inf)
            found = chosen[better]
            self.kept[found, j], shown[found] = value[found], change[better]
            chosen = chosen[change <= np.maximum(self.telling, 2 * self.clear)[chosen]]

    def unchanged(self, j: int, chosen: Array, value: Array) -> Array:
        """Those of the chosen systems whose values change by no more than their rounding."""
        if not chosen.size:
            return chosen
        return np.asarray(chosen[self.change(j, chosen, value) <= self.rounding[chosen]])

    def resize(self, j: int) -> None:
        """Where parameter j has no effect, try every larger size, and then every smaller one."""
        at, systems = self.coef[:, j], self.systems
        start, lower, upper = systems.start[:, j], systems.lower[:, j], systems.upper[:, j]
        room, size = np.maximum(upper - at, at - lower), np.maximum(np.abs(at), 1)
        step = np.where(room == upper - at, 1, -1) * np.minimum(_WIDEST_DIFFERENCE * size, room / 2)
        unseen = self.unchanged(j, np.flatnonzero((room > 0) & (self.clear > 0)), at + step)
        if not unseen.size:
            return
        reach = np.minimum(room / 2, _FACTORS[-1])
        self.walk(j, unseen, lambda factor: at + step * factor, at - reach, at + reach)
        unseen = unseen[((self.kept[:, j] == at) & (start != 0))[unseen]]
        self.walk(j, unseen, lambda factor: start / factor, lower, upper)


def with_visible_sizes(model: Model, systems: Systems, coef: Array) -> Array:
    """`coef`, with each parameter that has had no effect moved until it has a clear one."""
    trials = _Trials(model, systems, coef)
    for j in range(coef.shape[1]):
        trials.resize(j)
    return trials.kept


def _largest(values: Array, systems: Systems) -> Array:
    """The largest magnitude among each system's rows that are used."""
    used = True if systems.weights is None else systems.weights > 0
    return np.asarray(np.abs(values).max(axis=1, where=used, initial=0))


def _values_if_any(model: Model, systems: Systems, coef: Array) -> Array:
    """The model's values, or NaN where it refuses a point that no search has asked for."""
    if not isinstance(model, CalledModel):
        return fitted_values(model, systems, coef)
    searched = model.last_group
    try:
        return fitted_values(model, systems, coef)
    except Exception:
        if len(coef) == 1:
            return np.full(systems.y.shape, np.nan)
    finally:
        model.last_group = searched  # the checks of the model repeat that call
    each = (slice(k, k + 1) for k in range(len(coef)))
    return np.concatenate([_values_if_any(model, systems.select(k), coef[k]) for k in each])
