"""Units change no fit: columns, responses and weights near the ends of the number range."""

from types import SimpleNamespace

import numpy as np
from support import is_single, real_dtype
from support.fits import ERRORS, assert_fit, expected_fit, random_problem
from support.routes import every_route


def extreme_scales(dtype):
    return (1e30, 1e20, 1e-20, 1e-30) if is_single(dtype) else (1e300, 1e160, 1e-20, 1e-160, 1e-300)


def in_plain_units(fit, coef_unit, rss):
    """`fit` with its coefficients and their errors divided by `coef_unit`, and the given rss."""
    unit = np.asarray(coef_unit, real_dtype(fit.coef.dtype))
    return SimpleNamespace(
        coef=fit.coef / unit,
        rss=np.asarray(rss, unit.dtype),
        rank=fit.rank,
        nobs=fit.nobs,
        stderr=None if fit.stderr is None else fit.stderr / unit,
        cov=None,
    )


def test_units_of_columns(isa, dtype, rng):
    a, y, _ = random_problem(rng, (30, 3), dtype)
    expected = expected_fit(a, y)
    for s in extreme_scales(dtype):
        for units in np.array([[s, 1, 1], [1, 1, s], [s, s, s], [1 / s, 1, s]], real_dtype(dtype)):
            for name, fit in every_route(a * units, y, stderr=True):
                assert_fit(in_plain_units(fit, 1 / units, fit.rss), expected, (name, units))


def test_units_of_the_response(isa, dtype, rng):
    a, y, _ = random_problem(rng, (30, 3), dtype)
    expected = expected_fit(a, y)
    limits = np.finfo(dtype)
    for s in extreme_scales(dtype):
        true_rss = float(expected.rss) * s * s
        for design_unit in (1.0, s):
            for name, fit in every_route(a * design_unit, y * s, stderr=True):
                case, rss = (name, s, design_unit), expected.rss
                # The standard errors are in range even where the sum of squares is not.
                if true_rss > float(limits.max):
                    assert fit.rss == np.inf, case
                elif true_rss < float(limits.tiny):
                    assert 0 <= fit.rss <= limits.tiny, case
                else:
                    rss = fit.rss / s / s
                assert_fit(in_plain_units(fit, s / design_unit, rss), expected, case)


def test_units_of_weights(isa, dtype, rng):
    a, y, weights = random_problem(rng, (30, 3), dtype)
    expected = expected_fit(a, y, weights)
    for s in extreme_scales(dtype):
        for name, fit in every_route(a, y, weights=weights * s, stderr=True):
            assert_fit(in_plain_units(fit, 1, fit.rss / s), expected, (name, s))


def test_weighted_rows_beyond_the_number_range(isa, dtype, rng):
    a, y, weights = random_problem(rng, (30, 3), dtype)
    expected = expected_fit(a, y, weights)
    for s in extreme_scales(dtype):
        for name, fit in every_route(a * s, y * s, weights=weights * s, stderr=True):
            assert_fit(in_plain_units(fit, 1, expected.rss), expected, (name, s))


def test_covariance_in_range_when_the_squares_of_the_data_are_not(isa, dtype, rng):
    a, y, _ = random_problem(rng, (30, 3), dtype)
    expected = expected_fit(a, y)
    for s in extreme_scales(dtype):
        for name, fit in every_route(a * s, y * s, **ERRORS):
            plain = in_plain_units(fit, 1, expected.rss)
            plain.cov = fit.cov
            assert_fit(plain, expected, (name, s))


def test_ridge_in_the_units_of_the_weights(isa, dtype, rng):
    a, y, weights = random_problem(rng, (30, 3), dtype)
    ridge = np.array([0.0, 5.0, 80.0])
    expected = expected_fit(a, y, weights, ridge)
    for s in extreme_scales(dtype):
        for name, fit in every_route(a, y, weights=weights * s, ridge=ridge * s):
            assert_fit(in_plain_units(fit, 1, fit.rss / s), expected, (name, s))


def test_scale_changes_along_the_rows(isa, dtype, rng):
    """A scale chosen from the first rows would overflow on the later ones, or lose them."""
    a, y, _ = random_problem(rng, (120, 3), dtype)
    large = extreme_scales(dtype)[0]
    for rows in (np.s_[:40], np.s_[40:80], np.s_[80:]):
        units = np.full(120, 1 / large, real_dtype(dtype))
        units[rows] = large
        counted = np.where(units > 1, 1, 0).astype(units.dtype)
        expected = expected_fit(a * counted[:, None], y * counted)
        for name, fit in every_route(a * units[:, None], y * units, stderr=True):
            assert_fit(in_plain_units(fit, 1, expected.rss), expected, (name, rows))
