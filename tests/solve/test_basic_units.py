"""`on_singular="zero"` solves a consistent system whatever the units of its unknowns."""

import numpy as np
import pytest
from support import assert_same_bits, eps, is_single

import householder as hh


def free_chain(n):
    """The stiffness of unit springs in a row, with no end held."""
    stretch = np.diff(np.eye(n), axis=0)
    return stretch.T @ stretch


def random_units(rng, dtype, shape):
    bits = 20 if is_single(dtype) else 100
    return 2.0 ** rng.integers(-bits, bits + 1, shape)


@pytest.mark.parametrize("bits", [10, 20, 60])
def test_one_unknown_in_large_units(dtype, bits):
    units, load = np.array([1, 1, 2.0**bits, 1, 1, 1]), np.array([-1, 0, 0, 0, 0, 1], dtype)
    x = hh.solve((free_chain(6) * units).astype(dtype), load, on_singular="zero")
    np.testing.assert_allclose(np.diff(x * units), 1, rtol=100 * eps(dtype))
    assert np.count_nonzero(x) == 5


@pytest.mark.parametrize("n", [4, 12, 40])
@pytest.mark.parametrize("moved_share", [1, 0.2])
def test_rows_and_columns_in_any_units(rng, dtype, n, moved_share):
    rows, columns = random_units(rng, dtype, (2, 50, n))
    shifts = rng.integers(-9, 10, (50, n)) * (rng.random((50, n)) < moved_share)
    a, b = free_chain(n) * rows[..., None] * columns[:, None], shifts @ free_chain(n) * rows
    x = hh.solve(a.astype(dtype), b.astype(dtype), on_singular="zero")
    np.testing.assert_allclose(np.diff(x * columns), np.diff(shifts), atol=200 * n**2 * eps(dtype))
    assert (x == 0).any(axis=1).all()


def test_the_inverse_solves_consistent_systems(rng, dtype):
    columns = random_units(rng, dtype, (50, 1, 8))
    inverse = hh.inv((free_chain(8) * columns).astype(dtype), on_singular="zero") * columns.mT
    again = free_chain(8) @ inverse @ free_chain(8)
    assert abs(again - free_chain(8)).max() < 1000 * eps(dtype)


def test_noise_in_place_of_zeros_is_not_magnified(rng):
    a = np.tril(rng.normal(size=(200, 12, 12))) + 3 * np.eye(12)
    a += 1e-17 * rng.normal(size=a.shape)
    a[:, 1] = 2 * a[:, -1]
    b = a[..., -2]
    x = hh.solve(a.astype("f"), b.astype("f"), on_singular="zero")
    assert abs(np.einsum("sij,sj->si", a, x) - b).max() < 1e-4


def test_other_systems_and_lost_columns_keep_their_answers(rng):
    a = np.stack([free_chain(6) * [1, 1, 2.0**60, 1, 1, 1], rng.normal(size=(6, 6))])
    b = np.c_[[-1, 0, 0, 0, 0, 1], np.full(6, np.nan)]
    x = hh.solve(a, b, vector=False, on_singular="zero")
    np.testing.assert_allclose(a[0] @ x[0, :, 0], b[:, 0], atol=1e-14)
    assert np.isnan(x[..., 1]).all()
    assert_same_bits(x[1], hh.solve(a, b, vector=False, on_singular="nan")[1])
