"""Models and arguments that fit_curve cannot take get an error that says how to mend them."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.curves import X, decay, make_batch

import householder as hh

Y = make_batch(decay, 6)[0]


def branching(x, a, b):
    return a * x if b > 0 else a + 0 * x


def unpacking(x, a, b):
    first, second = x
    return a * first + b * second


@pytest.mark.parametrize("y", [Y, Y[0]], ids=["batch", "alone"])
@pytest.mark.parametrize(
    ("model", "error", "remedy"),
    [
        (lambda x, a, b: a * math.exp(b) * x, TypeError, "np.exp for math.exp"),
        (lambda x, a, b: a * math.exp(b * x), TypeError, "np.exp for math.exp"),
        (branching, TypeError, "np.where for `if`"),
        (lambda x, a, b: np.interp(x, [0, 10], [a, b]), TypeError, "block of systems"),
        (lambda x, a, b: a * np.exp(b * x) / np.exp(b * x).sum(), ValueError, "keepdims"),
        (lambda x, a, b: a * np.exp(b * x) / np.exp(b * x).max(), ValueError, "mixes"),
        (lambda x, a, b: a[0] * x + b, ValueError, "mixes"),
        (lambda x, a, b: (a * x + b).ravel(), ValueError, r"must return \(k, m\)"),
        (lambda x, a, b: (a * x + b).T, ValueError, r"must return \(k, m\)"),
        (lambda x, a, b: a + b, ValueError, r"0 \* x"),
        (lambda x, a, b: None, TypeError, "real numbers, not None"),
        (lambda x, a, b: a * np.exp(1j * b * x), TypeError, "real numbers"),
        (lambda x, a: a * x, TypeError, "p0 has 2 parameters"),
        (decay, TypeError, "p0 has 2 parameters"),
        ("gauss", TypeError, "must be a function"),
    ],
)
def test_models_that_cannot_work(model, error, remedy, y):
    with pytest.raises(error, match=remedy):
        hh.fit_curve(model, X, y, [1, 1])


def test_indexing_x_across_systems(rng):
    x = X + rng.normal(size=(6, 1))
    with pytest.raises(ValueError, match=r"x\[..., :1\]"):
        hh.fit_curve(lambda x, a, b: a * (x - x[0]) + b, x, Y, [1, 1])
    fit = hh.fit_curve(lambda x, a, b: a * (x - x[..., :1]) + b, x, Y, [1, 1])
    assert_allclose(fit.coef, hh.fit_poly(X, Y, 1).coef[:, ::-1], rtol=1e-6)


@pytest.mark.parametrize("count", [None, 1, 2, 6])
@pytest.mark.parametrize("model", [unpacking, lambda x, a, b: a * x[0] + b * x[1]])
def test_stacked_predictors_are_not_misread(model, count):
    stacked = np.array([X, np.cos(X)])
    y = 2 * X + 3 * np.cos(X) + np.zeros((count, 1) if count else ())
    with pytest.raises((TypeError, ValueError), match=r"tuple\(x\)"):
        hh.fit_curve(model, stacked, y, [1, 1])
    assert_allclose(hh.fit_curve(model, tuple(stacked), y, [1, 1]).coef - [2, 3], 0, atol=1e-12)


@pytest.mark.parametrize("workers", [None, 2])
@pytest.mark.parametrize("calls", [0, 2, 7])
@pytest.mark.parametrize("kind", [ValueError, KeyError, KeyboardInterrupt])
def test_the_models_own_exceptions_pass_through(monkeypatch, kind, calls, workers):
    def failing(x, *coef):
        if len(made) >= calls:
            raise error
        made.append(None)
        return decay(x, *coef)

    monkeypatch.setattr("householder._runtime.blocks._BLOCK_BYTES", 5000)
    made, error = [], kind("mine")
    with pytest.raises(kind) as caught:
        hh.fit_curve(failing, X, Y, [1, 1, 1], workers=workers)
    assert caught.value is error


def test_a_model_may_work_in_place():
    def in_place(x, height, tau, base):
        x *= -1
        tau **= -1
        return height * np.exp(x * tau) + base

    x, start = X.copy(), np.array([2.0, 2, 1])
    fit = hh.fit_curve(in_place, x, Y, start)
    assert_allclose(fit.coef, hh.fit_curve(decay, X, Y, [2, 2, 1]).coef, rtol=1e-6)
    assert (x == X).all()
    assert start.tolist() == [2, 2, 1]


def test_derivatives_that_cannot_work():
    def line(x, a, b):
        return a * x + b

    for jac in (lambda x, a, b: (x,), lambda x, a, b: np.stack([x, x**0], axis=-1)):
        with pytest.raises(ValueError, match="jac must return 2 arrays"):
            hh.fit_curve(line, X, Y, [1, 1], jac=jac)
    with pytest.warns(UserWarning, match="parameter 1 .* disagrees"):
        hh.fit_curve(line, X, Y, [1, 1], jac=lambda x, a, b: (x, 0))


@pytest.mark.parametrize(
    ("change", "error", "cause"),
    [
        ({"y": Y * 1j}, TypeError, "real data"),
        ({"y": Y.T}, np.linalg.LinAlgError, r"\(32,\).*\(32, 6\).*axis="),
        ({"p0": np.ones((5, 3))}, np.linalg.LinAlgError, "p0"),
        ({"p0": []}, ValueError, "p0 is empty"),
        ({"bounds": (1, 0)}, ValueError, "lower <= upper"),
        ({"bounds": (np.nan, 1)}, ValueError, "not NaN"),
        ({"bounds": (0, None)}, TypeError, "np.inf"),
        ({"bounds": [(0, 1)] * 3}, ValueError, r"zip\(\*bounds\)"),
        ({"bounds": ([0, 0], 9)}, np.linalg.LinAlgError, "bounds"),
        ({"weights": -1}, ValueError, "negative"),
        ({"loss": "soft_l1"}, ValueError, "huber"),
        ({"scale": 1}, ValueError, "loss="),
        ({"loss": "huber", "stderr": "HC3"}, ValueError, "H1"),
        ({"max_iter": 0}, ValueError, "max_iter"),
        ({"tol": -1}, ValueError, "tol"),
        ({"workers": 0}, ValueError, "workers"),
    ],
)
def test_bad_arguments(change, error, cause):
    with pytest.raises(error, match=cause):
        hh.fit_curve(**{"f": decay, "x": X, "y": Y, "p0": [1, 1, 1]} | change)
