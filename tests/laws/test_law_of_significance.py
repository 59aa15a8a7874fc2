"""On pure noise about 5% of p-values are below 0.05, and on a constant none are."""

import numpy as np
import pytest
import scipy.stats
from support.laws import chance, choose, require
from support.laws.methods import draw, each_method
from support.laws.problems import CLIMATE_CUBES, LEVELS, draw_level
from support.laws.yardstick import measure

import householder as hh

WITH_ERRORS = ("fit", "fit_poly", "fit_groups", "fit_rolling", "Accumulator", "fit_robust")
REAL = [np.float32, np.float64]
SERIES = 1000
FALSE_ALARM = 1e-10  # of one count, since a long run makes a million


def has_slopes(problem):
    plain = not problem.constrained and not {"ridge", "rcond", "min_rows"} & problem.options.keys()
    return plain and problem.has_intercept and problem.a.shape[-1] > 1


def assert_five_percent(pvalues, case, least=0.05, most=0.05):
    """Count each coefficient apart, so that the trials are independent."""
    trials, found = np.isfinite(pvalues).sum(axis=0), (pvalues < 0.05).sum(axis=0)
    fewest = scipy.stats.binom.ppf(FALSE_ALARM, trials, least)
    plausible = (fewest <= found) & (found <= scipy.stats.binom.isf(FALSE_ALARM, trials, most))
    assert plausible.all(), f"{found} of {trials} are significant, in {case}"


def as_pure_noise(rng, problem, series, level, noise):
    """The weights are the rows' precisions, and the heaviest row has that noise."""
    problem = problem.series(np.arange(series) % len(problem.y))
    weights = problem.used_weights
    spread = noise * np.sqrt(weights.max() / np.where(weights > 0, weights, np.inf))
    y = np.where(np.isnan(problem.y), np.nan, rng.normal(level, spread)).astype(problem.y.dtype)
    problem = problem.without("cov", "residuals", "leverage", "r2", "refine", "scale")
    story = f"{problem.story}; now {level} ± {noise}"
    return problem.but(story=story, y=y, count=1).given(stderr=True)


def assert_noise_is_noise(rng, method, problem, levels=LEVELS):
    robust, distinct = method.kind == "robust", len(problem.y)
    series = SERIES // 4 if robust else SERIES
    noisy = as_pure_noise(rng, problem, series, *draw_level(rng, problem.y.dtype, levels))
    stick = measure(noisy.series(slice(distinct)), method)
    # A robust fit's errors hold only in the limit of many rows.
    judged = stick.judged & (stick.nobs >= (20 * problem.a.shape[-1] if robust else 0))
    least, most = (0.03, 0.08) if robust else (0.05, 0.05)
    # Where rounding nears the noise, errors may overstate it, but never understate it.
    resolved = (stick.rounding < 0.25 * stick.noise)[judged].all()
    pvalues = method(noisy)["pvalues"][judged[np.arange(series) % distinct], 1:]
    assert_five_percent(pvalues, noisy, least * resolved, most)


@pytest.mark.seeds(8)
@each_method(*WITH_ERRORS)
def test_noise_is_significant_one_time_in_twenty(rng, method):
    def suits(problem):
        m, n = problem.a.shape[-2:]
        enough = method.kind != "robust" or m >= 30 * n
        return has_slopes(problem) and m * n <= method.budget / 5 and enough

    assert_noise_is_noise(rng, method, draw(rng, method, REAL, suits))


@pytest.mark.seeds(8)
@each_method("fit")
def test_a_climate_cube_in_single_precision_invents_no_trend(rng, method):
    problem = draw(rng, method, [np.float32], has_slopes, CLIMATE_CUBES)
    assert_noise_is_noise(rng, method, problem, CLIMATE_CUBES.levels)


@pytest.mark.seeds(20)
@each_method(*WITH_ERRORS)
def test_a_constant_has_no_trend(rng, method):
    problem = draw(rng, method, suits=has_slopes).without("scale")
    if problem.options.get("stderr", "unscaled") == "unscaled":  # that would take a noise of 1
        problem = problem.given(stderr=True, cov=False)
    index = np.arange(max(len(problem.y), min(problem.count, 30))) % len(problem.y)
    problem = problem.series(index)
    levels = choose(rng, [0.1, 288.15, 101325, -3e-7]) * rng.uniform(0.5, 2, (len(index), 1))
    flat = problem.but(y=np.where(np.isnan(problem.y), np.nan, levels).astype(problem.y.dtype))
    significant = method(flat)["pvalues"][:, 1:] < 0.05
    require(~significant.any(axis=-1), True, "a constant has a significant slope", flat)


def parabola(x, level, slope, bend):
    return level + slope * x + bend * x**2


@pytest.mark.seeds(4)
def test_noise_is_a_significant_curve_one_time_in_twenty(rng):
    x, (level, noise) = np.linspace(-1, 1, choose(rng, [8, 40])), draw_level(rng, np.float32)
    y = rng.normal(level, noise, (SERIES, len(x)))
    y[rng.random(y.shape) < 0.1 * chance(rng)] = np.nan
    fit = hh.fit_curve(parabola, x, y, [level, 1, 1], stderr=True, nan_policy="omit")
    assert_five_percent(fit.pvalues[:, 1:], f"{level} ± {noise}")


@pytest.mark.seeds(6)
def test_a_constant_is_no_significant_curve(rng):
    x, levels = np.linspace(-1, 1, choose(rng, [8, 20, 100])), rng.uniform(0.1, 300, (50, 1))
    fit = hh.fit_curve(parabola, x, levels + 0 * x, [1, 1, 1], stderr=True)
    require(~(fit.pvalues[:, 1:] < 0.05).any(axis=-1), True, "it has a significant term", len(x))
