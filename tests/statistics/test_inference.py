"""Errors, t and p against statsmodels; what a short rank still determines; the printed table."""

import dataclasses
import pickle
import sys

import numpy as np
import pytest
from support import LINE_DESIGN, LINE_VALUES, is_single, read_nist
from support.diagnostics import PER_ROW
from support.routes import every_route

import householder as hh
from householder._runtime.routes import routes


def assert_as_statsmodels(a, y, weights, tolerance):
    sm = pytest.importorskip("statsmodels.api")
    used = (weights > 0) & ~np.isnan(y) & ~np.isnan(a).any(axis=-1)
    lengths = np.linalg.norm(a[used], axis=0)  # its pseudo-inverse needs like units
    model = sm.WLS(y[used], a[used] / lengths, weights[used])
    for form in (True, "HC0", "HC1", "HC2", "HC3"):
        peer = model.fit(cov_type="nonrobust" if form is True else form, use_t=True)
        fit = hh.fit(a, y, weights=weights, nan_policy="omit", stderr=form, cov=form, **PER_ROW)
        pairs = {
            "stderr": (fit.stderr * lengths, peer.bse),
            "cov": (fit.cov * np.outer(lengths, lengths), peer.cov_params()),
            "t": (fit.tvalues, peer.tvalues),
            "p": (fit.pvalues, peer.pvalues),
            "dof": (fit.dof, peer.df_resid),
            "r2": (fit.r2, 1 - peer.ssr / peer.centered_tss),
            "residuals": (fit.residuals[used], peer.resid),
            "leverage": (fit.leverage[used], np.diag(model.wexog @ model.pinv_wexog)),
        }
        for name, (ours, theirs) in pairs.items():
            np.testing.assert_allclose(ours, theirs, tolerance, err_msg=f"{name}, {form}")


def test_grunfeld(reference_data):
    with np.load(reference_data / "real" / "grunfeld.npz") as panel:
        designs, responses = panel["X"], panel["y"]
    for a, y in zip(designs, responses, strict=True):
        assert_as_statsmodels(a, y, np.ones(len(y)), 1e-8)


def test_longley(reference_data):
    a, y, *_ = read_nist(reference_data, "Longley")
    assert_as_statsmodels(a, y, np.ones(len(y)), 1e-7)


@pytest.mark.parametrize("intercept", [True, False])
def test_weights_and_gaps(rng, intercept):
    a, weights = rng.standard_normal((60, 4)), rng.uniform(0.1, 5, 60)
    a[:, 0] = 1 if intercept else a[:, 0]
    y = a @ [3, 1, 0, -0.2] + rng.standard_normal(60) * (1 + abs(a[:, 1]))
    y[[3, 17]], a[40, 2], weights[[5, 17]] = np.nan, np.nan, 0
    assert_as_statsmodels(a, y, weights, 1e-9)


def dummy_trap(dtype):
    k = np.arange(6)
    a = np.column_stack([k**0, k % 2, 1 - k % 2, k]).astype(dtype)
    return a, np.array([1, 4, 4, 8, 9, 11], dtype)


def test_a_slope_beside_a_dummy_trap_keeps_its_error(isa, dtype):
    a, y = dummy_trap(dtype)
    for route, fit in every_route(a, y, stderr=True, cov=True):
        np.testing.assert_allclose(fit.coef[3], 1.875, 1e-5, err_msg=route)
        np.testing.assert_allclose(fit.stderr, [*[np.nan] * 3, 0.150231], 1e-5, err_msg=route)
        assert np.flatnonzero(~np.isnan(fit.cov)).tolist() == [15], route


@pytest.mark.parametrize("route", ["fit_lanes", "fit_parts", "fit_matrix"])
@pytest.mark.parametrize("form", [True, "unscaled", "HC1", "HC3"])
def test_determined_coefficients_are_those_of_the_reduced_design(isa, dtype, rng, route, form):
    dummies = np.eye(4)[rng.permutation(np.arange(200) % 4)]
    slopes = rng.standard_normal((200, 2)) * [1e-5, 1] + [0, 30]
    a = np.column_stack([slopes, np.ones(200), dummies, np.zeros(200)]).astype(dtype)
    y, weights = rng.standard_normal((5, 200)).astype(dtype), rng.uniform(0.5, 2, 200)
    options = {"weights": weights, "stderr": form, "cov": form, "leverage": True}
    reduced = hh.fit(a[:, :6], y, **options)
    with routes(route):
        fit = hh.fit(a, y, **options)
    tolerance = 2e-3 if is_single(dtype) else 1e-11
    np.testing.assert_allclose(fit.stderr[:, :2], reduced.stderr[:, :2], tolerance)
    np.testing.assert_allclose(fit.cov[:, :2, :2], reduced.cov[:, :2, :2], 10 * tolerance)
    for leverage in (fit.leverage, hh.fit([a] * 5, y, weights=weights, leverage=True).leverage):
        np.testing.assert_allclose(leverage, reduced.leverage, tolerance)
    assert np.isnan(fit.stderr[:, 2:]).all()
    assert np.isnan(fit.cov[:, 2:]).all()
    assert np.isnan(fit.cov[..., 2:]).all()


def test_a_short_rank_has_leverage_and_is_not_refined(isa, dtype):
    a, y = dummy_trap(dtype)
    fit, reduced = (
        hh.fit([a] * 9, y, leverage=True, refine=True),
        hh.fit(a[:, 1:], y, leverage=True),
    )
    np.testing.assert_allclose(fit.leverage[4], reduced.leverage, 1e-5)
    np.testing.assert_allclose(fit.coef[4], hh.fit(a, y).coef, 1e-5)
    windows = hh.fit_rolling(a, y, None, leverage=True)
    np.testing.assert_allclose(windows.leverage[-1], reduced.leverage[-1], 1e-5)


def test_a_faint_dependence_leaves_a_coefficient_undetermined(isa, rng):
    u, v, w, y = rng.integers(-9, 9, (4, 30)).astype(float)
    errors = hh.fit(np.column_stack([u, v, w, u + 2.0**-33 * v]), y, stderr=True).stderr
    assert np.isnan(errors).tolist() == [True, True, False, True]


def test_a_polynomial_is_determined_where_it_was_observed(isa):
    x, y = [1, 1, 1, 4, 4, 4], [1.0, 2, 3, 5, 7, 9]
    at_one = hh.fit_poly(x, y, 2, center=1, min_rows=1, stderr=True).stderr
    np.testing.assert_allclose(at_one, [np.sqrt(10 / 4 / 3), np.nan, np.nan])
    assert np.isnan(hh.fit_poly(x, y, 2, center=2, min_rows=1, stderr=True).stderr).all()


def test_unscaled_errors_take_the_normal_law_and_copies_remember_it():
    fit = hh.fit(LINE_DESIGN, LINE_VALUES, stderr="unscaled")
    for copy in (fit, pickle.loads(pickle.dumps(fit)), dataclasses.replace(fit, r2=None)):
        np.testing.assert_allclose(copy.pvalues, [0.361310, 0.033895], 1e-5)


def test_what_t_and_p_need(monkeypatch):
    for name in ("tvalues", "pvalues"):
        with pytest.raises(ValueError, match="stderr=True"):
            getattr(hh.fit(LINE_DESIGN, LINE_VALUES), name)
    monkeypatch.setitem(sys.modules, "scipy.special", None)
    fit = hh.fit(LINE_DESIGN, LINE_VALUES, stderr=True)
    with pytest.raises(ImportError, match="pvalues needs SciPy"):
        _ = fit.pvalues
    assert repr(fit).splitlines()[1].split() == ["coef", "stderr", "t"]


def test_one_fit_prints_as_a_table():
    assert repr(hh.fit(LINE_DESIGN, LINE_VALUES, stderr=True, r2=True)).splitlines() == [
        "Fit of 2 coefficients",
        "          coef    stderr      t      p",
        "   0  0.833333  0.372678  2.236  0.268",
        "   1       1.5  0.288675  5.196  0.121",
        "     rss: 0.166667",
        "    rank: 2",
        "    nobs: 3",
        "      r2: 0.964286",
    ]
    assert len(repr(hh.fit(np.eye(99), np.ones(99), stderr=True)).splitlines()) < 40
