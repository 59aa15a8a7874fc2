"""Long problems with an intercept, whose rounding errors all lean one way."""

import numpy as np
import pytest
from support import adjoint, assert_same_bits, eps, widen

import householder as hh

pytestmark = pytest.mark.usefixtures("isa")

LINE = [288, 2]


def line(rows):
    t = np.linspace(0, 1, rows, dtype=np.float32)
    return np.stack([np.ones_like(t), t], axis=1), LINE[0] + LINE[1] * t


def assert_is_the_line(coef, ulps=50):
    assert np.abs(coef - LINE).max() < ulps * eps(np.float32) * LINE[0]


@pytest.mark.parametrize("responses", [1, 16, 17, 100])
def test_shared_design(responses):
    a, y = line(200_000)
    assert_is_the_line(hh.fit(a, np.broadcast_to(y, (responses, len(y)))).coef)


def test_designs_that_fill_the_lanes_and_have_many_responses():
    a, y = line(200_000)
    designs = np.stack([a] * 16)
    x = hh.lstsq(designs, np.broadcast_to(y[:, None], (16, len(y), 17))).x
    assert_is_the_line(x.mT)


def test_factors():
    a, y = line(1_000_000)
    assert_is_the_line(hh.factor(a).solve(y))
    q = hh.qr(a).Q.astype(float)
    assert np.abs(q.T @ q - np.eye(2)).max() < 50 * eps(np.float32)


@pytest.mark.parametrize("dtype", [np.float32, np.complex64])  # so that the check is exact
@pytest.mark.parametrize("count", [1, 32])
@pytest.mark.parametrize("rows", [300, 500, 1826])
def test_factors_beside_a_constant_column(rng, dtype, count, rows):
    """A plain sum of k like terms may cost k / 4 roundings, and the blocks have 64."""
    a = rng.normal(3, 1, (count, rows, 6)).astype(dtype)
    a[..., 0] = rng.uniform(1, 2, (count, 1))
    q, r = map(widen, hh.qr(a))
    assert np.abs(adjoint(q) @ q - np.eye(6)).max() < 16 * eps(dtype)
    errors = np.linalg.norm(q @ r - a, axis=1) / np.linalg.norm(a, axis=1)
    assert errors.max() < 16 * eps(dtype)


def test_rank():
    a, y = line(1_000_000)
    a[:, 1] = 0.1
    assert hh.fit(a, np.broadcast_to(y, (17, len(y)))).rank.tolist() == [1] * 17
    assert np.isnan(hh.factor(a).solve(y, on_singular="nan")).all()


@pytest.mark.parametrize("window", [None, 150_000])
def test_rolling(window):
    """A triangle takes about √rows folds, each with one rounding."""
    a, y = line(200_000)
    assert_is_the_line(hh.fit_rolling(a, y, window).coef[-1], ulps=len(y) ** 0.5)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("factor", [np.nan, 0, 1e300, 1e-300])
def test_one_response_of_a_tall_design_changes_no_other(rng, weighted, factor):
    a, y = rng.standard_normal((5000, 2)), rng.standard_normal((3, 5000))
    weights = rng.uniform(0.5, 2, 5000) if weighted else None
    expected = hh.fit(a, y, weights=weights)
    y[0] *= factor
    result = hh.fit(a, y, weights=weights)
    assert_same_bits(result.coef[1:], expected.coef[1:])
    assert_same_bits(result.rss[1:], expected.rss[1:])


def test_responses_at_both_ends_of_the_range(rng):
    a = rng.uniform(-1, 1, (5000, 2)).astype(np.float32)
    y = np.float32([[1e37], [1e-43]]) * a.sum(axis=1)
    np.testing.assert_allclose(hh.fit(a, y).coef[0], [1e37, 1e37], rtol=1e-5)


@pytest.mark.parametrize(("dtype", "small"), [(np.float32, 1e-20), (np.float64, 1e-170)])
def test_rcond_whose_square_is_out_of_range(dtype, small):
    a, b = np.diag([1, small]).astype(dtype), np.ones(2, dtype)
    assert [hh.lstsq(a, b, rcond).rank for rcond in (small / 100, small * 100)] == [2, 1]


@pytest.mark.parametrize("m", [100, 256, 1000])
@pytest.mark.parametrize("n", [6, 14, 20])
def test_constants_have_no_trend_on_wide_designs(rng, m, n):
    t = np.arange(m) / 12
    waves = [wave(0.7 * k * t) for k in range(1, n // 2) for wave in (np.sin, np.cos)]
    a = np.column_stack([t**0, t, *waves]).astype(np.float32)
    y = (288 * rng.uniform(0.5, 2, (30, 1)) + 0 * t).astype(np.float32)
    gappy = np.where(rng.random(y.shape) < 0.05, np.nan, y)
    for fit in (
        hh.Accumulator().add(a, y, weights=rng.uniform(0.1, 1, y.shape)).fit(stderr=True),
        hh.Accumulator().add(a, gappy, nan_policy="omit").fit(stderr=True),
        hh.fit_rolling(a, y[:2], m // 2, stderr=True),
    ):
        assert not (np.abs(fit.tvalues[..., 1:]) > 1.96).any()
