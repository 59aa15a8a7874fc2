"""`fit_rolling` by a span and within groups, against direct fits on the rows that pandas picks."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
from numpy.linalg import LinAlgError
from numpy.testing import assert_allclose, assert_array_equal
from support import random_array
from support.fits import (
    ERRORS,
    assert_fit,
    assert_identical_fits,
    expected_fit,
    pick,
    with_gaps,
)

import householder as hh


def trades(rng, m):
    """Times in bursts, with ties and with pauses longer than any window."""
    steps = rng.choice([0, 1, 7, 40, 5000], m, p=[0.25, 0.5, 0.15, 0.09, 0.01])
    return np.datetime64("2024-01-01", "ns") + np.cumsum(steps) * np.timedelta64(1, "s")


def pandas_members(m, window, times=None, groups=None):
    """(m, m) flags of the rows in each row's window."""
    rows, members = pd.Series(np.arange(m), index=times), np.zeros((m, m), bool)
    for _, part in rows.groupby(np.zeros(m) if groups is None else groups):
        for held in part.expanding() if window is None else part.rolling(window):
            members[held.iloc[-1], held.to_numpy()] = True
    return members


@pytest.mark.parametrize("grouped", [False, True])
@pytest.mark.parametrize(
    "window", [None, 1, 9, pd.Timedelta("1ns"), pd.Timedelta("60s"), pd.Timedelta("2h")]
)
def test_windows_hold_the_rows_that_pandas_selects(rng, isa, dtype, window, grouped):
    m, n = 150, 3
    a, y = random_array(rng, (m, n), dtype), with_gaps(rng, random_array(rng, (2, m), dtype))
    times = None if isinstance(window, int) else trades(rng, m)
    groups = rng.choice(list("abcdef"), m, p=[0.6, 0.2, 0.1, 0.06, 0.03, 0.01]) if grouped else None
    weights = rng.uniform(0.5, 2, m) * (rng.random(m) > 0.1)
    members = pandas_members(m, window, times, groups)
    result = hh.fit_rolling(
        a,
        y,
        window,
        by=times,
        groups=groups,
        weights=weights,
        nan_policy="omit",
        min_rows=1,
        **ERRORS,
    )
    assert_fit(result, expected_fit(a, y[:, None], members * weights))


def test_long_uneven_windows_and_any_number_of_threads(rng):
    m = 40_000
    a = np.column_stack([np.ones(m), rng.random(m)])
    y, by = a @ [1, 2] + 0.01 * rng.standard_normal(m), np.cumsum(rng.pareto(1.5, m))
    groups = rng.integers(0, 2, m)
    y[100] = 1e12
    result = hh.fit_rolling(a, y, 6000.5, by=by, groups=groups, workers=1)
    assert_identical_fits(result, hh.fit_rolling(a, y, 6000.5, by=by, groups=groups, workers=3))
    for i in range(50, m, 997):
        held = np.flatnonzero((by[: i + 1] > by[i] - 6000.5) & (groups[: i + 1] == groups[i]))
        assert_fit(pick(result, i), expected_fit(a[held], y[held]), i)


def test_what_has_left_a_window_leaves_no_trace(rng):
    by, groups = np.cumsum(rng.integers(0, 3, 200)), np.arange(200) % 3
    a, y = rng.random((200, 2)), rng.random(200)
    clean = hh.fit_rolling(a, y, 40, by=by, groups=groups)
    holds = (np.arange(200) >= 60) & (groups == 0) & (by - 40 < by[60])
    for outlier in (1e12, 1e300, np.inf, np.nan):
        y[60] = outlier
        spoilt = hh.fit_rolling(a, y, 40, by=by, groups=groups)
        assert_identical_fits(pick(spoilt, ~holds), pick(clean, ~holds), outlier)
        assert not (np.abs(spoilt.rss[holds]) < 1e6).any()


def test_which_windows_are_nan():
    a, y, groups = np.ones((6, 1)), [1, 10, 3, 20, 5, 7], list("ababaa")
    means = hh.fit_rolling(a, y, 2, groups=groups).coef.ravel()
    assert_allclose(means, [np.nan, np.nan, 2, 15, 4, 6])
    means = hh.fit_rolling(a, y, 2, groups=groups, by=[0, 5, 1, 9, 1, 2]).coef.ravel()
    assert_allclose(means, [1, 10, 2, 20, 3, 5])
    means = hh.fit_rolling(a, y, 1, by=[0, 0, 0, 1, 2, 2], min_rows=2).coef.ravel()
    assert_allclose(means, [np.nan, 5.5, 14 / 3, np.nan, np.nan, 6])
    assert np.isnan(hh.fit_rolling(a, y, 5, groups=groups).coef).all()


STEPS = np.array([0, 1, 2, 4, 4, 5])
MOMENT = np.datetime64("2024-01-01", "ns") + STEPS.astype("m8[ns]")


@pytest.mark.parametrize(
    ("by", "window"),
    [
        (STEPS, 2),
        (STEPS.tolist(), 1.5),
        (STEPS.astype(">i2")[::-1][::-1], np.int8(2)),
        (STEPS / np.float32(4), 0.5),
        (STEPS + 2**62, 2),
        (STEPS.astype(np.uint64) + np.uint64(2**63 - 2), 2),
        (MOMENT, np.timedelta64(2, "ns")),
        (MOMENT - MOMENT[0], pd.Timedelta(2)),
        (pd.DatetimeIndex(MOMENT, tz="Asia/Tokyo"), pd.Timedelta(2)),
        (MOMENT, np.timedelta64(1001, "ps")),
        ([dt.date(2024, 1, 1 + step) for step in STEPS], dt.timedelta(hours=25)),
    ],
)
def test_the_edge_of_a_span_is_exact(by, window):
    assert_array_equal(
        hh.fit_rolling(np.ones((6, 1)), STEPS, window, by=by).nobs, [1, 2, 2, 1, 2, 3]
    )


def test_a_span_over_polars_dates():
    by = pytest.importorskip("polars").Series(MOMENT)
    test_the_edge_of_a_span_is_exact(by, np.timedelta64(1001, "ps"))


def test_extreme_spans():
    def counts(by, window):
        return hh.fit_rolling(np.ones((3, 1)), [1, 2, 3], window, by=by).nobs.tolist()

    assert counts([-(2**63), 0, 2**63 - 1], 2**63 + 1) == [1, 2, 2]
    assert counts([-(2**63), 0, 2**63 - 1], 10**30) == [1, 2, 3]
    assert counts([1e20, 1e20, 2e20], 1) == [1, 2, 1]


def test_no_rows_and_no_series():
    assert hh.fit_rolling(np.ones((0, 2)), [], 3, by=[], groups=[]).coef.shape == (0, 2)
    assert hh.fit_rolling(np.ones((2, 1)), np.ones((0, 2)), 3, by=[1, 2]).coef.shape == (0, 2, 1)


@pytest.mark.parametrize(
    ("window", "options", "error", "message"),
    [
        (2, {"by": [0, 2, 1]}, ValueError, r"by\[2\] is less than by\[1\]"),
        (None, {"by": [3, 0, 1], "groups": [0, 1, 0]}, ValueError, r"group.*by\[2\].*by\[0\]"),
        (2, {"by": [0, np.nan, 1]}, ValueError, "missing"),
        (2, {"by": np.ma.array([0, 1, 2], mask=[0, 1, 0])}, ValueError, "missing"),
        (dt.timedelta(1), {"by": [pd.NaT, *MOMENT[:2]]}, ValueError, "missing"),
        (2, {"by": [0, 1]}, LinAlgError, r"\(2,\).*\(3,\)"),
        (2, {"by": ["a", "b", "c"]}, TypeError, "text"),
        (2, {"groups": [0, 1]}, LinAlgError, r"\(2,\).*\(3,\)"),
        (2, {"by": MOMENT[:3]}, TypeError, "must be a duration"),
        (np.timedelta64(1, "D"), {"by": [0, 1, 2]}, TypeError, "window"),
        (np.timedelta64(1, "D"), {}, TypeError, "by="),
        (0.0, {"by": [0, 1, 2]}, ValueError, "positive"),
        (-dt.timedelta(1), {"by": MOMENT[:3]}, ValueError, "positive"),
        (2.5, {"groups": [0, 0, 0]}, TypeError, "integer"),
    ],
)
def test_refusals(window, options, error, message):
    with pytest.raises(error, match=message):
        hh.fit_rolling(np.ones((3, 1)), [1, 2, 3], window, **options)


@pytest.mark.parametrize("name", ["by", "groups"])
def test_labels_in_another_order_warn(name):
    keys = {name: pd.Series([1, 1, 1], index=[2, 1, 0])}
    with pytest.warns(UserWarning, match="different orders"):
        hh.fit_rolling(np.ones((3, 1)), pd.Series([1, 2, 3]), 2, **keys)


@pytest.mark.parametrize("ridge", [0.0, np.array([[0.5], [3]])])
@pytest.mark.parametrize("window", [12, None, pd.Timedelta("90s")])
def test_a_rows_statistics_are_those_in_its_own_window(rng, window, ridge):
    m = 90
    a, y = with_gaps(rng, rng.random((m, 2)), 0.03), with_gaps(rng, rng.random((2, m)))
    times = None if isinstance(window, int) else trades(rng, m)
    groups, weights = rng.integers(0, 3, m), rng.uniform(0.5, 2, m) * (rng.random(m) > 0.1)
    options = {"residuals": True, "leverage": True, "r2": True, "nan_policy": "omit", "min_rows": 3}
    result = hh.fit_rolling(
        a, y, window, by=times, groups=groups, weights=weights, ridge=ridge, **options
    )
    for i, held in enumerate(pandas_members(m, window, times, groups)):
        direct = hh.fit(a[held], y[:, held], weights=weights[held], ridge=ridge, **options)
        assert_allclose(result.residuals[:, i], direct.residuals[:, -1], atol=1e-10)
        assert_allclose(result.leverage[:, i], direct.leverage[:, -1], atol=1e-10)
        assert_allclose(result.r2[:, i], direct.r2, atol=1e-10)
