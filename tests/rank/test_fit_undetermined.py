"""NaN for the coefficients that a short rank leaves undetermined, and fit_poly's RankWarning."""

import numpy as np
import pytest
from numpy.exceptions import RankWarning
from numpy.testing import assert_allclose, assert_array_equal
from support import assert_same_bits, random_array
from support.remedies import follow
from support.routes import ROUTES

import householder as hh

YEARS, ONE_POINT = [2020, 2021, 2022], [np.nan, 0.7, np.nan]
TRAPPED = [True, True, True, False]


def dummy_trap(rng, dtype, m=24):
    """An intercept, two dummies that add up to it, and a slope."""
    dummy = np.arange(m) % 2
    a = np.column_stack([np.ones(m), dummy, 1 - dummy, rng.standard_normal(m)])
    return a.astype(dtype), random_array(rng, m, dtype)


@pytest.mark.parametrize("route", ROUTES)
def test_a_slope_beside_a_dummy_trap_stays(isa, dtype, rng, route):
    a, y = dummy_trap(rng, dtype)
    for options in ({}, {"weights": rng.uniform(1, 2, len(y)), "stderr": True}):
        plain = ROUTES[route](a, y, **options)
        fit = ROUTES[route](a, y, undetermined="nan", **options)
        assert_array_equal(np.isnan(fit.coef), TRAPPED)
        assert_same_bits(fit.coef[3], plain.coef[3])
        assert_same_bits(fit.rss, plain.rss)


@pytest.mark.parametrize("route", ROUTES)
def test_a_full_rank_and_a_ridge_leave_nothing_undetermined(dtype, rng, route):
    a, y = dummy_trap(rng, dtype)
    for design, options in ((a[:, 1:], {}), (a, {"ridge": 0.5})):
        fit = ROUTES[route](design, y, undetermined="nan", **options)
        assert_same_bits(fit.coef, ROUTES[route](design, y, **options).coef)


@pytest.mark.parametrize("function", [hh.fit, hh.fit_robust])
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_the_results_for_each_row_are_the_same_either_way(rng, dtype, function):
    a, y = dummy_trap(rng, dtype)
    options = {"residuals": True, "leverage": True, "r2": True, "stderr": True}
    plain, fit = function(a, y, **options), function(a, y, undetermined="nan", **options)
    assert_array_equal(np.isnan(fit.coef), TRAPPED)
    assert_array_equal(np.isnan(function(a, y, undetermined="nan").coef), TRAPPED)
    for name in options:
        assert_same_bits(getattr(fit, name), getattr(plain, name), name)


def test_a_long_group_is_judged_as_a_short_one(rng):
    a, y = dummy_trap(rng, float, 3000)
    fit = hh.fit_groups(a, y, np.arange(3000) < 10, undetermined="nan", residuals=True)[1]
    assert_array_equal(np.isnan(fit.coef), [TRAPPED, TRAPPED])
    assert np.isfinite(fit.residuals).all()


def test_a_column_whose_rows_are_all_outliers_is_undetermined(rng):
    a = np.column_stack([np.ones(30), np.arange(30) < 2])
    y = np.concatenate([[50, -50], rng.standard_normal(28)])
    fit = hh.fit_robust(a, y, loss="bisquare", undetermined="nan")
    assert_array_equal(np.isnan(fit.coef), [False, True])


def test_only_the_product_of_two_parameters_is_determined():
    def model(x, p, q, offset, fixed):
        return p * q * x + offset + fixed * x * x

    x, bounds = np.arange(8.0), ([-9, -9, -9, 0], [9, 9, 9, 0])
    fit = hh.fit_curve(model, x, 6 * x + 1, [1, 2, 0, 0], bounds=bounds, undetermined="nan")
    assert_allclose(fit.coef, [np.nan, np.nan, 1, 0], atol=1e-6)


def test_an_unknown_choice_is_refused():
    with pytest.raises(ValueError, match=r"undetermined.*'least_norm'.*'nan'"):
        hh.fit([[1.0]], [1.0], undetermined="zero")


def test_one_point_gives_no_slope_in_silence(dtype):
    y = np.array([ONE_POINT, [1, 2, 4], [np.nan] * 3, ONE_POINT], dtype)
    with pytest.warns(RankWarning, match="2 of 4 fits .* degree 1") as caught:
        hh.fit_poly(YEARS, y, 1, center=2021, nan_policy="omit")
    assert [warning.filename for warning in caught] == [__file__]

    keyword, value = str(caught[0].message).rpartition("such as ")[2].split("=")
    fit = hh.fit_poly(YEARS, y, 1, center=2020, nan_policy="omit", **{keyword: follow(value)})
    assert_array_equal(np.isnan(fit.coef).all(axis=-1), [True, False, True, True])
    assert_allclose(hh.fit_poly(YEARS, y, 0, nan_policy="omit").coef[0], 0.7, rtol=1e-6)


def test_one_point_determines_the_value_at_its_own_abscissa(isa, dtype):
    y = np.array(ONE_POINT, dtype)
    fit = hh.fit_poly(YEARS, y, 2, center=2021, nan_policy="omit", undetermined="nan")
    assert_allclose(fit.coef, [0.7, np.nan, np.nan], rtol=1e-6)


def test_repeated_abscissae_count_once():
    with pytest.warns(RankWarning):
        hh.fit_poly([1, 1, 2, 2], [1, 2, 3, 4], 2)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "given",
    [{"min_rows": 1}, {"undetermined": "least_norm"}, {"rcond": 1e-9}, {"ridge": 1e-3}],
    ids=str,
)
def test_a_caller_who_has_chosen_gets_no_warning(given):
    fit = hh.fit_poly(YEARS, ONE_POINT, 1, center=2021, nan_policy="omit", **given)
    assert_allclose(fit.coef, [0.7, 0], atol=1e-3)
