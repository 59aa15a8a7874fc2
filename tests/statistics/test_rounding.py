"""Rounding is never a significant result, and noise just above it is judged as any other."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import assert_same_bits, eps, widen
from support.routes import ROUTES

import householder as hh

KINDS = [True, "HC0", "HC1", "HC2", "HC3"]
REAL = pytest.mark.parametrize("dtype", ["float32", "float64"])


def powers(m, n, dtype):
    return np.vander(np.linspace(-1, 1, m), n, increasing=True).astype(dtype)


def levels(rng, count, dtype):
    values = 10 ** rng.uniform(-3, 6, (count, 1))
    return values * np.exp(2j * rng.random((count, 1))) if np.dtype(dtype).kind == "c" else values


def constants(rng, count, m, dtype):
    return np.repeat(levels(rng, count, dtype), m, axis=1).astype(dtype)


def accumulated(a, y, weights=None, pieces=40, **options):
    total = hh.Accumulator()
    for rows in np.array_split(np.arange(len(a)), min(pieces, len(a))):
        total.add(a[rows], y[..., rows], weights=None if weights is None else weights[rows])
    return total.fit(**options)


def last_window(a, y, **options):
    fit = hh.fit_rolling(a, y, None, **options)
    return hh.Fit(**{k: v[:, -1] for k, v in vars(fit).items() if np.ndim(v)})


def one_group(a, y, **options):
    fit = hh.fit_groups(a, y, np.zeros(len(a)), **options)[1]
    return hh.Fit(**{k: v[:, 0] for k, v in vars(fit).items() if np.ndim(v)})


# Each fits many series to one design.
WITH_ROWS = {
    "shared": hh.fit,
    "own": lambda a, y, **options: hh.fit(np.tile(a, (len(y), 1, 1)), y, **options),
    "omit": lambda a, y, **options: hh.fit(a, y, nan_policy="omit", **options),
    "poly": lambda a, y, **options: hh.fit_poly(a[:, 1].real, y, a.shape[1] - 1, **options),
    "refined": lambda a, y, **options: hh.fit(a, y, refine=True, **options),
    "group": one_group,
}
CALLS = WITH_ROWS | {"rolling": last_window, "accumulated": accumulated}


def assert_only_significant(fit, true):
    """The first `true` coefficients are, and no other is."""
    assert (fit.pvalues[..., :true] < 1e-6).all()
    assert (fit.pvalues[..., true:] > 0.05).all()


def test_twenty_equal_values_have_no_trend(isa, dtype, rng):
    fit = hh.fit_poly(np.arange(2000, 2020), constants(rng, 1000, 20, dtype), 1, stderr=True)
    assert_only_significant(fit, 1)


@pytest.mark.parametrize("m", [6, 20, 500])
@pytest.mark.parametrize("call", CALLS)
def test_needless_terms_of_exact_fits(dtype, rng, call, m):
    a, y = powers(m, 3, dtype), constants(rng, 70, m, dtype)
    line = (y * (1 + rng.uniform(0.01, 2, (70, 1)) * a[:, 1])).astype(dtype)
    for weights in (None, rng.uniform(0.1, 10, m), np.exp(np.linspace(-12, 0, m))):
        for values, true in ((y, 1), (line, 2)):
            fit = CALLS[call](a, values, weights=weights, stderr=True, cov=True)
            assert_only_significant(fit, true)
            assert_allclose(fit.cov.diagonal(0, -2, -1), fit.stderr**2, rtol=1e-5)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("call", WITH_ROWS)
def test_every_kind_of_error_has_the_floors(dtype, rng, call, kind):
    a, y = powers(30, 3, dtype), constants(rng, 70, 30, dtype)
    if call == "omit":
        y[rng.random(y.shape) < 0.2] = np.nan
    assert_only_significant(WITH_ROWS[call](a, y, stderr=kind), 1)
    fit = WITH_ROWS[call](a, y, stderr="unscaled", cov=kind)
    assert (abs(fit.coef) ** 2 <= fit.cov.diagonal(0, -2, -1).real)[:, 1:].all()
    assert_allclose(fit.stderr, WITH_ROWS[call](a, 0 * y, stderr="unscaled").stderr, rtol=1e-4)


@pytest.mark.parametrize("route", ROUTES)
def test_a_constant_beside_a_dummy_trap_in_any_units(isa, dtype, route):
    t, dummy = np.arange(40.0), np.arange(40) % 2
    a = np.column_stack([1e-6 * (2000 + t), np.ones(40), 1e5 * dummy, 1 - dummy]).astype(dtype)
    for level in (1e-20, 0.1, 288.15, 1e20):
        fit = ROUTES[route](a, np.full(40, level, dtype), stderr=True)
        assert abs(fit.coef[0]) < fit.stderr[0] < 1e3 * eps(dtype) * level / 1e-6
        assert np.isnan(fit.stderr[1:]).all()


def test_windows_and_groups_are_judged_one_by_one(dtype, rng):
    a, y = powers(3000, 2, dtype), np.full(3000, 0.7, dtype)
    y[:50] += rng.standard_normal(50)
    fit = hh.fit_rolling(a, y, 20, stderr=True)
    assert (fit.pvalues[70:, 1] > 0.05).all()
    assert_allclose(fit.stderr[19], hh.fit(a[:20], y[:20], stderr=True).stderr, rtol=1e-3)
    fit = hh.fit_groups(a, y, np.searchsorted([50, 70], np.arange(3000), "right"), stderr=True)[1]
    assert (fit.pvalues[1:, 1] > 0.05).all()
    assert_allclose(fit.stderr[0], hh.fit(a[:50], y[:50], stderr=True).stderr, rtol=1e-3)


def test_single_precision_pieces_keep_their_rounding_in_a_wider_accumulator(rng):
    a, y = powers(40, 2, "float32"), constants(rng, 100, 40, "float32")
    total, piece = hh.Accumulator(), hh.Accumulator()
    total.add(widen(a[:3]), y[:, :3])
    piece.add(a[3:], y[:, 3:])
    total.merge(piece)
    assert_only_significant(total.fit(stderr=True), 1)


@REAL
@pytest.mark.parametrize("m", [20, 500])
@pytest.mark.parametrize("call", WITH_ROWS)
def test_noise_of_four_roundings_keeps_its_errors(dtype, rng, call, m):
    a = powers(m, 2, dtype)
    y = (1000 * (1 + 4 * eps(dtype) * rng.standard_normal((600, m)))).astype(dtype)
    slopes, rss = np.linalg.lstsq(widen(a), widen(y - 1000).T)[:2]  # that difference is exact
    errors = np.sqrt(rss / (m - 2) / np.sum(widen(a[:, 1]) ** 2))
    fit = WITH_ROWS[call](a, y, stderr=True)
    assert_allclose(fit.stderr[:, 1], errors, rtol=1e-3)
    assert_allclose(fit.tvalues[:, 1], slopes[1] / errors, atol=1e-2)
    assert 0.02 < np.mean(fit.pvalues[:, 1] < 0.05) < 0.08


@REAL
@pytest.mark.parametrize("call", ["rolling", "accumulated"])
def test_noise_keeps_its_errors_where_no_residuals_are_kept(dtype, rng, call):
    a = powers(20, 2, dtype)
    y = (1000 * (1 + 20 * eps(dtype) * rng.standard_normal((600, 20)))).astype(dtype)
    fit = CALLS[call](a, y, stderr=True)
    assert_allclose(fit.stderr, hh.fit(a, y - 1000, stderr=True).stderr, rtol=0.1)
    assert 0.02 < np.mean(fit.pvalues[:, 1] < 0.05) < 0.09


@REAL
@pytest.mark.parametrize("call", CALLS)
def test_a_heavy_row_does_not_turn_noise_into_rounding(dtype, rng, call):
    a, weights = powers(20, 2, dtype), np.where(np.arange(20) == 3, 1e36, 1)
    y = (5 + a[:, 1] + 0.1 * rng.standard_normal((70, 20))).astype(dtype)
    run, rise = widen(a[:, 1:] - a[3, 1]), widen(y) - y[:, 3:4]  # the line passes through that row
    errors = np.sqrt(np.linalg.lstsq(run, rise.T)[1] / 18 / np.sum(run**2))
    assert_allclose(CALLS[call](a, y, weights=weights, stderr=True).stderr[:, 1], errors, rtol=1e-3)
    for values, true in ((np.full_like(y, 0.7), 1), (np.tile(0.7 + a[:, 1], (70, 1)), 2)):
        assert_only_significant(CALLS[call](a, values, weights=weights, stderr=True), true)


@REAL
@pytest.mark.parametrize("loss", ["huber", "bisquare", "cauchy"])
def test_a_robust_fit_of_a_constant_has_no_trend(dtype, rng, loss):
    a, y = powers(40, 3, dtype), constants(rng, 70, 40, dtype)
    line = (y * (1 + 0.3 * a[:, 1])).astype(dtype)
    options = {"loss": loss, "stderr": True, "cov": True, "nan_policy": "omit"}
    for values, true in ((y, 1), (line, 2)):
        spiked = values.copy()
        spiked[:, [3, 17, 30]] *= [1.5, np.nan, 3]
        for more in ({}, {"weights": rng.uniform(0.5, 2, 40)}):
            for series in (values, spiked, spiked[0]):
                fit = hh.fit_robust(a, series, **options, **more)
                assert_only_significant(fit, true)
                assert_allclose(fit.cov.diagonal(0, -2, -1), fit.stderr**2, rtol=1e-5)
        assert_only_significant(hh.fit_robust(a, values, scale=abs(y[:, 0]), **options), true)


def test_a_robust_fit_keeps_the_errors_of_faint_noise(rng):
    a = powers(40, 2, "float32")
    y = (101325 + rng.standard_normal((70, 40))).astype("float32")
    expected = hh.fit_robust(a, y - 101325, stderr=True).stderr
    assert_allclose(hh.fit_robust(a, y, stderr=True).stderr, expected, rtol=0.1)


@pytest.mark.parametrize("options", [{}, {"stderr": "HC1"}, {"loss": "huber"}], ids=str)
def test_a_curve_through_a_constant_has_no_trend(rng, options):
    x, y = np.linspace(-1, 1, 20), rng.uniform(0.1, 300, (70, 1)) * np.ones(20)
    options = {"stderr": True, "cov": True} | options
    for weights in (None, rng.uniform(0.5, 2, 20)):
        fit = hh.fit_curve(lambda x, p, q: p + q * x, x, y, [1, 1], weights=weights, **options)
        assert_only_significant(fit, 1)
        assert (fit.coef[:, 1] ** 2 < 4 * fit.cov[:, 1, 1]).all()


def test_one_constant_among_many_weighted_streams(rng):
    a, y = powers(20, 2, float), rng.standard_normal((50, 100, 20))
    y[31, 7] = 0.7
    fit = accumulated(a, y, weights=np.geomspace(1e-9, 1, 20), pieces=2, stderr=True)
    assert fit.pvalues[31, 7, 0] < 1e-6 < 0.05 < fit.pvalues[31, 7, 1]


def test_a_series_does_not_depend_on_how_many_are_in_doubt(isa, dtype, rng):
    a, y = powers(100, 2, dtype), constants(rng, 600, 100, dtype).reshape(20, 30, 100)
    noisy = (y * rng.uniform(1, 2, y.shape)).astype(dtype)
    mixed = noisy.copy()
    mixed[7, 11] = y[7, 11]
    fits = [hh.fit(a, values, stderr=True, r2=True) for values in (mixed, y, noisy)]
    for name in ("coef", "rss", "stderr", "r2"):
        ours, constant, varied = (getattr(fit, name) for fit in fits)
        assert_same_bits(ours[7, 11], constant[7, 11], name)
        assert_same_bits(ours[7, 12:], varied[7, 12:], name)


@pytest.mark.parametrize("m", [30, 500])
@pytest.mark.parametrize("call", [*WITH_ROWS, "rolling"])
def test_r2_of_pressures_in_single_precision(isa, rng, call, m):
    a = powers(m, 2, "float32")
    y = (101325 + a[:, 1] + rng.uniform(-1, 1, (70, m))).astype("float32")
    expected = [np.corrcoef(a[:, 1], widen(values))[0, 1] ** 2 for values in y]
    assert_allclose(CALLS[call](a, y, r2=True).r2, expected, atol=1e-4)


@pytest.mark.parametrize("call", WITH_ROWS)
def test_r2_is_nan_only_within_a_rounding(dtype, rng, call):
    a = powers(500, 2, dtype)
    y = (1000 * (1 + 4 * eps(dtype) * (a[:, 1] + rng.standard_normal((70, 500))))).astype(dtype)
    y[::2] = constants(rng, 35, 500, dtype)
    r2 = WITH_ROWS[call](a, y, r2=True).r2
    assert np.isnan(r2[::2]).all()
    assert_allclose(r2[1::2], hh.fit(a, y[1::2] - 1000, r2=True).r2, atol=1e-4)


def test_pvalues_are_doubles(dtype):
    stats = pytest.importorskip("scipy.stats")
    y = (18 / np.sqrt(9999) + np.resize([1, -1], 10_000)).astype(dtype)
    pvalues = hh.fit(np.ones((10_000, 1), dtype), y, stderr=True).pvalues
    assert pvalues.dtype == np.float64
    assert_allclose(pvalues, 2 * stats.t.sf(18, 9999), rtol=1e-2)


def test_lazy_tests_of_a_series_of_zeros_are_quiet():
    da, hd = pytest.importorskip("dask.array"), pytest.importorskip("householder.dask")
    y = da.from_array(np.outer([0, 0.7], np.ones(20)), chunks=(1, 5))
    pvalues = hd.fit(powers(20, 2, float), y, stderr=True).pvalues.compute()
    assert np.isnan(pvalues[0]).all()
    assert pvalues[1, 0] < 1e-6 < 0.05 < pvalues[1, 1]


def test_a_constant_pixel_has_no_trend_in_xarray(rng):
    xr, hx = pytest.importorskip("xarray"), pytest.importorskip("householder.xarray")
    cube = xr.DataArray(constants(rng, 70, 20, "float32"), dims=("pixel", "year"))
    result = hx.fit_poly(cube.assign_coords(year=np.arange(2000, 2020)), "year", 1, stderr=True)
    assert result.pvalues.dtype == np.float64
    assert (result.pvalues.sel(degree=1) > 0.05).all()


@pytest.mark.parametrize("ratio", [1e5, 1e7])
@pytest.mark.parametrize("form", ["HC0", "HC3"])
def test_a_small_group_keeps_its_sandwich_error_beside_a_large_one(isa, rng, ratio, form):
    group = np.arange(2000) % 2
    y = (np.where(group, ratio, 1) * rng.normal(1, 0.01, (5, 2000))).astype(np.float32)
    a = np.eye(2, dtype=np.float32)[group]
    fit, exact = (hh.fit(design, y, stderr=form, cov=form) for design in (a, a.astype(float)))
    assert_allclose(fit.stderr, exact.stderr, rtol=1e-3)
    assert_allclose(fit.cov[:, 0, 0], exact.cov[:, 0, 0], rtol=1e-3)
    assert (abs(fit.coef - exact.coef) < 0.01 * exact.stderr).all()


def test_constant_windows_whose_columns_differ_only_in_double_precision():
    months = np.arange(12)
    waves = [wave(k * np.pi * months * 10 / 3) for k in (1, 2) for wave in (np.cos, np.sin)]
    a = np.column_stack([months**0, 2000 + months * 5 / 3, *waves]).astype(np.float32)
    y = np.outer(np.linspace(5e4, 2e5, 30), months**0).astype(np.float32)
    fit = hh.fit_rolling(a, y, None, weights=np.exp(-((months - 1.2) ** 2) / 2.8), stderr=True)
    assert np.isfinite(fit.tvalues[:, 6:, 1]).all()
    assert not (np.abs(fit.tvalues[..., 1:]) > 1.96).any()
