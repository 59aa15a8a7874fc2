"""Fits in which far lighter rows decide a direction that the heavy ones leave open."""

import numpy as np
import pytest
from support import eps, is_single
from support.light_rows import exact, growing, regimes

import householder as hh


@pytest.mark.parametrize("options", [{}, {"ridge": [0, 1e-3, 0, 0, 0, 0]}])
@pytest.mark.parametrize("window", [None, 700])
def test_a_slope_beside_a_faded_trap_is_determined(rng, dtype, window, options):
    a, y = regimes(rng, 800, dtype, trap=True)
    fit = hh.fit_rolling(a, y, window, halflife=1.5, min_rows=6, undetermined="nan", **options)
    ridge = options.get("ridge", [0] * 6)[1:]
    free = hh.fit_rolling(a[:, 1:], y, window, halflife=1.5, min_rows=6, ridge=ridge)
    assert np.isnan(fit.coef[9:, [0, 2, 3, 4, 5]]).all()
    np.testing.assert_allclose(fit.coef[9:, 1], free.coef[9:, 0], atol=2000 * eps(dtype))


@pytest.mark.parametrize("kind", [True, "unscaled"])
def test_a_slope_beside_a_trap_keeps_its_errors(rng, dtype, kind):
    (a, y), weights = regimes(rng, 400, dtype, trap=True), growing(400, 200)
    weights *= 2.0**100
    fit = hh.fit_rolling(a, y, None, weights=weights, stderr=kind, cov=kind)
    free = hh.fit_rolling(a[:, 1:], y, None, weights=weights, stderr=kind, cov=kind)
    tolerance, slope = 2000 * eps(dtype), np.eye(6, dtype=dtype)[1:2]
    assert np.isnan(fit.stderr[9:, [0, 2, 3, 4, 5]]).all() and np.isfinite(fit.stderr[9:, 1]).all()
    np.testing.assert_allclose(fit.stderr[9:, 1], free.stderr[9:, 0], tolerance)
    np.testing.assert_allclose(fit.cov[9:, 1, 1], free.cov[9:, 0, 0], tolerance)
    errors = fit.predict(slope, stderr=True)[1]
    np.testing.assert_allclose(errors[9:, 0], free.stderr[9:, 0], tolerance)


@pytest.mark.parametrize(("m", "doublings"), [(400, 66), (3000, 66), (3000, 130)])
def test_slowly_growing_weights_on_every_route(rng, m, doublings):
    (a, y), weights = regimes(rng, m), growing(m, doublings)
    expected = exact(a, y, weights)
    for design, response, given in (
        (a, y, weights),
        (a, np.tile(y, (64, 1)), weights),
        (np.tile(a, (9, 1, 1)), y, np.tile(weights, (9, 1))),
    ):
        coef = hh.fit(design, response, weights=given).coef
        np.testing.assert_allclose(coef, np.broadcast_to(expected, coef.shape), atol=1e-11)


@pytest.mark.parametrize(("form", "power"), [("HC0", 0), ("HC2", 1), ("HC3", 2)])
@pytest.mark.parametrize("trap", [False, True])
def test_leverage_and_sandwiches_are_exact(rng, dtype, form, power, trap):
    a, y = regimes(rng, 40, dtype, trap)
    weights = rng.uniform(1, 2, 40) * 1e12 ** (np.arange(40) // 10 - 2)
    fit = hh.fit(a, y, weights=weights, leverage=True, stderr=form, cov=form)
    leverage, cov = exact(a[:, int(trap) :], y, weights, power)
    tolerance = 1e-5 if is_single(dtype) else 1e-11
    np.testing.assert_allclose(fit.leverage, leverage, atol=tolerance)
    alone = hh.fit(a, y, weights=weights, leverage=True)
    np.testing.assert_allclose(alone.leverage, leverage, atol=tolerance)
    if trap:
        assert np.isnan(fit.stderr[[0, 2, 3, 4, 5]]).all()
        np.testing.assert_allclose(fit.stderr[1] ** 2, cov[0, 0], tolerance)
        return
    np.testing.assert_allclose(fit.cov, cov, atol=tolerance)
    np.testing.assert_allclose(fit.stderr**2, cov.diagonal(), tolerance)
    errors = fit.predict(a, stderr=True)[1]
    np.testing.assert_allclose(errors**2, ((a @ cov) * a.conj()).sum(axis=1), 10 * tolerance)


def test_leverage_in_a_batch_with_gaps_and_mild_neighbours(rng):
    (a, y), stiff = regimes(rng, 40), 1e12 ** (np.arange(40) // 10)
    y, weights = np.tile(y, (3, 1)), np.stack([stiff, np.ones(40), stiff])
    y[2, 35] = np.nan
    fit = hh.fit(a, y.T, weights=weights.T, axis=0, nan_policy="omit", leverage=True)
    for series, used in enumerate(~np.isnan(y)):
        leverage = exact(a[used], y[series, used], weights[series, used], 0)[0]
        np.testing.assert_allclose(fit.leverage[used, series], leverage, atol=1e-12)


def test_other_fits_warn_and_the_remedies_work(rng):
    x, weights = np.repeat([0.1, 0.7, 1.3], 5), np.repeat([1e-40, 1, 1], 5)
    a, y = np.vander(x, 3), rng.standard_normal(15)
    for call in (
        lambda w: hh.fit_poly(x, y, 2, weights=w, leverage=True),
        lambda w: hh.fit_groups(a, y, np.zeros(15), weights=w, leverage=True)[1],
        lambda w: hh.fit(a, y, weights=w, leverage=True, ridge=1e-60),
    ):
        with pytest.warns(UserWarning, match="lighter than their heaviest"):
            call(weights)
        raised = call(np.maximum(weights, 1e-8 * weights.max()))
        np.testing.assert_allclose(raised.leverage, 0.2, atol=1e-9)
    np.testing.assert_allclose(hh.fit(a, y, weights=weights, leverage=True).leverage, 0.2)


def test_groups_and_wide_designs_warn_of_drifting_weights(rng):
    (a, y), weights = regimes(rng, 3000), growing(3000, 66)
    wide = np.column_stack([a, rng.standard_normal((3000, 50))])
    raised = np.maximum(weights, 1e-8 * weights.max())
    for design, call in (
        (a, lambda w: hh.fit_groups(a, y, np.zeros(3000), weights=w)[1].coef[0]),
        (wide, lambda w: hh.fit(wide, y, weights=w).coef),
    ):
        with pytest.warns(UserWarning, match="weights that drift"):
            call(weights)
        roots = np.sqrt(raised)
        expected = np.linalg.lstsq(design * roots[:, None], y * roots)[0]
        np.testing.assert_allclose(call(raised), expected, atol=1e-6)
