"""Single-precision pieces under stiff weights: when a remainder is rounding, and when it is not."""

import numpy as np
import pytest

import householder as hh

each_batch = pytest.mark.parametrize("count", [1, 300])
each_cut = pytest.mark.parametrize("pieces", [2, 12])


def streamed(a, y, weights, pieces, **options):
    total = hh.Accumulator()
    for rows in np.array_split(np.arange(len(a)), pieces):
        total.add(a[rows], y[:, rows], weights=weights[rows])
    return total.fit(**options).coef


@each_batch
@each_cut
def test_heavy_rows_that_repeat_a_constraint_to_rounding(rng, count, pieces):
    pins = rng.uniform(0.5, 2, (6, 1)) * rng.normal(size=5)
    order = rng.permutation(48)
    a = np.r_[pins, rng.normal(size=(42, 5))].astype("f")[order]
    weights = np.r_[np.full(6, 1e20), np.ones(42)][order]
    y = (a @ rng.normal(size=5) + 0.1 * rng.normal(size=(count, 48))).astype("f")
    expected = hh.fit(a, y, weights=weights).coef
    assert np.abs(expected).max() < 10
    np.testing.assert_allclose(streamed(a, y, weights, pieces), expected, atol=1e-5)


@each_batch
@each_cut
def test_smooth_columns_under_forgetting_weights(rng, count, pieces):
    t = np.linspace(0, 1, 48)
    a = np.exp(-t[:, None] * np.geomspace(0.5, 40, 32)).astype("f")
    weights, y = np.exp(30 * (t - 1)), (101325 + rng.normal(size=(count, 48))).astype("f")
    ridge = 1e-6 * (weights @ a**2) * (np.arange(32) > 0)
    rows = np.r_[a * np.sqrt(weights)[:, None], np.diag(np.sqrt(ridge))]
    lengths = np.linalg.norm(rows, axis=0)
    values = np.r_[(y * np.sqrt(weights)).T, np.zeros((32, count))]
    expected = np.linalg.lstsq(rows / lengths, values)[0].T
    found = streamed(a, y, weights, pieces, ridge=ridge) * lengths
    np.testing.assert_allclose(found, expected, atol=1e-6 * np.abs(expected).max())
