"""A robust scale is 0 only if the rows that set it fit exactly: fill values, offsets, raw years."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support.robust import LOSSES, assert_same_systems, cloudy, reweighted

import householder as hh

REALS = pytest.mark.parametrize("real", [np.float32, np.float64])
EVERY_LOSS = pytest.mark.parametrize("loss", LOSSES)
EVERY_FILL = pytest.mark.parametrize("fill", [1e20, 9.96921e36, -9999])
MONTH = np.arange(120) % 12
DUMMIES = np.eye(12)[MONTH]
CODINGS = {"dummies": DUMMIES, "contrasts": np.column_stack([np.ones(120), DUMMIES[:, 1:]])}
EVERY_CODING = pytest.mark.parametrize("coding", CODINGS)


def on_each_route(a, y, **options):
    """The fit of one series: alone, and amid ordinary ones on a shared design and on their own."""
    batch = np.random.default_rng(1).normal(size=(9, len(y))).astype(y.dtype)
    batch[4] = y
    for design, values, at in (a, y[None], 0), (a, batch, 4), (np.tile(a, (9, 1, 1)), batch, 4):
        fit = hh.fit_robust(design, values, **options)
        assert fit.converged[at]
        assert fit.coef.dtype == fit.scale.dtype == y.dtype
        yield fit, at


def rlm(a, y, loss):
    norms = pytest.importorskip("statsmodels.robust.norms")
    from statsmodels.robust.robust_linear_model import RLM

    norm = norms.HuberT() if loss == "huber" else norms.TukeyBiweight()
    return RLM(y.astype(float), a.astype(float), M=norm).fit(conv="coefs", tol=1e-10, maxiter=300)


@REALS
@EVERY_LOSS
@EVERY_FILL
@EVERY_CODING
@pytest.mark.parametrize("weighted", [False, True])
def test_a_fill_value_among_monthly_dummies(isa, rng, real, loss, fill, coding, weighted):
    """Any far value gives the same fit. The bisquare rejects the month that its start has lost."""
    a, y = CODINGS[coding].astype(real), (280 + rng.normal(0, 0.1, 120)).astype(real)
    weights = rng.uniform(0.5, 2, 120) if weighted else None
    y[24] = np.copysign(1e6, fill)
    coef, scale, _ = reweighted(a, y, loss, weights=weights if weighted else 1.0)
    y[24], kept = fill, (MONTH > 0) | (loss != "bisquare")
    for fit, at in on_each_route(a, y, loss=loss, weights=weights):
        assert_allclose(fit.scale[at], scale, rtol=2e-3)
        assert_allclose((a @ fit.coef[at])[kept], (a @ coef)[kept], atol=1e-3, rtol=0)
        assert fit.rank[at] == 12 - (loss == "bisquare")


@REALS
@EVERY_LOSS
@EVERY_FILL
def test_a_fill_value_in_the_first_row(isa, rng, real, loss, fill):
    a, (y,) = (values.astype(real) for values in cloudy(rng, 1, gaps=0))
    y[0] = np.copysign(1e6, fill)
    coef, scale, _ = reweighted(a, y, loss)
    y[0] = fill
    for fit, at in on_each_route(a, y, loss=loss):
        assert_allclose(fit.coef[at], coef, rtol=1e-4)
        assert_allclose(fit.scale[at], scale, rtol=1e-3)


@REALS
@EVERY_LOSS
def test_a_month_of_fill_values_leaves_the_others_their_scale(isa, rng, real, loss):
    y = np.where(MONTH == 3, 1e20, 280 + rng.normal(0, 0.1, 120)).astype(real)
    scale = reweighted(DUMMIES, np.where(MONTH == 3, 0, y), loss)[1]
    for fit, at in on_each_route(DUMMIES.astype(real), y, loss=loss):
        assert_allclose(fit.scale[at], scale, rtol=0.05)
        assert_allclose(np.delete(fit.coef[at], 3), 280, atol=0.2, rtol=0)


def test_statsmodels_on_a_fill_value(rng):
    y = 280 + rng.normal(0, 1, 120)
    y[29] = 1e20
    fit = hh.fit_robust(DUMMIES, y, stderr=True)
    y[29] = 1e4  # beside the fill value itself, its solves lose the other rows
    peer = rlm(DUMMIES, y, "huber")
    assert_allclose(fit.coef, peer.params, rtol=1e-9)
    assert_allclose(fit.scale, peer.scale, rtol=1e-6)
    assert_allclose(fit.stderr, peer.bse, rtol=1e-6)


@REALS
@EVERY_FILL
@EVERY_CODING
@pytest.mark.parametrize("loss", ["huber", "cauchy"])
@pytest.mark.parametrize("level", [280, 0])
def test_a_fill_value_in_a_constant_series(isa, real, loss, fill, coding, level):
    a, y = CODINGS[coding].astype(real), np.full(120, level, real)
    y[24] = fill
    for fit, at in on_each_route(a, y, loss=loss):
        assert_allclose(a @ fit.coef[at], level, rtol=30 * np.finfo(real).eps)
        assert fit.scale[at] <= 30 * np.finfo(real).eps * level


@REALS
@EVERY_LOSS
def test_a_dry_season_does_not_cost_the_wet_one(isa, rng, real, loss):
    y = np.where(MONTH < 7, 0, rng.uniform(40, 60, 120)).astype(real)
    for a in CODINGS.values():
        for fit, at in on_each_route(a.astype(real), y, loss=loss):
            assert (fit.scale[at], fit.rank[at]) == (0, 12)
            fitted = a[:12] @ fit.coef[at]
            assert_allclose(fitted[:7], 0, atol=1e-4)
            assert_allclose(fitted[7:], 50, atol=10)


@REALS
@pytest.mark.parametrize("loss", ["huber", "bisquare"])
@pytest.mark.parametrize(("first", "bend"), [(1990, 0.01), (1990, 0.3), (2005, 0.01)])
def test_raw_years(isa, rng, real, loss, first, bend):
    t = np.arange(first, 2021.0)
    a = np.vander(t, 3, increasing=True).astype(real)
    y = (14 + 0.02 * (t - 2000) + bend * (t - 2005) ** 2 + rng.normal(0, 0.1, len(t))).astype(real)
    y[5] += 3
    peer = rlm(np.vander(t - 2010, 3, increasing=True), y, loss)
    for fit, at in on_each_route(a, y, loss=loss, stderr=True, residuals=True, leverage=True):
        assert fit.rank[at] == 3
        assert_allclose(fit.scale[at], peer.scale, rtol=1e-3)
        assert_allclose(fit.coef[at, 2], peer.params[2], rtol=1e-4)
        assert_allclose(fit.stderr[at, 2], peer.bse[2], rtol=1e-3)
        assert_allclose(fit.robust_weights[at], peer.weights, atol=1e-3)
        assert_allclose(fit.leverage[at].sum(), 3, rtol=1e-5)


@EVERY_LOSS
@pytest.mark.parametrize(
    ("real", "offset", "noise"), [(np.float32, 101325, 0.02), (np.float64, 1.7e9, 1e-4)]
)
def test_a_large_offset(isa, rng, real, loss, offset, noise):
    a = np.column_stack([np.ones(200), np.linspace(-1, 1, 200)]).astype(real)
    y = (offset + noise * (3 * a[:, 1].astype(float) + rng.standard_t(3, 200))).astype(real)
    coef, scale, _ = reweighted(a, y - real(offset), loss)
    for fit, at in on_each_route(a, y, loss=loss):
        assert_allclose(fit.scale[at], scale, rtol=0.02)
        assert_allclose(fit.coef[at, 1], coef[1], rtol=0.01)


@REALS
@EVERY_LOSS
def test_a_constant_has_no_trend_in_raw_years(isa, rng, real, loss):
    pytest.importorskip("scipy")
    a = np.vander(1990 + np.arange(120) / 12, 3, increasing=True).astype(real)
    y = np.repeat(rng.uniform(200, 1e5, (20, 1)), 120, axis=1).astype(real)
    y[::2, 7] = -9999
    assert not (hh.fit_robust(a, y, loss=loss, stderr=True).pvalues[:, 1:] < 0.05).any()


def test_a_column_that_is_dependent_but_for_its_rounding(isa, rng):
    a, y = cloudy(rng, 20, gaps=0)
    fit = hh.fit_robust(np.float32(np.c_[a, a @ [0.3, 0.7, 0.1, 0]]), np.float32(y))
    assert_array_equal(fit.rank, 4)
    assert_allclose(fit.scale, hh.fit_robust(a, y).scale, rtol=1e-3)


@EVERY_LOSS
def test_systems_left_to_double_precision_keep_their_own_bits(isa, rng, loss):
    a, y = (values.astype(np.float32) for values in cloudy(rng, 70))
    options = {"loss": loss, "nan_policy": "omit", "cov": True, "residuals": True, "max_iter": 500}
    plain, all_far = hh.fit_robust(a, y, **options), hh.fit_robust(a, y + 1e4, **options)
    y[33] += 1e4
    fit, others = hh.fit_robust(a, y, workers=2, **options), np.arange(70) != 33
    assert_same_systems(fit, 33, all_far, 33)
    assert_same_systems(fit, others, plain, others)


def test_blocks_of_single_precision_take_their_own_options(rng, monkeypatch):
    monkeypatch.setattr("householder._runtime.blocks._BLOCK_BYTES", 4000)
    a, y = cloudy(rng, 30, gaps=0)
    a, y = np.float32(a), np.float32(y + 1e4 * (np.arange(30) % 3 == 0)[:, None]).reshape(3, 10, 60)
    options = {"scale": rng.uniform(0.1, 0.3, (3, 10)), "ridge": rng.uniform(0, 1e-6, (10, 4))}
    options |= {"axis": 0, "residuals": True, "leverage": True}
    y, done = np.moveaxis(y, -1, 0), []
    fit = hh.fit_robust(a, y, progress=lambda *call: done.append(call), **options)
    exact = hh.fit_robust(np.float64(a), np.float64(y), **options)
    assert done[-1] == (30, 30)
    assert_allclose(fit.coef, exact.coef, rtol=1e-4)
    assert_allclose(fit.robust_weights, exact.robust_weights, atol=1e-3)
    assert_allclose(fit.leverage, exact.leverage, atol=1e-3)


@pytest.mark.parametrize("fill", [1e20, 9.96921e36])
def test_a_fill_value_leads_a_cube_to_the_solution_of_a_lone_series(isa, rng, fill):
    t = np.linspace(0, 1, 40)
    a = np.column_stack([t**0, t, np.sin(30 * t), np.cos(30 * t)])
    y, weights = 300 + rng.standard_t(2, (200, 40)), np.exp(rng.normal(0, 3, 40))
    y[np.arange(200)[:, None], rng.integers(40, size=(200, 2))] = fill
    options = {"weights": weights, "loss": "bisquare", "max_iter": 2000}
    apart = hh.fit_robust(np.tile(a, (200, 1, 1)), y, **options)
    assert_allclose(hh.fit_robust(a, y, **options).coef, apart.coef, rtol=1e-5, atol=1e-4)
