"""`fit_poly`: the power basis about `center`, on an axis that is scaled out of sight."""

import itertools

import numpy as np
import pytest
from numpy.polynomial import polynomial
from support import LINE_SOLUTION, LINE_VALUES, assert_close, is_single, random_array
from support.fits import ERRORS, assert_all_nan, assert_fit, expected_fit, pick, with_gaps

import householder as hh

UNIX_SECONDS = 1.7e9 + 1800 * np.arange(50)


def expected_poly(x, y, deg, center=0.0, **options):
    powers = (np.asarray(x, float)[..., None] - center) ** np.arange(deg + 1)
    powers[np.isnan(x)] = np.nan
    return expected_fit(powers.astype(y.dtype), y, **options)


def test_coefficients_rise_in_power(isa, dtype):
    x = np.arange(-3, 5)
    fit = hh.fit_poly(x, (2 - 3 * x + 0.5 * x**2).astype(dtype), 2)
    assert_close(fit.coef, [2, -3, 0.5], ulps=200)
    assert (fit.rank, fit.nobs, fit.stderr, fit.cov) == (3, 8, None, None)


def test_matches_numpy(isa, rng):
    x, y, weights = rng.uniform(-1, 2, 40), rng.standard_normal((9, 40)), rng.uniform(1, 3, 40)
    fit = hh.fit_poly(x, y, 3, weights=weights, cov=True)
    coef, cov = np.polyfit(x, y.T, 3, w=np.sqrt(weights), cov=True)
    assert_close(fit.coef, coef[::-1].T, ulps=1e4)
    assert_close(fit.cov, cov[::-1, ::-1].T, ulps=1e4)


def test_degrees_and_lengths(isa, dtype, rng):
    for deg in range(7 if is_single(dtype) else 13):
        for m in (deg + 1, deg + 2, 37, 500):
            x = 0.1 + np.cos(np.linspace(0, np.pi, m))
            y = random_array(rng, (11, m), dtype)
            assert_fit(hh.fit_poly(x, y, deg, **ERRORS), expected_poly(x, y, deg), (deg, m))


def test_errors_and_ridge_refer_to_the_powers_about_center(isa, dtype, rng):
    x, weights = rng.uniform(2000, 2025, 30), rng.uniform(0.5, 2, (19, 30))
    y = random_array(rng, (19, 30), dtype)
    for center in (1990, 2000.0, 2012.5):
        fit = hh.fit_poly(x, y, 2, center=center, weights=weights, **ERRORS)
        assert_fit(fit, expected_poly(x, y, 2, center, weights=weights), center)
        for ridge in (40.0, [0.0, 500.0, 1e5]):
            fit = hh.fit_poly(x, y, 2, center=center, weights=weights, ridge=ridge)
            expected = expected_poly(x, y, 2, center, weights=weights, ridge=ridge)
            assert_fit(fit, expected, (center, ridge))


def test_each_system_has_its_own_axis(isa, dtype, rng):
    x = rng.uniform(-1, 2, (37, 25)) * np.logspace(-3, 3, 37)[:, None]
    for axis, batch in [(x, (37,)), (x, ()), (x, (2, 37)), (x[:5, None], (5, 3))]:
        y = random_array(rng, (*batch, 25), dtype)
        fit = hh.fit_poly(axis, y, 2, **ERRORS)
        assert_fit(fit, expected_poly(axis, y, 2), (axis.shape, y.shape))


def test_time_first_cube_with_gaps(isa, dtype, rng):
    x = np.linspace(-2, 3, 30)
    cube = with_gaps(rng, random_array(rng, (30, 9, 11), dtype), 0.3)
    cube[:, 0, 0] = cube[1:, 4, 5] = cube[1:-1, 8, 10] = np.nan
    y = np.moveaxis(cube, 0, -1)
    expected = expected_poly(x, y, 2)
    with pytest.warns(np.exceptions.RankWarning):
        fit = hh.fit_poly(x, y, 2, nan_policy="omit", **ERRORS)
    assert_fit(fit, expected, where=(expected.nobs == 0) | (expected.nobs > 2))
    assert (fit.nobs == expected.nobs).all()
    assert (fit.rank == expected.rank).all()
    assert np.isnan(fit.stderr[expected.nobs <= 3]).all()


def test_missing_points_on_the_axis(isa, dtype, rng):
    x, y = rng.uniform(-1, 2, (9, 20)), random_array(rng, (9, 20), dtype)
    x[2, 0] = x[5] = np.nan
    for axis in (x, x[2]):
        for deg in (0, 2):
            fit = hh.fit_poly(axis, y, deg, nan_policy="omit", **ERRORS)
            assert_fit(fit, expected_poly(axis, y, deg), (axis.shape, deg))
        with pytest.raises(ValueError, match=r"(?i)nan"):
            hh.fit_poly(axis, y, 2, nan_policy="raise")
    x[7, 3] = np.inf
    fit, nonfinite = hh.fit_poly(x, y, 2, **ERRORS), ~np.isfinite(x).all(axis=1)
    assert_all_nan(pick(fit, nonfinite))
    assert_fit(pick(fit, ~nonfinite), expected_poly(x[~nonfinite], y[~nonfinite], 2))


def test_a_point_that_is_left_out_does_not_stretch_the_axis(isa, dtype, rng):
    x, y = np.linspace(-1, 1, 20), random_array(rng, (9, 20), dtype)
    y[:, 7] = np.nan
    expected, weights = expected_poly(x, y, 3), np.arange(20) != 7
    for value in (-9999, 1e300, np.inf, np.nan):
        x[7] = value
        for axis in (x, np.tile(x, (9, 1))):
            for options in ({"weights": weights}, {"nan_policy": "omit"}):
                fit = hh.fit_poly(axis, y, 3, **options, **ERRORS)
                assert_fit(fit, expected, (value, axis.shape, list(options)))


def test_one_distinct_point(isa, dtype):
    for point in (0, 3):
        with pytest.warns(np.exceptions.RankWarning):
            fit = hh.fit_poly([point, point], np.array([100, 101], dtype), 1)
        assert fit.rank == 1
        assert_close(fit.coef[0] + point * fit.coef[1], 100.5, point)


def test_fewer_points_than_coefficients_are_interpolated(isa, dtype):
    x, y = np.array([-1.0, 0.5, 1.0]), np.array([2, -1, 3], dtype)
    with pytest.warns(np.exceptions.RankWarning):
        fit = hh.fit_poly(x, y, 5, stderr=True)
    assert (fit.rank, fit.nobs) == (3, 3)
    assert_close(polynomial.polyval(x, fit.coef).astype(dtype), y, ulps=200)
    assert np.isnan(fit.stderr).all()


def test_only_the_response_decides_the_type():
    for axis_type in ("float32", "float64", "int16"):
        for stored, computed in [("float32",) * 2, ("int16", "float64"), ("complex64",) * 2]:
            fit = hh.fit_poly(np.arange(3, dtype=axis_type), LINE_VALUES.astype(stored), 1)
            assert fit.coef.dtype == computed, (axis_type, stored)
            assert_close(fit.coef, LINE_SOLUTION, (axis_type, stored))


def test_axis_is_centred_in_double_precision(isa, dtype, rng):
    x = 1_700_000_000 + np.arange(40)  # all one number in single precision
    y = random_array(rng, (5, 40), dtype)
    fit = hh.fit_poly(x, y, 3, center=x[20], **ERRORS)
    assert_fit(fit, expected_poly(x, y, 3, x[20]))


def test_units_of_the_axis(isa, dtype, rng):
    x, y = np.linspace(-1, 2, 25), random_array(rng, (5, 25), dtype)
    limit = 1e30 if is_single(dtype) else 1e300
    for deg in (1, 3):
        plain = hh.fit_poly(x, y, deg, stderr=True)
        for unit in (limit ** (1 / deg), limit ** (-1 / deg)):
            fit = hh.fit_poly(x * unit, y, deg, stderr=True)
            powers = unit ** np.arange(deg + 1)
            assert_close(plain.coef, fit.coef * powers, (deg, unit), ulps=1000)
            assert_close(plain.stderr, fit.stderr * powers, (deg, unit), ulps=1000)


def test_cubic_in_unix_seconds_warns_and_center_cures_it():
    y = polynomial.polyval(np.linspace(-1, 1, 50), [1, 2, -3, 4])
    for x, values in [(UNIX_SECONDS, y), (UNIX_SECONDS, [y, -y]), ([UNIX_SECONDS] * 2, y)]:
        with pytest.warns(UserWarning, match="center=") as caught:
            hh.fit_poly(x, values, 3)
        assert [warning.filename for warning in caught] == [__file__]
    fit = hh.fit_poly(UNIX_SECONDS, y, 3, center=1.7e9)
    assert_close(polynomial.polyval(UNIX_SECONDS - 1.7e9, fit.coef), y, ulps=1000)


def test_warning_depends_on_the_precision():
    # Powers of the year cancel by about 200 for each degree: 2.3 digits, of 7 or of 16.
    years, y = np.arange(2000, 2021), polynomial.polyval(np.linspace(-1, 1, 21), [1, 2, -3])
    assert hh.fit_poly(years, y, 2).rank == 3
    assert hh.fit_poly(years, y.astype(np.float32), 1).rank == 2
    with pytest.warns(UserWarning, match="center="):
        hh.fit_poly(years, y.astype(np.float32), 2)


def test_empty_sizes(dtype):
    assert hh.fit_poly(np.arange(5), np.ones((0, 5), dtype), 2, cov=True).cov.shape == (0, 3, 3)
    x, y = np.ones(0), np.ones((4, 0), dtype)
    assert_fit(hh.fit_poly(x, y, 2, **ERRORS), expected_poly(x, y, 2))


def test_bad_input():
    x = np.arange(3)
    with pytest.raises(ValueError, match="deg"):
        hh.fit_poly(x, LINE_VALUES, -1)
    with pytest.raises((TypeError, ValueError)):
        hh.fit_poly(x, LINE_VALUES, 1.5)
    with pytest.raises(np.linalg.LinAlgError, match=r"(?s)(?=.*\(3,\)).*\(2, 4\)"):
        hh.fit_poly(x, np.ones((2, 4)), 1)
    with pytest.raises(TypeError):
        hh.fit_poly(x.astype("datetime64[D]"), LINE_VALUES, 1)
    with pytest.raises(ValueError, match="weight"):
        hh.fit_poly(x, LINE_VALUES, 1, weights=[1, -1, 1])
    for options in ({"ridge": -1}, {"ridge": [1, 1, 1]}, {"ridge": 1, "stderr": True}):
        with pytest.raises(ValueError, match="ridge"):
            hh.fit_poly(x, LINE_VALUES, 1, **options)


def test_degree_has_a_limit():
    with pytest.raises(ValueError, match="5,000"):
        hh.fit_poly(np.arange(3), LINE_VALUES, 10**6)


def test_the_axis_is_centred_where_the_weight_is(isa):
    x = np.arange(-999.0, 1)
    y, weights = (1 + x + x**2).astype(np.float32), 0.7**-x
    for center, values in itertools.product((0, 5000), (y, np.stack([y] * 19))):
        fit = hh.fit_poly(x + center, values, 2, center=center, weights=weights)
        np.testing.assert_allclose(fit.coef, 1, rtol=1e-4)


def test_points_that_crowd_about_the_center_stay_apart(isa, rng):
    x = np.geomspace(1e-4, 1e3, 60)
    y = (1 + x + x**2).astype(np.float32)
    for order, weights in itertools.product((np.arange(60), rng.permutation(60)), (1 / y**2, None)):
        options = {"weights": None if weights is None else weights[order]}
        plain = hh.fit(np.vander(x[order], 3, True).astype(np.float32), y[order], **options)
        error = np.abs(hh.fit_poly(x[order], y[order], 2, **options).coef - 1).max()
        assert error <= 10 * np.abs(plain.coef - 1).max() + 1e-6


def test_cancellation_is_judged_where_the_weight_is():
    x = np.linspace(-1000, 1000, 2001)
    y, weights = np.cos((x - 900) / 3).astype(np.float32), np.exp(-((x - 900) ** 2) / 8)
    with pytest.warns(UserWarning, match="center="):
        hh.fit_poly(x, y, 2, weights=weights)
    assert abs(hh.fit_poly(x, y, 2, weights=weights, center=900).coef[0] - 1) < 0.05


@pytest.mark.parametrize(("dtype", "unit"), [("f4", 1e17), ("f4", 1e-17), ("f8", 1e120)])
def test_coefficients_out_of_range_warn_and_rescaling_cures_it(isa, dtype, unit):
    x = np.linspace(-2, 2, 7) * unit
    y = ((x / unit) ** 3).astype(dtype)
    with pytest.warns(UserWarning, match="rescale x"):
        hh.fit_poly(x, y, 3)
    assert_close(hh.fit_poly(x / unit, y, 3).coef, [0, 0, 0, 1])


def test_too_high_a_degree_is_not_blamed_on_the_center():
    x = np.cos(np.linspace(0, np.pi, 200))
    with pytest.warns(UserWarning, match="degree is too high"):
        hh.fit_poly(x, np.cos(30 * np.arccos(x)), 30)
