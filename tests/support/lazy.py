"""Compares lazy results with in-memory ones. Importing it skips a module if Dask is missing."""

import numpy as np
import pytest
from support import assert_close

import householder as hh

dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")

M = 24
T = np.linspace(0, 3, M)
DESIGN = np.stack([T**0, T, np.cos(2 * T)], axis=1)
DATES = np.datetime64("2020-01-01") + 16 * np.arange(M)
CHUNKS = pytest.mark.parametrize("chunks", [(2, 3, -1), (3, 2, 7)], ids=["batch", "rows too"])


def _refuse(*args, **options):
    raise AssertionError("something was computed")


def computing_nothing():
    return dask.config.set(scheduler=_refuse)


def chunked(array, chunks):
    return array if chunks is None else da.from_array(array, chunks, asarray=False)


def fields(result):
    if isinstance(result, hh.Fit):
        public = {name: value for name, value in vars(result).items() if name[0] != "_"}
        return public | {"_normal": result._normal}
    return dict(enumerate(result)) if isinstance(result, tuple) else {"x": result}


def assert_lazily_equal(lazy, expected, ulps=500):
    (computed,) = dask.compute(lazy, scheduler="sync")
    assert type(computed) is type(expected)
    for name, wanted in fields(expected).items():
        promised, actual = fields(lazy)[name], fields(computed)[name]
        if not isinstance(wanted, np.ndarray):
            assert promised == actual == wanted, name
            continue
        assert isinstance(promised, da.Array)
        assert (promised.shape, promised.dtype) == (wanted.shape, wanted.dtype), name
        assert (actual.shape, actual.dtype) == (wanted.shape, wanted.dtype), name
        if wanted.dtype.kind in "ib":
            np.testing.assert_array_equal(actual, wanted, name)
        else:
            np.testing.assert_array_equal(np.isnan(actual), np.isnan(wanted), name)
            assert_close(np.nan_to_num(actual), np.nan_to_num(wanted), name, ulps=ulps)


def series(rng):
    """A (4, 5) batch with gaps and an empty series."""
    values = rng.uniform(1, 2, (4, 5, 3)) @ DESIGN.T + 0.02 * rng.normal(size=(4, 5, M))
    values[rng.random(values.shape) < 0.1] = values[0, 0] = np.nan
    return values


def assert_same_call(name, arguments, lazy, ulps=1e4):
    """`lazy` gives the chunks of those arguments that are to be Dask arrays."""
    arguments = {"nan_policy": "omit", **arguments}
    given = {key: chunked(value, lazy.get(key)) for key, value in arguments.items()}
    with computing_nothing():
        result = getattr(pytest.importorskip("householder.dask"), name)(**given)
    assert_lazily_equal(result, getattr(hh, name)(**arguments), ulps)
