"""Nonlinear fits at the sizes where the kernels change course, and among unlike neighbours."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import householder as hh

MOST_KEPT_ROWS = 16 * 1024  # of curves/tuning.pxd
WAYS = ["traced", "blocks"]
LOSSES = [None, "poisson", "huber", "bisquare", "cauchy"]
FIELDS = ["coef", "rss", "rank", "iterations", "converged", "stderr", "scale", "robust_weights"]


def fall(x, height, rate):
    return height * np.exp(-rate * x)


def peak(x, height, center, width, floor):
    return height * np.exp(-0.5 * ((x - center) / width) ** 2) + floor


def waves(x, *coef):
    return sum(size * np.cos(j * x) for j, size in enumerate(coef))


def quiet_fit(*arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hh.ConvergenceWarning)
        return hh.fit_curve(*arguments, **options)


def assert_same_bits(found, expected, chosen):
    for field in FIELDS:
        if (values := getattr(expected, field)) is not None:
            assert_array_equal(getattr(found, field), values[chosen], err_msg=field)


@pytest.mark.parametrize("evaluate", WAYS)
@pytest.mark.parametrize("loss", [None, "poisson", "huber"])
@pytest.mark.parametrize("m", [3, 47, 49, 257, 1031, MOST_KEPT_ROWS, MOST_KEPT_ROWS + 1])
def test_every_row_counts_once(isa, rng, evaluate, loss, m):
    x = np.linspace(0, 2, m)
    y = rng.poisson(fall(x, 400, 0.7), (3, m)).astype(float)
    weights = rng.uniform(0.5, 2, y.shape)
    weights[1, 3::5] = 0
    result = hh.fit_curve(
        fall, x, y, [300, 1], weights=weights, loss=loss, evaluate=evaluate, residuals=True,
        **({"scale": 15} if loss == "huber" else {"cov": "unscaled"}),
    )  # fmt: skip
    assert result.converged.all()
    height, rate = result.coef.T[..., None]
    mean = fall(x, height, rate)
    terms = 2 * (y * np.log(y / mean) - y + mean) if loss == "poisson" else (y - mean) ** 2
    assert_allclose(result.rss, (weights * terms).sum(axis=1), rtol=1e-8)

    if loss == "poisson":
        weights = weights / mean
    elif loss == "huber":
        factors = 1 / np.maximum(np.sqrt(weights) * np.abs(y - mean) / (1.345 * 15), 1)
        assert_allclose(result.robust_weights, np.where(weights > 0, factors, 0), rtol=1e-10)
        weights = weights * factors
    design = np.stack([mean / height, -x * mean], axis=-1) * np.sqrt(weights)[..., None]
    residual = (y - mean) * np.sqrt(weights)
    basis, triangle = np.linalg.qr(design)
    removable = np.linalg.norm(np.einsum("kmn,km->kn", basis, residual), axis=1)
    assert (removable <= 1e-5 * np.linalg.norm(residual, axis=1)).all()
    if result.cov is not None:
        inverse = np.linalg.inv(triangle)
        assert_allclose(result.cov, inverse @ inverse.swapaxes(1, 2), rtol=1e-5)


@pytest.mark.parametrize("evaluate", WAYS)
@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("m", [1, 2, 3, 4])
def test_no_more_rows_than_parameters(isa, evaluate, loss, m):
    x = np.linspace(-1, 1.5, m)
    y = peak(x, np.linspace(9, 11, 9)[:, None], 0.2, 1.1, 2)
    result = hh.fit_curve(peak, x, y, [10, 0.25, 1, 2.1], loss=loss, evaluate=evaluate)
    assert result.converged.all()
    assert_array_equal(result.rank, m)
    assert_allclose(peak(x, *result.coef.T[..., None]), y, rtol=1e-10)


@pytest.mark.parametrize("evaluate", WAYS)
@pytest.mark.parametrize(("m", "n"), [(1, 1), (50, 1), (49, 8), (49, 9), (97, 33), (210, 101)])
def test_few_and_many_parameters(isa, rng, evaluate, m, n):
    x = np.pi * (np.arange(m) + 0.5) / m
    y, design = rng.normal(size=(2, m)), np.cos(np.outer(x, np.arange(n)))
    result = hh.fit_curve(waves, x, y, np.ones(n), evaluate=evaluate, stderr="unscaled")
    assert result.converged.all()
    assert_array_equal(result.rank, n)
    assert_allclose(result.coef, np.linalg.lstsq(design, y.T, rcond=None)[0].T, atol=1e-6)
    assert_allclose(result.stderr[1], 1 / np.linalg.norm(design, axis=0), rtol=1e-5)


def unlike_systems(rng, count, m):
    """Systems that between them leave every kind of state in a lane."""
    x = np.linspace(-4, 4, m)
    y = rng.poisson(peak(x, 60, 0.3, 0.9, 4), (count, m)).astype(float)
    start = [60, 0.3, 0.9, 4] * np.exp(rng.normal(0, 0.7, (count, 4)))
    lower, upper = np.full((2, count, 4), [[[-np.inf]], [[np.inf]]])
    weights = rng.uniform(0.5, 2, y.shape) * (rng.random(y.shape) < 0.9)
    y[1::13] = 0
    y[2::13, ::7] = 1e9
    y[3::13], start[3::13] = y[3::13] * 1e130, start[3::13] * [1e130, 1, 1, 1e130]
    y[4::13], start[4::13] = y[4::13] * 1e-130, start[4::13] * [1e-130, 1, 1, 1e-130]
    y[5::13] = peak(x, 60, 0.3, 0.9, 4)
    start[6::13, 0] = 1e-6  # faint
    start[7::13, 1] = 500  # three columns of zeros
    start[8::13, 2] = lower[8::13, 2] = 0  # not finite on its bound
    lower[9::13, 1] = upper[9::13, 1] = start[9::13, 1]
    upper[10::13, 0] = 40
    weights[11::13, 3:] = 0
    return x, y, start, lower, upper, weights


@pytest.mark.parametrize("evaluate", WAYS)
@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize(("count", "m", "stderr"), [(130, 21, False), (27, 300, True)])
def test_bits_ignore_neighbours_and_workers(isa, rng, evaluate, loss, count, m, stderr):
    x, y, start, lower, upper, weights = unlike_systems(rng, count, m)

    def fit(chosen, workers):
        return quiet_fit(
            peak, x, y[chosen], start[chosen], bounds=(lower[chosen], upper[chosen]),
            weights=weights[chosen], loss=loss, evaluate=evaluate, max_iter=30, stderr=stderr,
            residuals=True, workers=workers,
        )  # fmt: skip

    together = fit(slice(None), 1)
    assert 0 < np.count_nonzero(together.converged) < count
    assert together.iterations.max() <= 30
    order = rng.permutation(count)
    for chosen, workers in [(order, 3), (order[:9], 1), (order[-1:], 1)]:
        assert_same_bits(fit(chosen, workers), together, chosen)
