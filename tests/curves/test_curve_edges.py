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


def noisy_decay(noise):
    def noisy(x, *coef):
        values = decay(x, *coef)
        return values * (1 + noise * np.sin(1e15 * values))

    return noisy


@pytest.mark.parametrize("noise", [1e-12, 1e-10, 1e-8])
def test_a_model_whose_noise_its_type_does_not_show(noise):
    y, starts, _ = make_batch(decay, 20)
    expected = hh.fit_curve(decay, X, y, starts, stderr=True)
    fit = hh.fit_curve(noisy_decay(noise), X, y, starts, stderr=True, evaluate="blocks")
    assert fit.converged.all()
    assert (np.abs(fit.coef - expected.coef) < 0.01 * expected.stderr).all()
    assert_allclose(fit.stderr, expected.stderr, rtol=1e-3)


@pytest.mark.parametrize("noise", [1e-7, 1e-6, 1e-4])
def test_a_very_noisy_model_claims_only_a_minimum(noise):
    y, starts, _ = make_batch(decay, 100)
    expected = hh.fit_curve(decay, X, y, starts, stderr=True)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hh.ConvergenceWarning)
        fit = hh.fit_curve(noisy_decay(noise), X, y, starts, evaluate="blocks")
    assert (np.abs(fit.coef - expected.coef) < 0.05 * expected.stderr)[fit.converged].all()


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


@both_ways
@pytest.mark.parametrize("start", [0, 1])
@pytest.mark.parametrize("shift", [5, 5.5])
def test_an_infinite_slope_keeps_its_direction(isa, evaluate, shift, start):
    x = np.arange(1.0, 10)
    fit = hh.fit_curve(
        lambda x, p: np.sqrt(p) * x, x, x - shift, start, bounds=(0, np.inf), evaluate=evaluate
    )
    assert fit.converged
    assert_allclose(np.sqrt(fit.coef), x @ (x - shift) / (x @ x), rtol=1e-4)


@both_ways
@pytest.mark.parametrize(
    "model",
    [
        lambda x, a, b: a * np.where(abs(b - 1) < 1e-9, np.log(x), (x ** (1 - b) - 1) / (1 - b)),
        lambda x, a, b: a * np.where(b == 1, np.log(x), (x ** (1 - b) - 1) / (1 - b)),
        lambda x, a, b: a * np.exp(-np.where(b < 1, b, 1) * x),
    ],
)
def test_a_start_inside_a_guard(evaluate, model):
    x = np.linspace(0.5, 5, 24)
    fit = hh.fit_curve(model, x, model(x, 2, np.float64(0.6)), [1, 1], evaluate=evaluate)
    assert fit.converged
    assert_allclose(fit.coef, [2, 0.6], rtol=1e-9)


@both_ways
@pytest.mark.parametrize("start", [0, 1e-13])
def test_an_empty_bin_does_not_pin_a_mean_near_zero(isa, evaluate, start):
    x, counts = np.arange(10.0), [0, 9, 8, 10, 9, 11, 10, 9, 12, 11]
    fit, expected = (
        hh.fit_curve(
            lambda x, a, b: a + b * x, x, counts, p0, loss="poisson", bounds=(0, np.inf),
            evaluate=evaluate,
        )
        for p0 in ([start, 2], [5, 1])
    )  # fmt: skip
    assert fit.converged
    assert_allclose(fit.rss, expected.rss, rtol=1e-9)


@both_ways
def test_counts_whose_best_mean_is_zero_in_a_row(evaluate):
    """No bound says where that edge is."""
    x, counts = np.arange(10.0), np.array([0, 0, 0, 1, 2, 5, 6, 8, 12, 11])
    fit = hh.fit_curve(lambda x, a, b: a + b * x, x, counts, 1, loss="poisson", evaluate=evaluate)
    assert fit.converged
    assert_allclose(fit.coef, [0, counts.sum() / x.sum()], atol=1e-5)


@both_ways
@pytest.mark.parametrize("loss", [None, "huber"])
def test_more_steps_never_give_a_worse_answer(evaluate, loss):
    x, found = np.linspace(0, 1, 9), []
    for max_iter in (299, 300, 301, 399, 600, 601):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", hh.ConvergenceWarning)
            options = {"loss": loss, "max_iter": max_iter, "evaluate": evaluate}
            found += [hh.fit_curve(lambda x, a: np.exp(a * x), x, np.exp(x), 650, **options).coef]
    assert (np.diff(np.abs(np.ravel(found) - 1)) <= 1e-6).all()


@both_ways
def test_a_huge_start_does_not_make_a_residual_pass_for_zero(evaluate):
    fit = hh.fit_curve(lambda x, a: a * x + np.sin(x), X, 0 * X, 1e120, evaluate=evaluate)
    assert_allclose(fit.coef, -X @ np.sin(X) / (X @ X), rtol=1e-5)


def test_a_loss_that_rejects_every_row_has_not_converged():
    y, starts, _ = make_batch(decay, 1)
    with pytest.warns(hh.ConvergenceWarning):
        fit = hh.fit_curve(decay, X, y, starts, loss="bisquare", scale=1e-20, max_iter=3)
    assert not fit.converged.any()


@both_ways
def test_hundreds_of_parameters_beside_a_bound(rng, evaluate):
    n, x = 224, (np.arange(260) + 0.5) / 260
    waves = np.cos(np.pi * np.arange(n)[:, None] * x)
    y = rng.normal(2, 1, n) @ waves

    def series(x, *heights):
        return sum(height * wave for height, wave in zip(heights, waves, strict=True))

    fit = hh.fit_curve(series, x, y, np.ones(n), bounds=(0, np.inf), evaluate=evaluate)
    assert fit.converged
    assert_allclose(fit.coef, hh.nnls(waves.T, y)[0], atol=1e-6)


@both_ways
@pytest.mark.parametrize("angle", [0, 0.3])
def test_an_ellipse_that_starts_round_keeps_its_angle_small(rng, evaluate, angle):
    def ellipse(grid, height, long, short, theta):
        u = grid[0] * np.cos(theta) + grid[1] * np.sin(theta)
        v = grid[1] * np.cos(theta) - grid[0] * np.sin(theta)
        return height * np.exp(-0.5 * ((u / long) ** 2 + (v / short) ** 2))

    grid = tuple(np.indices((11, 11)).reshape(2, -1) - 5.0)
    truth = rng.uniform([50, 1.8, 1, 0.1], [100, 2.5, 1.4, 1.4], (30, 4))
    y = ellipse(grid, *truth.T[..., None]) + rng.normal(0, 0.4, (30, 121))
    fit = hh.fit_curve(ellipse, grid, y, [80, 1.5, 1.5, angle], evaluate=evaluate)
    assert np.abs(fit.coef[:, 3]).max() < 1e6
    assert_allclose(fit.rss, hh.fit_curve(ellipse, grid, y, truth).rss, rtol=1e-8)


@both_ways
@pytest.mark.parametrize("fill", [1e20, 9.97e36])
@pytest.mark.parametrize("loss", ["bisquare", "cauchy"])
def test_fill_values_in_the_first_rows_capture_no_decay(evaluate, loss, fill):
    y, starts, _ = make_batch(decay, 20)
    expected = hh.fit_curve(decay, X[2:], y[:, 2:], starts, loss=loss, stderr=True)
    y[:, :2] = fill
    fit = hh.fit_curve(decay, X, y, starts, loss=loss, evaluate=evaluate)
    assert fit.converged.all()
    assert (np.abs(fit.coef - expected.coef) < expected.stderr).all()


@both_ways
def test_counts_whose_background_starts_at_zero(rng, evaluate):
    counts = rng.poisson(peak(X, 30, 5, 0.5, 2), (10, len(X)))
    options = {"loss": "poisson", "bounds": (0, np.inf), "evaluate": evaluate}
    fit = hh.fit_curve(peak, X, counts, [30, 5, 0.15, 0], **options)
    assert fit.converged.all()
    assert_allclose(fit.rss, hh.fit_curve(peak, X, counts, [30, 5, 0.5, 2], **options).rss)


@both_ways
def test_a_damping_that_starts_on_its_bound_of_zero(rng, evaluate):
    def resonance(w, height, w0, damping):
        return height / np.sqrt((w0**2 - w**2) ** 2 + (damping * w) ** 2)

    w, truth = np.linspace(1, 9, 40), rng.uniform([10, 4.6, 0.4], [30, 5.4, 1], (50, 3))
    y = resonance(w, *truth.T[..., None]) + rng.normal(0, 0.04, (50, 40))
    fit = hh.fit_curve(resonance, w, y, [1, 5, 0], bounds=(0, np.inf), evaluate=evaluate)
    assert_allclose(fit.rss, hh.fit_curve(resonance, w, y, truth).rss, rtol=1e-8)


@both_ways
def test_a_height_that_falls_to_its_bound_before_its_peak_is_found(rng, evaluate):
    def line(x, area, center, width, base):
        return area / ((x - center) ** 2 + width**2) + base

    truth = rng.uniform([2, 3, 0.4, 0.5], [8, 7, 1.2, 2], (50, 4))
    y = line(X, *truth.T[..., None]) + rng.normal(0, 0.08, (50, len(X)))
    fit = hh.fit_curve(line, X, y, 1, bounds=(0, np.inf), evaluate=evaluate)
    assert np.isclose(fit.rss, hh.fit_curve(line, X, y, truth).rss).mean() >= 0.9


@both_ways
def test_the_errors_of_counts_do_not_jump_at_a_mean_of_zero(evaluate):
    x, counts = np.arange(8.0), [0, 2, 4, 7, 9, 12, 14, 16]
    options = {"loss": "poisson", "bounds": (0, np.inf), "stderr": True, "evaluate": evaluate}
    fit = hh.fit_curve(lambda x, a, b: a + b * x, x, counts, 1, **options)
    assert fit.coef[0] == 0
    assert_allclose(fit.stderr[1], np.sqrt(fit.coef[1] / x.sum()), rtol=1e-5)


@pytest.mark.parametrize("evaluate", ["traced", "blocks", "single"])
@pytest.mark.parametrize("base", [0, 1, 100])
@pytest.mark.parametrize("unit", [1e14, 1e18, 1e60])
def test_a_base_that_starts_below_the_rounding_of_the_values(evaluate, base, unit):
    y, starts, _ = make_batch(decay, 4)
    expected = hh.fit_curve(decay, X, y, starts, stderr=True)
    units = np.array([unit, 1, unit])
    starts = starts * units * [1, 1, 0] + [0, 0, base]
    fit = hh.fit_curve(decay, X, y * unit, starts, stderr=True, evaluate=evaluate)
    assert fit.converged.all()
    assert (np.abs(fit.coef / units - expected.coef) < 0.01 * expected.stderr).all()
    assert_allclose(fit.stderr / units, expected.stderr, rtol=1e-3)


@both_ways
@pytest.mark.parametrize("start", [0, 1, 2, 0.5, -1])
@pytest.mark.parametrize("unit", [1e-19, 1e-34, 1e-100])
def test_a_slope_whose_start_says_nothing_of_its_units(evaluate, start, unit, rng):
    y = 3 + 2 * X + rng.normal(0, 0.1, (3, len(X)))
    fit = hh.fit_curve(lambda x, a, b: a + b * x, X * unit, y, [start, start], evaluate=evaluate)
    assert fit.converged.all()
    assert_allclose(fit.coef * [1, unit], hh.fit_poly(X, y, 1).coef, rtol=1e-6)


@both_ways
@pytest.mark.parametrize("start", [1, 2, 0.5])
@pytest.mark.parametrize("unit", [1e9, 1e19])
def test_a_decay_that_its_start_has_ended_before_the_first_row(evaluate, start, unit, rng):
    t = np.linspace(1, 9, 40)
    y = decay(t, 3, 3, 1) + rng.normal(0, 0.05, (3, len(t)))
    fit = hh.fit_curve(decay, t * unit, y, [start] * 3, evaluate=evaluate)
    assert fit.converged.all()
    assert_allclose(fit.coef / [1, unit, 1], hh.fit_curve(decay, t, y, [3, 3, 1]).coef, rtol=1e-5)


@pytest.mark.parametrize("evaluate", ["blocks", "single"])
def test_a_divisor_that_starts_far_too_large(evaluate, rng):
    y = 3 + 2 * X + rng.normal(0, 0.1, (3, len(X)))
    fit = hh.fit_curve(lambda x, a, b: a + x / b, X * 1e-19, y, [2, 2], evaluate=evaluate)
    assert fit.converged.all()
    assert_allclose(1e-19 / fit.coef[:, 1], hh.fit_poly(X, y, 1).coef[:, 1], rtol=1e-6)


def test_a_model_may_refuse_the_search_for_the_size_of_an_idle_parameter(rng):
    def guarded(x, a, idle):
        if np.any(np.abs(idle) > 10):
            raise ValueError("out of range")
        return a * x

    y = 2 * X + rng.normal(0, 0.1, (3, len(X)))
    fit = hh.fit_curve(guarded, X, y, [1, 0], evaluate="blocks")
    assert fit.converged.all()
    assert_array_equal(fit.rank, 1)
    assert_allclose(fit.coef[:, :1], hh.fit(X[:, None], y).coef, rtol=1e-6)
