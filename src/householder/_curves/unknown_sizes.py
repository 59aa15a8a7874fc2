"""Sizes for the parameters whose differences are lost in the rounding of a called model.

A start of 0 or 1 says nothing of a parameter's units. Beside values of 1e18, a base that moves by a
thousandth changes no bit, and so looks like a parameter without any effect.
"""

import numpy as np

from .._inputs.arrays import Array
from .attempt import fitted_values
from .model import CalledModel
from .problem import Systems

_WIDEST_DIFFERENCE = 1e-3  # of a parameter's size, or of 1; see widest_share in differences.pxd
_GROWTH = 1e3  # of a move that has had no clear effect
_FARTHEST = 1e45  # from such a start; it spans the units of physics


def with_visible_sizes(model: CalledModel, systems: Systems, coef: Array) -> Array:
    """`coef`, with each parameter that has had no effect moved until it just has a clear one.

    One that has a size from its start moves only as far as a term of its own would have to.
    """
    moved, values = coef.copy(), fitted_values(model, systems, coef)
    level = _largest(values, systems)
    clear = level * np.sqrt(model.precision)
    for j in range(coef.shape[1]):
        above, below = systems.upper[:, j] - coef[:, j], coef[:, j] - systems.lower[:, j]
        side, room = np.where(above >= below, 1, -1), np.maximum(above, below)
        start = systems.start[:, j]
        unsized = np.isin(start, (0, 1)) & (np.abs(coef[:, j] - start) <= 2 * _WIDEST_DIFFERENCE)
        reach = np.minimum(room / 2, np.maximum(unsized * _FARTHEST, _GROWTH * clear))
        step = _WIDEST_DIFFERENCE * np.maximum(np.abs(coef[:, j]), 1)
        rising, is_first = np.flatnonzero((step * _GROWTH <= reach) & (level > 0)), True
        while rising.size:
            some, trial = systems.select(rising), coef[rising]
            trial[:, j] += side[rising] * step[rising]
            change = _largest(_values_if_any(model, some, trial) - values[rising], some)
            if is_first:  # if this move shows, the search has seen the parameter
                going = change <= 16 * model.precision * level[rising]
            else:
                found, going = (change > clear[rising]) & (change < np.inf), change <= clear[rising]
                moved[rising[found], j] = trial[found, j]
            step, is_first = step * _GROWTH, False
            rising = rising[going & (step[rising] <= reach[rising])]
    return moved


def _largest(values: Array, systems: Systems) -> Array:
    """The largest magnitude among each system's rows that are used."""
    used = True if systems.weights is None else systems.weights > 0
    return np.asarray(np.abs(values).max(axis=1, where=used, initial=0))


def _values_if_any(model: CalledModel, systems: Systems, coef: Array) -> Array:
    """The model's values, or NaN where it refuses a point that no search has asked for."""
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
