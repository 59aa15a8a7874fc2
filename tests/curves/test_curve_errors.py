"""Models and arguments that fit_curve cannot take get an error that says how to mend them."""

import math
import re
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support.curves import X, decay, make_batch
from support.remedies import follow

import householder as hh

Y = make_batch(decay, 6)[0]
WAYS = [None, "traced", "blocks", "single"]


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
        (branching, TypeError, "np.where for `if`"),
        (lambda x, a, b: np.interp(x, [0, 10], [a, b]), TypeError, "block of systems"),
        (lambda x, a, b: a * np.exp(b * x) / np.exp(b * x).sum(), ValueError, "keepdims"),
        (lambda x, a, b: a * np.exp(b * x) / np.exp(b * x).max(), ValueError, "mixes"),
        (lambda x, a, b: a[0] * x + b, ValueError, "mixes"),
        (lambda x, a, b: (a * x + b).ravel(), ValueError, r"must return \(k, m\)"),
        (lambda x, a, b: (a * x + b).T, ValueError, r"must return \(k, m\)"),
        (lambda x, a, b: a + b, ValueError, r"0 \* x"),
    ],
)
def test_models_that_cannot_take_blocks(model, error, remedy, y):
    with pytest.raises(error, match=remedy):
        hh.fit_curve(model, X, y, [1, 1], evaluate="blocks")


@pytest.mark.parametrize(
    ("model", "operation"),
    [
        (lambda x, a, b: a * np.convolve(np.exp(b * x), [1, 1], "same"), "convolve"),
        (lambda x, a, b: np.cumsum(a * x + b), "cumsum"),
    ],
)
def test_a_model_that_cannot_be_traced_is_told_the_operation(model, operation):
    with pytest.raises(TypeError, match=f"cannot be traced.*{operation}"):
        hh.fit_curve(model, X, Y, [1, 1], evaluate="traced")


@pytest.mark.parametrize("evaluate", WAYS)
@pytest.mark.parametrize(
    ("model", "error", "cause"),
    [
        (lambda x, a, b: None, TypeError, "real numbers, not None"),
        (lambda x, a, b: a * np.exp(1j * b * x), TypeError, "real numbers"),
        (lambda x, a, b: a * x[1:] + b, ValueError, r"shape \(31,\).*must return \(32,\)"),
        (lambda x, a, b: a * math.exp(b * x), TypeError, "Python scalars"),
        (lambda x, a: a * x, TypeError, "p0 has 2 parameters"),
        (lambda x, a, b, *, c: a * x, TypeError, "p0 has 2 parameters"),
        (decay, TypeError, "p0 has 2 parameters"),
        ("gauss", TypeError, "must be a function"),
    ],
)
def test_models_that_work_in_no_way(model, error, cause, evaluate):
    with pytest.raises(error, match=cause):
        hh.fit_curve(model, X, Y, [1, 1], evaluate=evaluate)


def test_indexing_x_across_systems(rng):
    fit = partial(hh.fit_curve, x=X + rng.normal(size=(6, 1)), y=Y, p0=[1, 1], evaluate="blocks")
    with pytest.raises(ValueError, match=r"x\[..., :1\]"):
        fit(lambda x, a, b: a * (x - x[0]) + b)
    mended = fit(lambda x, a, b: a * (x - x[..., :1]) + b)
    assert_allclose(mended.coef, hh.fit_poly(X, Y, 1).coef[:, ::-1], rtol=1e-6)


@pytest.mark.filterwarnings("ignore:f is called for one system")
@pytest.mark.parametrize("evaluate", WAYS)
@pytest.mark.parametrize("count", [None, 1, 2, 6])
@pytest.mark.parametrize(
    "model",
    [
        unpacking,
        lambda x, a, b: a * x[0] + b * x[1],
        lambda x, a, b: a * x[0, :] + b * x[1, :],
        lambda x, a, b: np.dot([a, b], x),
        lambda x, a, b: a * x[0] + b * x[1] + 0 * X,
    ],
)
def test_stacked_predictors_are_not_misread(model, count, evaluate):
    stacked = np.array([X, np.cos(X)])
    y = 2 * X + 3 * np.cos(X) + np.zeros((count, 1) if count else ())
    start = [1, 1] if evaluate == "traced" else [0, 0]  # zeros hide the stack until the answers
    with pytest.raises(ValueError, match=r"tuple\(x\)") as caught:
        hh.fit_curve(model, stacked, y, start, evaluate=evaluate)
    fit = hh.fit_curve(model, follow(caught.value, x=stacked), y, [0, 0])
    assert_allclose(fit.coef - [2, 3], 0, atol=1e-7)


@pytest.mark.parametrize("evaluate", WAYS)
@pytest.mark.parametrize("x", [X[None], np.stack([[X] * 6, Y])], ids=["one", "for each system"])
def test_other_stacks_are_not_misread(x, evaluate):
    with pytest.raises(ValueError, match=r"tuple\(x\)"):
        hh.fit_curve(lambda x, a, b: a * x[0] + b * x[-1] + X, x, Y, [1, 1], evaluate=evaluate)


def test_a_column_as_x_warns():
    fit = partial(hh.fit_curve, lambda x, a: a * x, y=2 * X, p0=[1], evaluate="single")
    with pytest.warns(UserWarning, match="makes 32 fits") as caught:
        fit(X[:, None] + 1)
    assert_allclose(fit(follow(caught[0].message, x=X[:, None])).coef, [2])


@pytest.mark.parametrize("workers", [None, 2])
@pytest.mark.parametrize("evaluate", WAYS)
@pytest.mark.parametrize("calls", [0, 2, 7])
@pytest.mark.parametrize("kind", [ValueError, KeyError, KeyboardInterrupt])
def test_the_models_own_exceptions_pass_through(monkeypatch, kind, calls, evaluate, workers):
    def failing(x, *coef):
        if len(made) >= calls:
            raise error
        made.append(None)
        return decay(x, *coef)

    monkeypatch.setattr("householder._runtime.blocks._BLOCK_BYTES", 5000)
    made, error = [], kind("mine")
    with pytest.raises(kind) as caught:
        hh.fit_curve(failing, X, Y, [1, 1, 1], evaluate=evaluate, workers=workers)
    assert caught.value is error


@pytest.mark.parametrize("evaluate", [None, "blocks", "single"])
def test_an_exception_in_the_middle_of_a_search(evaluate):
    def guarded(x, height, tau, base):
        if np.any(tau > 1.5):
            raise ValueError("too slow")
        return decay(x, height, tau, base)

    with pytest.raises(ValueError, match=r"^too slow$"):
        hh.fit_curve(guarded, X, Y, [1, 1, 1], evaluate=evaluate)


def test_a_negative_count_matters_only_in_a_row_that_is_used():
    y = np.round(Y * 20)
    y[2, 3], y[4, 5] = -1, np.nan
    fit = partial(hh.fit_curve, decay, X, y, [50, 2, 10], loss="poisson", nan_policy="omit")
    with pytest.raises(ValueError, match="negative one, -1") as caught:
        fit()
    assert_array_equal(fit(**follow_keyword(caught.value, y=y)).nobs, [32, 32, 31, 32, 31, 32])


def follow_keyword(message, **names):
    return follow(f"dict({str(message).rpartition('such as ')[2]})", **names)


def test_the_errors_of_counts_are_unscaled_and_normal():
    fit = partial(hh.fit_curve, decay, X, np.round(Y * 20), [50, 2, 10], loss="poisson")
    plain, unscaled = fit(stderr=True, cov=True), fit(stderr="unscaled", cov="unscaled")
    for name in ("stderr", "cov", "pvalues"):
        assert_array_equal(getattr(plain, name), getattr(unscaled, name))
    sandwich = fit(stderr="HC0")
    normal = np.vectorize(math.erfc)(np.abs(sandwich.tvalues) / math.sqrt(2))
    assert_allclose(sandwich.pvalues, normal, rtol=1e-9, atol=1e-300)


@pytest.mark.parametrize("evaluate", WAYS[1:])
def test_one_warning_counts_each_kind_of_failure(evaluate):
    def rooted(x, height, tau, base):
        return decay(x, height, np.sqrt(tau), base)

    y, starts = Y.copy(), np.ones((6, 3))
    y[0, 0], y[1, 0], starts[:4, 1] = np.nan, np.inf, -1
    fit = partial(hh.fit_curve, rooted, X, y, evaluate=evaluate)
    with pytest.warns(hh.ConvergenceWarning) as caught:
        fit(starts, max_iter=1)
    (message,) = (str(each.message) for each in caught)
    assert re.match(r"4 of 6 systems.* 2 could not start.* 2 ran out of max_iter=1\.", message)
    assert_array_equal(fit(abs(starts), **follow_keyword(message)).converged, np.arange(6) > 1)


def test_a_row_where_the_model_is_never_finite():
    fit = partial(hh.fit_curve, lambda x, a: a / x, X, Y, [1])
    with pytest.warns(hh.ConvergenceWarning, match="6 could not start.*weight of 0"):
        assert np.isnan(fit().coef).all()
    assert fit(weights=X > 0).converged.all()


def test_a_stall_is_not_blamed_on_max_iter():
    def fit(noise):
        def noisy(x, *coef):
            return decay(x, *coef) + noise * np.sin(1e12 * sum(coef) + x)

        return hh.fit_curve(noisy, X, Y, [1, 1, 1], evaluate="blocks")

    with pytest.warns(hh.ConvergenceWarning, match="stalled.*smooth and accurate") as caught:
        fit(1e-3)
    assert "max_iter" not in str(caught[0].message)
    assert fit(0).converged.all()


def test_a_stall_at_the_edge_of_the_model():
    fit = partial(hh.fit_curve, lambda x, a: np.where(a >= 1, a * x, np.nan), X, -X, [2])
    with pytest.warns(hh.ConvergenceWarning, match="stalled.*put bounds on that edge"):
        fit()
    assert fit(bounds=(1, np.inf)).coef == 1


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
        ({"loss": "soft_l1"}, ValueError, "huber.*poisson"),
        ({"evaluate": "vectorized"}, ValueError, "evaluate must be one of 'traced'"),
        ({"loss": "poisson", "tuning": 2}, ValueError, "^tuning .*poisson"),
        ({"loss": "poisson", "scale": 2}, ValueError, "^scale .*poisson"),
        ({"scale": 1}, ValueError, "loss="),
        ({"loss": "huber", "stderr": "HC3"}, ValueError, "H1"),
        ({"loss": "huber", "stderr": "HAC"}, ValueError, "H1"),
        ({"lags": 2, "stderr": True}, ValueError, "lags belongs"),
        ({"max_iter": 0}, ValueError, "max_iter"),
        ({"tol": -1}, ValueError, "tol"),
        ({"workers": 0}, ValueError, "workers"),
    ],
)
def test_bad_arguments(change, error, cause):
    with pytest.raises(error, match=cause):
        hh.fit_curve(**{"f": decay, "x": X, "y": Y, "p0": [1, 1, 1]} | change)


def test_scipys_default_start():
    y = decay(X, 2, 3, 1)
    with pytest.raises(TypeError, match="p0=1"):
        hh.fit_curve(decay, X, y, None)
    assert_allclose(hh.fit_curve(decay, X, y, p0=1).coef, [2, 3, 1])


def test_an_x_of_another_length_than_y():
    def between(edges, height, tau):
        return -height * np.diff(np.exp(-edges / tau))

    y = between(X, 100, 3)
    with pytest.raises(np.linalg.LinAlgError, match=r"lambda _, \*p: f\(x, \*p\)"):
        hh.fit_curve(between, X, y, [50, 1])
    assert_allclose(hh.fit_curve(lambda _, *p: between(X, *p), 0, y, [50, 1]).coef, [100, 3])
