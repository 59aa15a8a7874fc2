"""A prediction counts dates exactly as its fit did, also after a file has held the result."""

import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support.remedies import follow

xr = pytest.importorskip("xarray")
hx = pytest.importorskip("householder.xarray")
cftime = pytest.importorskip("cftime")

STEPS = np.arange(12)
DAYS = pd.date_range("2001-02-20", periods=12)
DAY = {"unit": "day"}


def in_calendar(calendar, start="2001-02-20"):
    return xr.date_range(start, periods=12, calendar=calendar, use_cftime=True)


def line_on(x, lazy=False, **options):
    """The fit of 0, 1, 2... to the first eight of x, as it comes back from a file."""
    x = xr.DataArray(np.asarray(x[:8]) if lazy else x[:8], dims="time").drop_vars(
        "time", errors="ignore"
    )
    x = x.chunk(3) if lazy else x
    result = hx.fit_poly(xr.DataArray(STEPS[:8], dims="time"), "time", 1, x=x, **options)
    return xr.Dataset.from_dict(result.compute().to_dict())  # which holds only what JSON does


CASES = {
    "dates": (DAYS, {"unit": "year"}),
    "a date as center": (DAYS, DAY | {"center": datetime.date(1999, 1, 1)}),
    "text as center": (DAYS, {"unit": datetime.timedelta(hours=36), "center": "2001-03"}),
    "a zone": (DAYS.tz_localize("Asia/Tokyo"), DAY | {"center": "2001-02-21"}),
    "nanoseconds": (
        np.datetime64("2020-01-01", "ns") + STEPS,
        {"unit": np.timedelta64(1, "ns"), "center": np.datetime64("2020-01-01", "ns") + 3},
    ),
    "durations": (STEPS * np.timedelta64(1, "h"), DAY | {"center": "90min"}),
    "large integers": (2**60 + STEPS, {"center": 2**60 + 1}),
    "Unix time": (1.7e9 + STEPS, {"center": 1.7e9}),
    "noleap": (in_calendar("noleap"), {"unit": "year"}),
    "360 days": (in_calendar("360_day"), DAY | {"center": "2001-02-30T06:00+03:00"}),
    "a date of cftime": (in_calendar("julian"), DAY | {"center": in_calendar("julian")[2]}),
    "a real date in a model": (in_calendar("360_day"), DAY | {"center": DAYS[0]}),
    "year 1": (in_calendar("noleap", "0001-01-01"), DAY | {"center": "0001-01-01"}),
    "the reform": (in_calendar("standard", "1582-10-01"), DAY | {"center": "1582-10-02"}),
}


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("case", CASES)
def test_the_line_goes_on(case, lazy):
    if lazy:
        pytest.importorskip("dask")
    x, options = CASES[case]
    result = line_on(x, lazy, **options)
    cube = xr.DataArray(np.asarray(x), dims="when")
    for at in (x, list(x), cube.chunk(5) if lazy else cube):
        assert_allclose(hx.predict(result, at), STEPS, atol=1e-8)
    assert_allclose(hx.predict(result, x[-1]), 11)


def test_dates_label_the_predictions_and_may_be_missing():
    y = xr.DataArray(STEPS, {"time": DAYS})
    result = hx.fit_poly(y, "time", 1, **DAY)
    xr.testing.assert_allclose(hx.predict(result, DAYS), y)
    assert_allclose(hx.predict(result, [DAYS[1], pd.NaT]), [1, np.nan])
    noleap = in_calendar("noleap")
    at = xr.DataArray(np.array([None, noleap[1]]), dims="when")
    assert_allclose(hx.predict(line_on(noleap, **DAY), at), [np.nan, 1])


def test_real_calendars_agree():
    forms = [DAYS, in_calendar("standard"), in_calendar("proleptic_gregorian")]
    for x in forms:
        for at in forms:
            assert_allclose(hx.predict(line_on(x, center="1500", **DAY), at), STEPS, atol=1e-8)


@pytest.mark.parametrize(
    ("x", "at"),
    [(DAYS, "noleap"), (in_calendar("360_day"), "noleap"), (in_calendar("noleap"), "standard")],
)
def test_other_calendars_are_refused(x, at):
    result = line_on(x, **DAY)
    with pytest.raises(TypeError, match="calendar") as caught:
        hx.predict(result, xr.date_range("2001", periods=2, calendar=at))
    assert (hx.predict(result, follow(caught.value, xr=xr)) > 10_000).all()


def test_other_kinds_of_x_are_refused():
    hours = STEPS * np.timedelta64(1, "h")
    for result, wrong in [
        (line_on(DAYS, **DAY), [STEPS, hours]),
        (line_on(hours, **DAY), [STEPS, DAYS, in_calendar("noleap")]),
        (line_on(STEPS), [hours, DAYS, in_calendar("noleap")]),
    ]:
        for at in wrong:
            with pytest.raises(TypeError, match="was fitted to"):
                hx.predict(result, at)
