"""Refits of the few series that vary by little more than the rounding of a fit.

A fit's rounding goes with the size of y, however little y varies. The fit of its residuals has the
same sum of squares and errors, but rounding in proportion to those residuals. Windows in single
precision are fitted in double precision instead.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._inputs.arrays import Array
from .._kernels.entry.arguments import Coefficients
from .first_pass import first_pass
from .problem import Problem

_PORTIONS = 32  # of a batch: one doubtful series costs one of them
_FEWEST_ENTRIES, _MOST_ENTRIES = 1 << 14, 1 << 19  # in the copies of a portion's rows
_ROUNDINGS_OF_BLOCK = 16  # the root of the most rows that go into one plain sum


def portions(problem: Problem, doubtful: Array) -> Iterator[tuple[Problem, Any]]:
    """Copies of the series that have a doubtful fit, each with its index into the results.

    All have one length, in which each series has a fixed place. So its bits cannot depend on which
    of its neighbours are in doubt. Other series fill the spare places, and callers skip those.
    """
    rows = problem.rows
    if not doubtful.any():
        return
    if not rows.batch:
        yield problem._replace(floors=None), ...
        return
    entries = rows.m * (rows.n + 2) + math.prod(problem.each) * rows.n**2
    total = math.prod(rows.batch)
    wanted = max(total // _PORTIONS, _FEWEST_ENTRIES // entries)
    length = max(1, min(total, wanted, _MOST_ENTRIES // entries))
    table = np.pad(doubtful.reshape(total, -1).any(axis=-1), (0, -total % length))
    table, places = table.reshape(-1, length), np.arange(length)
    for turns in np.argsort(~table, axis=0, kind="stable")[: table.sum(axis=0).max()]:
        series = turns * length + places
        index = np.unravel_index(np.where(series < total, series, places), rows.batch)
        yield problem.gathered(index), index


def overwrite(results: Array, index: Any, values: Array, chosen: Array) -> None:
    """Write the chosen `values` of a portion into its place among the results."""
    chosen = np.expand_dims(chosen, tuple(range(chosen.ndim, values.ndim)))
    with np.errstate(all="ignore"):  # they may be doubles, out of the results' range
        results[index] = np.where(chosen, values, results[index])


def can_sharpen(problem: Problem) -> bool:
    """Whether `sharpened` can serve: partial QRs and windows have no one set of residuals."""
    if problem.is_rolling:
        return np.finfo(problem.rows.dtype).bits == 32
    return problem.counts is None


def robust_in_double(problem: Problem) -> Problem:
    """A robust fit's problem for the double-precision kernels, under the rank rule of its data."""
    rows = problem.rows
    if rows.dtype != np.float32:
        return problem
    # The rule multiplies epsilon by this size for the rounding of its arithmetic. Here only the
    # entries themselves are coarse, so the rank ends at two of their roundings.
    size = min(max(rows.m, rows.n, 1), 100)
    epsilon = 2 * float(np.finfo(np.float32).eps) / size
    return problem.in_double(problem.rule._replace(epsilon=epsilon))


def roundings_of_fit(nobs: Array) -> Array:
    """How many roundings of its terms a fit may leave in its residuals, or in its fitted values.

    They gather as the root of the number of terms in a sum: the rows, as far as one block of them,
    or the √nobs triangles of a long window.
    """
    return np.maximum(np.minimum(np.sqrt(nobs), _ROUNDINGS_OF_BLOCK), nobs**0.25)


def sharpened(problem: Problem) -> tuple[Problem, Array | int]:
    """A problem with the same errors and far less rounding, and what its coefficients lack.

    It also fills the `floors` of the given problem.
    """
    fit, centred = problem.empty_fit(stderr=True), None
    if problem.is_polynomial:  # its coefficients may cancel, but not on its own axis
        centred = Coefficients(np.empty_like(fit.coef), None, np.empty((*problem.shape, 2)))
    first_pass(problem, problem.outputs(fit, centred=centred))
    problem = problem._replace(floors=None)
    if problem.is_rolling:
        return problem.in_double(problem.rule.for_single_entries()), 0
    coef, _, axis = centred or Coefficients(fit.coef)
    return problem.with_rows(b=problem.residuals_of(coef, axis)), fit.coef
