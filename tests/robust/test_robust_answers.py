"""fit_robust against published values, statsmodels and plain reweighting."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support.designs import DESIGNS, dummy_trap
from support.robust import CLOSE, LOSSES, NORMAL_MEDIAN, cloudy, reweighted

import householder as hh

REALS = pytest.mark.parametrize("real", [np.float32, np.float64])


def rlm(a, y, loss):
    robust = pytest.importorskip("statsmodels.robust")
    from statsmodels.robust.robust_linear_model import RLM

    norm = robust.norms.HuberT() if loss == "huber" else robust.norms.TukeyBiweight()
    return RLM(y, a, M=norm).fit(conv="coefs", tol=1e-11, maxiter=500)


@REALS
@pytest.mark.parametrize(
    ("loss", "coef", "scale"),
    [
        ("huber", [-41.0265, 0.829384, 0.926066, -0.127847], 2.44054),
        ("bisquare", [-42.2854, 0.927557, 0.650718, -0.112333], 2.28188),
    ],
)
def test_stack_loss(isa, rng, real, loss, coef, scale):
    data = pytest.importorskip("statsmodels.datasets.stackloss").load()
    a, y = np.c_[np.ones(21), data.exog].astype(real), np.asarray(data.endog, real)
    batch = (y + rng.normal(0, 1, (37, 21))).astype(real)
    batch[17] = y
    for design, values, index in (a, y, ()), (a, batch, 17), (np.tile(a, (37, 1, 1)), batch, 17):
        fit = hh.fit_robust(design, values, loss=loss, max_iter=200)
        assert fit.coef.dtype == fit.scale.dtype == real
        assert fit.converged[index]
        assert_allclose(fit.coef[index], coef, rtol=5e-6 + CLOSE[real])
        assert_allclose(fit.scale[index], scale, rtol=5e-6 + CLOSE[real])


@pytest.mark.parametrize("loss", ["huber", "bisquare"])
def test_statsmodels_errors(rng, loss):
    a, y = cloudy(rng, 4)
    y -= hh.fit(a, y, nan_policy="omit").coef @ a.T  # or every p-value would be 0
    weights = rng.uniform(0.2, 5, y.shape)
    fit = hh.fit_robust(a, y, loss=loss, weights=weights, nan_policy="omit", stderr=True, cov=True)
    for i, (seen, root) in enumerate(zip(~np.isnan(y), np.sqrt(weights), strict=True)):
        peer = rlm((a * root[:, None])[seen], (y[i] * root)[seen], loss)
        assert_allclose(fit.coef[i], peer.params, rtol=1e-7)
        assert_allclose(fit.scale[i], peer.scale, rtol=1e-7)
        assert_allclose(fit.stderr[i], peer.bse, rtol=1e-7)
        assert_allclose(fit.cov[i], peer.cov_params(), rtol=1e-6)
        assert_allclose(fit.pvalues[i], peer.pvalues, rtol=1e-5)


@pytest.mark.parametrize("loss", ["huber", "bisquare"])
@pytest.mark.parametrize("design", DESIGNS, ids=lambda design: design.__name__)
def test_statsmodels_on_users_designs(rng, design, loss):
    a, y, weights, dependent = design(rng, 80)
    if weights is not None:  # statsmodels cannot take the stiffest
        weights = np.clip(weights, 1e-4, 1e4)
    root = np.ones(80) if weights is None else np.sqrt(weights)
    y = y + (rng.random(80) < 0.1) * rng.uniform(0.1, 1, 80)
    rank = a.shape[1] - dependent
    basis = np.linalg.qr(root[:, None] * a[:, :rank]).Q  # nor the raw columns
    peer = rlm(basis, root * y, loss)
    for designs in a, np.tile(a, (40, 1, 1)):
        fit = hh.fit_robust(designs, np.tile(y, (40, 1)), loss=loss, weights=weights, max_iter=500)
        kept = np.linalg.matrix_rank(basis[peer.weights > 0], 1e-9)
        assert_array_equal(fit.rank, kept)
        assert_allclose(fit.scale, peer.scale, rtol=1e-6)
        errors = root * (a @ fit.coef[-1]) - peer.fittedvalues
        assert np.abs(errors[(peer.weights > 0) | (kept == rank)]).max() < 1e-6 * peer.scale


@REALS
@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("shared", [True, False], ids=["shared", "own"])
@pytest.mark.parametrize("option", ["plain", "weights", "ridge", "scale", "tuning"])
def test_plain_reweighting(isa, rng, real, loss, shared, option):
    a, y = (values.astype(real) for values in cloudy(rng, 41))
    options = {
        "plain": {},
        "weights": {"weights": rng.uniform(0.2, 5, y.shape) * (rng.random(y.shape) < 0.9)},
        "ridge": {"ridge": rng.uniform(0, 0.3, (41, 4)), "weights": np.full(y.shape, 7.0)},
        "scale": {"scale": rng.uniform(0.2, 0.4, 41), "weights": np.full(y.shape, 5.0)},
        "tuning": {"tuning": 3.5},
    }[option]
    designs = np.broadcast_to(a, (41, *a.shape))
    if not shared:
        designs = np.where(rng.random(designs.shape) < 0.01, real("nan"), designs)
    fit = hh.fit_robust(designs, y, loss=loss, nan_policy="omit", residuals=True, **options)
    for i in 0, 19, 40:
        own = {name: value[i] if np.ndim(value) else value for name, value in options.items()}
        coef, scale, factors = reweighted(designs[i], y[i], loss, **own)
        assert_allclose(fit.coef[i], coef, rtol=CLOSE[real])
        assert_allclose(fit.scale[i], scale, rtol=5 * CLOSE[real])
        assert_allclose(fit.robust_weights[i], factors, atol=5 * CLOSE[real])
        squares = own.get("weights", 1) * (y[i] - designs[i] @ coef) ** 2
        assert_allclose(fit.rss[i], np.nansum(squares), rtol=CLOSE[real])


@REALS
@pytest.mark.parametrize("m", [1, 2, 3, 4, 7, 8, 33, 150, 1001])
def test_the_median_is_exact(isa, rng, real, m):
    """With no columns the residuals are y itself, so the scale shows the median."""
    kinds = [
        rng.standard_normal((9, m)),
        rng.standard_cauchy((9, m)) ** 3,
        rng.integers(0, 3, (9, m)),
        10 ** rng.uniform(-17, 17, (9, m)),
        1 + np.finfo(real).eps * rng.integers(0, 9, (9, m)),
        np.tile(np.arange(m), (9, 1)),
    ]
    y = rng.permutation(np.concatenate(kinds)).astype(real)
    y[:, 1:][rng.random((len(y), m - 1)) < rng.random((len(y), 1))] = np.nan
    fit = hh.fit_robust(np.empty((m, 0), real), y, nan_policy="omit")
    assert_array_equal(fit.scale, np.nanmedian(np.abs(y), axis=1) / real(NORMAL_MEDIAN))


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize(("m", "n"), [(9, 1), (300, 13), (9001, 3)])
def test_other_sizes(rng, loss, m, n):
    a, y = cloudy(rng, 1, m, n)
    fit = hh.fit_robust(a, y[0], loss=loss, nan_policy="omit")
    assert_allclose(fit.coef, reweighted(a, y[0], loss)[0], rtol=1e-7)


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize(("real", "unit"), [(np.float32, 1e17), (np.float64, 1e140)])
def test_units_do_not_matter(isa, rng, loss, real, unit):
    a, y = cloudy(rng, 40)
    options = {"loss": loss, "nan_policy": "omit", "stderr": True}
    plain = hh.fit_robust(a.astype(real), y.astype(real), **options)
    columns = np.array([1, unit, 1 / unit, 1])
    for response, weight in (unit, 1), (1 / unit, 1), (1 / unit, 1e50), (unit, 1e-50):
        scaled = (a * columns).astype(real), (y * response).astype(real)
        fit = hh.fit_robust(*scaled, weights=weight, **options)
        assert_allclose(fit.coef * columns / response, plain.coef, rtol=CLOSE[real])
        assert_allclose(fit.scale / np.sqrt([weight]) / response, plain.scale, rtol=9 * CLOSE[real])
        assert abs(fit.iterations.mean() - plain.iterations.mean()) < 1


@pytest.mark.parametrize("residuals", [False, True])
@pytest.mark.parametrize("ridge", [0, 0.5])
def test_statistics(isa, rng, residuals, ridge):
    """Under this ridge, plain reweighting of series 2 would cycle for ever."""
    a, y = cloudy(rng, 12)
    weights = np.ma.array(rng.uniform(0.2, 5, y.shape), mask=rng.random(y.shape) < 0.05)
    weights[:, 3], y[5, 6:] = 0, np.nan
    options = {"nan_policy": "omit", "min_rows": 10, "ridge": ridge, "leverage": True, "r2": True}
    fit = hh.fit_robust(
        a, y.T, loss="bisquare", weights=weights.T, axis=0, residuals=residuals, **options
    )
    prior = np.where(np.isnan(y), 0, weights.filled(0))
    assert_array_equal(fit.leverage[:, 5], np.where(prior[5] > 0, np.nan, 0))
    for i in 0, 11:
        coef, _, factors = reweighted(a, y[i], "bisquare", weights=prior[i], ridge=ridge)
        rows = a * np.sqrt(prior[i] * factors)[:, None]
        hat = rows @ np.linalg.solve(rows.T @ rows + ridge * np.eye(4), rows.T)
        assert_allclose(fit.leverage[:, i], np.diag(hat), atol=1e-8)
        seen = np.nan_to_num(y[i])
        total = prior[i] @ (seen - np.average(seen, weights=prior[i])) ** 2
        assert_allclose(fit.r2[i], 1 - prior[i] @ (seen - a @ coef) ** 2 / total, rtol=1e-8)
        if residuals:
            assert_allclose(fit.residuals[:, i], y[i] - a @ coef, atol=1e-8)
    assert (fit.residuals is None) == (fit.robust_weights is None) == (not residuals)


def test_errors_beside_a_dummy_trap(rng):
    a, y, _, _ = dummy_trap(rng, 60)
    fit, reduced = hh.fit_robust(a, y, stderr=True), hh.fit_robust(a[:, :4], y, stderr=True)
    assert_allclose(fit.stderr, [np.nan, reduced.stderr[1], np.nan, np.nan, np.nan], rtol=1e-7)


@REALS
@pytest.mark.parametrize("loss", LOSSES)
def test_a_shared_design_gives_what_copies_of_it_do(isa, rng, real, loss):
    """Some series lack most of the time, so the shared basis must leave them to reflections."""
    a, y = (values.astype(real) for values in cloudy(rng, 40, 90, 6))
    a[7, 2], y[::5, 14:], y[1::10, 5:] = np.nan, np.nan, np.nan
    options = {"loss": loss, "nan_policy": "omit", "max_iter": 500}
    fit, own = hh.fit_robust(a, y, **options), hh.fit_robust(np.tile(a, (40, 1, 1)), y, **options)
    assert_array_equal(fit.rank, own.rank)
    errors = np.abs((fit.coef - own.coef) @ a.T) / (np.abs(own.coef) @ np.abs(a.T))
    assert np.nanmax(np.where(np.isnan(y), 0, errors)) < CLOSE[real]
