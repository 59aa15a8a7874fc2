"""Compares lazy results with in-memory ones. Importing it skips a module if Dask is missing."""

import numpy as np
import pytest
from support import assert_close

import householder as hh

dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")


def _refuse(*args, **options):
    raise AssertionError("something was computed")


def computing_nothing():
    return dask.config.set(scheduler=_refuse)


def chunked(array, chunks):
    return array if chunks is None else da.from_array(array, chunks, asarray=False)


def fields(result):
    if isinstance(result, hh.Fit):
        return vars(result)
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
