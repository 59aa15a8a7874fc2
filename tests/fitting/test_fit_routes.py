"""One problem put to every fitting call, each of which must give the same answer."""

import numpy as np
import pytest
from support import LINE_DESIGN, LINE_RSS, LINE_SOLUTION, LINE_VALUES, assert_close, random_array
from support.fits import ERRORS, random_problem
from support.routes import (
    ROUTES,
    assert_every_route,
    every_route,
)


def test_line(isa, dtype):
    for name, fit in every_route(LINE_DESIGN.astype(dtype), LINE_VALUES.astype(dtype), **ERRORS):
        assert_close(fit.coef, LINE_SOLUTION, name)
        assert_close(fit.rss, LINE_RSS, name, ulps=200)
        assert_close(fit.cov, np.array([[5, -3], [-3, 3]]) / 36, name, ulps=200)
        assert_close(fit.stderr, np.sqrt([5 / 36, 3 / 36]), name, ulps=200)
        assert (fit.rank, fit.nobs) == (2, 3), name


def test_errors_are_given_only_when_asked_for():
    for options in ({}, {"stderr": True}, {"cov": True}, ERRORS):
        for name, fit in every_route(LINE_DESIGN, LINE_VALUES, **options):
            assert (fit.stderr is not None) == ("stderr" in options), (name, options)
            assert (fit.cov is not None) == ("cov" in options), (name, options)


def test_tall_square_and_wide(isa, dtype, rng):
    for shape in [(1, 1), (1, 3), (2, 5), (4, 4), (5, 4), (13, 20), (31, 9), (90, 40), (257, 3)]:
        a, y, weights = random_problem(rng, shape, dtype)
        assert_every_route(a, y, shape, **ERRORS)
        assert_every_route(a, y, (shape, "weighted"), weights=weights, **ERRORS)


def test_ridge(isa, dtype, rng):
    for m, n in [(1, 1), (3, 8), (6, 6), (40, 5), (60, 19)]:
        a, y, weights = random_problem(rng, (m, n), dtype)
        free_first_column = np.r_[0, rng.uniform(0.5, 50, n - 1)]
        for ridge in (0.5, 3000, free_first_column, list(rng.uniform(1, 9, n))):
            assert_every_route(a, y, (m, n, ridge), weights=weights, ridge=ridge)


def test_ridge_settles_equal_and_zero_columns(isa, dtype, rng):
    a = random_array(rng, (25, 4), dtype)
    a[:, 1], a[:, 3] = a[:, 0], 0
    assert_every_route(a, random_array(rng, 25, dtype), ridge=[1.0, 3.0, 0.0, 2.0])


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"weights": np.array([1.0, -1.0, 1.0])}, "weight"),
        ({"weights": np.array([1.0, 1.0, -np.inf])}, "weight"),
        ({"weights": np.array([np.nan, -1.0, 1.0]), "nan_policy": "omit"}, "weight"),
        ({"ridge": -1.0}, "ridge"),
        ({"ridge": [1.0, -1.0]}, "ridge"),
        ({"ridge": [1.0, 1.0, 1.0]}, "ridge"),
        ({"ridge": 1.0, "stderr": True}, "ridge"),
        ({"ridge": [0.0, 1.0], "cov": True}, "ridge"),
        ({"nan_policy": "drop"}, "nan_policy"),
    ],
    ids=str,
)
def test_bad_keywords(route, options, cause):
    with pytest.raises(ValueError, match=cause):
        ROUTES[route](LINE_DESIGN, LINE_VALUES, **options)


def test_ridge_of_zeros_allows_errors():
    assert_every_route(LINE_DESIGN, LINE_VALUES, ridge=[0.0, 0.0], **ERRORS)


def test_only_the_design_and_response_decide_the_type():
    for design_type, response_type, result_type in [
        ("float32", "float32", "float32"),
        ("float16", "float32", "float32"),
        ("float32", "float64", "float64"),
        ("float64", "float32", "float64"),
        ("float32", "int16", "float64"),
        ("uint8", "int64", "float64"),
        ("float32", "complex64", "complex64"),
        ("complex64", "float64", "complex128"),
    ]:
        a, y = LINE_DESIGN.astype(design_type), LINE_VALUES.astype(response_type)
        for weights in (np.ones(3), np.ones(3, "float32"), np.ones(3, "int8"), np.ones(3, bool)):
            for name, fit in every_route(a, y, weights=weights, ridge=np.zeros(2)):
                case = (name, design_type, response_type, weights.dtype)
                assert fit.coef.dtype == result_type, case
                assert_close(fit.coef, LINE_SOLUTION, case)
