"""Pieces and chunks whose weights grow slowly keep the say of their light rows."""

import pickle

import numpy as np
import pytest
from support import assert_same_bits, is_single
from support.light_rows import exact, growing, regimes

import householder as hh


def in_pieces(a, y, weights, size):
    stream = hh.Accumulator()
    for start in range(0, len(a), size):
        cut = slice(start, start + size)
        stream.add(a[cut], y[..., cut], weights=weights[..., cut])
        if start == 2 * len(a) // 3 // size * size:
            stream = pickle.loads(pickle.dumps(stream))
    return stream.fit()


@pytest.mark.parametrize(("size", "doublings"), [(1, 130), (3, 66), (10, 130), (100, 130)])
def test_an_accumulator_takes_slowly_growing_weights(rng, dtype, size, doublings):
    (a, y), weights = regimes(rng, 300, dtype), growing(300, doublings) * 2.0**60
    tolerance = 1e-5 if is_single(dtype) else 1e-8
    np.testing.assert_allclose(
        in_pieces(a, y, weights, size).coef, exact(a, y, weights), atol=tolerance
    )


def test_an_accumulators_bits_do_not_depend_on_other_systems_weights(rng):
    (a, y), weights = regimes(rng, 120), np.stack([growing(120, d) for d in (3, 90, 5)])
    usual = in_pieces(a, y, weights, 7)
    weights[2] = growing(120, -200)
    assert_same_bits(in_pieces(a, y, weights, 7).coef[:2], usual.coef[:2])


@pytest.mark.parametrize("series", [1, 200])
def test_time_chunks_take_slowly_growing_weights(rng, series):
    da = pytest.importorskip("dask.array")
    hd = pytest.importorskip("householder.dask")
    (a, y), weights = regimes(rng, 400), growing(400, 130)
    lazy = da.from_array(np.tile(y, (series, 1)), (series, 10))
    coef = hd.fit(a, lazy, weights=weights).coef.compute(scheduler="sync")
    np.testing.assert_allclose(coef[-1], exact(a, y, weights), atol=1e-8)
