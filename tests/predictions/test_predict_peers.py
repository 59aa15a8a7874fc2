"""Predictions and intervals against statsmodels."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.predictions import (
    KINDS,
    TRAP_ROWS,
    YEARS,
    errors_of,
    peer_fit,
    peer_predictions,
    trap,
)

import householder as hh

sm = pytest.importorskip("statsmodels.api")
pytestmark = pytest.mark.filterwarnings("ignore:The design matrix is rank-deficient")


@pytest.mark.parametrize("kind", KINDS)
def test_grunfeld_firms(reference_data, kind):
    with np.load(reference_data / "real" / "grunfeld.npz") as panel:
        a, y = panel["X"], panel["y"]
    fit = hh.fit(a, y, **errors_of(kind))
    found, intervals = np.stack(fit.predict(a, stderr=True), 1), fit.conf_int(0.1)
    for firm in range(len(a)):
        peer = peer_fit(a[firm], y[firm], kind=kind)
        assert_allclose(found[firm], peer_predictions(peer, a[firm]), rtol=1e-9)
        assert_allclose(intervals[firm], peer.conf_int(0.1), rtol=1e-8)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("real", ["float32", "float64"])
@pytest.mark.parametrize("shared", [False, True])
def test_weights_and_gaps(rng, kind, real, shared):
    a = rng.standard_normal((30, 3) if shared else (70, 30, 3)).astype(real)
    a[..., 0] = 1
    y = (a.sum(-1) + rng.standard_normal((70, 30))).astype(real)
    weights, rows = rng.uniform(0.1, 5, (70, 30)), rng.standard_normal((4, 3)).astype(real)
    if kind != "HAC":  # statsmodels would close the gaps up
        y[rng.random(y.shape) < 0.1], weights[:, 3] = np.nan, 0
    fit = hh.fit(a, y, weights=weights, nan_policy="omit", **errors_of(kind))
    found, tolerance = np.stack(fit.predict(rows, stderr=True), 1), 500 * np.finfo(real).eps
    assert found.dtype == fit.conf_int().dtype == real
    for i in (0, 33, 69):
        own = (a if shared else a[i]).astype(float)
        peer = peer_fit(own, y[i].astype(float), weights[i], kind)
        assert_allclose(found[i], peer_predictions(peer, rows), tolerance, tolerance)
        assert_allclose(fit.conf_int()[i], peer.conf_int(), tolerance, tolerance)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("real", ["float32", "float64"])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("copies", [1, 100])
def test_a_contrast_has_its_error_beside_a_dummy_trap(rng, kind, real, weighted, copies):
    a, y = (array.astype(real) for array in trap(rng))
    weights = rng.uniform(0.2, 5, len(y)) if weighted else None
    fit = hh.fit(a, np.tile(y, (copies, 1)), weights=weights, **errors_of(kind))
    values, errors = (each[-1] for each in fit.predict(TRAP_ROWS.astype(real), stderr=True))
    peer = peer_fit(a[:, 1:].astype(float), y.astype(float), weights, kind)
    expected = peer_predictions(peer, TRAP_ROWS[:3, 1:])
    assert_allclose([values[:3], errors[:3]], expected, rtol=1e4 * np.finfo(real).eps + 1e-8)
    assert np.isnan(errors[3:]).all() and np.isfinite(values).all()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("residuals", [False, True])
def test_a_cubic_in_years(rng, kind, residuals):
    """The covariance itself has no digits left for this."""
    y, x = rng.standard_normal(40), np.array([1980, 1999.5, 2025])
    powers = [np.vander((each - 2000) / 20, 4, increasing=True) for each in (YEARS, x)]
    expected = peer_predictions(peer_fit(powers[0], y, kind=kind), powers[1])
    options = errors_of(kind) | {"residuals": residuals}
    fit = hh.fit(np.vander(YEARS, 4, increasing=True), y, **options)
    assert_allclose(fit.predict(np.vander(x, 4, True), stderr=True), expected, 1e-6, 1e-7)
    assert_allclose(hh.fit_poly(YEARS, y, 3, **options).predict(x, stderr=True), expected, 1e-12)
    with pytest.warns(UserWarning, match="cancel"):
        single = hh.fit_poly(YEARS, y.astype("float32"), 3, **options)
    assert_allclose(single.predict(x, stderr=True), expected, 1e-5, 1e-6)


@pytest.mark.parametrize("real", ["float32", "float64"])
@pytest.mark.parametrize("columns", [4, 5], ids=["no coefficient is determined", "a slope is"])
def test_robust_errors(rng, real, columns):
    a, y = trap(rng)
    a, rows = a[:, :columns], TRAP_ROWS[:, :columns]
    y[::7] += 20
    fit = hh.fit_robust(a.astype(real), y.astype(real), cov=True, undetermined="nan")
    peer = sm.RLM(y, a[:, 1:]).fit(tol=1e-13, conv="coefs", maxiter=500)
    values, errors = fit.predict(rows, stderr=True)
    expected = peer.t_test(rows[:2, 1:])
    assert_allclose([values[:2], errors[:2]], [expected.effect, expected.sd], rtol=1e-4)
    assert fit.stderr is None and np.isnan(errors[3:]).all()


def test_robust_intervals_are_normal(rng):
    a, y = trap(rng)
    peer = sm.RLM(y, a[:, 1:]).fit(tol=1e-13, conv="coefs", maxiter=500)
    assert_allclose(hh.fit_robust(a[:, 1:], y, stderr=True).conf_int(), peer.conf_int(), 1e-6)
