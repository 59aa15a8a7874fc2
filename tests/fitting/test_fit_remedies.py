"""The fits' errors and warnings name their cause, and what they advise works."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import LINE_DESIGN, LINE_SOLUTION, LINE_VALUES, assert_same_bits
from support.remedies import follow

import householder as hh

A = np.vander(np.arange(8.0), 2, increasing=True)
Y = np.array([1.0, 2, 4, 3, 7, 6, 9, 8])


def accumulated(a, y, **options):
    total = hh.Accumulator()
    total.add(a, y)
    return total.fit(**options)


def curved(a, y, **options):
    return hh.fit_curve(lambda x, b, c: b + c * x, a[:, 1], y, [1, 1], **options)


WITH_SANDWICHES = {
    "fit": hh.fit,
    "fit_poly": lambda a, y, **options: hh.fit_poly(a[:, 1], y, 1, **options),
    "fit_groups": lambda a, y, **options: hh.fit_groups(a, y, np.zeros(len(a)), **options)[1],
}
LINEAR = WITH_SANDWICHES | {
    "fit_rolling": lambda a, y, **options: hh.fit_rolling(a, y, 5, **options),
    "Accumulator": accumulated,
}
WITH_ERRORS = LINEAR | {
    "fit_robust": hh.fit_robust,
    "fit_curve": lambda a, y, **options: hh.fit_curve(
        lambda x, p, q: p + q * x, a[:, 1], y, [1, 1], **options
    ),
}
WITH_RIDGE = LINEAR | {"fit_robust": hh.fit_robust, "fit_bounded": hh.fit_bounded}


@pytest.mark.parametrize("keyword", ["stderr", "cov"])
@pytest.mark.parametrize("name", WITH_ERRORS)
def test_plain_errors_never_stand_in_for_another_kind(name, keyword):
    for kind in ("cluster", "Clustered", "robust", "HC4", "Newey-West", "bootstrap", "CR2"):
        with pytest.raises(ValueError, match=f"{keyword}='{kind}'") as caught:
            WITH_ERRORS[name](A, Y, **{keyword: kind})
    offered = re.findall(r"True|'\w+'", str(caught.value).partition("it takes")[2])
    assert "True" in offered
    for kind in offered:
        assert getattr(WITH_ERRORS[name](A, Y, **{keyword: follow(kind)}), keyword) is not None


@pytest.mark.parametrize("name", WITH_ERRORS)
def test_any_other_word_warns_and_counts_as_true(name):
    with pytest.warns(UserWarning, match="'nonrobust'"):
        fit = WITH_ERRORS[name](A, Y, stderr="nonrobust")
    assert_same_bits(fit.stderr, WITH_ERRORS[name](A, Y, stderr=True).stderr)


@pytest.mark.parametrize("name", ["fit_rolling", "Accumulator"])
def test_the_calls_named_for_the_sandwich_forms_have_them(name):
    with pytest.raises(ValueError, match="sandwich forms") as caught:
        LINEAR[name](A, Y, stderr="HC1")
    for other in re.findall(r"\bfit\w*", str(caught.value)):
        assert np.isfinite(
            (WITH_SANDWICHES | {"fit_curve": curved})[other](A, Y, stderr="HC1").stderr
        ).all()


@pytest.mark.parametrize("name", WITH_RIDGE)
def test_a_diagonal_matrix_as_ridge_warns_once(name):
    y, ridge = np.stack([Y, Y]), np.diag([3.0, 5.0])
    with pytest.warns(UserWarning, match="ridge.*diagonal matrix") as caught:
        WITH_RIDGE[name](A, y, ridge=ridge)
    assert len(caught) == 1
    fit = WITH_RIDGE[name](A, y, ridge=follow(caught[0].message, ridge=ridge))
    assert_same_bits(fit.coef, WITH_RIDGE[name](A, y, ridge=[3, 5]).coef)


@pytest.mark.filterwarnings("error")
def test_a_square_table_of_penalties_does_not_warn():
    assert hh.fit(A, Y, ridge=[[1, 2], [0, 4]]).coef.shape == (2, 2)


def test_omit_takes_what_raise_refuses():
    a, y = [*LINE_DESIGN, [1, 3]], [*LINE_VALUES, np.nan]
    with pytest.raises(ValueError, match="nan_policy='omit' leaves"):
        hh.fit(a, y, nan_policy="raise")
    assert_allclose(hh.fit(a, y, nan_policy="omit").coef, LINE_SOLUTION)


def test_tests_ask_for_errors():
    with pytest.raises(ValueError, match="fit with stderr=True"):
        hh.fit(A, Y).pvalues  # noqa: B018
    assert np.isfinite(hh.fit(A, Y, stderr=True).tvalues).all()


def test_a_center_stops_coefficients_from_cancelling():
    x = 1e6 + A[:, 1]
    with pytest.warns(UserWarning, match="pass center= with a value near the middle"):
        hh.fit_poly(x, Y, 3)
    coef = hh.fit_poly(x, Y, 3, center=x.mean()).coef
    assert_allclose(coef[::-1], np.polyfit(x - x.mean(), Y, 3))


def test_a_lower_degree_or_chebyshev_polynomials_keep_the_digits():
    x = np.cos(np.linspace(0, np.pi, 200))
    y = np.cos(14 * np.arccos(x)).astype(np.float32)
    with pytest.warns(UserWarning, match="degree is too high") as caught:
        hh.fit_poly(x, y, 14, undetermined="least_norm")
    assert hh.fit_poly(x, y, 5).rank == 6
    vander = follow(re.search(r"np\.[\w.]+", str(caught[0].message))[0])
    assert_allclose(hh.fit(vander(x, 14).astype(y.dtype), y).coef, np.eye(15)[14], atol=1e-5)


def test_rescaling_x_brings_coefficients_into_range():
    x = 1e200 * A[:, 1]
    with pytest.warns(UserWarning, match="rescale x"):
        hh.fit_poly(x, Y, 2)
    assert_allclose(hh.fit_poly(x / 1e200, Y, 2).coef[::-1], np.polyfit(A[:, 1], Y, 2))


@pytest.mark.parametrize("more", [{}, {"by": np.arange(8), "groups": np.arange(8) % 2}], ids=len)
def test_fit_rolling_takes_the_axis_that_its_error_advises(rng, more):
    y, weights = rng.uniform(1, 2, (2, 8, 3, 4))
    with pytest.raises(np.linalg.LinAlgError, match="pass axis=") as caught:
        hh.fit_rolling(A, y, 5)
    more = more | {"stderr": True, "residuals": True, "leverage": True, "r2": True}
    last = follow(caught.value, y=y)
    moved = hh.fit_rolling(A, last, 5, weights=np.moveaxis(weights, 0, -1), **more)
    fit = hh.fit_rolling(A, y, 5, weights=weights, axis=0, **more)
    for name in ("coef", "stderr", "r2"):
        assert_array_equal(getattr(fit, name), getattr(moved, name))
    for name in ("residuals", "leverage"):
        assert_array_equal(getattr(fit, name), np.moveaxis(getattr(moved, name), -1, 0))


def test_spans_and_times_ask_for_each_other():
    days, ones = np.datetime64("2020-01-01") + np.arange(8), np.ones((8, 1))
    with pytest.raises(TypeError, match="must be a duration") as caught:
        hh.fit_rolling(ones, Y, 30, by=days)
    span = follow(str(caught.value).rpartition(", not")[0])
    with pytest.raises(TypeError, match="pass the rows' times as by="):
        hh.fit_rolling(ones, Y, span)
    assert_allclose(hh.fit_rolling(ones, Y, span, by=days).coef[-1], Y.mean())


def test_rows_are_sorted_or_dropped_for_by():
    by, ones = np.array([3, 1, 2, np.nan, 7, 6, 5, 4]), np.ones((7, 1))
    with pytest.raises(ValueError, match="drop those rows"):
        hh.fit_rolling(np.ones((8, 1)), Y, 2, by=by)
    y, by = Y[~np.isnan(by)], by[~np.isnan(by)]
    with pytest.raises(ValueError, match="sort the rows by it"):
        hh.fit_rolling(ones, y, 2, by=by)
    order = np.argsort(by)
    assert_allclose(hh.fit_rolling(ones, y[order], 2, by=by[order]).coef[-1], 6.5)
