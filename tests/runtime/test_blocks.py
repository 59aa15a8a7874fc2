"""Calls that work through a batch in blocks: the same answers, and no temporary of its size."""

import tracemalloc

import numpy as np
import pytest
from support import assert_close, conditioned, random_array

import householder as hh
from householder._runtime import blocks as _blocks


@pytest.mark.parametrize("block_bytes", [1, 1000, 3000])
@pytest.mark.parametrize("pivoting", [False, True])
def test_blocks_do_not_change_a_solution(monkeypatch, rng, block_bytes, pivoting):
    a, b = conditioned(rng, (5, 1, 6, 3), np.float64), random_array(rng, (4, 6, 2), np.float64)
    a[2, ..., 1] = 0
    monkeypatch.setattr(_blocks, "_BLOCK_BYTES", block_bytes)
    x = hh.factor(a, pivoting=pivoting).solve(b, vector=False, on_singular="zero")
    assert_close(x, np.linalg.pinv(a) @ b, ulps=200)


def test_blocks_do_not_change_a_streamed_fit(monkeypatch, rng):
    a, y = conditioned(rng, (3, 5, 12, 2), np.float64), random_array(rng, (3, 5, 12), np.float64)
    monkeypatch.setattr(_blocks, "_BLOCK_BYTES", 1000)
    stream = hh.Accumulator().add(a[..., :4, :], y[..., :4]).add(a[..., 4:8, :], y[..., 4:8])
    fit = stream.merge(hh.Accumulator().add(a[..., 8:, :], y[..., 8:])).fit()
    assert_close(fit.coef, hh.fit(a, y).coef, ulps=200)
    assert (fit.nobs == 12).all()


def test_temporaries_do_not_grow_with_the_batch(monkeypatch, rng):
    monkeypatch.setattr(_blocks, "_BLOCK_BYTES", 1 << 16)
    a, y = rng.normal(size=(20_000, 12, 4)), rng.normal(size=(20_000, 12))
    factors, stream = hh.factor(a, pivoting=True), hh.Accumulator().add(a, y)
    for call in (lambda: factors.solve(y, workers=1), lambda: stream.add(a, y, workers=1)):
        tracemalloc.start()
        result = call()
        kept, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        assert peak - kept < y.nbytes / 4, result
