"""A bounded fit claims convergence only at the minimum, and reports its own coefficients' rss."""

import warnings
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.designs import interferograms
from support.optimality import exponentials, mixtures, terms_and_residual

import householder as hh

pytestmark = pytest.mark.parametrize("real", [np.float32, np.float64])
DESIGNS = {
    "wide": exponentials(32, 60),
    "tall": exponentials(40, 24),
    "twins": exponentials(32, 20)[:, np.r_[:20, 3, 9]],
    "powers": np.vander(np.linspace(1, 2, 40), 16) / 2.0 ** np.arange(15, -1, -1),
}


def quietly(call, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hh.ConvergenceWarning)
        return call(*arguments, **options)


def exact_rss(a, y, x, weights=1.0):
    a, y, x = (np.vectorize(Fraction, [object])(np.float64(part)) for part in (a, y, x))
    return ((y - a @ x).astype(float) ** 2 * weights).sum()


def open_bounds(rng, shape):
    """A third are unbounded below, and half above."""
    lower = np.where(rng.random(shape) < 1 / 3, -np.inf, 0)
    return lower, np.where(rng.random(shape) < 0.5, np.inf, 1)


@pytest.mark.parametrize("total", [None, 1])
@pytest.mark.parametrize("noise", [1e-2, 1e-4])
@pytest.mark.parametrize("design", DESIGNS)
def test_no_ridge_beats_a_converged_fit(isa, rng, real, design, noise, total):
    a = DESIGNS[design].astype(real)
    y = mixtures(rng, a, 40, noise).astype(real)
    bounds, eps = open_bounds(rng, (40, a.shape[1])), np.finfo(real).eps
    rivals = [
        quietly(hh.fit_bounded, np.float64(a), y, *bounds, total=total, ridge=ridge).coef
        for ridge in ((1e-12, 1e-16) if real is np.float64 else (1e-4, 1e-6))
    ]
    best = np.min([np.linalg.norm(terms_and_residual(a, y, x)[1], axis=-1) for x in rivals], 0)
    allowed = best * (1 + np.sqrt(eps)) + 100 * eps * np.linalg.norm(y, axis=-1)
    for designs in a, np.tile(a, (40, 1, 1)):
        fit = quietly(hh.fit_bounded, designs, y, *bounds, total=total)
        ours = np.linalg.norm(terms_and_residual(a, y, fit.coef)[1], axis=-1)
        assert (ours <= allowed)[fit.converged].all()


@pytest.mark.parametrize("weighted", [False, True])
def test_the_rss_is_that_of_the_coefficients(isa, rng, real, weighted):
    a = DESIGNS["wide"].astype(real)
    y, bounds = mixtures(rng, a, 40).astype(real), open_bounds(rng, 60)
    weights, options = np.ones(32), {}
    if weighted:
        weights = np.r_[0, rng.uniform(1e6, 1e7, 31)]
        y[:, 0], y[::2, 5], options = np.inf, np.nan, {"weights": weights, "nan_policy": "omit"}
    for designs in a, np.tile(a, (40, 1, 1)):
        fit = quietly(hh.fit_bounded, designs, y, *bounds, **options)
        assert not fit.converged.all()
        for i in 0, 17, 39:
            used = np.isfinite(y[i])
            rss = exact_rss(a[used], y[i, used], fit.coef[i], weights[used])
            assert_allclose(fit.rss[i], rss, rtol=np.sqrt(np.finfo(real).eps))


def test_nnls_on_columns_of_both_signs(isa, rng, real):
    """These allow all that free coefficients do."""
    a = np.hstack([exponentials(32, 30), -exponentials(32, 29)]).astype(real)
    y = mixtures(rng, a, 3).astype(real)
    with pytest.warns(hh.ConvergenceWarning, match="3 stalled.*Call fit_bounded"):
        x, rnorm = hh.nnls(a, y, vector=True)
    assert_allclose(rnorm[1] ** 2, exact_rss(a, y[1], x[1]), rtol=1e-5)


def test_a_dependent_column_is_not_freed_for_its_rounding(isa, real):
    """A network with no reference has a positive null vector, along which no bound is met."""
    nnls = pytest.importorskip("scipy.optimize").nnls
    for seed in range(100, 240):
        a, y, weights, _ = interferograms(np.random.default_rng(seed), 12)
        a, y = (a * weights[:, None] ** 0.5).astype(real), ((y + 5) * weights**0.5).astype(real)
        assert_allclose(hh.nnls(a, y)[1], nnls(a, y)[1], rtol=1000 * np.finfo(real).eps)


def test_large_terms_alone_are_no_stall(isa, rng, real):
    """Raw years cancel, but with no bound in doubt the fit is as good as `fit`'s."""
    t = np.arange(1990, 2021.0)
    degree = 2 if real is np.float64 else 1
    a = np.vander(t, degree + 1).astype(real)
    y = (t - 2005) ** degree + rng.normal(size=(20, 31)) * np.r_[0, np.ones(19)][:, None]
    fit = hh.fit_bounded(a, y.astype(real), [0] + [-np.inf] * degree)
    assert fit.converged.all()
    peer = np.polyfit(t - 2005, y.T, degree)
    assert_allclose(fit.coef[:, 0], peer[0], rtol=np.sqrt(np.finfo(real).eps))
