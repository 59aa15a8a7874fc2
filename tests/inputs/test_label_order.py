"""Any two labelled inputs that hold the same labels in different orders get a warning."""

import pickle
import pickletools

import numpy as np
import pandas as pd
import pytest
from support import assert_close
from support.remedies import follow

import householder as hh

T = np.arange(6.0)
FRAME = pd.DataFrame({"c": T**0, "x": T}, index=list("uvwxyz"))
Y = pd.Series([1.0, 3, 4, 8, 9, 12], FRAME.index)
SITES = pd.DataFrame({"north": Y, "south": 2 * Y[::-1].to_numpy(), "west": Y**2})
RIDGE = pd.Series({"c": 0.0, "x": 100.0})
GROUPS = [1, 0, 1, 0, 1, 0]


def line(t, c, x):
    return c + x * t


def warned(call, *arguments):
    """The result, and the one warning that the call gives."""
    with pytest.warns(UserWarning, match="same labels in different orders") as caught:
        result = call(*arguments)
    assert [warning.filename for warning in caught] == [__file__]
    return result, caught[0].message


def stored(value):
    return pickle.loads(pickle.dumps(value))


@pytest.mark.parametrize(
    "call",
    [
        lambda ridge: hh.fit(FRAME, Y, ridge=ridge),
        lambda ridge: hh.fit(FRAME, Y, ridge=ridge.to_frame().T),
        lambda ridge: hh.fit_robust(FRAME, Y, ridge=ridge),
        lambda ridge: hh.fit_bounded(FRAME, Y, ridge=ridge),
        lambda ridge: hh.fit_groups(FRAME, Y, GROUPS, ridge=ridge)[1],
        lambda ridge: hh.fit_rolling(FRAME, Y, 4, ridge=ridge, min_rows=1),
        lambda ridge: hh.Accumulator().add(FRAME, Y).fit(ridge=ridge),
        lambda ridge: stored(hh.Accumulator().add(FRAME, Y)).fit(ridge=ridge),
    ],
)
def test_ridge_against_the_columns(call):
    result, _ = warned(call, RIDGE[::-1])
    np.testing.assert_array_equal(result.coef, call(RIDGE[::-1].set_axis(["c", "x"])).coef)


@pytest.mark.parametrize("library", ["pandas", "polars", "pyarrow", "astropy.table", "xarray"])
def test_the_columns_of_any_table(library):
    module, columns = pytest.importorskip(library), {"c": T**0, "x": T}
    make = getattr(module, "table", None) if library == "pyarrow" else None
    if library == "xarray":
        a = module.DataArray(FRAME)
    else:
        a = (make or getattr(module, "DataFrame", None) or module.Table)(columns)
    y = Y.to_numpy()
    _, message = warned(lambda: hh.fit(a, y, ridge=RIDGE[::-1]))
    aligned = follow(message, a=a, ridge=RIDGE[::-1])
    assert_close(hh.fit(a, y, ridge=aligned).coef, hh.fit(FRAME, Y, ridge=[0, 100]).coef)
    _, message = warned(lambda: hh.fit_bounded(a, y, upper=RIDGE[::-1]))
    assert hh.fit_bounded(a, y, upper=follow(message, a=a, upper=RIDGE[::-1])).coef[0] == 0
    total = hh.Accumulator().add(FRAME[["x", "c"]].set_axis(FRAME.index), y)
    _, message = warned(stored(total).add, a, y)
    assert_close(total.add(follow(message, a=a), y).fit().coef, hh.fit(FRAME, Y).coef[::-1])


@pytest.mark.parametrize(
    "call",
    [
        lambda s: hh.fit_bounded(FRAME.to_numpy(), Y, -RIDGE, s + 1),
        lambda s: hh.fit_bounded(FRAME.to_numpy(), Y, -s, ridge=RIDGE),
        lambda s: hh.fit_curve(line, T, Y, s),
        lambda s: hh.fit_curve(line, T, Y, [1, 1], bounds=(-9, s + 9)),
        lambda s: hh.fit_curve(lambda t, *p: line(t, *p), T, Y, RIDGE, bounds=(-9, s + 9)),
    ],
)
def test_bounds_and_starts_against_each_other_and_the_arguments_of_f(call):
    call(RIDGE)
    warned(call, RIDGE[::-1])


@pytest.mark.parametrize(
    "call",
    [
        lambda s: hh.fit_bounded(FRAME, SITES, total=s, axis=0),
        lambda s: hh.fit_bounded(FRAME, SITES.T, upper=s.to_frame()),
        lambda s: hh.fit_robust(FRAME, SITES.T, scale=s),
        lambda s: hh.fit(FRAME, SITES, ridge=s.to_frame(), axis=0),
        lambda s: hh.fit_poly(T, SITES.T, 1, ridge=s.to_frame()),
        lambda s: hh.fit_rolling(FRAME, SITES.T, 3, ridge=s.to_frame()),
        lambda s: hh.fit_groups(FRAME, SITES.T, GROUPS, ridge=s.to_frame()),
        lambda s: hh.fit_curve(line, T, SITES.T, pd.DataFrame({"c": s, "x": s})),
        lambda s: hh.fit_curve(line, T, SITES.T, [1, 1], loss="huber", scale=s),
        lambda s: hh.Accumulator().add(FRAME, SITES.T).fit(ridge=s.to_frame()),
        lambda s: hh.Accumulator().add(FRAME, SITES.T).add(FRAME, SITES[s.index], axis=0),
        lambda s: stored(hh.Accumulator().add(FRAME, SITES.T)).add(FRAME, SITES[s.index].T),
        lambda s: (
            hh.Accumulator()
            .add(FRAME, SITES.T)
            .merge(stored(hh.Accumulator().add(FRAME, SITES[s.index].T)))
        ),
    ],
)
def test_what_each_series_has_against_the_series(call):
    each = pd.Series([1.0, 2, 3], SITES.columns)
    call(each)
    warned(call, each[::-1])


def test_the_series_of_a_piece_can_be_put_in_the_earlier_order():
    total, swapped = hh.Accumulator().add(FRAME, SITES.T), SITES.T[::-1]
    _, message = warned(stored(total).add, FRAME, swapped)
    total.add(FRAME[::-1], follow(message, y=swapped).iloc[:, ::-1])  # a piece has its own rows
    assert_close(total.fit().coef, hh.fit(FRAME, SITES.T).coef)


@pytest.mark.parametrize(
    "call",
    [
        lambda s: hh.fit_rolling(FRAME.to_numpy(), T, 2, by=s * 0, weights=Y),
        lambda s: hh.fit_rolling(FRAME.to_numpy(), T, 2, by=Y, groups=s),
        lambda s: hh.fit_rolling(FRAME, T, 2, ridge=s.to_frame()),
        lambda s: hh.fit_curve(lambda t, c, x: c * t[0] + x * t[1], (Y**0, s), T, [1, 1]),
        lambda s: hh.fit_curve(lambda t, c, x: c * t[0] + x * t[1], (T, s), T, [1, 1], weights=Y),
    ],
)
def test_every_pair_along_the_rows(call):
    call(Y)
    warned(call, Y[::-1])


def test_a_ridge_for_each_group_against_the_sorted_labels():
    ridge = pd.DataFrame([[5.0], [0.0]], index=[1, 0])
    _, message = warned(lambda: hh.fit_groups(FRAME, Y, GROUPS, ridge=ridge))
    found = hh.fit_groups(FRAME, Y, GROUPS, ridge=follow(message, ridge=ridge))[1]
    assert_close(found.coef, hh.fit_groups(FRAME, Y, GROUPS, ridge=[[0], [5]])[1].coef)


@pytest.mark.parametrize("pivoting", [False, True])
@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(6),
        FRAME.index,
        pd.Index(T / 2),
        pd.date_range("2020", periods=6),
        pd.date_range("2020", periods=6, tz="Asia/Tokyo"),
        pd.MultiIndex.from_product([["a", "b"], [1, 2, 3]]),
        pd.CategoricalIndex(FRAME.index),
    ],
)
def test_a_factorization_against_its_right_hand_sides(index, pivoting):
    a, b = FRAME.set_axis(index), Y.set_axis(index)
    factors = hh.factor(a, pivoting=pivoting)
    _, message = warned(factors.solve, b[::-1])
    assert_close(factors.solve(follow(message, a=a, b=b[::-1])), hh.fit(a, b).coef)
    for kept in (factors, stored(factors), stored(stored(factors))):
        kept.solve(b)
        kept.apply_q(b[::-1])  # its rows meet the columns of Q
        warned(kept.solve, b[::-1].to_frame())
        warned(lambda kept=kept: kept.apply_q(b[::-1], adjoint=True))
    words = [str(word) for _, word, _ in pickletools.genops(pickle.dumps(factors))]
    assert not any("pandas" in word for word in words)


@pytest.mark.parametrize("labels", [None, {"rows": 3}, {"rows": np.ones((2, 3))}, [1]])
def test_damaged_labels_are_refused(labels):
    factors = hh.factor(FRAME)
    with pytest.raises(ValueError, match="damaged"):
        factors.__setstate__({**factors.__getstate__(), "labels": labels})


@pytest.mark.parametrize(
    "call",
    [
        lambda w: hh.fit(FRAME, Y, weights=w, min_rows=1),
        lambda w: hh.fit(FRAME, Y, weights=np.ma.masked_invalid(w)),
        lambda w: hh.fit_poly(T, Y, 0, weights=w),
        lambda w: hh.fit_robust(FRAME, Y, weights=w),
        lambda w: hh.fit_bounded(FRAME, Y, weights=w),
        lambda w: hh.fit_groups(FRAME, Y, GROUPS, weights=w)[1],
        lambda w: hh.fit_rolling(FRAME, Y, 3, weights=w),
        lambda w: hh.fit_curve(lambda t, c: c + 0 * t, T, Y, [1], weights=w),
        lambda w: hh.Accumulator().add(FRAME, Y, weights=w).fit(),
    ],
)
def test_a_diagonal_matrix_of_weights(call):
    weights = np.diag(1 + T)
    with pytest.warns(UserWarning, match="diagonal matrix") as caught:
        result = call(weights)
    assert [warning.filename for warning in caught] == [__file__]
    np.testing.assert_allclose(result.coef[2], call(weights[2]).coef)
    flat = follow(caught[0].message, weights=weights)
    np.testing.assert_array_equal(call(flat).coef, call(1 + T).coef)
    weights[4, 2] = 1
    call(weights)  # as in a local regression
