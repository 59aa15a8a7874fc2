"""Work that series of one design are spared leaves them their answers and their bits."""

import numpy as np
import pytest
from support import assert_same_bits, eps, random_array
from support.diagnostics import PER_ROW, assert_statistics, expected_statistics
from support.fits import ERRORS, assert_fit, assert_identical_fits, expected_fit, pick, with_gaps

import householder as hh
from householder._runtime.routes import routes

pytestmark = pytest.mark.usefixtures("isa")


def on_route(route, *arrays, **options):
    with routes(route):
        return hh.fit(*arrays, **options)


@pytest.mark.parametrize(("m", "n"), [(90, 4), (150, 9), (300, 50)])
def test_boolean_weights_choose_from_all_rows_to_none(rng, dtype, m, n):
    a, y = random_array(rng, (m, n), dtype), random_array(rng, (30, m), dtype)
    flags = rng.random(y.shape) < np.r_[np.linspace(1, 0.3, 29), 0][:, None]
    flags[:, 7], y[~flags] = False, np.inf
    for options in ({}, ERRORS, {"ridge": 0.5}):
        expected = expected_fit(a, y, flags, options.get("ridge", 0))
        assert_fit(on_route("fit_series", a, y, weights=flags, **options), expected)
    a[11, 1], y[::4, 20], flags[::4, 20] = np.nan, np.nan, True
    fit = on_route("fit_series", a, y, weights=flags, nan_policy="omit", stderr=True)
    assert_fit(fit, expected_fit(a, y, flags))


def test_a_nan_in_a_chosen_row_is_no_gap(rng, dtype):
    a, y = random_array(rng, (80, 6), dtype), random_array(rng, (60, 80), dtype)
    flags = rng.random(y.shape) < 0.9
    y[~flags], flags[5, 9], y[5, 9] = np.nan, True, 1
    sound = on_route("fit_series", a, y, weights=flags, nan_policy="raise")
    y[5, 9], others = np.nan, np.arange(60) != 5
    fit = on_route("fit_series", a, y, weights=flags)
    assert np.isnan(fit.coef[5]).all()
    assert_identical_fits(pick(fit, others), pick(sound, others))
    with pytest.raises(ValueError, match="nan_policy"):
        on_route("fit_series", a, y, weights=flags, nan_policy="raise")


@pytest.mark.parametrize("kind", ["graded", "decaying", "constraint", "light column"])
@pytest.mark.parametrize("noise", [0.1, 1e-9])
def test_a_ridge_for_each_series_under_stiff_weights(rng, dtype, kind, noise):
    m, rows = 120, np.arange(120)
    a = random_array(rng, (m, 5), dtype) * np.array([1, 1e3, 1e-3, 1, 1], dtype)
    weights = {
        "graded": np.exp(-20 * rng.random(m)),
        "decaying": np.exp(rows / 3 - 40),
        "constraint": np.where(rows == 50, 1e20, 1),
        "light column": np.where(rows < 60, 1e-18, 1),
    }[kind]
    if kind == "light column":
        a[60:, 3] = 0
    coef = random_array(rng, (50, 5), dtype) / abs(a).max(axis=0)
    y = coef @ a.T + noise * random_array(rng, (50, m), dtype)
    y[::2] = with_gaps(rng, y[::2], 0.05)
    options = {
        "weights": weights,
        "ridge": 10 ** rng.uniform(-24, 0, (50, 1)),
        "nan_policy": "omit",
    }
    ours = on_route("fit_series", a, y, **options)
    alone = hh.fit(np.tile(a, (50, 1, 1)), y, **options)
    np.testing.assert_array_equal(ours.rank, alone.rank)
    size, close = abs(a).max(axis=0), 3e3 * eps(dtype)
    np.testing.assert_allclose(ours.coef * size, alone.coef * size, close, close)
    np.testing.assert_allclose(ours.rss, alone.rss, max(close, 2e-9))


@pytest.mark.parametrize("n", [5, 8, 99])
@pytest.mark.parametrize("form", ["HC1", "HC3"])
def test_sandwiches_from_a_pivoted_factor(rng, dtype, n, form):
    m = 4 * n + 40
    a = random_array(rng, (m, n), dtype) + random_array(rng, (m, 1), dtype)
    y = with_gaps(rng, random_array(rng, (50 if n < 99 else 6, m), dtype), 0.05)
    fit = hh.fit(a, y, nan_policy="omit", stderr=form, **PER_ROW)
    assert_statistics(fit, expected_statistics(a, y, form=form))


@pytest.mark.parametrize("masked", [False, True])
@pytest.mark.parametrize("cov", [False, "HC3"])
def test_series_that_all_have_gaps_are_fitted_once(rng, dtype, masked, cov):
    a, whole = random_array(rng, (70, 7), dtype), random_array(rng, (260, 70), dtype)
    y = with_gaps(rng, whole, 0.05)
    y[:, 3], y[8], y[9, 4:], y[10, 12], y[13, 10:] = np.nan, np.nan, np.nan, np.inf, np.nan
    mixed = np.where(np.arange(260)[:, None] % 7 == 0, whole, y)
    mixed[21, 5:] = np.nan  # its factor has other zeros than its neighbours'
    if masked:
        y, mixed = (np.ma.array(values, mask=np.isnan(values)) for values in (y, mixed))
    options = {"nan_policy": "omit", "stderr": "HC3", "cov": cov, **PER_ROW}
    with routes() as taken:
        fit = hh.fit(a, y, **options)
    assert "COV_FACTOR" in next(job for job in taken if job.route == "fit_series").options
    other, same = hh.fit(a, mixed, **options), np.arange(260) % 7 != 0
    assert_identical_fits(pick(fit, same), pick(other, same))
    assert_same_bits(fit.leverage[same], other.leverage[same])
    if cov:
        errors = (each.predict(a, stderr=True)[1][same] for each in (fit, other))
        assert_same_bits(*map(abs, errors))  # the sign of a NaN is the compiler's choice


@pytest.mark.parametrize("policy", ["propagate", "omit"])
def test_a_covariance_is_shared_only_by_complete_series(rng, dtype, policy):
    a, y = random_array(rng, (60, 7), dtype), random_array(rng, (200, 60), dtype)
    a[:, 5] = 2 * a[:, 1]
    if policy == "omit":
        y[70, 3] = y[71] = y[150:190:9, 8] = np.nan
    fit = hh.fit(a, y, nan_policy=policy, **ERRORS)
    assert_fit(fit, expected_fit(a, y))
    np.testing.assert_array_equal(fit.cov, fit.cov.conj().swapaxes(-1, -2))


@pytest.mark.parametrize(("m", "n"), [(90, 2), (90, 4), (150, 9), (300, 50)])
@pytest.mark.parametrize("policy", ["propagate", "omit"])
def test_boolean_weights_with_a_ridge_for_each_series(rng, dtype, m, n, policy):
    a, y = random_array(rng, (m, n), dtype), random_array(rng, (60, m), dtype)
    flags = rng.random(y.shape) < np.linspace(1, 0, 60)[:, None]
    y[~flags], y[1, 5], flags[1, 5] = np.inf, np.nan, True
    options = {"ridge": 10 ** rng.uniform(-2, 2, (60, 1)), "nan_policy": policy}
    alone = hh.fit(np.tile(a, (60, 1, 1)), y, weights=flags, **options)
    for order in "CF":
        ours = on_route("fit_series", a, y.copy(order), weights=flags.copy(order), **options)
        np.testing.assert_array_equal((ours.rank, ours.nobs), (alone.rank, alone.nobs))
        close = 3e3 * eps(dtype)
        np.testing.assert_allclose(ours.coef, alone.coef, close, close)
        np.testing.assert_allclose(ours.rss, alone.rss, close, close)
