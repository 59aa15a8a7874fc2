"""A ridge on far more columns than rows, which is solved in the terms of the rows."""

import tracemalloc

import numpy as np
import pytest
from support import assert_same_bits, eps, is_single, random_array, widen
from support.fits import assert_fit, expected_fit, pick

import householder as hh
from householder._runtime.routes import routes

M, N = 7, 61
FREE_INTERCEPT = np.r_[0, np.ones(N - 1)]


def fit_wide(a, y, **options):
    with routes() as taken:
        fit = hh.fit(a, y, **options)
    assert taken[0].route == "fit_wide_ridge"
    return fit


def fit_plainly(a, y, **options):
    with routes("fit_matrix"):
        return hh.fit(a, y, **options)


def features(rng, kind, dtype, count=3):
    """Designs with an intercept, as users bring them."""
    a = random_array(rng, (count, M, N), np.result_type(dtype, float))
    if kind == "centred":
        a -= a.mean(axis=1, keepdims=True)
    elif kind == "repeated rows":
        a[:, 1] = a[:, 0]
    elif kind == "kelvin":
        a += 288
    elif kind == "dates":
        a[..., 1], a[..., 2] = 2000 + np.arange(M), 1.7e9 + 86400 * np.arange(M)
    elif kind == "dummies":
        a = (a.real > 1).astype(a.dtype)
    elif kind == "units":
        a *= 10 ** rng.uniform(-4, 4, N)
    a[..., 0] = 1
    return a.astype(dtype), (288 + random_array(rng, (count, M), dtype)).astype(dtype)


KINDS = ["plain", "centred", "repeated rows", "kelvin", "dates", "dummies", "units"]


@pytest.mark.parametrize("kind", KINDS)
def test_agrees_with_the_svd(kind, dtype, rng):
    a, y = features(rng, kind, dtype)
    gappy = np.where(rng.random(y.shape) < 0.2, np.nan, y)
    ridges = 1e-4, 1.0, 1e9, FREE_INTERCEPT, 10 ** rng.uniform(-2, 2, N), np.arange(N) // 3
    for ridge in ridges:
        for values, weights in (y, None), (gappy, rng.choice([0, 0.3, 1, 5], y.shape)):
            options = {"ridge": ridge, "weights": weights, "nan_policy": "omit"}
            fit = fit_wide(a, values, **options)
            expected = expected_fit(a, values, weights, ridge)
            cut = (expected.rank < N) & np.all(ridge)  # the SVD takes that ridge for rounding
            assert_fit(fit, expected, (kind, np.ravel(ridge)[:2]), where=~cut)
            if is_single(dtype) and cut.any():
                truth = expected_fit(widen(a), widen(values), weights, ridge)
                error = np.abs(fit.coef - truth.coef) * truth.lengths
                size = np.abs(truth.coef * truth.lengths).max(axis=-1, keepdims=True)
                assert (error <= 100 * eps(dtype) * size)[cut].all(), (error / size).max(axis=-1)
            sure = ~expected.borderline
            assert (fit.rank == fit_plainly(a, values, **options).rank)[sure].all()


@pytest.mark.parametrize("kind", KINDS)
def test_single_precision_is_as_accurate_as_the_general_fit(kind, dtype, rng):
    if not is_single(dtype):
        pytest.skip("double precision is the oracle")
    a, y = features(rng, kind, dtype, 12)
    stiff = np.exp(np.linspace(-12, 0, M))
    for ridge, weights in (1.0, None), (FREE_INTERCEPT, None), (1.0, stiff), (1e-3, None):
        truth = expected_fit(widen(a), widen(y), weights, ridge)
        fast, plain = (
            np.linalg.norm((fit.coef - truth.coef) * truth.lengths, axis=-1).mean()
            for fit in (f(a, y, ridge=ridge, weights=weights) for f in (fit_wide, fit_plainly))
        )
        size = np.linalg.norm(truth.coef * truth.lengths, axis=-1).mean()
        assert fast <= 3 * plain + 10 * eps(dtype) * size, (ridge, weights)


def test_stiff_weights_in_single_precision_are_fitted_again_in_double(rng):
    a, y = features(rng, "repeated rows", np.float32)
    weights = np.geomspace(1, 1e-8, M)
    with routes() as taken:
        fit = hh.fit(a, y, weights=weights, ridge=0.01)
    assert [job.route for job in taken] == ["fit_wide_ridge"] * 2
    truth = expected_fit(widen(a), widen(y), weights, 0.01).coef
    np.testing.assert_allclose(fit.coef, truth, 0, 2 * eps(np.float32) * np.abs(truth).max())


@pytest.mark.parametrize("ridge", [1e-300, 1e-40, 1e40, 1e300])
def test_extreme_ridges(ridge, dtype, rng):
    a, y = features(rng, "plain", dtype)
    fit, plain = fit_wide(a, y, ridge=ridge), fit_plainly(a, y, ridge=ridge)
    assert_same_bits(fit.rank, plain.rank)
    close = 1e3 * eps(dtype) * np.abs(plain.coef).max()
    np.testing.assert_allclose(fit.coef, plain.coef, 0, close)


def test_the_units_of_y_change_no_digit(dtype, rng):
    a, y = features(rng, "plain", dtype)
    unit = 2.0 ** (np.finfo(dtype).maxexp - 20)
    expected = fit_wide(a, y, ridge=FREE_INTERCEPT).coef
    for factor in unit, 2**20 / unit:
        assert_same_bits(fit_wide(a, y * factor, ridge=FREE_INTERCEPT).coef, expected * factor)


def test_a_free_intercept_takes_a_constant_whole(dtype, rng):
    a, y = features(rng, "plain", dtype)
    fit = fit_wide(a, np.full_like(y, 288.15), ridge=FREE_INTERCEPT)
    np.testing.assert_allclose(fit.coef, 288.15 * (1 - FREE_INTERCEPT) + 0 * y[:, :1], 0, 0.003)
    assert np.abs(fit.coef[:, 1:]).max() < 1e3 * eps(dtype)


def test_residuals_and_leverage(dtype, rng):
    a, y = features(rng, "plain", dtype)
    wide = widen(a)
    hat = wide @ np.linalg.solve(wide.conj().mT @ wide + 30 * np.eye(N), wide.conj().mT)
    fit = fit_wide(a, y, ridge=30, residuals=True, r2=True)
    np.testing.assert_allclose(fit.residuals, y - (hat @ y[..., None])[..., 0], 0, 1e4 * eps(dtype))
    np.testing.assert_allclose(fit.rss, np.sum(np.abs(fit.residuals) ** 2, -1), 100 * eps(dtype))
    leverage = hh.fit(a, y, ridge=30, leverage=True).leverage
    np.testing.assert_allclose(leverage, hat.diagonal(0, -2, -1).real, 100 * eps(dtype))


@pytest.mark.parametrize("policy", ["propagate", "omit"])
def test_bad_systems_harm_no_other(policy, dtype, rng):
    a, y = features(rng, "plain", dtype, 12)
    weights, ridge = np.ones(y.shape), np.ones((12, N))
    options = {"weights": weights, "ridge": ridge, "nan_policy": policy, "min_rows": 2}
    clean = fit_wide(a, y, **options)
    a[1, 2, -1], a[2, 3, 4], a[3], y[4, 0], y[5, 6], y[6] = np.nan, np.inf, 0, np.nan, np.inf, 0
    weights[7], weights[8, 1:], weights[9, 3], ridge[10] = 0, 0, np.nan, 0
    fit, plain = fit_wide(a, y, **options), fit_plainly(a, y, **options)
    assert_same_bits(fit.coef[[0, 11]], clean.coef[[0, 11]])
    assert_same_bits(fit.rank, plain.rank)
    assert_same_bits(fit.nobs, plain.nobs)
    np.testing.assert_allclose(fit.coef, plain.coef, 0, 1e4 * eps(dtype))
    np.testing.assert_allclose(fit.rss, plain.rss, 1e3 * eps(dtype), 1e4 * eps(dtype))


def test_refusals(rng):
    a, y = features(rng, "plain", float)
    with pytest.raises(ValueError, match="negative"):
        hh.fit(a, y, ridge=1, weights=1 - np.arange(M))
    a[1, 2, 3] = np.nan
    with pytest.raises(ValueError, match="nan_policy"):
        hh.fit(a, y, ridge=1, nan_policy="raise")


@pytest.mark.parametrize("kind", ["plain", "dates", "units"])
def test_many_series_on_one_design(kind, dtype, rng):
    a, y = features(rng, kind, dtype, 1)[0][0], random_array(rng, (M, 2, 300), dtype)
    y[3, 1, 280] = np.nan
    with routes("fit_wide_ridge"):
        fit = hh.fit(a, y, ridge=FREE_INTERCEPT, axis=0, workers=2)
        assert np.isnan(fit.coef[1, 280]).all()
        assert (fit.rank == fit.rank[0, 0]).all()
        for index in (0, 0), (1, 211), (1, 299):
            expected = expected_fit(a, y[:, index[0], index[1]], None, FREE_INTERCEPT)
            assert_fit(pick(fit, index), expected, kind)


def test_any_layout_or_type(rng):
    a, y = rng.integers(-9, 9, (2, 3, M, N)), rng.normal(size=(2, 3, M))
    expected = fit_wide(a.astype(float), y, ridge=2)
    for given in a, a.astype(">f8"), np.asfortranarray(a, float), np.ma.masked_equal(a, 99):
        assert_same_bits(fit_wide(given, y, ridge=2).coef, expected.coef)


def test_needs_no_square_of_the_columns(rng):
    a, y = rng.normal(size=(10, 100_000)), rng.normal(size=10)
    tracemalloc.start()
    fit = fit_wide(a, y, ridge=1e4)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3 * a.nbytes
    expected = a.T @ np.linalg.solve(a @ a.T + 1e4 * np.eye(10), y)
    np.testing.assert_allclose(fit.coef, expected, 0, 1e-13 * np.abs(expected).max())
