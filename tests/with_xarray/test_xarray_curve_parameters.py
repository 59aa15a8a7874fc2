"""Which arguments of a curve `p0` starts by name, and the bounds and `jac` that go with them."""

import functools
import pickle

import numpy as np
import pandas as pd
import pytest
from support.remedies import follow

import householder as hh

xr = pytest.importorskip("xarray")
hx = pytest.importorskip("householder.xarray")

T = np.linspace(0, 3, 20)
HEIGHTS, BASES = np.array([[2.0], [3], [4]]), np.array([[0.5], [1], [-1]])
NOISE = 0.01 * np.random.default_rng(0).normal(size=(3, 20))
Y = xr.DataArray(HEIGHTS * np.exp(-1.5 * T) + BASES + NOISE, {"site": list("pqr"), "t": T})
NO_RATE = {"base": 0, "height": 1}


def decay(t, height, rate=1.5, base=0.0):
    return height * np.exp(-rate * t) + base


def at_fixed_rate(**options):
    return hh.fit_curve(lambda t, h, b: decay(t, h, base=b), T, Y.values, [1, 0], **options)


def leaving_out(name):
    return pytest.warns(UserWarning, match=rf"p0 leaves out \['{name}'\], which stay fixed")


def assert_fit(result, names, expected):
    assert result.param.values.tolist() == names
    np.testing.assert_allclose(result.coef, expected.coef, rtol=1e-5)


@pytest.mark.parametrize("evaluate", ["traced", "blocks", "single"])
def test_an_argument_that_is_left_out_keeps_its_default(evaluate):
    with leaving_out("rate") as caught:
        result = hx.fit_curve(decay, Y, "t", NO_RATE, evaluate=evaluate, stderr=True)
    assert [warning.filename for warning in caught] == [__file__]
    expected = at_fixed_rate(stderr=True)
    assert_fit(result, ["height", "base"], expected)
    np.testing.assert_allclose(result.stderr, expected.stderr, rtol=1e-4)


def test_the_remedy_binds_the_default_and_ends_the_warning():
    with leaving_out("rate") as caught:
        hx.fit_curve(decay, Y, "t", NO_RATE)
    bound = follow(caught[0].message, f=decay, functools=functools)
    assert_fit(hx.fit_curve(bound, Y, "t", NO_RATE), ["height", "base"], at_fixed_rate())


def test_a_mapping_of_the_first_arguments_gives_what_their_sequence_does():
    with leaving_out("base"):
        result = hx.fit_curve(decay, Y, "t", {"rate": 1, "height": 2})
    xr.testing.assert_identical(result, hx.fit_curve(decay, Y, "t", [2, 1]))


def test_all_arguments_by_name_agree_with_curvefit():
    p0 = {"base": Y.isel(t=-1, drop=True)[::-1], "height": 1, "rate": 1}
    bounds = {"rate": (0, 1.4), "base": (-5, 5)}
    result = hx.fit_curve(decay, Y, "t", p0, bounds=bounds, tol=1e-9)
    theirs = Y.curvefit("t", decay, p0={**p0, "base": p0["base"][::-1]}, bounds=bounds)
    xr.testing.assert_allclose(result.coef, theirs.curvefit_coefficients, rtol=1e-5)
    assert (result.coef.sel(param="rate") == 1.4).all()


def test_arguments_of_every_kind():
    def model(t, height, shape=np.exp, /, *terms, rate, **unused):
        return height * shape(-rate * t) + terms[0] + terms[1] * t

    with leaving_out("shape") as caught:
        result = hx.fit_curve(model, Y, "t", {"rate": 1, "level": 0, "height": 1, "drift": 0})
    assert "partial" not in str(caught[0].message)  # it cannot bind that argument
    expected = hh.fit_curve(
        lambda t, h, level, drift, k: decay(t, h, k, level) + drift * t, T, Y.values, [1, 0, 0, 1]
    )
    assert_fit(result, ["height", "level", "drift", "rate"], expected)


@pytest.mark.parametrize(
    ("p0", "names"),
    [({"z": 1, "a": 0}, ["z", "a"]), ({"p1": 0, "p0": 1}, ["p0", "p1"]), ({1: 1, 0: 0}, [1, 0])],
)
def test_star_args_are_named_in_the_order_of_the_mapping_unless_they_are_numbered(p0, names):
    for f in (lambda t, *p: decay(t, p[0], base=p[1]), lambda *p: decay(p[0], p[1], base=p[2])):
        assert_fit(hx.fit_curve(f, Y, "t", p0), names, at_fixed_rate())


def test_a_decorated_model_gets_its_arguments_by_position():
    @functools.wraps(decay)
    def decorated(*arguments):
        return decay(*arguments)

    with leaving_out("rate"):
        assert_fit(hx.fit_curve(decorated, Y, "t", NO_RATE), ["height", "base"], at_fixed_rate())


def test_labelled_arrays_name_the_arguments_too():
    with leaving_out("rate"):
        first = hx.fit_curve(decay, Y, "t", xr.Dataset(NO_RATE))
    for p0 in (first.coef[::-1, ::-1], pd.Series(NO_RATE)):
        assert_fit(hx.fit_curve(decay, Y, "t", p0), ["height", "base"], at_fixed_rate())


def test_jac_takes_the_arguments_of_f_and_gives_the_fitted_derivatives():
    def jac(t, height, rate, base):
        return np.exp(-rate * t), 1.0

    with leaving_out("rate") as caught:
        result = hx.fit_curve(decay, Y, "t", NO_RATE, jac=jac, evaluate="blocks")
    assert len(caught) == 1
    assert_fit(result, ["height", "base"], at_fixed_rate())


@pytest.mark.parametrize(
    "bounds",
    [
        ({"base": 0}, {"height": 3.5}),
        {"base": (0, np.inf), "height": (-np.inf, 3.5)},
        ([-np.inf, 0], pd.Series({"base": np.inf, "height": 3.5})),
    ],
)
def test_bounds_follow_the_fitted_arguments(bounds):
    with leaving_out("rate"):
        result = hx.fit_curve(decay, Y, "t", NO_RATE, bounds=bounds)
    assert_fit(result, ["height", "base"], at_fixed_rate(bounds=([-np.inf, 0], [3.5, np.inf])))


@pytest.mark.filterwarnings("ignore:p0 leaves out")
@pytest.mark.parametrize(
    ("p0", "bounds", "message"),
    [
        ({"height": 1, "bass": 0}, (0, 9), r"\['bass'\], but the arguments of f after x are"),
        ({"t": 1, "height": 1}, (0, 9), r"\['t'\], but the arguments"),
        ({"rate": 1, "base": 0}, (0, 9), r"a value for each of \['height'\]"),
        ({}, (0, 9), "p0 is empty"),
        (NO_RATE, ({"rate": 0}, 9), r"\['rate'\], which p0 leaves out"),
        (NO_RATE, {"rate": (0, 9)}, r"\['rate'\], which p0 leaves out"),
        (NO_RATE, {"bass": (0, 9)}, r"has the labels \['bass'\]"),
        (NO_RATE, {"height": 0, "base": 9}, r"a pair \(lower, upper\) for each of"),
        (NO_RATE, ([0, 0, 0], 9), "length 3 along 'param'"),
    ],
)
def test_names_that_do_not_fit_are_refused(p0, bounds, message):
    with pytest.raises(ValueError, match=message):
        hx.fit_curve(decay, Y, "t", p0, bounds=bounds)


@pytest.mark.filterwarnings("ignore:p0 leaves out")
def test_lazy_fits_of_different_arguments_pickle_and_share_no_task():
    dask = pytest.importorskip("dask")
    starts = NO_RATE, {"height": 1, "rate": 0}
    lazy = [hx.fit_curve(decay, Y.chunk(site=2), "t", p0, evaluate="traced") for p0 in starts]
    for found, p0 in zip(dask.compute(*pickle.loads(pickle.dumps(lazy))), starts, strict=True):
        xr.testing.assert_allclose(found.coef, hx.fit_curve(decay, Y, "t", p0).coef)
