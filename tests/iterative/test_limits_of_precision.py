"""Iterative fits whose data are at the limits of their type: raw years, and the largest fills."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import householder as hh


def filled_line(real, fill):
    t = np.arange(72.0)
    y = (20 + 0.25 * t + np.random.default_rng(0).normal(size=(3, 72))).astype(real)
    y[0, [7, 20, 33]], y[2, 5] = fill, np.inf
    return np.column_stack([np.ones(72), 2000 + t / 12]).astype(real), y


@pytest.mark.parametrize("fill", [9.97e36, -3.4028235e38])
@pytest.mark.parametrize("loss", ["huber", "bisquare"])
def test_a_start_that_overflows_single_precision(loss, fill):
    a, y = filled_line(np.float32, fill)
    fit = hh.fit_robust(a, y, loss=loss)
    assert fit.converged.tolist() == [True, True, False]
    assert_allclose(fit.coef, hh.fit_robust(np.float64(a), y, loss=loss).coef, rtol=1e-4)
    assert_allclose(hh.fit_robust(a, y[0], loss=loss).coef[1], 0.25 * 12, rtol=0.05)


def test_a_start_that_overflows_double_precision_is_counted():
    with pytest.warns(hh.ConvergenceWarning, match="1 of 3.*1 stalled.*fill values"):
        fit = hh.fit_robust(*filled_line(np.float64, 1.797e308))
    assert fit.converged.tolist() == [False, True, False]


@pytest.mark.parametrize("batch", [(), (2, 3)])
def test_a_bounded_parabola_in_raw_years(batch):
    x = 1990 + np.arange(360) / 12
    y = 0.01 * (x - 2005) ** 2 + 0.1 * np.random.default_rng(0).normal(size=(*batch, 360))
    a, y = np.float32(np.vander(x, 3, increasing=True)), np.float32(y)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hh.ConvergenceWarning)
        fit = hh.fit_bounded(a, y, -np.inf, leverage=True)
    best = hh.fit(np.float64(a), y)
    assert_allclose(fit.coef, best.coef, rtol=1e-6)
    assert_allclose(fit.rss, best.rss, rtol=0.01)
    assert_allclose(fit.leverage.sum(-1), 3, rtol=0.02)


@pytest.mark.parametrize("options", [{}, {"ridge": [0, 0, 0.5]}, {"nan_policy": "omit"}], ids=str)
def test_bounded_fits_that_forget_beside_raw_years(options):
    t = np.arange(60)
    a = np.float32(np.column_stack([np.ones(60), 1990 + t / 12, np.sin(0.52 * t)]))
    y = np.float32(0.01 * t + np.random.default_rng(0).normal(size=(100, 60)))
    if "nan_policy" in options:
        y[::2, 57] = np.nan
    options = {"weights": 0.5 ** t[::-1], **options}
    fit, best = hh.fit_bounded(a, y, -np.inf, **options), hh.fit(np.float64(a), y, **options)
    assert fit.converged.all()
    assert_allclose(fit.rss, best.rss, rtol=2e-3)
    y[1:] = 0
    assert_array_equal(hh.fit_bounded(a, y, -np.inf, **options).coef[0], fit.coef[0])


def test_columns_that_differ_by_rounding_stay_dependent(rng):
    x = rng.normal(size=500)
    a = np.float32(np.column_stack([np.ones(500), x, x / 3]))
    fit = hh.fit_bounded(a, np.float32(x + rng.normal(size=(50, 500))), -np.inf)
    assert fit.converged.all()
    assert (fit.rank == 2).all()


@pytest.mark.parametrize("years", [12, 16, 20, 24])
def test_a_nearly_dependent_column_leaves_its_bound(isa, years):
    x = 1990 + np.arange(360) * years / 360
    a = np.float32(np.vander(x, 3, increasing=True) * [1, -1, 1])
    y = np.float32(0.03 * (x - x.mean()) ** 2 + 0.1 * np.random.default_rng(0).normal(size=360))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hh.ConvergenceWarning)
        rss, rnorm = hh.fit_bounded(a, y).rss, hh.nnls(a, y)[1]
    least = hh.fit(np.float64(a), y).rss
    assert_allclose(rss, least, rtol=0.05)
    assert rnorm**2 < 2 * least  # without the column it is over ten times as much


@pytest.mark.parametrize("seed", [90, 286, 555])
def test_a_pivot_that_graded_rows_drop_as_rounding(isa, seed):
    rng = np.random.default_rng(seed)
    a = np.exp(-np.linspace(10, 320, 32)[:, None] / np.geomspace(10, 2000, 33))
    lower = np.where(rng.random(33) < 1 / 3, -np.inf, 0)
    upper = np.where(rng.random(33) < 0.5, np.inf, rng.uniform(0, 300, 33))
    y, weights = 280 + rng.normal(size=32), 10 ** rng.uniform(-4, 4, 32)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hh.ConvergenceWarning)
        fit = hh.fit_bounded(a, y, lower, upper, weights=weights, leverage=True)
    assert np.isfinite(fit.coef).all()
    assert np.isfinite(fit.leverage).all()


@pytest.mark.parametrize("count", [1, 200])
def test_a_bounded_fit_under_fading_weights_reaches_the_minimum(isa, rng, count):
    """The heavy rows see only the tails of the first bands, which single precision confuses."""
    t = np.linspace(0, 1, 100)
    a = np.float32(0.05 + np.exp(-(((t[:, None] - (np.arange(8) + 0.5) / 8) * 8) ** 2)))
    y, weights = np.float32(rng.normal(288, 0.01, (count, 100))), np.exp(30 * (t - 1))
    bounds = {"lower": [0, 0, -np.inf, 0, 0, 0, -np.inf, 0], "weights": weights}
    single, double = (hh.fit_bounded(a.astype(t), y.astype(t), **bounds) for t in "fd")
    assert single.converged.all()
    moved = np.linalg.norm((single.coef - double.coef) @ a.T * np.sqrt(weights), axis=-1)
    assert moved.max() < 10 * np.finfo(np.float32).eps * 288 * np.sqrt(weights.sum())
