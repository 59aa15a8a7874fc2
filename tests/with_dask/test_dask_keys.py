"""Two lazy calls in one graph each get their own answer, however alike Dask finds them."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from support import assert_close

import householder as hh

dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")
hd = pytest.importorskip("householder.dask")
key = pytest.importorskip("householder._dask.keys").key

Y = np.array([1.0, 4, 9, 16, 25, 36])
ONES = np.ones((6, 1))
SITES = list("aabbabababba")
SQUARE = np.arange(36.0).reshape(6, 6) + np.eye(6)


def assert_each_its_own(call, first, second):
    lazy = [call(hd, da.from_array(Y, 3), given).coef for given in (first, second)]
    expected = [call(hh, Y, given).coef for given in (first, second)]
    assert not np.allclose(*expected)
    for found, wanted in zip(dask.compute(*lazy, scheduler="sync"), expected, strict=True):
        np.testing.assert_allclose(found, wanted, rtol=1e-9)


def by_group(module, y, groups):
    return module.fit_rolling(ONES, y, 3, groups=groups, min_rows=1)


@pytest.mark.parametrize("hold", ["array", "chunked_array", "Series", "Index", "DataFrame"])
def test_slices_of_text(hold):
    pa = pytest.importorskip("pyarrow")
    if hold.islower():
        whole = pa.array(SITES) if hold == "array" else pa.chunked_array([SITES])
    else:
        whole = getattr(pd, hold)(SITES, dtype="string[pyarrow]")
    parts = whole[:6], whole[6:]
    if hold in ("Series", "DataFrame"):
        parts = [part.reset_index(drop=True) for part in parts]
    assert_each_its_own(by_group, *parts)


@pytest.mark.parametrize("library", ["pyarrow", "polars"])
def test_slices_of_numbers(library):
    module = pytest.importorskip(library)
    whole = (module.array if library == "pyarrow" else module.Series)(np.arange(12.0) ** 2)
    for call in (
        lambda m, y, x: m.fit_poly(x, y, 1),
        lambda m, y, w: m.fit(ONES, y, weights=w),
        lambda m, y, by: m.fit_rolling(ONES, y, 6, by=by),
        lambda m, y, v: m.fit(SQUARE, y, ridge=v),
        lambda m, y, x: m.fit_curve(lambda x, c: c * x, x, y, [1]),
    ):
        assert_each_its_own(call, whole[:6], whole[6:])


def test_text_that_joins_to_the_same_string():
    second = np.array(["a-a", "a-a"] * 3, object)
    first = np.array(["a", "a-a-a"] * 3, object)
    assert_each_its_own(by_group, first, second)


def mixed(x, c, m):
    return c * (m @ x)


class Mixer:
    def __init__(self, m):
        self.m = m

    def __call__(self, x, c):
        return mixed(x, c, self.m)


@pytest.mark.parametrize(
    "model",
    [
        lambda m: partial(mixed, m=m),
        Mixer,
        lambda m: Mixer(m).__call__,
        lambda m: lambda x, c: mixed(x, c, m),
    ],
)
def test_a_model_that_holds_a_matrix_or_its_transpose(model):
    assert_each_its_own(lambda m, y, f: m.fit_curve(f, Y, y, [1]), model(SQUARE), model(SQUARE.T))


def test_an_operand_or_its_transpose():
    assert_each_its_own(lambda m, y, a: m.fit(a, y, ridge=1), SQUARE, SQUARE.T)
    masked = np.ma.masked_equal(SQUARE, 1 + SQUARE[0, 3])
    assert_each_its_own(lambda m, y, a: m.fit(a, y, ridge=1, nan_policy="omit"), masked, masked.T)


def test_a_change_in_place_between_two_calls():
    groups, y = pd.Series(SITES[:6]), da.from_array(Y)
    first = by_group(hd, y, groups).coef
    groups[:] = SITES[6:]
    for found, labels in zip(
        dask.compute(first, by_group(hd, y, groups).coef), (SITES[:6], SITES[6:]), strict=True
    ):
        assert_close(found, by_group(hh, Y, labels).coef)


def test_only_what_can_be_read_whole_shares_a_key():
    def plain():
        zeros = np.zeros(4)
        values = [None, 0, 0.0, -0.0, False, "0", b"0", (), [], {}, [[], 0], [[0]], {"a": 0}]
        values += [zeros, zeros.reshape(2, 2), zeros.view(np.int64), zeros[:0], np.float64(0)]
        values += [np.zeros(()), np.ma.array(zeros), np.ma.array(zeros, mask=[0, 1, 0, 0])]
        values += [np.zeros(4, "M8[s]"), np.zeros(4, "M8[D]"), SQUARE, SQUARE.T, SQUARE[::-1]]
        return [*values, hh.fit, hh.fit_poly, partial(hh.fit, 1), partial(hh.fit, a=1), da.ones(4)]

    names = [key("x", value) for value in plain()]
    assert len(set(names)) == len(names)
    assert names == [key("x", value) for value in plain()]
    subclass = type("float", (float,), {})
    for value in (mixed, Mixer(1), Mixer, subclass(), np.array(["a"], object), pd.Series([1])):
        assert key("x", [value]) != key("x", [value])
