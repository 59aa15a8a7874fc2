"""loss="poisson" maximises the likelihood of counts, and its errors are Fisher's."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats
from support.curves import peak
from support.everyday_models import round_spot

import householder as hh

X = np.linspace(-6, 6, 49)
SERIES = 4
every_way = pytest.mark.parametrize("evaluate", ["traced", "blocks", "single"])


def bare_peak(x, height, center, width):
    return peak(x, height, center, width, 0)


def bare_decay(x, height, tau):
    return height * np.exp(-x / tau)


class Case(NamedTuple):
    model: Callable
    truth: list
    x: np.ndarray = X
    lower: float | list = -np.inf
    weighted: bool = False
    gaps: bool = False
    strays: tuple = ()  # the rows that get one more count


NO_NEGATIVE_BASE = [-np.inf, -np.inf, -np.inf, 0]
CASES = {
    "plain": Case(peak, [100, 0.3, 1, 10]),
    "weights": Case(peak, [100, 0.3, 1, 10], weighted=True),
    "gaps": Case(peak, [100, 0.3, 1, 10], gaps=True),
    "zeros": Case(peak, [20, 0.3, 1, 0.5]),
    "few counts": Case(bare_decay, [1.5, 2], X + 6),
    "huge counts": Case(peak, [1e13, 0.3, 1, 1e11]),
    "no background": Case(bare_peak, [50, 0.3, 1]),
    "means that underflow": Case(bare_peak, [50, 0.3, 1], np.linspace(-60, 60, 241)),
    "strays in a tail": Case(bare_peak, [200, 0.3, 1], 2.5 * X, strays=(0, 44)),
    "background on its bound": Case(peak, [50, 0.3, 1, 0], lower=NO_NEGATIVE_BASE),
    "strays lift the background": Case(peak, [50, 0.3, 1, 0], 2 * X, NO_NEGATIVE_BASE, strays=(1,)),
}
ON_A_BOUND = "background on its bound"


def deviance(y, mean, weights):
    """Twice the log-likelihood lost beside mean = y, without cancellation at huge counts."""
    with np.errstate(all="ignore"):
        excess = (mean - y) / y
        log_ratio = np.where(np.abs(excess) < 0.5, np.log1p(excess), np.log(mean / y))
        terms = np.where(y > 0, y * (excess - log_ratio), mean)
    return 2 * (weights * terms).sum(axis=-1) if (mean >= 0).all() else np.inf


def fisher_covariance(model, x, coef, weights):
    mean = model(x, *coef)
    jacobian = np.array([model(x, *(coef + 1e-30j * e)).imag / 1e-30 for e in np.eye(len(coef))])
    design = jacobian * np.sqrt(weights) / np.sqrt(np.where(mean > 0, mean, np.inf))
    lengths = np.linalg.norm(design, axis=1, keepdims=True)
    return np.linalg.inv((design / lengths) @ (design / lengths).T) / (lengths * lengths.T)


def maximise(case, y, weights):
    """Nelder and Mead's search from the truth, which needs nothing but the likelihood."""
    coef = np.array(case.truth, float)
    units = np.sqrt(np.diag(fisher_covariance(case.model, case.x, coef + 0.01, weights)))
    simplex = np.vstack([np.zeros(len(coef)), np.eye(len(coef))])

    def moved(steps, origin):
        # Reflecting at a bound keeps the simplex from collapsing on it.
        point = origin + steps * units
        return np.where(point < case.lower, -point, point)

    def cost(steps, origin):
        return deviance(y, case.model(case.x, *moved(steps, origin)), weights)

    for size in 1, 0.01:
        options = {"initial_simplex": size * simplex, "xatol": 1e-4, "fatol": 1e-9}
        found = optimize.minimize(cost, simplex[0], (coef,), "Nelder-Mead", options=options)
        coef = moved(found.x, coef)
    return coef, units


@cache
def draw(name):
    """Counts, and weights that are 0 at the gaps."""
    case, rng = CASES[name], np.random.default_rng(list(name.encode()))
    shape = SERIES, len(case.x)
    y = rng.poisson(case.model(case.x, *case.truth), shape).astype(float)
    y[:, list(case.strays)] += 1
    weights = rng.uniform(0.2, 5, shape) if case.weighted else np.ones(shape)
    if case.weighted or case.gaps:
        weights[rng.random(shape) < 0.2] = 0
    return y, weights


@cache
def maxima(name):
    found = [maximise(CASES[name], *series) for series in zip(*draw(name), strict=True)]
    return tuple(np.array(part) for part in zip(*found, strict=True))


def fit_case(name, evaluate, start=None, **options):
    case, (y, weights) = CASES[name], draw(name)
    if start is None:
        start = np.array(case.truth) * [0.7, 1.5, 1.2, 1.4][: len(case.truth)] + 0.1
    if case.gaps:
        y, options["nan_policy"] = np.where(weights > 0, y, np.nan), "omit"
    if case.weighted:
        options["weights"] = weights
    bounds = case.lower, np.inf
    return hh.fit_curve(
        case.model, case.x, y, start, bounds=bounds, loss="poisson", evaluate=evaluate, **options
    )


def assert_at_the_maximum(fit, name):
    case, (y, weights), (expected, units) = CASES[name], draw(name), maxima(name)
    ours, least = (
        deviance(y, case.model(case.x, *coef.T[..., None]), weights)
        for coef in (fit.coef, expected)
    )
    assert fit.converged.all()
    assert (ours < least + 1e-6).all(), ours - least
    assert (np.abs(fit.coef - expected) < 0.01 * units).all()
    assert_allclose(fit.rss, ours, rtol=1e-7)
    assert_array_equal(fit.nobs, np.count_nonzero(weights, axis=-1))


@every_way
@pytest.mark.parametrize("name", CASES)
def test_the_fit_is_the_maximum_and_rss_its_deviance(name, evaluate):
    assert_at_the_maximum(fit_case(name, evaluate), name)


@every_way
@pytest.mark.parametrize("name", [ON_A_BOUND, "strays lift the background"])
def test_a_background_that_starts_at_zero(name, evaluate):
    assert_at_the_maximum(fit_case(name, evaluate, [40, 0, 1.2, 0]), name)


@every_way
def test_a_background_ends_exactly_on_its_bound(evaluate):
    held = maxima(ON_A_BOUND)[0][:, 3] < 1e-6
    assert held.any()
    assert_array_equal(fit_case(ON_A_BOUND, evaluate).coef[:, 3] == 0, held)


@every_way
def test_a_step_to_a_negative_mean_is_rejected(evaluate):
    # The first full step from so high a start takes the tail below zero.
    assert_at_the_maximum(fit_case("zeros", evaluate, [300, 0, 2, 40]), "zeros")


@every_way
@pytest.mark.parametrize("name", CASES)
def test_errors_come_from_the_fisher_information(name, evaluate):
    case, fit = CASES[name], fit_case(name, evaluate, stderr=True, cov=True)
    assert (fit.rank == len(case.truth)).all()
    for coef, weights, stderr, cov in zip(
        fit.coef, draw(name)[1], fit.stderr, fit.cov, strict=True
    ):
        expected = fisher_covariance(case.model, case.x, coef, weights)
        errors = np.sqrt(np.diag(expected))
        assert_allclose(stderr, errors, rtol=1e-4)
        assert_allclose(*np.array([cov, expected]) / np.outer(errors, errors), atol=1e-4)


@every_way
@pytest.mark.parametrize("weighted", [False, True])
def test_a_log_linear_model_is_statsmodels_glm(rng, evaluate, weighted):
    sm = pytest.importorskip("statsmodels.api")

    def rate(x, intercept, first, second):
        return np.exp(intercept + first * x[0] + second * x[1])

    x = tuple(rng.normal(size=(2, 30)))
    y = rng.poisson(rate(x, 1, 0.5, 0.1))
    weights = rng.uniform(0.5, 3, 30) if weighted else None
    fit = hh.fit_curve(
        rate, x, y, [0, 0, 0], loss="poisson", weights=weights, stderr=True, cov=True,
        evaluate=evaluate,
    )  # fmt: skip
    design = np.column_stack([np.ones(30), *x])
    glm = sm.GLM(y, design, sm.families.Poisson(), var_weights=weights).fit(tol=1e-13)
    assert_allclose(fit.coef, glm.params, atol=1e-5)
    assert_allclose(fit.rss, glm.deviance, rtol=1e-9)
    assert_allclose(fit.stderr, glm.bse, rtol=1e-5)
    assert_allclose(fit.cov, glm.cov_params(), atol=1e-7)
    assert_allclose(fit.pvalues, glm.pvalues, atol=1e-4)


def test_p_values_are_normal():
    fit = fit_case("zeros", None, stderr=True)
    assert_allclose(fit.pvalues, 2 * stats.norm.sf(np.abs(fit.coef / fit.stderr)), rtol=1e-9)


@pytest.mark.parametrize("evaluate", ["traced", "blocks"])
@pytest.mark.parametrize(
    ("model", "x", "truth"),
    [
        (peak, X, [60, 0.3, 1, 3]),
        (bare_decay, X + 6, [20, 2]),
        (round_spot, tuple(np.indices((7, 7)).reshape(2, -1)), [80, 3.2, 2.9, 1.2, 5]),
    ],
    ids=["peak", "decay", "spot"],
)
def test_intervals_cover_the_truth(rng, model, x, truth, evaluate):
    y = rng.poisson(model(x, *truth), (4000, 49))
    start = 1.1 * np.array(truth)
    fit = hh.fit_curve(model, x, y, start, loss="poisson", stderr=True, evaluate=evaluate)
    assert fit.converged.all()
    covered = np.abs(fit.coef - truth) < stats.norm.ppf(0.975) * fit.stderr
    # The share has a standard deviation of 0.0035.
    assert_allclose(covered.mean(axis=0), 0.95, atol=0.015)
