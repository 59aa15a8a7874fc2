"""Newey and West's errors, against their definition and against statsmodels."""

import numpy as np
import pytest
from support import is_single, random_array
from support.diagnostics import PER_ROW, assert_statistics, expected_statistics

import householder as hh

HAC = {"stderr": "HAC", "cov": "HAC"}


def autocorrelated(rng, shape, dtype):
    noise = random_array(rng, shape, dtype)
    return noise + np.roll(noise, 1, axis=-1) + np.roll(noise, 2, axis=-1)


def by_statsmodels(a, y, weights, lags):
    """A row that is left out becomes one of zeros, which keeps its place in time."""
    sm = pytest.importorskip("statsmodels.api")
    used = (weights > 0) & ~np.isnan(y)
    roots = np.sqrt(np.where(used, weights, 0))
    rows = a * roots[:, None]
    lengths = np.linalg.norm(rows, axis=0)  # its pseudo-inverse needs like units
    model = sm.OLS(np.where(used, y, 0) * roots, rows / lengths)
    options = {"maxlags": lags, "use_correction": False}
    cov = model.fit(cov_type="HAC", cov_kwds=options).cov_params()
    return cov / np.outer(lengths, lengths)


def assert_errors(fit, cov, tolerance):
    errors = np.sqrt(np.diagonal(cov, 0, -2, -1))
    np.testing.assert_allclose(fit.stderr, errors, tolerance)
    if fit.cov is not None:
        assert (abs(fit.cov - cov) <= tolerance * errors[..., None] * errors[..., None, :]).all()


@pytest.mark.parametrize("lags", [None, 0, 1, 4, 19])
def test_grunfeld(reference_data, lags):
    sm = pytest.importorskip("statsmodels.api")
    with np.load(reference_data / "real" / "grunfeld.npz") as panel:
        designs, responses = panel["X"], panel["y"]
    options = {"cov_type": "HAC", "cov_kwds": {"maxlags": lags, "use_correction": False}}
    peers = [
        sm.OLS(y, a).fit(**options, use_t=True) for a, y in zip(designs, responses, strict=True)
    ]
    firms = np.arange(responses.size) % len(
        responses
    )  # year by year, so that the groups interleave
    table = designs.swapaxes(0, 1).reshape(responses.size, -1), responses.T.ravel(), firms
    for fit in (
        hh.fit(designs, responses, lags=lags, **HAC),
        hh.fit(designs, responses, lags=lags, stderr="HAC"),
        hh.fit_groups(*table, lags=lags, **HAC)[1],
    ):
        assert_errors(fit, np.array([peer.cov_params() for peer in peers]), 1e-8)
        np.testing.assert_allclose(fit.pvalues, [peer.pvalues for peer in peers], 1e-6)


@pytest.mark.parametrize("series", [1, 9, 200])
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_raw_years_with_weights_and_gaps(rng, series, dtype):
    years, weights = np.arange(1900.0, 2020), rng.uniform(0.2, 3, 120)
    weights[[0, 50, 51]] = 0
    y = (288 + 0.01 * (years - 1900) + autocorrelated(rng, (series, 120), float)).astype(dtype)
    y[::2][rng.random(y[::2].shape) < 0.1] = np.nan
    a, options = np.c_[years**0, years].astype(dtype), {"weights": weights, "nan_policy": "omit"}
    expected = np.array([by_statsmodels(a.astype(float), row, weights, 6) for row in y[:4]])
    for cov in (False, "HAC"):
        for fit in (
            hh.fit(a, y, stderr="HAC", cov=cov, lags=6, **options),
            hh.fit_poly(years, y, 1, stderr="HAC", cov=cov, lags=6, **options),
        ):
            first = hh.Fit(
                fit.coef[:4], None, None, None, fit.stderr[:4], fit.cov[:4] if cov else None
            )
            assert_errors(first, expected, 1e-3 if is_single(dtype) else 1e-9)


@pytest.mark.parametrize("series", [1, 9, 300])
def test_a_slope_keeps_its_error_beside_a_dummy_trap(rng, series):
    t = np.arange(80.0)
    a, y = np.c_[t**0, t % 2, 1 - t % 2, t], autocorrelated(rng, (series, 80), float)
    expected = np.array([by_statsmodels(a[:, 1:], row, t**0, 3)[-1, -1] for row in y[:3]])
    for fit in (hh.fit(a, y, **HAC), hh.fit(a, y, stderr="HAC")):
        assert np.isnan(fit.stderr[:, :3]).all()
        np.testing.assert_allclose(fit.stderr[:3, 3] ** 2, expected, 1e-10)


@pytest.mark.parametrize(
    ("batch", "m", "n", "lags"),
    [
        ((), 7, 2, 3), ((), 203, 3, 5), ((), 130, 2, 70), ((3,), 150, 5, 149), ((21,), 40, 1, 1),
        ((21,), 33, 11, 500), ((), 130, 100, 2), ((2, 220), 77, 6, 4), ((250,), 70, 3, 40),
    ],
)  # fmt: skip
def test_the_definition_holds_in_every_type(rng, isa, dtype, batch, m, n, lags):
    a = random_array(rng, (*batch[:-1], 1, m, n) if batch else (m, n), dtype)
    y, weights = autocorrelated(rng, (*batch, m), dtype), rng.uniform(0.5, 2, m)
    y.reshape(-1, m)[::3, m // 2] = np.nan
    expected = expected_statistics(a, y, weights, form="HAC", lags=lags)
    options = {"weights": weights, "nan_policy": "omit", "lags": lags}
    assert_statistics(hh.fit(a, y, **HAC, **PER_ROW, **options), expected)
    assert_statistics(hh.fit(a, np.asfortranarray(y), stderr="HAC", **options), expected)


def test_a_long_series_keeps_its_digits(rng, isa, dtype):
    m, lags = 300_000, 12
    a = random_array(rng, (m, 2), dtype)
    a[:, 0], y = 1, autocorrelated(rng, m, dtype)
    expected = expected_statistics(a, y, form="HAC", lags=lags)
    del expected["coef"]
    for cov in (False, "HAC"):
        assert_statistics(hh.fit(a, y, stderr="HAC", cov=cov, lags=lags), expected, ulps=100)


@pytest.mark.parametrize(("m", "lags"), [(5, 2), (27, 2), (28, 3), (99, 3), (100, 4), (51_200, 16)])
def test_the_default_lags_count_rows_that_are_left_out(rng, m, lags):
    y = autocorrelated(rng, m, float)
    y[1] = np.nan
    default, given = (
        hh.fit_poly(np.arange(m), y, 1, nan_policy="omit", stderr="hac", lags=value)
        for value in (None, np.int64(lags))
    )
    np.testing.assert_array_equal(default.stderr, given.stderr)


@pytest.mark.parametrize("lags", [None, 6])
def test_each_group_has_its_own_time_and_length(rng, dtype, lags):
    sizes = [3, 5, 27, 28, 30, 99, 100, 120, 4, 3000]
    labels = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    a, y = random_array(rng, (len(labels), 2), dtype), autocorrelated(rng, (2, len(labels)), dtype)
    for cov in (False, "HAC"):
        fit = hh.fit_groups(a, y, labels, stderr="HAC", cov=cov, lags=lags, residuals=True)[1]
        for label in range(len(sizes)):
            rows, tolerance = labels == label, 1e-4 if is_single(dtype) else 1e-11
            alone = hh.fit(a[rows], y[:, rows], stderr="HAC", lags=lags, residuals=True)
            np.testing.assert_allclose(fit.stderr[:, label], alone.stderr, tolerance)
            np.testing.assert_allclose(fit.residuals[:, rows], alone.residuals, 0, tolerance)


def test_no_lags_give_hc0_and_two_forms_mix(rng):
    a, y = rng.standard_normal((60, 3)), autocorrelated(rng, (400, 60), float)
    np.testing.assert_array_equal(
        hh.fit(a, y, stderr="HAC", lags=0).stderr, hh.fit(a, y, stderr="HC0").stderr
    )
    mixed = hh.fit(a, y, stderr="HC3", cov="HAC", lags=2)
    np.testing.assert_allclose(mixed.stderr, hh.fit(a, y, stderr="HC3").stderr, 1e-12)
    np.testing.assert_allclose(mixed.cov, hh.fit(a, y, cov="HAC", lags=2).cov, 1e-12, 1e-15)


@pytest.mark.parametrize("series", [3, 400])
def test_a_constant_has_no_trend(rng, dtype, series):
    years = np.arange(1960.0, 2020)
    y = (rng.uniform(250, 300, (series, 1)) + 0 * years).astype(dtype)
    for fit in (
        hh.fit_poly(years, y, 1, stderr="HAC"),
        hh.fit(np.c_[years**0, years].astype(dtype), y, **HAC, lags=10),
    ):
        assert not (abs(fit.tvalues[:, 1]) > 2).any()


@pytest.mark.parametrize("m", [0, 1, 2])
def test_no_degree_of_freedom_gives_no_error(m):
    fit = hh.fit(np.eye(m, 2), np.ones((3, m)), **HAC)
    assert np.isnan(fit.stderr).all() and np.isnan(fit.cov).all()


def test_chunks_of_time_are_joined(rng):
    da, lazy = pytest.importorskip("dask.array"), pytest.importorskip("householder.dask")
    t, y = np.arange(90.0), autocorrelated(rng, (90, 6), float)
    cube, options = da.from_array(y, chunks=(12, 3)), {"stderr": "HAC", "lags": 7, "axis": 0}
    expected = hh.fit_poly(t, y, 1, **options).stderr
    for fit in (lazy.fit(np.c_[t**0, t], cube, **options), lazy.fit_poly(t, cube, 1, **options)):
        np.testing.assert_allclose(fit.stderr.compute(), expected, 1e-10)
    for lags in (0, 3):
        with pytest.raises(ValueError, match="lags belongs"):
            lazy.fit(np.c_[t**0, t], cube, axis=0, stderr=True, lags=lags)


A, Y = np.c_[np.ones(9), np.arange(9)], np.arange(9.0) ** 2


def accumulated(**keywords):
    total = hh.Accumulator()
    total.add(A, Y)
    return total.fit(**keywords)


@pytest.mark.parametrize("keyword", ["stderr", "cov"])
@pytest.mark.parametrize(
    "call",
    [
        accumulated,
        lambda **keywords: hh.fit_rolling(A, Y, 5, **keywords),
        lambda **keywords: hh.fit_robust(A, Y, **keywords),
    ],
)
def test_other_fits_refuse_it_by_name(call, keyword):
    with pytest.raises(ValueError, match=f"{keyword}='HAC'"):
        call(**{keyword: "HAC"})


def test_slips_get_their_remedy():
    with pytest.raises(ValueError, match="'HAC' for Newey and West's"):
        hh.fit(A, Y, stderr="Newey-West")
    for others in ({}, {"stderr": True}, {"cov": "HC1"}):
        with pytest.raises(ValueError, match="pass stderr='HAC' or cov='HAC'"):
            hh.fit(A, Y, lags=2, **others)
    assert hh.fit(A, Y, lags=2, stderr="HAC").stderr.all()
    assert hh.fit(A, Y, lags=2, cov="HAC").cov.all()
    for lags, error in ((-1, ValueError), (2**40, ValueError), (2.0, TypeError), (True, TypeError)):
        with pytest.raises(error, match="lags must be"):
            hh.fit(A, Y, stderr="HAC", lags=lags)
    with pytest.raises(ValueError, match="ridge"):
        hh.fit(A, Y, stderr="HAC", ridge=1)
