"""Calls that are legal but surely a slip keep their results, and get a warning."""

import pickle

import numpy as np
import pandas as pd
import pytest
from support import LINE_DESIGN, LINE_SOLUTION, LINE_VALUES, assert_close
from support.remedies import follow

import householder as hh

FRAME, SERIES = pd.DataFrame(LINE_DESIGN), pd.Series(LINE_VALUES)
SQUARE = pd.DataFrame(np.eye(3))


def test_rows_in_another_order():
    with pytest.warns(UserWarning, match="different orders") as caught:
        assert_close(hh.fit(FRAME, SERIES[::-1]).coef, [23 / 6, -1.5])
    assert caught[0].filename == __file__
    aligned = follow(caught[0].message, a=FRAME, y=SERIES[::-1])
    assert_close(hh.fit(FRAME, aligned).coef, LINE_SOLUTION)


@pytest.mark.parametrize(
    "call",
    [
        lambda s: hh.solve(SQUARE, s),
        lambda s: hh.solve_triangular(SQUARE, s.to_frame()),
        lambda s: hh.lstsq(FRAME, s),
        lambda s: hh.reflect(SERIES, s),
        lambda s: hh.fit(LINE_DESIGN, SERIES, weights=s),
        lambda s: hh.fit(FRAME, s.to_frame().T),
        lambda s: hh.fit_poly(s, SERIES, 1),
        lambda s: hh.fit_rolling(FRAME, s, 2),
        lambda s: hh.fit_groups(FRAME, LINE_VALUES, s),
        lambda s: hh.fit_groups(LINE_DESIGN, SERIES, s.to_frame()),
        lambda s: hh.Accumulator().add(FRAME, s),
    ],
)
def test_only_the_same_labels_in_another_order_warn(call):
    for index in ([0, 1, 2], [3, 2, 1], ["a", "b", "c"], [1, 0, 0]):
        call(SERIES.set_axis(index))
    with pytest.warns(UserWarning, match="different orders"):
        call(SERIES[::-1])


def test_repeated_and_nested_labels():
    for index in ([0, 0, 1], pd.MultiIndex.from_tuples([(0, "a"), (0, "b"), (1, "a")])):
        with pytest.warns(UserWarning, match="different orders"):
            hh.fit(FRAME.set_axis(index), SERIES.set_axis(index)[::-1])


def test_coordinates_in_another_order():
    xarray, hd = pytest.importorskip("xarray"), pytest.importorskip("householder.dask")
    y = xarray.DataArray(SERIES)[::-1].chunk()
    for function in (hh.fit, hd.fit, hd.lstsq):
        with pytest.warns(UserWarning, match="different orders") as caught:
            function(FRAME, y)
        assert_close(
            hh.fit(FRAME, follow(caught[0].message, a=FRAME, y=y, b=y)).coef, LINE_SOLUTION
        )


def test_columns_in_place_of_vectors():
    x, y = FRAME[[1]], SERIES.to_frame()
    with pytest.warns(UserWarning, match="fits of one point") as caught:
        assert hh.fit_poly(x, y, 1, min_rows=1).coef.shape == (3, 2)
    assert_close(hh.fit_poly(*follow(caught[0].message, x=x, y=y), 1).coef, LINE_SOLUTION)
    weights = np.ones((3, 1))
    with pytest.warns(UserWarning, match="make 3 fits") as caught:
        assert hh.fit(FRAME, SERIES, weights=weights).coef.shape == (3, 2)
    flat = follow(caught[0].message, weights=weights)
    assert_close(hh.fit(FRAME, SERIES, weights=flat).coef, LINE_SOLUTION)
    hh.fit(LINE_DESIGN, np.eye(3), weights=weights)  # one weight for each of three systems


@pytest.mark.parametrize(
    "call",
    [
        lambda a, flag: hh.solve_triangular(a, [1, 2], lower=flag),
        lambda a, flag: hh.solve_triangular(a, [1, 2], adjoint=flag),
    ],
)
def test_a_string_for_a_flag_counts_as_true(call):
    a = np.array([[1.0, 5], [2, 7]])
    with pytest.warns(UserWarning, match="knows only True and False") as caught:
        result = call(a.copy(), "no")
    assert len(caught) == 1
    np.testing.assert_array_equal(result, call(a.copy(), True))


@pytest.mark.parametrize(
    "join",
    [
        lambda total, a: total.add(a, LINE_VALUES),
        lambda total, a: total.merge(hh.Accumulator().add(a, LINE_VALUES)),
        lambda total, a: hh.Accumulator().merge(total).add(a, LINE_VALUES),
        lambda total, a: total.add(LINE_DESIGN, LINE_VALUES).add(a, LINE_VALUES),
        lambda total, a: pickle.loads(pickle.dumps(total)).add(a, LINE_VALUES),
    ],
)
def test_pieces_with_columns_in_another_order(join):
    frame = pd.DataFrame(LINE_DESIGN, columns=["one", "t"])
    swapped = frame[["t", "one"]]
    with pytest.warns(UserWarning, match="different orders") as caught:
        join(hh.Accumulator().add(frame, LINE_VALUES), swapped)
    assert [warning.filename for warning in caught] == [__file__]
    aligned = follow(caught[0].message, a=swapped)
    assert_close(join(hh.Accumulator().add(frame, LINE_VALUES), aligned).fit().coef, LINE_SOLUTION)


@pytest.mark.parametrize(
    ("call", "flag"),
    [
        (lambda **flag: hh.qr(LINE_DESIGN, **flag).R, "pivoting"),
        (lambda **flag: hh.qr(LINE_DESIGN, "raw", **flag)[0], "pivoting"),
        (lambda **flag: hh.qr(LINE_DESIGN, **flag).R, "positive"),
        (lambda **flag: hh.factor(LINE_DESIGN, **flag).r, "pivoting"),
        (lambda **flag: hh.factor(LINE_DESIGN.copy(), **flag).r, "overwrite_a"),
        (lambda **flag: hh.factor(LINE_DESIGN).q(**flag), "complete"),
        (lambda **flag: hh.factor(LINE_DESIGN).apply_q(LINE_VALUES, **flag), "adjoint"),
        (lambda **flag: hh.fit(LINE_DESIGN, LINE_VALUES, **flag).stderr, "stderr"),
        (lambda **flag: hh.fit(LINE_DESIGN, LINE_VALUES, **flag).cov, "cov"),
    ],
)
def test_a_string_for_a_flag_of_factors_and_fits(call, flag):
    with pytest.warns(UserWarning, match=f"{flag} knows only True.*'no' counts as True") as caught:
        result = call(**{flag: "no"})
    assert len(caught) == 1
    np.testing.assert_array_equal(result, call(**{flag: True}))


def test_dummies_made_for_each_piece():
    pieces = [pd.Series(list(letters * 3)) for letters in ("ab", "bc")]
    first, second = ((pd.get_dummies(p), p.map({"a": 1.0, "b": 2.0, "c": 3.0})) for p in pieces)
    with pytest.warns(UserWarning, match="column 'b' where earlier pieces have 'a'"):
        hh.Accumulator().add(*first).add(*second)
    with pytest.warns(UserWarning, match=r"reindex\(columns=all_columns, fill_value=0\)"):
        hh.Accumulator().add(*first).merge(hh.Accumulator().add(*second))
    total = hh.Accumulator()
    for a, y in (first, second):
        total.add(a.reindex(columns=list("abc"), fill_value=0), y)
    assert_close(total.fit().coef, [1, 2, 3])
    hh.Accumulator().add(*first).add(first[0].rename(columns={"b": "B"}), first[1])  # no warning
