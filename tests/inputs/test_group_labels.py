"""The labels of `groups` come back as they were given, whatever their zone or encoding."""

import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from support import assert_close

import householder as hh

pa = pytest.importorskip("pyarrow")
pl = pytest.importorskip("polars")

A, Y = np.ones((4, 1)), [1.0, 10, 3, 20]


def containers(series):
    arrow = pa.array(series)
    yield from (series, arrow, arrow.dictionary_encode(), pa.chunked_array([arrow[:1], arrow[1:]]))
    yield series.astype(pd.ArrowDtype(arrow.type))
    if not arrow.type.tz.startswith("+"):
        yield pl.Series(arrow)


@pytest.mark.parametrize(
    ("start", "step", "zone"),
    [
        ("2024-01-01", "1D", "Asia/Tokyo"),
        ("2024-01-01", "1ns", "Asia/Tokyo"),
        ("2024-01-01", "1D", "UTC"),
        ("2024-01-01", "1D", "+05:30"),
        ("2024-11-03 05:30", "1h", "America/New_York"),  # half past one, twice
    ],
)
@pytest.mark.parametrize("order", [[0, 1, 0, 1], [0, 0, 1, 1]])
def test_dates_keep_their_zone(start, step, zone, order):
    dates = pd.date_range(start, periods=2, freq=step, tz="UTC").tz_convert(zone)
    for groups in containers(pd.Series(dates[order])):
        labels, fit = hh.fit_groups(A, Y, groups)
        assert [label.isoformat() for label in labels] == [date.isoformat() for date in dates]
        assert_close(fit.coef, hh.fit_groups(A, Y, order)[1].coef)


def test_dates_keep_their_zone_in_a_table():
    days = [datetime.datetime(2024, 1, day, tzinfo=ZoneInfo("Asia/Tokyo")) for day in (1, 2)]
    frame = pl.DataFrame({"day": days * 2, "site": ["a"] * 4})
    for groups in (frame, frame.to_struct(), frame.to_arrow()):
        labels = hh.fit_groups(A, Y, groups)[0]
        assert labels.tolist() == [(day, "a") for day in days]
        assert labels[0][0].hour == 0


@pytest.mark.skipif(not hasattr(pa, "string_view"), reason="this Arrow has no views")
@pytest.mark.parametrize("words", [["b", "a"], [b"b", b"a"]])
def test_views_in_every_encoding(words):
    kind = pa.string_view() if isinstance(words[0], str) else pa.binary_view()
    levels = pa.array(words, kind)
    coded = pa.DictionaryArray.from_arrays(pa.array([0, 1, 0, 1], pa.uint32()), levels)
    other = pa.DictionaryArray.from_arrays(
        pa.array([1, 0], pa.uint32()), pa.array(words[::-1], kind)
    )
    plain = pa.array(words * 2, kind)
    for groups in [
        plain,
        coded,
        pa.chunked_array([coded[:2], other]),
        pa.DictionaryArray.from_arrays([0, 1, 0, 1], pa.array([*words, None], kind)),
        pa.RunEndEncodedArray.from_arrays([1, 2, 3, 4], plain),
        pd.Series(pd.arrays.ArrowExtensionArray(coded)),
    ]:
        labels, fit = hh.fit_groups(A, Y, groups)
        assert labels.tolist() == words[::-1], groups
        assert_close(fit.coef, [[15], [2]])
    assert hh.fit_groups(A, Y, pa.table({"k": coded}))[0].tolist() == [(w,) for w in words[::-1]]
    with pytest.raises(ValueError, match="missing labels"):
        hh.fit_groups(A, Y, pa.DictionaryArray.from_arrays([0, 1, None, 1], levels))
    with pytest.raises(TypeError, match="holds text"):
        hh.fit(A, coded)
