"""Spans as pandas users write them, and the axis of the rows, in memory and lazily."""

import datetime as dt

import numpy as np
import pytest

import householder as hh

pd = pytest.importorskip("pandas")
offsets = pd.offsets

HOURS = pd.Timestamp("2023-03-01") + pd.to_timedelta(np.arange(200) ** 2, "min")
ONES, VALUES = np.ones((200, 1)), np.sin(np.arange(200.0))
FIELDS = ("coef", "rss", "rank", "nobs", "r2", "residuals", "leverage")


def means(window, by, **options):
    return hh.fit_rolling(ONES[: len(by)], VALUES[: len(by)], window, by=by, **options).coef[:, 0]


@pytest.mark.parametrize(
    "window",
    ["3D", "D", "12h", "1.5h", "1h30min", "90min", "3600s", "60000ms", offsets.Day(2),
     offsets.Hour(5), offsets.Nano(10**12), pd.Timedelta("7h")],
    ids=str,
)  # fmt: skip
def test_a_window_is_that_of_pandas(window):
    for by in (HOURS, HOURS.tz_localize("UTC").tz_convert("Europe/London")):
        expected = pd.Series(VALUES, by).rolling(window).mean()
        np.testing.assert_allclose(means(window, by), expected, atol=1e-13)


@pytest.mark.parametrize(
    ("span", "hours"),
    [("2W", 336), ("4 days", 96), ("1 days 06:00:00", 30), ("2d 3H", 51), (offsets.Week(), 168),
     ("P3D", 72), ("P1W", 168), ("P1DT12H", 36), ("PT1H30M1800S", 2), ("P0DT1.5H", 1.5),
     (pd.DateOffset(days=1, hours=2), 26), (2 * pd.DateOffset(hours=3), 6)],
    ids=str,
)  # fmt: skip
def test_other_spellings_of_a_fixed_span(span, hours):
    fixed = dt.timedelta(hours=hours)
    np.testing.assert_array_equal(means(span, HOURS), means(fixed, HOURS))
    np.testing.assert_array_equal(
        means(None, HOURS, halflife=span), means(None, HOURS, halflife=fixed)
    )


MONTHS = np.delete(np.arange(-30, 30), [7, 8, 40])
PERIODS = pd.PeriodIndex.from_ordinals(MONTHS, freq="M")
MONTHLY = {
    "NumPy": MONTHS.astype("M8[M]"),
    "periods": PERIODS,
    "starts": PERIODS.to_timestamp(),
    "ends": PERIODS.to_timestamp() + offsets.MonthEnd(),
    "middles": PERIODS.to_timestamp() + pd.to_timedelta(PERIODS.days_in_month / 2, "D"),
    "objects": [date.date() for date in PERIODS.to_timestamp()],
    "weeks": (MONTHS.astype("M8[M]").astype("M8[D]") + 14).astype("M8[W]"),
}


@pytest.mark.parametrize("by", MONTHLY.values(), ids=MONTHLY)
def test_monthly_dates_take_months(by):
    spans = ("12M", "12ME", "12MS", "4QE", "1Y", "1 year", "P1Y", "P12M", offsets.MonthEnd(12),
             offsets.YearBegin(), pd.DateOffset(months=12), np.timedelta64(1, "Y"))  # fmt: skip
    for span in spans:
        np.testing.assert_array_equal(means(span, by), means(12, MONTHS))
    np.testing.assert_array_equal(
        means("2Y", by, halflife="1.5MS"), means(24, MONTHS, halflife=1.5)
    )


def test_each_group_may_have_its_own_day_of_the_month():
    by = np.array(["2024-01-31", "2024-01-15", "2024-02-29", "2024-03-15"], "M8[D]")
    fit = hh.fit_rolling(ONES[:4], [1, 2, 3, 4], "2ME", by=by, groups=[0, 1, 0, 1])
    assert fit.nobs.tolist() == [1, 1, 2, 1]


def test_the_remedies_for_months_work():
    zoned = MONTHLY["starts"].tz_localize("Europe/London")
    with pytest.raises(ValueError, match="drop the zone"):
        means("6MS", zoned)
    np.testing.assert_array_equal(means("6MS", zoned.tz_localize(None)), means(6, MONTHS))
    for span in ("365D", "12h", "30min"):
        assert np.isfinite(means(span, zoned)).all()


@pytest.mark.parametrize("name", ["window", "halflife"])
@pytest.mark.parametrize(
    ("span", "by", "error", "message"),
    [
        ("1ME", HOURS, ValueError, r"no fixed length.*by\[0\] and by\[1\] are in one month"),
        ("1Y", HOURS - HOURS[0], ValueError, "no fixed length.*not durations"),
        ("5B", HOURS, ValueError, "'B' is no unit of fixed length"),
        ("5m", HOURS, ValueError, "minutes or months"),
        ("1M2D", HOURS, ValueError, "mixes months"),
        ("30", HOURS, ValueError, "no positive span"),
        ("", HOURS, ValueError, "no positive span"),
        ("-3D", HOURS, ValueError, "no positive span"),
        ("0D", HOURS, ValueError, "must be positive"),
        (offsets.Day(-1), HOURS, ValueError, "must be positive"),
        (offsets.BDay(5), HOURS, ValueError, "no fixed length"),
        (pd.DateOffset(day=5), HOURS, ValueError, "no fixed length"),
        ("3D", np.arange(200), TypeError, "by holds numbers"),
        (offsets.Day(3), None, TypeError, "by="),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(name, span, by, error, message):
    with pytest.raises(error, match=f"{name}.*{message}"):
        hh.fit_rolling(ONES, VALUES, by=by, **({"window": None} | {name: span}))


WAYS = [
    {"window": 9},
    {"window": None, "halflife": 0.5, "groups": np.arange(60) % 2},
    {"window": "1D", "by": HOURS[:60], "halflife": offsets.Hour(3), "ridge": 0.1},
]


@pytest.mark.parametrize("way", WAYS, ids=["rows", "groups", "dates"])
@pytest.mark.parametrize("axis", [0, -2])
@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_the_rows_may_lie_along_any_axis(rng, way, axis, lazy, dtype):
    a = np.column_stack([ONES[:60], VALUES[:60], np.arange(60) < 9]).astype(dtype)
    y, weights = rng.standard_normal((3, 2, 60)).astype(dtype), rng.uniform(1, 2, (3, 2, 60))
    y[0, 1, 20] = np.nan
    options = way | {"nan_policy": "omit", "residuals": True, "leverage": True, "r2": True}
    expected = hh.fit_rolling(a, y, weights=weights, **options)
    y, weights, library = np.moveaxis(y, -1, axis).copy(), np.moveaxis(weights, -1, axis), hh
    if lazy:
        y = pytest.importorskip("dask.array").from_array(
            y, chunks=(2, 25, 2) if axis else (25, 2, 2)
        )
        library = pytest.importorskip("householder.dask")
    fit = library.fit_rolling(a, y, weights=weights, axis=axis, **options)
    found = [getattr(fit, name) for name in FIELDS]
    if lazy:
        found = pytest.importorskip("dask").compute(*found, scheduler="synchronous")
    for name, values in zip(FIELDS, found, strict=True):
        values = np.moveaxis(values, axis, -1) if name in ("residuals", "leverage") else values
        np.testing.assert_allclose(values, getattr(expected, name), 1e-3, 1e-3, err_msg=name)


def test_lazy_dates_take_spans_and_refusals_come_at_once():
    da, hd = pytest.importorskip("dask.array"), pytest.importorskip("householder.dask")
    dates, m = MONTHLY["starts"], len(MONTHS)
    y = da.from_array(VALUES[:m], chunks=20)
    for by in (dates.to_numpy(), dates.to_pydatetime()):
        for window, halflife in (("1Y", None), (None, "3MS"), (None, "90D"), ("200D", "1QE")):
            fit = hd.fit_rolling(ONES[:m], y, window, by=da.from_array(by, 20), halflife=halflife)
            np.testing.assert_allclose(
                fit.coef.compute(scheduler="synchronous")[:, 0],
                means(window, dates, halflife=halflife), atol=1e-14,
            )  # fmt: skip
    with pytest.raises(ValueError, match="stderr is not defined with halflife"):
        hd.fit_rolling(ONES[:m], y, None, halflife=3, stderr=True)
    with pytest.raises(ValueError, match="fixed length"):
        hd.fit_rolling(ONES[:m], y, "5B", by=dates)
