"""Dates and durations as the x of `fit_poly`."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import if_installed

import householder as hh

arrow_array, polars_series = if_installed("pyarrow", "array"), if_installed("polars", "Series")
START = np.datetime64("2024-03-09", "ns")
DAYS = np.array([0, 1, 2, 5, 9])  # New York's clocks go forward among them
LINE = 3.0 + 2 * DAYS
DATES = START + DAYS * np.timedelta64(1, "D")
DATES[2] = np.datetime64("NaT", "D")
ZONE = "America/New_York"


def zoned():
    return pd.Series(DATES).dt.tz_localize("UTC").dt.tz_convert(ZONE)


CONTAINERS = {
    "nanoseconds": lambda t: t,
    "days": lambda t: t.astype(f"{t.dtype.kind}8[D]"),
    "steps of six hours": lambda t: t.astype(f"{t.dtype.kind}8[6h]"),
    "big-endian": lambda t: t.astype(t.dtype.newbyteorder(">")),
    "masked": lambda t: np.ma.array(np.where(np.isnat(t), t[0], t), mask=np.isnat(t)),
    "scalars": list,
    "mixed units": lambda t: [t[0].astype(f"{t.dtype.kind}8[D]"), *t[1:]],
    "python": lambda t: t.astype(f"{t.dtype.kind}8[us]").tolist(),
    "python days": lambda t: t.astype(f"{t.dtype.kind}8[D]").tolist(),
    "series": pd.Series,
    "index": pd.Index,
    "pandas objects": lambda t: pd.Series(t).astype(object),
    "categorical": pd.Categorical,
    "arrow": arrow_array,
    "arrow in pandas": lambda t: pd.Series(pd.arrays.ArrowExtensionArray(arrow_array(t))),
    "polars": polars_series,
    "xarray": if_installed("xarray", "DataArray"),
}
OF_DATES = {
    "zone": zoned,
    "zoned objects": lambda: zoned().tolist(),
    "zoned python": lambda: [None if t is pd.NaT else t.to_pydatetime() for t in zoned()],
    "zoned arrow": lambda: arrow_array(zoned()),
    "zoned polars": lambda: polars_series(zoned()),
    "polars days": lambda: polars_series(DATES).dt.date(),
    "periods": lambda: pd.DatetimeIndex(DATES).to_period("D"),
}


def assert_line(x, center):
    options = {"center": center, "unit": "day"}
    result = hh.fit_poly(x, LINE, 1, nan_policy="omit", **options)
    assert_allclose(result.coef, [5, 2], rtol=1e-14)
    assert result.nobs == 4
    assert np.isnan(hh.fit_poly(x, LINE, 1, **options).coef).all()
    with pytest.raises(TypeError, match="unit='day'"):
        hh.fit_poly(x, LINE, 1)


@pytest.mark.parametrize("name", CONTAINERS)
def test_dates_and_durations_in_any_container(name):
    assert_line(CONTAINERS[name](DATES), DATES[1])
    assert_line(CONTAINERS[name](DATES - START), dt.timedelta(days=1))


@pytest.mark.parametrize("name", OF_DATES)
def test_time_zones_and_calendars(name):
    assert_line(OF_DATES[name](), zoned()[1])


@pytest.mark.parametrize(
    "center",
    [dt.date(2024, 3, 10), dt.datetime(2024, 3, 10), pd.Timestamp("2024-03-10 09:00+09:00"),
     np.datetime64("2024-03-10")],
)  # fmt: skip
def test_center_is_any_date(center):
    assert_line(DATES, center)


def test_center_may_be_a_data_array():
    assert_line(DATES, CONTAINERS["xarray"](DATES)[1])


@pytest.mark.parametrize(
    ("unit", "days"),
    [("year", 365.25), ("hour", 1 / 24), ("minute", 1 / 1440), ("second", 1 / 86400),
     (np.timedelta64(1, "W"), 7), (dt.timedelta(hours=36), 1.5), (pd.Timedelta(864), 1e-11)],
)  # fmt: skip
def test_units_and_the_default_center(unit, days):
    x = DAYS.astype("M8[D]")
    assert_allclose(hh.fit_poly(x, LINE, 1, unit=unit).coef, [3, 2 * days], rtol=1e-13)


def test_months_begin_on_their_first_day():
    months = np.array(["2023-01", "2023-02", "2023-03"], "M8[M]")
    assert_allclose(hh.fit_poly(months, [1, 32, 60], 1, center=months[0], unit="day").coef, [1, 1])


@pytest.mark.parametrize("wrap", [np.asarray, polars_series, lambda t: pd.Series(t).tolist()])
def test_no_nanosecond_is_lost(wrap):
    step = np.timedelta64(1, "ns")
    x = START + (123_456_789 + DAYS) * step
    for center in (x[0], pd.Timestamp(x[0], tz="UTC")):
        assert_allclose(hh.fit_poly(wrap(x), LINE, 1, center=center, unit=step).coef, [3, 2])
    with pytest.warns(np.exceptions.RankWarning), pytest.warns(UserWarning, match="center="):
        hh.fit_poly(wrap(x), LINE, 1, unit=step)


def test_center_may_be_finer_or_farther_than_x_can_count():
    days = np.array(["2024-03-09", "2024-03-10"], "M8[D]")
    center = START - np.timedelta64(10**9 + 1, "ns")
    sloped = hh.fit_poly(days, [0, 1], 1, center=center, unit="day")
    assert_allclose(sloped.coef, [-1.000000001 / 86400, 1], rtol=1e-10)
    ends = np.array(["1680-01-01", "2260-01-01"], "M8[ns]")  # 2⁶⁴ ns apart, nearly
    for center in ("1680-01-01", "1000-01-01"):
        elapsed = (ends.astype("M8[D]") - np.datetime64(center)).astype(float)
        result = hh.fit_poly(ends, 7 + elapsed, 1, center=np.datetime64(center), unit="day")
        assert_allclose(result.coef, [7, 1], rtol=1e-10)


@pytest.mark.parametrize("wrap", [np.asarray, pd.DataFrame, if_installed("polars", "DataFrame")])
def test_each_series_may_have_its_own_dates(wrap):
    x = np.stack([DATES, DATES + np.timedelta64(1, "D")], axis=1)
    y = np.stack([LINE, LINE], axis=1).astype(np.float32)
    options = {"center": START, "unit": "day", "nan_policy": "omit"}
    expected = hh.fit_poly(list(x.T), y.T, 1, **options).coef
    assert_allclose(expected, np.float32([[3, 2], [1, 2]]), rtol=1e-5, strict=True)
    assert_array_equal(hh.fit_poly(wrap(x), y, 1, axis=0, **options).coef, expected)


def test_slips_warn():
    with pytest.warns(UserWarning, match="taken as UTC"):
        hh.fit_poly(zoned(), LINE, 1, center=dt.datetime(2024, 3, 9), unit="day")
    with pytest.warns(UserWarning, match="different orders"):
        hh.fit_poly(pd.Series(DATES), pd.Series(LINE)[::-1], 1, center=START, unit="day")


@pytest.mark.parametrize(
    ("x", "options", "error", "message"),
    [
        (DAYS, {"unit": "day"}, TypeError, "holds neither"),
        (DAYS.astype("m8[M]"), {}, TypeError, "pass durations as floats"),
        (DAYS, {"center": START}, TypeError, "center"),
        (DATES, {"unit": "month"}, ValueError, "'year', 'day'"),
        (DATES, {"unit": 5}, TypeError, "unit must be a duration"),
        (DATES, {"unit": np.timedelta64(1, "M")}, TypeError, "no fixed length"),
        (DATES, {"unit": np.timedelta64(0, "s")}, ValueError, "positive"),
        (DATES, {"unit": pd.NaT}, TypeError, "unit must be a duration"),
        (DATES, {"unit": "day", "center": 2024}, TypeError, "0 or one date"),
        (DATES, {"unit": "day", "center": DATES[2]}, TypeError, "0 or one date"),
        (DATES, {"unit": "day", "center": np.timedelta64(0, "s")}, TypeError, "0 or one date"),
        (DATES - START, {"unit": "day", "center": START}, TypeError, "0 or one duration"),
        ([*DATES[:4], 5], {"unit": "day"}, TypeError, "5 among dates"),
        ([*DATES[:4], dt.timedelta(1)], {"unit": "day"}, TypeError, "both"),
        ([*DATES[:4], dt.date(1500, 1, 1)], {"unit": "day"}, ValueError, "too long a time"),
    ],
)
def test_refusals(x, options, error, message):
    with pytest.raises(error, match=message):
        hh.fit_poly(x, LINE, 1, **options)


def test_the_other_keywords_see_the_same_abscissae():
    y = np.stack([LINE, DAYS**2.0], axis=1)
    options = {"axis": 0, "nan_policy": "omit", "stderr": "HC1", "residuals": True, "refine": True}
    dated = hh.fit_poly(DATES, y, 1, center=START, unit="day", **options)
    plain = hh.fit_poly(np.where(np.isnat(DATES), np.nan, DAYS), y, 1, **options)
    for name in ("coef", "stderr", "residuals"):
        assert_array_equal(getattr(dated, name), getattr(plain, name))
