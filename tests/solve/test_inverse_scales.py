"""The pseudo-inverse at the ends of the range."""

import numpy as np
import pytest
from support import assert_close, assert_same_bits, random_array

import householder as hh


def unit_entries(rng, shape, dtype):
    a = random_array(rng, shape, dtype)
    return a / np.abs(a).max()


@pytest.mark.parametrize("shape", [(3000, 3), (3, 300), (200, 40), (60, 40), (9, 2)], ids=str)
@pytest.mark.parametrize("rcond", [None, 1e-4])
def test_columns_whose_lengths_overflow(isa, rng, dtype, shape, rcond):
    a, scale = unit_entries(rng, shape, dtype), 2.0 ** (np.finfo(dtype).maxexp - 1)
    for matrix in (a, a[:, np.r_[0, : shape[1] - 1]]):
        expected = np.linalg.pinv(matrix.astype(complex), 1e-4)
        # The answer is subnormal, so it is judged in units of the smallest number.
        error = np.abs(hh.pinv(matrix * scale, rcond).astype(complex) * scale - expected).max()
        limits = np.finfo(dtype)
        assert error <= 50 * limits.eps * np.abs(expected).max() + 2 * limits.eps


def test_tall_single_precision_is_as_lstsq(isa, rng):
    a = (rng.standard_normal((3000, 3)) * 1e37).astype(np.float32)
    some = np.eye(3000, 20, dtype=np.float32)
    np.testing.assert_allclose(hh.pinv(a)[:, :20], hh.lstsq(a, some).x, rtol=1e-3, atol=3e-45)


def test_columns_whose_lengths_are_subnormal(isa, rng, dtype):
    whole = rng.choice([-3, -2, 2, 3], (10_000, 2)).astype(dtype)
    unit = float(np.finfo(dtype).tiny) / 2**12
    assert_close(hh.pinv(whole * unit) * unit, hh.pinv(whole), ulps=4)


def test_neighbours_keep_their_bits(isa, rng, dtype):
    a = unit_entries(rng, (4, 300, 3), dtype)
    expected = hh.pinv(a)
    a[1] *= np.finfo(dtype).max / 2
    a[2, 5, 1] = np.inf
    found = hh.pinv(a)
    assert_same_bits(found[::3], expected[::3])
    assert np.isfinite(found[1]).all() and found[1].any() and np.isnan(found[2]).all()
