"""Small curves that are easy to get wrong, in each way that their models can be evaluated."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import interp1d
from support.curves import peak, scipy_fit
from support.everyday_models import circle, kink, line, michaelis_menten, two_lorentzians

import householder as hh

every_way = pytest.mark.parametrize("evaluate", [None, "traced", "blocks", "single"])


def fit_and_warnings(*arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return hh.fit_curve(*arguments, **options), [str(one.message) for one in caught]


def assert_as_scipy(fit, model, x, y, start):
    """Each series is within a hundredth of a standard error of `curve_fit`'s answer."""
    assert fit.converged.all()
    for coef, series in zip(fit.coef, y, strict=True):
        expected, cov = scipy_fit(model, x, series, start, ftol=1e-13, xtol=1e-13)
        assert (np.abs(coef - expected) < 0.01 * np.sqrt(np.diag(cov))).all(), (coef, expected)


@every_way
def test_a_line_on_unix_time(rng, evaluate):
    t = 1.7e9 + 60 * np.arange(100)
    slopes = np.array([1e-6, -3e-5, 1e-4, 2e-3, 0.5])
    y = 20 + slopes[:, None] * (t - t[0]) + rng.normal(0, 0.1, (len(slopes), len(t)))
    fit = hh.fit_curve(line, t, y, [1, 1], evaluate=evaluate)
    expected = hh.fit_poly(t, y, 1, stderr=True)
    assert fit.converged.all()
    assert (np.abs(fit.coef - expected.coef) < 0.01 * expected.stderr).all()
    assert_allclose(fit.rss, expected.rss, rtol=1e-6)


@every_way
@pytest.mark.parametrize("origin", [0, 1600])
def test_a_doublet_takes_few_steps_wherever_it_lies(evaluate, origin):
    x, shift = np.linspace(-100, 100, 101) + origin, np.array([0, origin, 0, 0, origin, 0])
    truth, start = np.array([900, -5, 14, 160, 18, 10]), np.array([600, -20, 15, 100, 22, 12])
    y = two_lorentzians(x, *truth + shift)
    fit = hh.fit_curve(two_lorentzians, x, y, start + shift, evaluate=evaluate)
    assert fit.converged
    assert fit.iterations < 50
    assert_allclose(fit.coef - shift, truth, rtol=1e-8)


@every_way
def test_a_doublet_does_not_become_two_huge_peaks_that_cancel(evaluate):
    x, truth = np.linspace(-100, 100, 101), [900, 11, 14, 160, 35, 10]
    y, start = two_lorentzians(x, *truth), [600, -3, 15, 100, 37, 12]
    fit = hh.fit_curve(two_lorentzians, x, y, start, evaluate=evaluate)
    assert fit.converged
    assert fit.rank == 6
    assert_allclose(fit.coef, truth, rtol=1e-8)


@every_way
@pytest.mark.parametrize("origin", [0, 500, 1.7e9])
def test_a_peak_no_higher_than_its_noise(rng, evaluate, origin):
    x, count = np.linspace(-5, 5, 64), 20 if evaluate == "single" else 200
    y = peak(x, 1, 0, 1, 0) + rng.normal(size=(count, len(x)))
    fit = hh.fit_curve(peak, x + origin, y, [1, origin, 1, 0], evaluate=evaluate)
    assert fit.converged.all()
    at_zero = hh.fit_curve(peak, x, y, [1, 0, 1, 0])
    assert np.isclose(fit.rss, at_zero.rss, rtol=1e-6).mean() >= 0.95


@every_way
def test_a_narrow_line_whose_model_returns_single_precision(rng, evaluate):
    def single_peak(x, height, center, width, base):
        return peak(x, height, center, width, base).astype(np.float32)

    x, centers = np.linspace(6560, 6566, 61), np.linspace(6562.7, 6563.3, 20)[:, None]
    y = peak(x, 10, centers, 0.5, 1) + rng.normal(0, 0.05, (len(centers), len(x)))
    start = [8, 6563.1, 0.6, 0.8]
    fit = hh.fit_curve(single_peak, x, y, start, evaluate=evaluate)
    assert_as_scipy(fit, peak, x, y, start)


@every_way
@pytest.mark.parametrize("n", [224, 300])
def test_hundreds_of_parameters(rng, evaluate, n):
    x = (np.arange(n + 40) + 0.5) / (n + 40)
    waves = np.cos(np.pi * np.arange(n - 1)[:, None] * x)

    def series(x, first, *others):
        return np.exp(first) * np.cos(np.pi * n * x) + sum(map(np.multiply, others, waves))

    truth = rng.uniform(0.5, 1, (2, n))
    y = series(x, *truth.T[..., None])
    fit = hh.fit_curve(series, x, y, np.full(n, 0.75), evaluate=evaluate)
    assert fit.converged.all()
    assert (fit.rank == n).all()
    assert_allclose(fit.coef, truth, rtol=1e-8)


@every_way
def test_a_robust_line_through_mostly_zeros(evaluate):
    x, y = [0, 0, 0, 1, 2], [0, 0, 0, 2, 4]
    fit = hh.fit_curve(lambda x, a: a * x, x, y, [1], loss="huber", evaluate=evaluate)
    assert fit.converged
    assert_allclose(fit.coef, [2], rtol=1e-8)


@every_way
def test_a_robust_peak_on_a_long_base_of_zeros(evaluate):
    def bare_peak(x, height, center, width):
        return peak(x, height, center, width, 0)

    x = np.arange(400.0)
    y = bare_peak(x, 5, 50, 2)
    assert np.median(y) == 0
    fit = hh.fit_curve(bare_peak, x, y, [4, 49, 2.4], loss="huber", evaluate=evaluate)
    assert fit.converged
    assert_allclose(fit.coef, [5, 50, 2], rtol=1e-6)


@every_way
def test_a_start_on_a_bound_where_the_model_is_not_finite(evaluate):
    x = np.arange(8.0)
    y = michaelis_menten(x, 3, 2)
    fit = hh.fit_curve(michaelis_menten, x, y, [1, 0], bounds=(0, np.inf), evaluate=evaluate)
    assert fit.converged
    assert_allclose(fit.coef, [3, 2], rtol=1e-8)


@every_way
@pytest.mark.parametrize("truth", [(2, -1, 3), (0, 0, 1), (0.1, 0.7, 1e3)])
def test_an_exact_circle_as_a_residual(evaluate, truth):
    angle = np.linspace(0, 6, 20)
    points = truth[0] + truth[2] * np.cos(angle), truth[1] + truth[2] * np.sin(angle)
    fit = hh.fit_curve(circle, points, np.zeros(20), [0.5, 0.2, 2], evaluate=evaluate)
    assert fit.converged
    assert fit.rank == 3
    assert_allclose(fit.coef, truth, atol=1e-10 * truth[2])


@pytest.mark.parametrize("evaluate", [None, "blocks", "single"])
def test_a_template_that_ends_just_beyond_the_data(rng, evaluate):
    x, grid = np.linspace(-5, 5, 80), np.linspace(-5.01, 5.01, 400)
    template = interp1d(grid, peak(grid, 1, 3, 0.4, 0.2), "cubic")

    def stretched(x, a, s):
        return a * template(x * s)

    y = stretched(x, np.array([[1.3], [0.8], [1.1]]), np.array([[1.0005], [0.999], [1]]))
    y += rng.normal(0, 1e-4, y.shape)
    assert_as_scipy(
        hh.fit_curve(stretched, x, y, [1, 1], evaluate=evaluate), stretched, x, y, [1, 1]
    )


@every_way
def test_a_minimum_on_a_kink_is_not_blamed_on_max_iter(rng, evaluate):
    x = np.linspace(0, 10, 21)
    y = kink(x, 2, 5, 1) + rng.normal(0, 0.02, (10, len(x)))
    y[:, 10] -= 0.5  # a low point at the corner holds the corner there
    least = hh.fit(np.column_stack([np.abs(x - 5), np.ones_like(x)]), y).rss
    fit, messages = fit_and_warnings(kink, x, y, [1.5, 4.2, 0.5], evaluate=evaluate)
    assert len(messages) == (not fit.converged.all())
    assert all("stall" in message and "max_iter" not in message for message in messages)
    assert_allclose(fit.coef[:, 1], 5, atol=1e-3)
    assert_allclose(fit.rss[fit.converged], least[fit.converged], rtol=1e-6)


# Models that are written for one series

GRID = np.linspace(-5, 5, 41)


def normalised_peak(x, height, center, width):
    g = peak(x, 1, center, width, 0)
    return height * g / g.max()


def guarded_peak(x, area, center, sigma):
    """A peak in the manner of lmfit's, which keep their divisors from 0 with Python's `max`."""
    height = area / max(1e-15, np.sqrt(2 * np.pi) * sigma)
    return height * np.exp(-((1.0 * x - center) ** 2) / max(1e-15, 2 * sigma**2))


def blurred_peak(x, height, center, width):
    return np.convolve(peak(x, height, center, width, 0), [0.1, 0.2, 0.4, 0.2, 0.1], "same")


def summed_peaks(x, height, center, width):
    y = np.zeros_like(x)
    for share, offset in (1, 0), (0.3, 2):
        y += peak(x, share * height, center + offset, width, 0)
    return y


FOR_ONE_SERIES = [normalised_peak, guarded_peak, blurred_peak]
START = [1, 0, 1]


def noisy_series(model, rng):
    truth = rng.uniform([1, -0.6, 0.4], [3, 0.6, 1.2], (6, 3))
    return np.array([model(GRID, *coef) for coef in truth]) + rng.normal(0, 0.01, (6, len(GRID)))


@pytest.mark.parametrize("model", [*FOR_ONE_SERIES, summed_peaks])
def test_a_model_for_one_series_runs_singly(rng, model):
    y = noisy_series(model, rng)
    assert_as_scipy(hh.fit_curve(model, GRID, y, START, evaluate="single"), model, GRID, y, START)


@pytest.mark.parametrize("model", FOR_ONE_SERIES)
def test_falling_back_to_single_calls_warns_once(rng, model):
    y = noisy_series(model, rng)
    fit, messages = fit_and_warnings(model, GRID, y, START)
    assert len(messages) == 1
    assert "single" in messages[0]
    assert_as_scipy(fit, model, GRID, y, START)


@pytest.mark.parametrize("evaluate", ["traced", "blocks"])
@pytest.mark.parametrize("model", FOR_ONE_SERIES)
def test_a_way_that_cannot_run_the_model_refuses_it(rng, model, evaluate):
    with pytest.raises((TypeError, ValueError), match="evaluate="):
        hh.fit_curve(model, GRID, noisy_series(model, rng), START, evaluate=evaluate)


def test_a_sum_made_in_place(rng):
    y = noisy_series(summed_peaks, rng)
    fit, messages = fit_and_warnings(summed_peaks, GRID, y, START)
    assert len(messages) <= 1
    assert all("single" in message for message in messages)
    assert_as_scipy(fit, summed_peaks, GRID, y, START)
    # An x for each series gives the sum the shape of a block.
    fit = hh.fit_curve(summed_peaks, np.tile(GRID, (6, 1)), y, START, evaluate="blocks")
    assert_as_scipy(fit, summed_peaks, GRID, y, START)
