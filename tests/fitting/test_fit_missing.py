"""Rows that are left out or make a fit NaN: NaN, Inf, masks and weights of 0."""

import itertools

import numpy as np
import pandas as pd
import pytest
from support import LINE_DESIGN, LINE_SOLUTION, LINE_VALUES, assert_close
from support.fits import (
    ERRORS,
    assert_all_nan,
    assert_fit,
    expected_fit,
    pick,
    random_problem,
    with_gaps,
)
from support.routes import ROUTES, assert_every_route, every_route

import householder as hh

POLICIES = ("propagate", "omit", "raise")


def spoiled_problems(rng, dtype, value):
    """Problems with `value` in one entry: of the design, response or weights, early or late."""
    for place, row in itertools.product(("a", "y", "weights"), (0, 14, 28)):
        problem = dict(zip(("a", "y", "weights"), random_problem(rng, (29, 3), dtype), strict=True))
        target = problem[place].imag if dtype.kind == "c" and place == "y" else problem[place]
        target[(row, row % 3)[: target.ndim]] = value
        yield (place, row), problem


def test_nan_propagates_by_default(isa, dtype, rng):
    for case, problem in spoiled_problems(rng, dtype, np.nan):
        for name, fit in every_route(**problem, **ERRORS):
            assert_all_nan(fit, (name, case))


def test_omit_leaves_the_row_out(isa, dtype, rng):
    for case, problem in spoiled_problems(rng, dtype, np.nan):
        assert_every_route(**problem, case=case, nan_policy="omit", **ERRORS)


def test_raise_finds_nan_anywhere(isa, dtype, rng):
    for _, problem in spoiled_problems(rng, dtype, np.nan):
        for route in ROUTES.values():
            with pytest.raises(ValueError, match=r"(?i)nan"):
                route(**problem, nan_policy="raise")


def test_raise_finds_nan_at_the_end_of_a_threaded_batch(rng):
    a, y, _ = random_problem(rng, (60_000, 8, 2), np.float64)
    y[-1, -1] = np.nan
    for design in (a, a[0]):
        with pytest.raises(ValueError, match=r"(?i)nan"):
            hh.fit(design, y, nan_policy="raise", workers=2)


def test_infinity_is_not_a_missing_value(isa, dtype, rng):
    for case, problem in spoiled_problems(rng, dtype, np.inf):
        for policy in ("propagate", "omit"):
            for name, fit in every_route(**problem, nan_policy=policy, **ERRORS):
                assert_all_nan(fit, (name, case, policy))


def test_line_with_a_row_of_nan_at_weight_zero(isa, dtype):
    a = np.vstack([LINE_DESIGN, [np.nan, np.nan]]).astype(dtype)
    y = np.append(LINE_VALUES, np.nan).astype(dtype)
    for name, fit in every_route(a, y, weights=np.array([1, 1, 1, 0])):
        assert_close(fit.coef, LINE_SOLUTION, name)
        assert fit.nobs == 3, name


def test_weight_zero_hides_whatever_the_row_holds(isa, dtype, rng):
    a, y, weights = random_problem(rng, (40, 3), dtype)
    hidden = [0, 1, 17, 39]
    weights[hidden] = [0.0, -0.0, 0.0, 0.0]
    for value, policy in itertools.product((np.nan, -np.inf, np.finfo(dtype).max), POLICIES):
        a[hidden[:3], 1], y[hidden[1:]] = value, value
        assert_every_route(a, y, (value, policy), weights=weights, nan_policy=policy, **ERRORS)


def test_too_few_rows_are_left(isa, dtype, rng):
    a, y, _ = random_problem(rng, (30, 3), dtype)
    for count in range(5):
        used = np.arange(30) < count
        assert_every_route(a, y, count, weights=used, **ERRORS)
        gappy = np.where(used, y, np.nan)
        assert_every_route(a, gappy, count, nan_policy="omit", **ERRORS)
        assert_every_route(a, gappy, count, nan_policy="omit", ridge=2.0)


def test_each_system_has_its_own_gaps(isa, dtype, rng):
    for m, n in [(12, 3), (50, 7), (300, 2)]:
        own, y, weights = random_problem(rng, (70, m, n), dtype)
        y = with_gaps(rng, y, np.linspace(0, 1, 70)[rng.permutation(70), None])
        own, weights = with_gaps(rng, own, 0.02), with_gaps(rng, weights)
        for a, row_weights in itertools.product((own, own[0]), (None, weights, weights[0])):
            fit = hh.fit(a, y, weights=row_weights, nan_policy="omit", **ERRORS)
            assert_fit(fit, expected_fit(a, y, row_weights), (a.shape, np.shape(row_weights)))


def test_series_of_nothing_but_nan(isa, dtype):
    y = np.array([LINE_VALUES, [np.nan] * 3, 2 * LINE_VALUES], dtype)
    fit = hh.fit(LINE_DESIGN.astype(dtype), y, nan_policy="omit")
    assert np.isnan(fit.coef[1]).all()
    assert fit.nobs.tolist() == [3, 0, 3]
    assert_close(fit.coef[::2], [LINE_SOLUTION, 2 * LINE_SOLUTION])


def test_a_nonfinite_system_harms_no_other(isa, dtype, rng):
    own, y, _ = random_problem(rng, (41, 10, 3), dtype)
    for a, value in itertools.product((own, own[0]), (np.nan, np.inf)):
        nonfinite = np.isin(np.arange(41), [0, 18, 40])
        values = y.copy()
        values[nonfinite, 4] = value
        fit = hh.fit(a, values, **ERRORS)
        assert_all_nan(pick(fit, nonfinite), (a.shape, value))
        assert_fit(fit, expected_fit(a, y), (a.shape, value), where=~nonfinite)


def test_masked_entries_are_missing(isa, dtype, rng):
    clean = random_problem(rng, (19, 14, 3), dtype)
    for place in range(3):
        mask = np.zeros(clean[place].shape, bool)
        mask[::2, 5] = True
        masked, gappy = list(clean), list(clean)
        # What lies under a mask is no weight, so its sign is no error.
        masked[place] = np.ma.array(np.where(mask, -9999, clean[place]), mask=mask)
        gappy[place] = np.where(mask, np.nan, clean[place])
        a, y, weights = masked
        fit = hh.fit(a, y, weights=weights, nan_policy="omit", **ERRORS)
        assert type(fit.coef) is np.ndarray
        assert_fit(fit, expected_fit(*gappy), place)
        fit = hh.fit(a, y, weights=weights, **ERRORS)
        assert_all_nan(pick(fit, np.s_[::2]), place)
        assert_fit(fit, expected_fit(*clean), place, where=np.arange(19) % 2 == 1)
        with pytest.raises(ValueError, match=r"(?i)nan|missing|mask"):
            hh.fit(a, y, weights=weights, nan_policy="raise")


@pytest.mark.parametrize(
    "column",
    [
        lambda values: np.ma.masked_equal(np.array(values, "int16"), -1),
        lambda values: pd.Series(values, dtype="Int64").replace(-1, pd.NA),
        lambda values: pd.Series(values, dtype="Float64").replace(-1, pd.NA),
        lambda values: pd.Series([pd.NA if v == -1 else v for v in values], dtype=object),
    ],
    ids=["masked int16", "Int64", "Float64", "object"],
)
def test_every_call_understands_missing_entries(column):
    x, y = column([0, 1, -1, 7, 9, 2]), column([1, 2, 5, -1, 8, 4])
    options = {"weights": column([1, 1, 1, 1, -1, 1]), "nan_policy": "omit"}
    if isinstance(x, pd.Series):
        a = pd.DataFrame({"one": 1.0, "x": x})
    else:
        a = np.ma.column_stack([np.ones(6, "int16"), x])
    total = hh.Accumulator()
    total.add(a, y, **options)
    for name, fit in {
        "fit": hh.fit(a, y, **options),
        "fit_poly": hh.fit_poly(x, y, 1, **options),
        "fit_groups": pick(hh.fit_groups(a, y, [7] * 6, **options)[1], 0),
        "fit_rolling": pick(hh.fit_rolling(a, y, 6, **options), -1),
        "Accumulator": total.fit(),
    }.items():
        assert_close(fit.coef, LINE_SOLUTION, name)
        assert fit.nobs == 3, name
    assert_all_nan(hh.fit(a, y))
