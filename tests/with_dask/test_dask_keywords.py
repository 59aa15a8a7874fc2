"""Every keyword of the linear fits, whether chunks of rows merge as triangles or are joined."""

import inspect

import numpy as np
import pytest
from support.lazy import CHUNKS, DATES, DESIGN, M, T, assert_lazily_equal, assert_same_call, series

import householder as hh

da = pytest.importorskip("dask.array")
hd = pytest.importorskip("householder.dask")

KEYWORDS = {
    "weights": [1 + T],
    "ridge": [[0, 1, 2], np.arange(5.0)[:, None], np.arange(6.0).reshape(2, 1, 1, 3)],
    "nan_policy": ["propagate"],
    "min_rows": [22],
    "undetermined": ["nan"],
    "axis": [2],
    "rcond": [0.2],
    "stderr": [True, "unscaled", "HC1", "HAC"],
    "cov": ["unscaled", "HC3"],
    "lags": [0, 5],
    "residuals": [True],
    "leverage": [True],
    "r2": [True],
    "refine": [True],
    "workers": [2],
}


def test_no_keyword_is_left_out():
    assert set(inspect.signature(hh.fit).parameters) == {"a", "y", *KEYWORDS}


@CHUNKS
@pytest.mark.parametrize("keyword", KEYWORDS)
def test_each_keyword_of_fit(rng, chunks, keyword):
    for value in KEYWORDS[keyword]:
        options = {keyword: value, "stderr": "HAC"} if keyword == "lags" else {keyword: value}
        assert_same_call("fit", {"a": DESIGN, "y": series(rng), **options}, {"y": chunks})


@pytest.mark.parametrize("axis", [0, -2])
@pytest.mark.parametrize("more", [{}, {"residuals": True, "leverage": True}], ids=str)
def test_rows_along_another_axis(rng, axis, more):
    y = np.moveaxis(series(rng), -1, axis)
    a = DESIGN * rng.uniform(1, 2, (2, 1, 5, 1, 3))  # it adds a batch axis
    for weights in (1 + T, rng.uniform(1, 2, y.shape)):
        arguments = {"a": a, "y": y, "axis": axis, "weights": weights, **more}
        assert_same_call("fit", arguments, {"y": 4, "weights": 12})
    with pytest.raises(ValueError, match=r"weights.*as many axes"):
        hd.fit(DESIGN, da.from_array(y), axis=axis, weights=np.ones((5, M)))
    with pytest.raises(ValueError, match="rows of y lie along axis"):
        hd.fit(DESIGN[1:], da.from_array(y), axis=axis)


@pytest.mark.parametrize("nan_policy", ["omit", "propagate"])
def test_r2_needs_no_whole_series(rng, nan_policy):
    a, y = np.ma.masked_greater(DESIGN * rng.uniform(1, 1.1, (5, M, 3)), 3.2), series(rng)
    y[1, 1] = 7  # nothing to explain
    options = {"weights": 1 + T, "r2": True, "nan_policy": nan_policy}
    lazy = hd.fit(a, da.from_array(y, (3, 2, 6)), **options)
    assert any(layer.startswith("partial_qr") for layer in lazy.r2.dask.layers)
    assert_lazily_equal(lazy, hh.fit(a, y, **options), ulps=1e4)


@pytest.mark.parametrize("stderr", [True, "unscaled"])
def test_statistics_stay_lazy_and_keep_their_law(rng, stderr):
    y, options = series(rng), {"nan_policy": "omit", "stderr": stderr}
    lazy, expected = hd.fit(DESIGN, da.from_array(y, 3), **options), hh.fit(DESIGN, y, **options)
    (computed,) = da.compute(lazy)
    for name in ("dof", "tvalues", "pvalues"):
        assert isinstance(getattr(lazy, name), da.Array)
        for fit in (lazy, computed):
            np.testing.assert_allclose(getattr(fit, name), getattr(expected, name), rtol=1e-8)


def test_dates(rng):
    arguments = {"y": series(rng), "deg": 1, "unit": "year", "center": DATES[3]}
    own = DATES + np.arange(5)[:, None]
    for x, chunks in [(DATES.tolist(), None), (DATES, 5), (own, None), (own, (2, 9))]:
        assert_same_call("fit_poly", {"x": x, **arguments}, {"y": (3, 2, -1), "x": chunks})
    with pytest.raises((TypeError, ValueError), match="unit"):
        hd.fit_poly(da.from_array(DATES), T, 1)


@pytest.mark.parametrize("lazy", [{}, {"by": 5, "groups": 7}], ids=["in memory", "lazy"])
def test_windows_by_span_and_group(rng, lazy):
    arguments = {"a": DESIGN[:, :2], "y": series(rng), "window": np.timedelta64(200, "D")}
    for groups in (np.array(["p", "q"] * (M // 2)), np.stack([np.arange(M) % 2, T > 2], axis=1)):
        more = {"by": DATES, "groups": groups, "residuals": True}
        assert_same_call("fit_rolling", {**arguments, **more}, {"y": (3, 2, 7), **lazy})


def test_refine_reaches_the_solvers():
    t = np.arange(21.0)
    a = np.vander(t, 9)
    b = a.sum(axis=1)
    lazy = hd.lstsq(da.from_array(a, (10, -1)), da.from_array(b, 10), refine=True)
    assert_lazily_equal(lazy.x, np.ones(9), ulps=8)
    assert_lazily_equal(hd.solve(da.from_array(a[:9], 4), b[:9], refine=True), np.ones(9), ulps=8)
