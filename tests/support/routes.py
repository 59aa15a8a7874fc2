"""Puts one problem to every fitting call."""

from unittest import mock

import numpy as np
from support.fits import assert_fit, expected_fit, pick

import householder as hh
from householder._fits.streaming import pieces


def _among_ones(values, before, after=0):
    """`values` with harmless entries around it along the first axis."""
    if values is None:
        return None
    ones = np.ones((before + after, *values.shape[1:]), values.dtype)
    return np.concatenate([ones[:before], values, ones[before:]])


def _in_batch(values):
    return None if values is None else _among_ones(values[None], 17, 19)


def _own_design(a, y, weights=None, **options):
    return pick(hh.fit(_in_batch(a), _in_batch(y), weights=_in_batch(weights), **options), 17)


def _shared_design(a, y, **options):
    return pick(hh.fit(a, _in_batch(y), **options), 17)


def _shared_design_own_weights(a, y, weights=None, **options):
    weights = np.ones(len(y)) if weights is None else weights
    # A row that weight 0 hides is in every system's design, so it is hidden from all.
    return _shared_design(a, y, weights=_in_batch(weights) * (weights != 0), **options)


def _group(a, y, weights=None, **options):
    labels = np.repeat([9, 5, 1], [3, len(y), 4])
    a, y, weights = (_among_ones(values, 3, 4) for values in (a, y, weights))
    return pick(hh.fit_groups(a, y, labels, weights=weights, **options)[1], 1)


def _window(a, y, weights=None, **options):
    window = len(y)
    a, y, weights = (_among_ones(values, 1 + window // 2) for values in (a, y, weights))
    return pick(hh.fit_rolling(a, y, window, min_rows=1, weights=weights, **options), -1)


def _expanding(a, y, **options):
    return pick(hh.fit_rolling(a, y, None, min_rows=1, **options), -1)


def _pieces(a, y, weights):
    for rows in np.array_split(np.arange(len(y)), min(len(y), 5)):
        yield a[rows], y[rows], None if weights is None else weights[rows]


def _added(a, y, weights=None, nan_policy="propagate", **options):
    total = hh.Accumulator()
    for rows, values, row_weights in _pieces(a, y, weights):
        total.add(rows, values, weights=row_weights, nan_policy=nan_policy)
    return total.fit(**options)


def _added_to_one_triangle(a, y, weights=None, nan_policy="propagate", **options):
    total = hh.Accumulator()
    with mock.patch.object(pieces, "_FEWEST_ENTRIES", 0):
        for rows, values, row_weights in _pieces(a, y, weights):
            total.add(rows, _in_batch(values), weights=row_weights, nan_policy=nan_policy)
    return pick(total.fit(**options), 17)


def _merged(a, y, weights=None, nan_policy="propagate", **options):
    total = hh.Accumulator()
    for rows, values, row_weights in _pieces(a, y, weights):
        part = hh.Accumulator()
        part.add(rows, values, weights=row_weights, nan_policy=nan_policy)
        total.merge(part)
    return total.fit(**options)


# Each takes one system, with at least one row, and the keywords that the fitting calls share.
ROUTES = {
    "alone": hh.fit,
    "own_design": _own_design,
    "shared_design": _shared_design,
    "shared_design_own_weights": _shared_design_own_weights,
    "group": _group,
    "window": _window,
    "expanding": _expanding,
    "added": _added,
    "added_to_one_triangle": _added_to_one_triangle,
    "merged": _merged,
}


def every_route(a, y, **options):
    for name, route in ROUTES.items():
        yield name, route(a, y, **options)


def assert_every_route(a, y, case="", **options):
    expected = expected_fit(a, y, options.get("weights"), options.get("ridge", 0.0))
    assert not expected.borderline, f"the problem's rank is in doubt: {case}"
    for name, fit in every_route(a, y, **options):
        assert_fit(fit, expected, (name, case))
