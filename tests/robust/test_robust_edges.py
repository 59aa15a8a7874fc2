"""fit_robust on degenerate data and bad arguments."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import LAYOUTS, assert_close, eps
from support.designs import DESIGNS
from support.robust import CLOSE, LOSSES, assert_same_systems, cloudy

import householder as hh

REALS = pytest.mark.parametrize("real", [np.float32, np.float64])
EVERY_LOSS = pytest.mark.parametrize("loss", LOSSES)
LINE = np.column_stack([np.ones(30), np.arange(30) / 7])


@REALS
@EVERY_LOSS
def test_exact_fits_have_no_scale(isa, rng, real, loss):
    truth = np.r_[[[0, 0], [0.3, 0], [0, 0.7], [1e4, 0.1]], rng.normal(0, 1, (60, 2))]
    fit = hh.fit_robust(LINE.astype(real), (truth @ LINE.T).astype(real), loss=loss, residuals=True)
    assert fit.converged.all()
    assert_allclose(fit.coef, truth, 1e-3, 100 * eps(real) * 1e4)
    assert_array_equal(fit.scale, 0)
    assert_array_equal(fit.robust_weights, 1)


@REALS
@EVERY_LOSS
@pytest.mark.parametrize("truth", [[1, 2], [5, 0], [0, 0]], ids=["line", "constant", "zero"])
def test_an_exact_majority_wins(isa, real, loss, truth):
    y = LINE @ truth
    y[[4, 20]] += 9
    fit = hh.fit_robust(LINE.astype(real), y.astype(real), loss=loss, stderr=True, residuals=True)
    assert fit.converged
    assert_allclose(fit.coef, truth, atol=100 * eps(real))
    assert fit.scale < 100 * eps(real)
    assert (fit.stderr < 100 * eps(real)).all()
    assert_array_equal(np.flatnonzero(fit.robust_weights < 1e-3), [4, 20])


@REALS
@EVERY_LOSS
@pytest.mark.parametrize("m", [1, 3, 5])
def test_no_more_rows_than_columns(isa, rng, real, loss, m):
    a, y = rng.normal(size=(50, m, 5)).astype(real), rng.normal(size=(50, m)).astype(real)
    fit = hh.fit_robust(a, y, loss=loss, stderr=True)
    assert fit.converged.all()
    assert_close(fit.coef, hh.fit(a.astype(float), y).coef)
    assert_array_equal(fit.rank, m)
    assert (fit.scale < 100 * eps(real)).all()
    assert np.isnan(fit.stderr).all()


def test_factors_that_leave_a_short_rank(isa, rng):
    a = np.column_stack([LINE, np.arange(30) < 2])
    y = a @ [1, 2, 0] + rng.normal(0, 0.01, (40, 30))
    y[7, :2] += [50, -50]
    fit = hh.fit_robust(a, y, loss="bisquare", max_iter=500)
    assert (fit.rank[7], fit.rank[8], fit.nobs[7]) == (2, 3, 30)
    assert_allclose(fit.coef[7], [1, 2, 0], atol=0.02)


def test_a_scale_that_rejects_every_row(isa, rng):
    y = rng.normal(size=30)
    with pytest.warns(hh.ConvergenceWarning, match="1 of 1"):
        fit = hh.fit_robust(LINE, y, loss="bisquare", scale=1e-9)
    assert (fit.converged, fit.rank) == (False, 0)
    assert_array_equal(fit.coef, hh.fit(LINE, y).coef)


@REALS
@EVERY_LOSS
def test_fill_values(isa, rng, real, loss):
    a, y = (values.astype(real) for values in cloudy(rng, 40, 150, gaps=0))
    y[np.arange(40), np.arange(40)] = 1e5
    expected = hh.fit_robust(a, y, loss=loss)
    y[np.arange(40), np.arange(40)] = 9.96921e36  # netCDF's
    fit = hh.fit_robust(a, y, loss=loss)
    assert_allclose(fit.coef, expected.coef, rtol=1e-4)


@REALS
@EVERY_LOSS
@pytest.mark.parametrize("design", DESIGNS, ids=lambda design: design.__name__)
def test_users_designs_reproduce_themselves(rng, real, loss, design):
    a, y, weights, _ = design(rng, 120)
    weights = np.ones(120) if weights is None else np.minimum(weights, eps(real) ** -0.5)
    y = y + rng.normal(0, 0.01, (12, 120)) + (rng.random((12, 120)) < 0.05)
    a, y = a.astype(real), y.astype(real)
    with warnings.catch_warnings():
        if loss == "huber" and np.ptp(weights) > 0.9:  # between far rows, its loss is nearly flat
            warnings.simplefilter("ignore", hh.ConvergenceWarning)
        fit = hh.fit_robust(a, y, loss=loss, weights=weights, residuals=True, max_iter=300)
    weights = weights * fit.robust_weights
    moved = np.abs((hh.fit(a, y, weights=weights).coef - fit.coef) @ a.T)
    moved -= 200 * eps(real) * np.abs(fit.coef) @ np.abs(a.T)
    assert (moved * np.sqrt(weights) < CLOSE[real] * fit.scale[:, None])[fit.converged].all()


@REALS
def test_a_heavy_row_is_not_rejected_for_its_rounding(isa, rng, real):
    a, y = (values.astype(real) for values in cloudy(rng, 40, gaps=0))
    weights = np.where(np.arange(60) == 9, 1e40, 1)
    fit = hh.fit_robust(a, y, loss="bisquare", weights=weights, residuals=True, max_iter=500)
    assert_array_equal(fit.robust_weights[:, 9], 1)
    assert_allclose(fit.coef @ a[9], y[:, 9], atol=200 * eps(real))


@REALS
def test_systems_that_cannot_start(isa, rng, real):
    a, y = (values.astype(real) for values in cloudy(rng, 40, gaps=0))
    options = {"nan_policy": "omit", "min_rows": 10, "stderr": True, "residuals": True}
    good = hh.fit_robust(a, y, **options)
    y[3], y[4, 5], y[5, 9:] = np.nan, np.inf, np.nan
    fit = hh.fit_robust(a, y, **options)
    for values in fit.coef, fit.scale, fit.stderr, fit.robust_weights:
        assert np.isnan(values[3:6]).all()
    assert not fit.converged[3:6].any()
    assert_array_equal(fit.iterations[3:6], 0)
    assert_array_equal(fit.nobs[3:6], [0, 60, 9])
    assert_same_systems(fit, np.r_[:3, 6:40], good, np.r_[:3, 6:40])
    assert np.isnan(hh.fit_robust(a, y[5]).coef).all()
    with pytest.raises(ValueError, match="nan_policy"):
        hh.fit_robust(a, y, nan_policy="raise")


@pytest.mark.parametrize("filler", [np.nan, np.inf, 1e300])
def test_a_row_of_weight_zero_may_hold_anything(isa, rng, filler):
    a, y = cloudy(rng, 40, gaps=0)
    expected = hh.fit_robust(a[2:], y[:, 2:])
    a[0], y[:, 1] = filler, filler
    fit = hh.fit_robust(a, y, weights=np.arange(60) > 1)
    assert_allclose(fit.coef, expected.coef, rtol=1e-8)
    assert_allclose(fit.rss, expected.rss, rtol=1e-8)


@pytest.mark.parametrize("shape", [(0, 5, 2), (3, 0, 2), (3, 5, 0)])
def test_empty_shapes(shape):
    fit = hh.fit_robust(np.ones(shape), np.ones(shape[:2]), stderr=True, residuals=True)
    assert (fit.coef.shape, fit.robust_weights.shape) == (shape[::2], shape[:2])
    assert_array_equal(fit.converged, np.full(shape[0], shape[1] > 0))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(rng, layout):
    a, y = cloudy(rng, 36)
    expected = hh.fit_robust(a, y, nan_policy="omit").coef.reshape(4, 9, 4)
    for designs in a, np.tile(a, (4, 1, 1, 1)):
        given = LAYOUTS[layout](designs), LAYOUTS[layout](y.reshape(4, 9, 60))
        assert_allclose(hh.fit_robust(*given, nan_policy="omit").coef, expected, rtol=1e-8)


def test_a_masked_integer_cube_with_time_first(rng):
    a, y = cloudy(rng, 36)
    y = np.round(1000 * y).reshape(4, 9, 60)
    cube = np.moveaxis(y, -1, 0).copy()
    cube = np.ma.array(np.nan_to_num(cube).astype(np.int16), mask=np.isnan(cube))
    options = {"nan_policy": "omit", "residuals": True}
    fit, expected = hh.fit_robust(a, cube, axis=0, **options), hh.fit_robust(a, y, **options)
    assert_allclose(fit.coef, expected.coef, rtol=1e-8)
    assert_allclose(np.moveaxis(fit.robust_weights, 0, -1), expected.robust_weights, atol=1e-7)


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"y": np.ones(30) * 1j}, TypeError, "real data"),
        ({"loss": "tukey"}, ValueError, "'huber', 'bisquare', 'cauchy'"),
        ({"loss": None}, ValueError, "loss must be one of"),
        ({"tuning": 0}, ValueError, "tuning must be positive"),
        ({"tuning": np.nan}, ValueError, "tuning must be finite"),
        ({"scale": 0}, ValueError, "scale must be positive"),
        ({"scale": np.nan}, ValueError, "scale must be positive"),
        ({"scale": "mad"}, TypeError, "None"),
        ({"scale": np.ones(30)}, ValueError, "one for each system"),
        ({"max_iter": 0}, ValueError, "max_iter must be at least 1"),
        ({"max_iter": 2.5}, TypeError, "max_iter must be an integer"),
        ({"tol": -1}, ValueError, "tol must not be negative"),
        ({"stderr": "HC3"}, ValueError, "H1"),
        ({"cov": "unscaled"}, ValueError, "H1"),
        ({"stderr": True, "ridge": 1}, ValueError, "ridge"),
        ({"weights": -1}, ValueError, "negative"),
        ({"progress": [1]}, TypeError, "progress"),
    ],
)
def test_refusals(options, error, words):
    with pytest.raises(error, match=words):
        hh.fit_robust(**{"a": LINE, "y": np.ones(30), **options})
