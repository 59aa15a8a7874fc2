"""Whatever SciPy's curve_fit runs, fit_curve runs in the fastest way that gives its own values."""

import functools
import itertools
import logging
import math
import pickle
import re
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.integrate
import scipy.interpolate
from numpy.testing import assert_allclose, assert_array_equal
from support.curves import X, decay, make_batch, scipy_fit

import householder as hh

WAYS = ["traced", "blocks", "single"]
TRUTH = np.array([[2.0, 1.5], [3.0, 2.0], [1.5, 2.5]])
START = [1.8, 1.9]


def fall(x, height, tau):
    return height * np.exp(-x / tau)


def series_of(model, x=X, truth=TRUTH):
    rows = np.broadcast_to(x, (len(truth), x.shape[-1]))
    each = (model(row.copy(), *coef) for row, coef in zip(rows, truth, strict=True))
    return np.array([np.broadcast_to(values, x.shape[-1]) for values in each])


def with_floor(x, height, sigma):
    return height / max(1e-15, sigma) * np.exp(-((x - 5) ** 2) / max(1e-15, 2 * sigma**2))


def branching(x, height, tau):
    if tau > 0:
        return fall(x, height, tau)
    return 0 * x


def accumulating(x, height, tau):
    y = np.zeros_like(x)
    y += fall(x, height, tau)
    return y


def looping(x, height, tau):
    y = np.empty(len(x))
    for i, at in enumerate(x):
        y[i] = height * math.exp(-at / tau)
    return y


def integrated(x, height, tau):
    return scipy.integrate.odeint(lambda y, _: -y / tau, height, x, rtol=1e-12, atol=1e-12)[:, 0]


def normalised(x, height, width):
    g = np.exp(-0.5 * ((x - 5.1) / width) ** 2)
    return height * g / g.max()


def in_place(x, height, tau):
    x *= -1
    tau **= -1
    return height * np.exp(x * tau)


def into_a_buffer(x, height, tau, buffer=np.empty(len(X))):  # noqa: B008
    return np.multiply(height, np.exp(-x / tau), out=buffer)


SCIPY_MODELS = {
    "max": with_floor,
    "math.exp": lambda x, height, tau: math.exp(height) * np.exp(-x / tau),
    "if": branching,
    "convolve": lambda x, *p: np.convolve(fall(x, *p), [0.25, 0.5, 0.25], "same"),
    "+=": accumulating,
    "loop": looping,
    "vectorize": np.vectorize(lambda x, height, tau: height * math.exp(-x / tau)),
    "odeint": integrated,
    "list": lambda x, height, tau: [height * np.exp(-at / tau) for at in x],
    "partial": functools.partial(decay, base=0.5),
    "*args": lambda x, *p: p[0] * np.exp(-x / p[1]),
    "max of the series": normalised,
    "first x": lambda x, height, tau: fall(x - x[0], height, tau),
    "len": lambda x, height, tau: fall(x, height, tau) / len(x),
    "cumsum": lambda x, height, tau: np.cumsum(fall(x, height, tau)),
    "reversed": lambda x, height, tau: fall(x, height, tau)[::-1],
    "in place": in_place,
    "buffer": into_a_buffer,
}


@pytest.mark.filterwarnings("ignore:f is called for one system")
@pytest.mark.filterwarnings("ignore::householder.ConvergenceWarning")  # odeint's values are noisy
@pytest.mark.parametrize("x", [X, X * [[1], [1.1], [1.2]] + [[0], [1], [2]]], ids=["shared", "own"])
@pytest.mark.parametrize("name", SCIPY_MODELS)
def test_models_written_for_scipy(name, x):
    model, before = SCIPY_MODELS[name], x.copy()
    y = [model(row.copy(), *p).copy() for row, p in zip(x + 0 * TRUTH[:, :1], TRUTH, strict=True)]
    assert_allclose(hh.fit_curve(model, x, y, START).coef, TRUTH, rtol=1e-6)
    alone = hh.fit_curve(model, x if x.ndim == 1 else x[1], y[1], START)
    assert_allclose(alone.coef, TRUTH[1], rtol=1e-6)
    assert_array_equal(x, before)


@pytest.mark.filterwarnings("ignore:f is called for one system")
def test_a_model_may_return_one_number():
    y = series_of(fall)
    assert_allclose(hh.fit_curve(lambda x, c: c, X, y, [1]).coef[:, 0], y.mean(axis=1), rtol=1e-6)


@pytest.mark.filterwarnings("ignore:f is called for one system")
def test_a_model_compiled_by_numba():
    compiled = pytest.importorskip("numba").njit(looping)
    assert_allclose(hh.fit_curve(compiled, X, series_of(fall), START).coef, TRUTH, rtol=1e-6)


def test_the_arguments_of_each_way():
    def watched(x, height, tau):
        if isinstance(height, float | np.ndarray):
            t, own, gain = x
            seen.append((type(height), np.shape(height), t.shape, own.shape, np.shape(gain)))
        return x[2] * fall(x[0], height, tau) + x[1]

    x = X, np.sin(X + TRUTH[:, :1]), TRUTH[:, 1:]
    y, seen = x[2] * series_of(fall) + x[1], []
    assert_allclose(hh.fit_curve(watched, x, y, START, evaluate="single").coef, TRUTH)
    numbers = (np.float64, (), (32,), (32,), ())
    assert set(seen) == {numbers}
    assert_allclose(hh.fit_curve(watched, x, y, START, evaluate="blocks").coef, TRUTH)
    blocks = set(seen) - {numbers}
    assert blocks == {(np.ndarray, (k, 1), (32,), (k, 32), (k, 1)) for _, (k, _), *_ in blocks}
    assert blocks


def test_a_traced_model_is_hardly_called():
    def counted(x, *coef):
        next(calls)
        return decay(x, *coef)

    (y, starts, _), calls = make_batch(decay, 3000), itertools.count()
    assert hh.fit_curve(counted, X, y, starts).converged.all()
    assert next(calls) < 20


def test_falling_back_to_single_warns_once_and_says_why(monkeypatch):
    monkeypatch.setattr("householder._runtime.blocks._BLOCK_BYTES", 1)
    with pytest.warns(UserWarning, match="one system at a time") as caught:
        hh.fit_curve(branching, X, series_of(fall), START)
    (message,) = (str(each.message) for each in caught)
    assert caught[0].filename == __file__
    for part in ("cannot be traced", "truth value", "np.where for `if`", "evaluate='single'"):
        assert part in message


def blocks_only(x, height, tau):
    return height[:, :1] * np.exp(-x / tau[:, :1])


@pytest.mark.parametrize("evaluate", [None, "blocks"])
def test_a_model_written_only_for_blocks(evaluate):
    def mixing(x, height, tau):
        return blocks_only(x, height, tau) / tau.max()

    y = series_of(fall)
    assert_allclose(hh.fit_curve(blocks_only, X, y, START, evaluate=evaluate).coef, TRUTH)
    with pytest.raises(ValueError, match="mixes the systems"):
        hh.fit_curve(mixing, X, y, START, evaluate=evaluate)


def test_a_model_for_blocks_that_misreads_numbers():
    def summed(x, a, b):
        return np.stack([a * x, b * np.cos(x)], axis=-1).cumsum(axis=1).sum(axis=-1)

    def mended(x, a, b):
        a, b = np.atleast_2d(a, b)
        return summed(x, a, b)

    y = summed(X, *TRUTH.T[..., None])
    with pytest.warns(UserWarning, match="two meanings.*fits wrong.*atleast_2d"):
        hh.fit_curve(summed, X, y, START)
    with pytest.raises(ValueError, match="two meanings"):
        hh.fit_curve(summed, X, y, START, evaluate="blocks")
    assert_allclose(hh.fit_curve(mended, X, y, START).coef, TRUTH, rtol=1e-6)


def test_a_model_that_logs_its_arguments(caplog):
    def logged(x, height, tau):
        logging.getLogger(__name__).debug("height %s and tau %r", height, tau)
        return fall(x, height, tau)

    with caplog.at_level(logging.DEBUG), pytest.MonkeyPatch.context() as patch:
        errors = []
        patch.setattr(caplog.handler, "handleError", errors.append)
        assert_allclose(hh.fit_curve(logged, X, series_of(fall), START).coef, TRUTH)
    assert caplog.records
    assert not errors


def hidden_at_the_start(x, height, tau):
    """It mixes systems only once some tau has left the start."""
    return fall(x, height, tau) * np.max(np.maximum(tau, 1.95))


@pytest.mark.parametrize("workers", [None, 2])
@pytest.mark.parametrize("chosen", [[2], [0, 1, 2], [0] * 40 + [1, 2]], ids=len)
def test_mixing_that_only_the_answers_show(monkeypatch, chosen, workers):
    monkeypatch.setattr("householder._runtime.blocks._BLOCK_BYTES", 12_000)
    y, reports = series_of(hidden_at_the_start)[chosen], []
    fit = functools.partial(hh.fit_curve, hidden_at_the_start, X, y, START, workers=workers)
    with pytest.warns(UserWarning, match="mixes the systems"):
        found = fit(progress=lambda done, total: reports.append(done))
    assert_allclose(found.coef, TRUTH[chosen], rtol=1e-6)
    assert reports == sorted(set(reports))
    assert reports[-1] == len(chosen)
    with pytest.raises(ValueError, match="mixes the systems"):
        fit(evaluate="blocks")


def test_a_lone_system_that_starts_at_its_answer_mixes_with_its_differences():
    def mixing(x, height, tau):
        return fall(x, height, tau) * np.max(np.maximum(tau, 2)) / np.min(np.minimum(tau, 2 - 1e-9))

    with pytest.raises(ValueError, match="mixes the systems"):
        hh.fit_curve(mixing, X, mixing(X, 3, 2), [3, 2], evaluate="blocks")


def test_a_block_that_fails_only_during_the_search():
    def late(x, height, tau):
        return fall(x, height, float(tau) if np.any(tau > 2.2) else tau)

    with pytest.warns(UserWarning, match="cannot take a block"):
        assert_allclose(hh.fit_curve(late, X, series_of(fall), START).coef, TRUTH)


def test_a_trace_that_is_wrong_only_at_some_answers():
    def two_faced(x, height, tau):
        try:
            steep = bool(np.all(tau < 1.6)) if "numpy" in type(tau).__module__ else False
        except TypeError:
            steep = False
        return fall(x, height, tau) + 0.01 * steep

    truth = TRUTH[[1] * 20 + [0] + [2] * 20]
    with pytest.raises(ValueError, match="does not give its own values"):
        hh.fit_curve(two_faced, X, series_of(two_faced, X, truth), START, evaluate="traced")


@pytest.mark.parametrize("size", [1e-15, 1e-9, 1e-3])
@pytest.mark.parametrize("source", ["random", "count"])
def test_a_random_or_stateful_model_is_not_traced(rng, source, size):
    def restless(x, height, tau):
        change = rng.normal(size=32) if source == "random" else next(calls)
        return fall(x, height, tau) + size * change

    calls = itertools.count()
    with pytest.raises(ValueError, match="random or keeps a state"):
        hh.fit_curve(restless, X, series_of(fall), START, evaluate="traced")
    if size > 1e-12:
        with pytest.raises(ValueError, match="or is random"):
            hh.fit_curve(restless, X, series_of(fall), START, evaluate="blocks")


UNIX = 1.7e9 + 60 * np.arange(32.0)
ILL_CONDITIONED = {
    "a wave on Unix time": (lambda t, a, p: a * np.sin(2 * np.pi * t / p), UNIX, [2, 700]),
    "a line on Unix time": (lambda t, a, b: a + t / b, UNIX, [-1.7e9 / 3, 3]),
    "exp less 1": (lambda x, a, k: a * (np.exp(k * x) - 1) / k, X, [2, 1e-9]),
    "cosh less 1": (lambda x, a, r: a * r * (np.cosh(x / r) - 1), X, [2, 1e5]),
    "a far tail": (lambda x, a, w: a * np.exp(-(((x + 70) / w) ** 2)), X, [2, 3]),
    "a step on a row": (lambda x, a, c: a * np.where(x / c >= 1, c, 0), np.arange(60.0), [2, 49]),
    "float32": (lambda x, a, c: np.exp(-((x - c) ** 2) / a).astype("f4"), X + 6560, [2, 6563]),
    "float32 inside": (lambda x, a, k: (a * np.exp(-x / k)).astype("f4") + 0 * x, X, [2, 3]),
}


@pytest.mark.filterwarnings("ignore::householder.ConvergenceWarning")
@pytest.mark.parametrize("fixed", [False, True])
@pytest.mark.parametrize("evaluate", ["traced", "blocks"])
@pytest.mark.parametrize("name", ILL_CONDITIONED)
def test_rounding_raises_no_false_alarm(name, evaluate, fixed):
    model, x, coef = ILL_CONDITIONED[name]
    truth = np.array([coef] * 2, float) * [[1, 1], [1 + 1e-9, 1]]
    held = fixed and (evaluate == "blocks" or name.endswith("time"))
    bounds = ([-np.inf, coef[1]], [np.inf, coef[1]]) if held else (-np.inf, np.inf)
    y = series_of(model, x, truth)
    fit = hh.fit_curve(model, x, y, coef, bounds=bounds, evaluate=evaluate, max_iter=20)
    assert_allclose(fit.coef[:, 0], truth[:, 0], rtol=1e-3)


@pytest.mark.parametrize("evaluate", WAYS)
def test_rows_that_are_left_out_may_hold_anything(evaluate):
    def power(x, a, b):
        return a * np.log(x) ** b

    x = X + 2 + TRUTH[:, :1]
    y, weights = series_of(power, x), np.ones(32)
    x[0, 3], x[:, 4], weights[4] = np.nan, [-1, 0, np.inf], 0
    fit = hh.fit_curve(power, x, y, START, weights=weights, nan_policy="omit", evaluate=evaluate)
    assert_allclose(fit.coef, TRUTH)


@pytest.mark.parametrize("evaluate", [None, "blocks", "single"])
@pytest.mark.parametrize("with_jac", [False, True])
def test_no_check_strays_from_the_search(evaluate, with_jac):
    def stretched(x, a, s):
        return a * template(x * s)

    def slopes(x, a, s):
        return template(x * s), -a * x * np.sin(x * s)

    knots = np.linspace(1 * 0.999, 11 * 1.001, 400)
    template = scipy.interpolate.interp1d(knots, np.cos(knots), "cubic")
    jac, y = slopes if with_jac else None, stretched(X + 1, 1.0004, 1.0002)
    fit = hh.fit_curve(stretched, X + 1, y, [1, 1], jac=jac, evaluate=evaluate)
    assert_allclose(fit.coef, [1.0004, 1.0002])


def test_python_arithmetic_that_fails_on_a_bound():
    def logarithmic(x, a, b):
        return math.log(a) + x / float(b)

    y, options = logarithmic(X, 0.01, 2), {"bounds": (0, np.inf)}
    expected = scipy_fit(logarithmic, X, y, [5, 1], **options)[0]
    fit = hh.fit_curve(logarithmic, X, y, [5, 1], evaluate="single", **options)
    assert_allclose(fit.coef, expected, rtol=1e-5)
    with pytest.raises(ValueError, match=r"math domain error|positive input"):
        hh.fit_curve(logarithmic, X, y, [-1, 1], evaluate="single")


def test_the_warnings_of_probes_are_hidden_from_their_thread_alone():
    def complaining(x, height, tau):
        if not isinstance(tau, float):
            warnings.warn("a strange argument", stacklevel=1)
            other = threading.Thread(target=warnings.warn, args=["from another thread"])
            other.start()
            other.join()
        return fall(x, height, float(tau))

    with warnings.catch_warnings(record=True, action="always") as caught:
        filters = list(warnings.filters)
        hh.fit_curve(complaining, X, series_of(fall), START)
        assert warnings.filters == filters
    assert {str(each.message)[:12] for each in caught} == {"from another", "f is called "}


def test_a_model_may_copy_the_filters_of_warnings():
    def like_scikit_learn(x, height, tau):
        for filters in (warnings.filters, pickle.loads(pickle.dumps(warnings.filters))):
            for _, message, *_ in filters:
                if message is not None and not isinstance(message, str):
                    re.compile(message.pattern)
        return fall(x, height, tau)

    assert_allclose(hh.fit_curve(like_scikit_learn, X, series_of(fall), START).coef, TRUTH)


def test_several_threads_may_fit_at_once():
    def fit(model):
        return hh.fit_curve(model, X, series_of(fall), START).coef

    models, filters = [fall, accumulating, blocks_only] * 20, list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        assert_array_equal(list(pool.map(fit, models)), list(map(fit, models)))
    assert warnings.filters == filters


@pytest.mark.parametrize("evaluate", WAYS)
def test_threads_and_progress_change_no_bit(monkeypatch, evaluate):
    def watched(x, *coef):
        callers.add(threading.get_ident())
        return decay(x, *coef)

    (y, starts, _), callers, reports = make_batch(decay, 100), set(), []
    y[::9] = np.nan
    options = {"loss": "huber", "scale": np.linspace(0.01, 0.03, 100), "stderr": True}
    fit = functools.partial(hh.fit_curve, watched, X, y, starts, evaluate=evaluate, **options)
    whole = fit()
    monkeypatch.setattr("householder._runtime.blocks._BLOCK_BYTES", 200_000)
    assert_array_equal(fit(progress=lambda *report: reports.append(report)).stderr, whole.stderr)
    assert reports == sorted(set(reports))
    assert reports[-1] == (100, 100)
    assert callers == {threading.get_ident()}
    assert_array_equal(fit(workers=2).coef, whole.coef)
    assert (len(callers) == 1) == (evaluate == "traced")
