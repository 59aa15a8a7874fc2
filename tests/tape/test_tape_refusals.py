"""What cannot be traced is refused by name, and leaves the user's objects sound."""

import contextlib
import copy
import functools
import math
import operator
import pickle
import re

import numpy as np
import pytest

from householder._curves.tracing import UntraceableError, recording, trace

X = np.linspace(1, 2, 5)


def refusal(f, x=X):
    with pytest.raises(UntraceableError, match=r"^f cannot be traced, because it ") as caught:
        trace(f, (x,), False, 1, 5)
    return caught.value


def assigns(x, a):
    y = np.zeros(5)
    y[:] = a
    return y


def never_ends(x, a):
    while True:
        a = a + 1


REFUSED = [
    (lambda x, a: x if a > 0 else -x, "branches on a value"),
    (lambda x, a: x * max(a, 1e-15), "branches on a value"),
    (lambda x, a: x * math.exp(a), "float()"),
    (lambda x, a: x * int(a), "int()"),
    (lambda x, a: x * round(a), "rounds a value"),
    (lambda x, a: x * len(a), "len()"),
    (lambda x, a: x * len(range(a)), "as an index or a count"),
    (lambda x, a: np.ones(a.shape) * x, "attribute .shape"),
    (lambda x, a: (a * x).max() * x, "attribute .max"),
    (lambda x, a: x * hasattr(a, "ndim"), "attribute .ndim"),
    (lambda x, a: (a * x)[::-1], "indexes a value"),
    (lambda x, a: sum(a * x) * x, "iterates over a value"),
    (lambda x, a: np.asarray(a) * x, "converts a value to an array"),
    (lambda x, a: np.array([a, 1]).sum() * x, "converts a value to an array"),
    (lambda x, a: x[x > a], "as an index"),
    (assigns, "converts a value"),
    (lambda x, a: np.sum(a * x) * x, "uses numpy.sum"),
    (lambda x, a: np.convolve(a * x, [1, 1], "same"), "uses numpy.convolve"),
    (lambda x, a: np.add.accumulate(a * x), "uses add.accumulate"),
    (lambda x, a: np.spacing(a * x), "the ufunc spacing"),
    (lambda x, a: (a * x) @ np.eye(5), "matrix product"),
    (lambda x, a: (x > a) - (x < a), "subtract on booleans"),
    (lambda x, a: (x > a) & 1, "the ufunc bitwise_and"),
    (lambda x, a: np.divide(x, a, where=x > 0), "passes where= to divide"),
    (lambda x, a: np.where(x > a), "passes where arguments"),
    (lambda x, a: (a * x).astype(int), "casts a value to int"),
    (lambda x, a: np.exp(1j * a * x), "dtype complex128"),
    (lambda x, a: a * np.ma.masked_less(x, 1.5), "type MaskedArray"),
    (lambda x, a: a * x[:, None], "shape (5, 1), where there are 5 rows"),
    (lambda x, a: a * x[1:], "shape (4,), where there are 5 rows"),
    (lambda x, a: x * (a if isinstance(a, np.ndarray) else 1), "tests the type"),
    (lambda x, a: np.where(x > np.isscalar(a), a, 1), "tests the type"),
    (lambda x, a: functools.cache(np.exp)(a) * x, "hash()"),
    (lambda x, a: x * len(f"{a:.3f}"), "formats a value"),
    (lambda x, a: x * len(pickle.dumps(a)), "pickles a value"),
    (lambda x, a: np.add(a, x, out=a), "another shape or dtype"),
    (lambda x, a: operator.iadd(x > a, 1), "another shape or dtype"),
    (lambda x, a: a, "returns one number, where there are 5 rows"),
    (lambda x, a: None, "returns None"),
    (lambda x, a: [a * t for t in x], "converts a value to an array"),
    (never_ends, "more than 20,000 operations"),
]


@pytest.mark.parametrize(("f", "words"), REFUSED, ids=[words for _, words in REFUSED])
def test_a_refusal_names_its_cause_even_if_the_model_catches_it(f, words):
    assert words in str(refusal(f))

    def swallows(x, a):
        with contextlib.suppress(Exception):
            return f(x, a)
        return a * x

    assert words in str(refusal(swallows))


def test_a_predictor_of_each_system_cannot_be_reduced():
    assert "attribute .mean" in str(refusal(lambda x, a: a * x.mean() + x, np.ones((2, 5))))


def test_a_ufunc_is_known_by_more_than_its_name():
    assert "the ufunc" in str(refusal(lambda x, a: np.frompyfunc(math.erf, 1, 1)(a * x)))


def test_the_models_own_error_is_the_cause():
    error = refusal(lambda x, a: a * x + 1 / 0)
    assert "raised ZeroDivisionError" in str(error)
    assert isinstance(error.__cause__, ZeroDivisionError)


def test_an_interrupt_passes_through():
    def interrupted(x, a):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        trace(interrupted, (X,), False, 1, 5)


def test_too_many_large_columns(monkeypatch):
    monkeypatch.setattr(recording, "_FREE_BYTES", 100)
    error = refusal(lambda x, a: sum(a * (x + k) for k in range(50)))
    assert re.search(r"more than \d+ different arrays of 5 constants", str(error))


def test_a_value_of_an_outer_trace_is_refused_in_an_inner_one():
    def outer(x, a):
        assert "another fit" in str(refusal(lambda x, b: b * x + a))
        return a * x

    assert trace(outer, (X,), False, 1, 5).m == 5


def test_an_array_that_something_else_can_see_is_not_written():
    buffer = np.zeros(5)
    holder = {"y": np.zeros(5)}

    def outer_array(x, a):
        y = buffer
        y += a
        return y

    def outer_name(x, a):
        nonlocal buffer
        buffer += a
        return buffer

    def entry(x, a):
        holder["y"] += a
        return holder["y"]

    def view(x, a):
        y = buffer[:]
        y += a
        return buffer

    def alias(x, a):
        y = other = np.zeros(5)
        y += a
        return other

    def viewed(x, a):
        y = np.zeros(5)
        other = y[::-1]
        y += a
        return other

    def out(x, a):
        y = np.zeros(5)
        np.add(y, a, out=y)
        return y

    def single_precision(x, a):
        y = np.zeros(5, np.float32)
        y += a
        return y

    for f in (outer_array, outer_name, entry, view, alias, viewed, out, single_precision):
        assert "writes into an array in place" in str(refusal(f)), f.__name__
    assert buffer.tolist() == holder["y"].tolist() == [0] * 5


@pytest.mark.parametrize("fails", [False, True])
def test_a_kept_value_becomes_an_array_of_nan(fails):
    log = []

    def keeps(x, a):
        log.extend([a, a * x])
        return x * (float(a) if fails else a)

    assert ("float()" if fails else "keeps an argument") in str(refusal(keeps))
    a, y = log
    assert (a.shape, y.shape, len(a)) == ((1, 1), (1, 5), 1)
    assert np.concatenate([a, np.ones((2, 1))]).shape == (3, 1)
    assert not np.array_equal(a, [[1.0]])
    assert bool(a == 1) is False
    y += 1
    for used in (np.exp(a) + 1, y, a[0], a.min(), copy.deepcopy(a), pickle.loads(pickle.dumps(a))):
        assert np.isnan(used).all()
    assert "nan" in repr(a)
