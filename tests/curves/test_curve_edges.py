"""The search at the edges of a model: faint starts, infinite slopes, noise and saddles."""

import math
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support.curves import X, decay, logistic, make_batch, peak

import householder as hh

both_ways = pytest.mark.parametrize("evaluate", ["traced", "blocks"])


@both_ways
@pytest.mark.parametrize("unit", [1e3, 1e6, 1e12])
@pytest.mark.parametrize("model", [decay, logistic])
def test_a_start_of_ones_fits_data_of_any_size(evaluate, model, unit):
    y, starts, _ = make_batch(model, 20)
    fit = hh.fit_curve(model, X, y * unit, np.ones(3), evaluate=evaluate)
    assert fit.converged.all()
    assert_allclose(fit.rss, hh.fit_curve(model, X, y, starts).rss * unit**2, rtol=1e-9)
    assert fit.iterations.mean() < 30


@both_ways
def test_a_minimum_on_a_bound_where_the_slope_is_infinite(isa, evaluate):
    y = 5 - X + np.cos(3 * X)
    bounds = [-np.inf, 0], np.inf
    fit = hh.fit_curve(
        lambda x, a, b: a + np.sqrt(b) * x, X, y, 1, bounds=bounds, evaluate=evaluate
    )
    assert fit.converged
    assert fit.coef[1] == 0
    assert_allclose(fit.coef[0], y.mean(), atol=1e-5)


@both_ways
def test_a_start_on_a_bound_where_the_slope_is_infinite(isa, evaluate):
    fit = hh.fit_curve(
        lambda x, a, b: a + np.sqrt(b) * x, X, 1 + 2 * X, 0, bounds=(0, np.inf), evaluate=evaluate
    )
    assert fit.converged
    assert_allclose(fit.coef, [1, 4], rtol=1e-9)


@both_ways
def test_a_start_on_a_saddle(evaluate):
    fit = hh.fit_curve(lambda x, a, b: a + b**2 * x, X, 1 + 4 * X, [0, 0], evaluate=evaluate)
    assert fit.converged
    assert_allclose(np.abs(fit.coef), [1, 2], rtol=1e-9)


@pytest.mark.parametrize("noise", [1e-12, 1e-10, 1e-8])
def test_a_model_whose_noise_its_type_does_not_show(noise):
    def noisy(x, *coef):
        values = decay(x, *coef)
        return values * (1 + noise * np.sin(1e15 * values))

    y, starts, _ = make_batch(decay, 20)
    expected = hh.fit_curve(decay, X, y, starts, stderr=True)
    fit = hh.fit_curve(noisy, X, y, starts, stderr=True, evaluate="blocks")
    assert fit.converged.all()
    assert (np.abs(fit.coef - expected.coef) < 0.01 * expected.stderr).all()
    assert_allclose(fit.stderr, expected.stderr, rtol=1e-3)


def test_a_parameter_that_the_model_rounds_to_single_precision():
    def rounded(x, height, center, width, base):
        return peak(x, height, np.asarray(center, np.float32), width, base)

    y, starts, _ = make_batch(peak, 20)
    expected = hh.fit_curve(peak, X, y, starts, stderr=True)
    fit = hh.fit_curve(rounded, X, y, starts)
    assert_array_equal(fit.rank, 4)
    assert (np.abs(fit.coef - expected.coef) < 0.01 * expected.stderr).all()


def test_a_step_on_which_the_math_module_overflows(rng):
    def counts(times, height, rate):
        return [height * math.exp(-rate * time) for time in times]

    t = np.linspace(0, 3, 16)
    y = rng.poisson(70 * np.exp(-0.7 * t))
    fit = hh.fit_curve(counts, t, y, [1, 5], evaluate="single")
    expected = hh.fit_curve(lambda t, h, k: h * np.exp(-k * t), t, y, [70, 0.7])
    assert fit.converged
    assert_allclose(fit.coef, expected.coef, rtol=1e-5)
    with pytest.raises(OverflowError):
        hh.fit_curve(counts, t, y, [1, -500], evaluate="single")


@both_ways
@pytest.mark.parametrize("max_iter", [1, 7, 300, 301, 650])
def test_all_tries_share_max_iter(evaluate, max_iter):
    """The least sum of squares lies far along a narrow, curved valley."""
    x = np.arange(50.0, 130, 5)

    def steep(x, a, b, c):
        return a * np.exp(b / (x + c))

    y = steep(x, 0.0056, 6181, 345)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hh.ConvergenceWarning)
        fit = hh.fit_curve(steep, x, y, [2, 4e5, 25e3], max_iter=max_iter, evaluate=evaluate)
    assert fit.iterations <= max_iter
    assert fit.converged == (fit.rss < 1e-10)
    assert fit.converged or fit.iterations == max_iter
