"""Curves whose parameters or values have few digits to spare."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support.curves import decay, scipy_fit, sum_of_squares

import householder as hh

both_ways = pytest.mark.parametrize("evaluate", ["traced", "blocks"])


def lorentzian(x, height, center, width, base):
    return height * width**2 / ((x - center) ** 2 + width**2) + base


@both_ways
@pytest.mark.parametrize("loss", [None, "huber", "bisquare"])
@pytest.mark.parametrize(("origin", "width"), [(1.7e9, 1e-3), (1.7e9, 1e-4), (4.29e14, 100)])
def test_a_line_only_some_hundred_ulps_wide(rng, evaluate, loss, origin, width):
    x = origin + np.linspace(-5, 5, 200) * width
    y = lorentzian(x - origin, 1, 0.1 * width, width, 0.1) + rng.normal(0, 0.01, (10, 200))
    start, shift = np.array([0.8, 0, 1.3 * width, 0]), [0, origin, 0, 0]
    near = hh.fit_curve(lorentzian, x - origin, y, start, loss=loss, stderr=True)
    far = hh.fit_curve(lorentzian, x, y, start + shift, loss=loss, evaluate=evaluate)
    assert far.converged.all()
    allowed = 0.3 * near.stderr + np.spacing(shift)
    assert (np.abs(far.coef - shift - near.coef) <= allowed).all()


@both_ways
@pytest.mark.parametrize("options", [{"loss": "huber"}, {"leverage": True}], ids=str)
def test_errors_on_a_high_base(rng, evaluate, options):
    t = np.linspace(0, 10, 200)
    y = decay(t, 2, 2, 0) + rng.normal(0, 0.01, 200)
    expected = hh.fit_curve(decay, t, y, [1, 1, 0], stderr=True, **options)
    fit = hh.fit_curve(decay, t, y + 1e8, [1, 1, 1e8], stderr=True, evaluate=evaluate, **options)
    assert fit.rank == 3
    assert_allclose(fit.stderr, expected.stderr, rtol=1e-2)


@pytest.mark.parametrize("rows", [40, 2000])
def test_noise_of_some_tens_of_ulps_is_not_rounding(rng, rows):
    t, base = np.linspace(0, 10, rows), 4.29e14
    y = decay(t, 100, 2, base) + rng.normal(0, 3, (10, rows))
    expected = hh.fit_curve(decay, t, y - base, [50, 1, 0], stderr=True)
    fit = hh.fit_curve(decay, t, y, [50, 1, base], stderr=True)
    assert_allclose(fit.stderr, expected.stderr, rtol=0.05)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hh.ConvergenceWarning)
        blocks = hh.fit_curve(decay, t, y, [50, 1, base], evaluate="blocks")
    assert (blocks.rss < 1.05 * expected.rss)[blocks.converged].all()


@both_ways
def test_a_series_of_zeros_has_no_significant_height(rng, evaluate):
    t, starts = np.linspace(0, 10, 100), rng.uniform(0.5, 3, (50, 3))
    fit = hh.fit_curve(decay, t, 0 * t, starts, stderr=True, evaluate=evaluate)
    assert fit.converged.all()
    assert not (fit.pvalues[:, 0] < 0.1).any()


@both_ways
@pytest.mark.parametrize("unit", [1e-200, 1e-120, 1e200])
def test_errors_in_any_unit(rng, evaluate, unit):
    t, units = np.linspace(0, 10, 50), np.array([unit, 1, unit])
    y = decay(t, 2, 2, 1) + rng.normal(0, 0.01, 50)
    fit = hh.fit_curve(decay, t, y * unit, units, stderr=True, evaluate=evaluate)
    assert_allclose(fit.stderr / units, hh.fit_curve(decay, t, y, 1, stderr=True).stderr, rtol=1e-4)


def test_differences_of_a_parabola_on_julian_days(rng):
    days = np.linspace(0, 10, 50)
    y = 0.05 * (days - 4) ** 2 + rng.normal(0, 0.03, 50)
    fit = hh.fit_curve(
        lambda t, a, b, c: a + b * t + c * t**2, 2460000 + days, y, 1, evaluate="blocks"
    )
    assert fit.rank == 3
    assert_allclose(fit.rss, hh.fit_poly(days, y, 2).rss, rtol=1e-2)


def test_two_rates_that_merge_at_the_minimum(rng):
    """The model is 0 / 0 there, so its values are noisy, and some searches stall."""

    def absorption(t, dose, ka, ke):
        return dose * ka / (ka - ke) * (np.exp(-ke * t) - np.exp(-ka * t))

    t = np.array([0.25, 0.5, 1, 2, 4, 6, 8, 12, 24])
    y = absorption(t, 10, 0.5, 0.35) + rng.normal(0, 0.3, (100, 9))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hh.ConvergenceWarning)
        fit = hh.fit_curve(absorption, t, y, [9, 1, 0.2])
    theirs = np.array([scipy_fit(absorption, t, series, [9, 1, 0.2])[0] for series in y])
    assert not (fit.rss > sum_of_squares(absorption, t, y, theirs) * (1 + 1e-5)).any()
    assert_allclose(fit.coef[~fit.converged, 1], fit.coef[~fit.converged, 2], rtol=1e-4)


@both_ways
def test_counts_that_meet_a_mean_of_zero_claim_only_a_minimum(rng, evaluate):
    t = np.linspace(0, 10, 40)
    counts, options = rng.poisson(decay(t, 20, 2, 0.1), (60, 40)), {"loss": "poisson"}
    with pytest.warns(hh.ConvergenceWarning, match="lower bound of 0"):
        fit = hh.fit_curve(decay, t, counts, [20, 2, 0.2], evaluate=evaluate, **options)
    eased = hh.fit_curve(decay, t, np.maximum(counts, 1e-2), [20, 2, 0.2], **options)
    deviance = hh.fit_curve(decay, t, counts, eased.coef, bounds=[eased.coef] * 2, **options).rss
    assert (fit.rss <= deviance + 1e-6)[fit.converged].all()
    bounded = hh.fit_curve(decay, t, counts, [20, 2, 0.2], bounds=(0, np.inf), **options)
    assert_array_equal(bounded.converged, True)
