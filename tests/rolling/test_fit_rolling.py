"""`fit_rolling`: each row's fit is that of its trailing window and of nothing else."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from support import LINE_DESIGN, LINE_VALUES, assert_close, is_single, random_array
from support.fits import (
    ERRORS,
    assert_all_nan,
    assert_fit,
    expected_fit,
    pick,
    random_problem,
    with_gaps,
)

import householder as hh


def trailing(values, window):
    """Each entry's trailing window along the last axis, with zeros before the start."""
    padding = [(0, 0)] * (values.ndim - 1) + [(window - 1, 0)]
    return sliding_window_view(np.pad(values, padding), window, axis=-1)


def expected_windows(a, y, window, weights=None, ridge=0.0):
    m = y.shape[-1]
    window = min(window or m, m)
    weights = np.broadcast_to(1.0 if weights is None else weights, y.shape)
    designs = np.moveaxis(trailing(a.mT, window), -3, -1)
    return expected_fit(designs, trailing(y, window), trailing(weights, window), ridge)


def assert_windows(a, y, window, **options):
    fit = hh.fit_rolling(a, y, window, **options)
    expected = expected_windows(a, y, window, options.get("weights"), options.get("ridge", 0.0))
    given = expected.nobs >= options.get("min_rows", a.shape[-1])
    if window and "min_rows" not in options:
        given[..., : window - 1] = False
    case = (a.shape, y.shape, window, options.get("min_rows"), list(options))
    assert_fit(fit, expected, case, where=given)
    for values in (fit.coef, fit.stderr, fit.cov):
        assert values is None or np.isnan(values[~given]).all(), case


def test_one_column_by_hand(isa, dtype):
    a, y = np.array([[0.1], [0.2], [-0.1], [0.1]], dtype), np.array([-0.1, 0.2, 0.1, 0.1], dtype)
    coef = hh.fit_rolling(a, y, 2).coef
    assert np.isnan(coef[0, 0])
    assert_close(coef[1:], [[0.6], [0.6], [0]])


def test_every_window_length(isa, dtype, rng):
    a, y, weights = random_problem(rng, (41, 2), dtype)
    for window in [*range(1, 44), 1000, 10**12, None]:
        assert_windows(a, y, window, **ERRORS)
        assert_windows(a, y, window, min_rows=1, weights=weights, **ERRORS)


def test_every_series_length(isa, dtype, rng):
    for m in range(1, 71):
        a, y, _ = random_problem(rng, (m, 2), dtype)
        assert_windows(a, y, 5, stderr=True)


def test_column_counts(isa, dtype, rng):
    for n in range(1, 21):
        a, y, _ = random_problem(rng, (2 * n + 24, n), dtype)
        assert_windows(a, y, n + 10, **ERRORS)


def test_long_and_wide_series_at_some_rows(isa, dtype, rng):
    for m, n, window in [
        (20_011, 3, 9),
        (6000, 5, 250),
        (9000, 2, 4100),
        (20_011, 3, None),
        (260, 40, 90),
        (260, 70, 120),
    ]:
        a, y, weights = random_problem(rng, (m, n), dtype)
        fit = hh.fit_rolling(a, y, window, weights=weights, stderr=True)
        span = window or m
        first = window - 1 if window else n - 1
        assert np.isnan(fit.coef[:first]).all()
        assert np.isfinite(fit.coef[first:]).all()
        assert (fit.nobs[first:] == np.minimum(np.arange(first, m) + 1, span)).all()
        for end in [first + 1, first + 2, m, *rng.integers(first + 1, m, 5)]:
            rows = slice(max(end - span, 0), end)
            expected = expected_fit(a[rows], y[rows], weights[rows])
            assert_fit(pick(fit, end - 1), expected, (m, n, window, end))


def test_every_row_of_a_long_series(isa, dtype, rng):
    a, y, _ = random_problem(rng, (3001, 2), dtype)
    assert_windows(a, with_gaps(rng, y), 23, nan_policy="omit", **ERRORS)


def test_batch_axes(isa, dtype, rng):
    for design_batch, response_batch in [
        ((1,), (1,)),
        ((3,), (3,)),
        ((37,), (37,)),
        ((), (19,)),
        ((5,), ()),
        ((2, 1), (3,)),
    ]:
        a = random_array(rng, (*design_batch, 26, 3), dtype)
        y = random_array(rng, (*response_batch, 26), dtype)
        assert_windows(a, y, 8, weights=rng.uniform(0.5, 2, y.shape), **ERRORS)
        assert_windows(np.asfortranarray(a), np.asfortranarray(y)[..., ::-1], None, **ERRORS)


def test_min_rows_counts_usable_rows(isa, dtype, rng):
    a, y, weights = random_problem(rng, (90, 3), dtype)
    a, y, weights = with_gaps(rng, a, 0.03), with_gaps(rng, y), with_gaps(rng, weights, filler=0)
    y[40:60] = np.nan
    for window in (12, None):
        for options in ({}, *({"min_rows": count} for count in (1, 3, 4, 9, 12))):
            assert_windows(a, y, window, weights=weights, nan_policy="omit", **options, **ERRORS)


def test_ridge_enters_each_window_once(isa, dtype, rng):
    a, y, weights = random_problem(rng, (60, 3), dtype)
    for window in (2, 11, None):
        assert_windows(a, y, window, min_rows=1, weights=weights, ridge=[0.5, 2.0, 30.0])


def test_rank_drops_and_recovers(isa, dtype, rng):
    a, y, _ = random_problem(rng, (120, 3), dtype)
    a[20:50, 1], a[70:100, 2] = 0, 4 * a[70:100, 0]
    assert_windows(a, y, 10, **ERRORS)


def test_bad_value_poisons_only_the_windows_that_hold_it(isa, dtype, rng):
    a, y, _ = random_problem(rng, (50, 2), dtype)
    rows = np.arange(50)
    for window in (7, None):
        expected = expected_windows(a, y, window)
        for row in (0, 6, 7, 20, 24, 49):
            nonfinite = (rows >= row) & (rows < row + (window or 50))
            for value, policy in [(np.nan, "propagate"), (np.inf, "propagate"), (np.inf, "omit")]:
                design, values = a.copy(), y.copy()
                (design[:, 1] if row % 2 else values)[row] = value
                fit = hh.fit_rolling(design, values, window, nan_policy=policy, **ERRORS)
                case = (window, row, value, policy)
                assert_all_nan(pick(fit, nonfinite), case)
                assert_fit(fit, expected, case, where=~nonfinite & (rows >= 6))


def test_outlier_leaves_no_trace_outside_its_windows(isa, dtype, rng):
    clean = random_problem(rng, (100, 3), dtype)
    expected = expected_windows(*clean[:2], 20, clean[2])
    rows = np.arange(100)
    for outlier in (1e12, 1e35 if is_single(dtype) else 1e300):
        for place in range(3):
            for row in (0, 39, 40, 47):
                a, y, weights = arrays = [values.copy() for values in clean]
                arrays[place][row] = outlier
                fit = hh.fit_rolling(a, y, 20, weights=weights, stderr=True)
                outside = (rows >= 19) & ((rows < row) | (rows >= row + 20))
                assert_fit(fit, expected, (outlier, place, row), where=outside)


def test_equals_fit_to_twelve_digits_once_an_outlier_has_left(isa, rng):
    a, noise, _ = random_problem(rng, (60, 3), np.float64)
    y = a @ [1, 2, 3] + noise
    a[10, 1] = y[12] = 1e12
    coef = hh.fit_rolling(a, y, 20).coef
    for end in range(33, 61):
        alone = hh.fit(a[end - 20 : end], y[end - 20 : end])
        np.testing.assert_allclose(coef[end - 1], alone.coef, rtol=1e-12)


def test_empty_sizes(dtype):
    for shape in [(0, 2), (0, 6, 2), (3, 0, 2), (6, 0)]:
        for window in (3, None):
            a, y = np.ones(shape, dtype), np.ones(shape[:-1], dtype)
            fit = hh.fit_rolling(a, y, window, **ERRORS)
            assert (fit.coef.shape, fit.rss.shape) == (shape, shape[:-1])
            assert fit.cov.shape == (*shape, shape[-1])


def test_bad_input():
    for window in (0, -2):
        with pytest.raises(ValueError, match="window"):
            hh.fit_rolling(LINE_DESIGN, LINE_VALUES, window)
    with pytest.raises((TypeError, ValueError)):
        hh.fit_rolling(LINE_DESIGN, LINE_VALUES, 2.5)
    with pytest.raises(ValueError, match="min_rows"):
        hh.fit_rolling(LINE_DESIGN, LINE_VALUES, 2, min_rows=-1)
    with pytest.raises(np.linalg.LinAlgError, match=r"(?s)(?=.*\(3, 2\)).*\(4,\)"):
        hh.fit_rolling(LINE_DESIGN, np.ones(4), 2)


def test_input_is_checked_even_where_no_window_is_complete():
    with pytest.raises(ValueError, match=r"(?i)nan"):
        hh.fit_rolling(LINE_DESIGN, [1, np.nan, 4], 10, nan_policy="raise")
    with pytest.raises(ValueError, match="weight"):
        hh.fit_rolling(LINE_DESIGN, LINE_VALUES, 10, weights=[1, -1, 1])
