"""Finds the derivatives of `jac` that disagree with f, without going far from a given point."""

import numpy as np

from .._inputs.arrays import Array
from .agreement import Evaluator, largest, moved, spread, used_rows
from .calls import Points

_CLOSE = 0.01  # as a share of the derivative's largest entry
_FIRST_STEP = 2.0**-46  # as a share of the parameter
_FIRST_STEP_FROM_ZERO = 2.0**-70
_LONGEST_STEP = 5e-4
_IDLE_STEP = 1e-8  # the longest for a parameter that has no effect, as jac says too
_OFF_KINKS = 2.0**-36
_ROUNDINGS = 200  # of f's values, by which a step must change them to tell a slope


def _free_parameters(point: Points) -> list[int]:
    owner = point.owners[0]
    return list(np.flatnonzero(point.systems.lower[owner] < point.systems.upper[owner]))


def _misses_exact(jac: Evaluator, exact: Evaluator, point: Points) -> set[int]:
    given, truth = jac(*point)[:, 0], exact(*point)[:, 0]
    rows = used_rows(point) & np.isfinite(given + truth)
    error, size = largest(given - truth, rows), largest(truth, rows)
    return {j for j in _free_parameters(point) if error[j, 0] > _CLOSE * size[j, 0] + 1e-300}


def wrong_beside_exact(jac: Evaluator, exact: Evaluator, point: Points) -> set[int]:
    """The parameters whose derivatives at one point differ from those of the traced model.

    On a kink either slope is right, so they must also differ just beside the point.
    """
    if not (wrong := _misses_exact(jac, exact, point)):
        return wrong
    for j, at in enumerate(point.parameters[:, 0]):
        point = moved(point, j, -_OFF_KINKS * (1 + j / 7) * (at or -1))[0]
    return wrong & _misses_exact(jac, exact, point)


def _differences_disagree(
    f: Evaluator, jac: Evaluator, precision: float, point: Points, values: Array, j: int
) -> bool:
    """Whether the slopes over two steps agree with each other, and not with jac.

    The steps grow from a few roundings of the parameter, and stop as soon as they tell. So they
    suit a centre of 1.7e9 with a width of 1, as no fixed share of the parameter would.
    """
    at, rows = float(point.parameters[j, 0]), used_rows(point) & np.isfinite(values)
    floor = _ROUNDINGS * precision * largest(values, rows).item()
    share = _FIRST_STEP if at else _FIRST_STEP_FROM_ZERO
    last_step, last_slope = 0.0, None
    while True:
        near, step = moved(point, j, -share * (at or -1))
        if abs(step) <= abs(last_step):
            return False
        slope = (f(*near)[0] - values) / step
        change, is_last = abs(step) * largest(slope, rows).item(), share == _LONGEST_STEP
        growth = min(max(5.3, floor / change), 200) if change else 200
        if change > floor or share >= _IDLE_STEP:
            given = jac(*near)[j]  # beside the point, which may lie on a kink
            error = largest(slope - given, rows).item()
            size = largest(slope, rows & np.isfinite(given)).item()
            if error <= _CLOSE * size:
                return False
            if change <= floor:
                if is_last:  # the parameter has next to no effect, though jac may give it one
                    return bool(error * abs(step) > 10 * floor)
            else:
                doubt = np.inf if last_slope is None else largest(slope - last_slope, rows).item()
                if doubt < _CLOSE * size and error > _CLOSE * size + 4 * doubt:
                    return True
                last_slope = slope
        if is_last or change > max(0.1 * spread(values, rows).item(), 30 * floor):
            return False
        share, last_step = min(share * growth, _LONGEST_STEP), step


def wrong_beside_differences(
    f: Evaluator, jac: Evaluator, precision: float, point: Points
) -> set[int]:
    """The parameters whose derivatives at one point surely differ from the slopes of f."""
    values = f(*point)[0].copy()
    free = _free_parameters(point)
    return {j for j in free if _differences_disagree(f, jac, precision, point, values, j)}
