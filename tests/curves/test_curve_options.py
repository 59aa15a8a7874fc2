"""fit_curve's keywords, against SciPy and against the linear fits."""

import pickle
import threading
import tracemalloc

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose, assert_array_equal
from support.curves import X, decay, make_batch, peak, scipy_fit

import householder as hh

DESIGN = np.vander(X, 3, increasing=True)
TIGHT = {"xtol": 1e-14, "ftol": 1e-14, "gtol": 1e-14}


def parabola(x, a, b, c):
    return a + b * x + c * x**2


def decay_slopes(x, height, tau, base):
    fall = np.exp(-x / tau)
    return fall, height * x / tau**2 * fall, 1


def gappy_rows(rng):
    y, weights = make_batch(decay, 12, noise=0.3)[0], rng.uniform(0.1, 4, (12, 32))
    y[rng.random(y.shape) < 0.1], weights[:, 4], y[5] = np.nan, 0, np.nan
    return y, {"weights": weights, "nan_policy": "omit"}


@pytest.mark.parametrize("errors", [True, "unscaled", "HC0", "HC3", "HAC", 7])
def test_a_linear_model_has_the_statistics_of_fit(isa, rng, errors):
    y, options = gappy_rows(rng)
    if errors == 7:
        errors, options["lags"] = "HAC", errors
    options |= {"stderr": errors, "cov": errors, "residuals": True, "leverage": True, "r2": True}
    fit, expected = hh.fit_curve(parabola, X, y, [1, 1, 1], **options), hh.fit(DESIGN, y, **options)
    for field in ("coef", "rss", "stderr", "cov", "residuals", "leverage", "r2", "pvalues"):
        ours, theirs = getattr(fit, field), getattr(expected, field)
        assert_allclose(ours, theirs, rtol=1e-4, atol=1e-6, err_msg=field)
    assert_array_equal(fit.nobs, expected.nobs)
    assert_array_equal(fit.rank, expected.rank)
    assert_array_equal(fit.converged, np.arange(12) != 5)
    assert_array_equal(pickle.loads(pickle.dumps(fit)).pvalues, fit.pvalues)


@pytest.mark.parametrize("scale", [None, 0.3])
@pytest.mark.parametrize("loss", ["huber", "bisquare", "cauchy"])
def test_a_linear_model_has_the_answer_of_fit_robust(isa, rng, loss, scale):
    y, options = gappy_rows(rng)
    y[:, [7, 20]] += 5
    options |= {"loss": loss, "scale": scale, "stderr": True, "residuals": True, "max_iter": 500}
    fit = hh.fit_curve(parabola, X, y, [1, 1, 1], **options)
    expected = hh.fit_robust(DESIGN, y, **options)
    for field in ("coef", "rss", "scale", "stderr", "robust_weights"):
        ours, theirs = getattr(fit, field), getattr(expected, field)
        assert_allclose(ours, theirs, rtol=1e-4, atol=2e-5, err_msg=field)


@pytest.mark.parametrize("noise", [0, 0.02])
@pytest.mark.parametrize("outlier", [30, 1e6, 1e37])
@pytest.mark.parametrize("loss", ["huber", "bisquare", "cauchy"])
def test_outliers_of_any_size(loss, outlier, noise):
    y, starts, truth = make_batch(peak, 10, factor=1.05, noise=noise)
    y[:, [0, 29]] = outlier
    fit = hh.fit_curve(peak, X, y, starts, loss=loss)
    assert fit.converged.all()
    assert_allclose(fit.coef, truth, atol=3 * noise + 1e-7)


@pytest.mark.parametrize("jac", [None, decay_slopes])
def test_weights_and_covariance_as_in_scipy(isa, rng, jac):
    y, starts, _ = make_batch(decay, 5)
    sigma = rng.uniform(0.5, 2, 32)
    fit = hh.fit_curve(decay, X, y, starts, jac=jac, weights=sigma**-2, cov=True)
    for i in range(5):
        coef, cov = scipy_fit(decay, X, y[i], starts[i], sigma=sigma, **TIGHT)
        assert_allclose(fit.coef[i], coef, rtol=1e-6)
        assert_allclose(fit.cov[i], cov, rtol=1e-4)


@pytest.mark.parametrize("jac", [None, decay_slopes])
def test_bounds_hold_at_every_call_and_at_the_answer(isa, jac):
    def watched(x, *coef):
        assert all(((lower[j] <= p) & (p <= upper[j])).all() for j, p in enumerate(coef))
        return decay(x, *coef)

    lower, upper = np.array([0, 1.5, 0.5]), np.array([3.5, 3, np.inf])
    y, starts, _ = make_batch(decay, 24, factor=2)
    fit = hh.fit_curve(watched, X, y, starts, jac=jac, bounds=(lower, upper), stderr=True)
    assert fit.converged.all()
    assert_array_equal(fit.rank, 3)
    assert (fit.stderr > 0).all()
    for series, coef in zip(y, fit.coef, strict=True):
        expected = scipy.optimize.least_squares(
            lambda p, y=series: decay(X, *p) - y, [2, 2, 1], bounds=(lower, upper), **TIGHT
        )
        assert_allclose(coef, expected.x, rtol=1e-5)
        on_bound = (coef == lower) | (coef == upper)
        assert_array_equal(on_bound, np.minimum(expected.x - lower, upper - expected.x) < 1e-8)


def test_stiff_weights_give_the_right_answer_or_say_that_they_do_not():
    y, starts, _ = make_batch(decay, 1)
    weights = np.ones((6, 32))
    weights[:, 0] = [1e8, 1e11, 1e13, 1e16, 1e24, 1e40]
    with pytest.warns(hh.ConvergenceWarning):
        fit = hh.fit_curve(decay, X, y, starts, weights=weights)
    assert fit.converged[:2].all()
    assert_allclose(fit.coef[fit.converged] / fit.coef[0], 1, rtol=1e-4)


def test_equal_bounds_fix_a_parameter(isa):
    y, starts, truth = make_batch(decay, 9)
    lower, upper = np.full((9, 3), -np.inf), np.full((9, 3), np.inf)
    lower[:, 1] = upper[:, 1] = truth[:, 1]
    fit = hh.fit_curve(decay, X, y, starts, bounds=(lower, upper), stderr=True, cov=True)
    design = np.stack([np.exp(-X / truth[:, 1:2]), np.ones((9, 32))], axis=-1)
    expected = hh.fit(design, y, stderr=True)
    assert_array_equal(fit.coef[:, 1], truth[:, 1])
    assert_array_equal(fit.rank, 2)
    assert not (fit.stderr[:, 1].any() or fit.cov[:, 1].any() or fit.cov[:, :, 1].any())
    assert_allclose(fit.coef[:, ::2], expected.coef, rtol=1e-6)
    assert_allclose(fit.stderr[:, ::2], expected.stderr, rtol=1e-6)
    fixed = hh.fit_curve(decay, X, y, starts, bounds=(truth, truth))
    assert fixed.converged.all()
    assert_array_equal(fixed.coef, truth)


def test_the_shapes_that_the_model_gets(rng):
    def model(x, a, k):
        t, own, gain = x
        assert t.shape == (32,)
        assert a.shape == k.shape == gain.shape == (len(own), 1)
        return gain * a * np.exp(-k * t) + own

    own, gain = rng.normal(size=(3, 1, 32)), rng.uniform(1, 2, (5, 1))
    fit = hh.fit_curve(model, (X, own, gain), gain * 2 * np.exp(-X / 2) + own, 1)
    assert_allclose(fit.coef, np.broadcast_to([2, 0.5], (3, 5, 2)), rtol=1e-10)


def test_axis_types_and_masks(rng):
    y, starts, _ = make_batch(decay, 12)
    counts, mask = np.round(y * 1000), rng.random(y.shape) < 0.1
    options = {"nan_policy": "omit", "residuals": True}
    expected = hh.fit_curve(decay, X, np.where(mask, np.nan, counts), starts, **options)
    cube = np.ma.array(counts.astype(">i2"), mask=mask).T.reshape(32, 3, 4)
    fit = hh.fit_curve(decay, list(X), cube, starts.reshape(3, 4, 3), axis=0, **options)
    assert_array_equal(fit.coef.reshape(12, 3), expected.coef)
    assert_array_equal(fit.residuals.reshape(32, 12).T, expected.residuals)


def test_systems_that_cannot_start():
    y, starts, _ = make_batch(decay, 6)
    x = np.tile(X, (6, 1))
    x[1, 3], y[2, 3], y[3, 2:], starts[4, 0], starts[5, 1] = np.nan, np.nan, np.nan, np.nan, 0
    with pytest.warns(hh.ConvergenceWarning, match="1 could not start"):
        fit = hh.fit_curve(decay, x, y, starts, stderr=True)
    assert_array_equal(fit.converged, [True] + [False] * 5)
    assert np.isnan([fit.coef[1:], fit.stderr[1:]]).all()
    assert not fit.iterations[1:].any()
    with pytest.warns(hh.ConvergenceWarning, match="1 could not start"):
        omitted = hh.fit_curve(decay, x, y, starts, nan_policy="omit", min_rows=3)
    assert_array_equal(omitted.converged, [True] * 3 + [False] * 3)
    assert_array_equal(omitted.nobs, [32, 31, 31, 2, 32, 32])
    with pytest.raises(ValueError, match="nan_policy is 'raise'"):
        hh.fit_curve(decay, x, y, starts, nan_policy="raise")


@pytest.mark.parametrize("shape", [(0, 32), (3, 0)])
def test_nothing_to_fit(shape):
    fit = hh.fit_curve(decay, X[: shape[1]], np.empty(shape), [1, 1, 1], residuals=True)
    assert fit.coef.shape == (shape[0], 3)
    assert np.isnan(fit.coef).all()
    assert fit.residuals.shape == shape


def test_long_series_and_many_parameters(rng):
    def waves(x, rate, *heights):
        return sum(h * np.cos(j * x) for j, h in enumerate(heights)) * np.exp(-rate * x)

    x, truth = np.linspace(0, 3, 20_000), rng.uniform(1, 2, 20)
    assert_allclose(hh.fit_curve(waves, x, waves(x, *truth), np.ones(20)).coef, truth, rtol=1e-7)


def test_threads_and_progress_change_no_bit(monkeypatch):
    def watched(x, *coef):
        callers.add(threading.get_ident())
        return decay(x, *coef)

    def listen(done, total):
        reports.append((done, total, threading.get_ident()))

    y, starts, _ = make_batch(decay, 900)
    y[::9] = np.nan
    whole = hh.fit_curve(decay, X, y, starts, evaluate="blocks")
    monkeypatch.setattr("householder._runtime.blocks._BLOCK_BYTES", 200_000)
    for workers in (None, 3):
        callers, reports = set(), []
        fit = hh.fit_curve(
            watched, X, y, starts, evaluate="blocks", workers=workers, progress=listen
        )
        assert_array_equal(fit.coef, whole.coef)
        assert (callers == {threading.get_ident()}) == (workers is None)
        assert reports == sorted(set(reports))
        assert reports[-1] == (900, 900, threading.get_ident())


def test_memory_does_not_grow_with_the_batch():
    y, starts, _ = make_batch(decay, 1)
    batch = np.broadcast_to(y.astype(np.float32), (40_000, 32))
    tracemalloc.start()
    try:
        fit = hh.fit_curve(decay, X, batch, starts, stderr=True, tol=0.5)
        results, most = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert fit.converged.all()
    assert most - results < 20e6
