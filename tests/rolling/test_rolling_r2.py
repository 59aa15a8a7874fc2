"""The r2 of windows in which one row outweighs all the others."""

import numpy as np
import pytest
from support import is_single

import householder as hh


@pytest.mark.parametrize("gap", [20, 45, 80, 95])
@pytest.mark.parametrize("by_weights", [False, True])
def test_the_first_row_after_a_long_gap(rng, dtype, gap, by_weights):
    x = rng.normal(size=(30, 41))
    a = np.stack([np.ones_like(x), x], -1).astype(dtype)
    y = (10 + x + rng.normal(size=x.shape)).astype(dtype)
    t = np.arange(41) / 10 + gap * (np.arange(41) == 40)
    weights = 2 ** (t - t[-1])
    options = {"weights": weights} if by_weights else {"by": t, "halflife": 1}
    r2 = hh.fit_rolling(a, y, None, r2=True, **options).r2[:, -1]
    u, v = (each.real.astype(float) - each.real[:, -1:] for each in (a[..., 1], y))
    u, v = (each - (each @ weights / weights.sum())[:, None] for each in (u, v))
    expected = ((u * v) @ weights) ** 2 / (((u * u) @ weights) * ((v * v) @ weights))
    np.testing.assert_allclose(r2, expected, atol=1e-5 if is_single(dtype) else 1e-9)


@pytest.mark.parametrize("ridge", [0, 0.3])
def test_one_row_has_no_r2(rng, dtype, ridge):
    y, weights = rng.normal(size=(1000, 1)).astype(dtype), rng.uniform(0.1, 9, (1000, 1))
    fit = hh.fit_rolling(np.ones((1, 1), dtype), y, None, weights=weights, ridge=ridge, r2=True)
    assert np.isnan(fit.r2).all()
