"""Statistics in any units of y, and those that single precision cannot find by itself."""

import numpy as np
import pytest

import householder as hh

T = np.arange(40)
DESIGN = np.c_[T**0, T]
Y = 1 + 0.01 * T + 0.1 * np.sin(T * T)
CALLS = {
    "fit": lambda a, y: hh.fit(a, y, r2=True),
    "no intercept": lambda a, y: hh.fit(a[:, 1:], y, r2=True),
    "ridge": lambda a, y: hh.fit(a, y, ridge=[3, 50], weights=1 + T, r2=True),
    "gaps": lambda a, y: hh.fit(a, np.ma.array(y, mask=y < y.mean()), nan_policy="omit", r2=True),
    "poly": lambda a, y: hh.fit_poly(T, y, 2, r2=True),
    "groups": lambda a, y: hh.fit_groups(a, y, T % 3, r2=True)[1],
    "rolling": lambda a, y: hh.fit_rolling(a, y, 9, r2=True),
    "robust": lambda a, y: hh.fit_robust(a, y, r2=True),
    "bounded": lambda a, y: hh.fit_bounded(a, y, upper=[np.inf, 0], r2=True),
}
SCALES = [("f4", e) for e in (-100, -67, 63, 67, 100)] + [("f8", e) for e in (-900, -565, 565, 900)]


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize(("dtype", "exponent"), SCALES)
def test_r2_ignores_the_units_of_y(call, dtype, exponent):
    a, y = DESIGN.astype(dtype), Y.astype(dtype)
    for series in y, np.array([y, y[::-1]]):
        found = CALLS[call](a, np.ldexp(series, exponent)).r2
        np.testing.assert_allclose(found, CALLS[call](a, series).r2, 1e-5, 1e-5)


@pytest.mark.parametrize(("dtype", "exponent"), SCALES)
def test_errors_and_merged_chunks_ignore_the_units_of_y(dtype, exponent):
    dask = pytest.importorskip("dask.array")
    from householder import dask as hd

    a, y = DESIGN.astype(dtype), Y.astype(dtype)
    for form in True, "HC3":
        found, plain = (hh.fit(a, np.ldexp(y, e), stderr=form) for e in (exponent, 0))
        np.testing.assert_allclose(np.ldexp(found.stderr, -exponent), plain.stderr, 1e-5)
        np.testing.assert_allclose(found.pvalues, plain.pvalues, 1e-3)
    lazy = hd.fit(dask.from_array(a, (10, 2)), dask.from_array(np.ldexp(y, exponent), 10), r2=True)
    np.testing.assert_allclose(lazy.r2.compute(), hh.fit(a, y, r2=True).r2, 1e-5)


def test_groups_of_one_series_may_differ_in_size():
    y = np.r_[Y * 1e-200, Y, Y * 1e200, 0 * Y, 0 * Y + 1e-200]
    found = hh.fit_groups(np.tile(DESIGN, (5, 1)), y, np.arange(200) // 40, r2=True)[1].r2
    np.testing.assert_allclose(found, [hh.fit(DESIGN, Y, r2=True).r2] * 3 + [np.nan] * 2)


@pytest.mark.parametrize("batch", [(), (3,)])
def test_single_precision_leverage_under_kernel_weights(batch):
    levels = np.array([4, 5, 5, 3, 5, 5, 5, 0])
    a = np.c_[np.ones(8), np.eye(6)[levels][:, 1:]].astype("f4")
    y = np.broadcast_to(np.arange(8, dtype="f4"), (*batch, 8))
    w = np.exp(-60 * np.linspace(0, 1, 8) ** 2)
    shares = np.broadcast_to(w / np.bincount(levels, w)[levels], y.shape)
    keywords = {"weights": w, "leverage": True}
    for found in (
        hh.fit(a, y, **keywords).leverage,
        hh.fit(a, y, ridge=1e-36, **keywords).leverage,
        hh.fit_groups(a, y, np.zeros(8), **keywords)[1].leverage,
    ):
        np.testing.assert_allclose(found, shares, atol=1e-4)
    last = hh.fit_rolling(a, y, 8, min_rows=1, **keywords).leverage[..., -1]
    np.testing.assert_allclose(last, 1, atol=1e-4)


@pytest.mark.parametrize(("form", "power"), [("HC2", 1), ("HC3", 2)])
def test_single_precision_sandwich_beside_an_extreme_x(form, power):
    rng = np.random.default_rng(5)
    x = np.where(T == 3, 1e4, rng.normal(size=40)).astype("f4")
    a, y = np.c_[x**0, x], (300 + rng.normal(size=40)).astype("f4")
    inverse = np.linalg.pinv(a.astype(float))
    rest, residuals = 1 - np.diag(a @ inverse), y - a @ (inverse @ y)
    variances = inverse**2 @ (residuals**2 / rest**power)
    for fit in hh.fit(a, y, stderr=form, cov=form), hh.fit_poly(x, [y], 1, stderr=form, cov=form):
        np.testing.assert_allclose(fit.stderr.ravel() ** 2, variances, 1e-4)
        np.testing.assert_allclose(np.diag(fit.cov.squeeze()), variances, 1e-4)
    assert np.isnan(hh.fit(np.c_[a, T == 5], y, stderr=form).stderr).all()


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("form", ["HC0", "HC3"])
@pytest.mark.parametrize("weights", [None, 1 + T % 7])
def test_equal_constant_groups_among_noisy_ones_do_not_differ(dtype, form, weights):
    rng, level = np.random.default_rng(1), T % 4
    a = np.c_[T**0, np.eye(4)[level][:, 1:]].astype(dtype)
    constants = np.r_[0, 10 ** rng.uniform(-2, 3, 59)][:, None]
    y = (constants + (level > 1) * rng.normal(size=(60, 40))).astype(dtype)
    keywords = {"weights": weights, "stderr": form, "cov": form}
    noisy = hh.fit(a, y + (level < 2) * 1e-2 * (-1) ** (T // 4), **keywords)
    for fit in hh.fit(a, y, **keywords), hh.fit_groups(a, y, 0 * T, **keywords)[1]:
        errors = fit.stderr.reshape(60, 4)
        assert (abs(fit.tvalues[..., 1]) < 1).all()
        np.testing.assert_allclose(errors[:, 2:], noisy.stderr[:, 2:], 1e-2)
        np.testing.assert_allclose(fit.cov[..., 1, 1].ravel(), errors[:, 1] ** 2, 1e-5)
