"""Bounded fits reach the minimum: by its conditions, by SciPy, and by exact arithmetic."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support.designs import DESIGNS
from support.optimality import (
    assert_optimal,
    exact_minimiser,
    exponentials,
    mixtures,
    spectra,
    terms_and_residual,
)

import householder as hh

optimize = pytest.importorskip("scipy.optimize")
pytestmark = pytest.mark.parametrize("real", [np.float32, np.float64])


def _twins(rng):
    return rng.standard_normal((12, 4))[:, [0, 1, 0, 2, 3, 1, 1]] * [1, 1, 1, 1, 0, -1, 3]


SHAPES = {
    "spectra": lambda rng: spectra(),
    "exponentials": lambda rng: exponentials(),
    "tall_exponentials": lambda rng: exponentials(48, 14),
    "powers": lambda rng: np.vander(np.linspace(0, 1, 30), 12),
    "wide": lambda rng: rng.standard_normal((5, 17)),
    "square": lambda rng: rng.standard_normal((9, 9)),
    "one_row": lambda rng: rng.standard_normal((1, 4)),
    "low_rank": lambda rng: rng.standard_normal((20, 3)) @ rng.standard_normal((3, 10)),
    "twins": _twins,
    "units": lambda rng: rng.standard_normal((15, 6)) * np.logspace(6, -6, 6),
    "folded": lambda rng: rng.random((700, 5)),
}


def assert_no_worse(a, y, x, other):
    size, residual = terms_and_residual(a, y, x)
    theirs = np.linalg.norm(terms_and_residual(a, y, other)[1])
    size = max(size, terms_and_residual(a, y, other)[0])
    assert np.linalg.norm(residual) <= theirs + 100 * np.finfo(x.dtype).eps * size


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize("shape", SHAPES)
def test_nnls_reaches_scipys_residual(isa, rng, real, shape, noise):
    a = SHAPES[shape](rng).astype(real)
    y = mixtures(rng, a, 19, noise).astype(real)
    for design in a, np.tile(a, (len(y), 1, 1)):
        x, rnorm = hh.nnls(design, y, vector=True)
        assert_optimal(a, y, x)
        size, residual = terms_and_residual(a, y, x)
        error = np.abs(rnorm - np.linalg.norm(residual, axis=-1))
        subtracted = (1e-11 if real is np.float64 else 1e-4) * rnorm  # the digits that it keeps
        assert (error <= 100 * np.finfo(real).eps * size + subtracted).all()
        for system in range(0, len(y), 3):
            theirs = optimize.nnls(a.astype(float), y[system].astype(float), maxiter=5000)[0]
            assert_no_worse(a, y[system], x[system], theirs)


@pytest.mark.parametrize("summed", [False, True])
@pytest.mark.parametrize("shape", SHAPES)
def test_any_bounds_meet_the_conditions(isa, rng, real, shape, summed):
    a = SHAPES[shape](rng).astype(real)
    y = mixtures(rng, a, 150).astype(real)
    lower = rng.choice([-np.inf, -0.25, 0, 0, 0.125], (len(y), a.shape[1]))
    upper = np.maximum(lower, rng.choice([-0.5, 0.25, 0.5, 1, np.inf], lower.shape))
    total = np.clip(rng.random(lower.shape), lower, upper).sum(-1) if summed else None
    for design in a, np.tile(a, (len(y), 1, 1)):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", hh.ConvergenceWarning)
            fit = hh.fit_bounded(design, y, lower, upper, total=total)
        # Only a residual that has lost half its digits to cancellation may be called a stall.
        size, residual = terms_and_residual(a, y, fit.coef)
        lost = size * np.sqrt(np.finfo(real).eps) > 0.99 * np.linalg.norm(residual, axis=-1)
        assert (fit.converged | (lost & ("exponentials" in shape))).all()
        assert_optimal(a, y, fit.coef, lower, upper, total)


@pytest.mark.parametrize("shape", SHAPES)
def test_shares_meet_the_conditions(isa, rng, real, shape):
    a = SHAPES[shape](rng).astype(real)
    y = np.vstack([mixtures(rng, a, 100), mixtures(rng, a, 50, 0), a.T]).astype(real)
    fit = hh.fit_bounded(a, y, total=1)
    assert fit.converged.all()
    assert_optimal(a, y, fit.coef, total=1)


@pytest.mark.parametrize("design", DESIGNS)
def test_users_designs_reach_the_residual_of_bvls(rng, real, design):
    for m in 12, 90:
        a, y, weights, _ = design(rng, m)
        a, y = a.astype(real), y.astype(real)
        units = 1 / np.abs(a).max(axis=0).astype(float)
        lower = rng.choice([-np.inf, 0, 1.3], len(units)) * units
        upper = rng.choice([1.6, 3, np.inf], len(units)) * units
        fit = hh.fit_bounded(a, y, lower, upper, weights=weights)
        assert fit.converged
        roots = np.ones(m) if weights is None else np.sqrt(weights / weights.max())
        a, y = a * roots[:, None], y * roots
        assert_optimal(a, y, fit.coef, lower, upper)
        theirs = optimize.lsq_linear(a * units, y, (lower / units, upper / units), method="bvls")
        assert_no_worse(a, y, fit.coef, theirs.x * units)


@pytest.mark.parametrize("total", [None, 1, 2])
def test_ties_and_degenerate_corners_do_not_cycle(isa, rng, real, total):
    a = rng.integers(-1, 2, (3000, 4, 7)).astype(real)
    y = rng.integers(-2, 3, (3000, 4)).astype(real)
    fit = hh.fit_bounded(a, y, 0, 1, total=total)
    assert fit.converged.all()
    assert fit.iterations.max() <= 5 * 7
    assert_optimal(a, y, fit.coef, 0, 1, total)


@pytest.mark.parametrize("total", [None, 1])
@pytest.mark.parametrize("heavy", [1, 2, 4])
def test_light_rows_keep_their_say_beside_stiff_weights(rng, real, heavy, total):
    a, y = rng.standard_normal((12, 9, 3)).astype(real), rng.standard_normal((12, 9)).astype(real)
    a[3:6, 1] = a[3:6, 0]  # heavy rows that disagree
    a[6:, :heavy, 1] = 0  # a column that only light rows have
    weights = np.ones(9)
    weights[:heavy] = 1e34 if real is np.float64 else 1e15
    order = rng.permutation(9)
    a, y, weights = a[:, order], y[:, order], weights[order]
    fit = hh.fit_bounded(a, y, -0.25, total=total, weights=weights)
    assert fit.converged.all()
    for system, coef in enumerate(fit.coef):
        exact = exact_minimiser(a[system], y[system], -0.25, np.inf, total, weights)
        assert_allclose(coef, exact, rtol=0, atol=1000 * np.finfo(real).eps * np.abs(exact).max())


def test_a_total_over_columns_in_unlike_units(rng, real):
    units = np.array([1e6, 1, 1e-6, 1e3])
    for order in [0, 1, 2, 3], [2, 3, 0, 1], [1, 0, 3, 2]:
        a = (rng.standard_normal((8, 4)) * units[order]).astype(real)
        y = (a @ (0.2 / np.maximum(units[order], 1)) + 0.01 * rng.standard_normal(8)).astype(real)
        coef = hh.fit_bounded(a, y, total=1).coef
        assert_allclose(coef, exact_minimiser(a, y, 0, np.inf, 1), rtol=1000 * np.finfo(real).eps)


@pytest.mark.parametrize("scale", [1e-5, 1])
def test_a_total_that_short_or_zero_columns_fill_to_their_bounds(isa, rng, real, scale):
    a = rng.integers(0, 2, (400, 4, 12)) * 10 ** rng.uniform(-4, 4, (400, 1, 12))
    a, y = a.astype(real), (scale * mixtures(rng, a, 400)).astype(real)
    fit = hh.fit_bounded(a, y, 0, 0.5, total=1)
    assert fit.converged.all()
    assert_optimal(a, y, fit.coef, 0, 0.5, 1)


@pytest.mark.parametrize("shape", ["spectra", "exponentials", "wide"])
def test_units_of_columns_change_no_digit(isa, rng, real, shape):
    a = SHAPES[shape](rng).astype(real)
    y = mixtures(rng, a, 20).astype(real)
    units = (2.0 ** rng.integers(-12, 12, a.shape[1])).astype(real)
    plain, changed = hh.fit_bounded(a, y, 0, 0.5), hh.fit_bounded(a * units, y, 0, 0.5 / units)
    assert_array_equal(changed.coef * units, plain.coef)
    assert_array_equal(changed.rss, plain.rss)


def test_any_scale(isa, rng, real):
    a = spectra(20, 4).astype(real)
    y = mixtures(rng, a, 5).astype(real)
    x, rnorm = hh.nnls(a, y, vector=True)
    far = np.finfo(real).max ** 0.9
    units = np.array([far**0.5, 1, far**-0.5, 1], real)
    for columns, side in (far, far), (1 / far, 1 / far), (1, far), (1, 1 / far), (units, 1):
        scaled, length = hh.nnls(a * columns, y * side, vector=True)
        assert_allclose(scaled * (columns / side), x, atol=1000 * np.finfo(real).eps)
        assert_allclose(length / side, rnorm, rtol=1000 * np.finfo(real).eps)
